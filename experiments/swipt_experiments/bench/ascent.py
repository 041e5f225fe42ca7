"""A peer for several antennas: a local search, by Adam on the beams of all slots at once."""

import numpy as np
import torch

from swipt_gym import Allocation, BeamProblem
from swipt_gym.internal import Floats

_STEPS, _FIRST_STEP = 1500, 0.05  # the second in units of equal power's amplitude


def best_rewards(problems: list[BeamProblem], starts: list[Allocation], seed: int) -> Floats:
    """The most that each slot earns on the way, from its start or from random beams.

    The slots must differ only in their channels, and have linear harvesters.
    """
    first = problems[0]
    unit = (first.total_power_w / first.n_subcarriers) ** 0.5
    irs, ers = (
        torch.tensor(np.array([getattr(problem, name) for problem in problems]))
        for name in ("ir_channels", "er_channels")
    )
    weights, penalty = torch.tensor(first.weights), torch.tensor(first.penalty)
    per_watt = torch.tensor(first.efficiency / first.demand_w)

    def rewards_of(x: torch.Tensor) -> torch.Tensor:
        power = x.abs().square().sum((-2, -1), keepdim=True)
        x = x / (power / first.peak_power_w).clamp_min(1).sqrt()
        spent = x.abs().square().sum((-3, -2, -1), keepdim=True)
        x = x / (spent / first.total_power_w).clamp_min(1).sqrt()
        heard = torch.einsum("pkmn,spnm->spnk", irs, x[..., 0, :]).abs().square()
        snr = (heard / first.noise_power_w).clamp_min(1)
        rate = (weights * torch.log2((1 + snr) ** 2 / (4 * snr))).amax(-1).sum(-1)
        arriving = torch.einsum("pjmn,spnbm->spjnb", ers, x).abs().square().sum((-2, -1))
        return rate - (1 - per_watt * arriving).relu() @ penalty

    own = np.array([one.beams * np.sqrt(one.power_w)[:, None, None] for one in starts]) / unit
    noise = np.random.default_rng(seed).normal(size=(*own.shape, 2)) @ [1, 1j]
    x = torch.tensor(np.array([own + 1e-3 * noise, noise]), requires_grad=True)
    adam = torch.optim.Adam([x], _FIRST_STEP, maximize=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, _STEPS)
    best = np.full(len(problems), -np.inf)
    for _ in range(_STEPS):
        adam.zero_grad()
        rewards = rewards_of(unit * x)
        best = np.maximum(best, rewards.detach().amax(0).numpy())
        rewards.sum().backward()
        adam.step()
        schedule.step()
    return best
