"""What `evaluate` returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from swipt_gym.evaluation.scoring.limits import CONSTRAINED_BOUND
from swipt_gym.evaluation.scoring.shares import CAUSAL_BOUND
from swipt_gym.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A policy's score.

    The bound *with foresight* holds for a planner who knows all the channels. With batteries or
    fairness it bounds an episode, and all slots are *counted*. Otherwise it bounds each slot, and
    those are counted whose demands can be met. The *causal* bound is on what a policy without
    foresight can expect, over all slots.

    A demand or a minimum rate with no penalty is a *hard limit*, as in constrained RL. The bound is
    then the *constrained optimum*, with foresight. A reward is kept only in the slots, or with
    batteries or fairness the episodes, that meet the hard limits. Those are counted that can.

    Attributes:
        share: of the tightest bound that holds for the policy: `causal_share` with imperfect
            channels or batteries, where there is one, and else `foresight_share`.
        share_interval: its 95% interval. On a recording it allows for the recording's length.
        bound_name: that bound, in words.
        regret: that bound less the reward, as a mean over all slots.
        foresight_share: Σ reward / Σ bound with foresight, over the counted slots.
        foresight_share_interval: its 95% interval.
        reward: the mean reward, over all slots.
        rate: the mean weighted secrecy rate, over all slots.
        ir_rates: each IR's mean unweighted secrecy rate.
        fairness: Jain's index of the IRs' rates in an episode, from 1/K1 (one IR has all) to 1
            (all are equal), as a mean over the episodes. An IR of weight 0 does not count.
        shortfall: each ER's mean shortfall, over the counted slots.
        demands_met_fraction: the fraction of the counted slots in which every demand was met.
        cost: the mean of `info["cost"]`, over the counted slots.
        feasible_fraction: the fraction of all slots that are feasible.
        decision_time_s: the mean time of the policy, decoding and repair for one slot alone, from
            a sample of the episodes.
        slots: a record array, in the order played: `reward`, `rate`, `cost`, `bound`, `feasible`,
            `demands_met`, `counted` and `recorded_slot` (−1 unless a recording is played); with a
            causal bound, `expected_reward` and `causal_bound`; and with hard limits, `kept_reward`
            and `limits_met`. `bound` is the one with foresight.
        env_options: the env's options, as JSON values.
        rate_per_watt: Σ unweighted rate / Σ power sent, in bit/s/Hz per watt. It leaves out the
            amplifier's and the circuits' power. The energy efficiency that counts those is the
            reward of `objective="efficiency"`.
        counted_reward: the mean reward over the counted slots; NaN if there are none.
        throughput_mbps: the IRs' summed rates times the subcarrier spacing, in Mbit/s. It is NaN
            unless the spacing means something: with TDL fading, or where it was changed.
        outage_rate: on the outage task, the fraction of the subcarriers with a code that were lost.
        expected_reward: with a causal bound, the mean reward over all slots, each scored on many
            draws of today's channels; or with batteries, less tolls whose mean is zero.
        causal_bound: likewise, a bound on that for every policy without foresight.
        causal_bound_interval: its 95% interval.
        causal_share: expected_reward / causal_bound; NaN unless the bound is positive, and with
            batteries NaN for a policy with foresight.
        causal_share_interval: its 95% interval.
        rate_share: with hard limits, all the reward over the constrained optimum, met or not. It
            tops 1 only if they are missed.
        rate_share_interval: its 95% interval.
        limits_met_fraction: with hard limits, the fraction of the counted slots or episodes that
            met them all.
        task_figures: the fractions that the task itself reports, by name.
    """

    share: float
    share_interval: tuple[float, float]
    bound_name: str
    regret: float
    foresight_share: float
    foresight_share_interval: tuple[float, float]
    reward: float
    rate: float
    ir_rates: Floats
    fairness: float
    shortfall: Floats
    demands_met_fraction: float
    feasible_fraction: float
    decision_time_s: float
    slots: np.recarray[Any, Any]
    env_options: dict[str, Any]
    cost: float = math.nan
    rate_per_watt: float = math.nan
    throughput_mbps: float = math.nan
    outage_rate: float = math.nan
    expected_reward: float = math.nan
    causal_bound: float = math.nan
    causal_bound_interval: tuple[float, float] = (math.nan, math.nan)
    causal_share: float = math.nan
    causal_share_interval: tuple[float, float] = (math.nan, math.nan)
    rate_share: float = math.nan
    rate_share_interval: tuple[float, float] = (math.nan, math.nan)
    limits_met_fraction: float = math.nan
    task_figures: dict[str, float] = field(default_factory=dict)

    @property
    def counted_reward(self) -> float:
        counted = self.slots.reward[self.slots.counted]
        return float(counted.mean()) if len(counted) else math.nan

    def __repr__(self) -> str:
        def percent(fraction: float) -> str:
            return "n/a" if math.isnan(fraction) else f"{fraction:.2%}"

        def with_interval(share: float, interval: tuple[float, float]) -> str:
            return "{} (95% interval: {} to {})".format(*map(percent, (share, *interval)))

        lines = {"share": with_interval(self.share, self.share_interval), "of": self.bound_name}
        if self.bound_name == CAUSAL_BOUND:
            lines["foresight_share"] = percent(self.foresight_share)
        if self.bound_name == CONSTRAINED_BOUND:
            lines["rate_share"] = with_interval(self.rate_share, self.rate_share_interval)
            lines["limits_met_fraction"] = percent(self.limits_met_fraction)
            lines["cost"] = f"{self.cost:.4g}"
        lines |= {name: f"{getattr(self, name):.4g}" for name in ("reward", "regret", "rate")}
        for name in ("demands_met_fraction", "feasible_fraction"):
            lines[name] = percent(getattr(self, name))
        rows = "".join(f"\n  {name:<22}{text}" for name, text in lines.items())
        return f"Evaluation of {self.slots.size:,} slots{rows}"
