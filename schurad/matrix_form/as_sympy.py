"""A derivative as SymPy's matrix expressions, in the inputs alone. `sympy_notation.py` writes each block."""

from __future__ import annotations

import itertools

import sympy

from schurad.matrix_form.derivation import Problem, Target, derivation
from schurad.matrix_form.expression import Expr, extent_of
from schurad.matrix_form.sympy_classes import BlockMatrix
from schurad.matrix_form.sympy_notation import SympyNotation, filled, transposed


def to_sympy(problem: Problem) -> sympy.Expr | dict[sympy.Basic, sympy.Expr]:
    """Return the derivative as one expression, or by variable where the parts do not fit into one matrix.

    Vectors and gradients are columns. Where a variable X is a matrix, a Jacobian or a Hessian is multiplied by a
    direction dX, as in the printed form.
    """
    steps, results, _ = derivation(problem, in_regions=False)
    notation = SympyNotation(problem.function, {left.name: right for left, right in steps})
    targets, variables = problem.targets, problem.variables
    parts = [_part(notation, target, right) for target, (_, right) in zip(targets, results, strict=True)]
    letter = _letter(problem)
    if letter is None and len(parts) == 1:
        return parts[0]
    has_matrix = any(len(v.shape) == 2 for v in (*variables, problem.function.root))  # `dense` would flatten it
    if len(parts) > 1 and has_matrix:
        return {notation.symbol(v.data, extent_of(v.shape)): part for v, part in zip(variables, parts, strict=True)}
    blocks = [part if part.is_Matrix else sympy.ImmutableMatrix([part]) for part in parts]
    if letter != "H":
        return _joined([blocks] if letter == "J" else [[block] for block in blocks])
    places = range(len(variables))
    upper = dict(zip(itertools.combinations_with_replacement(places, 2), blocks, strict=True))
    return _joined([[upper[i, j] if i <= j else transposed(upper[j, i]) for j in places] for i in places])


def _letter(problem: Problem) -> str | None:
    """Return "g", "J" or "H" for a derivative in blocks, and None for a value or a product with a direction."""
    if not problem.targets:  # there are no variables
        return "J"
    name = problem.targets[0].left.name
    return name[0] if name[0] in "gJH" and name != problem.function.result_name else None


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
