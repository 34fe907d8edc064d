"""The lock around set-up, which is all the work before numbers can be computed: reading, eliminating, compiling.

Only one thread sets up at a time, because tapes and LLVM's state are shared. Evaluation takes no lock.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from typing import Generic, TypeVar

from schurad.errors import explaining_memory_errors
from schurad.progress import report, showing_progress

Key = TypeVar("Key")
Owner = TypeVar("Owner")
Value = TypeVar("Value")

_lock = threading.RLock()


def _replace_lock() -> None:
    """Give a forked child its own lock. The parent's may be held by a thread that the child does not have."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_lock)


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
