"""An env's parts at work: each stage of a step goes through those that have a say in it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from swipt_gym.channels.source import Csi, Episodes
from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.envs.mixing.batch import Batch
from swipt_gym.envs.mixing.mix import Mix
from swipt_gym.envs.mixing.part import Part, Step
from swipt_gym.envs.observation import Layout
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.beams import AnyProblem, with_unknown_eavesdroppers
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.model.scenario import Scenario
from swipt_gym.model.scoring import score_batch, summed_shortfall_batch
from swipt_gym.oracle.episodes.problem import EpisodeProblem
from swipt_gym.oracle.priced import SlotBatch
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.support.checks import InputError

_Part = TypeVar("_Part", bound=Part)
_DECODING = ("aimed_terms", "form_beams", "assumed_gains")
_STAGES = (
    *("terms_at", *_DECODING, "due", "set_receivers", "finish", "completed"),
    *("write_cost", "score_sent", "rescore", "advance", "info", "draw_panel", "tie", "solve_slot"),
    *("tolled_bounds", "with_own_arrays"),
)


class SlotViews(NamedTuple):
    """One slot of each episode, as each stage of a step sees it."""

    assumed: Slots  # what the action mode decodes for
    known: Slots  # what repair goes by
    scored: Slots  # what the reward is paid on


class Task(Mix):
    """One instance serves a batch of episodes. `Part` explains the stages."""

    def __init__(
        self, mix: Mix, scenario: Scenario, settings: Mapping[str, Any], action_mode: str
    ) -> None:
        vars(self).update(vars(mix))
        self.layout = layout = Layout.of(scenario)
        self.parts = [
            kind(scenario, **{name: settings[name] for name in kind.options})
            for kind in self.part_types
        ]
        self.csi = next((part.csi for part in self.parts if part.csi), Csi())
        own_options = (part.reward_options for part in self.parts)
        self.reward_options: dict[str, Any] = next(
            filter(None, own_options), {"objective": "reward"}
        )
        self.taking_part = {
            stage: [part for part in self.parts if part.overrides(stage)] for stage in _STAGES
        }
        self._parts_decode = any(map(self.taking_part.get, _DECODING))
        self._shapes = {part: part.entries_shape(layout, action_mode) for part in self.parts}
        ends = np.cumsum([0, *map(math.prod, self._shapes.values())]).tolist()
        self._entries = dict(zip(self.parts, map(slice, ends, ends[1:]), strict=True))
        setting = self.taking_part["set_receivers"]
        self.set_by_action = [part for part in setting if math.prod(self._shapes[part])]
        self.set_for_powers = [part for part in setting if part not in self.set_by_action]
        where = self.block_slices(layout)
        self._blocks = [
            (part, {name: where[name] for name in own})
            for part in self.parts
            if (own := part.observation_blocks(layout))
        ]

    def part(self, kind: type[_Part]) -> _Part:
        """For code that is written for a part of this class."""
        return next(part for part in self.parts if isinstance(part, kind))

    # The slots.

    def begin(self, episodes: Episodes, terms: Floats, correlations: Floats, length: int) -> None:
        if self.resists_any_eavesdropper:  # a slot of the user's own may name others
            terms = with_unknown_eavesdroppers(terms)
        self.episodes = episodes
        self.batch = Batch(episodes, terms, self.csi, correlations, length, self.layout.n_irs)
        for part in self.parts:
            part.begin(self.batch)

    def terms_at(self, t: int, rows: slice) -> Floats:
        terms = self.batch.terms[rows]
        for part in self.taking_part["terms_at"]:
            terms = part.terms_at(t, terms)
        return terms

    def known_slots(self, t: int, rows: slice) -> Slots:
        return Slots(self.episodes.estimates[t, rows], self.terms_at(t, rows))

    def scored_slots(self, t: int, rows: slice) -> Slots:
        return Slots(self.batch.scored_gains(t, rows), self.terms_at(t, rows))

    def due(self, slots: Slots, rows: slice) -> Slots:
        for part in self.taking_part["due"]:
            slots = part.due(slots, rows)
        return slots

    def slots_from(self, t: int, row: int) -> SlotBatch:
        """A copy of the slots that one episode is scored on, from t to its end."""
        rows, length = slice(row, row + 1), self.batch.length
        scored = slice(t + self.csi.delay, length + self.csi.delay)
        terms = np.concatenate([self.terms_at(later, rows) for later in range(t, length)])
        channels = self.episodes.coefficients_at(scored, row)
        slots = Slots(self.episodes.gains[scored, row].copy(), terms)
        return SlotBatch(slots, None if channels is None else channels.copy(), self.splits_power)

    def tied(self, slots: SlotBatch, row: int | None) -> EpisodeProblem | None:
        """Those slots as one problem, as in `Part.tie`; None if a part's state does not fit one."""
        if not set(self.taking_part["advance"]) <= set(self.taking_part["tie"]):
            return None
        episode = EpisodeProblem(slots)
        for part in self.taking_part["tie"]:
            episode = part.tie(episode, row)
        return episode

    # From an action to an allocation, and back.

    def empty_allocations(self, count: int) -> Allocations:
        empty = Allocations.empty(count, self.layout.n_subcarriers, self.csi.coding)
        for part in self.taking_part["with_own_arrays"]:
            empty = part.with_own_arrays(empty)
        return empty

    def _own(self, part: Part, entries: Floats) -> Floats:
        return entries[:, self._entries[part]].reshape(len(entries), *self._shapes[part])

    def slots_for(
        self, t: int, rows: slice, mode: ActionMode, actions: Floats, out: Allocations
    ) -> SlotViews:
        """The slots that these actions lead to. Any beams are written to `out`."""
        assumed = known = self.known_slots(t, rows)
        if not self._parts_decode:
            scored = known if self.csi.is_exact else self.scored_slots(t, rows)
            return SlotViews(known, known, scored)
        batch, taking_part, entries = self.batch, self.taking_part, mode.parts_entries(actions)
        aimed = terms = known.terms
        for part in taking_part["aimed_terms"]:
            aimed = part.aimed_terms(t, rows, self._own(part, entries), aimed)
        for part in taking_part["form_beams"]:
            own = self._own(part, entries)
            own = own if own.size else actions[:, None, : mode.own_size].clip(-1.0, 1.0)
            part.form_beams(t, rows, own, Slots(known.gains, aimed), out)
            assumed = known = Slots(batch.known_gains(t, rows, out.beams), terms)
        for part in taking_part["assumed_gains"]:
            assumed = Slots(part.assumed_gains(t, rows, self._own(part, entries), out), terms)
        return SlotViews(
            assumed if aimed is terms else Slots(assumed.gains, aimed),
            known,
            known if self.csi.is_exact else Slots(batch.scored_gains(t, rows, out.beams), terms),
        )

    def set_receivers(
        self, part: Part, slots: SlotViews, rows: slice, entries: Floats, out: Allocations
    ) -> SlotViews:
        gains = part.set_receivers(self._own(part, entries), self.due(slots.assumed, rows), out)
        known = Slots(gains, slots.known.terms)
        return SlotViews(Slots(gains, slots.assumed.terms), known, known)

    def finish(self, assumed: Slots, out: Allocations) -> None:
        for part in self.taking_part["finish"]:
            part.finish(assumed, out)

    def entries_for(self, t: int, rows: slice, terms: Floats, allocations: Allocations) -> Floats:
        """Where all subcarriers share one entry, so that the action stays short, their median."""
        entries = []
        for part, (n_rows, length) in self._shapes.items():
            if n_rows * length:
                own = part.entries_for(t, rows, terms, allocations)
                entries.append(np.median(own, axis=2) if length == 1 else own.reshape(len(own), -1))
        return np.hstack(entries)

    def completed(self, problem: AnyProblem, allocation: Allocation) -> Allocation:
        """An allocation that was made for this problem, with all that the env plays."""
        if self.csi.coding == "matched" and allocation.code_rate is not None:
            raise InputError(
                f"The {self.name} task matches the code to the channels, so it takes no code_rate."
            )
        for part in self.taking_part["completed"]:
            allocation = part.completed(problem, allocation)
        return allocation

    # The step.

    def write_cost(self, slots: Slots, asked: Floats, cost: Floats, rows: slice) -> None:
        """That of the powers that were `asked` before any repair."""
        if own := self.taking_part["write_cost"]:
            own[-1].write_cost(slots, asked, cost, rows)
        else:
            summed_shortfall_batch(slots.gains, slots.terms, asked, cost)

    def score(self, slots: Slots, step: Step, rows: slice) -> None:
        taking_part = self.taking_part
        if own := taking_part["score_sent"]:
            own[-1].score_sent(slots, step, rows)
        else:
            score_batch(slots.gains, slots.terms, *step.allocations.sent, step.scores)
        for part in taking_part["rescore"]:
            part.rescore(slots, step, rows)

    def advance(self, slots: Slots, step: Step, rows: slice) -> None:
        for part in self.taking_part["advance"]:
            part.advance(slots, step, rows)

    def observe(self, t: int, rows: slice, known: Slots, out: Float32s) -> None:
        for part, blocks in self._blocks:
            part.observe(t, rows, known, {name: out[:, where] for name, where in blocks.items()})

    def count_figures(self, info: dict[str, Any], is_last: bool) -> dict[str, tuple[float, float]]:
        counts = (part.count_figures(info, is_last).items() for part in self.parts)
        return {name: count for own in counts for name, count in own}
