"""Complex values inside a real function. Each is a pair of traced values, so the tape stays real.

`complex_functions.py` has NumPy's functions on them.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from schurad.readers.tracing.registry import ArrayValue, MemoryOrder, refusal
from schurad.readers.tracing.values import Recording, Traced, TracedArray, is_complex, mapped, store

_UFUNCS = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power}
_UFUNCS_OF_ONE = {"neg": np.negative, "pos": np.positive, "abs": np.absolute}


class TracedComplex(Traced):
    """The two parts have the same shape, and a write to either changes this value."""

    __slots__ = ("_imag", "_real")
    is_complex = True
    real = property(lambda self: self._real, lambda self, value: store(self._real, value))
    imag = property(lambda self: self._imag, lambda self, value: store(self._imag, value))
    shape = property(lambda self: self._real.shape)
    dtype = property(lambda self: np.dtype(complex))
    __class__ = property(lambda self: self._real.__class__ if isinstance(self._real, TracedArray) else np.complex128)

    def __init__(self, recorder: Recording, real: ArrayValue, imag: ArrayValue) -> None:
        parts = [
            part if isinstance(part, Traced) and not part.boolean else recorder.real(part) for part in (real, imag)
        ]
        shape = np.broadcast_shapes(*(part.shape for part in parts))
        self.recorder, self.boolean = recorder, False
        self._real, self._imag = (
            part if part.shape == shape else np.broadcast_to(part, shape).copy() for part in parts
        )

    @property
    def nodes(self) -> NoReturn:
        raise refusal("A complex value stands where only a real one can. Take its .real, its .imag or its abs.")

    def by_parts(self, function: Callable[[ArrayValue], ArrayValue]) -> ArrayValue:
        return TracedComplex(self.recorder, function(self._real), function(self._imag))

    def copy(self, order: MemoryOrder = "C") -> ArrayValue:
        return self.by_parts(lambda part: part.copy(order))

    def __copy__(self, memo: object = None) -> ArrayValue:
        return self.copy()

    __deepcopy__ = __copy__

    def astype(self, dtype: DTypeLike | None, *, copy: bool = True) -> ArrayValue:
        if np.dtype(dtype).kind == "c":
            return self.copy() if copy else self
        return self != 0 if np.dtype(dtype) == bool else self._real.astype(dtype)

    def item(self, *index: Any) -> ArrayValue:
        return self.by_parts(lambda part: part.item(*index))

    def flatten(self, order: MemoryOrder = "C") -> ArrayValue:
        return self.by_parts(lambda part: part.flatten(order))

    def fill(self, value: ArrayValue) -> None:
        self[...] = value

    def conjugate(self) -> ArrayValue:
        return np.conjugate(self)

    conj = conjugate

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __len__(self) -> int:
        return len(self._real)

    def __iter__(self) -> Iterator[ArrayValue]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> ArrayValue:
        return self.by_parts(lambda part: part[index])

    def __setitem__(self, index: Any, value: ArrayValue) -> None:
        self._real[index], self._imag[index] = parts_of(value)


def parts_of(value: ArrayValue) -> tuple[ArrayValue, ArrayValue]:
    """Return the real and the imaginary part of a value, or of each item in nested lists."""
    return mapped(operator.attrgetter("real"), value), mapped(operator.attrgetter("imag"), value)


def lift(recorder: Recording, value: ArrayValue, as_complex: bool = False) -> ArrayValue:
    """Convert any value to a traced one, which is complex if any item is."""
    if type(value) is TracedComplex:
        return value
    return TracedComplex(recorder, *parts_of(value)) if as_complex or is_complex(value) else recorder.lift(value)


def _operators(ufunc: np.ufunc) -> dict[str, Callable[..., ArrayValue]]:
    def in_place(self: TracedComplex, other: ArrayValue) -> ArrayValue:
        return store(self, ufunc(self, other)) if self.ndim else ufunc(self, other)

    return {"": lambda self, other: ufunc(self, other), "r": lambda self, other: ufunc(other, self), "i": in_place}


for _name, _ufunc in (_UFUNCS | {"matmul": np.matmul, "eq": np.equal, "ne": np.not_equal}).items():
    for _prefix, _method in _operators(_ufunc).items():
        if not _prefix or _name not in ("eq", "ne"):
            setattr(TracedComplex, f"__{_prefix}{_name}__", _method)
for _name, _ufunc in _UFUNCS_OF_ONE.items():
    setattr(TracedComplex, f"__{_name}__", lambda self, ufunc=_ufunc: ufunc(self))
