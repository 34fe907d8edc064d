"""Following the functions that bypass NumPy's dispatch, such as those of SciPy.

Nothing in a library or in the user's modules is changed. Instead the tracer calls a copy of the user's function, which
has the same code. Whenever the copy looks up a name, it gets a *substitute* for what the original would get:

| the original gets | the copy gets |
| --- | --- |
| a function of the table `STAND_INS` | its stand-in |
| a function, method or partial of the user's | a copy of it, made in the same way |
| a module on the way to a stand-in, or a module, class or object of the user's | a view of it |
| a tuple, list or dict that holds any of these | one that holds their substitutes |

A view gives out substitutes for the attributes of the real object, and passes assignments on to it.
"""

from __future__ import annotations

import builtins
import dis
import functools
import inspect
import math
import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from schurad.readers.tracing import scipy_linalg, scipy_special  # noqa: F401, they fill the table
from schurad.readers.tracing.registry import STAND_INS, call
from schurad.readers.tracing.side_effects import Surroundings
from schurad.readers.tracing.values import Recording, Traced, TracedArray, is_foreign, is_traced
from schurad.tape.user_arrays import is_masked

_MOST_ITEMS = 1000  # a longer container is not looked into
_NUMBERS = (int, float)
_UNSET = object()
# The special methods that a view has in its own right. It takes all others from the class of the real object.
_OF_THE_VIEW = frozenset(
    f"__{name}__" for name in "new init del getattribute getattr setattr delattr eq ne hash init_subclass".split()
)


def with_stand_ins(f: Callable[..., object], surroundings: Surroundings) -> Callable[..., object]:
    """Return a function that does what f does, but calls stand-ins. That is f itself if it can reach none."""
    if not any(_may_call(name, surroundings) for name in STAND_INS):
        return f

    def call_copy(*arguments: object) -> object:
        substitutes = _Substitutes(surroundings)
        try:
            return _real(substitutes.of(f)(*map(substitutes.of, arguments)))
        finally:
            substitutes.write_back()

    return call_copy


def _library_function(full_name: str) -> Any:
    """Look a function up without importing its module."""
    module, _, name = full_name.rpartition(".")
    return getattr(sys.modules.get(module), name, _UNSET)


def _modules_on_the_way(full_name: str) -> list[str]:
    return [full_name[:k] for k, letter in enumerate(full_name) if letter == "."]


def _may_call(full_name: str, surroundings: Surroundings) -> bool:
    """Say whether the user's code holds this function, or has its name and holds or imports one of its modules."""
    if (function := _library_function(full_name)) is not _UNSET and surroundings.reaches(function):
        return True
    return full_name.rpartition(".")[2] in surroundings.names and any(
        module in surroundings.names or surroundings.reaches(sys.modules.get(module, ModuleType))
        for module in _modules_on_the_way(full_name)
    )


def _recorder_in(value: Any) -> Recording | None:
    """Return the recorder of the first traced value among nested lists, tuples and arrays of objects."""
    if not is_traced(value):
        return None
    if isinstance(value, Traced):
        return value.recorder
    return next(filter(None, map(_recorder_in, value if isinstance(value, list | tuple) else np.ravel(value))), None)


def _as_array(recorder: Any, value: Any) -> object:
    """Convert whatever SciPy would take as an array to a traced or a plain one. A tuple keeps its parts."""
    if type(value) is tuple:
        return tuple(_as_array(recorder, part) for part in value)
    if is_traced(value):
        return recorder.lift(value)
    return np.asarray(value) if type(value) is list or (is_foreign(value) and not is_masked(value)) else value


def _stand_in(full_name: str, function: Callable[..., object]) -> Callable[..., object]:
    @functools.wraps(function)
    def stand_in(*arguments: object, **options: object) -> object:
        if (recorder := _recorder_in([*arguments, *options.values()])) is None:
            return function(*arguments, **options)
        given = (recorder, *(_as_array(recorder, value) for value in arguments))
        named = {key: _as_array(recorder, value) for key, value in options.items()}
        result = call(STAND_INS[full_name], full_name, given, named)
        _spoil_overwritten(inspect.signature(STAND_INS[full_name]).bind(recorder, *arguments, **options).arguments)
        return result

    return stand_in


def _spoil_overwritten(arguments: dict[str, Any]) -> None:
    """SciPy may leave anything in an array that it was allowed to overwrite, so whatever reads that later gets NaN."""
    for name, array in arguments.items():
        is_overwritten = (arguments | arguments.get("options", {})).get(f"overwrite_{name.lower()}")
        if is_overwritten and isinstance(array, TracedArray):
            array[...] = array * math.nan


class _Substitutes:
    """The substitutes of one call. Each object has only one, so `is` compares them as it does the originals."""

    def __init__(self, surroundings: Surroundings) -> None:
        self._is_users = surroundings.is_users
        self._modules = {module for name in STAND_INS for module in _modules_on_the_way(name)}
        self._full_names: dict[str, list[str]] = {}
        for name in STAND_INS:
            self._full_names.setdefault(name.rpartition(".")[2], []).append(name)
        self._made: dict[int, tuple[object, Any]] = {}  # the original is kept alive, so that its id stays its own
        self._originals: dict[int, object] = {}  # by the id of the substitute
        self._class_views: dict[type, type] = {}
        self._namespaces: dict[int, _Globals] = {}
        self._copied: list[tuple[Any, Any, list[object]]] = []  # a cell, list or dict, its copy, and the copy's items

    def of(self, item: Any) -> Any:
        if id(item) in self._made:
            return self._made[id(item)][1]
        substitute = self._new(item)
        if substitute is not item:
            substitute = self._made.setdefault(id(item), (item, substitute))[1]
            self._originals[id(substitute)] = item
        return substitute

    def _new(self, item: Any) -> object:
        kind = type(item)  # isinstance would believe a view, or a traced value
        if kind in _NUMBERS or issubclass(kind, _ObjectView | _ClassView):
            return item
        if issubclass(kind, ModuleType):
            return self.view(item) if item.__name__ in self._modules or self._is_users(item) else item
        if kind in (tuple, list, dict):
            return self._container(item)
        if kind is MethodType:
            function = self.of(item.__func__)
            return item if function is item.__func__ else MethodType(function, self.of(item.__self__))
        if kind is functools.partial:
            return kind(self.of(item.func), *self.of(item.args), **self.of(item.keywords))
        if issubclass(kind, type):
            return self._class_view(item) if self._is_plain_class(item) else item
        if kind is SimpleNamespace or self._is_plain_class(kind):
            return self.view(item)
        if callable(item) and type(name := getattr(item, "__name__", None)) is str:
            for full_name in self._full_names.get(name, ()):
                if _library_function(full_name) is item:
                    return _stand_in(full_name, item)
        return self._function(item) if kind is FunctionType and self._is_users(item) else item

    def _is_plain_class(self, kind: Any) -> bool:
        """Say whether this is a class of the user's that derives from no built-in type, such as tuple or Exception."""
        is_frozen_in_slots = not kind.__dictoffset__ and kind.__setattr__ is not object.__setattr__
        return kind.__new__ is object.__new__ and not is_frozen_in_slots and self._is_users(kind)

    def _class_view(self, kind: type) -> type:
        if kind not in self._class_views:
            self._class_views[kind] = _ClassView.of(kind, self)
        return self._class_views[kind]

    def view(self, item: object) -> object:
        view: object = object.__new__(self._class_view(type(item)))
        object.__setattr__(view, "__real__", item)
        if type(attributes := getattr(item, "__dict__", None)) is dict:  # a frozen dataclass assigns to it directly
            object.__setattr__(view, "__dict__", attributes)
        return view

    def _container(self, container: Any) -> object:
        items = _items(container) if len(container) <= _MOST_ITEMS else []
        if type(container) is not tuple:  # it may hold itself
            self._made[id(container)] = container, container
        substitutes = [self.of(item) for item in items]
        if all(map(operator.is_, items, substitutes)):
            return container
        if type(container) is tuple:
            return tuple(substitutes)
        copy = type(container)()
        _fill(copy, substitutes)
        self._made[id(container)] = container, copy
        self._copied.append((container, copy, substitutes))
        return copy

    def _cell(self, cell: CellType) -> CellType:
        """Return the cell of a closure's variable. It is the original one unless the value has a substitute."""
        if id(cell) not in self._made:
            self._made[id(cell)] = cell, (copy := CellType())
            items = _items(cell)
            _fill(copy, substitutes := [self.of(item) for item in items])
            if all(map(operator.is_, items, substitutes)):
                self._made[id(cell)] = cell, cell
            else:
                self._copied.append((cell, copy, substitutes))
        return self._made[id(cell)][1]

    def _function(self, function: FunctionType) -> FunctionType:
        code, real = function.__code__, function.__globals__
        if type(real) is _Globals:  # a copy has defined this function
            return function
        if id(real) not in self._namespaces:
            self._namespaces[id(real)] = _Globals(real, self)
        namespace = self._namespaces[id(real)]
        namespace.expect_assignments(_assigned_globals(code))
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        closure = tuple(cell if name == "__class__" else self._cell(cell) for name, cell in cells)
        copy = FunctionType(code, namespace, function.__name__, None, closure)
        self._made.setdefault(id(function), (function, copy))
        copy.__defaults__, copy.__kwdefaults__ = self.of(function.__defaults__), self.of(function.__kwdefaults__)
        copy.__dict__ = function.__dict__
        return copy

    def write_back(self) -> None:
        """Make to the originals the changes that the user's code has made to their copies."""
        for namespace in self._namespaces.values():
            namespace.write_back()
        for original, copy, before in self._copied:
            if len(items := _items(copy)) != len(before) or any(map(operator.is_not, items, before)):
                _fill(original, list(map(self.original, items)))

    def original(self, item: object) -> object:
        """Return what a substitute stands for. Anything else is returned as it is."""
        return self._originals.get(id(item), item)


def _items(holder: Any) -> list[object]:
    """Return what a cell, tuple, list or dict holds. The keys and values of a dict alternate."""
    if type(holder) is CellType:
        return [] if holder == CellType() else [holder.cell_contents]
    return [part for pair in holder.items() for part in pair] if type(holder) is dict else list(holder)


def _fill(holder: Any, items: list[object]) -> None:
    if type(holder) is dict:
        holder.clear()
        holder.update(zip(items[::2], items[1::2], strict=True))
    elif type(holder) is list:
        holder[:] = items
    elif items:
        holder.cell_contents = items[0]


def _assigned_globals(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "STORE_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _assigned_globals(inner)


class _Globals(dict[str, Any]):
    """The globals of copied functions. A name is looked up in the real globals, at the time when it is used.

    Python assigns to a global without calling any method of ours, so assignments are passed on at the next look-up.
    """

    def __init__(self, real: dict[str, Any], substitutes: _Substitutes) -> None:
        own_builtins = vars(builtins) | {"__import__": self._import, "super": self._super}
        super().__init__(real, __builtins__=own_builtins)
        self._real, self._substitutes = real, substitutes
        self._assigned: set[str] = set()

    def expect_assignments(self, names: Iterable[str]) -> None:
        """Keep these names out of the dict itself, so that an assignment to one of them shows."""
        for name in set(names) - self._assigned:
            self._assigned.add(name)
            self.pop(name, None)

    def __getitem__(self, name: str) -> Any:
        self.write_back()
        return self._substitutes.of(self._real[name])

    def write_back(self) -> None:
        for name in self._assigned:
            if (value := self.pop(name, _UNSET)) is not _UNSET:
                self._real[name] = self._substitutes.original(value)

    def _import(self, *arguments: Any, **options: Any) -> object:
        return self._substitutes.of(builtins.__import__(*arguments, **options))

    def _super(self, *arguments: Any) -> object:
        """Do what `super` does. Without arguments, it takes the class and `self` from the method that calls it."""
        if not arguments:
            frame = sys._getframe(1)  # noqa: SLF001
            arguments = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return self._substitutes.view(super(*map(_real, arguments)))


def _real(item: Any) -> Any:
    """Return the object or class behind a view. Anything else is returned as it is."""
    if issubclass(type(item), _ClassView):
        return type.__getattribute__(item, "__real_class__")
    return object.__getattribute__(item, "__real__") if issubclass(type(item), _ObjectView) else item


class _ClassView(type):
    """The view of a class. The views of that class's objects are its instances, so `type(a) is A` still holds."""

    __substitutes__: _Substitutes

    @staticmethod
    def of(kind: type, substitutes: _Substitutes) -> type:
        names = {name for base in kind.__mro__ for name, value in vars(base).items() if callable(value)}
        special = {name for name in names - _OF_THE_VIEW if name.startswith("__") and name.endswith("__")}
        members = {name: _special_method(name) for name in special}
        own = {"__real_class__": kind, "__substitutes__": substitutes, "__slots__": (), "__module__": kind.__module__}
        return type.__new__(_ClassView, kind.__name__, (_ObjectView,), members | own)

    def __new__(cls, name: str, bases: tuple[type, ...], members: dict[str, object], **options: object) -> Any:
        """A class that the user's function derives from a view is derived from the real class."""
        return type(name, tuple(map(_real, bases)), members, **options)

    def __call__(cls, *arguments: object, **options: object) -> object:
        kind = _real(cls)
        if type(kind).__call__ is not type.__call__:
            return cls.__substitutes__.of(kind(*arguments, **options))
        view = cls.__substitutes__.of(object.__new__(kind))
        view.__init__(*arguments, **options)
        return view

    def __getattribute__(cls, name: str) -> Any:
        substitutes = type.__getattribute__(cls, "__substitutes__")
        return substitutes if name == "__substitutes__" else substitutes.of(getattr(_real(cls), name))

    def __setattr__(cls, name: str, value: object) -> None:
        setattr(_real(cls), name, cls.__substitutes__.original(value))

    def __instancecheck__(cls, item: object) -> bool:
        return isinstance(_real(item), _real(cls))

    def __subclasscheck__(cls, kind: type) -> bool:
        return issubclass(_real(kind), _real(cls))


def _special_method(name: str) -> Callable[..., object]:
    return lambda view, *arguments, **options: getattr(view, name)(*arguments, **options)


class _ObjectView:
    """The view of a module or an object."""

    __substitutes__: ClassVar[_Substitutes]

    __slots__ = ("__dict__", "__real__", "__weakref__")

    def __getattribute__(self, name: str) -> Any:
        real, substitutes = _real(self), type(self).__substitutes__
        if name in ("__class__", "__dict__"):
            return getattr(real, name)
        member = getattr(type(real), name, None)
        if type(member) is property and member.fget:
            return substitutes.of(member.fget)(self)
        return substitutes.of(getattr(real, name))

    def __setattr__(self, name: str, value: object) -> None:
        setattr(_real(self), name, type(self).__substitutes__.original(value))

    def __delattr__(self, name: str) -> None:
        delattr(_real(self), name)

    def __eq__(self, other: object) -> Any:
        return _real(self) == _real(other)

    def __hash__(self) -> int:
        return hash(_real(self))
