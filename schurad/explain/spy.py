"""Plot the sparsity pattern of a matrix that is too large to print."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SpyPlot:
    """A block of a document. One mark covers a square of the matrix, and is set if that square has any entry."""

    title: str
    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray

    def _marks(self, most: int) -> np.ndarray:
        """Return the marks as a boolean matrix with at most `most` rows and columns."""
        side = math.ceil(max(*self.shape, 1) / most)  # of the square that a mark covers
        marks = np.zeros([max(1, math.ceil(extent / side)) for extent in self.shape], bool)
        marks[self.rows // side, self.columns // side] = True
        return marks

    def text(self) -> str:
        lines = ["    " + " ".join("#" if mark else "." for mark in row) for row in self._marks(32)]
        return "\n".join([f"{self.title}:", *lines])

    def latex(self) -> str:
        marks = self._marks(64)
        height, width = marks.shape
        unit = f"{200 / max(marks.shape):.2f}pt"  # the longer side of the plot is 200 points
        squares = "\n".join(rf"\put({j},{height - 1 - i}){{\rule{{{unit}}}{{{unit}}}}}" for i, j in np.argwhere(marks))
        picture = (
            rf"\begin{{picture}}({width},{height})\put(0,0){{\framebox({width},{height}){{}}}}{squares}\end{{picture}}"
        )
        return rf"\fit{{\setlength{{\unitlength}}{{{unit}}}\shortstack{{{picture}\\ \small {self.title}}}}}"

    def html(self) -> str:
        marks = self._marks(160)
        height, width = marks.shape
        scale = 320 / max(marks.shape)  # the longer side of the plot is 320 pixels
        squares = "".join(f"M{j} {i}h1v1h-1z" for i, j in np.argwhere(marks))
        return (
            f'<figure><svg class="spy" viewBox="0 0 {width} {height}" width="{width * scale:.0f}" '
            f'height="{height * scale:.0f}" role="img" aria-label="{self.title}"><rect width="{width}" '
            f'height="{height}" fill="#8882"/><path d="{squares}"/></svg><figcaption>{self.title}</figcaption></figure>'
        )
