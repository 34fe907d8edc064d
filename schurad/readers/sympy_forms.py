"""Rewrite the parts of SymPy that have no row in the table of operations, in terms of those that do."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from schurad.errors import SchuradError
from schurad.readers.sympy_deferred import power, where
from schurad.readers.sympy_matrices import determinant, explicit

_RECIPROCALS = {
    sympy.sec: sympy.cos,
    sympy.csc: sympy.sin,
    sympy.cot: sympy.tan,
    sympy.csch: sympy.sinh,
    sympy.coth: sympy.tanh,
}
_OF_RECIPROCALS = {
    sympy.asec: sympy.acos,
    sympy.acsc: sympy.asin,
    sympy.acot: sympy.atan,
    sympy.asech: sympy.acosh,
    sympy.acsch: sympy.asinh,
    sympy.acoth: sympy.atanh,
}
_MOST_TERMS = 1_000_000


class LogBeta(sympy.Function):
    """log B(a, b), which SymPy lacks. It is read as the row `betaln`."""


def in_simpler_terms(expression: sympy.Basic) -> sympy.Basic | None:
    """Return an equal expression without this one's outermost operation, or None if we know of none."""
    kind, first = type(expression), expression.args[0] if expression.args else sympy.S.Zero
    if kind in _RECIPROCALS:
        return sympy.Pow(_RECIPROCALS[kind](first, evaluate=False), -1, evaluate=False)
    if kind in _OF_RECIPROCALS:
        return _OF_RECIPROCALS[kind](sympy.Pow(first, -1, evaluate=False), evaluate=False)
    if kind in (sympy.re, sympy.conjugate, sympy.UnevaluatedExpr):
        return first
    if kind is sympy.im:
        return _imaginary_part(first)
    if kind in (sympy.Heaviside, where):
        return expression.rewrite(sympy.Piecewise, deep=False)
    if kind is power:
        return sympy.Pow(*expression.args, evaluate=False)
    if kind in (sympy.factorial, sympy.digamma, sympy.trigamma):
        return expression.rewrite(sympy.gamma if kind is sympy.factorial else sympy.polygamma)
    if kind is sympy.binomial:
        k = expression.args[1]
        if k.is_Integer and 0 <= k <= 1000:
            return sympy.Mul(*((first - j) / (j + 1) for j in range(k)), evaluate=False)
        return _binomial(first, k)
    if kind is sympy.ceiling:
        return -sympy.floor(-first, evaluate=False)
    if kind is sympy.Mod:
        return first - expression.args[1] * sympy.floor(first / expression.args[1], evaluate=False)
    if isinstance(expression, sympy.Poly):
        return expression.as_expr()
    if kind in (sympy.Sum, sympy.Product):
        *inner, (index, first, last) = expression.limits
        if not (first.is_Integer and last.is_Integer and -1 <= last - first < _MOST_TERMS):
            raise SchuradError(f"The limits of {index} must be whole numbers, in order, and under a million apart.")
        body = kind(expression.function, *inner) if inner else expression.function
        binds = body.has(sympy.Sum, sympy.Product)  # subs respects an inner index of the same name, but is slow
        items = [body.subs(index, k) if binds else body.xreplace({index: k}) for k in sympy.Range(first, last + 1)]
        return (sympy.Add if kind is sympy.Sum else sympy.Mul)(*items, evaluate=False)
    if isinstance(expression, sympy.Trace | sympy.Determinant):
        return explicit(first).trace() if isinstance(expression, sympy.Trace) else determinant(first)
    if kind is sympy.DotProduct:
        return sympy.Add(*(a * b for a, b in zip(*map(explicit, expression.args), strict=True)))
    if kind is sympy.KroneckerDelta:
        return _either(sympy.S.One, sympy.Eq(first, expression.args[1]), sympy.S.Zero)
    if kind is MatrixElement and expression.i.is_Integer and expression.j.is_Integer:
        return explicit(first)[expression.i, expression.j]
    if kind in (sympy.Derivative, sympy.Subs) and (done := expression.doit()) != expression:
        return done
    return None


def _imaginary_part(operand: sympy.Expr) -> sympy.Expr | None:
    """Return the imaginary part for real symbols, or None if SymPy cannot find it. That of √x is not always 0."""
    real = {item: sympy.Dummy(real=True) for item in operand.atoms(sympy.Indexed, MatrixElement, sympy.Symbol)}
    part = sympy.im(operand.xreplace(real)).replace(sympy.arg, lambda z: sympy.atan2(sympy.im(z), sympy.re(z)))
    return None if part.has(sympy.im, sympy.re) else part.xreplace({dummy: item for item, dummy in real.items()})


def _binomial(n: sympy.Expr, k: sympy.Expr) -> sympy.Expr:
    """Return n!/(k! (n − k)!), which is 1/((n + 1) B(k + 1, n − k + 1))."""
    by_logarithm = sympy.exp(-LogBeta(k + 1, n - k + 1)) / (n + 1)
    is_positive = sympy.And(n + 1 > 0, k + 1 > 0, n - k + 1 > 0)
    return _either(by_logarithm, is_positive, _gamma_quotient([n + 1], [k + 1, n - k + 1]))


def _either(first: sympy.Expr, condition: sympy.Basic, otherwise: sympy.Expr) -> sympy.Expr:
    return sympy.Piecewise((first, condition), (otherwise, True), evaluate=False)


def _gamma_quotient(above: list[sympy.Expr], below: list[sympy.Expr]) -> sympy.Expr:
    """Return Π Γ(above) / Π Γ(below)."""
    divisors = [sympy.Pow(sympy.gamma(b, evaluate=False), -1, evaluate=False) for b in below]
    return sympy.Mul(*(sympy.gamma(a, evaluate=False) for a in above), *divisors, evaluate=False)


class UndefinedCall(NamedTuple):
    function: sympy.FunctionClass
    arguments: list[sympy.Expr]
    degrees: tuple[int, ...]  # how often it is differentiated by each argument


def undefined_call(expression: sympy.Basic) -> UndefinedCall | None:
    """Recognise a call of an undefined function such as V(r), or a derivative of one. Otherwise return None."""
    is_subs = isinstance(expression, sympy.Subs)
    points = dict(zip(expression.variables, expression.point, strict=True)) if is_subs else {}
    inner = expression.expr if points else expression
    counts = Counter(inner.variables) if isinstance(inner, sympy.Derivative) else Counter()
    call = inner.expr if counts else inner
    # Each variable of the derivative must be a whole argument, and must occur in no other one.
    if not isinstance(call, AppliedUndef) or any([a for a in call.args if a.has(v)] != [v] for v in counts):
        return None
    return UndefinedCall(call.func, [a.xreplace(points) for a in call.args], tuple(counts[a] for a in call.args))


def is_item(expression: sympy.Basic) -> bool:
    """Say whether the expression is a symbol, or an item of an indexed base or of a matrix symbol."""
    is_element = isinstance(expression, MatrixElement) and isinstance(expression.parent, sympy.MatrixSymbol)
    return is_element or isinstance(expression, sympy.Indexed | sympy.Symbol)
