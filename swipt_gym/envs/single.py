"""The single env: a thin Gymnasium shell over the core."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import gymnasium as gym
from gymnasium.envs.registration import load_env_creator
from numpy.typing import ArrayLike, NDArray

from swipt_gym.envs.core import Core
from swipt_gym.envs.foresight import plan_with_foresight
from swipt_gym.envs.holder import CoreHolder, core_of, refuse_dead_setting
from swipt_gym.envs.mixing.idle import IdleInfo
from swipt_gym.envs.planning import DRAWS, solve_hedged_rows
from swipt_gym.envs.registry import named_parts
from swipt_gym.envs.setup.options import Options, env_id_for, read_options, way_of
from swipt_gym.envs.setup.stored import spec_arguments
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.packed import REWARD
from swipt_gym.model.scenario import Scenario
from swipt_gym.oracle.episodes.solve import EpisodeSolution
from swipt_gym.oracle.hedged import HedgedSolution
from swipt_gym.oracle.solution import Solution
from swipt_gym.support import checks
from swipt_gym.support.arrays import Float32s
from swipt_gym.support.checks import InputError

METADATA = {"render_modes": ["rgb_array"], "render_fps": 2}


def checked_render_mode(render_mode: str | None) -> str | None:
    return None if render_mode is None else checks.one_of("render_mode", render_mode, ["rgb_array"])


class _FrameskipError(InputError, TypeError):
    """TorchRL passes `frameskip` to every env, and goes on without it only after Python's words."""


def checked_reset_options(options: dict[str, Any] | None) -> dict[str, Any]:
    """Minari's `DataCollector` passes on an option of its own, which means nothing here."""
    own = {name: value for name, value in (options or {}).items() if name != "minari_autoseed"}
    for name in own:
        checks.one_of("reset option", name, ["problem"])
    return own


def options_for_task(task: str, arguments: dict[str, Any]) -> Options:
    """The env has the parts that its id names, and those of any `task` among its arguments."""
    if way := way_of(arguments):
        raise InputError(f"{min(way)} needs the env id {env_id_for(arguments)}.")
    parts = [*named_parts(task), *named_parts(arguments.get("task", task))]
    joined = "+".join(dict.fromkeys(part.name for part in parts))
    return read_options(**arguments | {"task": joined or task})


class TaskEnv(gym.Env[Float32s, NDArray[Any]], CoreHolder):
    """Each env id has a subclass that names its parts, and documents them."""

    metadata = METADATA
    _task: ClassVar[str]
    _row = 0  # of the core; only a view of a vector env has another

    def __init__(self, *, render_mode: str | None = None, **options: Any) -> None:
        if "frameskip" in options:
            raise _FrameskipError("The env got an unexpected keyword argument 'frameskip'.")
        self.render_mode = checked_render_mode(render_mode)
        self._core = Core(options_for_task(self._task, options), 1, render_mode is not None)
        self.observation_space = self._core.observation_space()
        self.action_space = self._core.mode.make_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32s, dict[str, Any]]:
        """Start the next episode, or with `options={"problem": p}` one step on that slot."""
        options = checked_reset_options(options)
        if seed is not None:
            seed = checks.integer("seed", seed, 0)
        super().reset(seed=seed)
        self._core.seed([seed])
        observations = self._core.reset_to(options["problem"]) if options else self._core.reset()
        return observations[0], self._idle_info()

    @cached_property
    def _idle_info(self) -> IdleInfo:
        return IdleInfo(self._core.info_form(0))

    def step(self, action: ArrayLike) -> tuple[Float32s, float, bool, bool, dict[str, Any]]:
        core = self._core
        step = core.step(core.mode.checked(action, ()))
        reward, done, terminates = step.scores.item(REWARD), core.done, core.task.has_state
        info = core.info(step, 0)
        return step.observations[0], reward, done and terminates, done and not terminates, info

    def render(self) -> Any:
        """A picture of the slot last played, beside the oracle's allocation."""
        if self.render_mode is None:
            return None
        from swipt_gym.envs.pictures.render import render_frame

        return render_frame(self._core, self._row)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> Any:
        """As Gymnasium's, but a scenario field is refused, where a wrapper would keep it unused."""
        refuse_dead_setting(self, name)
        return super().set_wrapper_attr(name, value, force=force)

    @property
    def scenario(self) -> Scenario:
        """The scenario of the coming episodes, with the overrides applied."""
        return self._core.options.scenario

    @property
    def episode_scenario(self) -> Scenario:
        """That of the episode under way, with the values that it drew for the fields in `vary`."""
        return self._core.settings.scenarios[self._row]

    @property
    def problem(self) -> Any:
        """The slot that the next step is paid on: a `Problem`, `BeamProblem` or `SplitProblem`."""
        return self._core.problem(self._row)

    @property
    def known_problem(self) -> Any:
        """That slot as an `Allocator` gets it: the known channels and the remaining demands."""
        return self._core.problem(self._row, known=True, due=True)

    def solve_optimal(self, **options: Any) -> Solution:
        """The most that the coming slot can earn, and a bound that no action can beat.

        `.action` plays the solution. It takes the options of `solve`, and with `objective="rate"`
        solves the paper's problem instead.
        """
        return self._core.solve(options, slice(self._row, self._row + 1))[0]

    def solve_episode(self, *, tolerance: float | None = None) -> EpisodeSolution:
        """A plan for the slots that are left, with their channels known, and a bound on any plan.

        It warns if even that plan must miss a minimum rate.

        Args:
            tolerance: about how near, relatively, the bound comes to the dual's minimum. `gap`
                also holds the duality gap, which shrinks as the episode grows.
        """
        return plan_with_foresight(self._core, self._row, tolerance)

    def solve_hedged(self, *, draws: int = DRAWS) -> HedgedSolution:
        """With imperfect channels, the best allocation for draws of today's, given the known ones.

        `.action` plays it exactly in `"full"` mode. In `"prices"` mode it is None.
        """
        return solve_hedged_rows(self._core, draws, [self._row])[0]

    def action_for(self, allocation: Allocation) -> NDArray[Any]:
        """The action that plays an allocation. Only `"full"` mode keeps its IRs and AN
        fractions."""
        return self._core.action_for(allocation, self._row)

    def allocation_for(self, action: ArrayLike) -> Allocation:
        """The allocation that `step(action)` would play, repair included."""
        return self._core.allocation_for(action, self._row)


def env_class_of(arguments: dict[str, Any]) -> Any:
    return load_env_creator(str(gym.spec(env_id_for(arguments)).entry_point))


def row_views(vector: Any, rows: Iterable[int]) -> list[TaskEnv]:
    """Some envs of a vector env, to be asked and never stepped."""
    core = core_of(vector)
    arguments = core.options.as_arguments()
    # With many scenarios in `vary` a spec is slow to make, so the views share one.
    spec = replace(gym.spec(env_id_for(arguments)), kwargs=spec_arguments(arguments))
    shared = {
        "_core": core,
        "_way": core.options.way,
        "render_mode": vector.render_mode,
        "observation_space": vector.single_observation_space,
        "action_space": vector.single_action_space,
        "spec": spec,
    }

    def view_of(row: int) -> TaskEnv:
        view: TaskEnv = object.__new__(env_class_of({"task": core.task.name}))
        vars(view).update(shared, _row=row)
        return view

    return [view_of(row) for row in rows]
