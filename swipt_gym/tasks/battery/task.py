"""The battery task's step."""

from typing import Any, ClassVar

import numpy as np

from swipt_gym.channels.source import Episodes
from swipt_gym.envs.observation import Layout
from swipt_gym.envs.task import Baseline, Labels, Step, SuiteSettings, TaskOption, Yardstick
from swipt_gym.model.packed import Slots
from swipt_gym.model.scenario import Scenario
from swipt_gym.model.scoring import score_batch
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.solve import TOLERANCE, read_request
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.tasks.base.task import BaseTask
from swipt_gym.tasks.battery import dynamics
from swipt_gym.tasks.battery.baselines import LevelPrices, follow_plan
from swipt_gym.tasks.battery.episode_dual import bound_episode


class BatteryTask(BaseTask):
    """Observes ln(1 + z) of each ER's level, of the capacity, and of the slots that are left."""

    name = "battery"
    env_id = "SecureSwiptBattery-v0"
    options: ClassVar[dict[str, TaskOption]] = {
        "battery_slots": TaskOption(dynamics.CAPACITY, dynamics.checked_capacity)
    }
    labels = Labels(
        "the episodes' proven bound",
        "Oracle for this slot alone",
        "still due",
        counted="all slots",
        headline="reward",
    )
    baselines: ClassVar[dict[str, Baseline]] = {
        "level-prices": LevelPrices(),
        "clairvoyant": follow_plan,
    }
    simple_rules = ("level-prices", "oracle")
    suite = SuiteSettings(
        {
            "edge": 0.7,
            "tight": 0.5,
            "small": 0.7,
            "tdl-c": 0.9,
            "low-power": 0.0,
            "rectifier": 0.7,
            "trusted": 0.95,
        },
        episodes=40,
        episode_length=50,
        demand_factor=1.5,
    )
    has_state = terminates = has_panel = True
    bounds_each_slot = False

    def __init__(self, scenario: Scenario, battery_slots: float) -> None:
        super().__init__(scenario)
        self.capacity = battery_slots

    @staticmethod
    def count_extras(layout: Layout) -> int:
        return layout.n_ers + 2

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        demand = {"demand_uw": 120.0} if preset == "edge" else {}
        return {"fading_correlation": 0.7, "episode_length": 50} | demand

    def begin(self, episodes: Episodes, terms: Floats, length: int) -> None:
        super().begin(episodes, terms, length)
        self.levels = np.zeros((len(terms), self.layout.n_ers))

    def due(self, slots: Slots, rows: slice) -> Slots:
        return Slots(slots.gains, dynamics.scale_demands(*slots, 1.0 - self.levels[rows]))

    def observe_extra(self, t: int, rows: slice, out: Float32s) -> None:
        out[:, :-2] = np.log1p(self.levels[rows])
        out[:, -2:] = np.log1p((self.capacity, self.length - t))

    def score(self, slots: Slots, asked: Floats, step: Step, rows: slice) -> None:
        dynamics.stored_shortfall_batch(*slots, self.levels[rows], asked, step.cost)
        score_batch(slots.gains, slots.terms, *step.allocations.sent, step.scores)
        dynamics.draw_on_batteries(*slots, self.levels[rows], step.scores)

    def advance(self, slots: Slots, step: Step, rows: slice) -> None:
        dynamics.store_surplus(*slots, self.capacity, self.levels[rows], step.scores)

    def info(self, step: Step) -> dict[str, Any]:
        return {"battery": self.levels.copy()}

    def yardstick(self, played: Slots) -> Yardstick:
        """Only the bounds' sum is a bound, so every slot counts."""
        bound = bound_episode(played, self.capacity, np.zeros(self.layout.n_ers), TOLERANCE)
        feasible = np.isnan(solve_packed(played, read_request(max_nodes=0)).max_demand_fraction)
        return Yardstick(bound.parts, feasible, np.full(len(feasible), True), bound.has_stalled)

    def draw_panel(self, axes: Any, row: int) -> None:
        ers = np.arange(self.layout.n_ers)
        axes.bar(ers, self.capacity, color="0.9")
        axes.bar(ers, self.levels[row], color="tab:green")
        axes.locator_params("x", nbins=5, integer=True, min_n_ticks=1)
        axes.set(xlabel="ER", ylabel="Battery now (slots of demand)", ylim=(0, self.capacity or 1))
