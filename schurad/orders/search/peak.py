"""The vertex order that stores the fewest entries at one time.

The peak is a maximum, so most changes to an order leave it as it is. The search therefore starts from greedy orders,
and then shifts pivots at random, keeping every change that is no worse. Small systems go to `states.py` for a proof.
"""

from __future__ import annotations

import math
import time

import numpy as np

from schurad.orders import heuristics
from schurad.orders.costs import scalar_cost
from schurad.orders.rules import pivots_of
from schurad.orders.search.starts import better_start
from schurad.orders.search.states import StateSearch
from schurad.progress import report
from schurad.system.eliminate import Eliminator
from schurad.system.linearise import Linearised
from schurad.system.stage import Stage

_MOST_PIVOTS_FOR_PROOF = 24
_MOST_PIVOTS_FOR_GREEDY = 2000


def least_peak(system: Linearised, start: np.ndarray, seed: int, end: float) -> tuple[np.ndarray, int]:
    """Return, by the time `end`, an order whose peak is no higher than that of `start`, and a lower bound."""
    if system.sizes is not None or len(start) <= _MOST_PIVOTS_FOR_PROOF:
        return StateSearch(system, seed, "peak").best(start, end)
    eliminator = Eliminator(system, start, writes_products=False)
    at_first = eliminator.peak_entries
    eliminator.advance()
    bound, most = max(at_first, eliminator.unremoved + eliminator.graph.fill), 10 * eliminator.multiplications

    orders = [better_start(system, start, "peak", (time.monotonic() + end) / 2)]
    if len(start) <= _MOST_PIVOTS_FOR_GREEDY:
        orders.append(pivots_of(heuristics.greedy(system, _growth)))
    order = min(orders, key=lambda order: scalar_cost(system, order, "peak", math.inf))
    peak, rng = scalar_cost(system, order, "peak", math.inf), np.random.default_rng(seed)
    while peak > bound and time.monotonic() < end:
        report("searching")
        old, new = rng.integers(len(order), size=2)
        shifted = np.insert(np.delete(order, old), new, order[old])
        if (other_peak := scalar_cost(system, shifted, "peak", most)) <= peak:
            order, peak = shifted, other_peak
    return order, bound


def _growth(stage: Stage) -> heuristics.Score:
    """Score a pivot by how many more entries it leaves. The score is not renewed when a distant pivot makes fill."""
    return lambda move: len(stage.new_entries(move.pivot)) - len(stage.entries_of(move.pivot))
