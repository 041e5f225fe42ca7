"""The beams task's step."""

import math
from typing import Any, ClassVar

import numpy as np

from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.envs.observation import Layout
from swipt_gym.envs.task import Bound, Episode, SlotViews, Start, Step, SuiteSettings
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.beams import (
    beam_problems_of,
    gains_along,
    normalised,
    with_unknown_eavesdroppers,
)
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.model.problem import Problem
from swipt_gym.oracle.batch import solve_many
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.tasks.base.task import BaseTask
from swipt_gym.tasks.beams import scenarios
from swipt_gym.tasks.beams.picture import draw_patterns
from swipt_gym.tasks.beams.prices import BeamPricesMode, respond_to_prices

# A slot whose subcarriers are all alike could take minutes. Its bound is true at any limit.
_MOST_NODES = 400
_ROWS_PER_ANTENNA = 4  # two beams, each with a real and an imaginary part


class BeamsTask(BaseTask):
    """Its gains are those of beams matched to each receiver, until an action forms real ones."""

    name = "beams"
    env_id = "SecureSwiptBeams-v0"
    simple_rules = ("mrt-and-energy",)
    suite = SuiteSettings(
        dict.fromkeys(scenarios.SUITE, 0.0),
        episodes=500,
        episode_length=2,
        scenarios=scenarios.SUITE,
    )
    forms_beams, resists_any_eavesdropper, panel_width = True, True, 1.0
    action_modes: ClassVar[dict[str, type[ActionMode]]] = {"prices": BeamPricesMode}

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        return scenarios.fields_for(preset)

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        return {"directions": 2 * layout.n_gains * layout.n_antennas}

    @staticmethod
    def entries_shape(layout: Layout, action_mode: str) -> tuple[int, int]:
        if action_mode == "prices":
            return 0, 0
        return _ROWS_PER_ANTENNA * layout.n_antennas, layout.n_subcarriers

    def begin(self, start: Start) -> None:
        super().begin(start._replace(terms=with_unknown_eavesdroppers(start.terms)))

    def observe(self, t: int, rows: slice, blocks: dict[str, Float32s]) -> None:
        channels, gains = self.episodes.coefficients[t, rows], self.episodes.gains[t, rows]
        scales = math.sqrt(self.layout.n_antennas) / np.sqrt(np.maximum(gains, 1e-300))
        directions = (channels * scales[:, :, None]).reshape(len(gains), -1)
        real, imaginary = np.split(blocks["directions"], 2, axis=1)
        real[:], imaginary[:] = directions.real, directions.imag

    def slots_for(self, t: int, rows: slice, entries: Floats, out: Allocations) -> SlotViews:
        """The entries are raw beams; or in `prices` mode, where they have one row, the prices."""
        channels, matched = self.episodes.coefficients[t, rows], self.known_slots(t, rows)
        if entries.shape[1] == 1:
            respond_to_prices(beam_problems_of(matched, channels), entries[:, 0], out)
        else:
            parts = entries.reshape(len(entries), 2, 2, self.layout.n_antennas, -1)
            out.beams[:] = normalised((parts[:, :, 0] + 1j * parts[:, :, 1]).transpose(0, 3, 1, 2))
        along = Slots(gains_along(channels, out.beams, self.layout.n_irs), matched.terms)
        return SlotViews(along, along, along)

    def entries_for(self, problem: Problem, allocation: Allocation, t: int, row: int) -> Floats:
        beams = np.asarray(allocation.beams).transpose(1, 2, 0)
        return np.stack([beams.real, beams.imag], axis=1).reshape(-1, problem.n_subcarriers)

    def info(self, step: Step) -> dict[str, Any]:
        return {"beams": step.allocations.beams}

    def draw_panel(self, axes: Any, row: int, problem: Any, played: Allocation | None) -> None:
        draw_patterns(axes, problem, played)

    def bound(self, episode: Episode) -> Bound:
        problems = episode.problems()
        distinct = list(dict.fromkeys(problems))  # a file with no time axis repeats its slot
        found = solve_many(distinct, objective="reward", max_nodes=_MOST_NODES)
        best = [found[distinct.index(problem)] for problem in problems]
        feasible = np.array([one.infeasibility is None for one in best])
        is_loose = np.array([one.stop_reason != "tolerance" for one in best])
        return Bound(np.array([one.upper_bound for one in best]), feasible, feasible, is_loose)
