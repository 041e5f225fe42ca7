"""Slots at the ends of the number range, published answers, batches, and stopping."""

import math
from pathlib import Path

import numpy as np
import pytest

import reference
from swipt_gym import InputError, Problem, Scenario, solve, solve_batch, solve_episode, verify


def stored(name):
    return dict(np.load(Path(__file__).parent / "slots" / f"{name}.npz"))


def solved(name):
    arrays = stored(name)
    options = {key[4:]: arrays.pop(key).item() for key in list(arrays) if key.startswith("opt_")}
    problem = Problem(**arrays)
    return problem, solve(problem, certificate=True, **options)


@pytest.mark.parametrize(
    ("name", "rate"), [("wide_span", 12.98), ("useless_bound", 5570.8), ("alike", 2.125)]
)
def test_hard_slots_are_proven(name, rate):
    problem, best = solved(name)
    assert best.status == "optimal"
    assert rate <= best.rate <= verify(problem, best.certificate) <= rate * 1.001


def test_the_bound_covers_the_slack_of_demands_that_are_barely_feasible():
    problem, best = solved("barely_feasible")
    assert 0 < best.gap < 1e-4
    assert verify(problem, best.certificate) == pytest.approx(best.upper_bound, rel=1e-5)


@pytest.mark.parametrize("capacity", [5, 1000])
@pytest.mark.slow
def test_a_plan_earns_at_least_what_the_oracle_does_slot_by_slot(capacity):
    terms = stored("poor_plan")
    levels, earned = (first := terms.pop("levels")), 0
    gains = zip(terms.pop("ir"), terms.pop("er"), strict=True)
    problems = [Problem(*slot, **terms) for slot in gains]
    for problem in problems:
        due = (1 - levels).clip(0)
        left = problem.replace(demand_w=problem.demand_w * due, penalty=problem.penalty * due)
        allocation = solve(left, objective="reward").allocation
        (reward,), _, (levels,) = reference.play_episode([problem], [allocation], capacity, levels)
        earned += reward
    plan = solve_episode(problems, battery_slots=capacity, levels=first)
    assert plan.rewards.sum() >= earned - 1e-9


@pytest.mark.parametrize(
    ("gains", "limits", "powers", "rate"),
    [
        ([1, 1e-20, 1e-20 / 3], (1, 1, 0.8), None, math.log2(1.8)),
        # CVXPY's water-filling example, and pyphysim's test of doWF
        ([1 / 0.8, 1, 1 / 1.2], (1, 1, math.inf), [0.533, 0.333, 0.133], 1.304006),
        (np.square([1.9, 1.76, 1.76, 1.35, 1.35, 0.733, 0.733, 0.1]), (0.181, 8, math.inf),
         [1.241202, 1.232908, 1.232908, 1.192026, 1.192026, 0.954464, 0.954464, 0], 24.897334),
    ],
)  # fmt: skip
def test_water_filling(gains, limits, powers, rate):
    terms = dict(zip(("noise_power_w", "total_power_w", "peak_power_w"), limits, strict=True))
    best = solve(Problem([gains], [], demand_w=0, **terms), tolerance=1e-9)
    assert (best.status, best.rate) == ("optimal", pytest.approx(rate, abs=1e-6))
    assert powers is None or best.allocation.power_w == pytest.approx(powers, abs=1e-3)


def batch_arguments(problems):
    gains = {name: [getattr(p, name) for p in problems] for name in ("ir_gains", "er_gains")}
    return problems[0]._arguments() | gains


@pytest.mark.parametrize(
    "options", [{}, {"objective": "reward", "an_share": 0.5, "certificate": True}]
)
@pytest.mark.parametrize("threads", [1, None])
def test_a_batch_holds_what_solve_returns(options, threads):
    problems = Scenario(demand_uw=110).sample(70, seed=5)
    batch = solve_batch(**batch_arguments(problems), **options, threads=threads)
    assert 0 < np.isnan(batch.max_demand_fraction).sum() < len(batch) == 70
    for row, problem in enumerate(problems):
        best = solve(problem, **options)
        for name in ("rate", "reward", "upper_bound", "gap", "status", "nodes", "demand_prices"):
            assert np.array_equal(getattr(batch, name)[row], getattr(best, name))
        for name in ("assignment", "power_w", "an_share"):
            assert np.array_equal(getattr(batch, name)[row], getattr(best.allocation, name))
        assert (batch.certificates and batch.certificates[row]) == best.certificate


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ir_gains": np.ones((4, 64))}, r"shape \(slots, IRs, subcarriers\)"),
        ({"er_gains": np.ones((2, 4, 64))}, r"shape \(3, ERs, 64\)"),
        ({"er_gains": np.full((3, 4, 64), np.nan)}, r"er_gains\[0, 0, 0\] is nan"),
        ({"tolerence": 1}, "Did you mean 'tolerance'"),
        ({"time_limit_s": -1}, "time_limit_s must be"),
    ],
)
def test_a_bad_batch_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        solve_batch(**batch_arguments(Scenario().sample(3)) | change)


def test_a_time_limit_leaves_a_true_bound():
    problem = Scenario(n_subcarriers=2048, n_taps=2).sample(1, seed=1)[0]
    stopped = solve(problem, objective="reward", tolerance=0, max_nodes=10**9, time_limit_s=0.05)
    assert stopped.status == "limit"
    assert stopped.upper_bound >= solve(problem, objective="reward", max_nodes=50).reward


@pytest.mark.parametrize("seed", [7, 11, 18, 28, 33])
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_thousands_of_copies_earn_no_less_than_a_part_of_them(seed, is_shuffled):
    slot, random = Scenario().sample(1, seed=seed)[0], np.random.default_rng(seed)
    kinds = random.choice(64, 3, replace=False)[np.arange(2000) % 3]
    kinds = random.permutation(kinds) if is_shuffled else kinds
    few, many = (
        solve(
            slot.replace(ir_gains=slot.ir_gains[:, own], er_gains=slot.er_gains[:, own]),
            objective="reward",
            max_nodes=300,
        )
        for own in (kinds[:256], kinds)
    )
    assert many.status == "optimal"
    assert many.reward >= few.reward - 1e-4 * abs(few.upper_bound)
