"""Domain randomisation: the envs that the gradient stages draw their batches from.

One batch has one size and one harvester, as the torch formulas need. So a varied env becomes
groups that are alike in those, and each group is an env that picks among a few drawn scenarios.
"""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from swipt_agents.sb3.adapter import stock_adapter_of
from swipt_agents.sb3.seeds import derive_seed
from swipt_gym import Scenario
from swipt_gym.internal import (
    Options,
    draw_scenarios,
    read_options,
    roughly_calibrated,
)

_GROUPS, _SCENARIOS_PER_GROUP = 32, 8  # tuned
# A task with a state plays whole episodes, which is fast only in large batches. So its groups are
# this many times larger and fewer.
_GROUP_FACTOR_WITH_STATE = 4
# A calibrated penalty is drawn from this range, times the scenario's rate with no demands.
_PENALTY_RANGE = (0.8, 3.5)


def _stretched(values: Any, count: int) -> Any:
    """A field with one value per receiver, for another number of receivers."""
    if not isinstance(values, tuple) or len(values) == count:
        return values
    return tuple(values[round(place)] for place in np.linspace(0, len(values) - 1, count))


def _resized(own: Scenario, n_subcarriers: int, n_irs: int, n_ers: int) -> Scenario:
    per_er = ("demand_uw", "efficiency", "penalty", "harvester", "fixed_er_distances_m")
    fields = {name: _stretched(getattr(own, name), n_ers) for name in per_er}
    per_ir = ("weights", "fixed_ir_distances_m")
    fields |= {name: _stretched(getattr(own, name), n_irs) for name in per_ir}
    return own.replace(n_subcarriers=n_subcarriers, n_irs=n_irs, n_ers=n_ers, **fields)


@dataclass(frozen=True, kw_only=True)
class Randomisation:
    """The ranges that training draws its scenarios from. `Plan` explains the fields."""

    is_shared: bool  # whether the policy takes any sizes, and observations with their context
    sizes: tuple[int, ...] = ()
    ir_counts: tuple[int, ...] = ()
    er_counts: tuple[int, ...] = ()
    antenna_counts: tuple[int, ...] = ()
    vary: dict[str, Any] = field(default_factory=dict)
    calibrate: bool = False

    def settings(self, options: Options, seed: int) -> list[Options]:
        """The options of the envs that the batches come from, in turn."""
        vary = options.vary | options.read_vary(self.vary)
        if not (vary or self.ir_counts or self.er_counts or self.antenna_counts or self.calibrate):
            arguments = options.as_arguments()
            arguments.pop("n_subcarriers", None)
            return [read_options(**arguments, n_subcarriers=n) for n in self.sizes] or [options]
        options = replace(
            options, vary=vary, observe_context=options.observe_context or self.is_shared
        )
        random = np.random.default_rng(derive_seed(seed, "spread"))
        factor = _GROUP_FACTOR_WITH_STATE if options.mix.has_state else 1
        draws = (
            self._group(options, _SCENARIOS_PER_GROUP * factor, random)
            for _ in range(_GROUPS // factor)
        )
        return list(draws)

    def _group(self, options: Options, count: int, random: np.random.Generator) -> Options:
        """An env that picks among `count` drawn scenarios, which share their sizes and harvester.

        A policy that cannot observe the context must be told it, so its groups have one scenario.
        """

        def drawn() -> Any:
            while True:
                keys = random.integers(2**64, size=count, dtype=np.uint64)
                yield from draw_scenarios(options.scenario, options.vary, keys)

        own, scenarios = options.scenario, drawn()
        first = next(scenarios)
        alike = (one for one in scenarios if one.harvester == first.harvester)
        chosen = [first, *itertools.islice(alike, count - 1 if options.observe_context else 0)]
        sizes = [
            int(random.choice(listed or [usual]))
            for listed, usual in zip(
                (self.sizes, self.ir_counts, self.er_counts),
                (own.n_subcarriers, own.n_irs, own.n_ers),
                strict=True,
            )
        ]
        chosen = [_resized(one, *sizes) for one in chosen]
        if self.antenna_counts:
            n_antennas = int(random.choice(self.antenna_counts))
            chosen = [one.replace(n_antennas=n_antennas) for one in chosen]
        if self.calibrate:
            chosen = [self._calibrated(options.with_scenario(one), random) for one in chosen]
        return replace(options.with_scenario(chosen[0]), vary={"scenario": {"choice": chosen}})

    def _calibrated(self, options: Options, random: np.random.Generator) -> Scenario:
        demand = random.uniform(*stock_adapter_of(options.task).demand_range)
        penalty = np.exp(random.uniform(*np.log(_PENALTY_RANGE)))
        return roughly_calibrated(options, int(random.integers(2**32)), demand, penalty)
