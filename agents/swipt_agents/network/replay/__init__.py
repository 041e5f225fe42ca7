"""Runs the network on one slot by replaying its operations, without Python's and torch's overhead.

One slot takes thousands of operations on a few hundred numbers each. torch then spends most of
its time on finding each operation's code, and on making tensors and views.
"""
