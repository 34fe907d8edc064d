"""The steps of an elimination in the user's labels, and the matrix with its rows in the order of those steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from schurad.hints import Label
from schurad.orders.moves import plain_order
from schurad.system.labelled import LabelledSystem
from schurad.system.replay import Plan, Replay
from schurad.system.stage import Change, Entry

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ENTRY, _FILL = 1, 2


@dataclass(frozen=True)
class Step:
    """One move of an elimination.

    An entry is a pair of labels, (row, column). An entry of W stands twice in H; the one named here is in the row of
    the later vertex's adjoint.

    Attributes
    ----------
    move
        The label or the move, as it stands in the order.
    pivot
        The vertex that the move's products pass through.
    predecessors, successors
        The vertices that those products come from and lead to.
    neighbours
        On H, the other vertices that share an entry of W with the pivot.
    diagonal
        On H, whether W has an entry on the pivot's diagonal.
    cost
        The number of multiplications or, on a system of arrays, of flops or block products.
    fill
        The entries that are new.
    absorption
        The entries that were added to, once for each addition.
    """

    move: Label
    pivot: Label
    predecessors: tuple[Label, ...]
    successors: tuple[Label, ...]
    neighbours: tuple[Label, ...]
    diagonal: bool
    cost: int
    fill: tuple[tuple[Label, Label], ...]
    absorption: tuple[tuple[Label, Label], ...]


def steps_of(labelled: LabelledSystem, plan: Plan) -> list[Step]:
    moves, changes = plain_order(plan, labelled.labels), Replay(labelled.system, plan).changes()
    return [_step(labelled, move, change) for move, change in zip(moves, changes, strict=True)]


def _step(labelled: LabelledSystem, move: Label, change: Change) -> Step:
    labels, pivot = labelled.labels, change.pivot

    def named(entries: list[Entry]) -> tuple[tuple[Label, Label], ...]:
        # The row of an entry of W is ~i, which counts back from the end to the adjoint of vertex i.
        return tuple((labels[i] if i >= 0 else labelled.row_labels[i], labels[j]) for i, j in entries)

    return Step(
        move=move,
        pivot=labels[pivot],
        predecessors=tuple(labels[j] for j in change.predecessors),
        successors=tuple(labels[k] for k in change.successors),
        neighbours=tuple(labels[k] for k in change.neighbours if k != pivot),
        diagonal=pivot in change.neighbours,
        cost=change.cost,
        fill=named(change.fill),
        absorption=named(change.absorption),
    )


def permuted_pattern(labelled: LabelledSystem, steps: list[Step]) -> tuple[tuple[Label, ...], csr_array]:
    """Return the row labels with the pivots first, and the pattern in that order: 1 for an entry and 2 for fill."""
    from scipy.sparse import csr_array

    labels = labelled.row_labels
    row_of, last = {label: k for k, label in enumerate(labels)}, len(labels) - 1
    is_symmetric = labelled.system.nonlinear_edges is not None  # then row `last − k`, the adjoint, goes with row k
    rows, columns = labelled.pattern()
    marks = dict.fromkeys(zip(rows.tolist(), columns.tolist(), strict=True), _ENTRY)
    for step in steps:
        for row, column in step.fill:
            i, j = row_of[row], row_of[column]
            marks.setdefault((i, j), _FILL)
            if is_symmetric:
                marks.setdefault((last - j, last - i), _FILL)
    # A pivot's turn is its last step. One that no step names costs nothing, and goes first.
    turns = {row_of[step.pivot]: turn for turn, step in enumerate(steps)}
    turns |= {row_of[pivot]: -1 for pivot in labelled.pivots if row_of[pivot] not in turns}
    pivots = sorted(turns, key=turns.__getitem__)
    first = [k for v in pivots for k in (v, last - v)] if is_symmetric else pivots
    order = [*first, *sorted(set(range(len(labels))) - set(first))]
    places = np.argsort(order)[np.array(list(marks)).T]
    pattern = csr_array((list(marks.values()), tuple(places)), (len(labels), len(labels)), np.int8)
    return tuple(labels[k] for k in order), pattern
