from typing import Annotated

from typer import Argument, Option

from swipt_experiments.comparison import reports
from swipt_experiments.comparison.contenders import Word, load_contender, setting_for
from swipt_experiments.comparison.paired import compare
from swipt_experiments.console import flags, output
from swipt_experiments.console.terminal import note
from swipt_gym import InputError
from swipt_gym.internal import files

_PLOTS = ("results.png", "results.pdf")


@flags.with_flag_groups
def evaluate(
    env: flags.EnvFlags,
    policies: Annotated[list[str] | None, Argument(metavar="POLICY...", help="See above.")] = None,
    episodes: flags.EpisodesFlag = 250,
    seed: flags.SeedFlag = 0,
    task: flags.TaskFlag = None,
    causal: Annotated[
        bool,
        Option(
            "--causal",
            help="Also score against the most that a policy without foresight can expect.",
        ),
    ] = False,
    action_mode: flags.ActionModeFlag = None,
    repair: flags.RepairFlag = None,
    trust_pickle: flags.TrustPickleFlag = False,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Score policies against the proven optimum, all on the same unseen slots.

    A POLICY is one of:

    - a baseline: oracle, constrained, dual, subgradient, an-0.5, an-0.2, no-an, fixed-assignment,
      ignore-demands, equal-power, random, clairvoyant, level-prices (battery), expected-channels,
      expected-soft or hedged (delayed and outage), or back-off (outage);
    - a shipped agent (paper, tight, edge, small, battery, delayed), or a saved agent's folder;
    - an SB3 `model.zip`, or `model.zip+statistics.pkl` with its VecNormalize file;
    - `module:function`, from an observation to an action, or an `Allocator`.

    Add `+repair` or `+no-repair` to set repair for one policy, and put `LABEL=` in front to name
    it. Policies with one label count as one method's training seeds. Differences are from the
    first policy. The task and the scenario are the first agent's unless given. `--out` writes JSON,
    CSV, LaTeX and plots. With `--causal` and no POLICY, it plays hedged.

    Example: `swipt-gym evaluate oracle edge ignore-demands+repair --episodes 100`
    """
    if not (policies or causal):
        raise InputError("Name a POLICY, such as: swipt-gym evaluate oracle edge")
    words = [Word.parse(text) for text in policies or ["hedged"]]
    setting = setting_for(words, env.env_options(task, for_training=False), for_training=False)
    asked = flags.policy_options(action_mode, repair)
    contenders = [load_contender(word, setting, asked, trust_pickle) for word in words]
    if out is not None:
        output.prepare(out, (*reports.FILES, *_PLOTS), force)
    comparison = compare(contenders, setting, episodes, seed, causal)
    record = comparison.record()
    if json:
        print(files.json_text(record), end="")
    else:
        reports.print_scores(record)
        reports.print_details(record)
    if out is not None:
        from swipt_experiments.comparison.plots import comparison_figure

        reports.write_reports(out, record)
        figure = comparison_figure(comparison)
        for name in _PLOTS:
            output.write_figure(out / name, figure)
        note(f"Wrote the results to {out}")
