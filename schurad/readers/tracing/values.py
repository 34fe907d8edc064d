"""The values that the user's function computes on while it is traced: nodes of a tape, alone or in arrays.

They imitate NumPy's scalars and arrays. Python's operators go straight to the recorder. Calls of NumPy's functions
arrive at `__array_ufunc__` and `__array_function__`, which look them up in the registry.
"""

from __future__ import annotations

import functools
import importlib
import inspect
import math
import operator
import sys
import weakref
from collections.abc import Callable, Iterator, Sequence
from types import FrameType, ModuleType
from typing import Any, NoReturn, Protocol

import numpy as np
from numpy.typing import DTypeLike

from schurad.errors import SchuradError
from schurad.readers.tracing import registry
from schurad.readers.tracing.course import Course, Question, are_true
from schurad.readers.tracing.registry import (
    FUNCTIONS,
    UFUNC_METHODS,
    UFUNCS,
    ArrayValue,
    MemoryOrder,
    NeedsObjects,
    refusal,
    unsupported,
)
from schurad.tape import operations as ops
from schurad.tape.tape import ONE, Tape

AS_FLOAT = "A traced value cannot become a plain number here: its derivative would be lost."
_DEEPEST = 6  # levels of containers in which traced values are looked for
METHODS = (  # these methods of an array call NumPy's function of the same name
    "all any argmax argmin argpartition argsort choose cumprod cumsum diagonal dot max mean min nonzero prod put ravel "
    "repeat round searchsorted squeeze std sum swapaxes take trace var"
).split()
_PLAIN_NUMBERS = frozenset({float, int, np.float64})
_UFUNC_NAMES: dict[np.ufunc, str] = {}  # a cache for `registry.ufunc_name`


class Recording(Protocol):
    """What a traced value needs of the `Recorder` that made it. That class documents each member."""

    tape: Tape
    course: Course
    met_foreign: bool
    outranks_pandas: bool
    loans: list[tuple[weakref.ref[np.ndarray], np.ndarray]]

    @property
    def random(self) -> np.random.Generator: ...
    def perform(
        self,
        name: str,
        function: Callable[..., ArrayValue],
        arguments: tuple[ArrayValue, ...],
        options: dict[str, Any],
        implementation: Callable[[], ArrayValue],
    ) -> ArrayValue: ...
    def require_room(self, count: float) -> None: ...
    def round_to(self, dtype: np.dtype) -> None: ...
    def literal(self, value: float) -> int: ...
    def nodes(self, value: ArrayValue) -> ArrayValue: ...
    def wrap(self, nodes: ArrayValue, boolean: bool) -> ArrayValue: ...
    def view(self, nodes: ArrayValue, boolean: bool) -> ArrayValue: ...
    def lift(self, value: ArrayValue) -> ArrayValue: ...
    def real(self, value: ArrayValue) -> ArrayValue: ...
    def truth(self, value: ArrayValue) -> ArrayValue: ...
    def record(self, op: int, a: ArrayValue, b: ArrayValue) -> ArrayValue: ...
    def apply(self, op: int, *operands: ArrayValue) -> ArrayValue: ...
    def where(self, condition: ArrayValue, a: ArrayValue, b: ArrayValue) -> ArrayValue: ...
    def before_writing(self, nodes: np.ndarray) -> None: ...
    def decide(self, value: ArrayValue, question: Question = are_true) -> np.ndarray: ...
    def varies(self, value: ArrayValue) -> bool: ...
    def is_whole_number(self, value: ArrayValue) -> bool: ...


def is_boolean(value: ArrayValue) -> bool:
    """Say whether every item is a truth value, traced or not."""
    if isinstance(value, Traced):
        return value.boolean
    if isinstance(value, list | tuple):
        return bool(value) and all(map(is_boolean, value))
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "O":
        return bool(value.size) and all(map(is_boolean, np.asarray(value).flat))
    return kind == "b" or type(value) is bool


def holds_traced(value: Any, in_objects: bool = False, depth: int = _DEEPEST) -> bool:
    """Say whether any value at all is traced, or holds one that is. With `in_objects`, look at attributes too."""
    kind = type(value)  # isinstance would believe a traced value
    if kind in _PLAIN_NUMBERS or issubclass(kind, Traced) or not depth:
        return issubclass(kind, Traced)
    if issubclass(kind, list | tuple):
        items = value
    elif kind is dict:
        items = list(value.values())
    elif kind is np.ndarray:
        items = value.flat if value.dtype == object else ()
    elif in_objects and kind.__dictoffset__ and not issubclass(kind, type | ModuleType):
        items, depth = list(vars(value).values()), (depth + 1) // 2
    else:
        return False
    return any(holds_traced(item, in_objects, depth - 1) for item in items)


def is_foreign(value: ArrayValue) -> bool:
    """Say whether this is an array, traced or not, that may have other rules than NumPy's. See `foreign.py`."""
    kind = type(value)
    return kind not in OWN_ARRAYS and hasattr(kind, "__array__") and not issubclass(kind, np.generic)


def is_complex(value: Any) -> bool:
    """Say whether this is a complex number or array, traced or not, or a list that holds one."""
    kind = type(value)
    if kind in (list, tuple):
        return any(map(is_complex, value))
    if issubclass(kind, Traced):
        return value.is_complex
    return kind is complex or (issubclass(kind, np.ndarray | np.generic) and value.dtype.kind == "c")


def _on_complex(recorder: Recording, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> ArrayValue:
    if (implementation := registry.ON_COMPLEX.get(name.removeprefix("numpy."))) is None:
        raise unsupported(f"{name} of complex numbers", "Write it with their real and imaginary parts.")
    out = options.get("out")
    result = registry.call(implementation, name, (recorder, *arguments), options | {"out": None})
    return result if out is None else store(out[0] if type(out) is tuple else out, result)


def has_foreign(values: Sequence[ArrayValue]) -> bool:
    return any(has_foreign(a) if type(a) in (list, tuple) else is_foreign(a) for a in values)


def mapped(function: Callable[[ArrayValue], ArrayValue], value: ArrayValue) -> ArrayValue:
    """Apply a function to whatever is inside nested lists, tuples and dicts."""
    if type(value) is dict:
        return {key: mapped(function, item) for key, item in value.items()}
    return type(value)(mapped(function, item) for item in value) if type(value) in (list, tuple) else function(value)


def plain(value: ArrayValue, what: str = "An index") -> ArrayValue:
    """Convert an index or an option for plain NumPy. A mask or a whole number that depends on x is a branch."""
    if type(value) is tuple:
        return tuple(plain(part, what) for part in value)
    if not isinstance(value, Traced):
        return value
    if value.boolean:
        return value.recorder.decide(value) if (known := value.known()) is None else known
    if not value.recorder.is_whole_number(value):
        raise refusal(f"{what} can depend on x only if it is a mask or a whole number, such as int(...) gives.")
    return value.astype(int)


def _truncated(values: np.ndarray) -> np.ndarray:
    return values.astype(int)


def as_items_of(array: ArrayValue, value: ArrayValue) -> ArrayValue:
    """Convert a traced value that is about to be written into a plain array of integers or of truth values."""
    if type(array) is np.ndarray and array.dtype.kind in "biu" and isinstance(value, Traced):
        return plain(value.recorder.truth(value) if array.dtype == bool or value.boolean else np.trunc(value))
    return value


def _operate(traced: Traced, name: str, function: Callable[..., ArrayValue], *operands: ArrayValue) -> ArrayValue:
    """Trace Python's operator `function`, which on NumPy's arrays is the ufunc `name`."""
    recorder = traced.recorder
    if is_complex(operands):
        return _on_complex(recorder, name, operands, {})
    return recorder.perform(name, function, operands, {}, lambda: UFUNCS[name](recorder, *operands))


def _operators(op: int, function: Callable[..., ArrayValue]) -> tuple[Callable[..., ArrayValue], ...]:
    """Make the methods for `self op other` and `other op self`.

    A Python loop calls these once for each scalar, so the usual kinds of operand skip the checks of `Recorder.apply`.
    """
    has_fast_path, is_addition = op != ops.POW, op == ops.ADD
    name = str(ops.TABLE[op].numpy)

    def direct(self: Traced, other: ArrayValue) -> ArrayValue:
        if has_fast_path and type(other) is TracedScalar and other.recorder is self.recorder and not other.boolean:
            return self.recorder.record(op, self.nodes, other.nodes)
        if has_fast_path and type(other) in _PLAIN_NUMBERS:
            return self.recorder.record(op, self.nodes, self.recorder.literal(other))
        if is_foreign(other) or is_complex(other):
            return _operate(self, name, function, self, other)
        if op in (ops.EQUAL, ops.NOT_EQUAL) and (other is None or type(other) is str):
            return np.full(self.shape, op == ops.NOT_EQUAL)[()]
        return self.recorder.apply(op, self, other)

    def reflected(self: Traced, other: ArrayValue) -> ArrayValue:
        if type(other) in _PLAIN_NUMBERS:
            if is_addition and other == 0 and not self.boolean:  # Python's sum() starts from 0
                return self if type(self) is TracedScalar else self.__copy__()
            return self.recorder.record(op, self.recorder.literal(other), self.nodes)
        # For SciPy's older sparse matrix classes, * is the matrix product.
        if op == ops.MUL and isinstance(other, getattr(sys.modules.get("scipy.sparse"), "spmatrix", ())) and self.ndim:
            return _operate(self, "matmul", function, other, self)
        if is_foreign(other) or is_complex(other):
            return _operate(self, name, function, other, self)
        return self.recorder.apply(op, other, self)

    return direct, reflected


def _unary(name: str) -> Callable[..., ArrayValue]:
    return lambda self: UFUNCS[name](self.recorder, self)


def _binary(name: str, function: Callable[..., ArrayValue]) -> tuple[Callable[..., ArrayValue], ...]:
    return (lambda a, b: _operate(a, name, function, a, b)), (lambda b, a: _operate(b, name, function, a, b))


def _in_place(name: str, function: Callable[..., ArrayValue]) -> Callable[..., ArrayValue]:
    def method(self: Traced, other: ArrayValue) -> ArrayValue:
        def implementation() -> ArrayValue:
            return store(self, UFUNCS[name](self.recorder, self, other))

        return self.recorder.perform(name, function, (self, other), {}, implementation)

    return method


def _refusing(message: str, kind: type[SchuradError] = SchuradError) -> Callable[..., NoReturn]:
    def refuse(self: Traced, *arguments: object, **options: object) -> NoReturn:
        raise refusal(message, kind)

    return refuse


def store(out: ArrayValue, value: ArrayValue) -> ArrayValue:
    """Write a result into the array `out`. If that is a plain array of floats, this raises an error."""
    out[...] = value
    return out


def calling_frame() -> FrameType:
    """Return the frame of the code that has called the method which calls this function."""
    frame = inspect.currentframe()
    assert frame and frame.f_back and frame.f_back.f_back
    return frame.f_back.f_back


def is_in_sparse_product(caller: FrameType) -> bool:
    """Say whether SciPy's sparse product asks for an array. Given one opaque object, it turns to `__rmatmul__`."""
    is_sparse = caller.f_globals.get("__name__", "").startswith("scipy.sparse._")
    if is_sparse and caller.f_code.co_name != "_matmul_dispatch":
        raise refusal("A sparse matrix can only multiply a traced array, as A @ x or x @ A.")
    return bool(is_sparse)


def _compat_namespace(caller: FrameType) -> ModuleType | None:
    """Return array_api_compat's wrapper of NumPy if that library is the caller, and otherwise None.

    With SCIPY_ARRAY_API=1, SciPy has it ask each operand for its namespace, and all must name the same one. Other
    libraries get no namespace, since they would then stop calling NumPy's functions.
    """
    package, is_compat, _ = caller.f_globals.get("__name__", "").partition("array_api_compat.common")
    return importlib.import_module(f"{package}array_api_compat.numpy") if is_compat else None


class Traced:
    """A traced scalar or array. `nodes` is a node or an array of nodes, and `boolean` marks truth values."""

    __slots__ = ("boolean", "nodes", "recorder")
    is_complex = False
    __array_priority__ = 100.0
    __pandas_priority__ = property(lambda self: 5000 if self.recorder.outranks_pandas else 0)  # a DataFrame has 4000
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, recorder: Recording, nodes: ArrayValue, boolean: bool) -> None:
        self.recorder, self.nodes, self.boolean = recorder, nodes, boolean

    __add__, __radd__ = _operators(ops.ADD, operator.add)
    __sub__, __rsub__ = _operators(ops.SUB, operator.sub)
    __mul__, __rmul__ = _operators(ops.MUL, operator.mul)
    __truediv__, __rtruediv__ = _operators(ops.DIV, operator.truediv)
    __pow__, __rpow__ = _operators(ops.POW, operator.pow)
    __lt__, __gt__ = _operators(ops.LESS, operator.lt)
    __le__, __ge__ = _operators(ops.LESS_EQUAL, operator.le)
    __eq__, __ne__ = _operators(ops.EQUAL, operator.eq)[0], _operators(ops.NOT_EQUAL, operator.ne)[0]
    __neg__, __pos__, __abs__, __invert__ = map(_unary, ("negative", "positive", "absolute", "invert"))
    __floor__, __ceil__, __trunc__, conj, conjugate = map(_unary, ("floor", "ceil", "trunc", "conjugate", "conjugate"))
    __matmul__, __rmatmul__ = _binary("matmul", operator.matmul)
    __mod__, __rmod__ = _binary("remainder", operator.mod)
    __floordiv__, __rfloordiv__ = _binary("floor_divide", operator.floordiv)
    __divmod__, __rdivmod__ = _binary("divmod", divmod)
    __and__, __rand__ = _binary("bitwise_and", operator.and_)
    __or__, __ror__ = _binary("bitwise_or", operator.or_)
    __xor__, __rxor__ = _binary("bitwise_xor", operator.xor)

    __float__ = __complex__ = _refusing(AS_FLOAT, NeedsObjects)

    def __bool__(self) -> bool:
        if self.size != 1:
            return bool(np.empty(self.shape))  # NumPy's own error
        return bool(plain(self.recorder.truth(self)))

    def __int__(self) -> int:
        return int(self.recorder.decide(self.item(), _truncated))

    def __index__(self) -> int:
        if self.ndim or self.boolean or not self.recorder.is_whole_number(self):
            # NumPy calls this to test whether a value is an integer, and catches the error. So it is not a `refusal`.
            raise _NotAnInteger("A float cannot be used as an integer. Write int(...), or pass an int in args.")
        return int(self)

    def is_integer(self) -> bool:
        return bool(np.floor(self) == self)

    shape = property(lambda self: np.shape(self.nodes))
    ndim = property(lambda self: len(self.shape))
    size = property(lambda self: math.prod(self.shape))
    dtype = property(lambda self: np.dtype(bool if self.boolean else float))
    real = property(lambda self: self)
    imag = property(np.zeros_like)
    T = property(np.transpose)
    mT = property(np.matrix_transpose)
    device = "cpu"

    def known(self) -> np.ndarray | None:
        """Return this mask as a plain array if all of its items are constants, and otherwise None."""
        if not self.boolean or (self.nodes if type(self.nodes) is int else self.nodes.max(initial=ONE)) > ONE:
            return None
        return np.asarray(self.nodes) == ONE

    def __repr__(self) -> str:
        return f"<traced value of shape {self.shape}>"

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __copy__(self, memo: object = None) -> ArrayValue:
        return type(self)(
            self.recorder, self.nodes if type(self) is TracedScalar else np.copy(self.nodes), self.boolean
        )

    __deepcopy__ = __copy__

    def __round__(self, ndigits: int | None = None) -> ArrayValue:
        return FUNCTIONS["round"](self.recorder, self, ndigits or 0)

    def __getattr__(self, name: str) -> ArrayValue:
        if name == "__array_namespace__" and (namespace := _compat_namespace(calling_frame())):
            return lambda api_version=None: namespace
        if name in METHODS:
            return lambda *arguments, **options: getattr(np, name)(self, *arguments, **options)
        if name in UFUNCS and issubclass(type(self), TracedScalar):  # np.sin on objects calls each item's .sin()
            return lambda *other: UFUNCS[name](self.recorder, self, *other)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            message = f"An array's {name} cannot be traced. {registry.GENERAL_REMEDY}"
            if callable(getattr(np.ndarray, name)):
                return functools.partial(_refusing(message), self)
            raise _UnsupportedAttribute(message)
        raise AttributeError(f"a traced array has no attribute {name!r}")

    def copy(self, order: MemoryOrder = "C") -> ArrayValue:
        return self if type(self) is TracedScalar else self.recorder.view(self.nodes.copy(order), self.boolean)

    def clip(self, min: ArrayValue = None, max: ArrayValue = None, out: ArrayValue = None) -> ArrayValue:
        return np.clip(self, min, max, out)  # before NumPy 2.1, the function has other names for the bounds

    def reshape(self, *shape: Any, **options: Any) -> ArrayValue:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> ArrayValue:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self, order: MemoryOrder = "C") -> ArrayValue:
        return FUNCTIONS["ravel"](self.recorder, self, order).copy()

    def item(self, *index: Any) -> ArrayValue:
        return TracedScalar(self.recorder, np.asarray(self.nodes).item(*index), self.boolean)

    def view(self, kind: Any = np.ndarray) -> ArrayValue:
        if kind not in (np.ndarray, float, np.float64) or self.boolean:
            raise unsupported(f"A view as {kind}")
        return self[...]

    def tobytes(self, order: MemoryOrder = "C") -> bytes:
        return self.recorder.decide(self, are_true if self.boolean else np.asarray).tobytes(order)

    def tolist(self) -> ArrayValue:
        return [self[k].tolist() for k in range(self.shape[0])] if self.ndim else self.item()

    def astype(self, dtype: DTypeLike | None, *, copy: bool = True) -> ArrayValue:
        if np.dtype(dtype) == bool:
            return self.recorder.truth(self).copy("K") if copy else self.recorder.truth(self)
        if np.dtype(dtype).kind == "c":
            return self + 0j
        if np.dtype(dtype).kind not in "iu":
            registry.check_dtype(dtype)
        elif not self.boolean:  # 0 and 1 can become integers without loss
            return self.recorder.decide(self, _truncated).astype(dtype)[()]
        if not (copy or self.boolean):
            return self
        return type(self)(self.recorder, self.__copy__().nodes, False)

    def __getitem__(self, index: Any) -> ArrayValue:
        return self.recorder.view(np.array(self.nodes, np.int32)[plain(index)], self.boolean)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: ArrayValue, **options: Any) -> ArrayValue:
        name = _UFUNC_NAMES.get(ufunc) or _UFUNC_NAMES.setdefault(ufunc, registry.ufunc_name(ufunc))
        implementation = functools.partial(self._trace_ufunc, ufunc, name, method, inputs, dict(options))
        label = name if method == "__call__" else f"{name}.{method}"
        if is_complex(inputs):
            return _on_complex(self.recorder, label, inputs, options)
        return self.recorder.perform(label, getattr(ufunc, method), inputs, options, implementation)

    def _trace_ufunc(
        self, ufunc: np.ufunc, name: str, method: str, inputs: tuple[ArrayValue, ...], options: dict[str, Any]
    ) -> ArrayValue:
        if method == "__call__" and not options:
            return UFUNCS[name](self.recorder, *inputs)
        registry.check_dtype(dtype := options.pop("dtype", None))
        out = options.pop("out", ())
        if dtype is not None:  # it applies to the operands, so that truth values are added as numbers
            count = 1 if method == "reduceat" else len(inputs)
            inputs = (*map(self.recorder.real, inputs[:count]), *inputs[count:])
        if method != "__call__":
            result = registry.call(UFUNC_METHODS[method], f"{name}.{method}", (self.recorder, name, *inputs), options)
        else:
            where = options.pop("where", True)
            if (where is not True and not out) or ufunc.nout > 1:
                what = f"{name} with {'options' if ufunc.nout > 1 else 'where= but no out='}"
                raise unsupported(what, "Call it without options, and choose among its results with np.where.")
            result = registry.call(UFUNCS[name], name, (self.recorder, *inputs), options)
            result = result if where is True else self.recorder.where(where, result, out[0])
        return store(out[0], result) if out else result

    def __array_function__(
        self, function: Callable[..., object], types: object, arguments: tuple[object, ...], options: dict[str, object]
    ) -> ArrayValue:
        name = f"{function.__module__}.{function.__name__}"
        if is_complex(arguments):
            return _on_complex(self.recorder, name, arguments, options)
        if (implementation := FUNCTIONS.get(name.removeprefix("numpy."))) is None:
            raise registry.unsupported_function(name)
        arguments, options = registry.with_out_by_name(function, arguments, options)

        def trace() -> ArrayValue:
            others = {key: option for key, option in options.items() if key != "out"}
            result = registry.call(implementation, name, (self.recorder, *arguments), others)
            return result if options.get("out") is None else store(options["out"], result)

        return self.recorder.perform(name, function, arguments, options, trace)


class _UnsupportedAttribute(SchuradError, AttributeError):
    """This is also an `AttributeError`, so that `hasattr` returns False and does not raise."""


class _NotAnInteger(SchuradError, TypeError):
    """Code that tests for an integer expects a `TypeError`."""


class _ApparentArray(np.ndarray):
    """The class that a traced array reports, so that `isinstance(x, np.ndarray)` holds as it does on numbers."""


class TracedScalar(Traced):
    """One node. To `isinstance`, it is a NumPy float or truth value."""

    __slots__ = ()
    __iter__ = None
    __class__ = property(lambda self: np.bool_ if self.boolean else np.float64)

    def __hash__(self) -> int:  # type: ignore[override]
        """A key in a dict, as that of a cache, holds for this very number alone."""
        return hash(float(self.recorder.decide(self, np.asarray))) if self.recorder.course.is_open else id(self)

    @property
    def dtype(self) -> np.dtype:
        """NumPy's mean and var cast a total to its own dtype, and a cast to float would fail. They are told object."""
        within_numpy = calling_frame().f_globals.get("__name__", "").startswith("numpy.")
        return np.dtype(object if within_numpy else bool if self.boolean else float)


class TracedArray(Traced):
    """Indexing and reshaping act on the array of nodes, so views and writes through them behave as in NumPy."""

    __slots__ = ()
    __class__ = property(lambda self: _ApparentArray)
    __iadd__ = _in_place("add", operator.iadd)
    __isub__ = _in_place("subtract", operator.isub)
    __imul__ = _in_place("multiply", operator.imul)
    __itruediv__ = _in_place("divide", operator.itruediv)
    __ipow__ = _in_place("power", operator.ipow)
    __iand__ = _in_place("bitwise_and", operator.iand)
    __ior__ = _in_place("bitwise_or", operator.ior)
    __ixor__ = _in_place("bitwise_xor", operator.ixor)
    __imod__ = _in_place("remainder", operator.imod)
    __ifloordiv__ = _in_place("floor_divide", operator.ifloordiv)
    __imatmul__ = _in_place("matmul", operator.imatmul)
    shape = property(lambda self: self.nodes.shape, lambda self, shape: setattr(self.nodes, "shape", shape))
    flat = property(lambda self: Flat(self))
    flags = property(lambda self: self.nodes.flags)

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator[ArrayValue]:
        return (self[k] for k in range(len(self)))

    def __contains__(self, item: ArrayValue) -> bool:
        return bool(np.any(self == item))

    def __getitem__(self, index: Any) -> ArrayValue:
        if type(index) is int and self.nodes.ndim == 1:
            return TracedScalar(self.recorder, self.nodes.item(index), self.boolean)
        return self.recorder.view(self.nodes[plain(index)], self.boolean)

    def __setitem__(self, index: Any, value: ArrayValue) -> None:
        if isinstance(index, Traced) and index.boolean and index.known() is None and not np.ndim(value):
            if index.shape != self.shape[: index.ndim]:
                raise IndexError(f"a mask of shape {index.shape} does not match an array of shape {self.shape}")
            index, value = ..., self.recorder.where(index[(..., *[None] * (self.ndim - index.ndim))], value, self)
        self.nodes[index if type(index) is int else plain(index)] = self.nodes_to_write(value)

    def nodes_to_write(self, value: ArrayValue) -> ArrayValue:
        """Check that this array may be written to, and return the nodes to store in it for `value`."""
        if self.recorder.loans:
            self.recorder.before_writing(self.nodes)
        return self.recorder.nodes(self.recorder.truth(value) if self.boolean else value)

    def fill(self, value: ArrayValue) -> None:
        self[...] = value

    def sort(self, *arguments: Any, **options: Any) -> None:
        self[...] = FUNCTIONS["sort"](self.recorder, self, *arguments, **options)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        """Convert to NumPy's own array of objects, each of which is a traced scalar."""
        if is_in_sparse_product(caller := calling_frame()):
            return np.array(None, object)
        if caller.f_globals.get("__name__", "").startswith("pandas."):
            if is_foreign(self) and self.recorder.outranks_pandas:
                raise refusal("pandas would lose the labels of this traced array. Use .to_numpy().", NeedsObjects)
            self.recorder.met_foreign = True
        if dtype is not None and np.dtype(dtype) != object:
            raise refusal(AS_FLOAT, NeedsObjects)
        self.recorder.require_room(2 * self.size)  # an object takes the memory of two nodes or more
        scalars = (TracedScalar(self.recorder, v, self.boolean) for v in np.ravel(self.nodes).tolist())
        items = np.empty_like(self.nodes, object)  # in the same memory order
        items[...] = np.fromiter(scalars, object, self.size).reshape(self.shape)
        if not copy:  # the caller expects shared memory, which we cannot give, so forbid writes on both sides
            items.flags.writeable = False
            self.recorder.loans.append((weakref.ref(items), self.nodes))
        return items


OWN_ARRAYS: set[type] = {np.ndarray, TracedArray, TracedScalar}  # `whole/values.py` adds its own


class Flat:
    """The `flat` attribute of a traced array."""

    def __init__(self, array: TracedArray) -> None:
        self.array = array

    def __len__(self) -> int:
        return int(self.array.size)

    def __getitem__(self, index: Any) -> ArrayValue:
        return self.array.recorder.wrap(self.array.nodes.flat[plain(index)], self.array.boolean)

    def __setitem__(self, index: Any, value: ArrayValue) -> None:
        self.array.nodes.flat[plain(index)] = self.array.nodes_to_write(value)
