"""Edge pushing (Gower and Mello 2012) with live variables (Wang, Pothen and Hovland 2016, section 4).

Going backwards, the function is seen as one of the live variables alone. `bar` is its gradient and `h` is one triangle
of its Hessian. When only inputs are live, `h` is the answer.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from numbers import Integral
from typing import Any

from schurad.errors import SchuradError
from schurad.report.document import Paragraph, Prose, counted, paragraph_with_math
from schurad.report.notation import Math, names
from schurad.textbook.graph import ONE, Key, TextbookGraph, Values, add, pair
from schurad.textbook.solution import Solution, Work

Triangle = dict[Key, Any]


def push(work: Work, k: int, c: Values, second: Triangle, bar: Values, h: Triangle) -> None:
    """Put vₖ's definition, with first derivatives `c` and `second` ones, in its place: Wang's equation 4.2."""
    diagonal = h.pop((k, k), None)
    row = {sum(key) - k: h.pop(key) for key in list(h) if k in key}
    for j in c:
        for i in row:  # h(i, j) += h(i, k) c(k, j), and on the diagonal its mirror image too
            add(h, pair(i, j), work.times(row[i], c[j], "pushing") * (1 + (i == j)))
        if diagonal is not None:  # h(i, j) += c(k, i) h(k, k) c(k, j)
            scaled = work.times(diagonal, c[j], "pushing")
            for i in (i for i in c if i <= j):
                add(h, (i, j), work.times(c[i], scaled, "pushing"))
    adjoint = bar.pop(k)
    for key in second:  # h(i, j) += v̄ₖ ∂²vₖ/∂vᵢ∂vⱼ
        add(h, key, work.times(adjoint, second[key], "creating"))
    for j in c:  # v̄ⱼ += v̄ₖ c(k, j)
        add(bar, j, work.times(adjoint, c[j], "adjoints"))


def push_pattern(work: Work | None, graph: TextbookGraph) -> set[Key]:
    """The same sweep on the positions of the entries alone. What it finds holds at every point."""
    h: set[Key] = set()
    live = set(graph.outputs)
    for k in filter(live.__contains__, reversed(graph.lines)):
        predecessors = list(graph.edges(k, None))
        touching = {key for key in h if k in key}
        for key in touching:
            others = predecessors if key == (k, k) else [sum(key) - k]
            h |= {pair(i, j) for i in others for j in predecessors}
        h = h - touching | set(graph.partials(k, 2, None))
        live.update(predecessors)
        if work:
            work.note(k, h=dict.fromkeys(h, ONE))
    return h


def _statements(graph: TextbookGraph, preaccumulate: bool) -> list[list[int]]:
    """The vertices of each statement, its result last. What two statements share is a statement of its own."""
    members, users = defaultdict[int, list[int]](list), defaultdict[int, set[int]](set)
    for k in reversed(graph.lines):
        inner = preaccumulate and k not in graph.named and len(users[k]) == 1
        (result,) = users[k] if inner else (k,)
        members[result].insert(0, k)
        for j in graph.reads[k]:
            users[j].add(result)
    return [members[k] for k in sorted(members)]


def _local(work: Work, statement: list[int], values: Values) -> tuple[Values, Triangle]:
    """A statement's derivatives by what it reads: for several operations, by edge pushing on them alone."""
    graph, result = work.graph, statement[-1]
    if len(statement) == 1:
        return graph.edges(result, values), graph.partials(result, 2, values)
    c, second = _local(work, [result], values)
    for k in filter(c.__contains__, reversed(statement[:-1])):
        push(work, k, *_local(work, [k], values), c, second)
    return c, second


def _segments(statements: list[list[int]], checkpoints: Any) -> list[list[list[int]]]:
    if checkpoints is None:
        return [statements]
    if isinstance(checkpoints, bool) or not isinstance(checkpoints, Integral) or int(checkpoints) < 0:
        raise SchuradError(f"checkpoints is how many to place, a whole number from 0 up, and not {checkpoints!r:.60}.")
    count = max(1, min(int(checkpoints) + 1, len(statements)))
    cuts = [len(statements) * k // count for k in range(count + 1)]
    return [statements[start:stop] for start, stop in itertools.pairwise(cuts)]


def _checkpoints(graph: TextbookGraph, segments: list[list[int]]) -> list[Values]:
    """Run the program once, and keep at the start of each segment only the values that are read later."""
    saved = [graph.start]
    for done, lines in enumerate(segments[:-1], 1):
        needed = {j for later in segments[done:] for k in later for j in graph.reads[k]}
        saved.append({j: value for j, value in graph.run(lines, saved[-1]).items() if j in needed})
    return saved


def edge_pushing(
    f: Any,
    wrt: Any = None,
    *,
    at: Any = None,
    preaccumulate: bool = False,
    checkpoints: int | None = None,
    pattern_only: bool = False,
) -> Solution:
    """The Hessian in one reverse sweep.

    `preaccumulate` first differentiates each named line on its own, and pushes it as a whole. With `checkpoints`, the
    program's values are kept at that many evenly spaced places, and recomputed in between. `pattern_only` finds which
    entries can be nonzero.
    """
    graph = TextbookGraph(f, wrt, at, weighted=not pattern_only)
    work = Work(graph)
    if pattern_only:
        if preaccumulate or checkpoints is not None:
            raise SchuradError("pattern_only computes no values. Leave out preaccumulate and checkpoints.")
        pattern = dict.fromkeys(push_pattern(work, graph), ONE)
        method = Prose("Edge pushing without arithmetic. A 1 marks an entry that can be nonzero.")
        return work.hessian("Sparsity by edge pushing", method, pattern, counts={"entries": len(pattern)}, _dtype=bool)

    segments = _segments(_statements(graph, preaccumulate), checkpoints)
    lines = [[k for statement in segment for k in statement] for segment in segments]
    saved = _checkpoints(graph, lines)
    bar, h = dict(graph.seeds), Triangle()
    live, entries, held = len(bar), 0, 0
    for segment, own in zip(reversed(segments), reversed(lines), strict=True):
        start = saved.pop()
        values = graph.run(own, start)
        held = max(held, len(set(values).union(*saved)))
        if len(segments) > 1:
            work.note(
                None,
                [
                    "From the values of ",
                    names(graph.labels[j] for j in start),
                    ", run ",
                    names(graph.labels[k] for k in own),
                ],
            )
        for statement in reversed(segment):
            if (k := statement[-1]) in bar:  # otherwise it lies on a branch that is not taken
                push(work, k, *_local(work, statement, values), bar, h)
                live, entries = max(live, len(bar)), max(entries, len(h))
                alive = Math("live ", "{", names(graph.labels[j] for j in sorted(bar)), "}")
                work.note(
                    k, ["The statement of ", names([graph.labels[k]])] * (len(statement) > 1), [alive], bar=bar, h=h
                )

    size, again = len(graph.lines), sum(map(len, lines[:-1]))
    counts = {"lines": size, "live": live, "bound": size * live, "peak_entries": entries, "peak_values": held}
    counts |= {"recomputed": again, **{kind: work.products[kind] for kind in ("pushing", "creating", "adjoints")}}
    findings = [
        paragraph_with_math(
            f"Of these, {counts['pushing']} push entries, {counts['creating']} create them and {counts['adjoints']} "
            f"update adjoints. Wang's bound on the work is $O(l · s)$, for $l$ lines and at most $s$ live variables. "
            f"Here $l · s = {size} · {live} = {size * live}$, which leaves out a constant factor."
        ),
        Paragraph(
            f"Peak storage: {counted(entries, 'entry', 'entries')} of the Hessian and {counted(held, 'value')} of the "
            "program." + f" Checkpointing evaluates {counted(again, 'line')} a second time." * (again > 0)
        ),
    ]
    method = paragraph_with_math(
        "Going backwards, the function is seen as one of the live variables alone, with the adjoints as its gradient "
        "and $h$ as its Hessian. Each line pushes its entries to its operands and creates its own."
    )
    return work.hessian("Edge pushing", method, h, counts=counts, _findings=findings)
