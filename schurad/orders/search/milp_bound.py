"""A lower bound for every kind of move on C, from a mixed-integer linear programme (MILP).

A binary variable says whether the product (k, v, l) of the entries k → v and v → l is formed. Every order multiplies
out each path from an input to an output, by products whose three vertices lie on that path. Therefore:

1. One of those products goes through each inner vertex of the path, and one joins the path's two ends.
2. Each edge of the path is a factor of one of them.
3. A factor that is not an edge of the graph is fill, and must be the result of another product.

The bound is the least cost of a set of products that meets these conditions. Using only some of the paths weakens the
bound, but it stays valid. To make up for that, each pivot must also cost as much as its disjoint paths say.
"""

from __future__ import annotations

import itertools
import math
import random
import time

import numpy as np

from schurad.orders.paths import disjoint_paths
from schurad.orders.search.programme import LONGEST_SOLVE, LinearProgramme
from schurad.system.stage import Stage

_Triple = tuple[int, int, int]  # the vertices k, v and l of a product

_FIRST_TERMS, _MOST_TERMS = 5000, 5_000_000  # the nonzeros of the first programme, and of the largest
_MOST_PATHS, _TERMS_IN_A_FILE = 3000, 1_000_000


def milp_bound(stage: Stage, deadline: float, upper: float = math.inf) -> int:
    """Bound a pruned stage by ever larger programmes, until all paths are in, time is up, or `upper` is reached."""
    paths, best, budget = _paths(stage), 0, _FIRST_TERMS
    while budget <= _MOST_TERMS and best < upper:
        start, count = time.monotonic(), _affordable(paths, budget)
        best, budget = max(best, _programme(stage, paths[:count]).integer_bound(deadline) if count else 0), 3 * budget
        took = time.monotonic() - start
        if count == len(paths) or took > LONGEST_SOLVE / 2 or deadline - time.monotonic() < 3 * took:
            break
    return best


def programme_text(stage: Stage) -> str:
    """Write the programme of a pruned stage as an LP file, with as many paths as a large one has room for."""
    paths = _paths(stage)
    count = _affordable(paths, _TERMS_IN_A_FILE)
    some = f"{count} paths, which are not all" if count < len(paths) or count > _MOST_PATHS / 2 else "all paths"
    return _programme(stage, paths[:count]).as_lp(
        "The least cost is a lower bound on the multiplications of every order of vertices, edges or faces. The "
        f"programme covers {some}. p_k_v_l is the product of the entries k -> v and v -> l, f_k_l is an entry of fill, "
        "and o_v is the cost of other products through v. A vertex is known by its row, counted from 0."
    )


def _affordable(paths: list[list[int]], budget: int) -> int:
    """Return how many of the paths make a programme of about `budget` nonzeros."""
    terms = np.cumsum([len(path) ** 3 / 6 + 2 * len(path) ** 2 for path in paths])
    return int(np.searchsorted(terms, budget, "right"))


def _paths(stage: Stage) -> list[list[int]]:
    """Return all paths from the inputs to the outputs, or a uniform sample if there are too many. Short ones lead."""
    paths_from = [int(v >= stage.first_output) for v in range(len(stage.sizes))]
    for v in reversed(range(stage.first_output)):
        paths_from[v] = sum(paths_from[k] for k in stage.successors[v])
    total, rng, paths = sum(paths_from[: stage.inputs]), random.Random(0), []
    ranks = range(total) if total <= _MOST_PATHS else [rng.randrange(total) for _ in range(_MOST_PATHS)]
    for rank in ranks:  # find the path with this rank in lexicographic order
        path, choices = [], list(range(stage.inputs))
        while choices:
            for v in choices:
                if rank < paths_from[v]:
                    break
                rank -= paths_from[v]
            path.append(v)
            choices = sorted(stage.successors[v])
        paths.append(path)
    return sorted((path for path in paths if len(path) > 2), key=len)


def _covering_sets(paths: list[list[int]]) -> tuple[dict[_Triple, int], set[tuple[int, ...]]]:
    """Number the possible products. Also return, for conditions 1 and 2, the sets of which one must be formed."""
    products: dict[_Triple, int] = {}
    covering_sets: set[tuple[int, ...]] = set()
    for path in paths:
        through_vertex: list[list[int]] = [[] for _ in path]
        using_edge: list[list[int]] = [[] for _ in path]  # by the position at which the edge starts
        joining_ends = []
        for left, middle, right in itertools.combinations(range(len(path)), 3):
            product = products.setdefault((path[left], path[middle], path[right]), len(products))
            through_vertex[middle].append(product)
            if right - left == len(path) - 1:
                joining_ends.append(product)
            if left + 1 == middle:
                using_edge[left].append(product)
            if middle + 1 == right:
                using_edge[middle].append(product)
        covering_sets |= {tuple(sorted(found)) for found in (joining_ends, *through_vertex, *using_edge) if found}
    return products, covering_sets


def _programme(stage: Stage, paths: list[list[int]]) -> LinearProgramme:
    products, covering_sets = _covering_sets(paths)
    programme = LinearProgramme()
    for triple in products:  # so the variable of a product has the product's own number
        programme.variable(cost=math.prod(stage.sizes[v] for v in triple), name="p_{}_{}_{}".format(*triple))
    for members in sorted(covering_sets):
        programme.require([(product, 1) for product in members], least=1)

    # Condition 3. A variable for each fill entry says whether it is formed.
    fill: dict[tuple[int, int], int] = {}
    for (source, v, target), product in products.items():
        for j, i in ((source, v), (v, target)):
            if i not in stage.successors[j]:
                if (j, i) not in fill:
                    fill[j, i] = programme.variable(name=f"f_{j}_{i}")
                programme.require([(fill[j, i], 1), (product, -1)], least=0)  # a product needs its factors
    makers: dict[tuple[int, int], list[tuple[int, int]]] = {entry: [] for entry in fill}
    cost_through: dict[int, list[tuple[int, int]]] = {v: [] for v in stage.pivots}
    for (source, v, target), product in products.items():
        makers.get((source, target), []).append((product, 1))
        cost_through[v].append((product, programme.costs[product]))
    for entry, variable in fill.items():
        programme.require([*makers[entry], (variable, -1)], least=0)  # fill needs a product that makes it

    for v in stage.pivots:
        p, s = (disjoint_paths(stage, v, onward) for onward in (stage.predecessors, stage.successors))
        other_products = programme.variable(1, math.inf, f"o_{v}")  # the cost of those on paths that were left out
        programme.require([*cost_through[v], (other_products, 1)], least=p * stage.sizes[v] * s)
    return programme
