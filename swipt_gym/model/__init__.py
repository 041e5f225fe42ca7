"""The system model: a cell's settings, one slot's problem, and what an allocation earns."""
