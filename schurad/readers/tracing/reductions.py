"""Sums and other reductions, along axes or by index, and the statistics that are made of them."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from schurad.readers.tracing.elementwise import OPCODES
from schurad.readers.tracing.filling import writable
from schurad.readers.tracing.memory import MOVED, without_repeats
from schurad.readers.tracing.recorder import LONG_SUM, MAX, MIN, Recorder
from schurad.readers.tracing.registry import (
    FUNCTIONS,
    UFUNC_METHODS,
    UFUNCS,
    ArrayValue,
    Axes,
    Implementation,
    check_dtype,
    implements,
    unsupported,
)
from schurad.readers.tracing.values import holds_traced, is_boolean, plain
from schurad.tape import operations as ops
from schurad.tape.tape import ONE, ZERO

FOLDS = "add subtract multiply divide maximum minimum logaddexp hypot logical_and logical_or".split()
_NEUTRAL = {ops.ADD: ZERO, ops.MUL: ONE, ops.AND: ONE, ops.OR: ZERO}
_IGNORING_NAN = {"fmax": ("maximum", -math.inf), "fmin": ("minimum", math.inf)}
_IDENTITIES = {"hypot": 0.0, "logaddexp": -math.inf}  # NumPy starts from these. It shows only with one item or none


def _operands(recorder: Recorder, name: str, method: str, a: ArrayValue) -> tuple[int, np.ndarray, bool]:
    """Return the opcode of the ufunc `name`, the nodes of `a` to reduce, and whether the result is truth values."""
    if name not in FOLDS:
        raise unsupported(f"The ufunc method {name}.{method}", f"Only these ufuncs have it: {', '.join(FOLDS)}.")
    op = OPCODES[name]
    logical = op in (ops.AND, ops.OR)
    return op, recorder.array(recorder.truth(a) if logical else a), logical or (op in (MAX, MIN) and is_boolean(a))


def in_rows(nodes: np.ndarray, axis: Axes, keepdims: bool) -> tuple[np.ndarray, tuple[int, ...]]:
    """Arrange the nodes in one row for each result of a reduction. Also return the shape of those results."""
    axes = normalize_axis_tuple(range(nodes.ndim) if axis is None else axis, nodes.ndim)
    kept = [k for k in range(nodes.ndim) if k not in axes]
    sizes = [math.prod(nodes.shape[k] for k in part) for part in (kept, axes)]
    shape = tuple(1 if k in axes else size for k, size in enumerate(nodes.shape) if keepdims or k not in axes)
    return nodes.transpose((*kept, *axes)).reshape(sizes), shape


def _lengths(rows: ArrayValue) -> ArrayValue:
    """Return the length of each row. A chain of hypot would have no derivative where the first two items are 0."""
    largest = abs(rows).max(axis=1)
    scales = np.where(largest > 1e140, 2.0**-600, np.where(largest < 1e-140, 2.0**600, 1.0))  # so that the squares fit
    return np.sqrt(np.sum((rows * scales[:, None]) ** 2, axis=1)) / scales


@implements("reduce", UFUNC_METHODS)
def _reduce(
    recorder: Recorder,
    name: str,
    a: ArrayValue,
    axis: Axes = 0,
    *,
    keepdims: bool = False,
    initial: ArrayValue = None,
    where: ArrayValue = True,
) -> ArrayValue:
    if name in _IGNORING_NAN and initial is None and where is True:
        return _nan_extreme(*_IGNORING_NAN[name])(recorder, a, axis, keepdims=keepdims)
    op, nodes, boolean = _operands(recorder, name, "reduce", a)
    if where is not True:
        if op not in _NEUTRAL and not (op in (MAX, MIN) and initial is not None):
            raise unsupported(
                f"{name}.reduce with where= and no neutral initial=", "Mask the items with np.where first."
            )
        neutral = recorder.wrap(_NEUTRAL[op]) if op in _NEUTRAL else -math.inf if op == MAX else math.inf
        nodes = recorder.array(recorder.where(np.broadcast_to(where, nodes.shape), recorder.wrap(nodes), neutral))
    distinct = without_repeats(nodes)
    share = np.count_nonzero(distinct != _NEUTRAL.get(op, -1)) / max(distinct.size, 1)  # neutral items are skipped
    recorder.require_room(nodes.size * max(share / 2, MOVED))
    rows, shape = in_rows(nodes, axis if nodes.ndim else None, keepdims)
    if initial is not None and boolean:
        initial = recorder.truth(initial)
    elif not (initial is None or holds_traced(initial)) and np.result_type(getattr(a, "dtype", float)).kind in "biu":
        initial = int(initial)  # NumPy counts in integers
    if initial is None and name in _IDENTITIES and rows.shape[1] < 2:
        initial = _IDENTITIES[name]
    if initial is not None:
        rows = np.insert(rows, 0, _operands(recorder, name, "reduce", initial)[1], axis=1)
    if not rows.shape[1] and op not in _NEUTRAL:
        raise ValueError(f"an empty array has no {name}")
    if name == "hypot" and rows.shape[1] > 2:
        return recorder.real(_lengths(recorder.wrap(rows)).reshape(shape))
    groups = np.repeat(np.arange(len(rows), dtype=np.int32), rows.shape[1])
    return recorder.wrap(recorder.fold(op, rows.ravel(), groups, len(rows), _NEUTRAL.get(op)).reshape(shape), boolean)


@implements("accumulate", UFUNC_METHODS)
def _accumulate(recorder: Recorder, name: str, a: ArrayValue, axis: int = 0) -> ArrayValue:
    if name in _IGNORING_NAN:
        extreme, neutral = _IGNORING_NAN[name]
        running = _accumulate(recorder, extreme, recorder.where(a == a, a, neutral), axis)
        return recorder.where(_accumulate(recorder, "logical_or", a == a, axis), running, math.nan)
    op, nodes, boolean = _operands(recorder, name, "accumulate", a)
    recorder.require_room(nodes.size / 2)
    if op == ops.ADD and nodes.shape[axis] >= LONG_SUM / 2:
        recorder.prefer_arrays()
    running = np.moveaxis(nodes, axis, -1).copy()
    items = running[..., 1:].copy()
    running[..., 1:] = recorder.tape.size + np.arange(items.size).reshape(items.shape)  # the nodes about to be appended
    recorder.append(op, running[..., :-1], items)
    return recorder.wrap(np.moveaxis(running, -1, axis).copy(), boolean)


@implements("reduceat", UFUNC_METHODS)
def _reduceat(recorder: Recorder, name: str, a: ArrayValue, indices: ArrayValue, axis: int = 0) -> ArrayValue:
    op, nodes, boolean = _operands(recorder, name, "reduceat", a)
    nodes, starts = np.moveaxis(nodes, axis, -1), np.asarray(plain(indices))
    if (starts < 0).any():
        raise IndexError("reduceat takes no negative index")
    lengths = np.maximum(np.diff(starts, append=nodes.shape[-1]), 1)
    items = nodes[..., np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)]
    shape = (*nodes.shape[:-1], len(starts))
    groups = np.repeat(np.arange(math.prod(shape)), np.broadcast_to(lengths, shape).ravel())
    results = recorder.fold(op, items.ravel(), groups, math.prod(shape), _NEUTRAL.get(op))
    return recorder.wrap(np.moveaxis(results.reshape(shape), -1, axis), boolean)


@implements("outer", UFUNC_METHODS)
def _outer(recorder: Recorder, name: str, a: ArrayValue, b: ArrayValue) -> ArrayValue:
    a, b = recorder.lift(a), recorder.lift(b)
    return UFUNCS[name](recorder, a.reshape(a.shape + (1,) * b.ndim), b)


@implements("at", UFUNC_METHODS)
def _at(recorder: Recorder, name: str, a: ArrayValue, indices: ArrayValue, b: ArrayValue = None) -> None:
    if type(a) is np.ndarray and a.dtype == object:
        return getattr(np, name).at(a, plain(indices), np.array(recorder.lift(b), object))
    op, nodes, boolean = _operands(recorder, name, "at", b)
    a = writable(recorder, a)
    if a.boolean != boolean and (a.boolean or op in (ops.AND, ops.OR)):
        raise unsupported(f"{name}.at between numbers and truth values", "Convert one of them with astype first.")
    grids = [np.broadcast_to(grid, a.shape)[plain(indices)] for grid in np.indices(a.shape, sparse=True)]
    places = np.ravel_multi_index(grids, a.shape)
    touched, groups = np.unique(places, return_inverse=True)
    items = np.append(a.nodes.flat[touched], np.broadcast_to(nodes, np.shape(places)))
    groups = np.append(np.arange(len(touched)), groups)
    order = np.argsort(groups, kind="stable")
    a.flat[touched] = recorder.wrap(
        recorder.fold(op, items[order], groups[order], len(touched), _NEUTRAL.get(op)), a.boolean
    )


@implements("bincount")
def _bincount(recorder: Recorder, x: ArrayValue, /, weights: ArrayValue = None, minlength: int = 0) -> ArrayValue:
    x, nodes = np.asarray(plain(x)), recorder.array(weights)
    if nodes.shape != x.shape:
        raise ValueError("the weights and the bins differ in length")
    order = np.argsort(x, kind="stable")
    return recorder.wrap(
        recorder.fold(ops.ADD, nodes[order], x[order].astype(int), len(np.bincount(x, minlength=minlength)))
    )


def _total(
    name: str, recorder: Recorder, a: ArrayValue, axis: Axes = None, dtype: DTypeLike | None = None, **options: Any
) -> ArrayValue:
    """Implement sum or prod, whose third argument is a dtype."""
    is_count = dtype is not None and np.dtype(dtype).kind == "i" and is_boolean(a)
    check_dtype(None if is_count else dtype)
    return _reduce(recorder, name, a if dtype is None or is_count else recorder.real(a), axis, **options)


def _extreme(name: str, recorder: Recorder, a: ArrayValue, axis: Axes = None, **options: Any) -> ArrayValue:
    """Implement max, min, all or any, which take no dtype."""
    return _reduce(recorder, name, a, axis, **options)


def _running(
    name: str,
    recorder: Recorder,
    a: ArrayValue,
    axis: int | None = None,
    dtype: DTypeLike | None = None,
    *,
    include_initial: bool = False,
) -> ArrayValue:
    """Implement cumsum or cumprod."""
    check_dtype(dtype)
    a, axis = (np.ravel(a), 0) if axis is None else (a, axis)
    result = _accumulate(recorder, name, a, axis)
    return np.insert(result, 0, getattr(np, name).identity, axis) if include_initial else result


def _nan_as(value: float, name: str) -> Implementation:
    """Implement the function `name` after each NaN has been replaced by `value`. Only NaN differs from itself."""
    return lambda recorder, a, *rest, **options: FUNCTIONS[name](
        recorder, recorder.where(a != a, value, a), *rest, **options
    )


def _nan_extreme(name: str, neutral: float) -> Implementation:
    def implementation(recorder: Recorder, a: ArrayValue, axis: Axes = None, *, keepdims: bool = False) -> ArrayValue:
        if is_boolean(a):
            return _reduce(recorder, name, a, axis, keepdims=keepdims)
        best = _reduce(recorder, name, a, axis, keepdims=keepdims, initial=neutral, where=a == a)
        return recorder.where(np.any(a == a, axis, keepdims=keepdims), best, math.nan)

    return implementation


for _kind, _ufunc, _names in (
    (_total, "add", "sum"),
    (_total, "multiply", "prod"),
    (_extreme, "maximum", "max amax"),
    (_extreme, "minimum", "min amin"),
    (_extreme, "logical_and", "all"),
    (_extreme, "logical_or", "any"),
    (_running, "add", "cumsum cumulative_sum"),
    (_running, "multiply", "cumprod cumulative_prod"),
):
    implements(_names)(functools.partial(_kind, _ufunc))
FUNCTIONS.update({f"nan{name}": _nan_as(0, name) for name in ("sum", "cumsum")})
FUNCTIONS.update({f"nan{name}": _nan_as(1, name) for name in ("prod", "cumprod")})
FUNCTIONS.update(
    nanmax=_nan_extreme("maximum", -math.inf),
    nanmin=_nan_extreme("minimum", math.inf),
    ptp=lambda recorder, a, axis=None, *, keepdims=False: (
        a.max(axis, keepdims=keepdims) - a.min(axis, keepdims=keepdims)
    ),
    count_nonzero=lambda recorder, a, axis=None, *, keepdims=False: recorder.truth(a).sum(axis, keepdims=keepdims),
    allclose=lambda recorder, a, b, *rest, **options: np.isclose(a, b, *rest, **options).all(),
    array_equal=lambda recorder, a1, a2: np.shape(a1) == np.shape(a2) and (recorder.lift(a1) == a2).all(),
)


def _count(a: ArrayValue, axis: Axes, keepdims: bool, where: ArrayValue) -> ArrayValue:
    """Count the items that enter each result of a reduction."""
    if where is True:
        return math.prod(a.shape if axis is None else (a.shape[k] for k in normalize_axis_tuple(axis, a.ndim)))
    return np.sum(np.broadcast_to(where, a.shape), axis, keepdims=keepdims)


@implements("mean")
def _mean(
    recorder: Recorder,
    a: ArrayValue,
    axis: Axes = None,
    dtype: DTypeLike | None = None,
    *,
    keepdims: bool = False,
    where: ArrayValue = True,
) -> ArrayValue:
    a = recorder.real(a)
    return _total("add", recorder, a, axis, dtype, keepdims=keepdims, where=where) / _count(a, axis, keepdims, where)


@implements("var")
def _var(
    recorder: Recorder,
    a: ArrayValue,
    axis: Axes = None,
    dtype: DTypeLike | None = None,
    *,
    ddof: ArrayValue = 0,
    keepdims: bool = False,
    where: ArrayValue = True,
) -> ArrayValue:
    a = recorder.real(a)
    squares = (a - _mean(recorder, a, axis, dtype, keepdims=True, where=where)) ** 2
    freedom = np.maximum(_count(a, axis, keepdims, where) - ddof, 0)
    return _reduce(recorder, "add", squares, axis, keepdims=keepdims, where=where) / freedom


def _without_nan(name: str) -> Implementation:
    """Implement the statistic `name` over the items that are not NaN."""
    return lambda recorder, a, *rest, where=True, **options: FUNCTIONS[name](
        recorder, recorder.where(a == a, a, 0.0), *rest, where=(a == a) & where, **options
    )


FUNCTIONS["std"] = lambda recorder, *arguments, **options: np.sqrt(_var(recorder, *arguments, **options))
FUNCTIONS.update({f"nan{name}": _without_nan(name) for name in ("mean", "var", "std")})


@implements("average")
def _average(
    recorder: Recorder, a: ArrayValue, axis: int | None = None, weights: ArrayValue = None, *, keepdims: bool = False
) -> ArrayValue:
    if weights is None:
        return _mean(recorder, a, axis, keepdims=keepdims)
    a, weights = recorder.real(a), recorder.real(weights)
    if weights.shape != a.shape:
        if axis is None or weights.shape != (a.shape[axis],):
            raise ValueError("the weights must have the shape of a, or the length of its axis")
        weights = np.moveaxis(weights.reshape(-1, *[1] * (a.ndim - 1)), 0, axis)
    return np.sum(a * weights, axis, keepdims=keepdims) / np.sum(weights, axis, keepdims=keepdims)


@implements("cov")
def _cov(
    recorder: Recorder,
    m: ArrayValue,
    y: ArrayValue = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: int | None = None,
) -> ArrayValue:
    parts = [recorder.real(part) for part in (m, y) if part is not None]
    rows = np.vstack([part if rowvar else part.T for part in parts])
    rows = rows - rows.mean(axis=1, keepdims=True)
    if ddof is None:
        ddof = 0 if bias else 1
    return recorder.real(np.squeeze(rows @ rows.T / max(rows.shape[1] - ddof, 0)))


@implements("corrcoef")
def _corrcoef(recorder: Recorder, x: ArrayValue, y: ArrayValue = None, rowvar: bool = True) -> ArrayValue:
    covariance = np.atleast_2d(_cov(recorder, x, y, rowvar))
    deviations = np.sqrt(np.diag(covariance))
    return recorder.real(np.squeeze(covariance / deviations[:, None] / deviations))
