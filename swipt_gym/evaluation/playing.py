"""Plays a policy's episodes: a few in turn, to time its decisions, and the rest side by side."""

import copy
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from swipt_gym.envs.core import Core
from swipt_gym.envs.holder import core_of
from swipt_gym.envs.rounds.env import PriceRounds
from swipt_gym.envs.setup.options import WAYS, env_id_for, way_of, with_ways_defaults
from swipt_gym.envs.steering.env import Steering
from swipt_gym.envs.wrappers import Env, PerSubcarrier
from swipt_gym.evaluation.actors import acting_alone, actor_for
from swipt_gym.evaluation.policies import Policy, steps_by_subcarrier
from swipt_gym.evaluation.scoring.ledger import Ledger
from swipt_gym.evaluation.ways import acting_through
from swipt_gym.evaluation.wrapping import check_noise_is_not_undone, options_of
from swipt_gym.support import parallel
from swipt_gym.support.checks import InputError

_MOST_TIMED_SLOTS, _EPISODES_PER_TIMED = 200, 25
_MOST_SUBCARRIERS, _MOST_GAINS = 2**13, 2**22  # in one step, and in the episodes of one batch
_SLOW_WIDTH = 4  # episodes a core, where larger batches gain nothing and progress should show
_MOST_NOTED = 40  # observations that are kept, to see what wrappers do to them
Advance = Callable[[], Any]


class DecodingTimer(gym.Wrapper[Any, Any, Any, Any]):
    """Sits under any wrappers. It times the decoding, and keeps the last raw observation."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.decoding_s: list[float] = []
        self.last_start_s = self.last_step_s = 0.0
        self.raw: Any = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self.raw, info = self.env.reset(seed=seed, options=options)
        return self.raw.copy(), info

    def step(self, action: Any) -> Any:
        start = self.last_start_s = time.perf_counter()
        core_of(self).allocation_for(action)
        self.decoding_s.append(time.perf_counter() - start)
        self.raw, *outcome = self.env.step(action)
        self.last_step_s = time.perf_counter() - start
        return self.raw.copy(), *outcome


def _mean_without_first(times: list[float]) -> float:
    """The first call may load or compile code, so the others stand in for it."""
    return float(np.mean(times[1:] or times))


def _wrapped(env: Env, wrap: Callable[[Env], Env], way: dict[str, Any]) -> Env:
    """Price rounds and steering go beneath the user's wrappers, unless those bring their own."""
    wrapped = wrap(env)
    if not way or way == (own := options_of(wrapped).way):
        return wrapped
    if own:
        ways = [
            f"{one['rounds']} price rounds" if "rounds" in one else "by steering"
            for one in (way, own)
        ]
        raise InputError("The policy plays {}, but under wrap= the env is played {}.".format(*ways))
    return wrap(PriceRounds(env, way["rounds"]) if "rounds" in way else Steering(env))


class Player:
    """Owns the envs in which one policy is scored."""

    def __init__(
        self,
        policy: Policy,
        arguments: dict[str, Any],
        seed: int,
        wrap: Callable[[Env], Env] | None,
    ) -> None:
        way = way_of(arguments)
        arguments = {k: v for k, v in with_ways_defaults(arguments).items() if k not in WAYS}
        self._make = partial(gym.make, env_id_for(arguments), disable_env_checker=True)
        self._timer = DecodingTimer(self._make(**arguments))
        self._by_subcarrier = steps_by_subcarrier(policy) and not wrap
        self.env = _wrapped(self._timer, wrap or (lambda env: env), way)
        if self._by_subcarrier:
            self.env = PerSubcarrier(self.env)
        self.options, self._seed, self._is_wrapped = options_of(self.env), seed, bool(wrap)
        self._is_baseline = isinstance(policy, str)
        self._actor = actor_for(policy, self.env, seed, is_wrapped=self._is_wrapped)

    def play(self, ledger: Ledger, advance: Advance) -> float:
        """Play all the ledger's episodes, and return the time that one slot's decision takes."""
        episodes, length = ledger.slots.shape
        timed = episodes
        if self._actor.takes_batches and not self._is_wrapped:
            timed = min(episodes // _EPISODES_PER_TIMED, _MOST_TIMED_SLOTS // length)
            timed = max(timed, min(episodes, 2) if self._is_baseline else 1)
        decision_time_s = self._play_in_turn(ledger, timed, advance)
        layout = self.options.layout
        width = max(
            1,
            min(
                _MOST_SUBCARRIERS // layout.n_subcarriers,
                _MOST_GAINS
                // (layout.n_gains * layout.n_antennas * (length + 1 + self._csi_delay)),
            ),
        )
        if ledger.draws or ledger.pays_tolls or self._is_baseline:
            width = min(width, _SLOW_WIDTH * parallel.n_cores())
        for first in range(timed, episodes, width):
            count = min(width, episodes - first)
            play = self._play_by_subcarrier if self._by_subcarrier else self._play_batch
            play(ledger, first, count)
            for _ in range(count):
                advance()
        return decision_time_s

    @property
    def _csi_delay(self) -> int:
        return core_of(self.env).task.csi.delay

    def _play_in_turn(self, ledger: Ledger, episodes: int, advance: Advance) -> float:
        env, core, in_rounds = self.env, core_of(self.env), self.options.rounds is not None
        deciding_s, raw, seen = list[float](), list[Any](), list[Any]()
        # In price rounds each slot is an episode of the wrapper's.
        resets = ledger.slots.shape[1] if in_rounds else 1
        for number in range(episodes * resets):
            if number % resets == 0:
                ledger.watch(core, number // resets)
            start = time.perf_counter()
            observation, done = env.reset(seed=None if number else self._seed)[0], False
            act = acting_alone(self._actor, core)
            while not done:
                if self._is_wrapped and len(raw) < _MOST_NOTED:
                    raw.append(self._timer.raw)
                    seen.append(copy.deepcopy(observation))
                began_s, action, acted_s = (
                    time.perf_counter(),
                    act(observation),
                    time.perf_counter(),
                )
                observation, _, terminated, truncated, _ = env.step(action)
                done = terminated or truncated
                if self.options.steering:  # the oracle's solve is part of the decision
                    acted_s = self._timer.last_start_s
                if not in_rounds:
                    deciding_s.append(acted_s - began_s)
            if in_rounds:  # the trials of prices are part of the decision
                deciding_s.append(time.perf_counter() - start - self._timer.last_step_s)
            if (number + 1) % resets == 0:
                advance()
        check_noise_is_not_undone(env, core, raw, seen)
        decoding_s = self._timer.decoding_s or [math.nan]
        steps_per_slot = len(deciding_s) / len(decoding_s)
        if episodes > 1:  # whole episodes, as a planner does all its work in the first slot
            deciding_s = deciding_s[len(deciding_s) // episodes - 1 :]
        return _mean_without_first(deciding_s) * steps_per_slot + _mean_without_first(decoding_s)

    def _play_batch(self, ledger: Ledger, first: int, count: int) -> None:
        core = Core(self.options, count)
        core.seek(self._seed, first)
        ledger.watch(core, first)
        observations, act = core.reset(), acting_through(core, self.options.way, self._actor.start)
        while not core.done:
            observations = core.step(core.mode.checked(act(observations), (count,))).observations
        core.observer = None  # it refers to the core, which would outlive its use

    def _play_by_subcarrier(self, ledger: Ledger, first: int, count: int) -> None:
        arguments: dict[str, Any] = self.options.as_arguments() | {"stream": self.options.stream}
        envs = [PerSubcarrier(self._make(**arguments)) for _ in range(count)]
        for episode, env in enumerate(envs, first):
            core_of(env).seek(self._seed, episode)
            ledger.watch(core_of(env), episode)
        observations, act = [env.reset()[0] for env in envs], self._actor.start(core_of(envs[0]))
        while not core_of(envs[0]).done:
            actions = act(np.array(observations))
            observations = [env.step(one)[0] for env, one in zip(envs, actions, strict=True)]
