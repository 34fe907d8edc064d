"""The weights of a graph's edges, from numbers, SymPy expressions and formula text, and back to formula text."""

from __future__ import annotations

import math
import numbers
import re
import sys
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.formula import Parser
from schurad.readers.spellings import CALLABLE
from schurad.readers.tokens import NAME, Source
from schurad.tape import operations as ops
from schurad.tape.program import Program
from schurad.tape.signature import Signature
from schurad.tape.special import LARGEST_INTEGER_POWER
from schurad.tape.tape import SMALL

NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_QUOTED = re.compile(rf"`([^`]+)`|({NAME}\[[0-9]+\])")  # names that a formula could not otherwise hold
_NO_VALUE = {"nan", "inf", "-inf", "+inf", "infinity", "-infinity", "n/a", "na", "null", "none"}
_POLYGAMMA = ops.BY_NAME["polygamma"].code  # formula text lacks it, so it has a definition of its own
_LONGEST = 30_000  # characters of one weight, which a spreadsheet's cell still holds


class WeightReader:
    """Puts weights on one tape. Every name in them is left free, in `builder`."""

    def __init__(self) -> None:
        self._parser = Parser("")
        self.builder = self._parser.builder
        self._sympy: Any = None
        self._stand_ins: dict[str, str] = {}

    @property
    def symbols(self) -> dict[str, Any]:
        return self._sympy.symbols if self._sympy else {}

    def define(self, name: str, weight: Any) -> None:
        if not name.isidentifier() or name in self.builder.free or name in (*CALLABLE, "pi"):
            raise SchuradError(f"'{name}' cannot be defined here: it is no name, is built in, or was used earlier.")
        if not isinstance(weight, list):
            self._parser.lines[name] = self.node(weight)
        elif len(weight) == 3 and weight[0] == "polygamma" and weight[1] in range(LARGEST_INTEGER_POWER):
            self._parser.lines[name] = self.builder.apply(_POLYGAMMA, *map(self.node, weight[1:]))
        else:
            raise SchuradError('it must be a weight, or ["polygamma", order, weight].')

    def node(self, weight: Any) -> int:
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
            if exact.denominator == 1 or max(abs(exact.numerator), exact.denominator) < SMALL:
                return self.builder.number(exact)
            return self.node(float(text))
        if text.lower() in _NO_VALUE:
            raise SchuradError(f"'{text}' is not a finite number. For a parameter, leave the weight out.")
        parser = self._parser
        parser.source = Source(_QUOTED.sub(self._stand_in, text))
        statements = parser.source.statements()
        if len(statements) != 1:
            raise SchuradError(f"'{text:.60}' must be one number or one expression.")
        (value,), _ = parser.result(statements[0], 0, last=False)
        return parser.node(value, statements[0][0])

    def _stand_in(self, match: re.Match[str]) -> str:
        name = match[1] or match[2]
        word = self._stand_ins.setdefault(name, f"_quoted_{len(self._stand_ins)}_")
        self._parser.lines[word] = self.builder.name(name)
        return word


_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(1, 6)
# Each form has its precedence, and the least precedence of each operand that needs no brackets.
_FORMS: dict[str, tuple[str, int, tuple[int, ...]]] = {
    "neg": ("-{}", _SUM, (_PRODUCT,)),
    "add": ("{} + {}", _SUM, (_SUM, _PRODUCT)),
    "sub": ("{} - {}", _SUM, (_SUM, _PRODUCT)),
    "mul": ("{}*{}", _PRODUCT, (_PRODUCT, _SIGN)),
    "div": ("{}/{}", _PRODUCT, (_PRODUCT, _SIGN)),
    "square": ("{}^2", _POWER, (_ATOM,)),
    "powi": ("{}^{}", _POWER, (_ATOM, _ATOM)),
    "scaled_pow": ("where({0} == 0, 0, {0}*pow({1}, {2}))", _ATOM, (_PRODUCT, 0, 0)),
    "pow_log": ("where(({0} == 0)*({1} > 0), 0, pow({0}, {1})*log({0})^{2})", _ATOM, (_SUM, _SUM, _ATOM)),
    "sech": ("1/cosh({})", _PRODUCT, (0,)),
    "less": ("{} < {}", 0, (_SUM, _SUM)),
    "less_equal": ("{} <= {}", 0, (_SUM, _SUM)),
    "equal": ("{} == {}", 0, (_SUM, _SUM)),
    "not_equal": ("{} != {}", 0, (_SUM, _SUM)),
    "logical_not": ("{} == 0", 0, (_SUM,)),
    "logical_and": ("min({}, {})", _ATOM, (0, 0)),
    "logical_or": ("max({}, {})", _ATOM, (0, 0)),
}


def weight_texts(program: Program, signature: Signature, shared: bool) -> tuple[dict[str, Any], list[str]]:
    """Definitions, and each output as text that `WeightReader` reads. If `shared`, long parts are defined once."""
    tape, uses = program.tape, program.uses()
    taken = {*signature.variables, *(argument.name for argument in signature.arguments)}
    texts: dict[int, tuple[str, int]] = {}
    definitions: dict[str, Any] = {}

    def defined(meaning: Any) -> tuple[str, int]:
        name = f"t{len(definitions) + 1}"
        while name in taken:
            name += "_"
        definitions[name] = meaning
        return name, _ATOM

    for v in np.flatnonzero(uses).tolist():
        op, operands = tape.op[v], tape.operands(v)
        if op == ops.INPUT:
            text, precedence = _name(str(signature.source(tape.a[v], tape.b[v]))), _ATOM
        elif not operands:
            value = "pi" if op == ops.PI else tape.exact(v)
            text = str(value) if not isinstance(value, float) or math.isfinite(value) else _not_finite(value)
            precedence = _SUM if text[0] == "-" else _PRODUCT if "/" in text else _ATOM
        elif shared and op == _POLYGAMMA:
            text, precedence = defined(["polygamma", int(tape.exact(operands[0])), texts[operands[1]][0]])
        else:
            text, precedence = _operation(ops.TABLE[op], [texts[u] for u in operands])
        if shared and operands and len(text) > (20 if uses[v] > 1 else 200):
            text, precedence = defined(text)
        if len(text) > _LONGEST:
            raise SchuradError("A weight is too long to write as one expression. Write .json, which names its parts.")
        texts[v] = text, precedence
    return definitions, [texts[v][0] for v in program.outputs.tolist()]


def _name(name: str) -> str:
    stem = re.sub(r"\[[0-9]+\]$", "", name)
    is_plain = re.fullmatch(r"(?a:\w|[α-κν-ορ-ω])+", stem) and stem.isidentifier() and stem not in (*CALLABLE, "pi")
    return name if is_plain and name.lower() not in _NO_VALUE else f"`{name}`"


def _not_finite(value: float) -> str:
    return "log(-1)" if math.isnan(value) else "-log(0)" if value > 0 else "log(0)"


def _operation(operation: ops.Operation, operands: list[tuple[str, int]]) -> tuple[str, int]:
    if operation.in_text:
        return f"{operation.name}({', '.join(text for text, _ in operands)})", _ATOM
    if operation.name not in _FORMS:
        remedy = "Write .json." if operation.code == _POLYGAMMA else "Write .mtx, which keeps the pattern."
        raise SchuradError(f"A weight needs the operation '{operation.name}', which formula text lacks. {remedy}")
    form, precedence, least = _FORMS[operation.name]
    parts = (text if own >= need else f"({text})" for (text, own), need in zip(operands, least, strict=True))
    return form.format(*parts), precedence
