"""Keeps what a policy earned in each slot, finds the slots' bounds, and sums up."""

import hashlib
import math
from collections import Counter
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.envs.foresight import Bound, bound_with_foresight
from swipt_gym.envs.mixing.part import Step, TolledBound
from swipt_gym.envs.mixing.task import Task
from swipt_gym.envs.setup.options import Options
from swipt_gym.envs.setup.stored import to_json
from swipt_gym.evaluation.scoring.causal import CausalBound, causal_bound, expected_reward
from swipt_gym.evaluation.scoring.intervals import slot_interval
from swipt_gym.evaluation.scoring.limits import (
    CONSTRAINED_BOUND,
    compliance,
    constrained_bound,
    kept_rewards,
)
from swipt_gym.evaluation.scoring.result import Evaluation
from swipt_gym.evaluation.scoring.shares import (
    CAUSAL_BOUND,
    Share,
    causal_share,
    constrained_share,
    foresight_share,
)
from swipt_gym.model.fairness import jain_index, to_be_served
from swipt_gym.model.packed import REWARD, named_terms
from swipt_gym.oracle.priced import SlotBatch
from swipt_gym.oracle.verdicts import checked_bound
from swipt_gym.support import checks, parallel
from swipt_gym.support.arrays import Flags, Floats
from swipt_gym.support.checks import InputError

_SLOT = (
    [(name, "f8") for name in ("reward", "rate", "cost", "bound")]
    + [(name, "?") for name in ("feasible", "demands_met", "counted")]
    + [("recorded_slot", "i8")]
)
_CAUSAL = [("expected_reward", "f8"), ("causal_bound", "f8")]
_CONSTRAINED = [("kept_reward", "f8"), ("limits_met", "?")]
_MOST_WAITING_GAINS = 2**21  # finished episodes wait, so that all cores can bound them together


def _digest(episode: SlotBatch, *others: Any) -> bytes:
    """Of an episode, and of all else that its bounds depend on."""
    arrays = (one.tobytes() for one in (*episode.slots, episode.coefficients) if one is not None)
    return hashlib.sha256(b"".join(arrays) + repr(others).encode()).digest()


def _causal_digest(core: Core, row: int, episode: SlotBatch) -> bytes:
    """A causal bound also rests on the known channels and their model, which are not scored."""
    options, scenario = core.options, core.settings.scenarios[row]
    known = hashlib.sha256(core.task.episodes.estimates[:, row].tobytes()).digest()
    return _digest(episode, known, options.task, options.task_settings, to_json(scenario))


class BoundCache:
    """Remembers each episode's bounds, so that policies that meet the same slots share them."""

    def __init__(self) -> None:
        self._known: dict[bytes, Bound | None] = {}
        self._causal: dict[bytes, list[CausalBound]] = {}
        self._tolled: dict[bytes, TolledBound] = {}

    def of(
        self, options: Options, task: Task, episode: SlotBatch, constrained: bool
    ) -> Bound | None:
        key = _digest(episode, options.task, options.task_settings, constrained)
        if key not in self._known:
            self._known[key] = (
                constrained_bound(options, episode)
                if constrained
                else bound_with_foresight(task, episode)
            )
        return self._known[key]

    def causal(self, core: Core, row: int, episode: SlotBatch) -> list[CausalBound]:
        def bound(t: int) -> CausalBound:
            return causal_bound(core, row, t, episode.slots.terms[t])

        if (key := _causal_digest(core, row, episode)) not in self._causal:
            self._causal[key] = parallel.map_threads(bound, range(core.length))
        return self._causal[key]

    def tolled(self, core: Core) -> list[TolledBound]:
        """For each of the core's episodes."""
        keys = [_causal_digest(core, row, core.episode(row)) for row in range(core.batch)]
        if rows := [row for row, key in enumerate(keys) if key not in self._tolled]:
            (part,) = core.task.taking_part["tolled_bounds"]
            for row, bound in zip(rows, part.tolled_bounds(core, rows), strict=True):
                self._tolled[keys[row]] = bound
        return [self._tolled[key] for key in keys]


class _Finished(NamedTuple):
    """An episode that waits for its bound."""

    number: int
    episode: SlotBatch
    shortfall: Floats  # (T, K2)
    mean_rates: Floats  # (K1,)


class Ledger:
    """`slots` has a row per episode. The episodes may be played in any order."""

    def __init__(
        self,
        options: Options,
        episodes: int,
        bounds: BoundCache,
        causal: bool,
        has_foresight: bool,
        constrained: bool,
    ) -> None:
        length, layout = options.scenario.episode_length, options.layout
        checks.integer("episodes × episode_length", episodes * length, 1, checks.MAX_SLOTS)
        self._options, self._task, self._bounds = options, options.make_task(), bounds
        columns = _SLOT + _CAUSAL * causal + _CONSTRAINED * constrained
        self.slots = np.zeros((episodes, length), columns).view(np.recarray)
        self._causal, self._has_foresight, self._constrained = causal, has_foresight, constrained
        self.pays_tolls = causal and self._task.has_tolls
        self.draws = causal and not self.pays_tolls and not self._task.csi.is_exact
        self._states: dict[int, list[Floats]] = {}  # that tolls are paid on, slot by slot
        self._figure_counts = {name: np.zeros(2) for name in self._task.figures}
        self._earnings, self.why_no_share = 0.0, ""
        self.warning_counts = Counter[str]()  # the episodes whose bound gave each warning
        self.n_loose_bounds = self.n_loose_causal_bounds = 0
        self.first_played: list[SlotBatch] = []
        self._n_played, self._power_w = 0, 0.0
        self._ir_rates, self._fairness = np.zeros(layout.n_irs), list[float]()
        self._shortfall = np.zeros(layout.n_ers)
        self._under_way: dict[int, list[tuple[Any, ...]]] = {}
        self._waiting: list[_Finished] = []

    def watch(self, core: Core, first_episode: int) -> None:
        """Note each step of this core, whose rows are about to play consecutive episodes."""
        self._under_way[first_episode] = []
        core.observer = partial(self._note, core, first_episode)

    def _note(self, core: Core, first: int, step: Step) -> None:
        info, t = core.info(step, slice(None)), core.t
        is_next = first in self._under_way and t == len(self._under_way[first])
        if not is_next or core.length != self.slots.shape[1]:
            raise InputError("The wrappers reset the env themselves, and must play each slot once.")
        slots: Any = self.slots[first : first + core.batch, t]
        slots.reward, slots.rate = step.scores[:, REWARD], info["rate"]
        slots.demands_met, slots.cost = info["demands_met"], info["cost"]
        slots.recorded_slot = core.task.episodes.recorded_slots[t + core.task.csi.delay]
        self._n_played += core.batch
        self._power_w += info["power_w"].sum()
        for name, counts in core.task.count_figures(info, t + 1 == core.length).items():
            self._figure_counts[name] += counts
        self._under_way[first].append((info["ir_rates"].copy(), info["shortfall"].copy()))
        if self.draws:
            self._note_draws(core, first, step)
        if self.pays_tolls:
            (part,) = core.task.taking_part["tolled_bounds"]
            self._states.setdefault(first, []).append(part.tolled_state(core, step))
        if t + 1 == core.length:
            self._close(core, first)

    def _note_draws(self, core: Core, first: int, step: Step) -> None:
        t, terms = core.t, core.slots().terms
        core.belief()  # once, before the threads ask for it

        def expected(row: int) -> float:
            return expected_reward(core, row, terms[row], step.allocations)

        self.slots.expected_reward[first : first + core.batch, t] = parallel.map_threads(
            expected, range(core.batch)
        )

    def _charge_tolls(self, core: Core, first: int) -> None:
        """They leave the mean reward as it is, and cancel most of the noise in bound − reward."""
        states = np.stack(self._states.pop(first), axis=1)
        for row, bound in enumerate(self._bounds.tolled(core)):
            slots: Any = self.slots[first + row]
            paid = np.sum(bound.tolls * (states[row] - bound.reference), axis=1)
            slots.expected_reward, slots.causal_bound = slots.reward - paid, bound.values
            self.n_loose_causal_bounds += bound.is_loose * core.length
            what = f"After its tolls, in episode {first + row} the policy"
            checked_bound(bound.values.sum(), slots.expected_reward.sum(), what)

    def _close(self, core: Core, first: int) -> None:
        if self.pays_tolls:
            self._charge_tolls(core, first)
        columns = zip(*self._under_way.pop(first), strict=True)
        ir_rates, shortfall = (np.stack(column, axis=1) for column in columns)
        for row, rates in enumerate(ir_rates.sum(axis=1)):
            self._ir_rates += rates
            episode = core.episode(row)
            served = rates[to_be_served(named_terms(episode.slots.terms).weights.max(axis=0))]
            if served.any():
                self._fairness.append(float(jain_index(served)))
            self._waiting.append(
                _Finished(first + row, episode, shortfall[row], rates / core.length)
            )
            if self.draws:
                bounds = self._bounds.causal(core, row, episode)
                self.slots.causal_bound[first + row] = [one.value for one in bounds]
                self.n_loose_causal_bounds += sum(one.is_loose for one in bounds)
        if (
            len(self._waiting) * episode.slots.gains.size * core.layout.n_antennas
            >= _MOST_WAITING_GAINS
        ):
            self._bound_waiting()

    def _bound_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        found = parallel.map_threads(
            lambda one: self._bounds.of(self._options, self._task, one.episode, self._constrained),
            waiting,
        )
        for finished, bound in zip(waiting, found, strict=True):
            slots: Any = self.slots[finished.number]
            if bound is None:
                slots.bound = math.nan
                continue
            slots.bound, slots.feasible, slots.counted = bound[:3]
            self._earnings += bound.earnings
            self.n_loose_bounds += int(np.sum(bound.is_loose & bound.counted))
            if bound.warning:
                self.warning_counts[bound.warning] += 1
            self._check_bounded(finished.number, self._note_limits(finished, bound))
            self._shortfall += bound.counted @ finished.shortfall
        self.first_played = self.first_played or [one.episode for one in waiting]

    def _note_limits(self, finished: _Finished, bound: Bound) -> Flags | slice:
        """Returns the slots whose rewards the bound holds for."""
        if not self._constrained:
            return slice(None)
        slots: Any = self.slots[finished.number]
        slots.limits_met, is_exact = compliance(self._options, *finished[1:])
        slots.kept_reward = kept_rewards(
            slots.reward, bound, slots.limits_met, self._task.has_state
        )
        return is_exact & bound.counted

    def _check_bounded(self, episode: int, slots: Flags | slice) -> None:
        bounds, rewards = self.slots.bound[episode, slots], self.slots.reward[episode, slots]
        if not self._task.has_state:
            checked_bound(bounds, rewards, f"In a slot of episode {episode} the policy")
        else:
            checked_bound(bounds.sum(), rewards.sum(), f"In episode {episode} the policy")

    def _constrained_shares(self) -> dict[str, Any]:
        slots = self.slots
        units = slots.counted[:, 0] if self._task.has_state else slots.counted
        share = constrained_share(slots, int(units.sum()))
        self.why_no_share, counted = share.why_none, slots[slots.counted]
        figures = {
            "share": share.value,
            "share_interval": share.interval,
            "bound_name": CONSTRAINED_BOUND,
            "regret": float(np.mean(slots.bound - slots.kept_reward)),
            "foresight_share": share.value,
            "foresight_share_interval": share.interval,
        }
        if share.why_none:
            return figures
        return figures | {
            "rate_share": float(counted.reward.sum() / counted.bound.sum()),
            "rate_share_interval": slot_interval(
                slots.reward * slots.counted, slots.bound, slots.recorded_slot
            ),
            "limits_met_fraction": float(counted.limits_met.mean()),
        }

    def _shares(self) -> dict[str, Any]:
        """The fields of an `Evaluation` that depend on the bounds."""
        slots, hides_something = self.slots, self.draws or self.pays_tolls
        share = with_foresight = foresight_share(slots, self._earnings)
        figures: dict[str, Any] = {
            "bound_name": self._task.labels.bound,
            "regret": float(np.mean(slots.bound - slots.reward)),
            "foresight_share": share.value,
            "foresight_share_interval": share.interval,
        }
        if self._causal:
            if not hides_something:
                slots.causal_bound = slots.bound
            if not hides_something or self._has_foresight:  # it acts on the true channels alone
                slots.expected_reward = slots.reward
            if not hides_something and self._constrained:
                slots.expected_reward = slots.kept_reward
            ends = slot_interval(slots.causal_bound, np.ones(slots.shape), slots.recorded_slot)
            # The tolls of a policy with foresight do not have mean zero.
            is_unbounded = self.pays_tolls and self._has_foresight
            share = Share() if is_unbounded else causal_share(slots, ends, self.pays_tolls)
            figures |= {
                "expected_reward": float(slots.expected_reward.mean()),
                "causal_bound": float(slots.causal_bound.mean()),
                "causal_bound_interval": ends,
                "causal_share": share.value,
                "causal_share_interval": share.interval,
            }
        if hides_something and not self._has_foresight:
            regret = figures["causal_bound"] - figures["expected_reward"]
            figures |= {"bound_name": CAUSAL_BOUND, "regret": regret}
        else:
            share = with_foresight
        self.why_no_share = share.why_none
        return figures | {"share": share.value, "share_interval": share.interval}

    def sum_up(self, decision_time_s: float) -> Evaluation:
        slots, count = self.slots, self.slots.size
        if self._n_played != count:
            raise InputError(
                f"The wrappers played {self._n_played} of the {count} slots, and must play all. "
                "For shorter episodes, set episode_length."
            )
        self._bound_waiting()
        met, has_bounds = slots.demands_met[slots.counted], not np.isnan(slots.bound).any()
        task_figures = {
            name: float(part / (whole or math.nan))
            for name, (part, whole) in self._figure_counts.items()
        }
        return Evaluation(
            **self._shares() | (self._constrained_shares() if self._constrained else {}),
            reward=float(slots.reward.mean()),
            rate=float(slots.rate.mean()),
            ir_rates=self._ir_rates / count,
            fairness=float(np.mean(self._fairness)) if self._fairness else math.nan,
            shortfall=self._shortfall / (len(met) or math.nan),
            demands_met_fraction=float(met.mean()) if len(met) else math.nan,
            cost=float(slots.cost[slots.counted].mean()) if len(met) else math.nan,
            feasible_fraction=float(slots.feasible.mean()) if has_bounds else math.nan,
            decision_time_s=decision_time_s,
            slots=slots.reshape(-1).view(np.recarray),
            env_options=to_json(self._options.as_arguments()),
            rate_per_watt=float(self._ir_rates.sum() / (self._power_w or math.nan)),
            throughput_mbps=float(self._ir_rates.sum() / count * self._options.spacing_mhz),
            outage_rate=task_figures.get("outage_rate", math.nan),
            task_figures=task_figures,
        )
