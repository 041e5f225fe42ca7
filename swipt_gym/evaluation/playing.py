"""Plays a policy's episodes: a few in turn, to time its decisions, and the rest side by side."""

import copy
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from swipt_gym.envs.core import Core, core_of
from swipt_gym.envs.setup.options import env_id_for
from swipt_gym.envs.wrappers import Env, PerSubcarrier
from swipt_gym.evaluation.actors import acting_alone, actor_for
from swipt_gym.evaluation.ledger import Ledger
from swipt_gym.evaluation.policies import Policy, steps_by_subcarrier
from swipt_gym.evaluation.wrapping import warn_if_noise_is_undone
from swipt_gym.support import parallel

_MOST_TIMED_SLOTS, _EPISODES_PER_TIMED = 200, 25
_MOST_SUBCARRIERS, _MOST_GAINS = 2**13, 2**22  # in one step, and in the episodes of one batch
_SLOW_WIDTH = 4  # episodes a core, where larger batches gain nothing and progress should show
_MOST_NOTED = 40  # observations that are kept, to see what wrappers do to them
Advance = Callable[[], Any]


class _Probe(gym.Wrapper[Any, Any, Any, Any]):
    """Sits under any wrappers. It times the decoding, and keeps the last raw observation."""

    def __init__(self, env: Env) -> None:
        super().__init__(env)
        self.decoding_s: list[float] = []
        self.raw: Any = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        self.raw, info = self.env.reset(seed=seed, options=options)
        return self.raw.copy(), info

    def step(self, action: Any) -> Any:
        start = time.perf_counter()
        core_of(self).allocation_for(action)
        self.decoding_s.append(time.perf_counter() - start)
        self.raw, *outcome = self.env.step(action)
        return self.raw.copy(), *outcome


def _mean_without_first(times: list[float]) -> float:
    """The first call may load or compile code, so the others stand in for it."""
    return float(np.mean(times[1:] or times))


class Player:
    """Owns the envs in which one policy is scored."""

    def __init__(
        self,
        policy: Policy,
        arguments: dict[str, Any],
        seed: int,
        wrap: Callable[[Env], Env] | None,
    ) -> None:
        self._make = partial(gym.make, env_id_for(arguments), disable_env_checker=True)
        self._probe = _Probe(self._make(**arguments))
        self._by_subcarrier = steps_by_subcarrier(policy) and not wrap
        self.env = wrap(self._probe) if wrap else self._probe
        if self._by_subcarrier:
            self.env = PerSubcarrier(self.env)
        self.options, self._seed, self._is_wrapped = core_of(self.env).options, seed, bool(wrap)
        self._is_baseline = isinstance(policy, str)
        self._actor = actor_for(policy, self.env, seed, is_wrapped=self._is_wrapped)

    def play(self, ledger: Ledger, advance: Advance) -> float:
        """Play all the ledger's episodes, and return the time that one slot's decision takes."""
        episodes, length = ledger.slots.shape
        timed = episodes
        if self._actor.takes_batches and not self._is_wrapped:
            timed = max(1, min(episodes // _EPISODES_PER_TIMED, _MOST_TIMED_SLOTS // length))
        decision_time_s = self._play_in_turn(ledger, timed, advance)
        n_irs, n_ers, size = self.options.layout
        width = max(
            1,
            min(
                _MOST_SUBCARRIERS // size,
                _MOST_GAINS // ((n_irs + n_ers) * size * (length + 1 + self._lead_slots)),
            ),
        )
        if ledger.draws or self._is_baseline:
            width = min(width, _SLOW_WIDTH * parallel.n_cores())
        for first in range(timed, episodes, width):
            count = min(width, episodes - first)
            play = self._play_by_subcarrier if self._by_subcarrier else self._play_batch
            play(ledger, first, count)
            for _ in range(count):
                advance()
        return decision_time_s

    @property
    def _lead_slots(self) -> int:
        return core_of(self.env).task.lead_slots

    def _play_in_turn(self, ledger: Ledger, episodes: int, advance: Advance) -> float:
        env, core, acting_s = self.env, core_of(self.env), list[float]()
        raw, seen = list[Any](), list[Any]()
        for episode in range(episodes):
            ledger.watch(core, episode)
            observation, done = env.reset(seed=None if episode else self._seed)[0], False
            act = acting_alone(self._actor, core)
            while not done:
                if self._is_wrapped and len(raw) < _MOST_NOTED:
                    raw.append(self._probe.raw)
                    seen.append(copy.deepcopy(observation))
                start = time.perf_counter()
                action = act(observation)
                acting_s.append(time.perf_counter() - start)
                observation, _, terminated, truncated, _ = env.step(action)
                done = terminated or truncated
            advance()
        warn_if_noise_is_undone(env, core, raw, seen)
        decoding_s = self._probe.decoding_s or [math.nan]
        return _mean_without_first(acting_s) * len(acting_s) / len(
            decoding_s
        ) + _mean_without_first(decoding_s)

    def _play_batch(self, ledger: Ledger, first: int, count: int) -> None:
        core = Core(self.options, count)
        core.seek(self._seed, first)
        ledger.watch(core, first)
        observations, act = core.reset(), self._actor.start(core)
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
