"""The priority queue for Markowitz's rule: it holds the remaining pivots, and gives the cheapest one first."""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Ints, Longs, State, kernel


class Heap(State):
    """A binary heap of vertices by cost. Of equal costs, the earlier vertex comes first."""

    items: Ints  # the vertices in heap order: the children of place k are at 2k + 1 and 2k + 2
    place: Ints  # for each vertex, its index in `items`, or -1 if it is not in the heap
    cost: Longs  # for each vertex, the multiplications that eliminating it would take
    size: int  # the number of vertices in the heap

    def __init__(self, vertices: np.ndarray, costs: np.ndarray) -> None:
        items = vertices[np.argsort(costs[vertices], kind="stable")]  # a sorted array is a heap
        place = np.full(len(costs), -1, np.int32)
        place[items] = np.arange(len(items))
        self.items, self.place, self.cost, self.size = items.data, place.data, costs.data, len(items)


@kernel
def _precedes(heap: Heap, u: int, v: int) -> bool:
    return heap.cost[u] < heap.cost[v] or (heap.cost[u] == heap.cost[v] and u < v)


@kernel
def _sift(heap: Heap, v: int, at: int) -> None:
    """Put v into the heap, starting from the vacant place `at` and moving up or down to where it belongs."""
    while at and _precedes(heap, v, heap.items[(at - 1) >> 1]):
        heap.items[at] = heap.items[(at - 1) >> 1]
        heap.place[heap.items[at]] = at
        at = (at - 1) >> 1
    while 2 * at + 1 < heap.size:
        child = 2 * at + 1
        if child + 1 < heap.size and _precedes(heap, heap.items[child + 1], heap.items[child]):
            child += 1
        if not _precedes(heap, heap.items[child], v):
            break
        heap.items[at] = heap.items[child]
        heap.place[heap.items[at]] = at
        at = child
    heap.items[at], heap.place[v] = v, at


@kernel
def update_cost(heap: Heap, v: int, cost: int) -> None:
    """Change the cost of v. A vertex that is not in the heap, such as an input, is ignored."""
    if heap.place[v] >= 0 and heap.cost[v] != cost:
        heap.cost[v] = cost
        _sift(heap, v, heap.place[v])


@kernel
def pop(heap: Heap) -> int:
    """Remove the cheapest vertex and return it."""
    cheapest = heap.items[0]
    heap.size -= 1
    if heap.size:
        _sift(heap, heap.items[heap.size], 0)
    heap.place[cheapest] = -1
    return cheapest
