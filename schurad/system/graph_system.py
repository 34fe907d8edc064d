"""The system of a graph that was given by its edges, and not by a function.

Such a graph still needs a function, for products and for a signature. It gets the linear one, vᵢ = Σⱼ c(i, j) vⱼ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from schurad.errors import SchuradError
from schurad.hints import Label
from schurad.system.labelled import LabelledSystem
from schurad.system.linearise import Entries, Linearised
from schurad.system.replay import Plan, Replay, block_product, scalar_entries
from schurad.system.reshape import without
from schurad.system.stage import Entry
from schurad.tape.function import Function
from schurad.tape.operations import ADD, INPUT, MUL
from schurad.tape.program import Program
from schurad.tape.signature import Argument, unused_name
from schurad.tape.tape import ARRAYS, ONE, SCALARS, ZERO, Tape

_MOST_BLOCK_ITEMS = 60_000_000  # as many entries as an elimination may store


@dataclass(frozen=True)
class WeightedGraph:
    """A graph as it was read. Its vertices are numbered: the inputs, then the pivots, then the outputs."""

    labels: list[Label]
    inputs: int
    outputs: int
    sizes: list[int]  # the dimension of each vertex
    weights: Function  # has no outputs: its tape holds the weights, and its signature the names that they use
    input_nodes: list[int]  # the node of each number in the inputs
    weighted: list[tuple[Entry, list[int]]]  # the edges that have a weight, each with its nodes row by row
    unweighted: list[Entry]  # the edges whose weights become parameters, in the order of those parameters
    copies: list[Entry]  # the unit edges that lead to outputs which needed a vertex of their own
    nonlinear_edges: Entries | None  # one triangle of W, if this is H


class GraphSystem(LabelledSystem):
    """C or H of a `WeightedGraph`. A weight that names an input depends on the point; other names are parameters."""

    def __init__(self, graph: WeightedGraph) -> None:
        self.graph, self.lines = graph, {}
        self._tape = graph.weights.program.tape.clone()
        edges = [*graph.unweighted, *(entry for entry, _ in graph.weighted), *graph.copies]
        rows, columns = np.array(edges, np.int32).reshape(-1, 2).T.copy()
        if max(graph.sizes) > 1:  # `system` is then only the pattern, and the weights are in `blocks`
            pattern, values = Entries(rows, columns, np.full_like(rows, ONE)), np.zeros(len(graph.sizes), np.int32)
            self.system = Linearised(Tape(), values, graph.inputs, graph.outputs, pattern, None, np.array(graph.sizes))
            return
        first_parameter = len(graph.weights.signature.arguments)
        parameters = self._tape.append(INPUT, SCALARS, first_parameter + np.arange(len(graph.unweighted)))
        nodes = [*parameters.tolist(), *(weight for _, (weight,) in graph.weighted), *[ONE] * len(graph.copies)]
        system = self._linear_system(Entries(rows, columns, np.array(nodes, np.int32)), len(graph.sizes), graph.outputs)
        self.system = replace(system, nonlinear_edges=graph.nonlinear_edges)

    @property
    def labels(self) -> list[Label]:
        return self.graph.labels

    @cached_property
    def differentiates(self) -> bool:
        """The linear function has the weights as its local derivatives only if no weight depends on an input."""
        weights = Program(self._tape, self.scalar.edges.nodes)
        return self.system.nonlinear_edges is None and not weights.uses()[self.graph.input_nodes].any()

    @cached_property
    def function(self) -> Function:
        weights, sizes, system = self.graph.weights, self.system.sizes, self.scalar
        arguments = list(weights.signature.arguments)
        taken = {*weights.signature.variables, *weights.signature.parameters}
        for k, (i, j) in enumerate(self.graph.unweighted):
            name = unused_name(f"c_{self.labels[i]}_{self.labels[j]}", taken)
            taken.add(name)
            if sizes is None:
                arguments.append(Argument(name, (), SCALARS, len(arguments)))
            else:
                arguments.append(Argument(name, (int(sizes[i]), int(sizes[j])), ARRAYS + k))
        signature = replace(weights.signature, arguments=tuple(arguments))
        if system.nonlinear_edges is not None:  # no function has this H, so only the signature matters
            return Function(Program(self._tape, np.array([ZERO])), (), signature, {}, weights.symbols)
        program = Program(self._tape, system.nodes[system.size - system.outputs :])
        return Function(program, (system.outputs,), signature, {}, weights.symbols)

    @cached_property
    def blocks(self) -> dict[Entry, np.ndarray]:
        """For a graph with sizes, each entry as a matrix of nodes. The weights of a repeated edge are added."""
        sizes, blocks = self.graph.sizes, {}
        count = sum(sizes[i] * sizes[j] for i, j in (*self.graph.unweighted, *self.graph.copies))
        if count > _MOST_BLOCK_ITEMS:
            raise SchuradError(
                f"The blocks of this graph hold {count:,} numbers, which is over {_MOST_BLOCK_ITEMS:,}. Its orders can "
                "be counted, but anything else needs smaller sizes."
            )
        for k, (i, j) in enumerate(self.graph.unweighted):
            blocks[i, j] = self._tape.append(INPUT, ARRAYS + k, np.arange(sizes[i] * sizes[j]).reshape(sizes[i], -1))
        for (i, j), nodes in self.graph.weighted:
            block = np.reshape(nodes, (sizes[i], sizes[j]))
            blocks[i, j] = self._tape.append(ADD, blocks[i, j], block) if (i, j) in blocks else block
        return blocks | {(i, j): np.where(np.eye(sizes[i]), ONE, ZERO) for i, j in self.graph.copies}

    @cached_property
    def scalar(self) -> Linearised:
        sizes = self.system.sizes
        if sizes is None:
            return self.system
        outputs = int(sizes[-self.system.outputs :].sum())
        return self._linear_system(scalar_entries(self.blocks, sizes), int(sizes.sum()), outputs)

    def after(self, order: np.ndarray) -> LabelledSystem:
        graph, signature = self.graph, self.function.signature
        if self.system.sizes is None:
            reduced, kept = without(self.system, order, keeps_zeros=True)
            tape, edges, nonlinear_edges = reduced.tape, reduced.edges, reduced.nonlinear_edges
            places = zip(edges.rows.tolist(), edges.columns.tolist(), strict=True)
            weighted = [(entry, [node]) for entry, node in zip(places, edges.nodes.tolist(), strict=True)]
        else:
            if Replay(self.system, order).counts().multiplications > _MOST_BLOCK_ITEMS:
                raise SchuradError("The products of these blocks are too large to write out. Use smaller sizes.")
            tape, blocks = self.products(order)
            kept, nonlinear_edges = np.delete(np.arange(self.system.size), order), None
            number = {v: k for k, v in enumerate(kept.tolist())}
            weighted = [((number[i], number[j]), block.ravel().tolist()) for (i, j), block in blocks.items()]
        weights = replace(graph.weights, program=Program(tape, graph.weights.program.outputs), signature=signature)
        labels, sizes = [graph.labels[v] for v in kept.tolist()], [graph.sizes[v] for v in kept.tolist()]
        return GraphSystem(
            WeightedGraph(
                labels,
                graph.inputs,
                graph.outputs,
                sizes,
                weights,
                graph.input_nodes,
                weighted,
                [],
                [],
                nonlinear_edges,
            )
        )

    def products(self, plan: Plan) -> tuple[Tape, dict[Entry, np.ndarray]]:
        """For a graph with sizes, return a tape with the plan's products, and the blocks that are left."""
        tape = self.scalar.tape.clone()
        multiply, add = partial(block_product, tape), partial(tape.append, ADD)
        return tape, Replay(self.system, plan).evaluate(self.blocks, multiply, add)

    def _linear_system(self, edges: Entries, size: int, outputs: int) -> Linearised:
        """Write vᵢ = Σⱼ c(i, j) vⱼ onto the tape. Each entry takes two nodes: its product, then the running sum."""
        by_row, inputs = edges[np.argsort(edges.rows, kind="stable")], self.graph.input_nodes
        products = self._tape.size + 2 * np.arange(len(by_row.rows))
        starts_row = np.diff(by_row.rows, prepend=-1) != 0
        values = np.full(size, ZERO, np.int32)
        values[: len(inputs)] = inputs
        np.maximum.at(values, by_row.rows, products + 1)  # the value of a vertex is the last sum of its row
        left = np.stack([by_row.nodes, np.where(starts_row, ZERO, products - 1)], axis=1)
        right = np.stack([values[by_row.columns], products], axis=1)
        self._tape.append(np.array([MUL, ADD]), left, right)
        return Linearised(self._tape, values, len(inputs), outputs, edges, None)
