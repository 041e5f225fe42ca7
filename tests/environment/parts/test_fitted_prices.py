"""`fitted-prices`, and the causal bound on the battery task."""

import itertools
import subprocess
import sys

import numpy as np
import pytest

from swipt_gym import Allocation, Harvester, InputError, Scenario, evaluate, load_channels, solve
from swipt_gym.envs.core import Core
from swipt_gym.envs.setup.options import read_options
from swipt_gym.evaluation.evaluator import Evaluator
from swipt_gym.model.packed import REWARD
from swipt_gym.model.problem import slots_of
from swipt_gym.model.scoring import scores_of
from swipt_gym.parts.storage.fitted import fitting
from swipt_gym.parts.storage.fitted.features import Features
from swipt_gym.parts.storage.fitted.network import PriceNetwork
from swipt_gym.parts.storage.fitted.tolls import reference_tolls
from swipt_gym.parts.storage.fitted.valued_slots import PriceCurves, play_valued
from swipt_gym.parts.storage.part import Batteries

pytestmark = pytest.mark.filterwarnings("ignore:Most slots are infeasible", "ignore:The penalty")

# A cell that dynamic programming can solve: two subcarriers, and an ER whose gain has two states.
LENGTH, CAPACITY, PENALTY, STAY = 5, 2.0, 10.0, 0.75
IR_SNRS, ER_COVERAGES = np.array([50.0, 2.0]), np.outer([0.8, 3.0], [0.1, 1.0])
TINY_CELL = Scenario(
    n_subcarriers=2,
    n_irs=1,
    n_ers=1,
    weights=1,
    total_power_dbm=30,
    peak_power_dbm=np.inf,
    noise_power_dbm=0,
    demand_uw=1e3,
    efficiency=1,
    penalty=PENALTY,
    eavesdroppers="irs",
    episode_length=LENGTH,
)
GAINS = 1e-3 * np.array([[IR_SNRS, coverages] for coverages in ER_COVERAGES])
PATHS = np.array(list(itertools.product([0, 1], repeat=LENGTH)))
CHANCES = 0.5 * np.prod(np.where(np.diff(PATHS) == 0, STAY, 1 - STAY), axis=1)
SPLITS, LEVELS = np.linspace(0, 1, 1001), np.linspace(0, CAPACITY, 201)

SHORT = {"task": "battery", "scenario": "small", "episode_length": 4, "demand_uw": 28}


class TwoStates:
    """Its test episodes are all the paths in turn, so means over them have no sampling error."""

    def __init__(self):
        self._numbers = {}

    def _path(self, key):
        if key % 4 == 1:  # the test stream
            return PATHS[self._numbers.setdefault(key, len(self._numbers))]
        return np.random.default_rng(key).choice(PATHS, p=CHANCES)

    def episode(self, key, n_slots):
        return GAINS[np.resize(self._path(key), n_slots)]

    def mean_gains(self, key):
        return GAINS.mean(axis=(0, 2))

    def draws(self, key, known_slot, slot, count, random):
        assert slot == known_slot + 1
        return GAINS[self._path(key)[known_slot] ^ (np.arange(count) >= STAY * count)]


def returns_by_split(state, levels, later_values):
    """For each level, and each share of the budget on the first subcarrier."""
    powers = np.stack([SPLITS, 1 - SPLITS], axis=1)
    available = np.add.outer(levels, powers @ ER_COVERAGES[state])
    expected = STAY * later_values[state] + (1 - STAY) * later_values[1 - state]
    rate = np.log2(1 + powers * IR_SNRS).sum(axis=1)
    return rate - PENALTY * (1 - available).clip(0) + np.interp(available - 1, LEVELS, expected)


@pytest.fixture(scope="module")
def values():
    """By slot, state and level."""
    values = np.zeros((LENGTH + 1, 2, len(LEVELS)))
    for t, state in itertools.product(reversed(range(LENGTH)), range(2)):
        values[t, state] = returns_by_split(state, LEVELS, values[t + 1]).max(axis=1)
    return values


def test_the_bound_and_the_baseline_bracket_dynamic_programming(values, monkeypatch):
    def exact_policy(core):
        def allocate(row):
            state = int(core.problem(row).er_gains[0, 1] > 2e-3)
            returns = returns_by_split(
                state, core.task.part(Batteries).levels[row, 0], values[core.t + 1]
            )
            split = SPLITS[returns.argmax()]
            return Allocation([0, 0], [split, 1 - split], [0.0, 0.0])

        return lambda row, aim: aim._replace(solver=lambda _: allocate(row))

    def expectation(result, name):
        return CHANCES @ result.slots[name].reshape(-1, LENGTH).sum(axis=1)

    monkeypatch.setitem(Batteries.rules, "exact", exact_policy)
    options = {"scenario": TINY_CELL, "channels": TwoStates(), "battery_slots": CAPACITY}
    exact, fitted, myopic = (
        evaluate(name, task="battery", causal=True, episodes=len(PATHS), **options)
        for name in ("exact", "fitted-prices", "oracle")
    )
    optimum = values[0, :, 0].mean()
    assert expectation(exact, "reward") == pytest.approx(optimum, rel=2e-4)
    gain_from_foresight = expectation(exact, "bound") - optimum
    assert gain_from_foresight > 0.02 * optimum
    assert 0 <= expectation(exact, "causal_bound") - optimum < 0.2 * gain_from_foresight
    assert 0.995 * optimum < expectation(fitted, "reward") < 1.0002 * optimum
    assert expectation(myopic, "reward") < 0.95 * optimum
    for result in (exact, myopic):  # each pays tolls, and they come to nothing
        assert np.abs(result.slots.expected_reward - result.slots.reward).max() > 1e-3
        assert expectation(result, "expected_reward") == pytest.approx(
            expectation(result, "reward"), rel=1e-6
        )  # the network rounds to float32


def stale_returns(state, levels, later_values):
    """As `returns_by_split`, if `state` is the last slot's, and the coming one is unknown."""
    powers = np.stack([SPLITS, 1 - SPLITS], axis=1)
    returns = np.log2(1 + powers * IR_SNRS).sum(axis=1)
    for coming, chance in ((state, STAY), (1 - state, 1 - STAY)):
        left = np.add.outer(levels, powers @ ER_COVERAGES[coming]) - 1
        later = np.interp(left, LEVELS, later_values[coming])
        returns = returns + chance * (later + PENALTY * left.clip(max=0))
    return returns


def test_with_stale_channels_they_bracket_dynamic_programming_too(monkeypatch):
    length = LENGTH - 1  # the first slot of a path is only known, and not played
    values = np.zeros((length + 1, 2, len(LEVELS)))
    for t, state in itertools.product(reversed(range(length)), range(2)):
        values[t, state] = stale_returns(state, LEVELS, values[t + 1]).max(axis=1)

    def exact_policy(core):
        def allocate(row):
            state = int(core.problem(row, known=True).er_gains[0, 1] > 2e-3)
            level = core.task.part(Batteries).levels[row, 0]
            split = SPLITS[stale_returns(state, level, values[core.t + 1]).argmax()]
            return Allocation([0, 0], [split, 1 - split], [0.0, 0.0])

        return lambda row, aim: aim._replace(solver=lambda _: allocate(row))

    def expectation(result, name):
        return CHANCES @ result.slots[name].reshape(-1, length).sum(axis=1)

    monkeypatch.setitem(Batteries.rules, "exact", exact_policy)
    options = {"scenario": TINY_CELL, "channels": TwoStates(), "battery_slots": CAPACITY}
    options |= {"delay": 1, "episode_length": length, "fading_correlation": 0.7}
    evaluator = Evaluator(len(PATHS), seed=0)
    exact, fitted, myopic = (
        evaluator.score(name, options) for name in ("exact", "fitted-prices", "oracle")
    )
    optimum = values[0, :, 0].mean()
    assert expectation(exact, "reward") == pytest.approx(optimum, rel=5e-4)
    gain_from_foresight = expectation(exact, "bound") - optimum
    assert gain_from_foresight > 0.04 * optimum
    assert 0 <= expectation(exact, "causal_bound") - optimum < 0.3 * gain_from_foresight
    assert 0.98 * optimum < expectation(fitted, "reward") < 1.0005 * optimum
    assert expectation(myopic, "reward") < 0.9 * optimum
    for result in (exact, myopic):
        assert np.abs(result.slots.expected_reward - result.slots.reward).max() > 0.1
        tolled = expectation(result, "expected_reward")
        assert tolled == pytest.approx(expectation(result, "reward"), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"delay": 2, "csi_error": 0.1},
        {"coding": "fixed", "demand_uw": (0, 10)},
        {"battery_slots": 0},
        {"n_ers": 0},
        {"harvester": Harvester.logistic(max_w=4e-5, steepness_per_w=1e5, midpoint_w=3e-5)},
    ],
)
def test_unusual_cells_with_stale_channels_get_a_bound_that_no_plan_passes(options, monkeypatch):
    """The ledger checks each episode, also for the planner that knows its channels."""
    monkeypatch.setattr(fitting, "_STALE", fitting._Effort(2, 8, 4))
    options = SHORT | {"delay": 1, "episode_length": 3, "demand_uw": 9} | options
    evaluator = Evaluator(6, seed=0)
    fitted, myopic, _ = (
        evaluator.score(name, options) for name in ("fitted-prices", "oracle", "clairvoyant")
    )
    assert "without foresight" in fitted.bound_name
    assert fitted.causal_bound >= fitted.expected_reward > myopic.expected_reward


def test_on_fading_channels_the_tolls_have_mean_zero_given_the_past():
    options = read_options(**SHORT, fading_correlation=0.9, stream="test")
    core = Core(options, 100)
    reference = fitting.PricePolicy(fitting.fitted_network(core, 5.0), 5.0)
    core.seek(0, 0)
    core.reset()
    forecast = core.forecast()
    tolls, levels = np.stack(
        [reference_tolls(core, row, reference, forecast) for row in range(core.batch)], axis=1
    )
    episodes = core.task.episodes
    fading = (episodes.gains.mean(axis=3) / episodes.mean_gains)[..., 2:].swapaxes(0, 1) - 1

    def standard_errors(weights):
        sums = np.sum(tolls * weights, axis=(1, 2))
        return sums.mean() / sums.std() * len(sums) ** 0.5

    assert all(abs(standard_errors(known)) < 3 for known in (1.0, levels, fading[:, :-1]))
    assert standard_errors(np.diff(fading, axis=1)) < -5  # foresight does pay them


def test_the_causal_bound_is_below_the_clairvoyant_one_and_changes_no_other_figure():
    options = SHORT | {"episodes": 16, "fading_correlation": 0.9}
    fitted, myopic, planner = (
        evaluate(name, causal=True, **options)
        for name in ("fitted-prices", "oracle", "clairvoyant")
    )
    assert fitted.causal_bound == myopic.causal_bound < fitted.slots.bound.mean()
    assert myopic.causal_share < fitted.causal_share < fitted.causal_share_interval[1] <= 1
    plain = evaluate("fitted-prices", causal=False, **options)
    assert fitted.foresight_share == plain.share < fitted.causal_share
    assert np.isnan([planner.causal_share, *planner.causal_share_interval]).all()
    assert planner.expected_reward == planner.reward


@pytest.mark.parametrize(
    "options", [{"battery_slots": 0}, {"episode_length": 1}, {"n_ers": 0, "demand_uw": 1}]
)
def test_where_nothing_can_be_stored_foresight_gains_nothing(options):
    options = SHORT | {"episodes": 2} | options
    result = evaluate("fitted-prices", causal=True, **options)
    assert result.causal_share == pytest.approx(result.share, rel=1e-12)
    assert result.reward == pytest.approx(evaluate("oracle", **options).reward, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"demand_uw": (0, 10), "penalty": (20, 0)},
        {"efficiency": (0, 0.6), "battery_slots": 1e6, "n_taps": 1, "penalty": 0.5},
        {"harvester": Harvester.logistic(max_w=4e-5, steepness_per_w=1e5, midpoint_w=3e-5)},
        {"vary": {"demand_uw": (5, 30), "fading_correlation": [0.0, 1.0]}},
    ],
)
@pytest.mark.slow
def test_unusual_cells_get_a_bound_and_a_policy_that_is_no_worse_than_the_oracle(options):
    options = SHORT | {"episodes": 4, "episode_length": 3, "demand_uw": 15} | options
    fitted, myopic = (
        evaluate(name, causal=True, **options) for name in ("fitted-prices", "oracle")
    )
    assert fitted.causal_bound >= fitted.expected_reward > myopic.expected_reward - 0.1


def test_a_recording_has_no_causal_bound(csi):
    options = SHORT | {"episodes": 2, "episode_length": 2}
    options["channels"] = load_channels(csi[:, :4], includes_path_loss=False)
    with pytest.raises(InputError, match="next slot's channels, but a recording has no model"):
        evaluate("oracle", causal=True, **options)


@pytest.mark.slow
def test_the_fit_repeats_exactly_and_needs_no_torch():
    options = SHORT | {"episodes": 3, "episode_length": 2}
    script = (
        f"import sys, swipt_gym; print(swipt_gym.evaluate('fitted-prices', **{options}).reward); "
        "assert 'torch' not in sys.modules"
    )
    elsewhere = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(elsewhere.stdout) == evaluate("fitted-prices", **options).reward


def test_a_valued_slot_has_the_optimum_and_the_price_of_the_slot_with_raised_demands():
    """Up to a level of 0.5 at the full penalty, storing is the same as a higher demand."""
    levels = np.array([[0.2, 0.7]])
    for problem in Scenario.preset("edge", n_ers=2, demand_uw=110).sample(6):
        curves = PriceCurves(np.array([0.0, 0.5]), problem.penalty[None, :, None])
        played = play_valued(slots_of(problem), levels, 5.0, curves, max_nodes=1000)
        wanted = 1.5 - levels[0]
        raised = problem.replace(
            demand_w=wanted * problem.demand_w, penalty=wanted * problem.penalty
        )
        best = solve(raised, objective="reward")
        earned = scores_of(slots_of(raised), played.allocations)[0, REWARD]
        assert earned == pytest.approx(best.reward, rel=2e-3)
        assert played.prices[0] == pytest.approx(best.demand_prices * problem.demand_w, abs=1.0)


def test_the_networks_gradients_match_finite_differences():
    random = np.random.default_rng(0)
    features = Features(*(random.normal(size=(6, 3, size)) for size in (5, 2, 3)))
    levels, targets = random.uniform(0, 2, (6, 3)), random.random((6, 3))
    network = PriceNetwork(np.array([0.0, 0.5, 2.0]), features, random)

    def loss():
        prices = network.prices_at(features, levels)
        return -np.mean(targets * np.log(prices) + (1 - targets) * np.log(1 - prices))

    gradients = network.gradients(features, levels, targets)
    for parameter, gradient in zip(network._parameters, gradients, strict=True):
        step = 1e-3 * gradient / np.linalg.norm(gradient)
        parameter += step
        above = loss()
        parameter -= 2 * step
        assert above - loss() == pytest.approx(2 * np.vdot(gradient, step), rel=1e-2)
        parameter += step
