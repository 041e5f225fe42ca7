"""Grids of scenarios, methods and seeds."""
