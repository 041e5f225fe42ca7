"""The oracle's kernel: scale each slot, search it, and report."""

import numpy as np

from swipt_gym.model.packed import unpack
from swipt_gym.oracle import report as reports
from swipt_gym.oracle.branching.branch import branch
from swipt_gym.oracle.branching.tree import NODES
from swipt_gym.oracle.relaxation.dual import make_dual
from swipt_gym.oracle.relaxation.instance import Settings, make_instance
from swipt_gym.oracle.relaxation.pieces import MOST_COUNTS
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
        dual = make_dual(instance, np.int64(MOST_COUNTS))
        outcome = branch(instance, dual, settings.max_nodes)
        tree = outcome.tree
        reports.write_dual(slot, tree.nodes[0].bound, tree.prices[0], report)
        report[reports.UPPER_BOUND], report[reports.NODES] = outcome.bound, outcome.nodes
        reports.write_allocation(slot, instance, assignment[row], power[row], an_share[row], report)
        reports.write_verdict(instance, settings.demands_are_hard, outcome.stop, report)
        if settings.keeps_tree:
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
