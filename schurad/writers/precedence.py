"""Writing nested operators as text, with brackets only where they are needed. Source code and formula text use this.

Each piece of text carries the precedence of its outermost operator. An operator says which precedence it requires of
each operand, and an operand with a lower one is put in brackets.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple


class Precedence(IntEnum):
    """How tightly an operator binds, from the loosest to the tightest."""

    LOWEST = 0  # a comparison without brackets; as a requirement, it accepts every operand
    SUM = 1
    PRODUCT = 2
    SIGN = 3  # the minus of -x
    POWER = 4
    ATOM = 5  # a name, a call, or anything in brackets


class InfixText(NamedTuple):
    """The text of an expression, and the precedence of its outermost operator."""

    text: str
    precedence: Precedence = Precedence.ATOM

    def as_operand(self, required: Precedence) -> str:
        """Return the text, in brackets if its precedence is lower than required."""
        return f"({self.text})" if self.precedence < required else self.text


class OperatorSyntax(NamedTuple):
    """How an operator or a call is written."""

    template: str  # for `str.format`, which receives the operands
    precedence: Precedence = Precedence.ATOM
    required: tuple[Precedence, ...] = ()  # of each operand; empty if no operand ever needs brackets

    @staticmethod
    def of_call(function: str, arity: int) -> OperatorSyntax:
        return OperatorSyntax(f"{function}({', '.join(['{}'] * arity)})")

    def apply(self, operands: Sequence[InfixText]) -> InfixText:
        """Write the operator with these operands."""
        required = self.required or (Precedence.LOWEST,) * len(operands)
        texts = [operand.as_operand(least) for operand, least in zip(operands, required, strict=True)]
        return InfixText(self.template.format(*texts), self.precedence)


# The right operand must bind more tightly than the operator, so that a - (b - c) keeps its brackets. So does
# a + (b + c), because floating-point addition is not associative.
SUM_OPERANDS = (Precedence.SUM, Precedence.PRODUCT)
PRODUCT_OPERANDS = (Precedence.PRODUCT, Precedence.SIGN)
