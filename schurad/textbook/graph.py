"""What the algorithms see: numbered vertices, and the derivatives of each line, which SymPy takes."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable
from typing import Any

import sympy

from schurad.api.reading import read_any
from schurad.errors import SchuradError
from schurad.report.listing import Listing, substituted, symbol
from schurad.system.labelled import FunctionSystem
from schurad.tape.operations import BY_NAME

Key = tuple[int, ...]  # sorted vertices: those by which something is differentiated
Values = dict[int, Any]
ONE = sympy.Integer(1)
_MOST_VERTICES = 3000
_BRANCHING = {BY_NAME[name].code for name in ("where", "min", "max")}


def _is_jump(part: Any) -> bool:
    """SymPy's derivative of sign or of a step; or of floor, which it leaves unevaluated."""
    if isinstance(part, sympy.Derivative | sympy.Subs):
        return isinstance(part.expr, sympy.floor) or part.expr == 0
    return isinstance(part, sympy.DiracDelta)


@functools.lru_cache(maxsize=4096)
def _derivative(statement: Any, symbols: tuple[Any, ...]) -> Any:
    """A jump has the slope 0. Powers are merged so that (xᵖ)′ has no division by x."""
    found = statement.diff(*symbols).replace(_is_jump, lambda _: sympy.Integer(0))
    return sympy.powsimp(found, combine="exp") if statement.is_Pow else found


class TextbookGraph:
    """The vertices are the `inputs`, then the `lines`, of which the last are the `outputs`."""

    def __init__(self, f: Any, wrt: Any, at: Any, weighted: bool = False) -> None:
        function = read_any(f, wrt, ())
        if function.undefined:
            raise SchuradError(
                f"The textbook algorithms need a definition of {function.undefined[0][0]}. Substitute one, or use "
                "schurad.jacobian or schurad.hessian."
            )
        labelled = FunctionSystem(function, False)
        system, self.labels, self.is_vector = labelled.system, labelled.labels, bool(function.shape)
        if system.size > _MOST_VERTICES:
            raise SchuradError(
                f"The program has {system.size:,} vertices, and the textbook algorithms, which write down every step, "
                f"take {_MOST_VERTICES:,} at most. Use a smaller example, or schurad.jacobian and schurad.hessian."
            )
        self.mirrors = labelled.adjoint_labels()
        self.inputs, self.lines = range(system.inputs), range(system.inputs, system.size)
        self.outputs = range(system.size - system.outputs, system.size)
        self.named = {k for k in self.lines if self.labels[k] in function.lines}
        weighted = weighted and self.is_vector
        signature = function.signature.weighted(function.shape) if weighted else function.signature
        self.listing = listing = Listing(labelled, signature, at)
        weights = [listing.value(symbol(name)) for name in signature.parameters[: system.outputs * weighted]]
        self.seeds = dict(zip(self.outputs, weights or itertools.repeat(ONE), strict=False))  # the outputs' adjoints
        vertex = {name: k for k, name in enumerate(listing.symbols)}
        self.reads = {
            k: sorted(vertex[s] for s in listing.statements[k].free_symbols if s in vertex) for k in self.lines
        }
        self._branches = {k for k in self.lines if system.tape.op[system.nodes[k]] in _BRANCHING}
        self.start = {i: listing.value(listing.symbols[i]) for i in self.inputs}

    def run(self, lines: Iterable[int], values: Values) -> Values:
        """`values` together with those of these lines. Without a point, a vertex's value is its symbol."""
        values, listing = dict(values), self.listing
        for k in lines:
            values[k] = listing.symbols[k] if listing.point is None else self._at(listing.statements[k], k, values)
        return values

    def _at(self, expression: Any, k: int, values: Values) -> Any:
        if self.listing.point is None:
            return expression
        return substituted(expression, self.listing.point | {self.listing.symbols[i]: values[i] for i in self.reads[k]})

    def partials(self, k: int, degree: int, values: Values | None) -> dict[Key, Any]:
        """The derivatives of line k by its operands that are not identically zero; without `values`, as formulas.

        A branch that is not taken has no edge, so that nothing undefined in it can reach the result.
        """
        found = {}
        for key in itertools.combinations_with_replacement(self.reads[k], degree):
            formula = _derivative(self.listing.statements[k], tuple(self.listing.symbols[i] for i in key))
            value = formula if values is None else self._at(formula, k, values)
            if formula != 0 and not (k in self._branches and value == 0):
                found[key] = value
        return found

    def edges(self, k: int, values: Values | None) -> Values:
        """c(k, j) = ∂vₖ/∂vⱼ for each predecessor j."""
        return {j: c for (j,), c in self.partials(k, 1, values).items()}

    @functools.cached_property
    def values(self) -> Values:
        return self.run(self.lines, self.start)

    @functools.cached_property
    def c(self) -> dict[int, Values]:
        """All edges, by row."""
        return {k: self.edges(k, self.values) for k in self.lines}


def pair(i: int, j: int) -> Key:
    """Where a symmetric matrix keeps entry (i, j)."""
    return (i, j) if i <= j else (j, i)


def add(store: dict[Any, Any], key: Any, term: Any) -> None:
    store[key] = store[key] + term if key in store else term
