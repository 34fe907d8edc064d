"""How a search spends its time. It anneals briefly, then tries to prove an optimum, and then anneals to the end.

The search goes from coarse moves to fine ones. It always finds a vertex order first. An edge search starts from that
order, and a face search starts from the edge order. Each works on the independent parts of the system one by one.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from schurad.orders.bounds import pivot_bounds, result_bound
from schurad.orders.heuristics import as_edges
from schurad.orders.parts import Part, split, take_safe_pivots, total_bound
from schurad.orders.race import eliminate
from schurad.orders.search import edges, subsets
from schurad.orders.search.annealing import MOST_VERTICES, Annealer
from schurad.orders.search.bitset_graph import BITS
from schurad.orders.search.face_orders import faces_of_whole
from schurad.orders.search.flops import FlopSearch
from schurad.orders.search.metagraph import cheapest_faces
from schurad.orders.search.milp_bound import milp_bound
from schurad.system.line_graph import Face
from schurad.system.linearise import Linearised
from schurad.system.replay import Plan, Replay
from schurad.system.stage import ALL, Move, Stage

_TINY_PIVOTS = 10  # such a part is solved exactly at once, in Python, so that no kernel has to be compiled
_TRACTABLE_PIVOTS = 28  # such a part is likely to be solved exactly, so that may take nearly all of the time
_MOST_ENTRIES_FOR_EXACT_EDGES, _MOST_ENTRIES_FOR_EXACT_FACES = 60, 30
_MOST_VERTICES_FOR_MILP = 400
_LEAST_PIVOTS_FOR_ELIMINATOR = 1000  # a shorter order is counted more quickly in Python


class Search:
    """One search, which must end `seconds` after it is made."""

    def __init__(self, system: Linearised, seconds: float, seed: int, executor: Executor | None) -> None:
        self.system, self.seconds, self.seed, self.executor = system, seconds, seed, executor
        self.end = time.monotonic() + seconds
        self.second_order = system.nonlinear_edges is not None

    def best(self, kind: str, start: np.ndarray) -> tuple[Plan, int]:
        """Return an order by this kind of move that is no worse than the vertex order `start`, and a lower bound."""
        if self.system.structures is not None:
            return FlopSearch(self.system, self.seed).best(start, self.end)
        order, bound = self._search_vertices(start, is_last=kind == "vertex")
        if kind == "vertex":
            return order, bound
        stage = Stage(self.system)
        stage.prune()
        parts = split(stage, second_order=False, order=order.tolist())
        if not parts:
            return order, bound
        for part in parts:
            self._set_cost_and_bound(part)
        if kind != "face":
            self._search_edges(parts, kind, is_last=True)
            moves = [move for part in parts for move in part.moves_in_whole()]
            return as_edges(self.system, moves, kind == "backward"), total_bound(parts)

        bounds_for_all_moves = [part.bound for part in parts]
        self._search_edges(parts, "edge", is_last=False)
        for part, bound in zip(parts, bounds_for_all_moves, strict=True):
            part.rounds, part.bound = 0, bound  # a bound that was proved for edge orders does not hold for faces
            # Annealing needs a vertex move for every pivot, but an exact edge order has none.
            listed = {move.pivot for move in part.moves if move.source == move.target == ALL}
            part.moves += [Move(ALL, v, ALL) for v in part.system.pivots.tolist() if v not in listed]
        exact_orders = self._search_faces(parts)
        return faces_of_whole(self.system, parts, exact_orders), total_bound(parts)

    def _search_vertices(self, start: np.ndarray, is_last: bool) -> tuple[np.ndarray, int]:
        """Return a vertex order and a bound on vertex orders. Unless `is_last`, leave time for finer moves."""
        stage, share = Stage(self.system), 1 if is_last else 0.6
        safe_pivots, safe_cost = take_safe_pivots(stage, self.second_order)
        parts = sorted(split(stage, self.second_order, start.tolist()), key=lambda part: part.pivot_count)
        bounds_by_pivot = {part: self._set_cost_and_bound(part) for part in parts}

        def solve_exactly(most_pivots: int, deadline: float) -> None:
            for part in parts:
                if not part.solved and part.pivot_count <= most_pivots and time.monotonic() < deadline:
                    subsets.solve(part, bounds_by_pivot[part], deadline)

        solve_exactly(_TINY_PIVOTS, self._deadline(share))
        annealer = self._annealer("vertex", parts)
        self._compile(subsets.load, [part for part in parts if part.pivot_count <= subsets.MOST_PIVOTS])
        end = self._deadline(share)
        annealer.run(parts, self._deadline(0.5, end), rounds=6)  # a good order lets the exact method discard more
        solve_exactly(_TRACTABLE_PIVOTS, self._deadline(0.95, end))
        if is_last:  # otherwise a better bound on vertex orders would be of no use
            solve_exactly(subsets.MOST_PIVOTS, self._deadline(0.3, end))
            if not self.second_order:
                self._raise_bounds_by_milp(parts, self._deadline(0.4))
        annealer.run(parts, end)

        order = np.array(safe_pivots + [move.pivot for part in parts for move in part.moves_in_whole()], np.int32)
        cost = safe_cost + sum(part.cost * len(part.occurrences) for part in parts)
        # Taking the safe pivots first does no harm to a best order, but it may have harmed `start`.
        if not all(part.solved for part in parts) and _cost(self.system, start) < cost:
            order = start
        return order, safe_cost + total_bound(parts)

    def _search_edges(self, parts: list[Part], kind: str, is_last: bool) -> None:
        """Improve the parts by "edge", "forward" or "backward" moves. Unless `is_last`, leave time for faces."""
        share, small = 1 if is_last else 0.4, _small_parts(parts, _MOST_ENTRIES_FOR_EXACT_EDGES)

        def solve_exactly(chosen: list[Part], deadline: float) -> None:
            for part in chosen:
                if not part.solved:
                    edges.solve(part, kind, deadline)

        solve_exactly([part for part in small if edges.is_tiny(part)], self._deadline(0.5 * share))
        self._compile(edges.load, [part for part in small if not edges.is_tiny(part)])
        annealer = self._annealer(kind, parts)
        end = self._deadline(share)
        annealer.run(parts, self._deadline(0.5, end), rounds=5)
        solve_exactly(small, self._deadline(0.5, end))
        if is_last:
            self._raise_bounds_by_milp(parts, self._deadline(0.4))
        annealer.run(parts if is_last else [part for part in parts if part not in small], end)

    def _search_faces(self, parts: list[Part]) -> dict[Part, list[Face]]:
        """Improve the parts by face moves. Orders from the exact method are returned, as a part cannot hold them."""
        annealer = self._annealer("face", parts)
        annealer.run(parts, self._deadline(0.5), rounds=5)
        self._raise_bounds_by_milp(parts, self._deadline(0.4))
        exact_orders, deadline = {}, self._deadline(0.5)
        for part in _small_parts(parts, _MOST_ENTRIES_FOR_EXACT_FACES):
            if not part.solved:
                bound, faces = cheapest_faces(part.system, part.cost, deadline)
                part.bound = max(part.bound, bound)
                if faces is not None:
                    part.cost, exact_orders[part] = bound, faces
        annealer.run(parts, self.end)
        return exact_orders

    def _raise_bounds_by_milp(self, parts: list[Part], deadline: float) -> None:
        chosen = [part for part in parts if not part.solved and part.system.size <= _MOST_VERTICES_FOR_MILP]
        for k, part in enumerate(chosen):
            own_deadline = self._deadline(1 / (len(chosen) - k), deadline)
            if own_deadline > time.monotonic() + 0.01:
                part.bound = max(part.bound, milp_bound(Stage(part.system), own_deadline, part.cost))

    def _set_cost_and_bound(self, part: Part) -> list[int]:
        """Count the cost of the part's vertex order, and give it a first bound. Return the bound on each pivot."""
        stage = Stage(part.system)
        bounds = list(pivot_bounds(part.system, stage, self._deadline(0.3)).values())
        part.bound = max(sum(bounds), result_bound(stage))
        part.cost = _cost(part.system, np.array([move.pivot for move in part.moves]))
        return bounds

    def _deadline(self, share: float, end: float | None = None) -> float:
        """Return the time at which this share of the time from now until `end`, or the search's own end, is over."""
        now = time.monotonic()
        return now + share * ((self.end if end is None else end) - now)

    def _compile(self, load: Callable[[Part], None], parts: list[Part]) -> None:
        """Load a kernel if an unsolved part needs it. That takes seconds on a machine's first run, and is not counted.

        `load` needs an example. One of about 20 pivots is quick to set up, but is large enough to need machine code.
        """
        if unsolved := [part for part in parts if not part.solved]:
            start = time.monotonic()
            load(min(unsolved, key=lambda part: abs(part.pivot_count - 20)))
            self.end += time.monotonic() - start

    def _annealer(self, kind: str, parts: list[Part]) -> Annealer:
        annealer = Annealer(kind, self.seed, self.executor, self.seconds, self.end)
        self._compile(annealer.load, [part for part in parts if part.system.size <= MOST_VERTICES])
        annealer.search_end = self.end
        return annealer


def _small_parts(parts: list[Part], most_entries: int) -> list[Part]:
    return [part for part in parts if len(part.system.edges.rows) <= most_entries and part.system.size <= BITS]


def _cost(system: Linearised, order: np.ndarray) -> int:
    """Count the multiplications of a vertex order."""
    if system.sizes is not None or len(order) < _LEAST_PIVOTS_FOR_ELIMINATOR:
        return Replay(system, order).counts().multiplications
    return eliminate(system, order, "multiplications", writes_products=False).multiplications
