"""The draws of the channels, and the mean rate that one choice on one subcarrier earns over them.

A choice is an IR, a power x and an AN fraction α. Before the IR's weight, its mean over S draws is

    with a matched code:    (1/S)·Σ_s R(h_s, b_s, x, α),
    with a fixed code:      (the number of draws with h_s ≥ ĥ)/S · log2(α·(1 + (1−α)·ĥ·x)).

R is the secrecy rate. A fixed code is made for an assumed ĥ, and earns nothing in a draw below it.
"""

from typing import NamedTuple

import numpy as np

from swipt_gym.model.formulas import (
    UNKNOWN_SNR,
    best_an_share,
    eavesdropper_gain,
    find_listeners,
    secrecy_rate,
)
from swipt_gym.model.packed import NO_IR, Slots, named_terms, unpack
from swipt_gym.support.arrays import Floats
from swipt_gym.support.compiled import inlined, kernel, reordered, routine
from swipt_gym.support.numerics import clip, total

# These are tuned, and affect only first guesses. α starts no higher than the first: where the mean
# gains would call for more AN, the rate comes from the lucky draws, which need less.
_MOST_FIRST_AN_SHARE = 0.85
_FIRST_AN_STEP, _AN_STEPS = 0.07, 4  # of the search that follows


class Draws(NamedTuple):
    """h and b are the IRs' and their eavesdroppers' signal-to-noise ratios at the whole budget."""

    h: Floats  # (N, K1, S); with a fixed code, each row is sorted with the largest first
    b: Floats  # (N, K1, S); empty with a fixed code, which no eavesdropper affects
    weights: Floats


class Choice(NamedTuple):
    rate: float  # weighted, and averaged over the draws
    ir: int
    an_share: float
    assumed_h: float  # ĥ; 0 with a matched code


@inlined
def no_choice() -> Choice:
    return Choice(rate=0.0, ir=NO_IR, an_share=1.0, assumed_h=0.0)


@inlined
def has_fixed_code(draws: Draws) -> bool:
    return not len(draws.b)


@kernel
def _write_ratios(gains: Floats, terms: Floats, h: Floats, b: Floats) -> None:
    for draw in range(len(gains)):
        slot = unpack(gains[draw], terms[draw])
        listeners, snr = find_listeners(slot), slot.budget / slot.noise
        for k in range(len(slot.weights)):
            for n in range(len(h)):
                h[n, k, draw] = slot.gains[k, n] * snr
                if len(b):
                    b[n, k, draw] = eavesdropper_gain(listeners, k, n) * snr


def scale_draws(slots: Slots, coding: str) -> Draws:
    weights = named_terms(slots.terms[0]).weights.copy()
    shape = slots.gains.shape[2], len(weights), len(slots.gains)
    h, b = np.empty(shape), np.empty(shape if coding == "matched" else (0, 0, 0))
    _write_ratios(*slots, h, b)
    return Draws(h if len(b) else -np.sort(-h), b, weights)


@reordered
def matched_rate(h: Floats, b: Floats, x: float, an_share: float) -> tuple[float, float]:
    """The mean secrecy rate, and the fraction of the draws that are *secret*.

    A draw is secret if its IR hears better than its eavesdropper, which is when h − b + αhbx > 0.
    """
    rate = secret = 0.0
    for s in range(len(h)):
        rate += secrecy_rate(h[s], b[s], x, an_share)
        secret += 1.0 if h[s] - b[s] + an_share * h[s] * b[s] * x > 0.0 else 0.0
    return rate / len(h), secret / len(h)


@inlined
def fixed_code(k: int, weight: float, assumed_h: float, x: float) -> Choice:
    """IR k's code for ĥ, at its best α. `weight` includes the fraction of draws that decode it.

    The code is secret from anyone, so it earns the secrecy rate against an unknown eavesdropper.
    That is positive only if ĥ·x > 1.
    """
    b = UNKNOWN_SNR * assumed_h + 1.0
    an_share = best_an_share(assumed_h, b, x)
    return Choice(weight * secrecy_rate(assumed_h, b, x, an_share), k, an_share, assumed_h)


@routine
def _best_fixed_code(draws: Draws, n: int, x: float, rates: Floats) -> Choice:
    """The best ĥ is one of the draws, and a code for the i-th largest is decoded in i of them."""
    best = no_choice()
    for k in range(len(draws.weights)):
        h, per_draw = draws.h[n, k], draws.weights[k] / len(rates)
        useful = np.int64(0)
        for s in range(len(h)):
            useful += h[s] * x > 1.0
        for s in range(useful):  # apart from the search for the best, so that it vectorises
            rates[s] = fixed_code(k, (s + 1) * per_draw, h[s], x).rate
        for s in range(useful):
            if rates[s] > best.rate:
                best = fixed_code(k, (s + 1) * per_draw, h[s], x)
    return best


@routine
def good_matched_choice(draws: Draws, n: int, x: float) -> Choice:
    """A choice that is quick to find, and nearly the best.

    Each IR is tried at the best α for its mean gains. The winner's α then takes a few steps, which
    turn round and halve whenever they do not pay.
    """
    best = no_choice()
    for k in range(len(draws.weights)):
        h, b = draws.h[n, k], draws.b[n, k]
        an_share = min(best_an_share(total(h) / len(h), total(b) / len(b), x), _MOST_FIRST_AN_SHARE)
        rate = draws.weights[k] * matched_rate(h, b, x, an_share)[0]
        if rate > best.rate:
            best = Choice(rate, k, an_share, 0.0)
    step = -_FIRST_AN_STEP
    for _ in range(_AN_STEPS if best.ir != NO_IR else 0):
        k, an_share = best.ir, clip(best.an_share + step, 0.0, 1.0)
        rate = draws.weights[k] * matched_rate(draws.h[n, k], draws.b[n, k], x, an_share)[0]
        if rate > best.rate:
            best = Choice(rate, k, an_share, 0.0)
        else:
            step *= -0.5
    return best


@routine
def good_rate(draws: Draws, n: int, x: float, scratch: Floats) -> float:
    """A mean rate that subcarrier n can earn at the power x. `scratch` has room for S numbers."""
    if has_fixed_code(draws):
        return _best_fixed_code(draws, n, x, scratch).rate
    return good_matched_choice(draws, n, x).rate
