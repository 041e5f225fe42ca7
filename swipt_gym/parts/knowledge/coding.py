"""Imperfect channels, on which the agent also fixes each subcarrier's code rate."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np

from swipt_gym.envs.mixing.batch import Batch
from swipt_gym.envs.mixing.part import Part, PartOption, Step, SuiteSettings
from swipt_gym.envs.observation import Layout
from swipt_gym.model.allocation import Allocation, as_played, with_matched_code
from swipt_gym.model.beams import AnyProblem
from swipt_gym.model.packed import Allocations, Slots, named_terms
from swipt_gym.model.scoring import match_codes_batch, score_coded_batch
from swipt_gym.parts.knowledge.part import ImperfectChannels, check_coding
from swipt_gym.support.arrays import Floats
from swipt_gym.support.numerics import LN2

_HIGHEST_ENTRY = 1.0 - 1e-7
_FLOAT32_MARGIN = 2e-7  # so that an action's rounding cannot turn a matched code into an outage
_MARGIN_WITH_BEAMS = 2e-6  # which are rounded too


class FixedCodes(ImperfectChannels):
    """An entry a of its row makes the code for (1 + a)/(1 − a) times the IR's expected gain."""

    name = "outage"
    env_id = "SecureSwiptOutage-v0"
    options = ImperfectChannels.options | {"coding": PartOption("fixed", check_coding)}
    simple_rules = ("back-off", "capped-back-off")
    suite = SuiteSettings(
        {
            "edge": 0.9,
            "tight": 0.95,
            "small": 0.97,
            "tdl-c": 0.93,
            "rician": 0.9,
            "low-power": 0.99,
            "rectifier": 0.97,
        },
        episodes=500,
        episode_length=2,
    )
    figures: ClassVar[dict[str, str]] = {"outage_rate": "Outage (coded subcarriers)"}

    resists_any_eavesdropper = True

    @classmethod
    def is_on(cls, arguments: Mapping[str, Any], named: Collection[type[Part]]) -> bool:
        return bool((arguments.get("coding") or ("fixed" if cls in named else None)) == "fixed")

    @staticmethod
    def add_defaults(preset: str, fields: dict[str, Any]) -> None:
        fields["fading_correlation"] = 0.9

    @staticmethod
    def entries_shape(layout: Layout, action_mode: str) -> tuple[int, int]:
        return 1, 1 if action_mode == "prices" else layout.n_subcarriers

    def begin(self, batch: Batch) -> None:
        super().begin(batch)
        shape = len(batch.terms), self.layout.n_subcarriers
        self._outage, self._coded = np.zeros(shape, bool), np.zeros(shape, bool)

    def assumed_gains(self, t: int, rows: slice, entries: Floats, out: Allocations) -> Floats:
        gains = self.batch.expected_gains(t, rows, out.beams)
        entries = np.minimum(entries, _HIGHEST_ENTRY)
        gains[:, : self.layout.n_irs] *= (1.0 + entries) / (1.0 - entries)
        return gains

    def finish(self, assumed: Slots, out: Allocations) -> None:
        match_codes_batch(*assumed, out.coded)

    def entries_for(self, t: int, rows: slice, terms: Floats, allocations: Allocations) -> Floats:
        gains = self.batch.expected_gains(t, rows, allocations.beams)
        expected = np.take_along_axis(gains, allocations.assignment.clip(0)[:, None], axis=1)[:, 0]
        data_power = (1.0 - allocations.an_share) * allocations.power
        expected_snr = expected * data_power / named_terms(terms).noise[:, None]
        needed_snr = np.expm1(LN2 * np.minimum(allocations.code_rate, 900.0))
        entries = (needed_snr - expected_snr) / np.maximum(needed_snr + expected_snr, 1e-300)
        # An idle subcarrier gets the expected gain, in case repair or rounding wakes it.
        margin = _FLOAT32_MARGIN if allocations.beams is None else _MARGIN_WITH_BEAMS
        return np.maximum(entries - margin, -1.0)[:, None]

    def completed(self, problem: AnyProblem, allocation: Allocation) -> Allocation:
        return with_matched_code(as_played(problem, allocation), allocation)

    def score_sent(self, slots: Slots, step: Step, rows: slice) -> None:
        score_coded_batch(*slots, step.allocations.coded, step.scores, self._outage[rows])
        self._coded[rows] = step.allocations.code_rate > 0.0

    def info(self, step: Step) -> dict[str, Any]:
        rate = self._outage.sum(axis=1) / np.maximum(self._coded.sum(axis=1), 1)
        return {
            "code_rate": step.allocations.code_rate,
            "outage": self._outage.copy(),
            "outage_rate": rate,
        }

    def count_figures(self, info: dict[str, Any], is_last: bool) -> dict[str, tuple[float, float]]:
        return {"outage_rate": (info["outage"].sum(), int(np.count_nonzero(info["code_rate"])))}

    def draw_panel(self, axes: Any, row: int, problem: Any, played: Allocation | None) -> None:
        lost = np.flatnonzero(self._outage[row])
        kept = np.flatnonzero(self._coded[row] & ~self._outage[row])
        axes.plot(np.zeros(len(kept)), kept, "o", color="tab:green", markersize=4)
        axes.plot(np.ones(len(lost)), lost, "x", color="tab:red")
        axes.set_xticks([0, 1], ["decoded", "outage"], rotation=90, fontsize="x-small")
        axes.locator_params("y", integer=True)
        axes.set(xlim=(-0.7, 1.7), ylim=(-1, self.layout.n_subcarriers), ylabel="Subcarrier")
