"""Hessians of 13 CUTE objectives and a mesh, against CasADi SX and against JAX with asdex."""

from ..cases import OBJECTIVES
from ..runner import Runner
from ..tables import NAMES, cell, comparison, figure, gain, mean, ours, over, seconds, spread, table, times
from . import MESH, Rows, size

FULL_MESH = "mesh, full size"
TITLE = "Large sparse Hessians"
HEADLINES = {
    "evaluation, on every core": ("evaluation", "schurad"),
    "evaluation, on one thread": ("evaluation", "schurad 1 thread"),
    "set-up, with the kernels in the cache": ("setup", "schurad"),
    "set-up, on a machine's first run": ("setup", "schurad cold"),
    "peak memory above the imports": ("memory", "schurad"),
}


def measure(runner: Runner) -> Rows:
    rows = {}
    for name in runner.select(OBJECTIVES):
        n = size(name, runner.n)
        rows[name] = runner.schurad(name, n, cold=True, one_thread=True)
        rows[name] |= runner.peer("casadi", name, n) | runner.peer("asdex", name, n)
    if "mesh" in rows and runner.n > MESH and "schurad" in runner.tools:
        rows[FULL_MESH] = runner.schurad("mesh", runner.n, cold=True, one_thread=True)
    return rows


def summary(rows: Rows) -> str:
    headlines = [
        [title, *spread({name: gain(row, key, tool) for name, row in rows.items()})]
        for title, (key, tool) in HEADLINES.items()
    ]
    method = (
        "Evaluation gives the lower triangle's entries, and is the median of repeated calls: `D.values(x, out=out)`; "
        "CasADi's interpreter, on one thread, through `Function.buffer()`; and asdex under `jax.jit` in float64. "
        "Set-up is one run from the function to the first matrix, with the imports done. asdex's own kernels are "
        "cached, but XLA compiles each time. "
        "A ratio is the better peer's figure over schurad's, so above 1× schurad is ahead."
    )
    if installation := over(max, (figure(row, "schurad cold", "installation") for row in rows.values())):
        method += (
            " A first run is that of the package as pip installs it, with an empty cache. "
            f"`pip install --no-deps .` took {seconds(installation)}, with the build's own environment and the kernels."
        )
    columns = {
        "n": ("schurad", "variables"),
        "NumPy's f": ("schurad", "f"),
        "evaluation": ("schurad", "evaluation"),
        "CasADi": ("casadi", "evaluation"),
        "asdex": ("asdex", "evaluation"),
        "set-up": ("schurad", "setup"),
        "first run": ("schurad cold", "setup"),
        "CasADi's set-up": ("casadi", "setup"),
        "asdex's set-up": ("asdex", "setup"),
    }
    workloads = [[name, *(cell(row, *column) for column in columns.values())] for name, row in rows.items()]
    of_f = spread({name: ours(row, "evaluation", "f") for name, row in rows.items() if name != FULL_MESH}, max)
    against_f = (
        f"An evaluation takes {of_f[0]} the time of one NumPy call of f in the geometric mean, and at most {of_f[1]}. "
        "No peer runs the mesh at full size, so none checks it."
    )
    return table("", ["", "geometric mean", "worst"], headlines, method) + table(
        "", ["workload", *columns], workloads, against_f
    )


def against_numpy(rows: Rows) -> str:
    keys = ["variables", "entries", "evaluation", "values", "matrix", "f", "floor"]
    pairs = [("evaluation", "f"), ("evaluation", "floor"), ("matrix", "values")]
    rows = {name: row for name, row in rows.items() if "schurad" in row}
    lines = [
        [name, *(cell(row, "schurad", key) for key in keys), *(times(ours(row, *pair)) for pair in pairs)]
        for name, row in rows.items()
    ]
    compared = [row for name, row in rows.items() if name != FULL_MESH]
    for title, statistic in [("geometric mean", mean), ("worst", lambda values: over(max, values))]:
        lines.append([title, *[""] * len(keys), *(times(statistic(ours(r, *p) for r in compared)) for p in pairs)])
    header = ["workload", "n", "entries", "evaluation", "`values(x)`", "`D(x)`", "NumPy's f", "copy"]
    header += ["evaluation ÷ f", "evaluation ÷ copy", "`D(x)` ÷ `values(x)`"]
    note = "The copy is one `np.copyto` of the entries."
    return table("Against one call of f", header, lines, f"{note} The last two lines leave out the full-size mesh.")


def agreement(rows: Rows) -> str:
    def error(row: dict, tool: str) -> str:
        value = figure(row, tool, "error")
        return cell(row, tool, "error") if value is None else "identical" if value == 0 else f"{value:.0e}"

    tools = {"schurad 1 thread": "schurad, one thread"} | NAMES
    lines = [[name, *(error(row, tool) for tool in tools)] for name, row in rows.items()]
    note = "The largest difference from the first tool to run, relative to the largest entry."
    return table("Agreement", ["workload", *tools.values()], lines, note)


def details(rows: Rows) -> str:
    evaluation = {"schurad": "schurad", "schurad 1 thread": "schurad, one thread"} | NAMES
    setup = {"schurad": "schurad", "schurad cold": "schurad, empty cache"} | NAMES
    return (
        comparison("Evaluation", rows, "evaluation", evaluation)
        + comparison("Set-up", rows, "setup", setup)
        + comparison("Peak memory above the imports", rows, "memory", {"schurad": "schurad"} | NAMES)
        + against_numpy(rows)
        + agreement(rows)
    )
