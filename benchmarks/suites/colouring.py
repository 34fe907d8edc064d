"""The peers find a sparse Hessian by colouring, and schurad by elimination. But that is not all that differs. Here
schurad's other techniques are switched off, and then on again one by one, on the 13 CUTE objectives."""

from ..runner import PEER_SECONDS, Row, Runner
from ..tables import cell, figure, mean, ratio, table, times
from . import MESH, Rows

# Gower and Mello's slides, "Numeric Results edge_pushing × Colouring methods", at n = 50,000:
# the times of (star first, star repeated, acyclic first, acyclic repeated, edge pushing).
GOWER = {
    "cosine": (9.93, 0.16, 9.68, 2.52, 0.15),
    "chainwoo": (35.07, 0.33, 33.24, 5.08, 0.30),
    "cragglvy": (28.17, 0.79, 28.15, 2.60, 0.48),
    "pspdoc": (10.31, 0.35, 10.27, 4.39, 0.23),
    "morebv": (10.36, 0.46, 10.33, 4.49, 0.35),
    "lminsurf": (9.30, 1.01, 9.24, 3.89, 0.35),
    "brybnd": (11.87, 2.44, 11.73, 12.63, 1.68),
    "arwhead": (176.50, 0.16, 45.86, 0.24, 0.20),
    "nondquar": (166.59, 0.18, 28.64, 2.57, 0.12),
    "sinquad": (606.72, 0.26, 888.57, 1.51, 0.32),
    "bdqrtic": (262.64, 1.34, 96.87, 7.80, 0.80),
    "noncvxu2": (29.69, 1.10, 29.27, 7.76, 0.28),
    "ncvxbqp1": (13.51, 2.42, None, None, 0.37),
}
# Wang, Pothen and Hovland's slides, "The FeasNewt Benchmark", by the nearest size of our mesh:
# (n, colours of the direct method, then seconds for direct, indirect and ReverseAD).
WANG = {
    MESH: (2598, 54, 3.77, 3.56, 0.51),
    12_288: (12_597, 62, 39.34, 31.07, 3.37),
    41_472: (39_379, 65, 137.07, 119.04, 12.40),
}
TITLE = "What contributes what"
# Each step adds one technique to the one before. The options are those of `tools/with_schurad.py`.
STEPS = {
    "schurad one system": "elimination of the whole function, run by an interpreter",
    "schurad scalar loops": "each element function eliminated once, and compiled to a loop",
    "schurad 1 thread": "those loops in vector instructions",
    "schurad": "and on every core",
}
PEERS = ("casadi", "asdex")
COLUMNS = ["first: CasADi", "first: asdex", "repeated: CasADi", "repeated: asdex"]


def measure(runner: Runner) -> Rows:
    rows = {}
    for name in runner.select(GOWER):
        rows[name] = runner.schurad(name, runner.n, one_thread=True)
        for variant in ("one_system", "scalar_loops"):
            rows[name] |= runner.schurad_variant(name, runner.n, variant)
        for peer in PEERS:
            rows[name] |= runner.peer(peer, name, runner.n)
    rates: dict[str, float] = {}  # seconds of set-up per variable, on the last mesh
    for n in [n for n in WANG if n <= runner.n and runner.select(["mesh"])]:
        row = rows[f"mesh {n}"] = runner.schurad("mesh", n)
        for peer in PEERS:
            if rates.get(peer, 0) * n > PEER_SECONDS:
                row[peer] = {"status": "not run"}
            elif peer in runner.tools:
                row |= runner.peer(peer, "mesh", n)
                rates[peer] = row[peer].get("setup", PEER_SECONDS) / n
    return rows


def ratios(row: Row) -> list[float | None]:
    return [ratio(figure(row, p, key), figure(row, "schurad", key)) for key in ("setup", "evaluation") for p in PEERS]


def cells(row: Row) -> list[str]:
    return [row.get(peer, {}).get("status", times(r)) for peer, r in zip(2 * PEERS, ratios(row), strict=True)]


def summary(rows: Rows) -> str:
    names = [name for name in GOWER if name in rows]

    def against(peer: str, tool: str, key: str) -> str:
        return times(mean(ratio(figure(rows[name], peer, key), figure(rows[name], tool, key)) for name in names))

    lines = [
        [title, *(against(peer, tool, key) for key in ("evaluation", "setup") for peer in PEERS)]
        for tool, title in STEPS.items()
    ]
    header = ["schurad with", "evaluation: CasADi", "evaluation: asdex", "set-up: CasADi", "set-up: asdex"]
    note = (
        "A ratio is the peer's time over schurad's, in the geometric mean. CasADi is an interpreter on one thread too, "
        "so its two figures in the first row compare elimination with star colouring on about equal terms."
    )
    first, repeated = (mean(ratio(GOWER[name][k], GOWER[name][-1]) for name in names) for k in (0, 1))
    published = (
        "Gower and Mello's slides compare star colouring with edge pushing, which is elimination in reverse order. "
        f"Their times give {times(repeated)} for a repeated run, and {times(first)} for a first run, which also finds "
        "the colouring."
    )
    return table("", header, lines, note) + f"{published}\n\n" if names else ""


def details(rows: Rows) -> str:
    names = [name for name in GOWER if name in rows]
    published = {name: [ratio(time, GOWER[name][-1]) for time in GOWER[name][:-1]] for name in names}
    gower = [[name, *cells(rows[name]), *map(times, published[name])] for name in names]
    if names:
        columns = zip(*(ratios(rows[name]) + published[name] for name in names), strict=True)
        gower.append(["geometric mean", *(times(mean(column)) for column in columns)])
    wang = [
        [f"{n:,}", cell(row, "asdex", "colours"), *cells(row), f"{m:,}", str(colours), times(a / e), times(b / e)]
        for n, (m, colours, a, b, e) in WANG.items()
        if (row := rows.get(f"mesh {n}"))
    ]
    return table(
        "The CUTE problems",
        ["workload", *COLUMNS, *(f"paper: {c}, {run}" for c in ("star", "acyclic") for run in ("first", "repeated"))],
        gower,
        "The peers' time over that of schurad with all its techniques. Here a first run is set-up and a repeated "
        "run is evaluation. "
        "Both peers use star colouring; neither offers acyclic colouring. The paper's columns are from Gower and "
        "Mello's slides, at n = 50,000, where edge pushing has one time for every run.",
    ) + table(
        "Mesh smoothing",
        ["n", "asdex's colours", *COLUMNS, "paper: n", "paper: colours", "paper: direct", "paper: indirect"],
        wang,
        "The paper's columns are the FeasNewt table of Wang, Pothen and Hovland's slides: ADOL-C with ColPack over "
        "ReverseAD, on other meshes. A peer is not run where its set-up on the mesh before, scaled by n, exceeds "
        f"{PEER_SECONDS} s.",
    )
