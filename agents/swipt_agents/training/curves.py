"""Learning curves: the share against env steps, among the baselines and below the bound."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from swipt_agents.training.callbacks import ShareCallback, Validator
from swipt_gym import InputError
from swipt_gym.internal import checks, literal

History = Sequence[tuple[int, float]]  # env steps and shares, as `ShareCallback.history`
_FIGURE_SIZE = (6.4, 4.4)
# The level lines cross the whole plot, so a legend inside it would often hide one.
_LEGEND_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.14), "ncols": 2}
_RULE_STYLES = ("--", ":", "-.", (0, (6, 2, 1, 2, 1, 2)))
_CURVE_STYLES = ("-", "--", "-.", ":")
# Below the lowest final share the axis goes on at most this many times that share's distance from
# the top. What lies lower is left to the legend, as it would squeeze all else into a sliver.
_DEEPEST = 6.0


def _on_common_steps(histories: Sequence[History]) -> tuple[Any, Any]:
    """The steps that all runs span, and each run's shares there, interpolated."""
    runs = [dict(history) for history in histories]  # of two scores at one step, the later counts
    first, last = max(map(min, runs)), min(map(max, runs))
    steps = np.array(sorted({step for run in runs for step in run if first <= step <= last}))
    return steps, np.array([np.interp(steps, list(run), list(run.values())) for run in runs])


def draw_learning(
    axes: Any,
    methods: Mapping[str, Sequence[History]],
    rules: Mapping[str, float],
    bound_name: str,
    legend_below: bool = False,
) -> None:
    """Each method's mean over its seeds, in a band from the worst seed to the best."""
    from matplotlib.ticker import EngFormatter

    lines, labels = [axes.axhline(100, color="black", linewidth=1)], [bound_name]
    starts, finals, last_step = list[float](), list[float](), 1
    for index, (name, histories) in enumerate(methods.items()):
        steps, shares = _on_common_steps(histories)
        mean, band = 100 * shares.mean(axis=0), (100 * shares.min(axis=0), 100 * shares.max(axis=0))
        style = _CURVE_STYLES[index % len(_CURVE_STYLES)]
        lines += axes.plot(steps, mean, linestyle=style, marker="o" if len(steps) < 3 else None)
        axes.fill_between(steps, *band, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
        seeds = f" (mean and range of {len(shares)} seeds)" * (len(shares) > 1)
        labels.append(name + seeds + f", untrained {mean[0]:.1f}%" * bool(steps[0] == 0))
        starts, finals = [*starts, band[0].min()], [*finals, band[0][-1]]
        last_step = max(last_step, steps[-1])
    for index, (name, share) in enumerate(rules.items()):
        dashes = _RULE_STYLES[index % len(_RULE_STYLES)]
        lines.append(axes.axhline(100 * share, color="0.35", linewidth=1, linestyle=dashes))
        labels.append(f"{name}: {share:.1%}")
    place = _LEGEND_BELOW if legend_below else {}
    axes.legend(lines, [literal(label) for label in labels], fontsize="small", **place)
    levels = [100 * share for share in rules.values()]
    top, lowest = max(100, axes.dataLim.y1), min(*finals, max(levels, default=100))
    bottom = max(min(starts + levels), lowest - _DEEPEST * max(top - lowest, 0.5))
    margin = 0.03 * (top - bottom) + 0.01
    axes.set(xlim=(0, last_step), ylim=(bottom - margin, top + margin))
    axes.set(xlabel="Env steps", ylabel="Share on validation episodes (%)")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)


def _checked_runs(runs: Any) -> dict[str, list[ShareCallback]]:
    methods = {
        str(name): list(seeds) if isinstance(seeds, list | tuple) else [seeds]
        for name, seeds in checks.table("runs", runs).items()
    }
    if not (methods and all(methods.values())):
        raise InputError("runs must name at least one method, each with a ShareCallback.")
    for name, seeds in methods.items():
        for callback in seeds:
            if not isinstance(callback, ShareCallback):
                raise InputError(f"{name} must list ShareCallbacks, got {checks.shown(callback)}.")
            if not callback.history:
                raise InputError(f"A callback of {name} has no scores. Pass it to learn() first.")
            steps, shares = np.array(callback.history).T
            if np.isnan(shares).any():
                raise InputError(f"{name} has no share, as no slot is feasible. Lower demand_uw.")
            if np.any(np.diff(steps) < 0):
                raise InputError(
                    f"A callback of {name} holds several runs. Give each its own, or carry one "
                    "run on with learn(..., reset_num_timesteps=False)."
                )
    return methods


def _shares_of_rules(
    validators: Sequence[Validator], names: Sequence[str] | None
) -> dict[str, float]:
    """Means over the runs, whose episodes may differ. With no names, of the env's own rungs."""
    if len({validator.setting for validator in validators}) > 1:
        raise InputError(
            "The runs were scored in different scenarios, so their shares do not compare. Draw "
            "each scenario on axes of its own."
        )
    if names is None:
        names = [name for one in validators for name in one.rung_shares()]
    return {
        name: float(np.mean([validator.share_of(name) for validator in validators]))
        for name in dict.fromkeys(names)
    }


def learning_curve(
    methods: Mapping[str, Sequence[History]],
    rule_shares: Sequence[Mapping[str, float]],
    bound_name: str,
    title: str = "",
) -> Any:
    """Each method has a curve for each seed. The rules' shares are those of each run."""
    from matplotlib.figure import Figure

    shares = defaultdict(list)
    for name, share in (rule for run in rule_shares for rule in run.items()):
        shares[name].append(share)
    figure = Figure(figsize=_FIGURE_SIZE, layout="constrained")
    axes, means = figure.subplots(), {name: float(np.mean(own)) for name, own in shares.items()}
    axes.set_title(literal(title), fontsize="medium")
    if np.isnan(list(means.values())).any():
        axes.text(0.5, 0.5, "There is no share, as the bounds are not positive.", ha="center")
        axes.set_axis_off()
    else:
        draw_learning(axes, methods, means, bound_name, legend_below=True)
    return figure


def plot_learning(
    runs: Mapping[str, ShareCallback | Sequence[ShareCallback]],
    baselines: Sequence[str] | None = None,
    *,
    axes: Any = None,
) -> Any:
    """Draw the share against env steps, and return the matplotlib figure.

    Each method gets the mean over its seeds, in a band from the worst seed to the best. Level lines
    mark the optimum and the baselines, which are scored on the callbacks' own episodes.

    Args:
        runs: for each method's name, the `ShareCallback` of each seed.
        baselines: names as for `evaluate`, such as `"ignore-demands+closest"`. By default, in
            price rounds and under steering, the paper's method, `tuned-rule` and the best planner;
            and otherwise the best of the task's simple rules.
        axes: to draw on; by default those of a new pyplot figure.

    Examples:
        >>> envs = SwiptVecEnv(4, scenario="small", action_mode="power")
        >>> runs = [ShareCallback(episodes=2) for _ in range(2)]
        >>> for seed, run in enumerate(runs):
        ...     model = make_model("a2c", envs, policy="mlp", seed=seed).learn(256, run)
        >>> plot_learning({"A2C": runs}).savefig("curve.png")
    """
    methods = _checked_runs(runs)
    validators = [callback._validator for seeds in methods.values() for callback in seeds]  # noqa: SLF001
    rules = _shares_of_rules(validators, [baselines] if isinstance(baselines, str) else baselines)
    if is_own_figure := axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(figsize=_FIGURE_SIZE, layout="constrained")[1]
    histories = {name: [one.history for one in seeds] for name, seeds in methods.items()}
    draw_learning(axes, histories, rules, validators[0].bound_name, legend_below=is_own_figure)
    return axes.figure
