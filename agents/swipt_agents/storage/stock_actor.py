"""A stock policy's deterministic action, in a form that torch can export."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from gymnasium import spaces
from torch import Tensor, nn
from torch.distributions import Distribution

from swipt_agents.network import formulas
from swipt_agents.network.slots import ScaledSlots
from swipt_gym.internal import HIGHEST, N_LEVELS, Options, checks, normaliser_of

_MOST_UNROLLED = 256  # subcarriers, as the graph of a DQN holds its network once for each


@contextmanager
def _unchecked_distributions() -> Iterator[None]:
    """torch checks a distribution's arguments by looking at their values, which an export lacks."""
    was_checking = Distribution._validate_args  # noqa: SLF001
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(was_checking)


class StockActor(nn.Module):
    """From the env's raw observations to actions from −1 to 1. Levels become their amplitudes."""

    def __init__(self, model: Any, options: Options) -> None:
        super().__init__()
        self.policy, self._layout = model.policy, options.layout
        if isinstance(model.action_space, spaces.Discrete):
            size = self._layout.n_subcarriers
            checks.integer("The number of subcarriers of a DQN's graph", size, 1, _MOST_UNROLLED)
        self._scaling: tuple[Tensor, Tensor, float] | None = None
        if (statistics := normaliser_of(model)) is not None:
            deviation = (statistics.obs_rms.var + statistics.epsilon) ** 0.5
            mean = torch.tensor(statistics.obs_rms.mean).float()
            self._scaling = mean, torch.tensor(deviation).float(), float(statistics.clip_obs)

    def forward(self, observations: Tensor, known: ScaledSlots) -> Tensor:
        space = self.policy.action_space
        if isinstance(space, spaces.Box):
            return self._predict(observations).clamp(-1.0, 1.0)
        if isinstance(space, spaces.Discrete):
            levels = self._levels_in_turn(observations, known)
        else:
            levels = self._predict(observations).float()
        return levels * (2 / (N_LEVELS - 1)) - 1

    def _predict(self, observations: Tensor) -> Tensor:
        if self._scaling is not None:
            mean, deviation, limit = self._scaling
            observations = ((observations - mean) / deviation).clamp(-limit, limit)
        with _unchecked_distributions():
            actions: Tensor = self.policy._predict(observations, deterministic=True)  # noqa: SLF001
        return actions

    def _levels_in_turn(self, observations: Tensor, known: ScaledSlots) -> Tensor:
        """Plays the subcarriers one by one, and builds what `PerSubcarrier` would show of each."""
        n_irs, n_ers, size, _ = self._layout
        gains = observations[:, : (n_irs + n_ers) * size].unflatten(1, (-1, size))
        means, rest = gains.mean(dim=2), observations[:, (n_irs + n_ers) * size :]
        strength = (known.weights[..., None] * gains[:, :n_irs]).amax(dim=1)
        ranks = (strength[:, None] > strength[..., None]).float().mean(dim=2)
        # The fractions of the budget, and of each demand, that the peak on a subcarrier is.
        needed = formulas.still_needed(known)[..., None]
        of_demands = (known.demand_rows / needed.clamp_min(1e-20)).where(needed > 0, 0.0)
        uses = known.cap[..., None] * torch.cat([torch.ones_like(ranks)[:, None], of_demands], 1)
        asked, choices = torch.zeros_like(uses[..., 0]), []
        for n in range(size):
            place = torch.full_like(known.cap, n / size), ranks[:, n, None]
            so_far = (1 + asked).log10().clamp_max(HIGHEST)
            seen = torch.cat([5 * gains[..., n], 5 * means, *place, so_far, rest], dim=1)
            choices.append(self._predict(seen))
            amplitude = (choices[-1] % N_LEVELS).float() / (N_LEVELS - 1)
            asked = asked + uses[..., n] * amplitude[:, None] ** 2
        # A choice has one digit in base 8 for the amplitude, and one for each row of the task's.
        n_rows = round(math.log(self.policy.action_space.n, N_LEVELS))
        chosen = torch.stack(choices, dim=1)
        return torch.cat([chosen // N_LEVELS**row % N_LEVELS for row in range(n_rows)], 1).float()
