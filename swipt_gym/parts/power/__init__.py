"""Two ways to make the power that is sent count: a cost, and the energy efficiency."""
