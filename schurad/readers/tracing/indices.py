"""NumPy's functions that give indices or counts. Their results are plain, and hold on one path: see `course.py`."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import FUNCTIONS, ArrayValue, implements, numpy_function, unsupported
from schurad.readers.tracing.values import holds_traced, plain


def _deciding(name: str, recorder: Recorder, /, *arguments: Any, **options: Any) -> ArrayValue:
    """Ask NumPy's own function, on the numbers at the point."""
    keys, values = [*range(len(arguments)), *options], [*arguments, *options.values()]
    traced = {key: recorder.real(value) for key, value in zip(keys, values, strict=True) if holds_traced(value)}
    # The function may write to its plain arrays afterwards.
    fixed = [np.copy(value) if type(value) is np.ndarray else value for value in values]
    shapes = {key: value.shape for key, value in traced.items()}

    def question(items: np.ndarray) -> np.ndarray:
        parts = np.split(items, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])[:-1])
        numbers = {key: part.reshape(shape) for (key, shape), part in zip(shapes.items(), parts, strict=True)}
        given = [numbers.get(key, value) for key, value in zip(keys, fixed, strict=True)]
        named = dict(zip(options, given[len(arguments) :], strict=True))
        return np.asarray(numpy_function(name)(*given[: len(arguments)], **named))

    return recorder.decide(np.concatenate([np.ravel(value) for value in traced.values()]), question)[()]


DECIDING = "argmax argmin argpartition argsort digitize isin linalg.matrix_rank nanargmax nanargmin searchsorted"
FUNCTIONS.update({name: functools.partial(_deciding, name) for name in DECIDING.split()})


def _of_mask(name: str, recorder: Recorder, a: ArrayValue) -> ArrayValue:
    return numpy_function(name)(plain(recorder.truth(a)))


OF_MASKS = "argwhere flatnonzero nonzero"
FUNCTIONS.update({name: functools.partial(_of_mask, name) for name in OF_MASKS.split()})


@implements("partition")
def _partition(recorder: Recorder, a: ArrayValue, kth: Any, axis: int = -1) -> ArrayValue:
    def sources(items: np.ndarray) -> np.ndarray:
        """NumPy's order within each part is its own, and need not be that of argpartition."""
        ranks = np.argsort(np.argsort(np.partition(items, kth, axis), axis), axis)
        return np.take_along_axis(np.argsort(items, axis), ranks, axis)

    return np.take_along_axis(a, recorder.decide(a, sources), axis)


@implements("unique")
def _unique(recorder: Recorder, ar: ArrayValue, **options: bool) -> ArrayValue:
    if options.keys() - {"return_index", "return_inverse", "return_counts"}:
        raise unsupported("numpy.unique with these options", "Leave out axis, equal_nan and sorted.")
    groups = recorder.decide(ar, lambda items: np.unique(items, return_inverse=True)[1])
    items = np.ravel(ar)[np.unique(groups, return_index=True)[1]]
    return (items, *np.unique(groups, **options)[1:]) if any(options.values()) else items  # type: ignore[call-overload]
