"""Makes the files that a documented command expects its reader to have."""

import ast
import re
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

import swipt_agents
from documented.page import ROOT, blocks, text_of


def _channels(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def _recording(name, *_):
    np.save(name, _channels(500, 8, 30))


def _ray_traced(name, *_):
    path_gains = np.repeat([1e-9, 1e-4], 96)
    np.savez(name, h=_channels(192, 16, 8) * np.sqrt(path_gains)[:, None, None])


def _harvester_curve(name, *_):
    texts = blocks(ROOT / "docs" / "model.md", "text")
    Path(name).write_text(next(text for text in texts if text.startswith("input")), "utf-8")


def _policy_file(name, page, _):
    """The page's `py` block, or else its functions and the `rule` that its text makes of them."""
    nodes = [node for block in blocks(page, "python") for node in ast.parse(block).body]
    kinds = ast.Import, ast.ImportFrom, ast.FunctionDef
    gathered = [ast.unparse(node) for node in nodes if isinstance(node, kinds)]
    gathered += re.findall(r"`(rule = [^`]+)`", text_of(page))
    Path(name).write_text("\n".join(blocks(page, "py") or gathered), "utf-8")


def _policy_module(name, *_):
    code = (
        "import swipt_gym\nmy_policy = swipt_gym.Allocator(lambda p: swipt_gym.solve(p).allocation)"
    )
    Path(f"{name}.py").write_text(code)


def _stock_zip(name, _, line):
    scenario = (re.findall(r"--scenario (\w+)", line) or ["edge"])[0]
    envs = swipt_agents.SwiptVecEnv(1, scenario=scenario, action_mode="power")
    settings = {"normalize": "vecnormalize.pkl" in line, "n_steps": 8, "batch_size": 8}
    model = swipt_agents.make_model("ppo", envs, policy="mlp", seed=0, **settings).learn(8)
    model.save(name)
    if settings["normalize"]:
        model.env.save("vecnormalize.pkl")


def _settings_file(name, page, _):
    settings = tomllib.loads(blocks(page, "toml")[0])
    if "methods" in settings:
        settings |= {"seeds": [0], "episodes": 2}
    Path(name).write_text(tomli_w.dumps(settings), "utf-8")


_MAKERS = {
    r"csi\.npy|office_8_positions\.npy": _recording,
    r"street_raytraced\.npz": _ray_traced,
    r"curve\.csv": _harvester_curve,
    r"mine\.py": _policy_file,
    r"my_module": _policy_module,
    r"model\.zip": _stock_zip,
    r"FILE\.toml": _settings_file,
}


def make_files_named_in(code, page):
    for pattern, make in _MAKERS.items():
        for name in sorted(set(re.findall(pattern, code))):
            make(name, page, code)
