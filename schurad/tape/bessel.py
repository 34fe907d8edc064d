"""Bessel functions of a whole order n with |n| ≤ 15, on any arithmetic. The formulas are in DLMF, chapter 10.

Up to x = 25, Miller's backward recurrence gives J or I, and the sums from which Y and K follow. Beyond that, Hankel's
expansion is used. The two families differ only in a sign, which is −1 for J and Y, and +1 for I and K.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from schurad.tape.arithmetic import Arithmetic, Number

BESSEL_ORDERS = range(4)  # for users; each derivative needs the next order
_HIGHEST_ORDER = 15
_FAR = 25.0
_START, _HANKEL_TERMS = 64, 30  # enough for the precision of a double on either side of _FAR
_K_BY_INTEGRAL, _NODES, _SPACING = 1.5, 26, 0.25  # below this x the series for K does not cancel; then the trapezoids
_EULER = 0.5772156649015329


def _is_odd(m: Arithmetic, k: Number) -> Number:
    return k - 2.0 * m.call("floor", 0.5 * k)


def _miller_step(
    m: Arithmetic,
    turn: Number,
    sign: Number,
    half: Number,
    n: Number,
    above: Number,
    f: Number,
    wanted: Number,
    total: Number,
    even: Number,
    odd: Number,
) -> Sequence[Number]:
    """Step down to the order k. Here fₖ is Zₖ k!/(x/2)ᵏ, which cannot overflow, and each sum is in Horner's form."""
    k = _START - turn
    ratio, parity = m.divide(half, k + 1.0), _is_odd(m, k)
    lower = f + sign * ratio * m.divide(half, k + 2.0) * above
    twist = m.where(
        (sign < 0.0) & (_is_odd(m, m.call("floor", 0.5 * k)) > 0.0), -lower, lower
    )  # (−1)ʲ, for k = 2j or 2j + 1
    total = ratio * total + m.where(k == 0.0, 1.0, m.where(sign < 0.0, 2.0 - 2.0 * parity, 2.0)) * lower
    even = ratio * even + m.where((k > 1.0) & (parity == 0.0), m.divide(twist, k), 0.0)
    odd = ratio * odd + m.where((k > 1.0) & (parity > 0.0), m.divide(k * twist, k * k - 1.0), 0.0)
    return f, lower, m.where(k == n, lower, ratio * wanted), total, even, odd


def _miller(m: Arithmetic, sign: float, n: Number, x: Number) -> Sequence[Number]:
    """Return Z₀, Zₙ, Σ ±Zₖ/k over even k ≥ 2, and Σ ±Zₖ k/(k² − 1) over odd k ≥ 3. Z is J, or else e⁻ˣ I."""
    _, first, wanted, total, even, odd = m.iterate(_miller_step, _START, sign, 0.5 * x, n, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0)
    return [m.divide(value, total) for value in (first, wanted, even, odd)]


def _hankel_step(
    m: Arithmetic, k: Number, sign: Number, n: Number, x: Number, term: Number, even: Number, odd: Number
) -> Sequence[Number]:
    is_odd, width = _is_odd(m, k) > 0.0, 2.0 * k - 1.0
    term = m.where(is_odd, term, sign * term) * m.divide(4.0 * n * n - width * width, 8.0 * k * x)
    return term, m.where(is_odd, even, even + term), m.where(is_odd, odd + term, odd)


def _hankel(m: Arithmetic, sign: float, n: Number, x: Number) -> Sequence[Number]:
    """Return the sums of the even and of the odd terms of Hankel's expansion."""
    return m.iterate(_hankel_step, _HANKEL_TERMS, sign, n, x, 1.0, 1.0, 0.0)[1:]


def _wave(m: Arithmetic, n: Number, x: Number, quarters: Number) -> Number:
    """Return Jₙ(x) for a large x if `quarters` is n, and Yₙ(x) if it is n + 1. The phase is x − π/4 − quarters π/2."""
    even, odd = _hankel(m, -1.0, n, x)
    sine, cosine = m.call("sin", x), m.call("cos", x)
    plus, minus, is_odd = sine + cosine, sine - cosine, _is_odd(m, quarters) > 0.0
    value = m.where(is_odd, even * minus + odd * plus, even * plus - odd * minus)
    value = m.divide(value, m.call("sqrt", math.pi * x))
    return m.where(x == math.inf, 0.0, _reflected(m, m.call("floor", 0.5 * quarters), -1.0, value))


def _reflected(m: Arithmetic, n: Number, side: Number, value: Number) -> Number:
    """Return (−1)ⁿ times the value if `side` is negative, and otherwise the value."""
    return m.where((side < 0.0) & (_is_odd(m, n) > 0.0), -value, value)


def _upward_step(
    m: Arithmetic, k: Number, sign: Number, n: Number, x: Number, low: Number, high: Number
) -> Sequence[Number]:
    return m.where(k <= n, high, low), m.divide(2.0 * k, x) * high + sign * low


def _upward(m: Arithmetic, sign: float, n: Number, x: Number, first: Number, second: Number) -> Number:
    """Return Yₙ or Kₙ from the orders 0 and 1. They grow with n, so this direction is stable."""
    value = m.iterate(_upward_step, _HIGHEST_ORDER, sign, n, x, first, second)[0]
    return m.where(x == 0.0, sign * math.inf, value)


def besselj(m: Arithmetic, n: Number, x: Number) -> Number:
    order, size = abs(n), abs(x)
    value = m.rarely(size > _FAR, lambda: _wave(m, order, size, order), _miller(m, -1.0, order, size)[1])
    return _reflected(m, order, n * x, value)


def bessely(m: Arithmetic, n: Number, x: Number) -> Number:
    order, logarithm = abs(n), m.call("log", 0.5 * x) + _EULER
    j0, j1, even, odd = _miller(m, -1.0, 1.0, x)
    y0, y1 = logarithm * j0 - 4.0 * even, (logarithm - 1.0) * j1 - m.divide(j0, x) - 4.0 * odd
    near = 2 / math.pi * _upward(m, -1.0, order, x, y0, y1)
    return _reflected(m, order, n, m.rarely(x > _FAR, lambda: _wave(m, order, x, order + 1.0), near))


def besseli_scaled(m: Arithmetic, n: Number, x: Number) -> Number:
    """Return exp(−|x|) Iₙ(x)."""
    order, size = abs(n), abs(x)

    def far() -> Number:
        even, odd = _hankel(m, 1.0, order, size)
        return m.divide(even - odd, m.call("sqrt", 2 * math.pi * size))

    return _reflected(m, order, x, m.rarely(size > _FAR, far, _miller(m, 1.0, order, size)[1]))


def besseli(m: Arithmetic, n: Number, x: Number) -> Number:
    root = m.call("exp", 0.5 * abs(x))  # eˣ overflows a little sooner than the result
    return m.routine(besseli_scaled, n, x) * root * root


def _trapezoid_step(m: Arithmetic, k: Number, x: Number, first: Number, second: Number) -> Sequence[Number]:
    """Add a node of eˣ K₀(x) = ∫ exp(−u²)/√(2x + u²) du over all u, and of K₁, which has the factor 1 + u²/x too."""
    square = _SPACING**2 * (k - 1.0) * (k - 1.0)
    height = m.divide(
        m.where(k == 1.0, _SPACING, 2 * _SPACING) * m.call("exp", -square), m.call("sqrt", 2.0 * x + square)
    )
    return first + height, second + height * (1.0 + m.divide(square, x))


def besselk_scaled(m: Arithmetic, n: Number, x: Number) -> Number:
    """Return eˣ Kₙ(x)."""
    i0, i1, even, _ = _miller(m, 1.0, 1.0, x)
    k0 = m.call("exp", 2.0 * x) * (4.0 * even - (m.call("log", 0.5 * x) + _EULER) * i0)
    k1 = m.divide(m.divide(1.0, x) - i1 * k0, i0)  # by the Wronskian
    far = m.iterate(_trapezoid_step, _NODES, x, 0.0, 0.0)
    is_far = x > _K_BY_INTEGRAL
    return _upward(m, 1.0, abs(n), x, m.where(is_far, far[0], k0), m.where(is_far, far[1], k1))


def besselk(m: Arithmetic, n: Number, x: Number) -> Number:
    return m.routine(besselk_scaled, n, x) * m.call("exp", -x)
