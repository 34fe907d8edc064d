"""The one registry of named pivot rules.

To add a rule, write a function from a `Linearised` system to its order, and register it below:

    @rule("even_first")
    def _even_first(system: Linearised) -> Plan:
        return np.concatenate([system.pivots[::2], system.pivots[1::2]])

The order is an array that holds each of `system.pivots` once, or a list of moves. The name then works in
`S.eliminate`, in `order=`, in `S.compare`, as `schurad.orders.even_first` and on the command line. A rule that takes
the best pivot by some score at each step can use `heuristics.greedy`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from schurad.errors import SchuradError, listing, suggestion
from schurad.orders import heuristics, solvers
from schurad.orders.bracketing import chain
from schurad.system.eliminate import Eliminator
from schurad.system.linearise import Linearised
from schurad.system.replay import Plan
from schurad.system.reshape import within_statements, without
from schurad.system.stage import Move, vertex_moves

Order = str | np.ndarray  # "auto", "best", the name of a rule, or the pivots' vertices
Chooser = Callable[[Linearised], Plan]


@dataclass(frozen=True)
class PivotRule:
    choose: Chooser
    moves: Literal["vertex", "edge"]  # a rule by edges applies only to a first-order system
    is_slow: bool  # whether a comparison of the usual rules leaves it out on a large system
    is_optional: bool  # whether it may refuse a system, because of its size or of a library that is missing
    needs_paths: bool  # whether it reads paths from inputs to outputs, which a user's own matrix does not have
    is_itself: Callable[[], bool]  # whether it is installed. If not, another rule stands in for it, with a warning

    def is_usual_for(self, system: Linearised) -> bool:
        return self.is_itself() and not (system.has_cycles and self.needs_paths)


RULES: dict[str, PivotRule] = {}


def rule(
    name: str,
    moves: Literal["vertex", "edge"] = "vertex",
    *,
    is_slow: bool = False,
    is_optional: bool = False,
    needs_paths: bool = False,
    is_itself: Callable[[], bool] = lambda: True,
) -> Callable[[Chooser], Chooser]:
    """Return a decorator that registers a rule. Comparisons list the rules in the order of their registration."""

    def register(choose: Chooser) -> Chooser:
        RULES[name] = PivotRule(choose, moves, is_slow, is_optional, needs_paths or moves == "edge", is_itself)
        return choose

    return register


def checked_rule(name: str) -> str:
    """Return the name if it is that of a rule or "auto", and raise an error otherwise."""
    names = ["auto", *RULES]
    if name not in names:
        raise SchuradError(
            f"There is no order named '{name}'.{suggestion(name, names)} Use {listing(names, 30)}, or a list of pivots."
        )
    return name


def pivots_of(moves: Iterable[Move]) -> np.ndarray:
    """Convert a list of vertex moves to a vertex order."""
    return np.array([move.pivot for move in moves], np.int32)


# Rules that eliminate whole vertices.


@rule("forward")
def _forward(system: Linearised) -> Plan:
    return system.pivots


@rule("reverse")
def _reverse(system: Linearised) -> Plan:
    return system.pivots[::-1]


@rule("markowitz")
def _markowitz(system: Linearised) -> Plan:
    if system.sizes is not None:
        return pivots_of(heuristics.markowitz(system))
    eliminator = Eliminator(system, None, writes_products=False)  # on scalars the kernel makes the same choices, faster
    eliminator.advance()
    return np.asarray(eliminator.order)


@rule("relative_markowitz", is_slow=True, needs_paths=True)
def _relative_markowitz(system: Linearised) -> Plan:
    return pivots_of(heuristics.relative_markowitz(system))


@rule("min_fill", is_slow=True)
def _min_fill(system: Linearised) -> Plan:
    return pivots_of(heuristics.min_fill(system))


@rule("path_length", is_slow=True, needs_paths=True)
def _path_length(system: Linearised) -> Plan:
    return pivots_of(heuristics.path_length(system))


@rule("statement", needs_paths=True)
def _statement(system: Linearised) -> Plan:
    """Eliminate the inside of each statement in reverse, and then the statements by Markowitz's rule."""
    inside = within_statements(system)
    statements, vertices = without(system, inside, writes_products=False)
    return np.concatenate([inside, vertices[_markowitz(statements)]])


# The orders of sparse direct solvers.

rule("rcm", is_optional=True)(solvers.reverse_cuthill_mckee)
rule("mmd", is_optional=True)(solvers.multiple_minimum_degree)
rule("amd", is_optional=True, is_itself=solvers.has_amd)(solvers.amd)
rule("camd", is_optional=True)(solvers.camd)
rule("colamd", is_optional=True)(solvers.colamd)
rule("nested_dissection", is_optional=True)(solvers.nested_dissection)
rule("metis", is_optional=True)(solvers.metis)


# Rules that eliminate edges.


def _edge_rule(name: str, choose: Callable[[Linearised], list[Move]], is_optional: bool = False) -> None:
    # A list of moves is never empty. Without moves, no pivot costs anything, and any vertex order will do.
    rule(name, "edge", is_slow=True, is_optional=is_optional)(lambda system: choose(system) or system.pivots)


def _sweep_by_edges(system: Linearised, backward: bool) -> list[Move]:
    pivots = system.pivots[::-1] if backward else system.pivots
    return heuristics.as_edges(system, vertex_moves(pivots), backward)


_edge_rule("edge_forward", functools.partial(_sweep_by_edges, backward=False))
_edge_rule("edge_reverse", functools.partial(_sweep_by_edges, backward=True))
_edge_rule("edge_markowitz", functools.partial(heuristics.markowitz, edges=True))
_edge_rule("edge_relative_markowitz", functools.partial(heuristics.relative_markowitz, edges=True))
_edge_rule("edge_min_fill", heuristics.edge_min_fill)
_edge_rule("edge_path_length", functools.partial(heuristics.path_length, edges=True))
_edge_rule("chain", chain, is_optional=True)
