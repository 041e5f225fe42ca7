"""The optimiser of the gradient stages."""

from pathlib import Path

import pytest
import torch

from swipt_agents import SwiptVecEnv, make_model
from swipt_agents.storage import checkpoint
from swipt_agents.training.descent import Descent

RELEASED = Path(__file__).parents[2] / "released"


def small_model():
    envs = SwiptVecEnv(1, scenario="small", action_mode="power", repair=True)
    return make_model("ppo", envs, width=8, rounds=1, revision=2, seed=0)


def descend(descent, model, steps):
    """Along gradients that depend on the step's number alone."""

    def loss_at(step):
        random = torch.Generator().manual_seed(step)
        weights = model.policy.parameters()
        return sum((one * torch.randn(one.shape, generator=random)).sum() for one in weights)

    descent.run(steps, loss_at, lambda _: None)


def test_muon_moves_a_matrix_alike_in_all_directions_and_does_not_shrink_it():
    model = small_model()
    matrix = next(
        p for p in model.policy.parameters() if p.ndim == 2 and p.shape[1] > p.shape[0] > 4
    )
    with torch.no_grad():
        matrix.fill_(100.0)
    descend(Descent(model, 0.5, 1000, "muon"), model, range(100, 101))
    sizes = torch.linalg.svdvals(matrix.detach() - 100.0) / (0.2 * 0.5 * max(matrix.shape) ** 0.5)
    assert 0.6 < sizes.min() < sizes.max() < 1.25


@pytest.mark.parametrize("optimizer", ["adam", "muon"])
def test_a_descent_goes_on_from_its_stored_state_as_if_it_had_not_stopped(optimizer, tmp_path):
    whole, stopped = small_model(), small_model()
    descend(Descent(whole, 0.1, 6, optimizer), whole, range(6))
    first, second = (Descent(stopped, 0.1, 6, optimizer) for _ in range(2))
    descend(first, stopped, range(3))
    checkpoint.write(tmp_path / "state.pt", {"descent": first.optimizer.state_dict()})
    second.optimizer.load_state_dict(checkpoint.read(tmp_path / "state.pt")["descent"])
    descend(second, stopped, range(3, 6))
    assert all(map(torch.equal, whole.policy.parameters(), stopped.policy.parameters()))


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"])
def test_a_released_checkpoint_keeps_the_momenta_of_muon_and_of_adam(version):
    stored = checkpoint.read(RELEASED / version / "stopped/muon/checkpoint.pt")["descent"]
    optimizer = Descent(small_model(), 0.1, 6, "muon").optimizer
    optimizer.load_state_dict(stored)
    parts = (optimizer._adam, "exp_avg"), (optimizer._muon, "momentum_buffer")
    for group, (part, name) in zip(stored["param_groups"], parts, strict=True):
        weights = dict(zip(group["params"], part.param_groups[0]["params"], strict=True))
        trained = weights.keys() & stored["state"].keys()
        assert len(trained) == len(part.state) > 3
        for number in trained:
            momentum = part.state[weights[number]][name]
            assert momentum.shape == weights[number].shape
            assert torch.equal(momentum, stored["state"][number]["exp_avg"])
