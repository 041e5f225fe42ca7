"""The agent knows the channels of some slots ago, and is scored on today's."""

from collections.abc import Mapping
from typing import Any

from swipt_gym.channels.source import Episodes
from swipt_gym.envs.observation import Layout, observe_mean_gains
from swipt_gym.envs.task import Task
from swipt_gym.support import checks
from swipt_gym.support.arrays import Float32s, Floats


class DelayedTask(Task):
    """Observes each receiver's mean gain, scaled as its gains are."""

    env_id = "SecureSwiptDelayed-v0"
    oracle_label = "Oracle with today's channels"

    def __init__(self, layout: Layout, delay: int) -> None:
        super().__init__(layout)
        self.lead_slots = delay

    @staticmethod
    def count_extras(layout: Layout) -> int:
        return layout.n_irs + layout.n_ers

    @staticmethod
    def read_settings(options: Mapping[str, Any]) -> dict[str, Any]:
        return {"delay": checks.integer("delay", options.get("delay", 1), 0)}

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        return {"fading_correlation": 0.7}

    def observe_extra(
        self, episodes: Episodes, terms: Floats, t: int, rows: slice, out: Float32s
    ) -> None:
        observe_mean_gains(episodes.gains[t, rows], terms, episodes.mean_gains[rows], out)
