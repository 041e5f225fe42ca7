"""Plays the policies that a command line names, and reports on them."""
