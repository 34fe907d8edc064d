"""Read the weights of a graph's edges, which may be numbers, SymPy expressions or formula text."""

from __future__ import annotations

import itertools
import math
import numbers
import re
import sys
import unicodedata
from collections.abc import Collection
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.formula import FormulaParser
from schurad.readers.names import Builder
from schurad.readers.spellings import CALLABLE, FUNCTIONS
from schurad.readers.tokens import LONGEST_NAME, NAME, Source
from schurad.system.label_spellings import Spellings
from schurad.tape import operations as ops
from schurad.tape.function import Function
from schurad.tape.special import LARGEST_INTEGER_POWER
from schurad.tape.tape import WORK, fits_rational_node

if TYPE_CHECKING:
    import sympy

    from schurad.readers.symbolic import SympyReader

NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
# The names that formula text lacks: any text between backticks, in which `` is a backtick; x[0]; and a very long name.
_QUOTED = re.compile(rf"`((?:[^`]|``)*+)`|(?<!\w)({NAME}\[[0-9]+\]|(?=\w{{{LONGEST_NAME + 1}}}){NAME})")
# These would otherwise be read as the names of parameters, and are refused.
NO_VALUE = {"nan", "inf", "-inf", "+inf", "infinity", "-infinity", "n/a", "na", "null", "none"}
POLYGAMMA = ops.BY_NAME["polygamma"].code  # files write it as a list, which allows higher orders than text does
_BUILT_IN = {*CALLABLE, "pi"} - {"polygamma"}  # which is a name that files of format 1 may define
_POLYGAMMA_ORDERS = range(LARGEST_INTEGER_POWER)  # order n is evaluated with the power n + 1


class _LabelBuilder(Builder):
    """A builder whose names may be any text, as labels may. The Unicode spellings of a name are one name."""

    def __init__(self, variables: Collection[str]) -> None:
        super().__init__()
        self._spellings = Spellings(variables)
        # Vertices with sizes make many variables, so these go onto the tape in one step.
        names = dict.fromkeys(map(self._hidden, variables))
        self.free = dict(zip(names, self.tape.append(ops.INPUT, WORK, np.arange(len(names))).tolist(), strict=True))

    @staticmethod
    def _hidden(name: str) -> str:
        """The parser refuses to call sin if a variable is named so. Until `finish`, a backtick hides such a name."""
        return f"`{name}" if name in FUNCTIONS or name.startswith("`") else name

    def name(self, name: str) -> int:
        return super().name(self._hidden(self._spellings.of(name)))

    def finish(self, *arguments: Any, **options: Any) -> Function:
        self.free = {name.removeprefix("`"): node for name, node in self.free.items()}
        return super().finish(*arguments, **options)


class WeightReader:
    """Puts all weights on the tape of one `builder`, which also collects the names that they use."""

    def __init__(self, variables: Collection[str]) -> None:
        self._parser = FormulaParser(Source(""))
        self.builder = self._parser.builder = _LabelBuilder(variables)
        self._sympy: SympyReader | None = None  # made when the first SymPy weight is met
        self._nodes: dict[str, int] = {}  # of each text that has been read, since many edges may share a long one

    @property
    def symbols(self) -> dict[str, sympy.Basic]:
        return self._sympy.symbols if self._sympy else {}

    def define(self, name: str, weight: object) -> None:
        """Give a name to a weight, so that later weights can use it. The parser keeps it like a line `name = ...`."""
        name = unicodedata.normalize("NFC", name)  # as the parser spells it
        if not name.isidentifier() or name in self.builder.free or name in _BUILT_IN:
            raise SchuradError(f"'{name}' cannot be defined here: it is no name, is built in, or was used earlier.")
        if not isinstance(weight, list):
            self._parser.lines[name] = self.node(weight)
        elif len(weight) == 3 and weight[0] == "polygamma" and weight[1] in _POLYGAMMA_ORDERS:
            self._parser.lines[name] = self.builder.apply(POLYGAMMA, *map(self.node, weight[1:]))
        else:
            raise SchuradError('A definition must be a weight, or ["polygamma", order, weight].')
        self._nodes.clear()  # the name may have meant something else before

    def node(self, weight: object) -> int:
        sympy = sys.modules.get("sympy")
        if isinstance(weight, str):
            if weight not in self._nodes:
                self._nodes[weight] = self._text(weight.strip())
            return self._nodes[weight]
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
        plain = text.replace("−", "-")
        if NUMBER.fullmatch(plain) and len(plain) < 100:
            exact = Fraction(plain)
            if exact.denominator == 1 or fits_rational_node(exact):
                return self.builder.number(exact)
            return self.node(float(plain))
        if plain.lower() in NO_VALUE:
            raise SchuradError(f"'{text}' is not a finite number. For a parameter, leave the weight out.")
        parser = self._parser
        formula, stand_ins = self._with_stand_ins(text)
        parser.source = Source(formula)
        statements = parser.source.statements()
        if len(statements) != 1:
            raise SchuradError(f"'{text:.60}' must be one number or one expression.")
        parser.lines |= stand_ins
        (value,), _ = parser.read_right_side(statements[0], 0, is_last=False)
        for word in stand_ins:
            del parser.lines[word]
        return parser.node(value, statements[0][0])

    def _with_stand_ins(self, text: str) -> tuple[str, dict[str, int]]:
        """Replace each quoted name by a new identifier that the parser accepts. Also return the nodes of these."""
        stand_ins: dict[str, int] = {}
        taken = set(re.findall(r"_quoted_[0-9]+_", text))
        words = (f"_quoted_{k}_" for k in itertools.count())
        unused = (word for word in words if word not in taken and word not in self._parser.lines)

        def stand_in(match: re.Match[str]) -> str:
            stand_ins[word := next(unused)] = self.builder.name(match[2] or match[1].replace("``", "`"))
            return f" {word} "  # the spaces keep it from joining a name beside it

        return _QUOTED.sub(stand_in, text), stand_ins
