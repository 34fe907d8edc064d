"""`MatrixForm`, which `Derivative.matrix_form` returns."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

from schurad.arrays import graph
from schurad.arrays.function import ArrayFunction
from schurad.arrays.library import ARRAY_FUNCTIONS
from schurad.arrays.nodes import Node, below, node
from schurad.arrays.points import ArraySignature
from schurad.derive.array_programs import ArrayDefinition
from schurad.derive.definition import Definition
from schurad.errors import SchuradError
from schurad.matrix_form.derivation import Derivation, Presentation, derivation
from schurad.matrix_form.text import left_text, ranges_text, text
from schurad.readers import read_source
from schurad.set_up import cached, setting_up
from schurad.tape.operations import BY_NAME, LESS_EQUAL, LOG
from schurad.tape.signature import Signature


class _Writer(Protocol):
    def text(self) -> str: ...

    def latex(self) -> str: ...

    def expanded(self) -> Any: ...


class MatrixForm:
    """A derivative in matrix notation. `str` gives it as text, and a notebook shows it typeset.

    Examples
    --------
    >>> form = sa.hessian("A: [n, n]; x: [n]; f(x) = x'@A@x").matrix_form()
    >>> print(form)
    H = A + A'
    >>> form.to_sympy()
    A + A.T
    """

    def __init__(self, writer: _Writer) -> None:
        self._writer = writer

    def latex(self) -> str:
        """Return `align*` displays, for the body of a document that loads `amsmath`."""
        with _writing():
            return self._writer.latex()

    def to_sympy(self) -> Any:
        """Return the derivative as a SymPy matrix expression in the inputs alone."""
        with _writing():
            return self._writer.expanded()

    def __str__(self) -> str:
        with _writing():
            return self._writer.text()

    __repr__ = __str__
    _repr_latex_ = latex


@contextmanager
def _writing() -> Iterator[None]:
    try:
        with setting_up("writing symbols"):
            yield
    except RecursionError:
        raise SchuradError("The formula is nested too deeply to be written. Split it into named lines.") from None


_derivations: weakref.WeakKeyDictionary[ArrayDefinition, Derivation] = weakref.WeakKeyDictionary()


class _InMatrixNotation:
    """The form holds at any size and for any parameters, so it only mentions the numbers that are bound."""

    def __init__(self, definition: ArrayDefinition, signature: ArraySignature) -> None:
        self._definition = definition
        self._numbers: dict[str, float] = {k: float(a) for k, a in signature.bound.items() if not a.shape}
        self._numbers |= signature.sizes

    def _lines(self) -> Derivation:
        found = cached(_derivations, self._definition, lambda: derivation(Presentation(self._definition)))
        numbers = ", ".join(f"{name} is {repr(value).removesuffix('.0')}" for name, value in self._numbers.items())
        return found._replace(notes=[*found.notes, f"Here {numbers}."]) if numbers else found

    def text(self) -> str:
        steps, results, notes = self._lines()
        lines = [f"{left_text(left)} = {text(right)}{ranges_text(left)}" for left, right in steps + results]
        return "\n".join([*lines, *(f"# {note}" for note in notes)])

    def latex(self) -> str:
        from schurad.matrix_form.typeset import latex

        return latex(self._lines())

    def expanded(self) -> Any:
        from schurad.matrix_form.as_sympy import to_sympy

        return to_sympy(Presentation(self._definition))


def in_matrix_notation(definition: ArrayDefinition, signature: ArraySignature) -> MatrixForm:
    return MatrixForm(_InMatrixNotation(definition, signature))


def of_traced(definition: ArrayDefinition) -> MatrixForm:
    """Return the form of a function that was traced by whole arrays. Its constant arrays count as parameters."""
    function = definition.function
    [root] = graph.rewritten([function.root], _as_in_formulas)
    constants = tuple(v for v in below([root]) if v.kind == "input" and v.data in function.constants)
    named = replace(definition, function=replace(function, root=root, parameters=function.parameters + constants))
    return in_matrix_notation(named, ArraySignature(named.function))


def _as_in_formulas(v: Node) -> Node:
    """Replace a node that only traced code has by one that formula text can spell."""
    if len(v.shape) > 2:
        raise SchuradError(
            f"The function has an array with {len(v.shape)} axes, and matrix notation has two at most. Write it as "
            "formula text with indices, or use closed_form, which goes entry by entry."
        )
    if v.kind == "sparse":
        return graph.named_input(v.data, v.shape)
    if v.kind == "triangle":
        rows, columns = (graph.broadcast(node("range", None, (), v.shape[:1]), v.shape, [axis]) for axis in (0, 1))
        return graph.elementwise(LESS_EQUAL, columns, rows)
    if v.kind == "function" and v.data == "logabsdet":
        return graph.elementwise(LOG, graph.elementwise(BY_NAME["abs"].code, graph.matrix_function("det", *v.operands)))
    if v.kind == "function" and v.data not in ARRAY_FUNCTIONS:
        raise SchuradError(
            f"The function uses '{'max' if v.data == 'largest' else v.data}', which matrix notation lacks. Write it as "
            "formula text, or use closed_form, which goes entry by entry."
        )
    return v


def of_fixed_sympy(definition: Definition, signature: Signature) -> MatrixForm | None:
    """Read SymPy's matrices of a fixed size again, this time as arrays. Return None if that is not possible."""
    if definition.source is None or any(argument.bound for argument in signature.arguments):
        return None
    try:
        function = read_source(*definition.source, (), as_arrays=True)
    except SchuradError:  # the variables may be only some items of an array
        return None
    assert isinstance(function, ArrayFunction)
    function = function.weighted() if definition.is_weighted else function
    arrays = ArrayDefinition(function, definition.form)
    if definition.form == "tensor" or tuple(size.number for size in arrays.shape) != definition.shape:
        return None  # an indexed base is read from its item 0 on, which the sum may not use
    return in_matrix_notation(arrays, ArraySignature(function))
