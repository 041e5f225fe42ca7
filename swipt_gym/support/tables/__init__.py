"""Reads tables of numbers, however a person or a program saved them as text."""
