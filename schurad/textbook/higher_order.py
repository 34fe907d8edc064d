"""The reverse mode of any degree, which extends edge pushing's invariant (Wang, Pothen and Hovland 2016, section 6).

The sweep keeps every derivative of the function by its live variables, up to the degree that is asked for. Each is
stored once, under the sorted tuple of those variables.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterable
from numbers import Integral

from schurad.errors import SchuradError
from schurad.hints import FunctionLike, PointWithArguments, Variables
from schurad.report.document import Paragraph, Prose, counted
from schurad.textbook.graph import ONE, ByKey, Key, TextbookGraph, add
from schurad.textbook.solution import Solution, SparseResult, WriteUp
from schurad.textbook.work import Work

_HIGHEST_DEGREE = 8


def _symmetries(items: Iterable[int | Key]) -> int:
    """Count the permutations that only exchange equal items."""
    return math.prod(map(math.factorial, Counter(items).values()))


def _substitute(work: Work, k: int, local: ByKey, held: ByKey, degree: int) -> None:
    """Remove vₖ from the derivatives in `held` by Faà di Bruno's formula. `local` has those of vₖ by its operands.

    Each differentiation by vₖ is replaced by a block of operands, and contributes the local derivative by that block.
    """
    for key in [key for key in held if k in key]:
        value, rest = held.pop(key), [i for i in key if i != k]
        for blocks in itertools.combinations_with_replacement(local, key.count(k)):
            target = tuple(sorted(itertools.chain(rest, *blocks)))
            if len(target) <= degree:
                # `ways` counts the partitions of `target` into `rest` and these blocks.
                equivalent = _symmetries(rest) * _symmetries(blocks) * math.prod(map(_symmetries, blocks))
                ways = _symmetries(target) // equivalent
                add(held, target, ways * functools.reduce(work.times, (local[block] for block in blocks), value))


def higher_order_reverse(
    f: FunctionLike, wrt: Variables = None, *, at: PointWithArguments | None = None, degree: int = 3
) -> Solution:
    """Work out all derivatives of one degree in a single reverse sweep.

    The result has one axis for each differentiation. For a vector function, the axis of its outputs comes first.

    Parameters
    ----------
    f : str, SymPy expression, callable or Derivative
        The function, as for `schurad.jacobian`.
    wrt : names, symbols or array, optional
        The variables, as for `schurad.jacobian`.
    at : array or mapping, optional
        A point, at which the work is done in exact fractions. Without one, it is done in formulas.
    degree : int, optional
        How many times to differentiate, from 1 to 8.

    Returns
    -------
    Solution
        The result, with every step written out.

    Examples
    --------
    >>> sa.textbook.higher_order_reverse("x^2*y", degree=3).result[0, 0, 1]
    2
    """
    if isinstance(degree, bool) or not isinstance(degree, Integral) or not 1 <= degree <= _HIGHEST_DEGREE:
        raise SchuradError(f"degree must be a whole number from 1 to {_HIGHEST_DEGREE}, not {degree!r:.60}.")
    graph = TextbookGraph(f, wrt, at)
    work, entries, peak = Work(graph), ByKey(), 0
    for y in graph.outputs:
        held: ByKey = {(y,): ONE}
        for k in reversed(graph.lines):
            if (k,) in held:
                local = {key: v for d in range(1, degree + 1) for key, v in graph.partials(k, d, graph.values).items()}
                _substitute(work, k, local, held, degree)
                peak = max(peak, len(held))
                work.end_step(k, d={(y, *key): value for key, value in held.items()})
        output = (y,) if graph.is_vector else ()
        entries.update({(*output, *key): value for key, value in held.items() if len(key) == degree})
    method = Prose(
        f"Going backwards, all derivatives up to degree {degree} by the live variables are kept, each once. Each line "
        "is substituted by the chain rule of that degree."
    )
    output_axes = [graph.outputs] if graph.is_vector else []
    result = SparseResult(output_axes + [graph.inputs] * degree, entries, symmetric_from=len(output_axes))
    findings = [Paragraph(f"Peak storage: {counted(peak, 'derivative')}.")]
    return Solution(work, result, WriteUp(f"Reverse mode of degree {degree}", method, findings, {"peak_entries": peak}))
