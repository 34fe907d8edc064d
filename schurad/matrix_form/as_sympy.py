"""A derivative as SymPy's matrix expressions, in the inputs alone. `sympy_notation.py` writes each block."""

from __future__ import annotations

import itertools

import sympy

from schurad.matrix_form.derivation import Presentation, Target, derivation
from schurad.matrix_form.expression import Expr, extent_of
from schurad.matrix_form.sympy_classes import BlockMatrix
from schurad.matrix_form.sympy_notation import SympyNotation, filled, transposed


def to_sympy(presentation: Presentation) -> sympy.Expr | dict[sympy.Basic, sympy.Expr]:
    """Return the derivative as one expression, or by variable where the parts do not fit into one matrix.

    Vectors and gradients are columns. Where a variable X is a matrix, a Jacobian or a Hessian is multiplied by a
    direction dX, as in the printed form.
    """
    steps, results, _ = derivation(presentation, in_regions=False)
    notation = SympyNotation(presentation.function, {left.name: right for left, right in steps})
    targets, variables = presentation.targets, presentation.variables
    parts = [_part(notation, target, right) for target, (_, right) in zip(targets, results, strict=True)]
    form = presentation.form if targets else "jacobian"  # without variables, that is an empty row
    if (form == "value" or presentation.directions) and len(parts) == 1:
        return parts[0]
    has_matrix = any(len(v.shape) == 2 for v in (*variables, presentation.function.root))  # `dense` would flatten it
    if len(parts) > 1 and has_matrix:
        return {notation.symbol(v.data, extent_of(v.shape)): part for v, part in zip(variables, parts, strict=True)}
    blocks = [part if part.is_Matrix else sympy.ImmutableMatrix([part]) for part in parts]
    if form != "hessian":
        return _joined([blocks] if form == "jacobian" else [[block] for block in blocks])
    places = range(len(variables))
    upper = dict(zip(itertools.combinations_with_replacement(places, 2), blocks, strict=True))
    return _joined([[upper[i, j] if i <= j else transposed(upper[j, i]) for j in places] for i in places])


def _part(notation: SympyNotation, target: Target, right: Expr) -> sympy.Expr:
    """Write one block. One whose entries are all equal, as those of 0 are, may have come as a scalar."""
    part, extent = notation.of(right, {}), extent_of(target.shape)
    if target.shape and not part.is_Matrix:
        return filled(part, *notation.shape(extent[::-1] if target.is_row else extent))
    return part


def _joined(rows: list[list[sympy.MatrixExpr]]) -> sympy.MatrixExpr:
    blocks = list(itertools.chain(*rows))
    if len(blocks) == 1:
        return blocks[0]
    if all(isinstance(block, sympy.MatrixBase) for block in blocks):
        return sympy.ImmutableMatrix.vstack(*(sympy.ImmutableMatrix.hstack(*row) for row in rows))
    return BlockMatrix(rows)
