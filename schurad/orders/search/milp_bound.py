"""A lower bound for every kind of move on C, from an integer programme.

A variable says whether some product k → v → l is formed. Each path from an input to an output has to be bracketed by
products among its own vertices. So one of them passes each inner vertex, one joins its two ends, and each of its edges
is a factor of one; and a factor that is not an edge of the graph has to be a product itself. Leaving out some of the
paths only weakens the bound, and the products that are left out with them still count towards each pivot's floor.
"""

from __future__ import annotations

import itertools
import math
import random
import time

import numpy as np

from schurad.orders.bounds import floor
from schurad.system.stage import Stage

_FIRST_TERMS, _MOST_TERMS = 5000, 5_000_000
_MOST_PATHS = 3000
_LONGEST_SOLVE = 10  # seconds, since Ctrl-C has to wait for the solver


def _paths(stage: Stage) -> list[list[int]]:
    """All of them or a sample, shortest first."""
    counts = [int(v >= stage.first_output) for v in range(len(stage.sizes))]
    for v in reversed(range(stage.first_output)):
        counts[v] = sum(counts[k] for k in stage.successors[v])
    total, chance, paths = sum(counts[: stage.inputs]), random.Random(0), []
    numbers = range(total) if total <= _MOST_PATHS else [chance.randrange(total) for _ in range(_MOST_PATHS)]
    for number in numbers:
        path, choices = [], list(range(stage.inputs))
        while choices:
            for v in choices:
                if number < counts[v]:
                    break
                number -= counts[v]
            path.append(v)
            choices = sorted(stage.successors[v])
        paths.append(path)
    return sorted(paths, key=len)


def milp_bound(stage: Stage, deadline: float, upper: float = math.inf) -> int:
    """For a pruned stage: with ever more paths, until all are in, time is up, or the bound reaches `upper`."""
    paths, best, budget = _paths(stage), 0, _FIRST_TERMS
    floors = {v: floor(stage, v) for v in stage.pivots}
    terms = np.cumsum([len(path) ** 3 / 6 + 2 * len(path) ** 2 for path in paths])
    while budget <= _MOST_TERMS and best < upper:
        start, count = time.monotonic(), int(np.searchsorted(terms, budget, "right"))
        best, budget = max(best, _solve(stage, paths[:count], floors, deadline)), 3 * budget
        took = time.monotonic() - start
        if count == len(paths) or took > _LONGEST_SOLVE or deadline - time.monotonic() < 3 * took:
            break
    return best


def _solve(stage: Stage, paths: list[list[int]], floors: dict[int, int], deadline: float) -> int:
    """The solver's bound counts even when its time runs out."""
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csr_array

    products: dict[tuple[int, ...], int] = {}
    covers: set[tuple[int, ...]] = set()
    for path in paths:
        rows: list[list[int]] = [[] for _ in range(2 * len(path))]  # by vertex, then by edge; row 0 is for the ends
        for a, m, b in itertools.combinations(range(len(path)), 3):
            product = products.setdefault((path[a], path[m], path[b]), len(products))
            ends, left, right = (0, b - a == len(path) - 1), (len(path) + a, a + 1 == m), (len(path) + m, m + 1 == b)
            for row, applies in ((m, True), ends, left, right):
                if applies:
                    rows[row].append(product)
        covers |= {tuple(sorted(row)) for row in rows if row}
    if not covers:
        return 0
    fills: dict[tuple[int, int], int] = {}  # a variable for each entry that is not an edge: it is at most its products
    terms = [(row, column, 1) for row, cover in enumerate(sorted(covers)) for column in cover]
    row = len(covers)
    for (k, v, target), product in products.items():
        for j, i in ((k, v), (v, target)):
            if i not in stage.successors[j]:
                terms += (row, len(products) + fills.setdefault((j, i), len(fills)), 1), (row, product, -1)
                row += 1
    terms += [(row + fill, len(products) + fill, -1) for fill in fills.values()]
    terms += [(row + fills[k, i], product, 1) for (k, _, i), product in products.items() if (k, i) in fills]
    costs = [math.prod(stage.sizes[v] for v in triple) for triple in products] + [0] * len(fills)
    binaries, row = len(costs), row + len(fills)
    terms += [(row + v - stage.inputs, product, costs[product]) for (_, v, _), product in products.items()]
    terms += [(row + k, binaries + k, 1) for k in range(len(floors))]  # the cost of other products through each pivot
    costs += [1] * len(floors)
    places, columns, values = np.array(terms).T
    matrix = csr_array((values, (places, columns)), (row + len(floors), len(costs)))
    if (seconds := min(_LONGEST_SOLVE, deadline - time.monotonic())) <= 0:
        return 0
    constraints = LinearConstraint(matrix, np.append(np.arange(row) < len(covers), list(floors.values())))
    bounds = 0, np.where(np.arange(len(costs)) < binaries, 1, np.inf)
    options = {"time_limit": seconds, "mip_rel_gap": 0}
    solution = milp(costs, integrality=np.ones(len(costs)), bounds=bounds, constraints=constraints, options=options)
    bound = solution.mip_dual_bound
    return math.ceil(bound * (1 - 1e-7) - 1e-4) if bound is not None and math.isfinite(bound) else 0
