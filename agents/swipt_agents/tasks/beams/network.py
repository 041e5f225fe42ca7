"""The network for several antennas: a beamformer, and then the usual network along its beams.

The beamformer is an unrolled optimiser. Each of its rounds is one step of `ascent.py`, whose step
sizes, damping and targets a small network sets. No weight touches an antenna, so none depends on
their number.
"""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from swipt_agents.network.features import (
    N_PENALTY_FEATURES,
    Features,
    FeatureSizes,
    penalty_features,
    uniform_powers,
)
from swipt_agents.network.inputs import LEAST_COVERAGE, reference_power
from swipt_agents.network.layers import log_feature, mean_over_ers, mlp, zeroed_linear
from swipt_agents.network.margins import ValueFunction
from swipt_agents.network.softmax import capped_softmax
from swipt_agents.network.subcarriers import Output, SubcarrierNetwork
from swipt_agents.tasks.beams.ascent import (
    COVERAGE_FLOOR,
    Ascent,
    Constants,
    Controls,
    log_coverages,
    returns_on_power,
)
from swipt_agents.tasks.beams.channels import BeamFeatures, along, entries_of, unit
from swipt_agents.tasks.beams.links import Links, Slopes, beam_steps, first_links, picked, slopes_of

# All of these were tuned, and trained weights depend on them.
_ROUNDS, _WIDTH = 8, 24
# After these rounds each subcarrier keeps its IR. Under flat fading all subcarriers would otherwise
# change their IR together, back and forth, and the harvests would never settle.
_ROUNDS_OF_CHOICE = 5
_N_SUBCARRIER_FEATURES, _N_FIRST_ER_FEATURES, _N_ER_FEATURES = 7, 3, 4
_FINE_GAIN = 8.0  # tanh(gain·ln ratio) resolves a ratio that is within a tenth of 1
# What an untrained network does. A step size can learn to be up to twice as large.
_BEAM_STEP_SIZE, _POWER_STEP_SIZE, _PRICE_STEP_SIZE, _DAMPING = 1.0, 8.0, 0.9, 0.02
_TARGET_GAIN = 0.05  # the target's layer works in twentieths of a demand
_LARGEST_LOG_FACTOR = 3.0  # of a learnt factor on the damping, or on a first price
_FIRST_POWER_OFFSET = 0.5  # the first powers go with the rate's slope plus this
_LEAST_POWER = 1e-3  # of the reference power, so that an idle subcarrier can come back
_LOWEST_PRICE = 1e-4  # of the first price
_HIGHEST_PRICE = 1.5  # times the penalty's slope, which leaves Newton's method some room
_LEAST_RATE_SCALE, _LEAST_SCALE = 1e-3, 1e-6  # of the penalty and absolute, for slots with no rate


class Iterate(NamedTuple):
    """What one round hands to the next."""

    links: Links
    x: Tensor  # (B, N): powers, which only serve to find the beams
    prices: Tensor  # (B, K2): θ
    er_states: Tensor  # (B, K2, width)


def _step_size(usual: float, raw: Tensor) -> Tensor:
    return 2 * usual * raw.sigmoid()


def _factor(raw: Tensor) -> Tensor:
    return raw.clamp(-_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR).exp()


def _best_links(slopes: Slopes, prices: Tensor) -> Tensor:
    """1 for the link that earns the most from each subcarrier's power, and else 0, (B, N, C)."""
    earned = slopes.rate_per_power + slopes.paid(prices)
    numbers = torch.arange(earned.shape[2], device=earned.device)
    return (earned.argmax(dim=2, keepdim=True) == numbers).to(earned.dtype)


class Start(nn.Module):
    """The first beams lean towards the ERs, the more so the harder their demands are to meet."""

    def __init__(self) -> None:
        super().__init__()
        self.embed_ers = mlp(_N_FIRST_ER_FEATURES + N_PENALTY_FEATURES, _WIDTH, _WIDTH)
        self.price = zeroed_linear(_WIDTH, 1)

    def forward(self, features: BeamFeatures) -> tuple[Constants, Iterate]:
        slots, n_irs = features.matched, features.matched.h.shape[1]
        coverage = slots.coverage.clamp(LEAST_COVERAGE, 1 / LEAST_COVERAGE) * slots.has_demand
        hardness = 1 / (1 + coverage)
        amplitudes = (slots.er_gains * coverage[..., None]).mT.sqrt()[..., None, None]
        er_rows = (features.rows[:, :, n_irs:] * amplitudes).flatten(2, 3)
        links = first_links(features, (hardness * slots.has_demand).sqrt())

        # From here on, rates and prices are in units of a typical rate per power.
        at_equal_powers = slopes_of(links, er_rows, uniform_powers(slots, 1), slots.cap)
        rate_slopes = at_equal_powers.rate_slope.amax(dim=2)
        scale = rate_slopes.square().mean(dim=1).sqrt() + _LEAST_SCALE
        scale = (scale + _LEAST_RATE_SCALE * mean_over_ers(slots.penalty))[:, None]
        links = links._replace(weights=links.weights / scale[..., None])
        x = capped_softmax((rate_slopes / scale + _FIRST_POWER_OFFSET).log(), slots.cap)

        of_penalty = penalty_features(slots)
        steepness = 1 + of_penalty[..., 1].relu()
        highest = _HIGHEST_PRICE * steepness * slots.penalty / scale + _LEAST_SCALE
        constants = Constants(
            er_rows, slots.has_demand, _LOWEST_PRICE * hardness, highest, slots.cap
        )

        in_all = (hardness * slots.has_demand).sum(dim=1, keepdim=True).log1p()
        own = torch.broadcast_tensors(hardness.log(), hardness, in_all)
        ers = self.embed_ers(torch.cat([torch.stack(own, dim=2), of_penalty], dim=2))
        prices = (hardness * _factor(self.price(ers)[..., 0])).minimum(highest)
        return constants, Iterate(links, x, prices, ers)


class Controller(nn.Module):
    """Sets one step's `Controls`, from what each subcarrier and each ER sees of the iterate."""

    def __init__(self) -> None:
        super().__init__()
        self.subcarrier_input = nn.Sequential(nn.Linear(_N_SUBCARRIER_FEATURES, _WIDTH), nn.SiLU())
        self.er_input = nn.Sequential(nn.Linear(_N_ER_FEATURES + 2 * _WIDTH, _WIDTH), nn.SiLU())
        self.subcarrier_controls = zeroed_linear(_WIDTH, 3)
        self.er_controls = zeroed_linear(2 * _WIDTH, 3)

    def forward(
        self, constants: Constants, slopes: Slopes, last: Iterate, reference: Tensor
    ) -> tuple[Controls, Tensor]:
        """Also gives the ERs' next states. `reference` is the network's reference power."""
        x, prices = last.x, last.prices
        returns = returns_on_power(slopes, prices)
        log_returns = returns.log() - (x * returns.log()).sum(dim=1, keepdim=True)
        of_subcarriers = (
            log_returns.tanh(),
            (_FINE_GAIN * log_returns).tanh(),
            slopes.rate_slope[..., 0] / returns,
            slopes.amplitude[..., 0].square(),
            log_feature(slopes.snr[..., 0], floor=1, scale=3),
            log_feature(x / reference, floor=_LEAST_POWER, scale=4),
            x / constants.cap,
        )
        subcarriers = self.subcarrier_input(torch.stack(of_subcarriers, dim=2))

        # Each ER pools the subcarriers by how much of its harvest they bring.
        harvests = (x[..., None] * slopes.coverages[:, :, 0]).mT
        coverage = harvests.sum(dim=2)
        pooled = harvests @ subcarriers / (coverage[..., None] + COVERAGE_FLOOR)
        log_coverage = log_coverages(constants, coverage)
        of_ers = (
            log_coverage.tanh(),
            (_FINE_GAIN * log_coverage).tanh(),
            log_feature(prices, floor=1e-2, scale=2),
            prices / constants.highest_prices,
        )
        seen = torch.stack(of_ers, dim=2), last.er_states, pooled
        ers = last.er_states + self.er_input(torch.cat(seen, dim=2))

        with_all = torch.cat([ers, mean_over_ers(ers)[:, None].expand_as(ers)], dim=2)
        price_step, damping, target = self.er_controls(with_all).unbind(2)
        beam_step, power_step, shift = self.subcarrier_controls(subcarriers).unbind(2)
        controls = Controls(
            beam_step_size=_step_size(_BEAM_STEP_SIZE, beam_step),
            power_step_size=_step_size(_POWER_STEP_SIZE, power_step),
            log_power_shift=shift,
            price_step_size=_step_size(_PRICE_STEP_SIZE, price_step),
            damping=_DAMPING * _factor(damping),
            log_target=_TARGET_GAIN * target,
        )
        return controls, ers


class Beamformer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.start = Start()
        self.controllers = nn.ModuleList(Controller() for _ in range(_ROUNDS))

    def forward(self, features: BeamFeatures) -> Tensor:
        """Each subcarrier's data beam, (B, N, 1, 2M)."""
        constants, last = self.start(features)
        reference = reference_power(features.matched)
        for number, controller in enumerate(self.controllers, 1):
            # Each subcarrier's best link sets the prices, but all its links move at those prices.
            links = best = last.links
            slopes = of_best = slopes_of(links, constants.er_rows, last.x, constants.cap)
            if number <= _ROUNDS_OF_CHOICE:
                chosen = _best_links(slopes, last.prices)
                best, of_best = picked(links, chosen), picked(slopes, chosen)
            if number == _ROUNDS_OF_CHOICE:
                links, slopes = best, of_best

            controls, er_states = controller(constants, of_best, last, reference)
            ascent = Ascent(constants, of_best, last.x, last.prices, controls)
            prices = ascent.next_prices(best)
            logits = (last.x + _LEAST_POWER * reference).log() + ascent.log_power_steps(prices)
            steps = beam_steps(links, slopes, constants.er_rows, prices)
            beams = unit(links.beams + controls.beam_step_size[..., None, None] * steps)
            x = capped_softmax(logits, constants.cap)
            last = Iterate(links._replace(beams=beams), x, prices, er_states)
        return last.links.beams


class BeamNetwork(SubcarrierNetwork):
    """Its heads are the task's entries. It sends no energy beam, which gains little at large N."""

    def __init__(
        self,
        width: int,
        rounds: int,
        sizes: FeatureSizes,
        revision: int,
        value_function: ValueFunction | None,
    ) -> None:
        super().__init__(width, rounds, sizes, revision, value_function)
        self.beamformer, self._sees_penalties = Beamformer(), revision > 1

    def forward(self, features: Features) -> Output:
        assert isinstance(features, BeamFeatures)
        data = self.beamformer(features)
        steered = along(features, data.detach())
        if self._sees_penalties:
            steered = replace(steered, er_features=penalty_features(steered.expected))
        beams = torch.cat([data, torch.zeros_like(data)], dim=2)
        return super().forward(steered)._replace(heads=entries_of(beams))
