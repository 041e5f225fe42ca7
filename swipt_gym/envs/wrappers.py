"""Gymnasium wrappers: the oracle in `info`, and one subcarrier a step."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs

from swipt_gym.envs.actions.levels import N_LEVELS
from swipt_gym.envs.core import Core
from swipt_gym.envs.holder import core_of
from swipt_gym.envs.mixing.idle import IdleInfo
from swipt_gym.envs.observation import HIGHEST, space
from swipt_gym.envs.single import TaskEnv
from swipt_gym.model.packed import RATE, Allocations
from swipt_gym.model.problem import slots_of
from swipt_gym.model.scoring import linear_efficiencies, scores_of
from swipt_gym.oracle.calls import read_request
from swipt_gym.support import checks
from swipt_gym.support.arrays import Float32s
from swipt_gym.support.checks import InputError

Env = gym.Env[Any, Any]
StepResult = tuple[Any, Any, bool, bool, dict[str, Any]]


# Wrappers that change nothing. They are known by name, as some are Stable-Baselines3's.
WATCHERS = (
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "RecordEpisodeStatistics", "OracleInfo"),
    *("RecordVideo", "RenderCollection", "HumanRendering"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    "DecodingTimer",
)


def single_core_of(env: Env) -> Core:
    if not isinstance(getattr(env, "unwrapped", None), TaskEnv):
        raise InputError(f"env must be a single swipt-gym env, got {checks.shown(env)}.")
    return core_of(env)


def check_nothing_is_bypassed(env: Env, wrapper: str) -> None:
    """For a wrapper that asks the core itself, and would leave out what those beneath it change."""
    if way := env.get_wrapper_attr("_way"):
        played = "in price rounds" if "rounds" in way else "steered"
        raise InputError(f"The env is {played} already. Leave {wrapper} out.")
    while isinstance(env, gym.Wrapper):
        steps = next(kind for kind in type(env).__mro__ if "step" in vars(kind))
        only_watches = steps is gym.Wrapper or steps.__name__ in WATCHERS
        if not only_watches or isinstance(env, gym.wrappers.TimeLimit):
            raise InputError(
                f"{wrapper} would bypass {type(env).__name__}. Put that around {wrapper}."
            )
        env = env.env


class OracleInfo(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Solves each slot, and adds to `info`:

    - `oracle_action`, `bound` and `regret` (bound − reward), for the slot just played. The reward
      is the env's own, whatever any wrapper makes of it;
    - `next_oracle_action`, for the observation just returned, also by `reset`.

    It takes the options of `solve_optimal`. With `objective="rate"` the oracle bounds no reward, so
    there is no `bound` and no `regret`.

    Examples:
        >>> env = OracleInfo(gym.make("SecureSwipt-v0", scenario="small"))
        >>> obs, info = env.reset(seed=0)
        >>> obs, reward, terminated, truncated, info = env.step(info["next_oracle_action"])
        >>> bool(info["regret"] < 0.01)
        True
    """

    def __init__(self, env: Env, **options: Any) -> None:
        RecordConstructorArgs.__init__(self, **options)
        gym.Wrapper.__init__(self, env)
        self._core, self._solve_options = single_core_of(env), {"objective": "reward", **options}
        read_request(**self._solve_options)
        if env.get_wrapper_attr("_way"):
            raise InputError(
                "OracleInfo reports the env's own actions. Put it beneath PriceRounds or Steering."
            )

    def _solve_next(self) -> None:
        self._best: Any = self._core.solve(self._solve_options)[0]

    def _entries(self, action: Any, bound: float = 0.0, reward: float = 0.0) -> dict[str, Any]:
        entries = {"oracle_action": action, "next_oracle_action": np.array(self._best.action)}
        if self._solve_options["objective"] == "reward":
            entries |= {"bound": np.float64(bound), "regret": np.float64(bound - reward)}
        return entries

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._solve_next()
        return observation, info | self._entries(np.zeros_like(self._best.action))

    def step(self, action: Any) -> StepResult:
        slot = self._core.t
        observation, reward, terminated, truncated, info = self.env.step(action)
        best = self._best
        if self._core.t == slot:  # a step of `PerSubcarrier` within a slot
            entries = self._entries(np.zeros_like(best.action))
        else:
            self._solve_next()
            entries = self._entries(best.action, best.upper_bound, self._core.last_rewards.item())
        return observation, reward, terminated, truncated, info | entries


class PerSubcarrier(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Asks for one subcarrier's level a step, as a `Discrete` action, so that DQN can train.

    The env must have `action_mode="levels"`. A slot takes N steps. Each pays the change in the
    rate of the levels so far, and the last pays the rest, so they add up to the slot's reward.
    The last has the slot's `info`, and the others zeros. If the task adds a row to the action, the
    choice is the amplitude's level plus 8 times that row's.

    An observation holds, in order: each receiver's gain on this subcarrier, and its mean over the
    subcarriers, as 5 times the env's entries; the fraction of subcarriers that are done, and of
    those that have a better IR; log10(1 + z) of the share z of the budget, and of each demand, that
    the levels so far ask for; and all that follows the gains in the env's observation.

    Examples:
        >>> PerSubcarrier(gym.make("SecureSwipt-v0", action_mode="levels")).action_space
        Discrete(8)
    """

    def __init__(self, env: Env) -> None:
        RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._core = core = single_core_of(env)
        if core.options.action_mode != "levels":
            raise InputError(
                f'PerSubcarrier needs action_mode="levels", got {core.options.action_mode!r}.'
            )
        n_irs, n_ers, size, _ = core.layout
        self._gains_shape = (n_irs + n_ers, size)
        rest = core.observation_space().shape[0] - (n_irs + n_ers) * size
        width = 2 * (n_irs + n_ers) + 3 + n_ers + rest
        shapes = core.task.entries_shapes(core.layout, "levels")
        task_rows = sum(n_rows for n_rows, _ in shapes)
        if core.task.forms_beams:
            raise InputError("PerSubcarrier cannot form beams: one choice would hold too many.")
        if core.task.splits_power or any(length != size for _, length in shapes):
            raise InputError(
                f"PerSubcarrier cannot play the {core.task.name} task, whose action has entries "
                "that belong to no subcarrier."
            )
        self._choices = (N_LEVELS,) * (1 + task_rows)
        self.action_space = spaces.Discrete(math.prod(self._choices))
        self.observation_space = space(width)
        self._levels = np.zeros((len(self._choices), size))
        self._next = size  # no slot is under way

    def _begin_slot(self, observation: Float32s) -> Float32s:
        n_irs, n_ers, size, _ = self._core.layout
        self._gains = observation[: (n_irs + n_ers) * size].reshape(self._gains_shape)
        self._means, self._rest = self._gains.mean(axis=1), observation[self._gains.size :]
        self._problem = problem = self._core.problem(0, known=True, due=True)
        strength = (problem.weights[:, None] * self._gains[:n_irs]).max(axis=0)
        self._rank = (size - np.searchsorted(np.sort(strength), strength, side="right")) / size
        peak = min(problem.peak_power_w, problem.total_power_w)
        per_demand = linear_efficiencies(problem) / np.where(
            problem.demand_w > 0, problem.demand_w, np.inf
        )
        budget_row = np.full((1, size), 1 / problem.total_power_w)
        self._uses = peak * np.concatenate([budget_row, per_demand[:, None] * problem.er_gains])
        self._levels[:], self._next, self._paid = 0, 0, 0.0
        return self._observe()

    def _observe(self) -> Float32s:
        n, amplitudes = self._next, self._levels[0] / (N_LEVELS - 1)
        place = n / len(amplitudes), self._rank[n]
        asked = np.minimum(np.log10(1 + self._uses @ amplitudes**2), HIGHEST)
        parts = 5 * self._gains[:, n], 5 * self._means, place, asked, self._rest
        return np.concatenate(parts, dtype=np.float32)

    def _rate_so_far(self) -> float:
        slot, mode, amplitudes = slots_of(self._problem), self._core.mode, self._levels[:1]
        allocations = Allocations.empty(*amplitudes.shape)
        mode.set_powers(amplitudes, slot, allocations.power)
        mode.complete(amplitudes, slot, allocations)
        return float(scores_of(slot, allocations)[0, RATE])

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._idle_info = IdleInfo(info)
        return self._begin_slot(observation), info

    def step(self, action: Any) -> StepResult:
        size, last = self._levels.shape[1], math.prod(self._choices) - 1
        if self._next == size or self._core.done:
            raise gym.error.ResetNeeded("There is no slot to play. Call reset() first.")
        choice = round(checks.number("action", action, 0, last))
        self._levels[:, self._next] = np.unravel_index(choice, self._choices, order="F")
        self._next += 1
        earlier = self._paid
        if self._next < size:
            self._paid = self._rate_so_far()
            return self._observe(), self._paid - earlier, False, False, self._idle_info()
        observation, reward, terminated, truncated, info = self.env.step(
            self._levels.ravel().astype(np.int64)
        )
        return self._begin_slot(observation), float(reward) - earlier, terminated, truncated, info
