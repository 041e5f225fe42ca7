"""What a task is. The core draws the channels and decodes the actions; a task owns the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from swipt_gym.channels.source import Episodes
from swipt_gym.envs.observation import Layout
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.model.problem import Problem
from swipt_gym.model.scenario import Scenario
from swipt_gym.support.arrays import Flags, Float32s, Floats
from swipt_gym.support.checks import InputError

# Makes a baseline for a core. What it returns gives the allocation for a row's coming slot.
Baseline = Callable[[Any], Callable[[int], Allocation]]


class Step(NamedTuple):
    """Fresh arrays over the batch."""

    observations: Float32s
    allocations: Allocations
    scores: Floats
    cost: Floats

    def rows(self, rows: slice) -> "Step":
        return Step(
            self.observations[rows], self.allocations.rows(rows), self.scores[rows], self.cost[rows]
        )


class Yardstick(NamedTuple):
    """What an episode is scored against, slot by slot."""

    bound: Floats
    feasible: Flags  # whether the slot alone can meet the full demands
    counted: Flags  # whether the share counts it
    is_loose: Flags | bool = False  # whether its solver stopped short of its tolerance


class TaskOption(NamedTuple):
    default: Any
    check: Callable[[Any], Any]  # returns the value as it is stored, or raises
    is_later: bool = False  # than its task's release, whose stored options therefore lack it


class Labels(NamedTuple):
    """The task's words in tables and pictures."""

    bound: str = "the proven optimum"  # as in "Share of ..."
    oracle: str = "Oracle"
    demand: str = "demand"
    counted: str = "feasible slots"
    headline: str = "regret"  # or "reward", which says more where no policy can reach the bound


class SuiteSettings(NamedTuple):
    """How a task plays the cells of `evaluation/suite.py`."""

    correlations: dict[str, float]  # by cell; it plays no others
    episodes: int  # by default
    episode_length: int
    demand_factor: float = 1.0


class Task(ABC):
    """One instance serves a batch of episodes. Its options are the constructor's keywords.

    Methods that take `rows` see only those rows of the batch, and may run in threads at once.
    """

    name: ClassVar[str]
    env_id: ClassVar[str]
    options: ClassVar[dict[str, TaskOption]] = {}
    labels: ClassVar[Labels] = Labels()
    baselines: ClassVar[dict[str, Baseline]] = {}
    simple_rules: ClassVar[tuple[str, ...]] = ()  # quick baselines, which a learner should beat
    suite: ClassVar[SuiteSettings | None] = None
    action_rows = 0  # that it adds to the action, each with an entry per subcarrier
    has_state = False  # whether actions affect later slots
    terminates = False  # whether an episode's end is a true end, and not a truncation
    bounds_each_slot = True  # or else only an episode's sum of bounds is a bound
    has_panel = False
    lead_slots = 0  # drawn before the first slot that is scored
    csi_error = 0.0  # of the known channels
    coding = "matched"  # or "fixed", if `decode_rows` writes code rates
    memory = 1.0  # r in E[scored gain] = r·known gain + (1 − r)·mean gain
    memories: Floats  # r for each episode under way, as `vary` may change it
    foresighted: ClassVar[tuple[str, ...]] = ("clairvoyant",)  # baselines that see the scored slots

    def __init__(self, scenario: Scenario) -> None:
        self.layout, self.eavesdroppers = Layout.of(scenario), scenario.eavesdroppers
        self.extra_size = self.count_extras(self.layout)

    @property
    def knows_channels(self) -> bool:
        """Whether the channels that the agent knows are those that it is scored on."""
        return not (self.lead_slots or self.csi_error)

    @staticmethod
    def count_extras(layout: Layout) -> int:
        """The number of entries that follow the slot in an observation."""
        return 0

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        """What this task changes in a scenario that is given by name."""
        return {}

    def begin(self, episodes: Episodes, terms: Floats, length: int) -> None:
        """Set the state for new episodes of `length` slots. `terms` are the scenario's."""
        self.episodes, self.terms, self.length = episodes, terms, length

    def terms_now(self, rows: slice) -> Floats:
        """The terms as they stand. The observation, decoding, repair and scoring all use them."""
        return self.terms[rows]

    def known_gains(self, t: int, rows: slice) -> Floats:
        """The channels that the observation, decoding and repair may use."""
        return self.episodes.estimates[t, rows]

    def scored_gains(self, t: int, rows: slice) -> Floats:
        return self.episodes.gains[t + self.lead_slots, rows]

    def due(self, slots: Slots, rows: slice) -> Slots:
        """What is left to do in these slots: repair and the oracle of one slot go by this."""
        return slots

    def observe_extra(self, t: int, rows: slice, out: Float32s) -> None:
        """Write the `extra_size` further entries of the observations."""
        raise NotImplementedError

    def assumed(self, known: Slots, entries: Floats, rows: slice) -> Slots:
        """The slots that the action mode decodes for, given the task's rows of the actions."""
        return known

    def decode_rows(self, entries: Floats, assumed: Slots, out: Allocations) -> None:
        """Finish the allocations by those rows, (B, action_rows, N), each entry from −1 to 1."""
        raise NotImplementedError

    def encode_rows(self, allocation: Allocation, known: Slots, row: int) -> Floats:
        """The inverse of `decode_rows`, (action_rows, N)."""
        raise NotImplementedError

    def completed(self, problem: Problem, allocation: Allocation) -> Allocation:
        """An allocation that was made for this problem, with all that the task plays."""
        if allocation.code_rate is not None:
            raise InputError(
                f"The {self.name} task matches the code to the channels, so it takes no code_rate."
            )
        return allocation

    @abstractmethod
    def score(self, slots: Slots, asked: Floats, step: Step, rows: slice) -> None:
        """Write the step's scores, and the cost of the powers that were `asked` before any repair.

        It must leave the state as it is: price rounds score a slot several times.
        """

    def advance(self, slots: Slots, step: Step, rows: slice) -> None:
        """Move the state on, after the step that `score` has scored."""
        return

    def info(self, step: Step) -> dict[str, Any]:
        """Further entries for `info`, each a fresh array over the batch."""
        return {}

    @abstractmethod
    def yardstick(self, played: Slots) -> Yardstick:
        """For one episode, from its scored slots alone."""

    def draw_panel(self, axes: Any, row: int) -> None:
        """Draw the state on matplotlib axes, if `has_panel`."""
        raise NotImplementedError
