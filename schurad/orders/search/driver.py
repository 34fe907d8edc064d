"""How a search spends its time: rules first, then a little annealing, then proofs, then annealing to the end."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from schurad.orders.bounds import last_products, pivot_floors
from schurad.orders.heuristics import as_edges
from schurad.orders.search import edges, subsets
from schurad.orders.search.annealing import MOST_VERTICES, Annealer, Round
from schurad.orders.search.bitset_graph import BITS
from schurad.orders.search.metagraph import cheapest_faces
from schurad.orders.search.milp_bound import milp_bound
from schurad.orders.search.parts import Part, split, take_safe_pivots, total_bound
from schurad.system.eliminate import Eliminator
from schurad.system.line_graph import Face, LineGraph
from schurad.system.linearise import Linearised
from schurad.system.replay import Plan, Replay
from schurad.system.stage import ALL, Move, Stage

_AT_ONCE = 10  # pivots, up to which subsets come before annealing, and no kernel is compiled
_BY_SUBSETS = 28  # pivots, up to which subsets get all the time that they want
_BY_KERNEL = 1000  # pivots, from which an order is counted by the eliminator
_BY_METAGRAPH = (60, 30)  # entries, for edges and for faces
_BY_PROGRAMME = 400  # vertices


class Search:
    def __init__(self, system: Linearised, seconds: float, seed: int, executor: Any) -> None:
        self.system, self.seconds, self.seed, self.executor = system, seconds, seed, executor
        self.end, self.curved = time.monotonic() + seconds, system.nonlinear_edges is not None

    def best(self, kind: str, start: np.ndarray) -> tuple[Plan, int]:
        """An order that is no worse than `start`, and a lower bound."""
        order, bound = self._vertices(start, 1 if kind == "vertex" else 0.6)
        stage = Stage(self.system)
        stage.prune()
        parts = [] if kind == "vertex" else split(stage, False, order.tolist())
        if not parts:
            return order, bound
        for part in parts:
            self._assess(part)
        bounds = {part: part.bound for part in parts}  # these hold for faces too
        self._sequences(parts, "edge" if kind == "face" else kind, 0.4 if kind == "face" else 1)
        if kind != "face":
            moves = as_edges(self.system, [move for part in parts for move in part.in_whole()], kind == "backward")
            return moves, total_bound(parts)
        for part in parts:
            part.rounds, part.bound = 0, bounds[part]
            listed = {move.pivot for move in part.moves if move.source == move.target == ALL}
            part.moves += [Move(ALL, v, ALL) for v in part.system.pivots.tolist() if v not in listed]
        exact = self._sequences(parts, "face", 1)
        return self._faces(parts, exact), total_bound(parts)

    def _share(self, fraction: float, until: float | None = None) -> float:
        """When this fraction of the remaining time is over."""
        now = time.monotonic()
        return now + fraction * ((self.end if until is None else until) - now)

    def _free(self, load: Callable[[Part], None], parts: list[Part]) -> None:
        """Compiling, which a machine does once, is not counted."""
        if parts:
            start = time.monotonic()
            load(min(parts, key=lambda part: abs(part.pivots - 20)))
            self.end += time.monotonic() - start

    def _annealer(self, kind: str, parts: list[Part]) -> Annealer:
        annealer = Annealer(kind, self.seed, self.executor, self.seconds, self.end)
        self._free(annealer.load, [part for part in parts if not part.solved and part.system.size <= MOST_VERTICES])
        annealer.end = self.end
        return annealer

    def _assess(self, part: Part) -> list[int]:
        """Set the cost of the part's moves and its first bound. Returns the floor of each pivot."""
        stage = Stage(part.system)
        floors = list(pivot_floors(part.system, stage, self._share(0.3)).values())
        part.bound = max(sum(floors), last_products(stage))
        part.cost = _cost(part.system, np.array([move.pivot for move in part.moves]))
        return floors

    def _vertices(self, start: np.ndarray, fraction: float) -> tuple[np.ndarray, int]:
        stage = Stage(self.system)
        first, spent = take_safe_pivots(stage, self.curved)
        parts = sorted(split(stage, self.curved, start.tolist()), key=lambda part: part.pivots)
        floors = {part: self._assess(part) for part in parts}

        def by_subsets(most: int, deadline: float) -> None:
            for part in parts:
                if not part.solved and part.pivots <= most and time.monotonic() < deadline:
                    subsets.solve(part, floors[part], deadline)

        by_subsets(_AT_ONCE, self._share(fraction))
        annealer = self._annealer("vertex", parts)
        self._free(subsets.load, [part for part in parts if not part.solved and part.pivots <= subsets.MOST_PIVOTS])
        end = self._share(fraction)
        annealer.run(parts, self._share(0.5, end), rounds=6)
        by_subsets(_BY_SUBSETS, self._share(0.95, end))
        if fraction == 1:  # other moves have no use for a bound on vertex orders
            by_subsets(subsets.MOST_PIVOTS, self._share(0.3, end))
            self._by_programme([] if self.curved else parts, self._share(0.4))
        annealer.run(parts, end)
        order = np.array(first + [move.pivot for part in parts for move in part.in_whole()], np.int32)
        cost = spent + sum(part.cost * len(part.places) for part in parts)
        if not all(part.solved for part in parts):  # a safe pivot suits a best order, but may not suit this one
            order = start if _cost(self.system, start) < cost else order
        return order, spent + total_bound(parts)

    def _by_programme(self, parts: list[Part], deadline: float) -> None:
        chosen = [part for part in parts if not part.solved and part.system.size <= _BY_PROGRAMME]
        for k, part in enumerate(chosen):
            until = self._share(1 / (len(chosen) - k), deadline)
            if until > time.monotonic() + 0.01:
                part.bound = max(part.bound, milp_bound(Stage(part.system), until, part.cost))

    def _sequences(self, parts: list[Part], kind: str, fraction: float) -> dict[Part, list[Face]]:
        """Improve the parts. Faces that the metagraph finds are returned, since they are not sequences of moves."""
        exact: dict[Part, list[Face]] = {}
        small = [
            p for p in parts if len(p.system.edges.rows) <= _BY_METAGRAPH[kind == "face"] and p.system.size <= BITS
        ]

        def by_metagraph(chosen: list[Part], deadline: float) -> None:
            for part in chosen:
                if not part.solved and kind != "face":
                    edges.solve(part, kind, deadline)
                elif not part.solved:
                    bound, moves = cheapest_faces(part.system, part.cost, deadline)
                    part.bound = max(part.bound, bound)
                    if moves is not None:
                        part.cost, exact[part] = bound, moves

        if kind != "face":
            by_metagraph(list(filter(edges.is_tiny, small)), self._share(0.5 * fraction))
            self._free(edges.load, [part for part in small if not part.solved and not edges.is_tiny(part)])
        annealer = self._annealer(kind, parts)
        end = self._share(fraction)
        annealer.run(parts, self._share(0.5, end), rounds=5)
        if kind != "face":
            by_metagraph(small, self._share(0.5, end))
        if fraction == 1:
            self._by_programme(parts, self._share(0.4))
        if kind == "face":
            by_metagraph(small, self._share(0.5))
        annealer.run(parts if fraction == 1 else [part for part in parts if part not in small], end)
        return exact

    def _faces(self, parts: list[Part], exact: dict[Part, list[Face]]) -> list[Face]:
        """The parts' orders as faces of the whole line graph."""
        whole, found = LineGraph(self.system), []
        number = {entry: a for a, entry in whole.ends.items()}
        for part in parts:
            entries, log = Stage(part.system).entries(), _logged(part, exact.get(part))
            for at in part.places:
                names = {a: number[at[i], at[j]] for a, (i, j) in enumerate(entries)}
                for a, b, new in log:
                    names[new] = whole.count
                    found.append(Face(names[a], names[b]))
                    whole.apply(found[-1])
        return found


def _cost(system: Linearised, order: np.ndarray) -> int:
    if system.sizes is not None or len(order) < _BY_KERNEL:
        return Replay(system, order).counts().multiplications
    eliminator = Eliminator(system, order, weighted=False)
    eliminator.advance()
    return eliminator.multiplications


def _logged(part: Part, faces: list[Face] | None) -> list[tuple[int, int, int]]:
    """Each face of a part's order, with the vertex that it makes or −1."""
    if faces is None and any(move.source != ALL and move.target != ALL for move in part.moves):
        return list(Round(part.system, part.moves, part.cost, "face", 0, 0, 0).walk().faces())
    graph, log = LineGraph(part.system), []

    def take(face: Face) -> None:
        new = graph.count
        log.append((*face, new if graph.apply(face).fill else -1))

    for face in faces or ():
        take(face)
    for change in Replay(part.system, part.moves).changes() if faces is None else ():
        for j in change.predecessors:
            for i in change.successors:
                take(Face(graph.parallel[change.pivot, j][0], graph.parallel[i, change.pivot][0]))
    return log
