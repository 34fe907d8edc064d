"""The values of a matrix's entries, as data on which a page can do arithmetic. report/arithmetic.js reads them."""

from __future__ import annotations

import random
import re
from collections.abc import Mapping
from typing import NamedTuple

import sympy

from schurad.explain.entry_values import MASKED_WEIGHT
from schurad.factorisation.entries import is_analytic
from schurad.report.notation import Math, outside_brackets

_PROBE_DIGITS = 70  # the page takes a sum for zero if it cancels to 45


class WrittenValue(NamedTuple):
    """A value as the page shows it. `formula` is None for a block, which the page does not look into."""

    shown: Math
    formula: sympy.Expr | None
    transposed: Math | None = None  # of a block


class PageValues:
    """Three tables, in which everything is stored once and is then referred to by its index.

    Attributes
    ----------
    pieces
        Markup.
    nodes
        Numbers, atoms, and sums, products and whole powers of earlier nodes.
    values
        A node, with the markup that Python has for it.

    `definitions` gives the formula of each short name. With `probes`, each atom also gets its value at a random point,
    from which the page can tell that a pivot is zero although its formula does not show it.
    """

    def __init__(self, definitions: Mapping[sympy.Symbol, sympy.Expr], probes: bool) -> None:
        self.pieces: dict[str, int] = {}
        self.nodes: list[dict[str, object]] = []
        self.values: list[dict[str, object]] = []
        self._definitions, self._has_probes = definitions, probes
        self._node_of: dict[object, int] = {}
        self._value_of: dict[object, int] = {}
        self._point: dict[sympy.Expr, sympy.Rational] = {}
        self._random = random.Random(0)

    def indices(self, *markup: str) -> list[int]:
        return [self.pieces.setdefault(piece, len(self.pieces)) for piece in markup]

    def _markup(self, formula: Math) -> list[int]:
        return self.indices(*(piece.removeprefix("<math>").removesuffix("</math>") for piece in formula.pieces()))

    def index(self, value: WrittenValue) -> int:
        key = value.shown.latex() if value.formula is None else (type(value.formula), value.formula)
        if key not in self._value_of:
            self._value_of[key] = len(self.values)
            stored: dict[str, object] = {"markup": self._markup(value.shown)}
            stored |= {"mirrored": self._markup(value.transposed)} if value.transposed else {}
            if value.formula is None:
                self.nodes.append(self._block(value.shown, stored))
                self.values.append(stored | {"node": len(self.nodes) - 1})
            else:
                self.values.append(
                    stored | {"node": self._node(value.formula), "isMasked": value.formula is MASKED_WEIGHT}
                )
        return self._value_of[key]

    def _block(self, shown: Math, markup: dict[str, object]) -> dict[str, object]:
        text, outer = shown.text(), outside_brackets(shown)
        if text == "0":
            return {"sum": []}
        is_bare = bool(re.fullmatch(r"[\w@']+", outer))  # a name, a call, or a matrix product of those
        is_identity = text == "I" or (outer == "eye" and text.startswith("eye("))
        return {"atom": markup | {"isBlock": True, "isBare": is_bare, "isIdentity": is_identity}}

    def _node(self, formula: sympy.Expr) -> int:
        key = type(formula), formula
        if key not in self._node_of:
            self.nodes.append(self._described(formula))
            self._node_of[key] = len(self.nodes) - 1
        return self._node_of[key]

    def _described(self, formula: sympy.Expr) -> dict[str, object]:
        if formula is MASKED_WEIGHT:
            return {"sum": []}
        if formula.is_Rational:
            return {"fraction": f"{formula.p}/{formula.q}"}
        if formula is sympy.nan:
            return {"double": "NaN"}
        if formula.is_Float and (formula.is_zero or 1e-307 < abs(formula) < 1e307):
            return {"double": repr(float(formula))}
        if formula.is_Add or formula.is_Mul:
            parts = formula.as_ordered_terms() if formula.is_Add else formula.args
            return {"sum" if formula.is_Add else "product": list(map(self._node, parts))}
        if formula.is_Pow and formula.exp.is_Rational and (formula.exp.q == 1 or formula.exp.p != 1):
            root = sympy.Pow(formula.base, sympy.Rational(1, formula.exp.q))
            return {"power": [self._node(root), formula.exp.p]}
        return {"atom": self._atom(formula)}

    def _atom(self, formula: sympy.Expr) -> dict[str, object]:
        """Describe a symbol, a root or a call. One that `isBare` needs no brackets as a factor or under an exponent."""
        is_root = formula.is_Pow and formula.exp.is_Rational
        is_call = formula.is_Function and not isinstance(formula, sympy.Piecewise)
        atom: dict[str, object] = {"markup": self._markup(Math(formula))}
        atom["isBare"] = bool(is_root or is_call or (formula.is_Atom and not formula.is_Number))
        if formula.is_number and (square := formula**2).is_Rational:
            atom["square"] = f"{square.p}/{square.q}"
        if formula in self._definitions:
            atom["definition"] = self._node(self._definitions[formula])
        if self._has_probes:
            probe = self._probe(formula)
            atom["probe"] = f"{probe.p}/{probe.q}"
        return atom

    def _probe(self, atom: sympy.Expr) -> sympy.Rational:
        """An atom with kinks or branches counts as a further symbol. Otherwise |x| − x would pass for zero."""
        if not atom.is_Symbol and (is_analytic(atom) or (atom.is_Pow and atom.base.is_Symbol)):
            point = {name: self._probe(name) for name in sorted(atom.free_symbols, key=str)}
            value = atom.xreplace(point).evalf(_PROBE_DIGITS)
            if value.is_Float and 1e-100 < abs(value) < 1e100:
                return sympy.Rational(value)
        return self._point.setdefault(atom, sympy.Rational(self._random.randrange(10**12, 2 * 10**12), 10**12))
