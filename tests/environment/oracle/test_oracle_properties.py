"""What must hold on hostile problems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import reference
from swipt_gym import score, solve


@st.composite
def problems(draw):
    size = draw(st.sampled_from([1, 2, 5, 16, 70]))
    problem = reference.random_problem(
        draw(st.integers(0, 2**32)),
        size,
        decades=draw(st.sampled_from([0, 1, 4, 12])),
        n_irs=draw(st.integers(1, 4)),
        n_ers=draw(st.integers(0, 4)),
    )
    if draw(st.booleans()):  # flat fading
        flat = {
            name: np.repeat(getattr(problem, name)[:, :1], size, axis=1)
            for name in ("ir_gains", "er_gains")
        }
        problem = problem.replace(**flat)
    return problem


def objective_of(solution):
    return solution.reward if solution.status == "infeasible" else solution.rate


def check_sound(problem, solution):
    result = score(problem, solution.allocation)  # refuses a broken limit
    assert np.isfinite([solution.gap, solution.dual_bound, *solution.demand_prices]).all()
    if solution.infeasibility:
        assert reference.most_weighted_coverage(problem, solution.infeasibility.er_weights) < 1
    else:
        assert result.shortfall.max(initial=0) <= 1e-9


@settings(max_examples=300)
@given(problems(), st.sampled_from([None, 0.0, 0.3, 1.0]))
def test_solutions_are_sound_and_bound_each_other(problem, an_share):
    restricted, free = solve(problem, an_share=an_share), solve(problem, objective="reward")
    check_sound(problem, restricted)
    assert max(restricted.gap, free.gap) <= 1e-3
    assert restricted.reward <= free.upper_bound + 1e-8 * max(abs(free.upper_bound), 1)


@settings(max_examples=300)
@given(problems(), st.sampled_from([None, 0.0, 0.3]), st.sampled_from(["rate", "reward"]))
def test_no_bound_is_found_below_its_objective(problem, an_share, objective):
    solution = solve(problem, an_share=an_share, objective=objective, max_nodes=300)
    assert solution.gap >= 0
    assert solution.upper_bound <= solution.dual_bound


@settings(max_examples=200)
@given(problems(), st.sampled_from([-1e-4, -1e-8, -1e-12, 0, 1e-12, 1e-8, 1e-4]))
def test_demands_at_the_edge_of_feasibility(problem, excess):
    hopeless = problem.replace(demand_w=problem.demand_w * 1e15)
    proof = solve(hopeless, max_nodes=0).infeasibility
    demand = hopeless.demand_w * (proof.max_demand_fraction if proof else 0) * (1 + excess)
    problem = problem.replace(demand_w=demand)
    solution = solve(problem, max_nodes=300)
    check_sound(problem, solution)
    assert (solution.status == "infeasible") == (excess > 1e-9 and problem.n_ers > 0)


@settings(max_examples=150)
@given(problems(), st.integers(-12, 12), st.integers(0, 1000))
def test_scaling_and_permuting_change_nothing(problem, exponent, seed):
    random, factor = np.random.default_rng(seed), 10.0**exponent
    irs, ers, columns = map(
        random.permutation, (problem.n_irs, problem.n_ers, problem.n_subcarriers)
    )
    twin = problem.replace(
        ir_gains=factor * problem.ir_gains[irs][:, columns],
        er_gains=factor * problem.er_gains[ers][:, columns],
        noise_power_w=factor * problem.noise_power_w,
        demand_w=factor * problem.demand_w[ers],
        efficiency=problem.efficiency[ers],
        penalty=problem.penalty[ers],
        weights=problem.weights[irs],
    )
    one, other = solve(problem), solve(twin)
    slack = max(one.gap, other.gap) + 1e-8
    assert objective_of(one) == pytest.approx(objective_of(other), rel=1.01 * slack, abs=slack)
