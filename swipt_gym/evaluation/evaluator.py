"""`evaluate`: scores a policy against a proven bound."""

import math
import warnings
from collections.abc import Callable
from typing import Any

from swipt_gym.envs.core import Core
from swipt_gym.envs.holder import core_of
from swipt_gym.envs.setup.options import Options
from swipt_gym.envs.wrappers import Env
from swipt_gym.evaluation.baselines import CLAIRVOYANT, split_repair
from swipt_gym.evaluation.calibration import warn_of_poor_settings
from swipt_gym.evaluation.playing import Advance, Player
from swipt_gym.evaluation.policies import Policy, held_out_options, options_for
from swipt_gym.evaluation.scoring.causal import check_can_bound, has_causal_bound
from swipt_gym.evaluation.scoring.intervals import LEAST_EPISODES, LEAST_SLOTS, why_too_few
from swipt_gym.evaluation.scoring.ledger import BoundCache, Ledger
from swipt_gym.evaluation.scoring.limits import CONSTRAINED_BOUND, has_hard_limits
from swipt_gym.evaluation.scoring.result import Evaluation
from swipt_gym.evaluation.scoring.shares import CAUSAL_BOUND
from swipt_gym.support import checks
from swipt_gym.support.progress import progress_lines

_EPISODES = 250


def bound_name(options: Options, causal: bool | None) -> str:
    """What a policy without foresight is scored against in this env."""
    if has_hard_limits(options):
        return CONSTRAINED_BOUND
    is_causal = causal is not False and has_causal_bound(Core(options, 1))
    return CAUSAL_BOUND if is_causal else options.mix.labels.bound


def default_episodes(options: Options, causal: bool | None) -> int:
    """Enough for a true interval, and no more than that where the bound is slow."""
    plans_beams = options.mix.forms_beams and options.mix.has_state
    is_slow = plans_beams or options.mix.splits_power or bound_name(options, causal) == CAUSAL_BOUND
    for_slots = math.ceil(LEAST_SLOTS / options.scenario.episode_length)
    return max(LEAST_EPISODES if is_slow else _EPISODES, for_slots)


def _warn_of_loose_bounds(ledger: Ledger) -> None:
    counts = {"bounds": ledger.n_loose_bounds, "causal bounds": ledger.n_loose_causal_bounds}
    for name, count in counts.items():
        if count:
            warnings.warn(
                f"In {count:,} of {ledger.slots.size:,} slots the solver stopped short of its "
                f"tolerance. Those {name} are true but looser, so a share of them may be too low.",
                stacklevel=4,
            )


class Evaluator:
    """Scores policies on one seed's episodes. A slot that they share is bounded once.

    `episodes`, `causal` and `allow_overlap` are as for `evaluate`. If it `advises`, it warns of
    demands and penalties that do not suit the scenario. If it `gives_intervals`, it warns where
    those rest on too few episodes. `constrained` says whether to score against the constrained
    optimum, which by default is done in an env with hard limits.
    """

    def __init__(
        self,
        episodes: int | None,
        seed: int,
        *,
        causal: bool | None = None,
        allow_overlap: bool = False,
        advises: bool = True,
        gives_intervals: bool = True,
        constrained: bool | None = None,
    ) -> None:
        if episodes is not None:
            episodes = checks.integer("episodes", episodes, 1, checks.MAX_SLOTS)
        self._episodes, self._seed = episodes, checks.integer("seed", seed, 0)
        self._causal = None if causal is None else checks.flag("causal", causal)
        self._allows_overlap = checks.flag("allow_overlap", allow_overlap)
        self._bounds, self._advises = BoundCache(), advises
        self._gives_intervals, self._constrained = gives_intervals, constrained
        self._warned = set[tuple[str, int]]()  # of bounds, which would repeat for each policy

    def score(
        self,
        policy: Policy,
        env_options: dict[str, Any],
        wrap: Callable[[Env], Env] | None = None,
        progress: Advance | None = None,
    ) -> Evaluation:
        choose = options_for if self._allows_overlap else held_out_options
        player = Player(policy, {"stream": "test"} | choose(policy, env_options), self._seed, wrap)
        with player.env:
            core = core_of(player.env)
            is_hard = has_hard_limits(player.options)
            constrained = is_hard if self._constrained is None else self._constrained
            if self._causal:
                check_can_bound(core)
            causal = has_causal_bound(core) and not constrained
            causal = causal if self._causal is None else self._causal
            episodes = self._episodes or default_episodes(player.options, causal)
            has_foresight = isinstance(policy, str) and split_repair(policy)[0] == CLAIRVOYANT
            ledger = Ledger(
                player.options, episodes, self._bounds, causal, has_foresight, constrained
            )
            advance = progress or progress_lines("swipt-gym: evaluating", episodes)
            result = ledger.sum_up(player.play(ledger, advance))
        _warn_of_loose_bounds(ledger)
        for warning, count in ledger.warning_counts.items() - self._warned:
            warnings.warn(f"In {count:,} of {episodes:,} episodes {warning}", stacklevel=3)
            self._warned.add((warning, count))
        cure = why_too_few(episodes, result.slots.size, result.share)
        if cure and self._gives_intervals:
            warnings.warn(
                "Too few episodes for a 95% interval: rare bad slots may be missing, so the "
                f"interval may be too narrow and the share too high. {cure}.",
                stacklevel=3,
            )
        if math.isnan(result.share):
            warnings.warn(f"The share is NaN, as {ledger.why_no_share}.", stacklevel=3)
        elif self._advises:
            warn_of_poor_settings(player.options, ledger.first_played, constrained)
        self._advises = False  # the same advice would follow for each policy
        return result


def evaluate(
    policy: Policy,
    *,
    episodes: int | None = None,
    seed: int = 0,
    wrap: Callable[[Env], Env] | None = None,
    progress: Callable[[], Any] | None = None,
    causal: bool | None = None,
    allow_overlap: bool = False,
    **env_options: Any,
) -> Evaluation:
    """Play a policy on the `"test"` stream, and score it against the env's tightest bound.

    With `penalty=0` or `rate_penalty=0`, as in constrained RL, that is the constrained optimum, and
    a reward counts only where those limits are met. `Evaluation` has the details.

    Args:
        policy: anything with SB3's `predict`, a function from observation to action, an
            `Allocator`, a name in `BASELINES`, or those of the parts' rules, joined by a plus. A
            name may end in `+repair`, `+closest` or `+no-repair`. A model or an agent plays the env
            that it trained on, with its memory and its `VecNormalize`. A model that was loaded from
            a zip needs that env's options.
        episodes: how many to play; by default 250, or 50 where the bound is slow, and enough for
            1,000 slots. With one seed, all policies see the same slots.
        seed: picks the episodes.
        wrap: puts the user's wrappers around the env. Rewards are scored beneath them.
        progress: called after each episode. By default a long run prints a line now and then.
        causal: whether to bound what any policy without foresight can expect. By default that is
            done wherever such a bound exists and is the tighter one: with imperfect channels or
            batteries, on simulated fading. False is quicker, and scores against foresight.
        allow_overlap: allow recorded slots that the policy has learnt from. Otherwise it plays the
            rest of its recording, and is refused on any that it knows.
        env_options: any option of the env. `task` names parts, as in `"beams+battery"`.
            `rounds=4` picks `SecureSwiptPrices-v0`, and `steering=True` `SecureSwiptSteering-v0`.

    Examples:
        >>> result = evaluate("oracle", scenario="small", episodes=50)
        >>> print(f"{result.share:.1%} of {result.bound_name}")
        100.0% of the proven optimum
    """
    evaluator = Evaluator(episodes, seed, causal=causal, allow_overlap=allow_overlap)
    return evaluator.score(policy, env_options, wrap, progress)
