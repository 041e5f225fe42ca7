"""`pretrain` and `ascend_reward`: train a model that the user built."""

import math
from collections.abc import Callable
from typing import Any

import torch
from stable_baselines3 import DQN
from torch import Tensor

from swipt_agents.network.decoding import DIFFERENTIABLE_MODES
from swipt_agents.sb3.adapter import LossAt, adapter_of
from swipt_agents.sb3.expert import Demonstrations
from swipt_agents.sb3.models import algorithm_of
from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.sb3.shared_weights import blueprint_for, shared_actor
from swipt_agents.sb3.threads import repeatable
from swipt_agents.sb3.vec_env import normalises_observations
from swipt_agents.training.descent import Descent
from swipt_agents.training.handover import NOISE, hand_over
from swipt_agents.training.randomisation import Randomisation
from swipt_agents.training.supervised import imitation_loss
from swipt_gym import InputError
from swipt_gym.internal import (
    Options,
    checks,
    looks_normalised,
    options_of,
    settings_of,
    wrappers_of,
)

# The learning rates of the shared-weight policy. A stock policy's are lower. All were tuned.
IMITATION_RATE, ASCENT_RATE = 3e-3, 5e-4
_STOCK_RATE_DIVISOR = 5
Progress = Callable[[int], Any]


def default_rate(model: Any, shared_rate: float) -> float:
    return (
        shared_rate if shared_actor(model.policy) is not None else shared_rate / _STOCK_RATE_DIVISOR
    )


def _check_model(model: Any) -> Options:
    algorithm_of(model)
    if isinstance(model, DQN):
        raise InputError("Only PPO, A2C, SAC, TD3 and DDPG models can be pretrained, not DQN.")
    if model.env is None:
        raise InputError("The model has no env. Give it one with model.set_env(env).")
    return options_of(model.env)


def _check_demonstrations(model: Any, options: Options, demos: Demonstrations) -> None:
    if not isinstance(demos, Demonstrations):
        raise InputError(f"demos must come from demonstrations(), got {checks.shown(demos)}.")
    theirs = demos._form
    ours = options.action_mode, model.observation_space.shape, model.action_space.shape
    if theirs != ours:
        raise InputError(
            "The demonstrations have action_mode {!r}, observations {} and actions {}, but the "
            "model has {!r}, {} and {}. Record them on the model's env.".format(*theirs, *ours)
        )
    n_gains = sum(options.layout[:2]) * options.layout.n_subcarriers
    if normalises_observations(model.env) and not looks_normalised(demos.observations, n_gains, {}):
        raise InputError(
            "The model's env has a VecNormalize, but the demonstrations hold raw observations. "
            "Record them on the model's env."
        )


def _settings_to_ascend_on(model: Any) -> list[Options]:
    """The gradient is taken on envs of its own, so it would leave out any wrapper."""
    wrappers = [name for names in wrappers_of(model.env) for name in names]
    if wrappers := wrappers + ["VecNormalize"] * normalises_observations(model.env):
        raise InputError(
            "ascend_reward follows the bare env's reward, and would leave out "
            f"{', '.join(wrappers)}. Give the model an env without that, or train by model.learn()."
        )
    settings = settings_of(model.env)
    if len({(options.task, options.action_mode) for options in settings}) > 1:
        raise InputError("The model's envs must share their task and their action_mode.")
    return settings


def imitation_losses(
    model: Any, settings: list[Options], batch_size: int, *demos: Demonstrations
) -> LossAt:
    """The loss at each step: on a random batch, from each of `demos` in turn."""
    blueprints = [blueprint_for(model, options) for options in settings]
    tensors = [
        [torch.as_tensor(array, device=model.device) for array in (part.observations, part.actions)]
        for part in demos
    ]

    def loss_at(step: int) -> Tensor:
        observations, actions = tensors[step % len(tensors)]
        rows = torch.randint(len(actions), (batch_size,))
        return imitation_loss(
            model, observations[rows], actions[rows], blueprints[step % len(tensors)]
        )

    return loss_at


def pretrain(
    model: Any,
    demos: Demonstrations,
    *,
    epochs: int = 5,
    batch_size: int = 64,
    learning_rate: float | None = None,
    noise: float = NOISE,
    fine_tune_rate: float | None = None,
    seed: int = 0,
    progress: Progress = lambda _: None,
) -> None:
    """Clone the oracle into a PPO, A2C, SAC, TD3 or DDPG model, and ready it for `learn()`.

    After cloning, this sets the exploration noise, lowers the model's learning rate, fits the
    critic on the clone's own play in the model's env, and puts `demos` in any replay buffer.

    Args:
        model: any such SB3 model on a swipt-gym env. It trains on its own `device`.
        demos: from `demonstrations`, on an env like the model's.
        epochs: passes over `demos`.
        batch_size: slots per gradient step.
        learning_rate: for cloning; by default 3e-3 for the shared-weight policy, else 6e-4.
        noise: the standard deviation of exploration afterwards.
        fine_tune_rate: the model's learning rate afterwards; by default one that keeps the clone.
        seed: for the batches and the critic's episodes.
        progress: called with 1 after each gradient step.

    Examples:
        >>> envs = SwiptVecEnv(4, scenario="small", action_mode="power")
        >>> model = make_model("ppo", envs, policy="mlp", seed=0)
        >>> before = evaluate(model, episodes=50).share
        >>> pretrain(model, demonstrations(envs, slots=2000))
        >>> evaluate(model, episodes=50).share > before
        True
    """
    options = _check_model(model)
    _check_demonstrations(model, options, demos)
    batch_size = checks.integer("batch_size", batch_size, 1)
    steps = math.ceil(checks.integer("epochs", epochs, 1) * len(demos) / batch_size)
    noise = checks.number("noise", noise, 1e-6, 10)
    if fine_tune_rate is not None:
        checks.number("fine_tune_rate", fine_tune_rate, 0, 1)
    rate = default_rate(model, IMITATION_RATE) if learning_rate is None else learning_rate
    with repeatable(derive_seed(seed, "pretrain")):
        losses = imitation_losses(model, [options], batch_size, demos)
        descent = Descent(model, checks.number("learning_rate", rate, 0, 1), steps)
        descent.run(range(steps), losses, progress)
        hand_over(model, demos, seed, noise, fine_tune_rate)


def ascend_reward(
    model: Any,
    *,
    steps: int = 1000,
    batch_size: int = 64,
    learning_rate: float | None = None,
    seed: int = 0,
    progress: Progress = lambda _: None,
) -> None:
    """Train a model's actor by the gradient of the reward itself, on fresh slots. No oracle runs.

    It needs the `power` or `full` mode, and envs with no wrapper that changes anything. If their
    options differ, it takes them in turn. Clone first: a subcarrier with too little power for any
    rate has no gradient. The arguments are as in `pretrain`, with a sixth of its learning rates.

    With batteries it plays whole episodes, and also learns the value of stored energy. With stale
    channels the gradient is that of the reward on today's, so the actor learns to hedge.

    Examples:
        >>> agent = load("general", scenario="small")
        >>> ascend_reward(agent.model, steps=5)  # thousands do better
        >>> evaluate(agent, episodes=50).share > 0.95
        True
    """
    options = _check_model(model)
    checks.one_of("action_mode for ascend_reward", options.action_mode, DIFFERENTIABLE_MODES)
    settings, adapter = _settings_to_ascend_on(model), adapter_of(options.task)
    adapter.check_can_ascend(shared_actor(model.policy) is not None)
    steps, batch_size = (
        checks.integer("steps", steps, 1),
        checks.integer("batch_size", batch_size, 1),
    )
    rate = default_rate(model, ASCENT_RATE) if learning_rate is None else learning_rate
    with repeatable(derive_seed(seed, "ascend")):
        randomisation = Randomisation(is_shared=shared_actor(model.policy) is not None)
        settings = [one for options in settings for one in randomisation.settings(options, seed)]
        losses = adapter.reward_losses(model, settings, batch_size, seed)
        descent = Descent(model, checks.number("learning_rate", rate, 0, 1), steps)
        descent.run(range(steps), losses, progress)
