"""Checking the certificate of a lower bound. This shares no code with the bounds and the searches.

It keeps the graph in plain sets, counts paths with SciPy's maximum flow, and works in whole numbers. H is checked as
its whole gradient graph, in which each pivot is two vertices.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from schurad.progress import report
from schurad.system.linearise import Linearised

_UNLIMITED = 2**30
_MOST_SUBSETS = 20_000_000  # in one layer
_Side = dict[int, set[int]]  # the predecessors of each vertex, or its successors
_Case = tuple[set[tuple[int, int]], int]  # the pairs "u before v" that it decides, and its number of paths


class Refuted(Exception):
    """The certificate does not prove its bound. The message says where it fails."""


def _require(condition: object, failure: str) -> None:
    if not condition:
        raise Refuted(failure)


class _PlainGraph:
    """The pivots are the vertices 0, 1, …. On H, the adjoint of vertex v is ~v."""

    def __init__(self, edges: Iterable[tuple[int, int]], sizes: Mapping[int, int], pivots: int, is_h: bool) -> None:
        self.sizes, self.pivots, self.is_h = sizes, pivots, is_h
        self.before: _Side = defaultdict(set)
        self.after: _Side = defaultdict(set)
        for j, i in edges:
            self.before[i].add(j)
            self.after[j].add(i)

    @staticmethod
    def of(system: Linearised) -> _PlainGraph:
        def number(vertices: np.ndarray) -> list[int]:
            return ((vertices - system.inputs) % system.size).tolist()

        c, w = system.edges, system.nonlinear_edges
        c = c if w is None else c[c.rows < system.size - system.outputs]
        edges = list(zip(number(c.columns), number(c.rows), strict=True))
        if w is not None:
            pairs = list(zip(number(w.columns), number(w.rows), strict=True))
            edges += [*((~i, ~j) for j, i in edges), *((j, ~i) for j, i in pairs), *((i, ~j) for j, i in pairs)]
        given = [1] * system.size if system.sizes is None else system.sizes.tolist()
        sizes = {u: size for v, size in zip(number(np.arange(system.size)), given, strict=True) for u in (v, ~v)}
        return _PlainGraph(edges, sizes, len(system.pivots), w is not None)

    def is_pivot(self, vertex: int) -> bool:
        return max(vertex, ~vertex) < self.pivots

    def edges(self) -> list[tuple[int, int]]:
        return [(j, i) for i, sources in self.before.items() for j in sources]

    def entry_count(self) -> int:
        """Count the entries. On H, an edge and its mirror image are one."""
        return sum(self.sizes[j] * self.sizes[i] for j, i in self.edges() if not self.is_h or (j, i) >= (~i, ~j))

    def eliminate(self, pivot: int) -> list[int]:
        """Eliminate the pivot, and return the pivots that were next to it."""
        near = set()
        for v in (pivot, ~pivot) if self.is_h else (pivot,):
            sources, targets = self.before.pop(v, set()), self.after.pop(v, set())
            for j in sources:
                self.after[j].update(targets - {j})
                self.after[j].discard(v)
            for i in targets:
                self.before[i].update(sources - {i})
                self.before[i].discard(v)
            near |= {max(u, ~u) for u in sources | targets if self.is_pivot(u)}
        return list(near - {pivot})

    def drop_idle_pivots(self) -> None:
        waiting = list(range(self.pivots))
        while waiting:
            v = waiting.pop()
            if not (self.before[v] and self.after[v]):
                waiting += self.eliminate(v)

    def is_safe(self, v: int, counts_fill: bool) -> bool:
        """Say whether some best vertex order begins with v, by the rules in docs/bounds.md."""
        sources, targets = self.before[v], self.after[v]
        if self.is_h:
            return False
        if counts_fill:
            return all(sources - {i} <= self.before[i] for i in targets)
        if len(sources) != 1 or len(targets) != 1:
            return False
        (j,), (i,) = sources, targets
        return not (self.is_pivot(j) and self.is_pivot(i)) or len(self.after[j]) == 1 or len(self.before[i]) == 1

    def part(self, pivots: list[int]) -> _PlainGraph:
        """Return the graph of these pivots, numbered in this order, with the inputs and outputs next to them."""
        inside = {*pivots, *(~v for v in pivots)}
        edges = {(j, v) for v in inside for j in self.before[v]} | {(v, i) for v in inside for i in self.after[v]}
        ends = sorted({max(u, ~u) for edge in edges for u in edge} - inside)
        _require(not any(map(self.is_pivot, ends)), "a part has an entry with a pivot outside it")
        new = {u: k if u == v else ~k for k, v in enumerate([*pivots, *ends]) for u in (v, ~v)}
        sizes = {k: self.sizes[u] for u, k in new.items()}
        return _PlainGraph(sorted((new[j], new[i]) for j, i in edges), sizes, len(pivots), self.is_h)


def check(system: Linearised, certificate: Mapping[str, Any]) -> None:
    """Raise `Refuted` unless the certificate's parts prove its bound."""
    graph, counts_fill = _PlainGraph.of(system), certificate["cost"] == "fill"
    by_vertices = certificate["moves"] == "vertex"
    _require(certificate["cost"] == "multiplications" or (counts_fill and by_vertices), "parts cannot bound this cost")
    listed = [*certificate["first"], *(v for part in certificate["parts"] for copy in part["copies"] for v in copy)]
    _require(len(set(listed)) == len(listed) and set(listed) <= set(range(graph.pivots)), "its pivots are not these")
    graph.drop_idle_pivots()
    for v in certificate["first"]:
        has_rules = by_vertices and (counts_fill or (system.sizes is None and not system.has_cycles))
        _require(has_rules and graph.is_safe(v, counts_fill), f"no rule lets pivot {v} go first")
        graph.eliminate(v)
    total = 0 if counts_fill else len(certificate["first"])
    for number, part in enumerate(certificate["parts"]):
        checked: set[object] = set()
        for piece in map(graph.part, part["copies"]):
            if (key := (tuple(piece.edges()), tuple(piece.sizes.values()), piece.pivots)) not in checked:
                _require(by_vertices or part["method"] in ("paths", "result"), "its method holds for vertices only")
                is_proved = getattr(_PartCheck(piece, counts_fill), f"by_{part['method']}")(part)
                _require(is_proved, f"the {part['method']} of part {number} do not show a cost of {part['bound']}")
                checked.add(key)
            total += part["bound"]
    if counts_fill:  # it is the entries that go with the pivots, plus those that are left, less those at the start
        total += _entries_of_result(graph) - graph.entry_count()
    _require(
        isinstance(total, int) and certificate["bound"] <= max(total, 0),
        f"its parts add up to {total}, and not {certificate['bound']}",
    )


def _entries_of_result(graph: _PlainGraph) -> int:
    """Count the pairs of an input and an output that a path joins."""
    pairs = []
    for x in [v for v in graph.sizes if not graph.is_pivot(v) and graph.after[v]]:
        reached, waiting = set[int](), [x]
        while waiting:
            waiting += (new := graph.after[waiting.pop()] - reached)
            reached |= new
        pairs += [(x, y) for y in reached if not graph.is_pivot(y)]
    return _PlainGraph(pairs, graph.sizes, graph.pivots, graph.is_h).entry_count()


class _PartCheck:
    """Each method says whether the evidence proves that the prices of the part's pivots add up to its bound."""

    def __init__(self, graph: _PlainGraph, counts_fill: bool) -> None:
        self.graph, self.counts_fill, self.sides = graph, counts_fill, (graph.before, graph.after)
        self.vertices = [v for v in graph.sizes if v >= 0 or graph.is_h]
        self.place = {v: k for k, v in enumerate(self.vertices)}
        edges = np.array([(self.place[j], self.place[i]) for j, i in graph.edges()], int).reshape(-1, 2)
        self._arcs = edges[:, ::-1], edges
        self._sizes = np.array([graph.sizes[v] for v in self.vertices])
        self._is_end = np.array([not graph.is_pivot(v) for v in self.vertices])

    def _price(self, v: int, p: Any, s: Any, has_diagonal: Any = None) -> Any:
        has_diagonal = ~v in self.graph.after[v] if has_diagonal is None else has_diagonal
        size = self.graph.sizes[v]
        return size * (p + s) if self.counts_fill else size * p * s + has_diagonal * (p * (p + 1) // 2)

    def _paths(self, v: int, side: int, gone: Iterable[int] = (), staying: Iterable[int] = ()) -> int:
        """Count the disjoint paths from v. Vertex k is an arc from node k to node n + k, and node 2n is the sink."""
        n, capacities, is_end = len(self.vertices), self._sizes.copy(), self._is_end.copy()
        capacities[[self.place[u] for w in gone for u in (w, ~w) if u in self.place]] = _UNLIMITED
        is_end[[self.place[u] for w in (v, *staying) for u in (w, ~w) if u in self.place]] = True
        capacities[self.place[v]], ends, arcs = 0, np.flatnonzero(is_end), self._arcs[side]
        ends = ends[ends != self.place[v]]
        tails = np.concatenate([np.arange(n), n + arcs[:, 0], n + ends])
        heads = np.concatenate([n + np.arange(n), arcs[:, 1], np.full(len(ends), 2 * n)])
        limits = np.concatenate([np.minimum(capacities, _UNLIMITED), np.full(len(tails) - n, _UNLIMITED)])
        network = csr_array((limits.astype(np.int32), (tails, heads)), (2 * n + 1, 2 * n + 1))
        return int(maximum_flow(network, n + self.place[v], 2 * n).flow_value)

    def by_paths(self, part: Mapping[str, Any]) -> bool:
        total = 0
        for v, counts in zip(range(self.graph.pivots), part["paths"], strict=True):
            report("verifying", v, self.graph.pivots)
            for side, count in enumerate(counts):
                _require(count == 0 or 0 < count <= self._paths(v, side), f"pivot {v} of a part has fewer paths")
            total += self._price(v, *counts)
        return bool(total >= part["bound"])

    def by_result(self, part: Mapping[str, Any]) -> bool:
        _require(not self.counts_fill and not self.graph.is_h, "the entries of the result bound only products on C")
        smallest = min(self.graph.sizes[v] for v in range(self.graph.pivots))
        return bool(smallest * _entries_of_result(self.graph) >= part["bound"])

    def _cases(self, v: int, side: int, tree: list[Any], gone: list[int], staying: list[int]) -> Iterator[_Case]:
        if not tree:
            yield {*((u, v) for u in gone), *((v, u) for u in staying)}, self._paths(v, side, gone, staying)
            return
        u, if_gone, if_staying = tree
        _require(u in range(self.graph.pivots) and u not in (v, *gone, *staying), f"pivot {v} has a wrong case")
        yield from self._cases(v, side, if_gone, [*gone, u], staying)
        yield from self._cases(v, side, if_staying, gone, [*staying, u])

    def by_cases(self, part: Mapping[str, Any]) -> bool:
        scale, accounts = part["scale"], defaultdict[tuple[int, ...], Counter[Any]](Counter)
        _require(isinstance(scale, int) and scale > 0, "its scale is not a positive whole number")
        for payer, pairs, amount in part["payments"]:
            event, group = frozenset(map(tuple, pairs)), tuple(sorted({v for pair in pairs for v in pair}))
            is_sound = isinstance(amount, int) and amount >= 0 and 2 <= len(group) <= 3 and len(payer) in (1, 3)
            is_sound = is_sound and len(set(payer)) == len(payer) and {*payer, *group} <= set(range(self.graph.pivots))
            _require(is_sound, "a payment is negative, or is not between a pivot, a triple and a pair")
            accounts[tuple(payer)][event] += amount
            accounts[group][event] -= amount
        total = 0
        for v, trees in zip(range(self.graph.pivots), part["cases"], strict=True):
            report("verifying", v, self.graph.pivots)
            behind, ahead = (list(self._cases(v, side, tree, [], [])) for side, tree in enumerate(trees))
            payments = accounts.pop((v,), Counter())
            total += min(
                scale * self._price(v, p, s) + _paid(payments, decided | also_decided)
                for (decided, p), (also_decided, s) in itertools.product(behind, ahead)
            )
        for group, payments in accounts.items():
            total += min(_paid(payments, set(itertools.combinations(o, 2))) for o in itertools.permutations(group))
        return bool(total > scale * (part["bound"] - 1))

    def by_subsets(self, part: Mapping[str, Any]) -> bool:
        """Follow every order, one layer of subsets at a time, and drop a subset once it must reach the bound."""
        n = self.graph.pivots
        _require(n <= 62, "it has too many pivots for their subsets to be listed")
        least = [self._price(v, self._paths(v, 0), self._paths(v, 1)) for v in range(n)]
        subsets, excess, slack = np.zeros(1, np.int64), np.zeros(1, np.int64), part["bound"] - sum(least)
        for layer in range(n):
            report("verifying", layer, n)
            _require(len(subsets) <= _MOST_SUBSETS, "there are too many subsets to check")
            chunks = [slice(start, start + 20_000) for start in range(0, len(subsets), 20_000)]
            found = [self._extended(subsets[chunk], excess[chunk], least, slack) for chunk in chunks]
            subsets, excess = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
            if not len(subsets):
                return True
            order = np.lexsort((excess, subsets))
            cheapest = order[np.unique(subsets[order], return_index=True)[1]]
            subsets, excess = subsets[cheapest], excess[cheapest]
        return False

    def _extended(
        self, subsets: np.ndarray, excess: np.ndarray, least: list[int], slack: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add a pivot to each subset in every way. Return those whose excess over `least` is still below `slack`."""
        pivots, bits = range(self.graph.pivots), self._bits
        is_open = np.array([subsets >> v & 1 == 0 for v in pivots])
        behind, ahead = (self._adjacent(side, is_open) for side in self.sides)
        p, s = (np.array([self._width(side[v] & ~bits([v])) for v in pivots]) for side in (behind, ahead))
        diagonals = [(ahead[v] & bits([~v])).any(axis=1) for v in pivots]
        extra = np.array([self._price(v, p[v], s[v], diagonals[v]) - least[v] for v in pivots])
        ends = bits([v for v in self.vertices if not self.graph.is_pivot(v)])
        is_allowed = is_open & (excess + extra < slack)
        if self.counts_fill:  # each entry that is there now must still go with some pivot
            outputs = bits([]) if self.graph.is_h else ends
            owed = [self.graph.sizes[v] * (p[v] + self._width(ahead[v] & outputs)) - least[v] for v in pivots]
            is_allowed &= excess + (np.array(owed) * is_open).sum(axis=0) < slack
        if self._sizes.max() == 1:  # a pivot at its least price, with only an input or only an output, can go at once
            has_one_end = [(p[v] == 1) & (behind[v] & ends).any(axis=1) for v in pivots]
            if not self.graph.is_h:
                has_one_end = [has_one_end[v] | ((s[v] == 1) & (ahead[v] & ends).any(axis=1)) for v in pivots]
            is_safe = is_open & (extra == 0) & np.array(has_one_end)
            is_allowed &= ~is_safe.any(axis=0) | (np.array(pivots)[:, None] == is_safe.argmax(axis=0))
        chosen, rows = np.nonzero(is_allowed)
        return subsets[rows] | 1 << chosen, excess[rows] + extra[chosen, rows]

    def _bits(self, vertices: list[int]) -> np.ndarray:
        """Return a set of vertices as the bits of some words."""
        members = np.zeros(64 * math.ceil(len(self.vertices) / 64), bool)
        members[[self.place[v] for v in vertices if v in self.place]] = True
        return np.packbits(members).view(np.uint64)

    def _width(self, sets: np.ndarray) -> np.ndarray:
        if self._sizes.max() == 1:
            return np.bitwise_count(sets).sum(axis=1, dtype=np.int64)
        return np.unpackbits(sets.view(np.uint8), axis=1, count=len(self._sizes)) @ self._sizes

    def _adjacent(self, side: _Side, is_open: np.ndarray) -> dict[int, np.ndarray]:
        """For each pivot and subset, find the vertices that paths through the subset's pivots reach on one side."""
        inner = [v for v in self.vertices if self.graph.is_pivot(v)]
        inner.sort(key=lambda v: v if v >= 0 else 2 * self.graph.pivots + v, reverse=side is self.graph.after)
        alone = {u: self._bits([u]) for u in self.vertices}
        reached = {v: np.zeros((is_open.shape[1], len(alone[v])), np.uint64) for v in inner}
        position = {v: k for k, v in enumerate(inner)}
        has_cycles, is_growing = any(position.get(u, -1) > position[v] for v in inner for u in side[v]), True
        while is_growing:
            is_growing = False
            for v in inner:
                old = reached[v]
                for u in side[v]:
                    beyond = np.where(is_open[max(u, ~u), :, None], alone[u], reached[u]) if u in reached else alone[u]
                    reached[v] = reached[v] | beyond
                is_growing = is_growing or (has_cycles and not np.array_equal(old, reached[v]))
        return reached


def _paid(payments: Mapping[frozenset[tuple[int, int]], int], decided: set[tuple[int, int]]) -> int:
    return sum(amount for event, amount in payments.items() if event <= decided)
