"""From edges between labels to numbered vertices: inputs, then pivots in an order of evaluation, then outputs."""

from __future__ import annotations

import heapq
import itertools
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from schurad.errors import SchuradError, listing, suggestion
from schurad.readers.names import natural
from schurad.system.labelled import plain_label


@dataclass(frozen=True)
class Topology:
    labels: list[Any]
    inputs: int
    outputs: int
    rows: np.ndarray  # of each given edge
    columns: np.ndarray
    copies: list[tuple[int, int]]  # (row, column) of the unit edge to each output that needs a vertex of its own


def arrange(
    sources: list[Any], targets: list[Any], others: Iterable[Any], inputs: Any, outputs: Any, ordered: bool
) -> Topology:
    """`others` are vertices that may have no edge. If `ordered`, their order stands in for the natural one."""
    inputs, outputs = _role(inputs, "inputs"), _role(outputs, "outputs")
    try:
        known = dict.fromkeys(itertools.chain(others, sources, targets))
        for label in (*(inputs or ()), *(outputs or ())):
            hash(label)
    except TypeError as error:
        raise SchuradError(f"A label must be text, a number or a tuple of those: {error}.") from None
    if not known:
        raise SchuradError("The graph is empty. Give at least one edge, as in [('x', 'y')].")
    whole = all(isinstance(label, numbers.Integral) for label in known)
    labels = list(known) if ordered else sorted(known, key=None if whole else lambda label: natural(str(label)))
    by_text = {str(label): v for v, label in enumerate(labels)}
    if len(by_text) < len(labels):
        text = Counter(map(str, labels)).most_common(1)[0][0]
        twins = " and ".join(repr(label) for label in labels if str(label) == text)
        raise SchuradError(f"The labels {twins} read the same. Use one of them throughout.")
    number = {label: v for v, label in enumerate(labels)}
    rows, columns = (np.array([number[label] for label in side], np.int32) for side in (targets, sources))
    order = _evaluation_order(rows, columns, labels)
    fed, used = (np.bincount(side, minlength=len(labels)) > 0 for side in (rows, columns))

    def vertices(role: list[Any], name: str) -> list[int]:
        for label in role:
            if str(label) not in by_text:
                hint = suggestion(str(label), list(by_text)[:1000])
                raise SchuradError(f"{name} lists '{label}', which is not a vertex of the graph.{hint}")
        return [by_text[str(label)] for label in role]

    last = np.flatnonzero(fed & ~used).tolist() if outputs is None else vertices(outputs, "outputs")
    if inputs is None:
        constant = {v for v in last if not used[v]}  # an output without any edge
        first = [v for v in np.flatnonzero(~fed).tolist() if v not in constant]
    else:
        first = vertices(inputs, "inputs")
    if twice := [str(labels[v]) for v, count in Counter(first).items() if count > 1]:
        raise SchuradError(f"inputs lists {listing(twice)} more than once.")
    if dependent := [str(labels[v]) for v in first if fed[v]]:
        raise SchuradError(f"An input cannot have a predecessor, but edges lead to {listing(dependent)}.")
    if not first or not last:
        raise SchuradError(f"The graph has no {'output' if first else 'input'}. Add an edge, or name one.")

    leading, repeats = set(first), Counter(last)
    own = {v for v in last if not used[v] and v not in leading and repeats[v] == 1}
    kept = first + [v for v in order if v not in leading and v not in own]
    place = np.zeros(len(labels), np.int32)
    place[kept] = np.arange(len(kept))
    fresh = (name for k in itertools.count(1) if (name := f"v{k}") not in by_text)
    arranged, copies = [labels[v] for v in kept], []
    for row, v in enumerate(last, len(kept)):
        arranged.append(labels[v] if v in own else next(fresh))
        if v in own:
            place[v] = row
        else:
            copies.append((row, int(place[v])))
    return Topology(arranged, len(first), len(last), place[rows], place[columns], copies)


def _role(labels: Any, name: str) -> list[Any] | None:
    if labels is None:
        return None
    if isinstance(labels, set | frozenset | Mapping):
        raise SchuradError(f"{name} must have an order. Pass a list, not a {type(labels).__name__}.")
    return [labels] if isinstance(labels, str) or not isinstance(labels, Iterable) else list(map(plain_label, labels))


def _evaluation_order(rows: np.ndarray, columns: np.ndarray, labels: list[Any]) -> list[int]:
    """Of the orders in which every edge leads forward, the one that comes first in the dictionary."""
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
    before = {i: j for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if waiting[j]}
    v, seen = min(before), dict[int, int]()
    while v not in seen:
        seen[v], v = len(seen), before[v]
    cycle = [str(labels[u]) for u in reversed([*list(seen)[seen[v] :], v])]
    shown = cycle if len(cycle) <= 200 else [*cycle[:100], f"({len(cycle) - 200} more)", *cycle[-100:]]
    raise SchuradError(f"The graph has a cycle: {' -> '.join(shown)}. Remove one of these edges.")
