from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from swipt_experiments.comparison.contenders import Word, load_contender
from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.env_tables import fix_setting
from swipt_experiments.console.runs import RUNS
from swipt_experiments.console.terminal import note, print_table
from swipt_experiments.figures import beyond, fairness, paper, power
from swipt_gym import InputError, Scenario
from swipt_gym.internal import files, read_options, recorded_problems, to_json

_BEYOND = {
    "linear-design": beyond.linear_design_chart,
    "threat-models": beyond.threat_chart,
    "bursts": beyond.bursts_chart,
    "fairness": fairness.fairness_chart,
    "splitting": power.splitting_chart,
    "efficiency": power.efficiency_chart,
}


@dataclass(frozen=True)
class PaperEnvFlags(flags.EnvFlags):
    scenario: Annotated[str | None, flags.scenario_option("paper")] = None


def _policy_schemes(
    texts: list[str],
    setting: dict[str, Any],
    asked: dict[str, Any],
    taken: list[str],
    *,
    seed: int,
    trust_pickle: bool,
) -> dict[str, paper.Scheme]:
    schemes: dict[str, paper.Scheme] = {}
    for word in map(Word.parse, texts):
        contender = load_contender(word, setting, asked, trust_pickle)
        name = word.label or (f"agent {word.text}" if word.is_agent else word.text)
        if name in [*taken, *schemes]:
            raise InputError(f"Two curves would be called {name!r}. Put LABEL= before one.")
        schemes[name] = paper.policy_scheme(contender, setting, seed)
    return schemes


def _rows(chart: paper.Chart) -> list[dict[str, Any]]:
    rows = [point._asdict() for point in chart.all_points]
    if chart.parameter is None:
        return rows
    name, values = chart.parameter
    return [row | {name: value} for row, value in zip(rows, values, strict=True)]


def _write_chart(folder: Path, name: str, chart: paper.Chart) -> None:
    from swipt_experiments.figures.pictures import chart_figure

    rows = _rows(chart)
    header = [chart.column if field == "x" else field for field in rows[0]]
    output.write_csv(folder / f"{name}.csv", header, [list(row.values()) for row in rows])
    figure = chart_figure(chart)
    if name == "duality-gap":
        figure.axes[0].set(xscale="log", yscale="log", ylim=(1e-9, 1))
        figure.axes[0].set_xticks(paper.SIZES, map(str, paper.SIZES))
        figure.axes[0].minorticks_off()
    for suffix in ("png", "pdf"):
        output.write_figure(folder / f"{name}.{suffix}", figure)


@flags.with_flag_groups
def figures(
    env: PaperEnvFlags,
    play: flags.PlayFlags,
    slots: Annotated[int, Option(min=1, help="How many slots each point averages.")] = 1000,
    agents: Annotated[
        list[str] | None,
        Option(
            "--agent", metavar="POLICY", help="Draw in any POLICY of evaluate; may be repeated."
        ),
    ] = None,
    seed: flags.SeedFlag = 0,
    trust_pickle: flags.TrustPickleFlag = False,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Draw the paper's figures, the rate–energy region and the duality gap, and check its claims.

    Every point has the same slots, and a slot whose demands are not met counts as rate 0. Writes
    PNG, PDF and CSV to `--out`, by default a new folder under `runs/`. The gap is always measured
    on simulated channels, beside `edge`. Six more figures, on harvesters, eavesdroppers, batteries,
    fairness, splitting and the efficiency, always use their own presets. For a figure along any
    other field, use `evaluate --over`.
    """
    recording = env.recording()
    given: dict[str, Any] = {"scenario": "paper", **env.scenario_options()}
    options = read_options(**given, channels=recording)
    if options.scenario.splits_power:
        raise InputError("The paper has separate receivers. Every run also draws splitting.png.")
    scenario, methods = options.scenario, paper.schemes(options.scenario)
    setting = fix_setting(options.as_arguments())
    methods |= _policy_schemes(
        agents or [],
        setting,
        play.env_options(),
        list(methods),
        seed=seed,
        trust_pickle=trust_pickle,
    )
    problems = (
        scenario.sample(slots, seed=seed)
        if recording is None
        else recorded_problems(scenario, recording[:slots], seed)
    )
    paper.most_demands_uw(
        problems[:100]
    )  # refuses a cell with no harvest before any folder is made
    folder = out or folders.default_folder("figures", force)
    destination = folders.prepare(folder, RUNS["figures"], force)

    charts, by_demand, by_budget = paper.rate_charts(scenario, problems, methods)
    is_preset = isinstance(options.base, str) and not options.overridden
    cells = {str(options.base) if is_preset else "this scenario": scenario, "edge": Scenario()}
    charts["duality-gap"] = paper.gap_chart(cells, slots, seed)
    charts |= {name: chart(slots, seed) for name, chart in _BEYOND.items()}
    claims = paper.claims(by_demand, by_budget, charts["duality-gap"].points[: len(paper.SIZES)])

    record: dict[str, Any] = {name: _rows(chart) for name, chart in charts.items()}
    record |= {"claims": [claim._asdict() for claim in claims], "slots": slots, "seed": seed}
    record = output.stamped(record | {"env_options": to_json(setting)})
    with destination.writing() as new:
        for name, chart in charts.items():
            _write_chart(new, name, chart)
        output.write_json(new / "figures.json", record)
    if json:
        print(files.json_text(record), end="")
    else:
        rows = [
            (claim.claim, "holds" if claim.holds else "fails", claim.evidence) for claim in claims
        ]
        print_table("The paper's claims", ("Claim", "Verdict", "Measured"), rows)
    note(f"Wrote the figures to {folder}")
