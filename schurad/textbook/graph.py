"""The computational graph as the textbook algorithms see it: numbered vertices, and the derivatives of each line.

SymPy differentiates the lines. So these algorithms share no calculus with the rest of schurad, and can check it.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable
from typing import TypeVar

import sympy

from schurad.api.reading import read_any
from schurad.errors import SchuradError
from schurad.hints import FunctionLike, PointWithArguments, Variables
from schurad.report.listing import Listing, substituted, symbol
from schurad.system.labelled import FunctionSystem
from schurad.tape.operations import BY_NAME

Key = tuple[int, ...]  # the vertices that index an entry; they are sorted if the entry is symmetric in them
ByVertex = dict[int, sympy.Expr]  # a sparse vector
ByKey = dict[Key, sympy.Expr]  # a sparse matrix or tensor; if it is symmetric, only the sorted keys are stored
Position = TypeVar("Position", int, Key)
ONE = sympy.Integer(1)

_MOST_VERTICES = 3000
_BRANCHING = {BY_NAME[name].code for name in ("where", "min", "max")}


class TextbookGraph:
    """A program whose vertices are the `inputs` and then the `lines`. The last lines are the `outputs`.

    With `weighted`, a vector function stands for the weighted sum of its outputs, so that it has one Hessian.

    Attributes
    ----------
    operands
        The vertices that each line reads.
    seeds
        The adjoint of each output at the start of a reverse sweep: its weight, or else 1.
    named_lines
        The lines that the user has given a name.
    """

    def __init__(self, f: FunctionLike, wrt: Variables, at: PointWithArguments | None, weighted: bool = False) -> None:
        function = read_any(f, wrt, ())
        if function.undefined:
            raise SchuradError(
                f"The textbook algorithms need a definition of {function.undefined[0][0]}. Substitute one, or use "
                "schurad.jacobian or schurad.hessian."
            )
        labelled = FunctionSystem(function, second_order=False)
        system, self.is_vector = labelled.system, bool(function.shape)
        if system.size > _MOST_VERTICES:
            raise SchuradError(
                f"The program has {system.size:,} vertices, and the textbook algorithms, which write down every step, "
                f"take {_MOST_VERTICES:,} at most. Use a smaller example, or schurad.jacobian and schurad.hessian."
            )
        self.labels, self.adjoint_labels = list(map(str, labelled.labels)), labelled.adjoint_labels()
        self.inputs, self.lines = range(system.inputs), range(system.inputs, system.size)
        self.outputs = range(system.size - system.outputs, system.size)
        self.named_lines = {k for k in self.lines if self.labels[k] in function.lines}
        self._branching_lines = {k for k in self.lines if system.tape.op[system.nodes[k]] in _BRANCHING}

        has_weights = weighted and self.is_vector
        signature = function.signature.weighted(function.shape) if has_weights else function.signature
        self.listing = listing = Listing(labelled, signature, at)
        self.seeds: ByVertex = {  # the weights are the first parameters
            y: listing.value(symbol(signature.parameters[k])) if has_weights else ONE
            for k, y in enumerate(self.outputs)
        }
        vertex_of = {name: k for k, name in enumerate(listing.symbols)}
        self.operands = {
            k: sorted(vertex_of[name] for name in listing.statements[k].free_symbols if name in vertex_of)
            for k in self.lines
        }
        self.input_values: ByVertex = {i: listing.value(listing.symbols[i]) for i in self.inputs}

    @functools.cached_property
    def values(self) -> ByVertex:
        """The value of every vertex."""
        return self.run(self.lines, self.input_values)

    @functools.cached_property
    def c(self) -> dict[int, ByVertex]:
        """The weights of all edges: c[k][j] = ∂vₖ/∂vⱼ."""
        return {k: self.edges(k, self.values) for k in self.lines}

    def run(self, lines: Iterable[int], values: ByVertex) -> ByVertex:
        """Evaluate these lines, and return their values along with `values`. Without a point, a value is a symbol."""
        values, listing = dict(values), self.listing
        for k in lines:
            values[k] = (
                listing.symbols[k] if listing.point is None else self._evaluate(listing.statements[k], k, values)
            )
        return values

    def partials(self, k: int, degree: int, values: ByVertex | None) -> ByKey:
        """Return the derivatives of line k by its operands, at `values` or else as formulas.

        Those that are zero everywhere are left out. So is the edge of a branch that is not taken, so that nothing
        undefined in that branch can reach the result.
        """
        found = {}
        for key in itertools.combinations_with_replacement(self.operands[k], degree):
            formula = _differentiate(self.listing.statements[k], tuple(self.listing.symbols[i] for i in key))
            value = formula if values is None else self._evaluate(formula, k, values)
            if formula != 0 and not (k in self._branching_lines and value == 0):
                found[key] = value
        return found

    def edges(self, k: int, values: ByVertex | None) -> ByVertex:
        """Return c(k, j) = ∂vₖ/∂vⱼ for each predecessor j."""
        return {j: c for (j,), c in self.partials(k, 1, values).items()}

    def _evaluate(self, expression: sympy.Expr, k: int, values: ByVertex) -> sympy.Expr:
        """Evaluate an expression in the operands of line k. Without a point, it stays a formula."""
        if self.listing.point is None:
            return expression
        operand_values = {self.listing.symbols[i]: values[i] for i in self.operands[k]}
        return substituted(expression, self.listing.point | operand_values)


@functools.lru_cache(maxsize=4096)
def _differentiate(statement: sympy.Expr, symbols: tuple[sympy.Symbol, ...]) -> sympy.Expr:
    """Differentiate one line. A jump gets the slope 0, and powers are merged so that (xᵖ)′ does not divide by x."""
    found = statement.diff(*symbols).replace(_is_slope_of_jump, lambda _: sympy.Integer(0))
    return sympy.powsimp(found, combine="exp") if statement.is_Pow else found


def _is_slope_of_jump(part: sympy.Basic) -> bool:
    """Recognise SymPy's derivative of sign or of a step, which is a delta, and that of floor, which is unevaluated."""
    if isinstance(part, sympy.Derivative | sympy.Subs):
        return isinstance(part.expr, sympy.floor) or part.expr == 0
    return isinstance(part, sympy.DiracDelta)


def pair(i: int, j: int) -> Key:
    """Return the key under which a symmetric matrix stores the entry (i, j)."""
    return (i, j) if i <= j else (j, i)


def add(sparse: dict[Position, sympy.Expr], position: Position, term: sympy.Expr) -> None:
    """Perform sparse[position] += term, where a missing entry is zero."""
    sparse[position] = sparse[position] + term if position in sparse else term
