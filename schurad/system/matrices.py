"""C and H written out in full, and their blocks, for showing to a user. docs/mathematics.md defines the blocks."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from schurad.system.graph import Graph
from schurad.system.linearise import Entries, Linearised

# The rows and columns of each block, among the inputs x, the pivots u and the outputs y. X, Y and Z are blocks of W.
BLOCKS = {"B": "ux", "L": "uu", "R": "yx", "T": "yu", "X": "xx", "Y": "uu", "Z": "ux"}


class Matrices:
    """The entries of a system with repeated ones summed. Their values are nodes of `tape`, a copy of the system's."""

    def __init__(self, system: Linearised) -> None:
        self.system, self.tape = system, system.tape.clone()
        first_order = replace(system, nonlinear_edges=None)  # the graph of H would leave out the rows y
        self.edges = Graph(first_order, self.tape).entries(symmetric=False)
        lower = Graph(system, self.tape).entries(symmetric=True)
        below = lower[lower.rows != lower.columns]
        self.nonlinear_edges = Entries.join([lower, Entries(below.columns, below.rows, below.nodes)])  # both triangles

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
        size, c, w = self.system.size, self.edges, self.nonlinear_edges
        parts = [c]
        if self.system.nonlinear_edges is not None:
            size *= 2
            last = size - 1  # the adjoint of vertex i is row last − i
            parts.append(Entries(last - c.columns, last - c.rows, c.nodes))  # PCᵀP
            parts.append(Entries(last - w.rows, w.columns, w.nodes))  # PW
        diagonal = np.arange(size)
        parts.append(Entries(diagonal, diagonal, np.full(size, self.tape.literal(Fraction(-1)))))
        return (size, size), Entries.join(parts)
