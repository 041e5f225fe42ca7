"""Compiles all the kernels at once, in several processes."""
