"""The rates that each IR has been served, and the utility that they earn."""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np

from swipt_gym.envs.mixing.batch import Batch
from swipt_gym.envs.mixing.part import Part, PartOption, Step, SuiteSettings
from swipt_gym.envs.observation import Layout
from swipt_gym.envs.pictures.drawing import ir_colour
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.beams import AnyProblem
from swipt_gym.model.fairness import Objective, minimum_rates, priority_factors, to_be_served
from swipt_gym.model.packed import Allocations, Slots, named_terms
from swipt_gym.model.scenario import Scenario
from swipt_gym.oracle.episodes.coming_slot import solve_for_utility
from swipt_gym.oracle.episodes.problem import EpisodeProblem, Utility
from swipt_gym.oracle.priced import SlotBatch
from swipt_gym.oracle.solution import Solution
from swipt_gym.parts.utility import stages
from swipt_gym.support import checks
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.support.checks import InputError

# About the least at which a plan with foresight meets every minimum of 4 bit/s/Hz on `edge`.
RATE_PENALTY = 25.0
# At 10 the utility is already close to max-min fairness. Beyond, its slopes vanish in rounding.
_HIGHEST_ALPHA = 10.0
# The range of a minimum rate or a rate penalty that is not 0. It keeps their ratio a usable weight.
_SMALLEST, _LARGEST = 1e-3, 1e6
# A minimum rate counts as met within this fraction, which covers the rounding of a float32 action.
RATE_MET_WITHIN = 1e-6


def _one_or_each(name: str, value: Any) -> float | tuple[float, ...]:
    """As it is stored. The task checks its length, once the number of IRs is known."""
    values = checks.per_receiver(name, value, checks.real_array(name, value).size, "IR", _LARGEST)
    if np.any((values > 0) & (values < _SMALLEST)):
        raise InputError(f"{name} must be 0 or at least {_SMALLEST:g}, got {checks.shown(value)}.")
    return float(values[0]) if np.ndim(value) == 0 else tuple(values.tolist())


class Fairness(Part):
    """Its state is `served`: each IR's rates so far, summed and divided by the episode's length."""

    name = "fair"
    env_id = "SecureSwiptFair-v0"
    options: ClassVar[dict[str, PartOption]] = {
        "alpha_fair": PartOption(1.0, lambda a: checks.number("alpha_fair", a, 0, _HIGHEST_ALPHA)),
        "min_rate": PartOption(0.0, partial(_one_or_each, "min_rate")),
        "rate_penalty": PartOption(RATE_PENALTY, partial(_one_or_each, "rate_penalty")),
    }
    kind = "utility"
    oracle_overlooks, reward_words = "fairness", ("Reward", "utility")
    simple_rules = ("proportional-fair",)
    suite = SuiteSettings(
        {
            "edge": 0.0,
            "tight": 0.5,
            "small": 0.7,
            "tdl-c": 0.9,
            "wide": 0.0,
            "low-power": 0.0,
            "rectifier": 0.7,
            "trusted": 0.95,
        },
        episodes=100,
        episode_length=20,
    )
    figures: ClassVar[dict[str, str]] = {"min_rates_met": "Minimum rates met"}
    is_optional_for_agents = True

    def __init__(
        self, scenario: Scenario, alpha_fair: float, min_rate: Any, rate_penalty: Any
    ) -> None:
        super().__init__(scenario)
        self.alpha_fair = alpha_fair
        self._has_one_minimum = np.ndim(min_rate) == 0 and min_rate > 0
        each = minimum_rates(min_rate, scenario.weights, scenario.n_irs)
        self.min_rate = checks.per_receiver("min_rate", each, scenario.n_irs, "IR")
        self.rate_penalty = checks.per_receiver("rate_penalty", rate_penalty, scenario.n_irs, "IR")
        self._settings = np.column_stack(
            [np.full(scenario.n_irs, float(alpha_fair)), self.min_rate, self.rate_penalty]
        )

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        return {
            "served": layout.n_irs,
            "slots_to_serve": 1,
            "scheduler_weights": layout.n_irs,
            "min_rate": layout.n_irs,
            "rate_penalty": layout.n_irs,
            "alpha_fair": 1,
            "episode_length": 1,
        }

    @staticmethod
    def entries_shape(layout: Layout, action_mode: str) -> tuple[int, int]:
        """A priority for each IR. `full` mode needs none, as its bids pick the IRs."""
        return (0, 0) if action_mode == "full" else (1, layout.n_irs)

    def objective(self, terms: Floats) -> Objective:
        """For one row of terms or a batch, which holds the IRs' weights."""
        weights = named_terms(terms).weights
        return Objective(weights, self.alpha_fair, self.min_rate, self.rate_penalty)

    def begin(self, batch: Batch) -> None:
        weights = named_terms(batch.terms).weights
        if self._has_one_minimum and np.any(to_be_served(weights) != (self.min_rate > 0)):
            raise InputError(
                "One min_rate leaves out the IRs of weight 0, and those differ between this "
                "episode and the env's scenario. Give min_rate for each IR."
            )
        super().begin(batch)
        self.length, self.served = batch.length, np.zeros((len(batch.terms), self.layout.n_irs))
        self.scheduler_weights = np.empty_like(self.served)  # of the slot that was last observed
        # Row t holds each IR's mean gain over the slots up to t, all of which the agent has seen.
        per_slot = batch.episodes.estimates[:, :, : self.layout.n_irs].mean(axis=3)
        self.gains_so_far = per_slot.cumsum(axis=0) / np.arange(1, len(per_slot) + 1)[:, None, None]
        fixed: dict[str, Any] = {
            "min_rate": self.min_rate,
            "rate_penalty": self.rate_penalty,
            "alpha_fair": self.alpha_fair,
            "episode_length": self.length,
        }
        self._fixed_entries = [(name, np.float32(np.log1p(one))) for name, one in fixed.items()]

    def aimed_terms(self, t: int, rows: slice, entries: Floats, terms: Floats) -> Floats:
        """The action mode picks the IRs by the scheduler's weights, times the priorities'."""
        if not entries.size:
            return terms
        aimed = terms.copy()
        stages.write_weights(priority_factors(entries[:, 0]), self.scheduler_weights[rows], aimed)
        return aimed

    def entries_for(self, t: int, rows: slice, terms: Floats, allocations: Allocations) -> Floats:
        """The priorities that turn the scheduler's weights into the terms', up to a factor."""
        weights, scheduler = named_terms(terms).weights, self.scheduler_weights[rows]
        log_factors = np.ma.log(np.ma.divide(weights, scheduler))  # masked where either is 0
        middle = (log_factors.max(axis=1) + log_factors.min(axis=1)) / 2
        return np.asarray(np.ma.tanh((log_factors - middle[:, None]) / 2).filled(-1.0)[:, None])

    def rescore(self, slots: Slots, step: Step, rows: slice) -> None:
        stages.pay_utility(slots.terms, self._settings, self.served[rows], self.length, step.scores)

    def advance(self, slots: Slots, step: Step, rows: slice) -> None:
        stages.add_rates(step.scores, self.length, self.served[rows])

    def weights_at(self, t: int, terms: Floats, rows: slice = slice(None)) -> Floats:
        """The scheduler's, in the present state."""
        served, gains = self.served[rows], self.gains_so_far[t, rows]
        weights, left = np.empty(served.shape), (self.length - t) / self.length
        stages.schedule(terms, self._settings, served, left, self.length, gains, weights)
        return weights

    def observe(self, t: int, rows: slice, known: Slots, blocks: dict[str, Float32s]) -> None:
        self.scheduler_weights[rows] = weights = self.weights_at(t, known.terms, rows)
        self._has_ended = t == self.length
        blocks["served"][:] = np.log1p(self.served[rows])
        blocks["slots_to_serve"][:] = math.log1p(self.length - t)
        blocks["scheduler_weights"][:] = np.log1p(weights)
        for name, entries in self._fixed_entries:
            blocks[name][:] = entries

    def info(self, step: Step) -> dict[str, Any]:
        """A minimum rate is missed only at the end. As in the reward, that counts in each slot."""
        if not (self._has_ended and self.min_rate.any()):
            return {"served": self.served.copy()}
        missed = (self.min_rate - self.served).clip(0) / np.where(self.min_rate, self.min_rate, 1)
        return {"served": self.served.copy(), "cost": step.cost + self.length * missed.sum(axis=1)}

    def count_figures(self, info: dict[str, Any], is_last: bool) -> dict[str, tuple[float, float]]:
        if not is_last:
            return {}
        is_met = (info["served"] >= (1 - RATE_MET_WITHIN) * self.min_rate)[:, self.min_rate > 0]
        return {"min_rates_met": (is_met.sum(), is_met.size)}

    def _utility(self, slots: Slots, row: int | None) -> Utility:
        served, length = np.zeros(self.layout.n_irs), len(slots.gains)
        if row is not None:
            served, length = self.served[row].copy(), self.length
        return Utility(slots, self.objective(slots.terms[0]), served, length)

    def solve_slot(
        self, problem: AnyProblem, row: int, options: dict[str, Any]
    ) -> tuple[AnyProblem, Solution]:
        return solve_for_utility(problem, self._utility(SlotBatch.of(problem).slots, row), options)

    def tie(self, episode: EpisodeProblem, row: int | None) -> EpisodeProblem:
        return episode._replace(utility=self._utility(episode.batch.slots, row))

    def draw_panel(self, axes: Any, row: int, problem: Any, played: Allocation | None) -> None:
        irs, has_minimum = np.arange(self.layout.n_irs), self.min_rate > 0
        axes.bar(irs, self.served[row], color=[ir_colour(ir) for ir in irs.tolist()])
        if has_minimum.any():
            marked = irs[has_minimum]
            axes.hlines(self.min_rate[has_minimum], marked - 0.5, marked + 0.5, color="black")
            axes.set_title("— minimum", fontsize="small")
        axes.locator_params("x", nbins=5, integer=True, min_n_ticks=1)
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
        axes.locator_params("y", steps=[1, 2, 5, 10])
        axes.set(xlabel="IR", ylabel="Served so far (bit/s/Hz, over the episode)")
        axes.set_ylim(0, None if self.served[row].any() or has_minimum.any() else 1)
