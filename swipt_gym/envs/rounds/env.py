"""`PriceRounds`, and `SecureSwiptPrices-v0` as a single and as a vector env."""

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
from swipt_gym.envs.mixing.idle import IdleInfo
from swipt_gym.envs.rounds.search import PriceSearch
from swipt_gym.envs.setup.options import (
    DEFAULT_ROUNDS,
    checked_rounds,
    read_options,
    with_ways_defaults,
)
from swipt_gym.envs.single import METADATA, checked_reset_options, env_class_of
from swipt_gym.envs.vector import TaskVectorEnv
from swipt_gym.envs.wrappers import Env, StepResult, check_nothing_is_bypassed, single_core_of
from swipt_gym.model.packed import REWARD
from swipt_gym.support.arrays import Float32s, Floats


def _has_next_slot(core: Core, search: PriceSearch) -> bool:
    """Whether a plain reset goes on in the core's episode, and need not start another."""
    return search.done and not core.done and not core.has_update


class PriceRounds(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Lets the agent search for a slot's prices in a few rounds, as the paper's Algorithm 1 does.

    The env must have `action_mode="prices"`, and channels that the agent knows.

    ## Actions
    A `Box(-1, 1)` with one entry per ER, which lowers or raises its price. The moves get smaller
    from round to round. In actions and observations the ERs are listed by their coverage at the
    starting prices, the lowest first. Coverage is what an ER receives over what it needs.

    ## Observations
    For each ER, asinh(10·ln coverage) before repair; then each ER's price, as twice the change in
    its `prices` entry; then ln(1 + z) of how hard repair pulled power towards each. One entry says
    how far the last prices earn below the best ones, and a one-hot vector gives the round. All are
    clipped to ±4.

    ## Reward
    What the round adds to the slot's best reward so far, in about a tenth of the slot's rate.

    ## Episode end
    Terminated after `rounds` steps. The env then plays the slot at the best prices that were
    tried. That step has the env's `info`, and its reward as `info["slot_reward"]`. The other steps
    have zeros there. The next `reset` goes on to the env's next slot, so a seed gives the same
    slots as it does without this wrapper.

    Examples:
        >>> env = PriceRounds(gym.make("SecureSwipt-v0", action_mode="prices"), rounds=3)
        >>> obs, info = env.reset(seed=0)
        >>> [env.step(np.zeros(4))[2] for _ in range(3)]  # `terminated`
        [False, False, True]
    """

    def __init__(self, env: Env, rounds: int = DEFAULT_ROUNDS) -> None:
        RecordConstructorArgs.__init__(self, rounds=rounds)
        gym.Wrapper.__init__(self, env)
        self._core = single_core_of(env)
        check_nothing_is_bypassed(env, "PriceRounds")
        self._search = PriceSearch(self._core, rounds)
        self._way = {"rounds": self._search.n_rounds}
        self.observation_space = self._search.observation_space
        self.action_space = self._search.action_space
        self._idle_info: Any = None  # in the form of the first reset's, with any wrappers' keys

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        is_fresh = seed is not None or checked_reset_options(options)
        if is_fresh or not _has_next_slot(self._core, self._search):
            info = self.env.reset(seed=seed, options=options)[1] | {"slot_reward": np.float64(0)}
            self._idle_info = self._idle_info or IdleInfo(info)
        else:
            info = self._idle_info()
        return self._search.begin()[0], info

    def step(self, action: ArrayLike) -> StepResult:
        observations, rewards = self._search.move(action, ())
        if self._search.done:
            _, slot_reward, _, _, info = self.env.step(self._search.best_actions[0])
            info = info | {"slot_reward": np.float64(slot_reward)}
        else:
            info = self._idle_info()
        return observations[0], rewards.item(), self._search.done, False, info

    def render(self) -> Any:
        """A picture of the best allocation so far beside the oracle's, and of the rounds."""
        if self.render_mode is None:
            return None
        from swipt_gym.envs.rounds.picture import render_rounds

        return render_rounds(self._core, self._search, 0)


class SecureSwiptPricesEnv(PriceRounds):
    """`PriceRounds` around a new env. It takes `rounds` and that env's arguments."""

    metadata = METADATA

    def __init__(self, *, rounds: int = DEFAULT_ROUNDS, **options: Any) -> None:
        arguments = with_ways_defaults(options | {"rounds": checked_rounds(rounds)})
        del arguments["rounds"]
        super().__init__(env_class_of(arguments)(**arguments), rounds)

    @property
    def spec(self) -> EnvSpec | None:  # type: ignore[override]
        """The id makes this wrapper itself, so the spec must not list it as a further one."""
        return self.env.spec


class SecureSwiptPricesVectorEnv(TaskVectorEnv, VectorEnv[Any, Any, Any]):
    """Many of those envs in one step. With seed s, env i equals the single env with s + i."""

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Float32s, dict[str, Any]]:
        seeds, options = self._checked_reset(seed, options)
        is_seeded = any(one is not None for one in seeds)
        if is_seeded or options or not _has_next_slot(self._core, self._search):
            super().reset(seed=seed, options=options)
        return self._search.begin(), self._idle_info()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from swipt_gym.envs.rounds.picture import render_rounds

        return tuple(render_rounds(self._core, self._search, row) for row in range(self.num_envs))

    def _set_up(self, arguments: dict[str, Any]) -> tuple[Space[Any], Space[Any]]:
        self._way = {"rounds": checked_rounds(arguments.get("rounds", DEFAULT_ROUNDS))}
        options = read_options(**arguments | self._way)
        self._core = Core(options, self.num_envs, self.render_mode is not None)
        self._search = PriceSearch(self._core, self._way["rounds"])
        return self._search.observation_space, self._search.action_space

    def _play(self, actions: ArrayLike) -> tuple[Float32s, Floats, dict[str, Any]]:
        observations, rewards = self._search.move(actions, (self.num_envs,))
        if not self._search.done:
            return observations, rewards, {}
        step = self._core.step(self._search.best_actions)
        slot_rewards = {"slot_reward": np.array(step.scores[:, REWARD])}
        return observations, rewards, self._core.info(step, slice(None)) | slot_rewards

    def _ends(self) -> tuple[bool, bool]:
        return self._search.done, False
