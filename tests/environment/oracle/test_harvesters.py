"""The oracles with non-linear harvesters and other eavesdroppers, against brute force."""

import numpy as np
import pytest

import reference
from swipt_gym import (
    Harvester,
    Scenario,
    calibrate,
    evaluate,
    score,
    simulate_link,
    solve,
    solve_episode,
    solve_hedged,
    solve_many,
    solve_subgradient,
    verify,
)
from swipt_gym.oracle.hedging import planner

KINDS = ["logistic", "table", "stepped"]


def tiny_problem(seed, kind, size, **sizes):
    problem = reference.random_problem(seed, size, **sizes)
    penalty = np.minimum(problem.penalty + 1, 30)
    problem = problem.replace(eavesdroppers=reference.EAVESDROPPERS[seed % 4], penalty=penalty)
    return reference.with_random_harvesters(problem, kind, seed)


@pytest.mark.parametrize("objective", ["rate", "reward"])
@pytest.mark.parametrize("kind", KINDS)
def test_brute_force_never_beats_the_bound_and_the_oracle_matches_it(kind, objective):
    for seed in range(24):
        size = 2 + seed // 4 % 2
        problem = tiny_problem(seed, kind, size)
        best = solve(problem, objective=objective, tolerance=1e-6, certificate=True)
        verify(problem, best.certificate)
        on_grid = reference.brute_force(problem, objective, 151 if size == 2 else 31)
        if best.status == "infeasible":
            assert on_grid == -np.inf
            continue
        assert best.status == "optimal"
        assert on_grid <= best.upper_bound + 1e-9
        earned = reference.allocation_reward(problem, best.allocation)
        assert earned == pytest.approx(best.upper_bound, rel=2e-6, abs=2e-6)
        assert objective == "reward" or score(problem, best.allocation).demands_met


@pytest.mark.parametrize("kind", KINDS)
def test_larger_slots_are_proven_and_verify(kind):
    for seed in range(100):
        problem = tiny_problem(seed, kind, [5, 16, 64][seed % 3], n_ers=3, decades=3)
        best = solve(problem, objective="reward", certificate=True)
        assert best.status == "optimal"
        assert verify(problem, best.certificate) >= reference.allocation_reward(
            problem, best.allocation
        )


@pytest.mark.parametrize("kind", KINDS)
def test_the_largest_share_of_the_demands_is_just_feasible(kind):
    for seed in range(20):
        problem = tiny_problem(seed, kind, 6)
        problem = problem.replace(demand_w=50 * problem.demand_w)
        proof = solve(problem).infeasibility
        assert "beyond its harvester's saturation" in proof.reason
        for factor, is_feasible in ((0.9999, True), (1.0001, False)):
            scaled = problem.replace(demand_w=problem.demand_w * proof.max_demand_fraction * factor)
            assert (
                not proof.max_demand_fraction or (solve(scaled).status == "optimal") == is_feasible
            )


def test_a_straight_table_gives_the_linear_results():
    line = Harvester.table([1e-4, 1], [0.6e-4, 0.6])
    problems = Scenario(demand_uw=110).sample(60, seed=1)
    for problem in problems:
        for objective in ("rate", "reward"):
            linear, table = (
                solve(p, objective=objective, tolerance=1e-7)
                for p in (problem, problem.replace(harvester=line))
            )
            assert table.status == linear.status
            assert table.reward == pytest.approx(linear.reward, rel=1e-6, abs=1e-6)
    curved = [problem.replace(harvester=line) for problem in problems]
    bounds = (solve_episode(own[:10]).upper_bound for own in (problems, curved))
    assert next(bounds) == pytest.approx(next(bounds), rel=2e-4)
    linear, table = (solve_hedged(own) for own in (problems, curved))
    assert table.upper_bound == pytest.approx(linear.upper_bound, rel=0.01)
    assert table.reward == pytest.approx(linear.reward, rel=0.01)


def test_stronger_eavesdroppers_never_help():
    for seed in range(60):
        problem = reference.random_problem(seed, 8, n_irs=3)
        models = (problem.replace(eavesdroppers=name) for name in reference.EAVESDROPPERS)
        solutions = solve_many(models, objective="reward")
        assert all(solutions[i].reward <= solutions[i + 1].upper_bound for i in range(3))


@pytest.mark.parametrize("kind", KINDS)
def test_tiny_episodes(kind):
    gaps = []
    for seed in range(8):
        first = tiny_problem(seed, kind, 2, decades=1)
        others = (reference.random_problem([seed, t], 2, 1) for t in range(2))
        problems = [
            first,
            *(first.replace(ir_gains=p.ir_gains, er_gains=p.er_gains) for p in others),
        ]
        plan = solve_episode(problems, battery_slots=2)
        on_grid = reference.brute_force_episode(problems, 2, 9)
        assert max(on_grid, plan.rewards.sum()) <= plan.upper_bound + 1e-9
        assert reference.play_episode(problems, plan.allocations, 2)[0] == pytest.approx(
            plan.rewards
        )
        gaps.append((on_grid - plan.rewards.sum()) / max(abs(on_grid), 1))
    assert np.median(gaps) < 0.01


@pytest.mark.slow
def test_a_plan_with_foresight_beats_the_rule_without_it():
    options = {"task": "battery", "scenario": "rectifier", "episode_length": 25, "seed": 1}
    planned, ruled = (
        evaluate(name, episodes=3, causal=False, **options)
        for name in ("clairvoyant", "level-prices")
    )
    assert planned.reward > ruled.reward


@pytest.mark.parametrize("kind", KINDS)
def test_tiny_hedged_plans(kind):
    for seed in range(6):
        first = tiny_problem(seed, kind, 2, decades=1)
        others = (reference.random_problem([seed, s], 2, 1) for s in range(2))
        draws = [first, *(first.replace(er_gains=p.er_gains) for p in others)]
        plan = solve_hedged(draws, max_nodes=300, tolerance=1e-3)
        grid = np.linspace(0, reference.cap_of(first), 101)
        powers = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)
        powers = powers[powers.sum(axis=1) <= first.total_power_w]
        lost = np.mean([reference.penalties(draw, powers) for draw in draws], axis=0)
        if first.eavesdroppers in ("unknown", "irs"):  # then the draws share their rates
            rates = sum(reference.grid_rates(first, n, powers[:, n]) for n in range(2))
            assert (rates - lost).max() <= plan.upper_bound
        earned = np.mean([reference.allocation_reward(draw, plan.allocation) for draw in draws])
        assert earned == pytest.approx(plan.reward)
        assert 0 <= plan.gap < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_narrowed_ranges_keep_the_best_hedged_plan(kind):
    """Without branching, so that the bound rests on the ranges alone."""
    for seed in range(8):
        first = tiny_problem(seed, kind, 3, decades=1).replace(eavesdroppers="irs")
        random = np.random.default_rng(seed)
        errors = random.lognormal(0, 0.3, (12, *first.er_gains.shape))
        draws = [first.replace(er_gains=first.er_gains * error) for error in errors]
        grid = np.linspace(0, reference.cap_of(first), 25)
        powers = np.stack(np.meshgrid(grid, grid, grid), -1).reshape(-1, 3)
        powers = powers[powers.sum(axis=1) <= first.total_power_w]
        rates = sum(reference.grid_rates(first, n, powers[:, n]) for n in range(3))
        lost = np.mean([reference.penalties(draw, powers) for draw in draws], axis=0)
        assert (rates - lost).max() <= solve_hedged(draws, max_nodes=0).upper_bound


def test_narrowing_proves_the_hedged_plan_on_a_rectifier(monkeypatch):
    known, random = Scenario.preset("rectifier").sample(3, seed=2), np.random.default_rng(0)
    errors = random.lognormal(0, 0.4, (40, 4, 1))
    cases = [[one.replace(er_gains=one.er_gains * error) for error in errors] for one in known]
    narrowed = [solve_hedged(draws, max_nodes=0) for draws in cases]
    monkeypatch.setattr(planner, "_MOST_TIGHTENINGS", 0)
    plain = [solve_hedged(draws, max_nodes=0) for draws in cases]
    assert sum(plan.gap for plan in narrowed) < 0.3 * sum(plan.gap for plan in plain)


def test_an_episodes_plan_is_proven_on_a_rectifier():
    scenario = Scenario.preset("rectifier", demand_uw=1350, fading_correlation=0.7)
    assert solve_episode(scenario.sample(10, seed=0)).gap < 0.01


@pytest.mark.parametrize("name", ["rectifier", "trusted"])
def test_the_presets_are_calibrated_and_proven(name):
    scenario = Scenario.preset(name)
    problems = scenario.sample(1000, seed=7)
    solutions = solve_many(problems, objective="reward", certificate=True)
    assert {best.status for best in solutions} == {"optimal"}
    assert 0.92 < np.mean([best.infeasibility is None for best in solutions]) < 0.98
    assert np.mean([best.demand_prices.any() for best in solutions]) > 0.5
    for problem, best in zip(problems[:40], solutions, strict=False):
        verify(problem, best.certificate)
    assert calibrate(scenario, slots=500).demand_uw == pytest.approx(scenario.demand_uw, rel=0.15)


def test_algorithm_1_and_the_signal_level_check_honour_the_curve():
    problem = Scenario.preset("rectifier", n_subcarriers=16).sample(1, seed=1)[0]
    best, found = solve(problem), solve_subgradient(problem)
    assert best.rate <= found.upper_bound
    assert score(problem, found.allocation).demands_met
    link = simulate_link(problem, best.allocation, symbols=20_000)
    assert link.harvested_w == pytest.approx(
        reference.harvests(problem, best.allocation.power_w), rel=0.04
    )
