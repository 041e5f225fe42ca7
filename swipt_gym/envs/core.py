"""The batched step behind every env. All envs of a batch are at the same slot."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from gymnasium import error
from numpy.typing import ArrayLike, NDArray

from swipt_gym.channels import keys as rng
from swipt_gym.channels.source import Episodes
from swipt_gym.envs import observation
from swipt_gym.envs.beliefs import BeliefMixin
from swipt_gym.envs.mixing.part import Step
from swipt_gym.envs.mixing.task import SlotViews
from swipt_gym.envs.observation import CONTEXT_SIZE, Layout
from swipt_gym.envs.repair import repair_batch, write_coverages
from swipt_gym.envs.setup.options import CLOSEST, Options
from swipt_gym.envs.setup.settings import EpisodeSettings, Varier
from swipt_gym.model.allocation import (
    MET_SHORTFALL,
    Allocation,
    allocation_at,
    batch_of,
    check_limits,
)
from swipt_gym.model.beams import (
    AnyProblem,
    BeamProblem,
    any_problems_of,
    channels_of,
    matched_problem,
)
from swipt_gym.model.packed import (
    RATE,
    REWARD,
    WORST_SHORTFALL,
    Allocations,
    Slots,
    n_scores,
    score_parts,
)
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.oracle.batch import solve_many
from swipt_gym.oracle.priced import SlotBatch
from swipt_gym.oracle.solution import Solution, make_solution
from swipt_gym.support import checks, parallel
from swipt_gym.support.arrays import Float32s, Floats, Keys
from swipt_gym.support.checks import InputError

_GAINS_PER_THREAD = 32_768  # with fewer, waking a thread costs more than it saves
_ALL = slice(None)


class Trial(NamedTuple):
    """What actions would do in the coming slot, as arrays over the batch."""

    coverages: Floats  # per ER, before any repair: what arrives, over what would meet its demand
    repair_prices: Floats  # per ER, as `repair_batch` gives them; 0 with no repair
    rewards: Floats


class Core(BeliefMixin):
    """Draws a batch of episodes, decodes and repairs their actions, and keeps the slot's number.

    Its `task` holds the env's parts, which have their say at each stage of a step.
    """

    def __init__(self, options: Options, batch: int, renders: bool = False) -> None:
        scenario, layout, task = options.scenario, options.layout, options.make_task()
        self.options, self.task, self.batch, self.layout = options, task, batch, layout
        self.mode = options.make_mode()
        self._observation_size = (
            layout.size
            + sum(task.observation_blocks(layout).values())
            + CONTEXT_SIZE * options.observe_context
        )

        columns: Any = range(n_scores(layout.n_irs, layout.n_ers))
        own_columns: Any = score_parts(columns, layout.n_irs, layout.n_ers)
        self._score_columns = [slice(one.start, one.stop) for one in own_columns]
        self._scores_shape = batch, len(columns)

        n_slots = task.csi.delay + scenario.episode_length + 1
        n_gains = batch * layout.n_gains
        per_gain = (8 + 16 * layout.n_antennas * task.forms_beams) * (2 if task.csi.error else 1)
        lengths = "episode_length, delay" if task.csi.delay else "episode_length"
        checks.channel_bytes(
            f"{batch} episodes at once",
            n_slots * n_gains * per_gain,
            checks.MAX_CHANNEL_BYTES,
            f"Lower {lengths} or the number of envs.",
        )
        self.settings = self._usual_settings = EpisodeSettings.fixed(options, batch)
        self._varier = Varier(options) if options.vary else None
        self.has_update = False  # whether the next reset is to take up a change of scenario
        self._drawn = self._empty_episodes(n_slots, is_exact=not task.csi.error)
        self._keys = None  # of the episodes under way, if the source drew them
        self._beliefs = {}
        n_parts = max(1, min(parallel.n_cores(), batch, n_gains // _GAINS_PER_THREAD))
        edges = [batch * part // n_parts for part in range(n_parts + 1)]
        self._parts = [slice(*edges[part : part + 2]) for part in range(n_parts)]

        self._seed_keys = rng.seed_keys(np.random.default_rng().integers(2**63, size=batch))
        self._episode_numbers = np.zeros(batch, np.uint64)
        self.t, self.length = -1, scenario.episode_length
        self._renders = renders
        self.last_rewards = np.zeros(batch)  # of the slot last played, beneath any wrappers
        self.observer: Callable[[Step], None] | None = None  # called after each step
        self._last: tuple[list[Any], Allocations] | None = None  # what was due, and what was played

    def observation_space(self) -> Any:
        return observation.space(self._observation_size)

    @property
    def done(self) -> bool:
        return self.t == self.length

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Go back to each seed's first episode. An env with None carries on."""
        for row, seed in enumerate(seeds):
            if seed is not None:
                self._seed_keys[row], self._episode_numbers[row] = rng.seed_keys([seed])[0], 0

    def seek(self, seed: int, first_episode: int) -> None:
        """Let the next reset start consecutive episodes of one seed, side by side."""
        self._seed_keys[:] = rng.seed_keys([seed])
        self._episode_numbers[:] = first_episode + np.arange(self.batch)

    def update_scenario(self, fields: Mapping[str, Any]) -> None:
        """Change the scenario from the next reset on."""
        self.options, self.has_update = self.options.with_fields(fields), True

    def reset(self) -> Float32s:
        self._take_up_update()
        stream = rng.STREAMS[self.options.stream]
        keys = self._keys = rng.episode_keys(self._seed_keys, stream, self._episode_numbers)
        self._episode_numbers += np.uint64(1)
        if self._varier is not None:
            self.settings = self._varier.draw(keys)
        self._in_parts(lambda rows: self._draw(keys[rows], rows.start))
        return self._begin(self._drawn, self.settings.terms, self.options.scenario.episode_length)

    def reset_to(self, problem: AnyProblem) -> Float32s:
        """Play the user's own slot, as an episode of one step."""
        kind = self.task.problem_type
        if not isinstance(problem, kind):
            raise InputError(f"problem must be a {kind.__name__}, got {checks.shown(problem)}.")
        if Layout.of(problem) != self.layout:
            raise InputError(
                "The problem has {} IRs, {} ERs and {} subcarriers, but the env has {}, {} and {}. "
                "Make the env with the problem's n_irs, n_ers, n_subcarriers and "
                "any n_antennas.".format(*Layout.of(problem)[:3], *self.layout[:3])
            )
        self._take_up_update()
        episodes = self._empty_episodes(self.task.csi.delay + 2, is_exact=True)
        (gains, terms), self._keys = slots_of(matched_problem(problem)), None
        self.settings = self._usual_settings
        episodes.gains[:], episodes.mean_gains[:] = gains, gains.mean(axis=2)
        if isinstance(problem, BeamProblem):
            episodes.mean_gains[:] /= problem.n_antennas
            episodes.coefficients[:] = channels_of(problem)
        return self._begin(episodes, np.tile(terms, (self.batch, 1)), 1)

    def step(self, actions: Floats) -> Step:
        """Play actions that `mode.checked` has passed."""
        self.check_playing()
        step = self.empty_step()
        due = self.problems(due=True) if self._renders else None
        if len(self._parts) == 1:
            self._step_rows(actions, step, _ALL)
        else:
            self._in_parts(lambda rows: self._step_rows(actions[rows], step.rows(rows), rows))
        if due is not None:
            self._last = due, copy.deepcopy(step.allocations)
        if self.observer:
            self.observer(step)
        self.t, self.last_rewards = self.t + 1, step.scores[:, REWARD]
        return step

    def try_actions(self, actions: Floats) -> Trial:
        """Score actions as `step` would, and leave the slot unplayed."""
        self.check_playing()
        step, prices = self.empty_step(), np.zeros((self.batch, self.layout.n_ers))
        coverages = np.empty(prices.shape)

        def try_rows(rows: slice) -> None:
            own = step if rows is _ALL else step.rows(rows)
            slots, asked = self._decode(actions[rows], own.allocations, rows, prices[rows])
            self.task.score(slots.scored, own, rows)
            write_coverages(*self.task.due(slots.known, rows), asked, coverages[rows])

        if len(self._parts) > 1:
            self._in_parts(try_rows)
        else:
            try_rows(_ALL)
        return Trial(coverages, prices, step.scores[:, REWARD])

    def info(self, step: Step, rows: int | slice) -> dict[str, Any]:
        """`info` for one env, or as arrays over several. Each value has a `dtype`, for TorchRL."""
        scores, (assignment, power, an_share) = step.scores, step.allocations[:3]
        ir_rates, harvested, shortfall = self._score_columns
        info = {
            "assignment": assignment[rows],
            "power_w": power[rows],
            "an_share": an_share[rows],
            "rate": scores[rows, RATE],
            "ir_rates": scores[rows, ir_rates],
            "harvested_w": scores[rows, harvested],
            "shortfall": scores[rows, shortfall],
            # An array also for one env, as Gymnasium would stack NumPy's booleans as objects.
            "demands_met": np.asarray(scores[rows, WORST_SHORTFALL] <= MET_SHORTFALL),
            "cost": step.cost[rows],
        }
        for part in self.task.taking_part["info"]:
            for name, values in part.info(step).items():
                info[name] = values[rows]
        return info

    def info_form(self, rows: int | slice) -> dict[str, Any]:
        """The keys, shapes and types of `info`, with values that mean nothing."""
        with np.errstate(all="ignore"):
            return self.info(self.empty_step(), rows)

    def slots(self, rows: slice = _ALL, *, known: bool = False, due: bool = False) -> Slots:
        """The scored or the known slots, with the full terms or with what is still due."""
        self.check_started()
        task = self.task
        slots = task.known_slots(self.t, rows) if known else task.scored_slots(self.t, rows)
        return task.due(slots, rows) if due else slots

    def problems(self, rows: slice = _ALL, *, known: bool = False, due: bool = False) -> list[Any]:
        """Those slots as `Problem`s, `BeamProblem`s or `SplitProblem`s, as the task needs."""
        slots, batch = self.slots(rows, known=known, due=due), self.task.batch
        channels = (batch.known_channels if known else batch.scored_channels)(self.t, rows)
        return any_problems_of(slots, channels, self.task.splits_power)

    def problem(self, row: int, *, known: bool = False, due: bool = False) -> Any:
        return self.problems(slice(row, row + 1), known=known, due=due)[0]

    def episode(self, row: int) -> SlotBatch:
        """A copy of all that no policy affects in one env's episode."""
        return self.task.slots_from(0, row)

    def last_played(self, row: int) -> tuple[Problem, Allocation | None]:
        """For rendering; straight after a reset, the coming slot and no allocation."""
        if self._last is None:
            return self.problem(row, due=True), None
        due, allocations = self._last
        return due[row], allocation_at(allocations, row)

    def solve(self, options: dict[str, Any], rows: slice = _ALL) -> list[Solution]:
        """The coming slots' optima, by the env's reward unless another objective is asked for."""
        numbers, options = range(self.batch)[rows], {"objective": "reward"} | options
        problems, solutions = self.problems(rows, due=True), []
        solvers = self.task.taking_part["solve_slot"]
        solved: Iterable[tuple[Any, Solution]]
        if solvers and options["objective"] in ("reward", self.task.reward_options["objective"]):
            solved = map(solvers[-1].solve_slot, problems, numbers, repeat(options))
        else:
            solved = zip(problems, solve_many(problems, **options), strict=True)
        for row, (problem, best) in zip(numbers, solved, strict=True):
            allocation = self.task.completed(problem, best.allocation)
            own = self.mode.encode_solution(problem, best)
            action = self._action_with(own, problem, allocation, row)
            solutions.append(
                make_solution(vars(best) | {"allocation": allocation, "action": action})
            )
        return solutions

    def action_for_solution(self, problem: Problem, solution: Solution, row: int) -> NDArray[Any]:
        own = self.mode.encode_solution(problem, solution)
        allocation = self.task.completed(problem, solution.allocation)
        return self._action_with(own, problem, allocation, row)

    def action_for(
        self, allocation: Allocation, row: int = 0, made_for: AnyProblem | None = None
    ) -> NDArray[Any]:
        """Any code and priorities suit the problem that it was `made_for`, or the known one."""
        problem = self.problem(row, known=True)
        check_limits(problem, allocation)
        allocation = self.task.completed(made_for or problem, allocation)
        own = self.mode.encode(SlotBatch.of(problem).slots, batch_of(allocation))
        return self._action_with(own, made_for or problem, allocation, row)

    def actions_for(self, allocations: Allocations) -> NDArray[Any]:
        """For a whole batch of allocations, which are valid and complete."""
        known = self.slots(known=True)
        own = self.mode.encode(known, allocations)
        return self._with_parts_entries(own, known.terms, allocations, _ALL)

    def allocation_for(self, action: ArrayLike, row: int = 0) -> Allocation:
        self.check_started()
        allocations = self.task.empty_allocations(1)
        self._decode(self.mode.checked(action, ()), allocations, slice(row, row + 1))
        return allocation_at(allocations, 0)

    def check_started(self) -> None:
        if self.t < 0:
            raise error.ResetNeeded("There is no slot yet. Call reset() first.")

    def check_playing(self) -> None:
        if not 0 <= self.t < self.length:
            raise error.ResetNeeded("There is no slot to play. Call reset() first.")

    def _in_parts(self, work: Callable[[slice], None]) -> None:
        if len(self._parts) == 1:
            work(self._parts[0])
        else:
            parallel.map_threads(work, self._parts)

    def _empty_episodes(self, n_slots: int, is_exact: bool) -> Episodes:
        scenario, has_phases = self.options.scenario, self.task.forms_beams
        return Episodes.empty(
            scenario, n_slots, self.batch, is_exact=is_exact, has_phases=has_phases
        )

    def empty_step(self) -> Step:
        return Step(
            np.empty((self.batch, self._observation_size), np.float32),
            self.task.empty_allocations(self.batch),
            np.empty(self._scores_shape),
            np.empty(self.batch),
        )

    def _take_up_update(self) -> None:
        if self.has_update:
            self.task, self.has_update = self.options.make_task(), False
            self.settings = self._usual_settings = EpisodeSettings.fixed(self.options, self.batch)
            self._varier = Varier(self.options) if self.options.vary else None

    def _with_parts_entries(
        self, own: NDArray[Any], terms: Floats, allocations: Allocations, rows: slice
    ) -> NDArray[Any]:
        if not self.mode.parts_size:
            return own
        entries = self.task.entries_for(self.t, rows, terms, allocations)
        return self.mode.with_parts_entries(own, entries)

    def _action_with(
        self, own: NDArray[Any], problem: AnyProblem, allocation: Allocation, row: int
    ) -> NDArray[Any]:
        terms, rows = SlotBatch.of(problem).slots.terms, slice(row, row + 1)
        return np.asarray(self._with_parts_entries(own, terms, batch_of(allocation), rows)[0])

    def _draw(self, keys: Keys, first_row: int) -> None:
        self.settings.source.draw(keys, self._drawn, first_row)
        if self.task.csi.error:
            self.settings.source.estimate(keys, self._drawn, first_row, self.task.csi.error)

    def _begin(self, episodes: Episodes, terms: Floats, length: int) -> Float32s:
        self.length, self.t, self._last, self._beliefs = length, 0, None, {}
        self.task.begin(episodes, terms, self.settings.contexts[:, 0], length)
        observations = np.empty((self.batch, self._observation_size), np.float32)
        self._in_parts(lambda rows: self._observe(0, observations[rows], rows))
        return observations

    def _observe(self, t: int, out: Float32s, rows: slice) -> None:
        known = self.task.known_slots(t, rows)
        observation.observe_batch(*known, out)
        self.task.observe(t, rows, known, out)
        if self.options.observe_context:
            out[:, -CONTEXT_SIZE:] = self.settings.contexts[rows]

    def _decode(
        self, actions: Floats, out: Allocations, rows: slice, repair_prices: Floats | None = None
    ) -> tuple[SlotViews, Floats]:
        """Write the allocations. Returns their slots, and the powers before any repair."""
        task = self.task
        slots = task.slots_for(self.t, rows, self.mode, actions, out)
        for part in task.set_by_action:
            slots = task.set_receivers(part, slots, rows, self.mode.parts_entries(actions), out)
        self.mode.set_powers(actions, slots.assumed, out.power)
        asked = out.power
        if self.options.repair:
            asked = asked.copy()
            if repair_prices is None:
                repair_prices = np.empty((len(asked), self.layout.n_ers))
            comes_close = self.options.repair == CLOSEST
            repair_batch(*task.due(slots.known, rows), out.power, comes_close, repair_prices)
        for part in task.set_for_powers:
            slots = task.set_receivers(part, slots, rows, self.mode.parts_entries(actions), out)
        self.mode.complete(actions, slots.assumed, out)
        task.finish(slots.assumed, out)
        return slots, asked

    def _step_rows(self, actions: Floats, step: Step, rows: slice) -> None:
        slots, asked = self._decode(actions, step.allocations, rows)
        self.task.write_cost(slots.scored, asked, step.cost, rows)
        self.task.score(slots.scored, step, rows)
        self.task.advance(slots.scored, step, rows)
        self._observe(self.t + 1, step.observations, rows)
