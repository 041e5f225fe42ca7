"""The outage task's step."""

from typing import Any, ClassVar

import numpy as np

from swipt_gym.envs.observation import Layout
from swipt_gym.envs.task import SlotViews, Start, Step, SuiteSettings
from swipt_gym.model.allocation import Allocation, with_matched_code
from swipt_gym.model.beams import with_unknown_eavesdroppers
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.model.problem import Problem
from swipt_gym.model.scenario import Scenario
from swipt_gym.model.scoring import match_codes_batch, score_coded_batch, summed_shortfall_batch
from swipt_gym.support.arrays import Floats
from swipt_gym.support.numerics import LN2
from swipt_gym.tasks.delayed.task import DelayedTask

_HIGHEST_ENTRY = 1.0 - 1e-7
_FLOAT32_MARGIN = 2e-7  # so that an action's rounding cannot turn a matched code into an outage


class OutageTask(DelayedTask):
    """An entry a of its row makes the code for (1 + a)/(1 − a) times the IR's expected gain."""

    name = "outage"
    env_id = "SecureSwiptOutage-v0"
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

    def __init__(self, scenario: Scenario, delay: int, csi_error: float) -> None:
        super().__init__(scenario, delay, csi_error)
        self.csi = self.csi._replace(coding="fixed")

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        return {"fading_correlation": 0.9}

    @staticmethod
    def entries_shape(layout: Layout, action_mode: str) -> tuple[int, int]:
        return 1, 1 if action_mode == "prices" else layout.n_subcarriers

    def begin(self, start: Start) -> None:
        # The code keeps its secret from anyone, so the oracle must too.
        terms = with_unknown_eavesdroppers(start.terms)
        super().begin(start._replace(terms=terms))
        shape = len(terms), self.layout.n_subcarriers
        self._outage, self._coded = np.zeros(shape, bool), np.zeros(shape, bool)

    def slots_for(self, t: int, rows: slice, entries: Floats, out: Allocations) -> SlotViews:
        assumed, entries = self.expected_slots(t, rows), np.minimum(entries, _HIGHEST_ENTRY)
        assumed.gains[:, : self.layout.n_irs] *= (1.0 + entries) / (1.0 - entries)
        return super().slots_for(t, rows, entries, out)._replace(assumed=assumed)

    def finish(self, entries: Floats, assumed: Slots, out: Allocations) -> None:
        match_codes_batch(*assumed, out.coded)

    def entries_for(self, problem: Problem, allocation: Allocation, t: int, row: int) -> Floats:
        assert allocation.code_rate is not None
        gains = self.expected_slots(t, slice(row, row + 1)).gains[0]
        expected = gains[allocation.assignment.clip(0), np.arange(gains.shape[1])]
        data_power = (1.0 - allocation.an_share) * allocation.power_w
        expected_snr = expected * data_power / problem.noise_power_w
        needed_snr = np.expm1(LN2 * np.minimum(allocation.code_rate, 900.0))
        entries = (needed_snr - expected_snr) / np.maximum(needed_snr + expected_snr, 1e-300)
        # An idle subcarrier gets the expected gain, in case repair or rounding wakes it.
        return np.maximum(entries - _FLOAT32_MARGIN, -1.0)[None]

    def completed(self, problem: Problem, allocation: Allocation) -> Allocation:
        return with_matched_code(problem, allocation)

    def score(self, slots: Slots, asked: Floats, step: Step, rows: slice) -> None:
        summed_shortfall_batch(*slots, asked, step.cost)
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
        axes.set_xticks([0, 1], ["decoded", "outage"], rotation=90)
        axes.locator_params("y", integer=True)
        axes.set(xlim=(-0.7, 1.7), ylim=(-1, self.layout.n_subcarriers), ylabel="Subcarrier")
