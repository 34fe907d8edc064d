"""Expressions of source code, which are built with Python's operators and then written out as assignments.

A `CodeExpression` stands in for a number that is not known until the generated code runs. Arithmetic on it computes
nothing, but returns a new expression that refers to its operands. Operands can be shared, so expressions form an
acyclic graph. `assignments` writes that graph as text, and gives shared or long expressions a variable of their own.
"""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from schurad.tape.arithmetic import Number, Truth, as_float
from schurad.writers.language import Language, filled
from schurad.writers.precedence import PRODUCT_OPERANDS, SUM_OPERANDS, InfixText, OperatorSyntax, Precedence

_LONGEST_INLINE = 72  # characters; a longer expression is assigned to a variable

_ADD = OperatorSyntax("{} + {}", Precedence.SUM, SUM_OPERANDS)
_SUBTRACT = OperatorSyntax("{} - {}", Precedence.SUM, SUM_OPERANDS)
_NEGATE = "-{}"


class CodeExpression:
    """An operator with its operands, which are expressions or floats. It is both a `Number` and a `Truth`.

    An expression without operands is a variable or an item of an array, and its template is its text.
    """

    _serials = itertools.count()

    def __init__(self, language: Language, syntax: OperatorSyntax, *operands: Number, is_truth: bool = False) -> None:
        self.language, self.syntax, self.operands, self.is_truth = language, syntax, operands, is_truth
        # Rises with each new expression, so operands sort before their users. It also serves as a key, since == builds
        # a comparison, and an expression therefore cannot be hashed.
        self.serial = next(self._serials)
        self.name: str | None = None  # if set, the expression is assigned to a variable that is named like this
        self.condition: CodeExpression | None = None  # if set, the value is 1 where this holds, and 0 elsewhere

    def __add__(self, other: Number) -> CodeExpression:
        return CodeExpression(self.language, _ADD, self, other)

    def __radd__(self, other: Number) -> CodeExpression:
        return CodeExpression(self.language, _ADD, other, self)

    def __sub__(self, other: Number) -> CodeExpression:
        return CodeExpression(self.language, _SUBTRACT, self, other)

    def __rsub__(self, other: Number) -> CodeExpression:
        return CodeExpression(self.language, _SUBTRACT, other, self)

    def __mul__(self, other: Number) -> CodeExpression:
        return self._product(self.language.multiply, self, other)

    def __rmul__(self, other: float) -> CodeExpression:
        return self if other == 1.0 else self._product(self.language.multiply, other, self)

    def __truediv__(self, other: Number) -> CodeExpression:
        return self._product(self.language.divide, self, other)

    def __rtruediv__(self, other: Number) -> CodeExpression:
        return self._product(self.language.divide, other, self)

    def _product(self, template: str, a: Number, b: Number) -> CodeExpression:
        return CodeExpression(self.language, OperatorSyntax(template, Precedence.PRODUCT, PRODUCT_OPERANDS), a, b)

    def __neg__(self) -> CodeExpression:
        return CodeExpression(
            self.language, OperatorSyntax(_NEGATE, self.language.sign_precedence, (Precedence.ATOM,)), self
        )

    def __abs__(self) -> CodeExpression:
        return CodeExpression(self.language, OperatorSyntax.of_call(self.language.function("fabs"), 1), self)

    def __lt__(self, other: Number) -> CodeExpression:
        return self._compare("<", other)

    def __le__(self, other: Number) -> CodeExpression:
        return self._compare("<=", other)

    def __gt__(self, other: Number) -> CodeExpression:
        return self._compare(">", other)

    def __ge__(self, other: Number) -> CodeExpression:
        return self._compare(">=", other)

    def __ne__(self, other: Number) -> CodeExpression:  # type: ignore[override]  # `object` promises a bool
        return self._truth(self.language.unequal, self, other)

    def __eq__(self, other: Number) -> CodeExpression:  # type: ignore[override]  # `object` promises a bool
        if self.condition is not None and not isinstance(other, CodeExpression) and other == 0.0:
            return self._truth(self.language.logical_not, self.condition)
        return self._compare("==", other)

    def _compare(self, sign: str, other: Number) -> CodeExpression:
        return self._truth(self.language.comparison.replace("$sign", sign), self, other)

    def _truth(self, template: str, *operands: Number) -> CodeExpression:
        return CodeExpression(self.language, OperatorSyntax(template), *operands, is_truth=True)

    def __and__(self, other: Truth) -> Truth:
        if isinstance(other, CodeExpression):
            return self._truth(self.language.logical_and, self, other)
        return self if other else False

    def __or__(self, other: Truth) -> Truth:
        if isinstance(other, CodeExpression):
            return self._truth(self.language.logical_or, self, other)
        return True if other else self

    __rand__, __ror__ = __and__, __or__


class Update(CodeExpression):
    """A statement that changes its first operand in place, such as `H[i, i] += d`. Its value is the changed array.

    That operand must be another update, or have a name. Nothing else may use it.
    """


class Several(CodeExpression):
    """The call of a routine with several results. It is assigned to a variable, from which `items` reads them."""

    def __init__(self, language: Language, function: str, count: int, *operands: Number) -> None:
        super().__init__(language, OperatorSyntax(", ".join(["{}"] * len(operands))), *operands)
        self.function, self.count = function, count

    def items(self) -> list[CodeExpression]:
        language, mark = self.language, "@"
        texts = (language.result_item.format(mark, k + language.origin) for k in range(self.count))
        templates = (text.replace("{", "{{").replace("}", "}}").replace(mark, "{}") for text in texts)
        return [CodeExpression(language, OperatorSyntax(template), self) for template in templates]


def without_sign(value: Number) -> tuple[Number, bool]:
    """Return x and True for −x, unless that has a name. Return any other value with False."""
    if isinstance(value, CodeExpression) and value.syntax.template == _NEGATE and not value.name:
        return value.operands[0], True
    return value, False


def subexpressions(roots: Sequence[Number]) -> tuple[list[CodeExpression], Counter[int]]:
    """Return the roots and all expressions below them, operands first, and how often each is used, by its serial."""
    found: dict[int, CodeExpression] = {}
    uses, waiting = Counter[int](), list(roots)
    while waiting:
        expression = waiting.pop()
        if isinstance(expression, CodeExpression):
            uses[expression.serial] += 1
            if expression.serial not in found:
                found[expression.serial] = expression
                waiting += expression.operands
    return [found[serial] for serial in sorted(found)], uses


class Statement(NamedTuple):
    variable: str  # the one that it defines, if any
    value: str
    lines: list[str]


def lines_of(statements: Iterable[Statement]) -> list[str]:
    return [line for statement in statements for line in statement.lines]


def assignments(
    language: Language, roots: Sequence[Number], temporaries: Iterator[str], taken: set[str]
) -> tuple[list[Statement], list[str]]:
    """Return an assignment for each expression that is named, shared or long, and the text of each root after them.

    A variable whose expression has no name takes the next of `temporaries`. `taken` holds the identifiers in use.
    """
    expressions, uses = subexpressions(roots)
    statements: list[Statement] = []
    texts: dict[int, InfixText] = {}

    def text_of(value: Number) -> InfixText:
        if isinstance(value, CodeExpression):
            return texts[value.serial]
        text = language.number(as_float(value))
        return InfixText(text, language.sign_precedence if text.startswith("-") else Precedence.SIGN)

    for expression in expressions:
        written = expression.syntax.apply([text_of(operand) for operand in expression.operands])
        is_shared = uses[expression.serial] > 1 and not re.fullmatch(r"\w+", written.text)
        if isinstance(expression, Update):
            statements.append(Statement("", written.text, [written.text]))
            written = text_of(expression.operands[0])
        elif isinstance(expression, Several):
            call = {"function": expression.function, "count": expression.count, "arguments": written.text}
            lines = filled(language.call_of_several, name=(variable := next(temporaries)), **call)
            statements.append(Statement(variable, written.text, lines))
            written = InfixText(variable)
        elif expression.name or is_shared or len(written.text) > _LONGEST_INLINE:
            variable = language.identifier(expression.name, taken) if expression.name else next(temporaries)
            template = language.define_truth if expression.is_truth else language.define
            statements.append(Statement(variable, written.text, filled(template, name=variable, value=written.text)))
            written = InfixText(variable)
        texts[expression.serial] = written
    return statements, [text_of(root).text for root in roots]
