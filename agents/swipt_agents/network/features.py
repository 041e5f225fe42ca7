"""What the shared-weight policy reads from an observation, on each task."""

from typing import NamedTuple

import torch
from torch import Tensor

from swipt_agents.network.formulas import Slots, best_rates, read_slots, squash, unsquash
from swipt_gym.envs.observation import Layout
from swipt_gym.tasks import TASKS

# By task: how many notes there are on each ER, and on each subcarrier.
N_NOTES = {"base": (0, 0), "battery": (7, 0), "delayed": (2, 2)}


class Situation(NamedTuple):
    known: Slots  # what decoding and repair go by
    expected: Slots  # the best guess at the slot that is scored
    er_notes: Tensor | None = None  # (B, K2, ·)
    subcarrier_notes: Tensor | None = None  # (B, N, ·)
    capacity: Tensor | None = None  # (B, 1)
    slots_left: Tensor | None = None  # (B, 1), this one included


def layout_of(observations: Tensor, n_irs: int, n_ers: int, task: str) -> Layout:
    """The number of subcarriers follows from the width."""
    bare = Layout(n_irs, n_ers, 0)
    n_gains = observations.shape[1] - bare.size - TASKS[task].count_extras(bare)
    return Layout(n_irs, n_ers, n_gains // (n_irs + n_ers))


def with_battery(slots: Slots, levels: Tensor, capacity: Tensor, slots_left: Tensor) -> Situation:
    slots = slots._replace(level=levels)
    later = (slots_left - 1).clamp_min(0.0)
    notes = (
        levels.log1p(),
        torch.exp(-levels),
        torch.exp(levels - capacity),
        torch.tanh((later - levels) / 2),  # negative once the battery outlasts the episode
        capacity.log1p().clamp_max(4.0) / 2,
        torch.exp(-later),
        torch.exp(-later / 8),
    )
    stacked = torch.stack(torch.broadcast_tensors(*notes), dim=2)
    return Situation(slots, slots, stacked, None, capacity, slots_left)


def _with_mean_gains(observations: Tensor, layout: Layout, memory: float) -> Situation:
    n_gains = (layout.n_irs + layout.n_ers) * layout.n_subcarriers
    stale = unsquash(observations[:, :n_gains])
    means = unsquash(observations[:, layout.size :]).repeat_interleave(layout.n_subcarriers, dim=1)
    known = read_slots(observations, layout)
    expected, typical = (
        read_slots(torch.cat([squash(gains), observations[:, n_gains:]], dim=1), layout)
        for gains in (torch.lerp(means, stale, memory), means)
    )
    # Today's gains scatter in proportion to the mean gains, which the expected ones do not tell.
    of_mean = (typical.coverage + 1e-3) / (expected.coverage + 1e-3)
    er_notes = torch.stack([of_mean.log(), torch.full_like(of_mean, memory)], dim=2)
    power = known.cap.clamp_max(8 / layout.n_subcarriers).expand(-1, layout.n_subcarriers)
    rates = torch.stack([best_rates(slots, power) for slots in (known, typical)], dim=2)
    weight = known.weights.amax(dim=1)[:, None, None].clamp_min(1e-20)
    return Situation(known, expected, er_notes, (rates / weight).log1p())


def read_situation(observations: Tensor, layout: Layout, task: str, memory: float) -> Situation:
    """`memory` is the weight of a stale gain in the expected one."""
    if task == "delayed":
        return _with_mean_gains(observations, layout, memory)
    slots = read_slots(observations, layout)
    if task == "battery":
        return with_battery(
            slots, *observations[:, layout.size :].expm1().split([layout.n_ers, 1, 1], 1)
        )
    return Situation(slots, slots)
