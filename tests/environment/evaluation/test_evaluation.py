import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
from scipy.signal import lfilter

import reference
from swipt_gym import BASELINES, Allocator, evaluate, load_channels, solve
from swipt_gym.evaluation.scoring.intervals import ratio_interval, share_interval, slot_interval

SMALL = {"scenario": "small", "episodes": 12, "episode_length": 5}


@pytest.fixture(scope="module")
def results():
    return {name: evaluate(name, episodes=10, episode_length=10) for name in BASELINES}


def test_all_baselines_see_the_same_slots_and_none_beats_the_bound(results):
    assert len(results) == 11
    for result in results.values():
        assert np.array_equal(result.slots.bound, results["oracle"].slots.bound)
        assert np.all(result.slots.reward <= result.slots["bound"] + 1e-6)
        assert result.share_interval[0] <= result.share + 1e-12 <= result.share_interval[1] + 2e-12
        assert result.decision_time_s > 0


def test_baselines_rank_as_they_should(results):
    order = ["oracle", "dual", "an-0.5", "fixed-assignment", "equal-power", "random"]
    shares = [results[name].share for name in order]
    assert shares == sorted(shares, reverse=True)
    assert shares[0] > 0.9998
    assert results["no-an"].rate == 0
    assert results["constrained"].demands_met_fraction == 1
    assert results["ignore-demands"].rate > results["oracle"].rate
    assert 0.85 < evaluate("ignore-demands", repair=True, episodes=10).share < 0.96


def test_figures_follow_from_playing_the_test_stream_by_hand():
    options = {"scenario": "small", "episode_length": 5, "action_mode": "power", "demand_uw": 30}
    result = evaluate(lambda _: np.zeros(8), episodes=6, seed=3, **options)
    env, rows, infos = gym.make("SecureSwipt-v0", stream="test", **options).unwrapped, [], []
    for episode in range(6):
        env.reset(seed=None if episode else 3)
        for _ in range(5):
            bound = env.solve_optimal(objective="reward").upper_bound
            feasible = reference.max_demand_fraction(env.problem) >= 1
            _, reward, _, _, info = env.step(np.zeros(8))
            rows.append((reward, bound, feasible, info["demands_met"]))
            infos.append(info)
    reward, bound, feasible, met = map(np.array, zip(*rows, strict=True))
    assert 0 < feasible.mean() < 1
    assert result.share == pytest.approx(reward[feasible].sum() / bound[feasible].sum())
    assert result.regret == pytest.approx(np.mean(bound - reward))
    assert result.demands_met_fraction == met[feasible].mean()
    rates = np.mean([info["ir_rates"] for info in infos], axis=0)
    assert result.ir_rates == pytest.approx(rates)
    each = np.reshape([info["ir_rates"] for info in infos], (6, 5, 2)).sum(axis=1)
    assert result.fairness == pytest.approx(np.mean(each.sum(1) ** 2 / (2 * (each**2).sum(1))))
    sent = sum(info["power_w"].sum() for info in infos)
    assert result.rate_per_watt == pytest.approx(sum(info["rate"] for info in infos) / sent)
    assert math.isnan(result.throughput_mbps)
    assert result.shortfall == pytest.approx(
        np.array([i["shortfall"] for i in infos])[feasible].mean(axis=0)
    )


def test_an_allocator_plays_its_allocation():
    own = evaluate(Allocator(lambda problem: solve(problem, an_share=0.2).allocation), **SMALL)
    assert own.share == evaluate("an-0.2", action_mode="power", **SMALL).share < 0.9


def test_wrappers_change_what_the_policy_sees_but_not_the_score():
    def wrap(env):
        env = gym.wrappers.TransformObservation(
            env, lambda o: 0 * o[:8], gym.spaces.Box(0, 1, (8,))
        )
        return gym.wrappers.TransformReward(env, lambda reward: 1e6)

    wrapped = evaluate(lambda observation: observation, wrap=wrap, action_mode="power", **SMALL)
    assert wrapped.share == pytest.approx(evaluate("equal-power", **SMALL).share)


def test_no_feasible_slot_gives_nan_with_a_warning():
    with pytest.warns(UserWarning, match="no feasible slot"):
        result = evaluate("oracle", demand_uw=1e6, **SMALL)
    assert math.isnan(result.share)
    assert 0 <= result.regret < 0.01


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("orcale", {}, "Did you mean 'oracle'"),
        (3, {}, "policy must be"),
        ("oracle", {"episodes": 0}, "episodes"),
        ("oracle", {"senario": "edge"}, "Did you mean 'scenario'"),
        (Allocator(lambda problem: None), {}, "must be an Allocation"),
        ("random", {"wrap": lambda env: gym.wrappers.TimeLimit(env, 2)}, "must play all"),
    ],
)
def test_bad_input(policy, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(policy, **SMALL | options)


@pytest.mark.parametrize(
    "draw",
    [
        lambda random, size: random.lognormal(-3, 1.5, size),
        lambda random, size: random.exponential(0.1, size) + 15 * (random.random(size) < 0.003),
        lambda random, size: random.gamma(0.05, 2, size),
    ],
    ids=["lognormal", "rare failures", "gamma"],
)
def test_the_interval_covers_skewed_regrets_from_fifty_episodes(draw):
    random = np.random.default_rng(1)
    bounds = np.full((1000, 50, 20), 50.0) * random.uniform(0.6, 1.4, (1000, 50, 1))
    rewards = bounds - draw(random, bounds.shape)
    truth, places = rewards.sum() / bounds.sum(), np.full((50, 20), -1)
    low, high = np.transpose(
        [share_interval(*pair, places) for pair in zip(rewards, bounds, strict=True)]
    )
    assert np.mean((low <= truth) & (truth <= high)) >= 0.93
    assert np.median(high - low) < 12 * np.std(rewards.sum(axis=(1, 2)) / bounds.sum(axis=(1, 2)))


def test_too_few_episodes_get_a_warning():
    with pytest.warns(UserWarning, match="Too few episodes.*at least 50 episodes"):
        evaluate("equal-power", episodes=49)
    with pytest.warns(UserWarning, match="Too few episodes.*at least 1,000 slots"):
        evaluate("dual", episodes=60, episode_length=2)
    with warnings.catch_warnings(action="error"):
        evaluate("dual", episodes=50)


@pytest.mark.slow
def test_the_interval_covers_the_truth_95_times_in_100():
    """Samples of 100 episodes from a large pool of real ones, whose own share is the truth."""
    pool = evaluate(
        "ignore-demands", scenario="small", repair=True, episodes=2000, episode_length=4
    ).slots
    rewards, bounds = (
        np.where(pool.feasible, pool[name], 0).reshape(-1, 4).sum(axis=1)
        for name in ("reward", "bound")
    )
    truth, random = rewards.sum() / bounds.sum(), np.random.default_rng(0)
    intervals = [
        ratio_interval(rewards[rows], bounds[rows])
        for rows in random.integers(2000, size=(500, 100))
    ]
    assert 0.92 <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.98


def test_serving_only_the_strongest_ir_is_unfair():
    def strongest(problem):
        ir = problem.ir_gains.mean(axis=1).argmax()
        return solve(problem, assignment=np.full(problem.n_subcarriers, ir)).allocation

    options = {"scenario": "paper", "episodes": 100, "episode_length": 1}
    assert evaluate(Allocator(strongest), **options).fairness == pytest.approx(1 / 4)


@pytest.mark.parametrize(
    "options", [{"fading": "tdl-a", "demand_uw": 1}, {"subcarrier_spacing_khz": 15}]
)
def test_throughput_where_the_spacing_means_something(options):
    result = evaluate("oracle", **SMALL | options)
    hertz = 1e3 * options.get("subcarrier_spacing_khz", 30)
    assert result.throughput_mbps == pytest.approx(result.ir_rates.sum() * hertz / 1e6)


def test_a_function_sees_the_episodes_in_turn():
    """It may keep a state of its own."""
    seen = []
    evaluate(lambda observation: seen.append(observation) or np.zeros(32), **SMALL)
    env = gym.make("SecureSwipt-v0", scenario="small", stream="test")
    assert np.array_equal(seen[0], env.reset(seed=0)[0])
    assert np.array_equal(seen[1], env.step(np.zeros(32))[0])


def test_noise_that_decoding_would_undo_is_refused():
    random = np.random.default_rng(0)

    def wrap(change):
        return lambda env: gym.wrappers.TransformObservation(env, change, env.observation_space)

    noisy = wrap(lambda observation: observation + random.normal(0, 0.01, observation.shape))
    with pytest.raises(ValueError, match=r"decoding and repair see the true ones.*csi_error"):
        evaluate(lambda _: np.zeros(8), wrap=noisy, action_mode="power", **SMALL)
    evaluate(lambda _: np.zeros(32), wrap=noisy, **SMALL)
    evaluate(lambda _: np.zeros(8), wrap=wrap(np.tanh), action_mode="power", **SMALL)


def recording(random, slots, correlation):
    """Fading that is correlated from slot to slot, with its path loss."""
    noise = (
        random.normal(size=(slots + 100, 4, 16)).view(complex) * (0.5 - correlation**2 / 2) ** 0.5
    )
    fading = lfilter([1], [1, -correlation], noise, axis=0)[100:]
    path_gains = 1e-3 / np.array([120, 160, 1.5, 1.7])[:, None] ** 3
    return load_channels(fading * path_gains**0.5, includes_path_loss=True)


def test_replaying_a_recording_does_not_shrink_the_interval():
    options = {"scenario": "small", "channels": recording(np.random.default_rng(0), 60, 0.0)}
    few, many = (evaluate("equal-power", episodes=n, **options).share_interval for n in (25, 400))
    assert np.diff(many) > 0.6 * np.diff(few)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
@pytest.mark.slow
def test_the_interval_covers_the_truth_on_recordings_too(correlation):
    """Stretches of one long recording, whose own share is the truth, are each replayed."""
    random, length = np.random.default_rng(0), 20_000
    options = {"scenario": "small", "channels": recording(random, length, correlation)}
    pool = evaluate("equal-power", repair=True, episodes=1, episode_length=length, **options).slots
    pool = pool[np.argsort(pool.recorded_slot)]
    rewards, bounds, covered = pool.reward * pool.counted, pool.bound * pool.counted, []
    for episodes in [10, 250] * 300:
        places = (random.integers(200, size=(episodes, 1)) + np.arange(20)) % 200
        rows = random.integers(length - 200) + places
        low, high = slot_interval(rewards[rows], bounds[rows], places)
        covered.append(low <= rewards.sum() / bounds.sum() <= high)
    assert 0.92 <= np.mean(covered) <= 0.98


def test_an_evaluation_prints_as_a_short_table():
    result = evaluate("equal-power", scenario="small", episodes=3)
    title, *rows = repr(result).splitlines()
    shown = dict(row.split(maxsplit=1) for row in rows)
    assert title == "Evaluation of 60 slots"
    assert shown["share"].startswith(f"{result.share:.2%} (95% interval: ")
    assert float(shown["reward"]) == pytest.approx(result.reward, rel=1e-3)
    assert (shown["of"], len(rows)) == ("the proven optimum", 7)
