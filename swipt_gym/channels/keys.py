"""A counter-based random generator: each number is a function of a key and an index.

It is SplitMix64. An env id freezes the slots that a seed gives, and NumPy does not promise
its streams.
"""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from swipt_gym.support import checks
from swipt_gym.support.arrays import Floats, Keys
from swipt_gym.support.compiled import inlined, kernel
from swipt_gym.support.numerics import log1p

STREAMS = {"train": 0, "test": 1}
SAMPLE_STREAM = 2
# What an episode's key is split into, so that a new kind of draw leaves the others as they are.
POSITIONS, FADING, START, SHADOWING, ESTIMATION, VARIATION, ANTENNAS, ANGLES, USERS = range(9)

Key = Any  # a uint64, on which numba wraps around


@inlined
def child(key: Key, index: int) -> Key:
    """Output number `index` of the sequence that `key` seeds. It serves as a key in turn."""
    z = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(key: Key, index: int) -> float:
    """Uniform on [0, 1)."""
    return float(np.int64(child(key, index) >> np.uint64(11))) * 2.0**-53


@inlined
def _unit_phasor(turns: float) -> tuple[float, float]:
    """cos and sin of 2π·(turns − 1/2), by series at a quarter of the angle, which vectorise."""
    x = (turns - 0.5) * (math.pi / 2)
    z = x * x
    cos, sin = 1.0, 1.0
    for term in range(16, 0, -2):
        cos = 1.0 - cos * z * (1.0 / (term * (term - 1)))
        sin = 1.0 - sin * z * (1.0 / (term * (term + 1)))
    sin *= x
    cos, sin = cos * cos - sin * sin, 2.0 * cos * sin
    return cos * cos - sin * sin, 2.0 * cos * sin


@inlined
def complex_normal(key: Key, index: int) -> tuple[float, float]:
    """The two parts of a circular Gaussian of unit power: exponential power, uniform phase."""
    u = uniform(key, 2 * index)
    amplitude = math.sqrt(log1p(u / (1.0 - u)))
    cos, sin = _unit_phasor(uniform(key, 2 * index + 1))
    return amplitude * cos, amplitude * sin


def seed_keys(seeds: Iterable[int]) -> Keys:
    """One key for each seed, of whatever size."""
    digests = (
        hashlib.sha256(str(checks.integer("seed", seed, 0)).encode()).digest() for seed in seeds
    )
    return np.array([int.from_bytes(digest[:8], "little") for digest in digests], np.uint64)


@kernel
def episode_keys(seeds: Keys, stream: int, episodes: Keys) -> Keys:
    """The key of each seed's episode. Its low bits are the stream, so streams share none."""
    keys = np.empty(len(seeds), np.uint64)
    for row in range(len(seeds)):
        key = child(child(seeds[row], stream), np.int64(episodes[row]))  # type: ignore[arg-type]
        keys[row] = (key << np.uint64(2)) | np.uint64(stream)
    return keys


@kernel
def uniforms(keys: Keys, purpose: int, index: int) -> Floats:
    """One for each key, on [0, 1)."""
    drawn = np.empty(len(keys))
    for row in range(len(keys)):
        drawn[row] = uniform(child(keys[row], purpose), index)
    return drawn
