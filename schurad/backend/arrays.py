"""The numbers of an `ArrayProgram` at given sizes: as a dense matrix, or as the entries that its terms can fill."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from schurad.arrays.function import lengths
from schurad.arrays.nodes import Node, below
from schurad.arrays.sizes import Shape
from schurad.backend.lazy import check_dense_size
from schurad.backend.pattern import Pattern, compress
from schurad.backend.plan.result import DensePlan, Matrix
from schurad.backend.plan.run import Plan
from schurad.backend.plan.steps import Index, Places, flattened, volume
from schurad.derive.array_programs import ArrayProgram
from schurad.errors import SchuradError
from schurad.hints import FloatArray
from schurad.native.memory import most_items
from schurad.set_up import cached, set_up_once

Arrays = Mapping[str, np.ndarray]
Sizes = Mapping[str, int]
Result = tuple[FloatArray, bool]  # the numbers, and whether all are finite and came about without an overflow
_MOST_STORED, _BYTES_PER_ENTRY = 2**28, 30
_DENSE_SHARE = 8  # if the terms fill more than one in so many places, the entries are taken from the dense matrix


def operation_count(roots: Sequence[Node], sizes: Sizes, constants: Mapping[str, Any]) -> float:
    """Return about how many operations these arrays take if each term is written out entry by entry."""

    def items(shape: Shape) -> int:
        return math.prod(lengths(shape, sizes))

    def share(v: Node) -> float:
        """A sparse array has only its entries, and a triangle of ones stands for a running sum."""
        if v.kind == "triangle":
            return 1 / items(v.shape[:1])
        return float(constants[v.data].nnz / items(v.shape)) if v.kind == "sparse" else 1

    def count(v: Node) -> float:
        if v.kind == "contraction":
            return sum(items(term.sizes) * math.prod(share(f.node) for f in term.factors) for term, _ in v.data)
        if v.kind == "function" and v.operands[0].shape:
            return items(v.operands[0].shape) * items(v.operands[0].shape[-1:])
        return 0 if v.kind == "identity" else items(v.shape) * share(v)

    return sum(map(count, below(roots)))


class SizedProgram:
    """A program at one choice of sizes, whose plans are made when they are first needed.

    With the `dtype` np.longdouble, exponents have a wider range on most machines.
    """

    def __init__(self, program: ArrayProgram, sizes: Sizes, constants: Mapping[str, Any]) -> None:
        self._definition = program, sizes, constants
        self._plans: dict[tuple[object, ...], DensePlan] = {}

    @set_up_once
    def matrix(self) -> Matrix:
        return Matrix(*self._definition, transposed=())

    def dense(self, arrays: Arrays, dtype: type = float) -> Result:
        """Return the program's matrix. Arrays that are stored by columns get a plan that reads them as they lie."""
        transposed = [name for name, array in arrays.items() if array.ndim > 1 and array.flags.fnc]

        def plan() -> DensePlan:
            matrix = Matrix(*self._definition, transposed) if transposed else self.matrix
            check_dense_size(matrix.shape)
            return DensePlan(matrix, dtype)

        return cached(self._plans, (dtype, *transposed), plan, "planning").run(arrays)


def stored_entries(program: SizedProgram, lower: bool) -> ManyEntries | FewEntries:
    """Return the entries that the terms' deltas, positions and sparse factors leave, such as a band."""
    matrix = program.matrix
    count, area = sum(volume(part.target.labels) for part in matrix.parts), math.prod(matrix.shape)
    if min(count, area) > (most := int(min(_MOST_STORED, most_items(_BYTES_PER_ENTRY, _BYTES_PER_ENTRY)))):
        reason = "" if most == _MOST_STORED else ", which is all that the memory here can hold"
        raise SchuradError(f"This would store over {most:,} entries{reason}. For products with it, use matvec.")
    return ManyEntries(program, lower) if _DENSE_SHARE * count > area > 0 else FewEntries(matrix, lower)


class ManyEntries:
    """Entries that are picked from the dense matrix."""

    def __init__(self, program: SizedProgram, lower: bool) -> None:
        self._program, matrix = program, program.matrix
        is_filled = np.zeros(matrix.shape, bool)
        for target, _ in matrix.parts:
            if target.entries:
                is_filled[*target.positions()] = True
            else:
                start, strides = flattened(target.indices, matrix.shape)
                shape, steps = [label.size for label, _ in strides], [stride for _, stride in strides]
                np.ndarray(shape, bool, is_filled, start, steps)[...] = True
        if matrix.is_symmetric:
            is_filled = np.tril(is_filled)
            is_filled = is_filled if lower else is_filled | is_filled.T
        self._is_filled, self._is_full = is_filled, is_filled.all()

    @set_up_once
    def pattern(self) -> Pattern:
        height, width = self._is_filled.shape
        starts = np.concatenate([[0], np.cumsum(self._is_filled.sum(axis=1))]).astype(np.int32)
        columns = np.broadcast_to(np.arange(width, dtype=np.int32), (height, width))
        return Pattern((height, width), starts, columns[self._is_filled])

    def values(self, arrays: Arrays, dtype: type = float) -> Result:
        matrix, is_sound = self._program.dense(arrays, dtype)
        return matrix.reshape(-1) if self._is_full else matrix[self._is_filled], is_sound


class FewEntries:
    """Entries for which no dense matrix is formed. The plan lays the parts end to end, and they are then added up."""

    def __init__(self, matrix: Matrix, lower: bool) -> None:
        targets, places, count = [], [np.zeros((2, 0), np.intp)], 0
        for target, _ in matrix.parts:
            position = flattened([Index.of(label) for label in target.labels], [label.size for label in target.labels])
            targets.append(Places((position._replace(start=count),)))
            places.append(np.array(target.positions()))
            count += volume(target.labels)
        steps, (rows, columns) = matrix.steps, np.concatenate(places, axis=1)
        self._root = steps.new("assemble", targets, [part.array for part in matrix.parts], (steps.label(count),)).step
        self._plans: dict[type, Plan] = {}
        self._kept = rows >= columns if matrix.is_symmetric and (rows < columns).any() else slice(None)
        self.pattern, self._places = compress(matrix.shape, rows[self._kept], columns[self._kept])
        self._count, self._origins = len(self.pattern.indices), None
        if matrix.is_symmetric and not lower:
            self.pattern, self._origins = self.pattern.symmetrised()

    def values(self, arrays: Arrays, dtype: type = float) -> Result:
        [parts], overflowed = cached(self._plans, dtype, lambda: Plan([self._root], dtype), "planning").run(arrays)
        sums = np.bincount(self._places, parts[self._kept].astype(float, copy=False), self._count).astype(
            float, copy=False
        )
        return sums if self._origins is None else sums[self._origins], not overflowed and bool(np.isfinite(sums).all())
