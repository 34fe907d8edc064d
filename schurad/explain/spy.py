"""Where a large matrix has entries. A mark stands for a square of entries, of which at least one is there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Spy:
    title: str
    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray

    def _marks(self, most: int) -> np.ndarray:
        """At most `most` marks each way."""
        side = -(-max(*self.shape, 1) // most)
        marks = np.zeros([max(1, -(-extent // side)) for extent in self.shape], bool)
        marks[self.rows // side, self.columns // side] = True
        return marks

    def text(self) -> str:
        return "\n".join([f"{self.title}:", *("    " + " ".join(".#"[int(m)] for m in row) for row in self._marks(32))])

    def latex(self) -> str:
        marks = self._marks(64)
        height, width = marks.shape
        unit = f"{200 / max(marks.shape):.2f}pt"
        squares = "\n".join(rf"\put({j},{height - 1 - i}){{\rule{{{unit}}}{{{unit}}}}}" for i, j in np.argwhere(marks))
        picture = (
            rf"\begin{{picture}}({width},{height})\put(0,0){{\framebox({width},{height}){{}}}}{squares}\end{{picture}}"
        )
        return rf"\fit{{\setlength{{\unitlength}}{{{unit}}}\shortstack{{{picture}\\ \small {self.title}}}}}"

    def html(self) -> str:
        marks = self._marks(160)
        height, width = marks.shape
        scale = 320 / max(marks.shape)
        squares = "".join(f"M{j} {i}h1v1h-1z" for i, j in np.argwhere(marks))
        return (
            f'<figure><svg class="spy" viewBox="0 0 {width} {height}" width="{width * scale:.0f}" '
            f'height="{height * scale:.0f}" role="img" aria-label="{self.title}"><rect width="{width}" '
            f'height="{height}" fill="#8882"/><path d="{squares}"/></svg><figcaption>{self.title}</figcaption></figure>'
        )
