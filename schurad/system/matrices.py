"""C and H written out in full, and their blocks, for showing to a user. docs/mathematics.md defines the blocks."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from schurad.system.graph import Graph
from schurad.system.linearise import Entries, Linearised
from schurad.system.reshape import both_triangles, entries_of_h

# The rows and columns of each block, among the inputs x, the pivots u and the outputs y. X, Y and Z are blocks of W.
BLOCKS = {"B": "ux", "L": "uu", "R": "yx", "T": "yu", "X": "xx", "Y": "uu", "Z": "ux"}


class Matrices:
    """The entries of a system with repeated ones summed. Their values are nodes of `tape`, a copy of the system's."""

    def __init__(self, system: Linearised) -> None:
        self.system, self.tape = system, system.tape.clone()
        first_order = replace(system, nonlinear_edges=None)  # the graph of H would leave out the rows y
        self.edges = Graph(first_order, self.tape).entries(symmetric=False)
        self.nonlinear_edges = both_triangles(Graph(system, self.tape).entries(symmetric=True))

    def part(self, block: str | None) -> tuple[tuple[int, int], Entries]:
        """Return the shape and entries of a block, or of the whole matrix if `block` is None."""
        if block is None:
            return self._whole()
        inputs, first_output, size = self.system.inputs, self.system.size - self.system.outputs, self.system.size
        spans = {"x": (0, inputs), "u": (inputs, first_output), "y": (first_output, size)}
        (top, bottom), (left, right) = (spans[kind] for kind in BLOCKS[block])
        every = self.nonlinear_edges if block in "XYZ" else self.edges
        inside = every[(top <= every.rows) & (every.rows < bottom) & (left <= every.columns) & (every.columns < right)]
        return (bottom - top, right - left), Entries(inside.rows - top, inside.columns - left, inside.nodes)

    def _whole(self) -> tuple[tuple[int, int], Entries]:
        size, below_diagonal = self.system.size, self.edges
        if self.system.nonlinear_edges is not None:
            size *= 2
            below_diagonal = entries_of_h(self.edges, self.nonlinear_edges, size)
        rows = np.arange(size)
        diagonal = Entries(rows, rows, np.full(size, self.tape.literal(Fraction(-1))))
        return (size, size), Entries.join([below_diagonal, diagonal])
