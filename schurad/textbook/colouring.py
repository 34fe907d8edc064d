"""The Hessian from a few products H·s (Gebremedhin, Tarafdar, Pothen and Walther 2009).

Variables are adjacent if their entry of H can be nonzero, and adjacent ones get different colours. Column c of the
compressed matrix B = H S is the sum of the columns of colour c. If no path on four vertices has two colours only
(star), each entry stands alone somewhere in B. If no cycle has two colours only (acyclic), entries follow one after
another by substitution.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from schurad.errors import SchuradError
from schurad.report.document import Grid, Heading, Paragraph, Prose, counted
from schurad.report.notation import Math, entry, joined, names
from schurad.textbook.graph import ONE, Key, TextbookGraph, Values, add, pair
from schurad.textbook.modes import adjoints
from schurad.textbook.pushing import push_pattern
from schurad.textbook.solution import Solution, Work, assembled

Adjacent = dict[int, set[int]]
Colours = dict[int, int]


def _two_coloured(adjacent: Adjacent, colour: Colours, v: int, other: int) -> list[int]:
    """The degrees in v's connected piece of the graph on two colours, its own and `other`."""
    piece, stack, degrees = {v}, [v], []
    while stack:
        near = {u for u in adjacent[stack.pop()] if colour.get(u) in (colour[v], other)}
        degrees.append(len(near))
        stack += near - piece
        piece |= near
    return degrees


_ALLOWED: dict[str, Callable[[list[int]], bool]] = {
    "star": lambda degrees: sum(degree > 1 for degree in degrees) <= 1,  # one centre
    "acyclic": lambda degrees: sum(degrees) == 2 * (len(degrees) - 1),  # a tree
}


def _greedy(adjacent: Adjacent, order: list[int], allowed: Callable[[list[int]], bool]) -> Colours:
    """Give each vertex the first colour that keeps every two-coloured piece allowed."""
    colour: Colours = {}
    for v in order:
        taken = {colour[u] for u in adjacent[v] if u in colour}
        for colour[v] in itertools.count():
            if colour[v] not in taken and all(allowed(_two_coloured(adjacent, colour, v, other)) for other in taken):
                break
    return colour


def _product(work: Work, bar: Values, seed: list[int]) -> Values:
    """H·s by the forward mode over the reverse mode, where s is 1 on `seed`."""
    graph = work.graph
    dot, bar_dot = dict.fromkeys(seed, ONE), Values()
    for k in graph.lines:
        for j in (j for j in graph.c[k] if j in dot):
            add(dot, k, work.times(graph.c[k][j], dot[j]))  # v̇ₖ += c(k, j) v̇ⱼ
    for k in filter(bar.__contains__, reversed(graph.lines)):
        for j in graph.c[k] if k in bar_dot else ():
            add(bar_dot, j, work.times(graph.c[k][j], bar_dot[k]))
        for key, second in graph.partials(k, 2, graph.values).items():
            for i, j in sorted({key, key[::-1]}):
                if j in dot:
                    add(bar_dot, i, work.times(work.times(bar[k], second), dot[j]))
    return {i: bar_dot.get(i, 0 * ONE) for i in graph.inputs}


def _recover(work: Work, pattern: set[Key], colour: Colours, compressed: dict[Key, Any]) -> tuple[dict[Key, Any], int]:
    """Solve the equations B(i, c) = Σ H(i, j), over j of colour c, always one that has a single unknown."""
    equations = defaultdict(list)
    for key in sorted(pattern):
        for i, j in {key, key[::-1]}:
            equations[i, colour[j]].append(key)
    h: dict[Key, Any] = {}
    lines, substitutions, labels = [], 0, work.graph.labels
    while len(h) < len(pattern):
        for (i, c), terms in sorted(equations.items(), key=lambda equation: (len(equation[1]), equation[0])):
            if len(unknown := [key for key in terms if key not in h]) == 1:
                known = [key for key in terms if key in h]
                h[unknown[0]] = compressed[i, c] - sum(h[key] for key in known)
                substitutions += len(known)
                found, *rest = (entry("h", *(labels[v] for v in key)) for key in (*unknown, *known))
                source = Math("B(", names([labels[i]]), f",{c + 1})")
                lines.append(Math(found, " = ", joined([source, *rest], " − "), " = ", h[unknown[0]]))
    work.note(None, ["Recovery"], lines)
    return h, substitutions


def coloured_hessian(f: Any, wrt: Any = None, *, at: Any = None, colouring: str = "star") -> Solution:
    """The Hessian by compression, with a greedy "star" or "acyclic" colouring."""
    if colouring not in list(_ALLOWED):
        raise SchuradError(f'colouring is "star" or "acyclic", not {colouring!r:.60}.')
    graph = TextbookGraph(f, wrt, at, weighted=True)
    work, pattern = Work(graph), push_pattern(None, graph)
    adjacent = {i: {j for j in graph.inputs if j != i and pair(i, j) in pattern} for i in graph.inputs}
    orders = (list(graph.inputs), sorted(graph.inputs, key=lambda i: -len(adjacent[i])))
    colour = min(
        (_greedy(adjacent, order, _ALLOWED[colouring]) for order in orders), key=lambda c: len(set(c.values()))
    )
    groups = [[i for i in graph.inputs if colour[i] == c] for c in range(len(set(colour.values())))]
    bar, compressed = adjoints(work), dict[Key, Any]()
    work.note(None, ["The adjoints"], bar=bar)
    for c, group in enumerate(groups):
        column = _product(work, bar, group)
        compressed.update({(i, c): value for i, value in column.items()})
        lines = [Math("B(", names([graph.labels[i]]), f",{c + 1})", " = ", value) for i, value in column.items()]
        work.note(None, [f"Colour {c + 1}: ", names(graph.labels[i] for i in group)], lines)
    h, substitutions = _recover(work, pattern, colour, compressed)

    rows, columns = [names([graph.labels[i]]) for i in graph.inputs], [Math(str(c + 1)) for c in range(len(groups))]
    summary = f"{counted(len(groups), 'colour')} for {counted(len(rows), 'variable')}, and "
    findings = [
        Heading("The compressed matrix"),
        Paragraph(summary, f"{counted(substitutions, 'subtraction')} to recover the entries."),
        Grid(rows, columns, {(i, c): Math(value) for (i, c), value in compressed.items()}),
    ]
    method = Prose("Variables of one colour share one product with the Hessian. These make up ", Math("B = HS"), ".")
    return work.hessian(
        f"Hessian by {colouring} colouring",
        method,
        h,
        counts={"colours": len(groups), "substitutions": substitutions},
        colours={graph.labels[i]: colour[i] for i in graph.inputs},
        _compressed=lambda: assembled(graph, [graph.inputs, range(len(groups))], compressed),
        _findings=findings,
    )
