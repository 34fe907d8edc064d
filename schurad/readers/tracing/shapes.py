"""NumPy's functions that only move items about, such as reshape, or that only ask about an array, such as ndim.

Each is implemented by calling NumPy's own function on the array of nodes. Where that fills in zeros, as np.diag does,
the result is still right, because node 0 of every tape is the number 0.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.readers.tracing.following import followed
from schurad.readers.tracing.layout import stand_in
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import (
    FUNCTIONS,
    ArrayValue,
    Implementation,
    check_dtype,
    implements,
    numpy_function,
    unsupported,
)
from schurad.readers.tracing.values import Traced, holds_traced, is_boolean, plain


def _repeated_size(a: np.ndarray, repeats: ArrayValue, axis: int | None = None) -> float:
    return a.size * float(np.mean(repeats)) if np.size(repeats) else 0.0


# The size of the result, for the functions that make many copies of each item. Each copy is there to be computed with,
# so it counts as a node.
_SIZES: dict[str, Callable[..., ArrayValue]] = {
    "tile": lambda a, reps: a.size * np.prod(reps, dtype=float),
    "repeat": _repeated_size,
    "resize": lambda a, new_shape: np.prod(new_shape, dtype=float),
}


def _views(recorder: Recorder, result: ArrayValue, boolean: bool) -> ArrayValue:
    if type(result) in (list, tuple):
        return type(result)(recorder.view(part, boolean) for part in result)
    return recorder.view(result, boolean)


def _rearrange(
    name: str,
    nodes_of: Callable[[Recorder, ArrayValue], ArrayValue],
    recorder: Recorder,
    /,
    *arguments: Any,
    **options: Any,
) -> ArrayValue:
    """Implement a function whose first argument holds all the items. `nodes_of` converts that argument to nodes."""
    if not arguments:
        raise unsupported(
            f"numpy.{name} with its array passed by keyword", "Pass the array as the first positional argument."
        )
    value, *rest = arguments
    check_dtype(dtype := options.pop("dtype", None))
    what = f"An argument of numpy.{name} after the first"
    options = {key: plain(option, what) for key, option in options.items()}
    nodes, rest = nodes_of(recorder, value), list(plain(tuple(rest), what))
    if name in _SIZES:
        recorder.require_room(_SIZES[name](nodes, *rest, **options))
    result = numpy_function(name)(nodes, *rest, **options)
    return _views(recorder, result, dtype is None and is_boolean(value))


def _each(recorder: Recorder, values: ArrayValue) -> list[np.ndarray]:
    return [recorder.array(value) for value in values]


def _nested(recorder: Recorder, blocks: ArrayValue) -> ArrayValue:
    return [_nested(recorder, block) for block in blocks] if type(blocks) is list else recorder.array(blocks)


for _name in (
    "array_split broadcast_to copy delete diag diagflat diagonal dsplit expand_dims flip fliplr flipud hsplit "
    "lib.stride_tricks.sliding_window_view linalg.diagonal linalg.matrix_transpose matrix_transpose moveaxis ravel "
    "repeat reshape resize roll rollaxis rot90 split squeeze swapaxes take take_along_axis tile transpose tril triu "
    "unstack vsplit"
).split():
    FUNCTIONS[_name] = functools.partial(_rearrange, _name, Recorder.array)
for _name in "column_stack concatenate dstack hstack stack vstack".split():
    FUNCTIONS[_name] = functools.partial(_rearrange, _name, _each)
FUNCTIONS["block"] = functools.partial(_rearrange, "block", _nested)


def _array_for_each(name: str) -> Implementation:
    """Implement a function that takes several arrays, and returns one array for each."""

    def implementation(recorder: Recorder, *arrays: ArrayValue, **options: Any) -> ArrayValue:
        if name == "meshgrid" and not options.get("sparse"):
            recorder.require_room(math.prod(map(np.size, arrays)))
        result = numpy_function(name)(*_each(recorder, arrays), **options)
        if type(result) is np.ndarray:
            return recorder.view(result, is_boolean(arrays[0]))
        return type(result)(recorder.view(part, is_boolean(array)) for part, array in zip(result, arrays, strict=True))

    return implementation


def _asking(name: str, plain_one: Callable[[ArrayValue], ArrayValue]) -> Implementation:
    """Implement a question about arrays by asking it of `plain_one(a)` for each traced array a."""

    def implementation(recorder: Recorder, *arguments: Any, **options: Any) -> ArrayValue:
        return numpy_function(name)(*(plain_one(a) if isinstance(a, Traced) else a for a in arguments), **options)

    return implementation


for _name in "atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid".split():
    FUNCTIONS[_name] = _array_for_each(_name)
_ABOUT_LAYOUT = "diag_indices_from may_share_memory ndim shape shares_memory size tril_indices_from triu_indices_from"
for _name in _ABOUT_LAYOUT.split():
    FUNCTIONS[_name] = _asking(_name, lambda a: a.nodes)
for _name in "common_type iscomplex iscomplexobj isreal isrealobj result_type".split():
    FUNCTIONS[_name] = _asking(_name, lambda a: stand_in(a.recorder, a))


@implements("append")
def _append(recorder: Recorder, arr: ArrayValue, values: ArrayValue, axis: int | None = None) -> ArrayValue:
    return recorder.view(np.append(recorder.array(arr), recorder.array(values), axis), is_boolean([arr, values]))


@implements("insert")
def _insert(
    recorder: Recorder, arr: ArrayValue, obj: ArrayValue, values: ArrayValue, axis: int | None = None
) -> ArrayValue:
    if not holds_traced(arr) and np.asarray(arr).dtype.kind in "iu" and holds_traced(values) and not is_boolean(values):
        raise unsupported("numpy.insert into integers, which would truncate,", "Make that array one of floats.")
    values = recorder.truth(values) if is_boolean(arr) else values
    return recorder.view(np.insert(recorder.array(arr), plain(obj), recorder.array(values), axis), is_boolean(arr))


@implements("compress extract")
def _compress(recorder: Recorder, condition: ArrayValue, a: ArrayValue, axis: int | None = None) -> ArrayValue:
    return recorder.view(np.compress(np.ravel(plain(condition)), recorder.array(a), axis), is_boolean(a))


@implements("choose")
def _choose(recorder: Recorder, a: ArrayValue, choices: ArrayValue, *, mode: Any = "raise") -> ArrayValue:
    return recorder.view(np.choose(plain(a), _each(recorder, choices), mode=mode), is_boolean(choices))


@implements("pad")
def _pad(
    recorder: Recorder, array: ArrayValue, pad_width: Any, mode: Any = "constant", *, constant_values: ArrayValue = 0
) -> ArrayValue:
    if mode not in ("constant", "edge", "reflect", "symmetric", "wrap"):
        raise unsupported(f"numpy.pad with mode={mode!r}", "Use constant, edge, reflect, symmetric or wrap.")
    fill = recorder.truth(constant_values) if is_boolean(array) else constant_values
    options = {"constant_values": recorder.array(fill)} if mode == "constant" else {}
    return recorder.view(np.pad(recorder.array(array), pad_width, mode, **options), is_boolean(array))


@implements("apply_along_axis")
def _apply_along_axis(
    recorder: Recorder, func1d: Any, axis: int, arr: ArrayValue, *args: Any, **kwargs: Any
) -> ArrayValue:
    results: list[ArrayValue] = []

    def on_nodes(nodes: np.ndarray) -> np.ndarray:
        results.append(followed(func1d)(recorder.view(nodes, arr.boolean), *args, **kwargs))
        return recorder.array(results[-1])

    return recorder.view(np.apply_along_axis(on_nodes, axis, recorder.array(arr)), is_boolean(results))
