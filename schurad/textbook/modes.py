"""The forward and reverse vector modes (Wang, Pothen and Hovland 2016, algorithms 2 and 3), and the forward Hessian
(Gower and Mello's slides, after Jackson and McCormick 1986).

A vector is a dict, so entries that are zero by construction cost nothing. The incremental form of a mode sends a
finished vector along the edges; the non-incremental form gathers the vectors at the other ends.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import Any

from schurad.report.document import Paragraph, Prose
from schurad.textbook.graph import ONE, Key, TextbookGraph, Values, add
from schurad.textbook.solution import Solution, Work

_FORMS = {True: "Incremental", False: "Non-incremental"}


def add_multiple(work: Work, target: dict[Any, Any], c: Any, source: dict[Any, Any]) -> None:
    """target += c · source"""
    for key, value in source.items():
        add(target, key, work.times(c, value))


def _successors(graph: TextbookGraph) -> dict[int, list[int]]:
    successors = defaultdict(list)
    for k in graph.lines:
        for j in graph.c[k]:
            successors[j].append(k)
    return successors


def _dense(graph: TextbookGraph, directions: int) -> dict[str, Any]:
    edges = sum(map(len, graph.c.values()))
    sentence = f"With dense vectors it would be {directions} for each of the {edges} edges, or {directions * edges}."
    return {"counts": {"edges": edges, "dense": directions * edges}, "_findings": [Paragraph(sentence)]}


def forward_mode(f: Any, wrt: Any = None, *, at: Any = None, incremental: bool = True) -> Solution:
    """The Jacobian, by carrying each vertex's gradient ∇vₖ = Σⱼ c(k, j) ∇vⱼ from the inputs to the outputs."""
    graph = TextbookGraph(f, wrt, at)
    work, c, successors = Work(graph), graph.c, _successors(graph)
    gradient: dict[int, Values] = defaultdict(dict, {i: {i: ONE} for i in graph.inputs})
    for v in [*graph.inputs, *graph.lines]:
        edges = [(k, v) for k in successors[v]] if incremental else [(v, j) for j in c.get(v, ())]
        for k, j in edges:
            add_multiple(work, gradient[k], c[k][j], gradient[j])  # ∇vₖ += c(k, j) ∇vⱼ
        if edges:
            work.note(v, d={(k, i): value for k, _ in edges for i, value in gradient[k].items()})
    action = "adds its gradient, times the edge, to each successor's" if incremental else "sums over its predecessors"
    method = Prose("Every vertex carries its gradient by the inputs. In program order, each ", action, ".")
    entries = {(y, i): value for y in graph.outputs for i, value in gradient[y].items()}
    return work.jacobian(
        f"{_FORMS[bool(incremental)]} forward mode", method, entries, **_dense(graph, len(graph.inputs))
    )


def reverse_mode(f: Any, wrt: Any = None, *, at: Any = None, incremental: bool = True) -> Solution:
    """The Jacobian, by carrying each vertex's adjoint v̄ⱼ = Σₖ c(k, j) v̄ₖ from the outputs to the inputs."""
    graph = TextbookGraph(f, wrt, at)
    work, c, successors = Work(graph), graph.c, _successors(graph)
    adjoint: dict[int, Values] = defaultdict(dict, {y: {y: ONE} for y in graph.outputs})
    for v in reversed([*graph.inputs, *graph.lines]):
        edges = [(v, j) for j in c.get(v, ())] if incremental else [(k, v) for k in successors[v]]
        for k, j in edges:
            add_multiple(work, adjoint[j], c[k][j], adjoint[k])  # v̄ⱼ += c(k, j) v̄ₖ
        if edges:
            work.note(v, d={(y, j): value for _, j in edges for y, value in adjoint[j].items()})
    action = "adds its adjoint, times the edge, to each predecessor's" if incremental else "sums over its successors"
    method = Prose(
        "Every vertex carries its adjoint, the outputs' derivatives by it. In reverse order, each ", action, "."
    )
    entries = {(y, i): value for i in graph.inputs for y, value in adjoint[i].items()}
    return work.jacobian(
        f"{_FORMS[bool(incremental)]} reverse mode", method, entries, **_dense(graph, len(graph.outputs))
    )


def adjoints(work: Work) -> Values:
    """The reverse mode for one scalar: the function, or the weighted sum of a vector."""
    graph = work.graph
    bar = dict(graph.seeds)
    for k in reversed(graph.lines):
        if k in bar:
            add_multiple(work, bar, bar[k], graph.c[k])
    return bar


def forward_hessian(f: Any, wrt: Any = None, *, at: Any = None) -> Solution:
    """The Hessian, by carrying every vertex's: vₖ″ = Σⱼ c(k, j) vⱼ″ + Σⱼₗ ∂²vₖ/∂vⱼ∂vₗ ∇vⱼ ∇vₗᵀ."""
    graph = TextbookGraph(f, wrt, at, weighted=True)
    work = Work(graph)
    gradient: dict[int, Values] = defaultdict(dict, {i: {i: ONE} for i in graph.inputs})
    hessian: dict[int, dict[Key, Any]] = defaultdict(dict)  # upper triangles
    for k in graph.lines:
        for j, c in graph.c[k].items():
            add_multiple(work, gradient[k], c, gradient[j])
            add_multiple(work, hessian[k], c, hessian[j])
        for operands, second in graph.partials(k, 2, graph.values).items():
            for j, m in sorted(set(itertools.permutations(operands))):
                for a, slope in gradient[j].items():
                    if upper := {(a, b): value for b, value in gradient[m].items() if a <= b}:
                        add_multiple(work, hessian[k], work.times(second, slope), upper)
        work.note(k, d={(k, i): v for i, v in gradient[k].items()} | {(k, *key): v for key, v in hessian[k].items()})
    total = hessian[graph.outputs[0]] if not graph.is_vector else {}
    if graph.is_vector:
        for y, weight in graph.seeds.items():
            add_multiple(work, total, weight, hessian[y])
        work.note(None, ["The weighted sum"], h=total)
    stored = sum(map(len, hessian.values()))
    method = Prose("Every vertex carries its gradient and its Hessian by the inputs, in program order.")
    findings = [Paragraph(f"The Hessians of all vertices together have {stored} entries in one triangle.")]
    return work.hessian("Forward Hessian", method, total, counts={"stored": stored}, _findings=findings)
