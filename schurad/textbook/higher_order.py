"""The reverse mode of any degree, which extends edge pushing's invariant (Wang, Pothen and Hovland 2016, section 6).

All derivatives of the function by its live variables are kept, each once, under the sorted tuple of those variables.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterable
from numbers import Integral
from typing import Any

from schurad.errors import SchuradError
from schurad.report.document import Paragraph, Prose, counted
from schurad.textbook.graph import ONE, Key, TextbookGraph, add
from schurad.textbook.solution import Solution, Work

_HIGHEST = 8


def _repeats(items: Iterable[Any]) -> int:
    """The number of ways to exchange equal items."""
    return math.prod(map(math.factorial, Counter(items).values()))


def _substitute(work: Work, k: int, local: dict[Key, Any], held: dict[Key, Any], degree: int) -> None:
    """Faà di Bruno's formula: each differentiation by vₖ becomes one of vₖ's own derivatives."""
    for key in [key for key in held if k in key]:
        value, rest = held.pop(key), [i for i in key if i != k]
        for blocks in itertools.combinations_with_replacement(local, key.count(k)):
            target = tuple(sorted(itertools.chain(rest, *blocks)))
            if len(target) <= degree:
                ways = _repeats(target) // (_repeats(rest) * _repeats(blocks) * math.prod(map(_repeats, blocks)))
                add(held, target, ways * functools.reduce(work.times, (local[block] for block in blocks), value))


def higher_order_reverse(f: Any, wrt: Any = None, *, at: Any = None, degree: int = 3) -> Solution:
    """All derivatives of one degree. The result has f's axis, if it is a vector, then one axis for each degree."""
    if isinstance(degree, bool) or not isinstance(degree, Integral) or not 1 <= degree <= _HIGHEST:
        raise SchuradError(f"degree must be a whole number from 1 to {_HIGHEST}, not {degree!r:.60}.")
    graph = TextbookGraph(f, wrt, at)
    work, entries, peak = Work(graph), {}, 0
    for y in graph.outputs:
        held: dict[Key, Any] = {(y,): ONE}
        for k in reversed(graph.lines):
            if (k,) in held:
                local = {key: v for d in range(1, degree + 1) for key, v in graph.partials(k, d, graph.values).items()}
                _substitute(work, k, local, held, degree)
                peak = max(peak, len(held))
                work.note(k, d={(y, *key): value for key, value in held.items()})
        entries.update({(y,) * graph.is_vector + key: value for key, value in held.items() if len(key) == degree})
    method = Prose(
        f"Going backwards, all derivatives up to degree {degree} by the live variables are kept, each once. Each line "
        "is substituted by the chain rule of that degree."
    )
    axes = [graph.outputs] * graph.is_vector + [graph.inputs] * degree
    findings = [Paragraph(f"Peak storage: {counted(peak, 'derivative')}.")]
    title, counts = f"Reverse mode of degree {degree}", {"peak_entries": peak}
    return Solution(work, title, method, axes, entries, int(graph.is_vector), counts, _findings=findings)
