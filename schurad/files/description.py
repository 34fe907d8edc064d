"""A system as plain data, which is what every format reads and writes."""

from __future__ import annotations

import json
import re
import unicodedata
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.readers.graph import read_graph
from schurad.system.graph import Graph
from schurad.system.graph_system import GraphSystem
from schurad.system.labelled import LabelledSystem, UnsymmetricSystem, as_first_order
from schurad.tape.program import Program
from schurad.writers.weights import weight_texts

_NUMERAL = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.[0-9]+)?([eE][+-][0-9]{1,2})?")
_NO_VALUE = re.compile(r"(?i)nan|-?inf|n/a|na|null|none|#[a-z/0]+[!?]?")


@dataclass
class Description:
    edges: Any  # (source, target, weight or None)
    inputs: Any = None
    outputs: Any = None
    sizes: Any = None
    vertices: list[Any] = field(default_factory=list)
    ordered: bool = False  # whether `vertices` is in matrix order
    definitions: dict[str, Any] = field(default_factory=dict)
    curvature: Any = None  # one triangle of W, for H
    unsymmetric: bool = False

    def system(self) -> LabelledSystem:
        graph = read_graph(
            self.edges,
            self.inputs,
            self.outputs,
            self.sizes,
            vertices=self.vertices,
            ordered=self.ordered,
            definitions=self.definitions,
            nonlinear_edges=self.curvature,
        )
        return as_first_order(graph) if self.unsymmetric else graph

    def with_roles(self, rows: list[tuple[str, str, str]]) -> Description:
        """Finish a description whose labels are all text, from the (label, role, size) that some vertices have."""
        texts = {label for row in rows for label in row[:1]} | {label for edge in self.edges for label in edge[:2]}
        numbers = {text: number for text in texts if (number := _whole(text)) is not None}
        words = texts - numbers.keys()
        if numbers and words and all(map(_NO_VALUE.fullmatch, words)):
            raise SchuradError(f"The labels are numbers, but one is '{min(words)}'. Fill in that vertex.")
        if words:  # 2.0 is a spreadsheet's 2 only where every label is a whole number
            numbers = {text: number for text, number in numbers.items() if text == str(number)}
        label = {text: numbers.get(text, text) for text in texts}
        roles: dict[str, list[Any]] = {"input": [], "output": [], "pivot": [], "": []}
        self.edges, self.sizes = [(label[a], label[b], _block(weight)) for a, b, weight in self.edges], {}
        for text, role, size in rows:
            if role.lower() not in roles:
                raise SchuradError(f"The role of {text} is '{role}'. Write input, output or pivot.")
            if size:
                self.sizes[label[text]] = _whole(size) or size
            roles[role.lower()].append(label[text])
            self.vertices.append(label[text])
        self.inputs, self.outputs = roles["input"] or None, roles["output"] or None
        self.ordered = bool(self.inputs and self.outputs)
        return self

    def roles(self) -> list[tuple[str, str, str]]:
        role = dict.fromkeys(self.inputs, "input") | dict.fromkeys(self.outputs, "output")
        ends = [*self.inputs, *(v for v in self.vertices if v not in role), *self.outputs]
        return [(str(v), role.get(v, "pivot"), str(self.sizes.get(v, ""))) for v in ends]


def _whole(text: str) -> int | None:
    text = unicodedata.normalize("NFKC", text)
    return int(Fraction(text)) if _NUMERAL.fullmatch(text) and Fraction(text).denominator == 1 else None


def _block(weight: Any) -> Any:
    if not (isinstance(weight, str) and weight.startswith("[")):
        return weight
    try:
        return json.loads(weight)
    except (ValueError, RecursionError):
        raise SchuradError(f"The weight {weight:.40} is not a matrix in JSON, such as [[1, 2], [3, 4]].") from None


def weight_text(weight: Any) -> str:
    return weight if isinstance(weight, str) else json.dumps(weight, ensure_ascii=False)


def _number_or_text(text: str) -> Any:
    """Whole numbers and doubles as JSON's numbers, where they come back the same."""
    for kind in (int, float):
        try:
            if repr(value := kind(text)) == text and abs(value) < 1e300:
                return value
        except ValueError:
            pass
    return text


def describe(system: LabelledSystem, whole: bool, weights: bool = True) -> Description:
    """If `whole`, with definitions and curvature. Otherwise H becomes a graph whose Jacobian is the Hessian."""
    named = system.symmetric if whole else as_first_order(system)
    linear, labels = named.system, named.labels
    outputs = labels[linear.size - linear.outputs :][:: -1 if isinstance(named, UnsymmetricSystem) else 1]
    sizes = {} if linear.sizes is None else dict(zip(labels, linear.sizes.tolist(), strict=True))
    found = Description([], labels[: linear.inputs], outputs, sizes, labels, unsymmetric=named is not system)
    left_open = named.graph.unweighted if isinstance(named, GraphSystem) else []
    skipped, parts = set(left_open), []
    if isinstance(named, GraphSystem) and sizes:
        parts.append({entry: block for entry, block in named.blocks.items() if entry not in skipped})
        tape = named.scalar.tape
    else:
        tape = linear.tape.clone()
        for symmetric in (False, True)[: 1 + (linear.nonlinear_edges is not None)]:
            e = Graph(linear if symmetric else replace(linear, nonlinear_edges=None), tape).entries(symmetric)
            triples = sorted(zip(e.rows.tolist(), e.columns.tolist(), e.nodes.tolist(), strict=True))
            parts.append({(i, j): v for i, j, v in triples if symmetric or (i, j) not in skipped})
    nodes = np.array([v for part in parts for block in part.values() for v in np.ravel(block)], np.int32)
    texts = [""] * len(nodes)
    if weights and len(nodes):
        found.definitions, texts = weight_texts(Program(tape, nodes), system.signature, shared=whole)
    items = map(_number_or_text, texts)

    def value(block: Any) -> Any:
        return [[next(items) for _ in row] for row in block] if sizes else next(items)

    edges, *curvature = [[(labels[j], labels[i], value(block)) for (i, j), block in part.items()] for part in parts]
    found.edges = [(labels[j], labels[i], None) for i, j in left_open] + edges
    found.curvature = curvature[0] if curvature else None
    return found
