"""Expressions as formula text, which the reader of formulas reads back with the same meaning."""

from __future__ import annotations

from decimal import Decimal
from fractions import Fraction

from schurad.matrix_form.derivation import Left
from schurad.matrix_form.expression import Expr, is_decimal, product
from schurad.writers.precedence import InfixText, Precedence


def decimal_text(value: Fraction) -> str:
    digits = next(k for k in range(401) if 10**k % value.denominator == 0)
    return str(Decimal(f"{value.numerator * 10**digits // value.denominator}e-{digits}")).lower()


def text(e: Expr) -> str:
    return _written(e).text


def _operand(e: Expr, required: Precedence) -> str:
    return _written(e).as_operand(required)


def _written(e: Expr) -> InfixText:
    args = e.args
    match e.op:
        case "number":
            if is_decimal(e.data):
                return InfixText(decimal_text(e.data))
            return InfixText(str(e.data), Precedence.ATOM if e.data.denominator == 1 else Precedence.PRODUCT)
        case "negative":
            return InfixText(f"-{_operand(args[0], Precedence.PRODUCT)}", Precedence.SUM)
        case "sum":
            terms = [
                f"- {_operand(a.args[0], Precedence.PRODUCT)}"
                if a.op == "negative"
                else f"+ {_operand(a, Precedence.SUM)}"
                for a in args[1:]
            ]
            return InfixText(" ".join([_operand(args[0], Precedence.SUM), *terms]), Precedence.SUM)
        case "product":
            return InfixText(_product(e), Precedence.PRODUCT)
        case "chain":
            return InfixText(
                "@".join(_operand(arg, Precedence.POWER if arg.op != "power" else Precedence.ATOM) for arg in args),
                Precedence.PRODUCT,
            )
        case "transpose":
            return InfixText(f"{_operand(args[0], Precedence.ATOM)}'")
        case "power":
            return InfixText(
                ("^" if e.is_scalar else ".^").join(_operand(arg, Precedence.ATOM) for arg in args), Precedence.POWER
            )
        case "comparison":
            return InfixText(f" {e.data} ".join(_operand(arg, Precedence.SUM) for arg in args), Precedence.LOWEST)
        case "call":
            return InfixText(f"{e.data}({', '.join(map(text, args))})")
        case "item":
            return InfixText(f"{_operand(args[0], Precedence.ATOM)}[{', '.join(map(text, args[1:]))}]")
        case "slice":
            return InfixText(":".join(map(text, args)))
        case "list":
            return InfixText(f"[{', '.join(map(text, args))}]")
        case "for":
            body, loops = e, ""
            while body.op == "for" and body.data == e.data and (e.data == "sum" or body is e):
                body, loops = body.args[0], f"{loops} for {body.args[1].data} in range({text(body.args[2])})"
            return InfixText(f"sum({text(body)}{loops})" if e.data == "sum" else f"[{text(body)}{loops}]")
    return InfixText(e.data or "")


def _product(e: Expr) -> str:
    """A matrix product needs no brackets if only plain scalars stand before it, and only scalars after it."""
    if len(divisors := e.args[e.data :]) > 1 and all(arg.is_scalar for arg in divisors):
        return f"{_operand(product(e.args[: e.data]), Precedence.PRODUCT)}/({text(product(divisors))})"
    written, has_array = "" if e.data else "1", False
    for k, arg in enumerate(e.args):
        others = e.args[:k] + e.args[k + 1 :]
        is_plain_chain = arg.op == "chain" and k == e.data - 1 and all(o.is_scalar for o in others)
        is_plain_chain = is_plain_chain and (not arg.is_scalar or all(o.op != "chain" for o in e.args[:k]))
        sign = "*" if k < e.data else "/"
        dot = "." if not arg.is_scalar and (has_array or sign == "/") else ""
        written += (dot + sign if written else "") + _operand(
            arg, Precedence.PRODUCT if is_plain_chain else Precedence.POWER
        )
        has_array = has_array or not arg.is_scalar
    return written


def left_text(left: Left) -> str:
    brackets = (", ".join(left.variables), ", ".join(map(text, left.subscripts)))
    return left.name + "".join(f"[{inside}]" for inside in brackets if inside)


def ranges_text(left: Left) -> str:
    """Write the ranges as a comment, which leaves the right side valid formula text."""
    limits = [(index, [stop] if text(start) == "0" else [start, stop]) for index, start, stop in left.ranges]
    ranges = ", ".join(f"{index.data} in range({', '.join(map(text, ends))})" for index, ends in limits)
    return f"  # for {ranges}" if ranges else ""
