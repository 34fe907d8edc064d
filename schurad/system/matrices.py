"""C and H, and their blocks, entry by entry."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from schurad.system.graph import Graph
from schurad.system.linearise import Entries, Linearised

BLOCKS = {"B": "ux", "L": "uu", "R": "yx", "T": "yu", "X": "xx", "Y": "uu", "Z": "ux"}  # of C, then of W


class Matrices:
    def __init__(self, system: Linearised) -> None:
        self.system, self.tape = system, system.tape.clone()
        self.edges = Graph(replace(system, nonlinear_edges=None), self.tape).entries(
            symmetric=False
        )  # repeats are summed
        lower = Graph(system, self.tape).entries(symmetric=True)
        off = lower[lower.rows != lower.columns]
        self.curvature = Entries.join([lower, Entries(off.columns, off.rows, off.nodes)])

    def part(self, block: str | None) -> tuple[tuple[int, int], Entries]:
        """The shape and entries of a block, or with None of the whole matrix."""
        system, size = self.system, self.system.size
        if block is None:
            return self._whole()
        starts = (0, system.inputs, size - system.outputs, size)
        (top, bottom), (left, right) = (starts["xuy".index(kind) :][:2] for kind in BLOCKS[block])
        every = self.curvature if block in "XYZ" else self.edges
        inside = every[(top <= every.rows) & (every.rows < bottom) & (left <= every.columns) & (every.columns < right)]
        return (bottom - top, right - left), Entries(inside.rows - top, inside.columns - left, inside.nodes)

    def _whole(self) -> tuple[tuple[int, int], Entries]:
        size, c, w = self.system.size, self.edges, self.curvature
        parts = [c]
        if self.system.nonlinear_edges is not None:
            size *= 2
            last = size - 1  # the mirror of vertex i is row last − i
            parts += Entries(last - c.columns, last - c.rows, c.nodes), Entries(last - w.rows, w.columns, w.nodes)
        diagonal = np.arange(size)
        parts.append(Entries(diagonal, diagonal, np.full(size, self.tape.literal(Fraction(-1)))))
        return (size, size), Entries.join(parts)
