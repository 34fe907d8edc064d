"""The states of a matrix that Python works out for an interactive page.

The page can work with numbers and formulas, so for those it gets only the given order. It cannot simplify a product of
blocks, or count its flops. So if there are few pivots and the entries are blocks, it gets every order.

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
class WorkedStates:
    """The states of the matrix, of which number 0 is the start, and the moves between them."""

    states: list[EntryValues]
    moves: dict[int, dict[int, tuple[int, WorkedMove]]]  # moves[state][choice] is the next state and the move to it
    order: list[int]  # the choices that make up the given order
    has_every_order: bool = False


def states_of_one_order(
    start: EntryValues, given: Sequence[WorkedMove], choice_of: Callable[[WorkedMove], int]
) -> WorkedStates:
    """Return the states along the given moves, where move k leads from state k to state k + 1."""
    moves = {k: {choice_of(move): (k + 1, move)} for k, move in enumerate(given)}
    return WorkedStates([start, *(move.values for move in given)], moves, list(map(choice_of, given)))


def explore(
    start: EntryValues,
    given: Sequence[WorkedMove],
    first: Position,
    advance: Callable[[Position, int, EntryValues], tuple[Position, WorkedMove] | None],
    identity: Callable[[Position], Hashable] = lambda position: None,
) -> WorkedStates:
    """Add every other set of pivots to the given order's states, breadth first.

    `advance` works out a pivot, given the values of a state, or returns None if it has no inverse there. `identity`
    gives whatever decides the cost of further moves, besides the set of pivots.
    """
    worked = states_of_one_order(start, given, lambda move: move.pivot)
    pivots, states, worked.has_every_order = worked.order, worked.states, True
    state_of: dict[Hashable, int] = {}
    layer = {0: (frozenset[int](), first)}  # for each state with one number of pivots gone: those, and its position
    for size, own_pivot in enumerate(pivots):
        previous_layer, layer = layer, {}
        for state, (done, position) in previous_layer.items():  # the given order's state comes first
            for pivot in sorted(set(pivots) - done, key=lambda pivot: (pivot != own_pivot, pivot)):
                if (advanced := advance(position, pivot, states[state])) is None:
                    continue
                (next_position, move), then_done = advanced, done | {pivot}
                next_state = state_of.setdefault(
                    (then_done, identity(next_position)), len(states) if layer else size + 1
                )
                if next_state == len(states):
                    states.append(move.values)
                worked.moves.setdefault(state, {}).setdefault(pivot, (next_state, move))
                layer.setdefault(next_state, (then_done, next_position))
    return worked
