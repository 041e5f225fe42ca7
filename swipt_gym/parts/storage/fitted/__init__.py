"""Prices of stored energy that are fitted to a scenario, and the causal bound that they give."""
