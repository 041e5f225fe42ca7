"""One round of the network: from proposed powers, through the ERs' prices, to better powers.

A round is a learnt version of one step of dual ascent. docs/network.md has its diagram.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import layer_norm, softplus

from swipt_agents.network.hedging import N_RISK_FEATURES, N_RISK_MESSAGES, Risk, RiskPrices
from swipt_agents.network.inputs import N_GLOBAL_FEATURES, Inputs
from swipt_agents.network.layers import (
    StoredModule,
    log_feature,
    mean_over_ers,
    mlp,
    zeroed_linear,
)
from swipt_agents.network.margins import N_MARGIN_FEATURES, N_MARGIN_MESSAGES, MarginPrices, Margins
from swipt_agents.network.softmax import capped_softmax, normalised, sensitivities
from swipt_agents.network.tracing import solve_linear

# Trained weights depend on all the constants here. Those without a further reason were tuned.

N_PRICES = 4  # the learnt prices that each ER sends, beside its Newton step
N_COVERAGE_FEATURES, N_POWER_FEATURES = 4, 2
# tanh(gain·ln coverage) resolves misses of about 20% and of about 3% of a demand.
_COVERAGE_GAINS = (5.0, 30.0)
_LARGEST_POWER_FEATURE = 4.0  # in reference powers; with no peak, a power could be far larger
_PRICE_OFFSET = -1.0  # before the softplus, so that untrained prices are small
_SENSITIVITY_AT_CAP = 0.1  # as a fraction of the power, so that prices can move a capped one

# The Newton step.
_DAMPING_GAIN, _DAMPING_OFFSET, _LEAST_DAMPING = 2.0, -3.0, 0.02  # untrained, it is about 0.07
_RELATIVE_DAMPING = 1e-3  # keeps the matrix regular in float32 when two ERs are alike
_TARGET_GAIN = 0.1  # the target's layer works in tenths of a demand
_LARGEST_STEP_SIZE = 2.0  # so that an untrained step is a full Newton step
_LARGEST_LOG_MISS = 1.0  # a larger miss is clipped, as the linear model does not reach so far
_FINE_STEP_GAIN = 3.0  # tanh(gain·step) lets an ER's state resolve small steps

# The logits.
_LOGIT_FEATURE_SCALE = 4.0  # a logit this far below the others leaves next to no power
_LOGIT_GAIN = 3.0  # lets the learnt correction reach its useful size sooner in training


class Proposal(NamedTuple):
    """What one round hands to the next."""

    x: Tensor  # (B, N): the powers
    logits: Tensor  # (B, N), whose capped softmax is x
    subcarrier_states: Tensor  # (B, N, width)
    er_states: Tensor  # (B, K2, width)
    global_state: Tensor  # (B, width)


def coverage_features(inputs: Inputs, log_coverage: Tensor) -> Tensor:
    """How well each ER is served, (B, K2, 4): now, at three resolutions, and at equal powers."""
    gains = log_coverage.new_tensor(_COVERAGE_GAINS)
    at_equal_powers = inputs.coverage.log()[..., None]
    return torch.cat([log_coverage, (log_coverage * gains).tanh(), at_equal_powers], dim=2)


def power_features(inputs: Inputs, x: Tensor) -> Tensor:
    """Each subcarrier's power over the reference power, and the logarithm of that, (B, N, 2)."""
    relative = (x / inputs.reference_power).clamp_max(_LARGEST_POWER_FEATURE)[..., None]
    return torch.cat([relative, log_feature(relative, floor=1e-3, scale=4)], dim=2)


def price_messages(excess_gains: Tensor, raw_prices: Tensor) -> Tensor:
    """Σ_j (g[j, n] − 1)·price[j] for each of the ERs' learnt prices, (B, N, N_PRICES).

    That is what the ERs would pay for power on subcarrier n, beyond what they pay on average.
    """
    return excess_gains.mT @ softplus(raw_prices + _PRICE_OFFSET)


def _layer_normed(states: Tensor) -> Tensor:
    """Without this the states would grow by a factor in each round, and training could diverge."""
    return layer_norm(states, states.shape[-1:])


class Round(StoredModule):
    """Updates the global state, the ERs and their prices, and then the subcarriers and powers.

    With the ERs' gains g (`er_gains`, of mean 1) and the last round's powers x and logits z:

        s = x·(1.1 − x/cap)                      `sensitivity`, about ∂x/∂z
        d[j] = g[j] − Σ_n s·g[j] / Σ_n s         `centred_gains`
        c[j] = ln(harvest[j] / demand[j])        `log_coverage`
        Δλ = (d·diag(s)·dᵀ + damping)⁻¹·(target − step_size·c)       `price_step`
        Δz = dᵀ·Δλ                               `logit_step`
        z ← z + Δz + 3·logit(subcarrier state),  and x ← capped_softmax(z)

    Δλ is a damped Newton step on the ERs' prices. Each ER's state sets its own damping, target
    and step size. The last term is a learnt correction, which weighs the rates against the prices.

    Args:
        width: the size of each state.
        hedges: whether the gains are uncertain, so that `forward` is given a `Risk`.
        stores: whether the ERs have batteries, so that `forward` is given `Margins`.
    """

    def __init__(self, width: int, hedges: bool, stores: bool) -> None:
        super().__init__()
        n_er_features = N_COVERAGE_FEATURES + hedges * N_RISK_FEATURES + stores * N_MARGIN_FEATURES
        n_messages = N_PRICES + N_POWER_FEATURES + 2  # the two are Δz and the relative logit
        n_messages += hedges * N_RISK_MESSAGES + stores * N_MARGIN_MESSAGES
        # Checkpoints store the optimiser's state in the order of these layers.
        self.global_update = mlp(4 * width + N_GLOBAL_FEATURES, width, width)
        self.er_update = mlp(3 * width + n_er_features, 2 * width, width)
        self.newton_controls = zeroed_linear(width, 3)
        self.step_feedback = nn.Linear(2, width, bias=False)
        self.prices = nn.Linear(width, N_PRICES)
        self.risk_prices = RiskPrices(width) if hedges else None
        self.margin_prices = MarginPrices(width) if stores else None
        self.film = zeroed_linear(2 * width, 2 * width)
        self.message_input = nn.Linear(n_messages, width, bias=False)
        self.state_input = nn.Linear(width, width)
        self.update = nn.Linear(width, width)
        self.logit = zeroed_linear(width, 1)

    def forward(
        self, inputs: Inputs, last: Proposal, risk: Risk | None, margins: Margins | None
    ) -> Proposal:
        # `sensitivity` and `by_sensitivity` are rows, (B, 1, N), so that `@` sums over subcarriers.
        sensitivity = sensitivities(last.x, inputs.cap, _SENSITIVITY_AT_CAP)[:, None]
        by_sensitivity, excess_gains = normalised(sensitivity), inputs.er_gains - 1
        log_coverage = inputs.log_coverage_at(last.x)[..., None]

        # 1. The global state sums up the subcarriers and the ERs.
        global_state = self._next_global_state(inputs, last, by_sensitivity)

        # 2. Each ER learns how much of its demand the powers meet.
        er_features = [coverage_features(inputs, log_coverage)]
        er_features += [part.er_features for part in (risk, margins) if part]
        ers = self._next_er_states(last, global_state, er_features, excess_gains, by_sensitivity)

        # 3. The prices take a Newton step towards the demands, which the ERs' states record.
        centred_gains = excess_gains - excess_gains @ by_sensitivity.mT
        price_step = self._price_step(ers, centred_gains, sensitivity, log_coverage)
        logit_step = centred_gains.mT @ price_step
        step_features = torch.cat([price_step, (_FINE_STEP_GAIN * price_step).tanh()], dim=2)
        ers = ers + self.step_feedback(step_features)

        # 4. Each subcarrier learns what the ERs would pay for its power, and where it stands.
        logits = last.logits[..., None]
        messages = [
            price_messages(excess_gains, self.prices(ers)),
            logit_step,
            power_features(inputs, last.x),
            ((logits - by_sensitivity @ logits) / _LOGIT_FEATURE_SCALE).tanh(),
        ]
        if risk and self.risk_prices:
            messages.append(self.risk_prices(ers, risk))
        if margins and self.margin_prices:
            messages.append(self.margin_prices(inputs, margins, last.x, ers, global_state))
        subcarriers = self._next_subcarrier_states(last, messages, ers, global_state)

        # 5. The logits move, and give the next powers.
        logits = (logits + logit_step + _LOGIT_GAIN * self.logit(subcarriers))[..., 0]
        return Proposal(capped_softmax(logits, inputs.cap), logits, subcarriers, ers, global_state)

    def _next_global_state(self, inputs: Inputs, last: Proposal, by_sensitivity: Tensor) -> Tensor:
        """Pools the subcarriers' states twice: weighted by power, and weighted by sensitivity.

        Unlike a plain mean, neither changes when unused subcarriers are added.
        """
        pooling = torch.cat([last.x[:, None], by_sensitivity], dim=1)
        seen = (
            (pooling @ last.subcarrier_states).flatten(1),
            mean_over_ers(last.er_states),
            last.global_state,
            inputs.global_features,
        )
        return _layer_normed(last.global_state + self.global_update(torch.cat(seen, dim=1)))

    def _next_er_states(
        self,
        last: Proposal,
        global_state: Tensor,
        er_features: list[Tensor],
        excess_gains: Tensor,
        by_sensitivity: Tensor,
    ) -> Tensor:
        """Each ER pools the subcarriers in use, weighted by how far its gain there exceeds 1."""
        in_use = 0.5 * (last.x[:, None] + by_sensitivity)
        seen = (
            last.er_states,
            global_state[:, None].expand_as(last.er_states),
            (excess_gains * in_use) @ last.subcarrier_states,
            *er_features,
        )
        states: Tensor = last.er_states + self.er_update(torch.cat(seen, dim=2))
        return states

    def _price_step(
        self, ers: Tensor, centred_gains: Tensor, sensitivity: Tensor, log_coverage: Tensor
    ) -> Tensor:
        """Δλ, (B, K2, 1).

        Raising the prices by Δλ moves the powers by about s·(dᵀ·Δλ), and so the ERs' received
        powers by d·diag(s)·dᵀ·Δλ. The step asks that this cancel each ER's miss c.
        """
        raw_damping, raw_target, raw_step_size = self.newton_controls(ers).split(1, dim=2)
        damping = softplus(_DAMPING_GAIN * raw_damping + _DAMPING_OFFSET) + _LEAST_DAMPING
        step_size = _LARGEST_STEP_SIZE * raw_step_size.sigmoid()
        miss = log_coverage.clamp(-_LARGEST_LOG_MISS, _LARGEST_LOG_MISS)

        hessian = (centred_gains * sensitivity) @ centred_gains.mT
        identity = torch.eye(ers.shape[1], dtype=ers.dtype, device=ers.device)
        damped = hessian + identity * (_RELATIVE_DAMPING * hessian + damping)
        return solve_linear(damped, _TARGET_GAIN * raw_target - step_size * miss)

    def _next_subcarrier_states(
        self, last: Proposal, messages: list[Tensor], ers: Tensor, global_state: Tensor
    ) -> Tensor:
        """A residual block on each subcarrier's state and messages.

        The global state and the ERs' mean state scale and shift its hidden layer, which is known
        as feature-wise linear modulation, or FiLM.
        """
        condition = torch.cat([global_state, _layer_normed(mean_over_ers(ers))], dim=1)
        scale, shift = self.film(condition)[:, None].chunk(2, dim=2)
        states = last.subcarrier_states
        hidden = self.state_input(states) + self.message_input(torch.cat(messages, dim=2))
        hidden = torch.addcmul(shift, hidden, 1 + scale)
        return _layer_normed(states + self.update(hidden.relu()))
