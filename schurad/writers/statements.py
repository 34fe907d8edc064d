"""The arithmetic `m` of the table of operations, as source code."""

from __future__ import annotations

import inspect
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from schurad.tape import operations as ops
from schurad.tape.arithmetic import Floats
from schurad.tape.program import Program
from schurad.writers.languages import Language

_SUM, _PRODUCT, _SIGN, _ATOM = range(4)  # precedences
_LONGEST = 72  # characters of an expression before it gets a name


def _infix(sign: str, precedence: int) -> tuple[Callable[..., Term], Callable[..., Term]]:
    def apply(a: Any, b: Any) -> Any:
        if sign == "*" and not isinstance(a, Term) and a == 1.0:
            return b
        return Term(f"{{}} {sign} {{}}", a, b, precedence=precedence, binds=(precedence, precedence + 1))

    return apply, lambda b, a: apply(a, b)


def _comparison(sign: str) -> Callable[..., Term]:
    def compare(a: Term, b: Any) -> Term:
        if a.truth and sign == "==" and not isinstance(b, Term) and b == 0.0:
            return Term("not", a.truth, is_truth=True)
        return Term(f"({{}} {sign} {{}})", a, b, is_truth=True)

    return compare


def _conjunction(word: str) -> Callable[..., Any]:
    decisive = word == "or"
    return lambda a, b: Term(word, a, b, is_truth=True) if isinstance(b, Term) else b if b == decisive else a


class Term:
    """A value in source code: a template, filled with operands that are terms or floats."""

    _serial = itertools.count()

    def __init__(
        self,
        template: str,
        *operands: Any,
        precedence: int = _ATOM,
        binds: tuple[int, ...] = (),
        is_truth: bool = False,
    ) -> None:
        self.template, self.operands, self.precedence, self.is_truth = template, operands, precedence, is_truth
        self.binds = binds or (_SUM,) * len(operands)  # the precedence below which an operand needs brackets
        self.serial = next(self._serial)
        self.name: str | None = None  # if it is to have a line under this name
        self.truth: Term | None = None  # if it is 1 where that holds, else 0

    __add__, __radd__ = _infix("+", _SUM)
    __sub__, __rsub__ = _infix("-", _SUM)
    __mul__, __rmul__ = _infix("*", _PRODUCT)
    __truediv__, __rtruediv__ = _infix("/", _PRODUCT)
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(_comparison, ("<", "<=", ">", ">=", "==", "!="))  # type: ignore[assignment]
    __and__ = __rand__ = _conjunction("and")
    __or__ = __ror__ = _conjunction("or")

    def __neg__(self) -> Term:
        return Term("-{}", self, precedence=_SIGN, binds=(_ATOM,))

    def __abs__(self) -> Term:
        return Term("abs", self)


def _reached(roots: list[Any]) -> tuple[list[Term], Counter[int]]:
    """The terms below the roots in the order of their making, and the uses of each."""
    found, uses, stack = {}, Counter[int](), list(roots)
    while stack:
        if isinstance(term := stack.pop(), Term):
            uses[term.serial] += 1
            if term.serial not in found:
                found[term.serial] = term
                stack += term.operands
    return [found[serial] for serial in sorted(found)], uses


class Statements(Floats):
    """Writes programs. An operation that the language lacks becomes a routine, written from its row of the table."""

    def __init__(self, language: Language, prefix: str, taken: set[str]) -> None:
        self.language, self.prefix, self.taken = language, prefix, taken
        self.routines: list[str] = []
        self._routines: dict[Any, str] = {}
        self._simple: dict[int, bool] = {}

    def watched(self, x: Any) -> Any:
        return x

    def call(self, name: str, *operands: Any) -> Any:
        if not any(isinstance(x, Term) for x in operands):
            return super().call(name, *operands)
        return self._called(self.language.call(name), operands)

    def _called(self, function: str, operands: Any) -> Term:
        return Term(f"{function}({', '.join(['{}'] * len(operands))})", *operands)

    def divide(self, a: Any, b: Any) -> Any:
        return a / b if isinstance(a, Term) or isinstance(b, Term) else super().divide(a, b)

    def where(self, condition: Any, a: Any, b: Any) -> Any:
        return Term(self.language.choice, condition, a, b) if isinstance(condition, Term) else a if condition else b

    def rarely(self, condition: Any, rare: Callable[[], Any], usual: Any) -> Any:
        return self.where(condition, rare(), usual) if isinstance(condition, Term) or condition else usual

    def truth(self, x: Any) -> Any:
        return x.truth if isinstance(x, Term) and x.truth else x != 0.0

    def number(self, condition: Any) -> Any:
        number = self.where(condition, 1.0, 0.0)
        if isinstance(number, Term):
            number.truth = condition
        return number

    def routine(self, function: Callable[..., Any], *operands: Any, name: str = "") -> Any:
        """A call of the function, specialised to the operands that are literals."""
        literals = tuple(None if isinstance(x, Term) else x for x in operands)
        if None not in literals:
            return function(Floats(), *operands)
        if (function, literals) not in self._routines:
            title = "_".join([self.prefix, name or function.__name__, *(f"{x:g}" for x in literals if x is not None)])
            title = self._routines[function, literals] = self.language.identifier(title, self.taken)
            names = list(inspect.signature(function).parameters)[1:] if len(operands) > 1 else ["x"]
            formal = [Term(name) if x is None else x for name, x in zip(names, literals, strict=True)]
            body, (result,) = self.lines([function(self, *formal)], (f"t{k}" for k in itertools.count(1)))
            parameters = [term.template for term in formal if isinstance(term, Term)]
            self.routines += self.language.routine(title, parameters, body, result)
        return self._called(self._routines[function, literals], [x for x in operands if isinstance(x, Term)])

    def _is_simple(self, operation: ops.Operation) -> bool:
        if operation.code not in self._simple:
            probe = Statements(self.language, "", set())
            result = operation.evaluate(probe, *(Term("x") for _ in range(operation.arity)))
            single = len(_reached([result])[0]) <= operation.arity + 1 and not probe.routines
            self._simple[operation.code] = single or operation.code in ops.TRUTH_VALUED or operation.code == ops.WHERE
        return self._simple[operation.code]

    def _apply(self, operation: ops.Operation, operands: list[Any]) -> Any:
        if not any(isinstance(x, Term) for x in operands):
            return operation.evaluate(Floats(), *operands)
        if operation.code == ops.POWI:
            return self.call("pow", *operands)
        if function := self.language.library_function(operation):
            return self._called(function, operands)
        if self._is_simple(operation):
            return operation.evaluate(self, *operands)
        return self.routine(operation.evaluate, *operands, name=operation.name)

    def outputs(self, program: Program, read: Callable[[int, int], Any], names: dict[int, str]) -> list[Any]:
        """`read(buffer, offset)` gives an input. The nodes in `names` get lines of those names."""
        tape, values = program.tape, {}
        for v in np.flatnonzero(program.uses()).tolist():
            if tape.op[v] == ops.INPUT:
                values[v] = read(tape.a[v], tape.b[v])
            elif tape.op[v] < ops.UNARY:
                values[v] = tape.floats(np.array([v])).item()
            else:
                values[v] = self._apply(ops.TABLE[tape.op[v]], [values[u] for u in tape.operands(v)])
            if v in names and isinstance(values[v], Term):
                values[v].name = values[v].name or names[v]
        return [values[v] for v in program.outputs.tolist()]

    def lines(self, roots: list[Any], fresh: Iterator[str]) -> tuple[list[str], list[str]]:
        """An assignment for each term that is named, shared or long; then the expression of each root."""
        language, (terms, uses) = self.language, _reached(roots)
        templates = {**language.conjunctions, "abs": f"{language.call('fabs')}({{}})"}
        lines: list[str] = []
        texts: dict[int, tuple[str, int]] = {}

        def text(item: Any, binds: int = _SUM) -> str:
            spelt, precedence = texts[item.serial] if isinstance(item, Term) else (language.number(float(item)), _SIGN)
            return f"({spelt})" if precedence < binds else spelt

        for term in terms:
            spelt = term.template
            if term.operands:
                spelt = templates.get(spelt, spelt).format(*map(text, term.operands, term.binds))
            texts[term.serial] = spelt, term.precedence
            if term.name or (uses[term.serial] > 1 and not re.fullmatch(r"\w+", spelt)) or len(spelt) > _LONGEST:
                name = language.identifier(term.name, self.taken) if term.name else next(fresh)
                lines.append(language.assignment(name, spelt, term.is_truth))
                texts[term.serial] = name, _ATOM
        return lines, [text(root) for root in roots]
