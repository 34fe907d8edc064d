"""Place the vertices of a directed acyclic graph in layers, by the method of Sugiyama, Tagawa and Toda.

1. Each vertex goes one layer below its lowest predecessor. An edge gets a dummy vertex in each layer that it passes.
2. The vertices of each layer are ordered so that few edges cross.
3. They are moved sideways, in that order, so that the edges are short and straight.
"""

from __future__ import annotations

import graphlib
import itertools
import statistics
from collections.abc import Iterable, Sequence

_ORDERING_SWEEPS, _PLACING_SWEEPS, _SNAPPING_SWEEPS = 8, 41, 3
_DUMMY_WEIGHT = 2  # how much more an edge counts at a dummy vertex, where a bend would be a detour


def layered_layout(widths: Sequence[float], edges: Iterable[tuple[int, int]], gap: float) -> list[tuple[float, int]]:
    """Return the horizontal centre and the layer of each vertex. Neighbours in a layer are at least `gap` apart."""
    graph = _LayeredGraph(len(widths), sorted(set(edges)))
    graph.reduce_crossings()
    room = [width + gap for width in widths] + [gap] * (len(graph.layer_of) - len(widths))
    return list(zip(graph.centres(room), graph.layer_of, strict=True))[: len(widths)]


class _LayeredGraph:
    """A graph whose edges all lead from one layer to the next. The dummy vertices are numbered after the real ones."""

    def __init__(self, count: int, edges: list[tuple[int, int]]) -> None:
        self.real_count, self.layer_of = count, [0] * count
        predecessors = {v: [source for source, target in edges if target == v] for v in range(count)}
        for v in graphlib.TopologicalSorter(predecessors).static_order():
            self.layer_of[v] = max((self.layer_of[source] + 1 for source in predecessors[v]), default=0)
        links: list[tuple[int, int]] = []
        for source, target in edges:
            passed = range(self.layer_of[source] + 1, self.layer_of[target])
            dummies = range(len(self.layer_of), len(self.layer_of) + len(passed))
            self.layer_of += passed
            links += itertools.pairwise([source, *dummies, target])
        self.above: list[list[int]] = [[] for _ in self.layer_of]
        self.below: list[list[int]] = [[] for _ in self.layer_of]
        for upper, lower in links:
            self.below[upper].append(lower)
            self.above[lower].append(upper)
        self.layers: list[list[int]] = [[] for _ in range(max(self.layer_of, default=0) + 1)]
        self.position = [0] * len(self.layer_of)  # within the layer
        for v, layer in enumerate(self.layer_of):
            self.position[v] = len(self.layers[layer])
            self.layers[layer].append(v)

    def reduce_crossings(self) -> None:
        """Sweep down and up, sorting each layer by its neighbours in the one before. Keep the best order found."""
        orders = []
        for sweep in range(_ORDERING_SWEEPS):
            layers, neighbours = (self.layers[::-1], self.below) if sweep % 2 else (self.layers, self.above)
            for layer in layers:
                # The barycentre heuristic. A vertex without neighbours on that side stays where it is.
                mean = {v: statistics.fmean(self.position[u] for u in neighbours[v]) for v in layer if neighbours[v]}
                in_order = iter(sorted(mean, key=mean.__getitem__))
                self._arrange(layer, [next(in_order) if v in mean else v for v in layer])
            for layer in (*layers[::-1], *layers):
                self._exchange_neighbours(layer)
            orders.append((self._all_crossings(), [list(layer) for layer in self.layers]))
        _, best = min(orders, key=lambda order: order[0])
        for layer, order in zip(self.layers, best, strict=True):
            self._arrange(layer, order)

    def _arrange(self, layer: list[int], order: list[int]) -> None:
        layer[:] = order
        for position, v in enumerate(layer):
            self.position[v] = position

    def _exchange_neighbours(self, layer: list[int]) -> None:
        for k in range(len(layer) - 1):
            left, right = layer[k : k + 2]
            sides = (self.above, self.below)
            if sum(self._crossings(right, left, side) - self._crossings(left, right, side) for side in sides) < 0:
                layer[k : k + 2] = right, left
                self.position[right], self.position[left] = k, k + 1

    def _crossings(self, left: int, right: int, side: list[list[int]]) -> int:
        """Count the crossings between the edges on one side of two vertices, if they stand in this order."""
        return sum(self.position[u] > self.position[v] for u in side[left] for v in side[right])

    def _all_crossings(self) -> int:
        count = 0
        for layer in self.layers:
            ends = [end for v in layer for end in sorted(self.position[u] for u in self.below[v])]
            count += sum(first > second for first, second in itertools.combinations(ends, 2))
        return count

    def centres(self, room: list[float]) -> list[float]:
        """Move each layer in turn to where the weighted sum of its edges' squared slants is least.

        The last sweeps also make edges vertical that are nearly so.
        """
        x = [0.0] * len(room)
        for sweep in range(_PLACING_SWEEPS):
            for layer in self.layers[:: -1 if sweep % 2 else 1]:
                # With offsets[k] taken from vertex k, keeping the distances just means not decreasing.
                distances = ((room[u] + room[v]) / 2 for u, v in itertools.pairwise(layer))
                offsets = list(itertools.accumulate(distances, initial=0.0))
                reach = min(room, default=0) / 2 if sweep >= _PLACING_SWEEPS - _SNAPPING_SWEEPS else 0
                pulls = [self._pull(v, x, reach) for v in layer]
                wanted = [(place - offset, weight) for (place, weight), offset in zip(pulls, offsets, strict=False)]
                for v, offset, place in zip(layer, offsets, _isotonic(wanted), strict=False):
                    x[v] = place + offset
        return x

    def _pull(self, v: int, x: list[float], reach: float) -> tuple[float, float]:
        """Return the place that a vertex is drawn to, and how strongly.

        That is the weighted mean of its neighbours, or the place of one of them if that is within `reach` of the mean.
        """
        neighbours = self.above[v] + self.below[v]
        if not neighbours:
            return statistics.fmean(x), 0.001  # it stays near the others, and hardly pushes them
        weights = [_DUMMY_WEIGHT if max(u, v) >= self.real_count else 1 for u in neighbours]
        mean = statistics.fmean([x[u] for u in neighbours], weights)
        near = [x[u] for u in neighbours if abs(x[u] - mean) < reach]
        return (near[0] if near else mean), sum(weights)


def _isotonic(wanted: list[tuple[float, float]]) -> list[float]:
    """Fit a sequence that never decreases to values with weights, by pooling adjacent violators."""
    pools: list[tuple[float, float, int]] = []  # the mean, the weight and the length of each
    for mean, weight in wanted:
        length = 1
        while pools and pools[-1][0] > mean:
            other_mean, other_weight, other_length = pools.pop()
            mean = (mean * weight + other_mean * other_weight) / (weight + other_weight)
            weight, length = weight + other_weight, length + other_length
        pools.append((mean, weight, length))
    return [mean for mean, _, length in pools for _ in range(length)]
