"""The Hessian from a few products H·s (Gebremedhin, Tarafdar, Pothen and Walther 2009).

Two variables are adjacent if their entry of H can be nonzero, and adjacent variables get different colours. Column c of
the compressed matrix B = H S is the sum of H's columns of colour c.

In a star colouring, every path on four vertices has at least three colours. Each entry of H can then be read directly
from B. In an acyclic colouring, every cycle has at least three colours, and the entries are found by substitution.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable

import sympy

from schurad.errors import SchuradError
from schurad.hints import FunctionLike, PointWithArguments, Variables
from schurad.report.document import Block, Grid, Heading, Paragraph, Prose, counted
from schurad.report.notation import Math, entry, joined, names
from schurad.textbook.graph import ONE, ByKey, ByVertex, Key, TextbookGraph, add, pair
from schurad.textbook.modes import adjoints
from schurad.textbook.pushing import push_pattern
from schurad.textbook.solution import Solution, SparseResult, WriteUp, hessian_solution
from schurad.textbook.work import Work

Adjacent = dict[int, set[int]]
Colours = dict[int, int]


def _two_coloured_degrees(adjacent: Adjacent, colour: Colours, v: int, other: int) -> list[int]:
    """Take the subgraph of the vertices with v's colour or `other`, and return the degrees in v's component."""
    component, stack, degrees = {v}, [v], []
    while stack:
        near = {u for u in adjacent[stack.pop()] if colour.get(u) in (colour[v], other)}
        degrees.append(len(near))
        stack += near - component
        component |= near
    return degrees


# What each kind of colouring requires of a two-coloured component, in terms of its degrees.
_ALLOWED: dict[str, Callable[[list[int]], bool]] = {
    "star": lambda degrees: sum(degree > 1 for degree in degrees) <= 1,  # it is a star
    "acyclic": lambda degrees: sum(degrees) == 2 * (len(degrees) - 1),  # it is a tree
}


def _colour_greedily(adjacent: Adjacent, order: list[int], allowed: Callable[[list[int]], bool]) -> Colours:
    """Give each vertex the first colour that keeps every two-coloured component allowed."""
    colour: Colours = {}
    for v in order:
        taken = {colour[u] for u in adjacent[v] if u in colour}
        for colour[v] in itertools.count():
            if colour[v] not in taken and all(
                allowed(_two_coloured_degrees(adjacent, colour, v, other)) for other in taken
            ):
                break
    return colour


def _hessian_vector_product(work: Work, bar: ByVertex, seed: list[int]) -> ByVertex:
    """Return H·s by the forward mode over the reverse mode. The vector s is 1 at the inputs `seed`, and else 0."""
    graph = work.graph
    dot, bar_dot = dict.fromkeys(seed, ONE), ByVertex()
    for k in graph.lines:
        for j in (j for j in graph.c[k] if j in dot):
            add(dot, k, work.times(graph.c[k][j], dot[j]))  # v̇ₖ += c(k, j) v̇ⱼ
    for k in filter(bar.__contains__, reversed(graph.lines)):
        for j in graph.c[k] if k in bar_dot else ():
            add(bar_dot, j, work.times(graph.c[k][j], bar_dot[k]))  # the tangent of v̄ⱼ += c(k, j) v̄ₖ
        for key, second in graph.partials(k, 2, graph.values).items():
            for i, j in sorted({key, key[::-1]}):
                if j in dot:
                    add(bar_dot, i, work.times(work.times(bar[k], second), dot[j]))  # v̄ₖ ∂²vₖ/∂vᵢ∂vⱼ v̇ⱼ
    return {i: bar_dot.get(i, sympy.Integer(0)) for i in graph.inputs}


def _recover(work: Work, pattern: set[Key], colour: Colours, compressed: ByKey) -> tuple[ByKey, int]:
    """Recover H from B, and count the subtractions that this takes.

    The equations are B(i, c) = Σ H(i, j), over the j of colour c. Each is solved once it has only one unknown left.
    """
    equations = defaultdict(list)
    for key in sorted(pattern):
        for i, j in {key, key[::-1]}:
            equations[i, colour[j]].append(key)
    h: ByKey = {}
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
    work.end_step(None, ["Recovery"], lines)
    return h, substitutions


def coloured_hessian(
    f: FunctionLike, wrt: Variables = None, *, at: PointWithArguments | None = None, colouring: str = "star"
) -> Solution:
    """Work out the Hessian from one Hessian-vector product for each colour of a greedy colouring.

    Parameters
    ----------
    f : str, SymPy expression, callable or Derivative
        The function, as for `schurad.jacobian`.
    wrt : names, symbols or array, optional
        The variables, as for `schurad.jacobian`.
    at : array or mapping, optional
        A point, at which the work is done in exact fractions. Without one, it is done in formulas.
    colouring : {"star", "acyclic"}, optional
        An acyclic colouring may need fewer colours, but then needs subtractions to recover the entries.

    Returns
    -------
    Solution
        The result, with every step written out.

    Examples
    --------
    >>> sa.textbook.coloured_hessian("a*b + a*c + a*d").colours
    {'a': 0, 'b': 1, 'c': 1, 'd': 1}
    """
    if colouring not in list(_ALLOWED):
        raise SchuradError(f'colouring is "star" or "acyclic", not {colouring!r:.60}.')
    graph = TextbookGraph(f, wrt, at, weighted=True)
    work, pattern = Work(graph), push_pattern(None, graph)
    adjacent = {i: {j for j in graph.inputs if j != i and pair(i, j) in pattern} for i in graph.inputs}
    # Colour in the natural order and in the largest-first order, and keep the colouring with fewer colours.
    orders = (list(graph.inputs), sorted(graph.inputs, key=lambda i: -len(adjacent[i])))
    colour = min(
        (_colour_greedily(adjacent, order, _ALLOWED[colouring]) for order in orders), key=lambda c: len(set(c.values()))
    )
    groups = [[i for i in graph.inputs if colour[i] == c] for c in range(len(set(colour.values())))]
    bar, compressed = adjoints(work), ByKey()
    work.end_step(None, ["The adjoints"], bar=bar)
    for c, group in enumerate(groups):
        column = _hessian_vector_product(work, bar, group)
        compressed.update({(i, c): value for i, value in column.items()})
        lines = [Math("B(", names([graph.labels[i]]), f",{c + 1})", " = ", value) for i, value in column.items()]
        work.end_step(None, [f"Colour {c + 1}: ", names(graph.labels[i] for i in group)], lines)
    h, substitutions = _recover(work, pattern, colour, compressed)

    rows, columns = [names([graph.labels[i]]) for i in graph.inputs], [Math(str(c + 1)) for c in range(len(groups))]
    summary = f"{counted(len(groups), 'colour')} for {counted(len(rows), 'variable')}, and "
    findings: list[Block] = [
        Heading("The compressed matrix"),
        Paragraph(summary, f"{counted(substitutions, 'subtraction')} to recover the entries."),
        Grid(rows, columns, {(i, c): Math(value) for (i, c), value in compressed.items()}),
    ]
    method = Prose("Variables of one colour share one product with the Hessian. These make up ", Math("B = HS"), ".")
    counts = {"colours": len(groups), "substitutions": substitutions}
    write_up = WriteUp(f"Hessian by {colouring} colouring", method, findings, counts)
    solution = hessian_solution(
        work, h, write_up, compressed=SparseResult([graph.inputs, range(len(groups))], compressed)
    )
    solution.colours = {graph.labels[i]: colour[i] for i in graph.inputs}
    return solution
