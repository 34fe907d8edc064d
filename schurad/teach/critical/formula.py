"""A scalar formula in SymPy with its derivatives, cut into pieces on each of which it is smooth.

The domain is read from the tape, because SymPy has already forgotten it in x/x and in exp(log(x)).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import sympy
from sympy.core.relational import Relational

from schurad.api.functions import gradient, hessian
from schurad.errors import SchuradError, listing, suggestion
from schurad.readers import on_tape, read_source
from schurad.tape.function import Function
from schurad.tape.operations import TRUTH_VALUED, UNDEFINED, WHERE, Operation
from schurad.teach.critical.exact import Condition, decimal, is_undefined, sign
from schurad.writers.symbolic import SympyVisitor

Values = dict[sympy.Symbol, sympy.Expr]

_KINKS = (sympy.Abs, sympy.sign, sympy.Max, sympy.Min, Relational)


def _power_conditions(base: sympy.Expr, exponent: sympy.Expr) -> list[Condition]:
    if exponent.is_Integer:
        return [Condition(base, "!=")] if exponent < 0 else []
    return [Condition(base, ">", is_edge=not exponent.is_negative)]


def _no_poles(*arguments: sympy.Expr) -> list[Condition]:
    return [Condition(1 / sympy.gamma(argument), "!=") for argument in arguments]


# For each operation, where it is smooth, apart from any kinks that show in its SymPy expression.
_SMOOTH_WHERE: dict[str, Callable[..., list[Condition]]] = {
    **dict.fromkeys(
        "neg add sub mul square exp expm1 sigmoid logaddexp sin cos atan sinh cosh tanh sech asinh erf erfc erfcx "
        "log_erfc log_ndtr stumpff besselj besseli ive abs sign max min where".split(),
        lambda *operands: [],
    ),
    **dict.fromkeys(["pow", "powi"], _power_conditions),
    **dict.fromkeys(["asin", "acos"], lambda a: [Condition(1 - a**2, ">", is_edge=True)]),
    **dict.fromkeys(["gamma", "lgamma", "loggamma"], _no_poles),
    **dict.fromkeys(["beta", "betaln"], lambda a, b: _no_poles(a, b, a + b)),
    **dict.fromkeys(["bessely", "besselk", "kve"], lambda order, a: [Condition(a, ">")]),
    "div": lambda a, b: [Condition(b, "!=")],
    "sqrt": lambda a: [Condition(a, ">", is_edge=True)],
    "cbrt": lambda a: [Condition(a, "!=", is_edge=True)],
    "hypot": lambda a, b: [Condition(a**2 + b**2, ">", is_edge=True)],
    "log": lambda a: [Condition(a, ">")],
    "log1p": lambda a: [Condition(1 + a, ">")],
    "tan": lambda a: [Condition(sympy.cos(a), "!=")],
    "atan2": lambda y, x: [Condition(sympy.sqrt(x**2 + y**2) + x, ">", is_edge=True)],
    "acosh": lambda a: [Condition(a - 1, ">", is_edge=True)],
    "atanh": lambda a: [Condition(1 - a**2, ">")],
    "ndtri": lambda p: [Condition(p * (1 - p), ">")],
    "polygamma": lambda order, a: _no_poles(a),
}


@dataclass(frozen=True)
class Formula:
    """A function with its derivatives, which hold where the conditions do. Inner operations' conditions come first."""

    variables: tuple[sympy.Symbol, ...]
    parameters: tuple[sympy.Symbol, ...]
    value: sympy.Expr
    gradient: sympy.ImmutableMatrix
    hessian: sympy.ImmutableMatrix
    conditions: tuple[Condition, ...]

    def pieces(self) -> Iterator[Formula]:
        """Yield a formula without kinks for each way in which abs, max, where and the like can turn out."""
        parts = sympy.Tuple(self.value, *self.gradient, *self.hessian, *(item.value for item in self.conditions))
        size = len(self.variables)
        for (value, *rest), sides in _cases(parts, {}):
            first, second, values = rest[:size], rest[size : size + size**2], rest[size + size**2 :]
            conditions = [old._replace(value=new) for old, new in zip(self.conditions, values, strict=True)]
            conditions += [Condition(side * switch, ">", is_edge=True) for switch, side in sides.items()]
            needed = tuple(condition for condition in conditions if not condition.holds())
            derivatives = sympy.ImmutableMatrix(first), sympy.ImmutableMatrix(size, size, second)
            yield Formula(self.variables, self.parameters, value, *derivatives, needed)


def _switch(kink: sympy.Basic) -> sympy.Expr:
    """Return the value whose sign decides a kink."""
    return (kink.args[0] - kink.args[1] if len(kink.args) > 1 else kink.args[0]).expand()


def _decided(kink: sympy.Basic, side: int) -> sympy.Basic:
    if isinstance(kink, Relational):
        return kink.func(side, 0)
    if isinstance(kink, sympy.Max | sympy.Min):
        first_wins = (side > 0) == isinstance(kink, sympy.Max)
        return kink.func(kink.args[0 if first_wins else 1], *kink.args[2:])
    return side * kink.args[0] if isinstance(kink, sympy.Abs) else sympy.Integer(side)


def _next_kinks(part: sympy.Basic) -> list[sympy.Basic]:
    """Return the kinks that have none inside them. Those in a branch wait until it is chosen: it may be undefined."""
    inside = [part.args[0].cond] if isinstance(part, sympy.Piecewise) else part.args
    kinks = [kink for argument in inside for kink in _next_kinks(argument)]
    return kinks or ([part] if isinstance(part, _KINKS) else [])


def _cases(parts: sympy.Tuple, sides: dict[sympy.Expr, int]) -> Iterator[tuple[sympy.Tuple, dict[sympy.Expr, int]]]:
    """Yield the parts without kinks, each time with the signs that the switches are taken to have."""
    if not (kinks := _next_kinks(parts)):
        yield parts, sides
        return
    for kink in kinks:
        switch = _switch(kink)
        if (side := sides.get(switch) or -sides.get(-switch, 0) or sign(switch)) is not None:
            yield from _cases(parts.xreplace({kink: _decided(kink, side)}), sides)
            return
    for side in (1, -1):
        yield from _cases(parts, sides | {_switch(kinks[0]): side})


class _DomainVisitor(SympyVisitor):
    """Also gives each node the conditions under which it is smooth. Parameters that have `values` are replaced."""

    def __init__(self, function: Function, values: Values) -> None:
        super().__init__(function.program.tape, function)
        self.values, self.conditions = values, dict[int, list[Condition]]()

    def input(self, node: int, buffer: int, offset: int) -> sympy.Expr:
        return super().input(node, buffer, offset).xreplace(self.values)

    def operation(self, node: int, operation: Operation, operands: list[sympy.Basic]) -> sympy.Basic:
        if operation.code == UNDEFINED or self.function.undefined:
            raise SchuradError("Critical points need a definition of every function in the formula. Write it out.")
        if operation.name not in _SMOOTH_WHERE and operation.code not in TRUTH_VALUED:
            raise SchuradError(f"Critical points cannot be found for a formula that uses {operation.name}.")
        nodes = self.tape.operands(node)
        inherited = [self.conditions.get(operand, []) for operand in nodes]
        if operation.code == WHERE:  # a branch's conditions matter only where it is chosen
            test = self._as_condition(nodes[0])
            for k, is_chosen in ((1, test), (2, ~test)):
                inherited[k] = [
                    c._replace(value=sympy.Piecewise((c.value, is_chosen), (1, True))) for c in inherited[k]
                ]
        own = [] if operation.code in TRUTH_VALUED else _SMOOTH_WHERE[operation.name](*map(self._as_number, nodes))
        own = [c for c in own if c.value.free_symbols or not (c.is_edge and c.value == 0)]  # sqrt(0) is a constant
        self.conditions[node] = list(dict.fromkeys(c for group in (*inherited, own) for c in group))
        return super().operation(node, operation, operands)


def _in_sympy(function: Function, values: Values) -> tuple[sympy.Expr, tuple[Condition, ...]]:
    visitor = _DomainVisitor(function, values)
    [value] = visitor.outputs(function.program)
    return value, tuple(visitor.conditions.get(int(function.program.outputs[0]), []))


def _read_value(name: str, text: str) -> sympy.Expr:
    try:
        function = on_tape(read_source(text, None, ()))
        if not function.shape and not function.signature.size:
            value, conditions = _in_sympy(function, {})
            if all(c.holds() for c in conditions) and (sign(value) == 0 or (decimal(value) or sympy.I).is_real):
                return value
    except SchuradError:
        pass
    raise SchuradError(f"--at gives {name} the value '{text}', which is not a real number. Write --at x=1/3,y=sqrt(2).")


def read(text: str, wrt: str | None, at: Mapping[str, str]) -> tuple[Formula, Values]:
    """Return the formula, with any values for its parameters put in, and all the values that `at` gives."""
    function = on_tape(read_source(text, wrt, ()), ", as in x: [3]")
    if function.shape:
        raise SchuradError(
            f"Critical points belong to a scalar function, but this formula has the shape {function.shape}. Give one "
            "expression, without [ ]."
        )
    variables, parameters = function.signature.variables, function.signature.parameters
    if not variables:
        raise SchuradError("The formula is a constant: it has no variables. Name some with --wrt x,y.")
    names = [*variables, *parameters]
    for name in at:
        if name not in names:
            hint = suggestion(name, names)
            raise SchuradError(f"--at names '{name}', which the formula lacks.{hint} Its names are: {listing(names)}.")
    if 0 < len(missing := [name for name in variables if name not in at]) < len(variables):
        raise SchuradError(f"--at gives no value for {listing(missing)}. A point needs one for every variable.")
    symbols = {name: sympy.Symbol(name, real=True) for name in names}
    values = {symbols[name]: _read_value(name, at[name]) for name in names if name in at}
    fixed = {symbol: value for symbol, value in values.items() if symbol.name in parameters}
    value, conditions = _in_sympy(function, fixed)
    if is_undefined(value) or any(c.holds() is False for c in conditions if not c.is_edge or sign(c.value) == -1):
        raise SchuradError(
            "The formula has no real derivatives anywhere. Look for a division by 0, or for a logarithm or a root of "
            "a negative number."
        )
    first, second = (derive(text, wrt).to_sympy().xreplace(fixed).as_immutable() for derive in (gradient, hessian))
    open_parameters = tuple(symbols[name] for name in parameters if name not in at)
    return Formula(tuple(map(symbols.get, variables)), open_parameters, value, first, second, conditions), values
