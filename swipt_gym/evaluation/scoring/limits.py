"""The score for constrained RL, where a demand or a minimum rate has no penalty.

Such a *hard limit* is absent from the reward, so the policy with the highest reward ignores it.
The score therefore keeps a reward only where the hard limits were met, and holds that against the
*constrained optimum*. Its unit is a slot, or an episode if a state ties the slots together.

A plan that meets the limits earns the same at any penalty on them. So the bound with foresight at
any penalty bounds such plans, and at a steep one it is tight.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from swipt_gym.envs.foresight import Bound, bound_with_foresight
from swipt_gym.envs.setup.options import Options
from swipt_gym.model.allocation import MET_SHORTFALL
from swipt_gym.model.fairness import minimum_rates
from swipt_gym.model.packed import named_terms
from swipt_gym.oracle.priced import SlotBatch
from swipt_gym.parts.utility.part import RATE_MET_WITHIN
from swipt_gym.support.arrays import Flags, Floats

CONSTRAINED_BOUND = "the constrained optimum"
_STEEP = 2e4  # the penalty, for each subcarrier and unit of weight: far above any slot's rate


def _minimum_rates(options: Options) -> tuple[Floats, Floats]:
    """Each IR's minimum and its penalty; both 0 if it has no minimum."""
    settings, weights = options.task_settings, options.scenario.weights
    minimum = minimum_rates(settings.get("min_rate", 0.0), weights, options.layout.n_irs)
    return minimum, np.multiply(settings.get("rate_penalty", 0.0), minimum > 0)


def has_hard_limits(options: Options) -> bool:
    scenario, (minimum, rate_penalty) = options.scenario, _minimum_rates(options)
    has_demand = np.greater(scenario.demand_uw, 0) | ("demand_uw" in options.vary)
    is_free = np.equal(scenario.penalty, 0) & ("penalty" not in options.vary)
    return bool(
        (scenario.n_ers and np.any(has_demand & is_free)) or minimum[rate_penalty == 0].any()
    )


def constrained_bound(options: Options, episode: SlotBatch) -> Bound | None:
    """It counts the units in which the limits can be met. Its values are 0 in the others."""
    terms, (minimum, rate_penalty) = named_terms(episode.slots.terms), _minimum_rates(options)
    steep = _STEEP * options.layout.n_subcarriers * (terms.weights.max() or 1.0)
    if minimum.any():
        own = {"rate_penalty": tuple(np.where(rate_penalty, rate_penalty, steep))}
        options = replace(options, task_settings=options.task_settings | own)
    priced = episode.with_terms(penalty=np.where(terms.penalty, terms.penalty, steep))
    if (bound := bound_with_foresight(options.make_task(), priced)) is None:
        return None
    counted = bound.counted
    if options.mix.has_state:
        # A plan that met the hard limits would earn at least this, so a lower bound rules it out.
        least = -np.sum(terms.penalty.sum(axis=1) + terms.power_cost * terms.budget)
        least -= len(counted) * rate_penalty.sum()
        counted = counted & (bound.values.sum() >= least - 1e-6 * len(counted))
    return Bound(np.where(counted, bound.values, 0.0), bound.feasible, counted, bound.is_loose)


class Compliance(NamedTuple):
    """For each slot of an episode, whether its unit met the hard limits."""

    is_met: Flags
    is_exact: Flags  # also without the tolerance, so that the bound must hold


def compliance(
    options: Options, episode: SlotBatch, shortfall: Floats, mean_rates: Floats
) -> Compliance:
    """`shortfall` is (T, K2), and `mean_rates` each IR's over the episode."""
    is_hard = named_terms(episode.slots.terms).penalty == 0
    missed = (shortfall * is_hard).max(axis=1, initial=0.0)
    if options.mix.has_state:
        missed[:] = missed.max()
    minimum, rate_penalty = _minimum_rates(options)
    hard_minimum = minimum * (rate_penalty == 0)
    return Compliance(
        (missed <= MET_SHORTFALL) & np.all(mean_rates >= (1 - RATE_MET_WITHIN) * hard_minimum),
        (missed == 0) & np.all(mean_rates >= hard_minimum),
    )


def kept_rewards(rewards: Floats, bound: Bound, is_met: Flags, has_state: bool) -> Floats:
    """A miss earns nothing. Where the power's cost makes rewards negative, it is no gain either."""
    both = np.array([rewards, bound.values])
    forfeit = (both.mean(axis=1) if has_state else both).min(axis=0, initial=0.0)
    return np.where(bound.counted, np.where(is_met, rewards, forfeit), 0.0)
