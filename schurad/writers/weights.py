"""Writing the weights of a graph's edges as formula text, which `readers/weights.py` reads back."""

from __future__ import annotations

import math
import re
from typing import TypeAlias

from schurad.errors import SchuradError
from schurad.readers.spellings import CALLABLE
from schurad.readers.weights import NO_VALUE, POLYGAMMA
from schurad.tape.operations import PI, Operation
from schurad.tape.program import Program
from schurad.tape.signature import Signature, unused_name
from schurad.tape.walk import walk
from schurad.writers.precedence import PRODUCT_OPERANDS, SUM_OPERANDS, InfixText, OperatorSyntax, Precedence

# What a defined name stands for: formula text, or ["polygamma", n, text of the argument].
Meaning: TypeAlias = str | list[str | int]

_LONGEST_WEIGHT = 30_000  # characters, which a spreadsheet's cell still holds
# Where definitions are allowed, a subexpression of more characters than this gets a name.
_LONGEST_REPEATED, _LONGEST_USED_ONCE = 20, 200

_LOWEST, _SUM, _PRODUCT = Precedence.LOWEST, Precedence.SUM, Precedence.PRODUCT
_POWER, _ATOM = Precedence.POWER, Precedence.ATOM
# The operations that formula text cannot call by name. Truth values are 0 and 1, so "and" is min and "or" is max.
_SYNTAX = {
    "neg": OperatorSyntax("-{}", _SUM, (_PRODUCT,)),
    "add": OperatorSyntax("{} + {}", _SUM, SUM_OPERANDS),
    "sub": OperatorSyntax("{} - {}", _SUM, SUM_OPERANDS),
    "mul": OperatorSyntax("{}*{}", _PRODUCT, PRODUCT_OPERANDS),
    "div": OperatorSyntax("{}/{}", _PRODUCT, PRODUCT_OPERANDS),
    "square": OperatorSyntax("{}^2", _POWER, (_ATOM,)),
    "powi": OperatorSyntax("{}^{}", _POWER, (_ATOM, _ATOM)),
    "scaled_pow": OperatorSyntax("where({0} == 0, 0, {0}*pow({1}, {2}))", _ATOM, (_PRODUCT, _LOWEST, _LOWEST)),
    "pow_log": OperatorSyntax("where(({0} == 0)*({1} > 0), 0, pow({0}, {1})*log({0})^{2})", _ATOM, (_SUM, _SUM, _ATOM)),
    "sech": OperatorSyntax("1/cosh({})", _PRODUCT),
    "less": OperatorSyntax("{} < {}", _LOWEST, (_SUM, _SUM)),
    "less_equal": OperatorSyntax("{} <= {}", _LOWEST, (_SUM, _SUM)),
    "equal": OperatorSyntax("{} == {}", _LOWEST, (_SUM, _SUM)),
    "not_equal": OperatorSyntax("{} != {}", _LOWEST, (_SUM, _SUM)),
    "logical_not": OperatorSyntax("{} == 0", _LOWEST, (_SUM,)),
    "logical_and": OperatorSyntax.of_call("min", 2),
    "logical_or": OperatorSyntax.of_call("max", 2),
}


def weight_texts(program: Program, signature: Signature, shared: bool) -> tuple[dict[str, Meaning], list[str]]:
    """Return definitions of names, and each output of the program as formula text that may use those names.

    With `shared`, each long subexpression is defined once. Without it there are no definitions.
    """
    visitor = _WeightTextVisitor(program, signature, may_define=shared)
    outputs = walk(program, visitor)
    return visitor.definitions, [output.text for output in outputs]


class _WeightTextVisitor:
    """The visitor that gives each node its formula text, and collects the definitions."""

    def __init__(self, program: Program, signature: Signature, may_define: bool) -> None:
        self.definitions: dict[str, Meaning] = {}
        self._tape, self._uses, self._signature, self._may_define = program.tape, program.uses(), signature, may_define
        self._taken = {*signature.variables, *(argument.name for argument in signature.arguments)}

    def input(self, node: int, buffer: int, offset: int) -> InfixText:
        return _checked(InfixText(_quoted_if_needed(str(self._signature.source(buffer, offset)))))

    def literal(self, node: int) -> InfixText:
        value = "pi" if self._tape.op[node] == PI else self._tape.exact(node)
        text = _not_finite(value) if isinstance(value, float) and not math.isfinite(value) else str(value)
        if text.startswith("-"):
            return InfixText(text, _SUM)
        return InfixText(text, _PRODUCT if "/" in text else _ATOM)

    def operation(self, node: int, operation: Operation, operands: list[InfixText]) -> InfixText:
        if self._may_define and operation.code == POLYGAMMA:
            order = int(self._tape.exact(self._tape.a[node]))
            written = self._define(["polygamma", order, operands[1].text])
        else:
            written = _syntax_of(operation).apply(operands)
        longest = _LONGEST_REPEATED if self._uses[node] > 1 else _LONGEST_USED_ONCE
        if self._may_define and len(written.text) > longest:
            written = self._define(written.text)
        return _checked(written)

    def _define(self, meaning: Meaning) -> InfixText:
        """Add a definition, and return its new name."""
        name = unused_name(f"t{len(self.definitions) + 1}", self._taken)
        self.definitions[name] = meaning
        return InfixText(name)


def _checked(written: InfixText) -> InfixText:
    if len(written.text) > _LONGEST_WEIGHT:
        raise SchuradError("A weight is too long to write as one expression. Write .json, which names its parts.")
    return written


def _quoted_if_needed(name: str) -> str:
    """Put a name in backticks, unless the reader would take it for exactly this name without them.

    A backtick within the name is written twice.
    """
    stem = re.sub(r"\[[0-9]+\]$", "", name)
    # ASCII letters, digits and _, and the small Greek letters other than λ, μ and π.
    is_plain = re.fullmatch(r"(?a:\w|[α-κν-ορ-ω])+", stem) and stem.isidentifier() and stem not in (*CALLABLE, "pi")
    return name if is_plain and name.lower() not in NO_VALUE else f"`{name.replace('`', '``')}`"


def _not_finite(value: float) -> str:
    """Return a formula whose value is this NaN or infinity, since formula text has no literal for either."""
    if math.isnan(value):
        return "log(-1)"
    return "-log(0)" if value > 0 else "log(0)"


def _syntax_of(operation: Operation) -> OperatorSyntax:
    if operation.in_text:
        return OperatorSyntax.of_call(operation.name, operation.arity)
    if operation.name not in _SYNTAX:
        remedy = "Write .json." if operation.code == POLYGAMMA else "Write .mtx, which keeps the pattern."
        raise SchuradError(f"A weight needs the operation '{operation.name}', which formula text lacks. {remedy}")
    return _SYNTAX[operation.name]
