"""A bound on what any policy without foresight can expect (Brown, Smith and Sun, 2010).

A planner who knows all the channels pays the toll m[t]·(b[t] − r[t]) on the levels b[t] that it
leaves in slot t. Here r are the levels of a reference policy, and m is the surprise in that
policy's next price: its ν[t+1] on the true channels, less its mean ν[t+1] over draws of them.

Given all that is known in slot t, m[t] has mean zero, however poor the reference and however few
the draws. So a policy without foresight pays nothing on average, and the planner's optimum bounds
what it can expect. Better prices in the reference take away more of the gain from foresight.

With stale channels the powers x are chosen before the slot's own channels are known. So the planner
is paid each slot's mean rate over draws, and pays a toll on its powers too (Brown and Smith, 2014):

    (x − the reference's x)·(Σ ν·coverage − the mean of that over draws).

The draws are given the true channels of all earlier slots, as the levels tell a policy something of
those. So with a longer delay, or with errors too, the bound is that of a delay of one slot.
"""

from functools import partial

import numpy as np

from swipt_gym.channels.source import Belief
from swipt_gym.envs.core import Core
from swipt_gym.envs.mixing.part import Step, TolledBound
from swipt_gym.model.packed import RATE, Slots, named_terms
from swipt_gym.model.scoring import scores_of
from swipt_gym.oracle.episodes.battery_dual import minimise_dual
from swipt_gym.oracle.episodes.dual import bound_episode
from swipt_gym.oracle.episodes.problem import EpisodeProblem, Storage
from swipt_gym.oracle.episodes.table_duals import TableDuals
from swipt_gym.oracle.hedging.draws import Draws, scale_draws
from swipt_gym.oracle.hedging.tables import first_tables
from swipt_gym.oracle.hedging.valued import budget_cost_of, cap_of, coverages_of
from swipt_gym.parts.storage.fitted.features import situation_of
from swipt_gym.parts.storage.fitted.fitting import PricePolicy, can_store, fitted_network
from swipt_gym.parts.storage.fitted.hedging import HedgingPolicy, forecast_slots
from swipt_gym.parts.storage.fitted.network import PriceNetwork
from swipt_gym.support import parallel
from swipt_gym.support.arrays import Floats

DRAWS = 32
_PURPOSE = 2  # the draws for planning and for scoring have the others
# With stale channels: the draws that the reference plans on, those of its tolls, and of the rates.
PLANNED_DRAWS, TOLL_DRAWS, RATE_DRAWS = 128, 256, 128
_TOLERANCE, _SLOT_PRECISION = 1e-3, 0.05  # of that bound: relative, and in reward


def reference_tolls(
    core: Core, row: int, reference: PricePolicy, forecast: Belief
) -> tuple[Floats, Floats]:
    """m and r, both (T, K2). The last slot has no toll."""
    rows = slice(row, row + 1)
    tolls, levels = np.zeros((2, core.length, core.layout.n_ers))
    levels[0] = reference.play(situation_of(core, 0, rows), np.zeros_like(levels[:1])).levels[0]
    for t in range(core.length - 1):
        drawn = forecast(t, rows, DRAWS, _PURPOSE)[0]
        true = situation_of(core, t + 1, rows)
        gains, terms = true.slots
        possible = true.of(Slots(np.concatenate([gains, drawn]), terms.repeat(1 + DRAWS, axis=0)))
        played = reference.play(possible, np.tile(levels[t], (1 + DRAWS, 1)))
        tolls[t] = played.prices[0] - played.prices[1:].mean(axis=0)
        levels[t + 1] = played.levels[0]
    return tolls, levels


def _known_bound(
    core: Core, capacity: float, network: PriceNetwork | None, row: int
) -> TolledBound:
    empty = np.zeros(core.layout.n_ers)
    tolls = levels = np.zeros((core.length, len(empty)))
    if network is not None:
        tolls, levels = reference_tolls(core, row, PricePolicy(network, capacity), core.forecast())
    dual = bound_episode(EpisodeProblem(core.episode(row), Storage(capacity, empty, tolls[:-1])))
    return TolledBound(dual.parts + np.sum(tolls * levels, axis=1), tolls, levels, dual.has_stalled)


def _stale_bound(
    core: Core, capacity: float, network: PriceNetwork | None, row: int
) -> TolledBound:
    slots, coding, empty = (
        core.episode(row).slots,
        core.task.csi.coding,
        np.zeros(core.layout.n_ers),
    )
    reference = HedgingPolicy(network, capacity, coding)
    walked = list(reference.walk(core, row, empty, PLANNED_DRAWS, TOLL_DRAWS))
    level_tolls = np.array([one.prices - one.mean_prices for one in walked[1:]] + [empty])
    power_tolls = np.array([one.power_tolls for one in walked])

    def rates_at(t: int) -> Draws:
        """Drawn again for the proof, as a whole episode's would take too much memory."""
        return scale_draws(forecast_slots(core, t, row, RATE_DRAWS, _PURPOSE), coding)

    tables = [first_tables(rates_at(t), cap_of(slots)) for t in range(core.length)]
    duals = TableDuals(tables, coverages_of(slots), power_tolls + budget_cost_of(slots))
    dual = minimise_dual(slots, capacity, empty, level_tolls[:-1], _TOLERANCE, duals)
    excess = [
        duals.proven(t, rates_at(t), dual.slot_prices, _SLOT_PRECISION) for t in range(core.length)
    ]

    tolls = np.column_stack([level_tolls, power_tolls, np.ones(core.length)])
    own = np.array([[*one.levels, *one.x, 0.0] for one in walked])
    return TolledBound(
        dual.parts + excess + np.sum(tolls * own, axis=1), tolls, own, dual.has_stalled
    )


def tolled_bounds(core: Core, rows: list[int], capacity: float) -> list[TolledBound]:
    network = fitted_network(core, capacity) if can_store(core, capacity) else None
    core.forecast()  # once, before the threads ask for it
    bound = _known_bound if core.task.csi.is_exact else _stale_bound
    return parallel.map_threads(partial(bound, core, capacity, network), rows)


def tolled_state(core: Core, step: Step, levels: Floats) -> Floats:
    """The levels. With stale channels also the powers, and the rate's lead over its mean."""
    if core.task.csi.is_exact:
        return levels.copy()

    def mean_rate(row: int) -> float:
        draws = forecast_slots(core, core.t, row, RATE_DRAWS, _PURPOSE)
        return float(scores_of(draws, step.allocations.rows(slice(row, row + 1)))[:, RATE].mean())

    core.forecast()
    luck = step.scores[:, RATE] - parallel.map_threads(mean_rate, range(core.batch))
    x = step.allocations.power / named_terms(core.slots().terms).budget[:, None]
    return np.column_stack([levels, x, luck])
