"""Tables whose first column holds names and whose other columns hold numbers.

Rich's tables are not used, because they are too slow for a printed matrix: 100 × 100 cells take about a second, which
is 300 times as long as here.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Align the cells in columns: the first to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)


def html_table(rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> str:
    """Write the same table for a notebook. Its first row holds the headings."""
    import html  # not at the top, because the command line has no use for it and should start quickly

    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ["left", *["right"] * (len(cells) - 1)]
        pairs = zip(sides, map(html.escape, cells), strict=True)
        return "<tr>" + "".join(f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs) + "</tr>"

    body = "".join(row("td", cells) for cells in rows[1:])
    caption = f'<caption style="caption-side:bottom">{html.escape(" ".join(notes))}</caption>' if notes else ""
    content = f"{caption}<thead>{row('th', rows[0])}</thead><tbody>{body}</tbody>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{content}</table>'


def array_table(values: np.ndarray, labels: Sequence[Sequence[str]]) -> str:
    """Show a vector or a matrix with the labels of its axes, in the fewest digits that give each number back."""
    rows = [["", *labels[1]]] if values.ndim == 2 else []
    for label, row in zip(labels[0], values.tolist(), strict=True):
        rows.append([label, *(repr(value + 0.0).removesuffix(".0") for value in np.atleast_1d(row).tolist())])
    return text_table(rows)
