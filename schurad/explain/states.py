"""Work out, in advance, every state of the matrix that the reader of an interactive page can reach.

The entries that are left after a set of pivots do not depend on the order of those pivots. So p pivots have only 2ᵖ
states, although they have p! orders. Where the cost is in flops there can be a few more, because the way in which a
block is stored may depend on the order.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from schurad.explain.entry_values import EntryValues
from schurad.explain.worked_moves import WorkedMove, work_move
from schurad.explain.working import ValuedSystem
from schurad.system.block_stage import BlockStage, stage_of
from schurad.system.stage import ALL, Move, Stage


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
    reachable = _explore(system, given, with_values=system.has_values) or _explore(system, given, with_values=False)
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
    stage = stage_of(system.linearised)
    state_of = {_identity(frozenset(), stage): 0}
    for k, pivot in enumerate(pivots, 1):
        stage.apply(Move(ALL, pivot, ALL))
        state_of[_identity(frozenset(pivots[:k]), stage)] = k
    # For each state with one number of pivots gone: its least cost, those pivots, and its pattern.
    layer = {0: (0, frozenset[int](), stage_of(system.linearised))}
    for _size in range(len(pivots)):
        previous_layer, layer = layer, {}
        for state, (cost, done, stage) in previous_layer.items():
            values = states[state] if with_values else dict.fromkeys(states[state])
            for pivot in sorted(set(pivots) - done):
                then_done, next_stage = done | {pivot}, stage.copy()
                # The page defines only the short names of the given order, so other orders must not add any.
                move = work_move(system, next_stage, Move(ALL, pivot, ALL), values, abbreviate=False)
                next_state = state_of.setdefault(_identity(then_done, next_stage), len(states))
                if next_state == len(states):
                    states.append(move.values)
                reachable.moves.setdefault(state, {}).setdefault(pivot, (next_state, move))
                if next_state not in layer or cost + move.cost < layer[next_state][0]:
                    layer[next_state] = cost + move.cost, then_done, next_stage
                if with_values and system.is_too_long([move.values[key] for key in move.marks if key in move.values]):
                    return None
    reachable.least_cost = min(cost for cost, _, _ in layer.values())
    return reachable


def _identity(done: frozenset[int], stage: Stage) -> Hashable:
    """Return what decides the cost of all further moves."""
    return (done, frozenset(stage.structures.items())) if isinstance(stage, BlockStage) else done
