"""Greedy pivot rules: each always takes the move that looks best at the moment. Ties go to the earlier pivot.

Every rule here gives its moves in order. They eliminate whole vertices or, with `edges`, single edges. To write another
rule, start from `greedy`.
"""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

from schurad.progress import report
from schurad.system.block_stage import stage_of
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Entry, Move, Stage, area

Rank = float | Fraction | tuple[float, ...]  # lower is better; in a tuple, the later items break ties
Score = Callable[[Move], Rank]  # rates a move on the current stage, without performing it
Affected = Callable[[Stage, list[Entry]], Iterable[int]]
_RatedMove = tuple[Rank, int, Move]  # the pivot comes second, so that it breaks ties between equal ranks


def greedy(
    system: Linearised,
    scorer: Callable[[Stage], Score],
    edges: bool = False,
    affected: Affected | None = None,
    prunes: bool = True,
) -> list[Move]:
    """Eliminate the system by always taking the move with the lowest score, and return the moves in order.

    `scorer` is called once, with the `Stage` that will be eliminated, and returns the function that scores a move. The
    stage is updated in place, so that function always sees the current pattern. It must not change the stage. This
    rule takes the pivot with the fewest successors, and among those the cheapest. In orders/rules.py, import `Stage`
    from `schurad.system.stage`, and add:

        @rule("fewest_successors", is_slow=True)
        def _fewest_successors(system: Linearised) -> Plan:
            def scorer(stage: Stage) -> heuristics.Score:
                return lambda move: (len(stage.successors[move.pivot]), stage.cost(move))

            return pivots_of(heuristics.greedy(system, scorer))

    After each move, the pivots next to it are scored again. If a score looks further than its pivot's own entries,
    `affected` must name the other pivots to score again, given the entries that have changed.

    If the rule `prunes`, pivots that lie on no path from an input to an output are never scored. They cost nothing, and
    come first in a list of vertex moves. With `edges`, the moves are those of `Stage.edge_moves`, and such pivots are
    left out.
    """
    stage, free_moves = _pruned_stage(system) if prunes else (stage_of(system), [])
    affected = affected or (None if system.structures is None else _updaters)
    score, eliminated = scorer(stage), {move.pivot for move in free_moves}
    moves = [] if edges else free_moves
    best: dict[int, _RatedMove | None] = {}  # the best move through each pivot
    heap: list[_RatedMove] = []  # those moves, and outdated ones, which are skipped when they reach the top

    def rate(v: int) -> None:
        rated = None
        if v not in eliminated:
            rated = min(((score(move), v, move) for move in _candidates(stage, v, edges)), default=None)
        if rated is not None and rated != best.get(v):
            heapq.heappush(heap, rated)
        best[v] = rated

    for v in stage.pivots:
        rate(v)
    while heap:
        _, v, move = top = heapq.heappop(heap)
        if best[v] != top:
            continue
        report("ordering", len(eliminated), len(stage.pivots))
        adjacent, best[v] = stage.around(v), None
        fill, changed = stage.advance(move)
        moves.append(move)
        if not stage.predecessors[v]:
            eliminated.add(v)
        for u in {v, *adjacent, *(affected(stage, fill + changed) if affected else ())}:
            if u in stage.pivots:
                rate(u)
    return moves


def _pruned_stage(system: Linearised) -> tuple[Stage, list[Move]]:
    """Return the system's stage without the pivots that cost nothing, and the moves that eliminated those."""
    stage = stage_of(system)
    return stage, [Move(ALL, v, ALL) for v in stage.prune()]


def _candidates(stage: Stage, v: int, edges: bool) -> list[Move]:
    return stage.edge_moves(v) if edges else [Move(ALL, v, ALL)]


def _updaters(stage: Stage, changed: list[Entry]) -> Iterator[int]:
    """Yield, for each of these entries, the vertices v with a product that would update it."""
    for i, j in changed:
        if i >= 0:
            yield from stage.successors[j] & stage.predecessors[i]  # c(i, v) c(v, j)
        else:  # the entry is W(k, j): W(k, v) c(v, j), W(j, v) c(v, k) or c(v, k) W(v, v) c(v, j)
            from_j, from_k = stage.successors[j], stage.successors[~i]
            yield from (from_j & stage.neighbours[~i]) | (from_k & stage.neighbours[j]) | (from_j & from_k)


def markowitz(system: Linearised, edges: bool = False) -> list[Move]:
    """Always take the cheapest move."""
    return greedy(system, lambda stage: stage.cost, edges)


def relative_markowitz(system: Linearised, edges: bool = False) -> list[Move]:
    """Score a move by its multiplications now, minus those that it would take if it came last.

    By then its pivot would be joined directly to every input that leads to it, and to every output that it leads to.
    """

    def scorer(stage: Stage) -> Score:
        inputs, outputs = ([bit_width(stage, bits) for bits in side] for side in reach(stage))

        def score(move: Move) -> int:
            source, v, target = move
            p = inputs[v] if source == ALL else stage.sizes[source]
            s = outputs[v] if target == ALL else stage.sizes[target]
            return stage.cost(move) - p * stage.sizes[v] * s

        return score

    return greedy(system, scorer, edges)


def min_fill(system: Linearised) -> Iterator[Move]:
    """Always take the vertex that makes the fewest new entries, and among those the cheapest.

    Counting a pivot's fill is costly, so the heap holds lower bounds on it, and only a pivot at the top is counted.
    """
    stage, moves = _pruned_stage(system)
    yield from moves
    least = dict.fromkeys(set(stage.pivots) - {move.pivot for move in moves}, 0)  # the bound for each remaining pivot
    cost = {v: stage.cost(Move(ALL, v, ALL)) for v in least}
    heap, largest = sorted((0, cost[v], v) for v in least), max(stage.sizes, default=1)
    while least:
        bound, price, v = heapq.heappop(heap)
        if v not in least or (bound, price) != (least[v], cost[v]):
            continue
        least[v] = area(stage.new_entries(v), stage.sizes)
        if least[v] > bound:
            heapq.heappush(heap, (least[v], price, v))
            continue
        report("ordering", len(stage.pivots) - len(least), len(stage.pivots))
        del least[v]
        # A neighbour's fill falls by at most those of its products that involve v, and any pivot's by the new entries.
        saved = Counter({u: _products_with(stage, u, v) for u in stage.around(v)})
        yield Move(ALL, v, ALL)
        fill, changed = stage.advance(Move(ALL, v, ALL))
        saved.update(_updaters(stage, fill if system.structures is None else fill + changed))
        for u in saved:
            if u in least:
                least[u], cost[u] = max(0, least[u] - saved[u] * largest**2), stage.cost(Move(ALL, u, ALL))
                heapq.heappush(heap, (least[u], cost[u], u))


def _products_with(stage: Stage, u: int, v: int) -> int:
    """Bound the new entries in v's row and column that eliminating u would make."""
    sources, targets = stage.predecessors[u], stage.successors[u]
    count = len(targets - stage.successors[v]) if v in sources else 0
    count += len(sources - stage.predecessors[v]) if v in targets else 0
    return count + (len(sources) + len(stage.neighbours[u]) if stage.neighbours[u] else 0)


def edge_min_fill(system: Linearised) -> list[Move]:
    """Always take the edge that makes the fewest new entries, and among those the cheapest."""

    def scorer(stage: Stage) -> Score:
        def score(move: Move) -> tuple[int, int]:
            sources, targets = stage.ends(move)
            new = [(k, j) for k in targets for j in sources if not stage.has((k, j))]
            return area(new, stage.sizes), stage.cost(move)

        return score

    return greedy(system, scorer, edges=True, affected=_updaters)


def path_length(system: Linearised, edges: bool = False) -> list[Move]:
    """Always take the move that shortens the most paths from inputs to outputs, per multiplication.

    This is the rule of Naumann (1999, section 2.3). A move changes the numbers of paths far from its pivot, so they are
    counted again at every step.
    """
    stage, free_moves = _pruned_stage(system)
    remaining = sorted(set(stage.pivots) - {move.pivot for move in free_moves})
    moves = [] if edges else free_moves
    paths_in = [1] * system.size  # the number of paths from the inputs to each vertex
    paths_out = [int(v >= stage.first_output) for v in range(system.size)]  # and from each vertex to the outputs

    def gain(move: Move) -> Fraction:
        source, v, target = move
        paths = paths_in[v if source == ALL else source] * paths_out[v if target == ALL else target]
        return Fraction(paths, max(1, stage.cost(move)))

    while remaining:
        report("ordering", len(stage.pivots) - len(remaining), len(stage.pivots))
        for v in remaining:
            paths_in[v] = sum(paths_in[j] for j in stage.predecessors[v])
        for v in reversed(remaining):
            # W(k, v) leads to the adjoint of k, which has as many paths to x̄ as there are from x to k.
            through_w = sum(paths_in[k] for k in stage.neighbours[v])
            paths_out[v] = sum(paths_out[k] for k in stage.successors[v]) + through_w
        move = max((move for v in remaining for move in _candidates(stage, v, edges)), key=gain)
        stage.advance(move)
        moves.append(move)
        if not stage.predecessors[move.pivot]:
            remaining.remove(move.pivot)
    return moves


def as_edges(system: Linearised, moves: Iterable[Move], backward: bool = False) -> list[Move]:
    """Replace each vertex move by the forward, or backward, moves of its edges. The products stay the same."""
    stage, found = _pruned_stage(system)[0], []
    for move in moves:
        v, parts = move.pivot, [move]
        if move.source == move.target == ALL:
            sources, targets = stage.ends(move)
            parts = [Move(j, v, ALL) for j in sources] if backward else [Move(ALL, v, k) for k in targets]
        for part in parts:
            stage.apply(part)
        found += parts
    return found


def reach(stage: Stage) -> tuple[list[int], list[int]]:
    """Return two bit sets for each vertex: the inputs that lead to it, and the outputs that it leads to.

    Bit v stands for vertex v. On H the outputs are the adjoints x̄, and each has the bit of its input.
    """
    size = len(stage.sizes)
    inputs = [1 << v if v < stage.inputs else 0 for v in range(size)]
    outputs = [1 << v if v >= stage.first_output else 0 for v in range(size)]
    for v in range(size):
        for j in stage.predecessors[v]:
            inputs[v] |= inputs[j]
    for v in reversed(range(size)):
        for k in stage.successors[v]:
            outputs[v] |= outputs[k]
        for k in stage.neighbours[v]:
            outputs[v] |= inputs[k]
    return inputs, outputs


def bit_width(stage: Stage, bits: int) -> int:
    """Return the total dimension of the vertices in a bit set."""
    return bits.bit_count() if stage.scalar else sum(size for v, size in enumerate(stage.sizes) if bits >> v & 1)
