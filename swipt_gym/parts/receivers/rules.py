"""Rules for the splits. Each then plays the oracle's powers for those."""

from collections.abc import Callable
from functools import partial

import numpy as np

from swipt_gym.envs.aims import Aim, Aiming, Rule
from swipt_gym.envs.core import Core
from swipt_gym.model.packed import Slots, sizes_of
from swipt_gym.model.splitting import best_splits, slots_at, splits_for_equal_powers
from swipt_gym.oracle.priced import Answers, SlotBatch, solve_at
from swipt_gym.support.arrays import Floats

Solver = Callable[[Floats], Answers]  # solves one slot at each row of splits

_GRID, _ZOOMS = 11, 3
# Turns can only lower a split, so where they start matters. These are tuned.
_FIRST_FACTORS = np.array([0.8, 0.9, 1.0, 1.1])[:, None]
_TURNS = 3


def _copies(whole: Slots, count: int) -> Slots:
    return Slots._make(array.repeat(count, axis=0) for array in whole)


def _half(whole: Slots, solved: Solver) -> Floats:
    return np.full(sizes_of(whole.terms)[0], 0.5)


def _common(whole: Slots, solved: Solver) -> Floats:
    """The best split for all receivers alike, from a grid that zooms in."""
    low, high, alike = 0.0, 1.0, np.ones(sizes_of(whole.terms)[0])
    for _ in range(_ZOOMS):
        grid = np.linspace(low, high, _GRID)
        best = int(solved(np.outer(grid, alike)).bounds.argmax())
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
    return np.asarray(grid[best] * alike)


def _alternating(whole: Slots, solved: Solver) -> Floats:
    """The best powers for the splits, and the best splits for those powers, from several starts."""
    for_rates = solved(0.0 * _half(whole, solved)[None]).outcomes.allocations.power
    suited = splits_for_equal_powers(whole), best_splits(whole, for_rates, are_hard=True)
    splits = np.vstack([*(_FIRST_FACTORS * one for one in suited), _common(whole, solved)])
    splits, copies = splits.clip(max=1.0), _copies(whole, len(splits))
    for _ in range(_TURNS):
        splits = best_splits(copies, solved(splits).outcomes.allocations.power)
    return np.asarray(splits[solved(splits).bounds.argmax()])


def _splitting_by(choose: Callable[[Slots, Solver], Floats], core: Core) -> Aiming:
    def split(row: int, aim: Aim) -> Aim:
        batch, worth = SlotBatch.of(aim.problem), aim.stored_worth()
        whole = (batch if worth is None else worth.priced(batch)[0]).slots

        def solved(splits: Floats) -> Answers:
            slots = slots_at(_copies(whole, len(splits)), splits)
            return solve_at(SlotBatch(slots), max_nodes=0, **core.task.reward_options)

        return aim.at(choose(whole, solved))

    return split


RULES: dict[str, Rule] = {
    "half-split": partial(_splitting_by, _half),
    "common-split": partial(_splitting_by, _common),
    "alternating": partial(_splitting_by, _alternating),
}
