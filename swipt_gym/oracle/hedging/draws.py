"""The draws, scaled, and the mean rate that one choice on one subcarrier earns over them."""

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

_MOST_AN_SHARE = 0.85  # of a first guess: beyond it, the lucky draws earn more than the mean one
_AN_STEP = 0.07


class Draws(NamedTuple):
    """h and b are signal-to-noise ratios at the whole budget."""

    h: Floats  # (N, K1, S); with a fixed code, each row is sorted with the largest first
    b: Floats  # (N, K1, S); empty with a fixed code, which no eavesdropper affects
    weights: Floats


class Choice(NamedTuple):
    rate: float  # weighted, and averaged over the draws
    ir: int
    an_share: float
    assumed: float  # with a fixed code, the h that it is made for


@kernel
def _ratios(gains: Floats, terms: Floats, h: Floats, b: Floats) -> None:
    for draw in range(len(gains)):
        slot = unpack(gains[draw], terms[draw])
        listeners, snr = find_listeners(slot), slot.budget / slot.noise
        for k in range(len(slot.weights)):
            for n in range(len(h)):
                h[n, k, draw] = slot.gains[k, n] * snr
                if len(b):
                    b[n, k, draw] = eavesdropper_gain(listeners, n, slot.gains[k, n]) * snr


def scale_draws(slots: Slots, coding: str) -> Draws:
    weights = named_terms(slots.terms[0]).weights.copy()
    shape = slots.gains.shape[2], len(weights), len(slots.gains)
    h, b = np.empty(shape), np.empty(shape if coding == "matched" else (0, 0, 0))
    _ratios(*slots, h, b)
    return Draws(h if len(b) else -np.sort(-h), b, weights)


@reordered
def matched_rate(h: Floats, b: Floats, x: float, an_share: float) -> tuple[float, float]:
    """The mean secrecy rate, and the fraction of the draws in which the AN makes any possible."""
    rate = secret = 0.0
    for s in range(len(h)):
        rate += secrecy_rate(h[s], b[s], x, an_share)
        secret += 1.0 if h[s] - b[s] + an_share * h[s] * b[s] * x > 0.0 else 0.0
    return rate / len(h), secret / len(h)


@inlined
def coded_rate(h: float, x: float) -> float:
    """The secret part of a code that is made for h, at its best AN fraction."""
    return secrecy_rate(h, UNKNOWN_SNR * h + 1.0, x, 0.5 + 0.5 / max(h * x, 1.0))


@routine
def best_fixed_code(draws: Draws, n: int, x: float, scratch: Floats) -> Choice:
    """A code for the i-th largest gain is decoded in i of the draws. One of these is the best."""
    best = Choice(0.0, NO_IR, 1.0, 0.0)
    for k in range(len(draws.weights)):
        h, per_draw = draws.h[n, k], draws.weights[k] / len(scratch)
        useful = np.int64(0)
        for s in range(len(h)):
            useful += h[s] * x > 1.0
        for s in range(useful):
            scratch[s] = (s + 1) * per_draw * coded_rate(h[s], x)
        for s in range(useful):
            if scratch[s] > best.rate:
                best = Choice(scratch[s], k, 0.5 + 0.5 / (h[s] * x), h[s])
    return best


@routine
def good_matched_choice(draws: Draws, n: int, x: float) -> Choice:
    """Quick, and nearly the best: α starts from that for the mean gains."""
    best = Choice(0.0, NO_IR, 1.0, 0.0)
    for k in range(len(draws.weights)):
        h, b = draws.h[n, k], draws.b[n, k]
        share = min(best_an_share(total(h) / len(h), total(b) / len(b), x), _MOST_AN_SHARE)
        rate = draws.weights[k] * matched_rate(h, b, x, share)[0]
        if rate > best.rate:
            best = Choice(rate, k, share, 0.0)
    step = -_AN_STEP
    for _ in range(4 if best.ir != NO_IR else 0):
        k, share = best.ir, clip(best.an_share + step, 0.0, 1.0)
        rate = draws.weights[k] * matched_rate(draws.h[n, k], draws.b[n, k], x, share)[0]
        if rate > best.rate:
            best = Choice(rate, k, share, 0.0)
        else:
            step *= -0.5
    return best
