"""Sums and other reductions of whole arrays, along axes or by index."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from schurad.arrays.nodes import Node, node
from schurad.arrays.rearrange import contracted, lengths_of, transposed
from schurad.readers.tracing.registry import UFUNC_METHODS, ArrayValue, Axes, unsupported
from schurad.readers.tracing.values import is_boolean, plain
from schurad.readers.tracing.whole.indexing import numbered
from schurad.readers.tracing.whole.recorder import ArrayRecorder, on_whole_arrays
from schurad.readers.tracing.whole.values import WholeArray

_LONGEST_CUMULATIVE_PRODUCT = 64  # items. For a longer one, a tape is far cheaper


def _sum(recorder: ArrayRecorder, a: ArrayValue, axes: tuple[int, ...]) -> ArrayValue:
    return recorder.wrap(contracted([(a.nodes, range(a.ndim))], [k for k in range(a.ndim) if k not in axes]))


def _maximum(recorder: ArrayRecorder, a: ArrayValue, axes: tuple[int, ...]) -> ArrayValue:
    """Take the mean of the largest items, so that tied ones share the slope. If they are not finite, it is NaN."""
    largest = transposed(a.nodes, [*(k for k in range(a.ndim) if k not in axes), *axes])
    for _ in axes:
        largest = node("function", "largest", (largest,), largest.shape[:-1])
    is_largest = a == np.expand_dims(recorder.wrap(largest), axes)
    count = np.where(np.all(a < math.inf, axes), _sum(recorder, is_largest, axes), math.nan)
    return _sum(recorder, np.where(is_largest, a, 0.0), axes) / count


def _product(recorder: ArrayRecorder, a: ArrayValue, axes: tuple[int, ...]) -> ArrayValue:
    """Multiply the two halves of each axis, again and again. Unlike logarithms, that is right where an item is 0."""
    for axis in sorted(axes, reverse=True):
        a, odd_items = np.moveaxis(a, axis, 0), []
        while half := len(a) // 2:
            odd_items += [a[-1]] if len(a) % 2 else []
            a = a[:half] * a[half : 2 * half]
        a = functools.reduce(np.multiply, odd_items, a[0])
    return a.copy()


def _cumulative_product(a: ArrayValue, axis: int) -> ArrayValue:
    """After each round, every item holds the product of twice as many items, up to itself."""
    a, reach = np.moveaxis(a, axis, 0), 1
    if len(a) > _LONGEST_CUMULATIVE_PRODUCT:
        raise unsupported(f"cumprod of over {_LONGEST_CUMULATIVE_PRODUCT} items", "Use np.cumsum on their logarithms.")
    while reach < len(a):
        a, reach = np.concatenate([a[:reach], a[reach:] * a[:-reach]]), 2 * reach
    return np.moveaxis(a, 0, axis).copy()


_REDUCTIONS = {
    "add": _sum,
    "multiply": _product,
    "maximum": _maximum,
    "minimum": lambda recorder, a, axes: -_maximum(recorder, -a, axes),
    "logaddexp": lambda recorder, a, axes: np.log(_sum(recorder, np.exp(a), axes)),  # which is then stabilised
    "logical_or": lambda recorder, a, axes: _sum(recorder, a != 0, axes) != 0,
    "logical_and": lambda recorder, a, axes: _sum(recorder, a == 0, axes) == 0,
}


@on_whole_arrays("reduce", UFUNC_METHODS)
def _reduce(
    recorder: ArrayRecorder,
    name: str,
    a: ArrayValue,
    axis: Axes = 0,
    *,
    keepdims: bool = False,
    initial: ArrayValue = None,
    where: ArrayValue = True,
) -> ArrayValue:
    if name not in _REDUCTIONS or (where is not True and name != "add") or (initial is not None and is_boolean(a)):
        raise unsupported(f"{name}.reduce with these options, in a function with dense linear algebra,")
    if is_boolean(a):
        name = {"maximum": "logical_or", "minimum": "logical_and"}.get(name, name)
    a = recorder.real(a if where is True else recorder.where(np.broadcast_to(where, np.shape(a)), a, 0.0))
    axes = normalize_axis_tuple(range(a.ndim) if axis is None or not a.ndim else axis, a.ndim)
    result = _REDUCTIONS[name](recorder, a, axes)
    result = np.expand_dims(result, axes) if keepdims else result
    return result if initial is None else getattr(np, name)(initial, result)


@on_whole_arrays("accumulate", UFUNC_METHODS)
def _accumulate(recorder: ArrayRecorder, name: str, a: ArrayValue, axis: int = 0) -> ArrayValue:
    if name == "multiply":
        return _cumulative_product(recorder.real(a), axis)
    if name == "logaddexp":
        return np.log(_accumulate(recorder, "add", np.exp(a), axis))  # which is then stabilised
    if name != "add":
        raise unsupported(f"{name}.accumulate, in a function with dense linear algebra,", "Use np.cumsum.")
    v = recorder.nodes(a)
    axis, old = normalize_axis_index(axis, len(v.shape)), range(len(v.shape))
    triangle = node("triangle", None, (), (v.shape[axis],) * 2)
    return recorder.wrap(contracted([(triangle, ["new", axis]), (v, old)], [*old[:axis], "new", *old[axis + 1 :]]))


def _scattered(recorder: ArrayRecorder, v: Node, places: np.ndarray, lengths: tuple[int, ...]) -> ArrayValue:
    """Return an array of this shape, to which each item of v is added at its place in the flattened array."""
    own = lengths_of(v)
    sources = np.indices(own).reshape(len(own), places.size)
    coordinates = (*np.unravel_index(places.ravel(), lengths), *sources)
    selection = recorder.constants.sparse(coordinates, np.ones(places.size), lengths + own)
    names = [f"new{k}" for k in range(len(lengths))]
    return recorder.wrap(contracted([(selection, [*names, *range(len(own))]), (v, range(len(own)))], names))


@on_whole_arrays("at", UFUNC_METHODS)
def _at(recorder: ArrayRecorder, name: str, a: ArrayValue, indices: ArrayValue, b: ArrayValue = None) -> None:
    if name not in ("add", "subtract") or type(a) is not WholeArray or a.boolean:
        raise unsupported(f"{name}.at on this array, in a function with dense linear algebra,")
    places = np.asarray(numbered(a.shape)[plain(indices)]) - 1
    items = np.broadcast_to(recorder.real(b), places.shape)
    a[...] = getattr(np, name)(a, _scattered(recorder, recorder.nodes(items), places, a.shape))


@on_whole_arrays("bincount")
def _bincount(recorder: ArrayRecorder, x: ArrayValue, /, weights: ArrayValue = None, minlength: int = 0) -> ArrayValue:
    x = np.asarray(plain(x))
    if np.shape(weights) != x.shape:
        raise ValueError("the weights and the bins differ in length")
    return _scattered(recorder, recorder.nodes(weights), x.astype(int), np.bincount(x, minlength=minlength).shape)
