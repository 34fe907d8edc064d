"""Numbers as plain text."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def table_text(values: np.ndarray, labels: Sequence[Sequence[str]]) -> str:
    """Numbers under the labels of their columns, in the fewest digits that give each one back."""
    rows = [["", *labels[1]]] if values.ndim == 2 else []
    for label, row in zip(labels[0], values.tolist(), strict=True):
        rows.append([label, *(repr(value + 0.0).removesuffix(".0") for value in np.atleast_1d(row).tolist())])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows]
    return "\n".join("  ".join(row) for row in aligned)
