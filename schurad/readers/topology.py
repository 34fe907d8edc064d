"""Number the vertices of a labelled graph: the inputs, then the pivots in an order of evaluation, then the outputs."""

from __future__ import annotations

import heapq
import itertools
import numbers
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from schurad.errors import SchuradError, listing, suggestion
from schurad.hints import Label
from schurad.readers.matrix import ANY_MATRIX
from schurad.readers.names import natural
from schurad.system.label_spellings import Spellings, one_spelling_each, warn_of_look_alikes
from schurad.system.labelled import plain_label


@dataclass(frozen=True)
class Topology:
    labels: list[Label]
    inputs: int  # how many there are
    outputs: int
    rows: np.ndarray  # the target of each given edge
    columns: np.ndarray  # its source
    copies: list[tuple[int, int]]  # (row, column) of the unit edge to each output that needs a vertex of its own


def arrange(
    sources: list[Label],
    targets: list[Label],
    others: Iterable[Label],
    given_inputs: object,
    given_outputs: object,
    ordered: bool,
    declared: Iterable[Label] | None,
) -> Topology:
    """Number the vertices of the edges from `sources` to `targets`, and the `others`, which need not have an edge.

    Where the edges leave a choice, the labels are sorted. If `ordered`, they keep the order of `others` instead.
    `declared` is as for `read_graph`.
    """
    inputs, outputs = _as_label_list(given_inputs, "inputs"), _as_label_list(given_outputs, "outputs")
    try:
        known = dict.fromkeys(itertools.chain(others, sources, targets))
        for label in (*(inputs or ()), *(outputs or ())):
            hash(label)
    except TypeError as error:
        raise SchuradError(f"A label must be text, a number or a tuple of those: {error}.") from None
    if not known:
        raise SchuradError("The graph is empty. Give at least one edge, as in [('x', 'y')].")
    spelling = one_spelling_each(known, prefer_given=declared is None, distinct=declared or ())
    labels = list(dict.fromkeys(spelling.values()))
    labels = labels if ordered else _sorted(labels)
    by_text = {str(label): v for v, label in enumerate(labels)}
    if len(by_text) < len(labels):
        text = Counter(map(str, labels)).most_common(1)[0][0]
        twins = " and ".join(repr(label) for label in labels if str(label) == text)
        raise SchuradError(f"The labels {twins} read the same. Use one of them throughout.")
    warn_of_look_alikes(by_text)
    number, spellings = {label: v for v, label in enumerate(labels)}, Spellings(by_text)
    rows, columns = (np.array([number[spelling[label]] for label in side], np.int32) for side in (targets, sources))
    order = _evaluation_order(rows, columns, labels)
    has_predecessor, has_successor = (np.bincount(side, minlength=len(labels)) > 0 for side in (rows, columns))

    def vertices(role: list[Label], name: str) -> list[int]:
        for label in role:
            if spellings.of(label) not in by_text:
                hint = suggestion(str(label), list(by_text)[:1000])
                raise SchuradError(f"{name} lists '{label}', which is not a vertex of the graph.{hint}")
        return [by_text[spellings.of(label)] for label in role]

    output_vertices = (
        np.flatnonzero(has_predecessor & ~has_successor).tolist() if outputs is None else vertices(outputs, "outputs")
    )
    if inputs is None:
        constant = {v for v in output_vertices if not has_successor[v]}  # an output without any edge
        input_vertices = [v for v in np.flatnonzero(~has_predecessor).tolist() if v not in constant]
    else:
        input_vertices = vertices(inputs, "inputs")
    if twice := [str(labels[v]) for v, count in Counter(input_vertices).items() if count > 1]:
        raise SchuradError(f"inputs lists {listing(twice)} more than once.")
    if dependent := [str(labels[v]) for v in input_vertices if has_predecessor[v]]:
        raise SchuradError(f"An input cannot have a predecessor, but edges lead to {listing(dependent)}.")
    if not input_vertices or not output_vertices:
        raise SchuradError(f"The graph has no {'output' if input_vertices else 'input'}. Add an edge, or name one.")

    # An output's row must come last, and no edge may leave it. So an output that is used again, is an input too, or is
    # listed twice keeps its place among the others. A new vertex, joined to it by a unit edge, becomes the output.
    input_set, repeats = set(input_vertices), Counter(output_vertices)
    plain_outputs = {v for v in output_vertices if not has_successor[v] and v not in input_set and repeats[v] == 1}
    kept = input_vertices + [v for v in order if v not in input_set and v not in plain_outputs]
    new_number = np.zeros(len(labels), np.int32)
    new_number[kept] = np.arange(len(kept))
    fresh = (name for k in itertools.count(1) if (name := f"v{k}") not in by_text)
    arranged, copies = [labels[v] for v in kept], []
    for row, v in enumerate(output_vertices, len(kept)):
        arranged.append(labels[v] if v in plain_outputs else next(fresh))
        if v in plain_outputs:
            new_number[v] = row
        else:
            copies.append((row, int(new_number[v])))
    return Topology(arranged, len(input_vertices), len(output_vertices), new_number[rows], new_number[columns], copies)


def _sorted(labels: Collection[Label]) -> list[Label]:
    """Sort integers by their values, and any other labels by their text."""
    if all(isinstance(label, int | numbers.Integral) for label in labels):
        return sorted(labels)  # type: ignore[type-var]
    return sorted(labels, key=lambda label: natural(str(label)))


def _as_label_list(labels: object, name: str) -> list[Label] | None:
    if labels is None:
        return None
    if isinstance(labels, set | frozenset | Mapping):
        raise SchuradError(f"{name} must have an order. Pass a list, not a {type(labels).__name__}.")
    return [labels] if isinstance(labels, str) or not isinstance(labels, Iterable) else list(map(plain_label, labels))


def _evaluation_order(rows: np.ndarray, columns: np.ndarray, labels: list[Label]) -> list[int]:
    """Sort the vertices topologically, always taking the lowest one that is ready. A cycle is refused, and shown."""
    if (columns < rows).all():
        return list(range(len(labels)))
    successors: list[list[int]] = [[] for _ in labels]
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        successors[j].append(i)
    waiting = np.bincount(rows, minlength=len(labels)).tolist()
    ready, order = [v for v, count in enumerate(waiting) if not count], []
    while ready:
        order.append(heapq.heappop(ready))
        for i in successors[order[-1]]:
            waiting[i] -= 1
            if not waiting[i]:
                heapq.heappush(ready, i)
    if len(order) == len(labels):
        return order
    # Every vertex that is still waiting has a predecessor that is waiting too. Going backwards must end in a cycle.
    before = {i: j for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if waiting[j]}
    v, seen = min(before), dict[int, int]()
    while v not in seen:
        seen[v], v = len(seen), before[v]
    cycle = [str(labels[u]) for u in reversed([*list(seen)[seen[v] :], v])]
    shown = cycle if len(cycle) <= 200 else [*cycle[:100], f"({len(cycle) - 200} more)", *cycle[-100:]]
    raise SchuradError(f"The graph has a cycle: {' -> '.join(shown)}. Remove one of these edges. {ANY_MATRIX}")
