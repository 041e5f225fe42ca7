"""The oracle for several antennas. `docs/solvers.md` derives it.

Subcarrier n sends the covariance X, as a fraction of the budget. With h and g the conjugated and
scaled channels, its IR gets the SNR s = hᴴXh and earns w·f(s), and ER j gets the coverage g_jᴴXg_j.

    cases.py          divides a subcarrier's choices, so that each part keeps the peak by itself
    scaling.py        the slot in those units, and the limits of one branch
    eigenbasis.py     diagonalises G = Σ λ_j·g_j·g_jᴴ, which is what the ERs pay for a direction
    response.py       a subcarrier's best response to the prices
    demands.py        what each ER may be credited with
    dual.py           the Lagrange dual, a smooth copy of it, and that copy's derivatives
    relax.py          minimises the dual of one branch
    rounding.py       turns the responses into beams
    mixes.py          says where to divide, to branch and to round
    search.py         branch and bound, with the one-antenna oracle along each set of beams
    feasibility.py    the largest fraction of the demands that can be met
    solve.py          the `Solution` and its certificate
"""
