"""Giving each traced array the order in memory that NumPy would give it.

That order decides what `ravel("K")` returns, and whether a write to `a.reshape(-1)` reaches a. NumPy's rules for it
differ from function to function, so they are not copied here. NumPy is asked, with arrays of nodes for the operands.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from schurad.readers.tracing.registry import ArrayValue
from schurad.readers.tracing.side_effects import no_warnings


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
    """Give the result of a ufunc its order. This is quicker than `in_numpy_order`, since nothing is computed."""
    if all(side.flags.c_contiguous or (side.ndim == 2 and side.strides[0] > abs(side.strides[1])) for side in operands):
        return nodes
    sides: list[ArrayValue] = [*(np.broadcast_to(side, nodes.shape) for side in operands), None]
    return in_order_of(np.nditer(sides).operands[-1], nodes)


def in_numpy_order(results: list[ArrayValue], ask_numpy: Callable[[], ArrayValue]) -> list[ArrayValue]:
    """Give the nodes of each result the order that it has when `ask_numpy` makes the same call on plain arrays."""
    with contextlib.suppress(Exception), no_warnings():  # as numbers, the nodes may well make a singular matrix
        models = ask_numpy()
        pairs = zip(models if isinstance(models, tuple | list) else [models], results, strict=True)
        return [in_order_of(model, nodes) if 0 not in np.asarray(nodes).strides else nodes for model, nodes in pairs]
    return [np.ascontiguousarray(nodes) if has_order(nodes) else nodes for nodes in results]
