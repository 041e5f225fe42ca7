"""The oracle's driver: scale a slot, relax it, branch if a gap is left, and report."""

import numpy as np

from swipt_gym.model.packed import Allocations, unpack
from swipt_gym.oracle import report as reports
from swipt_gym.oracle.branching.branch import branch
from swipt_gym.oracle.relaxation.dual import make_dual
from swipt_gym.oracle.relaxation.instance import Settings, make_instance
from swipt_gym.oracle.relaxation.relax import relax
from swipt_gym.support.arrays import Floats, Ints
from swipt_gym.support.compiled import kernel


@kernel
def search_batch(
    gains: Floats,
    terms: Floats,
    options: tuple[float, bool, float, int],
    fixed_assignment: Ints,
    results: tuple[Ints, Floats, Floats],
    figures: Floats,
) -> None:
    """`options` are `Settings` and `results` are `Allocations`; plain tuples are passed faster."""
    settings, allocations = Settings(*options), Allocations(*results, None)
    for row in range(len(gains)):
        slot, report = unpack(gains[row], terms[row]), figures[row]
        instance = make_instance(slot, settings, fixed_assignment)
        dual = make_dual(instance)
        candidate = relax(instance, dual, np.bool_(True)).candidate
        reports.write_dual(slot, dual.state[0].bound, dual.bound_prices, report)
        if candidate.subcarrier >= 0:
            outcome = branch(instance, dual, candidate, settings.max_nodes)
            report[reports.UPPER_BOUND], report[reports.NODES] = outcome.bound, outcome.nodes
        reports.write_allocation(slot, instance, allocations, row, report)
