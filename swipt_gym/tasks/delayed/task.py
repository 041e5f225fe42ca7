"""The delayed task's step."""

from typing import Any, ClassVar

from swipt_gym.channels.source import Csi
from swipt_gym.envs.observation import Layout, observe_mean_gains
from swipt_gym.envs.task import Labels, SuiteSettings, TaskOption
from swipt_gym.model.packed import Slots
from swipt_gym.model.scenario import Scenario
from swipt_gym.support import checks
from swipt_gym.support.arrays import Float32s
from swipt_gym.tasks.base.task import BaseTask


class DelayedTask(BaseTask):
    """Observes each receiver's mean gain, scaled as its gains are."""

    name = "delayed"
    env_id = "SecureSwiptDelayed-v0"
    options: ClassVar[dict[str, TaskOption]] = {
        "delay": TaskOption(1, lambda delay: checks.integer("delay", delay, 0)),
        "csi_error": TaskOption(0.0, lambda error: checks.number("csi_error", error, 0, 1), True),
    }
    labels = Labels(
        "the optimum on today's channels",
        "Oracle with today's channels",
        headline="reward",
        oracle_caveat="trusts stale or noisy channels",
    )
    simple_rules: ClassVar[tuple[str, ...]] = (
        "oracle",
        "expected-channels",
        "expected-soft",
        "capped-peak",
    )
    suite = SuiteSettings(
        {
            "edge": 0.7,
            "tight": 0.95,
            "small": 0.9,
            "tdl-c": 0.85,
            "rician": 0.8,
            "low-power": 0.99,
            "rectifier": 0.97,
            "trusted": 0.9,
        },
        episodes=500,
        episode_length=2,
    )

    def __init__(self, scenario: Scenario, delay: int, csi_error: float) -> None:
        super().__init__(scenario)
        correlation = (1 - csi_error) * float(scenario.fading_correlation ** (2 * delay))
        self.csi = Csi(delay, csi_error, correlation)

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        return {"fading_correlation": 0.7}

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        return {"mean_gains": layout.n_irs + layout.n_ers}

    def observe(self, t: int, rows: slice, blocks: dict[str, Float32s]) -> None:
        means = self.episodes.mean_gains[rows]
        observe_mean_gains(*self.known_slots(t, rows), means, blocks["mean_gains"])

    def expected_slots(self, t: int, rows: slice) -> Slots:
        """Today's gains on average, under Rayleigh fading: r·known gain + (1 − r)·mean gain."""
        known, r = self.known_slots(t, rows), self.csi_correlations[rows, None, None]
        means = self.episodes.mean_gains[rows, :, None]
        return Slots(r * known.gains + (1 - r) * means, known.terms)
