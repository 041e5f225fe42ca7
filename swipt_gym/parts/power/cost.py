"""Shows the agent the scenario's `power_cost`, which the model itself charges."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from swipt_gym.envs.mixing.part import Part
from swipt_gym.envs.observation import Layout
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.support.arrays import Float32s


class PowerCost(Part):
    """Observes log10(1 + z)/5 of what the whole budget would cost."""

    name, kind = "power-cost", "cost"
    suits_any_tolls = True

    @classmethod
    def is_on(cls, arguments: Mapping[str, Any], named: Collection[type[Part]]) -> bool:
        vary = arguments.get("vary")
        is_varied = isinstance(vary, Mapping) and "power_cost" in vary
        return cls in named or is_varied or bool(np.any(arguments.get("power_cost")))

    @staticmethod
    def observation_blocks(layout: Layout) -> dict[str, int]:
        return {"power_cost": 1}

    def observe(self, t: int, rows: slice, known: Slots, blocks: dict[str, Float32s]) -> None:
        terms = named_terms(known.terms)
        blocks["power_cost"][:, 0] = np.log10(1.0 + terms.power_cost * terms.budget) / 5
