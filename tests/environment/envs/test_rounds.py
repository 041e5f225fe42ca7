"""`SecureSwiptPrices-v0` and `PriceRounds`."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from swipt_gym import Allocator, InputError, OracleInfo, PriceRounds, evaluate, load_channels
from swipt_gym.evaluation.baselines import PriceSteps

ID = "SecureSwiptPrices-v0"
PRICES = {"action_mode": "prices", "repair": "closest"}


def subgradient(observation):
    return np.clip(-observation[:4], -1, 1)


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
@pytest.mark.parametrize(
    "options",
    [
        {"render_mode": "rgb_array"},
        {"scenario": "small", "rounds": 1, "repair": False},
        {"scenario": "rectifier", "rounds": 7},
        {"vary": {"demand_uw": (0, 200)}, "episode_length": 1},
        {"demand_uw": (0, 80, 1e9, 80), "weights": 0},
        {"task": "battery"},
        {"channels": load_channels(np.ones((4, 8, 6)) * 1j, includes_path_loss=False)},
    ],
)
def test_gymnasiums_checker(options):
    check_env(gym.make(ID, **options))


@pytest.mark.parametrize("task", ["", "Battery"])
def test_the_rounds_are_the_documented_moves_on_the_base_envs_slots(task):
    """A second env replays each round's prices as a `prices` action, from a copy of its state."""
    env = PriceRounds(gym.make(f"SecureSwipt{task}-v0", episode_length=3, **PRICES))
    base = gym.make(f"SecureSwipt{task}-v0", episode_length=3, **PRICES).unwrapped
    random = np.random.default_rng(0)

    def tried(entries):
        return pickle.loads(pickle.dumps(base)).step(entries)[1]

    base.reset(seed=5)
    for slot in range(7):
        observation, _ = env.reset(seed=None if slot else 5)
        assert env.unwrapped.problem == base.problem
        entries, due = [np.full(4, -0.2)], base.known_problem
        raw = gym.make("SecureSwipt-v0", action_mode="prices")
        raw.reset(options={"problem": base.problem})
        with np.errstate(divide="ignore"):
            coverages = raw.step(entries[0])[4]["harvested_w"] / due.demand_w
        order = coverages.argsort(kind="stable")
        expected = np.arcsinh(10 * np.log(coverages[order])).clip(-4, 4)
        assert observation[:4] == pytest.approx(expected, abs=1e-5)
        paid = []
        for number, step in enumerate(np.geomspace(0.4, 0.35 / 4, 4)):
            assert observation[-4:].tolist() == np.eye(4)[number].tolist()
            action = (subgradient(observation) + random.normal(0, 0.3, 4)).clip(-1, 1)
            entries.append((entries[-1] + step * action[order.argsort()]).clip(-1, 1))
            observation, reward, terminated, truncated, info = env.step(action)
            assert (terminated, truncated, info["power_w"].any()) == (
                number == 3,
                False,
                number == 3,
            )
            paid.append(reward)
        rewards = np.array([tried(one) for one in entries])
        gains = np.diff(np.maximum.accumulate(rewards))
        assert paid == pytest.approx(gains * sum(paid) / (gains.sum() or 1), abs=1e-9)
        assert (sum(paid) > 0) == (gains.sum() > 0)
        _, reward, *ends, played = base.step(entries[rewards.argmax()])
        assert info.pop("slot_reward") == pytest.approx(reward)
        assert data_equivalence(info, played)
        if any(ends):
            base.reset()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_env_equals_single_envs(mode):
    options = {"scenario": "small", "rounds": 2, "episode_length": 2}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **options)
    singles = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **options)
    assert type(native).__name__ == "SecureSwiptPricesVectorEnv"
    assert np.array_equal(native.reset(seed=4)[0], singles.reset(seed=4)[0])
    for actions in np.random.default_rng(0).uniform(-1, 1, (14, 3, 2)):
        (*ours, info), (*theirs, their_info) = native.step(actions), singles.step(actions)
        assert all(map(np.array_equal, ours, theirs))
        info, their_info = (one.get("final_info", one) for one in (info, their_info))
        assert np.array_equal(info.get("slot_reward", 0), their_info.get("slot_reward", 0))


def test_a_spec_makes_the_same_env_single_or_vector():
    env = gym.make(ID, rounds=3, scenario="small")
    spec, first = EnvSpec.from_json(env.spec.to_json()), env.reset(seed=1)[0]
    assert np.array_equal(gym.make(spec).reset(seed=1)[0], first)
    assert np.array_equal(gym.make_vec(spec, 2).reset(seed=1)[0][0], first)


def test_every_way_to_score_gives_the_base_envs_slots_and_bounds():
    rule = evaluate("ignore-demands+repair", episodes=4)
    ways = [
        evaluate(subgradient, rounds=4, episodes=4),
        evaluate(subgradient, wrap=PriceRounds, episodes=4, **PRICES),
        evaluate(subgradient, wrap=gym.wrappers.ClipAction, rounds=4, episodes=4),
    ]
    for result in ways:
        assert np.array_equal(result.slots.bound, rule.slots.bound)
        assert np.array_equal(result.slots.reward, ways[0].slots.reward)
        assert result.env_options["rounds"] == 4
    env, earned = gym.make(ID, stream="test"), []
    for slot in range(80):
        observation, _ = env.reset(seed=None if slot else 0)
        for _ in range(4):
            observation, *_, info = env.step(subgradient(observation))
        earned.append(info["slot_reward"])
    assert earned == ways[0].slots.reward.tolist()


def test_price_steps_is_a_subgradient_step_and_gains_from_more_rounds():
    def by_hand(observation):
        coverage = np.exp(np.sinh(observation[:4].astype(float)) / 10)
        return PriceSteps.size * PriceSteps.decay ** observation[-4:].argmax() * (1 - coverage)

    four = evaluate("price-steps", episodes=30)
    assert four.slots.reward == pytest.approx(evaluate(by_hand, rounds=4, episodes=30).slots.reward)
    one, twelve = (evaluate("price-steps", rounds=n, episodes=30).share for n in (1, 12))
    assert evaluate("ignore-demands+closest", episodes=30).share < one < four.share < twelve
    assert four.share > 0.98


def test_the_picture_follows_the_rounds():
    env = gym.make(ID, render_mode="rgb_array")
    frames, observation = [], env.reset(seed=3)[0]
    for _ in range(4):
        frames.append(env.render())
        observation = env.step(subgradient(observation))[0]
    frames.append(env.render())
    assert len({frame.tobytes() for frame in frames}) == 5
    envs = gym.make_vec(ID, 2, render_mode="rgb_array")
    envs.reset(seed=2)
    assert np.array_equal(envs.render()[1], frames[0])


def prices_env():
    return gym.make("SecureSwipt-v0", **PRICES)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gym.make(ID, task="delayed"), "would reveal the channels"),
        (lambda: gym.make_vec(ID, 2, task="outage", delay=0, csi_error=0.1), "would reveal"),
        (lambda: PriceRounds(gym.make("SecureSwiptDelayed-v0", **PRICES)), "would reveal"),
        (lambda: evaluate("price-steps", task="delayed"), "would reveal"),
        (lambda: PriceRounds(gym.make("SecureSwipt-v0")), 'need action_mode="prices"'),
        (lambda: gym.make(ID, action_mode="power"), 'need action_mode="prices"'),
        (lambda: gym.make(ID, rounds=0), "rounds must be at least 1"),
        (lambda: gym.make(ID, rounds=2.5), "rounds must be a whole number"),
        (lambda: gym.make(ID, n_ers=0), "need an ER"),
        (lambda: gym.make("SecureSwipt-v0", rounds=4), f"needs the env id {ID}"),
        (lambda: evaluate("oracle", task="prices"), "Pass rounds=4"),
        (lambda: PriceRounds(gym.make(ID)), "in price rounds already"),
        (lambda: PriceRounds(gym.wrappers.ClipReward(prices_env(), 0, 1)), "bypass ClipReward"),
        (lambda: OracleInfo(gym.make(ID)), "beneath PriceRounds"),
        (lambda: evaluate(Allocator(print), rounds=4), "gives the allocation itself"),
        (lambda: evaluate(subgradient, rounds=3, wrap=PriceRounds), "plays 3 price rounds"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_a_bad_action_or_a_late_one_changes_nothing():
    env, other = gym.make(ID, rounds=1), gym.make(ID, rounds=1)
    env.reset(seed=0), other.reset(seed=0)
    with pytest.raises(InputError, match="NaN"):
        env.step(np.full(4, np.nan))
    assert data_equivalence(env.step(np.full(4, 9.0)), other.step(np.ones(4)), exact=True)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.ones(4))


def test_ers_whose_splits_just_meet_their_demands_keep_their_own_order():
    envs = gym.make_vec(ID, 64, task="split").unwrapped
    envs.reset(seed=1)
    just_met = np.abs(envs._search.history[0].coverages - 1) < 1e-12
    assert (just_met.sum(axis=1) > 1).sum() > 10
    for order, is_met in zip(envs._search._order, just_met, strict=True):
        assert order[is_met[order]].tolist() == np.flatnonzero(is_met).tolist()
