"""Turning a program into source code, by evaluating it on an arithmetic whose numbers are expressions of code.

Each operation is written from its rule in the table of operations, so a language needs no table of its own. Whatever
depends on literals alone is computed at once, and appears in the code as a number.
"""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence

from schurad.tape.arithmetic import Arithmetic, Floats, Number, Truth, as_float
from schurad.tape.operations import PACK, POWI, SVD, TRUTH_VALUED, WHERE, Operation
from schurad.tape.program import Program
from schurad.tape.singular_values import decomposition, meaning
from schurad.tape.special import whole_power
from schurad.tape.walk import Evaluation, walk
from schurad.writers.code_expression import CodeExpression, Several, assignments, lines_of, subexpressions
from schurad.writers.language import Language, filled
from schurad.writers.precedence import OperatorSyntax
from schurad.writers.range_limits import power, range_limits, reciprocal_power

_Literals = tuple[float | None, ...]  # for each operand of a call its value, or None if that is not known yet


class Statements(Arithmetic):
    """The `Arithmetic` of source code. A value is a float if it is known now, and otherwise a `CodeExpression`.

    An operation that takes several steps in the language becomes a routine, that is, a helper function. The names of
    routines begin with `prefix`. `taken` holds the identifiers in use, and receives the new ones.
    """

    def __init__(self, language: Language, prefix: str, taken: set[str]) -> None:
        self.routines: list[str] = []  # the source lines of all routines so far
        self.language, self._prefix, self._taken = language, prefix, taken
        self._floats = Floats()
        self._routine_names: dict[tuple[Callable[..., Number], _Literals], str] = {}
        self._several: dict[tuple[Callable[..., Sequence[Number]], int], tuple[str, int]] = {}  # names and counts
        self._inline_by_opcode: dict[int, bool] = {}

    def outputs(
        self, program: Program, read_input: Callable[[int, int], Number], names: Mapping[int, str]
    ) -> list[Number]:
        """Return the value of each output. `read_input(buffer, offset)` gives that of an input.

        The nodes in `names` will be assigned to variables of those names.
        """
        return walk(program, _CodeVisitor(program, self, read_input, names))

    def variable(self, text: str) -> CodeExpression:
        """Return the expression for a variable or for an item of an array."""
        return CodeExpression(self.language, OperatorSyntax(text))

    def apply(self, operation: Operation, operands: Sequence[Number]) -> Number:
        """Return an operation's value: a float, a library call, an inline expression, or the call of a routine."""
        if _are_known(operands):
            return operation.evaluate(self._floats, *operands)
        if operation.code == POWI:
            return self.integer_power(*operands)
        if function := self.language.library.get(operation.name):
            return self._call_of(function, operands)
        if self._is_inline(operation):
            return operation.evaluate(self, *operands)
        return self.routine(operation.evaluate, *operands, name=operation.name)

    def integer_power(self, x: Number, n: Number) -> Number:
        if not self.language.powers_are_products:
            return self.call("pow", x, n)
        return self.divide(1.0, whole_power(self, x, -n)) if as_float(n) < 0 else whole_power(self, x, n)

    def real(self, text: str) -> CodeExpression:
        """Return the expression for a whole number of the code, such as an index."""
        return self.variable(self.language.as_real.format(text))

    def from_float(self, x: float) -> Number:
        return x

    def call(self, name: str, *operands: Number) -> Number:
        if _are_known(operands):
            return self._floats.call(name, *operands)
        return self._call_of(self.language.function(name), operands)

    def divide(self, a: Number, b: Number) -> Number:
        return self._floats.divide(a, b) if _are_known([a, b]) else a / b

    def watched(self, x: Number) -> Number:
        return x  # generated code cannot start again with wider exponents; see `range_limits.py`

    def where(self, condition: Truth, a: Number, b: Number) -> Number:
        if isinstance(condition, CodeExpression):
            return CodeExpression(self.language, OperatorSyntax(self.language.where), condition, a, b)
        return a if condition else b

    def rarely(self, condition: Truth, rare: Callable[[], Number], usual: Number) -> Number:
        if isinstance(condition, CodeExpression):
            return self.where(condition, rare(), usual)
        return rare() if condition else usual

    def truth(self, x: Number) -> Truth:
        if isinstance(x, CodeExpression) and x.condition is not None:
            return x.condition
        return x != 0.0

    def number(self, condition: Truth) -> Number:
        if not isinstance(condition, CodeExpression):
            return self._floats.number(condition)
        number = CodeExpression(self.language, OperatorSyntax(self.language.where), condition, 1.0, 0.0)
        number.condition = condition
        return number

    def routine(self, function: Callable[..., Number], *operands: Number, name: str = "") -> Number:
        """Return a call of `function` as a routine. Known operands are built into it, and only the others passed."""
        if _are_known(operands):
            return function(self._floats, *operands)
        literals = tuple(None if isinstance(operand, CodeExpression) else as_float(operand) for operand in operands)
        passed = [operand for operand in operands if isinstance(operand, CodeExpression)]
        return self._call_of(self._routine_name(function, literals, name or function.__name__), passed)

    def general_routine(self, function: Callable[..., Number], *operands: Number) -> Number:
        """Return a call of `function` as a routine that takes all its operands, so one routine serves all calls."""
        unknown = (None,) * len(operands)
        return self._call_of(self._routine_name(function, unknown, function.__name__), operands)

    def iterate(self, step: Callable[..., Sequence[Number]], count: int, *operands: Number) -> Sequence[Number]:
        if _are_known(operands):
            return self._floats.iterate(step, count, *operands)
        return self.several(step, operands, turns=count)

    def several(
        self, function: Callable[..., Sequence[Number]], operands: Sequence[Number], turns: int = 0
    ) -> Sequence[Number]:
        """Return the results of `function` as a routine. With `turns`, it is a step that the routine repeats."""
        if (function, turns) not in self._several:
            self._several[function, turns] = self._write_several(function, len(operands), turns)
        return Several(self.language, *self._several[function, turns], *operands).items()

    def _write_several(self, function: Callable[..., Sequence[Number]], arity: int, turns: int) -> tuple[str, int]:
        language = self.language
        identifier = language.identifier(f"{self._prefix}_{function.__name__}", self._taken)
        names = list(inspect.signature(function).parameters)[2 if turns else 1 :]
        names = names if len(names) == arity else [f"{names[0]}{k}" for k in range(arity)]
        counter = [self.real("turns" if language.origin else "turns + 1")] if turns else []
        results = function(self, *counter, *map(self.variable, names))
        statements, texts = assignments(language, results, (f"t{k}" for k in itertools.count(1)), self._taken)
        body = lines_of(statements)
        if turns:
            changed = names[-len(texts) :]
            for name, text in zip(changed, texts, strict=True):
                body += filled(language.define, name=f"next_{name}", value=text)
            body += [line for name in changed for line in filled(language.assign, name=name, value=f"next_{name}")]
            body, texts = filled(language.loop, name="turns", count=turns, body=body), changed
        for k, text in enumerate(texts, language.origin):
            body += filled(language.assign, name=language.result_item.format("results", k), value=text)
        self._add_routine(language.routine_of_several, identifier, names, body, "", count=len(texts))
        return language.routine_name.format(identifier), len(texts)

    def _add_routine(
        self, template: str, name: str, parameters: list[str], body: list[str], result: str, count: int = 1
    ) -> None:
        heading = ", ".join(map(self.language.routine_parameter.format, parameters))
        prologue = self.language.prologue(parameters, [*body, result])
        self.routines += filled(
            template, name=name, parameters=heading, prologue=prologue, body=body, result=result, count=count
        )

    def _routine_name(self, function: Callable[..., Number], literals: _Literals, name: str) -> str:
        if (function, literals) not in self._routine_names:
            self._routine_names[function, literals] = self._write_routine(function, literals, name)
        return self._routine_names[function, literals]

    def _write_routine(self, function: Callable[..., Number], literals: _Literals, name: str) -> str:
        """Add the source of `function`, with the literals built in, to `routines`. Return its identifier."""
        words = [self._prefix, name, *(f"{value:g}" for value in literals if value is not None)]
        identifier = self.language.identifier("_".join(words), self._taken)
        # The first parameter of a rule is the arithmetic, and the others are its operands.
        operand_names = list(inspect.signature(function).parameters)[1:] if len(literals) > 1 else ["x"]
        pairs = list(zip(operand_names, literals, strict=True))
        result = function(self, *(self.variable(operand) if value is None else value for operand, value in pairs))
        temporaries = (f"t{k}" for k in itertools.count(1))
        statements, (returned,) = assignments(self.language, [result], temporaries, self._taken)
        body = lines_of(statements)
        parameters = [operand for operand, value in pairs if value is None]
        self._add_routine(self.language.routine, identifier, parameters, body, returned)
        return self.language.routine_name.format(identifier)

    def _call_of(self, function: str, operands: Sequence[Number]) -> CodeExpression:
        return CodeExpression(self.language, OperatorSyntax.of_call(function, len(operands)), *operands)

    def _is_inline(self, operation: Operation) -> bool:
        """Say whether an operation needs no routine: it is a truth value, a `where`, or a single operator or call."""
        if operation.code in TRUTH_VALUED or operation.code == WHERE:
            return True
        if operation.code not in self._inline_by_opcode:
            trial = Statements(self.language, "", set())
            result = operation.evaluate(trial, *(trial.variable("x") for _ in range(operation.arity)))
            expressions, _ = subexpressions([result])
            self._inline_by_opcode[operation.code] = len(expressions) <= operation.arity + 1 and not trial.routines
        return self._inline_by_opcode[operation.code]


def _are_known(operands: Sequence[Number]) -> bool:
    return not any(isinstance(operand, CodeExpression) for operand in operands)


class _CodeVisitor(Evaluation):
    """The visitor that evaluates on `Statements`, and passes the names of nodes on to their expressions."""

    def __init__(
        self,
        program: Program,
        statements: Statements,
        read_input: Callable[[int, int], Number],
        names: Mapping[int, str],
    ) -> None:
        super().__init__(program.tape, statements, read_input)
        self._statements, self._names, self._limits = statements, names, range_limits(program)
        self._values: dict[int, Number] = {}
        self._decompositions: dict[int, Sequence[Number]] = {}  # by the node of the packed matrix

    def input(self, node: int, buffer: int, offset: int) -> Number:
        return self._named(node, super().input(node, buffer, offset))

    def operation(self, node: int, operation: Operation, operands: list[Number]) -> Number:
        if operation.code == PACK:
            self._values[self.tape.b[node]] = operands[1]
            return math.nan
        if operation.code == SVD:
            entries, columns, position = meaning(self.tape, node)
            if (pack := self.tape.a[node]) not in self._decompositions:
                svd = decomposition(len(entries) // columns, columns)
                self._decompositions[pack] = self._statements.several(svd, [self._values[entry] for entry in entries])
            return self._decompositions[pack][position]
        if node in self._limits and not _are_known(operands):
            routine, limit = self._limits[node]
            if routine is power and operation.code == POWI and self._statements.language.powers_are_products:
                routine, operands = reciprocal_power, [operands[0], self._statements.apply(operation, operands)]
            return self._named(node, self._statements.general_routine(routine, *operands, limit))
        return self._named(node, self._statements.apply(operation, operands))

    def _named(self, node: int, value: Number) -> Number:
        if node in self._names and isinstance(value, CodeExpression) and not value.name:
            value.name = self._names[node]
        return value
