"""The schedule that every annealing walk follows."""

from __future__ import annotations

import time

from schurad.orders.search.sequence_annealing import SequenceWalk
from schurad.orders.search.vertex_annealing import VertexWalk


def cool(walk: VertexWalk | SequenceWalk, trials: int, temperature: float, cooling: float, deadline: float) -> None:
    """Make the trials, over which the temperature falls geometrically to `cooling` times its first value."""
    walk.schedule[0], walk.schedule[1] = temperature, cooling ** (1 / trials)
    trials_per_call = 1 + 200_000 // walk.graph.stage_words  # the clock is read between calls
    for done in range(0, trials, trials_per_call):
        walk.advance(min(trials_per_call, trials - done))
        if time.monotonic() > deadline:
            break
