"""Verify that a candidate is a critical point: it is real, f is smooth there, and the gradient is exactly zero."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import sympy

from schurad.teach.critical.exact import (
    Condition,
    Root,
    T,
    decimal,
    is_complex,
    is_undefined,
    real_roots,
    reduced,
    sign,
    symbols_in,
    tidy,
)
from schurad.teach.critical.formula import Formula, Values

Rejection = Literal["outside", "not critical", "undecided"]

_SAMPLES = [sympy.Rational(text) for text in "1 -1 0 1/2 -1/2 2 -2 1/10 -1/10 10 -10".split()]
_MOST_SAMPLES = 500
_REAL_EVERYWHERE = (sympy.exp, sympy.sin, sympy.cos, sympy.atan, sympy.sinh, sympy.cosh, sympy.asinh, sympy.Abs)


@dataclass(frozen=True)
class Point:
    """A critical point or, if some symbols are `free`, a family of them. It exists where its conditions hold."""

    piece: Formula
    coordinates: sympy.Tuple
    conditions: tuple[Condition, ...]

    @property
    def values(self) -> Values:
        return dict(zip(self.piece.variables, self.coordinates, strict=True))

    @property
    def free(self) -> list[sympy.Symbol]:
        """The variables that may take any value, and the symbols that stand for any integer."""
        return list(sympy.ordered(symbols_in(self.coordinates) - set(self.piece.parameters)))

    def place_of(self, other: Point) -> Values | None:
        """Return the values of the free symbols that give the other point, if it is shown to be this one's member."""
        renamed = {symbol: sympy.Dummy(**symbol.assumptions0) for symbol in self.free}
        differences = [a.xreplace(renamed) - b for a, b in zip(self.coordinates, other.coordinates, strict=True)]
        place: Values = {}
        for symbol, own in renamed.items():
            linear = (d for d in differences if d.has(own) and d.diff(own).is_number and d.diff(own) != 0)
            if (difference := min(linear, key=lambda d: len(d.free_symbols), default=None)) is None:
                return None
            value = (own - difference / difference.diff(own)).expand()
            place = {key: old.xreplace({own: value}) for key, old in place.items()} | {symbol: value}
            differences = [d.xreplace({own: value}) for d in differences]
        if any(symbol.is_integer and not value.is_integer for symbol, value in place.items()):
            return None
        if any(sign(difference) != 0 for difference in differences):
            return None
        conditions = (condition.at(place) for condition in self.conditions)
        return place if all(condition in other.conditions or condition.holds() for condition in conditions) else None


def verified(piece: Formula, candidate: sympy.Tuple) -> Point | Rejection:
    """Return the point in a form for reading, or the reason why it is not known to be critical."""
    values, unsettled = dict(zip(piece.variables, candidate, strict=True)), []
    real_where = [condition for coordinate in candidate for condition in _real_where(coordinate)]
    for condition in (*real_where, *(condition.at(values) for condition in piece.conditions)):
        if (holds := condition.holds()) is False:
            return "outside"
        if holds is None:
            unsettled.append(condition)
    if any(map(is_complex, candidate)):
        return "outside"
    slopes = []
    for entry in piece.gradient:
        slopes.append(sign(entry.xreplace(values)))
        if slopes[-1]:
            return "not critical"
    if None in slopes or not all(map(_is_real, candidate)) or not _can_hold(unsettled):
        return "undecided"
    coordinates, names = _for_reading(candidate, {symbol.name for symbol in (*piece.variables, *piece.parameters)})
    conditions = (Condition(_primitive(c.value.xreplace(names), c.relation), c.relation) for c in unsettled)
    return Point(piece, coordinates, tuple(dict.fromkeys(conditions)))


def _primitive(value: sympy.Expr, relation: str) -> sympy.Expr:
    value = value.as_content_primitive()[1]
    return -value if relation == "!=" and value.could_extract_minus_sign() else value


def _real_where(coordinate: sympy.Expr) -> Iterator[Condition]:
    """Yield the conditions under which the divisions in a coordinate, and its functions of symbols, are real."""
    for part in sympy.postorder_traversal(coordinate):
        if part.is_Pow and symbols_in(part) and not part.exp.is_integer:
            yield Condition(part.base, ">=" if part.exp.is_positive else ">")
        elif part.is_Pow and part.exp.is_negative:
            yield Condition(part.base, "!=")
        elif isinstance(part, sympy.log) and symbols_in(part):
            yield Condition(part.args[0], ">")
        elif isinstance(part, sympy.asin | sympy.acos) and symbols_in(part):
            yield Condition(1 - part.args[0] ** 2, ">=")


def _is_real(value: sympy.Expr) -> bool:
    """Say whether a coordinate is real wherever the conditions of `_real_where` hold."""
    if not symbols_in(value):
        return sign(value) is not None
    is_known = isinstance(value, (sympy.Symbol, sympy.Add, sympy.Mul, sympy.Pow, sympy.log, sympy.asin, sympy.acos))
    return (is_known or isinstance(value, _REAL_EVERYWHERE)) and all(map(_is_real, value.args))


def _can_hold(conditions: Sequence[Condition]) -> bool:
    """Look for values of the symbols that satisfy all the conditions, so that no empty family is reported."""
    values = sympy.Tuple(*(condition.value for condition in conditions))
    if is_undefined(values):
        return False
    samples = {symbol: list(_SAMPLES) for symbol in sympy.ordered(symbols_in(values))}
    for symbol, own in samples.items():
        polynomials = [value.as_poly(symbol) for value in values if value.free_symbols == {symbol}]
        rational = [p for p in polynomials if p is not None and (p.domain.is_ZZ or p.domain.is_QQ)]
        ends = sorted(root.n() for polynomial in rational for root in polynomial.real_roots())
        ends = [ends[0] - 2, *ends, ends[-1] + 2] if ends else []
        own[:0] = [sympy.Rational((left + right) / 2) for left, right in itertools.pairwise(ends)]
        own[:] = dict.fromkeys(map(sympy.floor, own) if symbol.is_integer else own)
    trials = itertools.islice(itertools.product(*samples.values()), _MOST_SAMPLES)
    return any(all(c.at(dict(zip(samples, trial, strict=True))).holds() for c in conditions) for trial in trials)


def _for_reading(candidate: sympy.Tuple, taken: set[str]) -> tuple[sympy.Tuple, Values]:
    """Return the coordinates with names for their roots and their integers, and the new name of each integer."""

    def unused(stem: str) -> Iterator[str]:
        return (name for k in itertools.count(1) if (name := f"{stem}{k}") not in taken)

    root_names = unused("r")
    integer_names = itertools.chain((name for name in "nmk" if name not in taken), unused("n"))
    integers = (part for part in sympy.preorder_traversal(candidate) if part.is_Dummy and part.is_integer)
    names = {old: sympy.Symbol(next(integer_names), integer=True) for old in dict.fromkeys(integers)}
    coordinates, roots = [], dict[sympy.Expr, sympy.Expr]()
    for coordinate in candidate.xreplace(names):
        for value in _algebraic_parts(coordinate):
            if value not in roots:
                scale, own = _own_root(value).as_coeff_Mul()  # SymPy takes a whole factor out of a root
                named = Root(next(root_names), own.root, value / scale) if isinstance(own, Root) else own
                roots[value] = scale * named
        coordinate = coordinate.xreplace(roots)
        coordinates.append(coordinate.expand() if coordinate.has(*names.values()) else tidy(coordinate))
    return sympy.Tuple(*coordinates), names | {old: new for old, new in roots.items() if old.is_Symbol}


def _algebraic_parts(coordinate: sympy.Expr) -> list[sympy.Expr]:
    """Return what needs a name: the whole coordinate if it is a rational function of one root, or else each root."""
    roots = list(sympy.ordered(coordinate.atoms(Root)))
    if len(roots) == 1 == len(coordinate.free_symbols):
        parts = [part.as_poly(*roots) for part in coordinate.as_numer_denom()]
        if all(part is not None and (part.domain.is_ZZ or part.domain.is_QQ) for part in parts):
            return [coordinate]
    return roots


def _own_root(value: sympy.Expr) -> sympy.Expr:
    """Write a rational function of a root as a root of its own polynomial, in radicals if those are simple."""
    [root] = value.atoms(Root)
    top, bottom = reduced(value).as_numer_denom()
    own = sympy.Poly(sympy.resultant(root.polynomial(), T * bottom - top, root), T).sqf_part()
    is_biquadratic = own.degree() == 4 and not any(own.all_coeffs()[1::2])
    roots = [r for r in sympy.roots(own) if sign(r)] if is_biquadratic else real_roots(own)
    [found] = [r for r in roots if not decimal(r - value, most_digits=70)]  # exactly one of them is the value
    return found


def sort_key(point: Point) -> tuple[int, list[float]]:
    """Put single points before families, and each kind from left to right."""
    zeros = dict.fromkeys(symbols_in(point.coordinates), sympy.S.Zero)
    numbers = (decimal(coordinate.xreplace(zeros)) for coordinate in point.coordinates)
    return len(point.free), [float(sympy.re(number or 0)) for number in numbers]
