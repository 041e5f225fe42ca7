"""One step of sequential quadratic programming on the beams and the powers together.

At the prices θ, each beam takes a step of the power iteration, and each power a step of mirror
ascent. With r = ∂rate/∂x + Σ_j θ_j·p_j the return on a subcarrier's power, and γ its typical value:

    u ← u + η·Δu,        ln x ← ln x + κ·ln(r/γ).

Both steps are nearly linear in θ. So before they are taken, one Newton step finds the prices at
which they would just meet the demands. That keeps the iteration stable even where the harvests
at the optimum are very sensitive to the prices, as with many antennas and a line of sight.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from swipt_agents.network.softmax import normalised, sensitivities
from swipt_agents.network.tracing import solve_linear
from swipt_agents.tasks.beams.links import Links, Slopes, beam_steps, coverage_gradients

# All of these were tuned, and trained weights depend on them.
_SENSITIVITY_AT_CAP = 0.1  # as a fraction of the power, so that prices can move a capped one
_LARGEST_LOG_STEP = 2.0  # of a power, of a predicted coverage, and of a price
COVERAGE_FLOOR = 0.02  # is added to a coverage before its logarithm is taken
_LEAST_RETURN = 1e-3  # is added to r and to uᴴWu, which are in units of a typical rate per power
_RELATIVE_DAMPING = 1e-3  # keeps the matrix regular in float32 when two ERs are alike
_CEILING_DAMPING, _CEILING_ROOM = 0.003, 1.01  # keep the barrier at the highest price finite


class Constants(NamedTuple):
    """What stays the same in all steps. Prices are in units of a typical rate per power."""

    er_rows: Tensor  # (B, N, 2·K2, 2M), as `slopes_of` takes them
    has_demand: Tensor  # (B, K2)
    lowest_prices: Tensor  # (B, K2)
    highest_prices: Tensor  # (B, K2): near the penalties, above which a demand is better missed
    cap: Tensor  # (B, 1)


class Controls(NamedTuple):
    """The parts of a step that are learnt."""

    beam_step_size: Tensor  # (B, N): η
    power_step_size: Tensor  # (B, N): κ, where the rate is linear in the power
    log_power_shift: Tensor  # (B, N): is added to the step of ln x
    price_step_size: Tensor  # (B, K2)
    damping: Tensor  # (B, K2)
    log_target: Tensor  # (B, K2): the logarithm of the coverage that the step aims at


def returns_on_power(slopes: Slopes, prices: Tensor) -> Tensor:
    """r, (B, N). Here and below, each subcarrier has one link."""
    return (slopes.rate_slope + slopes.paid(prices))[..., 0] + _LEAST_RETURN


def log_coverages(constants: Constants, coverage: Tensor) -> Tensor:
    """0 where a demand is just met. An ER with no demand counts as amply served."""
    logs = ((coverage + COVERAGE_FLOOR) / (1 + COVERAGE_FLOOR)).log()
    return logs.where(constants.has_demand, _LARGEST_LOG_STEP)


class Ascent:
    """The step from these links and powers, as a function of the prices."""

    def __init__(
        self, constants: Constants, slopes: Slopes, x: Tensor, prices: Tensor, controls: Controls
    ) -> None:
        self._constants, self._slopes, self._x = constants, slopes, x
        self._prices, self._controls = prices, controls
        self._returns = returns_on_power(slopes, prices)
        # Where the rate is a logarithm, r falls as the power rises, and Newton's κ is r/(∂rate/∂x).
        curvature = (slopes.time_on * slopes.rate_slope)[..., 0] / self._returns
        self._power_step_size = 1 / (1 / controls.power_step_size + curvature)
        # How far each power moves with ln r, and weights for a mean over those that move.
        sensitivity = sensitivities(x, constants.cap, _SENSITIVITY_AT_CAP)
        self._mobility = sensitivity * self._power_step_size
        self._by_mobility = normalised(self._mobility)[:, None]

    def _centred(self, values: Tensor) -> Tensor:
        """Values of shape (B, N, ·) less their mean, as the powers must keep their sum."""
        return values - self._by_mobility @ values

    def next_prices(self, links: Links) -> Tensor:
        """θ·exp(Δθ/θ), with Δθ from Newton's method on the logarithms of the coverages c:

            (J + damping)·Δθ = c·(ln target − ln c′),

        where c′ is the coverage after a step at the old prices, and J = ∂c′/∂θ.
        """
        constants, slopes, controls, x = self._constants, self._slopes, self._controls, self._x
        coverages = slopes.coverages[:, :, 0]
        coverage = (x[:, None] @ coverages)[:, 0]

        # The beams' part of c′ − c and of J.
        gradients = coverage_gradients(links, slopes, constants.er_rows)
        weighted = gradients * (2 * controls.beam_step_size * x)[..., None, None]
        steps = beam_steps(links, slopes, constants.er_rows, self._prices)
        change = (weighted * steps).sum(dim=(1, 3))
        by_price = gradients / (slopes.eigenvalue(self._prices) + _LEAST_RETURN)[..., None]
        jacobian = weighted.transpose(1, 2).flatten(2) @ by_price.transpose(1, 2).flatten(2).mT

        # The powers' part.
        centred = self._centred(coverages)
        weighted = (centred * self._mobility[..., None]).mT
        change = change + (weighted @ self._returns.log()[..., None])[..., 0]
        jacobian = jacobian + weighted @ (centred / self._returns[..., None])

        floored = coverage + COVERAGE_FLOOR
        log_change = (change / floored).clamp(-_LARGEST_LOG_STEP, _LARGEST_LOG_STEP)
        miss = controls.log_target - log_coverages(constants, coverage) - log_change
        return self._newton_step(jacobian, miss, floored.clamp_max(1.0))

    def _newton_step(self, jacobian: Tensor, miss: Tensor, coverage: Tensor) -> Tensor:
        """As in an interior-point method, an ER is damped as its price nears either of its limits.

        All ERs' steps are shortened by one factor, which keeps their direction.
        """
        constants, controls, prices = self._constants, self._controls, self._prices
        from_floor = (controls.damping + (-miss).relu()) / prices
        room = _CEILING_ROOM * constants.highest_prices - prices
        damping = from_floor + (_CEILING_DAMPING + miss.relu()) / room
        identity = torch.eye(miss.shape[1], dtype=miss.dtype, device=miss.device)
        damped = jacobian + identity * (_RELATIVE_DAMPING * jacobian + damping[..., None])
        log_step = solve_linear(damped, (coverage * miss)[..., None])[..., 0] / prices
        length = log_step.square().sum(dim=1, keepdim=True) / _LARGEST_LOG_STEP**2
        moved = prices * (controls.price_step_size * log_step * (1 + length).rsqrt()).exp()
        return moved.maximum(constants.lowest_prices).minimum(constants.highest_prices)

    def log_power_steps(self, prices: Tensor) -> Tensor:
        """The step of ln x at these prices, (B, N)."""
        log_returns = self._centred(returns_on_power(self._slopes, prices).log()[..., None])[..., 0]
        step = self._power_step_size * log_returns / _LARGEST_LOG_STEP
        return _LARGEST_LOG_STEP * step.tanh() + self._controls.log_power_shift
