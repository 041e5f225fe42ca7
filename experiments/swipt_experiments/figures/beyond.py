"""The data of three figures beyond the paper: on real harvesters, threat models and batteries."""

import gymnasium as gym
import numpy as np

from swipt_experiments.console.terminal import progress_bar
from swipt_experiments.figures.paper import (
    Chart,
    Point,
    RateCurves,
    demands_uw,
    mean_point,
    most_demands_uw,
)
from swipt_gym import Problem, Scenario, score, solve_episode, solve_many
from swipt_gym.internal import EAVESDROPPERS, Floats, core_of, linear_efficiencies, map_threads

_CAPACITIES = (0.0, 0.5, 1.0, 2.0, 5.0)
_EPISODE_LENGTH = 20
_DEMAND, _REWARD = "Demand per ER (µW)", "Reward per slot"


def _designed_for(curve: str, x: float, real: list[Problem], assumed: list[Problem]) -> Point:
    designs = solve_many(assumed, objective="reward")
    scores = [score(problem, best.allocation) for problem, best in zip(real, designs, strict=True)]
    met = float(np.mean([one.demands_met for one in scores]))
    return mean_point(curve, x, np.array([one.reward for one in scores]), met)


def linear_design_chart(slots: int, seed: int) -> Chart:
    problems, points = Scenario.preset("rectifier").sample(slots, seed=seed), []
    with progress_bar("Designing for a linear harvester", 6) as advance:
        for demand in np.linspace(200, 1200, 6):
            real = [problem.replace(demand_w=demand / 1e6) for problem in problems]
            points.append(_designed_for("designed for this harvester", demand, real, real))
            for efficiency in (0.6, 0.8):
                assumed = [p.replace(harvester=None, efficiency=efficiency) for p in real]
                points.append(
                    _designed_for(f"for a linear one of {efficiency:.0%}", demand, real, assumed)
                )
            advance()
    title = f"rectifier, scored on its logistic harvester; {slots:,} slots"
    return Chart("demand_uw", _DEMAND, _REWARD, title, points)


def threat_chart(slots: int, seed: int) -> Chart:
    problems, points = Scenario.preset("trusted").sample(slots, seed=seed), []
    demands = demands_uw(most_demands_uw(problems))[:7]
    with progress_bar("Comparing the eavesdroppers", len(demands)) as advance:
        for demand in demands:
            for name in EAVESDROPPERS:
                changed = [p.replace(demand_w=demand / 1e6, eavesdroppers=name) for p in problems]
                rates = np.array([0.0 if s.infeasibility else s.rate for s in solve_many(changed)])
                points.append(mean_point(name, demand, rates, float(np.mean(rates > 0))))
            advance()
    title = f"trusted, by eavesdroppers; {slots:,} slots, unmet demands count as 0"
    return Chart("demand_uw", _DEMAND, "Weighted secrecy rate (bit/s/Hz)", title, points)


def _gains_from_batteries(episode: list[Problem]) -> tuple[Floats, Floats]:
    """At each capacity, a plan's reward and its bound, per slot and over the plan with none."""
    plans = [solve_episode(episode, battery_slots=capacity) for capacity in _CAPACITIES]
    earned, bounds = np.transpose([(plan.rewards.sum(), plan.upper_bound) for plan in plans])
    return (earned - earned[0]) / len(episode), (bounds - earned[0]) / len(episode)


def bursts_chart(slots: int, seed: int) -> Chart:
    """The linear harvester meets a demand from the same power, so it gains by good slots alone.

    Episodes differ far more than the harvesters do, so the lower panel compares them in pairs.
    """
    env = gym.make("SecureSwiptBattery-v0", scenario="rectifier", episode_length=_EPISODE_LENGTH)
    count, episodes = max(slots // _EPISODE_LENGTH, 2), []
    for number in range(count):
        env.reset(seed=None if number else seed)
        episodes.append(core_of(env).episode(0).problems())
    matched = linear_efficiencies(episodes[0][0])
    with progress_bar("Planning with batteries", count) as advance:

        def gains_of(episode: list[Problem]) -> tuple[Floats, Floats, Floats]:
            linear = [problem.replace(harvester=None, efficiency=matched) for problem in episode]
            gains = *_gains_from_batteries(episode), _gains_from_batteries(linear)[0]
            advance()
            return gains

        planned, bounds, linear = np.stack(map_threads(gains_of, episodes), axis=2)
    xs = np.array(_CAPACITIES)
    curves = {"logistic: the bound": bounds, "logistic: a plan": planned, "linear: a plan": linear}
    leads = RateCurves(xs, {"logistic less linear": planned - linear})
    return Chart(
        "battery_slots",
        "Battery (slots of demand)",
        "Reward per slot over that with no battery",
        f"rectifier, with all channels known; {count} episodes of {_EPISODE_LENGTH} slots",
        list(RateCurves(xs, curves).points()),
        ("Logistic plan less\nlinear plan, paired", list(leads.points())),
    )
