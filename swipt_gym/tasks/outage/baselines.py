"""A rule that backs off. `experiments/benchmarks/tuning.py` tunes its constants."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from swipt_gym.envs.core import Core
from swipt_gym.model.allocation import Allocation, with_matched_code
from swipt_gym.model.problem import problem_at
from swipt_gym.oracle.solve import solve


@dataclass(frozen=True)
class BackOff:
    """The oracle on the expected channels, with lower gains for the IRs, higher demands, and lower
    penalties, as a margin is worth less than a demand.

    Each moves by exp(constant·√(1 − r)), so all vanish as the known channels become exact.
    """

    back_off: float = 0.759
    margin: float = 0.96
    softening: float = 1.879

    def __call__(self, core: Core) -> Callable[[int], Allocation]:
        task: Any = core.task

        def allocate(row: int) -> Allocation:
            rows, doubt = slice(row, row + 1), math.sqrt(1.0 - task.memories[row])
            expected = problem_at(task.expected(core.slots(rows, known=True), rows), 0)
            cautious = expected.replace(
                ir_gains=expected.ir_gains * math.exp(-self.back_off * doubt),
                demand_w=expected.demand_w * math.exp(self.margin * doubt),
                penalty=expected.penalty * math.exp(-self.softening * doubt),
            )
            best = solve(cautious, objective="reward", tolerance=1e-3)
            return with_matched_code(cautious, best.allocation)

        return allocate
