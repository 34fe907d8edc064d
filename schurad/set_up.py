"""The lock around set-up, which is all the work before numbers can be computed: reading, eliminating, compiling.

Only one thread sets up at a time, because tapes and LLVM's state are shared. Evaluation takes no lock.

A forked child has only the thread that forked, so any lock that another thread held would stay locked for ever. A fork
therefore waits until the other threads are at a point that is safe to copy.
"""

from __future__ import annotations

import logging  # noqa: F401  # see `_before_fork`
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from types import FrameType
from typing import Generic, TypeVar

from schurad.errors import explaining_memory_errors
from schurad.progress import report, showing_progress

Key = TypeVar("Key")
Owner = TypeVar("Owner")
Value = TypeVar("Value")

_lock = threading.RLock()
_forking = threading.local()  # `holds_lock` says whether this thread has taken the lock for a fork

# The longest that a fork waits, in seconds. There are limits because the other thread may be waiting for this one.
_WAIT_FOR_SET_UP, _WAIT_FOR_LIBRARIES = 3.0, 60.0


def _before_fork() -> None:
    """Wait for set-up to end or, if it is long, at least for it to leave the libraries that have locks of their own.

    Python's logging takes its own lock for a fork, and Numba needs that lock to finish. Such handlers run in the
    reverse order of their registration, so logging is imported first and takes its lock only after this wait.
    """
    _forking.holds_lock = _lock.acquire(timeout=_WAIT_FOR_SET_UP)
    deadline, this_thread = time.monotonic() + _WAIT_FOR_LIBRARIES, threading.get_ident()
    while time.monotonic() < deadline:
        frames = sys._current_frames()  # noqa: SLF001  # it is documented, despite its name
        if not any(_may_hold_foreign_lock(frame) for thread, frame in frames.items() if thread != this_thread):
            return
        time.sleep(0.002)


def _may_hold_foreign_lock(frame: FrameType | None) -> bool:
    """Say whether a thread is in a compiler, or is importing or drawing the progress bar for this package.

    The argument is the thread's innermost frame. Python 3.11 also has a lock in `functools.cached_property`.
    """
    is_in_library = False
    while frame is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in ("llvmlite", "numba") or (package == "schurad" and is_in_library):
            return True
        is_cached_property = sys.version_info < (3, 12) and frame.f_code.co_qualname == "cached_property.__get__"
        is_in_library = is_in_library or is_cached_property or package in ("importlib", "rich")
        frame = frame.f_back
    return False


def _after_fork_in_parent() -> None:
    if vars(_forking).pop("holds_lock", False):
        _lock.release()


def _after_fork_in_child() -> None:
    """Give the child its own lock. If the wait ran out, the parent's is held by a thread that the child lacks."""
    global _lock
    _lock, _forking.holds_lock = threading.RLock(), False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child)


@contextmanager
def setting_up(description: str) -> Iterator[None]:
    """Hold the lock for a piece of set-up, and show its progress under this description."""
    with _lock, explaining_memory_errors(), showing_progress():
        report(description)
        yield


def cached(
    cache: MutableMapping[Key, Value], key: Key, make: Callable[[], Value], description: str = "differentiating"
) -> Value:
    """Return `cache[key]`. If it is missing, one thread calls `make` for it while the others wait."""
    if key not in cache:
        with setting_up(description):
            if key not in cache:
                cache[key] = make()
    return cache[key]


class set_up_once(Generic[Owner, Value]):
    """A decorator like `functools.cached_property`, whose value is computed under the set-up lock."""

    def __init__(self, make: Callable[[Owner], Value]) -> None:
        self._make, self.__doc__ = make, make.__doc__

    def __get__(self, instance: Owner, owner: type | None = None) -> Value:
        if instance is None:  # looked up on the class, as `help` does
            return self  # type: ignore[return-value]
        return cached(vars(instance), self._make.__name__, lambda: self._make(instance))
