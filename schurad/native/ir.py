"""Helpers for writing LLVM IR with llvmlite. Pointers carry no type, so each access names the type of its items."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir

I1, I32, I64 = (ir.IntType(bits) for bits in (1, 32, 64))
DOUBLE, POINTER, VOID = ir.DoubleType(), ir.PointerType(), ir.VoidType()


class _LongDouble(ir.Type):
    """The 80-bit floating-point type of x86, which llvmlite lacks."""

    intrinsic_name, null = "f80", "0xK00000000000000000000"

    def _to_string(self) -> str:
        return "x86_fp80"


_LONG_DOUBLE = _LongDouble()


def real_type(wide: bool) -> ir.Type:
    """Return the type of a long double if `wide`, and otherwise that of a double."""
    return _LONG_DOUBLE if wide else DOUBLE


def call_external(builder: ir.IRBuilder, name: str, result_type: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Call an intrinsic of LLVM or a function of the C library, and declare it if this is its first use."""
    function = builder.module.globals.get(name)
    if function is None:
        function_type = ir.FunctionType(result_type, [argument.type for argument in arguments])
        function = ir.Function(builder.module, function_type, name)
    return builder.call(function, arguments)


def define(module: ir.Module, name: str, pointer_count: int) -> ir.IRBuilder:
    """Begin a function that takes so many pointers and returns a 64-bit integer. Return a builder at its start."""
    function = ir.Function(module, ir.FunctionType(I64, [POINTER] * pointer_count), name)
    return ir.IRBuilder(function.append_basic_block())


def stack_slot(builder: ir.IRBuilder, item_type: ir.Type, count: int | None = None) -> ir.Value:
    """Return the address of a local variable or array. It is allocated once, even if the builder is inside a loop."""
    here = builder.block
    builder.position_at_start(builder.function.entry_basic_block)
    slot = builder.alloca(item_type, count)
    slot.type = POINTER
    builder.position_at_end(here)
    return slot


def address(builder: ir.IRBuilder, array: ir.Value, item_type: ir.Type, index: ir.Value | int) -> ir.Value:
    """Return &array[index]."""
    pointer = builder.gep(array, [I64(index) if isinstance(index, int) else index], source_etype=item_type)
    pointer.type = POINTER
    return pointer


def load(builder: ir.IRBuilder, array: ir.Value, item_type: ir.Type, index: ir.Value | int = 0) -> ir.Value:
    """Return array[index]."""
    return builder.load(address(builder, array, item_type, index), typ=item_type)


def load_index(builder: ir.IRBuilder, array: ir.Value, index: ir.Value | int = 0) -> ir.Value:
    """Return an item of an array of 32-bit indices, widened to 64 bits."""
    return builder.sext(load(builder, array, I32, index), I64)


def store(builder: ir.IRBuilder, value: ir.Value, array: ir.Value, index: ir.Value | int = 0) -> None:
    """Write array[index] = value."""
    builder.store(value, address(builder, array, value.type, index))


def add_to(builder: ir.IRBuilder, value: ir.Value, array: ir.Value, index: ir.Value | int) -> None:
    """Write array[index] += value, for floating-point numbers."""
    store(builder, builder.fadd(load(builder, array, value.type, index), value), array, index)


def minimum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """Return the lesser of two signed integers."""
    return builder.select(builder.icmp_signed("<", a, b), a, b)


@contextmanager
def for_range(builder: ir.IRBuilder, start: ir.Value, stop: ir.Value) -> Iterator[ir.Value]:
    """Write `for i in range(start, stop)` around the code that the `with` block writes, and yield i."""
    before = builder.block
    body, after = builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_signed("<", start, stop), body, after)
    builder.position_at_end(body)
    i = builder.phi(I64)
    i.add_incoming(start, before)
    yield i
    following = builder.add(i, I64(1))
    i.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, stop), body, after)
    builder.position_at_end(after)


class Routine:
    """A function `int64 name(int64 *buffers, int64 *words)` that is being written.

    All routines have this signature, so that one loop can call any of them. `buffers` holds the address of each buffer,
    which changes from one evaluation to the next. `words` holds the routine's arguments, which do not change.
    An argument is an integer or a place. A place takes two words: the number of a buffer, and an offset in bytes.
    """

    def __init__(self, module: ir.Module, name: str) -> None:
        self.builder = define(module, name, 2)
        self.buffers, self._words = self.builder.function.args
        self._words_read = 0

    def next_integer(self) -> ir.Value:
        """Read the next argument, which is an integer."""
        self._words_read += 1
        return load(self.builder, self._words, I64, self._words_read - 1)

    def next_place(self) -> ir.Value:
        """Read the next argument, which is a place, and return it as a pointer."""
        start = load(self.builder, self.buffers, I64, self.next_integer())
        return self.builder.inttoptr(self.builder.add(start, self.next_integer()), POINTER)
