"""The numbers of an `ArrayProgram` at given sizes: as a dense matrix, or as the entries that its terms can fill."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from schurad.arrays.evaluate import ArrayEvaluation
from schurad.arrays.function import lengths
from schurad.arrays.graph import contraction
from schurad.arrays.nodes import Node, below
from schurad.arrays.sizes import Shape
from schurad.arrays.terms import ONE, by_frame, whole
from schurad.backend.lazy import check_dense_size
from schurad.backend.pattern import compress
from schurad.derive.array_programs import ArrayProgram
from schurad.errors import SchuradError
from schurad.hints import FloatArray

Arrays = Mapping[str, np.ndarray]
Sizes = Mapping[str, int]
_MOST_STORED = 2**28  # entries


def operation_count(roots: Sequence[Node], sizes: Sizes) -> int:
    """Return about how many operations these arrays take if each term is written out entry by entry."""

    def items(shape: Shape) -> int:
        return math.prod(lengths(shape, sizes))

    def count(v: Node) -> int:
        if v.kind == "contraction":
            return sum(items(term.sizes) for term, _ in v.data)
        if v.kind == "function" and v.operands[0].shape:
            return items(v.operands[0].shape) * items(v.operands[0].shape[-1:])
        return 0 if v.kind == "identity" else items(v.shape)

    return sum(map(count, below(roots)))


def _run(roots: Sequence[Node], arrays: Arrays, sizes: Sizes, dtype: type) -> list[np.ndarray]:
    inputs = {name: a.astype(dtype, copy=False)[()] if isinstance(a, np.ndarray) else a for name, a in arrays.items()}
    return ArrayEvaluation(inputs, sizes, dtype).run(roots)


def _starts(program: ArrayProgram, sizes: Sizes) -> tuple[list[int], list[int]]:
    """Return where each block row and each block column begins, and last where they end."""
    rows, columns = (list(itertools.accumulate(lengths(tuple(side), sizes), initial=0)) for side in program[:2])
    return rows, columns


def evaluate(program: ArrayProgram, arrays: Arrays, sizes: Sizes, dtype: type = np.float64) -> FloatArray:
    """Return the program's matrix. With the `dtype` np.longdouble, exponents have a wider range on most machines."""
    rows, columns = _starts(program, sizes)
    check_dense_size((rows[-1], columns[-1]))
    result = np.zeros((rows[-1], columns[-1]))
    for (i, j), value in zip(program.blocks, _run(list(program.blocks.values()), arrays, sizes, dtype), strict=True):
        block = np.reshape(value, (rows[i + 1] - rows[i], columns[j + 1] - columns[j]))
        if program.is_symmetric and i == j:  # rounding may differ between the two triangles
            block = np.where(np.tri(len(block), dtype=bool), block, block.T)
        elif program.is_symmetric:
            result[columns[j] : columns[j + 1], rows[i] : rows[i + 1]] += block.T
        result[rows[i] : rows[i + 1], columns[j] : columns[j + 1]] += block
    return result


class StoredEntries:
    """The pattern that the terms' deltas and positions leave, such as a band. No dense matrix is formed for it."""

    def __init__(self, program: ArrayProgram, sizes: Sizes, lower: bool) -> None:
        self._sizes, self._parts = sizes, list[Node]()
        row_starts, column_starts = _starts(program, sizes)
        rows, columns, count = [np.zeros(0, int)], [np.zeros(0, int)], 0
        for (i, j), block in program.blocks.items():
            frames = by_frame(dict(block.data) if block.kind == "contraction" else {whole(block): ONE})
            for frame, terms in frames.items():
                shape = lengths(frame.sizes, sizes)
                if (count := count + math.prod(shape)) > _MOST_STORED:
                    raise SchuradError(
                        f"This would store over {_MOST_STORED:,} entries. Use matvec, which stores none."
                    )
                if math.prod(shape):
                    places = np.zeros(shape, int)  # in the flattened block
                    indices = ArrayEvaluation({}, sizes).grids(frame.axes, frame)
                    for index, length in zip(indices, lengths(block.shape, sizes), strict=True):
                        places = places * length + index
                    row, column = np.divmod(places.ravel(), column_starts[j + 1] - column_starts[j])
                    rows.append(row + row_starts[i])
                    columns.append(column + column_starts[j])
                    self._parts.append(contraction(terms, frame.sizes))
        row, column = np.concatenate(rows), np.concatenate(columns)
        self._kept = row >= column if program.is_symmetric else slice(None)
        self.pattern, self._places = compress((row_starts[-1], column_starts[-1]), row[self._kept], column[self._kept])
        self._count, self._origins = len(self.pattern.indices), None
        if program.is_symmetric and not lower:
            self.pattern, self._origins = self.pattern.symmetrised()

    def values(self, arrays: Arrays, dtype: type = np.float64) -> FloatArray:
        parts = [np.zeros(0), *map(np.ravel, _run(self._parts, arrays, self._sizes, dtype))]
        sums = np.bincount(self._places, np.concatenate(parts).astype(float)[self._kept], self._count).astype(float)
        return sums if self._origins is None else sums[self._origins]
