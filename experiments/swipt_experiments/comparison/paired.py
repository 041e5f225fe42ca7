"""Plays several policies on the same slots, and compares them."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from swipt_experiments.comparison.contenders import Contender
from swipt_experiments.console.output import stamped
from swipt_gym import Evaluation
from swipt_gym.internal import (
    CAUSAL_BOUND,
    slot_interval,
    task_of,
    to_json,
)


def figures_of(result: Evaluation) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(result))
    left_out = "slots", "env_options", "task_figures"
    return {n: getattr(result, n) for n in names if n not in left_out} | dict(result.task_figures)


def share_terms(result: Evaluation, episodes: int) -> tuple[Any, Any]:
    """What each slot adds to the share's numerator and to its denominator, (episodes, slots)."""
    slots: Any = result.slots.reshape(episodes, -1)
    if result.bound_name == CAUSAL_BOUND:
        return slots.expected_reward, slots.causal_bound
    return slots.reward * slots.counted, slots.bound * slots.counted


def difference(result: Evaluation, first: Evaluation, episodes: int) -> dict[str, Any]:
    own: Any = result.slots.reshape(episodes, -1)
    theirs: Any = first.slots.reshape(episodes, -1)
    (rewards, own_bounds), (first_rewards, bounds) = (
        share_terms(one, episodes) for one in (result, first)
    )
    lead = result.share - first.share if result.bound_name == first.bound_name else math.nan
    # Each slot's part of the lead. With equal bounds it is just the difference of the rewards.
    scale, places = bounds.sum() / (own_bounds.sum() or math.nan), theirs.recorded_slot
    parts = lead * bounds + scale * (rewards - result.share * own_bounds)
    parts -= first_rewards - first.share * bounds
    causal: dict[str, Any] = {}
    if not math.isnan(first.causal_bound):
        gains = own.expected_reward - theirs.expected_reward
        causal["expected_reward"] = result.expected_reward - first.expected_reward
        causal["expected_reward_interval"] = slot_interval(gains, np.ones(own.shape), places)
    return causal | {
        "share": lead,
        "share_interval": (math.nan,) * 2
        if math.isnan(lead)
        else slot_interval(parts, bounds, places),
        "reward": result.reward - first.reward,
        "reward_interval": slot_interval(own.reward - theirs.reward, np.ones(own.shape), places),
    }


@dataclass(frozen=True)
class Comparison:
    contenders: Sequence[Contender]
    results: Sequence[Evaluation]
    setting: dict[str, Any]
    episodes: int
    seed: int

    @property
    def names(self) -> list[str]:
        """The contenders' names, numbered where one repeats."""
        names = [contender.name for contender in self.contenders]
        return [
            f"{name} #{names[: index + 1].count(name)}" if names.count(name) > 1 else name
            for index, name in enumerate(names)
        ]

    @property
    def is_causal(self) -> bool:
        return any(result.bound_name == CAUSAL_BOUND for result in self.results)

    @property
    def captions(self) -> list[str]:
        """The names, with what a reader must know of a baseline before comparing its share."""
        return self.captions_with("has foresight" + ", and is scored against it" * self.is_causal)

    def captions_with(self, foresight: str) -> list[str]:
        caveats = {"clairvoyant": foresight, "oracle": task_of(self.setting).labels.oracle_caveat}
        captions = []
        for name, contender in zip(self.names, self.contenders, strict=True):
            caveat = isinstance(contender.policy, str) and caveats.get(contender.policy)
            captions.append(f"{name} ({caveat})" if caveat else name)
        return captions

    def differences(self) -> list[dict[str, Any]]:
        """Each policy less the first, with intervals that take the same episodes for both."""
        first, names = self.results[0], self.names
        return [
            {"policy": name, "against": names[0], **difference(result, first, self.episodes)}
            for name, result in zip(names[1:], self.results[1:], strict=True)
        ]

    def spreads(self) -> list[dict[str, Any]]:
        """The share over the training seeds of each method that has several."""
        members = defaultdict(list)
        for index, contender in enumerate(self.contenders):
            if contender.group is not None:
                members[contender.group].append(index)
        return [
            {
                "policies": [self.names[index] for index in indices],
                **spread([self.results[index].share for index in indices]),
            }
            for indices in members.values()
            if len(indices) > 1
        ]

    def record(self) -> dict[str, Any]:
        """The figures, with all that it takes to make them again."""
        results = [
            {
                "policy": name,
                **figures_of(result),
                "source": contender.source,
                "action_mode": result.env_options["action_mode"],
                "repair": result.env_options["repair"],
                "rounds": result.env_options["rounds"],
                "steering": result.env_options.get("steering", False),
                "training": getattr(contender.policy, "training", None),
            }
            for name, contender, result in zip(
                self.names, self.contenders, self.results, strict=True
            )
        ]
        return stamped(
            {
                "results": results,
                "differences": self.differences(),
                "spreads": self.spreads(),
                "episodes": self.episodes,
                "seed": self.seed,
                "env_options": to_json(self.setting),
            }
        )


def spread(shares: Sequence[float]) -> dict[str, float]:
    deviation = float(np.std(shares, ddof=1)) if len(shares) > 1 else float("nan")
    return {
        "mean": float(np.mean(shares)),
        "std": deviation,
        "min": min(shares),
        "max": max(shares),
    }
