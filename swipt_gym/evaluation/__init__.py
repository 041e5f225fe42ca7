"""Scores policies against a task's proven bound."""
