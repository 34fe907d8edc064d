"""Writing the entries of a user's matrix, and laying out its tableau, its factors and its patterns as grids."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
import sympy

from schurad.factorisation.entries import Value
from schurad.report.document import Grid
from schurad.report.notation import Bracketed, Marked, Math, Name, Typeset, factor, joined
from schurad.system.matrix_pattern import MatrixPattern
from schurad.system.symbolic_factors import filled_pattern

_POWERS = {"-1": ("**-1", "^{-1}", "<mn>−1</mn>"), "T": (".T", r"^{\top}", "<mi>⊤</mi>")}
_TIMES = Typeset("*", "", '<mspace width=".15em"></mspace>')


def _as_sympy(value: Value) -> sympy.Expr:
    if isinstance(value, Fraction):
        return sympy.Rational(value)
    if isinstance(value, float):
        return sympy.Integer(int(value)) if value.is_integer() and abs(value) < 1e6 else sympy.Float(value)
    return sympy.sympify(value)


def shown(value: Value) -> Math:
    value = _as_sympy(value)
    return Math(value) if value.is_commutative else _block(value)


def as_factor(value: Value) -> Math:
    """Write a value as a factor or a divisor, in brackets where it needs them."""
    value = _as_sympy(value)
    if value.is_commutative:
        return factor(value) if value.is_Integer or value.is_Float or value.is_Symbol else Math(Bracketed(Math(value)))
    has_sign = isinstance(value, sympy.Mul) and value.args[0].is_negative
    return Math("(", _block(value), ")") if isinstance(value, sympy.Add) or has_sign else _block(value)


def quotient(top: Math, pivot: Value, commutes: bool, from_left: bool = False) -> Math:
    """Write a division by the pivot. `top` must have any brackets that it needs."""
    if commutes:
        return Math(top, " / ", as_factor(pivot))
    return Math(_raised(pivot, "-1"), " · ", top) if from_left else Math(top, " · ", _raised(pivot, "-1"))


def equation(name: Math, working: Math, value: Value) -> Math:
    """Write name = working = value, without the working if it says no more."""
    says_more = working.text().replace(" ", "") != shown(value).text().replace(" ", "")
    return Math(name, " = ", *([working, " = "] if says_more else []), shown(value))


def _block(value: sympy.Expr) -> Math:
    """Write an expression in blocks as it is written by hand, with the positive terms first."""
    if isinstance(value, sympy.MatrixBase):
        text = "[" + "; ".join(", ".join(Math(item).text() for item in row) for row in value.tolist()) + "]"
        return Math(Typeset(text, Math(value).latex(), Math(value).mathml()))
    if isinstance(value, sympy.ZeroMatrix | sympy.Identity):
        return Math("I" if isinstance(value, sympy.Identity) else "0")
    if isinstance(value, sympy.MatrixSymbol | sympy.Symbol):
        return Math(Name(value.name))
    if isinstance(value, sympy.Transpose | sympy.Inverse) or (isinstance(value, sympy.Pow) and value.exp == -1):
        return _raised(value.args[0], "T" if isinstance(value, sympy.Transpose) else "-1")
    if isinstance(value, sympy.Add):
        terms = sorted(value.args, key=_is_negative)
        later = (Math(" − ", shown(-term)) if _is_negative(term) else Math(" + ", shown(term)) for term in terms[1:])
        return Math(shown(terms[0]), *later)
    if isinstance(value, sympy.Mul):
        product = joined((as_factor(-part if part.is_negative else part) for part in value.args if part != -1), "")
        factors = [_TIMES if part == "" else part for part in product.parts]
        return Math("−" if _is_negative(value) else "", *factors)
    return Math(value)


def _is_negative(term: sympy.Expr) -> bool:
    return bool(term.args[0].is_negative if isinstance(term, sympy.Mul) else term.is_negative)


def _raised(base: sympy.Expr, power: str) -> Math:
    is_plain = isinstance(base, sympy.MatrixSymbol | sympy.Symbol | sympy.Identity | sympy.MatrixBase)
    inner, (text, latex, mathml) = shown(base) if is_plain else Math("(", shown(base), ")"), _POWERS[power]
    return Math(
        Typeset(inner.text() + text, inner.latex() + latex, f"<msup><mrow>{inner.mathml()}</mrow>{mathml}</msup>")
    )


def labels(pattern: MatrixPattern, places: np.ndarray | Sequence[int]) -> list[Math]:
    return [Math(str(label)) for label in pattern.row_numbers[np.asarray(places, int)].tolist()]


def grid(
    values: np.ndarray,
    rows: Sequence[Math],
    columns: Sequence[Math],
    present: np.ndarray | None = None,
    marks: Mapping[tuple[int, int], str] | None = None,
    cuts: Sequence[int] = (),
) -> Grid:
    """Lay out the values, or those that are `present`. `marks` says which are "fill" and which an "update"."""
    cells = {(i, j): shown(values[i, j]) for i, j in np.ndindex(values.shape) if present is None or present[i, j]}
    cells |= {place: Math(Marked(cells[place], mark)) for place, mark in (marks or {}).items()}
    return Grid(rows, columns, cells, cuts)


def filled_grid(pattern: MatrixPattern, rows: np.ndarray, columns: np.ndarray, steps: int) -> Grid:
    """Lay out the pattern of the factors: × for an entry of the matrix, and a marked + for fill."""
    permuted = pattern.entries[rows][:, columns]
    is_entry, fill = permuted.toarray(), Math(Marked(Math("+"), "fill"))
    places = zip(*(axis.tolist() for axis in filled_pattern(permuted, steps, len(rows) * len(columns))), strict=True)
    cells = {place: Math("×") if is_entry[place] else fill for place in places}
    return Grid(labels(pattern, rows), labels(pattern, columns), cells)
