"""Repair in a fixed number of steps and with no branch, so that it fits an exported graph.

It finds the powers x that are nearest to the asked q, in Kullback–Leibler divergence, among those
with rows·x ≤ limits and x ≤ cap. The rows are the budget and the demands. At prices μ ≥ 0 on them,

    x = cap·exp(min(e, 0)),        e = ln(q/cap) − μ·rows,

and the right prices minimise the dual function, which is here divided by the cap:

    Σ_n (exp(min(e, 0)) + max(e, 0)) + μ·limits/cap.

Each step is a projected Newton step on that function, with a line search.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.slots import ScaledSlots
from swipt_agents.network.tracing import solve_by_elimination
from swipt_gym.internal import FLOOR

# The constants without a further reason were tuned, for the fewest steps that meet the demands.

# Demands are raised by the first fraction, and count as met within the second, as float32 leaves
# about that much of a demand to chance.
_MARGIN, _MET_WITHIN = 2e-5, 5e-5
# The power that an ER needs, over what equal powers give it, is kept finite by these.
_LEAST_COVERAGE, _NEEDED_RANGE = 1e-10, (-1.0, 1e6)

_DAMPING = 1e-5  # keeps the Hessian regular when nearly all powers are at the cap
_AT_CAP_ABOVE = 1e-4  # a power with an exponent e above this no longer follows the prices
# A price is set to 0 if it is less than this times the slack of its constraint.
_RELEASE_RATIO = 0.1
_LONGEST_STEP = 5.0  # of any price; it changes ln x by as much on a subcarrier of mean gain
_STEP_LENGTHS = (0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0, 1.5, 2.5, 5.0)  # that the line search tries
# Another length must beat the full step by more than this, which is the dual's rounding error.
_DUAL_TOLERANCE = 2e-6


class _Dual(NamedTuple):
    """What stays the same in each step. Subcarriers lie along the last axis, which runs fastest."""

    log_q: Tensor  # (B, 1, N): ln(q/cap)
    rows: Tensor  # (B, 1 + K2, N): ones for the budget, and then minus each ER's gains
    limits: Tensor  # (B, 1 + K2, 1)
    cap: Tensor  # (B, 1, 1)

    def exponents(self, prices: Tensor) -> Tensor:
        """e, (B, ·, N), for one or several rows of prices, (B, ·, 1 + K2)."""
        return self.log_q - prices @ self.rows


def floored(slots: ScaledSlots, q: Tensor) -> Tensor:
    """Repair multiplies powers, so it could not raise one that is exactly 0."""
    return torch.maximum(q, FLOOR * slots.cap.clamp_max(1 / q.shape[1]))


def _newton_step(dual: _Dual, prices: Tensor) -> Tensor:
    """The change in the prices, (B, 1 + K2, 1). A small price on a slack row goes straight to 0."""
    identity = torch.eye(dual.rows.shape[1], dtype=prices.dtype, device=prices.device)
    exponents, rows_at_cap = dual.exponents(prices), dual.rows * dual.cap
    of_cap = exponents.clamp_max(0.0).exp()
    violation = rows_at_cap @ of_cap.mT - dual.limits
    hessian = (rows_at_cap * (of_cap * (exponents < _AT_CAP_ABOVE))) @ dual.rows.mT
    newton = torch.cat([hessian + _DAMPING * identity, violation], dim=2)
    to_zero = torch.cat([identity.expand(prices.shape[0], -1, -1), -prices.mT], dim=2)
    return solve_by_elimination(newton.where(prices.mT > -_RELEASE_RATIO * violation, to_zero))


def _line_search(dual: _Dual, prices: Tensor, step: Tensor) -> Tensor:
    """The next prices: those with the lowest dual among all lengths, which are tried at once."""
    lengths = prices.new_tensor(_STEP_LENGTHS)[:, None]
    largest = step.abs().amax(dim=1, keepdim=True).clamp_min(_LONGEST_STEP)
    trials = (prices + (_LONGEST_STEP * lengths) @ (step / largest).mT).relu()
    exponents = dual.exponents(trials)
    values = (exponents.clamp_max(0.0).exp() + exponents.relu()).sum(dim=2, keepdim=True)
    tie_break = _DUAL_TOLERANCE * (lengths != 1) / dual.cap
    best = (values + trials @ (dual.limits / dual.cap) + tie_break).argmin(dim=1, keepdim=True)
    return trials.gather(1, best.expand(-1, -1, dual.rows.shape[1]))


def repaired_unrolled(slots: ScaledSlots, q: Tensor, steps: int = 20) -> Tensor:
    """The repaired powers, (B, N). A slot keeps q if q meets its demands, or if these do not."""
    if not slots.er_gains.shape[1]:
        return q
    due = formulas.still_needed(slots) * slots.has_demand
    needed = (due / slots.coverage.clamp_min(_LEAST_COVERAGE)).clamp(*_NEEDED_RANGE)
    dual = _Dual(
        log_q=(floored(slots, q) / slots.cap).log()[:, None],
        rows=torch.cat([torch.ones_like(q)[:, None], -slots.er_gains], dim=1),
        limits=torch.cat([torch.ones_like(slots.cap), -(1 + _MARGIN) * needed], dim=1)[..., None],
        cap=slots.cap[..., None],
    )
    prices = torch.zeros_like(dual.limits).mT
    for _ in range(steps):
        prices = _line_search(dual, prices, _newton_step(dual, prices))
    x = (dual.cap * dual.exponents(prices).clamp_max(0.0).exp())[:, 0]
    x = x / x.sum(dim=1, keepdim=True).clamp_min(1.0)

    def meets_demands(powers: Tensor) -> Tensor:
        surplus = formulas.relative_received(slots.er_gains, powers) - (1 - _MET_WITHIN) * needed
        return surplus.amin(dim=1, keepdim=True) >= 0

    return torch.where(meets_demands(x) & ~meets_demands(q), x, q)
