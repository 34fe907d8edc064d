"""How schurad's figures for the 14 objectives grow when the number of variables grows tenfold."""

from ..cases import OBJECTIVES
from ..runner import Row, Runner
from ..tables import cell, figure, ratio, spread, table, times
from . import Rows

TITLE = "Scaling"
KEYS = {"setup": "set-up", "memory": "memory", "evaluation": "evaluation", "f": "NumPy's f"}


def measure(runner: Runner) -> Rows:
    sizes = {"small": runner.n, "large": 10 * runner.n}
    names = runner.select(OBJECTIVES) if "schurad" in runner.tools else []
    return {name: {key: runner.schurad(name, n)["schurad"] for key, n in sizes.items()} for name in names}


def growth(row: Row, key: str) -> float | None:
    return ratio(figure(row, "large", key), figure(row, "small", key))


def summary(rows: Rows) -> str:
    lines = [
        [title, *spread({name: growth(row, key) for name, row in rows.items()}, max)] for key, title in KEYS.items()
    ]
    return table(
        "", ["growth of", "geometric mean", "worst"], lines, "No peer runs the larger size, so none checks it."
    )


def details(rows: Rows) -> str:
    growths = [[name, *(times(growth(row, key)) for key in KEYS)] for name, row in rows.items()]
    large = [[name, *(cell(row, "large", key) for key in ["variables", *KEYS])] for name, row in rows.items()]
    return table("Growth", ["workload", *KEYS.values()], growths) + table(
        "At the larger size", ["workload", "n", *KEYS.values()], large
    )
