"""Every mix of the parts, against formulas and searches that share no code with it."""

import itertools
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import reference
from swipt_gym import InputError, PriceRounds, calibrate, evaluate, load_channels
from swipt_gym.internal import ACTION_MODES, core_of, mix_named

ANTENNAS = {"": {}, "beams": {"n_antennas": 4}}
KNOWLEDGE = {
    "": {},
    "delayed": {"delay": 1, "csi_error": 0.1},
    "outage": {"delay": 1, "coding": "fixed"},
}
STORAGE = {"": {}, "battery": {"battery_slots": 1.5}}
UTILITY = {"": {}, "fair": {"alpha_fair": 2.0, "min_rate": 0.5, "rate_penalty": 3.0}}
MIXES = {
    "+".join(filter(None, names)) or "base": {k: v for one in options for k, v in one.items()}
    for names, options in (
        zip(*choice, strict=True)
        for choice in itertools.product(
            *(kind.items() for kind in (ANTENNAS, KNOWLEDGE, STORAGE, UTILITY))
        )
    )
}
WITH_STATE = [name for name in MIXES if "battery" in name or "fair" in name]
ALL_PARTS = "beams+outage+battery+fair"
SMALL = {"scenario": "small", "episode_length": 3}
every_mix = pytest.mark.parametrize("name", MIXES)


def make(name, **options):
    return gym.make("SecureSwipt-v0", **SMALL | MIXES[name] | options).unwrapped


def along(problem, beams):
    """An IR hears the data beam, and an ER both."""
    if beams is None:
        return problem
    ir_gains, er_gains = (
        np.abs(np.einsum("kmn,nbm->bkn", channels, beams)) ** 2
        for channels in (problem.ir_channels, problem.er_channels)
    )
    names = "noise_power_w", "efficiency", "harvester", "demand_w", "penalty", "n_ers"
    terms = {name: getattr(problem, name) for name in names}
    return SimpleNamespace(
        ir_gains=ir_gains[0], er_gains=er_gains.sum(axis=0), eavesdroppers="unknown", **terms
    )


def rates_and_coverages(problem, sent):
    slot, rates = along(problem, sent.get("beams")), np.zeros(problem.n_irs)
    for n, k in enumerate(sent["assignment"]):
        power, alpha, noise = sent["power_w"][n], sent["an_share"][n], problem.noise_power_w
        if k >= 0 and "code_rate" in sent:
            capacity = np.log2(1 + (1 - alpha) * slot.ir_gains[k, n] * power / noise)
            if 0 < sent["code_rate"][n] <= capacity * (1 + 1e-12):
                rates[k] += max(0, sent["code_rate"][n] + np.log2(alpha))
        elif k >= 0:
            listener = reference.eavesdropper(slot, k, n)
            rates[k] += reference.secrecy_rate(slot.ir_gains[k, n], listener, noise, power, alpha)
    return rates, reference.coverages(slot, sent["power_w"])


def episode_return(options, problem, slots):
    """`slots` has each one's rates and coverages, which may be arrays that broadcast."""
    means, levels, lost = sum(rates for rates, _ in slots) / len(slots), 0.0, 0.0
    for _, coverages in slots:
        lost = lost + np.maximum(1 - levels - coverages, 0) @ problem.penalty
        levels = np.clip(levels + coverages - 1, 0, options.get("battery_slots", 0))
    if "alpha_fair" not in options:
        return len(slots) * means @ problem.weights - lost
    missed = np.maximum(1 - means / options["min_rate"], 0).sum(axis=-1)
    utility = (1 - 1 / (1 + means)) @ problem.weights - options["rate_penalty"] * missed
    return len(slots) * utility - lost


@every_mix
@pytest.mark.filterwarnings("ignore:.*(render modes|unconventional shape)")
def test_it_passes_both_checkers(name):
    check_env(make(name), skip_render_check=True)
    check_for_sb3(make(name))


@every_mix
@pytest.mark.parametrize("mode", ACTION_MODES)
def test_the_return_follows_the_formulas_and_a_vector_env_equals_single_envs(name, mode):
    options = SMALL | MIXES[name] | {"action_mode": mode, "repair": mode != "full"}
    env, envs = make(name, **options), gym.make_vec("SecureSwipt-v0", 2, **options)
    assert np.array_equal(env.reset(seed=4)[0], envs.reset(seed=3)[0][1])
    envs.action_space.seed(0)
    slots, total = [], 0.0
    for _ in range(3):
        actions, problem = envs.action_space.sample(), env.problem
        (*one, info), (*many, infos) = env.step(actions[1]), envs.step(actions)
        assert all(np.array_equal(a[1], b) for a, b in zip(many, one, strict=True))
        assert all(np.array_equal(infos[key][1], info[key]) for key in info)
        assert one[0] in env.observation_space
        assert info["power_w"].sum() <= problem.total_power_w * (1 + 1e-9)
        slots.append(rates_and_coverages(problem, info))
        total += one[1]
    assert total == pytest.approx(episode_return(options, problem, slots), rel=1e-8, abs=1e-8)
    assert one[2:] == [name in WITH_STATE, name not in WITH_STATE]


def candidates(problem, random):
    """The rates and coverages of many ways to use a slot's one subcarrier."""
    beams = [None]
    if hasattr(problem, "ir_channels"):
        channels = np.vstack([problem.ir_channels, problem.er_channels])[:, :, 0].conj()
        directions = channels / np.linalg.norm(channels, axis=1, keepdims=True)
        mixed = random.normal(size=(40, 2, 3, 2)) ** 3 @ [1, 1j] @ directions
        beams = (mixed / np.linalg.norm(mixed, axis=(1, 2), keepdims=True))[:, None]
    powers, rows = np.linspace(0, reference.cap_of(problem), 9), []
    for slot, k in itertools.product([along(problem, one) for one in beams], range(2)):
        gains = slot.ir_gains[k, 0], reference.eavesdropper(slot, k, 0)
        alphas = np.geomspace(1e-4, 1, 200)[:, None]
        rates = reference.secrecy_rate(*gains, problem.noise_power_w, powers, alphas).max(axis=0)
        rows.append((np.outer(rates, np.eye(2)[k]), reference.coverages(slot, powers[:, None])))
    return [np.concatenate(column) for column in zip(*rows, strict=True)]


@every_mix
def test_brute_force_stays_below_the_bound_and_the_plan_earns_what_it_says(name):
    sizes = {"n_subcarriers": 1, "n_taps": 1, "n_irs": 2, "n_ers": 1, "episode_length": 2}
    env = make(name, **sizes, weights=(1, 2), penalty=6, ir_distance_m=(30, 60))
    for seed in range(3):
        env.reset(seed=seed)
        plan, slots, random = env.solve_episode(), [], np.random.default_rng(seed)
        for allocation, promised in zip(plan.allocations, plan.rewards, strict=True):
            problem = env.problem
            slots.append(candidates(problem, random))
            assert env.step(env.action_for(allocation))[1] == pytest.approx(promised, abs=1e-3)
        first, second = [one[:, None] for one in slots[0]], slots[1]
        best = episode_return(MIXES[name], problem, [first, second]).max()
        assert best <= plan.upper_bound + 1e-9
        # Two slots of one subcarrier are the worst case for a dual, and for a plan that follows it.
        assert plan.upper_bound <= best + 0.35 * max(abs(best), 6)


@pytest.mark.parametrize("name", ["battery+fair", "delayed+battery", "beams+fair", ALL_PARTS])
@pytest.mark.filterwarnings("ignore:(Too few episodes|The penalty is too low|Most slots)")
@pytest.mark.slow
def test_the_rivals_rank_as_they_should_against_one_bound(name):
    options = MIXES[name] | {
        "scenario": "small",
        "episode_length": 12,
        "episodes": 2,
        "causal": False,
    }
    rule = mix_named(name).simple_rules[-1]
    plan, ruled, myopic = (evaluate(one, **options) for one in ("clairvoyant", rule, "oracle"))
    assert {one.bound_name for one in (plan, ruled, myopic)} == {"the bound with foresight"}
    assert np.array_equal(plan.slots.bound, myopic.slots.bound)
    assert plan.slots.bound.mean() >= plan.reward > max(ruled.reward, myopic.reward)
    assert plan.regret <= 0.05 * abs(plan.rate)


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("SecureSwiptBattery-v0", {"battery_slots": 5}),
        ("SecureSwiptDelayed-v0", {"delay": 1}),
        ("SecureSwiptOutage-v0", {"delay": 1, "coding": "fixed"}),
        ("SecureSwiptBeams-v0", {"n_antennas": 4}),
        ("SecureSwiptFair-v0", {"alpha_fair": 1.0}),
    ],
)
def test_an_id_is_a_short_name_and_takes_any_other_part(env_id, options):
    for others in ({}, {"battery_slots": 5, "min_rate": 1, "n_antennas": 4}):
        named, spelt = gym.make(env_id, **others), gym.make("SecureSwipt-v0", **options | others)
        assert np.array_equal(named.reset(seed=0)[0], spelt.reset(seed=0)[0])
        action = named.action_space.sample()
        assert named.step(action)[1] == spelt.step(action)[1]
        assert np.array_equal(gym.make(spelt.spec).reset(seed=1)[0], named.reset(seed=1)[0])


def test_stale_antennas_show_yesterdays_channels():
    env = make("beams+delayed", csi_error=0)
    env.reset(seed=0)
    scored = env.problem
    env.step(env.action_space.sample())
    assert np.array_equal(env.known_problem.ir_channels, scored.ir_channels)


def recording_with_antennas():
    values = 1e-3 * np.random.default_rng(0).normal(size=(40, 4, 4, 8, 2)) @ [1, 1j]
    return load_channels(values, axes="slot,receiver,antenna,subcarrier", includes_path_loss=False)


@pytest.mark.parametrize("channels", [None, recording_with_antennas()], ids=["fading", "recorded"])
def test_noisy_antennas_have_the_stated_error(channels):
    options = {"scenario": "small", "csi_error": 0.3, "channels": channels}
    envs = gym.make_vec("SecureSwiptBeams-v0", 400, **options)
    envs.reset(seed=0)
    true = np.array([problem.ir_channels for problem in envs.problems])
    known = np.array([problem.ir_channels for problem in core_of(envs).problems(known=True)])
    scale = np.sqrt(np.mean(np.abs(true) ** 2, axis=(2, 3), keepdims=True))
    true, known = (true / scale).ravel(), (known / scale).ravel()
    correlation = abs(np.vdot(true, known)) ** 2 / (np.vdot(true, true) * np.vdot(known, known))
    assert correlation.real == pytest.approx(0.7, abs=0.03)


@pytest.mark.filterwarnings("ignore:Too few episodes")
def test_beams_for_the_covariance_beat_those_for_the_stale_channels():
    options = {"scenario": "small", "n_antennas": 4, "delay": 1, "episode_length": 1}
    own, stale = (evaluate(name, **options, episodes=60) for name in ("covariance-beams", "oracle"))
    assert own.reward > stale.reward + 1


@pytest.mark.filterwarnings("ignore:(Too few episodes|The penalty is too low|Most slots)")
def test_all_parts_together_vary_render_calibrate_and_play_a_recording():
    options = SMALL | MIXES[ALL_PARTS]
    env = make(ALL_PARTS, vary={"total_power_dbm": (20, 30)}, render_mode="rgb_array")
    budgets = set()
    for seed in range(2):
        env.reset(seed=seed)
        info = env.step(env.solve_optimal().action)[4]
        budgets.add(env.problem.total_power_w)
    assert len(budgets) == 2
    assert info.keys() >= {"beams", "code_rate", "battery", "served"}
    assert env.render().std() > 0
    assert calibrate("small", task=ALL_PARTS, slots=40).n_antennas == 4
    recording = recording_with_antennas()
    plan = evaluate("clairvoyant", **options, channels=recording, episodes=2)
    assert plan.reward > evaluate("oracle", **options, channels=recording, episodes=2).reward


@pytest.mark.filterwarnings("ignore:(Too few episodes|The penalty is too low|Most slots)")
def test_a_rule_plays_the_same_env_as_the_oracle(run):
    options = SMALL | {"csi_error": 0.1, "episodes": 1, "causal": False}
    own, oracle = (evaluate(name, **options) for name in ("capped-peak", "oracle"))
    assert own.env_options["delay"] == oracle.env_options["delay"] == 0
    shown = run("evaluate capped-peak --set csi_error=0.1 --episodes 1 --no-causal").out
    assert "delay=0" in shown
    assert "it has no csi_error" in run("solve --set csi_error=0.1").err


def test_price_rounds_take_any_mix_with_known_channels():
    options = SMALL | MIXES["beams+battery+fair"]
    env = gym.make("SecureSwiptPrices-v0", **options)
    env.reset(seed=0)
    infos = [env.step(env.action_space.sample())[4] for _ in range(4)]
    assert infos[-1].keys() >= {"beams", "battery", "served", "slot_reward"}
    with pytest.raises(InputError, match="know"):
        PriceRounds(make("delayed+battery", action_mode="prices"))


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ("mrt+codebook", {}, "rules of one part"),
        ("oracle+mrt", {}, "Only the parts' rules"),
        ("level-prices", {"task": "fair"}, "or a mix such as task='battery[+]fair'"),
        ("mrt", {"delay": 1}, "or a mix such as task='beams[+]delayed'"),
        ("oracle", {"task": "beams,fair"}, "by a plus"),
        ("general", {}, "swipt_agents.load"),
        ("fitted-prices", {"task": "battery+fair"}, "play level-prices[+]proportional-fair"),
        ("hedged", {"task": "beams+delayed"}, "none with several antennas"),
        ("oracle", {"task": "beams+delayed", "causal": True}, "none with several antennas"),
        ("oracle", {"task": "battery+fair", "causal": True}, "no causal bound"),
    ],
)
def test_what_a_mix_lacks_is_refused_by_name(policy, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, **SMALL | options, episodes=1)
