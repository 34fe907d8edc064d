"""log, log1p and pow, without branches.

Each writes x = 2^k m with sqrt(1/2) <= m < sqrt 2. Then log x = k ln 2 + 2 atanh((m - 1) / (m + 1)), and a polynomial
gives the atanh.
"""

from __future__ import annotations

import math

from schurad.backend.vector import Operand, Vector, bits_of
from schurad.backend.vector_math.exp import LN2_HIGH, LN2_LOW, exp
from schurad.backend.vector_math.polynomials import fma, split_horner

# P(s^2) = (2 atanh(s) - 2 s) / s^3: mpmath.chebyfit on [0, 0.02944], degree 6.
LOG_P = (
    0.666666666666667,
    0.3999999999989945,
    0.28571428626001427,
    0.22222211130560726,
    0.18182889433757515,
    0.15331711346672997,
    0.14616576421644387,
)
# Q(u^2) = (2 atanh(u / 2) - u - u^3 / 12) / u^5: mpmath.chebyfit on [0, 0.11776], degree 7.
POW_Q = (
    0.0125,
    0.002232142857142919,
    0.00043402777776671694,
    8.877840984075977e-05,
    1.8780023148283857e-05,
    4.0694594310377e-06,
    8.931150168469522e-07,
    2.236017257842841e-07,
)
TWELFTH_HIGH, TWELFTH_LOW = 1 / 12, 4.625929269271485e-18

_ONE = bits_of(1.0)
_SQRT_HALF = bits_of(math.sqrt(0.5))


def _split_normal(x: Vector, offset: Operand = 2.0**52 + 1023) -> tuple[Vector, Vector]:
    """Return k and m for a positive normal x. For any other x they are wrong, but finite."""
    shifted = x.bits() + (_ONE - _SQRT_HALF)  # carries into the exponent where the mantissa reaches sqrt 2
    k = ((shifted >> 52) | bits_of(2.0**52)).as_double() - offset
    return k, ((shifted & (2**52 - 1)) + _SQRT_HALF).as_double()


def _split(x: Vector) -> tuple[Vector, Vector]:
    """Return k and m for a positive x, which may be subnormal."""
    tiny = x < 2.0**-1022
    return _split_normal(tiny.select(x * 2.0**52, x), tiny.select(2.0**52 + 1023 + 52, 2.0**52 + 1023))


def _with_limits(value: Vector, x: Vector) -> Vector:
    """Return `value`, or log x where x is 0, +inf or NaN."""
    return (x == 0.0).select(-math.inf, (x < math.inf).select(value, x))


def _log(x: Vector, k: Vector, f: Vector) -> Vector:
    """Return k ln 2 + log(1 + f), or log x where that is not finite."""
    s = f / (f + 2.0)
    z = s * s
    # log(1 + f) = 2 s + s z P = f - s (f - z P), where the rounding errors of s touch only the smaller term.
    tail = fma(s, fma(z, split_horner(z, LOG_P), -f), k * LN2_LOW)
    return fma((x < 0.0).select(math.nan, _with_limits(k, x)), LN2_HIGH, f) + tail


def log(x: Vector) -> Vector:
    k, m = _split(x)
    return _log(x, k, m - 1.0)


def log1p(x: Vector) -> Vector:
    u = x + 1.0
    k, m = _split_normal(u)
    scale = (m.bits() - u.bits() + _ONE).as_double()  # 2^-k
    # f = 2^-k (1 + x) - 1 comes from x, because u is rounded.
    return _log(u, k, (u < 2.0**53).select(fma(x, scale, scale - 1.0), m - 1.0)).copysign(x)


def _extended_log(x: Vector) -> tuple[Vector, Vector]:
    """Return log x as high + low, for x >= 0. The relative error is 2^-63, since pow multiplies it by up to 745."""
    k, m = _split(x)
    k = _with_limits(k, x)
    f = m - 1.0
    u = f / fma(m, 0.5, 0.5)  # log m = u + u^3 / 12 + u^5 Q(u^2)
    z = u * u
    cube = u * z
    cube_low = fma(u, fma(u, u, -z), fma(u, z, -cube))
    head = fma(cube, TWELFTH_HIGH, u)
    tail = fma(cube_low, TWELFTH_HIGH, fma(cube, TWELFTH_HIGH, u - head))  # u + u^3 TWELFTH_HIGH - head
    # The division's residual f - u (1 + f / 2) adds residual / (1 + u / 2) to log m.
    # 1 / (1 + u / 2) = (1 - u / 2) / (1 - z / 4), and 1 + 0.256 z is within 2^-12 of 1 / (1 - z / 4).
    half = u * -0.5
    residual = fma(half, f, f - u)
    tail = fma(fma(residual, half, residual), fma(z, 0.256, 1.0), fma(k, LN2_LOW, tail))
    total = fma(k, LN2_HIGH, head)
    tail = tail + (fma(k, LN2_HIGH, -total) + head)  # the rounding error of total
    tail = fma(cube, fma(z, split_horner(z, POW_Q), TWELFTH_LOW), tail)
    # Q is within 2% of 0.0127, so |low| < 2^-19 |high|, and exp can start on high before tail is ready.
    high = fma(cube, z * 0.0127, total)
    return high, (total - high) + tail


def power(x: Vector, y: Vector, constant: float | None = None) -> Vector:
    """Return x^y as C99 defines it. If y is a literal, `constant` is its value, and most special cases need no code."""
    high, low = _extended_log(abs(x))
    product = y * high
    product_low = fma(y, low, fma(y, high, -product))  # y log |x| = product + product_low

    if constant is not None and math.isfinite(constant) and constant != 0:
        result = exp(product, product_low)
        if constant != math.floor(constant):
            return _finite_negative(x).select(math.nan, result)
        return result.copysign(x) if constant % 2 else result

    result = ((y == 0.0) | (abs(x) == 1.0)).select(1.0, exp(product, product_low))  # NaN^0 = 1^NaN = 1
    half = y * 0.5
    odd = (y.trunc() == y) & (half.trunc() != half)
    return (_finite_negative(x) & (y.trunc() != y)).select(math.nan, odd.select(result.copysign(x), result))


def _finite_negative(x: Vector) -> Vector:
    return (x < 0.0) & (x > -math.inf)
