"""Plays several policies on the same slots, and compares them."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from swipt_experiments.comparison.contenders import Contender
from swipt_experiments.comparison.seeds import (
    Method,
    mean_figures,
    methods_of,
    over_seeds,
    seed_error,
    spread,
    widened,
)
from swipt_experiments.console.output import stamped
from swipt_gym import Evaluation
from swipt_gym.internal import (
    CAUSAL_BOUND,
    CONSTRAINED_BOUND,
    slot_interval,
    task_of,
    to_json,
)


def figures_of(result: Evaluation) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(result))
    left_out = "slots", "env_options", "task_figures"
    figures = {name: getattr(result, name) for name in names if name not in left_out}
    return figures | {"counted_reward": result.counted_reward} | dict(result.task_figures)


def share_terms(result: Evaluation, episodes: int) -> tuple[Any, Any]:
    """What each slot adds to the share's numerator and to its denominator, (episodes, slots)."""
    slots: Any = result.slots.reshape(episodes, -1)
    if result.bound_name == CAUSAL_BOUND:
        return slots.expected_reward, slots.causal_bound
    if result.bound_name == CONSTRAINED_BOUND:
        return slots.kept_reward, slots.bound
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
    def is_constrained(self) -> bool:
        return self.results[0].bound_name == CONSTRAINED_BOUND

    @property
    def methods(self) -> list[Method]:
        return methods_of(self.contenders, self.names)

    @property
    def captions(self) -> list[str]:
        """The methods' names, with what a reader must know before comparing their shares."""
        return self.captions_with("has foresight" + ", and is scored against it" * self.is_causal)

    def captions_with(self, foresight: str) -> list[str]:
        caveats = {"clairvoyant": foresight, "oracle": task_of(self.setting).labels.oracle_caveat}
        if self.is_constrained:
            myopic = {"constrained": caveats["oracle"]}
            caveats = dict.fromkeys(caveats, "ignores limits with no penalty") | myopic
        captions = []
        for method in self.methods:
            first = self.contenders[method.members[0]]
            # A label of the user's own stays as it was given.
            caveat = (
                isinstance(first.policy, str)
                and first.name.startswith(first.policy)
                and caveats.get(first.policy)
            )
            captions.append(f"{method.caption} ({caveat})" if caveat else method.caption)
        return captions

    def differences(self) -> list[dict[str, Any]]:
        """Each policy less the first, with intervals that take the same episodes for both."""
        first, names = self.results[0], self.names
        return [
            {"policy": name, "against": names[0], **difference(result, first, self.episodes)}
            for name, result in zip(names[1:], self.results[1:], strict=True)
        ]

    def seeds_of(self, method: Method) -> list[Evaluation]:
        return [self.results[index] for index in method.members]

    def method_figures(self) -> list[dict[str, Any]]:
        return [
            {"policy": method.name, "seeds": len(method.members)}
            | over_seeds([figures_of(result) for result in self.seeds_of(method)])
            for method in self.methods
        ]

    def method_differences(self) -> list[dict[str, Any]]:
        """Each method less the first. The intervals allow for the seeds of both."""
        (first, *others), rows = self.methods, []
        for method in others:
            both = self.seeds_of(method), self.seeds_of(first)
            row = mean_figures([difference(*pair, self.episodes) for pair in product(*both)])
            for name in [name for name in row if f"{name}_interval" in row]:
                errors = (seed_error([getattr(one, name) for one in seeds]) for seeds in both)
                row[f"{name}_interval"] = widened(row, name, math.hypot(*errors))
            rows.append({"policy": method.name, "against": first.name} | row)
        return rows

    def spreads(self) -> list[dict[str, Any]]:
        """The share over the training seeds of each method that has several."""
        return [
            {
                "policies": [self.names[index] for index in method.members],
                **spread([result.share for result in self.seeds_of(method)]),
            }
            for method in self.methods
            if len(method.members) > 1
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
                "methods": self.method_figures(),
                "method_differences": self.method_differences(),
                "spreads": self.spreads(),
                "episodes": self.episodes,
                "seed": self.seed,
                "env_options": to_json(self.setting),
            }
        )
