"""The energy efficiency, in bit/s/Hz per watt:

(weighted rate − penalties) / (Σ p/amplifier_efficiency + circuit_power_w)
"""

from typing import Any, NamedTuple

from swipt_gym.support import checks
from swipt_gym.support.checks import LARGEST, SMALLEST, InputError

CIRCUIT_POWER_W, AMPLIFIER_EFFICIENCY = 0.1, 0.35


def checked_circuit_power(value: Any) -> float:
    return checks.number("circuit_power_w", value, SMALLEST, LARGEST)


def checked_amplifier_efficiency(value: Any) -> float:
    return checks.number("amplifier_efficiency", value, SMALLEST, 1)


def check_power_is_free(power_cost: float) -> None:
    if power_cost:
        raise InputError(
            'objective="efficiency" already charges for power, so leave out power_cost. Or keep '
            'that, with objective="reward".'
        )


class Consumption(NamedTuple):
    circuit_power_w: float
    amplifier_efficiency: float

    def watts(self, sent_w: Any) -> Any:
        """What the base station draws while it sends this much."""
        return sent_w / self.amplifier_efficiency + self.circuit_power_w
