"""The record of an algorithm's work, and the worked solution that it becomes."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from schurad.explain.matrices import undefined
from schurad.report.document import Block, Document, Grid, Heading, Lines, Paragraph, Prose, counted
from schurad.report.listing import length, number
from schurad.report.notation import Math, Name, entry, partial
from schurad.textbook.graph import Key, TextbookGraph

_WIDEST_GRID, _LONGEST_CELL = 12, 60


@dataclass(frozen=True)
class SolutionStep:
    """`values` is what the step leaves, by a kind and labels: ("bar", "u") is an adjoint, ("h", "u", "x") an entry
    of a Hessian, ("d", "u", "x") is ∂u/∂x. Without a point they are formulas in the names of the program's lines."""

    vertex: str | None
    values: dict[tuple[str, ...], Any]
    multiplications: int
    _title: Prose = field(repr=False)
    _lines: list[Math] = field(repr=False)


class Work:
    """Counts products, and notes steps."""

    def __init__(self, graph: TextbookGraph) -> None:
        self.graph = graph
        self.steps: list[SolutionStep] = []
        self.products: Counter[str] = Counter()
        self._noted = self._defined = 0

    def times(self, a: Any, b: Any, purpose: str = "") -> Any:
        self.products[purpose] += 1
        listing = self.graph.listing
        return listing.short(a) * listing.short(b) if listing.point is None else number(a * b)

    def note(self, k: int | None, title: Sequence[Any] = (), lines: Sequence[Math] = (), **stores: Any) -> None:
        """End a step, at vertex k. Each store maps vertices, or tuples of them, to values."""
        graph, values = self.graph, {}
        shown = [*graph.listing.definitions(self._defined), *lines]
        for kind, store in stores.items():
            for key, value in sorted(store.items()):
                labels = [graph.labels[i] for i in (key if isinstance(key, tuple) else (key,))]
                values[kind, *labels] = value
                name = (
                    Name(graph.mirrors[key])
                    if kind == "bar"
                    else partial(*labels)
                    if kind == "d"
                    else entry(kind, *labels)
                )
                shown.append(Math(name, " = ", value))
        if not title and k is not None:
            statement = graph.listing.statements.get(k)
            title = [Math(Name(graph.labels[k]), *(() if statement is None else (" = ", statement)))]
        done = self.products.total()
        self.steps.append(
            SolutionStep(None if k is None else graph.labels[k], values, done - self._noted, Prose(*title), shown)
        )
        self._noted, self._defined = done, len(graph.listing.abbreviations)

    def jacobian(self, title: str, method: Prose, entries: dict[Any, Any], **more: Any) -> Solution:
        """`entries` are by output and input."""
        return Solution(self, title, method, [self.graph.outputs, self.graph.inputs], entries, **more)

    def hessian(self, title: str, method: Prose, entries: dict[Key, Any], **more: Any) -> Solution:
        """`entries` are one triangle."""
        if self.graph.is_vector:
            method = Prose(method, " The function is a vector, so this is the Hessian of its weighted sum.")
        return Solution(self, title, method, [self.graph.inputs] * 2, entries, symmetric_from=0, **more)


@dataclass(eq=False, repr=False)
class Solution:
    """A worked solution. `counts` has the algorithm's own figures; the fields after it belong to some algorithms."""

    _work: Work
    _title: str
    _method: Prose
    _axes: Sequence[range]
    _entries: dict[Key, Any]
    symmetric_from: int | None = None  # the first of the axes that may be exchanged
    counts: dict[str, int] = field(default_factory=dict)
    paths: list[tuple[str, ...]] | None = None
    colours: dict[str, int] | None = None
    _compressed: Callable[[], Any] | None = None
    _findings: Sequence[Block] = ()
    _dtype: type = float

    @property
    def steps(self) -> list[SolutionStep]:
        return self._work.steps

    @property
    def multiplications(self) -> int:
        """Products performed, those with ±1 included. Evaluating the lines and their own derivatives is not counted."""
        return self._work.products.total()

    @property
    def compressed(self) -> Any:
        """Of a colouring: the Hessian times the seed matrix, in the form of `result`."""
        return self._compressed and self._compressed()

    @cached_property
    def result(self) -> Any:
        """A SymPy matrix in the inputs (an array above two axes), or an `ndarray` at a point."""
        return assembled(self._work.graph, self._axes, self._whole(), self._dtype)

    def _whole(self) -> dict[Key, Any]:
        s = self.symmetric_from
        if s is None:
            return self._entries
        return {(*key[:s], *p): value for key, value in self._entries.items() for p in itertools.permutations(key[s:])}

    def _result(self) -> list[Block]:
        graph, whole = self._work.graph, self._whole()
        if not graph.inputs:
            return [Paragraph("There are no variables, so the result is empty.")]
        legend = graph.listing.point is None and any(
            v.has(*graph.listing.symbols[len(graph.inputs) :]) for v in whole.values()
        )
        blocks: list[Block] = [Paragraph("In the names of the program's lines:")] if legend else []
        if len(self._axes) == 2 and len(graph.inputs) <= _WIDEST_GRID:
            rows, columns = self._axes
            if sum(length(value) for value in whole.values()) <= _LONGEST_CELL * len(rows):
                cells = {
                    (i, j): Math(whole.get((r, c), "0")) for i, r in enumerate(rows) for j, c in enumerate(columns)
                }
                return [*blocks, Grid(*([Math(Name(graph.labels[k])) for k in axis] for axis in self._axes), cells)]  # type: ignore[call-arg, arg-type]
        top = [] if self.symmetric_from != 0 else ["f" if graph.is_vector else graph.labels[-1]]
        lines = [
            Math(partial(*top, *(graph.labels[k] for k in key)), " = ", value)
            for key, value in sorted(self._entries.items())
        ]
        rest = "Other entries are zero" + (" or follow by symmetry." if self.symmetric_from is not None else ".")
        return [*blocks, Lines(lines), Paragraph(rest if lines else "Every entry is zero.")]

    def _document(self) -> Document:
        blocks: list[Block] = [Paragraph(self._method), Heading("The program"), *self._work.graph.listing.blocks()]
        blocks.append(Heading("The steps"))
        for count, step in enumerate(self.steps, 1):
            cost = f" ({counted(step.multiplications, 'multiplication')})" if self.multiplications else ""
            blocks += Heading(f"{count}. ", step._title, cost, level=3), Lines(step._lines)
        total = Paragraph(f"In all: {counted(self.multiplications, 'multiplication')}.")
        result = [*self._result(), *undefined(self._entries.values())]
        return Document(self._title, [*blocks, Heading("The result"), *result, total, *self._findings])

    def text(self) -> str:
        return self._document().text()

    def latex(self) -> str:
        """A whole document, for pdflatex."""
        return self._document().latex()

    def html(self) -> str:
        """A whole page, which needs no other file."""
        return self._document().html()

    def _repr_html_(self) -> str:
        return self._document().fragment()

    __str__ = text

    def __repr__(self) -> str:
        return f"<schurad.textbook.Solution: {self._title}, {counted(self.multiplications, 'multiplication')}>"


def assembled(graph: TextbookGraph, axes: Sequence[range], entries: dict[Key, Any], dtype: type = float) -> Any:
    symbolic = graph.listing.point is None
    values = graph.listing.in_inputs(list(entries.values())) if symbolic else list(map(float, entries.values()))
    array: Any = np.zeros([len(axis) for axis in axes], object if symbolic else dtype)
    for key, value in zip(entries, values, strict=True):
        array[tuple(k - axis.start for k, axis in zip(key, axes, strict=True))] = value
    if not symbolic:
        return array
    if array.ndim > 2:
        return sympy.Array(array.ravel().tolist(), array.shape)
    return sympy.Matrix(*(*array.shape, 1)[:2], array.ravel().tolist())
