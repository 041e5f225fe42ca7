"""The agent knows the channels of some slots ago, and is scored on today's."""
