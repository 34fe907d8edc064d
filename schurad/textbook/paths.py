"""Derivatives as sums over paths (Gower and Mello's slides). A path's weight is the product of its edges."""

from __future__ import annotations

import functools
import itertools
from collections import Counter, defaultdict
from typing import Any

from schurad.errors import SchuradError
from schurad.report.document import Paragraph, Prose, counted
from schurad.report.notation import Math, factor, joined, names
from schurad.textbook.graph import Key, TextbookGraph, add
from schurad.textbook.modes import adjoints
from schurad.textbook.solution import Solution, Work

_MOST_PATHS = 10_000


def _path_counts(graph: TextbookGraph) -> dict[int, Counter[int]]:
    """How many paths reach each vertex from each input."""
    counts = {i: Counter([i]) for i in graph.inputs}
    for k in graph.lines:
        counts[k] = sum((counts[j] for j in graph.c[k]), Counter())
    return counts


def _refuse_too_many(count: int) -> None:
    if count > _MOST_PATHS:
        raise SchuradError(
            f"There are {count:,} paths, and at most {_MOST_PATHS:,} are listed. Their number can grow exponentially, "
            "which is why elimination is used. Take a smaller example, or reverse_mode or edge_pushing."
        )


def _paths_to(graph: TextbookGraph, end: int) -> list[Key]:
    """Every path from an input to `end`."""
    found, stack = [], [(end,)]
    while stack:
        path = stack.pop()
        if path[0] in graph.inputs:
            found.append(path)
        else:
            stack += [(j, *path) for j in graph.c[path[0]]]  # type: ignore[misc]
    return sorted(found)


def _edges(graph: TextbookGraph, path: Key) -> list[Any]:
    return [graph.c[k][j] for j, k in itertools.pairwise(path)]


def _sum(work: Work, routes: dict[Key, list[tuple[tuple[str, ...], list[Any]]]], kind: str) -> tuple[Any, Any]:
    """Add up the paths of each entry, which are given by their labels and their edges."""
    entries: dict[Key, Any] = {}
    for key, paths in sorted(routes.items()):
        lines = []
        for labels, edges in paths:
            add(entries, key, functools.reduce(work.times, edges))
            lines.append(Math(names(labels, " → "), ":  ", joined(map(factor, edges), " · ")))
        title = [f"{counted(len(paths), 'path')} from ", names(paths[0][0][:1]), " to ", names(paths[0][0][-1:])]
        work.note(None, title, lines, **{kind: {key: entries[key]}})
    listed = [labels for _, paths in sorted(routes.items()) for labels, _ in paths]
    counts = {"paths": len(listed), "total_length": sum(len(path) - 1 for path in listed)}
    findings = [Paragraph(f"{counted(len(listed), 'path')}, with {counted(counts['total_length'], 'edge')} in all.")]
    return entries, {"paths": listed, "counts": counts, "_findings": findings}


def path_sum(f: Any, wrt: Any = None, *, at: Any = None) -> Solution:
    """The Jacobian: ∂y/∂x is the sum of the weights of all paths from x to y."""
    graph = TextbookGraph(f, wrt, at)
    counts, routes = _path_counts(graph), defaultdict(list)
    _refuse_too_many(sum(counts[y].total() for y in graph.outputs))
    for y in graph.outputs:
        for path in _paths_to(graph, y):
            routes[y, path[0]].append((tuple(graph.labels[k] for k in path), _edges(graph, path)))
    work = Work(graph)
    entries, more = _sum(work, routes, "d")  # type: ignore[arg-type]
    method = Prose(
        "An entry of the Jacobian is the sum, over the paths from its input to its output, of their edges' product."
    )
    return work.jacobian("Path sum", method, entries, **more)


def hessian_path_sum(f: Any, wrt: Any = None, *, at: Any = None) -> Solution:
    """One triangle of the Hessian. A path goes up the graph, over one nonlinear edge, and down the mirror image."""
    graph = TextbookGraph(f, wrt, at, weighted=True)
    work = Work(graph)
    bar, nonlinear = adjoints(work), dict[Key, Any]()
    work.note(None, ["The adjoints"], bar=bar)
    for k in filter(bar.__contains__, graph.lines):
        for key, second in graph.partials(k, 2, graph.values).items():
            add(nonlinear, key, work.times(bar[k], second))  # W(i, j) += v̄ₖ ∂²vₖ/∂vᵢ∂vⱼ
    work.note(None, ["The nonlinear edges"], W=nonlinear)
    crossings = {(m, k): w for key, w in nonlinear.items() for m, k in (key, key[::-1])}
    counts, routes = _path_counts(graph), defaultdict(list)
    _refuse_too_many(
        sum(a * b for m, k in crossings for i, a in counts[m].items() for j, b in counts[k].items() if i <= j)
    )
    for (m, k), w in crossings.items():
        if not counts[m] or not counts[k] or min(counts[m]) > max(counts[k]):
            continue
        for up, down in itertools.product(_paths_to(graph, m), _paths_to(graph, k)):
            if up[0] <= down[0]:
                labels = (*(graph.labels[v] for v in up), *(graph.mirrors[v] for v in reversed(down)))
                routes[up[0], down[0]].append((labels, [*_edges(graph, up), w, *_edges(graph, down)[::-1]]))
    entries, more = _sum(work, routes, "h")  # type: ignore[arg-type]
    method = Prose(
        "An entry of the Hessian is a sum over the paths from an input to an input's adjoint. Each goes up the graph, "
        "crosses one nonlinear edge and comes down the mirror image. One triangle is enough."
    )
    return work.hessian("Hessian by path sum", method, entries, **more)
