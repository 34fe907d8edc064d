"""Python loops, constraints, shared work, no repetition and batches, against CasADi."""

from ..cases import OBJECTIVES
from ..runner import MEMORY, PEER_SECONDS, Runner
from ..tables import NAMES, comparison, gain, mean, table, times
from . import Rows, size

TITLE = "Other kinds of problem"
# name: (size as a multiple of n, what it counts, CasADi's variants)
OTHERS = {
    "bratu": (1, "unknowns", [""]),
    "collocation": (1, "variables", [""]),
    "recurrence": (2, "steps", [""]),
    "shooting": (1 / 50, "steps", [""]),
    "likelihood": (2, "rows", ["", "mx"]),
    "logsumexp": (1 / 50, "variables", ["", "mx"]),
    "random_program": (2, "operations", [""]),
    "batch": (2, "points", ["", "threads"]),
}
WORKLOADS = {f"loop_{name}": (1, "variables", [""]) for name in OBJECTIVES} | OTHERS


def measure(runner: Runner) -> Rows:
    rows = {}
    for name in runner.select(WORKLOADS):
        multiple, unit, variants = WORKLOADS[name]
        n = size(name, max(2, round(multiple * runner.n)))
        row = rows[f"{name}, {n:,} {unit}"] = runner.schurad(name, n, cold=True)
        for variant in variants:
            row |= runner.peer("casadi", name, n, variant)
    return rows


def contests(rows: Rows) -> Rows:
    """Sets schurad against SX and against MX separately, where both ran."""
    split = {}
    for name, row in rows.items():
        split[name] = {tool: figures for tool, figures in row.items() if tool != "casadi mx"}
        if "casadi mx" in row:
            split[f"{name}, against MX"] = {tool: figures for tool, figures in row.items() if tool != "casadi"}
    return split


def summary(rows: Rows) -> str:
    columns = {
        "evaluation": ("evaluation", "schurad"),
        "set-up": ("setup", "schurad"),
        "set-up on a first run": ("setup", "schurad cold"),
        "memory": ("memory", "schurad"),
    }
    gains = {name: [gain(row, *column) for column in columns.values()] for name, row in contests(rows).items()}
    loops = [values for name, values in gains.items() if name.startswith("loop_")]
    lines = [[name, *map(times, values)] for name, values in gains.items() if not name.startswith("loop_")]
    if loops:
        means = (times(mean(column)) for column in zip(*loops, strict=True))
        lines.insert(0, [f"{len(loops)} objectives as Python loops, geometric mean", *means])
    note = (
        "A ratio is the figure of CasADi SX, or of MX where that is named, over schurad's. `bratu` is a Jacobian; the "
        "rest are lower triangles of Hessians. In `batch`, schurad allocates and fills whole matrices with "
        "`D.dense(points)`, while CasADi's `Function.map`, with or without threads, writes triangles into a buffer. "
        "A first run is that of the package as pip installs it, with an empty cache. "
        f"A dash means that CasADi was stopped, after {PEER_SECONDS} s of set-up or at {MEMORY / 1e9:.0f} GB."
    )
    return table("", ["workload", *columns], lines, note)


def details(rows: Rows) -> str:
    tools = {"schurad": "schurad"} | NAMES
    return (
        comparison("Evaluation", rows, "evaluation", tools)
        + comparison("Set-up", rows, "setup", tools | {"schurad cold": "schurad, empty cache"})
        + comparison("Peak memory above the imports", rows, "memory", tools)
    )
