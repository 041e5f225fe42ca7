"""Each subcarrier's IR and AN fraction: how a policy picks them, and what rates they give."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from swipt_agents.network import formulas
from swipt_agents.network.slots import ScaledSlots

_IDLE_BELOW = 0.01  # of the slot's largest power


class Choices(NamedTuple):
    """All of an action but its powers."""

    # Gives the IRs, (B, 1, N), and the AN fractions, (B, N). Only `full` mode calls it.
    irs_and_shares: Callable[[], tuple[Tensor, Tensor]]
    # The task's own entries, which end the action, (B, rows, length).
    task_entries: Tensor | None


def useful_powers(x: Tensor) -> Tensor:
    """The powers to pick IRs and AN fractions for.

    Repair may give power to an idle subcarrier, so that is set up as if it had the largest power.
    """
    largest = x.detach().amax(dim=1, keepdim=True)
    return torch.where(x > _IDLE_BELOW * largest, x.detach(), largest)


def best_choices(slots: ScaledSlots, x: Tensor, task_entries: Tensor | None) -> Choices:
    """The IRs and AN fractions that are best if the channels are those of `slots`."""

    @torch.no_grad()
    def choose() -> tuple[Tensor, Tensor]:
        power = useful_powers(x)
        an_shares = formulas.best_an_share(slots, power)
        winner = formulas.weighted_rates(slots, power, an_shares).argmax(dim=1, keepdim=True)
        return winner, formulas.of_winner(an_shares, winner)

    return Choices(choose, task_entries)


class Assignment(NamedTuple):
    """What an action comes to on each subcarrier, beside its power."""

    winner: Tensor  # (B, 1, N): the IR
    an_share: Tensor  # (B, N)
    is_used: Tensor  # (B, N): whether the subcarrier carries data at all

    def rates(self, slots: ScaledSlots, x: Tensor) -> Tensor:
        """Each subcarrier's weighted rate on the channels of `slots`, (B, N)."""
        return formulas.winners_rates(slots, self.winner, x, self.an_share) * self.is_used


def decode_assignment(
    slots: ScaledSlots, x: Tensor, actions: Tensor, action_mode: str
) -> Assignment:
    """The env's own decoding.

    In `full` mode an action has rows of N entries: the amplitudes, the AN fractions, and a row of
    bids for each IR. The highest bid wins, unless it is −1; so the bids get no gradient. In the
    other modes the env picks the IR and α that are best for `slots`.
    """
    if action_mode == "full":
        rows = actions.clamp(-1.0, 1.0).unflatten(1, (-1, x.shape[1]))
        highest_bid, winner = rows[:, 2 : 2 + slots.h.shape[-2]].max(dim=1, keepdim=True)
        return Assignment(winner, (rows[:, 1] + 1) / 2, highest_bid[:, 0] > -1)
    an_shares = formulas.best_an_share(slots, x)
    best_rate, winner = formulas.weighted_rates(slots, x, an_shares).max(dim=1, keepdim=True)
    return Assignment(winner, formulas.of_winner(an_shares, winner), best_rate[:, 0] > 0)
