"""The levels of the ERs' batteries, and the demands that those leave."""

import math
from typing import Any, ClassVar

import numpy as np

from swipt_gym.envs.mixing.batch import Batch
from swipt_gym.envs.mixing.part import Part, PartOption, Step, SuiteSettings, TolledBound
from swipt_gym.envs.observation import Layout
from swipt_gym.model import storage
from swipt_gym.model.allocation import Allocation
from swipt_gym.model.packed import Slots
from swipt_gym.model.scenario import Scenario
from swipt_gym.oracle.episodes.problem import EpisodeProblem, Storage
from swipt_gym.parts.storage.fitted.tolls import tolled_bounds, tolled_state
from swipt_gym.support.arrays import Float32s, Floats

_DEMAND_FACTOR = 1.5  # on `edge`. Storing pays only if many slots cannot meet the demands alone.


class Batteries(Part):
    """Observes ln(1 + z) of each ER's level, of the capacity, and of the slots that are left."""

    name = "battery"
    env_id = "SecureSwiptBattery-v0"
    kind = "storage"
    options: ClassVar[dict[str, PartOption]] = {
        "battery_slots": PartOption(storage.CAPACITY, storage.checked_capacity)
    }
    oracle_overlooks = "later slots"
    simple_rules, planner = ("oracle", "level-prices"), "fitted-prices"
    fitted = (planner,)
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
        demand_factor=_DEMAND_FACTOR,
    )

    def __init__(self, scenario: Scenario, battery_slots: float) -> None:
        super().__init__(scenario)
        self.capacity = battery_slots

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        return {"levels": layout.n_ers, "capacity": 1, "slots_left": 1}

    @staticmethod
    def add_defaults(preset: str, fields: dict[str, Any]) -> None:
        fields.setdefault("fading_correlation", 0.7)
        fields["episode_length"] = 50
        if preset == "edge":
            fields.setdefault("demand_uw", _DEMAND_FACTOR * float(np.mean(Scenario.demand_uw)))

    def begin(self, batch: Batch) -> None:
        super().begin(batch)
        self.levels = np.zeros((len(batch.terms), self.layout.n_ers))

    def due(self, slots: Slots, rows: slice) -> Slots:
        return Slots(slots.gains, storage.scale_demands(*slots, 1.0 - self.levels[rows]))

    def observe(self, t: int, rows: slice, known: Slots, blocks: dict[str, Float32s]) -> None:
        blocks["levels"][:] = np.log1p(self.levels[rows])
        blocks["capacity"][:] = math.log1p(self.capacity)
        blocks["slots_left"][:] = math.log1p(self.batch.length - t)

    def write_cost(self, slots: Slots, asked: Floats, cost: Floats, rows: slice) -> None:
        storage.stored_shortfall_batch(*slots, self.levels[rows], asked, cost)

    def rescore(self, slots: Slots, step: Step, rows: slice) -> None:
        storage.draw_on_batteries(*slots, self.levels[rows], step.allocations.power, step.scores)

    def advance(self, slots: Slots, step: Step, rows: slice) -> None:
        storage.store_surplus(*slots, self.capacity, self.levels[rows], step.scores)

    def info(self, step: Step) -> dict[str, Any]:
        return {"battery": self.levels.copy()}

    def tie(self, episode: EpisodeProblem, row: int | None) -> EpisodeProblem:
        levels = np.zeros(self.layout.n_ers) if row is None else self.levels[row].copy()
        no_tolls = np.zeros((episode.n_slots - 1, len(levels)))
        return episode._replace(storage=Storage(self.capacity, levels, no_tolls))

    def tolled_bounds(self, core: Any, rows: list[int]) -> list[TolledBound]:
        return tolled_bounds(core, rows, self.capacity)

    def tolled_state(self, core: Any, step: Step) -> Floats:
        return tolled_state(core, step, self.levels)

    def draw_panel(self, axes: Any, row: int, problem: Any, played: Allocation | None) -> None:
        ers = np.arange(self.layout.n_ers)
        axes.bar(ers, self.capacity, color="0.9")
        axes.bar(ers, self.levels[row], color="tab:green")
        axes.locator_params("x", nbins=5, integer=True, min_n_ticks=1)
        axes.set(xlabel="ER", ylabel="Battery now (slots of demand)", ylim=(0, self.capacity or 1))
