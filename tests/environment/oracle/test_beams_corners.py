"""The oracle for several antennas under flat fading, low peaks and degenerate channels."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import minimize

from swipt_gym import BeamProblem, Certificate, InputError, Scenario, score, solve, verify
from swipt_gym.proof.certificate import BeamLeaf, ServedSplit

FLAT = {"demand_uw": 120, "n_taps": 1}
LOW_PEAK = {"demand_uw": 100, "peak_power_dbm": 10}


def sample(count, seed, **fields):
    return Scenario(n_antennas=4, penalty=250, **fields).sample(count, seed=seed)


def gaussian(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("fields", [FLAT, LOW_PEAK, FLAT | LOW_PEAK | {"demand_uw": 60}])
def test_flat_fading_and_low_peaks_are_proven(fields):
    for problem in sample(20, 2, **fields):
        best = solve(problem, objective="reward", max_nodes=400, certificate=True)
        assert best.status == "optimal"
        proof = Certificate.from_json(best.certificate.to_json())
        assert verify(problem, proof) == pytest.approx(best.upper_bound, rel=1e-5, abs=1e-5)


def test_flat_slots_earn_what_alike_data_subcarriers_beside_alike_energy_ones_do():
    slots = sample(16, 1, **FLAT)
    rewards = [solve(slots[i], objective="reward", max_nodes=400).reward for i in (0, 4)]
    assert np.all(np.array(rewards) >= [56.64, 48.13])


def at_the_peak(seed, size, copies):
    """Two antennas, one IR, one ER and SNRs near the rate's inflection. The budget is ample."""
    channels = gaussian(np.random.default_rng(seed), 2, 2, size // copies).repeat(copies, axis=2)
    most = (abs(channels) ** 2).sum(axis=1).mean(axis=1)
    terms = {"total_power_w": 9.0, "peak_power_w": 1.0, "efficiency": 1.0, "penalty": 1.5 * size}
    return BeamProblem(
        channels[:1],
        channels[1:],
        noise_power_w=most[0] / 4,
        demand_w=0.8 * size * most[1],
        **terms,
    )


def by_brute_force(problem):
    """Each subcarrier sends its peak along a beam between its IR's and its ER's, on a grid."""
    rate = harvest = np.zeros(1)
    for h, g in zip(problem.ir_channels[0].T, problem.er_channels[0].T, strict=True):
        apart = np.arccos(abs(h.conj() @ g) / np.linalg.norm(h) / np.linalg.norm(g))
        angles = np.linspace(0, apart, 120)
        snr = np.maximum((np.linalg.norm(h) * np.cos(angles)) ** 2 / problem.noise_power_w, 1)
        rate = np.add.outer(rate, np.log2((1 + snr) ** 2 / (4 * snr)))
        harvest = np.add.outer(harvest, (np.linalg.norm(g) * np.cos(apart - angles)) ** 2)
    return np.max(rate - problem.penalty * np.maximum(1 - harvest / problem.demand_w, 0))


@pytest.mark.parametrize("copies", [1, 3])
def test_at_the_peak_it_agrees_with_brute_force_and_no_lower_claim_passes(copies):
    kinds = set()
    for seed in range(12):
        problem = at_the_peak(seed, 3, copies)
        best, found = solve(problem, objective="reward", certificate=True), by_brute_force(problem)
        assert best.status == "optimal"
        assert best.reward - 5e-3 <= found <= best.upper_bound

        random, nodes = np.random.default_rng(seed), best.certificate.nodes
        kinds |= {node.is_count for node in nodes if isinstance(node, ServedSplit)}
        kinds |= {"arcs" for node in nodes if isinstance(node, BeamLeaf) and node.arcs}
        for spread in (0, 0, 0.01, 0.1, 1, 5):
            forged = [shaken(node, random, spread) for node in nodes]
            claim = dataclasses.replace(best.certificate, upper_bound=found - 1e-4, nodes=forged)
            with pytest.raises(InputError, match="certificate fails"):
                verify(problem, claim)
    assert kinds >= {"arcs", copies > 1}


def shaken(node, random, spread):
    def factor():
        return random.lognormal(0, spread)

    if isinstance(node, ServedSplit):
        return node._replace(snr=node.snr * factor())
    arcs = [a._replace(snr=a.snr * factor(), peak_price=a.peak_price * factor()) for a in node.arcs]
    return node._replace(arcs=arcs, count_prices=[p * factor() for p in node.count_prices])


@pytest.mark.parametrize("fields", [FLAT, LOW_PEAK])
def test_a_local_search_from_the_oracles_beams_stays_below_its_bound(fields):
    narrow = {"n_subcarriers": 8, "total_power_dbm": 21, "demand_uw": fields["demand_uw"] / 8}
    for problem in sample(2, 3, **fields | narrow):
        best = solve(problem, objective="reward")
        own = best.allocation.beams * np.sqrt(best.allocation.power_w / 0.01)[:, None, None]

        def loss(flat, problem=problem, shape=own.shape):
            x = 0.1 * flat.view(complex).reshape(shape)
            power = (abs(x) ** 2).sum(axis=(1, 2), keepdims=True)
            x = x / np.sqrt(np.maximum(power / problem.peak_power_w, 1))
            x = x / np.sqrt(max((abs(x) ** 2).sum() / problem.total_power_w, 1))
            snr = abs(np.einsum("kmn,nm->kn", problem.ir_channels, x[:, 0])) ** 2
            snr = np.maximum(snr / problem.noise_power_w, 1)
            rates = problem.weights[:, None] * np.log2((1 + snr) ** 2 / (4 * snr))
            arriving = (abs(np.einsum("jmn,nbm->jnb", problem.er_channels, x)) ** 2).sum((1, 2))
            missing = np.maximum(1 - problem.efficiency * arriving / problem.demand_w, 0)
            return problem.penalty @ missing - rates.max(axis=0).sum()

        found = -minimize(loss, own.ravel().view(float), options={"maxiter": 10}).fun
        assert best.reward - 1e-6 <= found <= best.upper_bound
        assert best.status == "optimal"


def degenerate(seed):
    """Its demands are a fraction of what some beams deliver, and so can be met."""
    random = np.random.default_rng(seed)
    n_irs, n_ers, size = random.integers(1, [4, 6, 6])
    antennas = random.choice([2, 4, 32])
    channels = gaussian(random, n_irs + n_ers, antennas, size)
    if seed % 2:  # each receiver hears one antenna
        channels *= np.eye(antennas)[np.arange(len(channels)) % antennas, :, None]
    peak_w = random.choice([1.0, 10 ** random.uniform(-8, -1)])
    terms = {"total_power_w": 1.0, "peak_power_w": peak_w, "efficiency": 1.0}
    terms["noise_power_w"] = min(peak_w, 1 / size) / 10 ** random.uniform(0, 2)
    beams = channels[n_irs:].conj().sum(axis=0)
    beams *= np.sqrt(min(peak_w, 1 / size)) / np.linalg.norm(beams, axis=0)
    delivered = (abs(np.einsum("jmn,mn->jn", channels[n_irs:], beams)) ** 2).sum(axis=1)
    demand_w = delivered * random.choice([0.3, 0.9, 0.99])
    return BeamProblem(channels[:n_irs], channels[n_irs:], demand_w=demand_w, **terms)


def test_a_feasible_slot_gets_its_demands_met_and_its_rate_proven():
    for problem in map(degenerate, range(150)):
        best = solve(problem, max_nodes=400)
        assert best.status == "optimal"
        assert score(problem, best.allocation).demands_met


def test_one_subcarrier_that_barely_meets_the_demand_beside_an_idle_one_is_solved():
    """The IR's and the ER's channels are orthogonal, and the first subcarrier is the weaker."""
    strengths = np.array([0.3, 1.0])
    irs, ers = np.eye(2)[:, None, :, None] * strengths
    terms = {"noise_power_w": 0.02, "total_power_w": 1.0, "efficiency": 1.0, "demand_w": 0.4}
    snr = 0.6 / 0.02
    best = solve(BeamProblem(irs, ers, **terms))
    assert best.rate == pytest.approx(np.log2((1 + snr) ** 2 / (4 * snr)), rel=1e-3)
