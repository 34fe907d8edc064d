"""Read formula text onto a tape.

Expressions are parsed by operator precedence (the shunting-yard method), with one stack of values and one of pending
operators. There is no recursion, so brackets can nest to any depth. Throughout, `at` is a position in a list of tokens.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Collection
from dataclasses import dataclass, field
from fractions import Fraction

from schurad.errors import SchuradError
from schurad.hints import Variables
from schurad.readers import diagnostics
from schurad.readers.names import Builder, wrt_items
from schurad.readers.spellings import (
    ALIASES,
    CALLABLE,
    FUNCTIONS,
    LOGARITHMS,
    OF_ONE_ORDER,
    ORDERS,
    RECIPROCALS,
    SPECIAL,
)
from schurad.readers.tokens import Source, Token
from schurad.tape import operations as ops
from schurad.tape.function import Function
from schurad.tape.tape import ZERO

_BRACKET, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(6)  # the precedences, from the loosest to the tightest
_INFIX = {  # the precedence and the opcode; for > and >=, the operands are exchanged
    "<": (_COMPARISON, ops.LESS),
    ">": (_COMPARISON, ops.LESS),
    "<=": (_COMPARISON, ops.LESS_EQUAL),
    ">=": (_COMPARISON, ops.LESS_EQUAL),
    "==": (_COMPARISON, ops.EQUAL),
    "!=": (_COMPARISON, ops.NOT_EQUAL),
    "+": (_SUM, ops.ADD),
    "-": (_SUM, ops.SUB),
    "*": (_PRODUCT, ops.MUL),
    "/": (_PRODUCT, ops.DIV),
    "@": (_PRODUCT, ops.MUL),
    ".*": (_PRODUCT, ops.MUL),
    "./": (_PRODUCT, ops.DIV),
    ".^": (_POWER, ops.POW),
    "^": (_POWER, ops.POW),
    "**": (_POWER, ops.POW),
}
_EXACT = {ops.ADD: operator.add, ops.SUB: operator.sub, ops.MUL: operator.mul, ops.DIV: operator.truediv}
_MOST_DIGITS = 1000  # of an exact literal
_SMALLEST, _LARGEST = Fraction(3, 10**324), Fraction(2**1024 - 2**970)  # between these, a double is neither 0 nor ∞

Value = int | Fraction  # a node of the tape, or an exact number that has not been put on the tape yet


@dataclass
class _Pending:
    """An operator that is waiting for its right operand, or an open bracket. For a call, the token is the name."""

    token: Token
    precedence: int
    first: int = 0  # for a bracket, the position at which its items begin on the stack of values
    commas: list[int] = field(default_factory=list)  # for a call, the positions of its commas among the tokens


class FormulaParser:
    """Parses one formula. `lines` has the value of each line that has been named so far.

    `declared` holds the names of the undefined functions.
    """

    def __init__(self, source: Source, declared: Collection[str] = ()) -> None:
        self.source, self.builder, self.declared = source, Builder(), declared
        self._called: dict[
            str, Token
        ] = {}  # the special functions of one operand, such as k1, whose call might be a product
        self.lines: dict[str, Value] = {}
        self.values: list[Value] = []
        self.pending: list[_Pending] = []

    def _error(self, token: Token, message: str) -> SchuradError:
        return self.source.error(token.start, message)

    def node(self, value: Value, token: Token) -> int:
        """Return the node of a value, which means putting it on the tape if it is an exact number."""
        if not isinstance(value, Fraction):
            return value
        if value and (abs(value) >= _LARGEST or abs(value) < _SMALLEST):
            size = "large" if abs(value) > 1 else "small"
            message = f"a number here is too {size} for floating point, whose range is 5e-324 to 1.8e308."
            raise self._error(token, f"{message} Rescale the formula, or work with logarithms.")
        return self.builder.number(value)

    def _apply(self, op: int, token: Token, *operands: Value) -> Value:
        """Apply an operation. Arithmetic on exact numbers is done at once, so that 1/3 stays exact."""
        a, b = operands[0], operands[-1]
        if op == ops.DIV and isinstance(b, Fraction) and b == 0:
            raise self._error(token, "this divides by zero.")
        if isinstance(a, Fraction) and isinstance(b, Fraction):
            # A decimal digit is under 4 bits, so the limits below keep results to about `_MOST_DIGITS` digits.
            bits = [max(abs(value.numerator), value.denominator).bit_length() - 1 for value in (a, b)]
            if op == ops.NEG:
                return -a
            if op in _EXACT and sum(bits) < 4 * _MOST_DIGITS:
                return Fraction(_EXACT[op](a, b))
            if op == ops.POW and b.denominator == 1 and (a or b >= 0):
                if bits[0] * abs(b) <= 4 * _MOST_DIGITS:
                    return a ** int(b)
                if abs(b) > 10**6 or abs(a) >= 2:
                    raise self._error(token, f"this power has over {_MOST_DIGITS} digits. Write it with exp and log.")
        return self.builder.apply(op, *(self.node(value, token) for value in operands))

    def _reduce(self, down_to: int) -> None:
        """Perform the waiting operators of this precedence or higher."""
        while self.pending and self.pending[-1].precedence >= down_to:
            waiting, right = self.pending.pop(), self.values.pop()
            token = waiting.token
            if waiting.precedence == _SIGN:
                self.values.append(self._apply(ops.NEG, token, right) if token.text == "-" else right)
            else:
                self.values.append(self._infix(token, self.values.pop(), right))

    def _infix(self, token: Token, left: Value, right: Value) -> Value:
        operands = (right, left) if token.text[0] == ">" else (left, right)
        return self._apply(_INFIX[token.text][1], token, *operands)

    def _read_compound(self, tokens: list[Token], at: int) -> int | None:
        """Read an operand that only `array_formula.py` knows, if one starts here, and return the position after it."""
        return None

    def _read_postfix(self, tokens: list[Token], at: int) -> int:
        """Read the transposes and indices after an operand, which a formula of scalars does not have."""
        return at

    def _close_bracket(self, tokens: list[Token]) -> None:
        """Close the innermost bracket. If it belongs to a call, apply the function to the values inside it."""
        bracket = self.pending.pop()
        token = bracket.token
        if token.kind != "name":
            return
        name, operands = ALIASES.get(token.text, token.text), self.values[bracket.first :]
        del self.values[bracket.first :]
        if token.text.rstrip("'") in self.declared:
            self.values.append(self._undefined_call(token, operands))
        elif name in OF_ONE_ORDER or name == "ndtr":
            if len(operands) != 1:
                raise self._error(token, diagnostics.wrong_count(tokens, name, 1, bracket.commas))
            self._called[name] = token
            self.values.append(self._special_call(token, operands[0]))
        else:
            self.values.append(self._call(tokens, bracket, name, operands))

    def _undefined_call(self, token: Token, operands: list[Value]) -> Value:
        try:
            return self.builder.undefined_call(token.text, [self.node(value, token) for value in operands])
        except SchuradError as error:
            raise self._error(token, str(error)) from None

    def _special_call(self, token: Token, x: Value) -> Value:
        if token.text in OF_ONE_ORDER:
            name, order = OF_ONE_ORDER[token.text]
            return self._apply(ops.BY_NAME[name].code, token, Fraction(order), x)
        scaled = self._apply(ops.DIV, token, self._apply(ops.NEG, token, x), self._apply(ops.SQRT, token, Fraction(2)))
        return self._apply(ops.MUL, token, Fraction(1, 2), self._apply(ops.BY_NAME["erfc"].code, token, scaled))

    def _call(self, tokens: list[Token], bracket: _Pending, name: str, operands: list[Value]) -> Value:
        token = bracket.token
        operation = ops.BY_NAME["log" if name in LOGARITHMS else RECIPROCALS.get(name, name)]
        apply = functools.partial(self._apply, operation.code, token)
        if name in ORDERS and not (isinstance(operands[0], Fraction) and operands[0] in ORDERS[name]):
            raise self._error(token, f"{name}(k, x) takes a whole number k from 0 to {ORDERS[name][-1]}.")
        if name in ("min", "max") and len(operands) > 2:
            diagnostics.refuse_decimal_commas(self.source, tokens, bracket.commas)
            value = functools.reduce(apply, operands)
        elif len(operands) == operation.arity:
            value = apply(*operands)
        else:
            raise self._error(token, diagnostics.wrong_count(tokens, token.text, operation.arity, bracket.commas))
        if name in LOGARITHMS:
            value = self._apply(ops.DIV, token, value, apply(Fraction(LOGARITHMS[name])))
        return self._apply(ops.DIV, token, Fraction(1), value) if name in RECIPROCALS else value

    def _is_function(self, name: str) -> bool:
        """Say whether a name before a bracket is a function. With two operands, as in beta(a, b), it is one."""
        if name.rstrip("'") in self.declared or (name in SPECIAL and name not in OF_ONE_ORDER and "ndtr" not in name):
            return True
        return (name in CALLABLE or name in SPECIAL) and name not in self.lines and name not in self.builder.free

    def _read_atom(self, tokens: list[Token], at: int) -> Value:
        """Read a number or a name."""
        token = tokens[at]
        if token.kind == "number":
            digits, _, exponent = token.text.lower().replace("_", "").partition("e")
            if len(token.text) > _MOST_DIGITS or abs(int(exponent or 0)) > _MOST_DIGITS:
                raise self._error(
                    token, f"this number has over {_MOST_DIGITS} digits. Round it, or rescale the formula."
                )
            return Fraction(digits) * Fraction(10) ** int(exponent or 0)
        if token.text in self._called:
            raise self._error(self._called[token.text], diagnostics.no_function(token.text))
        if (
            token.text in FUNCTIONS
            or token.text.rstrip("'") in self.declared
            or (token.text in CALLABLE and diagnostics.is_applied(tokens, at))
        ):
            raise self._error(token, diagnostics.without_brackets(tokens, at))
        if token.text == "pi":
            return self.builder.pi()
        return self.lines[token.text] if token.text in self.lines else self.builder.name(token.text)

    def _read_operand(self, tokens: list[Token], at: int) -> int:
        """Read any signs and opening brackets, and then a number or a name. Return the position after it."""
        while True:
            token = tokens[at]
            if (after := self._read_compound(tokens, at)) is not None:
                return after
            if token.kind == "name" and tokens[at + 1].text == "(":
                if not self._is_function(token.text):
                    raise self._error(token, diagnostics.no_function(token.text))
                at += 1
            elif token.kind in ("name", "number"):
                self.values.append(self._read_atom(tokens, at))
                return at + 1
            elif token.text == "[":
                raise self._error(token, "only the whole last line can be a vector. For grouping, use ( ).")
            elif token.text not in ("(", "+", "-"):
                found = "the line ends" if token.kind == "end" else f"there is '{token.text}'"
                raise self._error(token, f"expected a number, a name or '(', but {found}.")
            self.pending.append(_Pending(token, _SIGN if token.text in ("+", "-") else _BRACKET, len(self.values)))
            at += 1

    def _read_expression(self, tokens: list[Token], at: int) -> tuple[Value, int]:
        """Read up to the end of the line, or to a ',' or ']' outside brackets. Return the value and that position."""
        while True:
            at = self._read_postfix(tokens, self._read_operand(tokens, at))
            while tokens[at].text == ")":
                self._reduce(_COMPARISON)
                self._close_bracket(tokens)
                at = self._read_postfix(tokens, at + 1)
            token = tokens[at]
            if token.text in _INFIX:
                precedence = _INFIX[token.text][0]
                # A power groups to the right, and so does not perform an earlier power. Nor does a comparison.
                self._reduce(precedence + 1 if precedence in (_COMPARISON, _POWER) else precedence)
                if precedence == _COMPARISON and self.pending and self.pending[-1].precedence == _COMPARISON:
                    raise self._error(token, "comparisons cannot be chained. For both, write (a < b)*(b < c).")
                self.pending.append(_Pending(token, precedence))
            elif token.kind == "end" or token.text in (",", "]"):
                self._reduce(_COMPARISON)
                if not self.pending:
                    return self.values.pop(), at
                if self.pending[-1].token.kind != "name":
                    raise self._error(token, diagnostics.stray_comma(tokens, at))
                self.pending[-1].commas.append(at)
            else:
                raise self._error(token, diagnostics.missing_operator(tokens, at))
            at += 1

    def _read_left_side(self, tokens: list[Token], is_last: bool) -> tuple[Token | None, list[str] | None, int]:
        """Return the line's name, the arguments if it begins like `f(x, y) =`, and where its right side starts."""
        texts = [token.text for token in tokens]
        if "=" not in texts:
            return None, None, 0
        equals, name = texts.index("="), tokens[0]
        arguments, commas = tokens[2 : equals - 1 : 2], set(texts[3 : equals - 1 : 2])
        is_call = equals > 3 and texts[1] + texts[equals - 1] == "()" and commas <= {","}
        if name.kind != "name" or not (equals == 1 or (is_call and all(token.kind == "name" for token in arguments))):
            advice = "For an equation, write the difference of its sides. To compare inside an expression, write ==."
            raise self._error(tokens[equals], f"the left of '=' must be one name. {advice}")
        if equals > 1 and not is_last:
            raise self._error(name, "only the last line can list arguments. Write name = expression.")
        return name, [token.text for token in arguments] if equals > 1 else None, equals + 1

    def _define(self, name: Token, value: Value | None) -> None:
        """Check a line's name, and record its value. A vector has the value None, because no line can follow it."""
        if name.text in FUNCTIONS or name.text == "pi":
            raise self._error(name, f"{name.text} is built in. Give this line another name.")
        if name.text.rstrip("'") in self.declared:
            raise self._error(name, f"{name.text} is declared as a function. Give this line another name.")
        if name.text in self.lines or name.text in self.builder.free:
            reason = "already names a line" if name.text in self.lines else "is already in use as a variable"
            raise self._error(name, f"{name.text} {reason}. Give this line another name, or define it before its use.")
        if value is not None:
            self.lines[name.text] = value

    def read_right_side(self, tokens: list[Token], at: int, is_last: bool) -> tuple[list[Value], bool]:
        """Return the values of a line, and whether it is a vector in square brackets, as only the last line may be."""
        is_vector = is_last and tokens[at].text == "["
        values: list[Value] = []
        starts = []
        while not values or (is_vector and tokens[at].text == "," and tokens[at + 1].text != "]"):
            starts.append(at)
            value, at = self._read_expression(tokens, at + 1 if is_vector else at)  # skip the [ or the comma
            values.append(value)
        diagnostics.refuse_decimal_commas(self.source, tokens, starts[1:])
        if not is_vector and tokens[at].kind != "end":
            raise self._error(tokens[at], diagnostics.stray_comma(tokens, at))
        closing = at + 1 if tokens[at].text == "," else at  # a vector may end with a comma
        if is_vector and (after := tokens[closing + 1]).kind != "end":
            raise self._error(after, "nothing can follow a vector. Put the operation inside each item.")
        return values, is_vector

    def read_function(self, statements: list[list[Token]], wrt: Variables) -> Function:
        if not statements:
            raise SchuradError("The formula is empty. Write, for example: u = x*y; f = u*sin(u)")
        for k, tokens in enumerate(statements):
            is_last = tokens is statements[-1]
            if k:
                diagnostics.refuse_broken_line(self.source, statements[k - 1], tokens)
            name, arguments, at = self._read_left_side(tokens, is_last)
            values, is_vector = self.read_right_side(tokens, at, is_last)
            if name is not None:
                self._define(name, None if is_vector else values[0])
            elif not is_last:
                raise self._error(tokens[0], "only the last line can go without a name. Write name = expression.")
        for argument in arguments or ():  # those of the last line, as in f(x, y) = …
            self.builder.name(argument)
        wrt = arguments if wrt is None else wrt
        items = None if wrt is None else self._read_variables(wrt)
        outputs = [self.node(value, tokens[at]) for value in values]
        return self.builder.finish(
            outputs,
            (len(outputs),) if is_vector else (),
            None if items is None else [str(item) for item in items],
            {name: ZERO if isinstance(value, Fraction) else value for name, value in self.lines.items()},
            {str(item): item for item in items or () if not isinstance(item, str)},
        )

    def _read_variables(self, wrt: Variables) -> list[object]:
        """Return the names or symbols that `wrt` lists, with each name spelt as in the formula."""
        items = wrt_items([self.source.name(item) if isinstance(item, str) else item for item in wrt_items(wrt)])
        for variable in map(str, items):
            if (
                variable in self.lines
                or variable in FUNCTIONS
                or variable in ("pi", *self.declared)
                or not variable.isidentifier()
            ):
                what = "names a line of the formula" if variable in self.lines else "cannot be a variable"
                raise SchuradError(f"'{variable}' {what}. Differentiate with respect to the formula's free names.")
        return items
