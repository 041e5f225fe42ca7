"""Which libraries are installed. Only agents need torch, and a light install leaves it out."""

import platform
from contextlib import suppress
from importlib import metadata, util

import swipt_gym

AGENT_LIBRARIES = ("stable_baselines3", "torch")  # by the names that import them


def can_run_agents() -> bool:
    return all(map(util.find_spec, AGENT_LIBRARIES))


def versions() -> dict[str, str]:
    """Of those that are installed."""
    found = {"swipt-gym": swipt_gym.__version__, "python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "gymnasium", "stable-baselines3", "torch"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
