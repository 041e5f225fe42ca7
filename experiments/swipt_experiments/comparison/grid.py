"""The grid of settings that `--over`, `--suite` and a sweep go through, and how it is scored."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from swipt_experiments.comparison.contenders import Contender
from swipt_experiments.comparison.paired import Comparison
from swipt_experiments.console.terminal import progress_bar
from swipt_gym import Evaluation
from swipt_gym.internal import (
    FIELDS,
    Evaluator,
    checks,
    default_episodes,
    read_options,
    task_of,
    task_option_names,
)

MOST_CELLS = 100_000
Setting = dict[str, Any]


class Point(NamedTuple):
    """`changes` turn the grid's base into the `setting` here."""

    label: str  # empty in a grid without fields
    changes: Setting
    setting: Setting


def grid_points(
    grid: Mapping[str, list[Any]], setting_with: Callable[[Setting], Setting], place: str
) -> list[Point]:
    """Each combination of the fields' values. An error names its point, after the words `place`.

    All points have the parts that any of them switches on. So along `n_antennas`, the point with
    one antenna has the same model and the same defaults as the others.
    """
    for field in grid:
        checks.one_of("field", field, (*FIELDS, *task_option_names(), "scenario"))
    checks.integer("The size of grid", math.prod(map(len, grid.values())), 1, MOST_CELLS)

    def point_at(label: str, changes: Setting) -> Point:
        with checks.prefixed(f"{place}{label}".rstrip(", ") + ": "):
            return Point(label, changes, setting_with(changes))

    points = []
    for values in itertools.product(*grid.values()):
        changes = dict(zip(grid, values, strict=True))
        points.append(point_at(", ".join(f"{k}={v}" for k, v in changes.items()), changes))
    everywhere = {part.kind: part for one in points for part in task_of(one.setting).part_types}

    def with_all_parts(point: Point) -> Point:
        mix = task_of(point.setting)
        parts = everywhere | {part.kind: part for part in mix.part_types}
        if len(parts) == len(mix.part_types):
            return point
        kept = {name: point.setting[name] for name in mix.options}
        task = "+".join(part.name for part in parts.values())
        return point_at(point.label, kept | point.changes | {"task": task})

    return [with_all_parts(point) for point in points]


class Scoring(NamedTuple):
    """The arguments of `Evaluator` that are no options of the env."""

    episodes: int | None
    seed: int
    causal: bool | None = None
    allow_overlap: bool = False
    constrained: bool | None = None

    def episodes_in(self, setting: Setting) -> int:
        episodes = self.episodes or default_episodes(read_options(**setting), self.causal)
        return checks.integer("episodes", episodes, 1, checks.MAX_SLOTS)


def scorer(
    setting: Setting, how: Scoring, advance: Callable[[], Any], advises: bool = False
) -> Callable[[Contender], Evaluation]:
    """For one point. The oracle bounds each slot once, as the first contender plays.

    A grid gives no advice on the demands: those that few slots can meet may be what it is to show.
    """
    evaluator = Evaluator(**how._asdict(), advises=advises)
    return lambda one: evaluator.score(one.policy, setting | one.options, progress=advance)


def compare(contenders: Sequence[Contender], setting: Setting, how: Scoring) -> Comparison:
    episodes = how.episodes_in(setting)
    with progress_bar("Evaluating", len(contenders) * episodes) as advance:
        results = list(map(scorer(setting, how, advance, advises=True), contenders))
    return Comparison(contenders, results, setting, episodes, how.seed)
