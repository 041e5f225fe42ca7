"""`Steering`, its env id, and `tuned-rule`."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from swipt_gym import InputError, OracleInfo, PriceRounds, Steering, evaluate, load_channels, solve
from swipt_gym.envs.holder import core_of
from swipt_gym.envs.setup import fits
from swipt_gym.evaluation import tuned_rule

pytestmark = pytest.mark.filterwarnings("ignore:(Most slots|The penalty|The share is NaN)")
ID, SMALL = "SecureSwiptSteering-v0", {"scenario": "small", "episode_length": 5}
CHOICES = ("", "beams"), ("", "delayed", "outage"), ("", "battery"), ("", "fair")
TASKS = ["+".join(filter(None, parts)) for parts in itertools.product(*CHOICES) if any(parts[1:])]


def episode(env, seed, act):
    observation, steps = env.reset(seed=seed)[0], []
    for _ in range(env.unwrapped.scenario.episode_length):
        steps.append(env.step(act(observation)))
        observation = steps[-1][0]
    return steps


def at_random(env, seed):
    random = np.random.default_rng(seed)
    return lambda _: random.uniform(-1, 1, env.action_space.shape)


@pytest.mark.parametrize("task", TASKS)
def test_on_every_mix_the_shaping_takes_the_same_from_every_policy(task):
    env, taken = gym.make(ID, task=task, **SMALL | {"episode_length": 3}), []
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env, skip_render_check=True)
    for seed in range(2):
        steps = episode(env, 7, at_random(env, seed))
        assert all(env.observation_space.contains(step[0]) for step in steps)
        unit = 0.1 * env.unwrapped.scenario.penalty
        earned = sum(step[4]["slot_reward"] for step in steps)
        taken.append((earned, earned - unit * sum(step[1] for step in steps)))
    assert abs(taken[0][0] - taken[1][0]) > 1e-7
    assert taken[0][1] == pytest.approx(taken[1][1], abs=1e-9)


@pytest.mark.parametrize("task", ["delayed+battery", "outage+fair", "battery+fair"])
@pytest.mark.parametrize("varied", [{}, {"vary": {"demand_uw": (5, 30)}}])
def test_a_vector_env_equals_its_single_envs(task, varied):
    options = {"task": task, **SMALL, **varied}
    vector = gym.make_vec(ID, 3, **options)
    first = vector.reset(seed=4)[0]
    actions = np.random.default_rng(0).uniform(-1, 1, (5, *vector.action_space.shape))
    steps = [vector.step(one) for one in actions]
    for row in range(3):
        env = gym.make(ID, **options)
        assert env.reset(seed=4 + row)[0] == pytest.approx(first[row])
        for action, (seen, rewards, terminated, _, info) in zip(actions, steps, strict=True):
            own = env.step(action[row])
            assert own[0] == pytest.approx(seen[row], abs=1e-5)
            assert own[1] == pytest.approx(rewards[row], abs=1e-5)
            assert (own[2], own[4].keys()) == (terminated[row], {k for k in info if k[0] != "_"})


def test_with_no_price_on_stored_energy_it_plays_the_papers_method():
    env = Steering(gym.make("SecureSwiptBattery-v0", episode_length=8))
    env.reset(seed=0)
    for _ in range(8):
        unbranched = env.unwrapped.solve_optimal(max_nodes=0, tolerance=5e-4).reward
        assert env.step(-np.ones(4))[4]["slot_reward"] == pytest.approx(unbranched, abs=0.05)


def test_an_entry_belongs_to_the_er_whose_figures_stand_in_its_place():
    distances = (1.6, 1.9, 1.5, 1.7)
    env = gym.make(ID, fixed_er_distances_m=distances, demand_uw=60)
    where = env.get_wrapper_attr("action_blocks")["storage_price"]
    for place, er in enumerate(np.argsort(distances)[::-1]):
        levels = []
        for entry in (-1.0, 1.0):
            action = np.zeros(env.action_space.shape)
            action[where], action[where.start + place] = -1.0, entry
            steps = episode(env, 0, lambda _, action=action: action)
            levels.append(np.mean([step[4]["battery"] for step in steps[:10]], axis=0))
        seen = steps[3][0][env.get_wrapper_attr("observation_blocks")["level"]][place]
        assert seen == pytest.approx(2 * np.log1p(steps[3][4]["battery"][er]) - 2, abs=1e-6)
        assert (levels[1] - levels[0])[er] > 0 or levels[0][er] > 3
        assert place or (levels[1] - levels[0]).argmax() == er


def test_a_priority_multiplies_the_schedulers_weight():
    env = gym.make(ID, task="fair", scenario="small", demand_uw=10)
    env.reset(seed=1)
    weights = core_of(env).task.parts[0].scheduler_weights[0] * [2.0, 0.5]
    best = solve(env.unwrapped.problem.replace(weights=weights), objective="reward")
    info = env.step([1.0, -1.0])[4]
    assert weights @ info["ir_rates"] == pytest.approx(best.rate, rel=5e-3)


@pytest.mark.parametrize("options", [{"delay": 2}, {"delay": 0, "csi_error": 0.2, "n_antennas": 2}])
def test_hidden_channels_change_neither_the_observations_nor_the_allocations(options):
    """With no state, the inner env shows nothing of the channels that it scores."""
    plays = []
    for factor in (1.0, 0.3):
        env = gym.make(ID, task="delayed", **SMALL | options | {"episode_length": 2})
        env.unwrapped.reset(seed=0)
        begin, episodes = core_of(env).task.begin, core_of(env).task.episodes

        def begin_with_others(*arguments, begin=begin, episodes=episodes, factor=factor):
            hidden = episodes.gains[3:] if options["delay"] else episodes.coefficients
            hidden *= factor
            begin(*arguments)

        core_of(env).task.begin = begin_with_others
        plays.append(episode(env, 0, at_random(env, 0)))
    for own, other in zip(*plays, strict=True):
        assert np.array_equal(own[0], other[0])
        assert np.array_equal(own[4]["power_w"], other[4]["power_w"])
    assert own[4]["slot_reward"] != other[4]["slot_reward"]


def test_with_known_channels_it_does_not_show_the_mean_gains():
    env = gym.make(ID, task="battery", scenario="small")
    seen = env.reset(seed=0)[0][env.get_wrapper_attr("observation_blocks")["usual_coverage"]]
    problem = env.unwrapped.problem
    harvests = problem.efficiency * problem.er_gains.mean(axis=1) * problem.total_power_w
    assert np.exp(seen / 3) == pytest.approx(np.sort(harvests / problem.demand_w), rel=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"n_ers": 0},
        {"demand_uw": 0, "weights": 0},
        {"penalty": 0, "alpha_fair": 10, "min_rate": 1},
        {"battery_slots": 1e6, "eavesdroppers": "colluding", "peak_power_dbm": 0},
        {"scenario": "rectifier", "n_subcarriers": 8, "repair": True},
        {"fading_correlation": 1.0, "episode_length": 1},
    ],
)
def test_unusual_cells_give_finite_figures(options):
    env = gym.make(ID, **SMALL | options)
    for observation, reward, *_ in episode(env, 0, at_random(env, 0)):
        assert env.observation_space.contains(observation)
        assert np.isfinite(reward)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Steering(gym.make("SecureSwiptBeams-v0")), "nothing to steer"),
        (lambda: gym.make(ID, task="battery", battery_slots=0), "nothing to steer"),
        (lambda: gym.make_vec(ID, 2, task="delayed", delay=0), "nothing to steer"),
        (lambda: gym.make(ID, action_mode="power"), 'needs action_mode="full"'),
        (lambda: gym.make(ID, rounds=4), "two ways to play"),
        (lambda: gym.make(ID, steering=False), "always steered"),
        (lambda: gym.make("SecureSwiptFair-v0", steering=True), f"needs the env id {ID}"),
        (lambda: Steering(gym.make(ID)), "steered already"),
        (lambda: PriceRounds(gym.make(ID)), "steered already"),
        (lambda: OracleInfo(gym.make(ID)), "beneath PriceRounds or Steering"),
        (lambda: Steering(gym.wrappers.ClipReward(gym.make("SecureSwiptFair-v0"), 0)), "bypass"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_bad_actions_and_steps_beneath_it_are_refused():
    env = Steering(gym.make("SecureSwiptBattery-v0", **SMALL))
    env.reset(seed=0)
    with pytest.raises(InputError, match="NaN"):
        env.step([0, np.nan])
    env.unwrapped.reset()
    with pytest.raises(gym.error.ResetNeeded, match="beneath Steering"):
        env.step([0, 0])


def test_the_picture_shows_the_action():
    env, frames = gym.make(ID, render_mode="rgb_array", **SMALL), []
    for entry in (-0.8, 0.8):
        env.reset(seed=0)
        env.step(np.full(env.action_space.shape, entry))
        frames.append(env.render()[:, -200:])
    assert np.mean(frames[0] != frames[1]) > 0.1


@pytest.mark.parametrize("wrap", [None, lambda env: env, Steering])
def test_evaluate_counts_the_inner_envs_rewards(wrap):
    options = {"task": "battery+fair", **SMALL}
    env = gym.make(ID, stream="test", **options)

    def policy(observation):
        return np.tanh(observation[:4])

    steps = episode(env, 3, policy) + episode(env, None, policy)
    result = evaluate(policy, steering=True, episodes=2, seed=3, wrap=wrap, **options)
    assert result.slots.reward == pytest.approx([step[4]["slot_reward"] for step in steps])
    assert result.env_options["steering"]


@pytest.mark.parametrize(
    ("options", "way"),
    [
        ({"battery_slots": 3}, "steering"),
        ({"csi_error": 0.3, "penalty": 40, "demand_uw": 8}, "steering"),
        ({"demand_uw": 24}, "rounds"),
    ],
)
@pytest.mark.slow
def test_the_tuned_rule_beats_its_start_on_unseen_episodes(options, way, monkeypatch):
    options = SMALL | {"episodes": 100, "causal": False, "demand_uw": 14, "penalty": 3} | options
    monkeypatch.setattr(tuned_rule, "_SUBCARRIERS_PER_MINUTE", 2e6)
    tuned = evaluate("tuned-rule", **options)
    assert tuned.env_options[way]
    monkeypatch.setattr(fits, "kept_fit", lambda *_: 0 * fits._KEPT.popitem()[1][0])
    assert tuned.reward > evaluate("tuned-rule", **options).reward


def test_the_tuned_rule_keeps_off_the_slots_that_it_is_scored_on(csi):
    channels = load_channels(csi, includes_path_loss=False)
    options = {"task": "battery", "episodes": 2, "episode_length": 2}
    with pytest.raises(InputError, match="learns from 30 of the slots"):
        evaluate("tuned-rule", channels=channels, **options)
    assert np.isfinite(evaluate("tuned-rule", channels=channels[24:], **options).reward)
