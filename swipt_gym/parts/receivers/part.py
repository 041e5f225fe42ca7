"""The splits in the action, or the best ones for its powers."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.envs.actions.prices import PricesMode
from swipt_gym.envs.mixing.part import Part, Step, SuiteSettings
from swipt_gym.envs.observation import Layout
from swipt_gym.envs.pictures.drawing import ir_colour
from swipt_gym.model.allocation import Allocation, as_played
from swipt_gym.model.beams import AnyProblem
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.model.splitting import SplitProblem, best_splits, slots_at, splits_for_equal_powers
from swipt_gym.oracle.solution import Solution
from swipt_gym.support.arrays import Floats
from swipt_gym.support.checks import InputError


def _near(demand_uw: float, penalty: float, **fields: Any) -> tuple[str, dict[str, Any]]:
    """`calibrate` gave each demand and penalty, which are rounded."""
    return "near", {"demand_uw": demand_uw, "penalty": penalty} | fields


_SUITE = {
    "near": ("near", {}),
    "two-receivers": _near(105.0, 1050.0, n_irs=2),
    "noisy": _near(85.0, 530.0, noise_power_dbm=-40.0),
    "antenna-noise": _near(85.0, 1100.0, antenna_noise_dbm=-50.0),
    "colluding": _near(85.0, 1300.0, eavesdroppers="colluding"),
    "tdl-c": _near(40.0, 1050.0, fading="tdl-c", delay_spread_ns=300, subcarrier_spacing_khz=60),
}


class _PricesMode(PricesMode):
    """The subcarriers respond to the prices at the splits that suit equal powers."""

    def set_powers(self, actions: Floats, slots: Slots, power: Floats) -> None:
        super().set_powers(actions, slots_at(slots, splits_for_equal_powers(slots)), power)

    def encode_solution(self, problem: Any, solution: Solution) -> NDArray[Any]:
        return super().encode_solution(as_played(problem, solution.allocation), solution)


class SplittingReceivers(Part):
    """IR k and ER k are one receiver. Both have its whole gains, until an action splits them."""

    name = "split"
    env_id = "SecureSwiptSplit-v0"
    kind = "receivers"
    preset, splits_power, problem_type = "near", True, SplitProblem
    simple_rules = ("common-split", "alternating")
    suite = SuiteSettings(
        dict.fromkeys(_SUITE, 0.0), episodes=500, episode_length=2, scenarios=_SUITE
    )
    action_modes: ClassVar[dict[str, type[ActionMode]]] = {"prices": _PricesMode}

    @classmethod
    def is_on(cls, arguments: Mapping[str, Any], named: Collection[type[Part]]) -> bool:
        return cls in named or arguments.get("receivers") == "splitting"

    @classmethod
    def check_fits(cls, parts: Collection[type[Part]], action_mode: str) -> None:
        if any(part.forms_beams or part.kind == "knowledge" for part in parts):
            raise InputError(
                "Splitting receivers need one antenna and exact channels. They combine with "
                "batteries, fairness, power_cost and the efficiency."
            )

    @staticmethod
    def entries_shape(layout: Layout, action_mode: str) -> tuple[int, int]:
        return (1, layout.n_irs) if action_mode == "full" else (0, 0)

    def with_own_arrays(self, empty: Allocations) -> Allocations:
        return Allocations(
            *empty.coded, empty.beams, np.empty((len(empty.power), self.layout.n_irs))
        )

    def set_receivers(self, entries: Floats, due: Slots, out: Allocations) -> Floats:
        out.split[:] = (entries[:, 0] + 1.0) / 2 if entries.size else best_splits(due, out.power)
        return slots_at(due, out.split).gains

    def entries_for(self, t: int, rows: slice, terms: Floats, allocations: Allocations) -> Floats:
        return np.asarray(2.0 * allocations.split[:, None] - 1.0)

    def info(self, step: Step) -> dict[str, Any]:
        return {"split": step.allocations.split}

    def draw_panel(
        self, axes: Any, row: int, problem: AnyProblem, played: Allocation | None
    ) -> None:
        receivers = np.arange(self.layout.n_irs)
        axes.bar(receivers, 1.0, color="0.9")
        if played is not None:
            axes.bar(receivers, played.split, color=[ir_colour(k) for k in receivers.tolist()])
        axes.locator_params("x", nbins=5, integer=True, min_n_ticks=1)
        axes.set(xlabel="Receiver", ylabel="Split: the fraction that is harvested", ylim=(0, 1))
