"""NumPy's functions that move, join or make whole arrays."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import DTypeLike

from schurad.arrays.nodes import Node
from schurad.arrays.rearrange import broadcast_to, concatenated, contracted
from schurad.readers.tracing.registry import ArrayValue, MemoryOrder, Shape, check_dtype, numpy_function, unsupported
from schurad.readers.tracing.values import Traced, holds_traced, is_boolean, plain
from schurad.readers.tracing.whole.indexing import rearranged
from schurad.readers.tracing.whole.recorder import ArrayRecorder, on_whole_arrays
from schurad.readers.tracing.whole.values import WholeArray

_ALWAYS_COPYING = "delete diagflat resize roll take take_along_axis".split()
_MAYBE_VIEWS = (
    "array_split broadcast_to diagonal dsplit expand_dims flip fliplr flipud hsplit "
    "lib.stride_tricks.sliding_window_view linalg.diagonal linalg.matrix_transpose matrix_transpose moveaxis ravel "
    "reshape rollaxis rot90 split squeeze swapaxes transpose unstack vsplit"
).split()


def _rearrange(name: str, recorder: ArrayRecorder, value: ArrayValue, /, *rest: Any, **options: Any) -> ArrayValue:
    if any(type(option) is str and option in "KAka" for option in (*rest, *options.values())):
        raise unsupported(f"numpy.{name} in the order of memory", 'Use the order "C" or "F".')
    value, rest, options = recorder.lift(value), plain(rest), {key: plain(option) for key, option in options.items()}
    result = rearranged(recorder.constants, value.nodes, lambda items: numpy_function(name)(items, *rest, **options))
    if type(value) is WholeArray and name not in _ALWAYS_COPYING:
        wrap = value.view_as
    else:
        wrap = functools.partial(recorder.wrap, boolean=value.boolean)
    if isinstance(result, Node):
        return wrap(result)
    return (list if isinstance(result, list) else tuple)(map(wrap, result))


for _name in _ALWAYS_COPYING + _MAYBE_VIEWS:
    on_whole_arrays(_name)(functools.partial(_rearrange, _name))


def _at_least(name: str, recorder: ArrayRecorder, *arrays: ArrayValue) -> ArrayValue:
    results = tuple(_rearrange(name, recorder, array) for array in arrays)
    return results[0] if len(results) == 1 else results


def _ask(name: str, recorder: ArrayRecorder, *arguments: Any, **options: Any) -> ArrayValue:
    """Answer a question about shapes or types by asking it of plain arrays that take no memory."""
    plain_ones = (np.broadcast_to(np.zeros((), a.dtype), a.shape) if isinstance(a, Traced) else a for a in arguments)
    return numpy_function(name)(*plain_ones, **options)


for _name in "atleast_1d atleast_2d atleast_3d".split():
    on_whole_arrays(_name)(functools.partial(_at_least, _name))
_ABOUT_TYPES = "common_type iscomplexobj isrealobj result_type"
for _name in f"{_ABOUT_TYPES} diag_indices_from ndim shape size tril_indices_from triu_indices_from".split():
    on_whole_arrays(_name)(functools.partial(_ask, _name))


@on_whole_arrays("copy")
def _copy(recorder: ArrayRecorder, a: ArrayValue, order: MemoryOrder = "K") -> ArrayValue:
    return a.copy()


@on_whole_arrays("broadcast_arrays")
def _broadcast_arrays(recorder: ArrayRecorder, *arrays: ArrayValue) -> ArrayValue:
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return tuple(np.broadcast_to(recorder.lift(array), shape) for array in arrays)


def _repeated(recorder: ArrayRecorder, a: ArrayValue, outer: Sequence[int], inner: Sequence[int]) -> ArrayValue:
    """Repeat the whole array `outer` times along each axis, and each item `inner` times. That needs no gather."""
    spread = np.broadcast_to(
        a.reshape([n for length in a.shape for n in (1, length, 1)]), np.transpose([outer, a.shape, inner]).ravel()
    )
    return spread.reshape(np.prod([outer, a.shape, inner], axis=0)).copy()


@on_whole_arrays("tile")
def _tile(recorder: ArrayRecorder, A: ArrayValue, reps: Shape) -> ArrayValue:
    counts = np.atleast_1d(plain(reps)).tolist()
    a = A[(None,) * (len(counts) - A.ndim)]
    return _repeated(recorder, a, [1] * (a.ndim - len(counts)) + counts, [1] * a.ndim)


@on_whole_arrays("repeat")
def _repeat(recorder: ArrayRecorder, a: ArrayValue, repeats: ArrayValue, axis: int | None = None) -> ArrayValue:
    if np.ndim(repeats := plain(repeats)):
        return _rearrange("repeat", recorder, a, repeats, axis).copy()
    a, axis = (np.ravel(a), 0) if axis is None else (a, normalize_axis_index(axis, a.ndim))
    return _repeated(recorder, a, [1] * a.ndim, [repeats if k == axis else 1 for k in range(a.ndim)])


@on_whole_arrays("diag")
def _diag(recorder: ArrayRecorder, v: ArrayValue, k: int = 0) -> ArrayValue:
    if v.ndim != 1 or k:
        return _rearrange("diag", recorder, v, k)
    return recorder.wrap(contracted([(v.nodes, "i")], "ii"), v.boolean)


@on_whole_arrays("tril")
def _tril(recorder: ArrayRecorder, m: ArrayValue, k: int = 0) -> ArrayValue:
    return recorder.where(np.tril(np.ones(m.shape[-2:], bool), k), m, False if m.boolean else 0.0)


@on_whole_arrays("triu")
def _triu(recorder: ArrayRecorder, m: ArrayValue, k: int = 0) -> ArrayValue:
    return recorder.where(np.triu(np.ones(m.shape[-2:], bool), k), m, False if m.boolean else 0.0)


@on_whole_arrays("concatenate")
def _concatenate(recorder: ArrayRecorder, arrays: Sequence[ArrayValue], /, axis: int | None = 0) -> ArrayValue:
    parts = [recorder.lift(array) for array in arrays]
    parts = [np.ravel(part) for part in parts] if axis is None else parts
    axis = normalize_axis_index(axis or 0, parts[0].ndim)
    return recorder.wrap(concatenated([part.nodes for part in parts], axis), is_boolean(parts))


@on_whole_arrays("stack")
def _stack(recorder: ArrayRecorder, arrays: Sequence[ArrayValue], axis: int = 0) -> ArrayValue:
    return _concatenate(recorder, [np.expand_dims(recorder.lift(array), axis) for array in arrays], axis)


@on_whole_arrays("hstack")
def _hstack(recorder: ArrayRecorder, tup: Sequence[ArrayValue]) -> ArrayValue:
    parts = [np.atleast_1d(recorder.lift(array)) for array in tup]
    return _concatenate(recorder, parts, min(parts[0].ndim - 1, 1))


@on_whole_arrays("vstack")
def _vstack(recorder: ArrayRecorder, tup: Sequence[ArrayValue]) -> ArrayValue:
    return _concatenate(recorder, [np.atleast_2d(recorder.lift(array)) for array in tup])


@on_whole_arrays("dstack")
def _dstack(recorder: ArrayRecorder, tup: Sequence[ArrayValue]) -> ArrayValue:
    return _concatenate(recorder, [np.atleast_3d(recorder.lift(array)) for array in tup], 2)


@on_whole_arrays("column_stack")
def _column_stack(recorder: ArrayRecorder, tup: Sequence[ArrayValue]) -> ArrayValue:
    parts = map(recorder.lift, tup)
    return _concatenate(recorder, [part if part.ndim > 1 else part.reshape(-1, 1) for part in parts], 1)


@on_whole_arrays("append")
def _append(recorder: ArrayRecorder, arr: ArrayValue, values: ArrayValue, axis: int | None = None) -> ArrayValue:
    return _concatenate(recorder, [arr, values], axis)


@on_whole_arrays("insert")
def _insert(
    recorder: ArrayRecorder, arr: ArrayValue, obj: ArrayValue, values: ArrayValue, axis: int | None = None
) -> ArrayValue:
    """Number the items of both arrays in one run, and let NumPy insert those numbers."""
    if is_boolean(arr) or not (holds_traced(arr) or np.asarray(arr).dtype.kind == "f"):
        raise unsupported("numpy.insert into integers or truth values", "Make that array one of floats.")
    old, new = recorder.real(arr), recorder.real(values)
    numbers = np.arange(old.size + new.size)
    places = np.insert(numbers[: old.size].reshape(old.shape), plain(obj), numbers[old.size :].reshape(new.shape), axis)
    return _concatenate(recorder, [old, new], None)[places]


@on_whole_arrays("meshgrid")
def _meshgrid(recorder: ArrayRecorder, *xi: ArrayValue, sparse: bool = False, indexing: Any = "xy") -> ArrayValue:
    models = np.meshgrid(*(np.empty(np.size(x)) for x in xi), sparse=True, indexing=indexing)
    lines = [recorder.lift(x).reshape(model.shape) for x, model in zip(xi, models, strict=True)]
    return tuple(grid.copy() for grid in (lines if sparse else _broadcast_arrays(recorder, *lines)))


@on_whole_arrays("block")
def _block(recorder: ArrayRecorder, arrays: ArrayValue) -> ArrayValue:
    def depth(blocks: ArrayValue) -> int:
        return 1 + depth(blocks[0]) if type(blocks) is list else 0

    def rank(blocks: ArrayValue) -> int:
        return max(map(rank, blocks)) if type(blocks) is list else np.ndim(blocks)

    def joined(blocks: ArrayValue, ndim: int) -> ArrayValue:
        if type(blocks) is list:
            return _concatenate(recorder, [joined(block, ndim) for block in blocks], -depth(blocks))
        return recorder.lift(blocks)[(None,) * (ndim - np.ndim(blocks))]

    return joined(arrays, max(depth(arrays), rank(arrays)))


@on_whole_arrays("pad")
def _pad(recorder: ArrayRecorder, array: ArrayValue, pad_width: Any, mode: Any = "constant") -> ArrayValue:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        raise unsupported(f"numpy.pad with mode={mode!r}", "Use constant, edge, reflect, symmetric or wrap.")
    return _rearrange("pad", recorder, array, pad_width, mode=mode).copy()


@on_whole_arrays("full_like")
def _full_like(
    recorder: ArrayRecorder,
    a: ArrayValue,
    fill_value: ArrayValue,
    dtype: DTypeLike | None = None,
    order: MemoryOrder = "K",
    *,
    shape: Shape | None = None,
) -> ArrayValue:
    dtype, lengths = (
        np.dtype(a.dtype if dtype is None else dtype),
        np.broadcast_shapes(a.shape if shape is None else shape),
    )
    if dtype.kind in "iu" and not holds_traced(fill_value):  # an array of indices or counts stays plain
        return np.full(lengths, fill_value, dtype, "F" if order == "F" else "C")
    check_dtype(None if dtype.kind == "b" else dtype)
    fill = recorder.truth(fill_value) if dtype.kind == "b" else fill_value
    return recorder.wrap(broadcast_to(recorder.nodes(fill), lengths), dtype.kind == "b")


def _make_like(name: str, recorder: ArrayRecorder, *arguments: Any, **options: Any) -> ArrayValue:
    """Implement a call such as np.zeros(3, like=x)."""
    array = numpy_function(name)(*arguments, **options)
    return array if array.dtype.kind in "iu" else recorder.lift(array)


for _name in "zeros ones eye identity".split():
    on_whole_arrays(_name)(functools.partial(_make_like, _name))


@on_whole_arrays("fill_diagonal")
def _fill_diagonal(recorder: ArrayRecorder, a: ArrayValue, val: ArrayValue) -> None:
    if type(a) is not WholeArray or len(set(a.shape)) > 1 or np.shape(val) not in ((), a.shape[:1]):
        raise unsupported("numpy.fill_diagonal with these shapes")
    a[np.diag_indices(len(a), a.ndim)] = val
