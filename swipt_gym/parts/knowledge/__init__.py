"""The agent knows stale or noisy channels, and may have to fix its code rates on them."""
