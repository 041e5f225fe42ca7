"""The parts of the shared-weight network and of its training that have a right answer."""

import numpy as np
import pytest
import torch

import swipt_agents
from swipt_agents import SwiptVecEnv, make_model
from swipt_agents.network import formulas, hedging, tracing
from swipt_agents.network.inputs import inputs_of
from swipt_agents.network.margins import margins_of
from swipt_agents.sb3.shared_weights import shared_actor
from swipt_agents.tasks.battery import value_gradients
from swipt_agents.tasks.battery.guide import storing_powers
from swipt_agents.training.actions import regularised_actions
from swipt_agents.training.descent import Descent
from swipt_agents.training.plan import Plan
from swipt_gym import InputError
from swipt_gym.envs.planning import SCORING
from swipt_gym.envs.setup.options import read_options
from swipt_gym.internal import core_under


def first_slots(count, **options):
    envs = SwiptVecEnv(count, action_mode="power", **options)
    envs.seed(0)
    return envs, torch.as_tensor(envs.reset())


def test_a_graph_solves_a_system_as_numpy_does():
    random = np.random.default_rng(0)
    roots, vectors = random.normal(size=(20, 5, 7)), random.normal(size=(20, 5, 1))
    matrices = roots @ roots.swapaxes(1, 2)
    found = tracing.solve_by_elimination(torch.tensor(np.concatenate([matrices, vectors], axis=2)))
    assert found.numpy() == pytest.approx(np.linalg.solve(matrices, vectors))


@pytest.mark.parametrize("correlation", [0.6, 0.95])
@pytest.mark.slow
def test_the_deviation_of_a_harvest_is_near_that_of_its_draws(correlation):
    envs, observations = first_slots(32, task="delayed", fading_correlation=correlation)
    blueprint = shared_actor(make_model("ppo", envs).policy).blueprint
    features, x = blueprint.read(observations), torch.zeros(32, 64)
    inputs = inputs_of(features)
    x[:, 10:14] = 0.25  # neighbours, which fade together
    risk = hedging.risk_of(features.expected, inputs, hedging.CorrelationEstimator()(inputs), x)
    draws = core_under(envs).belief()(0, slice(None), 512, SCORING)[:, :, 4:]
    measured = (draws @ x[0].numpy()).std(axis=1) / draws.mean(axis=(1, 3))
    # The draws follow the phases too, which the network does not see.
    errors = np.abs((2 * (risk.er_features[..., -1] - 1)).exp().detach().numpy() / measured - 1)
    assert np.median(errors) < 0.06
    assert np.quantile(errors, 0.9) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("guided", [False, True])
def test_the_regulariser_frees_a_network_whose_powers_have_no_gradient(guided):
    envs, observations = first_slots(32, scenario="edge")
    model = make_model("ppo", envs, width=8, rounds=2, seed=0)
    actor = shared_actor(model.policy)
    features = actor.blueprint.read(observations)
    expert = torch.as_tensor(envs.solve_optimal(objective="reward").action)
    guide = formulas.powers_from_amplitudes(features.known, expert) if guided else None
    with torch.no_grad():
        actor.network.logit.weight *= 3000

    def spread():
        return actor.network(features).logits.std(dim=1).mean().item()

    assert spread() > 50
    Descent(model, 0.05, 150).run(
        range(150),
        lambda _: regularised_actions(model, observations, features, guide)[1],
        lambda _: None,
    )
    assert spread() < 15


@pytest.mark.parametrize("scenario", ["edge", "rectifier"])
def test_the_storing_expert_beats_the_oracle_by_the_critics_own_measure(scenario):
    agent = swipt_agents.load("battery", scenario=scenario)
    envs, observations = first_slots(64, task="battery", scenario=scenario)
    actor, critic = shared_actor(agent.model.policy), agent.model.policy.mlp_extractor.value_net
    features = actor.blueprint.read(observations)
    known, myopic = features.known, torch.as_tensor(envs.solve_optimal(objective="reward").action)

    @torch.no_grad()
    def gain(x):
        reward = formulas.best_rates(known, x).sum(dim=1) - formulas.penalties(known, x)
        return (reward + critic.future_value.value(features, x)).mean().item()

    x = formulas.powers_from_amplitudes(known, actor(observations).detach())
    best = gain(
        storing_powers(core_under(envs).slots(), features, x, critic.future_value(features))
    )
    assert best > gain(formulas.powers_from_amplitudes(known, myopic)) + 2
    assert best > gain(x) - 0.05


@pytest.mark.parametrize("scenario", ["edge", "rectifier"])
def test_the_margins_add_up_to_the_gradient_of_the_rate_and_the_stored_value(scenario):
    envs, observations = first_slots(16, task="battery", scenario=scenario)
    observations[:, -6:-2] = np.log1p(2.0)  # levels at which no battery runs dry or overflows
    actor = shared_actor(make_model("ppo", envs, seed=0).policy)
    features, value_function = actor.blueprint.read(observations), actor.network.value_function
    slots, inputs = features.known, inputs_of(features)
    x = (torch.arange(64) % 5 == 0).expand(16, -1).mul(0.07).requires_grad_()
    margins = margins_of(slots, inputs, value_function.prices(features), x)
    slopes = margins.rate_slopes, (slots.er_gains.mT @ margins.storage_price)[..., 0]
    totals = formulas.best_rates(slots, x).sum(), value_function.value(features, x).sum()
    for slope, total in zip(slopes, totals, strict=True):
        exact = torch.autograd.grad(total, x)[0][x > 0]
        assert ((slope * inputs.price_unit)[x > 0] - exact).abs().mean() < 0.03 * exact.mean()


def test_a_price_in_hindsight_is_the_shortfall_that_more_energy_would_have_saved(monkeypatch):
    monkeypatch.setattr(value_gradients, "_TRACE_DECAY", 1.0)
    harvests, capacity = np.random.default_rng(0).integers(0, 20, (12, 200)) * 0.1013, 1.5

    def at_hand(gift_after=None):
        level, rows = 0.0, []
        for slot, harvest in enumerate(harvests):
            rows.append(level + harvest)
            level = (rows[-1] - 1).clip(0, capacity) + 1e-6 * (slot == gift_after)
        return np.array(rows)

    available = at_hand()
    shortfall = (1 - available).clip(0)
    saved = [(shortfall - (1 - at_hand(slot)).clip(0)).sum(axis=0) / 1e-6 for slot in range(12)]
    found = value_gradients.hindsight_prices(
        torch.tensor(available), torch.zeros(12, 200).double(), 1.5
    )
    clear = (np.abs(available - 1) > 0.002).all(axis=0)
    assert found.numpy()[:, clear] == pytest.approx(np.array(saved)[:, clear], abs=1e-6)
    assert 0.2 < found[:, clear].mean() < 0.8


@pytest.mark.parametrize(("policy", "task"), [("mlp", "base"), ("subcarrier", "delayed")])
def test_a_guide_is_refused_where_there_is_none(policy, task):
    with pytest.raises(InputError, match="guided needs"):
        Plan(guided=True, policy=policy).check_fits(read_options(task=task, action_mode="power"))


def test_ers_that_are_alike_leave_the_actions_finite():
    agent = swipt_agents.load("general", n_subcarriers=4096)
    observation = agent.make_env().reset(seed=0)[0]
    gains = observation[: 8 * 4096].reshape(8, -1)
    gains[4:] = 0.0
    gains[4:, :2] = 1.0
    assert np.isfinite(agent.predict(observation, deterministic=True)[0]).all()
