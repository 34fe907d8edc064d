"""Read SymPy expressions onto a tape. Each distinct subexpression is visited once, and there is no recursion."""

from __future__ import annotations

import functools
import itertools
from fractions import Fraction
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom

from schurad.errors import SchuradError
from schurad.hints import Variables
from schurad.readers.names import Builder, natural, wrt_items
from schurad.readers.spellings import ORDERS
from schurad.readers.sympy_forms import LogBeta, in_simpler_terms, is_item, undefined_call
from schurad.readers.sympy_matrices import explicit, only_entry
from schurad.tape import operations as ops
from schurad.tape.function import Function
from schurad.tape.real_loggamma import loggamma
from schurad.tape.sympy_stumpff import stumpff
from schurad.tape.tape import ONE, ZERO
from schurad.tape.undefined import undefined_node

_BY_CLASS = {
    getattr(sympy, operation.sympy): operation.code
    for operation in ops.TABLE.values()
    if isinstance(operation.sympy, str) and isinstance(getattr(sympy, operation.sympy, None), type)
}
_BY_CLASS |= {loggamma: ops.BY_NAME["lgamma"].code, LogBeta: ops.BY_NAME["betaln"].code}
_BY_CLASS[stumpff] = ops.BY_NAME["stumpff"].code
_REVERSED = {sympy.StrictGreaterThan: ops.LESS, sympy.GreaterThan: ops.LESS_EQUAL}
Parts = list[tuple[sympy.Basic, bool]]


class SympyReader:
    """Reads expressions into one `builder`. `variables` is what `wrt` lists, or None if every name is a variable."""

    def __init__(self, variables: list[object] | None = None) -> None:
        self.builder = Builder()
        self.symbols: dict[str, sympy.Basic] = {}
        self.undefined = self.builder.undefined
        self.variables = None if variables is None else set(map(str, variables))
        # The node of each expression that has been read. The key is its id, because hashing a deep expression would
        # recurse. The expression is stored too, so that it stays alive and its id is not reused.
        self.nodes: dict[int, tuple[sympy.Basic, int]] = {}

    def remember(self, symbol: sympy.Basic) -> None:
        if self.symbols.setdefault(str(symbol), symbol) != symbol:
            raise SchuradError(
                f"Two different symbols are named {symbol}; their assumptions or shapes differ, or they are dummies. "
                "Use one symbol throughout."
            )

    def name(self, symbol: sympy.Basic) -> str:
        """Check a symbol, remember it, and return its name."""
        self.remember(symbol)
        if symbol.is_extended_real is False or not symbol.is_commutative:
            raise SchuradError(f"The symbol {symbol} is declared not to be real; only real numbers are supported.")
        indices = symbol.args[1:] if is_item(symbol) else ()
        if not all(index.is_Integer and index >= 0 for index in indices):  # x[i] might be x[0], and so might x[-1]
            raise SchuradError(f"The indices of {symbol} must be whole numbers from 0 up, or those of a finite Sum.")
        return str(symbol)

    def is_name(self, expression: sympy.Basic) -> bool:
        """Say whether the expression is an input, with no operands to read.

        Symbols and items such as x[0] are inputs. So are q(t) and its time derivatives, unless t is a variable and they
        are not.
        """
        if is_item(expression):
            return True
        call = None if isinstance(expression, sympy.Subs) else undefined_call(expression)
        if call is None or not all(argument.is_Atom for argument in call.arguments):
            return False
        names = {str(argument) for argument in call.arguments if not argument.is_number}
        names |= {str(argument.base) for argument in call.arguments if isinstance(argument, sympy.Indexed)}
        if self.variables is None:
            return names <= {"t"}
        is_listed = not self.variables.isdisjoint({str(expression), str(call.function(*call.arguments))})
        return is_listed or self.variables.isdisjoint(names)

    def parts_of_base(self, base: object) -> list[str]:
        """Return the names that a variable stands for, if it is the a of a[0], the X of X[0, 1] or the q of q(t).

        An array that has a shape stands for all its items, and any other for those that have been read.
        """
        name = str(base)
        if name in self.symbols and not isinstance(base, sympy.IndexedBase):
            return []
        if items := [s for s in self.symbols.values() if is_item(s) and s.args and str(s.args[0]) == name]:
            whole = _variables(items[0].args[0])
            if isinstance(whole[0], sympy.IndexedBase):
                return sorted(map(str, items), key=natural)
            return [self.name(item) for item in whole]
        calls = [str(s) for s in self.symbols.values() if isinstance(s, AppliedUndef) and s.name == name]
        is_inside = any(str(call.function) == name for call in map(undefined_call, self.symbols.values()) if call)
        if len(calls) != 1 and (is_inside or any(str(function) == name for function, _ in self.undefined)):
            raise SchuradError(f"wrt names the function {name}. List the call that is the variable, as in {name}(t).")
        return calls

    def parts(self, expression: sympy.Basic) -> Parts:
        """Return the operands, each with whether it is subtracted (in a sum) or is a divisor (in a product)."""
        if expression.is_Matrix:
            return [(only_entry(expression), False)]
        if expression.is_Add:
            return [(-term, True) if term.is_Mul and term.args[0] == -1 else (term, False) for term in expression.args]
        if expression.is_Mul:
            divides = [factor.is_Pow and factor.exp.is_Rational and factor.exp < 0 for factor in expression.args]
            return [
                (sympy.Pow(factor.base, -factor.exp, evaluate=factor.exp == -1), True) if inverse else (factor, False)
                for factor, inverse in zip(expression.args, divides, strict=True)
            ]
        if isinstance(expression, sympy.Piecewise):
            operands = [part for pair in expression.args for part in pair.args]
        elif type(expression) in _BY_CLASS or type(expression) in _REVERSED or isinstance(expression, sympy.ITE):
            operands = expression.args
        elif self.is_name(expression):
            operands = []
        elif call := undefined_call(expression):
            operands = call.arguments
        else:
            operands = [] if (simpler := in_simpler_terms(expression)) is None else [simpler]
        return [(operand, False) for operand in operands]

    def read(self, root: sympy.Basic) -> int:
        """Return the node of an expression. Each is taken from the stack twice: before its operands, and after them."""
        stack: list[tuple[sympy.Basic, Parts | None]] = [(root, None)]
        while stack:
            expression, parts = stack.pop()
            if id(expression) in self.nodes:
                continue
            if parts is None:
                parts = self.parts(expression)
                stack += [(expression, parts), *((part, None) for part, _ in reversed(parts))]
                continue
            operands = [(self.nodes[id(part)][1], inverse) for part, inverse in parts]
            v = self.combine(expression, operands) if parts else self.leaf(expression)
            self.nodes[id(expression)] = expression, v
        return self.nodes[id(root)][1]

    def leaf(self, expression: sympy.Basic) -> int:
        """Return the node of an expression that has no operands, or refuse one that cannot be read."""
        builder = self.builder
        if self.is_name(expression):
            return builder.name(self.name(expression))
        if expression.is_Rational:
            return builder.number(Fraction(int(expression.p), int(expression.q)))
        if expression is sympy.true or expression is sympy.false:
            return ONE if expression else ZERO
        if expression is sympy.pi:
            return builder.pi()
        if expression is sympy.E:
            return builder.apply(ops.BY_NAME["exp"].code, ONE)
        if expression.is_Number or expression.is_NumberSymbol:
            return builder.number(float(expression))
        if expression is sympy.I or expression is sympy.zoo:
            raise SchuradError(f"The expression contains {expression}; only real numbers are supported.")
        raise SchuradError(
            f"Cannot differentiate SymPy's {type(expression).__name__}, in {expression!s:.80}. "
            "Express it by elementary functions first, for instance with .rewrite() or .doit()."
        )

    def combine(self, expression: sympy.Basic, parts: list[tuple[int, bool]]) -> int:
        """Return the node of an expression, given the nodes of its parts."""
        apply, operands = self.builder.apply, [v for v, _ in parts]
        if expression.is_Matrix:
            return operands[0]
        if expression.is_Add or expression.is_Mul:
            direct, inverse, neutral = (ops.ADD, ops.SUB, ZERO) if expression.is_Add else (ops.MUL, ops.DIV, ONE)
            (total, inverted), *rest = sorted(parts, key=lambda part: part[1])
            total = apply(inverse, neutral, total) if inverted else total
            for v, inverted in rest:
                total = apply(inverse if inverted else direct, total, v)
            return total
        if isinstance(expression, sympy.Piecewise):
            total = self.builder.number(float("nan"))  # where no condition holds
            for value, condition in reversed(list(zip(operands[::2], operands[1::2], strict=True))):
                total = value if condition == ONE else apply(ops.WHERE, condition, value, total)
            return total
        if isinstance(expression, sympy.ITE):
            return apply(ops.WHERE, *operands)
        if type(expression) in _REVERSED:
            return apply(_REVERSED[type(expression)], *reversed(operands))
        if (name := type(expression).__name__) in ORDERS and type(expression) in _BY_CLASS:
            if expression.args[0] not in (orders := ORDERS[name]):
                raise SchuradError(
                    f"The order of {name} must be a whole number from 0 to {orders[-1]}, in {expression}."
                )
        if call := undefined_call(expression):
            return undefined_node(self.builder.tape, self.undefined, (call.function, call.degrees), operands)
        if type(expression) not in _BY_CLASS:  # its one operand is the same expression in simpler terms
            return operands[0]
        op = _BY_CLASS[type(expression)]
        if len(operands) == ops.TABLE[op].arity:
            return apply(op, *operands)
        if isinstance(expression, sympy.beta):  # beta(a) is beta(a, a)
            return apply(op, *operands, *operands)
        if op == ops.LOG:  # log(x, base)
            return apply(ops.DIV, *(apply(op, v) for v in operands))
        return functools.reduce(functools.partial(apply, op), operands)  # such as Max(a, b, c)


def _flattened(f: Any) -> tuple[list[object], tuple[int, ...]]:
    """Return the outputs and their shape. A matrix is flattened row by row."""
    if not (isinstance(f, list | tuple | sympy.Tuple | sympy.NDimArray) or getattr(f, "is_Matrix", False)):
        return [f], ()
    f = explicit(f) if isinstance(f, sympy.MatrixExpr) else f
    items = sympy.flatten(f.tolist() if hasattr(f, "tolist") else f)
    items = [entry for item in items for entry in (explicit(item) if isinstance(item, sympy.MatrixExpr) else [item])]
    return items, (len(items),)


def checked_output(item: object) -> sympy.Basic:
    if not isinstance(item, sympy.Basic | int | float | Fraction):
        hint = " Formula text is one string, as in '[x*y, x + y]'." if isinstance(item, str) else ""
        raise SchuradError(f"Expected a SymPy expression, not {item!r:.60}.{hint}")
    if isinstance(item, bool | BooleanAtom):
        raise SchuradError(
            f"An output is {item}, which is what == between SymPy expressions gives. For an equation, write the "
            "difference of its two sides."
        )
    return sympy.sympify(item, strict=True)


def listed_variables(wrt: Any) -> list[Any]:
    """Return what `wrt` lists, with each array still whole."""
    if isinstance(wrt, sympy.MatrixExpr | sympy.IndexedBase):
        return [wrt]
    return list(wrt) if isinstance(wrt, list | tuple) else wrt_items(wrt)


def _variables(wrt: Any) -> list[Any]:
    """List the variables. A matrix, or an indexed base that has a shape, stands for all its items."""
    items = []
    for item in listed_variables(wrt):
        if isinstance(item, sympy.IndexedBase) and item.shape and all(size.is_Integer for size in item.shape):
            items += [item[index] for index in itertools.product(*map(range, item.shape))]
        else:
            items += list(explicit(item)) if getattr(item, "is_Matrix", False) else [item]
    return wrt_items(items)


def read_sympy(f: object, wrt: Variables) -> Function:
    items, shape = _flattened(f)
    chosen = None if wrt is None else _variables(wrt)
    reader = SympyReader(chosen)
    outputs = [reader.read(checked_output(item)) for item in items]
    variables = []
    for item in chosen or ():
        if parts := reader.parts_of_base(item):
            variables += parts
        elif isinstance(item, sympy.IndexedBase):  # none of its items occurs
            continue
        elif isinstance(item, str) or reader.is_name(item):
            variables.append(item if isinstance(item, str) else reader.name(item))
        else:
            raise SchuradError(f"Cannot differentiate with respect to {item}. Give it a symbol of its own.")
    return reader.builder.finish(outputs, shape, None if wrt is None else wrt_items(variables), {}, reader.symbols)
