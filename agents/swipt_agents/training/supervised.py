"""Trains a model's actor outside SB3: by imitation, or by the gradient of the reward."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from stable_baselines3 import SAC, TD3
from torch import Tensor, nn

from swipt_agents.network import formulas
from swipt_agents.network.features import Features
from swipt_agents.network.formulas import ScaledSlots
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.sb3.shared_weights import shared_actor
from swipt_agents.sb3.twin import LossAt
from swipt_gym.internal import TASKS

_WARM_UP_STEPS = 50
_RAW_WEIGHT = 0.05  # of the reward before repair, so that the same weights also do well without it


def mean_actions(model: Any, observations: Tensor) -> Tensor:
    """The deterministic actions, with gradients and before any clipping."""
    result: Tensor
    if (actor := shared_actor(model.policy)) is not None:
        result = actor(observations)  # which takes any number of subcarriers
    elif isinstance(model, SAC):
        result = model.actor(observations, deterministic=True)
    elif isinstance(model, TD3):
        result = model.actor(observations)
    else:
        result = model.policy.get_distribution(observations).mode()
    return result


def _distance(a: Tensor, b: Tensor) -> Tensor:
    return ((a - b).square().sum(dim=1) + 1e-4).sqrt()


def imitation_loss(
    model: Any, observations: Tensor, expert: Tensor, blueprint: Blueprint
) -> Tensor:
    """A distance per slot, and not its square.

    The oracle jumps between near-equal optima. A squared error would aim at their mean, which
    spreads power too thin to be of use; this aims at their median, which is one of them.
    """
    action_mode, task_rows = blueprint.action_mode, TASKS[blueprint.task].action_rows
    if action_mode == "levels":
        loss: Tensor = -model.policy.get_distribution(observations).log_prob(expert).mean()
        return loss / expert.shape[1]
    actions = mean_actions(model, observations)
    # Overshooting an edge that the expert sits on is no error: the env clips it.
    actions = torch.where(actions * expert.trunc() > 1, expert, actions)
    if action_mode == "prices":
        return _distance(actions, expert).mean()
    own_rows = 2 + blueprint.n_irs if action_mode == "full" else 1
    shape = len(expert), own_rows + task_rows, -1
    own, wanted = ((values.reshape(shape) + 1) / 2 for values in (actions, expert))
    own_size, size = (rows[:, 0].norm(dim=1, keepdim=True) + 1e-6 for rows in (own, wanted))
    direction = wanted[:, 0] / size
    loss = _distance(own[:, 0] / own_size, direction) + 0.05 * _distance(
        own[:, 0] / size, direction
    )
    if shared_actor(model.policy) is None:
        # A network that is unsure where power goes must spend it all the same.
        loss = loss + (1 - own[:, 0].relu().norm(dim=1) / size[:, 0]).relu()
    # The shared-weight policy does not learn its IRs and AN shares.
    learnt = slice(1 if shared_actor(model.policy) is None else own_rows, None)
    if own[:, learnt].numel():
        misses = (own[:, learnt] - wanted[:, learnt]).square().sum(dim=1)
        loss = loss + (direction.square() * misses).sum(dim=1)  # where power goes, choices matter
    return loss.mean()


def mixed_over_repair(
    features: Features,
    actions: Tensor,
    blueprint: Blueprint,
    scored: ScaledSlots | None = None,
    bonus: Callable[[Tensor], Tensor | float] = lambda _: 0.0,
) -> Tensor:
    """Each slot's reward plus the `bonus` for its powers; under repair, with a little without."""
    # A clipped entry keeps its gradient, or it could never come back.
    actions = actions + (actions.clamp(-1 + 1e-6, 1) - actions).detach()
    reward, x = blueprint._replace(repair=False).play(features, actions, scored)
    raw = reward + bonus(x)
    if not blueprint.repair:
        return raw
    reward, x = blueprint.play(features, actions, scored)
    return _RAW_WEIGHT * raw + (1 - _RAW_WEIGHT) * (reward + bonus(x))


@torch.no_grad()
def ascent_scale(slots: ScaledSlots, rewards: Tensor) -> Tensor:
    """What to divide a mean reward by, so that one learning rate suits every scenario."""
    equal = torch.full_like(slots.h[:, 0], 1 / slots.h.shape[2])
    return (rewards.abs().mean() + formulas.best_rates(slots, equal).sum(dim=1).mean() + 1e-6) / 10


@contextmanager
def _standardised_inputs(model: Any) -> Iterator[None]:
    """Let a stock MLP's first layer train on standardised inputs, and then fold that into it.

    Gains vary by a few hundredths in an observation, which an MLP is slow to pick up. The network
    computes the same function before, during and after.
    """
    policy = model.policy
    actor = policy.actor if hasattr(policy, "actor") else policy.mlp_extractor.policy_net
    first = next((m for m in actor.modules() if isinstance(m, nn.Linear)), None)
    if first is None or first.bias is None or shared_actor(policy) is not None:
        yield
        return
    statistics: list[Tensor] = []

    def standardise(_: nn.Module, inputs: tuple[Tensor]) -> Tensor:
        if not statistics:
            with torch.no_grad():
                statistics.extend([inputs[0].mean(0), inputs[0].std(0, correction=0) + 0.02])
                first.bias.add_(first.weight @ statistics[0])
                first.weight.mul_(statistics[1])
        return (inputs[0] - statistics[0]) / statistics[1]

    try:
        with first.register_forward_pre_hook(standardise):
            yield
    finally:
        if statistics:
            with torch.no_grad():
                first.weight.div_(statistics[1])
                first.bias.sub_(first.weight @ statistics[0])


class Descent:
    """Adam on a model's policy, warming up, holding, then falling to zero at `total_steps`."""

    def __init__(self, model: Any, learning_rate: float, total_steps: int) -> None:
        self._model, self._rate, self._total = model, learning_rate, total_steps
        self.optimizer = torch.optim.Adam(model.policy.parameters(), betas=(0.9, 0.99), fused=True)

    def run(self, steps: range, loss_at: LossAt, progress: Callable[[int], Any]) -> None:
        policy = self._model.policy
        with _standardised_inputs(self._model):
            for step in steps:
                ramp = min(1.0, (step + 1) / _WARM_UP_STEPS, 2 * (1 - step / self._total))
                self.optimizer.param_groups[0]["lr"] = self._rate * ramp
                loss_at(step).backward()
                norm = torch.nn.utils.clip_grad_norm_(policy.parameters(), 1.0, foreach=True)
                if norm.isfinite():
                    self.optimizer.step()
                self.optimizer.zero_grad()
                progress(1)
        if isinstance(self._model, TD3):
            policy.actor_target.load_state_dict(policy.actor.state_dict())
