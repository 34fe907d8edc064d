"""The evaluation of the operations that C's library lacks, or that need more care than one call of it.

Each function is written once for any arithmetic `m` (see `arithmetic.py`). Its operands may be vectors or source code,
so it chooses with `m.where` and never with `if`, and its loops have a fixed length.

Generated C and Python code takes the names of its helper functions, and of their parameters, from this file.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from schurad.tape.arithmetic import HUGE, TINY, Arithmetic, Number

LARGEST_INTEGER_POWER = 15  # the largest exponent that `whole_power` takes
POLYGAMMA_ORDERS = range(LARGEST_INTEGER_POWER - 2)  # for users; order n needs the power n + 1, and n + 3 in a Hessian
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510, 43867 / 798)  # B₂ … B₁₈
_SMALLEST_WATCHED = 1e-300
_DIRECT_TERMS = 12  # the terms of `hurwitz` that are added one by one
_STIRLING_FROM = 100.0  # from here on, four terms of Stirling's series reach the precision of a double
STUMPFF_ORDERS = range(7)  # for users; each derivative needs two further orders
_HIGHEST_STUMPFF, _STUMPFF_TERMS = 30, 18
_ERF_SLOPE = 2 / math.sqrt(math.pi)  # erf′(0)
_FAR = 5.0  # from here on, the 22 levels of `erfc_fraction` reach the precision of a double


def whole_power(m: Arithmetic, x: Number, n: Number) -> Number:
    """Return xⁿ for a whole number n from 0 to 15, by repeated squaring."""
    result: Number = 1.0
    for bit in (8.0, 4.0, 2.0, 1.0):
        result = result * result
        result, n = m.where(n >= bit, result * x, result), m.where(n >= bit, n - bit, n)
    return result


def integer_power(m: Arithmetic, x: Number, n: Number) -> Number:
    """Return xⁿ for an integer n from −15 to 15."""
    power = whole_power(m, x, abs(n))
    return m.rarely(n < 0.0, lambda: _watched_reciprocal(m, m.divide(1.0, power)), power)


def power(m: Arithmetic, x: Number, p: Number) -> Number:
    """Return xᵖ. The base is watched like a divisor, because the derivatives hold lower powers of it."""
    result = m.call("pow", m.watched(x), p)
    _watched_reciprocal(m, m.where(p < 0.0, result, 1.0))
    return result


def _watched_reciprocal(m: Arithmetic, value: Number) -> Number:
    """Watch a negative power like a divisor, and return it. It is extreme also if it has underflowed to 0."""
    m.watched(abs(value) + _SMALLEST_WATCHED)
    return value


def _from_higher_power(m: Arithmetic, higher: Number, x: Number, p: Number, scale: Number) -> Number:
    """Return scale xᵖ⁻¹. `higher` is scale xᵖ/p, so one division gives it, unless x or that is 0 or extreme."""
    is_safe = (abs(x) > TINY) & (abs(x) < HUGE) & (abs(higher) > 1e-200) & (abs(higher) < 1e200)
    by_power = m.where(is_safe, 0.0, 1.0) > 0.0
    return m.rarely(by_power, lambda: m.where(scale == 0.0, 0.0, scale * power(m, x, p - 1.0)), m.divide(p * higher, x))


def power_slope(m: Arithmetic, value: Number, x: Number, p: Number) -> Number:
    """Return p xᵖ⁻¹, given the value xᵖ."""
    return _from_higher_power(m, value, x, p, p)


def power_curvature(m: Arithmetic, slope: Number, x: Number, p: Number) -> Number:
    """Return p (p − 1) xᵖ⁻², given the slope p xᵖ⁻¹."""
    return _from_higher_power(m, slope, x, p - 1.0, p * (p - 1.0))


def power_log(m: Arithmetic, x: Number, p: Number, k: Number) -> Number:
    """Return xᵖ logᵏ x. At x = 0 and for p > 0, return its limit 0."""
    return m.where((x == 0.0) & (p > 0.0), 0.0, power(m, x, p) * whole_power(m, m.call("log", x), k))


def logaddexp(m: Arithmetic, a: Number, b: Number) -> Number:
    """Return log(eᵃ + eᵇ) = max(a, b) + log(1 + exp(−|a − b|)), which cannot overflow."""
    gap = m.where(a == b, 0.0, abs(a - b))  # equal infinities have no gap
    return m.where(a > b, a, b) + m.call("log1p", m.call("exp", -gap))


def sigmoid(m: Arithmetic, x: Number) -> Number:
    """Return 1/(1 + e⁻ˣ). For x < 0 it is computed as eˣ/(1 + eˣ), which cannot overflow."""
    small = m.call("exp", -abs(x))
    return m.divide(m.where(x < 0.0, small, 1.0), 1.0 + small)


def erfc_fraction(m: Arithmetic, x: Number) -> Number:
    """Return hazard(x) − 2x for x ≥ 5, by the continued fraction 1/(x + (2/2)/(x + (3/2)/(x + …)))."""
    return m.divide(1.0, x + _fraction_tail(m, x))


def _fraction_tail(m: Arithmetic, x: Number) -> Number:
    tail: Number = 0.0
    for k in range(22, 1, -1):
        tail = m.divide(k / 2, x + tail)
    return tail


def _near_hazard(m: Arithmetic, x: Number) -> Number:
    """Return hazard(x) from its definition, which becomes 0/0 for large x."""
    return m.divide(_ERF_SLOPE * m.call("exp", -(x * x)), m.call("erfc", x))


def hazard(m: Arithmetic, x: Number) -> Number:
    """Return −(log erfc x)′ = 2 exp(−x²)/(√π erfc x)."""
    return m.rarely(x >= _FAR, lambda: 2.0 * x + m.routine(erfc_fraction, x), _near_hazard(m, x))


def hazard_excess(m: Arithmetic, x: Number) -> Number:
    """Return hazard(x) − 2x, without the cancellation that the subtraction suffers for large x."""
    return m.rarely(x >= _FAR, lambda: m.routine(erfc_fraction, x), _near_hazard(m, x) - 2.0 * x)


def excess_slope(m: Arithmetic, x: Number) -> Number:
    """Return the derivative of e = hazard_excess(x). It is hazard(x) e − 2, which cancels for large x."""

    def far() -> Number:
        tail = _fraction_tail(m, x)
        excess = m.divide(1.0, x + tail)
        return excess * (excess - 2.0 * tail)

    near = _near_hazard(m, x)
    return m.rarely(x >= _FAR, far, near * (near - 2.0 * x) - 2.0)


def erfcx(m: Arithmetic, x: Number) -> Number:
    """Return exp(x²) erfc x."""
    return m.divide(_ERF_SLOPE, hazard(m, x))


def log_erfc(m: Arithmetic, x: Number) -> Number:
    """Return log(erfc x), accurately also near 0 and where erfc x underflows."""
    near = m.where(abs(x) < 0.5, m.call("log1p", -m.call("erf", x)), m.call("log", m.call("erfc", x)))
    return m.rarely(x >= _FAR, lambda: m.call("log", erfcx(m, x)) - x * x, near)


def log_ndtr(m: Arithmetic, x: Number) -> Number:
    """Return log Φ(x), where Φ is the normal distribution function."""
    z = x * math.sqrt(0.5)
    return m.where(x > 0.0, m.call("log1p", -0.5 * m.call("erfc", z)), m.routine(log_erfc, -z) - math.log(2))


def _newton_step(m: Arithmetic, k: Number, logarithm: Number, z: Number) -> Sequence[Number]:
    return [z + m.divide(m.routine(log_erfc, z) - logarithm, m.routine(hazard, z))]


def ndtri(m: Arithmetic, p: Number) -> Number:
    """Return Φ⁻¹(p) by Newton's method for log erfc z = log 2p, from where the parabola −z² − 2z/√π has that value."""
    tail = m.where(p > 0.5, 1.0 - p, p)
    logarithm = m.call("log", 2.0 * tail)
    start = m.divide(-logarithm, 0.5 * _ERF_SLOPE + m.call("sqrt", 1 / math.pi - logarithm))
    size = m.where(tail == 0.0, math.inf, math.sqrt(2) * m.iterate(_newton_step, 5, logarithm, start)[0])
    return m.where(p < 0.5, -size, size)


def _stumpff_series_step(m: Arithmetic, turn: Number, k: Number, z: Number, total: Number) -> Sequence[Number]:
    last = k + 2.0 * (_STUMPFF_TERMS + 1.0 - turn)
    return [1.0 - m.divide(z, last * (last - 1.0)) * total]


def _stumpff_upward_step(
    m: Arithmetic, turn: Number, k: Number, z: Number, reciprocal: Number, low: Number, high: Number
) -> Sequence[Number]:
    """Step up by cⱼ₊₂ = (1/j! − cⱼ)/z."""
    return m.divide(reciprocal, turn), m.where(turn <= k, high, low), m.divide(reciprocal - low, z)


def stumpff(m: Arithmetic, k: Number, z: Number) -> Number:
    """Return Stumpff's cₖ(z) = Σⱼ (−z)ʲ/(k + 2j)!. For z = θ², c₀ is cos θ, c₁ is sin θ/θ and c₂ is (1 − cos θ)/θ²."""

    def from_angle() -> Number:
        angle = m.call("sqrt", abs(z))
        cosine = m.where(z < 0.0, m.call("cosh", angle), m.call("cos", angle))
        sine = m.where(z < 0.0, m.call("sinh", angle), m.call("sin", angle))
        return m.iterate(_stumpff_upward_step, _HIGHEST_STUMPFF, k, z, 1.0, cosine, m.divide(sine, angle))[1]

    series = m.divide(m.iterate(_stumpff_series_step, _STUMPFF_TERMS, k, z, 1.0)[0], m.call("tgamma", k + 1.0))
    return m.rarely(abs(z) > 0.5 * (k + 1.0) * (k + 1.0) + 4.0, from_angle, series)


def hurwitz(m: Arithmetic, n: Number, x: Number) -> Number:
    """Return Hurwitz's ζ(n + 1, x) = Σₖ (x + k)⁻ⁿ⁻¹ for x > 0. For n = 0, where it diverges, return −ψ(x).

    The first terms are added directly, and the Euler–Maclaurin formula gives the sum of all the others.
    """
    r = m.divide(1.0, x + _DIRECT_TERMS)
    series: Number = 0.5
    rising = (n + 1.0) * r  # (n + 1)(n + 2) … (n + 2j − 1) r²ʲ⁻¹
    for j, bernoulli in enumerate(_BERNOULLI, 1):
        series = series + bernoulli / math.factorial(2 * j) * rising
        rising = rising * (n + 2.0 * j) * (n + 2.0 * j + 1.0) * r * r
    power = whole_power(m, r, n)
    total = m.rarely(n == 0.0, lambda: m.call("log", r), m.divide(power, n)) + power * r * series
    for k in reversed(range(_DIRECT_TERMS)):
        total = total + whole_power(m, m.divide(1.0, x + k), n + 1.0)
    return total


def _factorial(m: Arithmetic, n: Number) -> Number:
    factorial: Number = 1.0
    for k in range(2, LARGEST_INTEGER_POWER):
        factorial = m.where(n >= k, factorial * k, factorial)
    return factorial


def polygamma(m: Arithmetic, n: Number, x: Number) -> Number:
    """Return ψ⁽ⁿ⁾(x) = (−1)ⁿ⁺¹ n! ζ(n + 1, x), for n < 15."""
    sign, factorial = whole_power(m, -1.0, n + 1.0), _factorial(m, n)
    zeta = m.routine(hurwitz, n, m.where(x < 0.0, 1.0 - x, x))  # at x, or at 1 − x if x is negative

    def reflected() -> Number:
        """Return ζ(s, x) for x < 0 and s = n + 1, using that ζ(s, x) + (−1)ˢ ζ(s, 1 − x) has period 1."""
        floor = m.call("floor", x)
        return m.routine(hurwitz, n, x - floor) + sign * (m.routine(hurwitz, n, (floor + 1.0) - x) - zeta)

    return sign * factorial * m.rarely(x < 0.0, reflected, zeta)


def polygamma_step(m: Arithmetic, n: Number, a: Number, h: Number) -> Number:
    """Return ψ⁽ⁿ⁾(a + h) − ψ⁽ⁿ⁾(a). For a large a the two cancel, so their series are subtracted term by term."""

    def by_series() -> Number:
        growth, r = m.call("log1p", m.divide(h, a)), m.divide(1.0, a)

        def step(s: Number) -> Number:
            return m.call("expm1", -(s * growth))  # aˢ ((a + h)⁻ˢ − a⁻ˢ)

        total = m.where(n == 0.0, -growth, m.divide(step(n), n)) + 0.5 * r * step(n + 1.0)
        rising = (n + 1.0) * r * r
        for j, bernoulli in enumerate(_BERNOULLI[:4], 1):
            total = total + bernoulli / math.factorial(2 * j) * rising * step(n + 2.0 * j)
            rising = rising * (n + 2.0 * j) * (n + 2.0 * j + 1.0) * r * r
        return -(_factorial(m, n) * whole_power(m, -r, n) * total)

    direct = m.routine(polygamma, n, a + h) - m.routine(polygamma, n, a)
    return m.rarely((a >= _STIRLING_FROM) & (a + h >= _STIRLING_FROM), by_series, direct)


def betaln(m: Arithmetic, a: Number, b: Number) -> Number:
    """Return log |Γ(a) Γ(b)/Γ(a + b)|. For a large argument, two of the logarithms cancel in Stirling's series."""
    large, small, total = m.where(a > b, a, b), m.where(a > b, b, a), a + b

    def correction(x: Number) -> Number:
        r = m.divide(1.0, x)
        return r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260)))

    def by_series() -> Number:
        step = (large - 0.5) * m.call("log1p", m.divide(small, large)) + small * (m.call("log", total) - 1.0)
        return -(step + (correction(total) - correction(large)))

    direct = m.call("lgamma", large) - m.call("lgamma", total)
    return m.call("lgamma", small) + m.rarely((large >= _STIRLING_FROM) & (total >= _STIRLING_FROM), by_series, direct)


def beta(m: Arithmetic, a: Number, b: Number) -> Number:
    """Return Γ(a) Γ(b)/Γ(a + b). Γ is negative where the floor of its argument is negative and odd."""
    value = m.call("exp", m.routine(betaln, a, b))
    for x in (a, b, a + b):
        value = m.where((x < 0.0) & (m.call("floor", x) != 2.0 * m.call("floor", 0.5 * x)), -value, value)
    return value
