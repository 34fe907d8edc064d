"""A program as SymPy expressions: either each output as one expression, or as named steps that the outputs share."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction

import numpy as np
import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

from schurad.derive.programs import DerivativeProgram
from schurad.errors import SchuradError
from schurad.tape.function import Function
from schurad.tape.operations import (
    ADD,
    CONDITIONS,
    INPUT,
    NEG,
    PACK,
    PI,
    SUB,
    TRUTH_VALUED,
    UNDEFINED,
    WHERE,
    Operation,
)
from schurad.tape.program import Program
from schurad.tape.tape import ONE, ZERO, Tape
from schurad.tape.undefined import unpacked
from schurad.tape.walk import walk

Steps = list[tuple[sympy.Symbol, sympy.Basic]]  # names and their values, each of which may use the earlier names

_DEEPEST_STEP = 12  # nested operations in one step of a closed form
_LONGEST_SUM = 200  # terms in one step
_DEEPEST_EXPRESSION = 100  # SymPy recurses over an expression, several frames to a level
_LONG_SUM = 30  # terms, from which a sum is put in order only when it is complete
_MOST_COMPARED = 6  # items of a maximum, of which SymPy would compare every pair
_READ_IN_FULL = {"abs", "sign", "floor", "fmod", "cbrt"}  # see `_InliningVisitor`
_SMALL_OPERAND, _MOST_READING = 100, 120_000  # operations; SymPy reads the second number in two or three seconds
_READING_PER_COMPARISON = 250  # the operations that one comparison of two cases is worth
_MOST_MULTIPLIED_OUT = 2  # choices inside a condition
_LARGEST_MATRIX = 25_000_000  # entries


def expressions(program: Program, function: Function) -> list[sympy.Expr]:
    """Return each output as one expression in the inputs. `function` supplies their names."""
    return _InliningVisitor(program.tape, function).outputs(program)


def steps(program: Program, function: Function, lines: Mapping[str, int]) -> tuple[Steps, list[sympy.Expr]]:
    """Return named steps, and each output in terms of them. `lines` gives the nodes that the user has named."""
    visitor = _StepVisitor(program, function, lines)
    outputs = visitor.outputs(program)
    needed = set().union(*(output.free_symbols for output in outputs))
    kept = []
    for symbol, expression in reversed(visitor.steps):  # SymPy may have cancelled every use of a step
        if symbol in needed:
            needed |= expression.free_symbols
            kept.append((symbol, expression))
    return kept[::-1], outputs


def users_lines(function: Function) -> Steps:
    """Return the lines that the user has named, as they are written. A line that depends on no input is left out."""
    visitor, lines = SympyVisitor(function.program.tape, function), list[tuple[sympy.Symbol, sympy.Basic]]()
    for name, node in sorted(function.lines.items(), key=lambda line: line[1]):
        is_new = node not in visitor.known or not visitor.known[node].is_Atom
        if is_new and function.program.tape.op[node] not in TRUTH_VALUED:
            [value] = visitor.outputs(Program(function.program.tape, np.array([node])))
            if not value.is_Atom:
                visitor.known[node] = sympy.Symbol(name, real=True)
                lines.append((visitor.known[node], value))
    return lines


def check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _LARGEST_MATRIX:
        raise SchuradError(f"A SymPy matrix of shape {shape} is too large. Ask for numbers, or use a smaller example.")


def sparse_matrix(shape: tuple[int, int], program: DerivativeProgram, function: Function) -> sympy.Matrix:
    """Return the matrix whose entries the program computes, each as one expression in the inputs."""
    check_size(shape)
    places = zip(program.rows.tolist(), program.columns.tolist(), strict=True)
    return sympy.Matrix.from_dok(*shape, dict(zip(places, expressions(program, function), strict=True)))


class SympyVisitor:
    """The visitor that gives each node a SymPy expression.

    A tape holds truth values as the numbers 0 and 1, but SymPy keeps conditions and numbers apart. So a comparison is
    stored as a condition, and each operand is converted to the kind that its user needs.
    """

    def __init__(self, tape: Tape, function: Function) -> None:
        self.tape, self.function = tape, function
        # The expression of each node so far. Putting a symbol here makes the node's later users refer to that symbol.
        self.known: dict[int, sympy.Basic] = {}

    def outputs(self, program: Program) -> list[sympy.Expr]:
        """Visit the nodes that the program needs and that are not known yet, and return its outputs."""
        walk(program, self, self.known)
        return [self._as_number(node) for node in program.outputs.tolist()]

    def input(self, node: int, buffer: int, offset: int) -> sympy.Expr:
        name_or_value = self.function.signature.source(buffer, offset)
        if not isinstance(name_or_value, str):
            return _sympy_number(name_or_value)
        if name_or_value in self.function.symbols:
            return self.function.symbols[name_or_value]
        return sympy.Symbol(name_or_value, real=True)

    def literal(self, node: int) -> sympy.Expr:
        return sympy.pi if self.tape.op[node] == PI else _sympy_number(self.tape.exact(node))

    def operation(self, node: int, operation: Operation, operands: list[sympy.Basic]) -> sympy.Basic:
        # Converting an operand takes its node as well as its expression, so the operands are looked up in `known`.
        nodes = self.tape.operands(node)
        if operation.code == UNDEFINED:
            return self._undefined_function(*nodes)
        conditions = CONDITIONS.get(operation.code, 0)
        arguments = [*map(self._as_condition, nodes[:conditions]), *map(self._as_number, nodes[conditions:])]
        rule = operation.sympy
        if rule in ("Max", "Min"):
            items = [item for a in arguments for item in (a.args if type(a).__name__ == rule else [a])]
            if len(items) > _MOST_COMPARED or self._is_large(node):
                return getattr(sympy, rule)(*items, evaluate=False)
        try:
            return getattr(sympy, rule)(*arguments) if isinstance(rule, str) else rule(sympy, *arguments)
        except RecursionError:
            if operation.code != WHERE:
                raise
            # Piecewise exchanges the sides of some comparisons without end, unless one side is zero.
            condition = arguments[0].replace(lambda e: e.is_Relational, lambda e: e.func(e.lhs - e.rhs, 0))
            return sympy.Piecewise((arguments[1], condition), (arguments[2], True))
        except (TypeError, ValueError) as error:  # such as a comparison with the root of a negative number
            raise SchuradError(f"SymPy cannot express this formula: {error}. Numbers are still available.") from None

    def _is_large(self, node: int) -> bool:
        """Say whether SymPy would be slow to compare the node's operands."""
        return False

    def _as_number(self, node: int) -> sympy.Expr:
        expression = self.known[node]
        return sympy.Piecewise((1, expression), (0, True)) if self.tape.op[node] in TRUTH_VALUED else expression

    def _as_condition(self, node: int) -> sympy.Basic:
        if node in (ZERO, ONE):
            return sympy.true if node == ONE else sympy.false
        return self.known[node] if self.tape.op[node] in TRUTH_VALUED else sympy.Ne(self._as_number(node), 0)

    def _undefined_function(self, pack: int, entry: int) -> sympy.Expr:
        """Return the call of an undefined function such as V(r), or a derivative of it. See `tape/undefined.py`.

        SymPy differentiates only with respect to a symbol that occurs in no other argument. Any other argument is
        replaced by a dummy symbol, and substituted back afterwards by `Subs`.
        """
        function, degrees = self.function.undefined[self.tape.a[entry]]
        nodes = unpacked(self.tape, pack)
        arguments = [self._as_number(node) for node in nodes]
        formal = list(arguments)
        substitutions: dict[sympy.Dummy, sympy.Expr] = {}
        for k, argument in enumerate(arguments):
            if not degrees[k]:
                continue
            is_variable = self.tape.op[nodes[k]] == INPUT and argument.is_Symbol
            if is_variable and sum(other.has(argument) for other in arguments) == 1:
                continue
            formal[k] = sympy.Dummy(f"xi_{k + 1}", dummy_index=k + 1)
            # SymPy's Subs confuses variables whose values are equal, so a repeated value gets the factor 1.
            while argument in substitutions.values():
                argument = sympy.Mul(1, argument, evaluate=False)
            substitutions[formal[k]] = argument
        value = function(*formal)
        if variables := [(argument, degree) for argument, degree in zip(formal, degrees, strict=True) if degree]:
            value = sympy.Derivative(value, *variables, evaluate=True)
        return sympy.Subs(value, tuple(substitutions), tuple(substitutions.values())) if substitutions else value


def _sympy_number(value: Fraction | float) -> sympy.Number:
    if not isinstance(value, float):
        return sympy.Rational(value.numerator, value.denominator)
    is_exact_integer = value.is_integer() and abs(value) < 2**53  # from there on, every double is an integer
    return sympy.Integer(int(value)) if is_exact_integer else sympy.Float(value)


class _DepthVisitor(SympyVisitor):
    """Also records how deeply the expression of each node nests. A symbol or a number has the depth 0."""

    def __init__(self, tape: Tape, function: Function) -> None:
        super().__init__(tape, function)
        self.depths = Counter[int]()

    def operation(self, node: int, operation: Operation, operands: list[sympy.Basic]) -> sympy.Basic:
        flattens_sums = operation.code in (ADD, SUB, NEG)  # SymPy makes one sum of a sum of sums, which is no deeper
        self.depths[node] = max(
            self.depths[operand] if flattens_sums and expression.is_Add else self.depths[operand] + 1
            for operand, expression in zip(self.tape.operands(node), operands, strict=True)
        )
        return super().operation(node, operation, operands)


class _InliningVisitor(_DepthVisitor):
    """Names nothing, and refuses an expression that is too deep or too large for SymPy.

    Shared parts are not copied, so an expression that would be enormous in print is usually still quick to build. But
    to build a comparison, a maximum or an absolute value, SymPy reads the operands in full, a shared part at each use.
    It also multiplies out all choices inside a condition, so a symbol stands in for such a condition until the end.
    """

    def __init__(self, tape: Tape, function: Function) -> None:
        super().__init__(tape, function)
        self._sizes = Counter[int]()  # by node: its operations, with a shared one counted at each use
        self._open_sums: set[int] = set()  # the long sums that SymPy has not put in order yet
        self._reading = 0  # the operations that SymPy has read so far, beyond those of small operands
        self._conditions: dict[sympy.Basic, sympy.Basic] = {}  # by the symbol that stands in for each

    def outputs(self, program: Program) -> list[sympy.Expr]:
        outputs = super().outputs(program)
        return _substituted_as_written(outputs, self._conditions) if self._conditions else outputs

    def operation(self, node: int, operation: Operation, operands: list[sympy.Basic]) -> sympy.Basic:
        nodes = self.tape.operands(node)
        self._sizes[node] = 1 + sum(self._sizes[operand] for operand in nodes)
        is_long = any(u in self._open_sums or len(e.args) >= _LONG_SUM for u, e in zip(nodes, operands, strict=True))
        if operation.code in (ADD, SUB) and is_long and all(isinstance(e, sympy.Expr) for e in operands):
            self._open_sums.add(node)  # SymPy would sort a running sum again for each new term
            self.depths[node] = max(self.depths[u] + (not e.is_Add) for u, e in zip(nodes, operands, strict=True))
            second = operands[1] if operation.code == ADD else -self._as_number(nodes[1])
            return sympy.Add(operands[0], second, evaluate=False)
        if operation.code in TRUTH_VALUED or operation.name in _READ_IN_FULL:
            self._count_reading(max(0, self._sizes[node] - _SMALL_OPERAND))
        elif operation.name in ("max", "min"):  # large operands are only sorted, which is about ten times as fast
            self._count_reading(max(0, self._sizes[node] - _SMALL_OPERAND) // 10)
        expression = super().operation(node, operation, operands)
        if expression.is_Relational and expression.count(sympy.Piecewise) > 1:
            before = self._reading
            expression = self._by_cases(expression.func, *expression.args)
            self._sizes[node] += (self._reading - before) // _READING_PER_COMPARISON
        if operation.code in TRUTH_VALUED and expression.count(sympy.Piecewise) > _MOST_MULTIPLIED_OUT:
            stand_in = sympy.Dummy()
            self._conditions[stand_in], expression, self._sizes[node] = expression, stand_in, 1
        if self.depths[node] > _DEEPEST_EXPRESSION:
            raise SchuradError(
                f"As one expression this nests over {_DEEPEST_EXPRESSION} deep, too deep for SymPy. Use closed_form()."
            )
        return expression

    def _as_number(self, node: int) -> sympy.Expr:
        if node in self._open_sums:
            self._open_sums.remove(node)
            self.known[node] = sympy.Add(*self.known[node].args)
        return super()._as_number(node)

    def _is_large(self, node: int) -> bool:
        return self._sizes[node] > _SMALL_OPERAND

    def _count_reading(self, operations: int) -> None:
        self._reading += operations
        if self._reading > _MOST_READING:
            raise SchuradError(
                "As one expression this nests too many choices or absolute values for SymPy. Use closed_form()."
            )

    def _by_cases(self, relation: type, left: sympy.Expr, right: sympy.Expr) -> sympy.Basic:
        """Compare two choices case by case. SymPy would do so too, but would take minutes to simplify the result."""
        self._count_reading(_READING_PER_COMPARISON)
        choice = left if left.is_Piecewise else right
        if not choice.is_Piecewise or choice.args[-1].cond != sympy.true:
            return relation(left, right)
        result = None
        for value, condition in reversed(choice.args):
            case = self._by_cases(relation, *((value, right) if choice is left else (left, value)))
            result = case if result is None else (condition & case) | (~condition & result)
        return result


def _substituted_as_written(outputs: list[sympy.Expr], values: Mapping[sympy.Basic, sympy.Basic]) -> list[sympy.Expr]:
    """Replace symbols by their values, and simplify nothing."""

    @functools.cache
    def substituted(expression: sympy.Basic) -> sympy.Basic:
        if expression in values:
            return substituted(values[expression])
        arguments = tuple(map(substituted, expression.args))
        if arguments == expression.args:
            return expression
        if isinstance(expression, (sympy.Piecewise, ExprCondPair)):  # their constructors simplify in spite of the flag
            return sympy.Basic.__new__(type(expression), *arguments)
        return expression.func(*arguments)

    with sympy.evaluate(False):
        return [substituted(output) for output in outputs]


class _StepVisitor(_DepthVisitor):
    """Makes a step of each node that the user named, that is shared, or that is too deep or long to be inlined."""

    def __init__(self, program: Program, function: Function, lines: Mapping[str, int]) -> None:
        super().__init__(program.tape, function)
        self.steps: Steps = []
        self._uses = program.uses()
        self._user_names = {node: name for name, node in reversed(list(lines.items()))}  # a node's first name wins
        self._new_names = function.step_names()

    def operation(self, node: int, operation: Operation, operands: list[sympy.Basic]) -> sympy.Basic:
        expression = super().operation(node, operation, operands)
        if not self._is_step(node, operation, expression):
            return expression
        name = self._user_names.get(node) or next(self._new_names)
        symbol = sympy.Symbol(name) if operation.code in TRUTH_VALUED else sympy.Symbol(name, real=True)
        self.steps.append((symbol, expression))
        self.depths[node] = 0
        return symbol

    def _is_step(self, node: int, operation: Operation, expression: sympy.Basic) -> bool:
        is_shared = self._uses[node] > 1
        if operation.code == PACK or expression.is_Atom:
            return False
        if operation.code in TRUTH_VALUED and not (expression.is_Boolean and is_shared):
            return False  # of conditions, only a shared "and", "or" or "not" gets a name
        is_unwieldy = self.depths[node] >= _DEEPEST_STEP or len(expression.args) >= _LONGEST_SUM
        return node in self._user_names or is_unwieldy or (is_shared and not _is_trivial(expression))


def _is_trivial(expression: sympy.Basic) -> bool:
    """Say whether an expression is hardly longer than a name would be: a number, or a multiple of a symbol."""
    if isinstance(expression, sympy.logic.boolalg.Boolean):
        return False
    return bool(expression.as_coeff_Mul()[1].is_Atom)
