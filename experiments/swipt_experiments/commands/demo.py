import math
from typing import Annotated, Any

from typer import Option

from swipt_experiments.comparison import reports
from swipt_experiments.comparison.contenders import Contender, Word, load_contender
from swipt_experiments.comparison.grid import Scoring, compare
from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.env_tables import fix_setting
from swipt_experiments.console.runs import RUNS
from swipt_experiments.console.terminal import note, progress_bar
from swipt_gym.internal import checks, files, read_options, split_recording

_BASELINES = (
    "constrained",
    "ignore-demands+closest",
    "ignore-demands",
    "equal-power+closest",
    "equal-power",
    "random",
)
_EPOCHS, _BATCH_SIZE = 5, 64


def _clone(env_options: dict[str, Any], slots: int, seed: int) -> Any:
    import swipt_agents
    from swipt_agents.internal import derive_seed, independent_slots, repeatable, training_defaults

    options = read_options(**training_defaults(env_options) | env_options)
    with progress_bar(f"Labelling {slots:,} slots", slots) as advance:
        labeller = independent_slots(options, min(slots, 250))
        demos = swipt_agents.demonstrations(labeller, slots=slots, seed=seed, progress=advance)
    with repeatable(derive_seed(seed, "weights")):
        model = swipt_agents.make_model(
            "ppo", swipt_agents.SwiptVecEnv(16, **options.as_arguments())
        )
    with progress_bar("Cloning the oracle", math.ceil(_EPOCHS * slots / _BATCH_SIZE)) as advance:
        swipt_agents.pretrain(
            model, demos, epochs=_EPOCHS, batch_size=_BATCH_SIZE, seed=seed, progress=advance
        )
    return swipt_agents.Agent(model, training={"slots": slots, "epochs": _EPOCHS, "seed": seed})


def _picture(comparison: Any, agent: Any) -> Any:
    from swipt_experiments.comparison.plots import demo_figure

    env = agent.make_env(stream="test", **comparison.setting).unwrapped
    observation, _ = env.reset(seed=comparison.seed)
    plays = {
        "The agent": env.allocation_for(agent.predict(observation)[0]),
        "The oracle": env.solve_optimal().allocation,
    }
    return demo_figure(comparison, env.problem, plays)


@flags.with_flag_groups
def demo(
    env: flags.EnvFlags,
    slots: Annotated[int, Option(min=1, help="How many slots the oracle labels.")] = 20_000,
    episodes: flags.EpisodesFlag = 250,
    seed: flags.SeedFlag = 0,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Clone an agent from the oracle, and score it beside the baselines on unseen episodes.

    Writes the agent, the figures and a picture to `--out`, by default a new folder under `runs/`.
    With `--channels`, it trains on the first 80% of the recording and tests on the rest.
    """
    training = testing = env.scenario_options()
    if (recording := env.recording()) is not None:
        training, testing = (training | {"channels": part} for part in split_recording(recording))
    setting = fix_setting(testing)
    checks.integer("--slots", slots, 1, checks.MAX_SLOTS)
    checks.integer(
        "--episodes × episode_length", episodes * setting["episode_length"], 1, checks.MAX_SLOTS
    )
    names = (*reports.FILES, "demo.png", *RUNS["demo agent"])
    folder = out or folders.default_folder("demo", force)
    destination = folders.prepare(folder, names, force)

    agent = _clone(training, slots, seed)
    contenders = [
        Contender("oracle", "oracle", source="oracle"),
        Contender("agent", agent, source=str(folder / "agent")),
        Contender(
            "agent+no-repair", agent, {"repair": False}, source=f"{folder / 'agent'}+no-repair"
        ),
        *(load_contender(Word.parse(name), setting, {}) for name in _BASELINES),
    ]
    comparison = compare(contenders, setting, Scoring(episodes, seed))
    record = comparison.record()
    with destination.writing() as new:
        agent.save(new / "agent")
        reports.write_reports(new, record, comparison.captions)
        output.write_figure(new / "demo.png", _picture(comparison, agent))
    if json:
        print(files.json_text(record), end="")
    else:
        reports.print_scores(record, comparison.captions)
    note(f"Saved the agent, the figures and the picture {folder / 'demo.png'}")
