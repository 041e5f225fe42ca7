"""Follows the share during training, on episodes that no final evaluation plays."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.storage.agent import Agent, set_weights, weights_of
from swipt_agents.storage.folder import MANIFEST, Weights
from swipt_gym import Evaluation, InputError
from swipt_gym.internal import (
    Evaluator,
    Options,
    bound_name,
    checks,
    files,
    read_options,
    rungs,
    settings_of,
    to_json,
    with_overrides,
)


class Validator:
    """Scores models on fixed episodes of the `"train"` stream; `evaluate` plays `"test"`.

    On a recording those come from the training slots, so that no test slot picks a model.
    """

    def __init__(self, options: Options, episodes: int, seed: int, causal: bool | None) -> None:
        self._options = options.as_arguments() | {"stream": "train"}
        self._evaluator = Evaluator(
            episodes,
            derive_seed(seed, "validation"),
            causal=causal,
            allow_overlap=True,
            advises=False,
            gives_intervals=False,
        )
        self.bound_name, self._rungs = bound_name(options, causal), rungs(options)
        self._shares: dict[str, float] = {}
        # All that decides the slots and their rewards, in a form that can be compared.
        slots = options.scenario, options.vary, options.channels, options.task_settings
        self.setting = repr((options.task, self.bound_name, to_json(list(slots))))

    def __call__(self, policy: Any, wrap: Any = None) -> Evaluation:
        return self._evaluator.score(policy, self._options, wrap)

    def rung_shares(self) -> dict[str, float]:
        """Of the baselines that a learning curve draws."""
        best = (max((self.share_of(name), name) for name in rivals) for rivals in self._rungs)
        return {name: share for share, name in best}

    def share_of(self, baseline: str) -> float:
        """A baseline plays in its own action mode, with only the repair that its name asks for."""
        if baseline not in self._shares:
            options = {k: v for k, v in self._options.items() if k not in ("action_mode", "repair")}
            result = self._evaluator.score(baseline, options)
            has_foresight = result.bound_name != self.bound_name
            share = result.expected_reward / result.causal_bound if has_foresight else result.share
            self._shares[baseline] = share
        return self._shares[baseline]


def validation_score(result: Any) -> float:
    """What picks the best model: the share, or the reward if no slot is feasible."""
    return float(result.reward if math.isnan(result.share) else result.share)


class ShareCallback(BaseCallback):
    """Logs `eval/share`, `eval/regret` and `eval/demands_met`, and keeps the best model.

    It scores at the start, every `every` steps and at the end. The figures go to the model's
    logger, and so to TensorBoard if the model has a `tensorboard_log`.

    Args:
        every: env steps between two scores.
        episodes: how many to score on. They are the same each time, and from the `"train"` stream.
        seed: picks those episodes.
        save_to: a folder that always holds the best model so far, as an `Agent`.
        overwrite: allow `save_to` to hold an agent already.
        wrap: the wrappers of the training env, as for `evaluate`.
        verbose: 1 prints a line for each score, which shows that training goes on.
        causal: as for `evaluate`. A causal bound takes a minute or two before the first score.
        env_options: any in which scoring differs from the training env as it is when `learn`
            starts. In a curriculum, give the final scenario's fields here.

    Attributes:
        history: (steps, share) for each score, which `plot_learning` draws.
        best_share: the highest share so far.
        bound_name: what the shares are of, once `learn` has started.

    Examples:
        >>> envs = SwiptVecEnv(4, scenario="small", action_mode="power")
        >>> callback = ShareCallback(every=64, episodes=2)
        >>> model = make_model("ppo", envs, policy="mlp", n_steps=16, batch_size=64)
        >>> model = model.learn(128, callback)
        >>> [steps for steps, share in callback.history]  # the last follows the last update
        [0, 64, 128, 128]
    """

    def __init__(
        self,
        *,
        every: int = 10_000,
        episodes: int = 50,
        seed: int = 0,
        save_to: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        wrap: Callable[[Any], Any] | None = None,
        verbose: int = 0,
        causal: bool | None = None,
        **env_options: Any,
    ) -> None:
        super().__init__(checks.integer("verbose", verbose, 0))
        self._every = checks.integer("every", every, 1)
        self._episodes = checks.integer("episodes", episodes, 1)
        self._seed, self._save_to, self._wrap = checks.integer("seed", seed, 0), save_to, wrap
        if save_to is not None and not overwrite:
            files.refuse_existing(Path(save_to) / MANIFEST, how_to_force="overwrite=True")
        self._env_options, self._causal, self.bound_name = env_options, causal, ""
        self.history: list[tuple[int, float]] = []
        self.best_share, self._best_score = math.nan, -math.inf
        self._best_weights: Weights | None = None

    def restore_best(self) -> None:
        """Put the best weights so far back into the model, with the `VecNormalize` that they
        had."""
        if self._best_weights is None:
            raise InputError("There is no best model yet. Pass this callback to learn() first.")
        set_weights(self.model, self._best_weights)

    def _on_training_start(self) -> None:
        first, *others = settings_of(self.training_env)
        if others and not self._env_options:
            raise InputError(
                "The envs differ in their options. Give ShareCallback those of the env to score on."
            )
        if self._env_options:
            first = read_options(**with_overrides(first.as_arguments(), self._env_options))
        self._validator = Validator(first, self._episodes, self._seed, self._causal)
        self.bound_name = self._validator.bound_name
        self._score()

    def _on_step(self) -> bool:
        if self.num_timesteps - self.history[-1][0] >= self._every:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        model = self.model
        result = self._validator(model, self._wrap)
        self.history.append((model.num_timesteps, result.share))
        if self.verbose:
            score = f"share {result.share:.2%} of {self.bound_name}"
            print(f"{model.num_timesteps:>9,} env steps: {score}", flush=True)
        self.logger.record("eval/share", result.share)
        self.logger.record("eval/regret", result.regret)
        self.logger.record("eval/demands_met", result.demands_met_fraction)
        self.logger.dump(model.num_timesteps)
        if validation_score(result) > self._best_score:
            self.best_share, self._best_score = result.share, validation_score(result)
            self._best_weights = weights_of(model)
            if self._save_to is not None:
                Agent(model).save(self._save_to, overwrite=True)
