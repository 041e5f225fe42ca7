"""The loss by which an actor imitates an expert.

It is a distance per slot, and not its square. The oracle jumps between near-equal optima. A squared
error would aim at their mean, which spreads the power too thin to be of use. A distance aims at
their median, which is one of them.
"""

from typing import Any

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.sb3.adapter import stock_adapter_of
from swipt_agents.sb3.blueprint import Blueprint
from swipt_agents.sb3.shared_weights import mean_actions, shared_actor
from swipt_agents.training.actions import regularised_actions
from swipt_gym.internal import mix_named

_REGULARISER_WEIGHT = 0.2  # tuned; more would aim at the mean of the optima
# The weight of the amplitudes' overall size. It is small, as the env scales them to the budget.
_SIZE_WEIGHT = 0.05
_SMOOTHING = 1e-4  # gives a distance of 0 a gradient
_LEAST_NORM = 1e-6  # avoids dividing by 0


def _distance(a: Tensor, b: Tensor) -> Tensor:
    return ((a - b).square().sum(dim=1) + _SMOOTHING).sqrt()


def _norm(amplitudes: Tensor) -> Tensor:
    return amplitudes.norm(dim=1, keepdim=True) + _LEAST_NORM


def _rows_loss(own: Tensor, wanted: Tensor, n_mode_rows: int, is_shared: bool) -> Tensor:
    """Each slot's loss on rows of N entries from 0 to 1, (B, rows, N).

    The amplitudes come first, then the action mode's other rows, and then any of the task's.
    """
    amplitudes, wanted_norm = own[:, 0], _norm(wanted[:, 0])
    direction = wanted[:, 0] / wanted_norm
    loss = _distance(amplitudes / _norm(amplitudes), direction)
    loss = loss + _SIZE_WEIGHT * _distance(amplitudes / wanted_norm, direction)
    if not is_shared:
        # A stock network that is unsure where the power should go must spend it all the same.
        loss = loss + (1 - amplitudes.relu().norm(dim=1) / wanted_norm[:, 0]).relu()
    # The shared-weight policy computes its IRs and AN fractions, so it need not learn those rows.
    learnt = slice(n_mode_rows if is_shared else 1, None)
    errors = (own[:, learnt] - wanted[:, learnt]).square().sum(dim=1)
    # A subcarrier's other entries matter in proportion to the power that the expert gives it.
    return loss + (direction.square() * errors).sum(dim=1)


def imitation_loss(
    model: Any, observations: Tensor, expert: Tensor, blueprint: Blueprint
) -> Tensor:
    """The mean loss of the model's actions against the `expert`'s."""
    action_mode, is_shared = blueprint.action_mode, shared_actor(model.policy) is not None
    if action_mode == "levels":  # the actions are discrete, so this is the cross-entropy per entry
        loss: Tensor = -model.policy.get_distribution(observations).log_prob(expert).mean()
        return loss / expert.shape[1]
    if is_shared:
        features = blueprint.read(observations)
        guide = formulas.powers_from_amplitudes(features.known, expert)
        actions, regulariser = regularised_actions(model, observations, features, guide)
    else:
        actions, regulariser = mean_actions(model, observations, None), 0.0
    layout = blueprint.layout_of(observations)
    if action_mode != "prices":
        adapter = stock_adapter_of(blueprint.task)
        expert = adapter.nearest_equivalent(expert, actions.detach(), layout, action_mode)
    # Overshooting an edge that the expert sits on is no error, as the env clips it.
    actions = torch.where(actions * expert.trunc() > 1, expert, actions)
    if action_mode == "prices":
        return _distance(actions, expert).mean()

    size, n_mode_rows = layout.n_subcarriers, 2 + layout.n_irs if action_mode == "full" else 1
    shapes = mix_named(blueprint.task).entries_shapes(layout, action_mode)
    end_of_rows = (n_mode_rows + sum(rows for rows, length in shapes if length == size)) * size
    own, wanted = ((values + 1) / 2 for values in (actions, expert))
    as_rows = [values[:, :end_of_rows].unflatten(1, (-1, size)) for values in (own, wanted)]
    loss = _rows_loss(as_rows[0], as_rows[1], n_mode_rows, is_shared)
    if end_of_rows < expert.shape[1]:  # the task has entries that belong to no subcarrier
        loss = loss + _distance(own[:, end_of_rows:], wanted[:, end_of_rows:])
    return loss.mean() + _REGULARISER_WEIGHT * regulariser
