"""What a little more power would earn on each subcarrier, when stored energy has a value.

The network is told these margins, and so need not learn that value a second time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from swipt_agents.network import formulas
from swipt_agents.network.formulas import ScaledSlots
from swipt_agents.network.inputs import N_LEVELS, Inputs
from swipt_agents.network.softmax import doubt_of

N_MARGIN_NOTES, N_MARGIN_NEWS = 3, N_LEVELS + 5
_NUDGE = 0.02  # of each power, for the slopes

PricesAt = Callable[[Tensor], Tensor]  # from the fraction of each demand at hand, (B, K2)


class ValueFunction(nn.Module):
    """Values the state that a slot leaves."""

    n_summary = 0  # entries that it adds to what the critic's remainder sees

    def value(self, features: Any, x: Tensor) -> Tensor:
        """After the powers x, (B,)."""
        raise NotImplementedError

    def prices(self, features: Any) -> PricesAt:
        """The slope of that value by each ER's energy."""
        raise NotImplementedError

    def summary(self, features: Any) -> Tensor:
        raise NotImplementedError


class Margins(NamedTuple):
    """At the proposed powers. Slopes are by power, over `Inputs.unit`."""

    notes: Tensor  # (B, K2, ·)
    rates: Tensor  # (B, N), over `Inputs.unit`
    rate_slopes: Tensor  # (B, N)
    storing: Tensor  # (B, K2, 1): the slope of the stored value, per unit of gain
    missing: Tensor  # (B, K2, 1): that of the penalty, if the demand is missed


@torch.no_grad()
def margins_of(slots: ScaledSlots, inputs: Inputs, prices_at: PricesAt, x: Tensor) -> Margins:
    nudge = _NUDGE * (x + 0.01 * inputs.reference)
    rates, nudged = formulas.best_rates(slots, torch.stack([x, x + nudge])) / inputs.unit
    available = formulas.available(slots, x)
    relative = (slots.er_gains @ x[..., None])[..., 0].clamp_min(1e-6)
    yields = (formulas.available(slots, (1 + _NUDGE) * x) - available) / (_NUDGE * relative)
    storing, missing = (
        (price * yields / inputs.unit).clamp(0.0, 50.0)[..., None]
        for price in (prices_at(available), slots.penalty * slots.has_demand)
    )
    notes = [storing.tanh(), (storing + 0.01).log() / 2, (missing + 0.01).log() / 2]
    return Margins(torch.cat(notes, dim=2), rates, (nudged - rates) / nudge, storing, missing)


class MarginPrices(nn.Module):
    """What each subcarrier hears of the Lagrangian, (B, N, ·).

    An ER whose battery runs dry has a price between the stored value's and the penalty's. That, and
    the price of power, are the network's to adjust.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.of_er, self.of_power = nn.Linear(width, 2), nn.Linear(width, 1)
        for parameter in self.parameters():
            nn.init.zeros_(parameter)

    def forward(
        self, inputs: Inputs, margins: Margins, x: Tensor, ers: Tensor, context: Tensor
    ) -> Tensor:
        factor, urgency = self.of_er(ers).split(1, dim=2)
        log_met = inputs.log_met(x)[..., None]
        urgency = torch.sigmoid(urgency - 2 - 3 * (5 * log_met).tanh())
        prices = torch.lerp(margins.storing * 2 * factor.sigmoid(), margins.missing, urgency)
        bonus, x = (inputs.er_gains.mT @ prices)[..., 0], x.detach()
        slopes, doubt = margins.rate_slopes, doubt_of(x, inputs.cap)
        usual = (slopes * doubt).sum(dim=1, keepdim=True)
        cost = (bonus * doubt).sum(dim=1, keepdim=True) - bonus
        cost = cost + usual + 0.3 * self.of_power(context)  # of power, less what the ERs pay

        step = (slopes - cost) / (slopes + 0.05)  # Newton's on ln x, if the rate were a logarithm
        profit = (margins.rates - cost * x) / inputs.reference
        profits = (inputs.rates - cost[..., None] * inputs.powers) / inputs.reference[..., None]
        best = profits.amax(dim=2)
        news = [step, 8 * step, 8 * profit, 40 * best, 20 * (best - profit)]
        return torch.cat([torch.stack(news, dim=2), 6 * profits], dim=2).tanh()
