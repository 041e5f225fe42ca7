"""The loss by which an actor imitates an expert."""

from typing import Any

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.sb3.adapter import adapter_of
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.sb3.shared_weights import mean_actions, shared_actor
from swipt_agents.training.actions import regularised_actions

_REGULARISER_WEIGHT = 0.2  # more would aim at the mean of the optima


def _distance(a: Tensor, b: Tensor) -> Tensor:
    return ((a - b).square().sum(dim=1) + 1e-4).sqrt()


def imitation_loss(
    model: Any, observations: Tensor, expert: Tensor, blueprint: Blueprint
) -> Tensor:
    """A distance per slot, and not its square.

    The oracle jumps between near-equal optima. A squared error would aim at their mean, which
    spreads power too thin to be of use; this aims at their median, which is one of them.
    """
    action_mode, task_rows = blueprint.action_mode, adapter_of(blueprint.task).n_heads
    if action_mode == "levels":
        loss: Tensor = -model.policy.get_distribution(observations).log_prob(expert).mean()
        return loss / expert.shape[1]
    is_shared = shared_actor(model.policy) is not None
    if is_shared:
        features = blueprint.read(observations)
        guide = formulas.powers_from_amplitudes(features.known, expert)
        actions, regulariser = regularised_actions(model, observations, features, guide)
    else:
        actions, regulariser = mean_actions(model, observations, None), 0.0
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
    if not is_shared:
        # A network that is unsure where power goes must spend it all the same.
        loss = loss + (1 - own[:, 0].relu().norm(dim=1) / size[:, 0]).relu()
    # The shared-weight policy does not learn its IRs and AN fractions.
    learnt = slice(own_rows if is_shared else 1, None)
    if own[:, learnt].numel():
        misses = (own[:, learnt] - wanted[:, learnt]).square().sum(dim=1)
        loss = loss + (direction.square() * misses).sum(dim=1)  # where power goes, choices matter
    return loss.mean() + _REGULARISER_WEIGHT * regulariser
