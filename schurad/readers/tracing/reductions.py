"""Sums and other folds along axes or by index, and the statistics that are made of them."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from schurad.readers.tracing.elementwise import OPCODES
from schurad.readers.tracing.filling import writable
from schurad.readers.tracing.recorder import MAX, MIN, Recorder
from schurad.readers.tracing.registry import (
    FUNCTIONS,
    UFUNC_METHODS,
    UFUNCS,
    Follower,
    check_dtype,
    implements,
    unsupported,
)
from schurad.readers.tracing.values import is_boolean, plain
from schurad.tape import operations as ops
from schurad.tape.tape import ONE, ZERO

FOLDS = "add subtract multiply divide maximum minimum logaddexp hypot logical_and logical_or".split()
_NEUTRAL = {ops.ADD: ZERO, ops.MUL: ONE, ops.AND: ONE, ops.OR: ZERO}


def _operands(r: Recorder, name: str, method: str, a: Any) -> tuple[int, np.ndarray, bool]:
    """The opcode of a fold, the nodes that it takes, and whether it gives truth values."""
    if name not in FOLDS:
        raise unsupported(f"The ufunc method {name}.{method}")
    op = OPCODES[name]
    logical = op in (ops.AND, ops.OR)
    return op, r.array(r.truth(a) if logical else a), logical or (op in (MAX, MIN) and is_boolean(a))


def in_rows(nodes: np.ndarray, axis: Any, keepdims: bool) -> tuple[np.ndarray, tuple[int, ...]]:
    """A matrix with a row for each result of a reduction, and the shape of those results."""
    axes = normalize_axis_tuple(range(nodes.ndim) if axis is None else axis, nodes.ndim)
    kept = [k for k in range(nodes.ndim) if k not in axes]
    sizes = [math.prod(nodes.shape[k] for k in part) for part in (kept, axes)]
    shape = tuple(1 if k in axes else size for k, size in enumerate(nodes.shape) if keepdims or k not in axes)
    return nodes.transpose((*kept, *axes)).reshape(sizes), shape


@implements("reduce", UFUNC_METHODS)
def _reduce(
    r: Recorder, name: str, a: Any, axis: Any = 0, *, keepdims: bool = False, initial: Any = None, where: Any = True
) -> Any:
    op, nodes, boolean = _operands(r, name, "reduce", a)
    if where is not True:
        if op not in _NEUTRAL and not (op in (MAX, MIN) and initial is not None):
            raise unsupported(f"{name}.reduce with where= and no neutral initial=")
        neutral = r.wrap(_NEUTRAL[op]) if op in _NEUTRAL else -math.inf if op == MAX else math.inf
        nodes = r.array(r.where(np.broadcast_to(where, nodes.shape), r.wrap(nodes), neutral))
    rows, shape = in_rows(nodes, axis if nodes.ndim else None, keepdims)
    if initial is not None:
        rows = np.insert(rows, 0, _operands(r, name, "reduce", initial)[1], axis=1)
    if not rows.shape[1] and op not in _NEUTRAL:
        raise ValueError(f"an empty array has no {name}")
    groups = np.repeat(np.arange(len(rows), dtype=np.int32), rows.shape[1])
    return r.wrap(r.fold(op, rows.ravel(), groups, len(rows), _NEUTRAL.get(op)).reshape(shape), boolean)


@implements("accumulate", UFUNC_METHODS)
def _accumulate(r: Recorder, name: str, a: Any, axis: int = 0) -> Any:
    op, nodes, boolean = _operands(r, name, "accumulate", a)
    running = np.moveaxis(nodes, axis, -1).copy()
    items = running[..., 1:].copy()
    running[..., 1:] = r.tape.size + np.arange(items.size).reshape(items.shape)  # the nodes about to be appended
    r.tape.append(op, running[..., :-1], items)
    return r.wrap(np.moveaxis(running, -1, axis).copy(), boolean)


@implements("reduceat", UFUNC_METHODS)
def _reduceat(r: Recorder, name: str, a: Any, indices: Any, axis: int = 0) -> Any:
    op, nodes, boolean = _operands(r, name, "reduceat", a)
    nodes, starts = np.moveaxis(nodes, axis, -1), np.asarray(plain(indices))
    if (starts < 0).any():
        raise IndexError("reduceat takes no negative index")
    lengths = np.maximum(np.diff(starts, append=nodes.shape[-1]), 1)
    items = nodes[..., np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)]
    shape = (*nodes.shape[:-1], len(starts))
    groups = np.repeat(np.arange(math.prod(shape)), np.broadcast_to(lengths, shape).ravel())
    results = r.fold(op, items.ravel(), groups, math.prod(shape), _NEUTRAL.get(op))
    return r.wrap(np.moveaxis(results.reshape(shape), -1, axis), boolean)


@implements("outer", UFUNC_METHODS)
def _outer(r: Recorder, name: str, a: Any, b: Any) -> Any:
    a, b = r.lift(a), r.lift(b)
    return UFUNCS[name](r, a.reshape(a.shape + (1,) * b.ndim), b)


@implements("at", UFUNC_METHODS)
def _at(r: Recorder, name: str, a: Any, indices: Any, b: Any = None) -> None:
    if type(a) is np.ndarray and a.dtype == object:
        return getattr(np, name).at(a, plain(indices), np.array(r.lift(b), object))
    op, nodes, boolean = _operands(r, name, "at", b)
    a = writable(r, a)
    if a.boolean != boolean and (a.boolean or op in (ops.AND, ops.OR)):
        raise unsupported(f"{name}.at between numbers and truth values")
    grids = [np.broadcast_to(grid, a.shape)[plain(indices)] for grid in np.indices(a.shape, sparse=True)]
    places = np.ravel_multi_index(grids, a.shape)
    touched, groups = np.unique(places, return_inverse=True)
    items = np.append(a.nodes.flat[touched], np.broadcast_to(nodes, np.shape(places)))
    groups = np.append(np.arange(len(touched)), groups)
    order = np.argsort(groups, kind="stable")
    a.flat[touched] = r.wrap(r.fold(op, items[order], groups[order], len(touched), _NEUTRAL.get(op)), a.boolean)


@implements("bincount")
def _bincount(r: Recorder, x: Any, /, weights: Any = None, minlength: int = 0) -> Any:
    x, nodes = np.asarray(plain(x)), r.array(weights)
    if nodes.shape != x.shape:
        raise ValueError("the weights and the bins differ in length")
    order = np.argsort(x, kind="stable")
    return r.wrap(r.fold(ops.ADD, nodes[order], x[order].astype(int), len(np.bincount(x, minlength=minlength))))


def _total(name: str, r: Recorder, a: Any, axis: Any = None, dtype: Any = None, **options: Any) -> Any:
    check_dtype(None if is_boolean(a) and dtype is int else dtype)
    return _reduce(r, name, a, axis, **options)


def _extreme(name: str, r: Recorder, a: Any, axis: Any = None, **options: Any) -> Any:
    return _reduce(r, name, a, axis, **options)


def _running(
    name: str, r: Recorder, a: Any, axis: Any = None, dtype: Any = None, *, include_initial: bool = False
) -> Any:
    check_dtype(dtype)
    a, axis = (np.ravel(a), 0) if axis is None else (a, axis)
    result = _accumulate(r, name, a, axis)
    return np.insert(result, 0, getattr(np, name).identity, axis) if include_initial else result


def _nan_as(value: float, name: str) -> Follower:
    return lambda r, a, *rest, **options: FUNCTIONS[name](r, r.where(a != a, value, a), *rest, **options)


def _nan_extreme(name: str, neutral: float) -> Follower:
    def follow(r: Recorder, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        best = _reduce(r, name, a, axis, keepdims=keepdims, initial=neutral, where=a == a)
        return r.where(np.any(a == a, axis, keepdims=keepdims), best, math.nan)

    return follow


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
FUNCTIONS.update({f"nan{name}": _nan_as("prod" in name, name) for name in ("sum", "prod", "cumsum", "cumprod")})
FUNCTIONS.update(
    nanmax=_nan_extreme("maximum", -math.inf),
    nanmin=_nan_extreme("minimum", math.inf),
    ptp=lambda r, a, axis=None, *, keepdims=False: a.max(axis, keepdims=keepdims) - a.min(axis, keepdims=keepdims),
    count_nonzero=lambda r, a, axis=None, *, keepdims=False: r.truth(a).sum(axis, keepdims=keepdims),
    allclose=lambda r, a, b, *rest, **options: np.isclose(a, b, *rest, **options).all(),
    array_equal=lambda r, a1, a2: np.shape(a1) == np.shape(a2) and (r.lift(a1) == a2).all(),
)


def _count(a: Any, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True:
        return math.prod(a.shape if axis is None else (a.shape[k] for k in normalize_axis_tuple(axis, a.ndim)))
    return np.sum(np.broadcast_to(where, a.shape), axis, keepdims=keepdims)


@implements("mean")
def _mean(
    r: Recorder, a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, where: Any = True
) -> Any:
    a = r.real(a)
    return _total("add", r, a, axis, dtype, keepdims=keepdims, where=where) / _count(a, axis, keepdims, where)


@implements("var")
def _var(
    r: Recorder,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    ddof: Any = 0,
    keepdims: bool = False,
    where: Any = True,
) -> Any:
    a = r.real(a)
    squares = (a - _mean(r, a, axis, dtype, keepdims=True, where=where)) ** 2
    freedom = np.maximum(_count(a, axis, keepdims, where) - ddof, 0)
    return _reduce(r, "add", squares, axis, keepdims=keepdims, where=where) / freedom


FUNCTIONS["std"] = lambda r, *arguments, **options: np.sqrt(_var(r, *arguments, **options))
for _name in ("mean", "var", "std"):
    FUNCTIONS[f"nan{_name}"] = lambda r, a, *rest, _name=_name, **options: FUNCTIONS[_name](
        r, r.where(a == a, a, 0.0), *rest, where=(a == a) & options.pop("where", True), **options
    )


@implements("average")
def _average(r: Recorder, a: Any, axis: int | None = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    if weights is None:
        return _mean(r, a, axis, keepdims=keepdims)
    a, weights = r.real(a), r.real(weights)
    if weights.shape != a.shape:
        if axis is None or weights.shape != (a.shape[axis],):
            raise ValueError("the weights must have the shape of a, or the length of its axis")
        weights = np.moveaxis(weights.reshape(-1, *[1] * (a.ndim - 1)), 0, axis)
    return np.sum(a * weights, axis, keepdims=keepdims) / np.sum(weights, axis, keepdims=keepdims)


@implements("cov")
def _cov(r: Recorder, m: Any, y: Any = None, rowvar: bool = True, bias: bool = False, ddof: Any = None) -> Any:
    parts = [r.real(part) for part in (m, y) if part is not None]
    rows = np.vstack([part if rowvar else part.T for part in parts])
    rows = rows - rows.mean(axis=1, keepdims=True)
    return r.real(np.squeeze(rows @ rows.T / max(rows.shape[1] - ((not bias) if ddof is None else ddof), 0)))


@implements("corrcoef")
def _corrcoef(r: Recorder, x: Any, y: Any = None, rowvar: bool = True) -> Any:
    covariance = np.atleast_2d(_cov(r, x, y, rowvar))
    deviations = np.sqrt(np.diag(covariance))
    return r.real(np.squeeze(covariance / deviations[:, None] / deviations))
