"""Read the weights of a graph's edges, which may be numbers, SymPy expressions or formula text."""

from __future__ import annotations

import math
import numbers
import re
import sys
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.formula import FormulaParser
from schurad.readers.spellings import CALLABLE
from schurad.readers.tokens import NAME, Source
from schurad.tape import operations as ops
from schurad.tape.special import LARGEST_INTEGER_POWER
from schurad.tape.tape import fits_rational_node

if TYPE_CHECKING:
    import sympy

    from schurad.readers.symbolic import SympyReader

NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_QUOTED = re.compile(rf"`([^`]+)`|({NAME}\[[0-9]+\])")  # x[0], or any name between backticks
# These would otherwise be read as the names of parameters, and are refused.
NO_VALUE = {"nan", "inf", "-inf", "+inf", "infinity", "-infinity", "n/a", "na", "null", "none"}
POLYGAMMA = ops.BY_NAME["polygamma"].code  # formula text cannot express it, so files write it as a list
_POLYGAMMA_ORDERS = range(LARGEST_INTEGER_POWER)  # order n is evaluated with the power n + 1


class WeightReader:
    """Puts all weights on the tape of one `builder`, which also collects the names that they use."""

    def __init__(self) -> None:
        self._parser = FormulaParser("")
        self.builder = self._parser.builder
        self._sympy: SympyReader | None = None  # made when the first SymPy weight is met
        self._stand_ins: dict[str, str] = {}

    @property
    def symbols(self) -> dict[str, sympy.Basic]:
        return self._sympy.symbols if self._sympy else {}

    def define(self, name: str, weight: object) -> None:
        """Give a name to a weight, so that later weights can use it. The parser keeps it like a line `name = ...`."""
        if not name.isidentifier() or name in self.builder.free or name in (*CALLABLE, "pi"):
            raise SchuradError(f"'{name}' cannot be defined here: it is no name, is built in, or was used earlier.")
        if not isinstance(weight, list):
            self._parser.lines[name] = self.node(weight)
        elif len(weight) == 3 and weight[0] == "polygamma" and weight[1] in _POLYGAMMA_ORDERS:
            self._parser.lines[name] = self.builder.apply(POLYGAMMA, *map(self.node, weight[1:]))
        else:
            raise SchuradError('A definition must be a weight, or ["polygamma", order, weight].')

    def node(self, weight: object) -> int:
        sympy = sys.modules.get("sympy")
        if isinstance(weight, str):
            return self._text(weight.strip().replace("−", "-"))
        if sympy is not None and isinstance(weight, sympy.Expr):
            if self._sympy is None:
                from schurad.readers.symbolic import SympyReader

                self._sympy = SympyReader([])
                self._sympy.builder = self.builder
            v = int(self._sympy.read(weight))
            if self._sympy.undefined:
                raise SchuradError(f"{weight!s:.60} holds an undefined function. Give that a symbol of its own.")
            return v
        if isinstance(weight, numbers.Rational):
            return self.builder.number(Fraction(int(weight.numerator), int(weight.denominator)))
        if isinstance(weight, numbers.Real | Decimal | np.bool_) and math.isfinite(weight):
            return self.builder.number(float(weight))
        raise SchuradError(f"{weight!r:.60} is not a finite real number, a formula or a SymPy expression.")

    def _text(self, text: str) -> int:
        if NUMBER.fullmatch(text) and len(text) < 100:
            exact = Fraction(text)
            if exact.denominator == 1 or fits_rational_node(exact):
                return self.builder.number(exact)
            return self.node(float(text))
        if text.lower() in NO_VALUE:
            raise SchuradError(f"'{text}' is not a finite number. For a parameter, leave the weight out.")
        parser = self._parser
        parser.source = Source(_QUOTED.sub(self._stand_in, text))
        statements = parser.source.statements()
        if len(statements) != 1:
            raise SchuradError(f"'{text:.60}' must be one number or one expression.")
        (value,), _ = parser.read_right_side(statements[0], 0, is_last=False)
        return parser.node(value, statements[0][0])

    def _stand_in(self, match: re.Match[str]) -> str:
        """Replace a quoted name by an identifier that the parser accepts, and that stands for the same input."""
        name = match[1] or match[2]
        word = self._stand_ins.setdefault(name, f"_quoted_{len(self._stand_ins)}_")
        self._parser.lines[word] = self.builder.name(name)
        return word
