"""The search on a large symmetric matrix: a tournament among many first orders, which `subtrees.py` improves.

Improving an order hardly moves its largest separators, and their worth shows only after the rest has been improved. So
several orders are improved briefly, the better ones for longer, and the best until the end.
"""

from __future__ import annotations

import contextlib
import itertools
import random
import time
from typing import NamedTuple

import numpy as np

from schurad.errors import SchuradError
from schurad.orders.rules import RULES
from schurad.orders.search.subtrees import SubtreeWalk
from schurad.orders.solvers import metis_order
from schurad.progress import report
from schurad.system.matrix_pattern import MatrixPattern
from schurad.system.tree import EliminationTree

_SHARE_FOR_STARTS = 0.2
_ROUNDS = ((8, 0.25), (3, 0.35), (1, 1.0))  # the most orders in each round, and its share of the time that is left
_PIVOTS_IMPROVED_PER_SECOND = 1200  # a round of several orders is of use only if there is time to improve them all
_TEMPERATURE = 1e-3  # as a share of the cost of a thousand pivots
_MOST_ENTRIES = 100_000_000  # of a factor that is improved


class _Entrant(NamedTuple):
    cost: int
    entries: int
    order: np.ndarray


def search_symmetric(
    matrix: MatrixPattern, known: list[np.ndarray], squares: bool, seed: int, seconds: float
) -> np.ndarray:
    """Return an order of the symmetrised pattern with few entries in its factor or, with `squares`, few products.

    An order lists places in `matrix.pivot_rows`. The result is no worse than the `known` ones.
    """
    end, rng, count = time.monotonic() + seconds, random.Random(seed), len(matrix.pivot_rows)
    pattern = matrix.symmetrised(np.concatenate([matrix.pivot_rows, matrix.kept]))
    kept = np.arange(count, pattern.shape[0])

    def entrant(order: np.ndarray) -> _Entrant:
        counts = EliminationTree(pattern, np.concatenate([order, kept])).column_counts()[:count]
        return _Entrant(int(counts @ counts.astype(float) if squares else counts.sum()), int(counts.sum()), order)

    deadline, by_rules, dissections = end - (1 - _SHARE_FOR_STARTS) * seconds, list(map(entrant, known)), []
    for name in ("amd", "mmd", "nested_dissection"):
        with contextlib.suppress(SchuradError):
            if RULES[name].is_itself() and (len(by_rules) == len(known) or time.monotonic() < deadline):
                by_rules.append(entrant(np.asarray(RULES[name].choose(matrix.system)) - len(kept)))
    with contextlib.suppress(SchuradError):
        for k in itertools.takewhile(lambda _: time.monotonic() < deadline, range(100)):
            options = {"seed": rng.getrandbits(30), "ufactor": rng.choice([100, 200, 400, 600])} if k else {}
            dissections.append(entrant(metis_order(pattern[:count, :count], **options)))

    field = [min(by_rules, key=_cost), *sorted(dissections, key=_cost)]
    best = min(field, key=_cost)
    if best.entries > _MOST_ENTRIES or (
        not squares and 2 * best.entries <= pattern.nnz - pattern.shape[0] - kept.size**2
    ):
        return best.order  # it is too large to improve, or has no fill
    start = time.monotonic()
    SubtreeWalk(pattern[:1, :1], np.zeros(1, int), 0, squares, 0)  # compiling the kernel is not counted
    end += time.monotonic() - start
    for most, share in _ROUNDS:
        affordable = max(1, int(_PIVOTS_IMPROVED_PER_SECOND * seconds / count))
        field = field[:most] if affordable >= most else sorted(field, key=_cost)[:affordable]
        round_end = time.monotonic() + share * (end - time.monotonic())
        for k, (cost, entries, order) in enumerate(field):
            report("searching", int(100 * (1 - (end - time.monotonic()) / seconds)), 100)
            if (now := time.monotonic()) < round_end:
                walk = SubtreeWalk(pattern, order, entries, squares, rng.getrandbits(30))
                temperature = _TEMPERATURE * cost * min(1, 1000 / count) if most == 1 and affordable > 2 else 0
                walk.anneal(temperature, now + (round_end - now) / (len(field) - k))
                field[k] = entrant(walk.order())
        field.sort(key=_cost)
        best = min(best, field[0], key=_cost)
    return best.order


def _cost(entrant: _Entrant) -> int:
    return entrant.cost
