"""What a part is. It changes one assumption of the paper, and knows nothing of the other parts.

One step of an env calls these methods, in this order, on each of its parts that overrides them:

    terms_at        the slot's limits, weights and demands
    aimed_terms     those that the action is decoded for
    form_beams      the beams, which set the gains
    assumed_gains   the gains that the action is decoded for
    due             the demands that repair aims at
    set_receivers   the gains that the receivers pass on; after repair if the part has no entries
    finish          the part's own share of the allocation
    write_cost, score_sent, rescore     the reward
    advance         the next state
    observe         the part's blocks of the next observation
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, NamedTuple

from swipt_gym.channels.source import Csi
from swipt_gym.envs.actions.mode import ActionMode
from swipt_gym.envs.mixing.batch import Batch
from swipt_gym.envs.observation import Layout
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.beams import AnyProblem
from swipt_gym.model.packed import Allocations, Slots
from swipt_gym.model.scenario import Scenario
from swipt_gym.oracle.episodes.problem import EpisodeProblem
from swipt_gym.oracle.solution import Solution
from swipt_gym.support.arrays import Float32s, Floats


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


class TolledBound(NamedTuple):
    """A bound on an episode's rewards less their tolls, for a planner who knows all its channels.

    Slot t pays tolls[t]·(its `tolled_state` − reference[t]). That payment has mean zero, given
    all that is known in its slot. So the bound's mean tops what a policy without foresight expects.
    """

    values: Floats  # (T,); only their sum is a bound
    tolls: Floats  # (T, the size of `tolled_state`)
    reference: Floats  # likewise
    is_loose: bool = False  # whether the solver stopped short of its tolerance


class PartOption(NamedTuple):
    """An argument of the env that belongs to a part."""

    default: Any
    check: Callable[[Any], Any]  # returns the value as it is stored, or raises


class SuiteSettings(NamedTuple):
    """How an env plays the scenarios of `evaluation/suite.py`."""

    correlations: dict[str, float]  # the fading correlation of each scenario that it plays
    episodes: int  # by default
    episode_length: int
    demand_factor: float = 1.0
    # Scenarios of its own, by name: a preset, and the fields to change.
    scenarios: Mapping[str, tuple[str, dict[str, Any]]] = {}


class Part:
    """One instance serves a batch of episodes. Its options are the constructor's keywords.

    `t` is a slot's number in its episode. Methods that take `rows` see only those rows of the
    batch, and may run in several threads at once. `entries` are the part's own of each action,
    (B, *entries_shape), from −1 to 1.
    """

    # Its short name, as a value of `task=`; and the id of the env that has this part alone, if any.
    name: ClassVar[str]
    env_id: ClassVar[str | None] = None
    # What it decides. An env has at most one part of each kind.
    kind: ClassVar[str]
    # Its own arguments, by name. Any of them switches it on.
    options: ClassVar[dict[str, PartOption]] = {}
    # Its baselines, by name, which `register_part` sets. `envs/aims.py` says what a rule is.
    rules: ClassVar[dict[str, Any]] = {}
    # Its share of `Steering`, if any: a subclass of `Control`, which `register_part` sets too.
    control: ClassVar[Any] = None
    # The quick rules that a learner should beat. Learning curves draw the best of them.
    simple_rules: ClassVar[tuple[str, ...]] = ()
    # The slow one that comes nearest to its causal bound, if it gives the env one.
    planner: ClassVar[str | None] = None
    # Those that learn before they play. On a recording they learn from its other slots.
    fitted: ClassVar[tuple[str, ...]] = ()
    # How the env with this part alone plays the suite; None if it has none.
    suite: ClassVar[SuiteSettings | None] = None
    # The fractions that it reports in `Evaluation.task_figures`, each with its heading in tables.
    figures: ClassVar[dict[str, str]] = {}
    # What the baseline `oracle` overlooks here, if that keeps it from being the best policy.
    oracle_overlooks: ClassVar[str] = ""
    # What tables and pictures call the reward, and its unit, if the part makes it something else.
    reward_words: ClassVar[tuple[str, str] | None] = None
    # Whether it needs each antenna's complex channel, and not just power gains.
    forms_beams: ClassVar[bool] = False
    # Whether IR k and ER k are one receiver.
    splits_power: ClassVar[bool] = False
    # The class of its slots, if that is not `Problem`.
    problem_type: ClassVar[type | None] = None
    # The scenario of an env that is given none, if that is not `edge`.
    preset: ClassVar[str | None] = None
    # Whether another part's `tolled_bounds` still hold beside it.
    suits_any_tolls: ClassVar[bool] = False
    # Whether its model keeps the secret whoever listens, so that `eavesdroppers` is "unknown".
    resists_any_eavesdropper: ClassVar[bool] = False
    # Action modes of its own, which take the place of the usual ones of these names.
    action_modes: ClassVar[dict[str, type[ActionMode]]] = {}
    # The width of its panel in the picture, over that of the cell.
    panel_width: ClassVar[float] = 0.35
    # Whether a shared-weight agent that trained without it can play with it.
    is_optional_for_agents: ClassVar[bool] = False

    # What the agent knows of the channels, if this part decides that.
    csi: Csi | None = None
    # The options with which `solve` maximises the env's reward, if this part changes them.
    reward_options: dict[str, Any] | None = None

    def __init__(self, scenario: Scenario) -> None:
        self.layout = Layout.of(scenario)

    @classmethod
    def overrides(cls, method: str) -> bool:
        return getattr(cls, method) is not getattr(Part, method)

    # Its defaults, and its shares of the spaces.

    @classmethod
    def is_on(cls, arguments: Mapping[str, Any], named: Collection[type["Part"]]) -> bool:
        """Whether an env with these arguments has it, if its id or its task names those parts."""
        return cls in named or any(arguments.get(name) is not None for name in cls.options)

    @classmethod
    def check_fits(cls, parts: Collection[type["Part"]], action_mode: str) -> None:
        """Refuse an env that it cannot be a part of."""
        return

    @classmethod
    def implied_settings(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Other defaults for its options, where it is these arguments that switched it on."""
        return {}

    @staticmethod
    def add_defaults(preset: str, fields: dict[str, Any]) -> None:
        """Add its defaults for a scenario from this preset to those of the earlier parts."""
        return

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        """The name and the size of each block that it adds to an observation."""
        return {}

    @staticmethod
    def entries_shape(layout: Layout, action_mode: str) -> tuple[int, int]:
        """What it adds to an action: so many rows, of such a length."""
        return 0, 0

    # From an action to an allocation, and back.

    def begin(self, batch: Batch) -> None:
        """Set the state for new episodes."""
        self.batch = batch

    def with_own_arrays(self, empty: Allocations) -> Allocations:
        """Empty allocations, with any further array that it writes."""
        raise NotImplementedError

    def terms_at(self, t: int, terms: Floats) -> Floats:
        """The terms of slot t. No action may affect them, as the bound is found for them too."""
        raise NotImplementedError

    def aimed_terms(self, t: int, rows: slice, entries: Floats, terms: Floats) -> Floats:
        raise NotImplementedError

    def form_beams(
        self, t: int, rows: slice, entries: Floats, aimed: Slots, out: Allocations
    ) -> None:
        """With no entries of its own in this action mode, it is given the mode's."""
        raise NotImplementedError

    def assumed_gains(self, t: int, rows: slice, entries: Floats, out: Allocations) -> Floats:
        raise NotImplementedError

    def due(self, slots: Slots, rows: slice) -> Slots:
        """The slots with the demands that are left. Repair and `solve_optimal` go by these."""
        raise NotImplementedError

    def set_receivers(self, entries: Floats, due: Slots, out: Allocations) -> Floats:
        """Write its choice, and give the gains that this leaves. The channels must be exact."""
        raise NotImplementedError

    def finish(self, assumed: Slots, out: Allocations) -> None:
        """Complete the allocations, once their powers, IRs and α are set."""
        raise NotImplementedError

    def entries_for(self, t: int, rows: slice, terms: Floats, allocations: Allocations) -> Floats:
        """The entries that play allocations, which were made for these terms."""
        raise NotImplementedError

    def completed(self, problem: AnyProblem, allocation: Allocation) -> Allocation:
        """An allocation that was made for this problem, with what `finish` adds."""
        raise NotImplementedError

    # The step. Scoring must leave the state as it is, as price rounds score a slot several times.

    def write_cost(self, slots: Slots, asked: Floats, cost: Floats, rows: slice) -> None:
        """In place of the usual: the shortfalls of the powers that were asked before any repair."""
        raise NotImplementedError

    def score_sent(self, slots: Slots, step: Step, rows: slice) -> None:
        """In place of the usual: the rates, the harvests and the paper's reward."""
        raise NotImplementedError

    def rescore(self, slots: Slots, step: Step, rows: slice) -> None:
        """Correct those scores."""
        raise NotImplementedError

    def advance(self, slots: Slots, step: Step, rows: slice) -> None:
        """Move the state on. A part that overrides this makes an episode's end a true end."""
        raise NotImplementedError

    def observe(self, t: int, rows: slice, known: Slots, blocks: dict[str, Float32s]) -> None:
        """Fill each of `observation_blocks`, which come as arrays of shape (B, size)."""
        raise NotImplementedError

    def info(self, step: Step) -> dict[str, Any]:
        """Further entries for `info`, each a fresh array over the batch."""
        return {}

    def draw_panel(self, axes: Any, row: int, problem: Any, played: Allocation | None) -> None:
        """Draw one env's state on matplotlib axes, beside the slot and what was played in it.

        Each frame gets the same axes, without the data of the last but with its labels.
        """
        raise NotImplementedError

    # The score.

    def solve_slot(
        self, problem: AnyProblem, row: int, options: dict[str, Any]
    ) -> tuple[AnyProblem, Solution]:
        """In place of `solve`, if the coming slot's reward is not that of its `problem`.

        Also returns the problem for which the oracle would make that allocation.
        """
        raise NotImplementedError

    def tie(self, episode: EpisodeProblem, row: int | None) -> EpisodeProblem:
        """The episode, with what this part's state ties its slots together by.

        That is from the present state of an env, or with no `row` from an episode's start. A part
        with a state that does not override this leaves its envs with no bound.
        """
        raise NotImplementedError

    def tolled_bounds(self, core: Any, rows: list[int]) -> list[TolledBound]:
        """For these episodes of a `Core`. They give it a causal bound.

        The core has no other part, but for those that `suits_any_tolls`.
        """
        raise NotImplementedError

    def tolled_state(self, core: Any, step: Step) -> Floats:
        """What tolls are paid on for the step that was just played, (B, ·), in a new array."""
        raise NotImplementedError

    def count_figures(self, info: dict[str, Any], is_last: bool) -> dict[str, tuple[float, float]]:
        """What a batch's step adds to the numerator and the denominator of each of `figures`."""
        return {}
