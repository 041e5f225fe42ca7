"""Simulated fading: its taps, its profiles, and what earlier slots tell of later ones."""
