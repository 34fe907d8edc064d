"""Reading a graph from a list of edges or a NetworkX digraph."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.hints import Label
from schurad.readers.topology import Topology, arrange
from schurad.readers.weights import WeightReader
from schurad.system.graph_system import GraphSystem, WeightedGraph
from schurad.system.label_spellings import Spellings
from schurad.system.labelled import plain_label
from schurad.system.linearise import Entries
from schurad.system.stage import Entry
from schurad.tape.signature import item_names

_MOST_INPUT_ITEMS = 500_000  # each is a variable with a name, which takes time to set up but no room in a file


def read_graph(
    edges: Any,
    inputs: object = None,
    outputs: object = None,
    sizes: object = None,
    *,
    vertices: Iterable[object] = (),
    ordered: bool = False,
    declared: Iterable[object] | None = None,
    definitions: Mapping[str, object] | None = None,
    nonlinear_edges: object = None,
) -> GraphSystem:
    """Check a user's graph, and make its system. The first four arguments are those of `System.from_edges`.

    The others come from files. `vertices` may list vertices that have no edge, and is in matrix order if `ordered`.
    `definitions` names formulas that the weights use. `nonlinear_edges` is one triangle of W, which makes this H.
    A file's labels are put in Unicode's form NFC, except where that would merge two vertices that it has `declared`.
    """
    if hasattr(edges, "is_directed"):
        if not edges.is_directed():
            raise SchuradError("The graph is undirected. Pass a networkx.DiGraph.")
        vertices, edges = list(edges.nodes), list(edges.edges(data="weight"))
    if sizes is not None and not isinstance(sizes, Mapping):
        raise SchuradError(f"sizes maps labels to dimensions, as in {{'x': 3}}, but is a {type(sizes).__name__}.")
    sources, targets, weights = _edge_columns(edges)
    declared = None if declared is None else map(plain_label, declared)
    topology = arrange(sources, targets, map(plain_label, vertices), inputs, outputs, ordered, declared)
    labels = topology.labels
    given = list(zip(zip(topology.rows.tolist(), topology.columns.tolist(), strict=True), weights, strict=True))
    unweighted = _edges_without_weight(given, labels)
    dimensions = _dimensions(sizes or {}, given, topology)

    is_file = declared is not None
    if is_file and (extra := sum(dimensions[: topology.inputs]) - topology.inputs) > _MOST_INPUT_ITEMS:
        raise SchuradError(
            f"The sizes of the inputs add up to {extra + topology.inputs:,}, which is over {_MOST_INPUT_ITEMS:,}. "
            "Give smaller sizes, or give the graph to System.from_edges."
        )
    variables = [
        name
        for label, size in zip(labels[: topology.inputs], dimensions, strict=False)
        for name in item_names(str(label), (size,) if size > 1 else ())
    ]
    reader = WeightReader(variables)
    input_nodes = [reader.builder.name(name) for name in variables]
    for name, text in (definitions or {}).items():
        try:
            reader.define(name, text)
        except SchuradError as error:
            raise SchuradError(f"The definition of {name}: {error}") from None
    weighted = [
        (entry, _weight_nodes(reader, entry, weight, dimensions, labels))
        for entry, weight in given
        if weight is not None
    ]
    triangle = None if nonlinear_edges is None else _nonlinear_entries(reader, nonlinear_edges, topology)
    if triangle is not None and max(dimensions) > 1:
        raise SchuradError("A gradient system cannot have sizes.")
    return GraphSystem(
        WeightedGraph(
            labels=labels,
            inputs=topology.inputs,
            outputs=topology.outputs,
            sizes=dimensions,
            weights=reader.builder.finish([], (), variables, {}, reader.symbols),
            input_nodes=input_nodes,
            weighted=weighted,
            unweighted=unweighted,
            copies=topology.copies,
            nonlinear_edges=triangle,
        )
    )


def _edge_columns(edges: object) -> tuple[list[Label], list[Label], list[object]]:
    """Return the sources, the targets and the weights. A missing weight is None."""
    if isinstance(edges, str | bytes | Mapping) or not isinstance(edges, Iterable):
        raise SchuradError(
            f"Edges are a list of (source, target) or (source, target, weight), or a networkx.DiGraph, not a "
            f"{type(edges).__name__}. For a file, use schurad.read."
        )
    sources, targets, weights = [], [], []
    for k, edge in enumerate(edges, 1):
        if type(edge) is not tuple:
            edge = edge.tolist() if isinstance(edge, np.ndarray) else edge
            edge = tuple(edge) if isinstance(edge, Sequence) and not isinstance(edge, str | bytes) else (edge,)
        if len(edge) not in (2, 3) or edge[0] is None or edge[1] is None:
            raise SchuradError(f"Edge {k} is {edge!r:.60}. Write (source, target) or (source, target, weight).")
        weight = edge[2] if len(edge) == 3 else None
        sources.append(plain_label(edge[0]))
        targets.append(plain_label(edge[1]))
        weights.append(weight.get("weight") if isinstance(weight, dict) else weight)
    return sources, targets, weights


def _edge_name(entry: Entry, labels: list[Label]) -> str:
    return f"{labels[entry[1]]} -> {labels[entry[0]]}"


def _edges_without_weight(given: list[tuple[Entry, object]], labels: list[Label]) -> list[Entry]:
    found = dict.fromkeys(entry for entry, weight in given if weight is None)
    for entry, weight in given:
        if weight is not None and entry in found:
            name = _edge_name(entry, labels)
            raise SchuradError(f"The edge {name} is given both with and without a weight. Keep one.")
    return list(found)


def _dimensions(sizes: Mapping[object, object], given: list[tuple[Entry, object]], topology: Topology) -> list[int]:
    """Take each vertex's dimension from `sizes`, or else from a weight that is a matrix. Otherwise it is 1."""
    found: dict[int, int] = {}
    vertex = {str(label): v for v, label in enumerate(topology.labels)} if sizes else {}
    spellings = Spellings(vertex)
    for given_label, size in sizes.items():
        if (label := spellings.of(given_label)) not in vertex:
            raise SchuradError(f"sizes lists '{label}', which is not a vertex of the graph.")
        if not isinstance(size, numbers.Integral) or isinstance(size, bool) or not 1 <= int(size) <= 100_000:
            raise SchuradError(f"The size of '{label}' must be a whole number from 1 to 100,000, not {size!r:.40}.")
        if found.setdefault(vertex[label], int(size)) != size:
            raise SchuradError(f"sizes lists '{label}' twice, with different sizes. Keep one.")
    for entry, weight in given:
        if weight is not None and (block := _as_array(weight)) is not None and block.ndim == 2:
            for v, length in zip(entry, block.shape, strict=True):
                found.setdefault(v, max(length, 1))
    found |= {i: found.get(j, 1) for i, j in topology.copies}
    return [found.get(v, 1) for v in range(len(topology.labels))]


def _weight_nodes(
    reader: WeightReader, entry: Entry, weight: object, dimensions: list[int], labels: list[Label]
) -> list[int]:
    """Put one edge's weight on the tape, and return the nodes of its items, row by row."""
    shape, block = (dimensions[entry[0]], dimensions[entry[1]]), _as_array(weight)
    try:
        if block is None and shape == (1, 1):
            return [reader.node(weight)]
        if block is None or block.shape != shape:
            found = "is one number" if block is None else f"has shape {block.shape}"
            raise SchuradError(f"it must have shape {shape}, the target's size by the source's, but {found}.")
        return [reader.node(item) for item in block.flat]
    except SchuradError as error:
        raise SchuradError(f"The weight of the edge {_edge_name(entry, labels)}: {error}") from None


def _nonlinear_entries(reader: WeightReader, edges: object, topology: Topology) -> Entries:
    vertex = {str(label): v for v, label in enumerate(topology.labels[: -topology.outputs])}
    spellings, triples = Spellings(vertex), []
    for *ends, weight in zip(*_edge_columns(edges), strict=True):
        a, b = map(spellings.of, ends)
        if a not in vertex or b not in vertex or weight is None:
            raise SchuradError(f"The curvature entry ({a}, {b}) must join two inputs or pivots, and have a weight.")
        triples.append((vertex[a], vertex[b], reader.node(weight)))
    return Entries(*np.array(triples, np.int32).reshape(-1, 3).T.copy())


def _as_array(weight: Any) -> np.ndarray | None:
    """Return the items of a weight that is a list or a NumPy, SciPy or SymPy matrix. A scalar gives None."""
    if not isinstance(weight, list | tuple) and not getattr(weight, "shape", ()):
        return None
    weight = weight.toarray() if hasattr(weight, "toarray") else weight
    return np.array(weight.tolist() if hasattr(weight, "tolist") else weight, object)
