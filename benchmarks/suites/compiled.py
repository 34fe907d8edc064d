"""The same objectives at a size where a C compiler can finish CasADi's code: 300 variables, and 24 for the mesh."""

from ..cases import OBJECTIVES
from ..runner import Runner
from ..tables import comparison, gain, spread, table
from . import Rows

TITLE = "Against compiled CasADi"
N, MESH = 300, 24
TOOLS = {"schurad": "schurad", "casadi compiled": "CasADi, compiled"}


def measure(runner: Runner) -> Rows:
    rows = {}
    for name in runner.select(OBJECTIVES):
        n = min(runner.n, MESH if name == "mesh" else N)
        rows[name] = runner.schurad(name, n) | runner.peer("casadi", name, n, "compiled")
    return rows


def summary(rows: Rows) -> str:
    lines = [
        [title, *spread({name: gain(row, key) for name, row in rows.items()})]
        for title, key in (("evaluation", "evaluation"), ("set-up, with the kernels in the cache", "setup"))
    ]
    note = "CasADi runs with its `jit` option and `-O2 -march=native`. A ratio is its time over schurad's."
    return table("", ["", "geometric mean", "worst"], lines, note)


def details(rows: Rows) -> str:
    return comparison("Evaluation", rows, "evaluation", TOOLS) + comparison("Set-up", rows, "setup", TOOLS)
