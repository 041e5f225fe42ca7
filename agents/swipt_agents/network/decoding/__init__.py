"""What the env does with an action, in torch: repair, and the choice of IRs and AN fractions."""

# The action modes whose reward has a gradient by the action.
DIFFERENTIABLE_MODES = ("full", "power")
