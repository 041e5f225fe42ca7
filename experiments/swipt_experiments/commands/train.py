import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.env_tables import read_env_table
from swipt_experiments.console.runs import RUNS, UNFINISHED, files_named
from swipt_experiments.console.swapping import recover, swapping
from swipt_experiments.console.terminal import note, percent, progress_bar
from swipt_gym import InputError
from swipt_gym.internal import checks, files, read_options, warn_of_poor_settings

FORMAT_VERSION = 1
_CHECKPOINT, _CURVE = "checkpoint.pt", "learning-curve"


def _plan_flag(help: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel="Training")


@dataclass(frozen=True)
class PlanFlags:
    algorithm: Annotated[str | None, _plan_flag("ppo (default), a2c, sac, td3, ddpg or dqn.")] = (
        None
    )
    policy: Annotated[
        str | None, _plan_flag("subcarrier (shared weights; default) or mlp (SB3's stock policy).")
    ] = None
    imitation_steps: Annotated[
        int | None, _plan_flag("Gradient steps of cloning, on fresh labels; 1500 by default.")
    ] = None
    reward_steps: Annotated[int | None, _plan_flag("Then gradient steps on the reward.")] = None
    rl_steps: Annotated[int | None, _plan_flag("Then env steps of RL.")] = None
    batch_size: Annotated[int | None, _plan_flag("Slots per gradient step; 64 by default.")] = None
    sizes: Annotated[
        str | None, _plan_flag("Numbers of subcarriers to clone and ascend on, such as 32,64,128.")
    ] = None
    width: Annotated[int | None, _plan_flag("Of the shared network; 24 by default.")] = None
    rounds: Annotated[
        int | None, _plan_flag("The shared network's depth; 6 by default. Not --price-rounds.")
    ] = None
    n_envs: Annotated[int | None, _plan_flag("Envs stepped at once in RL; 16 by default.")] = None
    normalize: Annotated[
        bool | None, _plan_flag("Train a stock policy behind a VecNormalize.", "--normalize")
    ] = None
    hyperparameters: Annotated[
        list[str] | None,
        _plan_flag(
            "An argument of the SB3 class; may be repeated.", "--hyper", metavar="NAME=VALUE"
        ),
    ] = None
    validation_episodes: Annotated[
        int | None, Option("--episodes", help="Validation episodes; 30 by default.")
    ] = None
    causal: flags.CausalFlag = None
    seed: Annotated[int | None, Option(help="One seed gives one result; 0 by default.")] = None

    def over(self, settings: dict[str, Any]) -> dict[str, Any]:
        """A plan's settings, with those that were given as flags in their place."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.sizes:
            given |= flags.parse_assignments("--sizes", [f"sizes=[{self.sizes}]"])
        if given.pop("hyperparameters", None):
            earlier = checks.table("hyperparameters", settings.get("hyperparameters", {}))
            given["hyperparameters"] = earlier | flags.parse_assignments(
                "--hyper", self.hyperparameters
            )
        return settings | given


def _read_file(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The plan's settings, and the env's."""
    from swipt_agents.internal import Plan
    from swipt_gym.internal import settings_from

    keys = (*(field.name for field in dataclasses.fields(Plan)), "env")
    with settings_from(path, "training", keys, FORMAT_VERSION) as settings:
        env = read_env_table("env", settings.pop("env", {}), path.parent, for_training=True)
        return settings, env


def _write_curve(training: Any, folder: Path) -> None:
    from swipt_agents.internal import learning_curve

    history = training.history
    output.write_csv(folder / f"{_CURVE}.csv", history[0]._fields, history)
    curves = {training.plan.algorithm.upper(): [training.curve]}
    figure = learning_curve(curves, [training.rule_shares], training.bound_name)
    output.write_figure(folder / f"{_CURVE}.png", figure)


def _working_folder(training: Any, destination: folders.Destination, resumed: Path | None) -> Path:
    """Where the checkpoints go: apart from any old run, which stays until this one has ended."""
    from swipt_agents.internal import MANIFEST

    folder, apart = destination.folder, destination.folder / UNFINISHED
    has_agent = (folder / MANIFEST).exists()
    if resumed is None:
        if not destination.replaced_files():
            return folder
    elif resumed.parent == apart:
        return apart
    elif not has_agent:
        return folder
    elif len(training.history) == len(training.legs):
        note(f"The run in {folder} had already ended, so nothing more is trained.")
        return folder
    # A checkpoint at once, so that from now on `--resume` means this run.
    with swapping(folder, files_named(folder, RUNS["unfinished training"])) as new:
        training.save(new / UNFINISHED / _CHECKPOINT)
    note(f"The earlier results stay until this run ends. Its progress is in {apart}.")
    return apart


def _run_with_checkpoints(training: Any, folder: Path, working: Path) -> Any:
    def after_leg() -> None:
        training.save(working / _CHECKPOINT)
        if len(training.history) < len(training.legs):  # the last curve comes with the agent
            with swapping(working, ()) as new:
                _write_curve(training, new)
        last = training.history[-1]
        note(f"{last.stage} step {last.steps:,}: validation share {percent(last.share)}")

    # Stages differ in what a step costs, so each leg counts the same.
    remaining = len(training.legs) - len(training.history)
    with progress_bar("Training", max(remaining, 1)) as advance:

        def progress(steps: int) -> None:
            advance(steps / len(training.legs[len(training.history)].steps))

        try:
            return training.run(after_leg, progress)
        except KeyboardInterrupt:
            if (working / _CHECKPOINT).exists():
                note(f"Stopped. To carry on: swipt-gym train --resume --out {folder}")
            raise


def _latest_checkpoint(folder: Path) -> Path | None:
    paths = folder / UNFINISHED / _CHECKPOINT, folder / _CHECKPOINT
    return next(filter(Path.exists, paths), None)


def _report_run(training: Any, folder: Path, as_json: bool) -> None:
    share = training.best.share
    if as_json:
        history = [point._asdict() for point in training.history]
        figures = {"share": share, "bound_name": training.bound_name, "history": history}
        record = output.stamped(figures | training.settings)
        print(files.json_text(record), end="")
    else:
        score = f"{percent(share)} of {training.bound_name}"
        print(f"Saved the agent in {folder}; its validation share is {score}.")
        print(f"Score it on unseen episodes with: swipt-gym evaluate {folder} oracle")


@flags.with_flag_groups
def train(
    env: flags.EnvFlags,
    play: flags.PlayFlags,
    plan: PlanFlags,
    file: Annotated[
        Path | None, Argument(metavar="[FILE.toml]", help="Settings, which flags override.")
    ] = None,
    device: Annotated[str, _plan_flag("The torch device.")] = "cpu",
    task: flags.TaskFlag = None,
    resume: Annotated[
        bool, Option("--resume", help="Carry on from the checkpoint in `--out`.")
    ] = False,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Train an agent: by imitation, then by the reward's gradient, then by RL.

    Unless told otherwise, the env is in `power` mode with repair, or on the delayed task in `full`
    mode without. `--out` (by default a new folder under `runs/`) gets the agent at its best
    validation score, a checkpoint and a learning curve.

    With `--steering`, `--price-rounds` or `--normalize` a stock network learns from scratch, by
    default for 500,000 steps of 256 envs.

    Example: `swipt-gym train --scenario tight --reward-steps 1000 --out runs/tight`
    """
    from swipt_agents.internal import (
        Plan,
        Training,
        checkpoint,
        plan_defaults,
        training_defaults,
    )

    folder = out or folders.default_folder("train", force or resume)
    folders.claim(folder)
    recover(folder / UNFINISHED)
    latest = _latest_checkpoint(folder)
    resumed = latest if resume else None
    saved = checkpoint.read(resumed) if resumed else None
    if resume and not saved:
        note(f"{folder} has no checkpoint, so training starts from the beginning.")
    earlier = saved["settings"] if saved else {"plan": {}, "env": {}}
    file_plan, file_env = _read_file(file) if file else ({}, {})
    settings = plan.over(earlier["plan"] | file_plan)
    env_options = earlier["env"] | file_env | env.env_options(task, for_training=True)
    env_options |= play.env_options()
    env_options = training_defaults(env_options) | env_options
    settings = plan_defaults(settings, env_options) | settings

    training = Training(Plan(**settings), read_options(**env_options), device)
    if saved:
        training.restore(saved)
    elif latest and not force:
        raise InputError(
            f"{folder} holds a run. Pass --resume to carry on, or --force to start anew."
        )
    was_forced = resumed == folder / UNFINISHED / _CHECKPOINT
    names = *RUNS["training"], *RUNS["unfinished training"]
    destination = folders.prepare(folder, names, force or was_forced, carries_on=saved is not None)
    warn_of_poor_settings(training.options)
    working = _working_folder(training, destination, resumed)
    agent = _run_with_checkpoints(training, folder, working)
    with destination.writing() as new:
        files.write_bytes(new / _CHECKPOINT, (working / _CHECKPOINT).read_bytes())
        _write_curve(training, new)
        agent.save(new)
    _report_run(training, folder, json)
