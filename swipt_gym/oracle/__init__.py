"""The Lagrange dual, and branch and bound on top of it. Powers x are fractions of the budget."""
