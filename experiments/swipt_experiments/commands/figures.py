from pathlib import Path
from typing import Annotated, Any

from typer import Option

from swipt_experiments.comparison.contenders import Word, load_contender
from swipt_experiments.console import flags, output
from swipt_experiments.console.env_tables import fix_setting
from swipt_experiments.console.terminal import note, print_table, progress_bar
from swipt_experiments.figures import paper
from swipt_gym import Scenario
from swipt_gym.internal import files, read_options, recorded_problems, to_json

_RATE = "Weighted secrecy rate (bit/s/Hz)"
_AXES = {
    "rate-vs-demand": ("demand_uw", "Demand per ER (µW)", _RATE),
    "rate-vs-budget": ("total_power_dbm", "Power budget (dBm)", _RATE),
    "duality-gap": ("n_subcarriers", "Subcarriers", "Mean relative duality gap"),
}


def _agent_methods(
    names: list[str], setting: dict[str, Any], taken: list[str]
) -> dict[str, paper.Scheme]:
    methods: dict[str, paper.Scheme] = {}
    for word in map(Word.parse, names):
        if not word.is_agent:
            raise ValueError(f"--agent takes a shipped agent or a saved folder, got {word.text!r}.")
        agent, name = load_contender(word, setting, {}).policy, word.label or f"agent {word.text}"
        if name in [*taken, *methods]:
            raise ValueError(f"Two curves would be called {name!r}. Put LABEL= before one.")
        if agent.action_space.shape == ():
            raise ValueError(
                f"--agent needs an agent that plays whole slots, and {word.text} does not."
            )
        methods[name] = paper.agent_method(agent)
    return methods


def _write_curves(folder: Path, name: str, points: list[paper.Point], title: str) -> None:
    from swipt_experiments.figures.pictures import curves_figure

    column, *labels = _AXES[name]
    output.write_csv(folder / f"{name}.csv", ("curve", column, *paper.Point._fields[2:]), points)
    figure = curves_figure(points, labels[0], labels[1], title)
    if name == "duality-gap":
        figure.axes[0].set(xscale="log", yscale="log", ylim=(1e-9, 1))
        figure.axes[0].set_xticks(paper.SIZES, map(str, paper.SIZES))
        figure.axes[0].minorticks_off()
    for suffix in ("png", "pdf"):
        output.write_figure(folder / f"{name}.{suffix}", figure)


@flags.with_flag_groups
def figures(
    env: flags.EnvFlags,
    slots: Annotated[int, Option(min=1, help="How many slots each point averages.")] = 1000,
    agents: Annotated[
        list[str] | None,
        Option("--agent", metavar="NAME|DIR", help="Draw an agent in; may be repeated."),
    ] = None,
    seed: flags.SeedFlag = 0,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Draw the paper's figures and the duality gap, and check the paper's claims.

    Here the scenario is `paper` unless given. Every point has the same slots, and a slot whose
    demands are not met counts as rate 0. Writes PNG, PDF and CSV to `--out`, by default a new
    folder under `runs/`. The gap is always measured on simulated channels, beside `edge`.
    """
    recording = env.recording()
    given: dict[str, Any] = {"scenario": "paper", **env.scenario_options()}
    options = read_options(**given, channels=recording)
    scenario, methods = options.scenario, paper.schemes(options.scenario)
    methods |= _agent_methods(agents or [], fix_setting(options.as_arguments()), list(methods))
    problems = (
        scenario.sample(slots, seed=seed)
        if recording is None
        else recorded_problems(scenario, recording[:slots], seed)
    )
    demands, budgets = paper.demands_uw(problems), paper.budgets_dbm(scenario)
    names = [f"{name}.{suffix}" for name in _AXES for suffix in ("png", "pdf", "csv")]
    folder = output.prepare(
        out or output.default_folder("figures", force), [*names, "figures.json"], force
    )

    with progress_bar("Sweeping the demand and the budget", len(demands) + len(budgets)) as advance:
        by_demand = paper.rates_along(
            problems, demands, lambda uw: {"demand_w": uw / 1e6}, methods, advance
        )
        by_budget = paper.rates_along(
            problems, budgets, lambda dbm: {"total_power_w": 10 ** (dbm / 10 - 3)}, methods, advance
        )
    own_name = (
        options.base
        if isinstance(options.base, str) and not options.overridden
        else "this scenario"
    )
    cells, gaps = {own_name: scenario, "edge": Scenario()}, []
    with progress_bar("Measuring the duality gap", len(cells) * sum(paper.SIZES)) as advance:
        for name, cell in cells.items():
            for size in paper.SIZES:
                gaps.append(paper.gap_point(name, cell, size, slots, seed))
                advance(size)
    claims = paper.claims(by_demand, by_budget, gaps[: len(paper.SIZES)])

    curves = dict(
        zip(_AXES, (list(by_demand.points()), list(by_budget.points()), gaps), strict=True)
    )
    counting = f"{len(problems):,} slots, unmet demands count as 0"
    titles = (
        f"At {scenario.total_power_dbm:g} dBm; {counting}",
        f"At {problems[0].demand_w.mean() * 1e6:g} µW; {counting}",
        "Feasible slots, at constant power and demand per subcarrier",
    )
    for (name, points), title in zip(curves.items(), titles, strict=True):
        _write_curves(folder, name, points, title)
    record: dict[str, Any] = {
        name: [point._asdict() for point in points] for name, points in curves.items()
    }
    record |= {"claims": [claim._asdict() for claim in claims], "slots": slots, "seed": seed}
    record = output.stamped(record | {"env_options": to_json(fix_setting(options.as_arguments()))})
    output.write_json(folder / "figures.json", record)
    if json:
        print(files.json_text(record), end="")
    else:
        rows = [
            (claim.claim, "holds" if claim.holds else "fails", claim.evidence) for claim in claims
        ]
        print_table("The paper's claims", ("Claim", "Verdict", "Measured"), rows)
    note(f"Wrote the figures to {folder}")
