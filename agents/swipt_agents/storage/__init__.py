"""Agents and checkpoints on disk."""
