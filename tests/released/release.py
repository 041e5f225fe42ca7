"""What a release offers and stores. As a script, it writes the files that the tests then open.

From an empty folder under `tests/released/`, with a checkout of the release on `PYTHONPATH`:

    python ../release.py
"""

import inspect
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import swipt_agents
import swipt_gym
from swipt_experiments.cli import app

SMALL = {"scenario": "small", "action_mode": "power", "repair": True}
ENV_IDS = ("SecureSwipt-v0", "SecureSwiptBattery-v0", "SecureSwiptDelayed-v0")
AGENTS = ("base", "battery", "delayed")
ZIPS = {"ppo": "base", "sac": "battery", "td3": "base", "a2c": "delayed"}
DATASET = "swipt/kept-v0"
SWEEP = 'scenarios = ["small"]\nmethods = ["equal-power"]\nepisodes = 3\n'
TRAIN = "train --scenario small --width 4 --rounds 1 --batch-size 4 --n-envs 2 --episodes 2"


def _signature(name, thing):
    yield name
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return
    for position, parameter in enumerate(parameters):
        if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"{name}({parameter.name})"
            if parameter.kind != parameter.KEYWORD_ONLY:
                yield f"{name}({parameter.name} at {position})"
            if isinstance(parameter.default, int | float | str):
                yield f"{name}({parameter.name}={parameter.default!r})"


def _own_members(kind):
    """Those that a library's base class brings are that library's to keep."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("swipt_")]
    fields = (name for base in ours for name in (*vars(base), *inspect.get_annotations(base)))
    return {name for name in fields if not name.startswith("_")}


def public_interface():
    """Each name, parameter, position, plain default, flag, env id and baseline, as a line."""
    lines = {f"baseline {name}" for name in swipt_gym.BASELINES}
    lines |= {f"env {name}" for name in gym.registry if name.startswith("SecureSwipt")}
    for package in (swipt_gym, swipt_agents):
        for name in package.__all__:
            thing = getattr(package, name)
            lines.update(_signature(name, thing))
            for member in _own_members(thing) if inspect.isclass(thing) else ():
                lines.update(_signature(f"{name}.{member}", getattr(thing, member, None)))
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for one in command.params for flag in (*one.opts, *one.secondary_opts))
        lines.update(f"swipt-gym {name} {flag}" for flag in flags if flag.startswith("--"))
    return lines


def rewards_of(model, env):
    observation, rewards = env.reset(seed=11)[0], []
    for _ in range(3):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    return rewards


def env_of(task):
    return gym.make(ENV_IDS[AGENTS.index(task)], **SMALL)


def first_observations(spec_file):
    spec = gym.envs.registration.EnvSpec.from_json(spec_file.read_text())
    single = gym.make(spec).reset(seed=1)[0]
    spec.additional_wrappers = ()
    return [float(single.sum()), float(gym.make_vec(spec, 2).reset(seed=1)[0].sum())]


def contents(thing):
    """Every public field of an object, in depth, as a flat dict of JSON values."""
    if isinstance(thing, np.ndarray) and thing.dtype.names:
        parts = {name: thing[name] for name in thing.dtype.names}
    elif isinstance(thing, dict | list | tuple):
        parts = thing if isinstance(thing, dict) else dict(enumerate(thing))
    elif type(thing).__module__.startswith("swipt_"):
        members = {name: getattr(thing, name) for name in _own_members(type(thing))}
        parts = {name: value for name, value in members.items() if not callable(value)}
    else:
        return {"": np.asarray(thing).tolist()}
    return {
        f".{name}{path}": value
        for name, part in parts.items()
        for path, value in contents(part).items()
    }


def _public_objects():
    scenario = swipt_gym.Scenario.preset("small", weights=(1, 2), peak_power_dbm=20)
    problems = scenario.sample(2, seed=0)
    best = swipt_gym.solve(problems[0])
    csi = np.arange(1, 33).reshape(2, 4, 4) * (1 + 1j)
    return {
        "scenario": scenario,
        "problem": problems[0],
        "solution": best,
        "infeasible": swipt_gym.solve(problems[0].replace(demand_w=1.0)),
        "subgradient": swipt_gym.solve_subgradient(problems[0], max_iterations=2),
        "solutions": _vector_solutions(),
        "score": swipt_gym.score(problems[0], best.allocation),
        "link": swipt_gym.simulate_link(problems[0], best.allocation, symbols=100),
        "evaluation": swipt_gym.evaluate("equal-power", episodes=2, episode_length=2, **SMALL),
        "plan": swipt_gym.solve_episode(problems),
        "channels": swipt_gym.load_channels(csi, includes_path_loss=False)[1:],
        "allocator": swipt_gym.Allocator(swipt_gym.solve),
        "demonstrations": swipt_agents.demonstrations(env_of("base"), slots=2, seed=0),
    }


def _vector_solutions():
    envs = gym.make_vec(ENV_IDS[0], 1, **SMALL)
    envs.reset(seed=0)
    return envs.solve_optimal()


def _command(line):
    subprocess.run([sys.executable, "-m", "swipt_experiments", *line.split()], check=True)


def _write_training_runs():
    from swipt_agents import checkpoint

    for task in AGENTS:
        _command(f"{TRAIN} --task {task} --imitation-steps 4 --out {task}")
        for path in Path(task).iterdir():
            if not path.name.startswith(("agent", "weights")):
                path.unlink()
    write = checkpoint.write

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    checkpoint.write = write_and_stop
    stages = "--task battery --imitation-steps 4 --reward-steps 2 --out stopped"
    app(f"{TRAIN} {stages}".split(), standalone_mode=False)
    shutil.copytree("stopped", "finished")
    _command("train --resume --out finished")
    agent = swipt_agents.load("finished")
    shutil.rmtree("finished")
    return rewards_of(agent, agent.make_env())


def _write():
    expected = {"resumed": _write_training_runs()}
    for task in AGENTS:
        agent = swipt_agents.load(Path(task))
        expected[task] = rewards_of(agent, agent.make_env())
    for algorithm, task in ZIPS.items():
        model = swipt_agents.make_model(algorithm, env_of(task), width=4, rounds=1, seed=0)
        model.save(f"{algorithm}.zip")
        expected[algorithm] = rewards_of(model, env_of(task))
    for env_id in ENV_IDS:
        env = swipt_gym.OracleInfo(gym.make(env_id, scenario="small", action_mode="levels"))
        Path(f"{env_id}.json").write_text(swipt_gym.PerSubcarrier(env).spec.to_json())
        expected[env_id] = first_observations(Path(f"{env_id}.json"))
    objects = _public_objects()
    Path("objects.pickle").write_bytes(pickle.dumps(objects))
    expected["objects"] = contents(objects)
    Path("sweep.toml").write_text(SWEEP)
    _command("sweep sweep.toml --out swept --workers 1")
    os.environ["MINARI_DATASETS_PATH"] = "datasets"
    short = "--scenario small --episodes 1 --set episode_length=3"
    _command(f"export equal-power {short} --dataset-id {DATASET}")
    Path("expected.json").write_text(json.dumps(expected, sort_keys=True) + "\n")
    Path("interface.txt").write_text("\n".join(sorted(public_interface())) + "\n")


if __name__ == "__main__":
    _write()
