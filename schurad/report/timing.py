"""The time that the generated program of an order takes, which its count of multiplications does not always predict."""

from __future__ import annotations

import timeit
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from schurad.backend.evaluator import Evaluator
from schurad.tape.signature import Buffers, Signature
from schurad.tape.tape import VARIABLES

_MOST_BATCHED, _MOST_COMPILED = 2000, 20_000  # operations
_MOST_BATCHED_ENTRIES, _BATCH = 2000, 4096
_ROUNDS, _ROUND_SECONDS = 7, 0.005


def any_point(signature: Signature) -> Buffers:
    """Return a point with numbers between 0.5 and 1. An argument that was fixed in tracing keeps its value."""
    rng = np.random.default_rng(0)
    values = [a.value if a.buffer is None else rng.uniform(0.5, 1, a.shape) for a in signature.open]
    return signature.buffers(rng.uniform(0.5, 1, signature.shape), values)


def program_seconds(evaluators: Sequence[Evaluator], point: Buffers) -> tuple[list[float], str]:
    """Time one evaluation of each program, all in the same way. Also return a sentence that says which way."""
    longest = max(evaluator.operations().total() for evaluator in evaluators)
    height, width = evaluators[0].pattern.shape
    if longest <= _MOST_BATCHED and height * width <= _MOST_BATCHED_ENTRIES:  # one call would time only Python
        batch = point | {VARIABLES: np.tile(point[VARIABLES], (_BATCH, 1))}
        seconds = least_seconds([partial(evaluator.dense, batch, symmetric=False) for evaluator in evaluators])
        return [time / _BATCH for time in seconds], f"Times are per point, in vector code for {_BATCH:,} points."
    is_compiled = longest <= _MOST_COMPILED
    for evaluator in evaluators if is_compiled else ():
        evaluator.promote()
    calls = [e.values if is_compiled else e.interpreted_values for e in evaluators]
    seconds = least_seconds([partial(call, point) for call in calls])
    return seconds, f"Times are for one call of the {'compiled' if is_compiled else 'interpreted'} program."


def least_seconds(calls: Sequence[Callable[[], object]]) -> list[float]:
    """Time the calls in turn, so that a busy moment harms all alike. Return the least time of each."""
    for call in calls:
        call()  # the first call may compile
    firsts = [timeit.timeit(call, number=1) for call in calls]
    counts = [max(1, int(_ROUND_SECONDS / max(first, 1e-7))) for first in firsts]
    more = _ROUNDS if sum(firsts) < 1 else 0
    times = [[timeit.timeit(call, number=n) / n for call, n in zip(calls, counts, strict=True)] for _ in range(more)]
    return np.min([firsts, *times], axis=0).tolist()
