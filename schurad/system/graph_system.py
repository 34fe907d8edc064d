"""The system of a bare graph. Its function is the linear one, vᵢ = Σⱼ c(i, j) vⱼ."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.topology import arrange, plain
from schurad.readers.weights import WeightReader
from schurad.system.labelled import LabelledSystem
from schurad.system.linearise import Entries, Linearised
from schurad.system.replay import scalar_entries
from schurad.system.stage import Entry
from schurad.tape.function import Function
from schurad.tape.operations import ADD, INPUT, MUL
from schurad.tape.program import Program
from schurad.tape.signature import Argument, item_names
from schurad.tape.tape import ARRAYS, ONE, SCALARS, ZERO, Tape


class GraphSystem(LabelledSystem):
    """A weight may name an input, and then depends on the point. Other names, and missing weights, are parameters."""

    def __init__(
        self,
        edges: Any,
        inputs: Any = None,
        outputs: Any = None,
        sizes: Any = None,
        *,
        vertices: Iterable[Any] = (),
        ordered: bool = False,
        definitions: Mapping[str, Any] | None = None,
        curvature: Any = None,
    ) -> None:
        if hasattr(edges, "is_directed"):
            if not edges.is_directed():
                raise SchuradError("The graph is undirected. Pass a networkx.DiGraph.")
            vertices, edges = list(edges.nodes), list(edges.edges(data="weight"))
        if sizes is not None and not isinstance(sizes, Mapping):
            raise SchuradError(f"sizes maps labels to dimensions, as in {{'x': 3}}, but is a {type(sizes).__name__}.")
        sources, targets, weights = _columns(edges)
        shape = arrange(sources, targets, map(plain, vertices), inputs, outputs, ordered)
        self._labels, self.lines = shape.labels, {}
        given = list(zip(shape.rows.tolist(), shape.columns.tolist(), strict=True))
        self._copies, self._open = shape.copies, self._without_weight(given, weights)
        dimensions = self._dimensions(sizes or {}, given, weights)

        reader = WeightReader()
        self._variables = [
            name
            for label, d in zip(self._labels[: shape.inputs], dimensions, strict=False)
            for name in item_names(str(label), (d,) if d > 1 else ())
        ]
        self._inputs = [reader.builder.name(name) for name in self._variables]
        for name, text in (definitions or {}).items():
            try:
                reader.define(name, text)
            except SchuradError as error:
                raise SchuradError(f"The definition of {name}: {error}") from None
        self._weighted = [
            (entry, self._weight(reader, entry, weight, dimensions))
            for entry, weight in zip(given, weights, strict=True)
            if weight is not None
        ]
        second = None if curvature is None else self._curvature(reader, curvature, len(self._labels) - shape.outputs)
        self._named = reader.builder.finish([], (), self._variables, {}, reader.symbols)
        self._tape: Tape = reader.builder.tape

        if max(dimensions) == 1:
            first = len(self._named.signature.arguments)
            fresh = self._tape.append(INPUT, SCALARS, first + np.arange(len(self._open)))
            places = [*self._open, *(entry for entry, _ in self._weighted), *self._copies]
            nodes = [*fresh.tolist(), *(v for _, v in self._weighted), *[ONE] * len(self._copies)]
            rows, columns = np.array(places, np.int32).reshape(-1, 2).T.copy()
            entries = Entries(rows, columns, np.array(nodes, np.int32))
            self.system = replace(self._linear(entries, len(dimensions), shape.outputs), nonlinear_edges=second)
        elif second is not None:
            raise SchuradError("A gradient system cannot have sizes.")
        else:  # only the pattern: the weights are in `blocks`
            rows, columns = np.array([*given, *self._copies], np.int32).reshape(-1, 2).T.copy()
            pattern, values = Entries(rows, columns, np.full_like(rows, ONE)), np.zeros(len(dimensions), np.int32)
            self.system = Linearised(Tape(), values, shape.inputs, shape.outputs, pattern, None, np.array(dimensions))

    @property
    def labels(self) -> list[Any]:
        return self._labels

    @property
    def unweighted(self) -> list[Entry]:
        """The edges that are parameters, in the order of those parameters."""
        return self._open

    @cached_property
    def differentiates(self) -> bool:
        weights = Program(self._tape, self.scalar.edges.nodes)
        return self.system.nonlinear_edges is None and not weights.uses()[self._inputs].any()

    @cached_property
    def function(self) -> Function:
        signature, sizes, system = self._named.signature, self.system.sizes, self.scalar
        arguments, taken = list(signature.arguments), {*self._variables, *signature.parameters}
        for k, (i, j) in enumerate(self._open):
            name = f"c_{self._labels[i]}_{self._labels[j]}"
            while name in taken:
                name += "_"
            taken.add(name)
            if sizes is None:
                arguments.append(Argument(name, (), SCALARS, len(arguments)))
            else:
                arguments.append(Argument(name, (int(sizes[i]), int(sizes[j])), ARRAYS + k))
        signature = replace(signature, arguments=tuple(arguments))
        if system.nonlinear_edges is not None:
            return Function(Program(self._tape, np.array([ZERO])), (), signature, {}, self._named.symbols)
        program = Program(self._tape, system.nodes[system.size - system.outputs :])
        return Function(program, (system.outputs,), signature, {}, self._named.symbols)

    @cached_property
    def blocks(self) -> dict[Entry, np.ndarray]:
        """The nodes of each entry of a graph with sizes."""
        sizes, blocks = self.system.sizes, {}
        assert sizes is not None
        for k, (i, j) in enumerate(self._open):
            blocks[i, j] = self._tape.append(INPUT, ARRAYS + k, np.arange(sizes[i] * sizes[j]).reshape(sizes[i], -1))
        for (i, j), nodes in self._weighted:
            block = np.reshape(nodes, (sizes[i], sizes[j]))
            blocks[i, j] = self._tape.append(ADD, blocks[i, j], block) if (i, j) in blocks else block
        return blocks | {(i, j): np.where(np.eye(sizes[i]), ONE, ZERO) for i, j in self._copies}

    @cached_property
    def scalar(self) -> Linearised:
        sizes = self.system.sizes
        if sizes is None:
            return self.system
        return self._linear(scalar_entries(self.blocks, sizes), sizes.sum(), sizes[-self.system.outputs :].sum())

    def _linear(self, edges: Entries, size: int, outputs: int) -> Linearised:
        """Write a product and a running sum for each entry, row by row."""
        by_row, start = edges[np.argsort(edges.rows, kind="stable")], self._tape.size
        products = start + 2 * np.arange(len(by_row.rows))
        begins = np.diff(by_row.rows, prepend=-1) != 0
        values = np.full(size, ZERO, np.int32)
        values[: len(self._inputs)] = self._inputs
        np.maximum.at(values, by_row.rows, products + 1)
        a = np.stack([by_row.nodes, np.where(begins, ZERO, products - 1)], axis=1)
        self._tape.append(np.array([MUL, ADD]), a, np.stack([values[by_row.columns], products], axis=1))  # type: ignore[arg-type]
        return Linearised(self._tape, values, len(self._inputs), int(outputs), edges, None)

    def _edge(self, entry: Entry) -> str:
        return f"{self._labels[entry[1]]} -> {self._labels[entry[0]]}"

    def _without_weight(self, given: list[Entry], weights: list[Any]) -> list[Entry]:
        found = dict.fromkeys(entry for entry, weight in zip(given, weights, strict=True) if weight is None)
        for entry, weight in zip(given, weights, strict=True):
            if weight is not None and entry in found:
                raise SchuradError(f"The edge {self._edge(entry)} is given both with and without a weight. Keep one.")
        return list(found)

    def _dimensions(self, sizes: Mapping[Any, Any], given: list[Entry], weights: list[Any]) -> list[int]:
        """Those in `sizes`, else those of a weight that is a matrix, else 1."""
        found: dict[int, int] = {}
        number = {str(label): v for v, label in enumerate(self._labels)} if sizes else {}
        for label, size in sizes.items():
            if str(label) not in number:
                raise SchuradError(f"sizes lists '{label}', which is not a vertex of the graph.")
            if not isinstance(size, numbers.Integral) or isinstance(size, bool) or not 1 <= int(size) <= 100_000:
                raise SchuradError(f"The size of '{label}' must be a whole number from 1 to 100,000, not {size!r:.40}.")
            found[number[str(label)]] = int(size)
        for entry, weight in zip(given, weights, strict=True):
            if weight is not None and (block := _block(weight)) is not None and block.ndim == 2:
                for v, size in zip(entry, block.shape, strict=True):
                    found.setdefault(v, max(size, 1))
        found |= {i: found.get(j, 1) for i, j in self._copies}
        return [found.get(v, 1) for v in range(len(self._labels))]

    def _weight(self, reader: WeightReader, entry: Entry, weight: Any, sizes: list[int]) -> Any:
        shape, block = (sizes[entry[0]], sizes[entry[1]]), _block(weight)
        try:
            if block is None and shape == (1, 1):
                return reader.node(weight)
            if block is None or block.shape != shape:
                found = "is one number" if block is None else f"has shape {block.shape}"
                raise SchuradError(f"it must have shape {shape}, the target's size by the source's, but {found}.")
            nodes = [reader.node(item) for item in block.flat]
            return nodes[0] if shape == (1, 1) else nodes
        except SchuradError as error:
            raise SchuradError(f"The weight of the edge {self._edge(entry)}: {error}") from None

    def _curvature(self, reader: WeightReader, entries: Any, first_output: int) -> Entries:
        number, triples = {str(label): v for v, label in enumerate(self._labels[:first_output])}, []
        for a, b, weight in zip(*_columns(entries), strict=True):
            if str(a) not in number or str(b) not in number or weight is None:
                raise SchuradError(f"The curvature entry ({a}, {b}) must join two inputs or pivots, and have a weight.")
            triples.append((number[str(a)], number[str(b)], reader.node(weight)))
        return Entries(*np.array(triples, np.int32).reshape(-1, 3).T.copy())


def _block(weight: Any) -> np.ndarray | None:
    """A weight that has axes, as an array of its items."""
    if not isinstance(weight, list | tuple) and not getattr(weight, "shape", ()):
        return None
    weight = weight.toarray() if hasattr(weight, "toarray") else weight
    return np.array(weight.tolist() if hasattr(weight, "tolist") else weight, object)


def _columns(edges: Any) -> tuple[list[Any], list[Any], list[Any]]:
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
        sources.append(plain(edge[0]))
        targets.append(plain(edge[1]))
        weights.append(weight.get("weight") if isinstance(weight, dict) else weight)
    return sources, targets, weights
