"""Minimises the dual of one node, by Newton steps on its smooth copy as the temperature τ falls.

    while the bound lies above the cutoff:
        plan a Newton step
        if the bound is about as low as it needs to get:
            try the powers that the step predicts as an incumbent
            if the gap that is left is the duality gap, stop so that the caller can branch
        if the prices are near the minimum for this τ, lower τ; or else take the step

Two numbers measure the progress. The Newton *decrement*, −gradient·step, is about how far the
smooth dual lies above its own minimum. With the smoothing loss added, it is the bound's *error*:
about how far the bound lies above the minimum of the dual itself.
"""

import math
from typing import NamedTuple

import numpy as np

from swipt_gym.oracle.linalg.newton import plan_step
from swipt_gym.oracle.relaxation.dual import Dual, evaluate_dual
from swipt_gym.oracle.relaxation.instance import Instance, allowed_gap, cutoff
from swipt_gym.oracle.relaxation.primal import (
    BranchingCandidate,
    find_candidate,
    no_candidate,
    try_predicted_powers,
)
from swipt_gym.oracle.relaxation.steps import cool, restart, search_line
from swipt_gym.oracle.tolerances import DUAL_RESOLUTION
from swipt_gym.support.arrays import Flag
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import clip, dot
from swipt_gym.support.stopping import keep_going

# Why a relaxation stopped.
PRUNED = 0  # its bound proves that nothing in the node beats the incumbent
FRACTIONAL = 1  # only branching can close its gap
STALLED = 2  # Newton's method got no further, even after its restarts
INTERRUPTED = 3  # by Ctrl-C or a time limit

# The constants below are tuned. They affect only the speed, as any prices give a true bound.
_MOST_EVALUATIONS = 300  # of the dual, before a restart
_MOST_RESTARTS = 2

# The prices are *centred*, or near enough to the minimum for τ to fall, once the decrement is below
# the first fraction of τ or the second of the smoothing loss.
_CENTRED_BY_TEMPERATURE, _CENTRED_BY_SMOOTHING_LOSS = 0.3, 0.2
# A step that reaches 99% of the trust radius was cut short by it. Its decrement understates what is
# left to gain, and so must be below this fraction of τ.
_AT_RADIUS, _CENTRED_AT_RADIUS = 0.99, 1e-3
_STRICTER_AFTER_RESTART = 1e-6  # multiplies those, as the stall may have come from cooling too soon

# The bound's error must fall below a fraction of its height above the cutoff, since a bound just
# above the cutoff may yet be pruned by one more step, which is far cheaper than a split. That
# target is held between two fractions of the gap that the tolerance allows.
_ERROR_PER_HEIGHT = 0.5
_FINEST_ERROR, _COARSEST_ERROR = 0.01, 0.5
# Below the root, a node is split as soon as the error is this fraction of that height, as no
# further step could prune it.
_ERROR_TO_BRANCH = 0.3
_LEAST_ENVELOPE_GAP = 0.1  # of the allowed gap; a smaller duality gap is not worth a split

# Branching reads the soft choices, which converge later than the bound does. They have converged
# once the decrement is this fraction of τ, and no count passes its limit by more than the excess.
_CONVERGED, _CONVERGED_AT_ROOT, _COUNT_EXCESS = 1e-4, 1e-5, 0.003
_MOST_CONVERGING_STEPS = 24


class Relaxed(NamedTuple):
    stop: int
    candidate: BranchingCandidate


class _PlannedStep(NamedTuple):
    length: float  # in the units of the trust radius
    decrement: float
    error: float
    is_centred: bool
    is_stuck: bool  # whether the evaluations have run out, or the error is lost in rounding


@inlined
def _plan(dual: Dual, strictness: float, last_evaluation: int) -> _PlannedStep:
    newton, state = dual.newton, dual.state[0]
    length = plan_step(newton, state.radius)
    decrement = -dot(newton.gradient, newton.step)
    if length >= _AT_RADIUS * state.radius:
        centred = _CENTRED_AT_RADIUS * state.temperature
    else:
        by_loss = _CENTRED_BY_SMOOTHING_LOSS * state.smoothing_loss
        centred = max(_CENTRED_BY_TEMPERATURE * state.temperature, by_loss)
    error = state.smoothing_loss + decrement
    is_resolved = error > DUAL_RESOLUTION * abs(state.smooth)  # which a NaN is not
    is_stuck = state.evaluations >= last_evaluation or not is_resolved
    return _PlannedStep(length, decrement, error, decrement <= centred * strictness, is_stuck)


@inlined
def _is_accurate(instance: Instance, dual: Dual, error: float, is_root: Flag) -> bool:
    """Whether the bound is so near the dual's minimum that more steps are not worth their time."""
    bound = dual.state[0].bound
    allowed, height = allowed_gap(instance, bound), bound - cutoff(instance)
    target = clip(_ERROR_PER_HEIGHT * height, _FINEST_ERROR * allowed, _COARSEST_ERROR * allowed)
    return bool(error <= target or (not is_root and error <= _ERROR_TO_BRANCH * height))


@inlined
def _least_envelope_gap(instance: Instance, dual: Dual) -> float:
    return _LEAST_ENVELOPE_GAP * allowed_gap(instance, dual.state[0].bound)


@inlined
def _must_branch(
    instance: Instance, dual: Dual, step: _PlannedStep, candidate: BranchingCandidate
) -> bool:
    """Whether the duality gap, and not the error, is what keeps the bound above the cutoff."""
    if not candidate.total_envelope_gap > max(step.error, _least_envelope_gap(instance, dual)):
        return False
    # A new incumbent may have raised the cutoff so far that further steps could prune the node.
    return step.is_stuck or _is_accurate(instance, dual, step.error, np.bool_(False))


@inlined
def _have_converged(instance: Instance, dual: Dual, is_root: Flag) -> bool:
    """Whether the soft choices are final. A count beyond its limit would be branched on again."""
    newton, state, first = dual.newton, dual.state[0], len(instance.constraints.rows)
    for r in range(first, first + state.n_counts):
        if newton.gradient[r] < -_COUNT_EXCESS:
            return False
    decrement = -dot(newton.gradient, newton.step)
    return bool(decrement <= (_CONVERGED_AT_ROOT if is_root else _CONVERGED) * state.temperature)


@inlined
def _converge(instance: Instance, dual: Dual, is_root: Flag) -> BranchingCandidate:
    """Take Newton steps at this τ until the soft choices have converged, and read them again."""
    length = plan_step(dual.newton, dual.state[0].radius)
    for _ in range(_MOST_CONVERGING_STEPS):
        search_line(instance, dual, length)
        length = plan_step(dual.newton, dual.state[0].radius)
        if _have_converged(instance, dual, is_root):
            break
    try_predicted_powers(instance, dual)
    return find_candidate(instance, dual)


@inlined
def _give_up(instance: Instance, dual: Dual, step: _PlannedStep) -> Relaxed:
    """End a descent that is stuck. Its prices may still be good enough to prune or to branch."""
    try_predicted_powers(instance, dual)
    if dual.state[0].bound <= cutoff(instance):
        return Relaxed(PRUNED, no_candidate())
    candidate = find_candidate(instance, dual)
    stop = FRACTIONAL if _must_branch(instance, dual, step, candidate) else STALLED
    return Relaxed(stop, candidate)


@inlined
def _descend(
    instance: Instance, dual: Dual, is_root: Flag, strictness: float, last_evaluation: int
) -> Relaxed:
    """The loop at the top of this file."""
    state = dual.state[0]
    work = 2 * len(dual.responses.x) + 8 * len(dual.limits) ** 2  # of a step, for `keep_going`
    while state.bound > cutoff(instance):
        if not keep_going(instance.control, work):
            return Relaxed(INTERRUPTED, no_candidate())
        step = _plan(dual, strictness, last_evaluation)
        if step.is_stuck:
            return _give_up(instance, dual, step)

        if step.is_centred and _is_accurate(instance, dual, step.error, is_root):
            try_predicted_powers(instance, dual)
            if state.bound <= cutoff(instance):
                break
            candidate = find_candidate(instance, dual)
            if _must_branch(instance, dual, step, candidate):
                least_gap = _least_envelope_gap(instance, dual)
                if not _have_converged(instance, dual, is_root):
                    candidate = _converge(instance, dual, is_root)
                if candidate.total_envelope_gap > least_gap:
                    return Relaxed(FRACTIONAL, candidate)
                continue  # the gap vanished as the choices converged, so plan a new step

        if step.is_centred and step.decrement < state.smoothing_loss:
            cool(instance, dual)
        else:
            search_line(instance, dual, step.length)
    return Relaxed(PRUNED, no_candidate())


@routine
def relax(instance: Instance, dual: Dual, is_root: Flag) -> Relaxed:
    """Lower a node's bound until it prunes the node, or until only branching can lower it.

    It starts from the prices and the τ that `dual` holds, and leaves the bound in its state. The
    root's bound and prices are reported, so the root is solved to the tolerance even if it must be
    split anyway.
    """
    state = dual.state[0]
    state.bound = math.inf
    relaxed = Relaxed(STALLED, no_candidate())
    for n_restarts in range(1 + _MOST_RESTARTS):
        last_evaluation = state.evaluations + _MOST_EVALUATIONS
        if n_restarts:
            restart(instance, dual)
        else:
            evaluate_dual(instance, dual)
        strictness = _STRICTER_AFTER_RESTART if n_restarts else 1.0
        relaxed = _descend(instance, dual, is_root, strictness, last_evaluation)
        if relaxed.stop != STALLED:
            break
    return relaxed
