"""The solvers' numerical tolerances, each with its unit and its reason.

Constants that only steer a search, and so cannot make a result wrong, stand beside the code that
they steer. The model's own tolerances are in `model/`: `SLACK_MET` and `LIMIT_TOLERANCE`.
"""

# Bounds. These margins keep rounding errors from making a bound false.

# A fraction of the summed magnitudes of a dual's terms. It is added to one slot's dual, and allows
# for about 20 rounding errors in each term.
DUAL_ROUNDING = 4e-15
# The same for a subcarrier's surplus in the hedged plan, which is a mean over hundreds of draws.
PRICING_ROUNDING = 1e-13
# The same for the hedged plan's prices and penalties, which are sums over all draws of all ERs.
PENALTY_ROUNDING = 1e-12
# The same for the limits that narrow a coverage's range in the hedged plan. They rest on a plan's
# reward, and a plan keeps to the budget only to 1e-9.
RANGE_MARGIN = 1e-8
# A fraction of the demands. A proof of infeasibility must show that more than this is missing.
INFEASIBILITY_MARGIN = 1e-11
# A fraction of a bound. Limits hold to 1e-9, so an allocation may earn about that much more than a
# true bound. If it earns more than this, the bound is false.
BOUND_SLACK = 1e-8
# A fraction of the gap that the user's tolerance allows. A search closes the gap to this, so that
# the result is still within the tolerance once it has been converted to watts and scored again.
CUTOFF_FRACTION = 0.99

# Demands. Their unit is the coverage: the fraction of a demand that is delivered.

# A slot is feasible if it can give every ER this coverage. Allocations need only reach
# `SLACK_MET`, which is a little lower, so even a barely feasible slot leaves the search some room.
FEASIBLE_COVERAGE = 1.0 - 2e-10
# Powers that are moved to reach a coverage aim this much higher, or rounding could undo the move.
COVERAGE_OVERSHOOT = 2e-15
# An allocation that misses a hard demand by more than this is not called optimal.
LARGEST_MISS = 1e-9
# The relative precision of `max_demand_fraction` with non-linear harvesters, which is bisected for.
DEMAND_FRACTION_PRECISION = 1e-7
# In watts. A smaller demand is raised to this, so that dividing by it cannot overflow.
LEAST_DEMAND_W = 1e-200

# The rate as a function of power.

# Signal-to-noise ratios. An IR below the first is left out, as products of its gains would
# underflow. Below the second the rate is straight, and above the third it is flat without AN, each
# to about 1e-9 nats. `links.py` adds that error to the bound.
NEGLIGIBLE_SNR, STRAIGHT_SNR, SATURATED_SNR = 1e-100, 1e-4, 1e9
# Fractions of a power. The rate is straight to third order at its inflection point, and a surplus
# is flat at its maximum, so neither error shows in a bound.
INFLECTION_PRECISION, TANGENT_PRECISION = 1e-7, 1e-10
# A fraction of a power. A bracket this narrow holds only a few floats, so a search in it ends.
NARROWEST_BRACKET = 1e-14
# A fraction of a rate. A curve that lies less than this below a chord counts as straight.
CHORD_ROUNDING = 1e-9

# Minimising the dual.

# A reduced cost over the temperature. exp(−28) is below 1e-12, so such a choice gets no weight.
NEGLIGIBLE_EXPONENT = 28.0
# A fraction of the dual's value. A step that promises less than this is lost in rounding.
DUAL_RESOLUTION = 1e-14

# The hedged plan's tables and programme.

# A fraction of a power. Two points of a table that lie nearer than this are one.
SAME_POWER = 1e-9
# Shorter segments are left out of the programme, as their slopes would be rounding noise. The first
# is a fraction of a subcarrier's highest power, and the second a coverage.
SHORTEST_POWER_SEGMENT, SHORTEST_COVERAGE_SEGMENT = 1e-12, 1e-9
# A fraction of the budget. An interior-point method never reaches a limit: it needs this much to
# be free, and a power below this fraction of the largest one stands for zero.
INTERIOR_MARGIN = 1e-7
# A fraction of a signal-to-noise ratio. A code is made for this much less than its draw's ratio,
# so that rounding cannot put that draw in outage.
CODE_MARGIN = 1e-9

# Linear algebra. All are relative to rows that are scaled to a largest entry of about 1.

# The simplex takes no smaller pivot, as dividing by it would leave no correct digit.
LEAST_PIVOT = 1e-13
# The simplex lets a variable lie this far outside its limits, which is a few rounding errors.
SIMPLEX_FEASIBILITY = 1e-15
# The interior-point method may stop once this fraction of its first infeasibility is left. Its
# powers and prices are only proposals, which are checked afterwards.
RESIDUAL_LEFT = 1e-6
# A fraction of the longest row. Low-rank factors may leave this much out of any row. They too
# serve only to make proposals.
NEGLIGIBLE_ROW = 1e-8
# A fraction of the diagonal, which is added so that a singular matrix can be inverted.
RIDGE = 1e-9

# Several antennas.

# A fraction of a matrix's trace. Jacobi's rotations take a smaller entry off the diagonal for zero.
OFF_DIAGONAL = 1e-13
# A fraction of the terms of the dual. It is added to the bound, and covers rounding and the above.
BEAM_DUAL_ROUNDING = 2e-11
# The highest SNR within the peak is multiplied by this, so that rounding cuts off no real beam.
SNR_ROUNDED_UP = 1.0 + 1e-9
# A bound on the coverage that is below this proves infeasibility, also to the checker.
PROVEN_INFEASIBLE_COVERAGE = 1.0 - 1e-8
