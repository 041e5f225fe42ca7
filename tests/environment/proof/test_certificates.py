"""Honest certificates verify, and no tampering proves a bound that is too low."""

import dataclasses
import itertools
import json

import numpy as np
import pytest

import reference
from swipt_gym import Certificate, InputError, Problem, Scenario, solve, verify
from swipt_gym.proof import branches, checker, harvests, rates
from swipt_gym.proof.certificate import MAX_CHARACTERS, CountSplit, Leaf, PowerSplit


@pytest.fixture(autouse=True, params=["native", "float64"])
def precision(request, monkeypatch):
    """On Windows and Apple silicon, NumPy's longdouble is float64."""
    if request.param == "float64":
        ratio = float(np.finfo(float).eps / rates.EPSILON)
        monkeypatch.setattr(np, "longdouble", np.float64)
        for module, name in [
            (rates, "EPSILON"),
            (checker, "EPSILON"),
            (harvests, "_INPUT_ERROR"),
            (harvests, "_OUTPUT_ERROR"),
        ]:
            monkeypatch.setattr(module, name, float(ratio * getattr(module, name)))


def claim(bound, nodes, **others):
    fields = {"objective": "reward", "an_share": None, "assignment": None, "er_weights": None}
    return Certificate(upper_bound=bound, nodes=nodes, **fields | others)


@pytest.mark.parametrize("price", [1e15, 1e17, 1e150, 1e308])
@pytest.mark.parametrize("times", [1, 2**30])
def test_a_huge_price_on_a_count_proves_nothing(price, times):
    """An allocation earns 17.94."""
    slot = Problem([[1e-9, 1e-9]], [], noise_power_w=1e-12, total_power_w=1.0, demand_w=0)
    split = CountSplit((0, 1), (1e-300,) * 2, (times,) * 2, 2 * times - 1)
    leaves = [Leaf(0.0, (), (one,)) for one in (10.0 / times, price)]
    with pytest.raises(InputError, match="The certificate fails"):
        verify(slot, claim(11.0, [split, *leaves]))


@pytest.mark.parametrize("objective", ["rate", "reward"])
def test_no_extreme_prices_or_weights_prove_what_is_false(objective):
    sizes = [0.0, 1e-308, 1e-20, 1.0, 1e17, 1e150, 1e308]
    terms = {"noise_power_w": 1e-3, "total_power_w": 1e3, "demand_w": 50.0}
    slot = Problem([[1.0, 2.0]], [[1.0, 0.5], [0.4, 1.0]], **terms)
    best = solve(slot, objective=objective, certificate=True)
    for budget_price, *prices in itertools.product(sizes, repeat=3):
        leaf = Leaf(budget_price, tuple(prices), ())
        with pytest.raises(InputError, match="The certificate fails"):
            verify(slot, claim(0.99 * best.reward, [leaf], objective=objective))
        with pytest.raises(InputError, match="er_weights"):
            verify(slot, dataclasses.replace(best.certificate, er_weights=prices))


def test_a_deep_tree_costs_one_step_for_each_split_and_leaf(monkeypatch):
    slot = Scenario.preset("small").sample(1, seed=0)[0]
    root = solve(slot, objective="reward", certificate=True, max_nodes=0).certificate
    splits = [PowerSplit(0, 0.1 - 1e-5 * depth) for depth in range(2000)]
    steps, enter = [], branches._Path.enter
    monkeypatch.setattr(branches._Path, "enter", lambda *a, **k: (steps.append(1), enter(*a, **k)))
    with pytest.raises(InputError, match="leaf 2000 proves"):
        verify(
            slot, claim(root.upper_bound, [*splits, *root.nodes * 2000, Leaf(0.0, (0.0, 0.0), ())])
        )
    assert len(steps) == 4000


def check_proves(problem, best):
    proven = verify(problem, Certificate.from_json(best.certificate.to_json()))
    assert best.upper_bound <= proven <= best.upper_bound + 1e-5 * max(abs(proven), 1)


@pytest.mark.parametrize(
    "options",
    [{}, {"objective": "reward"}, {"an_share": 0.3}, {"assignment": np.arange(64) % 5 - 1},
     {"max_nodes": 2}, {"max_nodes": 0}, {"time_limit_s": 0}, {"tolerance": 1e-7}],
    ids=str,
)  # fmt: skip
def test_edge_slots_verify(options):
    for problem in Scenario().sample(25, seed=1):
        check_proves(problem, solve(problem, certificate=True, **options))


def test_counts_limits_and_infeasible_slots_verify():
    problems = Scenario(n_taps=2, demand_uw=40).sample(40, seed=2)
    solutions = [solve(problem, certificate=True, max_nodes=8) for problem in problems]
    assert {best.status for best in solutions} == {"optimal", "limit", "infeasible"}
    kinds = {type(node) for best in solutions for node in best.certificate.nodes}
    assert {CountSplit, PowerSplit} < kinds
    for problem, best in zip(problems, solutions, strict=True):
        check_proves(problem, best)
        assert (best.certificate.er_weights is not None) == (best.status == "infeasible")


def test_gains_over_24_decades_end_optimal_and_verify():
    for seed in range(600):
        random = np.random.default_rng(seed)
        sizes = {"n_irs": random.integers(1, 4), "n_ers": random.integers(0, 4)}
        problem = reference.random_problem(seed, random.choice([1, 2, 5, 16, 64]), 24, **sizes)
        problem = problem.replace(eavesdroppers=reference.EAVESDROPPERS[seed % 4])
        options = {
            "objective": ["rate", "reward"][seed // 4 % 2],
            "an_share": [None, 0, 0.3][seed % 3],
        }
        best = solve(problem, certificate=True, **options)
        assert best.status != "limit"
        assert 0 <= best.gap <= 1e-4
        check_proves(problem, best)


@pytest.mark.parametrize("an_share", [None, 0.0, 0.4])
def test_bisection_bounds_a_fine_grid_from_just_above(an_share):
    random = np.random.default_rng(0)
    h, b, price = np.longdouble(10 ** random.uniform(-1, 2.5, (3, 40)))
    ones = np.ones(40, np.longdouble)
    arcs = rates.Arcs(np.arange(40), ones, h, b, price / 10, 0 * ones, 0 * ones, ones)
    bounds = rates.most_surplus(arcs, 40, an_share, 1e-3)
    powers = np.linspace(0, 1, 2001)[:, None] ** 2
    shares = np.linspace(0, 1, 101)[:, None, None] if an_share is None else an_share
    gains = reference.secrecy_rate(np.float64(h), np.float64(b), 1, powers, shares)
    on_grid = (gains - price / 10 * powers).reshape(-1, 40).max(axis=0)
    assert np.all(on_grid <= bounds + 1e-12)
    assert np.all(bounds <= on_grid + 2e-3)


@pytest.fixture(scope="module")
def branched():
    """Slots whose plain dual proves too little."""
    problems = Scenario.preset("small").sample(40, seed=3) + Scenario(n_taps=2).sample(30, seed=3)
    pairs = [(p, solve(p, certificate=True, objective="reward")) for p in problems]
    return [(p, best) for p, best in pairs if 3 <= len(best.certificate.nodes) < 40]


def tampered(fields, random):
    nodes = fields["nodes"]
    node = nodes[position := random.integers(len(nodes))]
    name = random.choice(list(node))
    match random.integers(4):
        case 0:
            del nodes[position]
        case 1:  # a branch is replaced by one of its leaves
            leaf = next(later for later in nodes[position:] if "budget_price" in later)
            nodes[position : position + 3] = [leaf]
        case _:
            values = np.array(node[name])
            change = random.integers(-1, 2, values.shape)
            changed = values + change if values.dtype.kind == "i" else values * 1.3**change
            node[name] = changed.tolist()
    return fields


def test_tampering_never_proves_less_than_an_allocation_earns(branched):
    random, outcomes = np.random.default_rng(0), []
    for problem, best in branched:
        for _ in range(12):
            fields = tampered(json.loads(best.certificate.to_json()), random)
            lowered = fields | {"upper_bound": best.reward - 2e-5 * max(abs(best.reward), 1)}
            with pytest.raises(InputError):
                verify(problem, Certificate.from_json(json.dumps(lowered)))
            try:
                outcomes.append(verify(problem, Certificate.from_json(json.dumps(fields))))
                assert outcomes[-1] >= best.reward
            except InputError:
                outcomes.append(None)
    assert len(branched) > 20
    assert 0.5 < outcomes.count(None) / len(outcomes) < 1


def test_another_slots_certificate_proves_nothing_false(branched):
    for (problem, best), (_, other) in itertools.pairwise(branched):
        if other.upper_bound < best.reward:
            with pytest.raises(InputError, match="The certificate fails"):
                verify(problem, other.certificate)


def test_false_infeasibility_is_refused():
    problem = Scenario(demand_uw=500).sample(1)[0]
    certificate = solve(problem, certificate=True).certificate
    with pytest.raises(InputError, match="er_weights do not prove"):
        verify(problem.replace(demand_w=1e-6), certificate)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-9], "damaged"),
        (lambda text: "[" * 10**6, "too deeply nested"),
        (lambda text: text + " " * MAX_CHARACTERS, "past the limit"),
        (lambda text: "[]", "must be a table"),
        (lambda text: text.replace('"format_version":2', '"format_version":3'), "Upgrade"),
        (lambda text: text.replace('"budget_price":', '"budget_price":-'), "budget_price must"),
        (lambda text: text.replace('"an_share":null', '"an_share":NaN'), "an_share must"),
        (lambda text: text.replace('"an_share":null,', ""), "missing or unknown"),
        (lambda text: text[: text.index('"nodes"')] + '"nodes":[]}', "no leaf"),
    ],
)
def test_damaged_text_is_refused(branched, change, message):
    with pytest.raises(InputError, match=message):
        Certificate.from_json(change(branched[0][1].certificate.to_json()))
