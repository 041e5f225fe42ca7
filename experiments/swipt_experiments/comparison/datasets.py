"""Writes a policy's episodes as a Minari dataset."""

import dataclasses
import hashlib
import os
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import swipt_gym
from swipt_experiments.comparison.contenders import Contender
from swipt_gym import InputError
from swipt_gym.internal import (
    acting_alone,
    actor_for,
    core_of,
    env_id_for,
    extras,
    options_for,
    read_options,
    steps_by_subcarrier,
    to_json,
)

FORMAT_VERSION = 1
_ROOT_VARIABLE = "MINARI_DATASETS_PATH"
_EPISODES_PER_WRITE = 100
_EPISODE_OVERHEAD = 2**17  # bytes of HDF5's own tables, generously


class _Recorder(gym.Wrapper[Any, Any, Any, Any]):
    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        observation, info = self.env.reset(seed=seed, options=options)
        self.first, self.first_info, self.steps = observation, info, list[Any]()
        return observation, info

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        self.steps.append((np.asarray(action, self.action_space.dtype), *outcome))
        return outcome

    def episode(self, seed: int) -> Any:
        from minari.data_collector import EpisodeBuffer

        actions, observations, rewards, terminations, truncations, infos = map(
            list, zip(*self.steps, strict=True)
        )
        columns = {
            name: np.array([first, *(info[name] for info in infos)])
            for name, first in self.first_info.items()
        }
        return EpisodeBuffer(
            seed=seed,
            observations=[self.first, *observations],
            actions=actions,
            rewards=rewards,
            terminations=terminations,
            truncations=truncations,
            infos=columns,
        )


@contextmanager
def _minari_root(root: Path) -> Iterator[None]:
    """Minari takes its folder from the environment alone."""
    before = os.environ.get(_ROOT_VARIABLE)
    os.environ[_ROOT_VARIABLE] = str(root.absolute())
    try:
        yield
    finally:
        del os.environ[_ROOT_VARIABLE]
        os.environ.update({} if before is None else {_ROOT_VARIABLE: before})


def dataset_root(out: Path | None) -> Path:
    return out or Path(os.environ.get(_ROOT_VARIABLE) or Path.home() / ".minari" / "datasets")


def check_dataset_id(dataset_id: str) -> None:
    extras.require("minari", "Exporting a dataset")
    from minari.dataset.minari_dataset import parse_dataset_id

    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(
            f"--dataset-id must be like swipt/oracle-v0, got {dataset_id!r}."
        ) from None


def _episodes(recorder: _Recorder, policy: Any, count: int, seed: int) -> Iterator[Any]:
    """Each has a seed of its own, with which `reset` plays it again."""
    env = swipt_gym.PerSubcarrier(recorder) if steps_by_subcarrier(policy) else recorder
    actor = actor_for(policy, env, seed)
    for number in range(count):
        own_seed = int.from_bytes(hashlib.sha256(f"export {seed} {number}".encode()).digest()[:6])
        observation, done = env.reset(seed=own_seed)[0], False
        act = acting_alone(actor, core_of(env))
        while not done:
            observation, _, terminated, truncated, _ = env.step(act(observation))
            done = terminated or truncated
        yield recorder.episode(own_seed)


def _stored_bytes(episode: Any) -> int:
    """Twice its arrays, as their chunks are padded."""
    arrays = (episode.observations, episode.actions, *episode.infos.values())
    return _EPISODE_OVERHEAD + 2 * sum(np.asarray(array).nbytes for array in arrays)


def _check_room(path: Path, n_bytes: int) -> None:
    """HDF5 crashes where the disk fills up under it, so first see that the file can grow."""
    with path.open("ab") as file:
        size = file.tell()
        for _ in range(0, n_bytes, _EPISODE_OVERHEAD):
            file.write(os.urandom(_EPISODE_OVERHEAD))  # zeros would compress on some disks
        file.truncate(size)


def _step_limit(env: Any) -> int:
    """d3rlpy needs one. Gymnasium truncates at it, so it lies past an episode that terminates."""
    core, rounds = core_of(env), env.spec.kwargs.get("rounds")
    return int(rounds + 1 if rounds else core.length + core.task.has_state)


def _fill_dataset(
    dataset_id: str,
    contender: Contender,
    env: Any,
    count: int,
    seed: int,
    advance: Callable[[], Any],
) -> None:
    import minari

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`\w+` is set to None")  # an author, a permalink
        dataset = minari.create_dataset_from_buffers(
            dataset_id,
            [],
            env=dataclasses.replace(env.spec, max_episode_steps=_step_limit(env)),
            observation_space=env.observation_space,
            action_space=env.action_space,
            algorithm_name=contender.name,
            description=f"From swipt-gym {swipt_gym.__version__}, seed {seed}.",
            data_format="hdf5",
        )
    dataset.storage.update_metadata({"swipt_gym_format_version": FORMAT_VERSION})
    waiting = []
    for number, episode in enumerate(_episodes(_Recorder(env), contender.policy, count, seed), 1):
        waiting.append(episode)
        if number % _EPISODES_PER_WRITE == 0 or number == count:
            _check_room(
                dataset.storage.data_path / "main_data.hdf5", sum(map(_stored_bytes, waiting))
            )
            dataset.update_dataset_from_buffer(waiting)
            waiting = []
        advance()


def write_dataset(
    root: Path,
    dataset_id: str,
    contender: Contender,
    setting: dict[str, Any],
    *,
    into: Path,
    episodes: int,
    seed: int,
    advance: Callable[[], Any],
) -> None:
    """The dataset's own files go `into` that folder, and those of any new namespace to `root`."""
    options = options_for(contender.policy, setting | contender.options)
    # Made from the JSON form, which proves that `recover_environment` can make it too.
    env = gym.make(env_id_for(options), **to_json(read_options(**options).as_arguments()))
    target, scratch = root / dataset_id, into / "root"
    try:
        scratch.mkdir()
        _check_room(scratch / "probe", _EPISODE_OVERHEAD)
        (scratch / "probe").unlink()
        with _minari_root(scratch):
            _fill_dataset(dataset_id, contender, env, episodes, seed, advance)
        shutil.copytree(
            scratch,
            root,
            ignore=_only_new_namespaces(scratch / dataset_id, scratch, root),
            dirs_exist_ok=True,
        )
        (scratch / dataset_id / "data").rename(into / "data")
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _only_new_namespaces(
    dataset: Path, scratch: Path, root: Path
) -> Callable[[str, list[str]], list[str]]:
    def ignored(folder: str, names: list[str]) -> list[str]:
        there = root / Path(folder).relative_to(scratch)
        return [name for name in names if Path(folder, name) == dataset or (there / name).is_file()]

    return ignored
