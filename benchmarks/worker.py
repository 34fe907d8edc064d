"""One measurement, in a process of its own: `python -m benchmarks.worker JOB`, where JOB is JSON.

It leaves `figures.json` (seconds and bytes) and `result.pickle` in the working folder. The files `started` and
`built` tell the runner when set-up begins and ends.
"""

import contextlib
import importlib
import json
import pickle
import resource
import statistics
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import psutil

from . import cases, dense_cases


def median_time(call: Callable[[], Any], warm_up: float = 0.1, seconds: float = 0.3) -> float:
    """The median of at least five calls, after at least one that is not timed."""
    end = perf_counter() + warm_up
    call()
    while perf_counter() < end:
        call()
    times: list[float] = []
    end = perf_counter() + seconds
    while len(times) < 5 or perf_counter() < end:
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return statistics.median(times)


def peak_rss() -> int:
    if sys.platform == "linux":  # where ru_maxrss would include the parent's peak
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(tool: str, name: str, n: int, detail: str = "evaluation", products: bool = False, **options: bool) -> None:
    """`detail` says how far to go: "setup", "evaluation" or "all"."""
    module = importlib.import_module(f"benchmarks.tools.with_{tool}")
    case = (dense_cases if name in dense_cases.NAMES else cases).case(name, n)
    build = partial(module.products, v=direction(n)) if products else partial(module.build, **options)
    with contextlib.suppress(OSError):  # forget the peak that making the data has left
        Path("/proc/self/clear_refs").write_text("5")
    baseline = psutil.Process().memory_info().rss

    Path("started").touch()
    start = perf_counter()
    built = build(case)
    figures = {"setup": perf_counter() - start, "variables": case.x.shape[-1], **built.facts}
    Path("built").touch()

    warm_up = 1.0 if case.x.size <= 2000 else 0.1  # a tool may compile a small problem only once it is hot
    if detail != "setup":
        built.evaluate()
        figures["memory"] = peak_rss() - baseline  # before the list of timings adds to it
        figures["evaluation"] = median_time(built.evaluate, warm_up)
    result = built.result()
    figures["entries"] = result.size
    Path("result.pickle").write_bytes(pickle.dumps(result))
    if detail == "all":
        source, target = np.ones(result.size), np.ones(result.size)
        calls = built.other_calls | {"floor": partial(np.copyto, target, source)}
        if not case.scalars:
            calls["f"] = partial(case.f, case.x)
        figures |= {key: median_time(call, seconds=0.2) for key, call in calls.items()}
    Path("figures.json").write_text(json.dumps(figures))


def direction(n: int) -> np.ndarray:
    """The vector that products are taken with."""
    return cases.uniform(-1, 1, n, seed=1)


if __name__ == "__main__":
    measure(**json.loads(sys.argv[1]))
