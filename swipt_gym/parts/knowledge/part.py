"""The agent knows the channels of some slots ago, or noisy estimates, and is scored on today's."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, ClassVar

from swipt_gym.channels.source import Csi
from swipt_gym.envs.mixing.part import Part, PartOption, SuiteSettings
from swipt_gym.envs.observation import Layout, observe_mean_gains
from swipt_gym.model.packed import Slots
from swipt_gym.model.scenario import Scenario
from swipt_gym.support import checks
from swipt_gym.support.arrays import Float32s

check_coding = partial(checks.one_of, "coding", allowed=("matched", "fixed"))


class ImperfectChannels(Part):
    """Observes each receiver's mean gain, scaled as its gains are."""

    name = "delayed"
    env_id = "SecureSwiptDelayed-v0"
    kind = "knowledge"
    suits_any_tolls = True
    options: ClassVar[dict[str, PartOption]] = {
        "delay": PartOption(1, lambda delay: checks.integer("delay", delay, 0)),
        "csi_error": PartOption(0.0, lambda error: checks.number("csi_error", error, 0, 1)),
        "coding": PartOption("matched", check_coding),
    }
    oracle_overlooks, planner = "channel errors", "hedged"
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

    def __init__(self, scenario: Scenario, delay: int, csi_error: float, coding: str) -> None:
        super().__init__(scenario)
        correlation = (1 - csi_error) * float(scenario.fading_correlation ** (2 * delay))
        self.csi = Csi(delay, csi_error, correlation, coding)

    @classmethod
    def is_on(cls, arguments: Mapping[str, Any], named: Collection[type[Part]]) -> bool:
        """A matched code is what every env has, and so switches nothing on."""
        coding = check_coding(arguments.get("coding") or "matched")
        has_errors = any(arguments.get(name) is not None for name in ("delay", "csi_error"))
        return has_errors or coding == "fixed" or any(part.kind == cls.kind for part in named)

    @classmethod
    def implied_settings(cls, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Whoever asks only for noisy estimates has not asked for stale ones."""
        return {} if arguments.get("csi_error") is None else {"delay": 0}

    @staticmethod
    def add_defaults(preset: str, fields: dict[str, Any]) -> None:
        fields["fading_correlation"] = 0.7

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        return {"mean_gains": layout.n_irs + layout.n_ers}

    def observe(self, t: int, rows: slice, known: Slots, blocks: dict[str, Float32s]) -> None:
        observe_mean_gains(*known, self.batch.episodes.mean_gains[rows], blocks["mean_gains"])
