"""The oracle for several antennas, against checks that share none of its code."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

from swipt_gym import (
    Allocation,
    BeamProblem,
    Certificate,
    Harvester,
    Problem,
    Scenario,
    score,
    simulate_link,
    solve,
    solve_many,
    verify,
)
from swipt_gym.internal import read_options
from swipt_gym.proof.certificate import BeamLeaf

HARVESTERS = (
    None,
    Harvester.logistic(max_w=0.5, steepness_per_w=6, midpoint_w=0.6),
    Harvester.table([0.2, 0.2001, 1.0, 3.0], [0.0, 0.1, 0.3, 0.5]),
)


def gaussian(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def slot(seed, antennas=3, size=2, irs=2, ers=2, snr=10.0, **terms):
    random = np.random.default_rng(seed)
    channels = np.sqrt(snr) * gaussian(random, irs, antennas, size)
    terms = {"demand_w": 0.8, "penalty": 8.0, "weights": 1 + np.arange(irs) / 2} | terms
    ers = gaussian(random, ers, antennas, size)
    return BeamProblem(channels, ers, noise_power_w=1, total_power_w=1, **terms)


def varied_slot(seed):
    random = np.random.default_rng([1, seed])
    sizes = {name: int(random.integers(1, 5)) for name in ("antennas", "size", "irs", "ers")}
    harvester = HARVESTERS[seed % 3]
    return slot(
        seed,
        **sizes,
        snr=10 ** random.uniform(-0.5, 3),
        demand_w=random.uniform(0, 0.6 if harvester else 1.5, sizes["ers"]),
        penalty=10 ** random.uniform(-1, 2),
        peak_power_w=random.choice([np.inf, 0.6, 0.2]),
        harvester=harvester,
    )


def reward_of(problem, x):
    """Of unnormalised beams x, (N, 2, M), scaled into the limits, with the best IRs."""
    power = (abs(x) ** 2).sum(axis=(1, 2))
    x = x * np.sqrt(np.minimum(1, problem.peak_power_w / (power + 1e-300)))[:, None, None]
    x = x / np.sqrt(max(1, (abs(x) ** 2).sum()))
    snr = np.maximum(abs(np.einsum("kmn,nm->kn", problem.ir_channels, x[:, 0])) ** 2, 1)
    rate = (problem.weights[:, None] * np.log2((1 + snr) ** 2 / (4 * snr))).max(axis=0).sum()
    arriving = (abs(np.einsum("jmn,nbm->jnb", problem.er_channels, x)) ** 2).sum(axis=(1, 2))
    curve = problem.harvester
    harvested = problem.efficiency * arriving if curve is None else curve.output_w(arriving)
    return rate - problem.penalty @ np.maximum(1 - harvested / problem.demand_w, 0)


def test_the_score_follows_the_convention_with_no_conjugate():
    problem, random = slot(0), np.random.default_rng(1)
    x = gaussian(random, 2, 2, 3) / 6
    best = solve(problem.along(x / np.linalg.norm(x, axis=(1, 2), keepdims=True))).allocation
    beams = x / np.linalg.norm(x, axis=(1, 2), keepdims=True)
    played = Allocation(best.assignment, best.power_w, best.an_share, beams=beams)
    sent = beams * np.sqrt(best.power_w)[:, None, None]
    assert score(problem, played).reward == pytest.approx(reward_of(problem, sent))
    assert pickle.loads(pickle.dumps((problem, played))) == (problem, played)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("objective", ["rate", "reward"])
def test_with_one_antenna_it_is_the_oracle_for_unknown_eavesdroppers(seed, objective):
    problem = slot(seed, antennas=1, size=5, demand_w=0.4, harvester=HARVESTERS[seed % 3])
    gains = {
        f"{kind}_gains": abs(getattr(problem, f"{kind}_channels")[:, 0]) ** 2
        for kind in ("ir", "er")
    }
    terms = {k: v for k, v in problem._arguments().items() if "channels" not in k}
    plain = solve(Problem(**gains, **terms, eavesdroppers="unknown"), objective=objective)
    best = solve(problem, objective=objective, tolerance=1e-4)
    assert best.status == plain.status
    assert best.reward == pytest.approx(plain.reward, rel=2e-4, abs=2e-4)
    if plain.infeasibility:
        fraction = plain.infeasibility.max_demand_fraction
        assert best.infeasibility.max_demand_fraction == pytest.approx(fraction, rel=1e-5)


@pytest.mark.parametrize("antennas", [2, 32, 64])
def test_with_no_demands_the_beams_are_matched(antennas):
    problem = slot(3, antennas, size=6, demand_w=0, peak_power_w=0.3)
    best, gains = solve(problem), (abs(problem.ir_channels) ** 2).sum(axis=1)
    terms = {"noise_power_w": 1, "total_power_w": 1, "peak_power_w": 0.3, "demand_w": 0}
    matched = Problem(gains, [], **terms, weights=problem.weights, eavesdroppers="unknown")
    assert best.rate == pytest.approx(solve(matched).rate, rel=1e-3)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_with_one_ir_at_high_snr_it_is_the_semidefinite_programme(size):
    pytest.importorskip("cvxpy")
    from swipt_experiments.bench.semidefinite import solve_semidefinite

    for seed in range(3):
        problem = slot(seed, 4, size, irs=1, ers=3, snr=2000, demand_w=1.3, penalty=30)
        best, peer = solve(problem, objective="reward", tolerance=1e-5), solve_semidefinite(problem)
        assert peer.reward <= best.upper_bound + 1e-5
        assert peer.reward == pytest.approx(best.reward, rel=2e-4)


@pytest.mark.parametrize("seed", range(6))
def test_local_search_never_beats_the_bound_and_comes_near_it(seed):
    problem = slot(seed, 2, 1 + (seed == 3), demand_w=0.35, harvester=HARVESTERS[seed % 3])
    best, random = solve(problem, objective="reward"), np.random.default_rng(seed)
    shape = best.allocation.beams.shape

    def loss(flat):
        return -reward_of(problem, flat.view(complex).reshape(shape))

    own = best.allocation.beams * np.sqrt(best.allocation.power_w)[:, None, None]
    starts = [own, *gaussian(random, 4, *shape)]
    found = [-minimize(loss, x.ravel().view(float), options={"maxiter": 20}).fun for x in starts]
    assert best.reward - 1e-9 <= max(found) <= best.upper_bound
    assert max(found[1:]) > best.reward - 0.1 * max(abs(best.reward), 1)


@pytest.mark.parametrize("objective", ["rate", "reward"])
def test_varied_slots_are_solved_and_their_certificates_hold(objective):
    problems = list(map(varied_slot, range(60)))
    solutions = solve_many(problems, objective=objective, certificate=True)
    assert sum(best.stop_reason != "tolerance" for best in solutions) <= 1
    assert 5 < sum(best.infeasibility is not None for best in solutions) < 55
    for problem, best in zip(problems, solutions, strict=True):
        proof = Certificate.from_json(best.certificate.to_json())
        assert verify(problem, proof) == pytest.approx(best.upper_bound, rel=1e-5, abs=1e-5)
        earned = score(problem, best.allocation)
        assert (earned.rate, earned.reward) == (best.rate, best.reward)
        if objective == "rate":
            assert earned.demands_met == (best.status != "infeasible")


def test_false_certificates_are_refused():
    for problem in map(varied_slot, range(20)):
        best = solve(problem, objective="reward", certificate=True)
        proof, low = best.certificate, best.reward - 1e-3 * max(abs(best.reward), 1)
        for factor in (1, 0, 1e300):
            nodes = [
                n._replace(peak_prices=tuple(factor * np.minimum(n.peak_prices, 1)))
                if isinstance(n, BeamLeaf) and factor != 1
                else n
                for n in proof.nodes
            ]
            with pytest.raises(ValueError, match="certificate fails"):
                verify(problem, dataclasses.replace(proof, upper_bound=low, nodes=nodes))
        if best.infeasibility is None:
            with pytest.raises(ValueError, match="er_weights do not prove"):
                verify(problem, dataclasses.replace(proof, er_weights=(1.0,) * problem.n_ers))
    with pytest.raises(ValueError, match="for a BeamProblem"):
        verify(problem.along(best.allocation.beams), proof)


def test_the_fraction_of_the_demands_that_can_be_met_is_the_edge_of_feasibility():
    for seed, harvester in enumerate([*HARVESTERS, HARVESTERS[1:]]):
        problem = slot(seed, demand_w=[4.0, 3.0], harvester=harvester)
        fraction = solve(problem).infeasibility.max_demand_fraction
        statuses = [
            solve(problem.replace(demand_w=problem.demand_w * fraction * factor)).status
            for factor in (0.999, 1.001)
        ]
        assert statuses == ["optimal", "infeasible"]


def test_orthogonal_ers_are_served_though_the_relaxation_has_a_higher_rank():
    terms = {"noise_power_w": 1, "total_power_w": 1, "efficiency": 1, "demand_w": [0.1, 0.2, 0.3]}
    problem = BeamProblem(5 * np.eye(4)[3:, :, None], np.eye(4)[:3, :, None], **terms)
    best = solve(problem)
    assert best.status == "optimal"
    assert best.rate == pytest.approx(np.log2(11**2 / 40), rel=1e-3)  # 0.4 W are left for the IR


def test_limits_leave_a_true_bound_and_say_which_one_stopped_it(time_running_out):
    problem = Scenario(n_antennas=4, demand_uw=255).sample(38, seed=5)[37]
    how = {"tolerance": 1e-7, "objective": "reward", "certificate": True}
    stopped = {"nodes": solve(problem, max_nodes=4, **how)}
    with time_running_out():
        stopped["time"] = solve(problem, time_limit_s=0.05, **how)
    for reason, best in stopped.items():
        assert (best.status, best.stop_reason) == ("limit", reason)
        assert verify(problem, best.certificate) >= best.reward
    assert solve(problem, objective="reward", time_limit_s=0).upper_bound >= best.reward


def test_fixed_irs_are_kept():
    problem = slot(4, size=3, demand_w=0.3)
    best = solve(problem, assignment=[0, -1, 0], certificate=True)
    assert set(best.allocation.assignment) <= {0, -1}
    assert verify(problem, best.certificate) < solve(problem).rate


def test_samples_confirm_the_rates_and_the_cap_on_a_listener_with_every_antenna():
    problem = slot(69, 4, size=1, ers=4, snr=30, demand_w=1.0, penalty=30)
    allocation = solve(problem, objective="reward").allocation
    beams = np.stack([allocation.beams[:, 0] + 0.1, np.eye(4)[:1] / 2], axis=1)
    for own in (allocation.beams, beams / np.linalg.norm(beams)):
        played = Allocation(allocation.assignment, [1.0], [0.6], beams=own)
        measured, exact = simulate_link(problem, played), score(problem, played)
        assert measured.rate == pytest.approx(exact.rate, rel=0.02)
        assert measured.harvested_w == pytest.approx(exact.harvested_w, rel=0.02)
        assert measured.eavesdropper_sinr == pytest.approx(0.4 / 0.6, rel=0.04)
    assert simulate_link(problem, played, wrong_key=True).rate == 0


def test_a_scenario_with_antennas_gives_beam_problems():
    problem = Scenario(n_antennas=4).sample(1)[0]
    assert problem.ir_channels.shape == (4, 4, 64)
    first = abs(problem.er_channels[:, 0]) ** 2
    assert first == pytest.approx(Scenario().sample(1)[0].er_gains, rel=1e-9)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: p.replace(ir_channels=np.ones((2, 2))), r"\(IRs, antennas, subcarriers\)"),
        (lambda p: p.replace(er_channels=np.ones((2, 4, 2))), "er_channels must have shape"),
        (lambda p: p.replace(ir_channels=np.full((2, 3, 2), np.nan)), "ir_channels"),
        (lambda p: p.replace(eavesdroppers="irs"), "eavesdroppers"),
        (lambda p: slot(0, antennas=65), "antennas"),
        (lambda p: p.along(np.ones((2, 3))), "norm 1.73205"),
        (lambda p: p.along(np.eye(2)), r"shape \(2, 2, 3\)"),
        (lambda p: score(p, Allocation([0, 0], [0.1, 0.1], [0.5, 0.5])), "with beams="),
        (lambda p: Allocation([0], [0.1], [0.5], beams=[[0, 0]]), "all zero"),
        (lambda p: solve(p, an_share=0.5), "an_share cannot be fixed"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(slot(0))


def test_near_copies_that_mix_two_irs_are_rounded_without_a_long_search():
    """Beams that aim between the IRs lose 3e-3 of the reward here, and need hundreds of nodes."""
    usual = read_options(n_antennas=4).scenario
    wide = usual.replace(n_subcarriers=640, total_power_dbm=40, demand_uw=10 * usual.demand_uw)
    for problem in (wide.sample(40, seed=101)[i] for i in (6, 9)):
        best = solve(problem, objective="reward", max_nodes=4)
        assert best.status == "optimal"
        assert score(problem, best.allocation).reward == pytest.approx(best.reward)
