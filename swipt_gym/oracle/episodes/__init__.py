"""The bound on an episode for a planner who knows all its channels, and that planner's plan."""
