"""The paper's formulas, transcribed plainly, and solvers that share no code with the oracle."""

import itertools
import math

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog, minimize
from scipy.special import expit

from swipt_gym import Harvester, Problem

EAVESDROPPERS = ("unknown", "colluding", "strongest", "irs")  # the worst first


def secrecy_rate(ir_gain, eavesdropper_gain, noise, power, alpha):
    rate = np.log2(1 + (1 - alpha) * ir_gain * power / noise)
    leaked = (1 - alpha) * eavesdropper_gain * power / (noise + alpha * eavesdropper_gain * power)
    return np.maximum(rate - np.log2(1 + leaked), 0)


def eavesdropper(problem, k, n):
    if problem.eavesdroppers == "unknown":
        return 1e60 * problem.noise_power_w
    listening = [problem.ir_gains] + [problem.er_gains] * (problem.eavesdroppers != "irs")
    others = np.delete(np.vstack(listening)[:, n], k)
    return others.sum() if problem.eavesdroppers == "colluding" else max(others, default=0.0)


def harvester_output(harvester, received):
    form = harvester.to_dict()
    if form["kind"] == "table":
        return np.interp(received, [0, *form["input_w"]], [0, *form["output_w"]])
    a, b = form["steepness_per_w"], form["midpoint_w"]
    return form["max_w"] * (expit(a * (received - b)) - expit(-a * b)) / (1 - expit(-a * b))


def harvests(problem, powers):
    """For each row of powers, and each ER."""
    received, each = powers @ problem.er_gains.T, problem.harvester
    if each is None:
        return problem.efficiency * received
    each = each if isinstance(each, tuple) else [each] * problem.n_ers
    return np.stack([harvester_output(one, received[..., j]) for j, one in enumerate(each)], -1)


def coverages(problem, powers):
    needy = problem.demand_w > 0
    return harvests(problem, powers)[..., needy] / problem.demand_w[needy]


def reward(problem, assignment, power, alpha):
    """The rate, the harvests and the reward."""
    rate = 0.0
    for n, k in enumerate(assignment):
        if k >= 0:
            gains = problem.ir_gains[k, n], eavesdropper(problem, k, n)
            rate += problem.weights[k] * secrecy_rate(
                *gains, problem.noise_power_w, power[n], alpha[n]
            )
    harvested = harvests(problem, np.asarray(power))
    lost = sum(
        penalty * max(0, 1 - got / demand)
        for got, demand, penalty in zip(harvested, problem.demand_w, problem.penalty, strict=True)
        if demand > 0
    )
    return rate, np.array(harvested), rate - lost


def penalties(problem, powers):
    """For each row of powers."""
    return np.maximum(1 - coverages(problem, powers), 0) @ problem.penalty[problem.demand_w > 0]


def allocation_reward(problem, allocation):
    """With its code rates, if it has any."""
    assignment, power, alpha = allocation.assignment, allocation.power_w, allocation.an_share
    if allocation.code_rate is None:
        return reward(problem, assignment, power, alpha)[2]
    rate = 0.0
    for n, (k, code_rate) in enumerate(zip(assignment, allocation.code_rate, strict=True)):
        snr = (1 - alpha[n]) * problem.ir_gains[k, n] * power[n] / problem.noise_power_w
        if k >= 0 and 0 < code_rate <= np.log2(1 + snr) * (1 + 1e-14):
            rate += problem.weights[k] * max(0, code_rate - np.log2(1 / alpha[n]))
    return rate - penalties(problem, power)


def grid_rates(problem, n, powers, an_share=None, assignment=None):
    """The best weighted rate at each power, by trying every IR and a grid of AN fractions."""
    alphas = np.linspace(0, 1, 201)[:, None] if an_share is None else np.array([[an_share]])
    best = np.zeros(len(powers))
    for k in range(problem.n_irs):
        if assignment is None or assignment[n] == k:
            gains = problem.ir_gains[k, n], eavesdropper(problem, k, n)
            rates = secrecy_rate(*gains, problem.noise_power_w, powers, alphas)
            best = np.maximum(best, problem.weights[k] * rates.max(axis=0))
    return best


def cap_of(problem):
    return min(problem.peak_power_w, problem.total_power_w)


def coverage_rows(problem):
    """Harvest over demand per watt, for the ERs with a demand."""
    needy = problem.demand_w > 0
    return (problem.efficiency[needy] / problem.demand_w[needy])[:, None] * problem.er_gains[needy]


def brute_force(problem, objective, points, **restriction):
    """The best objective on a grid of powers, IRs and AN fractions; −inf if none is feasible."""
    size, powers = problem.n_subcarriers, np.linspace(0, cap_of(problem), points)
    index = np.array(list(itertools.product(range(points), repeat=size)))
    index = index[powers[index].sum(axis=1) <= problem.total_power_w * (1 + 1e-12)]
    rates = sum(grid_rates(problem, n, powers, **restriction)[index[:, n]] for n in range(size))
    shortfall = np.maximum(1 - coverages(problem, powers[index]), 0)
    if objective == "rate":
        return rates[~shortfall.any(axis=1)].max(initial=-math.inf)
    return (rates - shortfall @ problem.penalty[problem.demand_w > 0]).max()


def max_demand_fraction(problem):
    rows, size = coverage_rows(problem) * problem.total_power_w, problem.n_subcarriers
    limits = np.block([[-rows, np.ones((len(rows), 1))], [np.ones((1, size)), np.zeros((1, 1))]])
    bounds = [(0, cap_of(problem) / problem.total_power_w)] * size + [(0, None)]
    return -linprog([0] * size + [-1], limits, [0] * len(rows) + [1], bounds=bounds).fun


def most_weighted_coverage(problem, er_weights):
    """max Σ y·harvest/demand within the limits: fill the best subcarriers first."""
    per_watt = np.sort(er_weights[problem.demand_w > 0] @ coverage_rows(problem))[::-1]
    cap = cap_of(problem)
    return per_watt @ np.clip(problem.total_power_w - cap * np.arange(len(per_watt)), 0, cap)


def dual_on_grid(problem, budget_price, demand_prices, **restriction):
    """The Lagrange dual, with each subcarrier's maximum taken on a grid: a little too low."""
    prices = budget_price - (demand_prices * problem.efficiency) @ problem.er_gains
    powers = cap_of(problem) * np.linspace(0, 1, 600) ** 2
    surplus = sum(
        np.max(grid_rates(problem, n, powers, **restriction) - price * powers)
        for n, price in enumerate(prices)
    )
    return surplus + budget_price * problem.total_power_w - demand_prices @ problem.demand_w


def multistart(problem, starts, seed):
    """The best feasible rate that SLSQP finds over powers and AN fractions, from random starts."""
    random, size, budget = np.random.default_rng(seed), problem.n_subcarriers, problem.total_power_w
    others = np.array(
        [[eavesdropper(problem, k, n) for n in range(size)] for k in range(problem.n_irs)]
    )
    rows = np.vstack([coverage_rows(problem) * budget, -np.ones(size)])
    offsets = np.append(-np.ones(len(rows) - 1), 1)

    def loss(z):
        rates = secrecy_rate(
            problem.ir_gains, others, problem.noise_power_w, z[:size] * budget, z[size:]
        )
        return -(problem.weights[:, None] * rates).max(axis=0).sum()

    bounds = [(0, cap_of(problem) / budget)] * size + [(0, 1)] * size
    constraint = {"type": "ineq", "fun": lambda z: rows @ z[:size] + offsets}
    best = -math.inf
    for _ in range(starts):
        start = np.append(
            np.minimum(random.dirichlet(np.full(size, 0.5)), bounds[0][1]), [0.6] * size
        )
        result = minimize(loss, start, method="SLSQP", bounds=bounds, constraints=constraint)
        if constraint["fun"](result.x).min() >= -1e-10:
            best = max(best, -result.fun)
    return best


def play_episode(problems, allocations, capacity, levels=0.0):
    """Each slot's reward, shortfalls and next levels, by the batteries' formulas."""
    rows = []
    for problem, allocation in zip(problems, allocations, strict=True):
        parts = allocation.assignment, allocation.power_w, allocation.an_share
        rate, harvested, _ = reward(problem, *parts)
        needy = problem.demand_w > 0
        available = np.where(needy, levels + harvested / np.where(needy, problem.demand_w, 1), 1)
        shortfall, levels = np.maximum(1 - available, 0), np.clip(available - 1, 0, capacity)
        rows.append((rate - problem.penalty @ shortfall, shortfall, levels))
    return tuple(map(np.array, zip(*rows, strict=True)))


def brute_force_episode(problems, capacity, points):
    """The best return over every sequence of powers on a grid."""
    penalty = problems[0].penalty[problems[0].demand_w > 0]
    returns, levels = np.zeros(1), np.zeros((1, len(penalty)))
    for problem in problems:
        size, powers = problem.n_subcarriers, np.linspace(0, cap_of(problem), points)
        index = np.array(list(itertools.product(range(points), repeat=size)))
        index = index[powers[index].sum(axis=1) <= problem.total_power_w * (1 + 1e-12)]
        rates = sum(grid_rates(problem, n, powers)[index[:, n]] for n in range(size))
        available = levels[:, None] + coverages(problem, powers[index])
        returns = (returns[:, None] + rates - np.maximum(1 - available, 0) @ penalty).ravel()
        levels = np.clip(available - 1, 0, capacity).reshape(len(returns), -1)
    return returns.max()


def time_shared_episode(problems, capacity, first_levels, points=150):
    """The best return if each subcarrier may mix the powers of a grid: a linear programme, whose
    value tends to the dual's minimum from below. Every ER must have a demand."""
    length, size, n_ers = len(problems), problems[0].n_subcarriers, problems[0].n_ers
    slots = []
    for problem in problems:
        powers = cap_of(problem) * np.linspace(0, 1, points) ** 2
        rates = np.concatenate([grid_rates(problem, n, powers) for n in range(size)])
        spends = np.kron(np.eye(size), powers)
        rows = [np.kron(np.eye(size), np.ones(points)), spends.sum(axis=0) / problem.total_power_w]
        slots.append((rates, np.vstack(rows), coverage_rows(problem) @ spends))
    rates, limits, harvests = zip(*slots, strict=True)
    limits, count = block_diag(*limits), length * n_ers
    # next level − level − harvest − shortfall ≤ −1
    flows = np.hstack(
        [-block_diag(*harvests), -np.eye(count), np.eye(count) - np.eye(count, k=-n_ers)]
    )
    result = linprog(
        np.concatenate([-np.concatenate(rates), np.tile(problems[0].penalty, length), [0] * count]),
        np.vstack([np.pad(limits, [(0, 0), (0, 2 * count)]), flows]),
        np.append(np.ones(len(limits)), np.pad(first_levels, (0, count - n_ers)) - 1),
        bounds=[(0, None)] * (limits.shape[1] + count) + [(0, capacity)] * count,
    )
    return -result.fun


def random_episode(seed, length, n_subcarriers, **sizes):
    """Slots that differ in their gains alone."""
    first, *others = (random_problem([seed, t], n_subcarriers, **sizes) for t in range(length))
    return [first, *(first.replace(ir_gains=p.ir_gains, er_gains=p.er_gains) for p in others)]


def random_problem(seed, n_subcarriers, decades=2.0, n_irs=2, n_ers=2):
    """Any receiver may be the strongest, and the demands are near what equal power delivers."""
    random = np.random.default_rng(seed)
    gains = 10 ** (1 + decades * random.uniform(-0.5, 0.5, (n_irs + n_ers, n_subcarriers)))
    return Problem(
        gains[:n_irs],
        gains[n_irs:],
        noise_power_w=1.0,
        total_power_w=1.0,
        demand_w=0.6 * gains[n_irs:].mean(axis=1) * random.uniform(0.3, 1.4, n_ers),
        weights=random.uniform(0.5, 3, n_irs),
        peak_power_w=random.choice([math.inf, random.uniform(1, 3) / n_subcarriers]),
        penalty=random.choice([0, 1, 10, 1e6], n_ers),
    )


def random_harvester(random, kind, scale):
    """One that bends most near a received power of `scale`."""
    if kind == "logistic":
        steepness, midpoint = 10 ** random.uniform(0, 1.5) / scale, random.uniform(0, 1.5) * scale
        # Lower where it is steep and early, so that it gives out no more than arrives.
        height = min(0.5 * scale, 1 / steepness + 0.5 * midpoint)
        return Harvester.logistic(height, steepness, midpoint)
    inputs = np.sort(random.uniform(0.1, 2, 5)) * scale
    outputs = np.sort(random.uniform(0, 0.7, 5)) * np.minimum(inputs, scale)
    if kind == "stepped":
        inputs, outputs = np.outer(inputs, [1, 1.00001]).ravel(), np.repeat([0, *outputs], 2)[1:-1]
    return Harvester.table(inputs, outputs)


def with_random_harvesters(problem, kind, seed):
    """With demands from well within reach to beyond saturation."""
    random = np.random.default_rng([seed, 1])
    scales = problem.er_gains.mean(axis=1) * problem.total_power_w
    each = [random_harvester(random, kind, scale) for scale in scales]
    demand = [one.output_w(9 * scale) for one, scale in zip(each, scales, strict=True)]
    return problem.replace(harvester=each, demand_w=demand * random.uniform(0.1, 1.15, len(each)))
