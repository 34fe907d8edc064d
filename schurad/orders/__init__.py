"""Pivot orders. Each named rule is also a function here, from a `System` to an order: `orders.markowitz(S)`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

from schurad.errors import SchuradError, takes
from schurad.hints import Label
from schurad.orders.rules import RULES
from schurad.orders.scores import UserScore


class _HasOrder(Protocol):
    @property
    def order(self) -> Sequence[Label]: ...


class _Eliminates(Protocol):
    """The part of the public `System` that a rule uses."""

    def eliminate(self, order: str | GreedyRule) -> _HasOrder: ...


class _Rule:
    """A named pivot rule. Call it with a `System` to get the order, as a list of labels or moves."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, system: _Eliminates) -> list[Label]:
        return list(system.eliminate(self.__name__).order)

    def __repr__(self) -> str:
        return f"<schurad rule {self.__name__}>"


class GreedyRule(_Rule):
    """The rule of a user's score. `System.eliminate` knows it, and gives the score its view of the graph."""

    def __init__(self, score: UserScore) -> None:
        super().__init__(getattr(score, "__name__", "").partition("<")[0] or "greedy")
        self.score = score

    def __call__(self, system: _Eliminates) -> list[Label]:
        return list(system.eliminate(self).order)


def greedy(score: UserScore) -> GreedyRule:
    """Make the rule that always takes the pivot with the lowest score. Ties go to the earlier pivot.

    Parameters
    ----------
    score : callable
        `score(graph, v)` gives a number or a tuple for the pivot v. The graph has `predecessors(v)`, `successors(v)`,
        `has_edge(u, v)` and `neighbours(v)`, as they stand at that step. The score is asked again whenever a
        vertex that it has looked at changes.

    Returns
    -------
    callable
        A rule, for `eliminate`, `compare` and `search(start=...)`.

    Examples
    --------
    >>> rule = sa.orders.greedy(lambda graph, v: len(graph.predecessors(v)) * len(graph.successors(v)))
    >>> sa.extended_jacobian("v1=x1*x2; v2=sin(v1); v3=v1*v2; [v3+x1, v3*x2]").eliminate(rule).order
    ['v2', 'v1', 'v3']
    """
    if not takes(score, 2):
        raise SchuradError(f"greedy needs a function of two arguments, score(graph, v), not {score!r:.40}.")
    return GreedyRule(score)


def __getattr__(name: str) -> _Rule:
    if name in RULES:
        return _Rule(name)
    raise AttributeError(f"module 'schurad.orders' has no attribute {name!r}")
