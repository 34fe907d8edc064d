"""A derivative that was traced by whole arrays, as plain data: its graph, its constants and its signature.

A node is (kind, data, operands, shape, symmetric), and refers to earlier nodes by their places in the list. A term is
(coefficient, factors, axes, sizes), and a factor is (node, indices). An index is a label, or (length, parts), where the
parts are those of a `Size`.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from schurad.arrays import graph
from schurad.arrays.function import ArrayFunction
from schurad.arrays.nodes import Node, below, node
from schurad.arrays.rearrange import fixed_shape, lengths_of
from schurad.arrays.sizes import Size
from schurad.arrays.terms import Factor, Index, Position, Term, canonical, collected
from schurad.backend.lazy_traced import LazyTraced
from schurad.readers.numpy_arrays import TracedFunction
from schurad.stored.plain_data import Data, opcode_named, signature_data, signature_from_data
from schurad.tape.operations import TABLE


def _indices_data(indices: tuple[Index, ...]) -> list[object]:
    return [k if isinstance(k, int) else (k.length.constant, k.value.parts) for k in indices]


def _indices(data: list[Any]) -> tuple[Index, ...]:
    return tuple(k if isinstance(k, int) else Position(Size(k[1]), Size.of(k[0])) for k in data)


def _term_data(term: Term, coefficient: Fraction, places: dict[Node, int]) -> tuple[object, ...]:
    factors = [(places[factor.node], _indices_data(factor.indices)) for factor in term.factors]
    return coefficient, factors, _indices_data(term.axes), tuple(size.constant for size in term.sizes)


def _node_data(v: Node, places: dict[Node, int]) -> tuple[object, ...]:
    data = TABLE[v.data].name if v.kind == "map" else v.data
    if v.kind == "contraction":
        data = [_term_data(term, coefficient, places) for term, coefficient in v.data]
    return v.kind, data, [places[u] for u in v.operands], lengths_of(v), v.symmetric


def _nodes(stored: list[Any]) -> list[Node]:
    nodes: list[Node] = []

    def term(factors: list[Any], axes: list[Any], sizes: tuple[int, ...]) -> Term:
        return canonical(
            Term(tuple(Factor(nodes[k], _indices(own)) for k, own in factors), _indices(axes), fixed_shape(sizes))
        )

    for kind, data, operands, lengths, symmetric in stored:
        if kind == "contraction":
            nodes.append(graph.contraction(collected((term(*rest), k) for k, *rest in data), fixed_shape(lengths)))
        else:
            data = opcode_named(data) if kind == "map" else data
            nodes.append(node(kind, data, tuple(nodes[k] for k in operands), fixed_shape(lengths), symmetric))
    return nodes


def _constant(stored: Any) -> Any:
    if isinstance(stored, np.ndarray):
        return stored
    from scipy.sparse import coo_array

    items, coordinates, shape = stored
    return coo_array((items, coordinates), shape=shape)


def traced_data(lazy: LazyTraced) -> Data:
    function, arrays, definition = lazy.function, lazy.function.arrays, lazy.definition
    roots = {"root": arrays.root, "dense": function.dense} | ({"sparse": function.sparse} if function.sparse else {})
    places = {v: k for k, v in enumerate(below([*arrays.inputs, *roots.values()]))}
    constants = arrays.constants.items()
    return {
        "nodes": [_node_data(v, places) for v in places],
        "inputs": [places[v] for v in arrays.inputs],
        "roots": {name: places[v] for name, v in roots.items()},
        "constants": {name: a if isinstance(a, np.ndarray) else (a.data, a.coords, a.shape) for name, a in constants},
        "signature": signature_data(function.signature),
        "options": {"form": definition.form, "lower": definition.lower, "given_degree": definition.given_degree},
    }


def traced_from_data(data: Data) -> LazyTraced:
    nodes = _nodes(data["nodes"])
    (variable, *parameters), roots = (
        (nodes[k] for k in data["inputs"]),
        {name: nodes[k] for name, k in data["roots"].items()},
    )
    constants = {name: _constant(stored) for name, stored in data["constants"].items()}
    arrays = ArrayFunction(roots.pop("root"), (variable,), tuple(parameters), (), constants=constants)
    function = TracedFunction(arrays, signature_from_data(data["signature"]), roots["dense"], roots.get("sparse"))
    return LazyTraced(function, **data["options"])
