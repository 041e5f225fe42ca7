"""The native Gymnasium vector env: a thin shell over the same core."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from swipt_gym.envs.core import Core, CoreHolder
from swipt_gym.envs.single import METADATA, checked_render_mode, options_for_task
from swipt_gym.envs.task import Task
from swipt_gym.model.packed import REWARD
from swipt_gym.model.problem import Problem
from swipt_gym.model.scenario import Scenario
from swipt_gym.oracle.solution import Solutions
from swipt_gym.support import checks
from swipt_gym.support.arrays import Flags, Float32s, Floats
from swipt_gym.support.checks import InputError

_AUTORESET_MODES = {mode.value: mode for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)}


class TaskVectorEnv(VectorEnv[Any, Any, Any], CoreHolder):
    """Many single envs in one step. With seed s, env i equals the single env with s + i.

    It takes the single env's arguments, and `autoreset_mode`: next-step (default) or same-step.
    All envs start and end their episodes together.
    """

    _task: ClassVar[type[Task]]

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.num_envs = checks.integer("num_envs", num_envs, 1)
        name = getattr(autoreset_mode, "value", autoreset_mode)
        mode = _AUTORESET_MODES[checks.one_of("autoreset_mode", name, _AUTORESET_MODES)]
        self.metadata = METADATA | {"autoreset_mode": mode}
        self.render_mode = checked_render_mode(render_mode)
        self._core = Core(
            options_for_task(self._task.name, options), self.num_envs, render_mode is not None
        )
        self.single_observation_space = self._core.observation_space()
        self.single_action_space = self._core.mode.make_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Float32s, dict[str, Any]]:
        """`seed` is one number, or one per env. `options` are the single env's."""
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("All envs reset together, so reset_mask must be true for each.")
        for name in options:
            checks.one_of("reset option", name, ["problem", "reset_mask"])
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise InputError(f"seed must list {self.num_envs} seeds, got {len(seed)}.")
            self._core.seed(seed)
        elif seed is not None:
            seed = checks.integer("seed", seed, 0)
            super().reset(seed=seed)
            self._core.seed(range(seed, seed + self.num_envs))
        return self._core.reset_to(options["problem"]) if options else self._core.reset(), {}

    def step(self, actions: ArrayLike) -> tuple[Float32s, Floats, Flags, Flags, dict[str, Any]]:
        core = self._core
        if core.done:  # only in next-step mode, where this step's actions are ignored
            return core.reset(), np.zeros(self.num_envs), self._flags(False), self._flags(False), {}
        step = core.step(core.mode.checked(actions, (self.num_envs,)))
        observations, done = step.observations, core.done
        info = self._masked(core.info(step, slice(None)))
        if done and self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
            final = np.fromiter(observations, object, self.num_envs)
            observations, info = (
                core.reset(),
                self._masked({"final_obs": final, "final_info": info}),
            )
        rewards, terminates = step.scores[:, REWARD].copy(), core.task.terminates
        ends = self._flags(done and terminates), self._flags(done and not terminates)
        return observations, rewards, *ends, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from swipt_gym.envs.render import render_frame

        return tuple(render_frame(self._core, row) for row in range(self.num_envs))

    @property
    def scenario(self) -> Scenario:
        return self._core.options.scenario

    @property
    def episode_scenarios(self) -> list[Scenario]:
        """Each env's, with the values that its episode drew for the fields in `vary`."""
        return list(self._core.settings.scenarios)

    @property
    def problems(self) -> list[Problem]:
        """The slot that each env's next step is scored on."""
        return [self._core.problem(row) for row in range(self.num_envs)]

    def solve_optimal(self, **options: Any) -> Solutions:
        """Each env's solution, found on all cores. `.action` is the batch of their actions."""
        return Solutions(self._core.solve(options))

    def _flags(self, value: bool) -> Flags:
        return np.full(self.num_envs, value)

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {f"_{name}": self._flags(True) for name in info}
