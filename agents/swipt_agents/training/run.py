"""Carries out a `Plan` in legs, which are stretches of a stage between two checkpoints.

Each leg is seeded by its number. So a run that is stopped and resumed gives the same agent as one
that is not.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
from stable_baselines3.common.vec_env import VecEnv

from swipt_agents.sb3 import models
from swipt_agents.sb3.adapter import adapter_of
from swipt_agents.sb3.expert import Demonstrations, demonstrations
from swipt_agents.sb3.seeds import derive_seed
from swipt_agents.sb3.shared_weights import shared_actor
from swipt_agents.sb3.threads import one_thread, repeatable
from swipt_agents.sb3.vec_env import independent_slots, whole_episodes
from swipt_agents.storage import checkpoint
from swipt_agents.storage.agent import (
    Agent,
    find_agent,
    load,
    make_envs_for,
    set_weights,
    weights_of,
)
from swipt_agents.storage.folder import Weights, read_agent
from swipt_agents.training import pretraining
from swipt_agents.training.callbacks import Validator, validation_score
from swipt_agents.training.descent import Descent, frozen
from swipt_agents.training.handover import NOISE, hand_over
from swipt_agents.training.plan import Plan
from swipt_gym import InputError
from swipt_gym.internal import Options, read_options, task_of, to_json

# The shortest legs, which take some seconds each.
_GRADIENT_STEPS_PER_LEG = 250
_ENV_STEPS_PER_LEG = 16_384
_MOST_LEGS = 20  # in a stage; validation would otherwise take much of a long run
_USES_PER_LABEL = 3  # tuned: the gradient steps that each labelled slot serves, on average
# Labels need not be proven best to the last digit, and this halves their cost.
_LABEL_OPTIONS: dict[str, Any] = {"tolerance": 1e-3, "max_nodes": 300}
_MOST_LABELS = 20_000  # that are held in memory at once
_LABELLING_ENVS = 256  # enough to keep all cores busy
_HANDOVER_SLOTS = 2048  # of the expert's, which start any replay buffer


class Leg(NamedTuple):
    stage: str
    steps: range


class Validation(NamedTuple):
    """A score on the validation episodes."""

    stage: str
    steps: int
    share: float
    reward: float


def legs_of(plan: Plan) -> list[Leg]:
    legs = []
    for stage, total in plan.steps.items():
        shortest = _ENV_STEPS_PER_LEG if stage == "rl" else _GRADIENT_STEPS_PER_LEG
        length = shortest * max(1, math.ceil(total / _MOST_LEGS / shortest))
        legs += [Leg(stage, range(at, min(at + length, total))) for at in range(0, total, length)]
    return legs


class Training:
    def __init__(self, plan: Plan, options: Options, device: str = "cpu") -> None:
        plan.check_fits(options)
        shape, start = {"width": plan.width, "rounds": plan.rounds, "revision": plan.revision}, None
        if plan.start is not None:
            shape, start = _starting_point(plan.start, plan, options)
            plan = replace(plan, **shape)  # type: ignore[arg-type]
        self.plan, self.options, self.legs = plan, options, legs_of(plan)
        self.history: list[Validation] = []
        self._validator = Validator(options, plan.validation_episodes, plan.seed, plan.causal)
        self.bound_name = self._validator.bound_name
        self._descent_state: dict[str, Any] | None = None
        self._best_leg = 0
        self._first_share: float | None = None  # of the model before any training
        with repeatable(derive_seed(plan.seed, "weights")):
            self.model = _build(
                plan,
                self._make_env(),
                policy=plan.policy,
                normalize=plan.normalize,
                device=device,
                **shape,
            )
        if start is not None:
            set_weights(self.model, weights_of(self.model) | start)
        self._frozen = set(start or ()) if plan.freeze else set()
        if self._frozen >= weights_of(self.model).keys():
            raise InputError(
                f"freeze leaves nothing to train, as {plan.start} has all the weights."
            )
        self._best_weights = weights_of(self.model)

    @property
    def settings(self) -> dict[str, Any]:
        """What a resumed run must share with the one that it continues."""
        env = to_json(self.options.as_arguments())
        return {"plan": self.plan.stored(), "env": env}

    @property
    def best(self) -> Validation:
        return self.history[self._best_leg]

    @property
    def curve(self) -> list[tuple[int, float]]:
        """The validation share against env steps."""
        start = [] if self._first_share is None else [(0, self._first_share)]
        return start + [(self.plan.env_steps(p.stage, p.steps), p.share) for p in self.history]

    @cached_property
    def rule_shares(self) -> dict[str, float]:
        """What the baselines of its learning curve get on the validation episodes."""
        return self._validator.rung_shares()

    def run(self, after_leg: Callable[[], Any], progress: pretraining.Progress) -> Agent:
        """Do the legs that remain, and return the model at its best validation score."""
        if not self.history:
            with one_thread():
                self._first_share = self._validator(self.model).share
        for number in range(len(self.history), len(self.legs)):
            leg, seed = self.legs[number], derive_seed(self.plan.seed, "leg", number)
            with repeatable(seed):
                work = self._reinforce if leg.stage == "rl" else self._descend
                work(leg, seed, progress)
                if leg.stage != "rl" and all(
                    later.stage == "rl" for later in self.legs[number + 1 :]
                ):
                    self._hand_over(seed)
                self._validate(leg)
            after_leg()
        set_weights(self.model, self._best_weights)
        return Agent(self.model, training=self.settings["plan"])

    def save(self, path: Path) -> None:
        best = {name: torch.from_numpy(value) for name, value in self._best_weights.items()}
        content = {
            "settings": self.settings,
            "description": models.describe(self.model),
            "model": checkpoint.model_state(self.model),
            "descent": self._descent_state,
            "history": [tuple(point) for point in self.history],
            "first_share": self._first_share,
            "best": (self._best_leg, best),
        }
        checkpoint.write(path, content)

    def restore(self, content: dict[str, Any]) -> None:
        """Carry on from what `checkpoint.read` gave."""
        stored = content["settings"]
        in_full = {
            "plan": Plan().stored() | stored["plan"],
            "env": self._in_full(stored["env"]),
        }
        for part, ours in self.settings.items():
            theirs = in_full[part]
            for name in sorted(ours.keys() | theirs.keys()):
                if ours.get(name) != theirs.get(name):
                    raise InputError(
                        f"Cannot resume: the checkpoint has {name} = {theirs.get(name)!r}, and "
                        f"this run has {ours.get(name)!r}."
                    )
        description = content["description"]
        description["hyperparameters"] = self.plan.hyperparameters | description["hyperparameters"]
        self.model = models.rebuild(description, self._make_env(), str(self.model.device))
        checkpoint.set_model_state(self.model, content["model"])
        self._descent_state = content["descent"]
        self.history = [Validation(*point) for point in content["history"]]
        self._first_share = content["first_share"]
        self._best_leg, best = content["best"]
        self._best_weights = {name: value.numpy() for name, value in best.items()}

    def _in_full(self, env: dict[str, Any]) -> dict[str, Any]:
        """Stored env options, with the defaults filled in. The same recording may have moved."""
        ours, theirs = (one.get("channels") or {} for one in (self.settings["env"], env))
        if all(ours.get(name) == theirs.get(name) for name in ("sha256", "slots", "source")):
            env = env | {"channels": self.options.channels}
        return dict(to_json(read_options(**env).as_arguments()))

    def _make_env(self) -> VecEnv:
        return make_envs_for(self.plan.algorithm, self.options.as_arguments(), self.plan.n_envs)

    def _label(self, settings: list[Options], steps: range, seed: int) -> list[Demonstrations]:
        slots = math.ceil(len(steps) * self.plan.batch_size / _USES_PER_LABEL / len(settings))
        return [
            self._label_size(size, slots, derive_seed(seed, index), is_first=not steps.start)
            for index, size in enumerate(settings)
        ]

    def _label_size(
        self, options: Options, slots: int, seed: int, is_first: bool
    ) -> Demonstrations:
        if not options.mix.has_state:
            n_envs = min(slots, _LABELLING_ENVS) if options.vary else _LABELLING_ENVS
            env = independent_slots(options, n_envs)
            return demonstrations(env, slots=slots, seed=seed, **_LABEL_OPTIONS)
        # DAgger: after the first labels, the states are those that the model itself reaches.
        env, player = whole_episodes(options, slots), None if is_first else self.model
        slots = env.num_envs * options.scenario.episode_length
        return demonstrations(env, slots=slots, seed=seed, played_by=player, **_LABEL_OPTIONS)

    def _descend(self, leg: Leg, seed: int, progress: pretraining.Progress) -> None:
        model, batch_size, imitating = self.model, self.plan.batch_size, leg.stage == "imitation"
        rate = pretraining.IMITATION_RATE if imitating else pretraining.ASCENT_RATE
        rate = pretraining.default_rate(model, rate)
        if not imitating and self.plan.reward_rate is not None:
            rate = self.plan.reward_rate
        descent = Descent(model, rate, self.plan.steps[leg.stage], self.plan.optimizer)
        if leg.steps.start and self._descent_state:
            descent.optimizer.load_state_dict(self._descent_state)
        stride = max(1, _MOST_LABELS * _USES_PER_LABEL // batch_size)
        for start in range(0, len(leg.steps), stride):
            steps, part_seed = leg.steps[start : start + stride], derive_seed(seed, start)
            settings = self.plan.randomisation.settings(self.options, part_seed)
            with frozen(model, self._frozen):
                if imitating:
                    demos = self._label(settings, steps, part_seed)
                    losses = pretraining.imitation_losses(model, settings, batch_size, *demos)
                else:
                    losses = adapter_of(self.options.task).reward_losses(
                        model, settings, batch_size, part_seed, self.plan.guided
                    )
                descent.run(steps, losses, progress)
        self._descent_state = descent.optimizer.state_dict()

    def _hand_over(self, seed: int) -> None:
        expert = demonstrations(self.model.env, slots=_HANDOVER_SLOTS, seed=seed, **_LABEL_OPTIONS)
        hand_over(self.model, expert, seed, NOISE, self.plan.hyperparameters.get("learning_rate"))
        self._descent_state = None
        # Weights from before this point would bring back the old noise and critic.
        self._best_leg = len(self.history)

    def _reinforce(self, leg: Leg, seed: int, progress: pretraining.Progress) -> None:
        model = self.model
        model.set_random_seed(seed)
        model._last_obs = None
        if self.plan.algorithm == "dqn":
            _hold_exploration(model, (leg.steps.start + leg.steps.stop) / 2 / self.plan.rl_steps)

        def report(*_: Any) -> bool:
            progress(model.n_envs)
            return True

        # An on-policy model ends its rollout, and so may be ahead of the plan.
        if (remaining := leg.steps.stop - model.num_timesteps) > 0:
            model.learn(remaining, report, reset_num_timesteps=False)

    def _validate(self, leg: Leg) -> None:
        result = self._validator(self.model)
        self.history.append(Validation(leg.stage, leg.steps.stop, result.share, result.reward))
        if validation_score(result) >= validation_score(self.best):
            self._best_leg, self._best_weights = len(self.history) - 1, weights_of(self.model)


def _starting_point(name: str, plan: Plan, options: Options) -> tuple[dict[str, int], Weights]:
    """The shape and the weights of a saved agent."""
    stored = read_agent(find_agent(name)[0])[0]["env_options"]
    is_a_part = task_of(stored).name in adapter_of(options.task).can_start_from
    model = (load(name) if is_a_part else load(name, task=options.task)).model
    actor, algorithm = shared_actor(model.policy), models.algorithm_of(model)
    if actor is None or plan.policy != "subcarrier" or algorithm != plan.algorithm:
        raise InputError(
            'start needs policy="subcarrier" and one algorithm, in the agent and in this run. '
            f"{name} is a {algorithm} agent, and this run trains {plan.algorithm}."
        )
    shape = {key: getattr(actor.blueprint, key) for key in ("width", "rounds", "revision")}
    if shape["revision"] > 1:  # later revisions only add weights, which start without any effect
        shape["revision"] = max(shape["revision"], plan.revision)
    for key in ("width", "rounds"):
        if (asked := getattr(plan, key)) not in (shape[key], getattr(Plan, key)):
            raise InputError(f"{name} has {key} = {shape[key]}, so start cannot give {asked}.")
    return shape, weights_of(model)


def _build(plan: Plan, env: VecEnv, **arguments: Any) -> Any:
    try:
        return models.make_model(plan.algorithm, env, **arguments, **plan.hyperparameters)
    except (AssertionError, TypeError, ValueError, RuntimeError) as error:  # as SB3 and torch check
        raise InputError(f"The model cannot be built with these settings: {error}") from error


def _hold_exploration(model: Any, done: float) -> None:
    """SB3 would run DQN's whole schedule within each leg; take its value for the whole run."""
    fraction = min(done / max(model.exploration_fraction, 1e-9), 1.0)
    first, last = model.exploration_initial_eps, model.exploration_final_eps
    model.exploration_schedule = partial(_constant, first + fraction * (last - first))


def _constant(value: float, _: float) -> float:
    return value
