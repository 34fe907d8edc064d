"""The length of Hessians in matrix notation, against textbook forms, and the time from the formula's text to them."""

import time

from ..array_formulas import HELD_OUT, TUNED_ON, length
from ..runner import Runner
from ..tables import seconds, spread, table
from . import Rows

TITLE = "Matrix forms"
FORMULAS = TUNED_ON | HELD_OUT


def measure(runner: Runner) -> Rows:
    import schurad as sa

    rows: Rows = {}
    str(sa.hessian("x: [n]; sum(sin(x))"))  # does the imports
    for name in runner.select(FORMULAS):
        formula, reference = FORMULAS[name]
        started = time.perf_counter()
        text = str(sa.hessian(formula))
        figures = {"seconds": time.perf_counter() - started, "length": length(text, formula)}
        rows[name] = {"schurad": figures | {"ratio": figures["length"] / length(reference, formula)}}
    return rows


def summary(rows: Rows) -> str:
    lines = []
    for title, names in {"tuned on": TUNED_ON, "held out": HELD_OUT}.items():
        if own := {name: rows[name]["schurad"] for name in names if name in rows}:
            ratios = spread({name: figures["ratio"] for name, figures in own.items()}, worst=max)
            lines.append([f"{len(own)} {title}", *ratios, seconds(max(row["seconds"] for row in own.values()))])
    note = (
        "A length counts the names, numbers and operators on the right sides, without the formula's own lines. The "
        "textbook forms are in `array_formulas.py`, and are model-written."
    )
    return table("", ["formulas", "ours ÷ textbook, geometric mean", "worst", "longest time"], lines, note)


def details(rows: Rows) -> str:
    own = {name: row["schurad"] for name, row in rows.items()}
    lines = [[name, str(row["length"]), f"{row['ratio']:.2f}", seconds(row["seconds"])] for name, row in own.items()]
    return table("Each formula", ["formula", "length", "ratio", "time"], lines)
