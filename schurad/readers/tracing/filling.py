"""Making arrays and writing into them."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import FUNCTIONS, Follower, NeedsObjects, check_dtype, implements, refusal
from schurad.readers.tracing.values import AS_FLOAT, Traced, TracedArray, is_boolean, is_traced, plain


def writable(r: Recorder, array: Any) -> TracedArray:
    if type(array) is not TracedArray:
        raise refusal(AS_FLOAT, NeedsObjects)
    return r.lift(array)


@implements("full_like")
def _full_like(r: Recorder, a: Any, fill_value: Any, dtype: Any = None, order: Any = "K", *, shape: Any = None) -> Any:
    dtype = np.dtype(a.dtype if dtype is None else dtype)
    if dtype.kind in "iu" and not is_traced(fill_value):  # indices and counts, into which nothing traced can be written
        return np.full_like(r.array(a), fill_value, dtype, order, shape=shape)
    boolean = dtype.kind == "b"
    check_dtype(None if boolean else dtype)
    fill = r.truth(fill_value if is_traced(fill_value) else np.asarray(fill_value, bool)) if boolean else fill_value
    return r.view(np.full_like(r.array(a), r.array(fill), order=order, shape=shape), boolean)


def _like(fill: float) -> Follower:
    def follow(r: Recorder, a: Any, dtype: Any = None, order: Any = "K", *, shape: Any = None) -> Any:
        value = 0.0 if math.isnan(fill) and np.dtype(dtype).kind != "f" else fill
        return _full_like(r, a, value, dtype, order, shape=shape)

    return follow


def _made(make: Any, r: Recorder, *arguments: Any, **options: Any) -> Any:
    """An array that was asked for with like=x."""
    array = make(*arguments, **options)
    return array if array.dtype.kind in "iu" else r.view(np.copy(r.array(array)), is_boolean(array))


FUNCTIONS.update(zeros_like=_like(0.0), ones_like=_like(1.0), empty_like=_like(math.nan))  # unset items show as NaN
FUNCTIONS.update({name: functools.partial(_made, getattr(np, name)) for name in ("zeros", "ones", "eye", "identity")})


@implements("empty")
def _empty(r: Recorder, shape: Any, dtype: Any = None, order: Any = "C") -> Any:
    return FUNCTIONS["empty_like"](r, r.real(0), dtype, order, shape=shape)


@implements("full")
def _full(r: Recorder, shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Any:
    return _full_like(r, r.lift(fill_value), fill_value, dtype, order, shape=shape)


@implements("asarray asanyarray")
def _asarray(r: Recorder, a: Any, dtype: Any = None) -> Any:
    return r.lift(a) if dtype is None else r.lift(a).astype(dtype, copy=False)


@implements("array")
def _array(r: Recorder, object: Any, dtype: Any = None) -> Any:
    return _asarray(r, object, dtype).copy("K")


@implements("linspace")
def _linspace(r: Recorder, start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False) -> Any:
    start, stop = np.broadcast_arrays(r.real(start), r.real(stop))
    step = (stop - start) / ((num - bool(endpoint)) or math.nan)
    points = np.multiply.outer(np.linspace(0, 1, num, endpoint), stop - start) + start
    if endpoint and num > 1:
        points[-1] = stop
    return (points, step) if retstep else points


@implements("logspace")
def _logspace(r: Recorder, start: Any, stop: Any, num: int = 50, endpoint: bool = True, base: Any = 10.0) -> Any:
    start, stop, base = np.broadcast_arrays(r.real(start), stop, base)
    return base ** _linspace(r, start, stop, num, endpoint)


@implements("copyto")
def _copyto(r: Recorder, dst: Any, src: Any, casting: str = "same_kind", where: Any = True) -> None:
    if isinstance(dst, Traced) or dst.dtype != object:
        dst = writable(r, dst)
    dst[...] = src if where is True else r.where(where, src, dst)


@implements("putmask")
def _putmask(r: Recorder, a: Any, mask: Any, values: Any) -> None:
    _copyto(r, a, np.resize(r.lift(values), a.shape), where=np.reshape(mask, a.shape))


@implements("place")
def _place(r: Recorder, arr: Any, mask: Any, vals: Any) -> None:
    np.place(writable(r, arr).nodes, plain(mask), arr.written(vals))


@implements("put")
def _put(r: Recorder, a: Any, ind: Any, v: Any, mode: Any = "raise") -> None:
    np.put(writable(r, a).nodes, plain(ind), a.written(v), mode)


@implements("put_along_axis")
def _put_along_axis(r: Recorder, arr: Any, indices: Any, values: Any, axis: int | None) -> None:
    np.put_along_axis(writable(r, arr).nodes, plain(indices), arr.written(values), axis)


@implements("fill_diagonal")
def _fill_diagonal(r: Recorder, a: Any, val: Any, wrap: bool = False) -> None:
    np.fill_diagonal(writable(r, a).nodes, a.written(val), wrap)
