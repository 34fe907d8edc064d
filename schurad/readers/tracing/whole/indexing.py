"""Indexing a node as NumPy would. NumPy's own rules are not copied: the same call is made on a stand-in.

A stand-in is an array of bytes that is never written or read, so it takes no memory. If the call gives a view of it,
the view's strides say which items it holds. Otherwise the call is made on the items' numbers, and gives a gather.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from schurad.arrays.nodes import Node
from schurad.arrays.rearrange import Indices, Lengths, contracted, lengths_of, strided, strided_indices, viewed
from schurad.arrays.terms import value_of
from schurad.readers.tracing.registry import unsupported
from schurad.readers.tracing.whole.constants import Constants


class ViewOfArray(NamedTuple):
    indices: Indices
    lengths: Lengths


def _offset(view: np.ndarray, stand_in: np.ndarray) -> int:
    if not view.size:
        raise unsupported("An array without items")
    return int(view.ctypes.data - stand_in.ctypes.data)


def view_of(lengths: Lengths, index: Any) -> ViewOfArray | None:
    """Return what an index selects from an array of this shape, if it has only slices and integers."""
    parts = index if type(index) is tuple else (index,)
    if not all(
        part is None or part is ... or type(part) in (int, slice) or isinstance(part, np.integer) for part in parts
    ):
        return None
    stand_in = np.empty(lengths, np.int8)
    view = stand_in[parts if ... in parts else (*parts, ...)]  # with an ellipsis, even one item is a view
    indices = strided_indices(lengths, view.shape, _offset(view, stand_in), view.strides)
    assert indices is not None
    return ViewOfArray(indices, view.shape)


def covered(whole: Lengths, indices: Indices, lengths: Lengths) -> np.ndarray:
    """Return the mask of the items that a view holds."""
    mask, grids = np.zeros(whole, bool), np.indices(lengths, sparse=True)
    labels: dict[str, Any] = {f"#{label}": grid for label, grid in enumerate(grids)}
    mask[tuple(value_of(index).at(labels) for index in indices)] = True
    return mask


def numbered(lengths: Lengths) -> np.ndarray:
    """Number the items of an array from 1, row by row."""
    return np.arange(1, math.prod(lengths) + 1).reshape(lengths)


def gathered(constants: Constants, v: Node, sources: np.ndarray, axes: range | None = None) -> Node:
    """Return the array that has, in the place of these axes of v, the items that `sources` numbers. 0 gives 0."""
    axes = range(len(v.shape)) if axes is None else axes
    inner, places = lengths_of(v)[axes.start : axes.stop], np.flatnonzero(sources)
    if not places.size:
        raise unsupported("An array without items")
    coordinates = (*_coordinates(places, sources.shape), *_coordinates(sources.ravel()[places] - 1, inner))
    selection = constants.sparse(coordinates, np.ones(len(places)), sources.shape + inner)
    new, old = [f"new{k}" for k in range(sources.ndim)], range(len(v.shape))
    return contracted([(selection, [*new, *axes]), (v, old)], [*old[: axes.start], *new, *old[axes.stop :]])


def _coordinates(places: np.ndarray, lengths: Lengths) -> tuple[np.ndarray, ...]:
    return np.unravel_index(places, lengths) if lengths else ()


def indexed(constants: Constants, v: Node, index: Any) -> Node:
    lengths = lengths_of(v)
    if view := view_of(lengths, index):
        return viewed(v, *view)
    parts = list(index) if type(index) is tuple else [index]
    is_whole = [type(part) is slice and part == slice(None) for part in parts]
    first, end = is_whole.index(False), len(parts) - is_whole[::-1].index(False)
    if any(part is None or part is ... or type(part) is slice for part in parts[first:end]):
        return gathered(constants, v, np.asarray(numbered(lengths)[index]))
    arrays = [np.asarray(part) for part in parts[first:end]]  # only their axes are gathered along, as in rows[index]
    axes = range(first, first + sum(array.ndim if array.dtype == bool else 1 for array in arrays))
    return gathered(constants, v, np.asarray(numbered(lengths[axes.start : axes.stop])[tuple(parts[first:end])]), axes)


def rearranged(constants: Constants, v: Node, call: Callable[[np.ndarray], Any]) -> Node | Sequence[Node]:
    """Apply a call of NumPy that only moves items about, or fills in zeros. It may give several arrays."""
    stand_in = np.empty(lengths_of(v), np.int8)
    result = call(stand_in)
    is_list = type(result) in (list, tuple)
    parts = result if is_list else [result]
    if all(type(part) is np.ndarray and np.may_share_memory(part, stand_in) for part in parts):
        nodes = [strided(v, part.shape, _offset(part, stand_in), part.strides) for part in parts]
    else:
        sources = call(numbered(stand_in.shape))
        nodes = [gathered(constants, v, np.asarray(part)) for part in (sources if is_list else [sources])]
    return type(result)(nodes) if is_list else nodes[0]
