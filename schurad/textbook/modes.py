"""The forward and reverse vector modes, and the forward Hessian.

The modes follow Wang, Pothen and Hovland 2016, algorithms 2 and 3. The forward Hessian follows Gower and Mello's
slides, which credit Jackson and McCormick 1986. Vectors are sparse, so entries that are always zero cost nothing.
"""

from __future__ import annotations

import itertools
from collections import defaultdict

import sympy

from schurad.hints import FunctionLike, PointWithArguments, Variables
from schurad.report.document import Paragraph, Prose
from schurad.textbook.graph import ONE, ByKey, ByVertex, Position, TextbookGraph, add
from schurad.textbook.solution import Solution, WriteUp, hessian_solution, jacobian_solution
from schurad.textbook.work import Work


def add_multiple(
    work: Work, target: dict[Position, sympy.Expr], c: sympy.Expr, source: dict[Position, sympy.Expr]
) -> None:
    """Perform target += c · source on sparse vectors or matrices."""
    for key, value in source.items():
        add(target, key, work.times(c, value))


def _successors(graph: TextbookGraph) -> dict[int, list[int]]:
    successors = defaultdict(list)
    for k in graph.lines:
        for j in graph.c[k]:
            successors[j].append(k)
    return successors


def _write_up_mode(graph: TextbookGraph, mode: str, incremental: bool, method: str) -> WriteUp:
    """Describe the forward or the reverse mode, and say what it would have cost with dense vectors."""
    directions = len(graph.inputs if mode == "forward" else graph.outputs)
    edges = sum(map(len, graph.c.values()))
    sentence = f"With dense vectors it would be {directions} for each of the {edges} edges, or {directions * edges}."
    title = f"{'Incremental' if incremental else 'Non-incremental'} {mode} mode"
    return WriteUp(title, Prose(method), [Paragraph(sentence)], {"edges": edges, "dense": directions * edges})


def forward_mode(
    f: FunctionLike, wrt: Variables = None, *, at: PointWithArguments | None = None, incremental: bool = True
) -> Solution:
    """Work out the Jacobian by carrying each vertex's gradient ∇vₖ = Σⱼ c(k, j) ∇vⱼ from the inputs to the outputs.

    Parameters
    ----------
    f : str, SymPy expression, callable or Derivative
        The function, as for `schurad.jacobian`.
    wrt : names, symbols or array, optional
        The variables, as for `schurad.jacobian`.
    at : array or mapping, optional
        A point, at which the work is done in exact fractions. Without one, it is done in formulas.
    incremental : bool, optional
        Whether each vertex sends its finished vector along its edges. If not, each vertex gathers its own.

    Returns
    -------
    Solution
        The result, with every step written out.

    Examples
    --------
    >>> sa.textbook.forward_mode("[x*y, x + y]").result
    Matrix([
    [y, x],
    [1, 1]])
    """
    graph = TextbookGraph(f, wrt, at)
    work, c, successors = Work(graph), graph.c, _successors(graph)
    gradient: dict[int, ByVertex] = defaultdict(dict, {i: {i: ONE} for i in graph.inputs})
    for v in [*graph.inputs, *graph.lines]:
        edges = [(k, v) for k in successors[v]] if incremental else [(v, j) for j in c.get(v, ())]
        for k, j in edges:
            add_multiple(work, gradient[k], c[k][j], gradient[j])  # ∇vₖ += c(k, j) ∇vⱼ
        if edges:
            changed: ByKey = {(k, i): value for k, _ in edges for i, value in gradient[k].items()}
            work.end_step(v, d=changed)
    action = "adds its gradient, times the edge, to each successor's" if incremental else "sums over its predecessors"
    method = f"Every vertex carries its gradient by the inputs. In program order, each {action}."
    entries: ByKey = {(y, i): value for y in graph.outputs for i, value in gradient[y].items()}
    return jacobian_solution(work, entries, _write_up_mode(graph, "forward", incremental, method))


def reverse_mode(
    f: FunctionLike, wrt: Variables = None, *, at: PointWithArguments | None = None, incremental: bool = True
) -> Solution:
    """Work out the Jacobian by carrying each vertex's adjoint v̄ⱼ = Σₖ c(k, j) v̄ₖ from the outputs to the inputs.

    Parameters
    ----------
    f : str, SymPy expression, callable or Derivative
        The function, as for `schurad.jacobian`.
    wrt : names, symbols or array, optional
        The variables, as for `schurad.jacobian`.
    at : array or mapping, optional
        A point, at which the work is done in exact fractions. Without one, it is done in formulas.
    incremental : bool, optional
        Whether each vertex sends its finished vector along its edges. If not, each vertex gathers its own.

    Returns
    -------
    Solution
        The result, with every step written out.

    Examples
    --------
    >>> sa.textbook.reverse_mode("x^2*y", at=[3, 2]).result
    array([[12.,  9.]])
    """
    graph = TextbookGraph(f, wrt, at)
    work, c, successors = Work(graph), graph.c, _successors(graph)
    adjoint: dict[int, ByVertex] = defaultdict(dict, {y: {y: ONE} for y in graph.outputs})
    for v in reversed([*graph.inputs, *graph.lines]):
        edges = [(v, j) for j in c.get(v, ())] if incremental else [(k, v) for k in successors[v]]
        for k, j in edges:
            add_multiple(work, adjoint[j], c[k][j], adjoint[k])  # v̄ⱼ += c(k, j) v̄ₖ
        if edges:
            changed: ByKey = {(y, j): value for _, j in edges for y, value in adjoint[j].items()}
            work.end_step(v, d=changed)
    action = "adds its adjoint, times the edge, to each predecessor's" if incremental else "sums over its successors"
    method = f"Every vertex carries its adjoint, the outputs' derivatives by it. In reverse order, each {action}."
    entries: ByKey = {(y, i): value for i in graph.inputs for y, value in adjoint[i].items()}
    return jacobian_solution(work, entries, _write_up_mode(graph, "reverse", incremental, method))


def adjoints(work: Work) -> ByVertex:
    """Return the adjoint v̄ of each vertex, for a scalar function or for the weighted sum of a vector function."""
    graph = work.graph
    bar = dict(graph.seeds)
    for k in reversed(graph.lines):
        if k in bar:
            add_multiple(work, bar, bar[k], graph.c[k])
    return bar


def forward_hessian(f: FunctionLike, wrt: Variables = None, *, at: PointWithArguments | None = None) -> Solution:
    """Work out the Hessian by carrying each vertex's gradient and Hessian from the inputs to the output.

    The Hessian of vertex k is vₖ″ = Σⱼ c(k, j) vⱼ″ + Σⱼₗ ∂²vₖ/∂vⱼ∂vₗ ∇vⱼ ∇vₗᵀ.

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
    >>> sa.textbook.forward_hessian("x^2*y", at=[3, 2]).result
    array([[4., 6.],
           [6., 0.]])
    """
    graph = TextbookGraph(f, wrt, at, weighted=True)
    work = Work(graph)
    gradient: dict[int, ByVertex] = defaultdict(dict, {i: {i: ONE} for i in graph.inputs})
    hessian: dict[int, ByKey] = defaultdict(dict)  # upper triangles
    for k in graph.lines:
        for j, c in graph.c[k].items():
            add_multiple(work, gradient[k], c, gradient[j])
            add_multiple(work, hessian[k], c, hessian[j])
        for operands, second in graph.partials(k, 2, graph.values).items():
            for j, m in sorted(set(itertools.permutations(operands))):
                for a, slope in gradient[j].items():
                    upper: ByKey = {(a, b): value for b, value in gradient[m].items() if a <= b}
                    if upper:
                        add_multiple(work, hessian[k], work.times(second, slope), upper)
        first: ByKey = {(k, i): value for i, value in gradient[k].items()}
        work.end_step(k, d=first | {(k, *key): value for key, value in hessian[k].items()})
    total = hessian[graph.outputs[0]] if not graph.is_vector else {}
    if graph.is_vector:
        for y, weight in graph.seeds.items():
            add_multiple(work, total, weight, hessian[y])
        work.end_step(None, ["The weighted sum"], h=total)
    stored = sum(map(len, hessian.values()))
    method = Prose("Every vertex carries its gradient and its Hessian by the inputs, in program order.")
    findings = [Paragraph(f"The Hessians of all vertices together have {stored} entries in one triangle.")]
    return hessian_solution(work, total, WriteUp("Forward Hessian", method, findings, {"stored": stored}))
