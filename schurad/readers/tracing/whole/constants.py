"""The arrays that a traced function closes over. Each is copied once, even if its transpose is used too."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.arrays import graph
from schurad.arrays.nodes import Node, node
from schurad.arrays.rearrange import broadcast_to, fixed_shape, reshaped, transposed
from schurad.readers.tracing.memory import without_repeats

_SAMPLES = 64  # items that are looked at before a whole array is
_TILE = 128  # rows and columns that are compared with their transpose at once, few enough for the processor's cache


def number(value: float | Fraction) -> Node:
    if isinstance(value, Fraction):
        return graph.number(value)
    return graph.number(Fraction(repr(float(value))) if math.isfinite(value) else repr(float(value)))


def sample(array: np.ndarray, count: int = _SAMPLES) -> np.ndarray:
    """Return a few items. Their places are spread by the golden ratio, so that they follow no row or diagonal."""
    return array.flat[(np.arange(count) * 0.6180339887498949 % 1 * array.size).astype(int)]


def _is_symmetric(a: np.ndarray) -> bool:
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        return False
    tiles = [slice(k, k + _TILE) for k in range(0, len(a), _TILE)]
    return all(np.array_equal(a[i, j], a[j, i].T) for i, j in itertools.combinations_with_replacement(tiles, 2))


class Constants:
    """`values` has the arrays by name. `names` has the user's names for arrays, by their id; `taken` are not free."""

    def __init__(self, names: Mapping[int, str], taken: Collection[str]) -> None:
        self.values: dict[str, Any] = {}
        self._names, self._taken = names, set(taken)
        self._alike: dict[tuple[object, ...], list[Node]] = {}  # by shape and a sample of the items

    def dense(self, array: np.ndarray) -> Node:
        """Return the node of an array of real numbers."""
        distinct = without_repeats(array)
        squeezed = distinct.squeeze()
        if (sample(squeezed) == (first := squeezed.flat[0])).all() and (squeezed == first).all():
            return broadcast_to(number(float(first)), array.shape)
        axes = sorted(range(squeezed.ndim), key=lambda k: -abs(squeezed.strides[k]))  # the order in memory
        stored = self._stored(squeezed.transpose(axes), array)
        return broadcast_to(reshaped(transposed(stored, np.argsort(axes).tolist()), distinct.shape), array.shape)

    def _stored(self, items: np.ndarray, origin: np.ndarray) -> Node:
        alike = self._alike.setdefault((items.shape, sample(items).astype(float).tobytes()), [])
        for v in alike:  # the items are compared, since the function may have written to its array meanwhile
            if np.array_equal(self.values[v.data], items):
                return v
        is_part = origin.base is None or np.shape(origin.base) != items.shape
        name = self.new_name(origin if id(origin) in self._names or is_part else origin.base)
        self.values[name] = copy = np.array(items, float, order="C")
        alike.append(graph.named_input(name, fixed_shape(copy.shape), _is_symmetric(copy)))
        return alike[-1]

    def sparse(self, coordinates: tuple[np.ndarray, ...], items: np.ndarray, lengths: tuple[int, ...]) -> Node:
        """Return the node of a sparse array. Items at the same coordinates are added."""
        from scipy.sparse import coo_array

        copies: Any = np.array(items, float), tuple(map(np.array, coordinates))
        new = coo_array(copies, shape=lengths)
        alike = self._alike.setdefault((lengths, new.nnz, *(axis[:_SAMPLES].tobytes() for axis in new.coords)), [])
        for v in alike:
            old = self.values[v.data]
            if all(map(np.array_equal, (old.data, *old.coords), (new.data, *new.coords))):
                return v
        self.values[name := self.new_name()] = new
        alike.append(node("sparse", name, (), fixed_shape(lengths)))
        return alike[-1]

    def new_name(self, origin: object = None) -> str:
        numbered = (f"c{k}" for k in itertools.count(1))
        names = itertools.chain(filter(None, [self._names.get(id(origin))]), numbered)
        self._taken.add(name := next(name for name in names if name not in self._taken))
        return name
