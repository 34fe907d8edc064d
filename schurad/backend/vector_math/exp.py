"""exp, expm1 and the hyperbolic functions, without branches.

Each writes x = n ln 2 + r with a whole number n and |r| <= ln(2) / 2. Then e^x = 2^n e^r, and a polynomial gives e^r.
"""

from __future__ import annotations

from schurad.backend.vector import Vector, bits_of
from schurad.backend.vector_math.polynomials import ROUNDER, fma, horner, split_horner

# ln 2 = LN2_HIGH + LN2_LOW. The first has 42 bits, so its product with any binary exponent is exact.
LN2_HIGH = float.fromhex("0x1.62e42fefa38p-1")
LN2_LOW = float.fromhex("0x1.ef35793c7673p-45")
LOG2_E = 1.4426950408889634

# Q(r) = (e^r - 1 - r) / r^2: mpmath.chebyfit on [-0.3466, 0.3466], degree 9.
EXP_Q = (
    0.5000000000000001,
    0.16666666666666669,
    0.041666666666624136,
    0.008333333333330063,
    0.001388888891720967,
    0.00019841269863050506,
    2.4801521302241082e-05,
    2.7557268464831627e-06,
    2.7620085455018414e-07,
    2.510038319586702e-08,
)


def _reduce(x: Vector, bias: int) -> tuple[Vector, Vector, Vector]:
    """Return n = round(x / ln 2); integers whose low bits hold n + bias; and x - n LN2_HIGH, which is exact."""
    shifted = fma(x, LOG2_E, ROUNDER + bias)
    n = shifted - (ROUNDER + bias)
    return n, shifted.bits(), fma(n, -LN2_HIGH, x)


def exp(x: Vector, low: Vector | None = None) -> Vector:
    """Return e^(x + low), for |low| < 2^-19 |x|. `pow` uses `low` for the digits of its exponent that x cannot hold.

    `low` may be anything where e^x is far out of range or NaN.
    """
    clamped = x.at_least(-1100.0).at_most(1100.0)
    n, exponent, r = _reduce(clamped, 2 * 1023)
    if low is None:
        r = fma(n, -LN2_LOW, r)
    else:
        r = r + fma(n, -LN2_LOW, (clamped == x).select(low, 0.0))
    # 2^n is applied as two normal factors, so that the last product overflows or underflows as the true result does.
    half = (exponent >> 1) << 52
    first, second = half.as_double(), ((exponent << 52) - half).as_double()
    return fma(fma(r * r, split_horner(r, EXP_Q), r), first, first) * second


def _scaled_expm1(x: Vector, power: int) -> Vector:
    """Return 2^power (e^x - 1). The number 2^(n + power) must be a normal double."""
    n, exponent, high = _reduce(x, 1023 + power)
    r = fma(n, -LN2_LOW, high)
    scale = (exponent << 52).as_double()
    # e^x - 1 = (2^n - 1 + 2^n high) + 2^n (r^2 Q - n LN2_LOW); the first bracket is exact where it cancels.
    tail = fma(r * r, split_horner(r, EXP_Q), n * -LN2_LOW)
    return fma(scale, tail, fma(scale, high, scale - 2.0**power))


def expm1(x: Vector) -> Vector:
    # Halving keeps 2^n finite at n = 1024, but would round subnormal results.
    half = _scaled_expm1(x.at_least(-40.0).at_most(710.0), -1)
    return (abs(x) < 2.0**-54).select(x, half + half)


def tanh(x: Vector) -> Vector:
    e = _scaled_expm1(abs(x + x).at_most(40.0), 0)
    return (e / (e + 2.0)).copysign(x)  # tanh |x| = (e^2|x| - 1) / (e^2|x| + 1)


def _hyperbolic(x: Vector, sign: int) -> Vector:
    """Return (e^|x| + sign e^-|x|) / 2.

    That is 2^(n-1) (a cosh r + b sinh r), with a = 1 + sign 4^-n and b = 1 - sign 4^-n.
    """
    n, exponent, high = _reduce(abs(x).at_most(711.0), 1023 - 2)
    r = fma(n, -LN2_LOW, high)
    scale = (exponent << 52).as_double()  # 2^(n-2), finite wherever the result is
    # Subtracting the bits of two powers of two subtracts their exponents. This gives 2^-n, until that is negligible.
    inverse = (bits_of(2.0**1021) - scale.at_most(2.0**40).bits()).as_double()
    plus, minus = fma(inverse, inverse, 1.0), fma(-inverse, inverse, 1.0)
    a, b = (plus, minus) if sign > 0 else (minus, plus)
    z = r * r
    even, odd = horner(z, EXP_Q[0::2]), r * horner(z, EXP_Q[1::2])  # cosh r = 1 + z even, sinh r = r + z odd
    total = fma(z, fma(a, even, b * odd), fma(b, r, a))
    return (total + total) * scale


def cosh(x: Vector) -> Vector:
    return _hyperbolic(x, 1)


def sinh(x: Vector) -> Vector:
    return _hyperbolic(x, -1).copysign(x)
