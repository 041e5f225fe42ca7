"""From a core's slots to short observations, and from short actions to the core's own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import error, spaces
from numpy.typing import ArrayLike, NDArray

from swipt_gym.envs.actions.mode import checked_actions
from swipt_gym.envs.core import Core
from swipt_gym.envs.observation import block_slices
from swipt_gym.envs.setup.options import check_mode_is_full
from swipt_gym.envs.steering.control import (
    LIMIT,
    Blocks,
    Control,
    Entry,
    Goal,
    Outlook,
    Per,
    controls_of,
    log_ratio,
)
from swipt_gym.model.packed import Allocations, Slots, named_terms
from swipt_gym.model.scoring import linearised
from swipt_gym.model.splitting import slots_at
from swipt_gym.oracle.priced import HarvestWorth, SlotBatch, solve_at
from swipt_gym.support.arrays import Float32s
from swipt_gym.support.checks import InputError

_ALL = slice(None)
_PRECISION: dict[str, Any] = {"tolerance": 5e-4, "max_nodes": 0}  # branching gains next to nothing
_FEATURES: dict[str, Per] = {
    "usual_coverage": "er",
    "coverage": "er",
    "alignment": "er",
    "usual_rate": "slot",
    "rate": "slot",
}


def steered(controls: list[Control], entries: Blocks, outlook: Outlook) -> Allocations:
    """The oracle's allocations for the coming slots of the controls' task, ready to be played."""
    task = controls[0].task
    known = task.known_slots(outlook.t, _ALL)
    terms = named_terms(known.terms)
    goal = Goal(terms, HarvestWorth(np.ones_like(terms.penalty)[:, None], terms.penalty[:, None]))
    for control in sorted(controls, key=lambda control: control.rank):
        goal = control.aim(goal, entries, outlook)

    # The oracle's tolerance is absolute below a reward of 1, so small weights are scaled up.
    largest = goal.terms.weights.max(axis=1, keepdims=True)
    unit = np.where(largest > 0.0, largest.clip(1e-12, 1.0), 1.0)
    worth = HarvestWorth(goal.worth.wanted, goal.worth.drops / unit[:, None], is_pruned=False)
    weights, cost = goal.terms.weights / unit, goal.terms.power_cost / unit[:, 0]
    packed = goal.terms._replace(weights=weights, power_cost=cost).packed()

    def solved(batch: SlotBatch) -> Allocations:
        return solve_at(
            batch, None, worth, **_PRECISION, **task.reward_options
        ).outcomes.allocations

    batch = SlotBatch(Slots(known.gains, packed), task.batch.known_channels(outlook.t, _ALL))
    if goal.splits is not None:
        batch = SlotBatch(slots_at(batch.slots, goal.splits))
        allocations = solved(batch)._replace(split=goal.splits)
    elif goal.gains is None:
        allocations = solved(batch)
    else:  # the oracle forms beams only for channels, so those are for the known ones
        beams = solved(batch).beams if task.forms_beams else None
        batch = SlotBatch(Slots(goal.gains(beams), packed))
        allocations = solved(batch)._replace(beams=beams)
    if task.csi.coding == "fixed":
        allocations = allocations._replace(code_rate=np.empty_like(allocations.power))
    task.finish(batch.as_played(allocations), allocations)
    return allocations


def _size(blocks: Mapping[str, slice]) -> int:
    return max(int(one.stop) for one in blocks.values())


class Steerer:
    """In each slot, call `observe`, and then step the core with `actions_for`."""

    outlook: Outlook

    def __init__(self, core: Core) -> None:
        check_mode_is_full(core.options.action_mode)
        self._core, self.controls = core, controls_of(core.task)
        if not self.controls:
            raise InputError(
                "There is nothing to steer: the env has no batteries, fairness, imperfect channels "
                "or splitting receivers. Add one, as in battery_slots=5, or play price rounds."
            )
        self.entries, self.reference = dict[str, Entry](), dict[str, float]()
        self._features = dict(_FEATURES)
        for control in self.controls:
            self.entries |= control.entries
            self._features |= control.features
            self.reference |= control.reference
        size = {"er": core.layout.n_ers, "ir": core.layout.n_irs, "slot": 1}
        self.action_blocks = block_slices({n: size[one.per] for n, one in self.entries.items()})
        self.observation_blocks = block_slices({n: size[per] for n, per in self._features.items()})
        self.action_space = spaces.Box(-1.0, 1.0, (_size(self.action_blocks),), np.float32)
        # A last entry is always 1. A stored model then shows whether it was steering, and whether
        # its observations were normalised.
        lowest = np.append(np.full(_size(self.observation_blocks), -LIMIT), 0.0).astype(np.float32)
        self.observation_space = spaces.Box(lowest, LIMIT, dtype=np.float32)
        self.last_entries: Blocks = {}  # of the slot last played
        self._observed: tuple[Any, int] = None, -1  # which episodes, and which of their slots

    def observe(self) -> Float32s:
        core = self._core
        if core.t == 0:
            self.controls, self.last_entries = controls_of(core.task), {}
        features = self._look()
        for control in self.controls:
            features |= control.observe(self.outlook)
        # Listing the ERs by need spares a network from learning each of their orders anew.
        by_need = self.outlook.coverages.argsort(axis=1, kind="stable")
        self._order, self._observed = (
            (np.arange(core.batch)[:, None], by_need),
            (core.task.batch, core.t),
        )
        observations = np.ones((core.batch, *self.observation_space.shape), np.float32)
        for name, where in self.observation_blocks.items():
            is_ordered = self._features[name] == "er"
            observations[:, where] = features[name][self._order] if is_ordered else features[name]
        return observations.clip(-LIMIT, LIMIT)

    def actions_for(self, actions: ArrayLike, batch_shape: tuple[int, ...]) -> NDArray[Any]:
        core, (episodes, t) = self._core, self._observed
        core.check_playing()
        if episodes is not core.task.batch or t != core.t:
            raise error.ResetNeeded("The env has moved on beneath Steering. Call reset() first.")
        checked = checked_actions(actions, batch_shape, self.action_space.shape[0]).clip(-1.0, 1.0)
        for name, where in self.action_blocks.items():
            own = self.last_entries[name] = checked[:, where].copy()
            if self.entries[name].per == "er":
                own[self._order] = checked[:, where]
        return core.actions_for(steered(self.controls, self.last_entries, self.outlook))

    def _look(self) -> dict[str, Any]:
        """Update the outlook, and give the features that every steered env has."""
        core, known = self._core, self._core.slots(known=True)
        terms, (n_irs, _, size, _) = named_terms(linearised(known).terms), core.layout
        usual = gains = known.gains.mean(axis=2)
        if not core.task.csi.is_exact:
            usual = core.task.episodes.mean_gains
        elif core.t:
            usual = self.outlook.gains + (gains - self.outlook.gains) / (core.t + 1)
        harvest_w = terms.efficiency * terms.budget[:, None] * usual[:, n_irs:]
        self.outlook = Outlook(core.t, usual, np.exp(log_ratio(harvest_w, terms.demand)))

        # Rates in nats, at equal powers and with no listener.
        snr_per_gain = (terms.budget / terms.noise / size)[:, None]
        usual_rate = np.max(terms.weights * np.log1p(snr_per_gain * usual[:, :n_irs]), axis=1)
        snrs = snr_per_gain[..., None] * known.gains[:, :n_irs]
        rates = np.max(terms.weights[..., None] * np.log1p(snrs), axis=1)
        appeal = rates**4 + 1e-200  # about where the IRs would have the power
        aligned = np.einsum(
            "bjn,bn->bj", known.gains[:, n_irs:], appeal / appeal.sum(axis=1)[:, None]
        )
        return {
            "usual_coverage": 3.0 * np.log(self.outlook.coverages),
            "coverage": 3.0 * log_ratio(gains, usual)[:, n_irs:],
            "alignment": 4.0 * log_ratio(aligned, gains[:, n_irs:]),
            "usual_rate": 2.0 * log_ratio(usual_rate, 1.6)[:, None],
            "rate": 3.0 * log_ratio(rates.mean(axis=1), usual_rate)[:, None],
        }
