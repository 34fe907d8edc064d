"""The pool of helper threads. They only speed a job up: its result is the same with any number of them, or none."""

from __future__ import annotations

import os
import queue
import threading
from collections.abc import Callable

from schurad.errors import SchuradError


def _thread_count() -> int:
    setting = os.environ.get("SCHURAD_THREADS", "").strip()
    if not setting:
        return min(8, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    if not setting.isdecimal() or int(setting) < 1:
        raise SchuradError(f"SCHURAD_THREADS is '{setting}'. Set it to a whole number from 1 up, or unset it.")
    return int(setting)


class _Pool:
    """Threads that start on first use. Unlike an executor, it never queues work for a thread that is busy."""

    def __init__(self) -> None:
        self.errands: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self.idle: list[None] = []  # an item for each thread that waits for an errand
        self.started, self.lock = False, threading.Lock()

    def _serve(self) -> None:
        while True:
            self.errands.get()()
            self.idle.append(None)

    def _start(self) -> None:
        with self.lock:
            count = 0 if self.started else _thread_count() - 1
            self.started = True
        for _ in range(count):
            try:
                threading.Thread(target=self._serve, name="schurad", daemon=True).start()
            except RuntimeError:  # the system allows no more threads
                break
            self.idle.append(None)

    def invite(self, errand: Callable[[], object], most: int) -> None:
        """Give the errand to up to `most` of the threads that are idle now."""
        if not self.started:
            self._start()
        try:
            for _ in range(min(most, len(self.idle))):
                self.idle.pop()
                self.errands.put(errand)
        except IndexError:  # another caller took the last one
            pass


pool = _Pool()
if hasattr(os, "register_at_fork"):
    # A forked child has none of its parent's threads, so it begins with a new pool.
    os.register_at_fork(after_in_child=pool.__init__)  # type: ignore[misc]
