"""The stand-ins for evaluating the splines of scipy.interpolate. Each is a primitive, whose derivative SciPy knows."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.readers.tracing.primitives import apply_primitive
from schurad.readers.tracing.registry import SUBSTITUTES, ArrayValue, implements
from schurad.readers.tracing.stand_ins import Following
from schurad.readers.tracing.values import holds_traced

_CONSTANT_OUTSIDE = 3  # FITPACK's number for that kind of extrapolation


def _spline(evaluate: Callable[..., Any], nu: int, x: ArrayValue) -> ArrayValue:
    """Trace `evaluate(x, nu)`, which gives the derivative of the order nu."""
    return apply_primitive("A spline", lambda x: evaluate(x, nu), [functools.partial(_spline, evaluate, nu + 1)], x)


@implements(" ".join(f"scipy.interpolate.{name}.__call__" for name in ("BSpline", "PPoly", "BPoly")), SUBSTITUTES)
def _piecewise_polynomial(
    follower: Following, original: Any, spline: Any, /, x: Any, nu: int = 0, extrapolate: Any = None
) -> ArrayValue:
    from scipy.interpolate import BPoly, BSpline, PPoly

    coefficients, is_bspline = spline.c, isinstance(spline, BSpline)
    if not holds_traced([x, coefficients]):
        return original(spline, x, nu, extrapolate)
    x = follower.recorder.real_or_plain(x)
    # The first axes of the coefficients number the basis functions, and any others are axes of the result.
    basis_shape = coefficients.shape[: 1 if is_bspline else 2]
    count, value_shape = math.prod(basis_shape), coefficients.shape[len(basis_shape) :]
    is_fixed = not holds_traced(coefficients)
    numbers = np.array(coefficients if is_fixed else np.eye(count), order="C").reshape(*basis_shape, -1)
    if is_bspline:
        fixed: Any = BSpline.construct_fast(np.array(spline.t), numbers, spline.k, spline.extrapolate)
    else:
        fixed = (BPoly if isinstance(spline, BPoly) else PPoly)(numbers, np.array(spline.x), spline.extrapolate)
    values = _spline(lambda x, nu: original(fixed, x[..., 0], nu, extrapolate), nu, x[..., None])
    values = (values if is_fixed else values @ coefficients.reshape(count, -1)).reshape(x.shape + value_shape)
    return np.moveaxis(values, range(x.ndim), range(spline.axis, spline.axis + x.ndim)) if spline.axis else values


@implements("scipy.interpolate.BivariateSpline.__call__", SUBSTITUTES)
def _bivariate(
    follower: Following, original: Any, spline: Any, /, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True
) -> ArrayValue:
    """The spline is Σ cᵢⱼ Bᵢ(x) Bⱼ(y). Outside its knots, FITPACK takes the nearest point inside."""
    if not holds_traced([x, y]):
        return original(spline, x, y, dx, dy, grid)
    from scipy.interpolate import BSpline

    def basis(z: Any, knots: np.ndarray, degree: int, nu: int) -> ArrayValue:
        z = _inside(follower.recorder.real_or_plain(z), knots, degree)
        return follower.callee(BSpline(knots, np.eye(len(knots) - degree - 1), degree))(
            np.atleast_1d(z) if grid else z, nu
        )

    rows, columns = map(basis, (x, y), spline.tck[:2], spline.degrees, (dx, dy))
    in_x = rows @ spline.tck[2].reshape(rows.shape[-1], -1)
    return in_x @ columns.T if grid else np.sum(in_x * columns, axis=-1)


def _inside(x: ArrayValue, knots: np.ndarray, degree: int) -> ArrayValue:
    return np.where(x < knots[degree], knots[degree], np.where(x > knots[-degree - 1], knots[-degree - 1], x))


def _of_fitpack(follower: Following, x: Any, tck: Any, nu: int, ext: Any) -> ArrayValue:
    from scipy.interpolate import splev

    knots, coefficients, degree = np.array(tck[0]), np.array(tck[1]), tck[2]

    def evaluate(x: np.ndarray, nu: int) -> Any:
        return splev(x, (knots, coefficients, degree), nu, ext) if nu <= degree else np.zeros_like(x)

    x = follower.recorder.real(x)
    return _spline(evaluate, nu, _inside(x, knots, degree) if ext == _CONSTANT_OUTSIDE else x)


@implements("scipy.interpolate.UnivariateSpline.__call__", SUBSTITUTES)
def _univariate(follower: Following, original: Any, spline: Any, /, x: Any, nu: int = 0, ext: Any = None) -> ArrayValue:
    if not holds_traced(x):
        return original(spline, x, nu, ext)
    ext = {None: spline.ext, "extrapolate": 0, "zeros": 1, "raise": 2, "const": 3}.get(ext, ext)
    return _of_fitpack(follower, x, spline._eval_args, nu, ext)  # noqa: SLF001


@implements("scipy.interpolate.splev", SUBSTITUTES)
def _splev(follower: Following, original: Any, /, x: Any, tck: Any, der: int = 0, ext: int = 0) -> ArrayValue:
    if callable(tck):
        return follower.callee(tck)(x, der) if not ext else original(x, tck, der, ext)
    if not holds_traced(x):
        return original(x, tck, der, ext)
    if np.ndim(tck[1][0]):  # a curve
        return [_of_fitpack(follower, x, (tck[0], coefficients, tck[2]), der, ext) for coefficients in tck[1]]
    return _of_fitpack(follower, x, tck, der, ext)
