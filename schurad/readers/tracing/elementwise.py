"""NumPy's ufuncs, and its other functions that work item by item."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import (
    FUNCTIONS,
    UFUNCS,
    ArrayValue,
    Implementation,
    implements,
    refusal,
)
from schurad.readers.tracing.values import Traced, holds_traced, is_boolean
from schurad.tape import operations as ops

OPCODES = {operation.numpy: op for op, operation in ops.TABLE.items() if operation.numpy}


def of_reals(formula: Callable[..., ArrayValue]) -> Implementation:
    """Implement a ufunc by a formula. Its operands are first converted to traced numbers."""
    return lambda recorder, *operands: formula(*map(recorder.real, operands))


def table_operation(name: str, *operands: ArrayValue) -> ArrayValue:
    """Apply the operation of the table with this name. The last operand must be traced."""
    return operands[-1].recorder.apply(ops.BY_NAME[name].code, *operands)


def horner(coefficients: ArrayValue, x: ArrayValue) -> ArrayValue:
    """Evaluate the polynomial with these coefficients, of which the first is that of the highest power."""
    total = np.zeros_like(x.real, float)
    for k, coefficient in enumerate(coefficients):
        total = (total * x if k else total) + coefficient
    return total


def _table_ufunc(op: int) -> Implementation:
    return lambda recorder, *operands: recorder.apply(op, *operands)


def _bitwise(op: int, ufunc: np.ufunc) -> Implementation:
    """Implement &, |, ^ or ~. Constant masks give a constant mask, which can then be used as an index."""

    def apply(recorder: Recorder, *operands: ArrayValue) -> ArrayValue:
        if op == ops.AND:  # SciPy starts from the integer 1
            operands = tuple(bool(a) if type(a) is int and a in (0, 1) else a for a in operands)
        if not all(map(is_boolean, operands)):
            raise refusal("& | ^ and ~ take truth values. Put comparisons in brackets, and write ** for a power.")
        masks = [a.known() if isinstance(a, Traced) else a for a in operands]
        if all(mask is not None and not holds_traced(mask) for mask in masks):
            return recorder.wrap(np.asarray(ufunc(*masks), np.int32), True)
        return recorder.apply(op, *operands)

    return apply


def _rint(a: ArrayValue) -> ArrayValue:
    """Round to the nearest integer, and a half to the even one."""
    below = np.floor(a)
    odd = below != 2 * np.floor(below / 2)
    return below + ((a - below > 0.5) | ((a - below == 0.5) & odd))


def _divmod(a: ArrayValue, b: ArrayValue) -> tuple[ArrayValue, ArrayValue]:
    rest = np.fmod(a, b)  # this is exact, and has the sign of a; Python's remainder has that of b
    wraps = (rest != 0) & ((rest < 0) != (b < 0))
    return np.where(b == 0, np.floor(a / b), _rint((a - rest) / b) - wraps), np.where(wraps, rest + b, rest)


def _ignoring_nan(extreme: np.ufunc) -> Implementation:
    return lambda recorder, a, b: recorder.where(
        np.isnan(recorder.lift(a)), b, recorder.where(np.isnan(recorder.lift(b)), a, extreme(recorder.lift(a), b))
    )


_FORMULAS: dict[str, Callable[..., ArrayValue]] = {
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
UFUNCS.update({name: _table_ufunc(op) for name, op in OPCODES.items()})
UFUNCS.update({name: of_reals(formula) for name, formula in _FORMULAS.items()})
UFUNCS.update(
    absolute=lambda recorder, a: (
        recorder.lift(a).copy("K") if is_boolean(a) else recorder.apply(OPCODES["absolute"], a)
    ),
    greater=lambda recorder, a, b: recorder.apply(ops.LESS, b, a),
    greater_equal=lambda recorder, a, b: recorder.apply(ops.LESS_EQUAL, b, a),
    logical_xor=lambda recorder, a, b: recorder.truth(a) != recorder.truth(b),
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
    real=lambda recorder, val: val,
    real_if_close=lambda recorder, a, tol=100: a,
    imag=lambda recorder, val: val.imag,
    fix=lambda recorder, x: np.trunc(x),
    isposinf=lambda recorder, x: x == math.inf,
    isneginf=lambda recorder, x: x == -math.inf,
    astype=lambda recorder, x, dtype, *, copy=True: x.astype(dtype, copy=copy),
)


@implements("where")
def _where(recorder: Recorder, condition: ArrayValue, *branches: ArrayValue) -> ArrayValue:
    if not branches:
        return np.nonzero(condition)
    return recorder.where(condition, *branches)


@implements("select")
def _select(
    recorder: Recorder, condlist: Sequence[ArrayValue], choicelist: Sequence[ArrayValue], default: ArrayValue = 0
) -> ArrayValue:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = recorder.where(condition, choice, default)
    return default


@implements("clip")
def _clip(
    recorder: Recorder,
    a: ArrayValue,
    a_min: ArrayValue = None,
    a_max: ArrayValue = None,
    *,
    min: ArrayValue = None,
    max: ArrayValue = None,
    casting: str = "same_kind",
) -> ArrayValue:
    a = recorder.lift(a).copy("K")
    for bound, limit in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if bound is None else limit(a, bound)
    return a


@implements("round around")
def _round(recorder: Recorder, a: ArrayValue, decimals: int = 0) -> ArrayValue:
    if not decimals:
        return _rint(recorder.real(a))
    scale = 10.0 ** abs(decimals)
    return _rint(a * scale) / scale if decimals > 0 else _rint(a / scale) * scale


@implements("nan_to_num")
def _nan_to_num(
    recorder: Recorder, x: ArrayValue, *, nan: ArrayValue = 0.0, posinf: ArrayValue = None, neginf: ArrayValue = None
) -> ArrayValue:
    most = np.finfo(float).max
    values = [nan, most if posinf is None else posinf, -most if neginf is None else neginf]
    return _select(recorder, [x != x, x == math.inf, x == -math.inf], values, x)


@implements("isclose")
def _isclose(
    recorder: Recorder,
    a: ArrayValue,
    b: ArrayValue,
    rtol: ArrayValue = 1e-5,
    atol: ArrayValue = 1e-8,
    equal_nan: bool = False,
) -> ArrayValue:
    a, b = recorder.real(a), recorder.real(b)
    return ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b) | ((a != a) & (b != b) & bool(equal_nan))


@implements("sinc")
def _sinc(recorder: Recorder, x: ArrayValue) -> ArrayValue:
    """Near 0 the derivatives of sin(y)/y lose all their digits to cancellation, so its series is used there."""
    y = math.pi * x
    series = horner([(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(12))], y**2)
    return recorder.where(abs(y) < 1, series, np.sin(y) / y)
