"""The pattern of C or H partway through an elimination, in plain sets: Naumann's stage.

`eliminate.py` is the quick way through a vertex order. This is the way that shows each product, and that also takes
single edges and vertices with sizes.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from schurad.system.linearise import Linearised

ALL = -1
Entry = tuple[int, int]  # (i, j) for c(i, j), and (~i, j) with i ≥ j for W(i, j)


class Move(NamedTuple):
    """The products along source → pivot → target. Either end may be ALL: a vertex, or an edge forward or backward."""

    source: int
    pivot: int
    target: int


class Product(NamedTuple):
    """result += left × right, twice if `doubled`."""

    result: Hashable
    left: Hashable
    right: Hashable
    doubled: bool = False


@dataclass
class Change:
    """What one move did."""

    pivot: int
    predecessors: list[int]
    successors: list[int]
    neighbours: list[int] = field(default_factory=list)  # in W, the pivot included if W(v, v) is there
    cost: int = 0
    products: list[Product] = field(default_factory=list)
    merged: list[tuple[Hashable, Hashable]] = field(default_factory=list)  # the second is added to the first
    dropped: list[Hashable] = field(default_factory=list)
    fill: list[Entry] = field(default_factory=list)
    absorption: list[Entry] = field(default_factory=list)
    removed: list[Entry] = field(default_factory=list)


def curved(i: int, j: int) -> Entry:
    return ~max(i, j), min(i, j)


def area(entries: Iterable[Entry], sizes: list[int]) -> int:
    """The numbers that these entries hold."""
    return sum(sizes[max(i, ~i)] * sizes[j] for i, j in entries)


class Stage:
    def __init__(self, system: Linearised) -> None:
        self.inputs, self.first_output = system.inputs, system.size - system.outputs
        self.pivots = range(self.inputs, self.first_output)
        self.sizes: list[int] = [1] * system.size if system.sizes is None else system.sizes.tolist()
        self.scalar = system.sizes is None
        self.predecessors, self.successors, self.neighbours = ([set[int]() for _ in self.sizes] for _ in range(3))
        for i, j in zip(system.edges.rows.tolist(), system.edges.columns.tolist(), strict=True):
            if system.nonlinear_edges is None or i < self.first_output:  # y and ȳ lie on no path from x to x̄
                self._insert((i, j))
        if system.nonlinear_edges is not None:
            for i, j in zip(system.nonlinear_edges.rows.tolist(), system.nonlinear_edges.columns.tolist(), strict=True):
                self._insert(curved(i, j))

    def copy(self) -> Stage:
        twin = object.__new__(Stage)
        twin.__dict__.update(self.__dict__)
        lists = (self.predecessors, self.successors, self.neighbours)
        twin.predecessors, twin.successors, twin.neighbours = (list(map(set.copy, sets)) for sets in lists)
        return twin

    def entries(self) -> list[Entry]:
        """Those of C row by row, then those of W."""
        found = [(i, j) for i, row in enumerate(self.predecessors) for j in sorted(row)]
        return found + [(~i, j) for i, row in enumerate(self.neighbours) for j in sorted(row) if j <= i]

    def has(self, entry: Entry) -> bool:
        i, j = entry
        return j in (self.predecessors[i] if i >= 0 else self.neighbours[~i])

    def width(self, vertices: set[int] | list[int]) -> int:
        return len(vertices) if self.scalar else sum(self.sizes[v] for v in vertices)

    def cost(self, move: Move) -> int:
        source, v, target = move
        p = self.width(self.predecessors[v]) if source == ALL else self.sizes[source]
        s = self.width(self.successors[v]) if target == ALL else self.sizes[target]
        return p * self.sizes[v] * (s + len(self.neighbours[v])) + (v in self.neighbours[v]) * p * (p + 1) // 2

    def ends(self, move: Move) -> tuple[list[int], list[int]]:
        source, v, target = move
        sources = sorted(self.predecessors[v]) if source == ALL else [source]
        return sources, sorted(self.successors[v]) if target == ALL else [target]

    def products(self, move: Move) -> list[Product]:
        """Those of `eliminate.py`. W(v, v) c(v, j) is no entry of the matrix, so it is kept under the key j."""
        v, (sources, targets) = move.pivot, self.ends(move)
        others, found = sorted(self.neighbours[v] - {v}), []
        for place, j in enumerate(sources):
            found += [Product((k, j), (k, v), (v, j)) for k in targets]
            found += [Product(curved(k, j), curved(k, v), (v, j), k == j) for k in others]
            if v in self.neighbours[v]:
                found.append(Product(j, curved(v, v), (v, j)))
                found += [Product(curved(k, j), (v, k), j) for k in sources[place:]]
        return found

    def apply(self, move: Move) -> Change:
        source, v, target = move
        change = Change(v, *self.ends(move), sorted(self.neighbours[v]), self.cost(move), self.products(move))
        for product in change.products:
            if isinstance(product.result, tuple):
                (change.absorption if self.has(product.result) else change.fill).append(product.result)
                self._insert(product.result)
            else:
                change.dropped.append(product.result)
        if source != ALL and len(self.predecessors[v]) > 1:
            change.removed = [(v, source)]
        elif target != ALL and len(self.successors[v]) > 1:
            change.removed = [(target, v)]
        else:  # a vertex goes with its last edge on either side
            change.removed = [(v, j) for j in self.predecessors[v]] + [(k, v) for k in self.successors[v]]
            change.removed += [curved(k, v) for k in self.neighbours[v]]
        for i, j in change.removed:
            (self.predecessors[i] if i >= 0 else self.neighbours[~i]).discard(j)
            (self.successors if i >= 0 else self.neighbours)[j].discard(max(i, ~i))
        change.dropped += change.removed
        return change

    def prune(self) -> list[int]:
        """Eliminate the pivots that cost nothing, since no path from an input to an output uses them."""
        gone: dict[int, None] = {}
        waiting = list(reversed(self.pivots))
        while waiting:
            v = waiting.pop()
            if v not in gone and not self.cost(Move(ALL, v, ALL)):
                waiting += self.around(v)
                self.apply(Move(ALL, v, ALL))
                gone[v] = None
        return list(gone)

    def edge_moves(self, v: int) -> list[Move]:
        """The forward and backward eliminations through v."""
        forward = [Move(ALL, v, k) for k in sorted(self.successors[v])]
        return forward + [Move(j, v, ALL) for j in sorted(self.predecessors[v])]

    def around(self, v: int) -> list[int]:
        """The other pivots that share an entry with v."""
        near = self.predecessors[v] | self.successors[v] | self.neighbours[v]
        return sorted(u for u in near if self.inputs <= u < self.first_output and u != v)

    def _insert(self, entry: Entry) -> None:
        i, j = entry
        (self.predecessors[i] if i >= 0 else self.neighbours[~i]).add(j)
        (self.successors if i >= 0 else self.neighbours)[j].add(max(i, ~i))
