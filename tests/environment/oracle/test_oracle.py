"""The oracle against independent solvers."""

import numpy as np
import pytest

import reference
from swipt_gym import Problem, Scenario, score, solve, solve_many, solve_subgradient

PRESETS = ["paper", "tight", "edge", "small"]


@pytest.mark.parametrize("objective", ["rate", "reward"])
@pytest.mark.parametrize("seed", range(48))
def test_brute_force_never_beats_the_bound(seed, objective):
    size = 2 + seed % 2
    problem = reference.random_problem(seed, size, decades=[0.5, 2, 5][seed % 3])
    restriction = [{}, {}, {}, {"an_share": 0.5}, {"an_share": 0.0}, {"an_share": 0.2},
                   {"assignment": np.arange(size) % 2}][seed % 7]  # fmt: skip
    solution = solve(problem, objective=objective, tolerance=1e-6, **restriction)
    on_grid = reference.brute_force(problem, objective, 201 if size == 2 else 41, **restriction)
    if solution.status == "infeasible":
        assert on_grid == -np.inf
        return
    assert solution.status == "optimal"
    assert on_grid <= solution.upper_bound + 1e-9
    allocation = solution.allocation
    rate, _, reward = reference.reward(
        problem, allocation.assignment, allocation.power_w, allocation.an_share
    )
    achieved = rate if objective == "rate" else reward
    assert achieved == pytest.approx(solution.upper_bound, rel=2e-6, abs=2e-6)
    used = allocation.assignment >= 0
    for name, value in restriction.items():
        assert np.all((getattr(allocation, name) == value)[used])


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
def test_multistart_scipy_reaches_the_bound_and_never_beats_it():
    leads = []
    for seed, problem in enumerate(Scenario.preset("small").sample(12, seed=1)):
        solution = solve(problem, tolerance=1e-6)
        if solution.status == "optimal":
            leads.append(reference.multistart(problem, 12, seed) - solution.upper_bound)
    assert max(leads) <= 1e-7
    assert np.sum(np.array(leads) > -1e-3) >= 3  # elsewhere it stops at local optima


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6])
@pytest.mark.parametrize("name", PRESETS)
def test_presets_are_proven_optimal(name, tolerance):
    for problem in Scenario.preset(name).sample(1000, seed=2):
        solution = solve(problem, tolerance=tolerance)
        result = score(problem, solution.allocation)
        assert (result.rate, result.reward) == pytest.approx((solution.rate, solution.reward))
        assert 0 <= solution.gap <= tolerance
        assert solution.upper_bound <= solution.dual_bound
        assert solution.status == "infeasible" or result.shortfall.max() <= 1e-9


@pytest.mark.parametrize("ripple", [0, 1e-4, 1e-2])
def test_flat_and_nearly_flat_fading(ripple):
    random = np.random.default_rng(0)
    problems = [
        problem.replace(ir_gains=problem.ir_gains * (1 + ripple * random.normal(size=(4, 64))))
        for problem in Scenario(n_taps=1, demand_uw=10).sample(150, seed=3)
    ]
    assert max(solution.gap for solution in solve_many(problems)) <= 1e-3


@pytest.mark.parametrize("restriction", [{}, {"an_share": 0.2}])
@pytest.mark.parametrize("name", PRESETS)
def test_dual_bound_follows_from_the_prices(name, restriction):
    for problem in Scenario.preset(name).sample(2, seed=4):
        solution = solve(problem, **restriction)
        dual = reference.dual_on_grid(
            problem, solution.budget_price, solution.demand_prices, **restriction
        )
        assert dual <= solution.dual_bound + 1e-9
        assert dual == pytest.approx(solution.dual_bound, rel=2e-4)


def test_infeasibility_agrees_with_highs_and_is_proven():
    statuses = set()
    for problem in Scenario(demand_uw=130).sample(60, seed=5):
        solution, fraction = solve(problem), reference.max_demand_fraction(problem)
        statuses.add(solution.status)
        assert (solution.status == "infeasible") == (fraction < 1)
        if proof := solution.infeasibility:
            assert proof.max_demand_fraction == pytest.approx(fraction, rel=1e-7)
            assert proof.er_weights.min() >= 0
            assert proof.er_weights.sum() == pytest.approx(1)
            assert reference.most_weighted_coverage(problem, proof.er_weights) < 1
            assert solution.reward == solve(problem, objective="reward").reward
    assert statuses == {"optimal", "infeasible"}


def test_a_node_limit_leaves_a_true_bound_and_a_feasible_allocation():
    problems = Scenario().sample(100, seed=6)
    exact = solve_many(problems, tolerance=1e-7)
    for max_nodes in (0, 3):
        limited = solve_many(problems, max_nodes=max_nodes)
        assert any(solution.status == "limit" for solution in limited)
        for problem, rough, best in zip(problems, limited, exact, strict=True):
            assert rough.nodes <= max_nodes
            if best.status == "optimal":
                assert rough.rate - 1e-7 <= best.upper_bound
                assert best.rate <= rough.upper_bound + 1e-7
                assert score(problem, rough.allocation).demands_met


def test_solve_many_equals_a_loop_over_mixed_sizes():
    problems = Scenario().sample(70) + Scenario.preset("small").sample(70) + Scenario().sample(3)
    for problem, many in zip(problems, solve_many(iter(problems), objective="reward"), strict=True):
        one = solve(problem, objective="reward")
        assert (one.allocation, one.upper_bound) == (many.allocation, many.upper_bound)
    assert solve_many([]) == []


@pytest.mark.parametrize(
    ("ir_gains", "er_gains", "options", "rate"),
    [
        (np.zeros((2, 3)), np.zeros((1, 3)), {}, 0),
        ([[3.0]], [], {}, 2),  # a lone receiver has no eavesdropper
        ([[2.0, 2.0]], np.empty((0, 2)), {}, 2),
        ([[8.0], [8.0]], [], {}, np.log2(25 / 9)),  # tied: α = 1/2
        ([[10.0] * 3], [], {"peak_power_w": 0.1}, 3),  # the budget cannot be spent
        ([[3.0]], [[0.0]], {"weights": 0}, 0),
    ],
)
def test_unusual_problems(ir_gains, er_gains, options, rate):
    problem = Problem(ir_gains, er_gains, noise_power_w=1, total_power_w=1, demand_w=0, **options)
    solution = solve(problem)
    assert solution.status == "optimal"
    assert solution.rate == pytest.approx(rate, abs=2e-4)


def test_the_largest_sizes():
    wide = Scenario(n_subcarriers=16_384, total_power_dbm=54, demand_uw=20_000).sample(1)[0]
    crowded = Scenario(n_irs=128, n_ers=128, weights=1, demand_uw=40).sample(1)[0]
    assert solve(wide).gap <= 1e-4
    assert solve(crowded, max_nodes=50).gap <= 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "rates"}, "Did you mean 'rate'"),
        ({"tolerence": 1e-3}, "Did you mean 'tolerance'"),
        ({"tolerance": -1}, "tolerance"),
        ({"an_share": 2}, "an_share"),
        ({"max_nodes": -1}, "max_nodes"),
        ({"assignment": [0]}, "8 subcarriers"),
        ({"assignment": [2] * 8}, "IR from 0 to 1"),
    ],
)
def test_bad_options(options, message):
    problem = Scenario.preset("small").sample(1)[0]
    with pytest.raises(ValueError, match=message):
        solve(problem, **options)
    with pytest.raises(ValueError, match=message):
        solve_many([problem] * 40, **options)


@pytest.mark.parametrize("name", PRESETS)
def test_subgradient_converges_untuned_and_is_honest(name):
    excesses, verdicts = [], []
    for problem in Scenario.preset(name).sample(20, seed=7):
        found, best = solve_subgradient(problem), solve(problem)
        if best.status == "infeasible":
            assert found.status == "infeasible"
            continue
        excesses.append(found.dual_bound / best.dual_bound - 1)
        assert found.rate - 1e-7 <= best.upper_bound
        assert best.rate <= found.upper_bound + 1e-7
        assert score(problem, found.allocation).demands_met
        assert found.history.dual_value.min() == pytest.approx(found.dual_bound)
        assert found.history.total_power_w[-1] == pytest.approx(found.last_power_w.sum())
        keeps_budget = found.last_power_w.sum() <= problem.total_power_w * (1 + 1e-9)
        meets = np.all(reference.coverage_rows(problem) @ found.last_power_w >= 1 - 1e-4)
        verdicts.append(found.last_iterate_feasible == (keeps_budget and meets))
    assert all(verdicts)
    assert max(excesses) < 5e-3


def test_a_solution_prints_as_one_line():
    problem = Scenario.preset("small").sample(1, seed=1)[0]
    best = solve(problem)
    assert repr(best).startswith(f"<Solution: optimal, reward {best.reward:.6g}, weighted rate")
    most = solve(problem.replace(demand_w=1.0)).infeasibility.max_demand_fraction
    assert repr(solve(problem.replace(demand_w=most / 0.9996))).endswith(
        "only 99.9% of the demands can be met>"
    )
    assert repr(solve_subgradient(problem)).startswith("<SubgradientSolution: ")
