"""The powers with the best mean of the rate and a concave worth of energy, over some draws.

Each draw of each ER may have a worth of its own. It is the master programme of `master.py` on the
first tables, so it proposes powers and proves nothing.
"""

from functools import partial

import numpy as np

from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.model.scoring import linearised
from swipt_gym.oracle.hedging.tables import Tables, envelope_segments
from swipt_gym.oracle.linalg.interior import Segments, maximise_separable
from swipt_gym.oracle.linalg.low_rank import thin_factors
from swipt_gym.support.arrays import Floats
from swipt_gym.support.stopping import interruptibly

_PRECISION = 1e-4  # of the worth of one slot of each demand


def cap_of(slots: Slots) -> float:
    """The peak, as a fraction of the budget. The slots share it."""
    terms = named_terms(slots.terms[0])
    return float(min(terms.peak / terms.budget, 1.0))


def budget_cost_of(slots: Slots) -> float:
    terms = named_terms(slots.terms[0])
    return float(terms.power_cost * terms.budget)


def coverages_of(slots: Slots) -> Floats:
    """(B, K2, N): the slots of demand that each ER harvests, per budget on each subcarrier.

    A non-linear harvester counts as the linear one that meets its demand from the same power.
    """
    terms = named_terms(linearised(slots).terms)
    per_gain = terms.efficiency * terms.budget[:, None]
    per_gain /= np.where(terms.demand > 0.0, terms.demand, np.inf)
    return np.asarray(per_gain[..., None] * slots.gains[:, terms.weights.shape[1] :])


def best_powers(
    tables: Tables, slots: Slots, levels: Floats, kinks: Floats, slopes: Floats
) -> Floats:
    """As fractions of the budget. `slots` are the draws.

    Between `kinks[i]` and the next, an ER's level plus its harvest is worth `slopes[draw, er, i]`.
    The kinks rise from 0, and energy beyond the last is worth nothing.
    """
    coverages, cap = coverages_of(slots), cap_of(slots)
    count, n_ers, size = coverages.shape
    matrix = np.ones((size, count * n_ers + 1))  # the last column is the budget's
    matrix[:, :-1] = coverages.reshape(-1, size).T
    start = np.append(np.tile(levels, count), 0.0)
    lengths = np.append(np.diff(kinks), 1.0 + np.max(start + matrix.max(axis=0)))
    worths = np.pad(slopes / count, [(0, 0), (0, 0), (0, 1)])[..., lengths > 0.0]
    lengths, columns = lengths[lengths > 0.0], size + np.arange(count * n_ers + 1)
    rates, _ = envelope_segments(tables, np.outer((0.0, cap), np.ones(size)))
    segments = Segments(
        owner=np.concatenate([rates.owner, columns[:-1].repeat(len(lengths)), columns[-1:]]),
        length=np.concatenate([rates.length, np.tile(lengths, count * n_ers), [1.0]]),
        slope=np.concatenate([rates.slope - budget_cost_of(slots), worths.ravel(), [0.0]]),
    )
    tolerance = _PRECISION * (worths[..., 0].sum() + 1.0)
    solving = partial(maximise_separable, thin_factors(matrix), segments, start, 1.0, tolerance)
    x: Floats = interruptibly(solving)[1].clip(0.0, cap)
    return x / max(x.sum(), 1.0)
