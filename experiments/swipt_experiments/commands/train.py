import dataclasses
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from swipt_experiments.console import flags, output
from swipt_experiments.console.env_tables import read_env_table, training_defaults
from swipt_experiments.console.terminal import note, percent, progress_bar
from swipt_gym.envs.options import read_options
from swipt_gym.support import checks, files

FORMAT_VERSION = 1
_CHECKPOINT, _CURVE = "checkpoint.pt", "learning-curve"


def _plan_flag(help: str, *names: str, metavar: str | None = None) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel="Training")


def _read_file(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The plan's settings, and the env's."""
    from swipt_agents.training.plan import Plan
    from swipt_gym.support.toml_files import settings_from

    keys = (*(field.name for field in dataclasses.fields(Plan)), "env")
    with settings_from(path, "training", keys, FORMAT_VERSION) as settings:
        env = read_env_table("env", settings.pop("env", {}), path.parent, for_training=True)
        return settings, env


def _run(training: Any, folder: Path) -> Any:
    from swipt_experiments.figures.pictures import learning_curve

    def save() -> None:
        training.save(folder / _CHECKPOINT)
        history = training.history
        output.write_csv(folder / f"{_CURVE}.csv", history[0]._fields, history)
        output.write_figure(folder / f"{_CURVE}.png", learning_curve(history))
        last = history[-1]
        note(f"{last.stage} step {last.steps:,}: validation share {percent(last.share)}")

    # Stages differ in what a step costs, so each leg counts the same.
    remaining = len(training.legs) - len(training.history)
    with progress_bar("Training", max(remaining, 1)) as advance:

        def progress(steps: int) -> None:
            advance(steps / len(training.legs[len(training.history)].steps))

        try:
            return training.run(save, progress)
        except KeyboardInterrupt:
            if (folder / _CHECKPOINT).exists():
                note(f"Stopped. To carry on: swipt-gym train --resume --out {folder}")
            raise


@flags.with_env_flags
def train(
    env: flags.EnvFlags,
    file: Annotated[
        Path | None, Argument(metavar="[FILE.toml]", help="Settings, which flags override.")
    ] = None,
    algorithm: Annotated[str | None, _plan_flag("ppo (default), a2c, sac, td3 or dqn.")] = None,
    policy: Annotated[
        str | None, _plan_flag("subcarrier (shared weights; default) or mlp (SB3's stock policy).")
    ] = None,
    imitation_steps: Annotated[
        int | None, _plan_flag("Gradient steps of cloning, on fresh labels; 1500 by default.")
    ] = None,
    reward_steps: Annotated[int | None, _plan_flag("Then gradient steps on the reward.")] = None,
    rl_steps: Annotated[int | None, _plan_flag("Then env steps of RL.")] = None,
    batch_size: Annotated[int | None, _plan_flag("Slots per gradient step; 64 by default.")] = None,
    sizes: Annotated[
        str | None, _plan_flag("Numbers of subcarriers to clone and ascend on, such as 32,64,128.")
    ] = None,
    width: Annotated[int | None, _plan_flag("Of the shared network; 24 by default.")] = None,
    rounds: Annotated[int | None, _plan_flag("Of the shared network; 6 by default.")] = None,
    n_envs: Annotated[int | None, _plan_flag("Envs stepped at once in RL; 16 by default.")] = None,
    hyperparameters: Annotated[
        list[str] | None,
        _plan_flag(
            "An argument of the SB3 class; may be repeated.", "--hyper", metavar="NAME=VALUE"
        ),
    ] = None,
    device: Annotated[str, _plan_flag("The torch device.")] = "cpu",
    task: flags.Task = None,
    action_mode: flags.ActionMode = None,
    repair: flags.Repair = None,
    episodes: Annotated[int | None, Option(help="Validation episodes; 30 by default.")] = None,
    seed: Annotated[int | None, Option(help="One seed gives one result; 0 by default.")] = None,
    resume: Annotated[
        bool, Option("--resume", help="Carry on from the checkpoint in `--out`.")
    ] = False,
    out: flags.Out = None,
    force: flags.Force = False,
    json: flags.Json = False,
) -> None:
    """Train an agent: by imitation, then by the reward's gradient, then by RL.

    Unless told otherwise, the env is in `power` mode with repair, or on the delayed task in `full`
    mode without. `--out` (by default a new folder under `runs/`) gets the agent at its best
    validation score, a checkpoint and a learning curve.

    Example: `swipt-gym train --scenario tight --reward-steps 1000 --out runs/tight`
    """
    from swipt_agents.storage import checkpoint
    from swipt_agents.storage.folder import MANIFEST
    from swipt_agents.training.plan import Plan
    from swipt_agents.training.run import Training

    plan_flags = {
        "algorithm": algorithm,
        "policy": policy,
        "imitation_steps": imitation_steps,
        "reward_steps": reward_steps,
        "rl_steps": rl_steps,
        "batch_size": batch_size,
        "sizes": sizes and flags.parse_assignments("--sizes", [f"sizes=[{sizes}]"])["sizes"],
        "width": width,
        "rounds": rounds,
        "n_envs": n_envs,
        "validation_episodes": episodes,
        "seed": seed,
    }
    folder = out or output.default_folder("train", force or resume)
    saved: dict[str, Any] | None = None
    if resume and (folder / _CHECKPOINT).exists():
        saved = checkpoint.read(folder / _CHECKPOINT)
    elif resume:
        note(f"{folder} has no checkpoint, so training starts from the beginning.")
    settings, env_options = (
        (saved["settings"]["plan"], saved["settings"]["env"]) if saved else ({}, {})
    )
    from_file, env_from_file = _read_file(file) if file else ({}, {})
    settings = settings | from_file | {k: v for k, v in plan_flags.items() if v is not None}
    if hyperparameters:
        given = flags.parse_assignments("--hyper", hyperparameters)
        settings["hyperparameters"] = (
            checks.table("hyperparameters", settings.get("hyperparameters", {})) | given
        )
    env_options = env_options | env_from_file | env.env_options(task, for_training=True)
    env_options = training_defaults(env_options) | env_options
    env_options |= flags.policy_options(action_mode, repair)

    training = Training(Plan(**settings), read_options(**env_options), device)
    if saved:
        training.restore(saved)
    names = (_CHECKPOINT, MANIFEST, f"{_CURVE}.csv", f"{_CURVE}.png")
    if not (saved or force) and (folder / _CHECKPOINT).exists():
        raise ValueError(
            f"{folder} holds a run. Pass --resume to carry on, or --force to start anew."
        )
    output.prepare(folder, names, force or saved is not None)
    _run(training, folder).save(folder, overwrite=True)
    best = training.best
    if json:
        history = [point._asdict() for point in training.history]
        print(
            files.json_text(
                output.stamped({"share": best.share, "history": history, **training.settings})
            ),
            end="",
        )
    else:
        print(f"Saved the agent in {folder}; its validation share is {percent(best.share)}.")
        print(f"Score it on unseen episodes with: swipt-gym evaluate {folder} oracle")
