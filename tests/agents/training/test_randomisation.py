"""Training on envs that vary."""

import numpy as np
import pytest

import swipt_agents
from swipt_agents import DifferentiableReward, SwiptVecEnv, ascend_reward, make_model
from swipt_agents.storage.agent import weights_of
from swipt_agents.training.plan import Plan
from swipt_agents.training.run import Training
from swipt_gym import Harvester, InputError, evaluate, solve_many
from swipt_gym.envs.setup.options import read_options

VARY = {"demand_uw": (5, 25), "eavesdroppers": ["irs", "strongest", "colluding", "unknown"]}
SMALL = {"scenario": "small", "action_mode": "power", "vary": VARY}


def test_the_reward_follows_the_context_and_is_refused_without():
    envs = SwiptVecEnv(40, **SMALL, observe_context=True)
    envs.seed(0)
    observations = envs.reset()
    actions = np.random.default_rng(0).uniform(-1, 1, (40, 8)).astype(np.float32)
    computed = DifferentiableReward(envs)(observations, actions).numpy()
    assert computed == pytest.approx(envs.step(actions)[1], abs=2e-3)
    with pytest.raises(InputError, match="varies its eavesdroppers"):
        DifferentiableReward(SwiptVecEnv(1, **SMALL))


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["subcarrier", "mlp"])
def test_the_rewards_gradient_learns_on_a_varied_env(policy):
    envs = SwiptVecEnv(4, **SMALL, observe_context=policy == "subcarrier")
    model = make_model("ppo", envs, policy=policy, width=8, rounds=2, seed=0)
    before = evaluate(swipt_agents.Agent(model), episodes=20).reward
    ascend_reward(model, steps=80, learning_rate=5e-3)
    assert evaluate(swipt_agents.Agent(model), episodes=20).reward > before + 0.3


def test_a_plan_draws_sizes_and_calibrates_each_scenario():
    plan = Plan(
        sizes=(4, 12),
        ir_counts=(1, 3),
        er_counts=(1, 5),
        calibrate=True,
        vary={"total_power_dbm": (10, 40)},
    )
    settings = plan.randomisation.settings(read_options(action_mode="power"), seed=0)
    assert len({options.layout for options in settings}) == 8
    scenarios = [options.vary["scenario"]["choice"][0] for options in settings]
    solutions = solve_many([p for one in scenarios for p in one.sample(10)], max_nodes=0)
    assert 0.8 < np.mean([best.infeasibility is None for best in solutions]) < 1
    assert max(one.demand_uw for one in scenarios) > 30 * min(one.demand_uw for one in scenarios)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["base", "battery", "delayed", "outage"])
@pytest.mark.usefixtures("quick_handover")
def test_every_task_trains_over_ranges(task):
    vary = {
        "fading_correlation": (0.9, 1),
        "harvester": ["linear", Harvester.table([1e-5, 1], [1e-6, 0.6])],
    }
    sizes = {"sizes": (8,), "er_counts": (1, 2), "width": 8, "rounds": 2, "batch_size": 32}
    plan = Plan(
        imitation_steps=2,
        reward_steps=30,
        vary=vary,
        optimizer="muon",
        guided=task in ("base", "battery"),
        reward_rate=5e-3,
        causal=False,
        validation_episodes=10,
        **sizes,
    )
    options = read_options(
        task=task, action_mode="full", scenario="small", episode_length=10, demand_uw=8
    )
    training = Training(plan, options)
    training.run(lambda: None, lambda _: None)
    assert training.history[-1].reward > training.history[0].reward


def test_an_agent_says_when_it_cannot_see_what_varies():
    agent, how = (
        swipt_agents.load("delayed"),
        {"vary": {"fading_correlation": [0.5, 0.99]}, "episodes": 20, "causal": False},
    )
    with pytest.warns(UserWarning, match="observe_context=True"):
        blind = evaluate(agent, **how)
    assert evaluate(agent, **how, observe_context=True).reward > blind.reward


def test_a_run_starts_from_an_agents_network():
    options = read_options(scenario="small", action_mode="power", repair=True)
    training = Training(Plan(start="general", imitation_steps=0, reward_steps=1), options)
    observation = swipt_agents.load("general", scenario="small").make_env().reset(seed=0)[0]
    own, theirs = (
        model.predict(observation, deterministic=True)[0]
        for model in (training.model, swipt_agents.load("general", scenario="small"))
    )
    assert own == pytest.approx(theirs)
    assert training.settings["plan"]["width"] == 32


def test_freeze_trains_only_the_weights_that_the_start_lacks(monkeypatch):
    monkeypatch.setattr("swipt_agents.training.handover._CRITIC_SLOTS", 32)
    monkeypatch.setattr("swipt_agents.training.handover._CRITIC_STEPS", 1)
    monkeypatch.setattr("swipt_agents.training.run._HANDOVER_SLOTS", 32)
    options = read_options(task="beams", scenario="small", action_mode="power", episode_length=1)
    steps = {"imitation_steps": 0, "reward_steps": 2, "batch_size": 4, "validation_episodes": 2}
    training = Training(Plan(start="general", freeze=True, **steps), options)
    before = weights_of(training.model)
    after = weights_of(training.run(lambda: None, lambda _: None).model)
    in_network = [name for name in before if ".network." in name]
    changed = [name for name in in_network if (before[name] != after[name]).any()]
    assert changed
    assert all(".beamformer." in name for name in changed)
    assert all(weight.requires_grad for weight in training.model.policy.parameters())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": "battery"}, "it is for the battery"),
        ({"start": "general", "algorithm": "sac"}, "one algorithm"),
        ({"start": "general", "policy": "mlp"}, "subcarrier"),
        ({"start": "general", "width": 16}, "has width = 32"),
        ({"freeze": True}, "freeze needs start"),
        ({"start": "general", "freeze": True}, "nothing to train"),
        ({"start": 3}, "start must name an agent"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Training(Plan(**settings), read_options(action_mode="power"))
