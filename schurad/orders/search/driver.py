"""How a search spends its time. It anneals briefly, then tries to prove an optimum, and then anneals to the end.

The search goes from coarse moves to fine ones. It always finds a vertex order first. An edge search starts from that
order, and a face search starts from the edge order. Each works on the independent parts of the system one by one.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from schurad.orders.bounds import bound_by_paths
from schurad.orders.certificate import Certificate, certificate_of_parts, certificate_of_search
from schurad.orders.costs import Measure, fill_less_prices, total_price
from schurad.orders.heuristics import as_edges
from schurad.orders.parts import Part, split, take_safe_pivots
from schurad.orders.rules import pivots_of
from schurad.orders.search import edges, subsets
from schurad.orders.search.annealing import Annealer, has_windows
from schurad.orders.search.bitset_graph import BITS
from schurad.orders.search.case_bound import raise_by_cases
from schurad.orders.search.face_orders import faces_of_whole
from schurad.orders.search.metagraph import cheapest_faces
from schurad.orders.search.milp_bound import milp_bound
from schurad.orders.search.peak import least_peak
from schurad.orders.search.starts import better_start
from schurad.orders.search.states import StateSearch
from schurad.system.line_graph import Face
from schurad.system.linearise import Linearised
from schurad.system.replay import Plan
from schurad.system.stage import ALL, Move, Stage, vertex_moves

_TINY_PIVOTS = 10  # such a part is solved exactly at once, in Python, so that no kernel has to be compiled
_TRACTABLE_PIVOTS = 28  # such a part is likely to be solved exactly, so that may take nearly all of the time
_MOST_ENTRIES_FOR_EXACT_EDGES, _MOST_ENTRIES_FOR_EXACT_FACES = 60, 30
_MOST_VERTICES_FOR_PROGRAMMES = 400
_ENTRIES_SPLIT_PER_SECOND = 25_000  # of the search's time. With more, finding the parts would take over a third of it
_ALWAYS_SPLIT = 20_000  # entries


class Search:
    """One search, which must end `seconds` after `start`."""

    def __init__(
        self, system: Linearised, measure: Measure, start: float, seconds: float, seed: int, executor: Executor | None
    ) -> None:
        self.system, self.measure, self.seconds, self.seed, self.executor = system, measure, seconds, seed, executor
        self.end = start + seconds
        self.second_order = system.nonlinear_edges is not None

    def best(self, kind: str, start: np.ndarray) -> tuple[Plan, Certificate | None]:
        """Return an order by this kind of move that is no worse than the vertex order `start`, and a bound.

        There is no bound if the system is so large that there is time only for the order.
        """
        if self.measure == "peak":
            order, bound = least_peak(self.system, start, self.seed, self.end)
            return order, certificate_of_search(kind, self.measure, bound)
        if self.system.structures is not None:
            order, bound = StateSearch(self.system, self.seed, self.measure).best(start, self.end)
            return order, certificate_of_search(kind, self.measure, bound)
        most_entries = max(_ALWAYS_SPLIT, _ENTRIES_SPLIT_PER_SECOND * self.seconds)
        if kind == "vertex" and has_windows(self.system, kind) and len(self.system.edges.rows) > most_entries:
            whole = Part(self.system, [], vertex_moves(start), measure=self.measure)
            self._start(whole, self._deadline(0.9))  # with time to spare, it ends far sooner
            annealer = self._annealer(kind, [whole])
            annealer.run([whole], self.end)
            return pivots_of(whole.moves), None
        order, certificate = self._search_vertices(start, is_last=kind == "vertex")
        if kind == "vertex":
            return order, certificate
        stage = Stage(self.system)
        stage.prune()
        parts = split(stage, self.system, order.tolist())
        for part in parts:
            part.cost = total_price(part.system, pivots_of(part.moves), self.measure)
            bound_by_paths(part)
        plan = self._search_finer_moves(parts, kind) if parts else order
        return plan, certificate_of_parts(self.system, parts, kind, self.measure)

    def _search_finer_moves(self, parts: list[Part], kind: str) -> Plan:
        if kind != "face":
            self._search_edges(parts, kind, is_last=True)
            return as_edges(self.system, [move for part in parts for move in part.moves_in_whole()], kind == "backward")
        bounds_for_all_moves = [(part.bound, part.evidence) for part in parts]
        self._search_edges(parts, "edge", is_last=False)
        for part, bound in zip(parts, bounds_for_all_moves, strict=True):
            part.rounds, (part.bound, part.evidence) = 0, bound  # a bound for edge orders does not hold for faces
            # Annealing needs a vertex move for every pivot, but an exact edge order has none.
            listed = {move.pivot for move in part.moves if move.source == move.target == ALL}
            part.moves += [Move(ALL, v, ALL) for v in part.system.pivots.tolist() if v not in listed]
        return faces_of_whole(self.system, parts, self._search_faces(parts))

    def _search_vertices(self, start: np.ndarray, is_last: bool) -> tuple[np.ndarray, Certificate]:
        """Return a vertex order and a bound on vertex orders. Unless `is_last`, leave time for finer moves."""
        stage, share = Stage(self.system), 1 if is_last else 0.6
        idle_pivots, safe_pivots = stage.prune(), take_safe_pivots(stage, self.system, self.measure)
        parts = sorted(split(stage, self.system, start.tolist(), self.measure), key=lambda part: part.pivot_count)
        bounds_by_pivot = {part: bound_by_paths(part) for part in parts}
        for k, part in enumerate(parts):
            self._start(part, self._deadline(0.4 * share / (len(parts) - k)))

        def solve_exactly(most_pivots: int, deadline: float) -> None:
            for part in parts:
                if not part.solved and part.pivot_count <= most_pivots and time.monotonic() < deadline:
                    subsets.solve(part, bounds_by_pivot[part], deadline)

        solve_exactly(_TINY_PIVOTS, self._deadline(share))
        annealer = self._annealer("vertex", parts)
        self._compile(subsets.load, [part for part in parts if part.pivot_count <= subsets.MOST_PIVOTS])
        end = self._deadline(share)
        annealer.run(parts, self._deadline(0.3, end), rounds=6)  # a good order lets the exact method discard more
        solve_exactly(_TRACTABLE_PIVOTS, self._deadline(0.85, end))
        if is_last:  # otherwise a better bound on vertex orders would be of no use
            share_for_bounds = 0.3 if any(has_windows(part.system, "vertex") for part in parts) else 0.7
            self._raise_bounds(
                raise_by_cases, [] if self.system.has_cycles else parts, self._deadline(share_for_bounds)
            )
            solve_exactly(subsets.MOST_PIVOTS, self._deadline(0.4, end))
        annealer.run(parts, end)

        pivots = [move.pivot for part in parts for move in part.moves_in_whole()]
        order = np.array([*idle_pivots, *safe_pivots, *pivots], np.int32)
        constant = len(safe_pivots)
        if self.measure == "fill":
            constant = fill_less_prices(self.system, order, len(idle_pivots) + len(safe_pivots))
        return order, certificate_of_parts(self.system, parts, "vertex", self.measure, safe_pivots, constant)

    def _start(self, part: Part, deadline: float) -> None:
        """Count the cost of the part's vertex order. A large part first looks for a better one."""
        order = pivots_of(part.moves)
        if has_windows(part.system, "vertex"):
            order = better_start(part.system, order, self.measure, deadline)
        part.moves, part.cost = vertex_moves(order), total_price(part.system, order, self.measure)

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
            self._raise_bounds(_raise_by_milp, parts, self._deadline(0.4))
        annealer.run(parts if is_last else [part for part in parts if part not in small], end)

    def _search_faces(self, parts: list[Part]) -> dict[Part, list[Face]]:
        """Improve the parts by face moves. Orders from the exact method are returned, as a part cannot hold them."""
        annealer = self._annealer("face", parts)
        annealer.run(parts, self._deadline(0.5), rounds=5)
        self._raise_bounds(_raise_by_milp, parts, self._deadline(0.4))
        exact_orders, deadline = {}, self._deadline(0.5)
        for part in _small_parts(parts, _MOST_ENTRIES_FOR_EXACT_FACES):
            if not part.solved:
                bound, faces = cheapest_faces(part.system, part.cost, deadline)
                part.raise_bound(bound)
                if faces is not None:
                    part.cost, exact_orders[part] = bound, faces
        annealer.run(parts, self.end)
        return exact_orders

    def _raise_bounds(self, raise_bound: Callable[[Part, float], None], parts: list[Part], deadline: float) -> None:
        """Share the time among the unsolved parts that are small enough for a linear programme."""
        chosen = [part for part in parts if not part.solved and part.system.size <= _MOST_VERTICES_FOR_PROGRAMMES]
        for k, part in enumerate(chosen):
            own_deadline = self._deadline(1 / (len(chosen) - k), deadline)
            if own_deadline > time.monotonic() + 0.01:
                raise_bound(part, own_deadline)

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
        self._compile(annealer.load, list(filter(annealer.takes, parts)))
        annealer.search_end = self.end
        return annealer


def _small_parts(parts: list[Part], most_entries: int) -> list[Part]:
    return [part for part in parts if len(part.system.edges.rows) <= most_entries and part.system.size <= BITS]


def _raise_by_milp(part: Part, deadline: float) -> None:
    part.raise_bound(milp_bound(Stage(part.system), deadline, part.cost))
