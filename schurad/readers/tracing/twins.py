"""Plain arrays that traced values are written into, such as np.zeros(n) or a buffer that is allocated once.

An array of floats cannot hold a traced value. So at the first such write it gets a traced *twin*, which followed code
uses in its place from then on, and in the place of every view of it. Until the trace ends the array itself holds NaN:
any code that still reads it spoils the result, where it would otherwise give a wrong derivative.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from schurad.readers.tracing.complex_values import TracedComplex
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import ArrayValue, refusal
from schurad.readers.tracing.values import TracedArray, mapped


def _owner(array: np.ndarray) -> np.ndarray:
    """Return the array whose memory this one is a view of."""
    base: Any = array
    while (base := getattr(base, "base", None)) is not None:
        array = base if issubclass(type(base), np.ndarray) else array
    return array


def _address(array: np.ndarray) -> int:
    return int(array.__array_interface__["data"][0])


class Twins:
    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._known: dict[int, tuple[np.ndarray, np.ndarray, ArrayValue]] = {}  # an owner, its items and its twin

    def of(self, value: Any) -> Any:
        """Return the twin of an array that has one. Anything else is returned as it is."""
        if type(value) is not np.ndarray or not self._known or id(owner := _owner(value)) not in self._known:
            return value
        twin = self._known[id(owner)][2]
        if value is owner:
            return twin
        if type(twin.real) is not TracedArray or value.dtype != owner.dtype:
            raise refusal("This view was taken before traced values were written into its array. Take it afterwards.")
        ratio = value.itemsize // 4  # a node has 4 bytes
        offset, strides = (_address(value) - _address(owner)) // ratio, [stride // ratio for stride in value.strides]

        def view_of(part: TracedArray) -> ArrayValue:
            return self._recorder.view(np.ndarray(value.shape, np.int32, part.nodes.ravel("K"), offset, strides))

        return twin.by_parts(view_of) if twin.is_complex else view_of(twin)

    def within(self, values: Any) -> Any:
        """Do the same inside lists, tuples and dicts. One that holds no such array is not copied."""
        if not self._known:
            return values
        if type(values) in (list, tuple, dict):
            items = list(values.values() if type(values) is dict else values)
            if all(self.within(item) is item for item in items):
                return values
        return mapped(self.of, values)

    def for_writing(self, array: ArrayValue) -> ArrayValue:
        """Return what takes a write of traced values to this array. One of integers or objects stays as it is."""
        if type(array := self.of(array)) is not np.ndarray or array.dtype.kind not in "fc":
            return array
        if not array.flags.writeable:
            raise ValueError("assignment destination is read-only")
        owner = _owner(array)
        items = np.array(owner, order="K")
        is_double = array.dtype == owner.dtype and owner.dtype in (float, complex)
        if not (is_double and owner.flags.writeable and _has_no_gaps(owner)):
            raise refusal(f"A traced value cannot be written into this array of {array.dtype}. Use float.")
        twin = self._recorder.twin(items.real)
        if items.dtype == complex:
            twin = TracedComplex(self._recorder, twin, self._recorder.twin(items.imag))
        self._known[id(owner)] = owner, items, twin
        owner[...] = complex(np.nan, np.nan) if items.dtype == complex else np.nan
        return self.of(array)

    def put_back(self) -> None:
        for owner, items, _ in self._known.values():
            owner[...] = items


def _has_no_gaps(array: np.ndarray) -> bool:
    return bool(array.transpose(np.argsort(array.strides)[::-1]).flags.c_contiguous)
