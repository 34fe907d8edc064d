"""Signs of exact numbers and of formulas. A value is zero only if algebra shows it; digits only show that it is not."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import mpmath
import sympy
from mpmath.ctx_iv import MPIntervalContext, ivmpf
from sympy.polys.polyerrors import NotAlgebraic

T = sympy.Dummy("t")  # the variable of a polynomial whose roots are wanted
_MOST_DIGITS = 300
_SHORT = 60  # operations, up to which `sympy.simplify` is worth its time
_IRRATIONAL = (sympy.Function, sympy.NumberSymbol, sympy.I)
_INTERVALS = MPIntervalContext()
_INTERVALS.dps = _MOST_DIGITS
_ALMOST_ONE = 1 + _INTERVALS.mpf([-1, 1]) / 10**_MOST_DIGITS


class Root(sympy.Symbol):
    """A name for the `CRootOf` in `root`. SymPy is much quicker with a symbol, and the reader finds it shorter.

    If the root is a coordinate, `value` is the same number as the solver gave it. The coordinates of one point are
    usually polynomials in one root, so that division with remainder finds every relation between them.
    """

    __slots__ = ("root", "value")

    def __new__(cls, name: str, root: sympy.CRootOf, value: sympy.Expr | None = None) -> Root:
        symbol = sympy.Symbol.__xnew__(cls, name, real=True)
        symbol.root, symbol.value = root, value
        return symbol

    def _hashable_content(self) -> tuple[object, ...]:
        return (*super()._hashable_content(), self.root.poly, self.root.index, self.value or sympy.S.Zero)

    def polynomial(self) -> sympy.Expr:
        """Return the root's minimal polynomial, in this symbol."""
        return self.root.poly.as_expr(self)


def real_roots(polynomial: sympy.Poly) -> list[sympy.Expr]:
    """Return each real root once: in radicals for a quadratic or a binomial, and otherwise as a `Root`."""
    roots = dict.fromkeys(polynomial.real_roots())
    return [root.xreplace({part: Root("r", part) for part in root.atoms(sympy.CRootOf)}) for root in roots]


class Condition(NamedTuple):
    """A comparison of a value with 0. At an edge, f may be defined where the value is 0, but need not be smooth."""

    value: sympy.Expr
    relation: Literal[">", ">=", "!="]
    is_edge: bool = False

    def at(self, values: dict[sympy.Symbol, sympy.Expr]) -> Condition:
        return self._replace(value=self.value.xreplace(values))

    def holds(self) -> bool | None:
        """Return None if that depends on symbols, or cannot be decided."""
        if (known := sign(self.value)) is not None:
            return known in {">": (1,), ">=": (0, 1), "!=": (-1, 1)}[self.relation]
        if self.relation == ">=" and self.value.is_nonnegative:
            return True
        if self.relation == "!=" and not is_undefined(self.value) and not vanishing_factors(self.value):
            return True
        return False if self.relation == ">" and self.value.is_nonpositive else None


def unnamed(value: sympy.Expr) -> sympy.Expr:
    """Write the roots that are coordinates as the solver gave them."""
    return value.xreplace({root: root.value for root in value.atoms(Root) if root.value is not None})


def symbols_in(value: sympy.Basic) -> set[sympy.Symbol]:
    """Return the symbols whose values are open."""
    return {symbol for symbol in value.free_symbols if not isinstance(symbol, Root)}


def is_undefined(value: sympy.Basic) -> bool:
    return bool(value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.AccumBounds))


@functools.cache
def _digits_of(root: sympy.CRootOf) -> sympy.Expr:
    return root.eval_approx(_MOST_DIGITS + 50)


def _enclosure(value: sympy.Expr) -> ivmpf | None:
    """Return an interval that holds the value, if that is made of fractions and roots by arithmetic and exp."""
    if value.is_Rational:
        return _INTERVALS.mpf(value.p) / value.q
    if isinstance(value, Root):
        return _INTERVALS.mpf(_digits_of(value.root)) * _ALMOST_ONE
    if value.is_Pow and value.exp.is_Integer:
        return None if (base := _enclosure(value.base)) is None else base ** int(value.exp)
    if isinstance(value, sympy.exp) or value == sympy.E:
        return None if (power := _enclosure(value.as_base_exp()[1])) is None else _INTERVALS.exp(power)
    if not (value.is_Add or value.is_Mul):
        return None
    parts = [interval for part in value.args if (interval := _enclosure(part)) is not None]
    return None if len(parts) < len(value.args) else sum(parts) if value.is_Add else math.prod(parts)


def decimal(value: sympy.Expr, most_digits: int = _MOST_DIGITS) -> sympy.Expr | None:
    """Return a number to 20 digits or more, which may be complex, or None if its digits cannot tell it from 0."""
    if (interval := _enclosure(value)) is not None:  # this is far quicker than SymPy
        is_narrow = interval.delta * 10**40 < abs(interval).a
        return sympy.Float(mpmath.mpf(interval.mid, dps=40), 40) if is_narrow else None
    roots = {symbol: _digits_of(symbol.root) for symbol in value.atoms(Root)} or None
    try:  # SymPy does not track the error through every function, so two precisions must agree
        rough, fine = (value.evalf(digits, subs=roots, maxn=most_digits, strict=True) for digits in (25, 40))
    except (sympy.PrecisionExhausted, ZeroDivisionError):
        return None
    is_number = all(part.is_Float or part == 0 for number in (rough, fine) for part in number.as_real_imag())
    return fine if is_number and abs(rough - fine) < abs(fine) / 10**20 else None


def is_complex(value: sympy.Expr) -> bool:
    """Say whether the value is a number that is certainly not real."""
    if symbols_in(value) or (number := decimal(value)) is None or number.is_real:
        return False
    return bool(abs(sympy.im(number)) > abs(number) / 10**20)


def reduced(value: sympy.Expr) -> sympy.Expr:
    """Multiply out the numerator and the denominator, and divide each by the polynomial of every `Root` in them."""
    value = unnamed(value)
    calls = {call: sympy.Dummy() for call in value.atoms(sympy.Function) if call.has(Root)}  # coefficients, for now
    parts = value.xreplace(calls).as_numer_denom()
    for root in sympy.ordered(sympy.Tuple(*parts).atoms(Root)):
        parts = [_remainder(part, root) for part in parts]
    return (parts[0].expand() / parts[1].expand()).xreplace({symbol: call for call, symbol in calls.items()})


def _remainder(value: sympy.Expr, root: Root) -> sympy.Expr:
    if not value.is_polynomial(root):
        return value
    if all(power.exp.is_Integer for power in value.atoms(sympy.Pow)) and not value.has(*_IRRATIONAL):
        ring = sympy.QQ[(root, *value.free_symbols - {root})].ring  # far quicker than expanding the expression
        return (ring.from_expr(value) % ring.from_expr(root.polynomial())).as_expr()
    return sympy.rem(value, root.polynomial(), root)


@functools.lru_cache(maxsize=4096)
def sign(value: sympy.Expr) -> int | None:
    """Return the sign that a value has for all values of its symbols, or None if none is established."""
    if value.is_Rational:
        return int(sympy.sign(value))
    if is_undefined(value):
        return None
    if symbols_in(value):
        if value.is_positive or value.is_negative:
            return 1 if value.is_positive else -1
        value = reduced(value)
        if symbols_in(value) and not value.is_rational_function() and sympy.count_ops(value) < _SHORT:
            value = sympy.simplify(value)
        return None if symbols_in(value) else sign(value)
    if number := decimal(value, most_digits=70):  # the usual case, which needs no algebra
        return int(sympy.sign(number)) if number.is_real else None
    for rewrite in (reduced, _simplified):
        if (value := rewrite(value)) == 0:
            return 0
        if number := decimal(value):
            return int(sympy.sign(number)) if number.is_real else None
    with contextlib.suppress(NotAlgebraic, NotImplementedError):
        value = value.xreplace({root: root.root for root in value.atoms(Root)})
        return 0 if sympy.minimal_polynomial(value, T) == T else None
    return None


def _simplified(value: sympy.Expr) -> sympy.Expr:
    for w in value.atoms(sympy.LambertW):
        value = value.subs(sympy.exp(w), w.args[0] / w)  # W(z) exp(W(z)) = z
    return sympy.simplify(value)


def sign_unless_zero(value: sympy.Expr, conditions: Iterable[Condition] = ()) -> int | None:
    """Return the sign that a real value has wherever it is not zero and the conditions hold. For a², that is 1."""
    if (known := sign(value)) is not None or not symbols_in(value):
        return known
    for divisor in (1, *(condition.value for condition in conditions if condition.relation != "!=")):
        signs = [_sign_of_factor(factor) for factor in sympy.Mul.make_args(sympy.factor(value / divisor))]
        if None not in signs:
            return -1 if signs.count(-1) % 2 else 1
    return None


def _sign_of_factor(factor: sympy.Expr) -> int | None:
    if not symbols_in(factor):
        return sign(factor)
    is_root_or_square = factor.is_Pow and factor.exp.is_Rational and not factor.exp.is_odd
    return 1 if is_root_or_square or factor.is_nonnegative else -1 if factor.is_nonpositive else None


def vanishing_factors(value: sympy.Expr) -> list[sympy.Expr]:
    """Return factors of which one is zero wherever the value is. Those that are never zero are left out."""
    numerator = sympy.powsimp(value).as_numer_denom()[0]
    factors = []
    for factor in sympy.Mul.make_args(sympy.factor(numerator)):
        if isinstance(factor, sympy.exp) or (factor.is_Pow and factor.exp.is_negative):
            continue
        base = factor.base if factor.is_Pow else factor
        if not (base.is_positive or base.is_negative or base.is_odd if symbols_in(base) else sign(base)):
            factors.append(base)
    return list(dict.fromkeys(factors))


def tidy(value: sympy.Expr) -> sympy.Expr:
    """Return a short form of a value, which is 0 if the value is shown to be zero."""
    if value.is_Rational or sign(value) == 0:
        return value if value.is_Rational else sympy.S.Zero
    if value.free_symbols:
        forms = [sympy.factor(value.expand()), value.expand()]
    else:
        forms = [sympy.radsimp(value).expand()]
    if value.has(sympy.Function) and sympy.count_ops(forms[0]) < _SHORT:
        forms.append(sympy.simplify(forms[0]))
    return min(forms, key=sympy.count_ops)
