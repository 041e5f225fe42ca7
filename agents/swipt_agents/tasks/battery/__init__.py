"""Learning to store energy."""
