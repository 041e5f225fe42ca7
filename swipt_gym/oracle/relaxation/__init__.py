"""The Lagrangian relaxation of one slot, and how its dual is minimised.

docs/solvers.md has the whole algorithm, and a table of the symbols that these files use.
"""
