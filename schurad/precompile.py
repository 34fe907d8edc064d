"""Compiling the machine code that set-up needs into the package itself: `python -m schurad.precompile`.

The build hook runs this, with only NumPy, Numba and platformdirs installed. The files are ordinary entries of the
cache. So code that does not fit the machine, or whose source was edited, is not found and is compiled on first use.

To keep installation short, two kinds of code are left to their first use: the searches for cheaper orders and programs,
which take seconds anyway, and the routines for long doubles, which only extreme divisors need.
"""

from __future__ import annotations

import gc
import importlib
import os
import re
import shutil
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from schurad.backend.entry import entry_address
from schurad.backend.interpreted_loop import interpreted_loop
from schurad.backend.routines import routines
from schurad.native import jit
from schurad.native.cache import PRECOMPILED, source_files
from schurad.native.kernel_types import is_kernel
from schurad.native.kernels import load

_SEARCHES = ("schurad.orders.search.", "schurad.derive.anneal_order", "schurad.simplify.rewrites")
_CALL_OF_A_KERNEL = re.compile(r"\b(?:run|write)\(\s*(\w+),")  # by `kernels.run` or by `Tape.write`


def set_up_kernels() -> list[Callable]:
    """Return the kernels that Python calls, apart from those of the searches. The others are compiled into these."""
    root = source_files("__init__.py")[0].parents[1]
    found: list[Callable] = []
    for path in source_files("**/*.py"):
        module, text = ".".join(path.relative_to(root).with_suffix("").parts), path.read_text("utf-8")
        if "\n@kernel\n" in text and not module.startswith(_SEARCHES):
            scope = vars(importlib.import_module(module))
            found += filter(is_kernel, map(scope.get, _CALL_OF_A_KERNEL.findall(text)))
    return list(dict.fromkeys(found))


def load_routines() -> None:
    """Load the routines that all derivatives share."""
    routines(False)
    interpreted_loop(jit.VECTOR_WIDTH, False)
    entry_address()


def _compile_half(is_simplification: bool) -> None:
    """Compile the kernels of `simplify`, or all else. The halves take about equally long, and share few kernels."""
    gc.disable()  # Numba makes very many objects, and this process is about to end
    if not is_simplification:
        load_routines()
    for function in set_up_kernels():
        if function.__module__.startswith("schurad.simplify.") == is_simplification:
            load(function)


def main() -> None:
    shutil.rmtree(PRECOMPILED, ignore_errors=True)
    PRECOMPILED.mkdir()
    os.environ["SCHURAD_CACHE"] = str(PRECOMPILED)
    with ProcessPoolExecutor(min(2, os.cpu_count() or 1)) as pool:
        list(pool.map(_compile_half, [True, False]))
    for path in PRECOMPILED.iterdir():
        path.chmod(0o644)  # the cache's files are private, but any user may run the package


if __name__ == "__main__":
    main()
