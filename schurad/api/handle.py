"""How the layers above reach the object that works behind a public one."""

from __future__ import annotations

from typing import Generic, TypeVar

Inner = TypeVar("Inner")


class Handle(Generic[Inner]):
    """A public object. It shows users only what the manual names, and keeps the rest in one inner object."""

    def __init__(self, inner: Inner) -> None:
        self._inner = inner


def unwrap(handle: Handle[Inner]) -> Inner:
    """Return the inner object. This is for schurad's own modules, and is not part of the public interface."""
    return handle._inner  # noqa: SLF001
