"""Work out, in advance, every state of the matrix that the reader of an interactive page can reach.

The entries that are left after a set of pivots do not depend on the order of those pivots. So p pivots have only 2ᵖ
states, although they have p! orders.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from schurad.explain.entry_values import EntryValues
from schurad.explain.worked_moves import WorkedMove, work_move
from schurad.explain.working import ValuedSystem
from schurad.report.listing import length
from schurad.system.stage import ALL, Move, Stage

# Limits on the nodes of expression trees. If the formulas of all states together have more than the first, other
# orders than the given one show only their pattern and cost. Counting stops early within a very long formula.
_MOST_NODES, _MOST_COUNTED_PER_FORMULA = 25_000, 500


@dataclass
class ReachableStates:
    """The states of the matrix, of which number 0 is the start, and the moves between them.

    A move is picked by a "choice". That is its pivot if the reader may choose pivots, and else its place in the order.
    """

    states: list[EntryValues]
    moves: dict[int, dict[int, tuple[int, WorkedMove]]]  # moves[state][choice] is the next state and the move to it
    order: list[int]  # the choices that make up the given order
    least_cost: int | None = None  # of all vertex orders, if the reader may choose pivots


def states_of_one_order(system: ValuedSystem, given: Sequence[WorkedMove]) -> ReachableStates:
    """Return the states for a reader who can only step through the `given` moves."""
    return _chain(system, given, list(range(len(given))))


def states_of_all_orders(system: ValuedSystem, given: Sequence[WorkedMove]) -> ReachableStates:
    """Return the states for a reader who may take the pivots of the vertex order `given` in any order."""
    reachable = _explore(system, given, with_values=system.is_scalar) or _explore(system, given, with_values=False)
    assert reachable is not None
    return reachable


def _chain(system: ValuedSystem, given: Sequence[WorkedMove], choices: list[int]) -> ReachableStates:
    """Return the states along the given moves, where move k leads from state k to state k + 1."""
    moves = {k: {choice: (k + 1, move)} for k, (choice, move) in enumerate(zip(choices, given, strict=True))}
    return ReachableStates([system.initial_entries, *(move.values for move in given)], moves, choices)


def _explore(system: ValuedSystem, given: Sequence[WorkedMove], with_values: bool) -> ReachableStates | None:
    """Add every other set of pivots to the given order's states, breadth first. Return None if formulas grow too long.

    The same pass finds the least cost of reaching each set, by dynamic programming.
    """
    pivots = [move.pivot for move in given]
    reachable = _chain(system, given, pivots)
    states = reachable.states
    state_of = {frozenset(pivots[:k]): k for k in range(len(states))}  # by the set of pivots that are eliminated
    layer = {frozenset[int](): (0, Stage(system.linearised))}  # for each set of one size: its least cost and pattern
    nodes = 0
    for _size in range(len(pivots)):
        previous_layer, layer = layer, {}
        for done, (cost, stage) in previous_layer.items():
            state = state_of[done]
            values = states[state] if with_values else dict.fromkeys(states[state])
            for pivot in sorted(set(pivots) - done):
                then_done, next_stage = done | {pivot}, stage.copy()
                # The page defines only the short names of the given order, so other orders must not add any.
                move = work_move(system, next_stage, Move(ALL, pivot, ALL), values, abbreviate=False)
                if then_done not in state_of:
                    state_of[then_done] = len(states)
                    states.append(move.values)
                reachable.moves.setdefault(state, {}).setdefault(pivot, (state_of[then_done], move))
                if then_done not in layer or cost + move.cost < layer[then_done][0]:
                    layer[then_done] = cost + move.cost, next_stage
                if with_values:
                    changed = (move.values[key] for key in move.marks if key in move.values)
                    nodes += sum(length(value, _MOST_COUNTED_PER_FORMULA) for value in changed)
                    if nodes > _MOST_NODES:
                        return None
    reachable.least_cost, _ = layer[frozenset(pivots)]
    return reachable
