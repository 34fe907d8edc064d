"""How large a trace this process has the memory for, so that a larger one is refused before it is allocated.

The figures per node are below what the leanest set-up takes. So nothing is refused that would have fitted.
"""

from __future__ import annotations

import contextlib
import math
import re
import sys
from pathlib import Path

import numpy as np

from schurad.tape.tape import MOST_NODES

_RESIDENT_BYTES, _ADDRESS_BYTES = 20, 48  # for each node: the memory that is written to, and that which is reserved
ALWAYS_FITS = 1_000_000  # nodes, for which the system is not even asked
MOVED = 4 / _ADDRESS_BYTES  # what an item of an array of nodes takes, as a share of a node
SMALLER = (
    "Every item of every intermediate array is recorded. Avoid large ones, as by a sparse matrix for a dense one or "
    "index arrays for all pairs, or make the problem smaller."
)


def most_nodes() -> int:
    """Return the length of the longest tape that could be differentiated here."""
    return int(min(MOST_NODES, _memory() / _RESIDENT_BYTES, _address_space() / _ADDRESS_BYTES))


def _sizes(path: str) -> dict[str, int]:
    """Read the sizes in one of Linux's status files, in bytes. Other systems give none."""
    with contextlib.suppress(OSError):
        text = Path(path).read_text(errors="replace")
        return {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s*(\d+) kB", text)}
    return {}


def _memory() -> float:
    """Return the bytes of memory and swap that the machine has, or the container if that has fewer."""
    sizes = _sizes("/proc/meminfo")
    memory = sizes.get("MemTotal", math.inf)
    with contextlib.suppress(OSError, ValueError):  # a container without a limit has the word "max" there
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory + sizes.get("SwapTotal", 0)


def _address_space() -> float:
    """Return the bytes that the process may yet reserve, which `ulimit -v` and `ulimit -d` limit."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    limit = min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)
    return limit - _sizes("/proc/self/status").get("VmData", 0)


def without_repeats(array: np.ndarray) -> np.ndarray:
    """Undo broadcasting: cut each axis along which the array repeats itself in memory to a length of 1."""
    return array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]
