"""Calling the user's function once more without leaving a mark.

The guard calls the function again after it was traced. That call should find the counters, caches, buffers and random
generators as the traced call found them, and should leave them as the traced call left them. So whatever the function
can reach by name is collected beforehand, and can be saved and put back.

Only the user's own objects are looked into. One of a library may stand for something outside, such as a connection.
"""

from __future__ import annotations

import contextlib
import functools
import operator
import random
import sys
import threading
import warnings
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from types import CellType, CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple, TextIO

import numpy as np

LIBRARIES = ("schurad", "numpy", "scipy", "pandas", "xarray", "polars", "pint", "astropy")  # never the user's code
_MOST_OBJECTS = 20_000  # that are looked at, the nearest to the function first
_MOST_ITEMS = 1000  # that are looked at in one container. All its items are put back, but the rest not looked into
_MOST_BYTES = 2**24  # of arrays that are copied. Any further ones are made read-only instead
_ATOMS = frozenset({int, float, bool, str, bytes, type(None), np.float64, np.int64, np.ufunc})
_CONTAINERS = (dict, list, set, deque, defaultdict, OrderedDict, Counter)
_UNSET = object()


class _Changeable(NamedTuple):
    """Something that a call may change."""

    read: Callable[[], Any]
    write: Callable[[Any], object]


@functools.cache
def _is_library(package: str) -> bool:
    path = getattr(sys.modules.get(package), "__file__", None) or ""
    is_installed = "site-packages" in path or "dist-packages" in path
    return package != "__main__" and (is_installed or package in LIBRARIES or package in sys.stdlib_module_names)


def _package(item: object) -> str:
    name = item.__name__ if isinstance(item, ModuleType) else getattr(item, "__module__", None)
    return str(name).partition(".")[0]


def _names_in(code: CodeType) -> set[str]:
    """Return the globals and attributes that the code names, with those of the functions inside it."""
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _special_methods(kind: type) -> list[object]:
    """Return the methods that Python calls without their names in the code, such as `__call__` and `__init__`."""
    return [value for name, value in vars(kind).items() if name.startswith("__") and type(value) is FunctionType]


def _slot_place(owner: object, name: str) -> _Changeable:
    """Return the place of an attribute that is in no dict: a slot, or the content of a closure's cell."""

    def read() -> object:
        try:
            return object.__getattribute__(owner, name)
        except (AttributeError, ValueError):
            return _UNSET

    def write(value: object) -> None:
        if value is not read():
            object.__delattr__(owner, name) if value is _UNSET else object.__setattr__(owner, name, value)

    return _Changeable(read, write)


def _namespace_place(owner: Any, names: set[str]) -> _Changeable:
    """Return the place of those `names` that are in a dict of globals or attributes, or in a class."""
    entries = vars(owner) if isinstance(owner, type) else owner
    put, remove = (setattr, delattr) if isinstance(owner, type) else (operator.setitem, operator.delitem)

    def write(values: dict[str, object]) -> None:
        for name in (entries.keys() & names) - values.keys():
            remove(owner, name)
        for name, value in values.items():
            if entries.get(name, _UNSET) is not value:
                put(owner, name, value)

    return _Changeable(lambda: {name: entries[name] for name in entries.keys() & names}, write)


def _table_place(table: Any) -> _Changeable:
    """Return the place of a Series or DataFrame of pandas."""

    def write(saved: Any) -> None:
        with contextlib.suppress(ValueError):  # a traced value refuses to be compared
            if table.equals(saved):
                return
        type(table).__init__(table, saved.copy())

    return _Changeable(table.copy, write)


def _container_place(container: Any) -> _Changeable:
    def read() -> list[object]:
        return [part for pair in list(container.items()) for part in pair] if is_dict else list(container)

    def write(items: list[object]) -> None:
        if len(now := read()) != len(items) or any(map(operator.is_not, now, items)):
            container.clear()
            if is_dict:
                container.update(dict(zip(items[::2], items[1::2], strict=True)))
            else:
                (container.update if isinstance(container, set) else container.extend)(items)

    is_dict = isinstance(container, dict)
    return _Changeable(read, write)


def _array_place(array: np.ndarray) -> _Changeable:
    def write(items: np.ndarray) -> None:
        if array.flags.writeable and array.shape == items.shape and array.tobytes() != items.tobytes():
            array[...] = items

    return _Changeable(array.copy, write)


class Surroundings:
    """What a function can reach through its arguments, closure, globals and attributes, with the global generators."""

    def __init__(self, f: Callable[..., object], args: Iterable[object]) -> None:
        self.can_be_put_back = True  # not if the function reaches an iterator or an open file
        self.names: set[str] = set()  # the globals and attributes that the user's code names
        self._places: list[_Changeable] = []
        self._large_arrays: list[np.ndarray] = []
        self._bytes = 0
        self._own_package = _package(f) if _package(f) not in (*LIBRARIES, *sys.stdlib_module_names) else ""
        self._namespaces: dict[int, _Changeable] = {}  # by the id of the dict or class
        self._seen: dict[int, object] = {}
        waiting = deque([f, *args])
        while waiting and len(self._seen) < _MOST_OBJECTS:
            item = waiting.popleft()
            if type(item) not in _ATOMS and id(item) not in self._seen:
                self._seen[id(item)] = item
                waiting.extend(self._look_into(item))
            if not waiting:
                waiting.extend(self._named_values())
        # Other threads draw from the global generators too, so these are set back only if the function uses them.
        if "random" in self.names or self.reaches(random):
            self._places.append(_Changeable(random.getstate, random.setstate))
        if "numpy.random" in sys.modules and ({"random", "rvs"} & self.names or self.reaches(np.random)):
            self._places.append(_Changeable(functools.partial(np.random.get_state, legacy=False), np.random.set_state))

    def reaches(self, item: object) -> bool:
        return id(item) in self._seen

    def save(self) -> list[object]:
        return [place.read() for place in self._places]

    def put_back(self, saved: list[object], only_if: Callable[[object], bool] | None = None) -> None:
        """`only_if` is asked about the present content of each place."""
        for place, content in zip(self._places, saved, strict=True):
            if only_if is None or only_if(place.read()):
                with contextlib.suppress(AttributeError):  # a slot may be read-only
                    place.write(content)

    @contextlib.contextmanager
    def for_a_moment(self, saved: list[object]) -> Iterator[None]:
        """Go back to a saved state, and drop what is printed or warned of. Afterwards, return to the present state."""
        present, locked = self.save(), [array for array in self._large_arrays if array.flags.writeable]
        self.put_back(saved)
        try:
            for array in locked:
                array.flags.writeable = False
            with quietly():
                yield
        finally:
            for array in sorted(locked, key=lambda array: isinstance(array.base, np.ndarray)):  # a base before its view
                array.flags.writeable = True
            self.put_back(present)

    def _is_users(self, item: object) -> bool:
        return _package(item) == self._own_package or not _is_library(_package(item))

    def _look_into(self, item: Any) -> Iterable[object]:
        """Note the places in an object, and return the objects that it holds."""
        kind = type(item)  # isinstance would believe a traced value that says it is an array
        if issubclass(kind, np.ndarray):
            self._note_array(np.ndarray.view(item, np.ndarray) if kind is not np.ndarray else item)
        elif _package(kind) == "scipy" and hasattr(kind, "tocsr"):
            return [vars(item)]
        elif _package(kind) == "pandas" and kind.__name__ in ("Series", "DataFrame"):
            if self._has_room_for(8 * item.size):
                self._places.append(_table_place(item))
        elif kind in _CONTAINERS or issubclass(kind, tuple) or (issubclass(kind, _CONTAINERS) and self._is_users(kind)):
            if not issubclass(kind, tuple):
                self._places.append(_container_place(item))
            return list(islice(item.values() if issubclass(kind, dict) else item, _MOST_ITEMS))
        elif kind is FunctionType:
            if self._is_users(item):
                self.names |= _names_in(item.__code__)
                self._note_namespace(item.__globals__)
                self._note_namespace(vars(item))
            return [*(item.__closure__ or ()), item.__defaults__, item.__kwdefaults__]
        elif kind is CellType:
            self._places.append(place := _slot_place(item, "cell_contents"))
            return [place.read()]
        elif kind is MethodType:
            return [item.__func__, item.__self__]
        elif kind is type(len):  # a method that is written in C, such as a list's append
            return [item.__self__]
        elif kind is functools.partial:
            return [item.func, item.args, item.keywords]
        elif kind in (staticmethod, classmethod, property):
            return [item.fget if kind is property else item.__func__]
        elif issubclass(kind, random.Random) and kind is not random.SystemRandom:
            self._places.append(_Changeable(item.getstate, item.setstate))
        elif _package(kind) == "numpy" and kind.__module__.startswith("numpy.random."):
            self._note_generator(item)
        elif issubclass(kind, Iterator):
            self.can_be_put_back &= getattr(item, "closed", False) is True
        elif issubclass(kind, type | ModuleType):
            if self._is_users(item):
                self._note_namespace(item if issubclass(kind, type) else vars(item))
                return [*item.__mro__, *_special_methods(item)] if issubclass(kind, type) else ()
        elif kind is SimpleNamespace or self._is_users(kind):
            self._note_namespace(getattr(item, "__dict__", {}))
            slots = [n for base in kind.__mro__ for n, a in vars(base).items() if type(a) is MemberDescriptorType]
            self._places += (places := [_slot_place(item, name) for name in slots])
            return [kind, *(place.read() for place in places)]
        return ()

    def _has_room_for(self, size: int) -> bool:
        if has_room := self._bytes + size <= _MOST_BYTES:
            self._bytes += size
        return has_room

    def _note_array(self, array: np.ndarray) -> None:
        if not array.flags.writeable:
            return
        if self._has_room_for(array.nbytes):
            self._places.append(_array_place(array))
        elif array.base is None or (isinstance(array.base, np.ndarray) and array.base.flags.writeable):
            self._large_arrays.append(array)  # NumPy might not let any other array become writable again

    def _note_generator(self, item: Any) -> None:
        if isinstance(item, np.random.RandomState):
            self._places.append(_Changeable(functools.partial(item.get_state, legacy=False), item.set_state))
        elif isinstance(bits := getattr(item, "bit_generator", item), np.random.BitGenerator):
            self._places.append(_Changeable(lambda: bits.state, functools.partial(setattr, bits, "state")))

    def _note_namespace(self, owner: object) -> None:
        if id(owner) not in self._namespaces:
            self._namespaces[id(owner)] = place = _namespace_place(owner, self.names)
            self._places.append(place)

    def _named_values(self) -> list[object]:
        """Return the globals and attributes that the code names, and that are yet to be looked into."""
        values = (value for place in self._namespaces.values() for value in place.read().values())
        return [value for value in values if type(value) not in _ATOMS and not self.reaches(value)]


class _InThisThread:
    """Stands in for the pattern of a warning filter. It matches whatever the thread that made it warns of."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def match(self, text: str) -> bool:
        return threading.get_ident() == self._thread


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Drop what this thread prints or warns of."""
    with no_warnings(), _silenced("stdout"), _silenced("stderr"):
        yield


@contextlib.contextmanager
def no_warnings() -> Iterator[None]:
    """Ignore warnings and floating-point errors. Unlike `warnings.catch_warnings`, this affects no other thread."""
    filters: Any = warnings.filters
    filters.insert(0, ignoring := ("ignore", _InThisThread(), Warning, None, 0))
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        filters[:] = [entry for entry in filters if entry is not ignoring]


class _Filter:
    """A stream that drops what one thread writes, and passes on the rest."""

    def __init__(self, stream: TextIO) -> None:
        self.stream, self.thread = stream, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self.thread else self.stream.write(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


@contextlib.contextmanager
def _silenced(name: str) -> Iterator[None]:
    """Drop what this thread writes to sys.stdout or sys.stderr."""
    if getattr(sys, name) is None:
        yield
        return
    setattr(sys, name, own := _Filter(getattr(sys, name)))
    try:
        yield
    finally:
        own.thread = 0
        while isinstance(stream := getattr(sys, name), _Filter) and not stream.thread:  # threads end in any order
            setattr(sys, name, stream.stream)
