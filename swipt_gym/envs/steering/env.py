"""`Steering`, and `SecureSwiptSteering-v0` as a single and as a vector env."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import Space
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from swipt_gym.envs.core import Core
from swipt_gym.envs.registry import DEFAULT_TASK, STEERING_TASK, task_of
from swipt_gym.envs.setup.options import read_options, way_of
from swipt_gym.envs.single import METADATA, env_class_of
from swipt_gym.envs.steering.shaping import Shaper
from swipt_gym.envs.steering.steerer import Steerer
from swipt_gym.envs.vector import TaskVectorEnv
from swipt_gym.envs.wrappers import Env, StepResult, check_nothing_is_bypassed, single_core_of
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.support.checks import InputError

_WAY = {"steering": True}


def _steered(arguments: dict[str, Any]) -> dict[str, Any]:
    if not way_of(_WAY | arguments):
        raise InputError("This id is always steered. Without steering, use SecureSwipt-v0.")
    # Splitting receivers do not combine with the id's stale channels.
    task = DEFAULT_TASK if task_of(arguments).splits_power else STEERING_TASK
    return {"task": task} | arguments | _WAY


class Steering(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Lets the agent tell the oracle what to aim at. The oracle then solves the slot.

    The env must have `action_mode="full"`, and batteries, imperfect channels, fairness or splitting
    receivers.

    ## Actions

    A `Box(-1, 1)` with a few entries for each part; `action_blocks` says where they lie. In actions
    and observations the ERs are listed by their usual coverage, the lowest first.

    - Imperfect channels: for each ER a `margin` on its demand; a lower `peak`; and the IRs' `gain`
      to count on.
    - Splitting receivers: each one's `split`.
    - Batteries: for each ER the `storage_price` of the energy that it keeps.
    - Fairness: for each IR a `priority`, which multiplies its weight in the scheduler.

    ## Observations

    A few figures of each ER and of the IRs, and the parts' states, clipped to ±4.
    `observation_blocks` names them. They hold nothing that the env's own observation hides.

    ## Reward

    The env's, less an amount whose sum over an episode no action changes, in units of a tenth of
    the penalty. `info` is the env's, with its own reward as `info["slot_reward"]`.

    ## Episode end

    As in the env. A step is a slot.

    Examples:
        >>> Steering(gym.make("SecureSwiptBattery-v0")).action_blocks
        {'storage_price': slice(0, 4, None)}
    """

    def __init__(self, env: Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._core = single_core_of(env)
        check_nothing_is_bypassed(env, "Steering")
        self._steerer, self._way = Steerer(self._core), _WAY
        self._shaper = Shaper(self._core, self._steerer)
        self.observation_space = self._steerer.observation_space
        self.action_space = self._steerer.action_space
        self.observation_blocks = self._steerer.observation_blocks
        self.action_blocks = self._steerer.action_blocks

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        info = self.env.reset(seed=seed, options=options)[1]
        return self._steerer.observe()[0], info | {"slot_reward": np.float64(0)}

    def step(self, action: ArrayLike) -> StepResult:
        played = self._steerer.actions_for(action, ())[0]
        _, slot_reward, terminated, truncated, info = self.env.step(played)
        reward = self._shaper.shaped(np.array([slot_reward])).item()
        info = info | {"slot_reward": np.float64(slot_reward)}
        return self._steerer.observe()[0], reward, terminated, truncated, info

    def render(self) -> Any:
        """The env's own picture, with the last action beside it."""
        if self.render_mode is None:
            return None
        from swipt_gym.envs.steering.picture import render_steering

        return render_steering(self._core, self._steerer, 0)


class SecureSwiptSteeringEnv(Steering):
    """`Steering` around a new env, whose arguments it takes. Its `task` is "delayed+battery"."""

    metadata = METADATA

    def __init__(self, **options: Any) -> None:
        arguments = _steered(options)
        del arguments["steering"]
        super().__init__(env_class_of(arguments)(**arguments))

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """The id makes this wrapper itself, so the spec must not list it as a further one."""
        return self.env.spec


class SecureSwiptSteeringVectorEnv(TaskVectorEnv, VectorEnv[Any, Any, Any]):
    """Many of those envs in one step. With seed s, env i equals the single env with s + i."""

    _way = _WAY

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Float32s, dict[str, Any]]:
        info = super().reset(seed=seed, options=options)[1]
        return self._steerer.observe(), info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from swipt_gym.envs.steering.picture import render_steering

        return tuple(
            render_steering(self._core, self._steerer, row) for row in range(self.num_envs)
        )

    def _set_up(self, arguments: dict[str, Any]) -> tuple[Space[Any], Space[Any]]:
        options = read_options(**_steered(arguments))
        self._core = Core(options, self.num_envs, self.render_mode is not None)
        self._steerer = steerer = Steerer(self._core)
        self._shaper = Shaper(self._core, steerer)
        self.observation_blocks, self.action_blocks = (
            steerer.observation_blocks,
            steerer.action_blocks,
        )
        return steerer.observation_space, steerer.action_space

    def _play(self, actions: ArrayLike) -> tuple[Float32s, Floats, dict[str, Any]]:
        _, slot_rewards, info = super()._play(self._steerer.actions_for(actions, (self.num_envs,)))
        rewards = self._shaper.shaped(slot_rewards)
        return self._steerer.observe(), rewards, info | {"slot_reward": slot_rewards}
