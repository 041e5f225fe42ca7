"""Minimises the Lagrange dual of an episode with batteries.

With g_t a slot's dual, b the first levels, and ν = λ·demand held in [0, penalty], it is

    Σ_t g_t(γ_t, ν_t) + capacity·Σ max(0, ν[t+1] − m[t] − ν[t]) + b·ν[0],

where m[t] is a toll on the levels that slot t leaves. Only the causal bound has tolls.

Any prices give a true bound. Newton's method finds good ones on a smooth copy: the slots' soft
duals, with log barriers on the prices and on the levels, all at one falling temperature τ. Only
neighbouring slots are coupled, so the Hessian is banded and a step is linear in the slots.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.model.packed import Slots, named_terms
from swipt_gym.model.scoring import linearised
from swipt_gym.oracle.episodes.conversion import Conversion
from swipt_gym.oracle.episodes.slot_duals import SlotDuals, SoftDuals
from swipt_gym.oracle.episodes.table_duals import TableDuals
from swipt_gym.support.arrays import Floats
from swipt_gym.support.stopping import check_not_stopped

Duals = SlotDuals | TableDuals
_COOLING = 5.0
_MOST_STEPS = 2000
_MOST_HALVINGS = 40


class BatteryDual(NamedTuple):
    parts: Floats  # (T,): each slot's dual and its term for the batteries; their sum is the bound
    prices: Floats  # (T, 1 + K2): γ·budget, and ν
    levels: Floats  # (T, K2): after each slot, in the relaxed plan that these prices support
    slot_prices: Floats  # (T, 1 + K2): γ·budget and λ, at which the slots' duals were asked
    has_stalled: bool = False  # whether Newton's method ran out of steps short of the tolerance


class _DualPoint(NamedTuple):
    """The smooth dual at some prices. Its arrays leave out the ERs whose price is always 0."""

    prices: Floats
    value: float
    gradient: Floats
    blocks: Floats  # the Hessian within each slot
    coupling: Floats  # (T − 1, ERs): minus the Hessian between an ER's prices in adjacent slots
    slack: float  # about how far the smoothing keeps the bound from its minimum
    bound: BatteryDual


def battery_terms(prices: Floats, capacity: float, levels: Floats, tolls: Floats) -> Floats:
    """Each slot's term for the batteries in the dual, at the prices ν."""
    rise = np.diff(prices, axis=0) - tolls
    return np.append(levels @ prices[0], capacity * rise.clip(0.0).sum(axis=1))


def _stored_value(rise: Floats, capacity: float, temperature: float) -> tuple[Floats, ...]:
    """max of b·rise + τ·ln(b·(capacity − b)) over b, up to a constant; that b; and db/drise."""
    z = capacity * rise / temperature
    near = 2.0 / (2.0 + np.abs(z) + np.hypot(2.0, z))  # b's distance from the nearer end
    fill = np.where(z > 0.0, 1.0 - near, near)
    value = temperature * (z * fill + np.log(near * (1.0 - near)))
    return value, capacity * fill, capacity**2 / temperature / (near**-2 + (1.0 - near) ** -2)


class _SmoothDual:
    """A slot's prices are γ, then any λ of non-linear harvesters, and from `first_stored` on ν."""

    def __init__(
        self, slots: Slots, duals: Duals, capacity: float, levels: Floats, tolls: Floats
    ) -> None:
        slot = named_terms(slots.terms[0])
        self._slots, self._capacity, self._n_ers = duals, capacity, len(levels)
        self._ers = np.flatnonzero((slot.demand > 0.0) & (slot.penalty > 0.0))
        self._rows, self._levels = np.append(0, 1 + self._ers), levels[self._ers]
        self._tolls = tolls[:, self._ers]
        self.penalty, self._conversion, self.first_stored = slot.penalty[self._ers], None, 1
        if len(slot.curves) and len(self._ers):
            self._conversion, self.first_stored = (
                Conversion(slots, self._ers, capacity),
                len(self._rows),
            )

    def start(self) -> tuple[Floats, float]:
        """Prices well inside their limits, and a temperature at which all choices are soft."""
        scale = self._slots.first_prices.mean() + self.penalty.sum() + 1e-6
        stored = np.minimum(0.25 * self.penalty, scale)
        prices = np.concatenate([[scale], stored[: self.first_stored - 1], stored])
        return np.tile(prices, (len(self._slots.first_prices), 1)), 0.01 * scale

    def _spread_out(self, own: Floats) -> Floats:
        every = np.zeros((len(own), 1 + self._n_ers))
        every[:, self._rows] = own
        return every

    def _slots_at(self, prices: Floats, temperature: float) -> SoftDuals:
        rows, added = self._rows, self.first_stored - 1
        slots = self._slots.at(self._spread_out(prices[:, : len(rows)]), temperature)
        gradient, hessian = slots.gradient[:, rows], slots.hessian[:, rows[:, None], rows]
        if self._conversion is None:
            return slots._replace(gradient=gradient, hessian=hessian)
        more = self._conversion.at(prices[:, 1:], temperature)
        gradient = np.pad(gradient, [(0, 0), (0, added)])
        hessian = np.pad(hessian, [(0, 0), (0, added), (0, added)])
        gradient[:, 1:] += more.gradient
        hessian[:, 1:, 1:] += more.hessian
        return SoftDuals(
            slots.bound + more.bound,
            slots.smooth + more.smooth,
            slots.spread + more.spread,
            gradient,
            hessian,
        )

    def at(self, prices: Floats, temperature: float) -> _DualPoint:
        slots, ers = self._slots_at(prices, temperature), slice(self.first_stored, None)
        gradient = slots.gradient - temperature / prices
        curvature = temperature / prices**2
        room, rise = self.penalty - prices[:, ers], np.diff(prices[:, ers], axis=0) - self._tolls
        stored, levels, coupling = _stored_value(rise, self._capacity, temperature)
        gradient[:, ers] += temperature / room
        gradient[0, ers] += self._levels
        gradient[1:, ers] += levels
        gradient[:-1, ers] -= levels
        curvature[:, ers] += temperature / room**2
        curvature[1:, ers] += coupling
        curvature[:-1, ers] += coupling
        blocks = slots.hessian + curvature[:, :, None] * np.eye(prices.shape[1])

        brought = float(self._levels @ prices[0, ers])
        barriers = temperature * (np.log(prices).sum() + np.log(room).sum())
        value = slots.smooth.sum() + stored.sum() + brought - barriers
        slack = slots.spread.sum() + temperature * (prices.size + rise.size)
        parts = slots.bound + battery_terms(
            prices[:, ers], self._capacity, self._levels, self._tolls
        )
        planned = np.zeros((len(prices), self._n_ers))
        planned[:-1, self._ers] = levels
        every = self._spread_out(np.column_stack([prices[:, 0], prices[:, ers]]))
        return _DualPoint(
            prices=prices,
            value=value,
            gradient=gradient,
            blocks=blocks,
            coupling=coupling,
            slack=slack,
            bound=BatteryDual(
                parts, every, planned, self._spread_out(prices[:, : len(self._rows)])
            ),
        )


def _newton_step(point: _DualPoint, gradient: Floats) -> Floats:
    from scipy.linalg import solveh_banded  # slow to import, and stepping an env does not need it

    length, size = gradient.shape
    bands = np.zeros((size + 1, length, size))
    for below in range(size):
        bands[below, :, : size - below] = point.blocks.diagonal(-below, 1, 2)
    bands[0] *= 1.0 + 1e-11  # rounding could leave it indefinite
    bands[size, :-1, size - point.coupling.shape[1] :] = -point.coupling
    flat = bands.reshape(size + 1, -1)[: gradient.size]
    step: Floats = solveh_banded(flat, -gradient.ravel(), lower=True)
    return step.reshape(length, size)


def _backtrack(
    dual: _SmoothDual, point: _DualPoint, step: Floats, temperature: float
) -> _DualPoint:
    """Go as far along the step as pays, within the limits; or stay, if rounding hides any gain."""
    ers = slice(dual.first_stored, None)
    rising = step[:, ers] / (dual.penalty - point.prices[:, ers])
    fraction = 0.9 / max((-step / point.prices).max(), rising.max(initial=0.0), 0.9)
    slope = np.vdot(point.gradient, step)
    for _ in range(_MOST_HALVINGS):
        prices = point.prices + fraction * step
        if np.all(prices[:, ers] < dual.penalty):
            trial = dual.at(prices, temperature)
            if trial.value < point.value + 0.01 * fraction * slope:
                return trial
        fraction /= 2.0
    return point


def minimise_dual(
    slots: Slots,
    capacity: float,
    levels: Floats,
    tolls: Floats,
    tolerance: float,
    duals: Duals | None = None,
) -> BatteryDual:
    """The batteries' arguments are the fields of a `Storage`.

    `duals` take the place of the slots' own, and must count harvests as `linearised` does.
    """
    dual = _SmoothDual(slots, duals or SlotDuals(linearised(slots)), capacity, levels, tolls)
    prices, temperature = dual.start()
    point = dual.at(prices, temperature)
    step = _newton_step(point, point.gradient)
    for _ in range(_MOST_STEPS):
        check_not_stopped()
        earlier, point = point, _backtrack(dual, point, step, temperature)
        step = _newton_step(point, point.gradient)
        if point is not earlier and -np.vdot(point.gradient, step) > 0.05 * point.slack:
            continue
        if point.slack <= 0.5 * tolerance * max(abs(point.bound.parts.sum()), 1.0):
            return point.bound
        temperature /= _COOLING
        # The warmer Hessian points along the path of minima, where the colder one overshoots.
        warmer, point = point, dual.at(point.prices, temperature)
        step = _newton_step(warmer, point.gradient)
    return point.bound._replace(has_stalled=True)
