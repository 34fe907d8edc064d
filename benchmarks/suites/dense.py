"""Objectives made of dense linear algebra, against JAX and against Hessians that are written by hand."""

from .. import dense_others, dense_workloads
from ..dense_cases import NAMES
from ..runner import Row, Runner
from ..tables import cell, figure, ours, ratio, spread, table, times
from . import Rows

TITLE = "Dense Hessians"
USUAL_N = 50_000  # at which the objectives have their usual sizes


def measure(runner: Runner) -> Rows:
    rows, percent = {}, max(10, 100 * runner.n // USUAL_N)
    for name in runner.select(NAMES):
        rows[name] = runner.schurad(name, percent, whole=True)
        if runner.tools & {"jax", "asdex"}:  # asdex brings JAX
            rows[name]["jax"] = runner.run("jax", name, percent, {"tool": "jax"})
        if name in dense_workloads.NAMES and name != "network":
            rows[name]["hand"] = runner.run("hand", name, percent, {"tool": "hand"})
    return rows


def against(row: Row, peer: str, key: str) -> float | None:
    return ratio(figure(row, peer, key), figure(row, "schurad", key))


def summary(rows: Rows) -> str:
    first = {name: row for name, row in rows.items() if name in dense_workloads.NAMES}
    others = {name: row for name, row in rows.items() if name in dense_others.MAKERS}
    headlines = [
        ("evaluation, against the hand-written one", first, "hand", "evaluation"),
        ("evaluation, against JAX", first, "jax", "evaluation"),
        ("set-up, against JAX's first call", first, "jax", "setup"),
        ("peak memory, against JAX", first, "jax", "memory"),
        ("evaluation of the other objectives, against JAX", others, "jax", "evaluation"),
    ]
    lines = [
        [title, *spread({name: against(row, peer, key) for name, row in some.items()})]
        for title, some, peer, key in headlines
    ]
    method = (
        "Evaluation is the median of repeated calls of `D.dense(x)`, of the hand-written function, and of "
        "`jax.jit(jax.hessian(f))` in float64, each with its library's default threads. Set-up runs from the function "
        "to the first matrix. Memory is the peak above the imports and the objective's data. A ratio is the peer's "
        "figure over schurad's. The first four lines are for the first eight objectives below."
    )
    columns = {
        "n": ("schurad", "variables"),
        "evaluation": ("schurad", "evaluation"),
        "by hand": ("hand", "evaluation"),
        "JAX": ("jax", "evaluation"),
        "set-up": ("schurad", "setup"),
        "JAX's set-up": ("jax", "setup"),
        "memory": ("schurad", "memory"),
        "JAX's memory": ("jax", "memory"),
    }
    workloads = [[name, *(cell(row, *column) for column in columns.values())] for name, row in rows.items()]
    gradient, product = (
        spread({name: ours(row, key, "f") for name, row in rows.items()}, max) for key in ("gradient", "matvec")
    )
    of_f = (
        f"In the geometric mean, a gradient takes {gradient[0]} the time of one NumPy call of f, and at most "
        f"{gradient[1]}. `matvec` takes {product[0]}, and at most {product[1]}."
    )
    return table("", ["", "geometric mean", "worst"], lines, method) + table(
        "", ["workload", *columns], workloads, of_f
    )


def details(rows: Rows) -> str:
    keys = {"gradient": "gradient", "matvec": "`matvec`", "matrix": "`D(x)`", "evaluation": "`dense`"}
    lines = [
        [name, cell(row, "schurad", "f"), *(times(ours(row, key, "f")) for key in keys)] for name, row in rows.items()
    ]
    return table("Against one call of f", ["workload", "NumPy's f", *keys.values()], lines)
