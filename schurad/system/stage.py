"""The pattern of C or H partway through an elimination, in Python sets. Naumann calls such a graph a stage.

`eliminate.py` is the fast way to follow a vertex order. A `Stage` is slower, but it is easy to inspect, it lists every
product that a move performs, and it also allows edge moves and vertices that are vectors. Pivot rules score their moves
on one: see `greedy` in orders/heuristics.py.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self, SupportsInt, TypeVar

from schurad.system.linearise import Linearised

ALL = -1  # as an end of a `Move`: every predecessor, or every successor

# The place of an entry: (i, j) for c(i, j), and (~i, j) with i ≥ j for W(i, j). Since ~i = −1 − i, a negative row marks
# an entry of W, and max(row, ~row) is the vertex in both cases.
Entry = tuple[int, int]
Weight = TypeVar("Weight")  # the value of an entry, such as a tape node or a block


class Move(NamedTuple):
    """One step of an elimination: the products along the paths source → pivot → target. There are three kinds:

        Move(ALL, v, ALL)    eliminates the vertex v
        Move(ALL, v, k)      eliminates the edge v → k forward, which joins each predecessor of v to k
        Move(j, v, ALL)      eliminates the edge j → v backward, which joins j to each successor of v

    The fields are numbers of vertices. H allows only the first kind, which there eliminates the adjoint of v as well.
    """

    source: int
    pivot: int
    target: int


def vertex_moves(order: Iterable[SupportsInt]) -> list[Move]:
    """Convert a vertex order to a list of moves."""
    return [Move(ALL, int(v), ALL) for v in order]


class Product(NamedTuple):
    """The update result += left × right. If `doubled`, the product is added twice.

    The first three fields are keys that name values. In a `Stage` a key is an `Entry`, or an integer for a temporary
    (see `Stage.products`). In a `LineGraph` it is the number of a vertex.
    """

    result: Hashable
    left: Hashable
    right: Hashable
    doubled: bool = False
    # Only one triangle of W is stored, which matters if entries are blocks. Doubling then adds the transpose.
    transposes_left: bool = False
    transposes_result: bool = False

    def of(
        self,
        values: Mapping[Hashable, Weight],
        multiply: Callable[[Weight, Weight], Weight],
        add: Callable[[Weight, Weight], Weight],
        transpose: Callable[[Weight], Weight],
    ) -> Weight:
        """Return what is added to the result."""
        product = multiply(
            transpose(values[self.left]) if self.transposes_left else values[self.left], values[self.right]
        )
        if self.doubled:
            return add(product, transpose(product))
        return transpose(product) if self.transposes_result else product


@dataclass
class Change:
    """What one move did. `products`, `merged` and `dropped` hold keys, and say how to update values, in that order."""

    pivot: int
    predecessors: list[int]  # the vertices that the products come from
    successors: list[int]  # the vertices that the products lead to
    neighbours: list[int] = field(default_factory=list)  # the pivot's neighbours in W, as in `Stage.neighbours`
    cost: int = 0  # in multiplications or, in a `BlockStage`, in flops
    products: list[Product] = field(default_factory=list)
    merged: list[tuple[Hashable, Hashable]] = field(default_factory=list)  # the second of a pair is added to the first
    dropped: list[Hashable] = field(default_factory=list)  # the values that are no longer needed
    fill: list[Entry] = field(default_factory=list)  # the entries that are new
    absorption: list[Entry] = field(default_factory=list)  # the entries that were added to, once for each addition
    removed: list[Entry] = field(default_factory=list)  # the entries that are gone


def curved(i: int, j: int) -> Entry:
    """Return the `Entry` of the nonlinear edge W(i, j), which is also that of W(j, i)."""
    return ~max(i, j), min(i, j)


def area(entries: Iterable[Entry], sizes: list[int]) -> int:
    """Return how many scalars these entries hold. The entry (i, j) is a block of sizes[i] × sizes[j]."""
    return sum(sizes[max(i, ~i)] * sizes[j] for i, j in entries)


class Stage:
    """The pattern of a system, which `apply` updates move by move. Vertices have the numbers of the `Linearised`.

    Attributes
    ----------
    predecessors, successors
        For each vertex v, the set of j with an entry c(v, j), and the set of k with an entry c(k, v). On H, the
        edges into the outputs are left out.
    neighbours
        For each vertex v, the set of k with an entry W(k, v). It holds v itself if W(v, v) is there, and is empty on C.
    inputs, first_output
        The vertices below `inputs` are the inputs, and those from `first_output` on are the outputs.
    pivots
        The vertices between those. An eliminated pivot stays in this range, with three empty sets.
    sizes, scalar
        The dimension of each vertex, and whether all the vertices are scalars.
    """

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

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        lists = (self.predecessors, self.successors, self.neighbours)
        twin.predecessors, twin.successors, twin.neighbours = (list(map(set.copy, sets)) for sets in lists)
        return twin

    def entries(self) -> list[Entry]:
        """Return the entries of C row by row, and then those of W's lower triangle."""
        found = [(i, j) for i, row in enumerate(self.predecessors) for j in sorted(row)]
        return found + [(~i, j) for i, row in enumerate(self.neighbours) for j in sorted(row) if j <= i]

    def has(self, entry: Entry) -> bool:
        i, j = entry
        return j in (self.predecessors[i] if i >= 0 else self.neighbours[~i])

    def width(self, vertices: set[int] | list[int]) -> int:
        """Return the total dimension of these vertices."""
        return len(vertices) if self.scalar else sum(self.sizes[v] for v in vertices)

    def cost(self, move: Move) -> int:
        """Return the multiplications that the move would take. docs/mathematics.md gives the formula."""
        source, v, target = move
        p = self.width(self.predecessors[v]) if source == ALL else self.sizes[source]
        s = self.width(self.successors[v]) if target == ALL else self.sizes[target]
        pairs = p * (p + 1) // 2 if v in self.neighbours[v] else 0  # W(v, v) joins each pair of predecessors
        return p * self.sizes[v] * (s + len(self.neighbours[v])) + pairs

    def is_idle(self, move: Move) -> bool:
        """Say whether the move would make no product."""
        return not self.cost(move)

    def ends(self, move: Move) -> tuple[list[int], list[int]]:
        """Return the move's sources and its targets, with ALL spelled out."""
        source, v, target = move
        sources = sorted(self.predecessors[v]) if source == ALL else [source]
        return sources, sorted(self.successors[v]) if target == ALL else [target]

    def products(self, move: Move) -> list[Product]:
        """Return the updates that the move would perform, by the equations at the top of `eliminate.py`.

        The temporary W(v, v) c(v, j) is not an entry of the matrix, so its key is the integer j.
        """
        v, (sources, targets) = move.pivot, self.ends(move)
        others, found = sorted(self.neighbours[v] - {v}), []
        for place, j in enumerate(sources):
            found += [Product((k, j), (k, v), (v, j)) for k in targets]  # c(k, j) += c(k, v) c(v, j)
            # W(k, j) += W(k, v) c(v, j)
            found += [Product(curved(k, j), curved(k, v), (v, j), k == j, k < v, k < j) for k in others]
            if v in self.neighbours[v]:  # W(k, j) += c(v, k) (W(v, v) c(v, j))
                found.append(Product(j, curved(v, v), (v, j)))
                found += [Product(curved(k, j), (v, k), j, transposes_left=True) for k in sources[place:]]
        return found

    def apply(self, move: Move) -> Change:
        """Perform the move on the pattern, and return what it did. The move is not checked."""
        return self._apply_to_pattern(move, self.cost(move))

    def new_entries(self, v: int) -> list[Entry]:
        """Return the fill that eliminating the vertex v would make."""
        sources = self.predecessors[v]
        fill = [(k, j) for k in self.successors[v] for j in sources - self.predecessors[k] if j != k]
        if partners := self.neighbours[v]:
            partners = (partners - {v}) | sources if v in partners else partners
            fill += {curved(k, j) for k in partners for j in sources - self.neighbours[k]}
        return fill

    def possible_entries(self) -> list[Entry]:
        """Return the entries together with all the fill that some order of the pivots makes."""
        filled, is_growing = self.copy(), True
        while is_growing:
            is_growing = False
            for v in self.pivots:
                for entry in filled.new_entries(v):
                    Stage._insert(filled, entry)
                    is_growing = True
        return filled.entries()

    def entries_of(self, v: int) -> list[Entry]:
        """Return the entries in v's row and column."""
        found = [(v, j) for j in self.predecessors[v]] + [(k, v) for k in self.successors[v]]
        return found + [curved(k, v) for k in self.neighbours[v]]

    def advance(self, move: Move) -> tuple[list[Entry], list[Entry]]:
        """Perform the move, and return only the entries that it has made, and those that it has removed or changed.

        For a vertex this is much quicker than `apply`, and it allows cycles.
        """
        if move.source != ALL or move.target != ALL:
            change = self.apply(move)
            return change.fill, change.removed
        fill, removed = self.new_entries(move.pivot), self.entries_of(move.pivot)
        for entry in fill:
            self._insert(entry)
        for entry in removed:
            self._remove(entry)
        return fill, removed

    def _apply_to_pattern(self, move: Move, cost: int) -> Change:
        source, v, target = move
        change = Change(v, *self.ends(move), sorted(self.neighbours[v]), cost, self.products(move))
        for product in change.products:
            if not isinstance(product.result, tuple):  # a temporary
                change.dropped.append(product.result)
            elif self.has(product.result):
                change.absorption.append(product.result)
            else:
                change.fill.append(product.result)
                self._insert(product.result)
        if source != ALL and len(self.predecessors[v]) > 1:
            change.removed = [(v, source)]
        elif target != ALL and len(self.successors[v]) > 1:
            change.removed = [(target, v)]
        else:  # a vertex move, or an edge move that leaves v with no edge on one side: v loses all its entries
            change.removed = self.entries_of(v)
        for entry in change.removed:
            self._remove(entry)
        change.dropped += change.removed
        return change

    def prune(self) -> list[int]:
        """Eliminate the pivots that lie on no path from an input to an output, which is free, and return them."""
        gone: dict[int, None] = {}  # a set that keeps its order
        waiting = list(reversed(self.pivots))
        while waiting:
            v = waiting.pop()
            if v not in gone and self.is_idle(Move(ALL, v, ALL)):
                waiting += self.around(v)
                self.advance(Move(ALL, v, ALL))
                gone[v] = None
        return list(gone)

    def edge_moves(self, v: int) -> list[Move]:
        """Return a forward move for each edge out of v, and a backward move for each edge into v."""
        forward = [Move(ALL, v, k) for k in sorted(self.successors[v])]
        return forward + [Move(j, v, ALL) for j in sorted(self.predecessors[v])]

    def around(self, v: int) -> list[int]:
        """Return the other pivots that share an entry with v."""
        near = self.predecessors[v] | self.successors[v] | self.neighbours[v]
        return sorted(u for u in near if self.inputs <= u < self.first_output and u != v)

    def _insert(self, entry: Entry) -> None:
        i, j = entry
        if i >= 0:
            self.predecessors[i].add(j)
            self.successors[j].add(i)
        else:
            self.neighbours[~i].add(j)
            self.neighbours[j].add(~i)

    def _remove(self, entry: Entry) -> None:
        i, j = entry
        if i >= 0:
            self.predecessors[i].discard(j)
            self.successors[j].discard(i)
        else:
            self.neighbours[~i].discard(j)
            self.neighbours[j].discard(~i)
