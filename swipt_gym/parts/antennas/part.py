"""The beams in the action, and the channels' directions in the observation."""

import math
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import numpy as np

from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.envs.mixing.part import Part, Step, SuiteSettings
from swipt_gym.envs.observation import Layout
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.beams import BeamProblem, beam_problems_of, normalise
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.parts.antennas import scenarios
from swipt_gym.parts.antennas.picture import draw_patterns
from swipt_gym.parts.antennas.prices import BeamPricesMode, respond_to_prices
from swipt_gym.support import checks
from swipt_gym.support.arrays import Complexes, Float32s, Floats
from swipt_gym.support.compiled import kernel

_ROWS_PER_ANTENNA = 4  # two beams, each with a real and an imaginary part


@kernel
def _observe_directions(channels: Complexes, gains: Floats, out: Float32s) -> None:
    """The real parts and then the imaginary ones, with a mean square of 1 over the antennas."""
    batch, n_receivers, n_antennas, size = channels.shape
    half, scales = n_receivers * n_antennas * size, np.empty(size)
    for row in range(batch):
        for k in range(n_receivers):
            for n in range(size):
                scales[n] = math.sqrt(n_antennas) / math.sqrt(max(gains[row, k, n], 1e-300))
            for m in range(n_antennas):
                start = (k * n_antennas + m) * size
                real, imag = out[row, start:], out[row, half + start :]
                for n in range(size):
                    channel = channels[row, k, m, n]
                    real[n], imag[n] = scales[n] * channel.real, scales[n] * channel.imag


@kernel
def _read_beams(entries: Floats, beams: Complexes) -> None:
    """For each beam in turn, a row for each antenna's real part, and then for its imaginary one."""
    batch, size, _, n_antennas = beams.shape
    for row in range(batch):
        for beam in range(2):
            for m in range(n_antennas):
                real = entries[row, 2 * beam * n_antennas + m]
                imag = entries[row, (2 * beam + 1) * n_antennas + m]
                for n in range(size):
                    beams[row, n, beam, m] = complex(real[n], imag[n])
        normalise(beams[row])


class Antennas(Part):
    """Its gains are those of beams matched to each receiver, until an action forms real ones."""

    name = "beams"
    env_id = "SecureSwiptBeams-v0"
    kind = "antennas"
    problem_type = BeamProblem
    simple_rules = ("mrt-and-energy",)
    suite = SuiteSettings(
        dict.fromkeys(scenarios.SUITE, 0.0),
        episodes=500,
        episode_length=2,
        scenarios=scenarios.SUITE,
    )
    forms_beams, resists_any_eavesdropper, panel_width = True, True, 1.0
    action_modes: ClassVar[dict[str, type[ActionMode]]] = {"prices": BeamPricesMode}

    @classmethod
    def is_on(cls, arguments: Mapping[str, Any], named: Collection[type[Part]]) -> bool:
        count = checks.integer("n_antennas", arguments.get("n_antennas", 1), 1, checks.MAX_ANTENNAS)
        return cls in named or count > 1

    @staticmethod
    def add_defaults(preset: str, fields: dict[str, Any]) -> None:
        fields |= scenarios.fields_for(preset)

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        return {"directions": 2 * layout.n_gains * layout.n_antennas}

    @staticmethod
    def entries_shape(layout: Layout, action_mode: str) -> tuple[int, int]:
        if action_mode == "prices":
            return 0, 0
        return _ROWS_PER_ANTENNA * layout.n_antennas, layout.n_subcarriers

    def with_own_arrays(self, empty: Allocations) -> Allocations:
        beams = np.empty((*empty.power.shape, 2, self.layout.n_antennas), complex)
        return Allocations(*empty.coded, beams, empty.split)

    def observe(self, t: int, rows: slice, known: Slots, blocks: dict[str, Float32s]) -> None:
        channels = self.batch.episodes.estimated_coefficients[t, rows]
        _observe_directions(channels, known.gains, blocks["directions"])

    def form_beams(
        self, t: int, rows: slice, entries: Floats, aimed: Slots, out: Allocations
    ) -> None:
        """The entries are raw beams; or in `prices` mode, where they have one row, the prices."""
        if entries.shape[1] == 1:
            channels = self.batch.episodes.estimated_coefficients[t, rows]
            respond_to_prices(beam_problems_of(aimed, channels), entries[:, 0], out)
        else:
            _read_beams(np.ascontiguousarray(entries), out.beams)

    def entries_for(self, t: int, rows: slice, terms: Floats, allocations: Allocations) -> Floats:
        beams = allocations.beams.transpose(0, 2, 3, 1)
        return np.stack([beams.real, beams.imag], axis=2).reshape(len(beams), -1, beams.shape[3])

    def info(self, step: Step) -> dict[str, Any]:
        return {"beams": step.allocations.beams}

    def draw_panel(self, axes: Any, row: int, problem: Any, played: Allocation | None) -> None:
        draw_patterns(axes, problem, played)
