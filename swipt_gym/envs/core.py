"""The batched step behind every env. All envs of a batch are at the same slot."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import error
from numpy.typing import ArrayLike, NDArray

from swipt_gym.channels import keys as rng
from swipt_gym.channels.source import Episodes
from swipt_gym.envs import observation
from swipt_gym.envs.actions import ACTION_MODES
from swipt_gym.envs.options import Options
from swipt_gym.envs.repair import repair_batch
from swipt_gym.model.packed import RATE, WORST_SHORTFALL, Allocations, empty_scores, score_columns
from swipt_gym.model.problem import MET_SHORTFALL, Allocation, Problem, check_limits, check_problem
from swipt_gym.model.scoring import score_batch
from swipt_gym.oracle.solution import Solution, make_solution
from swipt_gym.oracle.solve import solve_many
from swipt_gym.support import checks, parallel
from swipt_gym.support.arrays import Float32s, Floats, Keys

_GAINS_PER_THREAD = 32_768  # with fewer, waking a thread costs more than it saves
_ALL = slice(None)


class Step(NamedTuple):
    """Fresh arrays over the batch."""

    observations: Float32s
    allocations: Allocations
    scores: Floats
    cost: Floats


class Core:
    def __init__(self, options: Options, batch: int, renders: bool = False) -> None:
        scenario, layout, task = options.scenario, options.layout, options.make_task()
        self.options, self.task, self.batch, self.layout = options, task, batch, layout
        self.mode = ACTION_MODES[options.action_mode](layout)
        self._observation_size = layout.size + task.extra_size
        self._columns = score_columns(layout.n_irs, layout.n_ers)

        n_slots = task.lead_slots + scenario.episode_length + 1
        n_gains = batch * (layout.n_irs + layout.n_ers) * layout.n_subcarriers
        limit = checks.MAX_CHANNEL_BYTES
        remedy = (
            f"Lower episode_length{', delay' if task.lead_slots else ''} or the number of envs."
        )
        checks.channel_bytes(f"{batch} episodes at once", 8 * n_slots * n_gains, limit, remedy)
        self._source = options.make_source()
        self._drawn = Episodes.empty(scenario, n_slots, batch)
        self._scenario_terms = np.tile(scenario._terms(), (batch, 1))
        n_parts = max(1, min(parallel.n_cores(), batch, n_gains // _GAINS_PER_THREAD))
        edges = [batch * part // n_parts for part in range(n_parts + 1)]
        self._parts = [slice(*edges[part : part + 2]) for part in range(n_parts)]

        self._seed_keys = rng.seed_keys(np.random.default_rng().integers(2**63, size=batch))
        self._episode_numbers = np.zeros(batch, np.uint64)
        self.episodes, self._terms = self._drawn, self._scenario_terms
        self.t, self.length = -1, scenario.episode_length
        self._renders = renders
        self._last: tuple[Floats, Allocations] | None = None  # its due terms, and what was played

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

    def reset(self) -> Float32s:
        stream = rng.STREAMS[self.options.stream]
        keys: Keys = rng.episode_keys(self._seed_keys, stream, self._episode_numbers)
        self._episode_numbers += np.uint64(1)
        self._in_parts(lambda rows: self._source.draw(keys[rows], self._drawn, rows.start))
        return self._begin(self._drawn, self._scenario_terms, self.options.scenario.episode_length)

    def reset_to(self, problem: Problem) -> Float32s:
        """Play the user's own slot, as an episode of one step."""
        check_problem(problem)
        if (problem.n_irs, problem.n_ers, problem.n_subcarriers) != self.layout:
            raise ValueError(
                "The problem has {} IRs, {} ERs and {} subcarriers, but the env has {}, {} and {}. "
                "Make the env with the problem's n_irs, n_ers and n_subcarriers.".format(
                    problem.n_irs, problem.n_ers, problem.n_subcarriers, *self.layout
                )
            )
        episodes = Episodes.empty(self.options.scenario, self.task.lead_slots + 2, self.batch)
        episodes.gains[:], episodes.mean_gains[:] = problem._gains, problem._gains.mean(axis=2)
        return self._begin(episodes, np.tile(problem._terms, (self.batch, 1)), 1)

    def step(self, actions: Floats) -> Step:
        """Play actions that `mode.checked` has passed."""
        self._check_playing()
        layout = self.layout
        step = Step(
            np.empty((self.batch, self._observation_size), np.float32),
            Allocations.empty(self.batch, layout.n_subcarriers),
            empty_scores(self.batch, layout.n_irs, layout.n_ers),
            np.empty(self.batch),
        )
        due = self.slots(known=True, due=True)[1] if self._renders else None
        if len(self._parts) == 1:
            self._step_rows(actions, step, _ALL)
        else:
            self._in_parts(lambda rows: self._step_rows(actions[rows], _rows_of(step, rows), rows))
        if due is not None:
            self._last = due, copy.deepcopy(step.allocations)
        self.t += 1
        return step

    def info(self, step: Step, rows: int | slice) -> dict[str, Any]:
        """`info` for one env, or as arrays over several."""
        scores, (ir_rates, harvested, shortfall) = step.scores[rows].T, self._columns
        info = {
            "assignment": step.allocations.assignment[rows],
            "power_w": step.allocations.power[rows],
            "an_share": step.allocations.an_share[rows],
            "rate": scores[RATE],
            "ir_rates": scores[ir_rates].T,
            "harvested_w": scores[harvested].T,
            "shortfall": scores[shortfall].T,
            "demands_met": scores[WORST_SHORTFALL] <= MET_SHORTFALL,
            "cost": step.cost[rows],
        }
        for name, values in self.task.info().items():
            info[name] = values[rows]
        if isinstance(rows, int):
            info["rate"], info["cost"] = float(info["rate"]), float(info["cost"])
            info["demands_met"] = bool(info["demands_met"])
        return info

    def slots(
        self, rows: slice = _ALL, *, known: bool = False, due: bool = False
    ) -> tuple[Floats, Floats]:
        """The scored or the known gains, and the terms with the full or the remaining demands."""
        self._check_started()
        gains_of = self.task.known_gains if known else self.task.scored_gains
        gains, terms = gains_of(self.episodes, self.t, rows), self._terms[rows]
        return gains, self.task.due_terms(gains, terms, rows) if due else terms

    def problem(self, row: int, *, known: bool = False, due: bool = False) -> Problem:
        gains, terms = self.slots(slice(row, row + 1), known=known, due=due)
        return Problem._from_packed(gains[0], terms[0], self.layout.n_irs)

    def problems_left(self, row: int) -> list[Problem]:
        """The slots that the rest of the episode is scored on, with their full demands."""
        self._check_playing()
        gains = (self.task.scored_gains(self.episodes, t, _ALL) for t in range(self.t, self.length))
        return [Problem._from_packed(g[row], self._terms[row], self.layout.n_irs) for g in gains]

    def last_played(self, row: int) -> tuple[Problem, Allocation | None]:
        """For rendering; straight after a reset, the coming slot and no allocation."""
        if self._last is None:
            return self.problem(row, due=True), None
        due, allocations = self._last
        gains = self.task.scored_gains(self.episodes, self.t - 1, _ALL)
        problem = Problem._from_packed(gains[row], due[row], self.layout.n_irs)
        return problem, Allocation._from_batch(allocations, row)

    def solve(self, **options: Any) -> list[Solution]:
        problems = [self.problem(row, due=True) for row in range(self.batch)]
        return [
            make_solution(vars(best) | {"action": self.mode.encode_solution(problem, best)})
            for problem, best in zip(problems, solve_many(problems, **options), strict=True)
        ]

    def action_for(self, allocation: Allocation) -> NDArray[Any]:
        problem = self.problem(0, known=True)
        check_limits(problem, allocation)
        return self.mode.encode(problem, allocation)

    def allocation_for(self, action: ArrayLike) -> Allocation:
        self._check_started()
        allocations = Allocations.empty(1, self.layout.n_subcarriers)
        self._decode(self.mode.checked(action, ()), allocations, slice(0, 1))
        return Allocation._from_batch(allocations, 0)

    def _check_started(self) -> None:
        if self.t < 0:
            raise error.ResetNeeded("There is no slot yet. Call reset() first.")

    def _check_playing(self) -> None:
        if not 0 <= self.t < self.length:
            raise error.ResetNeeded("There is no slot to play. Call reset() first.")

    def _in_parts(self, work: Callable[[slice], None]) -> None:
        parallel.map_threads(work, self._parts)

    def _begin(self, episodes: Episodes, terms: Floats, length: int) -> Float32s:
        self.episodes, self._terms, self.length, self.t = episodes, terms, length, 0
        self._last = None
        self.task.begin(self.batch, length)
        observations = np.empty((self.batch, self._observation_size), np.float32)
        self._in_parts(lambda rows: self._observe(0, observations[rows], rows))
        return observations

    def _observe(self, t: int, out: Float32s, rows: slice) -> None:
        task, terms = self.task, self._terms[rows]
        observation.observe_batch(task.known_gains(self.episodes, t, rows), terms, out)
        if task.extra_size:
            task.observe_extra(self.episodes, terms, t, rows, out[:, -task.extra_size :])

    def _decode(self, actions: Floats, out: Allocations, rows: slice) -> Floats:
        """From the known gains alone. Returns the powers as they were before any repair."""
        known, terms = self.task.known_gains(self.episodes, self.t, rows), self._terms[rows]
        self.mode.set_powers(actions, known, terms, out.power)
        asked = out.power
        if self.options.repair:
            asked = asked.copy()
            repair_batch(known, self.task.due_terms(known, terms, rows), out.power)
        self.mode.complete(actions, known, terms, out)
        return asked

    def _step_rows(self, actions: Floats, step: Step, rows: slice) -> None:
        task, terms = self.task, self._terms[rows]
        asked = self._decode(actions, step.allocations, rows)
        scored = task.scored_gains(self.episodes, self.t, rows)
        task.cost(scored, terms, asked, rows, step.cost)
        score_batch(scored, terms, *step.allocations, step.scores)
        task.settle(scored, terms, step.scores, rows)
        self._observe(self.t + 1, step.observations, rows)


def _rows_of(step: Step, rows: slice) -> Step:
    assignment, power, an_share = step.allocations
    allocations = Allocations(assignment[rows], power[rows], an_share[rows])
    return Step(step.observations[rows], allocations, step.scores[rows], step.cost[rows])
