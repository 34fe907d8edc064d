"""Fused multiply-add, and what is built on it: polynomials, and rounding to an integer."""

from __future__ import annotations

from collections.abc import Sequence

from schurad.backend.vector import Operand, Vector

# For |x| < 2^51, the sum x + ROUNDER rounds x to an integer, and holds that integer in its low bits.
ROUNDER = 1.5 * 2.0**52


def fma(a: Vector, b: Operand, c: Operand) -> Vector:
    """Return a b + c, rounded once."""
    return a.emitter.intrinsic("fma", a, b, c)


def horner(x: Vector, coefficients: Sequence[float]) -> Vector:
    """Return the sum of coefficients[i] x^i. There must be at least two coefficients."""
    total = fma(x, coefficients[-1], coefficients[-2])
    for coefficient in reversed(coefficients[:-2]):
        total = fma(total, x, coefficient)
    return total


def split_horner(x: Vector, coefficients: Sequence[float]) -> Vector:
    """Return the same sum as even(x^2) + x odd(x^2). The processor can compute the two halves at the same time."""
    square = x * x
    return fma(x, horner(square, coefficients[1::2]), horner(square, coefficients[0::2]))
