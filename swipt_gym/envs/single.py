"""`SecureSwipt-v0`: a thin Gymnasium shell over the core."""

from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike, NDArray

from swipt_gym.envs.core import Core
from swipt_gym.envs.options import Options, env_id_for, read_options
from swipt_gym.model.packed import REWARD
from swipt_gym.model.problem import Allocation, Problem
from swipt_gym.model.scenario import Scenario
from swipt_gym.oracle.solution import Solution
from swipt_gym.support import checks
from swipt_gym.support.arrays import Float32s

METADATA = {"render_modes": ["rgb_array"], "render_fps": 2}


def checked_render_mode(render_mode: str | None) -> str | None:
    return None if render_mode is None else checks.one_of("render_mode", render_mode, ["rgb_array"])


def options_for_task(task: str, arguments: dict[str, Any]) -> Options:
    """An env's id fixes its task. Stored options name it too, and must agree."""
    if arguments.get("task", task) != task:
        raise ValueError(
            f"task={checks.shown(arguments['task'])} needs the env id {env_id_for(arguments)}."
        )
    return read_options(task=task, **{k: v for k, v in arguments.items() if k != "task"})


class SecureSwiptEnv(gym.Env[Float32s, NDArray[Any]]):
    """A base station sends secret data to IRs and power to ERs over N subcarriers.

    ## Actions
    A flat float32 `Box(-1, 1)`; values outside are clipped. In `"full"` mode it is K1 + 2 rows
    of N: amplitudes, AN shares, and each IR's bids. In `"power"` mode it is the amplitudes
    alone, and the IR and AN share follow in closed form. An entry a asks for the power
    peak·((a + 1)/2)², and all powers are scaled down if they break the budget. `"levels"` is
    `"power"` with a `MultiDiscrete` choice of 8 amplitudes. In `"prices"` mode there is one entry
    per ER, the price that it offers, and the subcarriers give their best responses.

    ## Observations
    A flat float32 vector that holds the whole problem, each entry as log10(1 + z)/5, and a few
    hints. The gains come first: `obs[:K * N].reshape(K, N)` is receivers × subcarriers, IRs first.

    ## Reward
    The weighted secrecy rate in bit/s/Hz, minus Σ penalty·shortfall over the ERs.

    ## Episode end
    Truncated after `episode_length` slots. No action affects a later slot: use `gamma=0`.

    ## Arguments
    - `scenario`: a preset's name (default `"edge"`), a `Scenario`, a dict or a TOML file.
    - Any field of `Scenario`, which overrides it.
    - `action_mode`: `"full"` (default), `"power"`, `"prices"` or `"levels"`.
    - `repair`: move the powers to the nearest that meet the demands (default False).
    - `stream`: `"train"` (default) or `"test"`; the two share no episode.
    - `channels`: a recording from `load_channels`, an array, a path or a `ChannelSource`, in
      place of the simulated fading.
    - `render_mode`: None or `"rgb_array"`.
    """

    metadata = METADATA
    _task = "base"

    def __init__(self, *, render_mode: str | None = None, **options: Any) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self._options = options_for_task(self._task, options)
        self._core = Core(self._options, 1, render_mode is not None)
        self.observation_space = self._core.observation_space()
        self.action_space = self._core.mode.make_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32s, dict[str, Any]]:
        """Start the next episode, or with `options={"problem": p}` one step on that slot."""
        for name in options or ():
            checks.one_of("reset option", name, ["problem"])
        if seed is not None:
            seed = checks.integer("seed", seed, 0)
        super().reset(seed=seed)
        self._core.seed([seed])
        observations = self._core.reset_to(options["problem"]) if options else self._core.reset()
        return observations[0], {}

    def step(self, action: ArrayLike) -> tuple[Float32s, float, bool, bool, dict[str, Any]]:
        core = self._core
        step = core.step(core.mode.checked(action, ()))
        reward, done, terminates = step.scores.item(REWARD), core.done, core.task.terminates
        info = core.info(step, 0)
        return step.observations[0], reward, done and terminates, done and not terminates, info

    def render(self) -> Any:
        """A picture of the slot last played, beside the oracle's allocation."""
        if self.render_mode is None:
            return None
        from swipt_gym.envs.render import render_frame

        return render_frame(self._core, 0)

    @property
    def scenario(self) -> Scenario:
        """The scenario, with the overrides applied."""
        return self._options.scenario

    @property
    def problem(self) -> Problem:
        """The slot that the next step is scored on."""
        return self._core.problem(0)

    @property
    def known_problem(self) -> Problem:
        """That slot as an `Allocator` gets it: the known channels and the remaining demands."""
        return self._core.problem(0, known=True, due=True)

    def solve_optimal(self, **options: Any) -> Solution:
        """`solve` for the coming slot, with its options. `.action` plays the solution."""
        return self._core.solve(**options)[0]

    def action_for(self, allocation: Allocation) -> NDArray[Any]:
        """The action that plays an allocation. Only `"full"` mode keeps its IRs and AN shares."""
        return self._core.action_for(allocation)

    def allocation_for(self, action: ArrayLike) -> Allocation:
        """The allocation that `step(action)` would play, repair included."""
        return self._core.allocation_for(action)
