"""Plays an SB3 zip of any algorithm. It builds the policy alone, which the zip names."""

import inspect
import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from swipt_agents.sb3.threads import one_thread
from swipt_gym import InputError
from swipt_gym.internal import looks_normalised, way_of_spaces


class ZippedModel:
    """Has the members of an SB3 model that `evaluate` looks at."""

    def __init__(self, path: Path) -> None:
        try:
            data, parameters, _ = load_from_zip_file(path, device="cpu")
            assert data is not None
            self.observation_space, self.action_space = (
                data["observation_space"],
                data["action_space"],
            )
            self.policy = _build_policy(data)
            self.policy.load_state_dict(parameters["policy"])
        except Exception as error:  # unpickling fails in many ways
            raise InputError(f"Cannot load {path} as an SB3 model: {error!r}") from error
        self._last_obs = data.get("_last_obs")
        self.statistics: VecNormalize | None = None

    @property
    def saw_raw_observations(self) -> bool:
        """Whether its last observations in training show that nothing normalised them."""
        last, way = self._last_obs, way_of_spaces(self.observation_space, self.action_space)
        if not isinstance(last, np.ndarray):
            return False
        return not looks_normalised(last, last.shape[-1] // 4, way)

    def load_statistics(self, path: Path) -> None:
        """Play with the `VecNormalize` that this file holds."""
        try:
            statistics = pickle.loads(path.read_bytes())
        except Exception as error:
            raise InputError(f"Cannot load the VecNormalize file {path}: {error!r}") from error
        if not isinstance(statistics, VecNormalize):
            raise InputError(f"{path} holds a {type(statistics).__name__}, and no VecNormalize.")
        self.statistics = statistics

    def get_vec_normalize_env(self) -> VecNormalize | None:
        return self.statistics

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> Any:
        with one_thread():  # as agents decide, so that the times compare
            return self.policy.predict(observation, state, episode_start, deterministic)


def _build_policy(data: dict[str, Any]) -> Any:
    kind, options = data["policy_class"], dict(data["policy_kwargs"])
    takes = inspect.signature(kind).parameters
    if "lr_schedule" in takes or any(p.kind == p.VAR_KEYWORD for p in takes.values()):
        options["lr_schedule"] = lambda _: 0.0
    if data.get("use_sde"):
        options["use_sde"] = True
    return kind(data["observation_space"], data["action_space"], **options)


def statistics_beside(path: Path) -> Path | None:
    """Where `CheckpointCallback`, RL Baselines3 Zoo and SB3's examples save a `VecNormalize`."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    names = [f"{checkpoint}.pkl"] * (checkpoint != path.stem)
    names += [f"{path.stem}_vecnormalize.pkl", "vecnormalize.pkl", "vec_normalize.pkl"]
    places = [path.parent / name for name in names]
    places += path.parent.glob("SecureSwipt*/vecnormalize.pkl")
    return next(filter(Path.is_file, places), None)
