"""The delayed task's step."""

from typing import Any, ClassVar

from swipt_gym.envs.observation import Layout, observe_mean_gains
from swipt_gym.envs.task import Baseline, Labels, SuiteSettings, TaskOption
from swipt_gym.model.packed import Slots
from swipt_gym.model.scenario import Scenario
from swipt_gym.support import checks
from swipt_gym.support.arrays import Float32s
from swipt_gym.tasks.base.task import BaseTask
from swipt_gym.tasks.delayed.baselines import ExpectedChannels, hedged_baseline


class DelayedTask(BaseTask):
    """Observes each receiver's mean gain, scaled as its gains are."""

    name = "delayed"
    env_id = "SecureSwiptDelayed-v0"
    options: ClassVar[dict[str, TaskOption]] = {
        "delay": TaskOption(1, lambda delay: checks.integer("delay", delay, 0)),
        "csi_error": TaskOption(0.0, lambda error: checks.number("csi_error", error, 0, 1), True),
    }
    labels = Labels(
        "the optimum on today's channels", "Oracle with today's channels", headline="reward"
    )
    baselines: ClassVar[dict[str, Baseline]] = BaseTask.baselines | {
        "expected-channels": ExpectedChannels(),
        "expected-soft": ExpectedChannels(1.604, 0.279),
        "hedged": hedged_baseline,
    }
    simple_rules: ClassVar[tuple[str, ...]] = ("oracle", "expected-channels", "expected-soft")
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
        episodes=100,
        episode_length=2,
    )

    def __init__(self, scenario: Scenario, delay: int, csi_error: float) -> None:
        super().__init__(scenario)
        self.lead_slots, self.csi_error = delay, csi_error
        self.memory = (1 - csi_error) * float(scenario.fading_correlation ** (2 * delay))

    @staticmethod
    def count_extras(layout: Layout) -> int:
        return layout.n_irs + layout.n_ers

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        return {"fading_correlation": 0.7}

    def observe_extra(self, t: int, rows: slice, out: Float32s) -> None:
        means = self.episodes.mean_gains[rows]
        observe_mean_gains(self.known_gains(t, rows), self.terms_now(rows), means, out)

    def expected(self, known: Slots, rows: slice) -> Slots:
        """Today's gains as they are on average, given the known ones, under Rayleigh fading."""
        means, memory = self.episodes.mean_gains[rows, :, None], self.memories[rows, None, None]
        return Slots(memory * known.gains + (1 - memory) * means, known.terms)
