from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
from typer import Argument, Option

from swipt_experiments.comparison import datasets
from swipt_experiments.comparison.contenders import (
    Contender,
    Word,
    check_zips_have_an_env,
    load_contender,
    setting_for,
    with_steered_task,
)
from swipt_experiments.console import flags, folders, output
from swipt_experiments.console.terminal import note, progress_bar
from swipt_gym import InputError, PerSubcarrier
from swipt_gym.internal import (
    actor_for,
    checks,
    env_id_for,
    files,
    options_for,
    options_of,
    steps_by_subcarrier,
)


def _write_zips_graph(contender: Contender, setting: dict[str, Any], path: Path) -> None:
    from swipt_agents.internal import write_onnx

    arguments = options_for(contender.policy, setting | contender.options)
    with gym.make(env_id_for(arguments), **arguments) as env:
        is_dqn = steps_by_subcarrier(contender.policy)
        # This refuses a model that does not fit the env, or that has lost its statistics.
        actor_for(contender.policy, PerSubcarrier(env) if is_dqn else env, seed=0)
        write_onnx(contender.policy, options_of(env), path)


def _export_graph(
    contender: Contender, setting: dict[str, Any], folder: Path, force: bool, as_json: bool
) -> None:
    from swipt_agents import Agent
    from swipt_agents.internal import ZippedModel

    if not isinstance(contender.policy, Agent | ZippedModel):
        raise InputError(
            f"--onnx takes a shipped agent, a saved folder or an SB3 zip, got {contender.source!r}."
        )
    path = folder / "agent.onnx"
    with folders.prepare(folder, [path.name], force).writing() as new:
        if isinstance(contender.policy, Agent):
            contender.policy.export_onnx(new / path.name)
        else:
            _write_zips_graph(contender, setting, new / path.name)
    if as_json:
        print(files.json_text(output.stamped({"path": str(path)})), end="")
    note(f"Wrote {path}")


@flags.with_flag_groups
def export(
    env: flags.EnvFlags,
    play: flags.PlayFlags,
    policy: Annotated[str, Argument(metavar="[POLICY]", help="As for `evaluate`.")] = "oracle",
    dataset_id: Annotated[str, Option(help="Minari's name for it.")] = "swipt/episodes-v0",
    episodes: Annotated[int, Option(min=1, help="How many episodes to write.")] = 250,
    seed: flags.SeedFlag = 0,
    task: flags.TaskFlag = None,
    trust_pickle: flags.TrustPickleFlag = False,
    onnx: Annotated[
        bool, Option("--onnx", help="Write the agent as `agent.onnx` instead.")
    ] = False,
    out: flags.OutFlag = None,
    force: flags.ForceFlag = False,
    json: flags.JsonFlag = False,
) -> None:
    """Write a policy's episodes, from the training stream, as a Minari dataset; or an agent or
    an SB3 zip, for its scenario, as an ONNX graph.

    A dataset goes to Minari's own folder, where `minari.load_dataset` finds it. With `--out`, set
    `MINARI_DATASETS_PATH` to that folder before loading. With `--channels`, the dataset names the
    file, which must stay in place for `recover_environment()`.
    """
    checks.integer("--episodes", episodes, 1, checks.MAX_SLOTS)
    if not onnx:
        datasets.check_dataset_id(dataset_id)
    word = Word.parse(policy)
    given = with_steered_task([word], env.env_options(task, for_training=True), play.env_options())
    setting = setting_for([word], given, for_training=True)
    contender = load_contender(word, setting, play.env_options(), trust_pickle)
    check_zips_have_an_env([word], given | play.env_options())
    if onnx:
        _export_graph(
            contender, setting, out or folders.default_folder("export", force), force, json
        )
        return
    root = datasets.dataset_root(out)
    folder = root / dataset_id
    if folder.is_file() or (any(folder.glob("[!.]*")) and not (folder / "data").is_dir()):
        raise InputError(f"{folder} exists and is no dataset. Choose another --dataset-id.")
    with (
        folders.prepare(folder, ["data/**/*"], force).writing() as new,
        progress_bar(f"Playing {contender.name}", episodes) as advance,
    ):
        datasets.write_dataset(
            root,
            dataset_id,
            contender,
            setting,
            into=new,
            episodes=episodes,
            seed=seed,
            advance=advance,
        )
    record: dict[str, Any] = {
        "dataset_id": dataset_id,
        "path": str(folder),
        "episodes": episodes,
    }
    if json:
        print(files.json_text(output.stamped(record)), end="")
    note(f'Wrote {folder}. Open it with minari.load_dataset("{dataset_id}").')
