"""NumPy's functions that make arrays, such as zeros_like, and those that write into arrays, such as put."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from schurad.readers.tracing.memory import MOVED
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import (
    FUNCTIONS,
    ArrayValue,
    Implementation,
    MemoryOrder,
    NeedsObjects,
    Shape,
    check_dtype,
    implements,
    refusal,
)
from schurad.readers.tracing.values import AS_FLOAT, Traced, TracedArray, holds_traced, is_boolean, plain


def writable(recorder: Recorder, array: ArrayValue) -> TracedArray:
    """Return the array if traced values can be written into it, and refuse a plain one."""
    if type(array) is not TracedArray:
        raise refusal(AS_FLOAT, NeedsObjects)
    return recorder.lift(array)


@implements("full_like")
def _full_like(
    recorder: Recorder,
    a: ArrayValue,
    fill_value: ArrayValue,
    dtype: DTypeLike | None = None,
    order: MemoryOrder = "K",
    *,
    shape: Shape | None = None,
) -> ArrayValue:
    dtype = np.dtype(a.dtype if dtype is None else dtype)
    if dtype.kind in "iuc" and not holds_traced(fill_value):  # indices, counts and complex numbers stay plain
        return np.full_like(recorder.array(a), fill_value, dtype, order, shape=shape)
    recorder.require_room(MOVED * float(np.prod(np.shape(a) if shape is None else shape, dtype=float)))
    boolean = dtype.kind == "b"
    check_dtype(None if boolean else dtype)
    fill = (
        recorder.truth(fill_value if holds_traced(fill_value) else np.asarray(fill_value, bool))
        if boolean
        else fill_value
    )
    return recorder.view(np.full_like(recorder.array(a), recorder.array(fill), order=order, shape=shape), boolean)


def _like(fill: float) -> Implementation:
    """Implement zeros_like, ones_like or empty_like."""

    def implementation(
        recorder: Recorder,
        a: ArrayValue,
        dtype: DTypeLike | None = None,
        order: MemoryOrder = "K",
        *,
        shape: Shape | None = None,
    ) -> ArrayValue:
        value = 0.0 if math.isnan(fill) and np.dtype(dtype).kind != "f" else fill
        recorder.has_unset_items |= math.isnan(fill)
        return _full_like(recorder, a, value, dtype, order, shape=shape)

    return implementation


def _make_like(make: Callable[..., np.ndarray], recorder: Recorder, *arguments: Any, **options: Any) -> ArrayValue:
    """Implement a call such as np.zeros(3, like=x), by tracing the array that `make` returns."""
    array = make(*arguments, **options)
    return array if array.dtype.kind in "iu" else recorder.view(np.copy(recorder.array(array)), is_boolean(array))


FUNCTIONS.update(zeros_like=_like(0.0), ones_like=_like(1.0), empty_like=_like(math.nan))  # unset items show as NaN
FUNCTIONS.update(
    {name: functools.partial(_make_like, getattr(np, name)) for name in ("zeros", "ones", "eye", "identity")}
)


@implements("empty")
def _empty(recorder: Recorder, shape: Shape, dtype: DTypeLike | None = None, order: MemoryOrder = "C") -> ArrayValue:
    return FUNCTIONS["empty_like"](recorder, recorder.real(0), dtype, order, shape=shape)


@implements("full")
def _full(
    recorder: Recorder, shape: Shape, fill_value: ArrayValue, dtype: DTypeLike | None = None, order: MemoryOrder = "C"
) -> ArrayValue:
    return _full_like(recorder, recorder.lift(fill_value), fill_value, dtype, order, shape=shape)


@implements("asarray asanyarray")
def _asarray(recorder: Recorder, a: ArrayValue, dtype: DTypeLike | None = None) -> ArrayValue:
    return recorder.lift(a) if dtype is None else recorder.lift(a).astype(dtype, copy=False)


@implements("array")
def _array(recorder: Recorder, object: ArrayValue, dtype: DTypeLike | None = None) -> ArrayValue:
    return _asarray(recorder, object, dtype).copy("K")


@implements("linspace")
def _linspace(
    recorder: Recorder, start: ArrayValue, stop: ArrayValue, num: int = 50, endpoint: bool = True, retstep: bool = False
) -> ArrayValue:
    start, stop = np.broadcast_arrays(recorder.real(start), recorder.real(stop))
    recorder.require_room(2 * num * start.size)
    step = (stop - start) / ((num - bool(endpoint)) or math.nan)
    points = np.multiply.outer(np.linspace(0, 1, num, endpoint), stop - start) + start
    if endpoint and num > 1:
        points[-1] = stop
    return (points, step) if retstep else points


@implements("logspace")
def _logspace(
    recorder: Recorder,
    start: ArrayValue,
    stop: ArrayValue,
    num: int = 50,
    endpoint: bool = True,
    base: ArrayValue = 10.0,
) -> ArrayValue:
    start, stop, base = np.broadcast_arrays(recorder.real(start), stop, base)
    return base ** _linspace(recorder, start, stop, num, endpoint)


@implements("geomspace")
def _geomspace(
    recorder: Recorder, start: ArrayValue, stop: ArrayValue, num: int = 50, endpoint: bool = True
) -> ArrayValue:
    start, stop = np.broadcast_arrays(recorder.real(start), stop)
    return start * np.exp(np.multiply.outer(np.linspace(0, 1, num, endpoint), np.log(stop / start)))


@implements("copyto")
def _copyto(
    recorder: Recorder, dst: ArrayValue, src: ArrayValue, casting: str = "same_kind", where: ArrayValue = True
) -> None:
    if isinstance(dst, Traced) or dst.dtype != object:
        dst = writable(recorder, dst)
    dst[...] = src if where is True else recorder.where(where, src, dst)


@implements("putmask")
def _putmask(recorder: Recorder, a: ArrayValue, mask: ArrayValue, values: ArrayValue) -> None:
    _copyto(recorder, a, np.resize(recorder.lift(values), a.shape), where=np.reshape(mask, a.shape))


@implements("place")
def _place(recorder: Recorder, arr: ArrayValue, mask: ArrayValue, vals: ArrayValue) -> None:
    np.place(writable(recorder, arr).nodes, plain(mask), arr.nodes_to_write(vals))


@implements("put")
def _put(recorder: Recorder, a: ArrayValue, ind: ArrayValue, v: ArrayValue, mode: Any = "raise") -> None:
    np.put(writable(recorder, a).nodes, plain(ind), a.nodes_to_write(v), mode)


@implements("put_along_axis")
def _put_along_axis(
    recorder: Recorder, arr: ArrayValue, indices: ArrayValue, values: ArrayValue, axis: int | None
) -> None:
    np.put_along_axis(writable(recorder, arr).nodes, plain(indices), arr.nodes_to_write(values), axis)


@implements("fill_diagonal")
def _fill_diagonal(recorder: Recorder, a: ArrayValue, val: ArrayValue, wrap: bool = False) -> None:
    np.fill_diagonal(writable(recorder, a).nodes, a.nodes_to_write(val), wrap)
