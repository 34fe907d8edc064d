"""The vertex order with the fewest flops on a system of blocks, by beam search.

A state is a set of pivots that have gone, with the structure of the blocks that they leave. Layer k holds the states
of k pivots, each with the cheapest order that reaches it. A pass keeps only the most promising states of each layer,
and the next pass keeps more. A pass that drops none is dynamic programming over the subsets, and proves its order best.
"""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from schurad.progress import report
from schurad.system.block_stage import BlockStage
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move

_WIDEST = 20_000  # states in a layer, which bounds the memory


class _State(NamedTuple):
    order: tuple[int, ...]
    stage: BlockStage

    @property
    def cost(self) -> int:
        return self.stage.work.total

    def after(self, *pivots: int) -> _State:
        stage = self.stage.copy()
        for v in pivots:
            stage.apply(Move(ALL, v, ALL))
        return _State((*self.order, *pivots), stage)


def cheapest_in_flops(system: Linearised, start: np.ndarray, deadline: float) -> tuple[np.ndarray, int]:
    """Return an order that is no worse than `start`, and a lower bound on the flops of every order."""
    first = _State((), BlockStage(system))
    best, bound, width = first.after(*start.tolist()), 0, 1
    while bound < best.cost and width <= _WIDEST and time.monotonic() < deadline:
        best, proved = _one_pass(first, best, width, deadline)
        bound, width = max(bound, proved), 4 * width
    return np.array(best.order, np.int32), bound


def _one_pass(first: _State, best: _State, width: int, deadline: float) -> tuple[_State, int]:
    """Return the best finished state, and a bound. A cheaper order would pass through a state that was dropped."""
    pivots, layer, bound = first.stage.pivots, [first], best.cost
    for count in range(len(pivots)):
        report("searching", count, len(pivots))
        found: dict[object, _State] = {}
        for state in layer:
            if time.monotonic() > deadline:
                return best, min(bound, *(unfinished.cost for unfinished in layer))
            for then in (state.after(v) for v in pivots if v not in state.order):
                key = frozenset(then.order), frozenset(then.stage.structures.items())
                if then.cost < found.get(key, best).cost:
                    found[key] = then
        layer = list(found.values())
        if len(layer) > width:
            layer.sort(key=_promise)
            layer, bound = layer[:width], min(bound, *(dropped.cost for dropped in layer[width:]))
    best = min([best, *layer], key=lambda state: state.cost) if pivots else best
    return best, min(bound, best.cost)


def _promise(state: _State) -> int:
    return state.cost
