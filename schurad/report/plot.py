"""The bar chart of a comparison of orders. It has a panel for each measure of cost, and a bar for each order."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from schurad.errors import SchuradError
from schurad.hints import FilePath

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_TITLES = {
    "flops": "flops",
    "multiplications": "multiplications",
    "fill": "fill",
    "operations": "operations",
    "rounding_error": "rounding error / 10⁻¹⁶",
}
_BEST_COLOUR, _OTHER_COLOUR, _BOUND_COLOUR = "#1f6fb2", "#b4c7d9", "#d1495b"


def check_picture_path(path: FilePath | None) -> None:
    """Raise an error unless Matplotlib is installed, and writes the format that the path's ending names."""
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise SchuradError('A plot needs Matplotlib. In a clone of schurad, run: pip install ".[plot]"') from None
    ending = os.path.splitext(path)[1][1:].lower() if isinstance(path, str | os.PathLike) else ""
    if ending and ending not in FigureCanvasBase.get_supported_filetypes():
        raise SchuradError(f"Cannot write '{path}': .{ending} is no format for a picture. Use .png, .svg or .pdf.")


def bar_chart(rows: Sequence[Mapping[str, Any]], path: FilePath | None, cost_unit: str) -> Figure:
    """Draw the rows of a comparison, the cheapest at the top, and save the figure if there is a `path`."""
    check_picture_path(path)
    from matplotlib.figure import Figure

    rows = sorted(rows, key=lambda row: row.get("flops", row["multiplications"]))
    titles = {measure: title for measure, title in _PANEL_TITLES.items() if measure in rows[0]}
    if cost_unit != "multiplication":  # the entries are blocks
        del titles["operations"]
    if cost_unit == "block product":
        titles["multiplications"] = "block products"
    measures, positions = list(titles), range(len(rows))
    figure = Figure(figsize=(2 + 2.6 * len(measures), 1.2 + 0.27 * len(rows)), layout="constrained")
    panels = figure.subplots(1, len(measures), sharey=True)
    for panel, measure in zip(panels, measures, strict=True):
        _draw_panel(panel, measure, [math.nan if row[measure] is None else row[measure] for row in rows])
        panel.set_title(titles[measure], fontsize=10)
    bounds = [row["lower_bound"] for row in rows]
    panels[0].plot(bounds, positions, "|", color=_BOUND_COLOUR, ms=12, mew=2, label="lower bound")
    panels[0].set_yticks(positions, [row["name"] for row in rows], parse_math=False)
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    figure.legend(loc="outside lower left", frameon=False, fontsize=9)
    if path is not None:
        try:
            figure.savefig(path, dpi=130)
        except (OSError, ValueError) as error:
            raise SchuradError(f"Cannot write '{path}': {getattr(error, 'strerror', None) or error}.") from None
    return figure


def _draw_panel(panel: Axes, measure: str, values: list[float]) -> None:
    """Draw one bar for each value, with the number beside it. The least is highlighted, and NaN is shown as a dash."""
    number_format = ",.0f"
    if measure == "rounding_error":
        values, number_format = [value * 1e16 for value in values], ".2g"
    least = min(filter(math.isfinite, values), default=0)
    lengths = [value if math.isfinite(value) else 0 for value in values]
    colours = [_BEST_COLOUR if value == least else _OTHER_COLOUR for value in values]
    labels = [format(value, number_format) if math.isfinite(value) else "-" for value in values]
    panel.bar_label(panel.barh(range(len(values)), lengths, color=colours), labels, padding=3, fontsize=8)
    if max(lengths) > 100 * max(least, 1):
        panel.set_xscale("symlog", linthresh=1)
        panel.set_xlabel("logarithmic", fontsize=8)
        panel.minorticks_off()
    panel.margins(x=0.2)
    panel.set_xlim(left=0)
    panel.set_xticks([])
    panel.spines[["top", "right", "bottom"]].set_visible(False)
