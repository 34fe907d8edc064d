"""Products with arrays that are sparse along some of their labels: gathers, scatters and sparse matrices.

Where such an array is not 0 depends only on constants, so all work on indices is done when the plan is made. Its
numbers are a dense array, with one label for the entries and one for each label along which it is dense.
"""

from __future__ import annotations

import copy
import functools
import zlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from schurad.backend.plan.products import product, reduced
from schurad.backend.plan.steps import Index, Label, Labels, Nonzeros, StepAccess, Steps, renaming, volume

_LARGEST_JOIN = 2**24  # pairs of entries. Beyond this, an operand is made dense if that takes less memory


class Tensor(NamedTuple):
    """A dense array or, with `entries`, a sparse one. Entries at the same place add up."""

    numbers: StepAccess
    entries: Nonzeros | None = None

    @property
    def labels(self) -> Labels:
        if self.entries is None:
            return self.numbers.labels
        return (*self.entries.coordinates, *(label for label in self.numbers.labels if label != self.entries.entry))

    @property
    def sparse_labels(self) -> Labels:
        return tuple(self.entries.coordinates) if self.entries else ()

    @property
    def entry_count(self) -> int:
        """The number of entries."""
        return self.entries.entry.size if self.entries else 1

    def renamed(self, new: Mapping[Label, Label]) -> Tensor:
        numbers = self.numbers.substituted(renaming(new, new.values()))
        if self.entries is None:
            return Tensor(numbers)
        entry, coordinates = self.entries
        return Tensor(numbers, Nonzeros(new.get(entry, entry), {new.get(k, k): a for k, a in coordinates.items()}))


def equality(steps: Steps, a: Index, b: Index) -> Tensor:
    """Return the array that is 1 where two indices are equal."""
    sides = []
    for index in (a, b):
        labels = index.labels
        grid = np.indices([label.size for label in labels]).reshape(len(labels), volume(labels))
        values = dict(zip(labels, grid, strict=True))
        sides.append((values, np.atleast_1d(index.at(values))))
    (left, left_keys), (right, right_keys) = sides
    for label in left.keys() & right.keys():
        left_keys, right_keys = left_keys * label.size + left[label], right_keys * label.size + right[label]
    i, j = _matches(left_keys, right_keys)
    coordinates = {label: values[i] for label, values in left.items()} | {k: values[j] for k, values in right.items()}
    return Tensor(steps.scalar(1), Nonzeros(steps.label(len(i)), coordinates))


def _matches(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs (i, j) with left[i] = right[j]."""
    if _is_range(right):
        i = np.flatnonzero((left >= 0) & (left < len(right)))
        return i, left[i]
    order, first, counts = _runs(left, right)
    i = np.repeat(np.arange(len(left)), counts)
    return i, order[np.arange(len(i)) + (first - np.cumsum(counts) + counts)[i]]


def _runs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the order that sorts `right`, and the start and length of the run in it for each item of `left`."""
    order = np.argsort(right, kind="stable")
    first, end = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    return order, first, end - first


def _is_range(numbers: np.ndarray) -> bool:
    return bool(len(numbers)) and numbers[-1] == len(numbers) - 1 and np.array_equal(numbers, np.arange(len(numbers)))


def _positions(entries: Nonzeros, labels: Sequence[Label]) -> np.ndarray:
    """Return where each entry lies in an array that has these axes."""
    positions = np.zeros(entries.entry.size, np.intp)
    for label in labels:
        positions = positions * label.size + entries.coordinates[label]
    return positions


class _Indexed:
    """A function that is defined by arrays of indices. Equal ones are recognised, so that their steps are shared."""

    def __init__(self, *indices: np.ndarray) -> None:
        self.indices = indices
        self._hash = hash(tuple(zlib.crc32(np.ascontiguousarray(array[::17]).data) for array in indices))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and all(map(np.array_equal, self.indices, other.indices))


class _Gather(_Indexed):
    """out[…, e] = items[…, indices[e]], where several axes of `items` may count as its last."""

    def __call__(self, items: np.ndarray, out: np.ndarray) -> None:
        np.take(items.reshape(*out.shape[:-1], -1), self.indices[0], axis=-1, out=out, mode="clip")


class _SparseProduct(_Indexed):
    """out[rows[e], …] += weights[e] items[columns[e], …], where several axes may count as the first."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, height: int, width: int) -> None:
        super().__init__(rows, columns, np.array([height, width]))

    @functools.cached_property
    def _template(self) -> Any:
        from scipy.sparse import coo_array

        rows, columns, shape = self.indices
        return coo_array((np.broadcast_to(1.0, rows.shape), (rows, columns)), shape=tuple(shape))

    def __call__(self, weights: np.ndarray, items: np.ndarray, out: np.ndarray) -> None:
        matrix = copy.copy(self._template)  # the constructor would check every index again
        matrix.data, items = np.ascontiguousarray(weights), items.reshape(matrix.shape[1], -1)
        out[...] = (matrix @ (items[:, 0] if items.shape[1] == 1 else items)).reshape(out.shape)


def _gathered(steps: Steps, access: StepAccess, entries: Nonzeros) -> StepAccess:
    """Return the items of a dense array that lie at these entries."""
    shared = [label for label in access.labels if label in entries.coordinates]
    if not shared:
        return access
    positions = _positions(entries, shared)
    if len(shared) == 1 and _is_range(positions):
        return access.substituted({shared[0]: Index.of(entries.entry)})
    rest = [label for label in access.labels if label not in shared]
    return steps.step("call", _Gather(positions), [access], (*rest, entries.entry), [(*rest, *shared)])


def _applied(
    steps: Steps,
    weights: StepAccess,
    entries: Nonzeros,
    items: StepAccess,
    keep: Collection[Label],
    as_dense: bool = False,
) -> Tensor:
    """Multiply dense items by a weight for each entry, and sum over the sparse labels that are not in `keep`."""
    entry, kept = entries.entry, [label for label in entries.coordinates if label in keep]
    rows, result = _positions(entries, kept), None
    if as_dense or volume(kept) <= 2 * entry.size:
        row_labels = tuple(kept)
    else:
        places, rows = np.unique(rows, return_inverse=True)
        row_labels = (steps.label(len(places)),)
        coordinates = np.unravel_index(places, [label.size for label in kept])
        result = Nonzeros(row_labels[0], dict(zip(kept, coordinates, strict=True)))
    if len(row_labels) == 1 and row_labels[0].size == entry.size and _is_range(rows):  # nothing is added up
        gathered = _gathered(steps, items, entries)
        numbers = product(steps, weights, gathered, (*gathered.labels, entry))
        if result or entry in numbers.labels:  # a dense operand must keep its labels, which may yet be summed over
            return Tensor(numbers.substituted({entry: Index.of(row_labels[0])}), result)
    entries = Nonzeros(entry, {**entries.coordinates, entry: np.arange(entry.size)})
    shared = [label for label in items.labels if label in entries.coordinates]
    rest = [label for label in items.labels if label not in shared]
    multiply = _SparseProduct(rows, _positions(entries, shared), volume(row_labels), volume(shared))
    numbers = steps.step("call", multiply, [weights, items], (*row_labels, *rest), [(entry,), (*shared, *rest)])
    return Tensor(numbers, result)


def summed(steps: Steps, operand: Tensor, keep: Labels, as_dense: bool = False) -> Tensor:
    """Sum over the labels that are not in `keep`. The result is dense if that is asked for, or takes little more."""
    if (entries := operand.entries) is None:
        return Tensor(product(steps, operand.numbers, steps.scalar(1), keep))
    numbers, labels = reduced(steps, operand.numbers, {*keep, entries.entry}), entries.coordinates
    if not as_dense and all(label in keep for label in labels) and volume(labels) > 2 * entries.entry.size:
        return Tensor(numbers, entries)
    return _applied(steps, steps.scalar(1), entries, numbers, keep, as_dense)


def dense(steps: Steps, operand: Tensor) -> StepAccess:
    return summed(steps, operand, operand.labels, as_dense=True).numbers


def times(steps: Steps, a: Tensor, b: Tensor, keep: Labels) -> Tensor:
    """Multiply, and sum over the labels that are not in `keep`."""
    if a.entries and b.entries:
        a, b = _joined(steps, *((b, a) if b.numbers.step.is_constant else (a, b)))
    if a.entries is None:
        a, b = b, a
    if (entries := a.entries) is None:
        return Tensor(product(steps, a.numbers, b.numbers, keep))
    if not entries.entry.size:
        return Tensor(steps.scalar(0), entries)
    items = reduced(steps, b.numbers, {*keep, *a.labels})
    if set(a.numbers.labels) <= {entries.entry} and any(label not in keep for label in entries.coordinates):
        return _applied(steps, a.numbers, entries, items, keep)
    numbers = product(steps, a.numbers, _gathered(steps, items, entries), (*keep, entries.entry))
    return summed(steps, Tensor(numbers, entries), keep)


def _joined(steps: Steps, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """Return a sparse and a dense operand with the same product as two sparse ones.

    The sparse one has an entry for each pair of their entries that agree, and the dense one has the numbers of b.
    """
    assert a.entries and b.entries
    shared = [label for label in a.sparse_labels if label in b.sparse_labels]
    left, right = _positions(a.entries, shared), _positions(b.entries, shared)
    if a.entry_count * b.entry_count > _LARGEST_JOIN * volume(shared) / 64 and not _is_range(right):
        small, large = sorted([a, b], key=lambda operand: volume(operand.labels))
        if _runs(left, right)[2].sum() > max(_LARGEST_JOIN, volume(small.labels) // 4):
            return large, Tensor(dense(steps, small))
    i, j = _matches(left, right)
    coordinates = {label: values[i] for label, values in a.entries.coordinates.items()}
    coordinates |= {label: values[j] for label, values in b.entries.coordinates.items() if label not in shared}
    entry = steps.label(len(i))
    numbers = _gathered(steps, a.numbers, Nonzeros(entry, {**coordinates, a.entries.entry: i})) if len(i) else a.numbers
    return Tensor(numbers, Nonzeros(entry, {**coordinates, b.entries.entry: j})), Tensor(b.numbers)
