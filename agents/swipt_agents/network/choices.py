"""The rows of an action that follow its powers."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.formulas import ScaledSlots


class Choices(NamedTuple):
    irs_and_shares: Callable[[], tuple[Tensor, Tensor]]  # (B, 1, N) and (B, N), for `full` mode
    task_rows: Tensor | None  # (B, rows, N)


def useful_powers(x: Tensor) -> Tensor:
    """Repair may wake an idle subcarrier, so those are set up for a useful power."""
    most = x.detach().amax(dim=1, keepdim=True)
    return torch.where(x > 0.01 * most, x.detach(), most)


def best_choices(slots: ScaledSlots, x: Tensor, task_rows: Tensor | None) -> Choices:
    """The best IRs and AN fractions, if the channels are those of `slots`."""

    @torch.no_grad()
    def choose() -> tuple[Tensor, Tensor]:
        power = useful_powers(x)
        an_shares = formulas.best_an_share(slots, power)
        winner = formulas.weighted_rates(slots, power, an_shares).argmax(dim=1, keepdim=True)
        return winner, formulas.of_winner(an_shares, winner)

    return Choices(choose, task_rows)
