"""Compiling LLVM IR for this processor, and loading the object code into this process."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable

import llvmlite
import llvmlite.binding as llvm
from llvmlite import ir

from schurad.native.cache import load_or_build, source_digest

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
_FEATURES = llvm.get_host_cpu_features()

# Whether a·b + c is one instruction. It is on every 64-bit Arm, for which LLVM may list no features at all.
HAS_FMA = bool(_FEATURES.get("fma")) or llvm.get_process_triple().startswith(("arm64", "aarch64"))
VECTOR_WIDTH = 8 if _FEATURES.get("avx512f") else 4  # doubles in a vector of the generated loops

SOURCES = ("native/*.py",)  # the files that all cached code depends on


def _new_machine() -> llvm.TargetMachine:
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(llvm.get_host_cpu_name(), _FEATURES.flatten(), opt=2, jit=True)


_machine = functools.cache(_new_machine)


def parse(text: str) -> llvm.ModuleRef:
    """Read and verify the text of a module, and mark the module as meant for this processor."""
    module = llvm.parse_assembly(text)
    module.triple = llvm.get_process_triple()
    module.data_layout = str(_machine().target_data)
    module.verify()
    return module


def optimise(module: llvm.ModuleRef) -> None:
    """Run LLVM's optimisation passes, in place. They are worth their time only for code that is cached on disk."""
    passes = llvm.create_pass_builder(_machine(), llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)


def object_code(module: llvm.ModuleRef) -> bytes:
    """Compile a module as it stands."""
    return bytes(_machine().emit_object(module))


def optimised_code(module: ir.Module) -> bytes:
    """Optimise and compile a module that was written with `llvmlite.ir`."""
    parsed = parse(str(module))
    optimise(parsed)
    return object_code(parsed)


class Library:
    """Object code that is loaded into this process. Its addresses are valid only as long as this object lives."""

    def __init__(self, code: bytes) -> None:
        self._code = code
        self._engine = llvm.create_mcjit_compiler(parse(""), _new_machine())  # an engine takes ownership of its machine
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()

    def address(self, name: str) -> int:
        """Return the address of a function."""
        return int(self._engine.get_function_address(name))

    def function(self, name: str, argument_count: int) -> Callable[..., int]:
        """Return a function whose arguments and result are 64-bit words. A call releases Python's global lock."""
        function = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * argument_count)(self.address(name))
        vars(function)["library"] = self  # keeps the code loaded
        return function


def cached_library(name: str, key: str, build: Callable[[], bytes]) -> Library:
    """Load object code from the cache on disk, or else from `build`.

    `key` must cover everything that the code depends on, apart from the processor, llvmlite and `SOURCES`.
    """
    processor = f"{llvm.get_process_triple()} {llvm.get_host_cpu_name()} {_FEATURES.flatten()} {HAS_FMA}"
    return Library(load_or_build(name, f"{llvmlite.__version__} {processor} {source_digest(*SOURCES)} {key}", build))


@functools.lru_cache(maxsize=64)
def compiled(text: str) -> Library:
    """Compile and load the text of a module quickly, without the optimisation passes or the cache on disk."""
    return Library(object_code(parse(text)))
