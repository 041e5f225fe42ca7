"""What a training run does."""

from dataclasses import dataclass, field
from typing import Any

from swipt_agents.network.reward import DIFFERENTIABLE_MODES
from swipt_agents.sb3 import models
from swipt_agents.sb3.twin import twin_of
from swipt_gym import InputError
from swipt_gym.internal import Options, checks

_LARGEST_COUNT = 100_000
STAGES = ("imitation", "reward", "rl")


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
    width: int = 24
    rounds: int = 6
    n_envs: int = 16
    validation_episodes: int = 30
    seed: int = 0
    hyperparameters: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.one_of("algorithm", self.algorithm, models.ALGORITHMS)
        checks.one_of("policy", self.policy, models.POLICIES)
        for name in ("imitation_steps", "reward_steps", "rl_steps", "seed"):
            checks.integer(name, getattr(self, name), 0)
        for name in ("batch_size", "width", "rounds", "n_envs", "validation_episodes"):
            checks.integer(name, getattr(self, name), 1, _LARGEST_COUNT)
        if not isinstance(self.sizes, list | tuple):
            raise InputError(f"sizes must be a list of numbers, got {checks.shown(self.sizes)}.")
        sizes = (checks.integer("Each of sizes", n, 1, checks.MAX_SUBCARRIERS) for n in self.sizes)
        object.__setattr__(self, "sizes", tuple(sizes))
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

    def check_fits(self, options: Options) -> None:
        mode = options.action_mode
        if self.reward_steps:
            checks.one_of("action_mode for reward_steps", mode, DIFFERENTIABLE_MODES)
            twin_of(options.task).check_can_ascend(self.policy == "subcarrier")
        if self.policy == "subcarrier":
            checks.one_of('action_mode for policy="subcarrier"', mode, DIFFERENTIABLE_MODES)
        if (self.algorithm == "dqn") > (mode == "levels"):
            raise InputError(f'DQN needs action_mode="levels", got {mode!r}.')
        if self.sizes and (self.policy != "subcarrier" or options.channels is not None):
            raise InputError('sizes needs policy="subcarrier" and simulated channels.')
