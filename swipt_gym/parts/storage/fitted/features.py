"""What the price of stored energy is predicted from. None of it lies in the future."""

from typing import NamedTuple

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.model.packed import Slots, named_terms, sizes_of
from swipt_gym.model.scoring import linearised
from swipt_gym.support.arrays import Float32s, Floats

HORIZON = 50  # slots. In a longer episode, the end is taken to be at most this far away.
_LARGEST_LOG = 4.0
_TIME_CONSTANTS = np.array([1.0, 4.0, 16.0])  # in slots
_TINY = 1e-200


class Situation(NamedTuple):
    """A batch of slots, with what stays the same through each one's episode."""

    slots: Slots
    mean_gains: Floats  # (B, K1 + K2)
    contexts: Floats  # (B, ·): the statistics of the fading, as `observe_context` gives them
    later: int  # the slots that follow this one

    def of(self, slots: Slots) -> "Situation":
        """From a batch of one slot, to others that might be in its place."""
        count = len(slots.gains)
        return Situation(
            slots, self.mean_gains.repeat(count, 0), self.contexts.repeat(count, 0), self.later
        )


def situation_of(core: Core, t: int, rows: slice) -> Situation:
    return Situation(
        slots=core.task.scored_slots(t, rows),
        mean_gains=core.task.episodes.mean_gains[rows],
        contexts=core.settings.contexts[rows],
        later=min(core.length - 1 - t, HORIZON - 1),
    )


class Features(NamedTuple):
    own: Float32s  # (B, K2, ·): of each ER and its slot
    levels: Float32s  # (B, K2, ·): of each ER's level before the slot
    overlaps: Float32s  # (B, K2, K2): the correlation of two ERs' gains over the subcarriers


def _log(values: Floats) -> Floats:
    return np.log(values + _TINY).clip(-_LARGEST_LOG, _LARGEST_LOG)


def _coverage_along(coverages: Floats, appeal: Floats) -> Floats:
    """If the power were spread in proportion to each subcarrier's appeal, (B, N)."""
    spread = appeal / (appeal.sum(axis=1, keepdims=True) + _TINY)
    return np.sum(coverages * spread[:, None], axis=2)


def features_of(situation: Situation, levels: Floats) -> Features:
    slots, means = situation.slots, situation.mean_gains
    terms, n_irs = named_terms(linearised(slots).terms), sizes_of(slots.terms)[0]
    size, budget = slots.gains.shape[2], terms.budget[:, None]

    # The rates with the power spread evenly, and with no listener.
    snr_per_gain = budget / terms.noise[:, None] / size
    usual_rate = np.max(terms.weights * np.log1p(snr_per_gain * means[:, :n_irs]), axis=1)
    snrs = snr_per_gain[..., None] * slots.gains[:, :n_irs]
    rates = np.max(terms.weights[..., None] * np.log1p(snrs), axis=1)

    # A coverage is the fraction of a demand that the whole budget delivers.
    per_gain = terms.efficiency * budget / np.where(terms.demand > 0.0, terms.demand, np.inf)
    coverages = per_gain[..., None] * slots.gains[:, n_irs:]
    usual = per_gain * means[:, n_irs:]
    peak = np.minimum(terms.peak / terms.budget, 1.0)[:, None]
    best_first = np.clip(1.0 - peak * np.arange(size), 0.0, peak)[:, None, ::-1]
    # Weak ERs are the ones that draw the power to their subcarriers.
    weakness = np.exp(-3.0 * _log(usual))
    pull = np.sum(coverages * weakness[..., None], axis=1)
    pull /= pull.max(axis=1, keepdims=True) + _TINY
    per_er = [
        usual,
        coverages.mean(axis=2),
        np.sum(np.sort(coverages, axis=2) * best_first, axis=2),
        _coverage_along(coverages, rates**4),
        _coverage_along(coverages, pull**6),
        _coverage_along(coverages, pull**3 * rates**2),
        terms.penalty / (size * usual_rate[:, None] + _TINY),
    ]
    per_slot = np.column_stack(
        [
            _log(usual_rate),
            _log(rates.mean(axis=1)),
            _log(np.sum(rates * pull**6, axis=1) / (np.sum(pull**6, axis=1) + _TINY)),
            situation.contexts[:, 1:],
            np.tile(np.exp(-situation.later / _TIME_CONSTANTS), (len(usual), 1)),
        ]
    )
    own = np.concatenate(
        [_log(np.stack(per_er, axis=2)), np.repeat(per_slot[:, None], usual.shape[1], axis=1)],
        axis=2,
    )

    deviations = coverages - coverages.mean(axis=2, keepdims=True)
    deviations /= np.linalg.norm(deviations, axis=2, keepdims=True) + 1e-9
    return Features(
        own=own.astype(np.float32),
        levels=np.stack([np.log1p(levels), np.exp(-2.0 * levels)], axis=2, dtype=np.float32),
        overlaps=(deviations @ deviations.swapaxes(1, 2)).astype(np.float32),
    )
