"""`solve_hedged` against brute force, a linear programme and the oracle of one slot."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import reference
from swipt_gym import InputError, Scenario, score, solve, solve_hedged
from swipt_gym.model.packed import EAVESDROPPERS

each_coding = pytest.mark.parametrize("coding", ["matched", "fixed"])


def mean_rates(draws, n, powers, coding):
    """The best mean rate at each power, over the IRs, a grid of α, and any code that a draw
    decodes."""
    alphas, best = np.linspace(1e-9, 1, 301)[:, None], np.zeros(len(powers))
    for k, weight in enumerate(draws[0].weights):
        own, noise = np.array([p.ir_gains[k, n] for p in draws]), draws[0].noise_power_w
        if coding == "matched":
            others = (reference.eavesdropper(p, k, n) for p in draws)
            rates = [
                np.mean(
                    [
                        reference.secrecy_rate(*pair, noise, powers, alphas)
                        for pair in zip(own, others, strict=True)
                    ],
                    axis=0,
                )
            ]
        else:
            rates = [
                np.mean(own >= h) * np.log2(alphas * (1 + (1 - alphas) * h * powers / noise))
                for h in own
            ]
        best = np.maximum(best, weight * np.max(rates, axis=(0, 1)))
    return best


def brute_force(draws, coding, points):
    size, powers = draws[0].n_subcarriers, np.linspace(0, reference.cap_of(draws[0]), points)
    index = np.array(list(itertools.product(range(points), repeat=size)))
    index = index[powers[index].sum(axis=1) <= draws[0].total_power_w * (1 + 1e-12)]
    rates = sum(mean_rates(draws, n, powers, coding)[index[:, n]] for n in range(size))
    return (rates - np.mean([reference.penalties(p, powers[index]) for p in draws], axis=0)).max()


def mean_reward(draws, allocation):
    return np.mean([reference.allocation_reward(problem, allocation) for problem in draws])


@each_coding
@pytest.mark.parametrize("seed", range(24))
def test_brute_force_never_beats_the_bound_and_the_plan_matches_it(seed, coding):
    size = 2 + seed % 2
    draws = reference.random_episode(seed, 2 + seed % 5, size, decades=[0.5, 2, 4][seed % 3])
    draws = [p.replace(eavesdroppers=EAVESDROPPERS[seed % 4]) for p in draws]
    plan, on_grid = (
        solve_hedged(draws, coding=coding),
        brute_force(draws, coding, [161, 41][seed % 2]),
    )
    assert on_grid <= plan.upper_bound + 1e-9
    assert -1e-9 <= plan.gap <= 1e-4
    assert mean_reward(draws, plan.allocation) == pytest.approx(plan.reward, abs=1e-6)
    assert np.mean([score(p, plan.allocation).reward for p in draws]) == pytest.approx(plan.reward)


@each_coding
@pytest.mark.parametrize("name", ["small", "edge"])
def test_the_bound_is_that_of_a_linear_programme_over_many_levels(name, coding):
    size = 8
    draws = Scenario.preset(name, n_subcarriers=size, ir_distance_m=130, er_distance_m=1.7).sample(
        24
    )
    powers = np.linspace(0, reference.cap_of(draws[0]), 101)
    rates = np.concatenate([mean_rates(draws, n, powers, coding) for n in range(size)])
    spends = np.kron(np.eye(size), powers)
    coverage = np.vstack([reference.coverage_rows(problem) for problem in draws]) @ spends
    limits = np.vstack(
        [np.kron(np.eye(size), np.ones(101)), spends.sum(axis=0) / draws[0].total_power_w]
    )
    relaxed = -linprog(
        np.append(-rates, np.tile(draws[0].penalty, 24) / 24),
        np.block(
            [[limits, np.zeros((size + 1, len(coverage)))], [-coverage, -np.eye(len(coverage))]]
        ),
        np.append(np.ones(size + 1), -np.ones(len(coverage))),
    ).fun
    plan = solve_hedged(draws, coding=coding, max_nodes=0)
    assert relaxed - 1e-7 <= plan.upper_bound <= relaxed + 0.15
    assert plan.reward > relaxed - 0.3


@pytest.mark.parametrize("name", ["paper", "edge", "small"])
def test_with_one_draw_it_is_the_oracle(name):
    for problem in Scenario.preset(name).sample(3, seed=1):
        best = solve(problem, objective="reward")
        assert solve_hedged([problem]).reward == best.reward
        assert solve_hedged([problem], coding="fixed").reward == pytest.approx(
            best.reward, rel=2e-4
        )
        # Draws that differ in the last digits take the whole search.
        twins = [problem, problem.replace(ir_gains=problem.ir_gains * (1 + 1e-12))]
        for coding in ("matched", "fixed"):
            plan = solve_hedged(twins, coding=coding)
            assert best.reward * (1 - 1e-6) <= plan.upper_bound <= best.reward * 1.005
            assert best.reward * 0.995 <= plan.reward <= best.upper_bound + 1e-6


@each_coding
@pytest.mark.parametrize("seed", range(40))
def test_hostile_draws_get_a_true_bound(seed, coding):
    sizes = {"decades": seed % 13, "n_irs": 1 + seed % 3, "n_ers": seed % 4}
    draws = reference.random_episode(seed, 2 + seed % 9, [1, 2, 5, 16][seed % 4], **sizes)
    plan = solve_hedged(draws, coding=coding, max_nodes=10)
    assert mean_reward(draws, plan.allocation) == pytest.approx(plan.reward, rel=1e-9, abs=1e-6)
    assert -1e-9 <= plan.gap < 0.2
    for own in (solve_hedged([problem], coding=coding).allocation for problem in draws):
        assert mean_reward(draws, own) <= plan.upper_bound + 1e-6


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: [], {}, "at least one Problem"),
        (lambda p: [p, p.replace(demand_w=0)], {}, r"draws\[1\] has another demand_w"),
        (lambda p: [p, Scenario().sample(1)[0]], {}, "another n_irs"),
        (lambda p: [p], {"coding": "fix"}, "Did you mean 'fixed'"),
        (lambda p: Scenario(n_subcarriers=2048).sample(2), {}, "past the limit of 1,024"),
    ],
)
def test_bad_draws(change, options, message):
    with pytest.raises(InputError, match=message):
        solve_hedged(change(Scenario.preset("small").sample(1)[0]), **options)


@pytest.mark.parametrize(("n_taps", "draws"), [(8, 512), (64, 64), (64, 8)])
def test_plans_for_an_envs_draws_spend_the_budget_and_come_near_their_bounds(n_taps, draws):
    """Their matrices are of low rank, wide and tall, and each kind is factored in its own way."""
    options = {"fading_correlation": 0.95, "episode_length": 1, "n_taps": n_taps}
    env = gym.make("SecureSwiptOutage-v0", **options).unwrapped
    for seed in (24, 121, 127, 286):
        env.reset(seed=seed)
        plan = env.solve_hedged(draws=draws)
        assert plan.allocation.power_w.sum() == pytest.approx(1, abs=1e-4)
        assert plan.upper_bound - plan.reward < 1
