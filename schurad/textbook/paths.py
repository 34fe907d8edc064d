"""Derivatives as sums over paths (Gower and Mello's slides). A path's weight is the product of its edges."""

from __future__ import annotations

import functools
import itertools
from collections import Counter, defaultdict
from typing import NamedTuple

import sympy

from schurad.errors import SchuradError
from schurad.hints import FunctionLike, PointWithArguments, Variables
from schurad.report.document import Paragraph, Prose, counted
from schurad.report.notation import Math, factor, joined, names
from schurad.textbook.graph import ByKey, Key, TextbookGraph, add
from schurad.textbook.modes import adjoints
from schurad.textbook.solution import Solution, WriteUp, hessian_solution, jacobian_solution
from schurad.textbook.work import Work

_MOST_PATHS = 10_000


class _WeightedPath(NamedTuple):
    labels: tuple[str, ...]  # of its vertices
    weights: list[sympy.Expr]  # of its edges


def _path_counts(graph: TextbookGraph) -> dict[int, Counter[int]]:
    """Count the paths without listing them: counts[k][i] of them lead from input i to vertex k."""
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
    """List every path from an input to `end`, each as its vertices."""
    found: list[Key] = []
    stack: list[Key] = [(end,)]
    while stack:
        path = stack.pop()
        if path[0] in graph.inputs:
            found.append(path)
        else:
            stack += [(j, *path) for j in graph.c[path[0]]]
    return sorted(found)


def _weights(graph: TextbookGraph, path: Key) -> list[sympy.Expr]:
    return [graph.c[k][j] for j, k in itertools.pairwise(path)]


def _sum_paths(
    work: Work, paths: dict[Key, list[_WeightedPath]], title: str, method: Prose, is_hessian: bool
) -> Solution:
    """Add up the paths of each entry in a step of its own, and make the solution."""
    entries: ByKey = {}
    listed = []
    for key, own_paths in sorted(paths.items()):
        lines = []
        for labels, weights in own_paths:
            add(entries, key, functools.reduce(work.times, weights))
            lines.append(Math(names(labels, " → "), ":  ", joined(map(factor, weights), " · ")))
            listed.append(labels)
        start, end = names(listed[-1][:1]), names(listed[-1][-1:])
        state = {"h" if is_hessian else "d": {key: entries[key]}}
        work.end_step(None, [f"{counted(len(own_paths), 'path')} from ", start, " to ", end], lines, **state)
    total_length = sum(len(path) - 1 for path in listed)
    finding = Paragraph(f"{counted(len(listed), 'path')}, with {counted(total_length, 'edge')} in all.")
    write_up = WriteUp(title, method, [finding], {"paths": len(listed), "total_length": total_length})
    solution = hessian_solution(work, entries, write_up) if is_hessian else jacobian_solution(work, entries, write_up)
    solution.paths = listed
    return solution


def path_sum(f: FunctionLike, wrt: Variables = None, *, at: PointWithArguments | None = None) -> Solution:
    """Work out the Jacobian as sums over paths: ∂y/∂x is the sum of the weights of all paths from x to y.

    Parameters
    ----------
    f : str, SymPy expression, callable or Derivative
        The function, as for `schurad.jacobian`.
    wrt : names, symbols or array, optional
        The variables, as for `schurad.jacobian`.
    at : array or mapping, optional
        A point, at which the work is done in exact fractions. Without one, it is done in formulas.

    Returns
    -------
    Solution
        The result, with every step written out.

    Examples
    --------
    >>> sa.textbook.path_sum("u = x^2; f = u*x").paths
    [('x', 'u', 'f'), ('x', 'f')]
    """
    graph = TextbookGraph(f, wrt, at)
    counts, paths = _path_counts(graph), defaultdict[Key, list[_WeightedPath]](list)
    _refuse_too_many(sum(counts[y].total() for y in graph.outputs))
    for y in graph.outputs:
        for path in _paths_to(graph, y):
            paths[y, path[0]].append(_WeightedPath(tuple(graph.labels[k] for k in path), _weights(graph, path)))
    method = Prose(
        "An entry of the Jacobian is the sum, over the paths from its input to its output, of their edges' product."
    )
    return _sum_paths(Work(graph), paths, "Path sum", method, is_hessian=False)


def hessian_path_sum(f: FunctionLike, wrt: Variables = None, *, at: PointWithArguments | None = None) -> Solution:
    """Work out the Hessian as sums over the paths from an input to the adjoint of an input.

    Each path goes up the graph, crosses one nonlinear edge, and comes down through the adjoints.

    Parameters
    ----------
    f : str, SymPy expression, callable or Derivative
        The function, as for `schurad.jacobian`.
    wrt : names, symbols or array, optional
        The variables, as for `schurad.jacobian`.
    at : array or mapping, optional
        A point, at which the work is done in exact fractions. Without one, it is done in formulas.

    Returns
    -------
    Solution
        The result, with every step written out.

    Examples
    --------
    >>> sa.textbook.hessian_path_sum("f = x*y").paths
    [('x', 'y_bar')]
    """
    graph = TextbookGraph(f, wrt, at, weighted=True)
    work = Work(graph)
    bar, nonlinear = adjoints(work), ByKey()
    work.end_step(None, ["The adjoints"], bar=bar)
    for k in filter(bar.__contains__, graph.lines):
        for key, second in graph.partials(k, 2, graph.values).items():
            add(nonlinear, key, work.times(bar[k], second))  # W(i, j) += v̄ₖ ∂²vₖ/∂vᵢ∂vⱼ
    work.end_step(None, ["The nonlinear edges"], W=nonlinear)
    # A nonlinear edge can be crossed in either direction. Only paths that end in the upper triangle are counted.
    crossings = {(m, k): w for key, w in nonlinear.items() for m, k in (key, key[::-1])}
    counts, paths = _path_counts(graph), defaultdict[Key, list[_WeightedPath]](list)
    _refuse_too_many(
        sum(a * b for m, k in crossings for i, a in counts[m].items() for j, b in counts[k].items() if i <= j)
    )
    for (m, k), w in crossings.items():
        if not counts[m] or not counts[k] or min(counts[m]) > max(counts[k]):
            continue
        for up, down in itertools.product(_paths_to(graph, m), _paths_to(graph, k)):
            if up[0] <= down[0]:
                labels = (*(graph.labels[v] for v in up), *(graph.adjoint_labels[v] for v in reversed(down)))
                paths[up[0], down[0]].append(
                    _WeightedPath(labels, [*_weights(graph, up), w, *_weights(graph, down)[::-1]])
                )
    method = Prose(
        "An entry of the Hessian is a sum over the paths from an input to an input's adjoint. Each goes up the graph, "
        "crosses one nonlinear edge and comes down the mirror image. One triangle is enough."
    )
    return _sum_paths(work, paths, "Hessian by path sum", method, is_hessian=True)
