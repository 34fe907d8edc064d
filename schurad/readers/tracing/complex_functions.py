"""NumPy's functions on complex values, in terms of their real and imaginary parts.

On a branch cut, a value with the imaginary part −0 is taken as one with +0.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.readers.tracing.complex_values import TracedComplex, lift, parts_of
from schurad.readers.tracing.elementwise import horner
from schurad.readers.tracing.primitives import apply_primitive
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import (
    FUNCTIONS,
    ON_COMPLEX,
    STAND_INS,
    UFUNCS,
    ArrayValue,
    implements,
    numpy_function,
    unsupported,
)
from schurad.readers.tracing.special_primitives import special
from schurad.readers.tracing.values import Traced, holds_traced, is_complex

_MOST_MULTIPLIED = 16  # the highest power that is written as a product
_LONGEST_TRANSFORM = 2048  # a Fourier transform is traced as a product with its matrix
# Stirling's series for the logarithm of the gamma function, in 1/z². Its coefficients are B₂ₖ/(2k(2k − 1)).
_STIRLING = [1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12]
_SHIFT = 12


def _pair(real: ArrayValue, imag: ArrayValue) -> ArrayValue:
    traced = next((part for part in (real, imag) if isinstance(part, Traced)), None)
    return real + 1j * imag if traced is None else TracedComplex(traced.recorder, real, imag)


def _bilinear(product: Callable[..., ArrayValue], a: ArrayValue, b: ArrayValue) -> ArrayValue:
    if not is_complex(a):
        return _pair(product(a, b.real), product(a, b.imag))
    if not is_complex(b):
        return _pair(product(a.real, b), product(a.imag, b))
    return _pair(product(a.real, b.real) - product(a.imag, b.imag), product(a.real, b.imag) + product(a.imag, b.real))


def _divide(a: ArrayValue, b: ArrayValue) -> ArrayValue:
    if not is_complex(b):
        return _pair(a.real / b, a.imag / b)
    length = abs(b)  # whose square may overflow
    return a * _pair(b.real / length, -b.imag / length) / length


def _angle(z: ArrayValue, deg: bool = False) -> ArrayValue:
    radians = np.where((z.imag == 0) & (z.real < 0), math.pi + np.arctan(z.imag / z.real), np.arctan2(z.imag, z.real))
    return np.degrees(radians) if deg else radians


def _sqrt(z: ArrayValue) -> ArrayValue:
    """The larger part of the root is found first, and the other from it, so that nothing cancels."""
    larger = np.sqrt((abs(z) + np.where(z.real < 0, -z.real, z.real)) / 2)
    smaller, sign = np.where(larger == 0, 0.0, z.imag / (2 * larger)), np.where(z.imag < 0, -1.0, 1.0)
    return _pair(np.where(z.real < 0, sign * smaller, larger), np.where(z.real < 0, sign * larger, smaller))


def _power(z: ArrayValue, p: ArrayValue) -> ArrayValue:
    if not isinstance(p, Traced) and not np.ndim(p) and p in range(-_MOST_MULTIPLIED, _MOST_MULTIPLIED + 1):
        product = functools.reduce(operator.mul, [z] * int(abs(p)), np.ones(z.shape))
        return (product if p.real >= 0 else 1 / product) + 0j
    with np.errstate(all="ignore"):
        return np.where((z == 0) & (p.real > 0), 0.0, np.exp(p * np.log(z + 0j)))


def _tanh(z: ArrayValue) -> ArrayValue:
    hyperbolic, sine, cosine = np.tanh(z.real), np.sin(z.imag), np.cos(z.imag)
    return _pair(hyperbolic * cosine, sine) / _pair(cosine, hyperbolic * sine)


def _loggamma(z: ArrayValue) -> ArrayValue:
    """Shift z to where Stirling's series is exact to rounding. Far to the left of 0 the result is NaN."""
    w = z + _SHIFT * np.where(z.real > -2, 1.0, math.nan)
    series = (w - 0.5) * np.log(w) - w + math.log(2 * math.pi) / 2 + horner(_STIRLING, 1 / w**2) / w
    return series - sum(np.log(z + k) for k in range(_SHIFT))


def _faddeeva(z: ArrayValue) -> ArrayValue:
    """Each part of w(z) is a primitive of both parts of z, and w′ = 2i/√π − 2zw."""

    def part(name: str) -> ArrayValue:
        def slope(direction: complex, x: ArrayValue, y: ArrayValue) -> ArrayValue:
            return getattr(direction * (2j / math.sqrt(math.pi) - 2 * _pair(x, y) * _faddeeva(_pair(x, y))), name)

        def value(x: np.ndarray, y: np.ndarray) -> object:
            return getattr(special("wofz")(x + 1j * y), name)

        slopes = [functools.partial(slope, direction) for direction in (1, 1j)]
        return apply_primitive("scipy.special.wofz", value, slopes, z.real, z.imag)

    return _pair(part("real"), part("imag"))


def _solve(a: ArrayValue, b: ArrayValue) -> ArrayValue:
    """Solve the real system of twice the order."""
    size, columns = a.shape[-1], b if b.ndim > 1 else b[:, None]
    matrix = np.concatenate([np.concatenate(row, -1) for row in ([a.real, -a.imag], [a.imag, a.real])], -2)
    both = np.linalg.solve(matrix, np.concatenate([columns.real, columns.imag], -2))
    solution = _pair(both[..., :size, :], both[..., size:, :])
    return solution if b.ndim > 1 else solution[..., 0]


_FORMULAS: dict[str, Callable[..., ArrayValue]] = {
    "add": lambda a, b: _pair(a.real + b.real, a.imag + b.imag),
    "subtract": lambda a, b: _pair(a.real - b.real, a.imag - b.imag),
    "divide": _divide,
    "reciprocal": lambda z: 1 / z,
    "square": lambda z: z * z,
    "power": _power,
    "sqrt": _sqrt,
    "conjugate": lambda z: _pair(z.real.copy(), -z.imag),
    "absolute": lambda z: np.hypot(z.real, z.imag),
    "angle": _angle,
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "exp": lambda z: np.exp(z.real) * _pair(np.cos(z.imag), np.sin(z.imag)),
    "log": lambda z: _pair(np.log(abs(z)), _angle(z)),
    "log10": lambda z: np.log(z) / math.log(10),
    "sinh": lambda z: _pair(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag)),
    "cosh": lambda z: _pair(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag)),
    "tanh": _tanh,
    "sin": lambda z: -1j * np.sinh(1j * z),
    "cos": lambda z: np.cosh(1j * z),
    "tan": lambda z: -1j * np.tanh(1j * z),
    "arctanh": lambda z: (np.log(1 + z) - np.conj(np.log(np.conj(1 - z)))) / 2,
    "loggamma": _loggamma,
    "gamma": lambda z: np.exp(_loggamma(z)),
    "wofz": _faddeeva,
    "equal": lambda a, b: (a.real == b.real) & (a.imag == b.imag),
    "not_equal": lambda a, b: (a.real != b.real) | (a.imag != b.imag),
    "isnan": lambda z: np.isnan(z.real) | np.isnan(z.imag),
    "isinf": lambda z: np.isinf(z.real) | np.isinf(z.imag),
    "isfinite": lambda z: np.isfinite(z.real) & np.isfinite(z.imag),
    "iscomplexobj": lambda z: True,
    "isrealobj": lambda z: False,
    "result_type": lambda *operands: np.dtype(complex),
    "where": lambda c, a, b: _pair(np.where(c, a.real, b.real), np.where(c, a.imag, b.imag)),
    "vdot": lambda a, b: np.dot(np.ravel(np.conj(a)), np.ravel(b)),
    "polyval": horner,
    "prod": lambda z: functools.reduce(operator.mul, np.ravel(z)),
    "linalg.solve": _solve,
    "linalg.inv": lambda a: _solve(a, np.broadcast_to(np.eye(a.shape[-1]), a.shape)),
    **{
        name: functools.partial(_bilinear, getattr(np, name))
        for name in "multiply matmul dot inner outer kron convolve".split()
    },
}


def _by_formula(formula: Callable[..., ArrayValue], recorder: Recorder, /, *arguments: Any, **options: Any) -> Any:
    return formula(*(lift(recorder, a) if holds_traced(a) else np.asarray(a)[()] for a in arguments), **options)


def _part_by_part(name: str, recorder: Recorder, value: ArrayValue, /, *rest: Any, **options: Any) -> ArrayValue:
    """Implement a function that is linear in its first argument."""
    if is_complex([*rest, *options.values()]):
        raise unsupported(f"numpy.{name} with a complex argument after the first")
    return TracedComplex(recorder, *(numpy_function(name)(part, *rest, **options) for part in parts_of(value)))


ON_COMPLEX.update({name: functools.partial(_by_formula, formula) for name, formula in _FORMULAS.items()})
for _name in (
    "atleast_1d atleast_2d broadcast_to column_stack concatenate copy cumsum diag diagonal diff expand_dims flip "
    "hstack mean moveaxis negative positive ravel repeat reshape roll squeeze stack sum swapaxes take tile trace "
    "transpose trapezoid vstack"
).split():
    ON_COMPLEX[_name] = functools.partial(_part_by_part, _name)
for _name in ("ndim", "shape", "size"):
    ON_COMPLEX[_name] = lambda recorder, z, *rest, name=_name: getattr(np, name)(z.real, *rest)
for _name in ("empty_like", "ones_like", "zeros_like"):
    ON_COMPLEX[_name] = lambda recorder, z, *rest, name=_name, **options: getattr(np, name)(
        np.broadcast_to(0j, z.shape), *rest, **options
    )
UFUNCS["wofz"] = lambda recorder, x: _faddeeva(lift(recorder, x, as_complex=True))
UFUNCS["voigt_profile"] = lambda recorder, x, sigma, gamma: (
    _faddeeva(_pair(x, gamma) / (sigma * math.sqrt(2))).real / (sigma * math.sqrt(2 * math.pi))
)


@implements("linalg.norm", ON_COMPLEX)
def _norm(recorder: Recorder, z: ArrayValue, ord: Any = None, axis: Any = None, keepdims: bool = False) -> ArrayValue:
    if ord is not None:
        raise unsupported("numpy.linalg.norm of complex numbers, with an order,", "Take abs first, or leave it out.")
    return np.sqrt(np.sum(z.real**2 + z.imag**2, axis, keepdims=keepdims))


def _fourier(name: str, recorder: Recorder, a: Any, n: int | None = None, axis: int = -1, norm: Any = None) -> Any:
    a = np.moveaxis(lift(recorder, a), axis, -1)
    if a.shape[-1] > _LONGEST_TRANSFORM:
        raise unsupported(f"A Fourier transform of over {_LONGEST_TRANSFORM:,} items")
    return np.moveaxis(a @ numpy_function(name)(np.eye(a.shape[-1]), n, norm=norm), -1, axis)


for _name in ("fft.fft", "fft.ifft", "fft.rfft"):
    FUNCTIONS[_name] = ON_COMPLEX[_name] = functools.partial(_fourier, _name)


@implements("builtins.complex numpy.complex128", STAND_INS)
def _complex(recorder: Recorder, real: ArrayValue = 0.0, imag: ArrayValue = 0.0) -> ArrayValue:
    return real + 1j * imag if is_complex([real, imag]) else TracedComplex(recorder, real, imag)


def _of_cmath(formula: Callable[..., ArrayValue], recorder: Recorder, z: ArrayValue) -> ArrayValue:
    return formula(lift(recorder, z, as_complex=True))


_IN_CMATH = {name: name for name in "sqrt exp log log10 sin cos tan sinh cosh tanh".split()}
for _name, _own in (_IN_CMATH | {"atanh": "arctanh", "phase": "angle"}).items():
    STAND_INS[f"cmath.{_name}"] = functools.partial(_of_cmath, _FORMULAS[_own])
