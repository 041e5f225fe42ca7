"""`DifferentiableReward`."""

from typing import Any

import torch
from torch import Tensor

from swipt_agents.network.decoding import DIFFERENTIABLE_MODES
from swipt_agents.sb3.adapter import adapter_of
from swipt_agents.sb3.blueprint import Blueprint
from swipt_gym import InputError
from swipt_gym.internal import checks, core_under


class DifferentiableReward:
    """The reward that an env pays, as a torch function of observations and actions.

    It follows the env's sizes, its `action_mode` (`"power"` or `"full"`) and its `repair`, and any
    batteries. An observation of the delayed task does not tell the reward, so that is refused.

    Examples:
        >>> import torch
        >>> env = gym.make("SecureSwipt-v0", scenario="small", action_mode="power")
        >>> observations = torch.tensor(env.reset(seed=0)[0])[None]
        >>> actions = torch.zeros(1, 8, requires_grad=True)
        >>> reward = DifferentiableReward(env)(observations, actions)  # one for each row
        >>> reward.sum().backward()
        >>> np.allclose(reward.item(), env.step(np.zeros(8))[1], rtol=1e-4), actions.grad.shape
        (True, torch.Size([1, 8]))
    """

    def __init__(self, env: Any) -> None:
        core = core_under(env)
        if reason := adapter_of(core.options.task).why_reward_is_hidden:
            raise InputError(
                f"DifferentiableReward is the reward that an observation implies, and {reason}."
            )
        hidden = {"harvester", "scenario"} | (
            set() if core.options.observe_context else {"eavesdroppers"}
        )
        if varied := sorted(hidden & core.options.vary.keys()):
            raise InputError(
                f"The env varies its {varied[0]}, so an observation does not imply the reward. "
                "ascend_reward can train on it."
            )
        mode = core.options.action_mode
        checks.one_of("action_mode for a differentiable reward", mode, DIFFERENTIABLE_MODES)
        self._blueprint = Blueprint.of(core.options)
        self._widths = core.observation_space().shape[0], core.mode.size

    def __call__(self, observations: Any, actions: Any) -> Tensor:
        actions = torch.as_tensor(actions)
        observations = torch.as_tensor(observations).to(actions)
        expected = tuple((*actions.shape[:-1], width) for width in self._widths)
        if (observations.shape, actions.shape) != expected:
            raise InputError(
                "observations and actions must have shapes {} and {}, got {} and {}.".format(
                    *expected, tuple(observations.shape), tuple(actions.shape)
                )
            )
        features = self._blueprint.read(observations.reshape(-1, self._widths[0]))
        rewards, _ = self._blueprint.play(features, actions.reshape(-1, self._widths[1]))
        return rewards.reshape(actions.shape[:-1])
