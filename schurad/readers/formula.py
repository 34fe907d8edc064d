"""Formula text. Expressions are read by operator precedence with explicit stacks, so nesting has no limit."""

from __future__ import annotations

import functools
import operator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from schurad.errors import SchuradError
from schurad.readers import diagnostics
from schurad.readers.names import Builder, wrt_items
from schurad.readers.spellings import ALIASES, CALLABLE, FUNCTIONS, LOGARITHMS, RECIPROCALS
from schurad.readers.tokens import Source, Token
from schurad.tape import operations as ops
from schurad.tape.function import Function
from schurad.tape.tape import ZERO, node

_COMPARISON, _SIGN, _POWER = 1, 4, 5
_INFIX = {  # precedence and opcode
    "<": (_COMPARISON, ops.LESS),
    ">": (_COMPARISON, ops.LESS),
    "<=": (_COMPARISON, ops.LESS_EQUAL),
    ">=": (_COMPARISON, ops.LESS_EQUAL),
    "==": (_COMPARISON, ops.EQUAL),
    "!=": (_COMPARISON, ops.NOT_EQUAL),
    "+": (2, ops.ADD),
    "-": (2, ops.SUB),
    "*": (3, ops.MUL),
    "/": (3, ops.DIV),
    "^": (_POWER, ops.POW),
    "**": (_POWER, ops.POW),
}
_EXACT = {ops.ADD: operator.add, ops.SUB: operator.sub, ops.MUL: operator.mul, ops.DIV: operator.truediv}
_MOST_DIGITS = 1000  # of an exact literal
_SMALLEST, _LARGEST = Fraction(3, 10**324), Fraction(2**1024 - 2**970)  # what rounds to neither 0 nor ∞

Value = int | Fraction  # a node, or a literal that has not needed one yet


@dataclass
class _Pending:
    """An operator that waits for its right operand; or, with precedence 0, an open bracket."""

    token: Token
    precedence: int
    first: int = 0  # where a bracket's items begin on the stack of values
    commas: list[int] = field(default_factory=list)  # the places of its commas among the tokens


class Parser:
    def __init__(self, text: str) -> None:
        self.source, self.builder = Source(text), Builder()
        self.lines: dict[str, Value] = {}
        self.values: list[Value] = []
        self.pending: list[_Pending] = []

    def error(self, token: Token, message: str) -> SchuradError:
        return self.source.error(token.start, message)

    def node(self, value: Value, token: Token) -> int:
        if not isinstance(value, Fraction):
            return value
        if value and (abs(value) >= _LARGEST or abs(value) < _SMALLEST):
            size = "large" if abs(value) > 1 else "small"
            message = f"a number here is too {size} for floating point, whose range is 5e-324 to 1.8e308."
            raise self.error(token, f"{message} Rescale the formula, or work with logarithms.")
        return self.builder.number(value)

    def apply(self, op: int, token: Token, *operands: Value) -> Value:
        a, b = operands[0], operands[-1]
        if op == ops.DIV and isinstance(b, Fraction) and b == 0:
            raise self.error(token, "this divides by zero.")
        if isinstance(a, Fraction) and isinstance(b, Fraction):
            bits = [max(abs(value.numerator), value.denominator).bit_length() - 1 for value in (a, b)]
            if op == ops.NEG:
                return -a
            if op in _EXACT and sum(bits) < 4 * _MOST_DIGITS:
                return Fraction(_EXACT[op](a, b))
            if op == ops.POW and b.denominator == 1 and (a or b >= 0):
                if bits[0] * abs(b) <= 4 * _MOST_DIGITS:
                    return a ** int(b)
                if abs(b) > 10**6 or abs(a) >= 2:
                    raise self.error(token, f"this power has over {_MOST_DIGITS} digits. Write it with exp and log.")
        return self.builder.apply(op, *(self.node(value, token) for value in operands))

    def reduce(self, down_to: int) -> None:
        """Perform the waiting operators of this precedence or higher."""
        while self.pending and self.pending[-1].precedence >= down_to:
            waiting, right = self.pending.pop(), self.values.pop()
            token = waiting.token
            if waiting.precedence == _SIGN:
                self.values.append(self.apply(ops.NEG, token, right) if token.text == "-" else right)
            else:
                operands = (right, self.values.pop()) if token.text[0] == ">" else (self.values.pop(), right)
                self.values.append(self.apply(_INFIX[token.text][1], token, *operands))

    def close(self, tokens: list[Token]) -> None:
        bracket = self.pending.pop()
        token = bracket.token
        if token.kind != "name":
            return
        name, operands = ALIASES.get(token.text, token.text), self.values[bracket.first :]
        del self.values[bracket.first :]
        operation = ops.BY_NAME["log" if name in LOGARITHMS else RECIPROCALS.get(name, name)]
        apply = functools.partial(self.apply, operation.code, token)
        if name in ("min", "max") and len(operands) > 2:
            diagnostics.refuse_decimal_commas(self.source, tokens, bracket.commas)
            value = functools.reduce(apply, operands)
        elif len(operands) == operation.arity:
            value = apply(*operands)
        else:
            raise self.error(token, diagnostics.wrong_count(tokens, token.text, operation.arity, bracket.commas))
        if name in LOGARITHMS:
            value = self.apply(ops.DIV, token, value, apply(Fraction(LOGARITHMS[name])))
        self.values.append(self.apply(ops.DIV, token, Fraction(1), value) if name in RECIPROCALS else value)

    def atom(self, tokens: list[Token], at: int) -> Value:
        token = tokens[at]
        if token.kind == "number":
            digits, _, exponent = token.text.lower().replace("_", "").partition("e")
            if len(token.text) > _MOST_DIGITS or abs(int(exponent or 0)) > _MOST_DIGITS:
                raise self.error(
                    token, f"this number has over {_MOST_DIGITS} digits. Round it, or rescale the formula."
                )
            return Fraction(digits) * Fraction(10) ** int(exponent or 0)
        if token.text in FUNCTIONS or (token.text in CALLABLE and diagnostics.is_applied(tokens, at)):
            raise self.error(token, diagnostics.without_brackets(tokens, at))
        if token.text == "pi":
            self.builder.tape.reserve(1)
            return node(self.builder.tape, ops.PI, ZERO, ZERO, ZERO)
        return self.lines[token.text] if token.text in self.lines else self.builder.name(token.text)

    def operand(self, tokens: list[Token], at: int) -> int:
        """Read signs and opening brackets up to a number or name. Returns the place after it."""
        while True:
            token = tokens[at]
            if token.kind == "name" and tokens[at + 1].text == "(":
                if token.text not in CALLABLE or token.text in self.lines or token.text in self.builder.free:
                    raise self.error(token, diagnostics.no_function(token.text))
                at += 1
            elif token.kind in ("name", "number"):
                self.values.append(self.atom(tokens, at))
                return at + 1
            elif token.text == "[":
                raise self.error(token, "only the whole last line can be a vector. For grouping, use ( ).")
            elif token.text not in ("(", "+", "-"):
                found = "the line ends" if token.kind == "end" else f"there is '{token.text}'"
                raise self.error(token, f"expected a number, a name or '(', but {found}.")
            self.pending.append(_Pending(token, _SIGN if token.text in ("+", "-") else 0, len(self.values)))
            at += 1

    def expression(self, tokens: list[Token], at: int) -> tuple[Value, int]:
        """Read up to the end of the line, or up to a ',' or ']' outside brackets. Returns the value and that place."""
        while True:
            at = self.operand(tokens, at)
            while tokens[at].text == ")":
                self.reduce(_COMPARISON)
                self.close(tokens)
                at += 1
            token = tokens[at]
            if token.text in _INFIX:
                precedence = _INFIX[token.text][0]
                self.reduce(precedence + (precedence in (_COMPARISON, _POWER)))
                if precedence == _COMPARISON and self.pending and self.pending[-1].precedence == _COMPARISON:
                    raise self.error(token, "comparisons cannot be chained. For both, write (a < b)*(b < c).")
                self.pending.append(_Pending(token, precedence))
            elif token.kind == "end" or token.text in (",", "]"):
                self.reduce(_COMPARISON)
                if not self.pending:
                    return self.values.pop(), at
                if self.pending[-1].token.kind != "name":
                    raise self.error(token, diagnostics.stray_comma(tokens, at))
                self.pending[-1].commas.append(at)
            else:
                raise self.error(token, diagnostics.missing_operator(tokens, at))
            at += 1

    def heading(self, tokens: list[Token], last: bool) -> tuple[Token | None, list[str] | None, int]:
        """The line's name, the arguments in `f(x, y) =`, and the place where its expression begins."""
        texts = [token.text for token in tokens]
        if "=" not in texts:
            return None, None, 0
        equals, name = texts.index("="), tokens[0]
        arguments, commas = tokens[2 : equals - 1 : 2], set(texts[3 : equals - 1 : 2])
        call = equals > 3 and texts[1] + texts[equals - 1] == "()" and commas <= {","}
        if name.kind != "name" or not (equals == 1 or (call and all(token.kind == "name" for token in arguments))):
            raise self.error(tokens[equals], "the left of '=' must be one name. To compare, write ==.")
        if equals > 1 and not last:
            raise self.error(name, "only the last line can list arguments. Write name = expression.")
        return name, [token.text for token in arguments] if equals > 1 else None, equals + 1

    def define(self, name: Token, value: Value | None) -> None:
        if name.text in FUNCTIONS or name.text == "pi":
            raise self.error(name, f"{name.text} is built in. Give this line another name.")
        if name.text in self.lines or name.text in self.builder.free:
            reason = "already names a line" if name.text in self.lines else "is already in use as a variable"
            raise self.error(name, f"{name.text} {reason}. Give this line another name, or define it before its use.")
        if value is not None:
            self.lines[name.text] = value

    def result(self, tokens: list[Token], at: int, last: bool) -> tuple[list[Value], bool]:
        vector = last and tokens[at].text == "["
        values: list[Value] = []
        starts = []
        while not values or (vector and tokens[at].text == "," and tokens[at + 1].text != "]"):
            starts.append(at)
            value, at = self.expression(tokens, at + vector)
            values.append(value)
        diagnostics.refuse_decimal_commas(self.source, tokens, starts[1:])
        if not vector and tokens[at].kind != "end":
            raise self.error(tokens[at], diagnostics.stray_comma(tokens, at))
        if vector and (after := tokens[at + 1 + (tokens[at].text == ",")]).kind != "end":
            raise self.error(after, "nothing can follow a vector. Put the operation inside each item.")
        return values, vector

    def function(self, wrt: Any) -> Function:
        statements = self.source.statements()
        if not statements:
            raise SchuradError("The formula is empty. Write, for example: u = x*y; f = u*sin(u)")
        for k, tokens in enumerate(statements):
            last = tokens is statements[-1]
            if k:
                diagnostics.refuse_broken_line(self.source, statements[k - 1], tokens)
            name, arguments, at = self.heading(tokens, last)
            values, vector = self.result(tokens, at, last)
            if name is not None:
                self.define(name, None if vector else values[0])
            elif not last:
                raise self.error(tokens[0], "only the last line can go without a name. Write name = expression.")
        for argument in arguments or ():
            self.builder.name(argument)
        items = wrt_items(arguments if wrt is None else wrt) if wrt is not None or arguments else None
        items = items and wrt_items([self.source.name(item) if isinstance(item, str) else item for item in items])
        for variable in map(str, items or ()):
            if variable in self.lines or variable in FUNCTIONS or variable == "pi" or not variable.isidentifier():
                what = "names a line of the formula" if variable in self.lines else "cannot be a variable"
                raise SchuradError(f"'{variable}' {what}. Differentiate with respect to the formula's free names.")
        outputs = [self.node(value, tokens[at]) for value in values]
        return self.builder.finish(
            outputs,
            (len(outputs),) if vector else (),
            None if items is None else [str(item) for item in items],
            {name: ZERO if isinstance(value, Fraction) else value for name, value in self.lines.items()},
            {str(item): item for item in items or () if not isinstance(item, str)},
        )


def read_formula(text: str, wrt: Any) -> Function:
    return Parser(text).function(wrt)
