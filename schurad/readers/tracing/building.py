"""The stand-ins for NumPy's functions that make an array of their arguments, which NumPy does not dispatch."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from schurad.readers.tracing.complex_values import lift
from schurad.readers.tracing.foreign import Foreign
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import FUNCTIONS, STAND_INS, SUBSTITUTES, ArrayValue, implements
from schurad.readers.tracing.stand_ins import Following
from schurad.readers.tracing.values import Traced, TracedArray, TracedScalar, holds_traced, plain

_ORDERS = {"ascontiguousarray": "C", "asfortranarray": "F"}


@implements(
    "numpy.array numpy.asarray numpy.asanyarray numpy.asarray_chkfinite numpy.ascontiguousarray numpy.asfortranarray",
    SUBSTITUTES,
)
def _array(follower: Following, original: Any, /, *arguments: Any, **options: Any) -> ArrayValue:
    name, given = original.__name__, dict(zip(("a", "dtype", "order"), arguments, strict=False)) | options
    value, dtype = given.get("a", given.get("object")), given.get("dtype")
    if (method := follower.member(type(value), "__array__")) and holds_traced(value, in_objects=True):
        value = method(value)
    if not holds_traced(value) or (dtype is not None and np.dtype(dtype) == object):
        return original(*arguments, **options)
    if type(value) is Foreign and not (name == "asanyarray" or given.get("subok")):
        value = value.value
    result = lift(follower.recorder, value)
    if isinstance(result, TracedScalar):
        result = np.reshape(result, 1).reshape(())  # an array without axes, which can be written to
    result = result if dtype is None else result.astype(dtype, copy=False)
    order = given.get("order") or _ORDERS.get(name, "K")
    flags = result.flags if type(result) in (TracedArray, np.ndarray) else None
    copy = given.get("copy", name == "array")  # this may be a member of NumPy's enumeration, in which 1 is "always"
    if getattr(copy, "value", copy) == 1 or (flags and order in "CF" and not flags[order]):
        result = result.copy(order)
    axes = given.get("ndmin", int(name in _ORDERS)) - result.ndim
    return result[(None,) * axes] if axes > 0 else result


@implements("numpy.require", SUBSTITUTES)
def _require(
    follower: Following, original: Any, /, a: Any, dtype: DTypeLike | None = None, requirements: Any = None
) -> ArrayValue:
    if not holds_traced(a):
        return original(a, dtype, requirements)
    wanted = {requirement[0].upper() for requirement in requirements or ()}
    return _array(follower, np.asarray, a, dtype, next(iter(wanted & {"C", "F"}), None), copy="O" in wanted)


@implements("numpy.float64 numpy.longdouble", STAND_INS)
def _float64(recorder: Recorder, value: ArrayValue) -> ArrayValue:
    return recorder.real(value).copy()


@implements("numpy.full", STAND_INS)
def _full(recorder: Recorder, shape: Any, fill_value: ArrayValue, *rest: Any, **options: Any) -> ArrayValue:
    if not isinstance(fill_value, Traced):
        return np.full(plain(shape), fill_value, *rest, **options)
    return FUNCTIONS["full"](recorder, plain(shape), fill_value, *rest, **options)


@implements("numpy.fromiter", SUBSTITUTES)
def _fromiter(follower: Following, original: Any, iter: Any, dtype: DTypeLike, count: int = -1) -> ArrayValue:
    items = list(itertools.islice(iter, None if count < 0 else count))
    return _array(follower, np.array, items, dtype) if holds_traced(items) else original(items, dtype, count)


@implements("numpy.arange", STAND_INS)
def _arange(
    recorder: Recorder, start: ArrayValue, stop: ArrayValue = None, step: ArrayValue = 1, dtype: DTypeLike | None = None
) -> ArrayValue:
    start, stop = (0, start) if stop is None else (start, stop)
    items = start + step * np.arange(int(np.ceil((stop - start) / step)), dtype=float)
    return items if dtype is None else items.astype(dtype)


@implements("numpy.vectorize.__call__", SUBSTITUTES)
def _vectorized(follower: Following, original: Any, owner: np.vectorize, /, *arguments: Any, **options: Any) -> Any:
    """Call the function for each item. Its results may be traced even if its arguments are not."""
    if owner.signature or owner.excluded or not callable(owner.pyfunc) or not (arguments or options):
        return original(owner, *arguments, **options)
    recorder, function = follower.recorder, follower.callee(owner.pyfunc)
    arrays = [lift(recorder, a) if holds_traced(a) else np.asarray(a) for a in (*arguments, *options.values())]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    columns = [np.broadcast_to(array, shape).ravel().tolist() for array in arrays]
    results = [
        function(*items[: len(arguments)], **dict(zip(options, items[len(arguments) :], strict=True)))
        for items in zip(*columns, strict=True)
    ]
    if not holds_traced(results):  # NumPy gives them their type
        return np.vectorize(results.__getitem__, owner.otypes)(np.arange(len(results)).reshape(shape))
    if type(results[0]) is int and not owner.otypes:  # NumPy gives all results the type of the first
        return np.trunc(recorder.real(results)).reshape(shape)
    if type(results[0]) is tuple:
        return tuple(recorder.lift(part).reshape(shape) for part in zip(*results, strict=True))
    return lift(recorder, results).reshape(shape)
