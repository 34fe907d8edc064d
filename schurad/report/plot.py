"""The picture of a comparison."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from schurad.errors import SchuradError

_PANELS = {
    "multiplications": "multiplications",
    "fill": "fill",
    "operations": "operations",
    "rounding_error": "rounding error / 10⁻¹⁶",
}


def bar_chart(rows: Sequence[Mapping[str, Any]], path: Any) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise SchuradError('A plot needs Matplotlib. In a clone of schurad, run: pip install ".[plot]"') from None

    rows = sorted(rows, key=lambda row: row["multiplications"])
    keys, places = [key for key in _PANELS if key in rows[0]], range(len(rows))
    figure = Figure(figsize=(2 + 2.6 * len(keys), 1.2 + 0.27 * len(rows)), layout="constrained")
    panels = figure.subplots(1, len(keys), sharey=True)
    for axes, key in zip(panels, keys, strict=True):
        values = [math.nan if row[key] is None else row[key] * (1e16 if key == "rounding_error" else 1) for row in rows]
        least = min(filter(math.isfinite, values), default=0)
        lengths = [value if math.isfinite(value) else 0 for value in values]
        bars = axes.barh(places, lengths, color=["#1f6fb2" if value == least else "#b4c7d9" for value in values])
        form = ".2g" if key == "rounding_error" else ",.0f"
        axes.bar_label(bars, [format(v, form) if math.isfinite(v) else "-" for v in values], padding=3, fontsize=8)
        if max(lengths) > 100 * max(least, 1):
            axes.set_xscale("symlog", linthresh=1)
            axes.set_xlabel("logarithmic", fontsize=8)
            axes.minorticks_off()
        axes.margins(x=0.2)
        axes.set_xlim(left=0)
        axes.set_xticks([])
        axes.set_title(_PANELS[key], fontsize=10)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    panels[0].plot(
        [row["lower_bound"] for row in rows], places, "|", color="#d1495b", ms=12, mew=2, label="lower bound"
    )
    panels[0].set_yticks(places, [row["name"] for row in rows], parse_math=False)
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    figure.legend(loc="outside lower left", frameon=False, fontsize=9)
    if path is not None:
        try:
            figure.savefig(path, dpi=130)
        except (OSError, ValueError) as error:
            raise SchuradError(f"Cannot write '{path}': {getattr(error, 'strerror', None) or error}.") from None
    return figure
