"""The values of an array graph, computed with NumPy."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.arrays import routines
from schurad.arrays.access import CONTRACTION_ORDER, Span, access, subscripts
from schurad.arrays.nodes import Node, below
from schurad.arrays.sizes import Size
from schurad.arrays.terms import Factor, Index, Term, labels_in, value_of
from schurad.tape.arithmetic import NumPyArrays
from schurad.tape.operations import TABLE

Array = Any  # a NumPy array or scalar; in a subclass, a traced one
LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3))


class ArrayEvaluation:
    """Computes nodes from the `inputs`, which hold the sizes too. `readers/write_out.py` does the same on a tape."""

    def __init__(self, inputs: Mapping[str, Array], sizes: Mapping[str, int], dtype: type = np.float64) -> None:
        self.inputs, self.sizes, self.dtype = inputs, sizes, dtype
        self.values: dict[Node, Array] = {}

    def run(self, roots: Sequence[Node]) -> list[Array]:
        """Return the values of the roots. Any other value is dropped after its last use."""
        nodes = below(roots)
        uses = Counter([*roots, *(operand for v in nodes for operand in v.operands)])
        for v in nodes:
            self.values[v] = self.value(v)
            for operand in v.operands:
                uses[operand] -= 1
                if not uses[operand]:
                    del self.values[operand]
        return [self.values[root] for root in roots]

    def constant(self, value: Fraction | str | int | np.ndarray) -> Array:
        return np.asarray(math.pi if isinstance(value, str) and value == "pi" else value, float).astype(self.dtype)[()]

    def elementwise(self, op: int, operands: list[Array]) -> Array:
        return TABLE[op].evaluate(NumPyArrays(), *operands)

    def function(self, name: str, operands: list[Array]) -> Array:
        return getattr(routines, name)(*map(np.asarray, operands)).astype(self.dtype, copy=False)

    def contract(self, subscripts: str, operands: list[Array]) -> Array:
        return np.einsum(subscripts, *operands, optimize=CONTRACTION_ORDER if len(operands) > 1 else False)

    def add_at(self, total: Array, where: tuple[Any, ...], value: Array, is_basic: bool) -> None:
        if is_basic:
            total[where] += value
        else:
            np.add.at(total, where, value)

    def length(self, size: Size) -> int:
        return max(size.at(self.sizes), 0)

    def value(self, v: Node) -> Array:
        operands, shape = [self.values[operand] for operand in v.operands], tuple(map(self.length, v.shape))
        match v.kind:
            case "input":
                return self.constant(self.sizes[v.data]) if v.data in self.sizes else self.inputs[v.data]
            case "number":
                return self.constant(v.data)
            case "map":
                return np.broadcast_to(self.elementwise(v.data, operands), shape)[()]
            case "contraction":
                return self._sum(v.data, shape)
            case "stack":
                return np.stack(operands, v.data)
            case "function":
                return self.function(v.data, operands)
            case "range":
                return self.constant(np.arange(shape[0]))
            case "permutation":
                return self.constant(LEVI_CIVITA)
            case "sparse":
                return self.inputs[v.data]
            case "identity" | "triangle":
                return None
        return operands[0]

    def _sum(self, terms: Sequence[tuple[Term, Fraction]], shape: tuple[int, ...]) -> Array:
        if all(term.axes == tuple(range(len(shape))) for term, _ in terms) and terms:
            first = self._product(*terms[0])
            for term, coefficient in terms[1:]:
                first = first + self._product(term, coefficient)
            return np.broadcast_to(first, shape)[()]
        total = self.constant(np.zeros(shape))
        for term, coefficient in terms:
            where, _, is_basic = self._select(term.axes, term, may_repeat=False)
            self.add_at(total, where, self._product(term, coefficient), is_basic)
        return total

    def _product(self, term: Term, coefficient: Fraction) -> Array:
        """Multiply a term out. The result has an axis for each free label, of length 1 if no factor carries it."""
        operands = self._with_operator_applied(term) or [self._read(factor, term) for factor in term.factors]
        carried = set(labels_in(index for factor in term.factors for index in factor.indices))
        coefficient *= math.prod(self.length(term.sizes[label]) for label in term.summed if label not in carried)
        scalars = [array for array, labels in operands if not labels]
        is_negated = coefficient == -1 and bool(operands)
        if (coefficient != 1 and not is_negated) or not operands:
            scalars.insert(0, self.constant(coefficient))
        free, arrays = labels_in(term.axes), [operand for operand in operands if operand[1]]
        if arrays:
            spelt = subscripts([labels for _, labels in arrays], [label for label in free if label in carried])
            contracted = self.contract(spelt, [array for array, _ in arrays])
            scalars.append(
                contracted[tuple(slice(None) if k in carried else None for k in free)] if free else contracted
            )
        product = math.prod(scalars[1:], start=scalars[0])
        return -product if is_negated else product

    def _with_operator_applied(self, term: Term) -> list[tuple[Array, list[int]]] | None:
        """If the term applies a sparse array or a running sum to one array, return the result as its only operand."""
        operators = [factor for factor in term.factors if factor.node.kind in ("sparse", "triangle")]
        if len(term.factors) != 2 or len(operators) != 1:
            return None
        [operator], [other] = operators, [factor for factor in term.factors if factor not in operators]
        own, (array, labels) = labels_in(operator.indices), self._read(other, term)
        inner, outer = [k for k in own if k in labels], [k for k in own if k not in labels]
        is_plain = tuple(own) == operator.indices and len(set(labels)) == len(labels)
        if not (is_plain and inner and outer and set(inner) <= set(term.summed)):
            return None
        rest = [k for k in labels if k not in inner]
        array = array.transpose([labels.index(k) for k in inner + rest])
        if operator.node.kind == "triangle":
            step = 1 if inner == own[1:] else -1
            return [(np.cumsum(array[::step], axis=0)[::step], outer + rest)]
        matrix = self.values[operator.node]
        rows, columns = (tuple(matrix.coords[own.index(k)] for k in side) for side in (outer, inner))
        items, total = array[columns], self.constant(np.zeros([self.length(term.sizes[k]) for k in outer + rest]))
        if (matrix.data != 1).any():
            items = items * matrix.data.reshape(-1, *[1] * len(rest))
        self.add_at(total, rows, items, is_basic=False)
        return [(total, outer + rest)]

    def _read(self, factor: Factor, term: Term) -> tuple[Array, list[int]]:
        if factor.node.kind == "triangle":
            return self.constant(np.greater_equal(*self.grids(factor.indices, term))), labels_in(factor.indices)
        if factor.node.kind == "identity":
            return self.constant(np.equal(*self.grids(factor.indices, term))), labels_in(factor.indices)
        where, labels, _ = self._select(factor.indices, term, may_repeat=True)
        array = self.values[factor.node].toarray() if factor.node.kind == "sparse" else self.values[factor.node]
        return array[where] if where else array, labels

    def _select(
        self, indices: Sequence[Index], term: Term, may_repeat: bool
    ) -> tuple[tuple[Any, ...], list[int], bool]:
        """Return NumPy's index for these indices, the labels of what it selects, and whether it has only slices."""
        labels, basic = access(indices, term.sizes, may_repeat)
        if basic is None:
            return self.grids(indices, term), labels, False

        def item(part: Span | Size | None) -> slice | int:
            if isinstance(part, Span):
                return slice(start := part.start.at(self.sizes), start + self.length(part.length))
            return slice(None) if part is None else part.at(self.sizes)

        return tuple(map(item, basic)), labels, True

    def grids(self, indices: Sequence[Index], term: Term) -> tuple[Any, ...]:
        """Return the value of each index, as an array with an axis for each of their labels."""
        labels = labels_in(indices)
        grids = np.ix_(*(np.arange(self.length(term.sizes[label])) for label in labels))
        values: dict[str, Any] = {
            **self.sizes,
            **{f"#{label}": grid for label, grid in zip(labels, grids, strict=True)},
        }
        return tuple(value_of(index).at(values) for index in indices)
