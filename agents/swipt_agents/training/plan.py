"""What a training run does."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from swipt_agents.network.decoding import DIFFERENTIABLE_MODES
from swipt_agents.sb3 import models
from swipt_agents.sb3.adapter import adapter_of, has_shared_weights
from swipt_agents.sb3.blueprint import REVISION
from swipt_agents.training.descent import OPTIMIZERS
from swipt_agents.training.randomisation import Randomisation
from swipt_gym import InputError
from swipt_gym.internal import Options, checks, files, task_of, way_of

_LARGEST_COUNT = 100_000
_SIZE_LIMITS = {
    "sizes": checks.MAX_SUBCARRIERS,
    "ir_counts": checks.MAX_RECEIVERS,
    "er_counts": checks.MAX_RECEIVERS,
    "antenna_counts": checks.MAX_ANTENNAS,
}
STAGES = ("imitation", "reward", "rl")
_NEEDS_STOCK_RL = 'needs policy="mlp", and RL alone: no imitation_steps and no reward_steps.'
_FROM_SCRATCH = {"policy": "mlp", "imitation_steps": 0, "rl_steps": 500_000, "n_envs": 256}


def plan_defaults(settings: Mapping[str, Any], env_options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that replace `Plan`'s where only a stock network can learn, or only from scratch."""
    if settings.get("normalize") is True or way_of(env_options):
        return dict(_FROM_SCRATCH)
    return {} if has_shared_weights(task_of(env_options).name) else {"policy": "mlp"}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Three stages in turn, each skipped if it has no steps. Imitation and reward steps are
    gradient steps of `batch_size` slots; RL steps are env steps."""

    algorithm: str = "ppo"
    policy: str = "subcarrier"
    imitation_steps: int = 1500
    reward_steps: int = 0
    rl_steps: int = 0
    batch_size: int = 64
    sizes: tuple[int, ...] = ()  # numbers of subcarriers that the first two stages take in turn
    ir_counts: tuple[int, ...] = ()  # numbers of IRs that they draw from
    er_counts: tuple[int, ...] = ()
    antenna_counts: tuple[int, ...] = ()
    vary: dict[str, Any] = field(default_factory=dict)  # as the env's, for those two stages alone
    calibrate: bool = False  # whether each scenario that they draw gets demands to suit it
    optimizer: str = "adam"
    reward_rate: float | None = None  # the learning rate of the second stage
    guided: bool = False  # whether the expert also labels the second stage's slots
    start: str | None = None  # an agent whose network, with its width and rounds, is trained on
    freeze: bool = False  # whether the first two stages train only the weights that `start` lacks
    normalize: bool = False  # whether a stock policy learns behind a `VecNormalize`
    width: int = 24
    rounds: int = 6
    revision: int = REVISION
    n_envs: int = 16
    validation_episodes: int = 30
    causal: bool | None = None  # as for `evaluate`, in validation
    seed: int = 0
    hyperparameters: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.one_of("algorithm", self.algorithm, models.ALGORITHMS)
        checks.one_of("policy", self.policy, models.POLICIES)
        for name in ("imitation_steps", "reward_steps", "rl_steps", "seed"):
            checks.integer(name, getattr(self, name), 0)
        for name in ("batch_size", "width", "rounds", "n_envs", "validation_episodes"):
            checks.integer(name, getattr(self, name), 1, _LARGEST_COUNT)
        for name, most in _SIZE_LIMITS.items():
            if not isinstance(listed := getattr(self, name), list | tuple):
                raise InputError(f"{name} must be a list of numbers, got {checks.shown(listed)}.")
            object.__setattr__(
                self, name, tuple(checks.integer(f"Each of {name}", n, 1, most) for n in listed)
            )
        checks.integer("revision", self.revision, 1, REVISION)
        if self.causal is not None:
            checks.flag("causal", self.causal)
        checks.table("vary", self.vary)
        checks.flag("calibrate", self.calibrate)
        checks.flag("guided", self.guided)
        if checks.flag("normalize", self.normalize) and not self.is_stock_rl:
            raise InputError(f"normalize {_NEEDS_STOCK_RL}")
        if self.start is not None and not isinstance(self.start, str):
            raise InputError(
                f"start must name an agent or its folder, got {checks.shown(self.start)}."
            )
        if checks.flag("freeze", self.freeze) and self.start is None:
            raise InputError("freeze needs start, the agent whose weights are to stay as they are.")
        checks.one_of("optimizer", self.optimizer, OPTIMIZERS)
        if self.reward_rate is not None:
            checks.number("reward_rate", self.reward_rate, 0, 1)
        allowed = set(models.hyperparameter_names(self.algorithm)) - {"policy", "seed", "device"}
        for name in checks.table("hyperparameters", self.hyperparameters):
            checks.one_of(f"{self.algorithm.upper()} hyperparameter", name, sorted(allowed))
        if not any(self.steps.values()):
            raise InputError(
                "There is nothing to train: set imitation_steps, reward_steps or rl_steps."
            )
        if self.algorithm == "dqn" and (self.imitation_steps or self.reward_steps):
            raise InputError("DQN learns by RL alone: set imitation_steps and reward_steps to 0.")

    @property
    def steps(self) -> dict[str, int]:
        counts = self.imitation_steps, self.reward_steps, self.rl_steps
        return dict(zip(STAGES, counts, strict=True))

    @property
    def is_stock_rl(self) -> bool:
        return self.policy == "mlp" and not (self.imitation_steps or self.reward_steps)

    def env_steps(self, stage: str, steps: int) -> int:
        """The run's env steps, so many steps into a stage. Each slot of a batch is one."""
        earlier = STAGES[: STAGES.index(stage)]
        done = {name: self.steps[name] for name in earlier} | {stage: steps}
        return sum(count * (1 if name == "rl" else self.batch_size) for name, count in done.items())

    @property
    def randomisation(self) -> Randomisation:
        own = {name: getattr(self, name) for name in (*_SIZE_LIMITS, "vary", "calibrate")}
        return Randomisation(is_shared=self.policy == "subcarrier", **own)

    def stored(self) -> dict[str, Any]:
        """As JSON."""
        return dict(files.plain(asdict(self)))

    def check_fits(self, options: Options) -> None:
        mode = options.action_mode
        if options.way and not self.is_stock_rl:
            raise InputError(f"Training in price rounds or under steering {_NEEDS_STOCK_RL}")
        if self.reward_steps:
            checks.one_of("action_mode for reward_steps", mode, DIFFERENTIABLE_MODES)
            adapter_of(options.task).check_can_ascend(self.policy == "subcarrier")
        if self.guided and not (
            self.policy == "subcarrier" and adapter_of(options.task).can_be_guided
        ):
            raise InputError('guided needs policy="subcarrier", and channels that are known.')
        if self.policy == "subcarrier":
            adapter_of(options.task)
            checks.one_of('action_mode for policy="subcarrier"', mode, DIFFERENTIABLE_MODES)
        if (self.algorithm == "dqn") > (mode == "levels"):
            raise InputError(f'DQN needs action_mode="levels", got {mode!r}.')
        for name in _SIZE_LIMITS:
            if getattr(self, name) and (
                self.policy != "subcarrier" or options.channels is not None
            ):
                raise InputError(f'{name} needs policy="subcarrier" and simulated channels.')
        if self.antenna_counts and not options.mix.forms_beams:
            raise InputError(f"antenna_counts does not fit the {options.task} task's one antenna.")
        options.read_vary(self.vary)
