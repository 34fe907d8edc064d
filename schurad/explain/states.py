"""Work out, in advance, every state of the matrix that the reader of an interactive page can reach.

The entries that are left after a set of pivots do not depend on the order of those pivots. So p pivots have only 2ᵖ
states, although they have p! orders. Where the cost is in flops there can be a few more, because the way in which a
block is stored may depend on the order.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from schurad.explain.entry_values import EntryValues
from schurad.explain.worked_moves import WorkedMove

Position = TypeVar("Position")  # whatever must be known of a state to go on from it, such as a `Stage`


@dataclass
class ReachableStates:
    """The states of the matrix, of which number 0 is the start, and the moves between them.

    A move is picked by a "choice". That is its pivot if the reader may choose pivots, and else its place in the order.
    """

    states: list[EntryValues]
    moves: dict[int, dict[int, tuple[int, WorkedMove]]]  # moves[state][choice] is the next state and the move to it
    order: list[int]  # the choices that make up the given order
    least_cost: int | None = None  # of all vertex orders, if the reader may choose pivots


def states_of_one_order(start: EntryValues, given: Sequence[WorkedMove], by_pivot: bool = False) -> ReachableStates:
    """Return the states along the given moves, where move k leads from state k to state k + 1."""
    choices = [move.pivot if by_pivot else k for k, move in enumerate(given)]
    moves = {k: {choice: (k + 1, move)} for k, (choice, move) in enumerate(zip(choices, given, strict=True))}
    return ReachableStates([start, *(move.values for move in given)], moves, choices)


def explore(
    start: EntryValues,
    given: Sequence[WorkedMove],
    first: Position,
    advance: Callable[[Position, int, EntryValues], tuple[Position, WorkedMove] | None],
    identity: Callable[[Position], Hashable] = lambda position: None,
) -> ReachableStates | None:
    """Add every other set of pivots to the given order's states, breadth first. Return None if `advance` does.

    `advance` works out a pivot, given the values of a state. `identity` gives whatever decides the cost of further
    moves, besides the set of pivots. The same pass finds the least cost of reaching each set, by dynamic programming.
    """
    reachable = states_of_one_order(start, given, by_pivot=True)
    pivots, states = reachable.order, reachable.states
    state_of: dict[Hashable, int] = {}
    # For each state with one number of pivots gone: its least cost, those pivots, and its position.
    layer = {0: (0, frozenset[int](), first)}
    for size, own_pivot in enumerate(pivots):
        previous_layer, layer = layer, {}
        for state, (cost, done, position) in previous_layer.items():  # the given order's state comes first
            for pivot in sorted(set(pivots) - done, key=lambda pivot: (pivot != own_pivot, pivot)):
                if (advanced := advance(position, pivot, states[state])) is None:
                    return None
                (next_position, move), then_done = advanced, done | {pivot}
                next_state = state_of.setdefault(
                    (then_done, identity(next_position)), len(states) if layer else size + 1
                )
                if next_state == len(states):
                    states.append(move.values)
                reachable.moves.setdefault(state, {}).setdefault(pivot, (next_state, move))
                if next_state not in layer or cost + move.cost < layer[next_state][0]:
                    layer[next_state] = cost + move.cost, then_done, next_position
    reachable.least_cost = min(cost for cost, _, _ in layer.values())
    return reachable
