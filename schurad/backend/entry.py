"""The machine code of a thin call: a builtin function of Python that checks its arguments and runs a job.

One function, `entry`, serves all derivatives. A table of words, listed below, tells it what to expect and what to run.
It accepts only the usual case: plain contiguous arrays of doubles in the right shapes, plain numbers, and an `out` that
overlaps none of them. It passes any other call to the checked path in Python, and so has no error messages of its own.

It calls functions of Python's stable interface, and reads a few fields of an ndarray. `entry_address` verifies where
those lie. It holds Python's global lock whenever it reads or writes the table.
"""

from __future__ import annotations

import ctypes
import functools
import sysconfig

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from schurad.backend.scheduler import BUFFERS, write_calls
from schurad.native import jit
from schurad.native.cache import source_digest
from schurad.native.ir import (
    DOUBLE,
    I32,
    I64,
    POINTER,
    VOID,
    address,
    call_external,
    for_range,
    load,
    load_index,
    store,
)
from schurad.tape.tape import RESULT

# The words of the table. A Python object is given by its address, and 0 stands for none.
(
    BUSY,  # 1 while a call is using the table and its workspace
    ARRAY_TYPE,
    DOUBLE_DTYPE,
    FLOAT_TYPE,
    NUMPY_FLOAT_TYPE,
    INT_TYPE,
    NONE,
    OUT_KEYWORD,  # the string "out", if the call takes that keyword
    ARGUMENT_COUNT,
    ARGUMENTS,  # the address of a row for each positional argument
    RESULT_ROW,  # the address of a row that describes the result
    ALLOCATE,  # a function that makes the result, given…
    RESULT_SHAPE,  # …this tuple
    CONTROL,  # the address of the workspace's control words
    CALLS,  # the address of the job's calls
    CALL_COUNT,
    RELEASES_LOCK,  # whether other Python threads may run meanwhile
    INVITE,  # a function that wakes helper threads. If there is one, the job is run by…
    LEAD,  # …the scheduler's function at this address
    STORED,  # the address at which the job leaves its entries, if that is not the result. Then…
    SPREAD_COUNT,  # …for each k below this count…
    POSITIONS,  # …result[positions[k]] = stored[entries[k]]
    ENTRIES,
    TABLE_WORDS,
) = range(24)

# The words of a row.
(
    KIND,
    DESTINATION,  # the address to put an array's address or a number at; or the object that a fixed argument must be
    SIZE,  # an array's number of items
    MAY_BE_FLAT,  # whether the shape (size,) will do too
    AXES,
    LENGTHS,  # the address of the length of each axis
    ROW_WORDS,
) = range(7)
ARRAY, NUMBER, FIXED = range(3)  # the kinds

# Where the fields lie, in words of 8 bytes: the type in any object, and the others in an ndarray.
_TYPE, _DATA, _AXES, _LENGTHS, _DTYPE, _FLAGS = 1, 2, 3, 4, 7, 8
_CONTIGUOUS, _ALIGNED, _WRITABLE, _WARNS_ON_WRITE = 0x1, 0x100, 0x400, 1 << 31

_PYTHON_FUNCTIONS = (
    *("PyByteArray_AsString", "PyErr_Clear", "PyErr_Occurred", "PyEval_RestoreThread", "PyEval_SaveThread"),
    *("PyFloat_AsDouble", "PyObject_Vectorcall", "PyTuple_GetItem", "PyTuple_Size", "Py_DecRef", "Py_IncRef"),
)


class _BuiltinWriter:
    """Writes entry(self, arguments, count, keywords). `self` is a callable bytearray that holds the table's address."""

    def __init__(self, module: ir.Module) -> None:
        function = ir.Function(module, ir.FunctionType(I64, [I64, POINTER, I64, I64]), "entry")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.decline = function.append_basic_block()

    def python(self, name: str, *arguments: ir.Value, returns: ir.Type = I64) -> ir.Value:
        return call_external(self.builder, name, returns, *arguments)

    def pointer(self, word: ir.Value) -> ir.Value:
        return self.builder.inttoptr(word, POINTER)

    def field(self, record: ir.Value, k: ir.Value | int, field_type: ir.Type = I64) -> ir.Value:
        """Read word k of the object, table or row at this address."""
        return self.builder.load(address(self.builder, self.pointer(record), I64, k), typ=field_type)

    def word(self, k: int) -> ir.Value:
        return self.field(self.table, k)

    def equal(self, a: ir.Value, b: ir.Value | int) -> ir.Value:
        return self.builder.icmp_unsigned("==", a, a.type(b) if isinstance(b, int) else b)

    def is_set(self, word: ir.Value) -> ir.Value:
        return self.builder.icmp_unsigned("!=", word, I64(0))

    def require(self, condition: ir.Value) -> None:
        """Go on if the condition holds, and otherwise leave the call to the checked path."""
        onward = self.builder.append_basic_block()
        self.builder.cbranch(condition, onward, self.decline).set_weights([99, 1])
        self.builder.position_at_end(onward)

    def write(self) -> None:
        builder = self.builder
        receiver, arguments, count, keywords = builder.function.args
        self.table = self.field(self.python("PyByteArray_AsString", receiver), 0)
        self.require(self.is_set(self.table))
        self.require(self.equal(self.word(BUSY), 0))
        self.require(self.equal(count, self.word(ARGUMENT_COUNT)))
        out = self.given_out(load_keyword_from=address(builder, arguments, I64, count), keywords=keywords)
        with for_range(builder, I64(0), count) as k:
            row = builder.add(self.word(ARGUMENTS), builder.mul(k, I64(8 * ROW_WORDS)))
            self.take_argument(load(builder, arguments, I64, k), row, out)

        # From here on other threads may run, since calling a Python function can let them.
        store(builder, I64(1), self.pointer(self.table), BUSY)
        result = self.owned_result(out)
        extreme = self.run_job(result)
        store(builder, I64(0), self.pointer(self.table), BUSY)
        with builder.if_then(self.is_set(extreme), likely=False):
            self.python("Py_DecRef", result, returns=VOID)
            builder.branch(self.decline)
        builder.ret(result)

        builder.position_at_end(self.decline)
        builder.ret(self.python("PyObject_Vectorcall", receiver, arguments, count, keywords))

    def given_out(self, load_keyword_from: ir.Value, keywords: ir.Value) -> ir.Value:
        """Check the keyword argument `out`, and return it. Return None, the Python object, if there is none."""
        builder, none = self.builder, self.word(NONE)
        before = builder.block
        with builder.if_then(self.is_set(keywords)):
            self.require(self.equal(self.python("PyTuple_Size", keywords), 1))
            self.require(self.equal(self.python("PyTuple_GetItem", keywords, I64(0)), self.word(OUT_KEYWORD)))
            given, inside = load(builder, load_keyword_from, I64), builder.block
        out = builder.phi(I64)
        out.add_incoming(none, before)
        out.add_incoming(given, inside)
        with builder.if_then(builder.not_(self.equal(out, none))):
            self.check_array(out, self.word(RESULT_ROW), _WRITABLE, _WARNS_ON_WRITE)
        return out

    def check_array(self, array: ir.Value, row: ir.Value, more_flags: int = 0, banned_flags: int = 0) -> None:
        builder, flags = self.builder, _CONTIGUOUS | _ALIGNED | more_flags
        self.require(self.equal(self.field(array, _TYPE), self.word(ARRAY_TYPE)))
        self.require(self.equal(self.field(array, _DTYPE), self.word(DOUBLE_DTYPE)))
        found_flags = builder.zext(self.field(array, _FLAGS, I32), I64)
        self.require(self.equal(builder.and_(found_flags, I64(flags | banned_flags)), flags))
        axes, lengths = builder.sext(self.field(array, _AXES, I32), I64), self.field(array, _LENGTHS)
        with builder.if_else(builder.and_(self.equal(axes, 1), self.is_set(self.field(row, MAY_BE_FLAT)))) as cases:
            with cases[0]:
                self.require(self.equal(self.field(lengths, 0), self.field(row, SIZE)))
            with cases[1]:
                self.require(self.equal(axes, self.field(row, AXES)))
                with for_range(builder, I64(0), axes) as axis:
                    self.require(self.equal(self.field(lengths, axis), self.field(self.field(row, LENGTHS), axis)))

    def take_argument(self, argument: ir.Value, row: ir.Value, out: ir.Value) -> None:
        """Check an argument, and put it where the job reads it."""
        builder, kind, destination = self.builder, self.field(row, KIND), self.field(row, DESTINATION)
        with builder.if_then(self.equal(kind, ARRAY)):
            self.check_array(argument, row)
            with builder.if_then(builder.not_(self.equal(out, self.word(NONE)))):
                array_is_first = self.ends_before(argument, row, out)
                self.require(builder.or_(array_is_first, self.ends_before(out, self.word(RESULT_ROW), argument)))
            store(builder, self.field(argument, _DATA), self.pointer(destination))
        with builder.if_then(self.equal(kind, NUMBER)):
            store(builder, self.number(argument), self.pointer(destination))
        with builder.if_then(self.equal(kind, FIXED)):
            self.require(self.equal(argument, destination))

    def ends_before(self, array: ir.Value, row: ir.Value, other: ir.Value) -> ir.Value:
        end = self.builder.add(self.field(array, _DATA), self.builder.mul(self.field(row, SIZE), I64(8)))
        return self.builder.icmp_unsigned("<=", end, self.field(other, _DATA))

    def number(self, argument: ir.Value) -> ir.Value:
        builder, found_type = self.builder, self.field(argument, _TYPE)
        matches = [self.equal(found_type, self.word(k)) for k in (FLOAT_TYPE, NUMPY_FLOAT_TYPE, INT_TYPE)]
        self.require(functools.reduce(builder.or_, matches))
        number = self.python("PyFloat_AsDouble", argument, returns=DOUBLE)
        with builder.if_then(builder.fcmp_ordered("==", number, DOUBLE(-1.0)), likely=False):
            with builder.if_then(self.is_set(self.python("PyErr_Occurred"))):  # an integer beyond the largest double
                self.python("PyErr_Clear", returns=VOID)
                builder.branch(self.decline)
        return number

    def call_or_raise(self, function: int, first_argument: int, count: int, owned: ir.Value | None = None) -> ir.Value:
        """Call a Python function in the table on words of the table. If it raises, give up `owned` and raise too."""
        builder = self.builder
        arguments = address(builder, self.pointer(self.table), I64, first_argument)
        result = self.python("PyObject_Vectorcall", self.word(function), arguments, I64(count), I64(0))
        with builder.if_then(self.equal(result, 0), likely=False):
            store(builder, I64(0), self.pointer(self.table), BUSY)
            if owned is not None:
                self.python("Py_DecRef", owned, returns=VOID)
            builder.ret(I64(0))
        return result

    def owned_result(self, out: ir.Value) -> ir.Value:
        """Return a new reference to `out`, or a new array."""
        builder = self.builder
        with builder.if_else(self.equal(out, self.word(NONE))) as (allocate, reuse):
            with allocate:
                new, allocated = self.call_or_raise(ALLOCATE, RESULT_SHAPE, 1), builder.block
            with reuse:
                self.python("Py_IncRef", out, returns=VOID)
                reused = builder.block
        result = builder.phi(I64)
        result.add_incoming(new, allocated)
        result.add_incoming(out, reused)
        return result

    def run_job(self, result: ir.Value) -> ir.Value:
        """Fill the result, and return whether a divisor was extreme."""
        builder, data, stored = self.builder, self.field(result, _DATA), self.word(STORED)
        control = self.pointer(self.word(CONTROL))
        store(builder, builder.select(self.is_set(stored), stored, data), control, BUFFERS + RESULT)
        has_helpers, releases_lock = self.is_set(self.word(INVITE)), self.is_set(self.word(RELEASES_LOCK))
        with builder.if_then(has_helpers):
            self.python("Py_DecRef", self.call_or_raise(INVITE, INVITE, 0, owned=result), returns=VOID)
        before = builder.block
        with builder.if_then(releases_lock):
            saved, released = self.python("PyEval_SaveThread"), builder.block
        thread_state = builder.phi(I64)
        thread_state.add_incoming(I64(0), before)
        thread_state.add_incoming(saved, released)

        with builder.if_else(has_helpers) as (shared, alone):
            with shared:
                lead = builder.inttoptr(self.word(LEAD), ir.FunctionType(I64, [POINTER]).as_pointer())
                outcomes = [(builder.call(lead, [control]), builder.block)]
            with alone:
                calls = self.pointer(self.word(CALLS))
                outcomes.append((write_calls(builder, control, calls, I64(0), self.word(CALL_COUNT)), builder.block))
        extreme = builder.phi(I64)
        for outcome in outcomes:
            extreme.add_incoming(*outcome)

        positions, entries = self.pointer(self.word(POSITIONS)), self.pointer(self.word(ENTRIES))
        with for_range(builder, I64(0), self.word(SPREAD_COUNT)) as k:
            value = load(builder, self.pointer(stored), DOUBLE, load_index(builder, entries, k))
            store(builder, value, self.pointer(data), load_index(builder, positions, k))
        with builder.if_then(releases_lock):
            self.python("PyEval_RestoreThread", thread_state, returns=VOID)
        return extreme


def _fields_lie_as_assumed() -> bool:
    """Read the fields of some arrays as the machine code would, and compare them with what NumPy says."""
    has_global_lock = not sysconfig.get_config_var("Py_GIL_DISABLED")
    if not has_global_lock or ctypes.sizeof(ctypes.c_void_p) != 8 or np.ndarray.__basicsize__ < 8 * (_FLAGS + 1):
        return False

    def field(item: object, k: int, field_type: type[ctypes.c_int64 | ctypes.c_int32] = ctypes.c_int64) -> int:
        return field_type.from_address(id(item) + 8 * k).value

    unaligned = np.zeros(17, np.uint8)[1:].view(float)
    for array in np.zeros((3, 5)), np.zeros(8, np.float32)[::2], np.frombuffer(bytes(16)), unaligned:
        flags = array.flags
        wanted_flags = _CONTIGUOUS * flags.c_contiguous | _ALIGNED * flags.aligned | _WRITABLE * flags.writeable
        if (
            field(array, _TYPE) != id(np.ndarray)
            or field(array, _DATA) != array.ctypes.data
            or field(array, _AXES, ctypes.c_int32) != array.ndim
            or field(array, _DTYPE) != id(array.dtype)
            or field(array, _FLAGS, ctypes.c_int32) & (_CONTIGUOUS | _ALIGNED | _WRITABLE) != wanted_flags
            or tuple((ctypes.c_int64 * array.ndim).from_address(field(array, _LENGTHS))) != array.shape
        ):
            return False
    return True


@functools.cache
def entry_address() -> int | None:
    """Return the address of `entry`, or None if it cannot work with this Python and this NumPy."""
    if not (_fields_lie_as_assumed() and all(hasattr(ctypes.pythonapi, name) for name in _PYTHON_FUNCTIONS)):
        return None
    for name in _PYTHON_FUNCTIONS:
        llvm.add_symbol(name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)

    def build() -> bytes:
        module = ir.Module()
        _BuiltinWriter(module).write()
        return jit.optimised_code(module)

    library = jit.cached_library(
        "entry", source_digest("backend/entry.py", "backend/scheduler.py", "tape/tape.py"), build
    )
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(library))  # never unload it: a call may come while Python shuts down
    return library.address("entry")
