import gymnasium as gym
import numpy as np
import pytest

import reference
from swipt_gym import BASELINES, Allocator, PerSubcarrier, Scenario, evaluate, solve
from swipt_gym.envs.holder import core_of
from swipt_gym.internal import baseline_acting

ID = "SecureSwiptDelayed-v0"
MEANS = np.array([4e-10, 2e-10, 2e-4, 1.5e-4])


class Forked:
    """Sources with different `future`s agree on the slots before `fork`, and on no later one."""

    def __init__(self, future, fork):
        self.future, self.fork = future, fork

    def episode(self, key, n_slots):
        seeds = ([key, t, self.future * (t >= self.fork)] for t in range(n_slots))
        return np.array([np.random.default_rng(s).exponential(MEANS, (8, 4)).T for s in seeds])


def forked_envs(delay, **options):
    """Two envs that have the same past, and another present, at their second step."""
    envs = [
        gym.make(ID, scenario="small", delay=delay, channels=Forked(future, 2), **options)
        for future in (1, 2)
    ]
    for env in envs:
        env.action_space.seed(0)
    return envs


@pytest.mark.parametrize("delay", [1, 3])
@pytest.mark.parametrize("repair", [False, True])
@pytest.mark.parametrize("mode", ["full", "power", "prices", "levels"])
def test_no_allocation_depends_on_todays_channels(mode, repair, delay):
    envs, repaired = forked_envs(delay, action_mode=mode, repair=repair), 0
    for seed in range(10):
        outcomes = []
        for env in envs:
            env.reset(seed=seed)
            observation, action = env.step(env.action_space.sample())[0], env.action_space.sample()
            base = env.unwrapped
            today, known, decoded = base.problem, base.known_problem, base.allocation_for(action)
            encoded = [] if mode == "prices" else base.action_for(decoded)
            info = env.step(action)[4]
            arrays = observation, encoded, info["assignment"], info["power_w"], info["an_share"]
            outcomes.append((today, known, decoded, np.concatenate(arrays).tolist()))
        assert outcomes[0][0] != outcomes[1][0]
        assert outcomes[0][1:] == outcomes[1][1:]
        delivered = reference.coverage_rows(known) @ decoded.power_w
        repaired += abs(delivered.min() - 1) < 1e-6
    assert bool(repaired) == repair


def test_nor_does_anything_that_per_subcarrier_shows_within_a_slot():
    seen = []
    for env in map(PerSubcarrier, forked_envs(2, action_mode="levels")):
        env.reset(seed=0)
        seen.append([np.append(*env.step(n)[:2]).tolist() for n in range(8)])
    assert seen[0][:7] == seen[1][:7]
    assert seen[0][7] != seen[1][7]


def first_allocation(policy, future):
    played = []

    class Spy(gym.Wrapper):
        def step(self, action):
            outcome = self.env.step(action)
            played.append([outcome[4][name] for name in ("assignment", "power_w", "an_share")])
            return outcome

    options = {"scenario": "small", "demand_uw": 12, "episode_length": 1, "episodes": 3}
    evaluate(policy, task="delayed", channels=Forked(future, 1), wrap=Spy, repair=True, **options)
    return np.array(played)


@pytest.mark.parametrize(
    "policy",
    [
        *BASELINES,
        "expected-channels",
        "expected-soft",
        "capped-peak",
        Allocator(lambda problem: solve(problem).allocation),
        "clairvoyant",
    ],
    ids=lambda policy: policy if isinstance(policy, str) else "allocator",
)
def test_only_the_clairvoyant_policy_sees_todays_channels(policy):
    is_blind = np.array_equal(first_allocation(policy, 1), first_allocation(policy, 2))
    assert is_blind == (policy != "clairvoyant")


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_it_observes_the_base_envs_slots_and_is_scored_on_later_ones(delay):
    base = gym.make("SecureSwipt-v0", fading_correlation=0.7, episode_length=30).unwrapped
    env = gym.make(ID, delay=delay).unwrapped
    observations, problems = [base.reset(seed=5)[0]], [base.problem]
    for _ in range(25):
        observations.append(base.step(np.zeros(384))[0])
        problems.append(base.problem)
    observation, _ = env.reset(seed=5)
    for t in range(20):
        assert np.array_equal(observation[:-8], observations[t])
        assert (env.known_problem, env.problem) == (problems[t], problems[t + delay])
        best = env.solve_optimal(objective="reward")
        observation, reward, terminated, truncated, info = env.step(best.action)
        played = info["assignment"], info["power_w"], info["an_share"]
        assert reward == pytest.approx(reference.reward(problems[t + delay], *played)[2])
        assert reward == pytest.approx(best.reward, abs=5e-3)
        assert info["cost"] == pytest.approx(info["shortfall"].sum())
        assert (terminated, truncated) == (False, t == 19)


def test_the_mean_gains_and_the_memory_predict_todays_gains():
    envs = gym.make_vec(ID, 2000, delay=2, fading_correlation=0.9, episode_length=1)
    observations, _ = envs.reset(seed=0)
    values = 1e5 ** observations.astype(float) - 1
    stale = values[:, :512].reshape(-1, 8, 64) / values[:, -8:, None]
    known = np.array([np.vstack([p.ir_gains, p.er_gains]) for p in envs.problems])
    unit = np.repeat([1 / 64 / 10**-11.3, 1e6 / 64], 4)
    today = known * (unit / values[:, -8:])[..., None]
    slope, offset = np.polyfit(stale.ravel(), today.ravel(), 1)
    assert (slope, offset) == pytest.approx((0.9**4, 1 - 0.9**4), abs=0.01)
    assert core_of(envs).task.csi.correlation == pytest.approx(0.9**4)


def test_a_source_may_tell_its_mean_gains():
    class Telling(Forked):
        def mean_gains(self, key):
            return MEANS[: self.future]

    def observed(source):
        entries = gym.make(ID, scenario="small", channels=source).reset(seed=0)[0]
        return 1e5 ** entries.astype(float) - 1

    assert observed(Telling(4, 1))[-2:] == pytest.approx(MEANS[2:] * 10**-0.7 / 8 * 1e6, rel=1e-5)
    untold = observed(Forked(1, 1))
    assert untold[-4:] == pytest.approx(untold[:32].reshape(4, 8).mean(axis=1), rel=1e-5)
    with pytest.raises(ValueError, match=r"Telling.mean_gains\(\) has 3 values"):
        observed(Telling(3, 1))


def test_the_share_with_foresight_is_of_the_optimum_on_todays_channels():
    options = {"task": "delayed", "episodes": 60, "episode_length": 4, "causal": False}
    stale, soft, today = (
        evaluate(n, **options) for n in ("oracle", "expected-soft", "clairvoyant")
    )
    assert gym.make(ID).unwrapped.scenario == Scenario(fading_correlation=0.7)
    assert np.array_equal(stale.slots.bound, today.slots.bound)
    assert np.array_equal(today.slots.counted, today.slots.feasible)
    assert stale.share < soft.share < 0.3 < 0.9998 < today.share <= 1


def test_a_cap_on_the_peak_spreads_the_power_until_the_channels_are_exact():
    def powers(name, **options):
        env = gym.make(ID, action_mode="full", **options).unwrapped
        env.reset(seed=0)
        return env.allocation_for(baseline_acting(name, core_of(env))(0)).power_w, env

    capped, env = powers("capped-peak")
    assert 1 / 64 < capped.max() < 0.5 * env.problem.peak_power_w
    assert powers("expected-soft")[0].max() > 1.2 * capped.max()
    exact, env = powers("capped-peak", delay=0)
    best = solve(env.problem, objective="reward", tolerance=1e-3)
    assert exact == pytest.approx(best.allocation.power_w, abs=1e-6)
