"""From an env's arguments to the scenario of each of its episodes."""
