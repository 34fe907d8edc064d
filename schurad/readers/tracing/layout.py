"""Giving the result of a call the order in memory, and the kind of item, that NumPy would give it.

The order decides what `ravel("K")` returns, and whether a write to `a.reshape(-1)` reaches a. The kind decides whether
a later + is a sum or an `or`. NumPy's rules for both differ between functions and between versions, so they are not
copied here. Where they could matter, the same call is made on plain stand-ins, and its result is the model.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.readers.tracing.memory import without_repeats
from schurad.readers.tracing.registry import ArrayValue
from schurad.readers.tracing.side_effects import no_warnings
from schurad.readers.tracing.values import Recording, Traced, holds_traced, is_boolean, mapped


def _axis_order(array: np.ndarray) -> list[int]:
    """Return the axes that are longer than 1, from the slowest in memory to the fastest."""
    return sorted((k for k in range(array.ndim) if array.shape[k] > 1), key=lambda k: -abs(array.strides[k]))


def has_order(array: ArrayValue) -> bool:
    """Say whether this is an array whose items could lie in memory in more than one order."""
    return type(array) is np.ndarray and array.ndim - array.shape.count(1) > 1 and array.size > 0


def in_order_of(model: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the nodes in the memory order of `model`, which has their shape. They are copied only if need be."""
    if not has_order(nodes) or _axis_order(model) == _axis_order(nodes):
        return nodes
    result = np.empty_like(model, np.int32, subok=False)
    result[...] = nodes
    return result


def in_ufunc_order(nodes: np.ndarray, operands: list[np.ndarray]) -> np.ndarray:
    """Give the result of a ufunc its order. This is quicker than `like_numpy`, since nothing is computed."""
    if all(side.flags.c_contiguous or (side.ndim == 2 and side.strides[0] > abs(side.strides[1])) for side in operands):
        return nodes
    sides: list[ArrayValue] = [*(np.broadcast_to(side, nodes.shape) for side in operands), None]
    return in_order_of(np.nditer(sides).operands[-1], nodes)


def stand_in(recorder: Recording, value: ArrayValue) -> ArrayValue:
    """Return a plain array that lies in memory as a traced one does. As a matrix, it is positive definite."""
    if not holds_traced(value):
        return value
    nodes = np.asarray(recorder.nodes(value))
    distinct = without_repeats(nodes)
    axes = sorted(range(nodes.ndim), key=lambda k: -abs(nodes.strides[k]))
    step = 1 if distinct.flags.forc else 2  # some functions treat an array with gaps in another way
    spaced = np.ones([*(distinct.shape[k] for k in axes), step], bool if is_boolean(value) else float)
    items = spaced[..., 0].transpose(np.argsort(axes))
    if items.dtype == bool:
        items[...] = distinct != 0  # a constant mask may be an index
    elif items.ndim > 1 and items.shape[-1] == items.shape[-2]:
        items += np.eye(items.shape[-1])
    return items[()] if items.shape == nodes.shape else np.broadcast_to(items, nodes.shape)


def like_numpy(
    recorder: Recording,
    is_ufunc: bool,
    function: Callable[..., ArrayValue],
    arguments: tuple[ArrayValue, ...],
    options: dict[str, Any],
    result: ArrayValue,
) -> ArrayValue:
    """Return the traced `result` of a call of NumPy's `function`, with NumPy's order and kind."""
    parts = list(result) if isinstance(result, tuple) else [result]
    if not parts or not all(isinstance(part, Traced) and not part.is_complex for part in parts):
        return result
    operands: list[ArrayValue] = []
    mapped(operands.append, (arguments, options))
    arrays = [a.nodes if isinstance(a, Traced) else a for a in operands]
    arrays, first = [a for a in arrays if type(a) is np.ndarray], np.asarray(parts[0].nodes)
    is_usual = is_ufunc and all(a.flags.c_contiguous for a in (*arrays, first))
    may_be_narrow = not parts[0].boolean and all(a.boolean for a in operands if isinstance(a, Traced))
    if not (may_be_narrow or (not is_usual and any(has_order(part.nodes) for part in parts))):
        return result
    if any(np.may_share_memory(first, a) for a in arrays):  # a view, or the array `out`
        return result
    try:
        with no_warnings():
            given, named = mapped(lambda a: stand_in(recorder, a), (arguments, options))
            models = function(*given, **named)
    except Exception:  # such as a matrix that is singular because it is broadcast
        return result
    pairs = zip(parts, models if isinstance(result, tuple) else [models], strict=True)
    parts = [_like(recorder, part, np.asarray(model)) for part, model in pairs]
    return getattr(result, "_make", tuple)(parts) if isinstance(result, tuple) else parts[0]


def _like(recorder: Recording, value: Traced, model: np.ndarray) -> ArrayValue:
    if model.dtype.kind == "f" and model.itemsize < 8:  # as for np.exp(x > 0)
        recorder.round_to(model.dtype)
    value = recorder.truth(value) if model.dtype == bool else value
    if has_order(value.nodes) and model.shape == value.shape and 0 not in value.nodes.strides:
        return recorder.wrap(in_order_of(model, value.nodes), value.boolean)
    return value
