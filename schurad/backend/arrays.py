"""An array derivative as numbers. Each program is derived when it is first needed, and then serves at every size."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import numpy as np

from schurad.arrays.evaluate import Evaluation
from schurad.arrays.function import lengths
from schurad.arrays.nodes import below
from schurad.derive.array_programs import ArrayDefinition, ArrayProgram
from schurad.errors import SchuradError
from schurad.hints import FloatArray
from schurad.set_up import set_up_once

_MOST_DENSE = 2**31  # entries


class LazyArrays:
    """The programs, which all bound copies of a derivative share."""

    def __init__(self, definition: ArrayDefinition) -> None:
        self.definition = definition

    @set_up_once
    def dense(self) -> ArrayProgram:
        return self.definition.dense()

    @set_up_once
    def product(self) -> ArrayProgram:
        return self.definition.product()

    @set_up_once
    def transposed_product(self) -> ArrayProgram:
        return self.definition.transposed_product()


def work(program: ArrayProgram, sizes: Mapping[str, int]) -> int:
    """Return the number of items in all the program's arrays."""
    return sum(math.prod(lengths(v.shape, sizes)) for v in below(program.blocks.values()))


def evaluate(
    program: ArrayProgram, arrays: Mapping[str, np.ndarray], sizes: Mapping[str, int], dtype: type = np.float64
) -> FloatArray:
    """Return the program's matrix. With the `dtype` np.longdouble, exponents have a wider range on most machines."""
    rows, columns = (list(itertools.accumulate(lengths(tuple(side), sizes), initial=0)) for side in program[:2])
    if rows[-1] * columns[-1] > _MOST_DENSE:
        raise SchuradError(
            f"A dense array of shape {(rows[-1], columns[-1])} is too large. Use matvec, or D(x) if it is sparse."
        )
    inputs = {name: array.astype(dtype, copy=False)[()] for name, array in arrays.items()}
    result = np.zeros((rows[-1], columns[-1]))
    with np.errstate(all="ignore"):
        values = Evaluation(inputs, sizes, dtype).run(list(program.blocks.values()))
        for (i, j), value in zip(program.blocks, values, strict=True):
            block = np.reshape(value, (rows[i + 1] - rows[i], columns[j + 1] - columns[j]))
            if program.is_symmetric and i == j:  # rounding may differ between the two triangles
                block = np.where(np.tri(len(block), dtype=bool), block, block.T)
            elif program.is_symmetric:
                result[columns[j] : columns[j + 1], rows[i] : rows[i + 1]] = block.T
            result[rows[i] : rows[i + 1], columns[j] : columns[j + 1]] = block
    return result
