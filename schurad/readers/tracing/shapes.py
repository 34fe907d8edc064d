"""Functions that only move items about, or ask about them. NumPy's own runs on the nodes, and its zeros are ZERO."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import FUNCTIONS, Follower, check_dtype, implements, numpy_function, unsupported
from schurad.readers.tracing.values import Traced, is_boolean, plain


def _views(r: Recorder, result: Any, boolean: bool) -> Any:
    if type(result) in (list, tuple):
        return type(result)(r.view(part, boolean) for part in result)
    return r.view(result, boolean)


def _rearranged(
    name: str, nodes_of: Callable[[Recorder, Any], Any], r: Recorder, /, *arguments: Any, **options: Any
) -> Any:
    """A function of which the first argument holds the items."""
    if not arguments:
        raise unsupported(f"numpy.{name} with its array passed by keyword")
    value, *rest = arguments
    check_dtype(dtype := options.pop("dtype", None))
    what = f"An argument of numpy.{name} after the first"
    options = {key: plain(option, what) for key, option in options.items()}
    result = numpy_function(name)(nodes_of(r, value), *plain(tuple(rest), what), **options)
    return _views(r, result, dtype is None and is_boolean(value))


def _each(r: Recorder, values: Any) -> list[np.ndarray]:
    return [r.array(value) for value in values]


def _nested(r: Recorder, blocks: Any) -> Any:
    return [_nested(r, block) for block in blocks] if type(blocks) is list else r.array(blocks)


for _name in (
    "array_split broadcast_to copy delete diag diagflat diagonal dsplit expand_dims flip fliplr flipud hsplit "
    "lib.stride_tricks.sliding_window_view linalg.diagonal linalg.matrix_transpose matrix_transpose moveaxis ravel "
    "repeat reshape resize roll rollaxis rot90 split squeeze swapaxes take take_along_axis tile transpose tril triu "
    "unstack vsplit"
).split():
    FUNCTIONS[_name] = functools.partial(_rearranged, _name, Recorder.array)
for _name in "column_stack concatenate dstack hstack stack vstack".split():
    FUNCTIONS[_name] = functools.partial(_rearranged, _name, _each)
FUNCTIONS["block"] = functools.partial(_rearranged, "block", _nested)


def _together(name: str) -> Follower:
    """A function of several arrays that gives one for each."""

    def follow(r: Recorder, *arrays: Any, **options: Any) -> Any:
        result = numpy_function(name)(*_each(r, arrays), **options)
        if type(result) is np.ndarray:
            return r.view(result, is_boolean(arrays[0]))
        return type(result)(r.view(part, is_boolean(array)) for part, array in zip(result, arrays, strict=True))

    return follow


def _asking(name: str, stand_in: Callable[[Any], Any]) -> Follower:
    def follow(r: Recorder, *arguments: Any, **options: Any) -> Any:
        return numpy_function(name)(*(stand_in(a) if isinstance(a, Traced) else a for a in arguments), **options)

    return follow


for _name in "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid".split():
    FUNCTIONS[_name] = _together(_name)
for (
    _name
) in "diag_indices_from may_share_memory ndim shape shares_memory size tril_indices_from triu_indices_from".split():
    FUNCTIONS[_name] = _asking(_name, lambda a: a.nodes)
for _name in "common_type iscomplex iscomplexobj isreal isrealobj result_type".split():
    FUNCTIONS[_name] = _asking(_name, lambda a: np.zeros(a.shape, a.dtype))


@implements("append")
def _append(r: Recorder, arr: Any, values: Any, axis: int | None = None) -> Any:
    return r.view(np.append(r.array(arr), r.array(values), axis), is_boolean([arr, values]))


@implements("insert")
def _insert(r: Recorder, arr: Any, obj: Any, values: Any, axis: int | None = None) -> Any:
    values = r.truth(values) if is_boolean(arr) else values
    return r.view(np.insert(r.array(arr), plain(obj), r.array(values), axis), is_boolean(arr))


@implements("compress extract")
def _compress(r: Recorder, condition: Any, a: Any, axis: int | None = None) -> Any:
    return r.view(np.compress(np.ravel(plain(condition)), r.array(a), axis), is_boolean(a))


@implements("choose")
def _choose(r: Recorder, a: Any, choices: Any, *, mode: Any = "raise") -> Any:
    return r.view(np.choose(plain(a), _each(r, choices), mode=mode), is_boolean(choices))


@implements("pad")
def _pad(r: Recorder, array: Any, pad_width: Any, mode: Any = "constant", *, constant_values: Any = 0) -> Any:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        raise unsupported(f"numpy.pad with mode={mode!r}")
    fill = r.truth(constant_values) if is_boolean(array) else constant_values
    options = {"constant_values": r.array(fill)} if mode == "constant" else {}
    return r.view(np.pad(r.array(array), pad_width, mode, **options), is_boolean(array))  # type: ignore[call-overload]


@implements("apply_along_axis")
def _apply_along_axis(r: Recorder, func1d: Any, axis: int, arr: Any, *args: Any, **kwargs: Any) -> Any:
    results: list[Any] = []

    def on_nodes(nodes: np.ndarray) -> np.ndarray:
        results.append(func1d(r.view(nodes, arr.boolean), *args, **kwargs))
        return r.array(results[-1])

    return r.view(np.apply_along_axis(on_nodes, axis, r.array(arr)), is_boolean(results))
