"""The pictures of a comparison of orders: bars for one system, spy plots for a matrix, and a family's profile."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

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
    "seconds": "time / µs",
}
_BEST_COLOUR, _OTHER_COLOUR, _BOUND_COLOUR, _FILL_COLOUR = "#1f6fb2", "#b4c7d9", "#d1495b", "#f2b880"
_SPY_PIXELS = 300

Places = tuple[np.ndarray, np.ndarray]  # the rows and the columns of some entries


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
    return _saved(figure, path)


def spy_plots(
    panels: Iterable[tuple[str, Places, Places | None]], count: int, shape: tuple[int, int], path: FilePath | None
) -> Figure:
    """Draw `count` patterns. Each has a title, the matrix's entries, and those of the factors unless too many."""
    check_picture_path(path)
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    width, side = count if count <= 4 else math.ceil(count / math.ceil(count / 4)), math.ceil(max(shape) / _SPY_PIXELS)
    height = math.ceil(count / width)
    figure = Figure(figsize=(3 * width, 3.55 * height + 0.4), layout="constrained")
    for k, (title, entries, filled) in enumerate(panels, 1):
        image = np.zeros([math.ceil(extent / side) for extent in shape], np.int8)
        for value, (rows, columns) in [(2, filled), (1, entries)] if filled else [(1, entries)]:
            image[rows // side, columns // side] = value
        panel = figure.add_subplot(height, width, k, xticks=[], yticks=[])
        panel.imshow(image, ListedColormap(["white", _BEST_COLOUR, _FILL_COLOUR]), vmin=0, vmax=2, interpolation="none")
        panel.set_title(title if filled else f"{title}, too much to draw", fontsize=10, parse_math=False)
    legend = [Patch(color=_BEST_COLOUR, label="entry of the matrix"), Patch(color=_FILL_COLOUR, label="fill")]
    figure.legend(handles=legend, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return _saved(figure, path)


def performance_profile(ratios: Mapping[str, Sequence[float]], cost: str, path: FilePath | None) -> Figure:
    """Draw, for each order, the share of the systems on which its ratio to the best is at most x."""
    check_picture_path(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    panel, finite = figure.subplots(), [ratio for own in ratios.values() for ratio in own if ratio < math.inf]
    end, curves = 1.05 * max([1.1, *finite]), []
    for k, own in enumerate(ratios.values()):
        steps = [1.0, *sorted(ratio for ratio in own if 1 < ratio < math.inf), end]
        shares = [sum(ratio <= step for ratio in own) / len(own) for step in steps]
        curves += panel.step(steps, shares, where="post", linestyle=("-", "--", "-.", ":")[(k + k // 10) % 4])
    if end > 4:
        panel.set_xscale("log", base=2)
        panel.xaxis.set_major_formatter("{x:g}")
    panel.set(
        xlim=(1, end), ylim=(-0.02, 1.02), xlabel=f"{cost}, as a multiple of the best", ylabel="share of the systems"
    )
    panel.spines[["top", "right"]].set_visible(False)
    for text in figure.legend(
        curves, [f" {name}" for name in ratios], loc="outside right center", frameon=False
    ).get_texts():
        text.set_parse_math(False)
    return _saved(figure, path)


def _saved(figure: Figure, path: FilePath | None) -> Figure:
    if path is not None:
        try:
            figure.savefig(path, dpi=130)
        except (OSError, ValueError) as error:
            raise SchuradError(f"Cannot write '{path}': {getattr(error, 'strerror', None) or error}.") from None
    return figure


def _draw_panel(panel: Axes, measure: str, values: list[float]) -> None:
    """Draw one bar for each value, with the number beside it. The least is highlighted, and NaN is shown as a dash."""
    number_format = ",.0f"
    if scale := {"rounding_error": 1e16, "seconds": 1e6}.get(measure):
        values, number_format = [value * scale for value in values], ".2g" if measure == "rounding_error" else ".3g"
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
