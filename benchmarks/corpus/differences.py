"""Derivatives by Richardson extrapolation of central differences, with a bound on their error. Uses only NumPy."""

import itertools
from dataclasses import dataclass

import numpy as np

from .entry import Function

STEPS = 0.04 / 2.0 ** np.arange(9)  # as fractions of each variable
SETTLED = 1e-6  # the largest estimated error that is accepted, as a fraction of a derivative's size
SAFETY = 10  # the tolerance is this many estimated errors ...
ROUNDING = 1e-8  # ... plus this fraction of the derivative's size
FLAT = 0.1  # the size of a derivative is at least this fraction of f, whose rounding errors it inherits


class UnsettledError(Exception):
    """The differences do not converge, so they cannot judge a tool."""


@dataclass(frozen=True)
class Estimate:
    value: np.ndarray
    tolerance: np.ndarray  # for each item


def jacobian(f: Function, x: np.ndarray) -> Estimate:
    """Each row has its own step and tolerance, since the outputs may differ in scale."""
    scale = _scale(x)

    def at(offset: np.ndarray) -> np.ndarray:
        return np.array(f(x + scale * offset), dtype=float).ravel()

    # (f(x + h eᵢ) - f(x - h eᵢ)) / 2h, by step, output and variable
    quotients = np.array([np.transpose([at(d) - at(-d) for d in h * np.eye(x.size)]) / (2 * h) for h in STEPS])
    rows = [_extrapolate(quotients[:, k], FLAT * abs(value)) for k, value in enumerate(at(0 * x))]
    return Estimate(np.array([row.value for row in rows]) / scale, np.array([row.tolerance for row in rows]) / scale)


def hessian(f: Function, x: np.ndarray) -> Estimate:
    scale = _scale(x)

    def at(offset: np.ndarray) -> float:
        return float(f(x + scale * offset))

    def quotient(h: float) -> np.ndarray:
        d, result = h / 2 * np.eye(x.size), np.empty((x.size, x.size))
        for i, j in itertools.combinations_with_replacement(range(x.size), 2):
            result[i, j] = result[j, i] = at(d[i] + d[j]) - at(d[i] - d[j]) - at(d[j] - d[i]) + at(-d[i] - d[j])
        return result / h**2

    scaled = _extrapolate(np.array([quotient(h) for h in STEPS]), FLAT * abs(at(0 * x)))
    return Estimate(scaled.value / np.outer(scale, scale), scaled.tolerance / np.outer(scale, scale))


def _scale(x: np.ndarray) -> np.ndarray:
    return np.where(x == 0, 1, abs(x))


def _extrapolate(quotients: np.ndarray, least_size: float) -> Estimate:
    """Of the sixth-order estimates, takes the one that is closest to both of its neighbours.

    That passes over long steps, which may cross a kink or leave the domain, and over short ones, which rounding spoils.
    """
    for order in (2, 4):  # D(h) = D + c hᵖ + ..., so (2ᵖ D(h/2) - D(h)) / (2ᵖ - 1) lacks the term in hᵖ
        quotients = (2**order * quotients[1:] - quotients[:-1]) / (2**order - 1)
    changes = abs(np.diff(quotients, axis=0)).reshape(len(quotients) - 1, -1).max(axis=1)
    errors = np.nan_to_num(np.maximum(changes[:-1], changes[1:]), nan=np.inf, posinf=np.inf)
    value, error = quotients[1 + errors.argmin()], errors.min()
    size = max(abs(value).max(), least_size)
    if not (np.isfinite(size + least_size) and error <= SETTLED * size):
        raise UnsettledError(f"finite differences of size {size:.1e} still change by {error:.1e}; move the point")
    return Estimate(value, np.full_like(value, SAFETY * error + ROUNDING * size))
