"""What stands behind the decorators of `support/compiled.py`: the cache of machine code."""
