"""`evaluate`: scores a policy against a proven bound."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from swipt_gym.envs.holder import core_of
from swipt_gym.envs.wrappers import Env
from swipt_gym.evaluation.baselines import split_repair
from swipt_gym.evaluation.calibration import warn_of_poor_settings
from swipt_gym.evaluation.causal import check_can_bound
from swipt_gym.evaluation.intervals import why_too_few
from swipt_gym.evaluation.ledger import BoundCache, Ledger
from swipt_gym.evaluation.playing import Advance, Player
from swipt_gym.evaluation.policies import Policy, options_for
from swipt_gym.evaluation.result import Evaluation
from swipt_gym.support import checks


def _why_no_share(ledger: Ledger) -> str:
    slots = ledger.slots
    if not ledger.has_bounds:
        return "the task has a state, and gives no bound of its own"
    if np.any(slots.counted > slots.feasible):
        return "the episodes' bounds have no positive sum: lower demand_uw, or use calibrate"
    cause = (
        "has a positive rate"
        if slots.feasible.any()
        else "exists: lower demand_uw, or use calibrate"
    )
    return f"no feasible slot {cause}"


def _warn_of_loose_bounds(ledger: Ledger) -> None:
    counts = {"share": ledger.n_loose_bounds, "causal share": ledger.n_loose_causal_bounds}
    for name, count in counts.items():
        if count:
            warnings.warn(
                f"In {count:,} of {ledger.slots.size:,} slots the solver stopped short of its "
                f"tolerance. Those bounds are true but looser, so the {name} may be too low.",
                stacklevel=4,
            )


class Evaluator:
    """Scores policies on one seed's episodes. A slot that they share is bounded once.

    If it `advises`, it warns of demands and penalties that do not suit the scenario. If it
    `gives_intervals`, it warns where those rest on too few episodes.
    """

    def __init__(
        self,
        episodes: int,
        seed: int,
        *,
        causal: bool = False,
        advises: bool = True,
        gives_intervals: bool = True,
    ) -> None:
        self.episodes = checks.integer("episodes", episodes, 1, checks.MAX_SLOTS)
        self.seed = checks.integer("seed", seed, 0)
        self._causal = checks.flag("causal", causal)
        self._bounds, self._advises = BoundCache(), advises
        self._gives_intervals = gives_intervals
        self._warned = set[tuple[str, int]]()  # of bounds, which would repeat for each policy

    def score(
        self,
        policy: Policy,
        env_options: dict[str, Any],
        wrap: Callable[[Env], Env] | None = None,
        progress: Advance = lambda: None,
    ) -> Evaluation:
        player = Player(
            policy, {"stream": "test"} | options_for(policy, env_options), self.seed, wrap
        )
        with player.env:
            core = core_of(player.env)
            if self._causal:
                check_can_bound(core)
            has_foresight = (
                isinstance(policy, str) and split_repair(policy)[0] in core.task.foresighted
            )
            ledger = Ledger(
                player.options, self.episodes, self._bounds, self._causal, has_foresight
            )
            result = ledger.sum_up(player.play(ledger, progress))
        _warn_of_loose_bounds(ledger)
        for warning, count in ledger.warning_counts.items() - self._warned:
            warnings.warn(f"In {count:,} of {self.episodes:,} episodes {warning}", stacklevel=3)
            self._warned.add((warning, count))
        cure = why_too_few(self.episodes, result.slots.size, result.share)
        if cure and self._gives_intervals:
            warnings.warn(
                "Too few episodes for a 95% interval: rare bad slots may be missing, so the "
                f"interval may be too narrow and the share too high. {cure}.",
                stacklevel=3,
            )
        if math.isnan(result.share):
            warnings.warn(f"The share is NaN, as {_why_no_share(ledger)}.", stacklevel=3)
        elif ledger.can_have_causal_share and math.isnan(result.causal_share):
            warnings.warn(
                "The causal share is NaN, as the causal bound is not positive. Compare "
                "expected_reward with causal_bound instead.",
                stacklevel=3,
            )
        elif self._advises:
            warn_of_poor_settings(player.options, ledger.first_played)
        self._advises = False  # the same advice would follow for each policy
        return result


def evaluate(
    policy: Policy,
    *,
    episodes: int = 250,
    seed: int = 0,
    wrap: Callable[[Env], Env] | None = None,
    progress: Callable[[], Any] = lambda: None,
    causal: bool = False,
    **env_options: Any,
) -> Evaluation:
    """Play a policy on the `"test"` stream, and score it against the oracle.

    Args:
        policy: anything with SB3's `predict`, a function from observation to action, an
            `Allocator`, a name in `BASELINES`, or that of another baseline. A name may end in
            `+repair`, `+closest` or `+no-repair`. An agent of `swipt_agents` brings its own env
            options, but for the penalty, and so does a model of `SecureSwiptPrices-v0`. An SB3
            model plays with its memory and its `VecNormalize`.
        episodes: how many to play. With one seed, all policies see the same slots.
        seed: picks the episodes.
        wrap: puts the user's wrappers around the env. Rewards are scored beneath them.
        progress: called after each episode.
        causal: also bound what any policy without foresight can expect, and give the share of
            that. With imperfect channels this takes about a tenth of a second a slot. With
            batteries it takes a minute to fit prices, and then a second an episode.
        env_options: any option of the env. `task="battery"`, `"delayed"`, `"outage"` or `"fair"`
            picks that env, and `rounds=4` picks `SecureSwiptPrices-v0`.
    """
    return Evaluator(episodes, seed, causal=causal).score(policy, env_options, wrap, progress)
