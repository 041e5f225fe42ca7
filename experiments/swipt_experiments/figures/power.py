"""The data of two figures beyond the paper: on splitting receivers, and on the efficiency."""

import math

import numpy as np

from swipt_experiments.console.terminal import progress_bar
from swipt_experiments.figures.paper import Chart, mean_point
from swipt_gym import Scenario, score, solve_many
from swipt_gym.internal import Core, baseline_acting, consumption_for, map_threads, read_options

_DEMANDS_UW = (0.0, 20.0, 40.0, 55.0, 70.0, 85.0, 100.0, 120.0)
_SPLITTING = ("oracle", "alternating", "common-split", "half-split")
_FIRM_PENALTY = 1e5  # so that every rule meets the demands wherever it can
_SLOTS_PER_SPLIT = 10  # each slot with splits takes a search, so that figure has fewer
_BUDGETS_DBM, _LOW_DEMAND_UW = (18, 21, 24, 27, 30, 33, 36), 3.0


def splitting_chart(slots: int, seed: int) -> Chart:
    count, points = math.ceil(slots / _SLOTS_PER_SPLIT) + 1, []
    cell = {"task": "split", "stream": "test", "episode_length": 1, "penalty": _FIRM_PENALTY}
    with progress_bar("Splitting the power", len(_DEMANDS_UW)) as advance:
        for demand in _DEMANDS_UW:
            core = Core(read_options(**cell, demand_uw=demand), count)
            for name in _SPLITTING:
                core.seek(seed, 0)
                core.reset()
                actions = map_threads(baseline_acting(name, core), range(count))
                info = core.info(core.step(core.mode.checked(actions, (count,))), slice(None))
                met = info["demands_met"]
                points.append(mean_point(name, demand, info["rate"] * met, float(met.mean())))
            advance()
    title = f"near, with splitting receivers; {count:,} slots, unmet demands count as 0"
    return Chart("demand_uw", "Demand per receiver (µW)", "Secrecy rate (bit/s/Hz)", title, points)


def efficiency_chart(slots: int, seed: int) -> Chart:
    drawn, points = consumption_for("efficiency"), []
    assert drawn is not None
    with progress_bar("Saving power", len(_BUDGETS_DBM)) as advance:
        for budget in _BUDGETS_DBM:
            cell = Scenario(total_power_dbm=budget, demand_uw=_LOW_DEMAND_UW)
            problems = cell.sample(slots, seed=seed)
            for objective in ("efficiency", "reward"):
                sent = [one.allocation for one in solve_many(problems, objective=objective)]
                scores = list(map(score, problems, sent))
                watts = drawn.watts(np.array([one.power_w.sum() for one in sent]))
                met = float(np.mean([one.demands_met for one in scores]))
                values = [one.reward for one in scores] / watts
                points.append(mean_point(f"the highest {objective}", budget, values, met))
            advance()
    title = f"edge, with a demand of {_LOW_DEMAND_UW:g} µW; {slots:,} slots"
    return Chart("total_power_dbm", "Budget (dBm)", "Efficiency (bit/s/Hz per watt)", title, points)
