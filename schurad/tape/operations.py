"""The table of operations: one row for each, with its partial derivatives, its evaluation and its names.

To add an elementary function, add one row. Formula text, tracing, SymPy and LaTeX output, generated code and compiled
evaluation all read this table. `sin` has the same name everywhere, so its row only gives its derivative. C's library
has no softplus, v = log(1 + eᵃ), and SymPy has none either, so its row would spell out both:

    _row("sin", 1, lambda t, v, a: [t.cos(a)])
    _row("softplus", 1, lambda t, v, a: [t.sigmoid(a)], lambda m, a: special.logaddexp(m, 0.0, a),
         sympy=lambda s, a: s.log(1 + s.exp(a)))

The arguments of `_row` are:

name      The function's name in formula text, and the default for its name in C, SymPy and NumPy.
arity     The number of operands: 1, 2 or 3.
partials  `lambda t, v, *operands`, where v is the function's own result. It returns the list of ∂v/∂operand, with None
          for an operand that takes no derivative. It may use numbers, + − * / (but not **), `t.pi`, and `t.NAME(...)`
          for the name of any row, its own included. Higher derivatives follow from it.
evaluate  `lambda m, *operands`, which computes v. The `Arithmetic` m (see `arithmetic.py`) may stand for floats, for
          vectors or for source code, so choose with `m.where` and not with `if`, and divide with `m.divide`. The
          default is `m.call(name, *operands)`. `m.call` takes a function's name in C's library, and needs that same
          name in Python's `math`, in NumPy and in mpmath; erf, erfc, lgamma, tgamma and pow are provided for too. If
          any of these lacks your function, build it from those that the other rows call, as `special.py` does.
second    Like `partials`, but it returns [∂²v/∂a²] or [∂²v/∂a², ∂²v/∂a∂b, ∂²v/∂b²]. Give it only if differentiating
          `partials` would lose accuracy.
sympy     The name of SymPy's function, if that is not `name`. If SymPy has none, give `lambda s, *operands`, which
          builds the expression from the module `sympy`, passed as s. LaTeX is written from that expression.
numpy     The name of the ufunc of NumPy or `scipy.special` that is traced as this row, if that is not `name`.
          None if there is no such ufunc.
in_text   False unless the name is reserved in formula text. No new name may be: see `readers/spellings.py`.

A row may go anywhere in the table except among ADD to DIV, the Bessel functions or LESS to OR, whose opcodes
are consecutive.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

from schurad.tape import bessel, special
from schurad.tape.rule_types import EvaluationRule, PartialsRule, RuleFunctions, RuleOperand, SympyRule

if TYPE_CHECKING:
    import sympy

# The opcodes of leaves, which have no rows. A leaf keeps its data in a and b, where other nodes keep their operands.
RATIONAL = 0  # the fraction a/b
FLOAT = 1  # the double with the low bits a and the high bits b
BIG = 2  # the fraction tape.big[a], which is too large for RATIONAL
PI = 3
INPUT = 4  # item b of the buffer a

# The first opcode with one, two and three operands, and the end. So an opcode's range tells its number of operands.
UNARY, BINARY, TERNARY, OPCODES = 8, 64, 112, 128
_unused_opcodes = {1: itertools.count(UNARY), 2: itertools.count(BINARY), 3: itertools.count(TERNARY)}


@dataclass(frozen=True)
class Operation:
    """One row of the table. The module's docstring explains the fields."""

    code: int  # the opcode
    name: str
    arity: int
    evaluate: EvaluationRule
    partials: PartialsRule | None  # None if the result is a truth value
    second: PartialsRule | None
    sympy: str | SympyRule
    numpy: str | None
    in_text: bool


TABLE: dict[int, Operation] = {}  # by opcode


def _row(
    name: str,
    arity: int,
    partials: PartialsRule | None,
    evaluate: EvaluationRule | None = None,
    *,
    second: PartialsRule | None = None,
    sympy: str | SympyRule = "",
    numpy: str | None = "",
    in_text: bool = True,
) -> int:
    """Add an operation to the table, and return its opcode."""
    code = next(_unused_opcodes[arity])
    evaluate = evaluate or (lambda m, *operands: m.call(name, *operands))
    ufunc = name if numpy == "" else numpy
    TABLE[code] = Operation(code, name, arity, evaluate, partials, second, sympy or name, ufunc, in_text)
    return code


def _operator(
    name: str,
    arity: int,
    partials: PartialsRule | None,
    evaluate: EvaluationRule,
    sympy: str | SympyRule,
    numpy: str | None = None,
) -> int:
    """Add a row that formula text cannot call by name: an operator, or a function that only derivatives use."""
    return _row(name, arity, partials, evaluate, sympy=sympy, numpy=numpy, in_text=False)


def _slope_of_side(t: RuleFunctions, loses: RuleOperand, tie: RuleOperand) -> RuleOperand:
    """Return the derivative of min or max in one operand: 0 if that operand loses, 1/2 at a tie, and otherwise 1."""
    return t.where(t.logical_not(loses), t.where(tie, 0.5, 1), 0)


def _slopes_of_angle(t: RuleFunctions, v: RuleOperand, y: RuleOperand, x: RuleOperand) -> list[RuleOperand]:
    return [x / t.hypot(y, x) / t.hypot(y, x), -(y / t.hypot(y, x) / t.hypot(y, x))]


def _sympy_lgamma(s: ModuleType, a: sympy.Expr) -> sympy.Expr:
    from schurad.tape.real_loggamma import loggamma

    return loggamma(a)


def _sympy_hazard(s: ModuleType, a: sympy.Expr) -> sympy.Expr:
    return 2 * s.exp(-(a**2)) / (s.sqrt(s.pi) * s.erfc(a))


def _sympy_stumpff(s: ModuleType, k: sympy.Expr, z: sympy.Expr) -> sympy.Expr:
    from schurad.tape.sympy_stumpff import stumpff

    return stumpff(k, z)


# fmt: off
NEG = _operator("neg", 1, lambda t, v, a: [-1], lambda m, a: -a, lambda s, a: -a, "negative")
ADD = _operator("add", 2, lambda t, v, a, b: [1, 1], lambda m, a, b: a + b, lambda s, a, b: a + b, "add")
SUB = _operator("sub", 2, lambda t, v, a, b: [1, -1], lambda m, a, b: a - b, lambda s, a, b: a - b, "subtract")
MUL = _operator("mul", 2, lambda t, v, a, b: [b, a], lambda m, a, b: a * b, lambda s, a, b: a * b, "multiply")
DIV = _operator("div", 2, lambda t, v, a, b: [1 / b, -(v * (1 / b))], lambda m, a, b: m.divide(a, m.watched(b)),
                lambda s, a, b: a / b, "divide")

# Powers. Their derivatives are written with the first five rows here, which never divide by the base or multiply 0 by
# log 0. POWI has a small literal integer as its exponent.
SQUARE = _operator("square", 1, lambda t, v, a: [2 * a], lambda m, a: a * a, lambda s, a: a**2, "square")
POWI = _operator("powi", 2, lambda t, v, a, n: [n * t.pow(a, n - 1), None], special.integer_power, lambda s, a, n: a**n)
POW = _row("pow", 2, lambda t, v, a, p: [t.scaled_pow(p, a, p - 1), t.pow_log(a, p, 1)], special.power,
           sympy="Pow", numpy="power")
SCALED_POW = _operator(  # c aᵖ, which is 0 where c is 0
    "scaled_pow", 3, lambda t, v, c, a, p: [t.pow(a, p), t.scaled_pow(c * p, a, p - 1), c * t.pow_log(a, p, 1)],
    lambda m, c, a, p: m.where(c == 0.0, 0.0, c * special.power(m, a, p)), lambda s, c, a, p: c * a**p)
POW_LOG = _operator(  # aᵖ logᵏ a
    "pow_log", 3,
    lambda t, v, a, p, k: [p * t.pow_log(a, p - 1, k) + k * t.pow_log(a, p - 1, k - 1), t.pow_log(a, p, k + 1), None],
    special.power_log, lambda s, a, p, k: s.S.Zero if a == 0 else a**p * s.log(a) ** k)
POW_SLOPE = _operator(  # this and the next take the derivative before them, from which a division mostly gives them
    "pow_slope", 3,
    lambda t, v, w, a, p: [None, t.pow_curvature(v, a, p), t.pow(a, p - 1) + p * t.pow_log(a, p - 1, 1)],
    special.power_slope, lambda s, w, a, p: p * a ** (p - 1))
POW_CURVATURE = _operator(
    "pow_curvature", 3,
    lambda t, v, w, a, p: [None, t.scaled_pow(p * (p - 1) * (p - 2), a, p - 3),
                           (2 * p - 1) * t.pow(a, p - 2) + p * (p - 1) * t.pow_log(a, p - 2, 1)],
    special.power_curvature, lambda s, w, a, p: p * (p - 1) * a ** (p - 2))
SQRT = _row("sqrt", 1, lambda t, v, a: [0.5 * (1 / v)])
_row("cbrt", 1, lambda t, v, a: [t.square(1 / v) / 3], sympy=lambda s, a: s.sign(a) * s.cbrt(s.Abs(a)))
_row("hypot", 2, lambda t, v, a, b: [a / v, b / v], sympy=lambda s, a, b: s.sqrt(a**2 + b**2),
     second=lambda t, v, a, b: [t.square(b / v) / v, -((a / v) * (b / v) / v), t.square(a / v) / v])

EXP = _row("exp", 1, lambda t, v, a: [v])
_row("expm1", 1, lambda t, v, a: [t.exp(a)], sympy=lambda s, a: s.exp(a) - 1)
LOG = _row("log", 1, lambda t, v, a: [1 / a])
LOG1P = _row("log1p", 1, lambda t, v, a: [1 / (1 + a)], sympy=lambda s, a: s.log(1 + a))
_row("xlogy", 2, lambda t, v, x, y: [t.log(y), t.scaled_pow(x, y, -1)],  # it and ∂/∂y are 0 where x is 0
     lambda m, x, y: m.where((x == 0.0) & (y == y), 0.0, x * m.call("log", m.watched(y))),
     sympy=lambda s, x, y: x * s.log(y), in_text=False)
_row("xlog1py", 2, lambda t, v, x, y: [t.log1p(y), t.scaled_pow(x, 1 + y, -1)],
     lambda m, x, y: m.where((x == 0.0) & (y == y), 0.0, x * m.call("log1p", y)),
     sympy=lambda s, x, y: x * s.log(1 + y), in_text=False)
_row("sigmoid", 1, lambda t, v, a: [v * t.sigmoid(-a)], special.sigmoid, numpy="expit",
     sympy=lambda s, a: 1 / (1 + s.exp(-a)))
_row("logaddexp", 2, lambda t, v, a, b: [t.sigmoid(a - b), t.sigmoid(b - a)], special.logaddexp,
     sympy=lambda s, a, b: s.log(s.exp(a) + s.exp(b)))

_row("sin", 1, lambda t, v, a: [t.cos(a)])
_row("cos", 1, lambda t, v, a: [-t.sin(a)])
_row("tan", 1, lambda t, v, a: [1 + t.square(v)])
_row("asin", 1, lambda t, v, a: [1 / t.sqrt((1 - a) * (1 + a))], numpy="arcsin")
_row("acos", 1, lambda t, v, a: [-(1 / t.sqrt((1 - a) * (1 + a)))], numpy="arccos")
_row("atan", 1, lambda t, v, a: [1 / (1 + t.square(a))], numpy="arctan")
_row("atan2", 2, _slopes_of_angle, numpy="arctan2")
_operator("atan_ratio", 2, _slopes_of_angle, lambda m, y, x: m.call("atan", m.divide(y, x)),  # atan(y/x)
          lambda s, y, x: s.atan(y / x))
_row("stumpff", 2, lambda t, v, k, z: [None, 0.5 * (k * t.stumpff(k + 2, z) - t.stumpff(k + 1, z))], special.stumpff,
     sympy=_sympy_stumpff, numpy=None, in_text=False)
_row("sinh", 1, lambda t, v, a: [t.cosh(a)])
_row("cosh", 1, lambda t, v, a: [t.sinh(a)])
_row("tanh", 1, lambda t, v, a: [t.square(t.sech(a))])
_operator("sech", 1, lambda t, v, a: [-(v * t.tanh(a))], lambda m, a: m.divide(1.0, m.call("cosh", a)), "sech")
_row("asinh", 1, lambda t, v, a: [1 / t.hypot(1, a)], numpy="arcsinh")
_row("acosh", 1, lambda t, v, a: [1 / (t.sqrt(a - 1) * t.sqrt(a + 1))], numpy="arccosh")
_row("atanh", 1, lambda t, v, a: [1 / ((1 - a) * (1 + a))], numpy="arctanh")

_row("erf", 1, lambda t, v, a: [2 / t.sqrt(t.pi) * t.exp(-t.square(a))])
_row("erfc", 1, lambda t, v, a: [-(2 / t.sqrt(t.pi) * t.exp(-t.square(a)))])
# hazard = −(log erfc)′, hazard_excess = hazard − 2a and its slope each have a row, since one from another would cancel.
_row("log_erfc", 1, lambda t, v, a: [-t.hazard(a)], special.log_erfc, sympy=lambda s, a: s.log(s.erfc(a)),
     numpy=None, in_text=False)
_row("erfcx", 1, lambda t, v, a: [-(v * t.hazard_excess(a))], special.erfcx,
     sympy=lambda s, a: s.exp(a**2) * s.erfc(a), in_text=False)
_operator("hazard", 1, lambda t, v, a: [v * t.hazard_excess(a)], special.hazard, _sympy_hazard)
_operator("hazard_excess", 1, lambda t, v, a: [t.excess_slope(a)], special.hazard_excess,
          lambda s, a: _sympy_hazard(s, a) - 2 * a)
_operator("excess_slope", 1, lambda t, v, a: [t.hazard(a) * (t.square(t.hazard_excess(a)) + v)], special.excess_slope,
          lambda s, a: _sympy_hazard(s, a) * (_sympy_hazard(s, a) - 2 * a) - 2)
_row("log_ndtr", 1, lambda t, v, a: [t.hazard(-a / t.sqrt(2)) / t.sqrt(2)], special.log_ndtr,
     sympy=lambda s, a: s.log(s.erfc(-a / s.sqrt(2)) / 2), in_text=False)
_row("ndtri", 1, lambda t, v, p: [t.sqrt(2 * t.pi) * t.exp(0.5 * t.square(v))], special.ndtri,
     sympy=lambda s, p: s.sqrt(2) * s.erfinv(2 * p - 1), in_text=False)
_row("gamma", 1, lambda t, v, a: [v * t.polygamma(0, a)], lambda m, a: m.call("tgamma", a), in_text=False)
_row("lgamma", 1, lambda t, v, a: [t.polygamma(0, a)], sympy=_sympy_lgamma, numpy="gammaln")
_operator("loggamma", 1, lambda t, v, a: [t.polygamma(0, a)], lambda m, a: m.call("lgamma", a), "loggamma")  # SymPy's
_row("betaln", 2, lambda t, v, a, b: [-t.polygamma_step(0, a, b), -t.polygamma_step(0, b, a)], special.betaln,
     sympy=lambda s, a, b: _sympy_lgamma(s, a) + _sympy_lgamma(s, b) - _sympy_lgamma(s, a + b), in_text=False)
_row("beta", 2, lambda t, v, a, b: [-(v * t.polygamma_step(0, a, b)), -(v * t.polygamma_step(0, b, a))], special.beta,
     in_text=False)
_operator("polygamma_step", 3, lambda t, v, n, a, h: [None, t.polygamma_step(n + 1, a, h), t.polygamma(n + 1, a + h)],
          special.polygamma_step, lambda s, n, a, h: s.polygamma(n, a + h) - s.polygamma(n, a))
_operator("polygamma", 2, lambda t, v, n, a: [None, t.polygamma(n + 1, a)], special.polygamma, "polygamma")

# Bessel functions of the whole order n. Their derivatives never divide by x, so those of J and I are right at 0.
BESSEL_J = _operator("besselj", 2, lambda t, v, n, x: [None, 0.5 * (t.besselj(n - 1, x) - t.besselj(n + 1, x))],
                     bessel.besselj, "besselj")
BESSEL_Y = _operator("bessely", 2, lambda t, v, n, x: [None, 0.5 * (t.bessely(n - 1, x) - t.bessely(n + 1, x))],
                     bessel.bessely, "bessely")
_operator("besseli", 2, lambda t, v, n, x: [None, 0.5 * (t.besseli(n - 1, x) + t.besseli(n + 1, x))],
          bessel.besseli, "besseli")
_operator("besselk", 2, lambda t, v, n, x: [None, -0.5 * (t.besselk(n - 1, x) + t.besselk(n + 1, x))],
          bessel.besselk, "besselk")
_operator("ive", 2, lambda t, v, n, x: [None, 0.5 * (t.ive(n - 1, x) + t.ive(n + 1, x)) - t.sign(x) * v],
          bessel.besseli_scaled, lambda s, n, x: s.exp(-s.Abs(x)) * s.besseli(n, x))
BESSEL_KVE = _operator("kve", 2, lambda t, v, n, x: [None, v - 0.5 * (t.kve(n - 1, x) + t.kve(n + 1, x))],
                       bessel.besselk_scaled, lambda s, n, x: s.exp(x) * s.besselk(n, x))

# Functions with kinks or jumps. A partial of the form where(c, w, 0) is a mask: see `system/masks.py`.
_row("abs", 1, lambda t, v, a: [t.sign(a)], lambda m, a: abs(a), sympy="Abs", numpy="absolute")
_row("sign", 1, lambda t, v, a: [0], lambda m, a: m.where(a > 0.0, 1.0, m.where(a < 0.0, -1.0, abs(a))))
_row("floor", 1, lambda t, v, a: [0], in_text=False)
_row("fmod", 2, lambda t, v, a, b: [1, -t.floor((a - v) / b + 0.5)], in_text=False,
     sympy=lambda s, a, b: a - s.sign(a) * s.Abs(b) * s.floor(s.Abs(a / b)))
_row("max", 2,
     lambda t, v, a, b: [_slope_of_side(t, t.less(a, b), t.equal(a, b)),
                         _slope_of_side(t, t.less(b, a), t.equal(a, b))],
     lambda m, a, b: m.where((a > b) | (a != a), a, b), sympy="Max", numpy="maximum")
_row("min", 2,
     lambda t, v, a, b: [_slope_of_side(t, t.less(b, a), t.equal(a, b)),
                         _slope_of_side(t, t.less(a, b), t.equal(a, b))],
     lambda m, a, b: m.where((a < b) | (a != a), a, b), sympy="Min", numpy="minimum")
FIXED_MAX = _operator(  # a maximum that counts as a constant; fixed_max(a, a) is the value of a without its derivative
    "fixed_max", 2, lambda t, v, a, b: [None, None], lambda m, a, b: m.where(a > b, a, b),
    lambda s, a, b: s.Max(a, b))
ROUNDING_AID = _operator(  # a number on which the function does not depend, but its rounding does. It is 0 in symbols
    "rounding_aid", 1, lambda t, v, a: [None], lambda m, a: a, lambda s, a: s.S.Zero)
WHERE = _row("where", 3, lambda t, v, c, a, b: [None, t.where(c, 1, 0), t.where(t.logical_not(c), 1, 0)],
             lambda m, c, a, b: m.where(m.truth(c), a, b), numpy=None,
             sympy=lambda s, c, a, b: s.Piecewise((a, c), (b, True)))

# Functions of any number of operands, which are linked in a list: see `undefined.py` and `singular_values.py`.
PACK = _operator("pack", 2, lambda t, v, a, b: [1, 1], lambda m, a, b: math.nan, lambda s, a, b: s.Tuple(a, b))
UNDEFINED = _operator("undefined", 2, lambda t, v, pack, k: [None, None], lambda m, pack, k: math.nan, "")
SVD = _operator("svd", 2, lambda t, v, pack, k: [math.nan, None], lambda m, pack, k: math.nan, "")

# The parts of a local model, which stands in for a function while that is differentiated: see `local_models.py`.
INCREMENT = _operator("increment", 1, lambda t, v, a: [1], lambda m, a: 0.0, lambda s, a: s.S.Zero)
HELD = _operator("held", 1, lambda t, v, a: [None], lambda m, a: a, lambda s, a: a)

# Truth values, held as 0 and 1. The condition of `where` and the operands of not, and, or are always truth values.
LESS = _operator("less", 2, None, lambda m, a, b: m.number(a < b), "StrictLessThan", "less")
LESS_EQUAL = _operator("less_equal", 2, None, lambda m, a, b: m.number(a <= b), "LessThan", "less_equal")
EQUAL = _operator("equal", 2, None, lambda m, a, b: m.number(a == b), "Equality", "equal")
NOT_EQUAL = _operator("not_equal", 2, None, lambda m, a, b: m.number(a != b), "Unequality", "not_equal")
NOT = _operator("logical_not", 1, None, lambda m, a: m.number(a == 0.0), "Not", "logical_not")
AND = _operator("logical_and", 2, None, lambda m, a, b: m.number(m.truth(a) & m.truth(b)), "And", "logical_and")
OR = _operator("logical_or", 2, None, lambda m, a, b: m.number(m.truth(a) | m.truth(b)), "Or", "logical_or")
# fmt: on

BY_NAME = {operation.name: operation for operation in TABLE.values()}
TRUTH_VALUED = frozenset(code for code, operation in TABLE.items() if operation.partials is None)
CONDITIONS = {WHERE: 1, NOT: 1, AND: 2, OR: 2}  # by opcode: how many of the first operands are truth values
