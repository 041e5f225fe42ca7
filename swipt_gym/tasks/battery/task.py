"""The battery task's step."""

from typing import Any, ClassVar

import numpy as np

from swipt_gym.envs.observation import Layout
from swipt_gym.envs.task import (
    Bound,
    Episode,
    Labels,
    Start,
    Step,
    SuiteSettings,
    TaskOption,
    TolledBound,
)
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.packed import Slots
from swipt_gym.model.scenario import Scenario
from swipt_gym.model.scoring import score_batch
from swipt_gym.oracle.batch import solve_packed
from swipt_gym.oracle.calls import TOLERANCE, read_request
from swipt_gym.support.arrays import Float32s, Floats
from swipt_gym.tasks.base.task import BaseTask
from swipt_gym.tasks.battery import dynamics
from swipt_gym.tasks.battery.episode_bound import bound_episode
from swipt_gym.tasks.battery.fitted.tolls import tolled_bounds


class BatteryTask(BaseTask):
    """Observes ln(1 + z) of each ER's level, of the capacity, and of the slots that are left."""

    name = "battery"
    env_id = "SecureSwiptBattery-v0"
    options: ClassVar[dict[str, TaskOption]] = {
        "battery_slots": TaskOption(dynamics.CAPACITY, dynamics.checked_capacity)
    }
    labels = Labels(
        "the bound with foresight",
        "Oracle for this slot alone",
        "still due",
        counted="all slots",
        headline="reward",
        oracle_caveat="solves each slot alone",
    )
    simple_rules, fitted = ("level-prices", "oracle"), ("fitted-prices",)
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
        episodes=50,
        episode_length=50,
        demand_factor=1.5,
    )
    terminates = True

    def __init__(self, scenario: Scenario, battery_slots: float) -> None:
        super().__init__(scenario)
        self.capacity = battery_slots

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        return {"levels": layout.n_ers, "capacity": 1, "slots_left": 1}

    @staticmethod
    def preset_fields(preset: str) -> dict[str, Any]:
        demand = {"demand_uw": 120.0} if preset == "edge" else {}
        return {"fading_correlation": 0.7, "episode_length": 50} | demand

    def begin(self, start: Start) -> None:
        super().begin(start)
        self.levels = np.zeros((len(start.terms), self.layout.n_ers))

    def due(self, slots: Slots, rows: slice) -> Slots:
        return Slots(slots.gains, dynamics.scale_demands(*slots, 1.0 - self.levels[rows]))

    def observe(self, t: int, rows: slice, blocks: dict[str, Float32s]) -> None:
        blocks["levels"][:] = np.log1p(self.levels[rows])
        blocks["capacity"][:] = np.log1p(self.capacity)
        blocks["slots_left"][:] = np.log1p(self.length - t)

    def score(self, slots: Slots, asked: Floats, step: Step, rows: slice) -> None:
        dynamics.stored_shortfall_batch(*slots, self.levels[rows], asked, step.cost)
        score_batch(slots.gains, slots.terms, *step.allocations.sent, step.scores)
        dynamics.draw_on_batteries(*slots, self.levels[rows], step.scores)

    def advance(self, slots: Slots, step: Step, rows: slice) -> None:
        dynamics.store_surplus(*slots, self.capacity, self.levels[rows], step.scores)

    def info(self, step: Step) -> dict[str, Any]:
        return {"battery": self.levels.copy()}

    def bound(self, episode: Episode) -> Bound:
        """Only the sum over the episode is a bound, so every slot counts."""
        dual = bound_episode(episode.slots, self.capacity, np.zeros(self.layout.n_ers), TOLERANCE)
        alone = solve_packed(episode.slots, read_request(max_nodes=0))
        return Bound(
            values=dual.parts,
            feasible=np.isnan(alone.max_demand_fraction),
            counted=np.full(len(alone), True),
            is_loose=dual.has_stalled,
            earnings=float(alone.rate.sum()),
        )

    def tolled_bounds(self, core: Any, rows: list[int]) -> list[TolledBound]:
        return tolled_bounds(core, rows, self.capacity)

    def tolled_state(self) -> Floats:
        return self.levels.copy()

    def draw_panel(self, axes: Any, row: int, problem: Any, played: Allocation | None) -> None:
        ers = np.arange(self.layout.n_ers)
        axes.bar(ers, self.capacity, color="0.9")
        axes.bar(ers, self.levels[row], color="tab:green")
        axes.locator_params("x", nbins=5, integer=True, min_n_ticks=1)
        axes.set(xlabel="ER", ylabel="Battery now (slots of demand)", ylim=(0, self.capacity or 1))
