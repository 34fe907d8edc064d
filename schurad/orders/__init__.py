"""Pivot orders. Each named rule is also a function here, from a `System` to an order: `orders.markowitz(S)`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from schurad.hints import Label
from schurad.orders.rules import RULES


class _HasOrder(Protocol):
    @property
    def order(self) -> Sequence[Label]: ...


class _Eliminates(Protocol):
    """The part of the public `System` that a rule uses."""

    def eliminate(self, order: str) -> _HasOrder: ...


class _Rule:
    """A named pivot rule. Call it with a `System` to get the order, as a list of labels or moves."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, system: _Eliminates) -> list[Label]:
        return list(system.eliminate(self.__name__).order)

    def __repr__(self) -> str:
        return f"<schurad rule {self.__name__}>"


def __getattr__(name: str) -> _Rule:
    if name in RULES:
        return _Rule(name)
    raise AttributeError(f"module 'schurad.orders' has no attribute {name!r}")
