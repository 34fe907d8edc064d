"""Orders by name or by label."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from schurad.errors import SchuradError, listing, suggestion
from schurad.system.linearise import Linearised

Order = str | np.ndarray  # "auto", the name of a rule, or the pivots' vertices

# The rules that "auto" races. None leaves the choice to the eliminator, which takes the cheapest pivot at each step.
RULES: dict[str, Callable[[Linearised], np.ndarray | None]] = {
    "markowitz": lambda system: None,
    "reverse": lambda system: system.pivots[::-1],
    "forward": lambda system: system.pivots,
}
LOCAL = ("forward", "reverse", "markowitz", "relative_markowitz", "min_fill", "path_length")
SOLVERS = ("rcm", "amd", "camd", "colamd", "nested_dissection")
BY_EDGES = (*(f"edge_{name}" for name in LOCAL), "chain")
NAMES = (*LOCAL, "statement", *SOLVERS, *BY_EDGES)


def plan_of(name: str, system: Linearised) -> Any:
    """The pivots or the moves of a named rule. Rules by edges take a first-order system."""
    from schurad.orders import heuristics as greedy
    from schurad.orders.bracketing import chain
    from schurad.orders.solvers import solver_order
    from schurad.system.eliminate import Eliminator
    from schurad.system.reshape import within_statements, without
    from schurad.system.stage import ALL, Move

    if name in SOLVERS:
        return solver_order(name, system)
    if name in ("forward", "reverse"):
        return RULES[name](system)
    if name == "statement":
        first = within_statements(system)
        rest, kept = without(system, first, weighted=False)
        return np.concatenate([first, kept[plan_of("markowitz", rest)]])
    if name == "markowitz" and system.sizes is None:
        eliminator = Eliminator(system, None, weighted=False)
        eliminator.advance()
        return np.asarray(eliminator.order)
    if name in LOCAL:
        return np.array([move.pivot for move in getattr(greedy, name)(system)], np.int32)
    rule = name.removeprefix("edge_")
    if rule in ("forward", "reverse"):
        moves = greedy.as_edges(system, [Move(ALL, v, ALL) for v in plan_of(rule, system).tolist()], rule == "reverse")
    else:
        moves = chain(system) if rule == "chain" else getattr(greedy, rule)(system, edges=True)
    return moves or system.pivots


def by_rule(name: str, system: Linearised) -> tuple[Linearised, np.ndarray | None]:
    """A system and an order for the eliminator. It takes vertices only, so a rule by edges is carried out here."""
    if name in RULES:
        return system, RULES[name](system)
    if name not in BY_EDGES:
        return system, plan_of(name, system)
    from schurad.system.replay import Scalars
    from schurad.system.reshape import lower_triangle, unsymmetric

    graph = system if system.nonlinear_edges is None else unsymmetric(system)
    done = Scalars(graph, plan_of(name, graph))
    if system.nonlinear_edges is None:
        return replace(system, tape=done.tape, edges=done.entries), system.pivots
    hessian = lower_triangle(done.entries, graph.size)
    return replace(system, tape=done.tape, edges=hessian[hessian.rows < 0], nonlinear_edges=hessian), system.pivots


def checked_rule(name: str) -> str:
    names = ["auto", *NAMES]
    if name not in names:
        raise SchuradError(
            f"There is no order named '{name}'.{suggestion(name, names)} Use {listing(names, 30)}, or a list of pivots."
        )
    return name


def places(order: Any, pivots: Sequence[str], aliases: dict[str, str]) -> np.ndarray:
    """Where each label of a user's order stands in `pivots`. Every pivot must come exactly once."""
    if not isinstance(order, Iterable) or isinstance(order, set | frozenset | bytes):
        raise SchuradError(f"An order is the name of a rule or a list of pivots, not {type(order).__name__}.")
    place = {label: k for k, label in enumerate(pivots)}
    steps: dict[str, int] = {}
    for step, item in enumerate(order, 1):
        label = aliases.get(str(item), str(item))
        if label not in place:
            raise SchuradError(
                f"Step {step} of the order is '{item}', which is not a pivot. The pivots are: {listing(pivots)}."
            )
        if label in steps:
            raise SchuradError(f"Step {step} of the order repeats '{item}', which step {steps[label]} eliminated.")
        steps[label] = step
    if missing := [label for label in pivots if label not in steps]:
        raise SchuradError(f"The order ends after step {len(steps)} and leaves out {listing(missing)}. Add them.")
    return np.array([place[label] for label in steps], np.int32)
