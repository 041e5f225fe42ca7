"""From what a policy earned to its share of a bound."""
