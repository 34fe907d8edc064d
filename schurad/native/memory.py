"""How much memory this process can have, so that work which cannot fit is refused before it starts."""

from __future__ import annotations

import contextlib
import math
import re
import sys
from pathlib import Path


def most_items(resident_bytes: int, address_bytes: int) -> float:
    """Return how many items fit, if each is written to `resident_bytes` of memory and reserves `address_bytes`."""
    return min(_memory() / resident_bytes, _address_space() / address_bytes)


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
