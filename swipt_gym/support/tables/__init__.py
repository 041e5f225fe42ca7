"""Reads tables of numbers, however a person or a program saved them as text.

`rows` splits the text into cells, `header` finds the names above the data, `numbers` reads a cell,
and `table` joins the three for the readers of channel files and of harvesters' curves.
"""
