"""Branch and bound for one slot, which closes the gap that the Lagrange dual leaves.

docs/solvers.md has the whole algorithm, and a table of the symbols that these files use.
"""
