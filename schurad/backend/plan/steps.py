"""`PlanStep`, one operation of a plan, and `StepAccess`, the way in which it reads the result of another.

| kind | data | result |
| --- | --- | --- |
| input | the name | an array that each call brings |
| constant | the array | |
| map | a function like a ufunc | that function of each item of the operands |
| reduce | `np.add` or `np.maximum` | the operand, reduced over the labels that are not axes of the result |
| product | | the product of two operands, summed over the labels that are not axes of the result |
| gram | | the same, where both operands are one array. A third operand has a weight, of which only the sign counts |
| call | a function | `function(*operands, out=)`, on whole arrays whose axes are the labels in `layouts` |
| assemble | a `Places` for each operand | the sum of the operands, each at its own places, and 0 elsewhere |
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Label(NamedTuple):
    """A variable that runs from 0 to size − 1. One of size 1 is always 0, so it never occurs in an `Index`."""

    number: int
    size: int


Labels = tuple[Label, ...]


def volume(labels: Iterable[Label]) -> int:
    return math.prod([label.size for label in labels])


def labels_for(shape: Iterable[int]) -> Labels:
    return tuple(itertools.starmap(Label, enumerate(shape)))


class Index(NamedTuple):
    """The position start + Σ stride × label on one axis."""

    start: int = 0
    strides: tuple[tuple[Label, int], ...] = ()

    @staticmethod
    def of(label: Label, start: int = 0) -> Index:
        return Index(start, ((label, 1),) if label.size != 1 else ())

    @staticmethod
    def combined(parts: Iterable[tuple[Index, int]], start: int = 0) -> Index:
        """Return start + Σ multiple × index."""
        strides: dict[Label, int] = {}
        for index, multiple in parts:
            start += multiple * index.start
            for label, stride in index.strides:
                strides[label] = strides.get(label, 0) + multiple * stride
        return Index(start, tuple(sorted([item for item in strides.items() if item[1]], key=lambda s: -abs(s[1]))))

    @property
    def labels(self) -> Labels:
        return tuple([label for label, _ in self.strides])

    @property
    def plain(self) -> Label | None:
        """The label, if the index is nothing more than that."""
        return self.strides[0][0] if not self.start and len(self.strides) == 1 and self.strides[0][1] == 1 else None

    @property
    def span(self) -> range:
        """The positions from the lowest to the highest."""
        reaches = [(label.size - 1) * stride for label, stride in self.strides]
        return range(self.start + sum(r for r in reaches if r < 0), self.start + sum(r for r in reaches if r > 0) + 1)

    @property
    def is_one_to_one(self) -> bool:
        """Whether each stride exceeds the reach of all smaller ones, so that no position is met twice."""
        return all(abs(s) >= len(Index(0, self.strides[k + 1 :]).span) for k, (_, s) in enumerate(self.strides))

    def substituted(self, new: Mapping[Label, Index]) -> Index:
        if not self.strides:
            return self
        if label := self.plain:
            return new.get(label, self)
        return Index.combined([(new.get(k) or Index.of(k), stride) for k, stride in self.strides], self.start)

    def at(self, values: Mapping[Label, np.ndarray]) -> Any:
        return sum((stride * values[label] for label, stride in self.strides), self.start)


def flattened(indices: Sequence[Index], shape: Sequence[int]) -> Index:
    """Return the position in an array of this shape that is stored row by row."""
    return Index.combined((index, math.prod(shape[axis + 1 :])) for axis, index in enumerate(indices))


def renaming(old: Iterable[Label], new: Iterable[Label]) -> dict[Label, Index]:
    return dict(zip(old, map(Index.of, new), strict=True))


class StepAccess(NamedTuple):
    """The result of a step, with an index for each of its axes. It is constant along any label that it lacks."""

    step: PlanStep
    indices: tuple[Index, ...] = ()

    @property
    def labels(self) -> Labels:
        """The labels in the order of memory, with the one that varies fastest last."""
        return tuple({label: None for index in self.indices for label, _ in index.strides})

    @property
    def size(self) -> int:
        return volume(self.labels)

    def substituted(self, new: Mapping[Label, Index]) -> StepAccess:
        return StepAccess(self.step, tuple([index.substituted(new) for index in self.indices]))


class Nonzeros(NamedTuple):
    """Where a sparse array is not 0. The label `entry` runs over those places, and gives other labels their values."""

    entry: Label
    coordinates: dict[Label, np.ndarray]


class Places(NamedTuple):
    """The places in a result to which an operand goes. With `entries`, some labels of the indices follow those."""

    indices: tuple[Index, ...]
    entries: Nonzeros | None = None

    @property
    def labels(self) -> Labels:
        """The labels that run freely."""
        own = {label: None for index in self.indices for label in index.labels}
        if self.entries is None:
            return tuple(own)
        return (self.entries.entry, *(label for label in own if label not in self.entries.coordinates))

    def positions(self) -> list[np.ndarray]:
        """Return the value of each index for each item, in the order of `labels`."""
        labels = self.labels
        values = dict(zip(labels, np.ix_(*(np.arange(label.size) for label in labels)), strict=True))
        if self.entries:
            values |= {k: a.reshape(-1, *[1] * (len(labels) - 1)) for k, a in self.entries.coordinates.items()}
        return [np.broadcast_to(index.at(values), [k.size for k in labels]).ravel() for index in self.indices]


class PlanStep:
    """`axes` are the labels of the result, in the order of memory. Labels have a meaning only within one step."""

    def __init__(
        self,
        number: int,
        kind: str,
        data: Any,
        operands: Sequence[StepAccess],
        axes: Labels,
        layouts: Sequence[Labels] = (),
    ) -> None:
        self.number, self.kind, self.data, self.axes, self.layouts = number, kind, data, axes, layouts
        self.operands, self.shape, self.size = tuple(operands), tuple([label.size for label in axes]), volume(axes)
        self.is_constant: bool = kind != "input" and all(operand.step.is_constant for operand in operands)
        self.is_symmetric = False  # whether it is a matrix that is known to equal its transpose
        self.is_shared = kind in (
            "input",
            "constant",
        )  # whether it is needed as it is, so that merging it saves nothing

    @property
    def summed(self) -> Labels:
        return tuple({k: None for operand in self.operands for k in operand.labels if k not in self.axes})

    def whole(self) -> StepAccess:
        return StepAccess(self, tuple(map(Index.of, self.axes)))

    def __repr__(self) -> str:
        name = getattr(self.data, "__name__", self.data if self.kind == "input" else "")
        return f"{self.number}: {self.kind} {name}{self.shape} of {[operand.step.number for operand in self.operands]}"


class Steps:
    """Makes the steps of one plan. A step that differs from an earlier one only in its labels is that one."""

    def __init__(self) -> None:
        self._numbers, self._made = itertools.count(), dict[Hashable, tuple[PlanStep, list[int]]]()
        self._label_numbers = itertools.count(1000)  # the lower numbers are those of terms and of axes
        self._scalars: dict[str, StepAccess] = {}

    def label(self, size: int) -> Label:
        """Return a label that differs from all others."""
        return Label(next(self._label_numbers), size)

    def new(self, kind: str, data: Any, operands: Sequence[StepAccess], axes: Labels) -> StepAccess:
        """Make a step without looking for an equal one."""
        return PlanStep(next(self._numbers), kind, data, operands, axes).whole()

    def constant(self, array: np.ndarray, axes: Labels | None = None) -> StepAccess:
        return self.new("constant", np.asarray(array, float, order="C"), (), axes or labels_for(array.shape))

    def scalar(self, number: float) -> StepAccess:
        if (key := repr(float(number))) not in self._scalars:
            self._scalars[key] = self.constant(np.array(number))
        return self._scalars[key]

    def step(
        self, kind: str, data: Hashable, operands: Sequence[StepAccess], axes: Labels, layouts: Sequence[Labels] = ()
    ) -> StepAccess:
        """Return the result of a step. If it exists already, its axes may have another order in memory."""
        key, numbers = self.key(kind, data, operands, axes, layouts)
        if key not in self._made:
            step = PlanStep(next(self._numbers), kind, data, operands, axes, layouts)
            self._made[key] = step, [numbers[label] for label in axes]
        (step, axis_numbers), labels = self._made[key], list(numbers)
        return StepAccess(step, tuple([Index.of(labels[number]) for number in axis_numbers]))

    def exists(self, key: Hashable) -> bool:
        return key in self._made

    def key(
        self, kind: str, data: Hashable, operands: Sequence[StepAccess], axes: Labels, layouts: Sequence[Labels] = ()
    ) -> tuple[Hashable, dict[Label, int]]:
        """Return what identifies a step, and the number that each of its labels has in that."""
        candidates = []
        for spelling in _spellings(operands) if kind == "product" else [operands]:
            numbers: dict[Label, int] = {}
            spelt = tuple([spelt_with(numbers, operand) for operand in spelling])
            orders = [[numbers.setdefault(label, len(numbers)) for label in labels] for labels in (axes, *layouts)]
            if kind != "call":
                orders[0].sort()
            candidates.append(((spelt, tuple(map(tuple, orders)), tuple([label.size for label in numbers])), numbers))
        key, numbers = min(candidates, key=lambda candidate: candidate[0])
        return (kind, data, key), numbers

    def opened(self, access: StepAccess) -> tuple[list[StepAccess], Labels]:
        """Return the operands of what is read, in the reader's labels, and new labels for those that it sums over."""
        step, summed = access.step, access.step.summed
        fresh = tuple([self.label(label.size) for label in summed])
        new = dict(zip(step.axes, access.indices, strict=True)) | renaming(summed, fresh)
        return [operand.substituted(new) for operand in step.operands], fresh


def spelt_with(numbers: dict[Label, int], access: StepAccess) -> tuple[Any, ...]:
    """Spell an access with a number for each label. A label that is not in `numbers` yet gets the next one."""
    spelt: list[Any] = [access.step.number]
    for start, strides in access.indices:
        spelt.append((start, *[(numbers.setdefault(label, len(numbers)), stride) for label, stride in strides]))
    return tuple(spelt)


def _spellings(operands: Sequence[StepAccess]) -> Iterator[Sequence[StepAccess]]:
    """Yield the ways to write a product: with a symmetric matrix either way round, and with equal steps exchanged."""
    a, b = sorted(operands, key=lambda operand: operand.step.number)
    turns = ([u, StepAccess(u.step, u.indices[::-1])] if u.step.is_symmetric else [u] for u in (a, b))
    for pair in itertools.product(*turns):
        yield pair
        if a.step is b.step:
            yield pair[::-1]
