"""NumPy's ufuncs, and its other functions that work item by item."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import FUNCTIONS, UFUNCS, Follower, implements, refusal, unsupported
from schurad.readers.tracing.values import Traced, is_boolean, is_traced
from schurad.tape import operations as ops

OPCODES = {operation.numpy: op for op, operation in ops.TABLE.items() if operation.numpy}


def of_reals(formula: Callable[..., Any]) -> Follower:
    """Follow a ufunc by a formula, whose operands are all traced and never truth values."""
    return lambda r, *operands: formula(*map(r.real, operands))


def row(name: str, *operands: Any) -> Any:
    """An operation of the table, by name, on operands of which the last is traced."""
    return operands[-1].recorder.apply(ops.BY_NAME[name].code, *operands)


def horner(coefficients: Any, x: Any) -> Any:
    """The polynomial with these coefficients, highest first."""
    total = np.zeros_like(x, float)
    for k, coefficient in enumerate(coefficients):
        total = (total * x if k else total) + coefficient
    return total


def _operation(op: int) -> Follower:
    return lambda r, *operands: r.apply(op, *operands)


def _bitwise(op: int, ufunc: np.ufunc) -> Follower:
    def apply(r: Recorder, *operands: Any) -> Any:
        if not all(map(is_boolean, operands)):
            raise refusal("& | ^ and ~ take truth values. Put comparisons in brackets, and write ** for a power.")
        masks = [a.known() if isinstance(a, Traced) else a for a in operands]
        if all(mask is not None and not is_traced(mask) for mask in masks):  # so that the result can be an index
            return r.wrap(np.asarray(ufunc(*masks), np.int32), True)
        return r.apply(op, *operands)

    return apply


def _rint(a: Any) -> Any:
    below = np.floor(a)
    odd = below != 2 * np.floor(below / 2)
    return below + ((a - below > 0.5) | ((a - below == 0.5) & odd))


def _divmod(a: Any, b: Any) -> tuple[Any, Any]:
    rest = np.fmod(a, b)  # exact, and of a's sign
    wraps = (rest != 0) & ((rest < 0) != (b < 0))
    return np.where(b == 0, np.floor(a / b), _rint((a - rest) / b) - wraps), np.where(wraps, rest + b, rest)


def _ignoring_nan(extreme: np.ufunc) -> Follower:
    return lambda r, a, b: r.where(np.isnan(r.lift(a)), b, r.where(np.isnan(r.lift(b)), a, extreme(r.lift(a), b)))


_FORMULAS: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a.copy("K"),
    "conjugate": lambda a: a.copy("K"),
    "reciprocal": lambda a: 1.0 / a,
    "fabs": abs,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: np.log(a) / math.log(2),
    "log10": lambda a: np.log(a) / math.log(10),
    "logaddexp2": lambda a, b: np.logaddexp(a * math.log(2), b * math.log(2)) / math.log(2),
    "ldexp": lambda a, n: a * 2.0**n,
    "deg2rad": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "ceil": lambda a: -np.floor(-a),
    "trunc": lambda a: np.sign(a) * np.floor(abs(a)),
    "rint": _rint,
    "divmod": _divmod,
    "floor_divide": lambda a, b: _divmod(a, b)[0],
    "remainder": lambda a, b: _divmod(a, b)[1],
    "modf": lambda a: (np.where(np.isinf(a), 0.0, a - np.trunc(a)), np.trunc(a)),
    "signbit": lambda a: np.where(a == 0, 1.0 / a, a) < 0,
    "copysign": lambda a, b: np.where(np.signbit(b), -abs(a), abs(a)),
    "heaviside": lambda a, at_zero: np.where(a == 0, at_zero, (np.sign(a) + 1) / 2),
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == math.inf,
    "isfinite": lambda a: abs(a) < math.inf,
}
UFUNCS.update({name: _operation(op) for name, op in OPCODES.items()})
UFUNCS.update({name: of_reals(formula) for name, formula in _FORMULAS.items()})
UFUNCS.update(
    absolute=lambda r, a: r.lift(a).copy() if is_boolean(a) else r.apply(OPCODES["absolute"], a),
    greater=lambda r, a, b: r.apply(ops.LESS, b, a),
    greater_equal=lambda r, a, b: r.apply(ops.LESS_EQUAL, b, a),
    logical_xor=lambda r, a, b: r.truth(a) != r.truth(b),
    invert=_bitwise(ops.NOT, np.invert),
    bitwise_and=_bitwise(ops.AND, np.bitwise_and),
    bitwise_or=_bitwise(ops.OR, np.bitwise_or),
    bitwise_xor=_bitwise(ops.NOT_EQUAL, np.bitwise_xor),
    fmax=_ignoring_nan(np.maximum),
    fmin=_ignoring_nan(np.minimum),
    float_power=UFUNCS["power"],
    radians=UFUNCS["deg2rad"],
    degrees=UFUNCS["rad2deg"],
)
FUNCTIONS.update(
    real=lambda r, val: val,
    real_if_close=lambda r, a, tol=100: a,
    imag=lambda r, val: val.imag,
    fix=lambda r, x: np.trunc(x),
    isposinf=lambda r, x: x == math.inf,
    isneginf=lambda r, x: x == -math.inf,
    astype=lambda r, x, dtype, *, copy=True: x.astype(dtype, copy=copy),
)


@implements("where")
def _where(r: Recorder, condition: Any, *branches: Any) -> Any:
    if not branches:
        raise unsupported("numpy.where with one argument, whose result's length depends on x,")
    return r.where(condition, *branches)


@implements("select")
def _select(r: Recorder, condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = r.where(condition, choice, default)
    return default


@implements("piecewise")
def _piecewise(r: Recorder, x: Any, condlist: Any, funclist: Sequence[Any], *args: Any, **kw: Any) -> Any:
    """Each function is applied to all of x, so it must work item by item. Later conditions win."""
    conditions = r.truth(condlist)
    conditions = conditions[None] if conditions.ndim == np.ndim(x) else conditions
    pieces = [piece(r.lift(x), *args, **kw) if callable(piece) else piece for piece in funclist]
    result = pieces.pop() if len(pieces) == len(conditions) + 1 else 0.0
    return r.real(_select(r, conditions[::-1], pieces[::-1], result))


@implements("clip")
def _clip(r: Recorder, a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    a = r.lift(a).copy("K")
    for bound, limit in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if bound is None else limit(a, bound)
    return a


@implements("round around")
def _round(r: Recorder, a: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    return _rint(a * scale) / scale if decimals >= 0 else _rint(a / scale) * scale


@implements("nan_to_num")
def _nan_to_num(r: Recorder, x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    most = np.finfo(float).max
    values = [nan, most if posinf is None else posinf, -most if neginf is None else neginf]
    return _select(r, [x != x, x == math.inf, x == -math.inf], values, x)


@implements("isclose")
def _isclose(r: Recorder, a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    a, b = r.real(a), r.real(b)
    return ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b) | ((a != a) & (b != b) & bool(equal_nan))


@implements("sinc")
def _sinc(r: Recorder, x: Any) -> Any:
    y = math.pi * x  # near 0 the quotient's derivatives cancel, so its series stands in
    series = horner([(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(12))], y**2)
    return r.where(abs(y) < 1, series, np.sin(y) / y)
