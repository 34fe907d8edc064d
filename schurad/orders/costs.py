"""What a search can make least: the multiplications, the fill, or the most entries at one time.

Multiplications are a sum of one price for each pivot, and so is fill, apart from a constant. Every entry is there
at the start or is fill, and either goes with one pivot or is part of the result, which no order changes. So

    fill = Σ (the entries that go with each pivot) + the entries of the result − the entries at the start.

That is why the same methods search for both. The peak is a maximum and not a sum, and has a search of its own.
"""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from schurad.system.eliminate import Eliminator, TooMuchFill
from schurad.system.linearise import Linearised
from schurad.system.replay import Replay
from schurad.system.stage import ALL, Move, Stage, area

Measure = Literal["multiplications", "fill", "peak"]
_LEAST_PIVOTS_FOR_ELIMINATOR = 100  # a shorter order is followed more quickly on a `Stage`


def price_so_far(eliminator: Eliminator, measure: Measure) -> int:
    """Return the sum of the prices of the pivots that have gone, up to a constant."""
    return -eliminator.unremoved if measure == "fill" else eliminator.multiplications


def total_price(system: Linearised, order: np.ndarray, measure: Measure) -> int:
    """Add up the multiplications of each pivot in a vertex order or, for "fill", the entries that go with it."""
    if system.sizes is None and len(order) >= _LEAST_PIVOTS_FOR_ELIMINATOR:
        eliminator = Eliminator(system, order, writes_products=False)
        before = price_so_far(eliminator, measure)
        eliminator.advance_to(len(order))
        return price_so_far(eliminator, measure) - before
    stage, total = Stage(system), 0
    for v in order.tolist():
        multiplications = stage.cost(move := Move(ALL, v, ALL))
        _, removed = stage.advance(move)
        total += area(removed, stage.sizes) if measure == "fill" else multiplications
    return total


def scalar_cost(system: Linearised, order: np.ndarray, measure: Measure, most_multiplications: float) -> float:
    """Return the cost of a vertex order on a system of scalars, or infinity if it takes too many multiplications."""
    eliminator = Eliminator(system, order, writes_products=False)
    try:
        if not eliminator.advance(most_multiplications):
            return math.inf
    except TooMuchFill:
        return math.inf
    return {"fill": eliminator.graph.fill, "peak": eliminator.peak_entries}.get(measure, eliminator.multiplications)


def fill_less_prices(system: Linearised, order: np.ndarray, free: int) -> int:
    """Return the fill of an order less the prices of its pivots, apart from the first `free`, which make no fill."""
    if system.sizes is not None:
        fill = Replay(system, order).counts().fill
    else:
        fill = int(scalar_cost(system, order, "fill", math.inf))
    return fill - total_price(system, order, "fill") + total_price(system, order[:free], "fill")
