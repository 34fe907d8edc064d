"""Traced values that stand for one node of an array graph.

A node never changes, so a write gives the array a new one. Arrays that share memory in NumPy must then change too. A
slice knows the array that it was cut from, and follows it. Any other view is refused once it is out of date.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from schurad.arrays.nodes import Node
from schurad.arrays.rearrange import Indices, broadcast_to, is_zero, lengths_of, placed, reshaped, viewed
from schurad.readers.tracing import registry
from schurad.readers.tracing.registry import ArrayValue, MemoryOrder, refusal, unsupported
from schurad.readers.tracing.values import (
    OWN_ARRAYS,
    Flat,
    Traced,
    TracedArray,
    TracedScalar,
    calling_frame,
    is_in_sparse_product,
    plain,
)
from schurad.readers.tracing.whole.indexing import covered, gathered, indexed, numbered, view_of

_MOST_OBJECTS = 200  # the items of an array that np.asarray may take apart
_ON_VIEWS = "Write to the array itself, as in a[np.diag_indices(n)] += 1, or copy the view first."


class _Whole:
    """What whole arrays and scalars do in another way than those that are traced item by item."""

    __slots__ = ()
    nodes: Any
    recorder: Any
    boolean: bool
    shape = property(lambda self: lengths_of(self.nodes))

    def known(self) -> None:
        return None

    def __copy__(self, memo: object = None) -> ArrayValue:
        return self.recorder.wrap(self.nodes, self.boolean)

    __deepcopy__ = __copy__

    def copy(self, order: MemoryOrder = "C") -> ArrayValue:
        return self.__copy__()

    def item(self: Any, *index: Any) -> ArrayValue:
        if not index and self.size > 1:
            raise ValueError("only an array of one item can become a scalar")
        return self[index] if len(index) > 1 else np.ravel(self)[index or 0]

    def astype(self, dtype: DTypeLike | None, *, copy: bool = True) -> ArrayValue:
        if np.dtype(dtype) == bool:
            return self.recorder.truth(self).copy() if copy else self.recorder.truth(self)
        if not (self.boolean and np.dtype(dtype).kind in "iu"):
            registry.check_dtype(dtype)
        return self.recorder.real(self) if copy or self.boolean else self

    def __getitem__(self, index: Any) -> ArrayValue:
        return self.recorder.wrap(indexed(self.recorder.constants, self.nodes, plain(index)), self.boolean)


class WholeScalar(_Whole, TracedScalar):
    __slots__ = ()


@dataclass
class _Memory:
    """What arrays share if they may share their memory in NumPy."""

    writes: int = 0
    is_lent: bool = False  # whether np.asarray has taken the items out, so that a write would not reach them


class _PartOfArray(NamedTuple):
    """Where a slice lies in the array that it was cut from."""

    whole: WholeArray
    indices: Indices


class WholeArray(_Whole, TracedArray):
    __slots__ = ("_cut", "_node", "_writes_seen", "memory")

    def __init__(self, recorder: Any, nodes: Node, boolean: bool, memory: _Memory | None = None) -> None:
        self.recorder, self._node, self.boolean = recorder, nodes, boolean
        self.memory = memory or _Memory()
        self._writes_seen = self.memory.writes
        self._cut: _PartOfArray | None = None

    @property
    def nodes(self) -> Node:
        if self._writes_seen != self.memory.writes:
            if self._cut is None:
                raise unsupported("Reading an array after a write to a reshaped or transposed view of it", _ON_VIEWS)
            self._node = viewed(self._cut.whole.nodes, self._cut.indices, self.shape)
            self._writes_seen = self.memory.writes
        return self._node

    shape = property(lambda self: lengths_of(self._node))
    flat = property(lambda self: _FlatOfWhole(self))

    def view_as(self, v: Node) -> ArrayValue:
        """Make the value of a node that may be a view of this array in NumPy."""
        return (
            WholeArray(self.recorder, v, self.boolean, self.memory) if v.shape else self.recorder.wrap(v, self.boolean)
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> ArrayValue:
        view = view_of(self.shape, plain(index))
        if view is None or not view.lengths:
            return super().__getitem__(index)
        result = self.view_as(viewed(self.nodes, *view))
        result._cut = _PartOfArray(self, view.indices)  # noqa: SLF001
        return result

    def __setitem__(self, index: Any, value: ArrayValue) -> None:
        recorder = self.recorder
        if isinstance(index, Traced) and index.boolean and not np.ndim(value):
            return self._write(recorder.where(index[(..., *[None] * (self.ndim - index.ndim))], value, self).nodes)
        index, mask = plain(index), np.zeros(self.shape, bool)
        if not mask[index].size:
            return
        view, v = view_of(self.shape, index), recorder.nodes(recorder.truth(value) if self.boolean else value)
        if view and type(value) is WholeArray and value._cut and value._cut.whole is self:  # noqa: SLF001
            if value._cut.indices == view.indices and value.shape == view.lengths:  # noqa: SLF001
                return  # the second half of a[1:] += b
        lengths = view.lengths if view else mask[index].shape
        extra = max(len(v.shape) - len(lengths), 0)  # NumPy drops leading axes of length 1
        v = broadcast_to(reshaped(v, lengths_of(v)[extra:]) if set(lengths_of(v)[:extra]) == {1} else v, lengths)
        mask[index] = True
        if view:
            return self._write_where(mask, placed([(v, view.indices)], self.shape))
        sources = np.zeros(self.shape, int)
        sources[index] = numbered(lengths)
        self._write_where(mask, gathered(recorder.constants, v, sources))

    def _write_where(self, mask: np.ndarray, new: Node) -> None:
        """Write the items where the mask holds. `new` has this array's shape, and is 0 elsewhere."""
        if not (mask.all() or is_zero(self.nodes)):
            new = self.recorder.where(mask, self.recorder.wrap(new), self).nodes
        self._write(new)

    def _write(self, new: Node) -> None:
        if self.memory.is_lent:
            raise refusal("This array went through np.asarray, whose result would miss the write. Leave it out.")
        if self._cut is None:
            self.memory.writes += 1
            self._node, self._writes_seen = new, self.memory.writes
        else:
            whole, indices = self._cut
            mask = covered(whole.shape, indices, self.shape)
            whole._write_where(mask, placed([(new, indices)], whole.shape))  # noqa: SLF001

    def sort(self, *arguments: Any, **options: Any) -> None:
        self[...] = np.sort(self, *arguments, **options)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        """Convert a short array to NumPy's own array of objects, as `TracedArray` does."""
        if is_in_sparse_product(calling_frame()):
            return np.array(None, object)
        if self.size > _MOST_OBJECTS or (dtype is not None and np.dtype(dtype) != object):
            raise unsupported("np.asarray or np.array of a long array", "Leave it out, or use np.stack.")
        items = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            items[index] = self[index]
        if not copy:
            items.flags.writeable, self.memory.is_lent = False, True
        return items


class _FlatOfWhole(Flat):
    def __getitem__(self, index: Any) -> ArrayValue:
        return np.ravel(self.array)[index].copy()

    def __setitem__(self, index: Any, value: ArrayValue) -> None:
        """NumPy repeats a value that is too short."""
        places = np.arange(self.array.size)[plain(index)]
        items = value if np.shape(value) in ((), places.shape) else np.resize(value, places.shape)
        self.array[np.unravel_index(places, self.array.shape)] = items


OWN_ARRAYS.update([WholeArray, WholeScalar])
