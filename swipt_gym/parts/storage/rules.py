"""Rules that store energy. `experiments/benchmarks/tuning.py` tunes `LevelPrices`."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from swipt_gym.envs.aims import Aim, Aiming, Rule
from swipt_gym.envs.core import Core
from swipt_gym.envs.planning import draws_to_plan_on
from swipt_gym.model.allocation import Allocation, allocation_at
from swipt_gym.oracle.priced import StoredWorth
from swipt_gym.parts.storage.fitted.features import situation_of
from swipt_gym.parts.storage.fitted.fitting import PricePolicy, can_store, fitted_network
from swipt_gym.parts.storage.fitted.hedging import HedgingPolicy
from swipt_gym.parts.storage.part import Batteries
from swipt_gym.support.checks import InputError

_PIECE_ENDS = np.array([0.4, 1.0, 2.0, 3.5, np.inf])  # levels between which the price is constant
_FITTED_NODES = 100  # of a slot's search. More gain less than the prices' own error loses.
_PLANNED_DRAWS = 256


@dataclass(frozen=True)
class LevelPrices:
    """A level b has the price share·penalty·exp(−decay·b)·clip((later − reserve·b)/taper, 0, 1),
    with `later` the slots that follow this one."""

    share: float = 0.391
    decay: float = 0.743
    reserve: float = 1.361
    taper: float = 2.354

    def __call__(self, core: Core) -> Aiming:
        marks = np.minimum(_PIECE_ENDS, core.task.part(Batteries).capacity)[:, None]
        middles = marks - 0.5 * np.diff(marks, axis=0, prepend=0.0)

        def priced(row: int, aim: Aim) -> Aim:
            levels, later = core.task.part(Batteries).levels[row], core.length - core.t - 1
            fading = np.clip((later - self.reserve * middles) / self.taper, 0.0, 1.0)
            fractions = self.share * np.exp(-self.decay * middles) * fading + 0 * levels
            worth = StoredWorth(levels[None], (marks + 0 * levels)[None], fractions[None])
            return Aim(core.problem(row, known=True), worth, options={"tolerance": 1e-3})

        return priced


def fitted_prices(core: Core) -> Aiming:
    """Plays the oracle at prices that are fitted to the env's scenario when first asked for."""
    task, capacity = core.task, core.task.part(Batteries).capacity
    if not task.has_tolls:
        raise InputError(
            f"fitted-prices is for batteries, alone or with stale channels. On the {task.name} "
            f"task, play {task.simple_rules[-1]}."
        )
    if not task.csi.is_exact:
        core.check_has_belief("The baseline fitted-prices")
        if not task.csi.delay:
            raise InputError("fitted-prices needs a delay. Play hedged+level-prices.")
    network = fitted_network(core, capacity) if can_store(core, capacity) else None

    def play(row: int, aim: Aim) -> Allocation:
        rows = slice(row, row + 1)
        situation, levels = situation_of(core, core.t, rows), core.task.part(Batteries).levels[rows]
        if not task.csi.is_exact:
            draws = situation.of(draws_to_plan_on(core, row, situation.slots.terms, _PLANNED_DRAWS))
            played = HedgingPolicy(network, capacity, task.csi.coding).play(draws, levels[0])
        elif network is None:
            return aim._replace(solver=None).solved()
        else:
            played = (
                PricePolicy(network, capacity).play(situation, levels, _FITTED_NODES).allocations
            )
        return allocation_at(played, 0)

    return lambda row, aim: aim._replace(solver=partial(play, row))


RULES: dict[str, Rule] = {"level-prices": LevelPrices(), "fitted-prices": fitted_prices}
