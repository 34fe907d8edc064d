"""A derivative in closed form, as named steps and the entries that use them: in SymPy, as plain text or in LaTeX."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import sympy
from sympy.printing.str import StrPrinter

from schurad.derive.definition import Definition
from schurad.derive.programs import DerivativeProgram
from schurad.readers.sympy_forms import undefined_call
from schurad.tape.operations import BY_NAME
from schurad.tape.signature import Signature
from schurad.writers import symbolic
from schurad.writers.normal_distribution import with_mills_ratios, with_ratios_named
from schurad.writers.shortest import size, without_signs
from schurad.writers.symbolic import Steps
from schurad.writers.tidy import tidy

Index = tuple[int, ...]  # the position of an entry, with one number for each axis

_SIGN, _LOG_NDTR = BY_NAME["sign"].code, BY_NAME["log_ndtr"].code
_SHORT = 300  # nodes of a function, or symbols of an entry, up to which SymPy is asked to shorten it
_MOST_LISTED_ZEROS = 20  # more zeros than this are left out, if they are also most of the entries


class _FormulaPrinter(StrPrinter):
    """Prints text that the formula reader reads back with the same meaning."""

    def _print_Exp1(self, expr: sympy.Expr) -> str:
        return "exp(1)"  # SymPy would print E, which is a variable in a formula

    def _print_Derivative(self, expr: sympy.Expr) -> str:
        """Write V'(r), or V^(1, 0)(a, b) where SymPy would need a substitution."""
        call = undefined_call(expr)
        if call is None or (len(call.degrees) > 1 and isinstance(expr, sympy.Derivative)):
            return str(getattr(super(), f"_print_{type(expr).__name__}")(expr))
        marks = "'" * call.degrees[0] if len(call.degrees) == 1 else f"^{call.degrees}"
        return f"{call.function}{marks}({self.stringify(call.arguments, ', ')})"

    _print_Subs = _print_Derivative


class ClosedForm:
    """The SymPy side of a derivative. `signature` is that of its calls, in which parameters may be bound to numbers."""

    def __init__(self, definition: Definition, signature: Signature, program: DerivativeProgram) -> None:
        self.function, self.program = replace(definition.function, signature=signature), program
        self.indices = definition.indices(program)  # row k is the position of the program's output k
        self.axis_labels = definition.axes
        self.shape = tuple(map(len, definition.axes))
        # The order of differentiation does not matter, so the derivative is symmetric in its last `degree` axes. The
        # program computes only one entry of each set that is equal for that reason.
        self.degree = definition.degree
        self.first_symmetric_axis = len(self.shape) - self.degree
        letters = {"gradient": "g", "jacobian": "J", "hessian": "H", "tensor": "T" if definition.degree else "f"}
        self.letter = letters[definition.form]
        self._is_short, self._is_fixed = self.function.program.tape.size < _SHORT, bool(definition.fixed)

    def expanded(self) -> sympy.Matrix | sympy.Array:
        """Return the derivative with each entry as one expression in the inputs."""
        entries = symbolic.expressions(self.program, self.function)
        if self.program.has(_SIGN):
            entries = [without_signs(entry) if size(entry, _SHORT) < _SHORT else entry for entry in entries]
        return self._arrange(entries)

    def steps_and_matrix(self) -> tuple[Steps, sympy.Matrix | sympy.Array]:
        """Return the named steps, and the derivative in terms of them."""
        steps, entries = self._steps_and_entries
        return steps, self._arrange(entries)

    def text(self) -> str:
        printer, shown = _FormulaPrinter(), self._entries_to_show()
        lines = [f"{name} = {printer.doprint(value)}" for name, value in self._for_reading[0]]
        if lines:
            lines.append("")
        for labels, entry in shown:
            name = f"{self.letter}[{', '.join(labels)}]" if labels else self.letter
            lines.append(f"{name} = {printer.doprint(entry)}")
        if len(shown) < len(self._distinct_entries()):
            lines.append("All other entries are 0.")
        return "\n".join(lines)

    def latex(self) -> str:
        from schurad.writers.latex_layout import align_closed_form

        steps, shown, distinct = self._for_reading[0], self._entries_to_show(), self._distinct_entries()
        matrix = []
        if len(self.shape) == 2:
            matrix = [[distinct.get((i, j)) for j in range(self.shape[1])] for i in range(self.shape[0])]
        signature = self.function.signature
        names = [*signature.variables, *signature.parameters, *(str(name) for name, _ in steps)]
        return align_closed_form(steps, shown, self.letter, matrix, names, omits_zeros=len(shown) < len(distinct))

    @cached_property
    def _steps_and_entries(self) -> tuple[Steps, list[sympy.Expr]]:
        """The named steps, and an expression for each output of the program."""
        return self._tidied(lambda value: value)

    @cached_property
    def _for_reading(self) -> tuple[Steps, list[sympy.Expr]]:
        """The same for text and LaTeX, which can say ndtr and Φ where SymPy has only erfc."""
        if not self.function.program.has(_LOG_NDTR):
            return self._steps_and_entries
        steps, entries = self._tidied(with_mills_ratios)
        taken = {name.name for name, _ in steps}
        return with_ratios_named(steps, entries, (name for name in self.function.step_names() if name not in taken))

    def _tidied(self, respell: Callable[[sympy.Expr], sympy.Expr]) -> tuple[Steps, list[sympy.Expr]]:
        lines = symbolic.users_lines(self.function) if self._is_short and not self._is_fixed else []
        steps, entries = symbolic.steps(self.program, self.function, self.program.lines)
        steps, lines = ([(name, respell(value)) for name, value in part] for part in (steps, lines))
        return tidy(steps, list(map(respell, entries)), self.function, lines)

    def _arrange(self, entries: list[sympy.Expr]) -> sympy.Matrix | sympy.Array:
        """Put the program's outputs into a `Matrix`, or an `Array` if there are over two axes. A vector is a column."""
        first = self.first_symmetric_axis
        placed: dict[Index, sympy.Expr] = {}
        for index, entry in zip(self.indices.tolist(), entries, strict=True):
            placed |= {(*index[:first], *permuted): entry for permuted in itertools.permutations(index[first:])}
        if len(self.shape) > 2:
            every_index = itertools.product(*map(range, self.shape))
            return sympy.Array([placed.get(index, sympy.S.Zero) for index in every_index], self.shape)
        rows, columns = (*self.shape, 1, 1)[:2]  # a missing axis has the length 1, and the index 0
        return sympy.Matrix.from_dok(rows, columns, {(*index, 0, 0)[:2]: entry for index, entry in placed.items()})

    def _distinct_entries(self) -> dict[Index, sympy.Expr]:
        """Return the entries whose symmetric indices do not decrease, zeros included: a Hessian's upper triangle."""
        first = self.first_symmetric_axis
        sorted_indices = [(*index[:first], *sorted(index[first:])) for index in self.indices.tolist()]
        computed = dict(zip(sorted_indices, self._for_reading[1], strict=True))
        leading = itertools.product(*map(range, self.shape[:first]))
        symmetric = itertools.combinations_with_replacement(range(self.shape[-1] if self.shape else 0), self.degree)
        every_index = (head + tail for head, tail in itertools.product(leading, symmetric))
        return {index: computed.get(index, sympy.S.Zero) for index in every_index}

    def _entries_to_show(self) -> list[tuple[list[str], sympy.Expr]]:
        """Return the distinct entries with the labels of their positions. If there are many zeros, leave them out."""
        entries = self._distinct_entries()
        nonzero = {index: entry for index, entry in entries.items() if entry != 0}
        if len(entries) - len(nonzero) > max(_MOST_LISTED_ZEROS, len(nonzero)):
            entries = nonzero
        return [
            ([labels[k] for labels, k in zip(self.axis_labels, index, strict=True)], entry)
            for index, entry in entries.items()
        ]
