"""sin, cos and tan for |x| <= LIMIT, without branches.

Each writes x = k pi / 2 + r with |r| <= pi / 4. Polynomials give sin r and cos r, and k says which of them is the
result, and with which sign.
"""

from __future__ import annotations

import math

from schurad.backend.vector import Vector
from schurad.backend.vector_math.polynomials import ROUNDER, fma, horner

LIMIT = 2.0**27

# pi / 2 to 160 bits. Each part is rounded down, so that all are positive and x = -0 reduces to r = -0.
HALF_PI = tuple(map(float.fromhex, ("0x1.921fb54442d18p+0", "0x1.1a62633145c06p-54", "0x1.c1cd129024e08p-107")))

# S(r^2) = (sin r - r) / r^3: mpmath.chebyfit on [0, 0.617], degree 5.
SIN_S = (
    -0.16666666666666666,
    0.008333333333330946,
    -0.000198412698367542,
    2.7557316100283695e-06,
    -2.5051131372218632e-08,
    1.5918095236696272e-10,
)
# C(r^2) = (cos r - 1) / r^2: mpmath.chebyfit on [0, 0.617], degree 6.
COS_C = (
    -0.5,
    0.04166666666666664,
    -0.0013888888888880764,
    2.4801587293685802e-05,
    -2.755731556368349e-07,
    2.0875886316733245e-09,
    -1.1367973821512816e-11,
)
_SIGN = -(2**63)


class _Reduced:
    """The steps that the three functions share. They give `cos` = cos r, and sin r = r + cube * series."""

    def __init__(self, x: Vector) -> None:
        shifted = fma(x, 2 / math.pi, ROUNDER)
        self.quadrant = shifted.bits()  # k in the low bits
        self.odd = (self.quadrant << 63) < 0
        self.k = k = shifted - ROUNDER
        self.rough = fma(k, -HALF_PI[0], x)  # exact
        self.r = r = fma(k, -HALF_PI[2], fma(k, -HALF_PI[1], self.rough))
        self.z = z = r * r
        self.cube = fma(r, z, 0.0)  # +0 at r = -0, which makes r + cube series = -0
        self.series = horner(z, SIN_S)
        self.cos = fma(z, horner(z, COS_C), 1.0)


def _negate_by_bit_one(value: Vector, integer: Vector) -> Vector:
    """Change the sign of `value` where `integer` is 2 or 3 modulo 4."""
    return (value.bits() ^ ((integer << 62) & _SIGN)).as_double()


def sin(x: Vector) -> Vector:
    a = _Reduced(x)
    return _negate_by_bit_one(a.odd.select(a.cos, fma(a.cube, a.series, a.r)), a.quadrant)


def cos(x: Vector) -> Vector:
    a = _Reduced(x)
    return _negate_by_bit_one(a.odd.select(fma(a.cube, a.series, a.r), a.cos), a.quadrant + 1)


def tan(x: Vector) -> Vector:
    a = _Reduced(x)
    # The quotient needs the rounding error of r, except for tiny r, where rough - r would not be exact.
    r_low = fma(a.k, -HALF_PI[2], fma(a.k, -HALF_PI[1], a.rough - a.r))
    sine = a.r + fma(a.cube, a.series, (a.z > 2.0**-54).select(r_low, -0.0))
    return a.odd.select(-a.cos, sine) / a.odd.select(sine, a.cos)
