"""The beams task's adapter. An action's last entries are raw beams, which set the gains."""

from collections.abc import Sequence
from typing import ClassVar

import torch
from torch import Tensor

from swipt_agents.network.decoding.choices import Choices, best_choices
from swipt_agents.network.features import Features
from swipt_agents.network.slots import TINY, TINY_GAIN, Context, read_slots
from swipt_agents.network.subcarriers import SubcarrierNetwork
from swipt_agents.tasks.base.adapter import BaseAdapter
from swipt_agents.tasks.beams.channels import BeamFeatures, along, beams_of, entries_of, rows_of
from swipt_agents.tasks.beams.network import BeamNetwork
from swipt_gym.internal import Layout, Options


def _entries_in(actions: Tensor, n_antennas: int, size: int) -> Tensor:
    return actions[:, -4 * n_antennas * size :].clamp(-1.0, 1.0).unflatten(1, (-1, size))


class BeamsAdapter(BaseAdapter):
    task = "beams"
    network: ClassVar[type[SubcarrierNetwork]] = BeamNetwork
    can_start_from = ("base",)

    def read(self, observations: Tensor, layout: Layout, context: Context) -> Features:
        slots = read_slots(observations, layout, context)
        shape = 2, layout.n_irs + layout.n_ers, layout.n_antennas, layout.n_subcarriers
        directions = self.task_blocks(observations, layout)["directions"].unflatten(1, shape)
        return BeamFeatures(slots, slots, matched=slots, rows=rows_of(directions))

    def choose(self, features: Features, x: Tensor, heads: Tensor | None) -> Choices:
        assert isinstance(features, BeamFeatures)
        assert heads is not None

        def choose() -> tuple[Tensor, Tensor]:
            return best_choices(along(features, beams_of(heads)).known, x, None).irs_and_shares()

        return Choices(choose, heads)

    def as_played(self, features: Features, actions: Tensor) -> Features:
        assert isinstance(features, BeamFeatures)
        _, size, *_, width = features.rows.shape
        return along(features, beams_of(_entries_in(actions, width // 2, size)))

    def nearest_equivalent(
        self, expert: Tensor, actions: Tensor, layout: Layout, action_mode: str
    ) -> Tensor:
        """A beam's phase is free, so each of the expert's is turned to the policy's."""
        wanted, own = (
            _entries_in(one, layout.n_antennas, layout.n_subcarriers).mT.unflatten(2, (2, 2, -1))
            for one in (expert, actions)
        )
        wanted, own = (torch.complex(*one.unbind(3)) for one in (wanted, own))
        overlap = (wanted.conj() * own).sum(dim=3, keepdim=True) + TINY
        turned = wanted * overlap.sgn()
        entries = entries_of(torch.stack([turned.real, turned.imag], dim=3)).flatten(1)
        return torch.cat([expert[:, : -entries.shape[1]], entries], dim=1)

    def gain_inputs(self, layout: Layout) -> dict[str, tuple[int, ...]]:
        """The last axis has the real and the imaginary part."""
        each = layout.n_antennas, layout.n_subcarriers, 2
        return {"ir_channels": (layout.n_irs, *each), "er_channels": (layout.n_ers, *each)}

    def read_gains(self, channels: Tensor) -> tuple[Tensor, list[Tensor]]:
        gains = channels.square().sum(dim=(2, 4))
        scales = (channels.shape[2] / gains.clamp_min(TINY_GAIN)).sqrt()[:, :, None, :, None]
        return gains, [(channels * scales).permute(0, 4, 1, 2, 3).flatten(1)]

    def observe_extra(
        self, inputs: Sequence[Tensor], units: Tensor, options: Options
    ) -> list[Tensor]:
        return list(inputs)

    def extra_outputs(self, actions: Tensor, layout: Layout) -> dict[str, Tensor]:
        """(B, N, 2, M, 2), with the real and the imaginary part last."""
        beams = beams_of(_entries_in(actions, layout.n_antennas, layout.n_subcarriers))
        return {"beams": beams.unflatten(3, (2, -1)).transpose(3, 4)}
