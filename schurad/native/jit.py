"""LLVM IR to machine code in this process."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from schurad.native.cache import remembered, sources

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
_FEATURES = llvm.get_host_cpu_features()

HAS_FMA = bool(_FEATURES.get("fma") or _FEATURES.get("neon"))
VECTOR_WIDTH = 8 if _FEATURES.get("avx512f") else 4


def _new_machine() -> Any:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), _FEATURES.flatten(), opt=2, jit=True)


_machine = functools.cache(_new_machine)


def parse(text: str) -> Any:
    module = llvm.parse_assembly(text)
    module.triple = llvm.get_process_triple()
    module.data_layout = str(_machine().target_data)
    module.verify()
    return module


def optimise(module: Any) -> None:
    passes = llvm.create_pass_builder(_machine(), llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)


def object_code(module: Any) -> bytes:
    return bytes(_machine().emit_object(module))


def optimised_code(module: Any) -> bytes:
    """Object code of a module of `llvmlite.ir`, with the passes that are worth their time only for what is cached."""
    parsed = parse(str(module))
    optimise(parsed)
    return object_code(parsed)


class Library:
    """Loaded object code. Its addresses are valid while it is referenced."""

    def __init__(self, code: bytes) -> None:
        self._code = code
        self._engine = llvm.create_mcjit_compiler(parse(""), _new_machine())  # the engine takes the machine over
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        return int(self._engine.get_function_address(name))

    def function(self, name: str, arguments: int) -> Callable[..., int]:
        """The function `name`, all of whose arguments are 64-bit words. Calls release the interpreter lock."""
        function: Any = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * arguments)(self.address(name))
        function.library = self
        return function


def cached_library(name: str, recipe: str, build: Callable[[], bytes]) -> Library:
    machine = f"{llvmlite.__version__} {llvm.get_process_triple()} {llvm.get_host_cpu_name()} {_FEATURES.flatten()}"
    return Library(remembered(name, machine + sources("native/*.py", "backend/vector_math/*.py") + recipe, build))


@functools.lru_cache(maxsize=64)
def compiled(text: str) -> Library:
    return Library(object_code(parse(text)))
