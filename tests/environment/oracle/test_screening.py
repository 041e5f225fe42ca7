"""What the search leaves out, to save time, must never change a result."""

import numpy as np
import pytest

from swipt_gym import Scenario, solve, solve_many, verify
from swipt_gym.model.formulas import BEST_AN_SHARE
from swipt_gym.model.packed import unpack
from swipt_gym.model.problem import slots_of
from swipt_gym.oracle.relaxation.dual import empty_dual, evaluate_dual, open_root
from swipt_gym.oracle.relaxation.instance import Settings, make_instance
from swipt_gym.oracle.relaxation.links import ANY_IR, rate_at
from swipt_gym.oracle.relaxation.pieces import count_subcarrier, set_ranges
from swipt_gym.oracle.relaxation.screening import costs_more
from swipt_gym.proof.rates import link_snrs, rate_in_bits
from swipt_gym.support.stopping import endless_control

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # kernels that run as Python


def instance_of(problem):
    gains, terms = slots_of(problem)
    settings = Settings(1e-4, False, BEST_AN_SHARE, 0, False)
    free = np.full(problem.n_subcarriers, ANY_IR)
    return make_instance(unpack(gains[0], terms[0]), settings, free, endless_control())


@pytest.mark.parametrize("eavesdroppers", ["strongest", "irs", "colluding", "unknown"])
def test_the_links_that_are_kept_earn_as_much_as_all_irs(eavesdroppers):
    problem = Scenario(n_taps=32, eavesdroppers=eavesdroppers).sample(1, seed=3)[0]
    links, (h, b) = instance_of(problem).links, link_snrs(problem)
    for power in np.geomspace(1e-4, problem.peak_power_w, 25):
        best = (problem.weights[:, None] * rate_in_bits(h, b, power, None)).max(axis=0)
        kept = [rate_at(links, n, power / problem.total_power_w) for n in range(len(best))]
        np.testing.assert_allclose(kept, best.astype(float), rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_skipping_idle_blocks_changes_neither_the_dual_nor_its_derivatives():
    problem = Scenario(n_subcarriers=256, n_taps=2).sample(1, seed=0)[0]
    instance, random = instance_of(problem), np.random.default_rng(0)
    screened, whole = (empty_dual(instance.links, 5, 1) for _ in range(2))
    for dual in (screened, whole):  # with a count that pays subcarriers to take power
        open_root(instance, dual)
        for n in range(256):
            count_subcarrier(dual.pieces, 0, n, 0.02, -1.0)
        set_ranges(dual.pieces, instance.links, np.zeros(256), dual.pieces.blocks["high"].ravel())
        dual.state["n_counts"], dual.state["temperature"] = 1, 1e-3
    budget_price, n_skipped, n_woken = solve(problem).budget_price * problem.total_power_w, 0, 0
    for step in range(12):
        was_idle = screened.pieces.blocks["is_idle"].copy()
        whole.pieces.blocks["is_idle"] = 0
        prices = np.zeros(6)  # every other step moves one price down or up, which may wake blocks
        prices[0] = 2 * budget_price * (random.uniform(0.01, 0.1) if step % 6 == 1 else 1)
        prices[1:5] = random.uniform(0, budget_price / 3, 4) * (step % 6 == 3)
        prices[5] = random.uniform(0, budget_price / 10) * (step % 6 == 5)
        for dual in (screened, whole):
            dual.newton.prices[:], dual.state["bound"] = prices, np.inf
            evaluate_dual(instance, dual)
        assert screened.state == whole.state
        np.testing.assert_array_equal(screened.responses.x, whole.responses.x)
        np.testing.assert_array_equal(screened.newton.gradient, whole.newton.gradient)
        np.testing.assert_array_equal(screened.newton.hessian, whole.newton.hessian)
        n_woken += np.sum(was_idle > screened.pieces.blocks["is_idle"])
        n_skipped += sum(
            costs_more(screened.pieces, block, screened.responses.price, prices[5:], 0.1)
            for block in range(4)
        )
    assert n_skipped > 10
    assert n_woken > 2


def test_slots_with_hundreds_of_near_copies_need_few_nodes():
    """Each takes over 100 if its rounding drifts, or if its counts leave out near copies."""
    problems = Scenario(n_subcarriers=4096).sample(48, seed=101)
    hard = [problems[i] for i in (18, 27, 33, 42, 46)]
    hard.append(Scenario(n_subcarriers=4096).sample(48, seed=606)[0])
    solutions = solve_many(hard, objective="reward", certificate=True)
    assert [best.status for best in solutions] == ["optimal"] * 6
    assert sum(best.nodes for best in solutions) < 300
    assert verify(hard[1], solutions[1].certificate) == pytest.approx(solutions[1].reward, rel=2e-4)
