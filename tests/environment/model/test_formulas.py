"""Derives the closed forms and the paper's errata again, symbolically."""

import math

import numpy as np
import pytest
import sympy as sp

from swipt_gym.model.formulas import BEST_AN_SHARE, best_an_share
from swipt_gym.oracle.relaxation import curves
from swipt_gym.support import numerics

H, B, p, s, w, L = sp.symbols("H B p s w L", positive=True)
alpha, omega = sp.symbols("alpha Omega")
RATE = sp.log(1 + (1 - alpha) * H * p / s) - sp.log(1 + (1 - alpha) * B * p / (alpha * B * p + s))
STATIONARY = w * sp.diff(RATE, p) / L + omega
BEST_ALPHA = sp.Rational(1, 2) + (B - H) * s / (2 * B * H * p)


def same_roots(expression, coefficients):
    """Whether the expression's numerator is the polynomial, up to a factor free of p."""
    numerator = sp.numer(sp.cancel(sp.together(expression)))
    return not sp.cancel(numerator / sp.Poly(coefficients, p).as_expr()).has(p)


def test_best_an_share_is_stationary():
    assert sp.simplify(sp.diff(RATE, alpha).subs(alpha, BEST_ALPHA)) == 0


def test_the_cubic_needs_its_erratum():
    a1 = L * H * (alpha**2 - alpha) * B**2 * omega
    b1 = (alpha**2 - alpha) * B**2 * H * w + L * B * s * ((alpha**2 - 1) * H - B * alpha) * omega
    d1 = (alpha - 1) * (H - B) * w * s**2 - L * s**3 * omega
    shared = 2 * B * H * s * w * alpha * (alpha - 1)
    printed = shared + L * (alpha - 1) * (H - B) * s**2 * omega
    corrected = shared - L * omega * s**2 * (B * alpha + B - H * alpha + H)
    assert same_roots(STATIONARY, [a1, b1, corrected, d1])
    assert not same_roots(STATIONARY, [a1, b1, printed, d1])
    ours = curves.cubic(H / s, B / s, alpha, -omega * L / w)
    assert same_roots(STATIONARY, [sp.nsimplify(coefficient) for coefficient in ours])


def test_the_quadratic_needs_its_errata():
    stationary, a2 = STATIONARY.subs(alpha, BEST_ALPHA), L * B**2 * H * omega
    b2 = B**2 * H * w + L * omega * B * s * (B + 2 * H)
    c2 = B * s * w * (H - B) + L * omega * s**2 * (B + H)
    assert same_roots(stationary, [a2, b2, c2])
    assert not same_roots(stationary, [a2, w * B**2 * H + L * omega * B * s, c2])
    assert not same_roots(stationary, [a2, b2, s * (B * H * w * (1 - B) + L * omega**2 * (B + H))])


def test_the_slope_where_the_rate_turns_positive():
    slope = sp.diff(RATE, p).subs(p, s / alpha * (1 / H - 1 / B))
    assert sp.simplify(slope - H * alpha * (1 - alpha) * (B - H) / (s * (B - H + alpha * H))) == 0


def test_without_an_the_rate_is_positive_where_the_ir_is_stronger():
    assert (
        RATE.subs({alpha: 0, H: 2, B: 1, p: 1, s: 1})
        > 0
        > RATE.subs({alpha: 0, H: 1, B: 2, p: 1, s: 1})
    )


@pytest.mark.parametrize("share", [BEST_AN_SHARE, 0.2, 0.7])
@pytest.mark.parametrize(("h", "b"), [(3.0, 400.0), (5.0, 4.0), (9.0, 2.0)])
def test_slope_bend_knee_and_tangent(h, b, share):
    rate = RATE.subs(alpha, BEST_ALPHA if share == BEST_AN_SHARE else share).subs(
        {H: h, B: b, s: 1}
    )
    slope, bend = sp.lambdify(p, sp.diff(rate, p)), sp.lambdify(p, -sp.diff(rate, p, 2))
    knee = curves.inflection(h, b, share, 1e6)
    assert all(bend(x) > 0 for x in knee + np.geomspace(1e-5, 1e3, 50))
    x = 2 * knee + 0.5
    assert curves.slope(h, b, x, share) == pytest.approx(slope(x))
    assert curves.curvature(h, b, x, share) == pytest.approx(bend(x))
    if share == BEST_AN_SHARE:
        assert best_an_share(h, b, x) == pytest.approx(BEST_ALPHA.subs({H: h, B: b, s: 1, p: x}))
        assert curves.tangent_at_best_an_share(h, b, slope(x)) == pytest.approx(x)
    else:
        assert curves.tangent_at_fixed_an_share(h, b, share, slope(x), knee, 1e6) == pytest.approx(
            x
        )


def test_own_elementary_functions_match_the_c_library():
    for x in [0.0, *np.geomspace(1e-300, 1e300, 500), *np.linspace(0, 3, 500)]:
        assert numerics.log1p(x) == pytest.approx(math.log1p(x), rel=2e-15, abs=0)
    for b in np.geomspace(1e-100, 1e100, 21):
        for a in b * np.array([*np.linspace(1.2, 5, 50), *np.geomspace(5, 1e100, 20)]):
            assert numerics.log_ratio(a, b) == pytest.approx(math.log(a / b), rel=2e-15, abs=0)
    for x in np.linspace(0, 30, 1000):
        assert numerics.decay(x) == pytest.approx(math.exp(-x), rel=1e-9, abs=0)
