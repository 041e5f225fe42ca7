"""Imitation, the reward's gradient and RL, alone or as a planned run."""
