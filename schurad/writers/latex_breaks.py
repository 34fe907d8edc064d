"""Breaking a long formula in LaTeX into lines, at the places that `LatexMarkup` has marked."""

from __future__ import annotations

import itertools
import math
import re

from schurad.writers.latex_layout import width
from schurad.writers.markup import BREAK, unbroken

_INDENT = 10.0  # the width of \quad, in points
_OPERATOR = re.compile(r"[-+/<>=]|\\(odot|oslash|otimes|times|cdot|leq|geq|neq)\b")
# A break costs 1, and more inside brackets or between factors. So an extra line may be taken to avoid a bad break.
_COST_OF_BRACKET, _COST_OF_PRODUCT, _COST_OF_OVERFLOW = 2.5, 2.0, 100.0


def broken_lines(formula: str, room: float) -> list[str]:
    """Return lines that are no wider than `room`. Those after the first are indented, and begin with an operator."""
    pieces = [piece for piece in formula.split(BREAK) if piece.strip()]
    ends = [0.0, *itertools.accumulate(map(width, pieces))]
    depths = [0, *itertools.accumulate(sum(map(p.count, "([")) - sum(map(p.count, ")]")) for p in pieces)]
    starts, costs = [""], [0.0]  # what a line that begins with each piece starts with, and what that break costs
    for before, piece, depth in zip(pieces, pieces[1:], depths[1:], strict=False):
        follows_comma = before.endswith((",", ";")) and not before.endswith(r"\,")
        starts.append(r"\quad " if follows_comma or _OPERATOR.match(piece) else r"\quad \cdot ")
        costs.append(1 + _COST_OF_BRACKET * depth + (0 if follows_comma or piece[0] in "+-" else _COST_OF_PRODUCT))

    # best[k] has the least cost of writing the pieces from k on, and the piece that begins the second line.
    best = [(math.inf, 0)] * len(pieces) + [(0.0, 0)]
    for k in reversed(range(len(pieces))):
        own_room = room - (_INDENT + width(r"\cdot") if k else 0)
        for stop in range(k + 1, len(pieces) + 1):
            overflows = ends[stop] - ends[k] > own_room
            if overflows and stop > k + 1:
                break
            cost = costs[k] + best[stop][0] + (_COST_OF_OVERFLOW if overflows else 0)
            if cost <= best[k][0]:
                best[k] = cost, stop
    lines, k = [], 0
    while k < len(pieces):
        lines.append(starts[k] + unbroken(" ".join(pieces[k : best[k][1]])))
        k = best[k][1]
    return lines
