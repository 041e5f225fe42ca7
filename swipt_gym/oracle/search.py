"""The oracle's kernel: scale each slot, search it, and report."""

import numpy as np

from swipt_gym.model.packed import unpack
from swipt_gym.oracle import report as reports
from swipt_gym.oracle.branching.branch import branch, is_open
from swipt_gym.oracle.branching.tree import NODES
from swipt_gym.oracle.relaxation.dual import empty_dual, open_root
from swipt_gym.oracle.relaxation.instance import Settings, make_instance
from swipt_gym.oracle.relaxation.pieces import MOST_COUNTS
from swipt_gym.oracle.relaxation.relax import relax
from swipt_gym.oracle.verdicts import AT_TIME_LIMIT, AT_TOLERANCE
from swipt_gym.support.arrays import Floats, Ints, Records
from swipt_gym.support.compiled import kernel
from swipt_gym.support.stopping import Control, keep_going


@kernel
def search_batch(
    arrays: tuple[Floats, Floats],
    options: tuple[float, bool, float, int, bool],
    fixed_assignment: Ints,
    results: tuple[Ints, Floats, Floats, Floats],
    control: Control,
) -> tuple[Records, Floats, Records, Floats, Records] | None:
    """Solve each slot, and write its allocation and its report to `results`.

    numba takes plain tuples faster than named ones, so `arrays` stands for `Slots` and `options`
    for `Settings`. If the tree is to be kept, only the first slot is solved, and its tree returned.
    """
    settings, (gains, terms) = Settings(*options), arrays
    assignment, power, an_share, figures = results
    for row in range(len(gains)):
        slot, report = unpack(gains[row], terms[row]), figures[row]
        instance = make_instance(slot, settings, fixed_assignment, control)
        dual = empty_dual(instance.links, 1 + len(slot.demand), np.int64(MOST_COUNTS))
        open_root(instance, dual)
        candidate = relax(instance, dual, np.bool_(True)).candidate
        reports.write_dual(slot, dual.state[0].bound, dual.bound_prices, report)

        stop, tree = AT_TOLERANCE, None
        if is_open(instance, dual.state[0].bound, candidate) or settings.keeps_tree:
            outcome = branch(instance, dual, candidate, settings.max_nodes)
            stop, tree = outcome.stop, outcome.tree
            report[reports.UPPER_BOUND], report[reports.NODES] = outcome.bound, outcome.nodes
        stop = stop if keep_going(control, 0) else AT_TIME_LIMIT
        reports.write_allocation(slot, instance, assignment[row], power[row], an_share[row], report)
        reports.write_verdict(instance, settings.demands_are_hard, stop, report)
        if settings.keeps_tree and tree is not None:
            units_w = instance.constraints.units_w
            return (
                tree.nodes[: tree.sizes[NODES]],
                tree.prices,
                tree.members,
                units_w,
                instance.harvests,
            )
        if not keep_going(control, gains[row].size):
            break
    return None
