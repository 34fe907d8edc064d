"""Kernels: functions over flat arrays, which run as Python when the work is small and as machine code when it is large.

A kernel's arguments are annotated with `int`, with one of the array types below, or with a subclass of `State`. A
kernel allocates nothing, raises nothing, does not recurse, and calls only other kernels. Both ways of running it give
the same result.

Machine code receives each argument as one 64-bit word: an integer as itself, an array as its address, and a `State` as
the address of a record with one such word for each field. So a compiled kernel does not know the length of an array.
"""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from schurad.native.kernel_types import DTYPES, KERNELS, argument_kinds, is_kernel, state_fields

# From so many steps of work on, it pays to run a kernel as machine code:
COMPILE_FROM = 10_000  # if LLVM must first be started, or the code compiled
REUSE_FROM = 100  # if the code is loaded already, or has only to be read from the cache

_Item = TypeVar("_Item")
_Function = TypeVar("_Function", bound=Callable[..., object])


class FlatArray(Protocol[_Item]):
    """All that a kernel may do with an array, which is to read and write single items."""

    def __getitem__(self, index: int, /) -> _Item: ...
    def __setitem__(self, index: int, item: _Item, /) -> None: ...


Bytes = FlatArray[int]  # int8
Ints = FlatArray[int]  # int32
Longs = FlatArray[int]  # int64
Reals = FlatArray[float]  # float64

_loaded: dict[Callable[..., int], Callable[..., int]] = {}  # the machine code of each kernel that has been loaded
_not_stored: set[Callable[..., int]] = set()  # the kernels that were looked for in the cache in vain


def kernel(function: _Function) -> _Function:
    """Mark a function as a kernel. It stays an ordinary function; `run` decides whether to compile it."""
    KERNELS.add(function)
    return function


def zeros(size: int, dtype: str = "int32") -> Any:
    """Return a new array for kernels. It is a memoryview, which Python indexes several times faster than an ndarray."""
    return memoryview(np.zeros(size, dtype).data)


def view(array: object) -> np.ndarray:
    """Return a kernel's array as an ndarray on the same memory."""
    return np.asarray(array)


def grown(array: object, used: int, size: int) -> Any:
    """Return a new array of `size` items, which begins with the first `used` items of `array` and is 0 after them."""
    larger = np.zeros(size, view(array).dtype)  # pages that are never written take no memory
    larger[:used] = view(array)[:used]
    return memoryview(larger.data)


class State:
    """A record of arrays and integers that kernels share.

    Kernels see the attributes that a subclass annotates with `int` or with an array type. They start as 0 or empty.
    A kernel may assign to the integers and to the items of the arrays, but it may not replace an array.
    """

    def __init__(self) -> None:
        for name, kind in state_fields(self.__class__).items():
            setattr(self, name, 0 if kind == "int" else zeros(0, DTYPES[kind]))

    def __getstate__(self) -> dict[str, Any]:  # a memoryview cannot be pickled
        return {name: view(item) if isinstance(item, memoryview) else item for name, item in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        kinds = state_fields(self.__class__)
        for name, item in state.items():
            setattr(self, name, memoryview(item.copy().data) if kinds.get(name) in DTYPES else item)


def run(function: Callable[..., int], *arguments: object, work: int) -> int:
    """Call a kernel that returns an integer. `work` is roughly the number of steps that the whole job takes."""
    if work < COMPILE_FROM and not (work >= REUSE_FROM and _is_at_hand(function)):
        return function(*[item.data if isinstance(item, np.ndarray) else item for item in arguments])
    records = {position: _record(item) for position, item in enumerate(arguments) if isinstance(item, State)}
    words = [
        records[position].ctypes.data if position in records else _word(item, kind)
        for position, (item, kind) in enumerate(zip(arguments, argument_kinds(function), strict=True))
    ]
    result = load(function)(*words)
    for position, record in records.items():
        _copy_integers_back(record, arguments[position])
    return result


def _word(item: Any, kind: str) -> int:
    """Return the word that machine code receives for an integer or an array."""
    if kind == "int":
        return int(item)
    array = view(item)
    assert array.dtype == DTYPES[kind] and array.flags.c_contiguous, (array.dtype, kind)
    return int(array.ctypes.data)


def _record(state: State) -> np.ndarray:
    """Return the words of a state's fields."""
    fields = state_fields(state.__class__)
    return np.array([_word(getattr(state, name), kind) for name, kind in fields.items()], np.int64)


def _copy_integers_back(record: np.ndarray, state: object) -> None:
    for (name, kind), word in zip(state_fields(state.__class__).items(), record.tolist(), strict=True):
        if kind == "int":
            setattr(state, name, word)


@functools.cache
def _cache_key(function: Callable[..., object]) -> str:
    """Hash what a kernel's machine code depends on: its bytecode, its types, and the constants and kernels it names."""
    code, scope = function.__code__, function.__globals__
    parts: list[object] = [code.co_code, code.co_consts, code.co_names, function.__annotations__]
    for item in map(scope.get, (*code.co_names, *argument_kinds(function))):
        if isinstance(item, int | float | tuple):
            parts.append(item)
        elif isinstance(item, type) and issubclass(item, State):
            parts.append(state_fields(item))
        elif is_kernel(item):
            parts.append(_cache_key(item))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class _NotStored(Exception):
    """The cache lacks a kernel, and it was not to be compiled."""


def _is_at_hand(function: Callable[..., int]) -> bool:
    """Say whether a kernel's machine code is loaded. Once LLVM has been started, try to load it from the cache."""
    if _loaded and function not in _loaded and function not in _not_stored:
        try:
            load(function, may_compile=False)
        except _NotStored:
            _not_stored.add(function)
    return function in _loaded


def load(function: Callable[..., int], may_compile: bool = True) -> Callable[..., int]:
    """Return a kernel's machine code. llvmlite is imported only here, and Numba only if the cache lacks the code."""
    if function not in _loaded:
        from schurad.native import jit

        def build() -> bytes:
            if not may_compile:
                raise _NotStored
            from schurad.native.numba_bridge import compile_kernel

            return compile_kernel(function, "entry")

        library = jit.cached_library(function.__name__.strip("_"), _cache_key(function), build, is_kernel=True)
        _loaded[function] = library.function("entry", function.__code__.co_argcount)
    return _loaded[function]
