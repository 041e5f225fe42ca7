"""The cost of power and the efficiency, against fine grids of budgets."""

from dataclasses import replace

import numpy as np
import pytest

from swipt_gym import Certificate, InputError, Scenario, score, solve, solve_hedged, verify

LOW = {"demand_uw": 3.0, "n_subcarriers": 8}
CELLS = {
    "one antenna": Scenario.preset("small", **LOW),
    "rectifier": Scenario.preset("rectifier", n_subcarriers=8, demand_uw=20.0),
    "beams": Scenario.preset("small", n_antennas=2, **LOW),
    "splitting": Scenario.preset("near", n_irs=2, **LOW),
}
FRACTIONS = np.geomspace(0.003, 1, 60)


def on_budgets(problem):
    """The reward at free power, and the watts sent."""
    budgets = FRACTIONS * problem.total_power_w
    found = [solve(problem.replace(total_power_w=one), objective="reward") for one in budgets]
    return np.transpose([(one.reward, one.allocation.power_w.sum()) for one in found])


@pytest.mark.parametrize("cell", CELLS)
def test_both_match_the_best_budget(cell):
    problem = CELLS[cell].sample(1, seed=4)[0]
    rewards, sent = on_budgets(problem)
    cost = 1.5 * (rewards[-1] - rewards[0]) / problem.total_power_w
    costly = problem.replace(power_cost=cost)
    cheapest = solve(costly, objective="reward", certificate=True)
    best = solve(problem, objective="efficiency", circuit_power_w=0.05, certificate=True)
    watts = best.allocation.power_w.sum() / 0.35 + 0.05
    assert cheapest.allocation.power_w.sum() < 0.99 * problem.total_power_w
    assert best.efficiency == pytest.approx(score(problem, best.allocation).reward / watts)
    for asked, found, value, on_grid in (
        (costly, cheapest, cheapest.reward, rewards - cost * sent),
        (problem, best, best.efficiency, rewards / (sent / 0.35 + 0.05)),
    ):
        assert found.status == "optimal"
        assert on_grid.max() <= found.upper_bound
        assert value == pytest.approx(on_grid.max(), rel=0.05)
        stored = Certificate.from_json(found.certificate.to_json())
        assert verify(asked, stored) == pytest.approx(found.upper_bound, rel=1e-4)
        with pytest.raises(InputError):
            verify(asked, replace(stored, upper_bound=value - 0.01 * abs(value)))


@pytest.mark.parametrize("cell", CELLS)
def test_the_papers_objective_ignores_the_cost(cell):
    problem = CELLS[cell].sample(1, seed=4)[0]
    assert solve(problem.replace(power_cost=1e3)).rate == pytest.approx(solve(problem).rate, 2e-3)


@pytest.mark.parametrize("cost", [30.0, 150.0])
def test_a_hedged_plan_for_one_draw_is_that_slots_optimum(cost):
    problem = CELLS["one antenna"].replace(power_cost=cost).sample(1, seed=4)[0]
    best, plan = solve(problem, objective="reward"), solve_hedged([problem])
    assert best.reward <= plan.upper_bound
    assert score(problem, plan.allocation).reward == pytest.approx(best.reward, rel=0.02, abs=0.05)


def test_options_that_do_not_fit_are_refused():
    problem = CELLS["one antenna"].sample(1)[0]
    with pytest.raises(InputError, match='need objective="efficiency"'):
        solve(problem, circuit_power_w=0.1)
    with pytest.raises(InputError, match="leave out power_cost"):
        solve(problem.replace(power_cost=1), objective="efficiency")
