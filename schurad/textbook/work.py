"""The record that a textbook algorithm keeps as it runs: its multiplications, and the values after each step."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sympy

from schurad.report.document import Prose
from schurad.report.listing import number
from schurad.report.notation import Math, Name, entry, partial
from schurad.textbook.graph import Key, TextbookGraph


@dataclass(frozen=True)
class SolutionStep:
    """One step of a worked solution.

    Attributes
    ----------
    vertex : str or None
        The label of the vertex that the step deals with, if there is one.
    values : dict
        What the step leaves. The key ("bar", "u") is the adjoint of u, ("h", "u", "x") is an entry of a Hessian, and
        ("d", "u", "x") is ∂u/∂x. Without a point, the values are formulas in the names of the program's lines.
    multiplications : int
        The number that this step has performed.
    """

    vertex: str | None
    values: dict[tuple[str, ...], sympy.Expr]
    multiplications: int
    heading: Prose = field(repr=False)
    lines: list[Math] = field(repr=False)


class Work:
    """An algorithm multiplies through `times`, so that every product is counted, and calls `end_step` to show state."""

    def __init__(self, graph: TextbookGraph) -> None:
        self.graph = graph
        self.steps: list[SolutionStep] = []
        self.products: Counter[str] = Counter()  # by purpose
        self._products_shown = self._abbreviations_shown = 0

    def times(self, a: sympy.Expr, b: sympy.Expr, purpose: str = "") -> sympy.Expr:
        self.products[purpose] += 1
        listing = self.graph.listing
        return listing.short(a) * listing.short(b) if listing.point is None else number(a * b)

    def end_step(
        self,
        vertex: int | None,
        title: Sequence[str | Math] = (),
        lines: Sequence[Math] = (),
        **state: Mapping[int, sympy.Expr] | Mapping[Key, sympy.Expr],
    ) -> None:
        """Record a step. Its default title is the line of `vertex`.

        Each keyword of `state` is a kind of value, such as `bar`, `h` or `d`, and gives those values by vertices.
        """
        graph, values = self.graph, {}
        shown = [*graph.listing.definitions(self._abbreviations_shown), *lines]
        for kind, sparse in state.items():
            keyed = {key if isinstance(key, tuple) else (key,): value for key, value in sparse.items()}
            for key, value in sorted(keyed.items()):
                values[kind, *(graph.labels[k] for k in key)] = value
                shown.append(Math(self._name(kind, key), " = ", value))
        label = None if vertex is None else graph.labels[vertex]
        if not title and vertex is not None:
            name, statement = Name(graph.labels[vertex]), graph.listing.statements.get(vertex)
            title = [Math(name) if statement is None else Math(name, " = ", statement)]
        total = self.products.total()
        self.steps.append(SolutionStep(label, values, total - self._products_shown, Prose(*title), shown))
        self._products_shown, self._abbreviations_shown = total, len(graph.listing.abbreviations)

    def _name(self, kind: str, key: Key) -> Math:
        if kind == "bar":
            return Math(Name(self.graph.adjoint_labels[key[0]]))
        labels = [self.graph.labels[k] for k in key]
        return partial(*labels) if kind == "d" else entry(kind, *labels)
