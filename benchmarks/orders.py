"""Rules, search and proofs: python -m benchmarks.orders [FOLDER], where the folder holds Lohoff and Neftci's graphs."""

import json
import sys
import time
from pathlib import Path

import schurad as sa
from schurad import families

SEEDS = range(5)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def table(headings, rows):
    print("\n| " + " | ".join(headings) + " |\n|" + " --- |" * len(headings))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def published(folder):
    for path in sorted(folder.glob("*.json")):
        system, facts = sa.read(path), json.loads(path.read_text())
        rules = [system.eliminate(rule).multiplications for rule in ("forward", "reverse", "markowitz")]
        runs = [timed(system.search, seconds=1.9, seed=seed) for seed in SEEDS]
        worst, seconds = max(done.multiplications for done, _ in runs), max(seconds for _, seconds in runs)
        edge, face = (system.search(moves, seconds=10) for moves in ("edge", "face"))
        patient = system.search(seconds=30)
        assert system.verify(patient.certificate)
        counts = facts["published"]["best"], worst, f"{seconds:.2f}", edge.multiplications, face.multiplications
        yield path.stem, *rules, *counts, face.lower_bound, min(e.lower_bound for e, _ in runs), patient.lower_bound


def unseen():
    for pivots, density in ((10, 0.2), (20, 0.08), (40, 0.03), (60, 0.02), (100, 0.01), (300, 0.002)):
        system = families.random_graph(pivots, density, seed=1)
        found = [system.search(moves) for moves in ("vertex", "edge", "face")]
        bounds = system.eliminate("edge_forward").lower_bound, found[2].lower_bound, found[0].lower_bound
        _, seconds = timed(system.verify, found[0].certificate)
        yield pivots, system.eliminate().multiplications, *(e.multiplications for e in found), *bounds, f"{seconds:.1f}"


def proofs():
    for density in (0.05, 0.1, 0.3, 0.6, 0.9):
        runs = [timed(families.random_graph(22, density, seed=seed).search, seconds=10) for seed in SEEDS]
        proved = sum(done.proved_optimal for done, _ in runs)
        yield density, f"{proved} of {len(runs)}", f"{max(seconds for _, seconds in runs):.2f}"


LONG = {
    "random_program(10000, 4, 4, reach=4)": lambda: families.random_program(10_000, 4, 4, reach=4, seed=7),
    "random_program(10000)": lambda: families.random_program(10_000, seed=7),
    "random_program(10000, 20, 20, reach=100)": lambda: families.random_program(10_000, 20, 20, reach=100, seed=7),
    "layered(1667, 6)": lambda: families.layered(1667, 6),
    "layered(1000, 10, seed=7)": lambda: families.layered(1000, 10, seed=7),
    "layered(250, 40, 3, seed=7)": lambda: families.layered(250, 40, 3, seed=7),
    "stencil(1000, 10)": lambda: families.stencil(1000, 10),
    "stencil(333, 30)": lambda: families.stencil(333, 30),
    "stencil(100, 100)": lambda: families.stencil(100, 100),
    "stencil(100, 10, 10)": lambda: families.stencil(100, 10, 10),
}


def long_orders():
    """The best rule is the best of the default comparison's, and of the two slow rules that finish."""
    for name, make in LONG.items():
        system = make()
        usual, comparing = timed(system.compare)
        least_fill, filling = timed(system.eliminate, "min_fill")
        costs = {row["name"]: row["multiplications"] for row in usual.rows if row["name"] != "search"}
        costs["min_fill"] = least_fill.multiplications
        costs["relative_markowitz"] = system.eliminate("relative_markowitz").multiplications
        best, (found, searching) = min(costs, key=costs.get), timed(make().search, seconds=10)
        gains = (1 - found.multiplications / cost for cost in (system.eliminate().multiplications, costs[best]))
        seconds = (f"{seconds:.1f}" for seconds in (searching, filling, comparing))
        yield f"`{name}`", best, costs[best], found.multiplications, *(f"{gain:.1%}" for gain in gains), *seconds


def punctuality():
    for name, system in {
        "random_program(100000)": families.random_program(100_000),
        "layered(10000, 10, seed=7)": families.layered(10_000, 10, seed=7),
        "stencil(5000, 20)": families.stencil(5000, 20),
    }.items():
        (auto, counting), (found, searching) = timed(system.eliminate), timed(system.search, seconds=2)
        gain = 1 - found.multiplications / auto.multiplications
        yield f"`{name}`", f"{counting:.2f}", f"{searching:.2f}", f"{gain:.1%}"


def chains():
    for inputs in (4, 8, 16):
        system = families.tree_of_chains(inputs)
        leaves_first = sorted(system.pivots, key=lambda label: label.startswith("t"))
        found = system.search(seconds=60)
        assert found.proved_optimal and system.verify(found.certificate)
        orders = "reverse", leaves_first, "markowitz", found
        yield inputs, *(system.eliminate(order).multiplications for order in orders)


def main():
    families.random_program(3000).search(seconds=0.5)  # kernels are compiled once, and that is not what is measured
    families.random_graph(22, 0.3).search("face", seconds=0.5)
    if len(sys.argv) > 1:
        headings = "graph forward reverse markowitz AlphaGrad vertex seconds edge face"
        table([*headings.split(), "bound for all moves", "for vertices", "in 30 s"], published(Path(sys.argv[1])))
    bounds = ["bound by paths", "for all moves", "for vertices", "seconds to verify"]
    table(["pivots", "auto", "vertex", "edge", "face", *bounds], unseen())
    table(["22 pivots, density", "proved", "longest, seconds"], proofs())
    headings = ["graph", "best rule", "its cost", "search", "gain on auto", "on the best rule"]
    table([*headings, "search, s", "min_fill, s", "compare, s"], long_orders())
    table(["graph", "auto, s", "search of 2 s", "gain on auto"], punctuality())
    table(["chains", "reverse", "leaves first", "markowitz", "optimum"], chains())


if __name__ == "__main__":
    main()
