"""A lower bound for every kind of move on C, from a mixed-integer linear programme (MILP).

A binary variable says whether the product (k, v, l) of the entries k → v and v → l is formed. Every order multiplies
out each path from an input to an output, by products whose three vertices lie on that path. Therefore:

1. One of those products goes through each inner vertex of the path, and one joins the path's two ends.
2. Each edge of the path is a factor of one of them.
3. A factor that is not an edge of the graph is fill, and must be the result of another product.

The bound is the least cost of a set of products that meets these conditions. Using only some of the paths weakens the
bound, but it stays valid. To make up for that, each pivot must also cost as much as `bounds.pivot_bound` says.
"""

from __future__ import annotations

import itertools
import math
import random
import time
from collections.abc import Iterable

import numpy as np

from schurad.orders.bounds import pivot_bound
from schurad.system.stage import Stage

_Triple = tuple[int, int, int]  # the vertices k, v and l of a product

_FIRST_TERMS, _MOST_TERMS = 5000, 5_000_000  # the nonzeros of the first programme, and of the largest
_MOST_PATHS = 3000
_LONGEST_SOLVE = 10  # seconds; Ctrl-C has no effect until the solver returns


def milp_bound(stage: Stage, deadline: float, upper: float = math.inf) -> int:
    """Bound a pruned stage by ever larger programmes, until all paths are in, time is up, or `upper` is reached."""
    paths, best, budget = _paths(stage), 0, _FIRST_TERMS
    pivot_bounds = {v: pivot_bound(stage, v) for v in stage.pivots}
    terms = np.cumsum([len(path) ** 3 / 6 + 2 * len(path) ** 2 for path in paths])  # an estimate, for the first k paths
    while budget <= _MOST_TERMS and best < upper:
        start, count = time.monotonic(), int(np.searchsorted(terms, budget, "right"))
        best, budget = max(best, _bound_from_paths(stage, paths[:count], pivot_bounds, deadline)), 3 * budget
        took = time.monotonic() - start
        if count == len(paths) or took > _LONGEST_SOLVE or deadline - time.monotonic() < 3 * took:
            break
    return best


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
    return sorted(paths, key=len)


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


def _bound_from_paths(stage: Stage, paths: list[list[int]], pivot_bounds: dict[int, int], deadline: float) -> int:
    products, covering_sets = _covering_sets(paths)
    if not covering_sets:
        return 0
    programme = _IntegerProgramme()
    for triple in products:  # so the variable of a product has the product's own number
        programme.variable(cost=math.prod(stage.sizes[v] for v in triple), most=1)
    for members in sorted(covering_sets):
        programme.require([(product, 1) for product in members], least=1)

    # Condition 3. A variable for each fill entry says whether it is formed.
    fill: dict[tuple[int, int], int] = {}
    for (source, v, target), product in products.items():
        for j, i in ((source, v), (v, target)):
            if i not in stage.successors[j]:
                if (j, i) not in fill:
                    fill[j, i] = programme.variable(cost=0, most=1)
                programme.require([(fill[j, i], 1), (product, -1)], least=0)  # a product needs its factors
    makers: dict[tuple[int, int], list[tuple[int, int]]] = {entry: [] for entry in fill}
    cost_through: dict[int, list[tuple[int, int]]] = {v: [] for v in pivot_bounds}
    for (source, v, target), product in products.items():
        makers.get((source, target), []).append((product, 1))
        cost_through[v].append((product, programme.costs[product]))
    for entry, variable in fill.items():
        programme.require([*makers[entry], (variable, -1)], least=0)  # fill needs a product that makes it

    for v, bound in pivot_bounds.items():
        other_products = programme.variable(cost=1, most=math.inf)  # the cost of those on paths that were left out
        programme.require([*cost_through[v], (other_products, 1)], least=bound)
    return programme.lower_bound(deadline)


class _IntegerProgramme:
    """Minimise a linear cost over whole numbers from 0 up, under linear constraints."""

    def __init__(self) -> None:
        self.costs: list[int] = []
        self._upper_limits: list[float] = []
        self._terms: list[tuple[int, int, int]] = []  # the constraint, the variable and its coefficient
        self._right_sides: list[int] = []

    def variable(self, cost: int, most: float) -> int:
        self.costs.append(cost)
        self._upper_limits.append(most)
        return len(self.costs) - 1

    def require(self, terms: Iterable[tuple[int, int]], least: int) -> None:
        """Add the constraint Σ coefficient · variable ≥ least. Each term is a variable and its coefficient."""
        row = len(self._right_sides)
        self._terms += [(row, variable, coefficient) for variable, coefficient in terms]
        self._right_sides.append(least)

    def lower_bound(self, deadline: float) -> int:
        """Return the solver's dual bound, which is valid even if its time has run out, less its tolerance."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import csr_array

        rows, columns, coefficients = np.array(self._terms).T
        matrix = csr_array((coefficients, (rows, columns)), (len(self._right_sides), len(self.costs)))
        if (seconds := min(_LONGEST_SOLVE, deadline - time.monotonic())) <= 0:
            return 0
        bound = milp(
            self.costs,
            integrality=np.ones(len(self.costs), int),
            bounds=Bounds(0, self._upper_limits),
            constraints=LinearConstraint(matrix, self._right_sides),
            options={"time_limit": seconds, "mip_rel_gap": 0},
        ).mip_dual_bound
        return math.ceil(bound * (1 - 1e-7) - 1e-4) if bound is not None and math.isfinite(bound) else 0
