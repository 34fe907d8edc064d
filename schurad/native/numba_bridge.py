"""Compiling a kernel with Numba, into object code that runs without Numba.

Starting Numba takes longer than finding most derivatives. So Numba only translates kernels to LLVM IR, and other
processes load the compiled code with llvmlite alone. To make that possible, arrays are bare pointers and a `State` is a
pointer to a record; the first half of this file teaches Numba to read and write such a record.
"""

from __future__ import annotations

import _thread
import functools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numba
from numba import extending, types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate, make_concrete_template

from schurad.native import jit
from schurad.native.kernel_types import DTYPES, argument_kinds, callees, state_fields
from schurad.progress import report

if TYPE_CHECKING:
    from llvmlite import ir
    from numba.core.base import BaseContext
    from numba.core.funcdesc import FunctionDescriptor
    from numba.core.typing import Signature

# Numba's type for each kind. A kind is the text of an annotation in a kernel or a `State`, such as "int" or "Ints".
_TYPES = {"int": types.int64, "float": types.float64, "bool": types.boolean, "None": types.void}
_TYPES |= {kind: types.CPointer(getattr(types, dtype)) for kind, dtype in DTYPES.items()}
_WORD_BYTES = 8


class _StateType(types.Type):
    """Numba's type for a `State`: a pointer to one 64-bit word for each field."""

    def __init__(self, state_class: type) -> None:
        self.fields = {name: _TYPES[kind] for name, kind in state_fields(state_class).items()}
        super().__init__(f"{state_class.__module__}.{state_class.__name__}")


extending.register_model(_StateType)(extending.models.OpaqueModel)


@extending.infer_getattr
class _StateAttributes(AttributeTemplate):
    """Tells Numba the type of `state.name`."""

    key = _StateType

    def generic_resolve(self, state: _StateType, name: str) -> types.Type | None:
        return state.fields.get(name)


def _field_address(
    context: BaseContext, builder: ir.IRBuilder, state: _StateType, record: ir.Value, name: str
) -> ir.Value:
    offset = context.get_constant(types.int64, _WORD_BYTES * list(state.fields).index(name))
    return builder.bitcast(builder.gep(record, [offset]), context.get_value_type(state.fields[name]).as_pointer())


@extending.lower_getattr_generic(_StateType)
def _read_field(
    context: BaseContext, builder: ir.IRBuilder, state: _StateType, record: ir.Value, name: str
) -> ir.Value:
    value = builder.load(_field_address(context, builder, state, record, name))
    if isinstance(state.fields[name], types.CPointer):  # no kernel replaces an array, so LLVM may keep its address
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@extending.lower_setattr_generic(_StateType)
def _write_field(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value], name: str
) -> None:
    (state, value_type), (record, value) = signature.args, arguments
    converted = context.cast(builder, value, value_type, state.fields[name])
    builder.store(converted, _field_address(context, builder, state, record, name))


def _signature(function: Callable[..., object]) -> Signature:
    kinds = [function.__annotations__["return"], *argument_kinds(function)]
    result, *arguments = [_TYPES[kind] if kind in _TYPES else _StateType(function.__globals__[kind]) for kind in kinds]
    return result(*arguments)


class _Translation(JITCodeLibrary):
    """Takes the place of Numba's library of code, and only keeps the LLVM IR that it is given.

    Numba's own library optimises and compiles each function with all that it calls. That work would be repeated at
    every level of calls, and then thrown away.
    """

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.texts: list[str] = []  # the modules of the function, and of all that it calls

    def add_ir_module(self, module: ir.Module) -> None:
        self.texts.append(str(module))

    def add_linking_library(self, library: JITCodeLibrary) -> None:  # one of Numba's own functions, such as `max`
        self.texts.append(library.get_llvm_str())

    def finalize(self) -> None:
        pass


def _translate(function: Callable[..., object], with_c_wrapper: bool) -> tuple[FunctionDescriptor, list[str]]:
    """Return Numba's description of a kernel, and the unoptimised modules that together define it."""
    translation, signature, flags = _Translation(function.__name__), _signature(function), compiler.Flags()
    for callee in callees(function):
        translation.texts += _declare(callee)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_rewrites = True
    flags.no_cfunc_wrapper, flags.error_model = not with_c_wrapper, "numpy"
    contexts = cpu_target.typing_context, cpu_target.target_context
    result = compiler.compile_extra(*contexts, function, signature.args, signature.return_type, flags, {}, translation)
    return result.fndesc, list(dict.fromkeys(translation.texts))


@functools.cache
def _declare(function: Callable[..., object]) -> list[str]:
    """Tell Numba how other kernels call this one, and return the modules that they must be linked with."""
    description, texts = _translate(function, with_c_wrapper=False)
    template = make_concrete_template(function.__name__, function, [_signature(function)])
    cpu_target.typing_context.insert_user_function(function, template)
    cpu_target.target_context.insert_user_function(function, description)
    return texts


@contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """Deliver Ctrl-C again a moment later if Python drops it, which it does while LLVM is calling back into Python."""

    def hook(unraisable: sys.UnraisableHookArgs) -> None:
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            previous(unraisable)

    previous, sys.unraisablehook = sys.unraisablehook, hook
    try:
        yield
    finally:
        sys.unraisablehook = previous


@contextmanager
def _with_jit_enabled() -> Iterator[None]:
    """Overrule NUMBA_DISABLE_JIT, which people set to debug their own code. Large work needs machine code."""
    numba.core.config.reload_config()  # now, or else the compiler would read a changed environment over our setting
    previous, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = previous


def compile_kernel(function: Callable[..., int], name: str) -> bytes:
    """Return object code that defines the kernel as a C function with this name."""
    report("compiling kernels, on first use only")
    with _keeping_interrupts(), global_compiler_lock, _with_jit_enabled():
        description, texts = _translate(function, with_c_wrapper=True)
    module = jit.parse("")
    for text in texts:
        module.link_in(jit.parse(text))
    for symbol in [*module.functions, *module.global_variables]:
        if symbol.name == description.llvm_cfunc_wrapper_name:
            symbol.name = name
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    # With all else internal, LLVM sees that Numba's code for exceptions is dead. That can take it a second round.
    for _ in range(3):
        jit.optimise(module, jit.COMMON_PROCESSOR)
        needed = [symbol.name for symbol in module.functions if symbol.name.startswith(("numba_", "NRT_"))]
        if not needed:
            return jit.object_code(module, jit.COMMON_PROCESSOR)
    raise AssertionError(f"the kernel {function.__name__} needs Numba's runtime: {needed}")
