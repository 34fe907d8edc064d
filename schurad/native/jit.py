"""Compiling LLVM IR for this processor, and loading the object code into this process."""

from __future__ import annotations

import ctypes
import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import llvmlite.binding as llvm
from llvmlite import ir

from schurad.native.cache import load_or_build, source_digest

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
_FEATURES = llvm.get_host_cpu_features()
_IS_ARM = llvm.get_process_triple().startswith(("arm64", "aarch64"))

# Whether a·b + c is one instruction. It is on every 64-bit Arm, for which LLVM may list no features at all.
HAS_FMA = bool(_FEATURES.get("fma")) or _IS_ARM
VECTOR_WIDTH = 8 if _FEATURES.get("avx512f") else 4  # doubles in a vector of the generated loops

SOURCES = ("native/*.py",)  # the files that all cached code depends on


# The levels of the x86-64 standard, each with the features that it adds to the level before.
_X86_LEVELS = {
    "x86-64-v2": "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512bw avx512cd avx512dq avx512f avx512vl",
}
# A wheel may be built with another LLVM than is installed. These versions are known to load each other's object code.
_INTERCHANGEABLE_LLVM = range(20, 23)


class Processor(NamedTuple):
    """What code is compiled for, in LLVM's words."""

    name: str
    features: str = ""


THIS_PROCESSOR = Processor(llvm.get_host_cpu_name(), _FEATURES.flatten())


def _standard_processors() -> list[Processor]:
    """Return the standard processors whose code runs on this one, the simplest first. Failing that, return this one."""
    if _IS_ARM:
        return [Processor("generic")]
    levels = itertools.takewhile(lambda level: all(map(_FEATURES.get, _X86_LEVELS[level].split())), _X86_LEVELS)
    return [Processor(level) for level in levels] or [THIS_PROCESSOR]


# Stored code is compiled for a standard processor, so that it still serves when a container moves to another machine.
COMMON_PROCESSOR = _standard_processors()[0]  # for kernels, which gain nothing from vectors
SIMILAR_PROCESSOR = _standard_processors()[-1]  # for routines, which use this processor's vectors
if HAS_FMA and SIMILAR_PROCESSOR.name == "x86-64-v2":  # that level lacks the instruction, which the routines use
    SIMILAR_PROCESSOR = THIS_PROCESSOR


def _new_machine(processor: Processor) -> llvm.TargetMachine:
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(*processor, opt=2, jit=True)


_machine = functools.cache(_new_machine)


def parse(text: str) -> llvm.ModuleRef:
    """Read and verify the text of a module, and mark the module as meant for this platform."""
    module = llvm.parse_assembly(text)
    module.triple = llvm.get_process_triple()
    module.data_layout = str(_machine(THIS_PROCESSOR).target_data)
    module.verify()
    return module


def optimise(module: llvm.ModuleRef, processor: Processor = THIS_PROCESSOR) -> None:
    """Run LLVM's optimisation passes, in place. They are worth their time only for code that is cached on disk."""
    passes = llvm.create_pass_builder(_machine(processor), llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)


def object_code(module: llvm.ModuleRef, processor: Processor = THIS_PROCESSOR) -> bytes:
    """Compile a module as it stands."""
    return bytes(_machine(processor).emit_object(module))


def optimised_code(module: ir.Module) -> bytes:
    """Optimise and compile a module that was written with `llvmlite.ir`, for `cached_library`."""
    parsed = parse(str(module))
    optimise(parsed, SIMILAR_PROCESSOR)
    return object_code(parsed, SIMILAR_PROCESSOR)


class Library:
    """Object code that is loaded into this process. Its addresses are valid only as long as this object lives."""

    def __init__(self, code: bytes) -> None:
        self._code = code
        machine = _new_machine(THIS_PROCESSOR)  # a new one, because an engine takes ownership of its machine
        self._engine = llvm.create_mcjit_compiler(parse(""), machine)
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


def cached_library(name: str, key: str, build: Callable[[], bytes], is_kernel: bool = False) -> Library:
    """Load object code from the cache on disk, or else from `build`.

    A kernel must be built for `COMMON_PROCESSOR`, and any other code by `optimised_code`.
    `key` must cover everything that the code depends on, apart from the platform, the processor, LLVM and `SOURCES`.
    """
    version = llvm.llvm_version_info
    compiler = _INTERCHANGEABLE_LLVM if version[0] in _INTERCHANGEABLE_LLVM else version
    processor = COMMON_PROCESSOR if is_kernel else (SIMILAR_PROCESSOR, HAS_FMA)
    platform = f"{compiler} {llvm.get_process_triple()} {processor}"
    return Library(load_or_build(name, f"{platform} {source_digest(*SOURCES)} {key}", build))


@functools.lru_cache(maxsize=64)
def compiled(text: str) -> Library:
    """Compile and load the text of a module quickly, without the optimisation passes or the cache on disk."""
    return Library(object_code(parse(text)))
