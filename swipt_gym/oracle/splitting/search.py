"""Branch and bound over the receivers' losses z, the box with the highest bound first.

Once a box is small, what is left is the duality gap at fixed splits. The search then cuts the range
of a subcarrier's power, or of a harvester's input. Where a box looks promising, the one-antenna
oracle solves the slot at its splits.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from swipt_gym.model.allocation import Allocation, allocation_at
from swipt_gym.model.packed import (
    NO_CURVES,
    RATE,
    REWARD,
    SEPARATE,
    WORST_SHORTFALL,
    Allocations,
    Slots,
    named_terms,
)
from swipt_gym.model.problem import Problem, slots_of
from swipt_gym.model.scoring import scores_of
from swipt_gym.model.splitting import best_splits, slots_at
from swipt_gym.oracle import report
from swipt_gym.oracle.best_first import BestFirst
from swipt_gym.oracle.calls import Request, assignment_for, empty_results, search_into
from swipt_gym.oracle.hedging.draws import scale_draws
from swipt_gym.oracle.splitting import relax as figure
from swipt_gym.oracle.splitting.dual import Box, Cell
from swipt_gym.oracle.splitting.inputs import Inputs
from swipt_gym.oracle.splitting.relax import relax
from swipt_gym.oracle.tolerances import LARGEST_MISS
from swipt_gym.oracle.verdicts import StopReason
from swipt_gym.proof.certificate import (
    HIGHEST_LOSS,
    LossSplit,
    PowerSplit,
    ReceivedSplit,
    SplitLeaf,
)
from swipt_gym.support.arrays import Floats
from swipt_gym.support.stopping import Control, keep_going

Cut = LossSplit | PowerSplit | ReceivedSplit
# All of these are tuned. The first four are fractions of the allowed gap.
_PRECISION, _POWERS_TOLERANCE, _LEAST_GAIN, _LEAST_TEMPERATURE = 0.1, 0.1, 0.1, 0.02
_POWERS_NODES = 20
_TEMPERATURE = 0.02  # a child starts at τ = this fraction of its parent's height above the cutoff
_SOFT_SUBCARRIERS = 24  # together, the subcarriers are as soft as so many at τ
_MARGIN = 0.25  # a cut keeps this fraction of a range clear of its ends
_WIDEST = 2.5  # a range of z counts as at most this wide, plus its low end
_LEAST_FALL, _IDLE_CUTS = 0.01, 3  # of that height; after so many less, the guesses are passed over
_NARROWEST = 1e-6  # a range of e^−z that is worth no further cut
_OF_LOSSES = 0.15  # of that height: where cuts of z can gain less, other cuts are tried


@dataclass(eq=False)
class Node:
    box: Box
    inputs_w: Floats  # (2, K): the range of each harvester's input
    prices: Floats
    proving: Floats  # the prices at which `bound` holds
    bound: float = math.inf
    radius: float = math.inf
    idle: int = 0  # how many cuts in a row, down to this node, have hardly lowered the bound
    cut: Cut | None = None
    children: list["Node"] = field(default_factory=list)


def _cell_of(whole: Slots, request: Request, are_hard: bool) -> tuple[Cell, Floats]:
    """Also gives the received power in watts that each receiver's row counts in."""
    terms, none = named_terms(whole.terms), np.empty((1, 0))
    gains = whole.gains[:, : terms.weights.shape[1]].copy()
    decoders = terms._replace(
        demand=none, efficiency=none, penalty=none, curves=NO_CURVES, antenna_share=SEPARATE
    )
    h, b, weights = scale_draws(Slots(gains, decoders.packed()), "matched")
    budget, means = terms.budget.item(), np.maximum(gains[0].mean(axis=1), 1e-100)
    cell = Cell(
        h=h[..., 0].T.copy(),
        b=b[..., 0].T.copy(),
        weights=weights,
        rows=np.vstack([np.full(gains.shape[2], -1.0), gains[0] / means[:, None]]),
        assignment=assignment_for(whole, request),
        cap=min(terms.peak.item() / budget, 1.0),
        power_cost=0.0 if are_hard else terms.power_cost.item() * budget,
        antenna_share=terms.antenna_share.item(),
        an_share=request.settings.an_share,
        softness=min(_SOFT_SUBCARRIERS / gains.shape[2], 1.0),
    )
    return cell, budget * means


def _within(value: float, low: float, high: float) -> float:
    margin = _MARGIN * (high - low)
    return min(max(value, low + margin), high - margin)


class Search(BestFirst[Node, int]):
    """`allocation` is the best so far. With hard demands, some powers must be able to meet them."""

    allocation: Allocation
    prices_per_watt: tuple[float, Floats]  # of the budget and the demands, at that one's splits

    def __init__(self, whole: Problem, request: Request, are_hard: bool, control: Control) -> None:
        super().__init__(request.settings.tolerance)
        self._whole, self._are_hard, self._control = slots_of(whole), are_hard, control
        self._budget_w, count = whole.total_power_w, whole.n_irs
        self._cell, self.units_w = _cell_of(self._whole, request, are_hard)
        self._inputs = Inputs(whole, are_hard, self.units_w)
        settings = request.settings._replace(
            tolerance=_POWERS_TOLERANCE * self._tolerance,
            demands_are_hard=are_hard,
            max_nodes=_POWERS_NODES,
            keeps_tree=False,
        )
        self._powers_request = Request(settings, request.assignment, None)

        equal = np.full(
            (1, whole.n_subcarriers), min(whole.peak_power_w, self._budget_w / whole.n_subcarriers)
        )
        self._try_splits(best_splits(self._whole, equal, are_hard))
        if self.value == -math.inf:
            self._try_splits(np.ones((1, count)))
        scale = max(self.prices_per_watt[0] * self._budget_w, 0.1 * abs(self.value), 1e-3)
        prices = scale * np.concatenate([[1.0], np.full(2 * count, 0.1 / count)])
        ranges = self._inputs.whole_ranges
        losses, powers = (
            np.outer((0.0, HIGHEST_LOSS), np.ones(count)),
            np.outer((0.0, self._cell.cap), equal > 0),
        )
        self.root = Node(
            Box(losses, powers, self._inputs.points(ranges)),
            ranges,
            prices,
            prices.copy(),
            radius=scale,
        )
        self._bound(self.root, scale)

    def run(self, max_nodes: int) -> tuple[float, StopReason]:
        highest, reason = self._search(self.root, max_nodes)
        return highest.bound, "stalled" if reason == "tolerance" else reason

    def _keep(self, allocations: Allocations) -> None:
        scores = scores_of(slots_at(self._whole, allocations.split), allocations)[0]
        value = scores[RATE if self._are_hard else REWARD]
        if value > self.value and not (self._are_hard and scores[WORST_SHORTFALL] > LARGEST_MISS):
            self.value, self.allocation = float(value), allocation_at(allocations, 0)

    def _try_splits(self, splits: Floats) -> None:
        """Solve the slot at these, and also try the best splits for those powers."""
        slots = slots_at(self._whole, splits)
        allocations, figures = empty_results(slots)
        search_into(slots, self._powers_request, allocations, figures)
        earlier, fitted = self.value, best_splits(self._whole, allocations.power, self._are_hard)
        for tried in (splits, fitted):
            self._keep(allocations._replace(split=tried))
        if self.value > earlier:
            self.prices_per_watt = (
                float(figures[0, report.BUDGET_PRICE]),
                report.demand_prices(figures[0]),
            )

    def _has_time(self) -> bool:
        return bool(keep_going(self._control, 0))

    def _branches(self, node: Node) -> tuple[int, int] | None:
        """Which end of its range each child moves to the cut: the high one first."""
        return None if node.cut is None else (1, 0)

    def _child(self, parent: Node, end: int) -> Node:
        box, inputs_w = parent.box, parent.inputs_w
        match parent.cut:
            case LossSplit(k, loss):
                box = box._replace(losses=box.losses.copy())
                box.losses[end, k] = loss
            case PowerSplit(n, watts):
                box = box._replace(powers=box.powers.copy())
                box.powers[end, n] = watts / self._budget_w
            case ReceivedSplit(k, watts):
                inputs_w = inputs_w.copy()
                inputs_w[end, k] = watts
                box = box._replace(points=self._inputs.points(inputs_w))
        child = Node(
            box, inputs_w, parent.prices.copy(), parent.proving.copy(), parent.bound, parent.radius
        )
        child.idle = parent.idle
        parent.children.append(child)
        self._bound(child, parent.bound - self.cutoff)
        return child

    def _bound(self, node: Node, height: float) -> None:
        """The parent's bound holds for a child too, with the prices that prove it."""
        allowed = max(self.allowed_gap, 1e-12 * max(abs(self.value), 1.0))
        figures, found = np.zeros(figure.N_FIGURES), np.zeros((len(self.units_w), 4))
        temperature = max(_TEMPERATURE * height, _LEAST_TEMPERATURE * allowed)
        figures[:3] = temperature, max(node.radius, 0.2 * node.prices.max()), node.bound
        outputs = node.prices, node.proving, figures, found
        relax(self._cell[:], node.box[:], outputs, self.cutoff, _PRECISION * allowed, self._control)
        has_fallen = node.bound - figures[figure.BOUND] > _LEAST_FALL * height
        node.idle = 0 if has_fallen else node.idle + 1
        node.bound, node.radius = figures.item(figure.BOUND), figures.item(figure.RADIUS)
        if node.bound <= self.cutoff or not self._has_time():
            return
        loss_gaps = found[:, figure.LOSS_GAP].tolist()
        if (
            node.bound - figures[figure.UNCERTAINTY] - 0.5 * sum(loss_gaps)
            > self.value + _LEAST_GAIN * allowed
        ):
            decoded = np.exp(-found[None, :, figure.LOSS])
            self._try_splits((1.0 - decoded) / (1.0 - self._cell.antenna_share * decoded + 1e-300))
        node.cut = self._cut_for(node, figures, found, loss_gaps)

    def _cut_for(
        self, node: Node, figures: Floats, found: Floats, loss_gaps: list[float]
    ) -> Cut | None:
        """The one that looks to gain most. Any cut keeps the bound true."""
        k, gain = loss_gaps.index(max(loss_gaps)), max(loss_gaps)
        is_misled = node.idle % _IDLE_CUTS == _IDLE_CUTS - 1
        if gain < _OF_LOSSES * (node.bound - self.cutoff) and not is_misled:
            n = int(figures[figure.SUBCARRIER])
            cut: Cut | None = None
            if figures[figure.POWER_GAP] > gain:
                power = _within(figures[figure.POWER], *node.box.powers[:, n])
                gain, cut = figures[figure.POWER_GAP], PowerSplit(n, float(power * self._budget_w))
            for j, own in enumerate(found if self._inputs.are_curved else ()):
                watts = own[figure.INPUT] * self.units_w[j]
                if (gap := own[figure.WORTH] - self._inputs.worth(j, watts)) > gain:
                    gain, cut = gap, ReceivedSplit(j, float(_within(watts, *node.inputs_w[:, j])))
            if cut is not None:
                return cut
        if gain <= 0.0 or is_misled:  # the guesses can miss a gap, so narrow the widest range
            widths = -np.diff(np.exp(-node.box.losses), axis=0)[0]
            if widths[k := int(widths.argmax())] < _NARROWEST:
                return None
        low, high = node.box.losses[:, k].tolist()
        return LossSplit(k, _within(found.item(k, figure.LOSS), low, min(high, 2 * low + _WIDEST)))

    def leaf_of(self, node: Node) -> SplitLeaf:
        er_prices, loss_prices = np.split(node.proving[1:], 2)
        budget_price = node.proving[0] / self._budget_w
        return SplitLeaf(budget_price, tuple(er_prices / self.units_w), tuple(loss_prices))
