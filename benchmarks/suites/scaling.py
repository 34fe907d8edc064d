"""How schurad's figures for the 14 objectives, and for a matrix of ratings, grow when the size grows tenfold."""

from ..cases import OBJECTIVES
from ..runner import Row, Runner
from ..tables import cell, figure, ratio, spread, table, times
from . import Rows

TITLE = "Scaling"
WORKLOADS = dict.fromkeys(OBJECTIVES, 1) | {"ratings": 2}  # the smaller size, as a multiple of n
KEYS = {"setup": "set-up", "memory": "memory", "evaluation": "evaluation", "f": "NumPy's f"}


def measure(runner: Runner) -> Rows:
    rows = {}
    for name in runner.select(WORKLOADS) if "schurad" in runner.tools else []:
        n = WORKLOADS[name] * runner.n
        rows[name] = {"small": runner.schurad(name, n)["schurad"], "large": runner.schurad(name, 10 * n)["schurad"]}
    return rows


def growth(row: Row, key: str) -> float | None:
    return ratio(figure(row, "large", key), figure(row, "small", key))


def summary(rows: Rows) -> str:
    objectives = {name: row for name, row in rows.items() if name in OBJECTIVES}
    lines = [
        [
            title,
            *spread({name: growth(row, key) for name, row in objectives.items()}, max),
            times(growth(rows.get("ratings", {}), key)),
        ]
        for key, title in KEYS.items()
    ]
    note = (
        "`ratings` is a factorisation of rank 3 that is fitted to entries at random places, so its indices are "
        "scattered. No peer runs the larger size, so none checks it."
    )
    return table("", ["growth of", "objectives' geometric mean", "worst", "ratings"], lines, note)


def details(rows: Rows) -> str:
    growths = [[name, *(times(growth(row, key)) for key in KEYS)] for name, row in rows.items()]
    large = [[name, *(cell(row, "large", key) for key in ["variables", *KEYS])] for name, row in rows.items()]
    return table("Growth", ["workload", *KEYS.values()], growths) + table(
        "At the larger size", ["workload", "n", *KEYS.values()], large
    )
