"""One row of figures for a method, from those of its training seeds."""

import math
import os
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from swipt_experiments.comparison.contenders import Contender
from swipt_gym.internal import student_quantile

Figures = dict[str, Any]
_CAPPED = ("share", "foresight_share", "causal_share")  # their true values are at most 1


class Method(NamedTuple):
    name: str
    members: list[int]  # the places of its seeds among the policies

    @property
    def caption(self) -> str:
        return self.name + f" ({len(self.members)} seeds)" * (len(self.members) > 1)


def _common_name(names: Sequence[str]) -> str:
    """As a shell's pattern: runs/seed0 and runs/seed1 give runs/seed*."""
    if len(set(names)) == 1:
        return names[0]
    start = os.path.commonprefix(list(names))  # noqa: RUF071  # the names need not be paths
    end = os.path.commonprefix([name.removeprefix(start)[::-1] for name in names])[::-1]  # noqa: RUF071
    return f"{start}*{end}" if start or end else ", ".join(names)


def methods_of(contenders: Sequence[Contender], names: Sequence[str]) -> list[Method]:
    """In the order of their first seeds. A policy that is in no group keeps its own name."""
    members: dict[Any, list[int]] = defaultdict(list)
    for index, one in enumerate(contenders):
        # Two agents from one seed, such as an early and a late one, are no independent runs.
        is_repeated = one.group != one.name and any(
            contenders[other].policy.training["seed"] == one.policy.training["seed"]
            for other in members.get(one.group, [])
        )
        members[index if one.group is None or is_repeated else one.group].append(index)
    return [
        Method(_common_name([contenders[i].name for i in own]) if own[1:] else names[own[0]], own)
        for own in members.values()
    ]


def spread(shares: Sequence[float]) -> dict[str, float]:
    deviation = float(np.std(shares, ddof=1)) if len(shares) > 1 else float("nan")
    return {
        "mean": float(np.mean(shares)),
        "std": deviation,
        "min": min(shares),
        "max": max(shares),
    }


def seed_error(values: Sequence[float]) -> float:
    """Half of Student's 95% interval for the mean over seeds; 0 for a policy that has none."""
    if (count := len(values)) < 2:
        return 0.0
    return student_quantile(count) * spread(values)["std"] / math.sqrt(count)


def mean_figures(rows: Sequence[Figures]) -> Figures:
    """All seeds played the same episodes, so the mean of their intervals covers that luck."""
    return {
        name: first if isinstance(first, str) else np.mean([row[name] for row in rows], 0).tolist()
        for name, first in rows[0].items()
    }


def widened(figures: Figures, name: str, error: float) -> list[float]:
    """A figure's interval over the episodes, with an independent error added to each side."""
    mean, (low, high) = figures[name], figures[f"{name}_interval"]
    return [mean - math.hypot(mean - low, error), mean + math.hypot(high - mean, error)]


def over_seeds(rows: Sequence[Figures]) -> Figures:
    """The means, with intervals that allow for the luck of the seeds and that of the episodes."""
    if len(rows) == 1:
        return rows[0]
    figures = mean_figures(rows)
    for name in [name for name in figures if f"{name}_interval" in figures]:
        most = max(figures[f"{name}_interval"][1], 1.0) if name in _CAPPED else math.inf
        low, high = widened(figures, name, seed_error([row[name] for row in rows]))
        figures[f"{name}_interval"] = [low, min(high, most)]
    return figures
