"""Plans, and checkpoints from which a run carries on exactly."""

import errno
import os

import numpy as np
import pytest

from swipt_agents.storage import checkpoint
from swipt_agents.training.plan import Plan
from swipt_agents.training.run import Training
from swipt_gym.envs.setup.options import read_options

TINY = {"width": 8, "rounds": 1, "batch_size": 8, "validation_episodes": 1, "n_envs": 16}


@pytest.fixture(autouse=True)
def short_legs(monkeypatch):
    monkeypatch.setattr("swipt_agents.training.run._GRADIENT_STEPS_PER_LEG", 3)
    monkeypatch.setattr("swipt_agents.training.run._ENV_STEPS_PER_LEG", 128)
    monkeypatch.setattr("swipt_agents.training.handover._CRITIC_STEPS", 3)


def start(mode="power", task="base", **settings):
    options = read_options(task=task, scenario="small", action_mode=mode, episode_length=3)
    return Training(Plan(**TINY | settings), options)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {
            "imitation_steps": 6,
            "reward_steps": 6,
            "sizes": [4, 8],
            "hyperparameters": {"n_steps": 8, "batch_size": 64},
        },
        {"algorithm": "sac", "imitation_steps": 3, "hyperparameters": {"ent_coef": "auto"}},
        {"algorithm": "td3", "policy": "mlp", "imitation_steps": 0},
        {"algorithm": "dqn", "policy": "mlp", "imitation_steps": 0, "mode": "levels"},
        {"task": "battery", "algorithm": "td3", "imitation_steps": 6, "reward_steps": 6},
    ],
    ids=["ppo", "sac", "td3", "dqn", "battery"],
)
def test_a_run_stopped_after_every_leg_equals_one_that_is_not(tmp_path, settings):
    def weights(run):
        return run.model.policy.parameters_to_vector()

    whole, expected = start(rl_steps=384, **settings), []
    whole.run(lambda: expected.append(weights(whole)), lambda _: None)
    assert not np.array_equal(*expected[-2:])
    for leg, wanted in enumerate(expected):
        run = start(rl_steps=384, **settings)
        if leg:
            run.restore(checkpoint.read(tmp_path / "checkpoint.pt"))

        def save_and_stop(run=run):
            run.save(tmp_path / "checkpoint.pt")
            raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            run.run(save_and_stop, lambda _: None)
        assert np.array_equal(weights(run), wanted)


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch):
    run, path = start(), tmp_path / "checkpoint.pt"
    run.save(path)
    before = path.read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*intact"):
        start(seed=1).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]


def test_resuming_refuses_other_settings_and_damage(tmp_path):
    path = tmp_path / "checkpoint.pt"
    start().save(path)
    with pytest.raises(ValueError, match="seed = 0, and this run has 1"):
        start(seed=1).restore(checkpoint.read(path))
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="damaged"):
        checkpoint.read(path)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"imitation_steps": 0}, "nothing to train"),
        ({"algorithm": "dqn"}, "RL alone"),
        ({"hyperparameters": {"gama": 0}}, "Did you mean 'gamma'"),
        ({"hyperparameters": {"batch_size": "large"}}, "cannot be built"),
        ({"policy": "mlp", "sizes": [4]}, "sizes needs"),
        ({"policy": "mlp", "reward_steps": 1, "mode": "prices"}, "reward_steps"),
    ],
)
def test_bad_plans(settings, message):
    with pytest.raises(ValueError, match=message):
        start(**settings)
