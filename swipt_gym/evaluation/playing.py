"""Scores a policy against the oracle's proven bound."""

import copy
import hashlib
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from swipt_gym.envs.core import core_of
from swipt_gym.envs.options import env_id_for, to_json
from swipt_gym.envs.task import Task, Yardstick
from swipt_gym.envs.wrappers import Env, PerSubcarrier
from swipt_gym.evaluation.intervals import ratio_interval
from swipt_gym.evaluation.policies import Actor, Policy, actor_for, options_for, steps_by_subcarrier
from swipt_gym.model.packed import Slots
from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats

_SLOT = np.dtype(
    [(name, "f8") for name in ("reward", "rate", "bound")]
    + [(name, "?") for name in ("feasible", "demands_met", "counted")]
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A policy's score. A slot's *bound* is the oracle's proven upper bound on its reward.

    The *counted* slots are the feasible ones, whose demands can be met. With stale channels, both
    go by today's. With batteries all slots count, and only an episode's sum of bounds is a bound.

    Attributes:
        share: Σ reward / Σ bound over the counted slots.
        share_interval: its 95% interval, resampling whole episodes.
        regret: the mean of bound − reward, over all slots.
        reward: the mean reward, over all slots.
        rate: the mean weighted secrecy rate, over all slots.
        ir_rates: each IR's mean unweighted secrecy rate.
        fairness: Jain's index of `ir_rates`, from 1/K1 (one IR has all) to 1 (all are equal).
        shortfall: each ER's mean shortfall, over the counted slots.
        demands_met_fraction: the share of the counted slots in which every demand was met.
        feasible_fraction: the share of all slots that are feasible.
        decision_time_s: the mean time per slot for the policy, decoding and repair.
        slots: a record array, in the order played: `reward`, `rate`, `bound`, `feasible`,
            `demands_met` and `counted`.
        env_options: the env's options, as JSON values.
    """

    share: float
    share_interval: tuple[float, float]
    regret: float
    reward: float
    rate: float
    ir_rates: Floats
    fairness: float
    shortfall: Floats
    demands_met_fraction: float
    feasible_fraction: float
    decision_time_s: float
    slots: np.recarray[Any, Any]
    env_options: dict[str, Any]


class Yardsticks:
    """Remembers each episode's bounds, so that policies that meet the same slots share them."""

    def __init__(self) -> None:
        self._known: dict[bytes, Yardstick] = {}

    def of(self, task: Task, played: Slots) -> Yardstick:
        key = hashlib.sha256(b"".join(part.tobytes() for part in played)).digest()
        if key not in self._known:
            self._known[key] = task.yardstick(played)
        return self._known[key]


class _Scorer(gym.Wrapper[Any, Any, Any, Any]):
    """Sits under the user's wrappers, so that they cannot change what is scored."""

    def __init__(self, env: Env, episodes: int, yardsticks: Yardsticks) -> None:
        super().__init__(env)
        self.core, self._yardsticks = core_of(env), yardsticks
        self.slots = np.zeros(episodes * self.core.length, _SLOT).view(np.recarray)
        self.ir_rates = np.zeros(self.core.layout.n_irs)
        self.shortfall = np.zeros(self.core.layout.n_ers)
        self.played, self.decoding_s = 0, 0.0
        self._episode: list[tuple[Slots, Floats]] = []

    def _measure_episode(self) -> None:
        played, shortfalls = zip(*self._episode, strict=True)
        yardstick = self._yardsticks.of(self.core.task, Slots.joined(played))
        for name, values in yardstick._asdict().items():
            self.slots[name][self.played - len(played) : self.played] = values
        self.shortfall += yardstick.counted @ np.array(shortfalls)

    def step(self, action: Any) -> Any:
        core = self.core
        if self.played == 0:
            core.allocation_for(action)  # loads the kernels before the clock starts
        start = time.perf_counter()
        core.allocation_for(action)
        self.decoding_s += time.perf_counter() - start
        scored = copy.deepcopy(core.slots())
        outcome = _, reward, _, _, info = self.env.step(action)
        slot = self.slots[self.played]
        slot.reward, slot.rate, slot.demands_met = reward, info["rate"], info["demands_met"]
        self.ir_rates += info["ir_rates"]
        self._episode[core.t - 1 :] = [(scored, info["shortfall"])]
        self.played += 1
        if core.done:
            self._measure_episode()
        return outcome


def _play_episodes(
    env: Env, act: Actor, episodes: int, seed: int, progress: Callable[[], Any]
) -> float:
    """Play the episodes, and return the time that the policy took."""
    times, first, acting_s = 0, 0.0, 0.0
    for episode in range(episodes):
        observation, _ = env.reset(seed=None if episode else seed)
        done = False
        while not done:
            start = time.perf_counter()
            action = act(observation)
            acting_s += time.perf_counter() - start
            first, times = first or acting_s, times + 1
            observation, _, terminated, truncated, _ = env.step(action)
            done = terminated or truncated
        progress()
    # The first call may load or compile code, so the others stand in for it.
    return (acting_s - first) * times / (times - 1) if times > 1 else acting_s


def counted_sums(slots: np.recarray[Any, Any], field: str, episodes: int) -> Floats:
    """Each episode's sum of a field over the slots that the share counts."""
    sums: Floats = np.where(slots.counted, slots[field], 0.0).reshape(episodes, -1).sum(axis=1)
    return sums


def _jain_index(rates: Floats) -> float:
    return float(rates.mean() ** 2 / np.mean(rates**2)) if rates.any() else math.nan


def _why_no_share(slots: np.recarray[Any, Any]) -> str:
    if np.any(slots.counted > slots.feasible):
        return "the episodes' bounds have no positive sum: lower demand_uw"
    cause = "has a positive rate" if slots.feasible.any() else "exists: lower demand_uw"
    return f"no feasible slot {cause}"


def _summarise(scorer: _Scorer, episodes: int, acting_s: float) -> Evaluation:
    slots = scorer.slots
    if scorer.played != len(slots):
        raise ValueError(
            f"The wrappers played {scorer.played} of the {len(slots)} slots, and must play all. "
            "For shorter episodes, set episode_length."
        )
    rewards, bounds = (counted_sums(slots, name, episodes) for name in ("reward", "bound"))
    share, interval = math.nan, (math.nan, math.nan)
    if bounds.sum() > 1e-9 * len(slots):
        share, interval = float(rewards.sum() / bounds.sum()), ratio_interval(rewards, bounds)
    else:
        warnings.warn(f"The share is NaN, as {_why_no_share(slots)}.", stacklevel=4)
    met = slots.demands_met[slots.counted]
    return Evaluation(
        share=share,
        share_interval=interval,
        regret=float(np.mean(slots.bound - slots.reward)),
        reward=float(slots.reward.mean()),
        rate=float(slots.rate.mean()),
        ir_rates=scorer.ir_rates / len(slots),
        fairness=_jain_index(scorer.ir_rates),
        shortfall=scorer.shortfall / (len(met) or math.nan),
        demands_met_fraction=float(met.mean()) if len(met) else math.nan,
        feasible_fraction=float(slots.feasible.mean()),
        decision_time_s=(acting_s + scorer.decoding_s) / len(slots),
        slots=slots,
        env_options=to_json(scorer.core.options.as_arguments()),
    )


def evaluate(
    policy: Policy,
    *,
    episodes: int = 250,
    seed: int = 0,
    wrap: Callable[[Env], Env] | None = None,
    progress: Callable[[], Any] = lambda: None,
    **env_options: Any,
) -> Evaluation:
    """Play a policy on the `"test"` stream, and score it against the oracle.

    Args:
        policy: anything with SB3's `predict`, a function from observation to action, an
            `Allocator`, a name in `BASELINES`, or that of a task's own baseline. An agent of
            `swipt_agents` brings its own env options, but for the penalty.
        episodes: how many to play. With one seed, all policies see the same slots.
        seed: picks the episodes.
        wrap: puts the user's wrappers around the env. Rewards are scored beneath them.
        progress: called after each episode.
        env_options: any option of the env. `task="battery"` or `"delayed"` picks that env.
    """
    return evaluate_beside(
        Yardsticks(), policy, episodes, seed, env_options, wrap=wrap, progress=progress
    )


def evaluate_beside(
    yardsticks: Yardsticks,
    policy: Policy,
    episodes: int,
    seed: int,
    env_options: dict[str, Any],
    *,
    wrap: Callable[[Env], Env] | None = None,
    progress: Callable[[], Any] = lambda: None,
) -> Evaluation:
    """`evaluate`, with any bounds that earlier evaluations of the same task have found."""
    episodes, seed = checks.integer("episodes", episodes, 1), checks.integer("seed", seed, 0)
    options: dict[str, Any] = {"stream": "test"} | options_for(policy, env_options)
    base = gym.make(env_id_for(options), disable_env_checker=True, **options)
    scorer = _Scorer(base, episodes, yardsticks)
    env = wrap(scorer) if wrap else scorer
    if steps_by_subcarrier(policy) and not wrap:
        env = PerSubcarrier(env)
    with env:
        act = actor_for(policy, env, scorer.core, seed)
        acting_s = _play_episodes(env, act, episodes, seed, progress)
    return _summarise(scorer, episodes, acting_s)
