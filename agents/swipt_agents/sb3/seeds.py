"""Seeds under which two runs, or two purposes within a run, share no episode."""

import hashlib
from collections.abc import Sequence

from stable_baselines3.common.vec_env import VecEnv

from swipt_gym.internal import checks

_SEEDS = 2**32  # all that NumPy's global generator, and so Stable-Baselines3, takes


def derive_seed(seed: int, *purpose: object) -> int:
    """An unrelated seed for each purpose."""
    text = repr((checks.integer("seed", seed, 0), *purpose))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "little") >> 1


class SeededApart(VecEnv):
    """SB3 gives env i the seed s + i, so the runs with 0 and 1 would share all envs but one."""

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        first = super().seed(seed)[0]
        assert first is not None
        self._seeds = [first + _SEEDS * row for row in range(self.num_envs)]
        return self._seeds
