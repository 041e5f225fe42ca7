"""The marginal rates and marginal values of energy, for ERs that have batteries.

Energy beyond the demand is then stored, and a learnt value function gives it a price. With λ[j]
the price of the power that ER j receives, and γ the price of the budget, subcarrier n should
maximise its own term of the Lagrangian:

    profit(x) = rate(x) − cost[n]·x,        cost[n] = γ − Σ_j λ[j]·g[j, n].

The network is told these terms, so it need not learn the value of stored energy a second time.
Rates and prices here are all divided by `Inputs.price_unit`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.inputs import N_TRIALS, Inputs
from swipt_agents.network.layers import StoredModule, log_feature, zeroed_linear
from swipt_agents.network.slots import ScaledSlots
from swipt_agents.network.softmax import sensitivity_weights

N_MARGIN_FEATURES, N_MARGIN_MESSAGES = 3, 5 + N_TRIALS

# Slopes are finite differences, as an exported graph cannot take gradients. Each power moves by
# this fraction of itself, and an idle subcarrier's as if it had 1% of the reference power.
_RELATIVE_STEP, _IDLE_POWER = 0.02, 0.01
_LEAST_RECEIVED = 1e-6  # of the power at equal powers; avoids dividing by 0
_LARGEST_PRICE = 50.0  # a larger one would swamp the other messages

# The rest were tuned, and trained weights depend on them.
_LARGEST_STORAGE_FACTOR = 2.0  # so that an untrained network takes the storage price as it is
# Untrained, the penalty has a weight in the price of 0.73 for an ER that is far short of its
# demand, of 0.12 for one that just meets it, and of 0.01 for one that has plenty.
_BLEND_OFFSET, _BLEND_RANGE, _BLEND_STEEPNESS = -2.0, 3.0, 5.0
_POWER_PRICE_GAIN = 0.3  # of the learnt correction to γ
_LEAST_SLOPE = 0.05  # limits the step of a subcarrier whose rate has no slope
# Each message passes through tanh(gain·message). These gains make its usual values fill that range.
_FINE_STEP_GAIN, _PROFIT_GAIN, _BEST_GAIN, _GAP_GAIN, _TRIALS_GAIN = 8.0, 8.0, 40.0, 20.0, 6.0

# Gives the price of each ER's energy, (B, K2), from `formulas.available`.
PricesAt = Callable[[Tensor], Tensor]


class ValueFunction(StoredModule):
    """Estimates what the state that a slot leaves will earn in later slots."""

    n_critic_features = 0  # the width of `critic_features`

    def value(self, features: Any, x: Tensor) -> Tensor:
        """The value of the state that the powers x lead to, (B,)."""
        raise NotImplementedError

    def prices(self, features: Any) -> PricesAt:
        """The slope of that value by each ER's energy, in slots of its demand."""
        raise NotImplementedError

    def critic_features(self, features: Any) -> Tensor:
        """Inputs for the part of the critic that learns what `value` leaves out, (B, ·)."""
        raise NotImplementedError


class Margins(NamedTuple):
    """The rates and slopes at the proposed powers."""

    er_features: Tensor  # (B, K2, N_MARGIN_FEATURES)
    rates: Tensor  # (B, N)
    rate_slopes: Tensor  # (B, N): by each subcarrier's power
    storage_price: Tensor  # (B, K2, 1): λ if further energy would be stored
    penalty_price: Tensor  # (B, K2, 1): λ if further energy would lessen a shortfall


@torch.no_grad()
def margins_of(slots: ScaledSlots, inputs: Inputs, prices_at: PricesAt, x: Tensor) -> Margins:
    step = _RELATIVE_STEP * (x + _IDLE_POWER * inputs.reference_power)
    rates, raised = formulas.best_rates(slots, torch.stack([x, x + step])) / inputs.price_unit

    # The harvester's slope turns a price of energy into a price of received power.
    available = formulas.available(slots, x)
    received = formulas.relative_received(slots.er_gains, x).clamp_min(_LEAST_RECEIVED)
    gained = formulas.available(slots, (1 + _RELATIVE_STEP) * x) - available
    harvester_slope = gained / (_RELATIVE_STEP * received)
    storage_price, penalty_price = (
        (price * harvester_slope / inputs.price_unit).clamp(0.0, _LARGEST_PRICE)[..., None]
        for price in (prices_at(available), slots.penalty * slots.has_demand)
    )
    features = (
        storage_price.tanh(),
        log_feature(storage_price, floor=0.01, scale=2),
        log_feature(penalty_price, floor=0.01, scale=2),
    )
    slopes = (raised - rates) / step
    return Margins(torch.cat(features, dim=2), rates, slopes, storage_price, penalty_price)


class MarginPrices(StoredModule):
    """Tells each subcarrier how its profit depends on its power, (B, N, N_MARGIN_MESSAGES)."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.er_adjustments = zeroed_linear(width, 2)
        self.power_price_offset = zeroed_linear(width, 1)

    def forward(
        self, inputs: Inputs, margins: Margins, x: Tensor, er_states: Tensor, global_state: Tensor
    ) -> Tensor:
        er_prices = self._er_prices(margins, er_states, inputs.log_coverage_at(x)[..., None])
        x, slopes, reference = x.detach(), margins.rate_slopes, inputs.reference_power

        # At an optimum, γ = the rate's slope + the ERs' payment wherever a power is neither 0 nor
        # at the cap. So the mean of that sum over such subcarriers estimates γ.
        payment = (inputs.er_gains.mT @ er_prices)[..., 0]
        weights = sensitivity_weights(x, inputs.cap)
        power_price = ((slopes + payment) * weights).sum(dim=1, keepdim=True)
        cost = power_price + _POWER_PRICE_GAIN * self.power_price_offset(global_state) - payment

        # This would be Newton's step on ln x, if the rate were a logarithm of the power.
        step = (slopes - cost) / (slopes + _LEAST_SLOPE)
        profit = (margins.rates - cost * x) / reference
        at_trials = inputs.trial_rates - cost[..., None] * inputs.trial_powers
        at_trials = at_trials / reference[..., None]
        best = at_trials.amax(dim=2)
        messages = (
            step,
            _FINE_STEP_GAIN * step,
            _PROFIT_GAIN * profit,
            _BEST_GAIN * best,
            _GAP_GAIN * (best - profit),
        )
        return torch.cat([torch.stack(messages, dim=2), _TRIALS_GAIN * at_trials], dim=2).tanh()

    def _er_prices(self, margins: Margins, er_states: Tensor, log_coverage: Tensor) -> Tensor:
        """λ, (B, K2, 1): a blend of the storage price and the penalty price.

        An ER that is short of its demand has the second, and one with a surplus the first. One
        that just meets it may have any price between them, which its state learns to pick.
        """
        raw_factor, raw_blend = self.er_adjustments(er_states).split(1, dim=2)
        storage_price = margins.storage_price * _LARGEST_STORAGE_FACTOR * raw_factor.sigmoid()
        surplus = (_BLEND_STEEPNESS * log_coverage).tanh()
        blend = torch.sigmoid(raw_blend + _BLEND_OFFSET - _BLEND_RANGE * surplus)
        return torch.lerp(storage_price, margins.penalty_price, blend)
