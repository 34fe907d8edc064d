"""A greedy rule from a user's own score."""

from __future__ import annotations

import numbers
from collections import defaultdict
from collections.abc import Callable, Iterable, KeysView

import numpy as np

from schurad.errors import SchuradError
from schurad.hints import Label
from schurad.orders import heuristics
from schurad.system.labelled import LabelledSystem
from schurad.system.stage import Entry, Move, Stage


class GraphView:
    """The graph as it stands at one step, by the vertices' labels. Each method gives an ordered set."""

    def __init__(self, stage: Stage, labels: list[Label], looked_at: list[int], is_h: bool) -> None:
        self._is_h = is_h
        self._stage, self._labels, self._looked_at = stage, labels, looked_at
        self._vertices = defaultdict[Label, list[int]](list)  # a kept row of a matrix is an input and an output
        for v, label in enumerate(labels):
            self._vertices[label].append(v)

    def predecessors(self, v: Label) -> KeysView[Label]:
        """Return the columns that have an entry in v's row."""
        return self._adjacent(v, self._stage.predecessors)

    def successors(self, v: Label) -> KeysView[Label]:
        """Return the rows that have an entry in v's column. On H, the outputs are left out."""
        return self._adjacent(v, self._stage.successors)

    def neighbours(self, v: Label) -> KeysView[Label]:
        """On H, return the vertices that share an entry of W with v, which may be v. Elsewhere, all next to v."""
        if self._is_h:
            return self._adjacent(v, self._stage.neighbours)
        return dict.fromkeys([*self.predecessors(v), *self.successors(v)]).keys()

    def has_edge(self, source: Label, target: Label) -> bool:
        return source in self.predecessors(target)

    def _adjacent(self, label: Label, sets: list[set[int]]) -> KeysView[Label]:
        if label not in self._vertices:
            raise SchuradError(f"The score asks about {label!r:.40}, which is not a vertex.")
        self._looked_at += self._vertices[label]
        found = dict.fromkeys(self._labels[u] for v in self._vertices[label] for u in sorted(sets[v]))
        if len(self._vertices[label]) > 1:
            found.pop(label, None)
        return found.keys()


UserScore = Callable[[GraphView, Label], object]


def order_by_score(labelled: LabelledSystem, score: UserScore) -> list[Label]:
    """Always take the pivot with the lowest score. A score is renewed when a vertex that it has looked at changes."""
    labels, looked_at, watchers = labelled.labels, list[int](), defaultdict[int, set[int]](set)

    def scorer(stage: Stage) -> heuristics.Score:
        graph = GraphView(stage, labels, looked_at, labelled.system.nonlinear_edges is not None)

        def rank(move: Move) -> heuristics.Rank:
            given = score(graph, labels[move.pivot])
            while looked_at:
                watchers[looked_at.pop()].add(move.pivot)
            items = tuple(given) if isinstance(given, tuple | list) else (given,)
            if not all(isinstance(item, numbers.Real | np.bool_ | str) and item == item for item in items):
                raise SchuradError(f"The score of {labels[move.pivot]} is {given!r:.40}. Return a number or a tuple.")
            return items

        return rank

    def stale(_: Stage, changed: list[Entry]) -> Iterable[int]:
        return set[int]().union(*(watchers.pop(max(v, ~v), ()) for entry in changed for v in entry))

    return [labels[move.pivot] for move in heuristics.greedy(labelled.system, scorer, affected=stale, prunes=False)]
