"""The native Gymnasium vector env: a thin shell over the same core."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from swipt_gym.envs.core import Core
from swipt_gym.envs.holder import CoreHolder
from swipt_gym.envs.mixing.idle import IdleInfo
from swipt_gym.envs.planning import DRAWS, solve_hedged_rows
from swipt_gym.envs.single import (
    METADATA,
    checked_render_mode,
    checked_reset_options,
    options_for_task,
)
from swipt_gym.model.packed import REWARD
from swipt_gym.model.scenario import Scenario
from swipt_gym.oracle.hedged import HedgedSolution
from swipt_gym.oracle.solution import Solutions
from swipt_gym.support import checks
from swipt_gym.support.arrays import Flags, Float32s, Floats
from swipt_gym.support.checks import InputError

_AUTORESET_MODES = {mode.value: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)}


class TaskVectorEnv(VectorEnv[Any, Any, Any], CoreHolder):
    """Many single envs in one step. With seed s, env i equals the single env with s + i.

    It takes the single env's arguments, and `autoreset_mode`: next-step (default) or same-step.
    All envs start and end their episodes together.

    skrl knows an env by its direct bases alone, so each subclass names `VectorEnv` again.
    """

    _task: ClassVar[str]

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        name = getattr(autoreset_mode, "value", autoreset_mode)
        mode = _AUTORESET_MODES[checks.one_of("autoreset_mode", name, _AUTORESET_MODES)]
        self.autoreset_mode, self.metadata = mode, METADATA | {"autoreset_mode": mode}
        self.render_mode = checked_render_mode(render_mode)
        self.single_observation_space, self.single_action_space = self._set_up(options)
        if max_episode_steps is not None:  # `make_vec` passes on that of a dataset's spec.
            name = "max_episode_steps, which cannot shorten an episode as episode_length does,"
            checks.integer(name, max_episode_steps, self._way.get("rounds", self._core.length))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Float32s, dict[str, Any]]:
        """`seed` is one number, or one per env. `options` are the single env's."""
        seeds, options = self._checked_reset(seed, options)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        self._core.seed(seeds)
        observations = self._core.reset_to(options["problem"]) if options else self._core.reset()
        return observations, self._idle_info()

    def step(self, actions: ArrayLike) -> tuple[Float32s, Floats, Flags, Flags, dict[str, Any]]:
        if any(self._ends()):  # only in next-step mode, where this step's actions are ignored
            (observations, info), nowhere = self.reset(), (self._flags(False), self._flags(False))
            return observations, np.zeros(self.num_envs), *nowhere, info
        observations, rewards, info = self._play(actions)
        terminated, truncated = self._ends()
        info = self._masked(info) if info else self._idle_info()
        if (terminated or truncated) and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final = np.fromiter(observations, object, self.num_envs)
            ended = self._masked({"final_obs": final, "final_info": info})
            observations, info = self.reset()
            info |= ended
        return observations, rewards, self._flags(terminated), self._flags(truncated), info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from swipt_gym.envs.pictures.render import render_frame

        return tuple(render_frame(self._core, row) for row in range(self.num_envs))

    @property
    def scenario(self) -> Scenario:
        return self._core.options.scenario

    @property
    def episode_scenarios(self) -> list[Scenario]:
        """Each env's, with the values that its episode drew for the fields in `vary`."""
        return list(self._core.settings.scenarios)

    @property
    def problems(self) -> list[Any]:
        """The slot that each env's next step is scored on."""
        return self._core.problems()

    def solve_optimal(self, **options: Any) -> Solutions:
        """Each env's solution, found on all cores. `.action` is the batch of their actions."""
        return Solutions(self._core.solve(options))

    def solve_hedged(self, *, draws: int = DRAWS) -> list[HedgedSolution]:
        """With imperfect channels, each env's hedged plan, found on all cores."""
        return solve_hedged_rows(self._core, draws)

    def _checked_reset(
        self, seed: Any, options: dict[str, Any] | None
    ) -> tuple[Sequence[int | None], dict[str, Any]]:
        """Each env's seed, and the options without `reset_mask`."""
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("All envs reset together, so reset_mask must be true for each.")
        options = checked_reset_options(options)
        if seed is None:
            return (), options
        if not isinstance(seed, Sequence | np.ndarray):
            first = checks.integer("seed", seed, 0)
            return range(first, first + self.num_envs), options
        if len(seed) != self.num_envs:
            raise InputError(f"seed must list {self.num_envs} seeds, got {len(seed)}.")
        return list(seed), options

    def _set_up(self, arguments: dict[str, Any]) -> tuple[Space[Any], Space[Any]]:
        """Make the core, and return one env's observation space and action space."""
        options = options_for_task(self._task, arguments)
        self._core = Core(options, self.num_envs, self.render_mode is not None)
        return self._core.observation_space(), self._core.mode.make_space()

    @cached_property
    def _idle_info(self) -> IdleInfo:
        form = self._core.info_form(slice(None))
        form |= {"slot_reward": np.empty(self.num_envs)} if self._way else {}
        return IdleInfo(form, {f"_{name}": self._flags(True) for name in form})

    def _play(self, actions: ArrayLike) -> tuple[Float32s, Floats, dict[str, Any]]:
        """The observations, the rewards, and an `info` that is empty if no slot was played."""
        core = self._core
        step = core.step(core.mode.checked(actions, (self.num_envs,)))
        return step.observations, step.scores[:, REWARD].copy(), core.info(step, slice(None))

    def _ends(self) -> tuple[bool, bool]:
        """Whether the episodes have terminated, and whether they are truncated."""
        done, terminates = self._core.done, self._core.task.has_state
        return done and terminates, done and not terminates

    def _flags(self, value: bool) -> Flags:
        return np.full(self.num_envs, value)

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        everywhere = self._flags(True)
        return info | {f"_{name}": everywhere.copy() for name in info}
