"""What non-linear harvesters add to an episode's dual.

A battery is then credited with ψ(r) and not with r, so each ER has two prices in a slot: λ for the
power that arrives, and ν for stored energy. The dual gains the best ν·ψ(r)/demand − λr over r.
That takes each curve's concave envelope, and `dual.py` tightens the result.
"""

import numpy as np

from swipt_gym.model.harvesting.envelopes import outer_points
from swipt_gym.model.harvesting.harvester import each_harvester, harvesters_of
from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.model.scoring import linearised
from swipt_gym.oracle.episodes.slot_duals import SoftDuals
from swipt_gym.support.arrays import Floats, Ints


def _most_received(gains: Floats, budget: float, peak: float) -> float:
    powers = np.clip(budget - min(peak, budget) * np.arange(len(gains)), 0, peak)
    return float(np.sort(gains)[::-1] @ powers) * (1 + 1e-9)


class Conversion:
    """λ is per coverage of the `linearised` slots, whose duals already hold −λ and not −ν."""

    def __init__(self, slots: Slots, ers: Ints, capacity: float) -> None:
        terms, linear = named_terms(slots.terms), named_terms(linearised(slots).terms)
        n_irs, n_ers = terms.weights.shape[1], terms.demand.shape[1]
        points = []
        for t, j in np.ndindex(len(slots.gains), len(ers)):
            er = ers[j]
            harvester = each_harvester(harvesters_of(terms.curves[t], n_ers), n_ers)[er]
            demand, gains = terms.demand[t, er], slots.gains[t, n_irs + er]
            full = harvester.input_for((1 + capacity) * demand)  # more would be lost
            top = min(_most_received(gains, terms.budget[t], terms.peak[t]), full)
            inputs, outputs = outer_points(harvester, np.array(0.0), np.array(top))
            points.append([1 - inputs * linear.efficiency[t, er] / demand, outputs / demand - 1])
        most = max(len(own[0]) for own in points)
        padded = [np.pad(own, [(0, 0), (0, most - len(own[0]))], "edge") for own in points]
        # (T, 2, ERs, points): what each choice of r adds, per unit of each price
        self._slopes = np.reshape(padded, (-1, len(ers), 2, most)).swapaxes(1, 2)

    def at(self, prices: Floats, temperature: float) -> SoftDuals:
        """The prices are all the ERs' λ, and then all their ν."""
        slopes, (length, size) = self._slopes, prices.shape
        surplus = np.einsum("tkjp,tkj->tjp", slopes, prices.reshape(length, 2, -1))
        best = surplus.max(axis=2)
        losses = best[..., None] - surplus
        weights = np.exp(-losses / temperature)
        mix = weights / weights.sum(axis=2, keepdims=True)
        means = np.einsum("tkjp,tjp->tkj", slopes, mix)
        centred = slopes - means[..., None]
        covariance = np.einsum("tkjp,tljp,tjp->tklj", centred, centred, mix)
        hessian = np.einsum("tklj,ji->tkjli", covariance / temperature, np.eye(size // 2))
        return SoftDuals(
            bound=best.sum(axis=1) + 1e-14 * prices.sum(axis=1),
            smooth=(best + temperature * np.log(weights.sum(axis=2))).sum(axis=1),
            spread=(mix * losses).sum(axis=(1, 2)),
            gradient=means.reshape(length, size),
            hessian=hessian.reshape(length, size, size),
        )
