"""Choosing the vertices of an array function's system, and giving each of them a name.

The graph has a node for every operation, which is more than a reader wants to see. Each of the user's lines is a
vertex. Inside a line, these count as one vertex:

- a chain of elementwise operations, with the sum of its items if that is what it leads to;
- a sum of products, such as y − X@b;
- a call such as softmax(z), whatever it is made of.

A transpose or a repetition is never a vertex, and nor is an array with more than two axes.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Container
from dataclasses import replace

from schurad.arrays import graph
from schurad.arrays.function import ArrayFunction
from schurad.arrays.nodes import Node, below
from schurad.arrays.terms import Term
from schurad.tape import operations as ops
from schurad.tape.signature import unused_name


def with_named_vertices(function: ArrayFunction) -> ArrayFunction:
    """Return the same function with a line for each vertex. The new ones are v1, v2 and so on. The last is the root."""
    root = _copied(function.root, {})[function.root]
    if root.kind != "line":
        root = graph.labelled("line", (function.result_name or unused_name("f", function.names), False), root)
    fresh = (name for k in itertools.count(1) if (name := f"v{k}") not in function.names)
    names = {v: next(fresh) for v in _vertices(root, function.variables) if v.kind != "line"}
    root = _copied(root, names)[root]
    place = {line.data[0]: k for k, line in enumerate(function.lines)}
    lines = [v for v in below([root], _mentioned) if v.kind == "line"]
    lines = below(sorted(lines, key=lambda line: place.get(line.data[0], len(place))), _mentioned)
    return replace(function, root=root, lines=tuple(v for v in lines if v.kind == "line"))


def varying(root: Node, variables: Collection[Node]) -> dict[Node, None]:
    """Return the nodes below the root that depend on a variable, with operands before their users."""
    found: dict[Node, None] = {}
    for v in below([root]):
        if v in variables or any(operand in found for operand in v.operands):
            found[v] = None
    return found


def _mentioned(v: Node) -> tuple[Node, ...]:
    """Return a node's operands and, for a call, the nodes with which it is written."""
    return (*v.operands, *v.data[1], *v.data[2:]) if v.kind == "call" else v.operands


def _copied(root: Node, names: dict[Node, str]) -> dict[Node, Node]:
    """Copy a graph, with a line around each node in `names`. A squared norm loses its square root."""
    copies: dict[Node, Node] = {}
    for v in below([root], _mentioned):
        copy = graph.with_operands(v, copies.__getitem__)
        if v.kind == "call":
            name, arguments, *others = v.data
            data = name, tuple(copies[u] for u in arguments), *(copies[u] for u in others)
            copy = graph.labelled("call", data, copy.operands[0])
        elif _is_squared_norm(copy):
            copy = copy.operands[0].operands[0].operands[0]
        copies[v] = graph.labelled("line", (names[v], False), copy) if v in names else copy
    return copies


def _is_squared_norm(v: Node) -> bool:
    if v.kind != "map" or v.data != ops.POW or graph.value_of_number(v.operands[1]) != 2:
        return False
    return v.operands[0].kind == "call" and v.operands[0].data[0] == "norm"


def _vertices(root: Node, variables: Collection[Node]) -> list[Node]:
    """Go from the root to the variables, and let each node join the vertex of its users if it can."""
    varies = varying(root, variables)
    users: dict[Node, list[Node]] = {v: [] for v in varies}
    inside_calls: set[Node] = set()
    for v in varies:
        for operand in v.operands:
            users.get(operand, []).append(v)
        if v.kind == "call":
            inside_calls.update(_inside(v))
    owners: dict[Node, set[Node]] = {}  # the vertices in whose lines a node is written
    outer_sums: set[Node] = set()  # the nodes that enter their vertex only by being added up and scaled
    for v in reversed([v for v in varies if v not in variables]):
        owners[v] = set().union(*(owners[user] for user in users[v]))
        if v.kind == "line":
            joins = False
        elif len(v.shape) > 2 or _is_rearrangement(v):
            joins = True
        elif v in inside_calls:
            joins = all(user in inside_calls or user.kind == "call" for user in users[v])
        else:
            joins = len(owners[v]) == 1 and all(_joins(v, user, outer_sums) for user in users[v])
        if not joins:
            owners[v] = {v}
        if _is_linear(v, varies) and (not joins or outer_sums.issuperset(users[v])):
            outer_sums.add(v)
    return [v for v in varies if owners.get(v) == {v}]


def _inside(call: Node) -> set[Node]:
    """Return the nodes between a call and its arguments."""
    arguments = set(below(call.data[1]))
    return set(below(call.operands, lambda v: () if v in arguments else v.operands)) - arguments


def _joins(v: Node, user: Node, outer_sums: Container[Node]) -> bool:
    if user.kind == "line" or (v.kind == "contraction" and user in outer_sums):
        return True
    return _is_elementwise(v) and (_is_elementwise(user) or _is_total(user))


def _one_term(v: Node) -> Term | None:
    return v.data[0][0] if v.kind == "contraction" and len(v.data) == 1 else None


def _is_elementwise(v: Node) -> bool:
    if (term := _one_term(v)) is None:
        return v.kind == "map"
    return term.axes == tuple(range(len(term.sizes))) and all(f.indices in ((), term.axes) for f in term.factors)


def _is_total(v: Node) -> bool:
    """Say whether a node adds up all items of an array, or of an elementwise product."""
    term = _one_term(v)
    return term is not None and not v.shape and len({f.indices for f in term.factors if f.indices}) == 1


def _is_rearrangement(v: Node) -> bool:
    term = _one_term(v)
    if term is None or term.summed or len(term.factors) != 1:
        return False
    return all(isinstance(index, int) for index in (*term.axes, *term.factors[0].indices))


def _is_linear(v: Node, varies: Container[Node]) -> bool:
    """Say whether a node only names, adds or subtracts its operands, or scales one by a constant."""
    if v.kind != "map":
        return v.kind == "line"
    if v.data in (ops.MUL, ops.DIV):
        scales = v.operands if v.data == ops.MUL else v.operands[1:]
        return any(u not in varies and not u.shape for u in scales)
    return v.data in (ops.ADD, ops.SUB, ops.NEG)
