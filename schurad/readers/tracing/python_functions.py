"""The stand-ins for Python's builtins, for the module `math`, and for functions that call others back."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.readers.tracing.elementwise import table_operation
from schurad.readers.tracing.handlers import raise_if_caught
from schurad.readers.tracing.recorder import NUMBERS, Recorder
from schurad.readers.tracing.registry import STAND_INS, SUBSTITUTES, ArrayValue, implements, unsupported
from schurad.readers.tracing.stand_ins import Following
from schurad.readers.tracing.values import Traced, TracedScalar, holds_traced


@implements("builtins.float", SUBSTITUTES)
def _float(follower: Following, original: Any, /, *arguments: Any) -> ArrayValue:
    if len(arguments) == 1:
        if method := follower.member(type(arguments[0]), "__float__"):
            return method(*arguments)
        if holds_traced(arguments[0]) and np.size(arguments[0]) == 1 and type(arguments[0]) not in (list, tuple):
            return _number(follower.recorder, arguments[0])
    return original(*arguments)


def _number(recorder: Recorder, value: ArrayValue) -> ArrayValue:
    value = recorder.real(value)
    if value.size != 1:
        raise TypeError("only an array of one item can be converted to a Python scalar")
    return value.item() if value.ndim else value


@implements("builtins.type", SUBSTITUTES)
def _type(follower: Following, original: Any, /, *arguments: Any, **options: Any) -> object:
    if len(arguments) != 1 or not isinstance(value := arguments[0], Traced):
        return original(*arguments, **options)
    return type(getattr(value, "sample", np.empty(0))) if not isinstance(value, TracedScalar) else value.__class__


@implements("builtins.max builtins.min", SUBSTITUTES)
def _extreme(follower: Following, original: Any, /, *arguments: Any, **options: Any) -> ArrayValue:
    """Choose among numbers without a branch. As in Python, the first of equal ones wins."""
    items = list(arguments[0]) if len(arguments) == 1 else arguments
    are_numbers = all(type(item) in NUMBERS or (isinstance(item, Traced) and not item.ndim) for item in items)
    if options.get("key") or not are_numbers or not holds_traced(items):
        return original(items, **options) if arguments else original()
    best, *others = items
    for item in others:
        best = follower.recorder.where(item > best if original is max else item < best, item, best)
    return best


@implements("builtins.map builtins.filter functools.reduce", SUBSTITUTES)
def _calling_back(follower: Following, original: Any, function: Any, /, *arguments: Any, **options: Any) -> object:
    return original(follower.callee(function), *arguments, **options)


@implements(
    " ".join(f"scipy.optimize.{name}" for name in "brent fmin fminbound golden minimize minimize_scalar".split()),
    SUBSTITUTES,
)
def _minimiser(follower: Following, original: Any, /, *arguments: Any, **options: Any) -> object:
    """The derivative of a minimiser's steps is far from that of the minimum, even when they have converged."""
    steps = len(follower.recorder.course.steps)
    result = original(*arguments, **options)
    if len(follower.recorder.course.steps) > steps:
        raise unsupported(f"scipy.optimize.{original.__name__}", "Use sa.implicit, with the gradient as the residual.")
    return result


@implements("builtins.setattr", SUBSTITUTES)
def _setattr(follower: Following, original: Any, owner: Any, name: str, value: Any, /) -> None:
    follower.set_attribute(value, owner, name)


@implements("builtins.getattr", SUBSTITUTES)
def _getattr(follower: Following, original: Any, owner: Any, name: str, /, *default: Any) -> object:
    try:
        return follower.attribute(owner, name)
    except AttributeError:
        if not default:
            raise
        return default[0]


def _logarithm(x: ArrayValue, base: ArrayValue = None) -> ArrayValue:
    return np.log(x) if base is None else np.log(x) / np.log(base)


_AS_IN_NUMPY = (
    "acos acosh asin asinh atan atan2 atanh cbrt copysign cos cosh degrees exp exp2 expm1 fabs fmod isfinite isinf "
    "isnan ldexp log10 log1p log2 modf pow radians sin sinh sqrt tan tanh"
)
_MATH: dict[str, Callable[..., ArrayValue]] = {
    **{name: getattr(np, name) for name in _AS_IN_NUMPY.split()},
    **{name: functools.partial(table_operation, name) for name in ("erf", "erfc", "gamma", "lgamma")},
    "log": _logarithm,
    "hypot": lambda *sides: np.hypot.reduce(np.stack(sides)),
}
_MAY_RAISE = "acos acosh asin atanh cosh exp expm1 gamma lgamma log log10 log1p log2 pow sinh sqrt".split()


def _of_math(name: str, recorder: Recorder, *operands: ArrayValue) -> ArrayValue:
    result = _MATH[name](*(_number(recorder, operand) for operand in operands))
    if name in _MAY_RAISE:
        overflows = name in ("cosh", "exp", "expm1", "sinh")
        error = OverflowError("math range error") if overflows else ValueError("math domain error")
        raise_if_caught(lambda: ~np.isfinite(result) & np.isfinite(operands[0]), error)
    return result


STAND_INS.update({f"math.{name}": functools.partial(_of_math, name) for name in _MATH})
STAND_INS["math.dist"] = lambda recorder, p, q: np.hypot.reduce(recorder.real(p) - recorder.real(q))


@implements("math.fsum", SUBSTITUTES)
def _fsum(follower: Following, original: Any, items: Any, /) -> ArrayValue:
    return sum(items) if holds_traced(items := list(items)) else original(items)


@implements("math.isclose", STAND_INS)
def _isclose(recorder: Recorder, a: ArrayValue, b: ArrayValue, rel_tol: float = 1e-9, abs_tol: float = 0) -> ArrayValue:
    a, b = recorder.real(a), recorder.real(b)
    allowed = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return (a == b) | ((abs(a - b) <= allowed) & (allowed < math.inf))
