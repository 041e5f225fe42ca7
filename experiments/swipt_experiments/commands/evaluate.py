from typing import Annotated, Any

from typer import Argument, Option

from swipt_experiments.comparison import on_suite, reports
from swipt_experiments.comparison.contenders import (
    Word,
    check_zips_have_an_env,
    load_contender,
    setting_for,
    with_steered_task,
)
from swipt_experiments.comparison.grid import Scoring, compare
from swipt_experiments.comparison.paired import Comparison
from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.folders import Destination
from swipt_experiments.console.terminal import note, print_table
from swipt_experiments.figures.over import (
    OVER_FILES,
    Axis,
    over_record,
    over_table,
    plan_points,
    play_points,
    write_over,
)
from swipt_gym import InputError
from swipt_gym.internal import files

_PLOTS = ("results.png", "results.pdf")


def _report_comparison(comparison: Comparison, out: Destination | None, as_json: bool) -> None:
    record = comparison.record()
    if as_json:
        print(files.json_text(record), end="")
    else:
        reports.print_scores(record, comparison.captions)
        reports.print_details(record)
    if out is not None:
        from swipt_experiments.comparison.plots import comparison_figure

        figure = comparison_figure(comparison)
        with out.writing() as new:
            reports.write_reports(new, record, comparison.captions)
            for name in _PLOTS:
                output.write_figure(new / name, figure)
        note(f"Wrote the results to {out.folder}")


def _report_suite(record: dict[str, Any], out: Destination | None, as_json: bool) -> None:
    if as_json:
        print(files.json_text(record), end="")
    else:
        print_table(*on_suite.suite_table(record))
    if out is not None:
        with out.writing() as new:
            on_suite.write_suite(new, record)
        note(f"Wrote the results to {out.folder}")


def _report_over(axis: Axis, points: list[Comparison], out: Destination, as_json: bool) -> None:
    record = over_record(axis, points)
    if as_json:
        print(files.json_text(record), end="")
    else:
        print_table(*over_table(axis, points))
    with out.writing() as new:
        write_over(new, axis, points, record)
    note(f"Wrote the results and the figure to {out.folder}")


@flags.with_flag_groups
def evaluate(
    env: flags.EnvFlags,
    play: flags.PlayFlags,
    policies: Annotated[list[str] | None, Argument(metavar="POLICY...", help="See above.")] = None,
    episodes: Annotated[
        int | None,
        Option(min=1, help="How many test episodes to play; by default enough for an interval."),
    ] = None,
    seed: flags.SeedFlag = 0,
    task: flags.TaskFlag = None,
    causal: flags.CausalFlag = None,
    allow_overlap: Annotated[
        bool, Option("--allow-overlap", help="Allow recorded slots that a policy has learnt from.")
    ] = False,
    suite: Annotated[
        bool, Option("--suite", help="Play the task's fixed list of scenarios.")
    ] = False,
    over: Annotated[
        str | None,
        Option(
            metavar="FIELD=a,b,c",
            help="Play at each value of a field, and draw the reward and the share against it.",
        ),
    ] = None,
    trust_pickle: flags.TrustPickleFlag = False,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Score policies against the env's tightest bound, all on the same unseen slots.

    A POLICY is one of:

    - a baseline of every env: oracle, tuned-rule, clairvoyant, constrained, dual, subgradient,
      an-0.5, an-0.2, no-an, fixed-assignment, ignore-demands, equal-power, random or price-steps;
    - a part's rule, or several parts' rules joined by a plus: mrt, mrt-and-energy, codebook or
      covariance-beams (beams); proportional-fair (fair); level-prices or fitted-prices (battery);
      expected-channels, expected-soft, capped-peak or hedged (delayed and outage); back-off or
      capped-back-off (outage); half-split, common-split or alternating (split);
    - a shipped agent (general, battery, delayed, outage or beams), or a saved agent's folder;
    - an SB3 `model.zip`, or `model.zip+statistics.pkl` with its VecNormalize file. Give the flags
      of the env that it trained on;
    - a policy of your own, as `file.py:name` or `module:name`: an `Allocator`, or a function from
      an observation to an action.

    Add `+repair`, `+closest` or `+no-repair` to set repair for one policy, and put `LABEL=` in
    front to name it. Policies with one label count as one method's training seeds. Differences are
    from the first policy. The task and the scenario are the first agent's unless given. `--out`
    writes JSON, CSV, LaTeX and plots. With `--causal` and no POLICY, it plays hedged. `--over`
    always writes its figure, by default to a new folder under `runs/`.

    Example: `swipt-gym evaluate oracle general ignore-demands+closest --episodes 100`
    """
    if not (policies or causal):
        raise InputError("Name a POLICY, such as: swipt-gym evaluate oracle general")
    words = [Word.parse(text) for text in policies or ["hedged"]]
    asked = play.env_options()
    given = with_steered_task(words, env.env_options(task, for_training=False), asked)
    how = Scoring(episodes, seed, causal, allow_overlap)
    if not suite:
        check_zips_have_an_env(words, given | asked)
    if over is not None:
        if suite:
            raise InputError("The suite fixes its scenarios, so leave out --over.")
        axis = Axis.parse(over)
        planned = plan_points(axis, words, given, asked, how, trust_pickle)
        over_out = folders.prepare(out or folders.default_folder("over", force), OVER_FILES, force)
        _report_over(axis, play_points(axis, planned, how), over_out, json)
        return
    setting = setting_for(words, given, for_training=False)
    if suite:
        if own := given.keys() - {"task"}:
            raise InputError(f"The suite fixes its scenarios, so leave out {min(own)}.")
        destination = folders.prepare(out, on_suite.SUITE_FILES, force) if out else None
        record = on_suite.play_suite(words, setting["task"], asked, how, trust_pickle)
        _report_suite(record, destination, json)
        return
    contenders = [load_contender(word, setting, asked, trust_pickle) for word in words]
    destination = folders.prepare(out, (*reports.FILES, *_PLOTS), force) if out else None
    comparison = compare(contenders, setting, how)
    _report_comparison(comparison, destination, json)
