"""The same objectives at 30, 300 and 3,000 variables, against CasADi's code as a C compiler optimises it."""

from ..cases import OBJECTIVES
from ..runner import Row, Runner
from ..tables import comparison, figure, gain, spread, table
from . import Rows

TITLE = "Against compiled CasADi"
SMALL, MIDDLING, LARGE = SIZES = 30, 300, 3000
MESH = {SMALL: 24, MIDDLING: 24, LARGE: 192}  # variables. gcc finishes only the first mesh, of 6 tetrahedra
MESH_GROWTH = 27  # the last mesh has so many times as many tetrahedra
QUICK_TO_COMPILE = ("chainwoo",)  # at the large size, gcc takes half a minute for it and minutes for most others
COMPILED, SCALED = "casadi compiled", "casadi scaled"
TOOLS = {"schurad": "schurad", COMPILED: "CasADi, compiled", SCALED: "CasADi, scaled up"}


def label(name: str, size: int) -> str:
    return f"{name}, n = {size:,}"


def schurad(runner: Runner, name: str, n: int, prime: bool) -> Row:
    """Only the evaluation is timed, to keep the suite short. With `prime`, an earlier process fills the cache."""
    if "schurad" not in runner.tools:
        return {}
    cache = str(runner.scratch / "cache")
    if prime:
        runner.run("schurad priming", name, n, {"tool": "schurad", "detail": "setup"}, SCHURAD_CACHE=cache)
    return {"schurad": runner.run("schurad", name, n, {"tool": "schurad"}, SCHURAD_CACHE=cache)}


def measure(runner: Runner) -> Rows:
    rows: Rows = {}
    for size in (MIDDLING, SMALL, LARGE):
        for name in runner.select(OBJECTIVES) if size <= max(runner.n, MIDDLING) else []:
            n = min(runner.n, MESH[size] if name == "mesh" else size)
            row = rows[label(name, size)] = schurad(runner, name, n, prime=size == MIDDLING)
            if size != LARGE or name in QUICK_TO_COMPILE:
                row |= runner.peer("casadi", name, n, "compiled")
            elif seconds := figure(rows[label(name, MIDDLING)], COMPILED, "evaluation"):
                row[SCALED] = {"evaluation": seconds * (MESH_GROWTH if name == "mesh" else LARGE / MIDDLING)}
    return rows


def at_size(rows: Rows, size: int) -> Rows:
    return {name: rows[label(name, size)] for name in OBJECTIVES if label(name, size) in rows}


def summary(rows: Rows) -> str:
    measures = [(f"evaluation, n = {size:,}", "evaluation", size) for size in SIZES]
    measures.append((f"set-up, n = {MIDDLING}, with the kernels in the cache", "setup", MIDDLING))
    lines = [
        [title, *spread({name: gain(row, key) for name, row in at_size(rows, size).items()})]
        for title, key, size in measures
    ]
    note = (
        "CasADi runs with its `cse` and `jit` options and `-O2 -march=native`, through `Function.buffer()`. "
        "A ratio is its time over schurad's. Set-up ends at the first result, before schurad compiles a hot "
        f"derivative. At n = {LARGE:,}, gcc takes minutes for most objectives. So CasADi is measured there only on "
        f"{', '.join(QUICK_TO_COMPILE)}, and its other times are estimates: those of n = {MIDDLING}, scaled up by the "
        f"number of terms. The mesh has {MESH[SMALL]}, {MESH[MIDDLING]} and {MESH[LARGE]} variables."
    )
    return table("", ["", "geometric mean", "worst"], lines, note)


def details(rows: Rows) -> str:
    tables = [comparison(f"Evaluation, n = {size:,}", at_size(rows, size), "evaluation", TOOLS) for size in SIZES]
    return "".join(tables) + comparison(f"Set-up, n = {MIDDLING}", at_size(rows, MIDDLING), "setup", TOOLS)
