"""No solver gives a false bound on awkward curves, and each says why it stopped."""

import pickle
import warnings

import numpy as np
import pytest

import reference
from swipt_gym import (
    Harvester,
    Scenario,
    evaluate,
    score,
    solve,
    solve_batch,
    solve_episode,
    solve_hedged,
    solve_subgradient,
    verify,
)
from swipt_gym.evaluation.scoring import ledger
from swipt_gym.oracle import report
from swipt_gym.oracle.episodes import battery_dual
from swipt_gym.oracle.episodes import solve as episode
from swipt_gym.oracle.hedging import master, planner
from swipt_gym.oracle.verdicts import FalseBoundError

KINDS = ("steep", "stairs", "flat", "saturated", "sharp")


def curves(kind, random, scale):
    """An awkward curve, and a gentler one whose best allocations are good rivals under it."""
    at, height = random.uniform(0.3, 1.5) * scale, 0.2 * scale
    if kind in ("steep", "stairs"):
        starts = at * np.arange(1, 2 if kind == "steep" else 4) ** 0.5
        outputs = height * np.repeat(np.linspace(0, 1, len(starts) + 1), 2)[1:-1]
        widths = 10.0 ** random.uniform(-15, -7), 1e-4
        with warnings.catch_warnings(action="ignore"):
            return [Harvester.table(np.outer(starts, [1, 1 + w]).ravel(), outputs) for w in widths]
    if kind == "flat":
        inputs = at * np.array([0.5, 1, 3])
        return [Harvester.table(inputs, height * np.array([0.5, 0.5 + e, 1])) for e in (1e-13, 0.1)]
    if kind == "saturated":
        return [Harvester.logistic(height, a / at, 1.2 * height) for a in (60, 20)]
    return [Harvester.logistic(height, a / at, at) for a in (9e5, 1e3)]


def awkward_slots(kind, seed, count):
    """With the awkward curves, and with the gentle ones. Some demands are the curves' tops."""
    random = np.random.default_rng([seed, 2])
    slots = reference.random_episode(seed, count, [2, 3, 8][seed % 3])
    scales = slots[0].er_gains.mean(axis=1)
    pairs = [curves(kind, random, scale) for scale in scales]
    terms = {
        "demand_w": 0.2 * scales * random.choice([0.3, 0.5, 1.0, 1.0, 1.25], len(scales)),
        "penalty": random.choice([1.0, 10.0, 300.0], len(scales)),
    }
    return [
        [p.replace(harvester=list(own), **terms) for p in slots] for own in zip(*pairs, strict=True)
    ]


each_case = pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind in KINDS for seed in range(6)]
)


@each_case
def test_solve(kind, seed):
    for problem, gentle in zip(*awkward_slots(kind, seed, 6), strict=True):
        best = solve(problem, objective="reward", certificate=True)
        assert (best.status, best.stop_reason) == ("optimal", "tolerance")
        rival = solve(gentle, objective="reward").allocation
        assert reference.allocation_reward(problem, rival) <= best.upper_bound + 1e-7
        assert verify(problem, best.certificate) <= best.upper_bound + 1e-5 * max(
            abs(best.upper_bound), 1
        )
        hard = solve(problem)
        assert hard.status != "optimal" or score(problem, hard.allocation).shortfall.max() <= 1e-9


@each_case
def test_solve_hedged(kind, seed):
    draws, gentle = awkward_slots(kind, seed, 3)
    plan = solve_hedged(draws, max_nodes=20)
    rivals = [solve(one, objective="reward").allocation for one in gentle]
    for rival in [*rivals, solve_hedged(gentle, max_nodes=20).allocation]:
        earned = np.mean([reference.allocation_reward(problem, rival) for problem in draws])
        assert earned <= plan.upper_bound + 1e-7


@each_case
def test_solve_episode(kind, seed):
    slots, gentle = awkward_slots(kind, seed, 3)
    capacity = [0.0, 1.0][seed % 2]
    plan, rival = (solve_episode(own, battery_slots=capacity) for own in (slots, gentle))
    assert (
        np.sum(reference.play_episode(slots, rival.allocations, capacity)[0])
        <= plan.upper_bound + 1e-7
    )


def test_a_step_is_widened_once_and_never_lowered():
    with pytest.warns(UserWarning, match="step at 0.0015 W is too steep"):
        harvester = Harvester.table([1.5e-3, 1.5e-3 + 1e-15], [0, 4e-4])
    assert harvester.to_dict()["input_w"] == pytest.approx([1.5e-3 - 1.5e-9, 1.5e-3], abs=1e-14)
    assert harvester.output_w(1.5e-3 + 1e-15) == 4e-4
    assert pickle.loads(pickle.dumps(harvester)) == harvester


@pytest.mark.parametrize("demand_uw", [3900 * (1 - 1e-12), 3900, 4500])
def test_demands_at_a_harvesters_saturation_are_proven(demand_uw):
    near = Scenario.preset("rectifier", er_distance_m=(0.2, 0.3), demand_uw=demand_uw)
    found = [solve(one, objective="reward", max_nodes=100) for one in near.sample(20, seed=0)]
    assert {best.status for best in found} == {"optimal"}


def test_a_plan_stores_for_a_dear_shortfall_though_energy_is_cheap():
    for seed in range(30):
        slots = [p.replace(penalty=(2, 135)) for p in reference.random_episode(seed, 3, 2)]
        plan = solve_episode(slots, battery_slots=1.0)
        on_grid = reference.brute_force_episode(slots, 1.0, 9)
        assert plan.rewards.sum() >= on_grid - 0.05 * max(abs(on_grid), 1)


def test_each_stop_has_its_reason(time_running_out):
    problems = Scenario(n_taps=2).sample(30, seed=0)
    hard = max(problems, key=lambda problem: solve(problem).nodes)
    assert solve(hard).stop_reason == "tolerance"
    assert solve(hard, max_nodes=2).stop_reason == "nodes"
    with time_running_out():
        assert solve(hard, time_limit_s=0, tolerance=1e-9).stop_reason == "time"
    assert solve(Scenario.preset("paper").sample(1)[0], tolerance=0).stop_reason == "stalled"
    assert solve_subgradient(hard).stop_reason == "duality gap"
    assert solve_subgradient(hard, max_iterations=3).stop_reason == "stalled"
    terms = hard._arguments() | {"ir_gains": hard.ir_gains[None], "er_gains": hard.er_gains[None]}
    assert solve_batch(**terms, max_nodes=2).stop_reason.tolist() == ["nodes"]
    small = Scenario.preset("small").sample(4, seed=1)
    assert solve_hedged(small).stop_reason == "tolerance"
    assert solve_hedged(small, max_nodes=0, tolerance=1e-9).stop_reason == "nodes"
    assert solve_hedged(Scenario().sample(512)).stop_reason == "duality gap"
    assert solve_episode(small).stop_reason == "duality gap"
    assert solve_episode(small, tolerance=0.5).stop_reason == "tolerance"


def test_evaluate_warns_of_a_dual_that_ran_out_of_steps(monkeypatch):
    monkeypatch.setattr(battery_dual, "_MOST_STEPS", 2)
    assert solve_episode(Scenario.preset("small").sample(4)).stop_reason == "stalled"
    with pytest.warns(UserWarning, match="In 100 of 100 slots.*Those bounds are true but looser"):
        evaluate("oracle", task="battery", episodes=2, causal=False)


def test_evaluate_warns_of_a_planner_that_broke_down(monkeypatch):
    real = master.maximise_separable
    monkeypatch.setattr(master, "maximise_separable", lambda *given: (2, *real(*given)[1:]))
    with pytest.warns(UserWarning, match="Those causal bounds are true but looser"):
        evaluate("back-off", causal=True, episodes=2, episode_length=1, fading_correlation=0.99)


def test_a_false_bound_of_any_solver_is_an_error(monkeypatch):
    slots = Scenario.preset("small").sample(3)
    figures = report.empty_reports(2, 0)
    figures[1, [report.OBJECTIVE, report.UPPER_BOUND, report.GAP]] = 2.0, 1.0, -1.0
    with pytest.raises(FalseBoundError, match="earns 2, above its bound of 1"):
        report.check_bounds(figures)
    search, bound_episode = planner.Planner.search, episode.bound_episode
    monkeypatch.setattr(planner.Planner, "search", lambda *given: search(*given) - 1)
    with pytest.raises(FalseBoundError, match="The hedged plan"):
        solve_hedged(slots)

    def too_low(*given):
        return (found := bound_episode(*given))._replace(parts=found.parts - 9)

    monkeypatch.setattr(episode, "bound_episode", too_low)
    with pytest.raises(FalseBoundError, match="The episode's plan"):
        solve_episode(slots)


@pytest.mark.parametrize(
    ("task", "policy", "place"),
    [
        ("base", "oracle", "a slot of"),
        ("battery", "clairvoyant", "episode 0"),
    ],
)
def test_evaluate_scores_no_reward_above_its_bound(monkeypatch, task, policy, place):
    def too_low(*given, real=ledger.bound_with_foresight):
        return (found := real(*given))._replace(values=found.values - 1)

    monkeypatch.setattr(ledger, "bound_with_foresight", too_low)
    with pytest.raises(FalseBoundError, match=f"In {place}"):
        evaluate(policy, task=task, episodes=1, causal=False)
