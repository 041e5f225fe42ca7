"""Minimises the dual of one node: Newton steps on the smooth copy, as τ falls."""

import math
from typing import NamedTuple

from swipt_gym.oracle.linalg.newton import plan_step
from swipt_gym.oracle.relaxation.constraints import power_prices
from swipt_gym.oracle.relaxation.credits import credit_gap
from swipt_gym.oracle.relaxation.dual import Dual, evaluate_dual
from swipt_gym.oracle.relaxation.instance import Instance, allowance, cutoff, try_incumbent
from swipt_gym.oracle.relaxation.links import rate_at
from swipt_gym.oracle.relaxation.pieces import LANES, response_of
from swipt_gym.oracle.relaxation.steps import cool, restart, search_line
from swipt_gym.support.arrays import Flag
from swipt_gym.support.compiled import inlined, routine
from swipt_gym.support.numerics import add_scaled, clip, dot
from swipt_gym.support.stopping import keep_going

# Why a relaxation stopped.
PRUNED = 0  # its bound proves that nothing here beats the incumbent
FRACTIONAL = 1  # only branching can close its gap
STALLED = 2  # Newton's method got no further, restarts included
STOPPED = 3  # by Ctrl-C or a time limit
_GO_ON = -1

_MOST_EVALUATIONS = 300  # before each restart
_MOST_RESTARTS = 2
_MOST_SETTLING_STEPS = 24
_ROUNDING = 1e-14  # of the dual's value: a step that promises less is lost in it
# The Newton decrements at which the smooth dual counts as minimised, as fractions of τ or the
# spread.
_CENTRED, _CENTRED_BY_SPREAD, _CENTRED_AT_RADIUS = 0.3, 0.1, 1e-3
_SETTLED, _ROOT_SETTLED = 1e-4, 1e-5
_COUNT_EXCESS = 0.003  # over its limit, in settled choices
_STRICTER_AFTER_RESTART = 1e-6
# As fractions of the gap that the tolerance allows.
_PRECISE, _LEAST_ENVELOPE_GAP = 0.5, 0.1
_MOST_PRECISE, _NEAR_CUTOFF = 0.01, 0.5
_BRANCH_AT = 0.3  # branch once relaxing further could close at most this fraction of a node's gap


class BranchingCandidate(NamedTuple):
    """A soft choice mixes powers, and so can promise more rate than its mean power gets."""

    subcarrier: int  # where that envelope gap is widest; N + i for the credit i; or −1
    envelope_gap: float
    total_envelope_gap: float


class Relaxed(NamedTuple):
    stop: int
    candidate: BranchingCandidate


class _Outlook(NamedTuple):
    """What the next Newton step tells of a relaxation."""

    length: float
    decrement: float
    slack: float  # about how far the bound is from the dual's minimum
    is_centred: bool  # whether the smooth dual is near enough to its minimum for τ to fall
    is_stuck: bool


@inlined
def envelope_gap_at(instance: Instance, dual: Dual, n: int) -> float:
    promised, heaviest = 0.0, 0.0
    for depth in range(dual.pieces.size[n]):
        response = response_of(dual.pieces, n, depth)
        promised += response.mix * response.rate
        heaviest = max(heaviest, response.mix)
    return promised - rate_at(instance.links, n, dual.responses.x[n]) if heaviest < 1.0 else 0.0


@routine
def _find_candidate(instance: Instance, dual: Dual) -> BranchingCandidate:
    worst, widest, total = -1, 0.0, 0.0
    for n in range(len(dual.pieces.size)):
        envelope_gap = envelope_gap_at(instance, dual, n)
        total += max(envelope_gap, 0.0)
        if envelope_gap > widest:
            worst, widest = n, envelope_gap
    for i, credit in enumerate(instance.credits):
        envelope_gap = credit_gap(instance.slot, credit)
        total += max(envelope_gap, 0.0)
        if envelope_gap > widest:
            worst, widest = len(dual.pieces.size) + i, envelope_gap
    return BranchingCandidate(worst, widest, total)


@routine
def _try_responses(instance: Instance, dual: Dual) -> None:
    """Try the powers that the planned step predicts: they meet the binding rows exactly."""
    responses, step, n_rows = dual.responses, dual.newton.step, len(instance.constraints.rows)
    x = responses.scratch
    power_prices(instance.constraints, step, x)
    for n in range(len(x)):
        x[n] = responses.x[n] - responses.sensitivity[n] * x[n]
    for row in range(dual.state[0].n_counts):
        for block in range(len(dual.pieces.blocks)):
            count = dual.pieces.counts[row, block]
            if count.is_used:
                add_scaled(
                    x[LANES * block : LANES * (block + 1)], -step[n_rows + row], count.sensitivity
                )
    try_incumbent(instance, x)


@inlined
def _plan(dual: Dual, restarts: int, last_evaluation: int) -> _Outlook:
    newton, state = dual.newton, dual.state[0]
    length = plan_step(newton, state.radius)
    decrement = -dot(newton.gradient, newton.step)
    if length >= 0.99 * state.radius:  # the model would have gone further
        centred = _CENTRED_AT_RADIUS * state.temperature
    else:
        centred = max(_CENTRED * state.temperature, _CENTRED_BY_SPREAD * state.spread)
    is_centred = decrement <= centred * (_STRICTER_AFTER_RESTART if restarts else 1.0)
    slack = state.spread + decrement
    is_stuck = state.evaluations >= last_evaluation or not slack > _ROUNDING * abs(state.smooth)
    return _Outlook(length, decrement, slack, is_centred, is_stuck)


@inlined
def _is_precise(instance: Instance, dual: Dual, outlook: _Outlook) -> bool:
    """Just above the cutoff it takes more, as a further step may prune what a split would not."""
    bound = dual.state[0].bound
    allowed, excess = allowance(instance, bound), bound - cutoff(instance)
    return outlook.slack <= clip(_NEAR_CUTOFF * excess, _MOST_PRECISE * allowed, _PRECISE * allowed)


@inlined
def _would_branch(instance: Instance, dual: Dual, outlook: _Outlook) -> bool:
    return bool(outlook.slack <= _BRANCH_AT * (dual.state[0].bound - cutoff(instance)))


@inlined
def _inspect(instance: Instance, dual: Dual, outlook: _Outlook) -> Relaxed:
    """Try the responses as an allocation, and see whether the gap that is left needs branching."""
    _try_responses(instance, dual)
    bound = dual.state[0].bound
    if bound <= cutoff(instance):
        return Relaxed(PRUNED, BranchingCandidate(-1, 0.0, 0.0))
    candidate = _find_candidate(instance, dual)
    least = max(outlook.slack, _LEAST_ENVELOPE_GAP * allowance(instance, bound))
    is_near = _is_precise(instance, dual, outlook) or _would_branch(instance, dual, outlook)
    if candidate.total_envelope_gap > least and (outlook.is_stuck or is_near):
        return Relaxed(FRACTIONAL, candidate)
    return Relaxed(STALLED if outlook.is_stuck else _GO_ON, candidate)


@inlined
def _is_settled(instance: Instance, dual: Dual, decrement: float, settled: float) -> bool:
    """A count that is still beyond its limit would be branched on again."""
    first = len(instance.constraints.rows)
    for r in range(first, first + dual.state[0].n_counts):
        if dual.newton.gradient[r] < -_COUNT_EXCESS:
            return False
    return decrement <= settled


@inlined
def _settle_choices(instance: Instance, dual: Dual, settled: float) -> Relaxed:
    """Converge at this τ. The soft choices, which branching reads, settle later than the bound."""
    newton, state = dual.newton, dual.state[0]
    least = _LEAST_ENVELOPE_GAP * allowance(instance, state.bound)
    for _ in range(_MOST_SETTLING_STEPS):
        length = plan_step(newton, state.radius)
        if _is_settled(instance, dual, -dot(newton.gradient, newton.step), settled):
            break
        search_line(instance, dual, length)
    plan_step(newton, state.radius)
    _try_responses(instance, dual)
    candidate = _find_candidate(instance, dual)
    return Relaxed(FRACTIONAL if candidate.total_envelope_gap > least else _GO_ON, candidate)


@routine
def relax(instance: Instance, dual: Dual, precisely: Flag) -> Relaxed:
    """Lower the bound until it proves nothing better is here, or until only branching can.

    `precisely` asks for the dual's minimum to within the tolerance even then, and for soft
    choices that are true to it.
    """
    state = dual.state[0]
    restarts, last_evaluation = 0, state.evaluations + _MOST_EVALUATIONS
    state.bound = math.inf
    evaluate_dual(instance, dual)
    while state.bound > cutoff(instance):
        if not keep_going(instance.control, 2 * len(dual.responses.x) + 8 * len(dual.limits) ** 2):
            return Relaxed(STOPPED, BranchingCandidate(-1, 0.0, 0.0))
        outlook = _plan(dual, restarts, last_evaluation)
        is_near = _is_precise(instance, dual, outlook) or (
            not precisely and _would_branch(instance, dual, outlook)
        )
        if outlook.is_stuck or (outlook.is_centred and is_near):
            found = _inspect(instance, dual, outlook)
            settled = (_ROOT_SETTLED if precisely else _SETTLED) * state.temperature
            if (
                found.stop == FRACTIONAL
                and not outlook.is_stuck
                and not _is_settled(instance, dual, outlook.decrement, settled)
            ):
                found = _settle_choices(instance, dual, settled)
                if found.stop == _GO_ON:
                    continue  # the prices have moved, so the planned step is out of date
            if found.stop == STALLED and restarts < _MOST_RESTARTS:
                restarts, last_evaluation = restarts + 1, state.evaluations + _MOST_EVALUATIONS
                restart(instance, dual)
                continue
            if found.stop != _GO_ON:
                return found
        if outlook.is_centred and outlook.decrement < state.spread:
            cool(instance, dual)
        else:
            search_line(instance, dual, outlook.length)
    return Relaxed(PRUNED, BranchingCandidate(-1, 0.0, 0.0))
