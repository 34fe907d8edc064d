"""The cost of a call: small problems, products with dense matrices, and the command line."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from ..cases import case
from ..runner import Figures, Runner, environment
from ..tables import cell, ours, table, times
from ..worker import direction
from . import Rows

TITLE = "Single calls"
FORMULA = "u = x*y; f = u*sin(u)"
COMMANDS = {"closed_form": [FORMULA], "numbers": [FORMULA, "--at", "x=1,y=2"]}
PRODUCTS = {"logsumexp": "Hessian of log Σ exp(x)", "normalise": "Jacobian of x/‖x‖"}
LARGE = ("cosine", "arwhead", "brybnd")
WORKLOADS = ("tetrahedron", *LARGE, *PRODUCTS, *COMMANDS)


def exact_product(name: str, n: int) -> np.ndarray:
    """Both matrices are symmetric, so this is `matvec` and `rmatvec` alike."""
    x, v = case(name, n).x, direction(n)
    if name == "logsumexp":
        p = np.exp(x) / np.exp(x).sum()
        return p * (v - p @ v)
    return (v - x * (x @ v) / (x @ x)) / np.linalg.norm(x)


def command(runner: Runner, arguments: list[str]) -> Figures:
    """The median wall time of five new processes, each with an empty cache."""
    script = shutil.which("schurad", path=Path(sys.executable).parent)
    line = [*([script] if script else [sys.executable, "-m", "schurad"]), "hessian", *arguments]
    print("schurad hessian", *arguments, file=sys.stderr, flush=True)
    walls = []
    for _ in range(5):
        cache = tempfile.mkdtemp(dir=runner.scratch)
        start = time.perf_counter()
        done = subprocess.run(
            line, cwd=cache, env=environment(SCHURAD_CACHE=cache), capture_output=True, text=True, check=False
        )
        walls.append(time.perf_counter() - start)
        if done.returncode:
            runner.complain(f"schurad hessian {' '.join(arguments)}\n{done.stderr}")
            return {"status": "failed"}
    return {"wall": statistics.median(walls)}


def measure(runner: Runner) -> Rows:
    rows, n = {}, runner.n
    for name in runner.select(["tetrahedron"]):
        rows[name] = runner.schurad(name, 12, cold=True) | runner.peer("casadi", name, 12)
        rows[name] |= runner.peer("casadi", name, 12, "compiled")
    if "schurad" in runner.tools:
        rows |= {name: runner.schurad(name, n) for name in runner.select(LARGE)}
        for name in runner.select(PRODUCTS):
            runner.expect(name, n, np.stack(2 * [exact_product(name, n)]))
            rows[name] = runner.schurad(name, n, products=True)
        rows |= {name: {"schurad": command(runner, COMMANDS[name])} for name in runner.select(COMMANDS)}
    return rows


def summary(rows: Rows) -> str:
    lines = []
    if row := rows.get("tetrahedron"):
        lines += [
            ["a tetrahedron's 12×12 Hessian: set-up and first call", cell(row, "schurad", "setup")],
            ["the same by CasADi", cell(row, "casadi", "setup")],
            ["`D.values(x, out=out)` for it, once it is hot", cell(row, "schurad", "evaluation")],
            ["the same by CasADi, through a buffer", cell(row, "casadi", "evaluation")],
            ["the same by CasADi with compiled C", cell(row, "casadi compiled", "evaluation")],
            ["`D.values(x)` for it", cell(row, "schurad", "values")],
            ["`D.dense(x)` for it", cell(row, "schurad", "dense")],
            ["`D(x)` for it", cell(row, "schurad", "matrix")],
        ]
    for name, row in rows.items():
        if name in PRODUCTS:
            title = f"`matvec` with the dense {PRODUCTS[name]}, n = {cell(row, 'schurad', 'variables')}"
            lines.append([title, f"{cell(row, 'schurad', 'evaluation')}, or {times(ours(row, 'evaluation', 'f'))} f"])
        elif name in LARGE:
            lines.append([f"`D(x)` for {name}", f"{times(ours(row, 'matrix', 'values'))} `D.values(x)`"])
        elif name in COMMANDS:
            line = " ".join([f'schurad hessian "{FORMULA}"', *COMMANDS[name][1:]])
            lines.append([f"`{line}`", cell(row, "schurad", "wall")])
    return table("", ["call", "time"], lines, "Each command runs in a new process, with an empty cache.")


def details(rows: Rows) -> str:
    keys = {
        "setup": "set-up",
        "memory": "memory",
        "f": "NumPy's f",
        "evaluation": "fastest call",
        "values": "`values(x)`",
        "matrix": "`D(x)`",
        "dense": "`dense(x)`",
        "rmatvec": "`rmatvec`",
    }
    lines = [[name, *(cell(row, "schurad", key) for key in keys)] for name, row in rows.items() if name not in COMMANDS]
    return table("Every call", ["workload", *keys.values()], lines)
