"""What a task is. The core draws the channels and decodes the actions; a task owns the rest.

One step of an env calls these members of its task, in this order:

    slots_for    the slot as it is decoded, repaired and scored
    due          the demands that repair aims at
    finish       the task's own part of the allocation
    score        the reward
    advance      the next state
    observe      the task's blocks of the next observation

`bound` stands apart. It is given only what no policy affects, so all policies share one bound.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from swipt_gym.channels.source import Csi, Episodes
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.envs.observation import Layout, block_slices
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.beams import any_problems_of
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.model.problem import Problem
from swipt_gym.model.scenario import Scenario
from swipt_gym.oracle.batch import solve_many
from swipt_gym.oracle.solution import Solution
from swipt_gym.support.arrays import Complexes, Flags, Float32s, Floats
from swipt_gym.support.checks import InputError

# Makes a baseline for a `Core`. What it returns gives the allocation for a row's coming slot.
Baseline = Callable[[Any], Callable[[int], Allocation]]


class Start(NamedTuple):
    """A batch of new episodes."""

    episodes: Episodes  # their channels
    terms: Floats  # (B, ·): each one's limits, weights and demands, from its scenario
    csi_correlations: Floats  # (B,): each one's `Csi.correlation`, which `vary` may change
    length: int  # in slots


class SlotViews(NamedTuple):
    """One slot of each episode, as each part of a step sees it."""

    assumed: Slots  # what the action mode decodes for
    known: Slots  # what repair goes by
    scored: Slots  # what the reward is paid on


class Step(NamedTuple):
    """What a step writes, in fresh arrays over the batch."""

    observations: Float32s
    allocations: Allocations
    scores: Floats  # rows of `model.packed.empty_scores`
    cost: Floats  # the summed shortfalls before any repair

    def rows(self, rows: slice) -> "Step":
        return Step(
            self.observations[rows], self.allocations.rows(rows), self.scores[rows], self.cost[rows]
        )


class Episode(NamedTuple):
    """All of one episode that no policy affects."""

    slots: Slots  # the gains that are scored, each with the terms that the episode began with
    coefficients: Complexes | None = None  # (T, K1 + K2, M, N), for a task that forms beams

    def problems(self) -> list[Any]:
        return any_problems_of(self.slots, self.coefficients)


class Bound(NamedTuple):
    """What an episode is scored against. Each array has an entry for each slot."""

    values: Floats
    feasible: Flags  # whether the slot alone can meet the full demands
    counted: Flags  # whether the share counts the slot
    is_loose: Flags | bool = False  # whether the solver stopped short of its tolerance
    warning: str = ""  # for the user, if any; it completes "In 3 of 100 episodes ..."
    # Where infeasible slots count: about what the best plan earns in all, before its penalties.
    earnings: float = 0.0


class TolledBound(NamedTuple):
    """A bound on an episode's rewards less their tolls, for a planner who knows all its channels.

    Slot t pays tolls[t]·(the state that it leaves − reference[t]). Each toll has mean zero, given
    all that is known in its slot. So the bound's mean tops what a policy without foresight expects.
    """

    values: Floats  # (T,); only their sum is a bound
    tolls: Floats  # (T, the size of `tolled_state`)
    reference: Floats  # likewise
    is_loose: bool = False  # whether the solver stopped short of its tolerance


class TaskOption(NamedTuple):
    """An argument of the task's env, beyond those that all envs take."""

    default: Any
    check: Callable[[Any], Any]  # returns the value as it is stored, or raises
    is_later: bool = False  # whether it came after the task's release, so stored options lack it


class Labels(NamedTuple):
    """The task's words in tables and pictures."""

    bound: str = "the proven optimum"  # as in "Share of ..."
    oracle: str = "Oracle"
    demand: str = "demand"
    counted: str = "feasible slots"
    headline: str = "regret"  # or "reward", which says more where no policy can reach the bound
    oracle_caveat: str = ""  # why the baseline `oracle` is not the best policy, if it is not


class SuiteSettings(NamedTuple):
    """How a task plays the scenarios of `evaluation/suite.py`."""

    correlations: dict[str, float]  # the fading correlation of each scenario that it plays
    episodes: int  # by default
    episode_length: int
    demand_factor: float = 1.0
    # Scenarios of its own, by name: a preset, and the fields to change.
    scenarios: Mapping[str, tuple[str, dict[str, Any]]] = {}


class Task(ABC):
    """One instance serves a batch of episodes. Its options are the constructor's keywords.

    `t` is a slot's number in its episode. Methods that take `rows` see only those rows of the
    batch, and may run in several threads at once.
    """

    # What the task is called: the value of `task=`, and its Gymnasium id.
    name: ClassVar[str]
    env_id: ClassVar[str]
    # Its env's own arguments, by name.
    options: ClassVar[dict[str, TaskOption]] = {}
    # Its words in tables and pictures.
    labels: ClassVar[Labels] = Labels()
    # The baselines that fit this task alone, by name. `register_task` adds to the parent's.
    baselines: ClassVar[dict[str, Baseline]] = {}
    # The quick baselines that a learner should beat. Learning curves draw the best of them.
    simple_rules: ClassVar[tuple[str, ...]] = ()
    # The baselines that see channels which no agent sees.
    foresighted: ClassVar[tuple[str, ...]] = ("clairvoyant",)
    # The baselines that learn before they play. On a recording they learn from its other slots.
    fitted: ClassVar[tuple[str, ...]] = ()
    # How it plays the suite; None if it has none.
    suite: ClassVar[SuiteSettings | None] = None
    # The fractions that it reports in `Evaluation.task_figures`, each with its heading in tables.
    figures: ClassVar[dict[str, str]] = {}
    # Whether an episode's end is a true end. If not, Gymnasium is told of a truncation.
    terminates: ClassVar[bool] = False
    # Whether it needs each antenna's complex channel, and not just power gains. Its problems are
    # then `BeamProblem`s, and its allocations have beams.
    forms_beams: ClassVar[bool] = False
    # Whether its model keeps the secret whoever listens, so that `eavesdroppers` is "unknown".
    resists_any_eavesdropper: ClassVar[bool] = False
    # Action modes of its own, which take the place of the usual ones of these names.
    action_modes: ClassVar[dict[str, type[ActionMode]]] = {}
    # The width of its panel in the picture, over that of the cell.
    panel_width: ClassVar[float] = 0.35
    # Whether its reward is the one that `solve` maximises. If not, it overrides `solve_slots`.
    pays_slot_reward: ClassVar[bool] = True
    # Other tasks whose shared-weight agents can play this one, through its training adapter.
    takes_agents_of: ClassVar[tuple[str, ...]] = ()
    # These are set for you: whether the task overrides `advance`, `tolled_bounds` and `draw_panel`.
    has_state: ClassVar[bool] = False
    has_tolls: ClassVar[bool] = False
    has_panel: ClassVar[bool] = False

    # What the agent knows of the channels. By default it knows them exactly.
    csi = Csi()

    def __init_subclass__(cls) -> None:
        cls.has_state = cls.advance is not Task.advance
        cls.has_tolls = cls.tolled_bounds is not Task.tolled_bounds
        cls.has_panel = cls.draw_panel is not Task.draw_panel

    def __init__(self, scenario: Scenario) -> None:
        self.layout = Layout.of(scenario)

    # The shapes of its env, and its defaults.

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        """Its defaults for a scenario from this preset, in the fields that the user left unset."""
        return {}

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        """The name and the size of each block that follows the slot in an observation."""
        return {}

    @classmethod
    def block_slices(cls, layout: Layout) -> dict[str, slice]:
        """Where those blocks lie."""
        return block_slices(cls.observation_blocks(layout), start=layout.size)

    @staticmethod
    def entries_shape(layout: Layout, action_mode: str) -> tuple[int, int]:
        """The task's entries end an action: so many rows, of such a length."""
        return 0, 0

    @classmethod
    def make_mode(cls, layout: Layout, action_mode: str) -> ActionMode:
        kind = cls.action_modes.get(action_mode, ACTION_MODES[action_mode])
        return kind(layout, cls.entries_shape(layout, action_mode))

    # The slots.

    def begin(self, start: Start) -> None:
        """Set the state for new episodes."""
        self.episodes, self.terms, self.csi_correlations, self.length = start

    def terms_now(self, rows: slice) -> Floats:
        """The terms as they stand. The observation, decoding, repair and scoring all use them."""
        return self.terms[rows]

    def known_slots(self, t: int, rows: slice) -> Slots:
        """With the channels that the observation, decoding and repair may use."""
        return Slots(self.episodes.estimates[t, rows], self.terms_now(rows))

    def scored_slots(self, t: int, rows: slice) -> Slots:
        """With the channels that the reward is paid on."""
        return Slots(self.episodes.gains[t + self.csi.delay, rows], self.terms_now(rows))

    def due(self, slots: Slots, rows: slice) -> Slots:
        """The slots with the demands that are left. Repair and `solve_optimal` go by these."""
        return slots

    # From an action to an allocation, and back.

    def slots_for(self, t: int, rows: slice, entries: Floats, out: Allocations) -> SlotViews:
        """The slots that these entries lead to. They are (B, *entries_shape), from −1 to 1.

        A task whose entries shape the channels, as beams do, also notes them in `out`.
        """
        known = self.known_slots(t, rows)
        return SlotViews(known, known, known if self.csi.is_exact else self.scored_slots(t, rows))

    def finish(self, entries: Floats, assumed: Slots, out: Allocations) -> None:
        """Write the task's part of the allocations, once their powers, IRs and α are set."""
        return

    def entries_for(self, problem: Problem, allocation: Allocation, t: int, row: int) -> Floats:
        """The entries that play an allocation, which was made for `problem`."""
        raise NotImplementedError

    def completed(self, problem: Problem, allocation: Allocation) -> Allocation:
        """An allocation that was made for this problem, with all that the task plays."""
        if allocation.code_rate is not None:
            raise InputError(
                f"The {self.name} task matches the code to the channels, so it takes no code_rate."
            )
        return allocation

    def solve_slots(
        self, problems: list[Problem], t: int, rows: range, options: dict[str, Any]
    ) -> list[tuple[Problem, Solution]]:
        """`solve` for the slots as they are due, each with the problem that its action is for."""
        return list(zip(problems, solve_many(problems, **options), strict=True))

    # The step.

    @abstractmethod
    def score(self, slots: Slots, asked: Floats, step: Step, rows: slice) -> None:
        """Write the step's scores, and the cost of the powers that were `asked` before any repair.

        It must leave the state as it is: price rounds score a slot several times.
        """

    def advance(self, slots: Slots, step: Step, rows: slice) -> None:
        """Move the state on, after the step that `score` has scored."""
        return

    def observe(self, t: int, rows: slice, blocks: dict[str, Float32s]) -> None:
        """Fill each of `observation_blocks`, which come as arrays of shape (B, size)."""
        raise NotImplementedError

    def info(self, step: Step) -> dict[str, Any]:
        """Further entries for `info`, each a fresh array over the batch."""
        return {}

    def draw_panel(self, axes: Any, row: int, problem: Any, played: Allocation | None) -> None:
        """Draw one env's state on matplotlib axes, beside the slot and what was played in it."""
        raise NotImplementedError

    # The score.

    @abstractmethod
    def bound(self, episode: Episode) -> Bound | None:
        """What no policy can beat in this episode; None if the task has no such proof.

        Without a state, each slot's value bounds that slot. With one, only their sum is a bound.
        It is asked of an instance that plays no episode, so it cannot read a state.
        """

    def tolled_bounds(self, core: Any, rows: list[int]) -> list[TolledBound]:
        """For these episodes of a `Core`. With a state, the task has no causal bound without this.

        Like `bound`, it is asked of an instance that plays no episode.
        """
        raise NotImplementedError

    def tolled_state(self) -> Floats:
        """A copy of the state that tolls are paid on, (B, ·)."""
        raise NotImplementedError

    def count_figures(self, info: dict[str, Any], is_last: bool) -> dict[str, tuple[float, float]]:
        """What a batch's step adds to the numerator and the denominator of each of `figures`."""
        return {}
