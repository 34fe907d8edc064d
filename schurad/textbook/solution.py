"""The worked solution that every textbook algorithm returns."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from schurad.explain.matrices import note_on_nan
from schurad.report.document import Block, Document, Grid, Heading, Lines, Paragraph, Prose, counted
from schurad.report.listing import length
from schurad.report.notation import Math, Name, partial
from schurad.textbook.graph import ByKey, TextbookGraph
from schurad.textbook.work import SolutionStep, Work

_MOST_GRID_COLUMNS = 12
_LONGEST_GRID_ROW = 60  # nodes of the formulas' expression trees, on average


@dataclass(frozen=True)
class SparseResult:
    """A matrix or tensor that an algorithm has computed. Each axis is a range of vertices."""

    axes: Sequence[range]
    entries: ByKey
    symmetric_from: int | None = None  # it is symmetric in this axis and the later ones, and stores only sorted keys
    dtype: type = float

    def all_entries(self) -> ByKey:
        """Return the stored entries and those that follow from them by symmetry."""
        first = self.symmetric_from
        if first is None:
            return self.entries
        return {
            (*key[:first], *permuted): value
            for key, value in self.entries.items()
            for permuted in itertools.permutations(key[first:])
        }

    def dense(self, graph: TextbookGraph) -> np.ndarray | sympy.Matrix | sympy.Array:
        """Return a NumPy array at a point, and otherwise a SymPy matrix or array in the inputs alone."""
        entries, is_symbolic = self.all_entries(), graph.listing.point is None
        values = graph.listing.in_inputs(list(entries.values())) if is_symbolic else map(float, entries.values())
        array: np.ndarray = np.zeros([len(axis) for axis in self.axes], object if is_symbolic else self.dtype)
        for key, value in zip(entries, values, strict=True):
            array[tuple(k - axis.start for k, axis in zip(key, self.axes, strict=True))] = value
        if not is_symbolic:
            return array
        if array.ndim > 2:
            return sympy.Array(array.ravel().tolist(), array.shape)
        rows, columns = (*array.shape, 1)[:2]  # a vector becomes a column
        return sympy.Matrix(rows, columns, array.ravel().tolist())


@dataclass(frozen=True)
class WriteUp:
    """What an algorithm says about itself: the method comes before the steps, and the findings after the result."""

    title: str
    method: Prose
    findings: Sequence[Block] = ()
    counts: dict[str, int] = field(default_factory=dict)


class Solution:
    """A worked solution, as the functions of `schurad.textbook` return it. It prints as its `text`.

    Attributes
    ----------
    result : SymPy matrix or ndarray
        The derivative: in the inputs, or in numbers if a point was given. With over two axes it is a SymPy array.
    steps : list
        Each step has a `vertex`, the `values` that it leaves, and its `multiplications`.
    multiplications : int
        All products, those with ±1 included. Evaluating the lines and their own derivatives is not counted.
    counts : dict
        Figures that belong to the algorithm, such as its peak storage.
    paths : list or None
        For a path sum, each path as a tuple of labels.
    colours : dict or None
        For a colouring, the colour of each variable.
    compressed : SymPy matrix, ndarray or None
        For a colouring, the Hessian times the seed matrix.

    Examples
    --------
    >>> solution = sa.textbook.reverse_mode("u = x*y; f = u + x")
    >>> solution.result, solution.multiplications
    (Matrix([[y + 1, x]]), 4)
    >>> solution.steps[-1].values
    {('d', 'f', 'x'): y + 1, ('d', 'f', 'y'): x}
    """

    def __init__(
        self, work: Work, result: SparseResult, write_up: WriteUp, compressed: SparseResult | None = None
    ) -> None:
        self._graph, self._result, self._write_up, self._compressed = work.graph, result, write_up, compressed
        self.steps: list[SolutionStep] = work.steps
        self.multiplications: int = work.products.total()
        self.counts: dict[str, int] = write_up.counts
        self.symmetric_from: int | None = result.symmetric_from
        self.paths: list[tuple[str, ...]] | None = None
        self.colours: dict[str, int] | None = None

    @cached_property
    def result(self) -> Any:
        return self._result.dense(self._graph)

    @property
    def compressed(self) -> Any:
        return None if self._compressed is None else self._compressed.dense(self._graph)

    def text(self) -> str:
        """Write the solution as plain text.

        Returns
        -------
        str

        Examples
        --------
        >>> sa.textbook.path_sum("x*y").text().splitlines()[0]
        'Path sum'
        """
        return self._document().text()

    def latex(self) -> str:
        """Write the solution as a whole document for pdflatex.

        Returns
        -------
        str

        Examples
        --------
        >>> "section*{Path sum}" in sa.textbook.path_sum("x*y").latex()
        True
        """
        return self._document().latex()

    def html(self) -> str:
        """Write the solution as a web page that needs no other file.

        Returns
        -------
        str

        Examples
        --------
        >>> "<h1>Path sum</h1>" in sa.textbook.path_sum("x*y").html()
        True
        """
        return self._document().html()

    __str__ = text

    def __repr__(self) -> str:
        return f"<schurad.textbook.Solution: {self._write_up.title}, {counted(self.multiplications, 'multiplication')}>"

    def _repr_html_(self) -> str:
        return self._document().fragment()

    def _document(self) -> Document:
        blocks: list[Block] = [Paragraph(self._write_up.method), Heading("The program"), *self._graph.listing.blocks()]
        blocks.append(Heading("The steps"))
        for count, step in enumerate(self.steps, 1):
            cost = f" ({counted(step.multiplications, 'multiplication')})" if self.multiplications else ""
            blocks += Heading(f"{count}. ", step.heading, cost, level=3), Lines(step.lines)
        blocks += Heading("The result"), *_result_blocks(self._graph, self._result)
        blocks += note_on_nan(self._result.entries.values())
        blocks.append(Paragraph(f"In all: {counted(self.multiplications, 'multiplication')}."))
        return Document(self._write_up.title, [*blocks, *self._write_up.findings])


def jacobian_solution(work: Work, entries: ByKey, write_up: WriteUp) -> Solution:
    """Make the solution from entries whose keys are an output and an input."""
    return Solution(work, SparseResult([work.graph.outputs, work.graph.inputs], entries), write_up)


def hessian_solution(
    work: Work, triangle: ByKey, write_up: WriteUp, dtype: type = float, compressed: SparseResult | None = None
) -> Solution:
    """Make the solution from the upper triangle of a Hessian."""
    if work.graph.is_vector:
        remark = " The function is a vector, so this is the Hessian of its weighted sum."
        write_up = replace(write_up, method=Prose(write_up.method, remark))
    result = SparseResult([work.graph.inputs] * 2, triangle, symmetric_from=0, dtype=dtype)
    return Solution(work, result, write_up, compressed)


def _result_blocks(graph: TextbookGraph, result: SparseResult) -> list[Block]:
    """Show the result as a grid if it is a matrix that fits the page, and otherwise as a list of its entries."""
    if not graph.inputs:
        return [Paragraph("There are no variables, so the result is empty.")]
    entries, line_symbols = result.all_entries(), graph.listing.symbols[len(graph.inputs) :]
    uses_lines = graph.listing.point is None and any(value.has(*line_symbols) for value in entries.values())
    blocks: list[Block] = [Paragraph("In the names of the program's lines:")] if uses_lines else []

    if len(result.axes) == 2 and len(graph.inputs) <= _MOST_GRID_COLUMNS:
        rows, columns = result.axes
        if sum(map(length, entries.values())) <= _LONGEST_GRID_ROW * len(rows):
            cells = {(i, j): Math(entries.get((r, c), "0")) for i, r in enumerate(rows) for j, c in enumerate(columns)}
            row_labels, column_labels = ([Math(Name(graph.labels[k])) for k in axis] for axis in result.axes)
            return [*blocks, Grid(row_labels, column_labels, cells)]

    # If every axis is symmetric, the keys hold only variables. Otherwise a key begins with the output.
    output = ["f" if graph.is_vector else graph.labels[-1]] if result.symmetric_from == 0 else []
    lines = [
        Math(partial(*output, *(graph.labels[k] for k in key)), " = ", value)
        for key, value in sorted(result.entries.items())
    ]
    others = "Other entries are zero" + ("." if result.symmetric_from is None else " or follow by symmetry.")
    return [*blocks, Lines(lines), Paragraph(others if lines else "Every entry is zero.")]
