"""What every solver says of its result: why it stopped, and whether its bound can be true."""

from typing import Any, Literal, get_args

import numpy as np

from swipt_gym.oracle.tolerances import BOUND_SLACK

StopReason = Literal["tolerance", "nodes", "time", "stalled", "duality gap"]
STOP_REASONS: tuple[StopReason, ...] = get_args(StopReason)
# The kernels' codes for those.
AT_TOLERANCE, AT_NODE_LIMIT, AT_TIME_LIMIT, STALLED, AT_DUALITY_GAP = range(len(STOP_REASONS))


class FalseBoundError(ArithmeticError):
    """A bound lies below what an allocation earns. That is a fault of ours, and is never scored."""


def checked_bound(bound: Any, earned: Any, what: str) -> Any:
    """Bounds, raised to what was earned where rounding alone has put them lower."""
    slack = BOUND_SLACK * np.maximum(np.abs(bound), 1.0)
    if not np.all(is_true := earned <= bound + slack):  # which NaN fails too
        first = np.argmin(is_true)
        raise FalseBoundError(
            f"{what} earns {np.ravel(earned)[first]:.10g}, above its bound of "
            f"{np.ravel(bound)[first]:.10g}. So that bound is false, and no result is given. This "
            "is a fault in swipt-gym, or in a task of your own: please report it."
        )
    return np.maximum(bound, earned)


def relative_gap(bound: float, earned: float) -> float:
    return (bound - earned) / max(abs(bound), 1.0)
