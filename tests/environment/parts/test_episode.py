"""The bound on an episode with batteries, and the plan that comes near it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reference
from swipt_gym import Scenario, score, solve, solve_episode
from swipt_gym.model.allocation import allocation_at
from swipt_gym.oracle.priced import SlotBatch, StoredWorth, solve_at


@pytest.mark.parametrize("seed", range(30))
def test_brute_force_never_beats_the_bound_and_hardly_the_plan(seed):
    capacity = (0, 0.3, 5)[seed % 3]
    problems = reference.random_episode(seed, 3, 2)
    problems = [problem.replace(penalty=np.minimum(problem.penalty, 30)) for problem in problems]
    best, found = (
        reference.brute_force_episode(problems, capacity, 13),
        solve_episode(problems, battery_slots=capacity),
    )
    assert best <= found.upper_bound
    assert found.rewards.sum() >= best - 0.03 * max(abs(best), 1)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_the_duals_minimum(seed):
    capacity = (0, 0.4, 2, 1e6)[seed % 4]
    levels = np.minimum([0.3 * (seed % 3), 0], capacity)
    problems = [p.replace(penalty=[3, 40]) for p in reference.random_episode(seed, 5, 3)]
    bound = solve_episode(problems, battery_slots=capacity, levels=levels).upper_bound
    mixed = reference.time_shared_episode(problems, capacity, levels)
    assert 0 <= bound - mixed <= 1e-3 * max(abs(bound), 10)


def test_the_bound_can_be_recomputed_from_its_prices():
    problems = [Scenario.preset("small", demand_uw=30).sample(6, seed=2)[t] for t in range(6)]
    found = solve_episode(problems, battery_slots=0.5, levels=[0.2, 0.4])
    nu = found.demand_prices * problems[0].demand_w
    assert np.all((nu >= 0) & (nu <= problems[0].penalty))
    duals = map(reference.dual_on_grid, problems, found.budget_prices, found.demand_prices)
    rises = 0.5 * np.diff(nu, axis=0).clip(0).sum()
    assert rises > 0.1
    assert sum(duals) + rises + nu[0] @ [0.2, 0.4] == pytest.approx(found.upper_bound, abs=5e-3)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    length=st.integers(1, 8),
    n_subcarriers=st.sampled_from([1, 3, 70]),
    n_ers=st.integers(0, 3),
    decades=st.sampled_from([0.0, 2.0, 10.0]),
    capacity=st.sampled_from([0, 1e-9, 0.5, 5, 1e6]),
    demand=st.sampled_from([0, 1e-9, 1, 1e6]),
)
def test_plans_earn_what_they_say_within_the_bound(
    seed, length, n_subcarriers, n_ers, decades, capacity, demand
):
    problems = reference.random_episode(seed, length, n_subcarriers, decades=decades, n_ers=n_ers)
    scales = np.where(np.arange(n_ers) == 0, demand, 1)
    problems = [problem.replace(demand_w=scales * problem.demand_w) for problem in problems]
    found = solve_episode(problems, battery_slots=capacity)
    rewards, _, levels = reference.play_episode(problems, found.allocations, capacity)
    assert found.rewards == pytest.approx(rewards, rel=1e-7, abs=1e-6)
    assert found.battery == pytest.approx(levels, rel=1e-7, abs=1e-9)
    assert found.gap >= -1e-9
    # Storing can only help, and at best makes every demand vanish.
    alone = sum(solve(problem, objective="reward").reward for problem in problems)
    free = sum(solve(problem.replace(demand_w=0)).dual_bound for problem in problems)
    assert alone - 1e-7 * abs(alone) <= found.upper_bound <= free + 2e-4 * max(free, 1)


def test_with_no_capacity_the_bound_is_the_sum_of_the_slots_duals():
    problems = Scenario(demand_uw=120).sample(12, seed=0)
    duals = sum(solve(problem, objective="reward").dual_bound for problem in problems)
    assert solve_episode(problems, battery_slots=0).upper_bound == pytest.approx(duals, abs=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_a_slot_with_priced_storage_matches_a_grid(seed):
    problem = reference.random_problem(seed, 2).replace(penalty=[6, 2])
    levels, marks = np.array([0.2, 1.3]), np.array([[0.3, 0.5], [1.0, 1.0]])
    prices = np.array([[4.0, 3.0], [1.0, 0.0]])  # 3 is above the penalty, and so counts as 2

    def value(rate, powers):
        surplus = levels + powers @ reference.coverage_rows(problem).T - 1
        kept = surplus.clip(0, marks[0]) @ [4, 2] + (surplus - marks[0]).clip(0, [0.7, 0.5]) @ [
            1,
            0,
        ]
        return rate + surplus.clip(max=0) @ problem.penalty + kept

    grid = np.linspace(0, reference.cap_of(problem), 201)
    rates = np.add.outer(*(reference.grid_rates(problem, n, grid) for n in range(2)))
    powers = np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=2)
    best = value(rates, powers)[powers.sum(axis=2) <= 1 + 1e-12].max()
    worth = StoredWorth(levels[None], marks[None], prices[None])
    found = allocation_at(solve_at(SlotBatch.of(problem), energy=worth).outcomes.allocations, 0)
    assert -1e-3 <= value(score(problem, found).rate, found.power_w) - best <= 0.1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda problems: [], {}, "at least one Problem"),
        (lambda problems: problems[0], {}, "at least one Problem"),
        (lambda problems: [*problems, 3], {}, "must be a Problem"),
        (lambda p: [p[0], p[1].replace(demand_w=1)], {}, r"problems\[1\] has demand_w"),
        (lambda p: [p[0], *Scenario().sample(1)], {}, r"problems\[1\] has n_irs = 4"),
        (list, {"battery_slots": -1}, "battery_slots must be"),
        (list, {"levels": 6}, "levels is 6, but must be from 0 to 5"),
        (list, {"tolerance": 0}, "tolerance must be"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(ValueError, match=message):
        solve_episode(change(Scenario.preset("small").sample(2)), **options)
