"""Turning the nodes of an array graph into the steps of a plan, at one choice of sizes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.arrays import terms as symbolic
from schurad.arrays.evaluate import LEVI_CIVITA
from schurad.arrays.function import lengths
from schurad.arrays.nodes import Node, below
from schurad.arrays.opening import opened
from schurad.backend.plan import functions, sparse
from schurad.backend.plan.contractions import contracted
from schurad.backend.plan.products import mapped, triangle
from schurad.backend.plan.sparse import Tensor
from schurad.backend.plan.steps import (
    Index,
    Label,
    Labels,
    Nonzeros,
    Places,
    StepAccess,
    Steps,
    labels_for,
    renaming,
    volume,
)
from schurad.backend.plan.sums import Addend, Patch, assembled, total

Placed = tuple[Places, Addend]  # a term that is multiplied out, and where it goes
Indices = tuple[Index, ...]
_EXTREME = Fraction(2**600)


class Lowering:
    """The array of a node has the labels `labels_for` its shape. `transposed` inputs are stored by columns."""

    def __init__(
        self, roots: Sequence[Node], sizes: Mapping[str, int], constants: Mapping[str, Any], transposed: Collection[str]
    ) -> None:
        self.steps, self._sizes, self._constants, self._transposed = Steps(), sizes, constants, transposed
        self._arrays: dict[Node, Tensor] = {}
        self._diagonals: dict[Node, StepAccess | None] = {}
        self._uses = Counter(roots)
        self._sums: dict[Node, symbolic.Terms] = {}
        for v in below(roots, self._operands):
            self._uses.update(self._operands(v))

    def _terms(self, v: Node) -> symbolic.Terms:
        if v not in self._sums:
            self._sums[v] = opened(dict(v.data)) if v.kind == "contraction" else {symbolic.whole(v): symbolic.ONE}
        return self._sums[v]

    def _operands(self, v: Node) -> Sequence[Node]:
        """Return the nodes that v is computed from, each as often as it is read."""
        return [f.node for term in self._terms(v) for f in term.factors] if v.kind == "contraction" else v.operands

    def shape(self, v: Node) -> tuple[int, ...]:
        return lengths(v.shape, self._sizes)

    def parts(self, v: Node, is_wanted: Callable[[Indices], bool] = lambda indices: True) -> list[Patch]:
        """Return a node as a sum of parts, without those whose indices are not wanted."""
        placed = [self._term(term, coefficient, is_wanted) for term, coefficient in self._terms(v).items()]
        frames: dict[Indices, list[Addend]] = {}
        parts = []
        for target, addend in filter(None, placed):
            if target.entries:
                parts.append(Patch(target, total(self.steps, [addend], target.labels)))
            else:
                new = renaming(target.labels, labels_for(label.size for label in target.labels))
                frame = tuple(index.substituted(new) for index in target.indices)
                frames.setdefault(frame, []).append(addend._replace(array=addend.array.substituted(new)))
        for frame, addends in frames.items():
            parts.append(Patch(Places(frame), total(self.steps, addends, Places(frame).labels)))
        return parts

    def _operand(self, root: Node) -> Tensor:
        for v in below([root], lambda v: () if v in self._arrays else self._operands(v)):
            if v not in self._arrays and v.kind not in ("identity", "triangle"):
                self._arrays[v] = operand = self._lowered(v)
                step, indices = operand.numbers
                step.is_shared |= self._uses[v] > 1
                if v.symmetric and len(indices) == 2 and step.shape == self.shape(v):
                    step.is_symmetric |= {index.plain for index in indices} == set(labels_for(step.shape))
        return self._arrays[root]

    def _dense(self, v: Node) -> StepAccess:
        if v.kind in ("identity", "triangle"):
            return assembled(self.steps, self.parts(v), labels_for(self.shape(v)))
        return sparse.dense(self.steps, self._arrays[v])

    def _lowered(self, v: Node) -> Tensor:
        steps, shape = self.steps, self.shape(v)
        axes = labels_for(shape)
        if 0 in shape:
            return Tensor(steps.scalar(0))
        match v.kind:
            case "sparse":
                return self._sparse(self._constants[v.data], axes)
            case "contraction":
                return self._sum(self.parts(v), axes)
            case "input":
                return Tensor(self._input(v.data, axes))
            case "number":
                return Tensor(steps.scalar(math.pi if v.data == "pi" else float(v.data)))
            case "map":
                return Tensor(functions.elementwise(steps, v.data, list(map(self._dense, v.operands))))
            case "function":
                return Tensor(
                    functions.function(steps, v.data, [(self._dense(u), self.shape(u)) for u in v.operands], shape)
                )
            case "stack":
                own = tuple(map(Index.of, labels_for(self.shape(v.operands[0]))))
                targets = (Places((*own[: v.data], Index(k), *own[v.data :])) for k in range(len(v.operands)))
                return self._sum(list(map(Patch, targets, map(self._dense, v.operands))), axes)
            case "range":
                return Tensor(steps.constant(np.arange(shape[0])))
            case "permutation":
                return Tensor(steps.constant(LEVI_CIVITA))
        return self._arrays[v.operands[0]]

    def _input(self, name: str, axes: Labels) -> StepAccess:
        if name in self._sizes:
            return self.steps.scalar(self._sizes[name])
        if name not in self._constants:
            return self.steps.new("input", name, (), axes[::-1] if name in self._transposed else axes)
        array = np.asarray(self._constants[name])
        return self.steps.constant(array.T, axes[::-1]) if np.isfortran(array) else self.steps.constant(array)

    def _sparse(self, array: Any, axes: Labels) -> Tensor:
        if not array.nnz:
            return Tensor(self.steps.scalar(0))
        entry = self.steps.label(array.nnz)
        numbers = self.steps.scalar(1) if (array.data == 1).all() else self.steps.constant(array.data, (entry,))
        coordinates = {axis: values for axis, values in zip(axes, array.coords, strict=True) if axis.size > 1}
        return Tensor(numbers, Nonzeros(entry, coordinates))

    def _sum(self, parts: Sequence[Patch], axes: Labels) -> Tensor:
        """One sparse part stays sparse. Otherwise the longest axis goes last in memory, if the last one is short."""
        if len(parts) == 1 and parts[0].target.entries:
            [((indices, entries), numbers)] = parts
            new = {k: axis for index, axis in zip(indices, axes, strict=True) if (k := index.plain) and k[1] == axis[1]}
            if len(new) == sum(axis.size > 1 for axis in axes):
                return Tensor(numbers, entries).renamed(new)
        order = list(range(len(axes)))
        if axes and 16 * axes[-1].size < axes[0].size and all(part.target.indices[0].plain for part in parts):
            order = [*order[1:], 0]
        parts = [Patch(Places(tuple(target.indices[k] for k in order), target.entries), a) for target, a in parts]
        return Tensor(assembled(self.steps, parts, tuple(axes[k] for k in order)))

    def _diagonal(self, v: Node) -> StepAccess | None:
        """Return the diagonal of a constant matrix that is 0 elsewhere, such as `np.eye(n)`."""
        if v not in self._diagonals:
            a, found = self._constants.get(v.data) if v.kind == "input" else None, None
            if isinstance(a, np.ndarray) and a.ndim == 2 and a.shape[0] == a.shape[1] > 1 and not a[0, 1:].any():
                if np.count_nonzero(a) == np.count_nonzero(diagonal := a.diagonal()):
                    found = self.steps.scalar(1) if (diagonal == 1).all() else self.steps.constant(diagonal)
            self._diagonals[v] = found
        return self._diagonals[v]

    def _index(self, index: symbolic.Index, labels: Labels) -> Index:
        if isinstance(index, int):
            return Index.of(labels[index])
        origin = {**self._sizes, **{f"#{k}": 0 for k in range(len(labels))}}
        start = index.value.at(origin)
        strides = {k: index.value.at({**origin, f"#{k}": 1}) - start for k in symbolic.labels_in([index])}
        return Index.combined([(Index.of(labels[k]), stride) for k, stride in strides.items()], start)

    def _term(self, term: symbolic.Term, coefficient: Fraction, is_wanted: Callable[[Indices], bool]) -> Placed | None:
        """Multiply a term out. Return None if it is 0 or is not wanted."""
        labels = labels_for(lengths(term.sizes, self._sizes))
        if not volume(labels):
            return None
        axes = tuple(self._index(index, labels) for index in term.axes)
        factors = [(f.node, tuple(self._index(index, labels) for index in f.indices)) for f in term.factors]
        running = set(labels)
        for k in range(len(factors)):
            v, indices = factors[k]
            if v.kind == "identity" or self._diagonal(v):
                if (new := _solution(self.steps, *indices)) is None:
                    return None
                running = (running - new.keys()) | {label for index in new.values() for label in index.labels}
                axes = tuple(index.substituted(new) for index in axes)
                factors = [(u, tuple(index.substituted(new) for index in own)) for u, own in factors]
        if not is_wanted(axes):
            return None
        operands = [operand for v, indices in factors for operand in self._read(v, indices)]
        if any(not operand.entry_count for operand in operands):
            return None
        free = Places(axes).labels
        coefficient *= volume(running.difference(free, *(operand.labels for operand in operands)))
        scalars, (numbers, entries) = contracted(self.steps, operands, free)
        if numbers == self.steps.scalar(0):
            return None
        while coefficient and not 1 / _EXTREME < abs(coefficient) < _EXTREME:
            # Constant factors have been gathered beyond the range that is safe in doubles, so only long doubles go on.
            part = _EXTREME if abs(coefficient) > 1 else 1 / _EXTREME
            scalars.append(mapped(self.steps, functions.in_range, self.steps.scalar(float(part))))
            coefficient /= part
        return Places(axes, entries), Addend(float(coefficient), tuple(scalars), numbers)

    def _read(self, v: Node, indices: Indices) -> list[Tensor]:
        """Return operands whose product is this factor."""
        steps = self.steps
        if v.kind == "identity" or self._diagonal(v):
            found = [] if indices[0] == indices[1] else [sparse.equality(steps, *indices)]
            if diagonal := self._diagonal(v):
                found.append(Tensor(StepAccess(diagonal.step, indices[: len(diagonal.indices)])))
            return found
        conditions: list[Tensor] = []

        def as_label(index: Index, length: int) -> Label:
            label = steps.label(length)
            conditions.append(sparse.equality(steps, index, Index.of(label)))
            return label

        if v.kind == "triangle":  # a cumulative sum needs a label that moves by single steps
            length = self.shape(v)[0]
            is_simple = [[abs(stride) for _, stride in index.strides] in ([], [1]) for index in indices]
            sides = [
                i if simple else Index.of(as_label(i, length)) for i, simple in zip(indices, is_simple, strict=True)
            ]
            return [Tensor(triangle(steps, *sides)), *conditions]
        operand, axes = self._operand(v), labels_for(self.shape(v))
        if operand.entries is None:
            return [Tensor(operand.numbers.substituted(dict(zip(axes, indices, strict=True))))]
        new, uses = (
            {operand.entries.entry: steps.label(operand.entry_count)},
            Counter(k for i in indices for k in i.labels),
        )
        for axis, index in zip(axes, indices, strict=True):
            if axis.size > 1:
                label = index.plain
                new[axis] = (
                    label if label and label.size == axis.size and uses[label] == 1 else as_label(index, axis.size)
                )
        carried = operand.labels
        absent = [label for axis, label in new.items() if axis not in carried]
        conditions = [condition for condition in conditions if not set(condition.labels) & set(absent)]
        return [operand.renamed(new), *conditions]


def _solution(steps: Steps, a: Index, b: Index) -> dict[Label, Index] | None:
    """Return what to put for labels to make two indices equal: {} if that is not known, and None if they never are."""
    gap = Index.combined([(a, 1), (b, -1)])
    if 0 not in gap.span:
        return None
    for label, stride in gap.strides:  # a label may follow the others, if it then stays in its range
        rest = Index.combined([(gap, -stride), (Index.of(label), 1)])
        if abs(stride) == 1 and rest.span.start >= 0 and rest.span.stop <= label.size:
            return {label: rest}
    if len(a.strides) == len(b.strides) == 1 and a.strides[0][1] == b.strides[0][1] == 1 and len(gap.strides) == 2:
        start = max(a.start, b.start)  # two slices meet in a shorter one
        common = steps.label(min(a.span.stop, b.span.stop) - start)
        return {side.labels[0]: Index.of(common, start - side.start) for side in (a, b)}
    if a.start == b.start and a.is_one_to_one and set(a.labels).isdisjoint(b.labels):
        if [(k.size, stride) for k, stride in a.strides] == [(k.size, stride) for k, stride in b.strides]:
            return renaming(b.labels, a.labels)
    return {}
