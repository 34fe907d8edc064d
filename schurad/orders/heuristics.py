"""Greedy pivot rules: each always takes the move that looks best at the moment. Ties go to the earlier pivot.

Every rule here returns a list of moves. They eliminate whole vertices or, with `edges`, single edges. To write another
rule, start from `greedy`.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable
from fractions import Fraction

from schurad.progress import report
from schurad.system.block_stage import BlockStage, stage_of
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Change, Move, Stage, area

Rank = float | Fraction | tuple[float, ...]  # lower is better; in a tuple, the later items break ties
Score = Callable[[Move], Rank]  # rates a move on the current stage, without performing it
_RatedMove = tuple[Rank, int, Move]  # the pivot comes second, so that it breaks ties between equal ranks


def greedy(system: Linearised, scorer: Callable[[Stage], Score], edges: bool = False) -> list[Move]:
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

    A score must be local. After each move, a pivot is scored again only if its own entries changed, or an entry that
    one of its products would update. A rule that looks further than that needs its own loop, as `path_length` has.

    Pivots that lie on no path from an input to an output cost nothing, and are never scored. They come first in a list
    of vertex moves. With `edges`, the moves are those of `Stage.edge_moves`, and such pivots are left out.
    """
    stage, free_moves = _pruned_stage(system)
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
        change = stage.apply(move)
        moves.append(move)
        if not stage.predecessors[v]:
            eliminated.add(v)
        for u in _affected(stage, change, adjacent):
            rate(u)
    return moves


def _pruned_stage(system: Linearised) -> tuple[Stage, list[Move]]:
    """Return the system's stage without the pivots that cost nothing, and the moves that eliminated those."""
    stage = stage_of(system)
    return stage, [Move(ALL, v, ALL) for v in stage.prune()]


def _candidates(stage: Stage, v: int, edges: bool) -> list[Move]:
    return stage.edge_moves(v) if edges else [Move(ALL, v, ALL)]


def _affected(stage: Stage, change: Change, adjacent: list[int]) -> Iterable[int]:
    """Return the pivots whose scores a move may have changed. `adjacent` holds those that were next to its pivot."""
    found = {change.pivot, *adjacent}
    changed = change.fill + change.removed
    if isinstance(stage, BlockStage):  # an update can change the structure of a block
        changed += change.absorption
    for i, j in changed:  # add each pivot v with a product that would update this entry
        if i >= 0:
            found |= stage.successors[j] & stage.predecessors[i]  # c(i, v) c(v, j)
        else:
            k = ~i  # the entry is W(k, j)
            found |= stage.successors[j] & stage.neighbours[k]  # W(k, v) c(v, j)
            found |= stage.successors[k] & stage.neighbours[j]  # W(j, v) c(v, k)
            found |= stage.successors[j] & stage.successors[k]  # c(v, k) W(v, v) c(v, j)
    return (v for v in found if v in stage.pivots)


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


def min_fill(system: Linearised, edges: bool = False) -> list[Move]:
    """Always take the move that makes the fewest new entries, and among those the cheapest."""

    def scorer(stage: Stage) -> Score:
        def score(move: Move) -> tuple[int, int]:
            results = {product.result for product in stage.products(move)}
            new = [entry for entry in results if isinstance(entry, tuple) and not stage.has(entry)]
            return area(new, stage.sizes), stage.cost(move)

        return score

    return greedy(system, scorer, edges)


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
        stage.apply(move)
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
