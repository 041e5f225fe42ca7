"""What a release stores, and what those files give. As a script, it writes both for the tests.

From an empty folder under `tests/released/`, with a checkout of the release on `PYTHONPATH`:

    python ../release.py
"""

import json
import os
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import swipt_agents
import swipt_gym
from swipt_experiments.cli import app
from swipt_gym.internal import to_json

# Stands for the release's folder in its JSON files, which name a recording by its absolute path.
FOLDER = "<folder>"
SMALL = {"scenario": "small", "action_mode": "power", "repair": True}
ENV_IDS = {
    "base": "SecureSwipt-v0",
    "battery": "SecureSwiptBattery-v0",
    "delayed": "SecureSwiptDelayed-v0",
    "outage": "SecureSwiptOutage-v0",
    "beams": "SecureSwiptBeams-v0",
    "fair": "SecureSwiptFair-v0",
    "rounds": "SecureSwiptPrices-v0",
}
_STEPS = 3
_TRAIN = "train --scenario small --rounds 1 --batch-size 4 --n-envs 2 --episodes 2"


def _rewards(model, env, normalise=np.asarray):
    observation, state, rewards = env.reset(seed=11)[0], None, []
    for _ in range(_STEPS):
        action, state = model.predict(normalise(observation), state, deterministic=True)
        observation, reward, *_ = env.step(action)
        rewards.append(float(reward))
    return rewards


def _under_fixed_actions(env):
    figures = [float(env.reset(seed=1)[0].sum())]
    for step in range(_STEPS):
        is_discrete = isinstance(env.action_space, gym.spaces.Discrete)
        action = 7 - step if is_discrete else np.sin(step + np.arange(*env.action_space.shape))
        observation, reward, *_ = env.step(action)
        figures += [float(observation.sum()), float(reward)]
    return figures


def _env_of(task, **options):
    return gym.make(
        ENV_IDS[task], **({"scenario": "small"} if task == "rounds" else SMALL) | options
    )


def _proven_slot():
    return swipt_gym.Scenario.preset("rectifier").sample(1, seed=0)[0]


def _agent_figures(path):
    agent = swipt_agents.load(path)
    return _rewards(agent, agent.make_env())


def _zip_figures(path):
    """Its name starts with the algorithm and the task."""
    algorithm, task, *_ = path.stem.split("-")
    model, env = getattr(stable_baselines3, algorithm.upper()).load(path), _env_of(task)
    if not (statistics := path.with_name(f"{path.stem}_vecnormalize.pkl")).exists():
        return _rewards(model, env)
    return _rewards(
        model, env, VecNormalize.load(statistics, DummyVecEnv([lambda: env])).normalize_obs
    )


def _spec_figures(path):
    spec = gym.envs.registration.EnvSpec.from_json(path.read_text())
    single = _under_fixed_actions(gym.make(spec))
    spec.additional_wrappers = ()
    return [float(gym.make_vec(spec, 2).reset(seed=1)[0].sum()), *single]


def _scenario_figures(path):
    return _under_fixed_actions(_env_of("base", scenario=str(path)))


def _certificate_figures(path):
    return [swipt_gym.verify(_proven_slot(), swipt_gym.Certificate.from_json(path.read_text()))]


_FIGURES = {
    "agents": _agent_figures,
    "zips": _zip_figures,
    "specs": _spec_figures,
    "scenarios": _scenario_figures,
    "certificates": _certificate_figures,
}


def playable_files(folder):
    return sorted(
        path for kind in _FIGURES for path in folder.glob(f"{kind}/*") if path.suffix != ".pkl"
    )


def figures_of(path):
    """The numbers that one of the `playable_files` gives."""
    return _FIGURES[path.parent.name](path)


def replace_in_json_files(folder, old, new):
    for path in folder.rglob("*.json"):
        if old in (text := path.read_text()):
            path.write_text(text.replace(old, new))


def _is_0_3_or_later():
    return ENV_IDS["beams"] in gym.registry


def _tasks():
    return [task for task, env_id in ENV_IDS.items() if env_id in gym.registry and task != "rounds"]


def _command(line):
    app(line.split(), standalone_mode=False)


def _model(algorithm, env, **settings):
    """Some weights start without any effect, so all are shaken."""
    own = {"n_steps": 8, "batch_size": 8} if algorithm == "ppo" else {}
    if settings.get("policy") == "mlp":
        own["policy_kwargs"] = {"net_arch": [4]}
    model = swipt_agents.make_model(algorithm, env, width=4, rounds=1, seed=0, **own | settings)
    if settings.get("normalize"):
        model.learn(8)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    return model


def _special_envs():
    """Those whose stored options mean more than they say, or hold more than plain numbers."""
    Path("recordings").mkdir()
    csi = np.random.default_rng(0).normal(size=(24, 4, 8, 2)) @ [1, 1j]
    for name, slots in {"csi": csi, "slot_10": csi[:12], "slot_2": csi[12:]}.items():
        np.save(f"recordings/{name}.npy", slots.astype(np.complex64))
    unscaled = to_json(swipt_gym.load_channels("recordings/csi.npy"))
    files = ["recordings/slot_10.npy", "recordings/slot_2.npy"]
    unordered = to_json(swipt_gym.load_channels(files, includes_path_loss=False))
    varied = {"demand_uw": (10, 30), "fading": ["rayleigh", "tdl-c"]}
    envs = {
        "recorded-outage": _env_of("outage", channels=unscaled, episode_length=4),
        "recorded-delayed": _env_of(
            "delayed", channels=os.path.abspath("recordings/csi.npy"), episode_length=4
        ),
        "unordered-files": _env_of("base", channels=unordered, episode_length=4),
        "trusted-outage": _env_of("outage", scenario="trusted"),
        "varied": _env_of("base", vary=varied, observe_context=True),
    }
    if _is_0_3_or_later():
        envs["one-antenna-beams"] = _env_of("beams", scenario=swipt_gym.Scenario.preset("small"))
        envs["rounds"] = _env_of("rounds")
        envs["wrapped-rounds"] = swipt_gym.PriceRounds(_env_of("base", action_mode="prices"), 4)
    return envs


def _write_agents(special_envs):
    for task in _tasks():
        _command(f"{_TRAIN} --width 4 --task {task} --imitation-steps 4 --out agents/{task}")
        for path in Path("agents", task).iterdir():
            if not path.name.startswith(("agent", "weights")):
                path.unlink()
    levels = swipt_gym.PerSubcarrier(_env_of("base", action_mode="levels"))
    models = {
        "outage-revision-1": _model("ppo", _env_of("outage"), revision=1),
        "stock": _model("sac", _env_of("base"), policy="mlp"),
        "dqn": _model("dqn", levels, policy="mlp"),
    }
    for name, env in special_envs.items():
        models[name] = _model("ppo", env, policy="mlp" if "rounds" in name else "subcarrier")
    if _is_0_3_or_later():
        models["battery-revision-3"] = _model("ppo", _env_of("battery"), revision=3)
        models["normalised"] = _model("ppo", _env_of("base"), normalize=True, policy="mlp")
    for name, model in models.items():
        swipt_agents.Agent(model).save(f"agents/{name}")


def _write_zips():
    models = {
        "ppo-outage": _model("ppo", _env_of("outage")),
        "sac-base": _model("sac", _env_of("base")),
        "td3-base": _model("td3", _env_of("base"), revision=1),
    }
    if _is_0_3_or_later():
        models["a2c-fair"] = _model("a2c", _env_of("fair"), revision=3)
        models["ppo-rounds"] = _model("ppo", _env_of("rounds"), policy="mlp")
        models["ppo-base-stock"] = _model("ppo", _env_of("base"), normalize=True, policy="mlp")
    for name, model in models.items():
        model.save(f"zips/{name}.zip")
        if model.get_vec_normalize_env():
            model.env.save(f"zips/{name}_vecnormalize.pkl")


def _write_specs(special_envs):
    envs = {task: gym.make(ENV_IDS[task]) for task in _tasks()} | special_envs
    levels = swipt_gym.OracleInfo(_env_of("base", action_mode="levels"))
    envs["wrapped"] = swipt_gym.PerSubcarrier(levels)
    for name, env in envs.items():
        Path(f"specs/{name}.json").write_text(env.spec.to_json())


def _write_datasets():
    os.environ["MINARI_DATASETS_PATH"] = "datasets"
    short = "--scenario small --episodes 1 --set episode_length=3"
    _command(f"export equal-power {short} --dataset-id swipt/kept-v0")
    recorded = "--task outage --channels recordings/csi.npy"
    _command(f"export equal-power {short} {recorded} --dataset-id swipt/recorded-v0")


def _write_proofs():
    best = swipt_gym.solve(_proven_slot(), objective="reward", certificate=True)
    Path("certificates/rectifier.json").write_text(best.certificate.to_json())
    flags = {"default": "", "mat": "--format mat"}
    if _is_0_3_or_later():
        flags["beams"] = "--format npz --set n_antennas=2"
    for name, own in flags.items():
        _command(f"solve --scenario small --slots 3 --certificates {own} --out solutions/{name}")


def _write_stopped_runs():
    """Each stops at its first checkpoint, in the middle of a stage and a few steps from its end."""
    from swipt_agents.internal import checkpoint

    plans = {"muon": 'optimizer = "muon"\nwidth = 8\nimitation_steps = 254'}
    if _is_0_3_or_later():
        plans["normalised"] = (
            "normalize = true\nrl_steps = 16400\n[hyperparameters]\nn_steps = 256\nn_epochs = 1\n"
            "batch_size = 256\npolicy_kwargs = {net_arch = [4]}"
        )
    write = checkpoint.write

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    for name, plan in plans.items():
        Path("plan.toml").write_text(plan)
        with mock.patch.object(checkpoint, "write", write_and_stop):
            _command(f"{_TRAIN} plan.toml --out stopped/{name}")
        Path("plan.toml").unlink()


def _write():
    for kind in _FIGURES:
        Path(kind).mkdir()
    special_envs = _special_envs()
    _write_agents(special_envs)
    _write_zips()
    _write_specs(special_envs)
    _write_datasets()
    _write_proofs()
    _write_stopped_runs()
    harvester = swipt_gym.Harvester.table([1e-5, 1e-4, 1e-2], [1e-6, 4e-5, 5e-3])
    scenario = swipt_gym.Scenario.preset("small", harvester=harvester, eavesdroppers="irs")
    scenario.save("scenarios/harvester.toml")
    sweep = 'scenarios = ["small"]\nmethods = ["equal-power"]\nepisodes = 3\n'
    Path("sweep.toml").write_text(sweep)
    _command("sweep sweep.toml --out swept --workers 1")
    expected = {path.as_posix(): figures_of(path) for path in playable_files(Path())}
    lines = (f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in expected.items())
    Path("expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    replace_in_json_files(Path(), os.getcwd(), FOLDER)
    for lock in Path().rglob(".*.lock"):
        lock.unlink()


if __name__ == "__main__":
    _write()
