"""The env's reward as a differentiable function of the action."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.features import read_situation
from swipt_agents.network.formulas import Slots
from swipt_agents.sb3.vec_env import options_of
from swipt_gym.envs.observation import Layout
from swipt_gym.envs.repair import FLOOR, repair_batch
from swipt_gym.support import checks

DIFFERENTIABLE_MODES = ("full", "power")


def _kernel_repair(slots: Slots, x: Tensor) -> Tensor:
    """The env's own repair, on the scaled slot: unit budget, demands and efficiency."""
    gains = slots.harvest.detach().cpu().double().numpy()
    batch, n_ers, _ = gains.shape
    terms = np.ones((batch, 3 + 3 * n_ers))
    terms[:, 2] = slots.cap[:, 0].detach().cpu().numpy()
    terms[:, 3 : 3 + n_ers] = (slots.has_demand * (1 - slots.level).relu()).detach().cpu().numpy()
    power = np.array(x.detach().cpu().numpy(), dtype=np.float64, order="C")
    power /= np.maximum(power.sum(axis=1, keepdims=True), 1.0)
    repair_batch(np.ascontiguousarray(gains), terms, power)
    return torch.from_numpy(power).to(x)


def repaired(slots: Slots, x: Tensor) -> Tensor:
    """Repair, with the gradient that the implicit function theorem gives.

    Below the peak, repaired = x·exp(−μ), and the prices in μ move so that the binding rows C
    stay met. So d repaired = (D − D·Cᵀ(C·D·Cᵀ)⁻¹·C·D)·d ln x, with D = diag(repaired), plus
    D·Cᵀ(C·D·Cᵀ)⁻¹ times any change in what the rows ask for.
    """
    result = _kernel_repair(slots, x)
    if not x.requires_grad:
        return result
    limits = torch.nn.functional.pad(1 - slots.level, (1, 0), value=1.0)[..., None]
    with torch.no_grad():
        moved = (result - x).abs().amax(dim=1, keepdim=True) > 1e-6 * x.amax(dim=1, keepdim=True)
        rows = torch.cat([torch.ones_like(x)[:, None], slots.harvest], dim=1)
        binding = ((rows @ result[..., None]) - limits).abs() < 1e-5
        rows = (rows * binding).double()
        free = (result * (result < slots.cap * (1 - 1e-6))).double()[..., None]
        ridge = 1e-7 * torch.eye(rows.shape[1], dtype=rows.dtype, device=rows.device)
        inverse = torch.linalg.inv(rows @ (free * rows.mT) + ridge)
    floor = FLOOR * slots.cap.clamp_max(1 / x.shape[1])
    log_x = torch.maximum(x, floor).log().double()[..., None]
    change = log_x - log_x.detach()  # zero, with the gradient of ln x
    excess = rows @ (free * change) - (limits - limits.detach()) * binding
    change = free * (change - rows.mT @ (inverse @ excess))
    return torch.where(moved, result + change[..., 0].to(x.dtype), x)


def _chosen_rates(slots: Slots, x: Tensor, actions: Tensor) -> Tensor:
    """`full` mode. The choice of IR is a step function, so the bids get no gradient."""
    rows = actions.clamp(-1.0, 1.0).reshape(len(actions), -1, x.shape[1])
    highest, winner = rows[:, 2:].max(dim=1, keepdim=True)
    rates = formulas.weighted_rates(slots, x, (rows[:, 1:2] + 1) / 2)
    return (rates.gather(1, winner) * (highest > -1))[:, 0]


def _stale_rates(known: Slots, scored: Slots, x: Tensor) -> Tensor:
    """`power` mode, where the IR and α are the best for other channels than the scored ones."""
    an_share = formulas.best_an_share(known, x)
    hoped, winner = formulas.weighted_rates(known, x, an_share).max(dim=1, keepdim=True)
    return (formulas.weighted_rates(scored, x, an_share).gather(1, winner) * (hoped > 0))[:, 0]


def play(
    known: Slots, actions: Tensor, action_mode: str, repair: bool, scored: Slots | None = None
) -> tuple[Tensor, Tensor]:
    """The rewards, and the powers that earn them. `scored` is `known` unless given."""
    x = formulas.powers_from_amplitudes(known, actions)
    if repair:
        x = repaired(known, x)
    if action_mode == "full":
        rates = _chosen_rates(scored or known, x, actions)
    else:
        rates = _stale_rates(known, scored, x) if scored else formulas.best_rates(known, x)
    return rates.sum(dim=1) - formulas.penalties(scored or known, x), x


class DifferentiableReward:
    """The reward that an env pays, as a torch function of observations and actions.

    It follows the env's sizes, its `action_mode` (`"power"` or `"full"`) and its `repair`, and any
    batteries. An observation of the delayed task does not tell the reward, so that is refused.

        reward = DifferentiableReward(env)
        reward(observations, actions).mean().backward()     # (B, ·) and (B, ·) give (B,)
    """

    def __init__(self, env: Any) -> None:
        options = options_of(env)
        self._layout: Layout = options.layout
        self._repair = options.repair
        self._task = checks.one_of(
            "task for a differentiable reward", options.task, ("base", "battery")
        )
        self._width = self._layout.size + options.make_task().extra_size
        self._mode = checks.one_of(
            "action_mode for a differentiable reward", options.action_mode, DIFFERENTIABLE_MODES
        )

    def __call__(self, observations: Any, actions: Any) -> Tensor:
        actions = torch.as_tensor(actions)
        observations = torch.as_tensor(observations).to(actions)
        n_irs, _, size = self._layout
        width = size * (2 + n_irs if self._mode == "full" else 1)
        expected = (*actions.shape[:-1], self._width), (*actions.shape[:-1], width)
        if (observations.shape, actions.shape) != expected:
            raise ValueError(
                "observations and actions must have shapes {} and {}, got {} and {}.".format(
                    *expected, tuple(observations.shape), tuple(actions.shape)
                )
            )
        seen = read_situation(observations.reshape(-1, self._width), self._layout, self._task, 1.0)
        rewards, _ = play(seen.known, actions.reshape(-1, width), self._mode, self._repair)
        return rewards.reshape(actions.shape[:-1])
