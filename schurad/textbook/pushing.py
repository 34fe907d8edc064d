"""Edge pushing (Gower and Mello 2012) with live variables (Wang, Pothen and Hovland 2016, section 4).

The sweep goes through the lines from the last to the first. At each moment the output is a function of the "live"
variables: those that the lines so far read, but do not define. `bar` is the gradient of that function, and `h` is the
upper triangle of its Hessian. At the end only inputs are live, so `h` is the answer.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from numbers import Integral

from schurad.errors import SchuradError
from schurad.hints import FunctionLike, PointWithArguments, Variables
from schurad.report.document import Paragraph, Prose, counted, paragraph_with_math
from schurad.report.notation import Math, names
from schurad.textbook.graph import ONE, ByKey, ByVertex, Key, TextbookGraph, add, pair
from schurad.textbook.solution import Solution, WriteUp, hessian_solution
from schurad.textbook.work import Work


def _push(work: Work, k: int, c: ByVertex, second: ByKey, bar: ByVertex, h: ByKey) -> None:
    """Substitute line k into `bar` and `h` (Wang's equation 4.2). `c` and `second` are the line's own derivatives."""
    diagonal = h.pop((k, k), None)
    row = {sum(key) - k: h.pop(key) for key in list(h) if k in key}  # h(i, k) for each other vertex i
    for j in c:
        for i in row:  # h(i, j) += h(i, k) c(k, j); the diagonal gets this from both triangles
            add(h, pair(i, j), work.times(row[i], c[j], "pushing") * (2 if i == j else 1))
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
    """Do the same sweep without values, and return the entries that can be nonzero. Steps are recorded in `work`."""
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
            work.end_step(k, h=dict.fromkeys(h, ONE))
    return h


def _statements(graph: TextbookGraph, preaccumulate: bool) -> list[list[int]]:
    """Group the lines into statements, each with its result last. Without `preaccumulate`, each line is one.

    A line that has no name belongs to the statement that uses it. If several do, it is a statement of its own.
    """
    members, users = defaultdict[int, list[int]](list), defaultdict[int, set[int]](set)
    for k in reversed(graph.lines):
        inner = preaccumulate and k not in graph.named_lines and len(users[k]) == 1
        (result,) = users[k] if inner else (k,)
        members[result].insert(0, k)
        for j in graph.operands[k]:
            users[j].add(result)
    return [members[k] for k in sorted(members)]


def _local_derivatives(work: Work, statement: list[int], values: ByVertex) -> tuple[ByVertex, ByKey]:
    """Return a statement's first and second derivatives by its operands, by edge pushing on its own lines."""
    graph, result = work.graph, statement[-1]
    if len(statement) == 1:
        return graph.edges(result, values), graph.partials(result, 2, values)
    c, second = _local_derivatives(work, [result], values)
    for k in filter(c.__contains__, reversed(statement[:-1])):
        _push(work, k, *_local_derivatives(work, [k], values), c, second)
    return c, second


def _segments(statements: list[list[int]], checkpoints: object) -> list[list[list[int]]]:
    """Cut the list of statements at evenly spaced checkpoints."""
    if checkpoints is None:
        return [statements]
    if isinstance(checkpoints, bool) or not isinstance(checkpoints, Integral) or int(checkpoints) < 0:
        raise SchuradError(f"checkpoints is how many to place, a whole number from 0 up, and not {checkpoints!r:.60}.")
    count = max(1, min(int(checkpoints) + 1, len(statements)))
    cuts = [len(statements) * k // count for k in range(count + 1)]
    return [statements[start:stop] for start, stop in itertools.pairwise(cuts)]


def _checkpoints(graph: TextbookGraph, segments: list[list[int]]) -> list[ByVertex]:
    """Run the program once, and keep at the start of each segment only the values that are read later."""
    saved = [graph.input_values]
    for done, lines in enumerate(segments[:-1], 1):
        needed = {j for later in segments[done:] for k in later for j in graph.operands[k]}
        saved.append({j: value for j, value in graph.run(lines, saved[-1]).items() if j in needed})
    return saved


def edge_pushing(
    f: FunctionLike,
    wrt: Variables = None,
    *,
    at: PointWithArguments | None = None,
    preaccumulate: bool = False,
    checkpoints: int | None = None,
    pattern_only: bool = False,
) -> Solution:
    """Work out the Hessian by edge pushing, in one reverse sweep.

    Parameters
    ----------
    f : str, SymPy expression, callable or Derivative
        The function, as for `schurad.jacobian`.
    wrt : names, symbols or array, optional
        The variables, as for `schurad.jacobian`.
    at : array or mapping, optional
        A point, at which the work is done in exact fractions. Without one, it is done in formulas.
    preaccumulate : bool, optional
        Whether to differentiate each named line on its own first, and then push it as a whole.
    checkpoints : int, optional
        Keep the program's values at only this many evenly spaced places, and recompute those in between.
    pattern_only : bool, optional
        Whether to find only which entries can be nonzero.

    Returns
    -------
    Solution
        The result, with every step written out.

    Examples
    --------
    >>> sa.textbook.edge_pushing("x^2*y").result
    Matrix([
    [2*y, 2*x],
    [2*x,   0]])
    """
    graph = TextbookGraph(f, wrt, at, weighted=not pattern_only)
    work = Work(graph)
    if pattern_only:
        if preaccumulate or checkpoints is not None:
            raise SchuradError("pattern_only computes no values. Leave out preaccumulate and checkpoints.")
        pattern = dict.fromkeys(push_pattern(work, graph), ONE)
        method = Prose("Edge pushing without arithmetic. A 1 marks an entry that can be nonzero.")
        write_up = WriteUp("Sparsity by edge pushing", method, counts={"entries": len(pattern)})
        return hessian_solution(work, pattern, write_up, dtype=bool)

    segments = _segments(_statements(graph, preaccumulate), checkpoints)
    lines = [[k for statement in segment for k in statement] for segment in segments]
    saved = _checkpoints(graph, lines)
    bar, h = dict(graph.seeds), ByKey()
    peak_live, peak_entries, peak_values = len(bar), 0, 0
    for segment, segment_lines in zip(reversed(segments), reversed(lines), strict=True):
        checkpoint = saved.pop()
        values = graph.run(segment_lines, checkpoint)
        peak_values = max(peak_values, len(set(values).union(*saved)))
        if len(segments) > 1:
            known, to_run = (names(graph.labels[k] for k in vertices) for vertices in (checkpoint, segment_lines))
            work.end_step(None, ["From the values of ", known, ", run ", to_run])
        for statement in reversed(segment):
            if (k := statement[-1]) in bar:  # otherwise it lies on a branch that is not taken
                _push(work, k, *_local_derivatives(work, statement, values), bar, h)
                peak_live, peak_entries = max(peak_live, len(bar)), max(peak_entries, len(h))
                title = ("The statement of ", names([graph.labels[k]])) if len(statement) > 1 else ()
                live = Math("live ", "{", names(graph.labels[j] for j in sorted(bar)), "}")
                work.end_step(k, title, [live], bar=bar, h=h)

    counts = {"lines": len(graph.lines), "live": peak_live, "bound": len(graph.lines) * peak_live}
    counts |= {"peak_entries": peak_entries, "peak_values": peak_values, "recomputed": sum(map(len, lines[:-1]))}
    counts |= {purpose: work.products[purpose] for purpose in ("pushing", "creating", "adjoints")}
    return hessian_solution(work, h, _write_up(counts))


def _write_up(counts: dict[str, int]) -> WriteUp:
    method = paragraph_with_math(
        "Going backwards, the function is seen as one of the live variables alone, with the adjoints as its gradient "
        "and $h$ as its Hessian. Each line pushes its entries to its operands and creates its own."
    )
    cost = paragraph_with_math(
        f"Of these, {counts['pushing']} push entries, {counts['creating']} create them and {counts['adjoints']} "
        f"update adjoints. Wang's bound on the work is $O(l · s)$, for $l$ lines and at most $s$ live variables. "
        f"Here $l · s = {counts['lines']} · {counts['live']} = {counts['bound']}$, which leaves out a constant factor."
    )
    storage = (
        f"Peak storage: {counted(counts['peak_entries'], 'entry', 'entries')} of the Hessian and "
        f"{counted(counts['peak_values'], 'value')} of the program."
    )
    if counts["recomputed"]:
        storage += f" Checkpointing evaluates {counted(counts['recomputed'], 'line')} a second time."
    return WriteUp("Edge pushing", method, [cost, Paragraph(storage)], counts)
