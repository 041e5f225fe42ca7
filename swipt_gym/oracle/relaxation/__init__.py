"""The Lagrangian relaxation of one slot, and how its dual is minimised."""
