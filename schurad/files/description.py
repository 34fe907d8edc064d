"""A system as plain data. Every file format is read into this form, and is written from it."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from schurad.errors import SchuradError
from schurad.hints import Label
from schurad.readers.graph import read_graph
from schurad.system.graph import Graph
from schurad.system.graph_system import GraphSystem
from schurad.system.label_spellings import composed
from schurad.system.labelled import LabelledSystem, UnsymmetricSystem, as_first_order
from schurad.system.linearise import Entries
from schurad.system.stage import Entry
from schurad.tape.program import Program
from schurad.tape.tape import Tape
from schurad.writers.weights import weight_texts

_NUMERAL = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.[0-9]+)?([eE][+-][0-9]{1,2})?")
_NO_VALUE = re.compile(r"(?i)nan|-?inf|n/a|na|null|none|#[a-z/0]+[!?]?")  # what programs write for a missing cell


Edge = tuple[Label, Label, object]  # the source, the target and the weight, which is None if the file gives none
VertexRow = tuple[str, str, str]  # the label, the role and the size of a vertex; the last two may be empty


@dataclass
class Description:
    """The arguments of `read_graph`. They come from a file, and are not checked until `system` is called."""

    edges: list[Edge]
    inputs: list[Label] | None = None  # None stands for the vertices that no edge leads to
    outputs: list[Label] | None = None
    sizes: dict[Label, object] = field(default_factory=dict)
    vertices: list[Label] = field(default_factory=list)
    ordered: bool = False  # whether `vertices` is in matrix order
    declared: list[Label] = field(default_factory=list)  # the labels that the file lists as vertices of their own
    definitions: dict[str, object] = field(default_factory=dict)  # named formulas that the weights use
    nonlinear_edges: list[Edge] | None = None  # one triangle of W, if the system is H
    unsymmetric: bool = False  # whether H is to be eliminated without its symmetry

    def system(self) -> LabelledSystem:
        graph = read_graph(
            self.edges,
            self.inputs,
            self.outputs,
            self.sizes,
            vertices=self.vertices,
            ordered=self.ordered,
            declared=self.declared,
            definitions=self.definitions,
            nonlinear_edges=self.nonlinear_edges,
        )
        return as_first_order(graph) if self.unsymmetric else graph

    def vertex_rows(self) -> list[VertexRow]:
        """List the inputs, then the pivots, and then the outputs."""
        inputs, outputs = self.inputs or [], self.outputs or []
        role = dict.fromkeys(inputs, "input") | dict.fromkeys(outputs, "output")
        in_order = [*inputs, *(v for v in self.vertices if v not in role), *outputs]
        return [(str(v), role.get(v, "pivot"), str(self.sizes.get(v, ""))) for v in in_order]


def from_text_cells(
    edges: Sequence[tuple[str, str, str | None]], rows: Sequence[VertexRow], from_spreadsheet: bool
) -> Description:
    """Describe a graph from CSV or DOT, in which everything is text. Only some vertices need to have a row.

    A spreadsheet may have rewritten labels that are numbers. That is undone, unless every label has a row with a role.
    """
    texts = {row[0] for row in rows} | {text for source, target, _ in edges for text in (source, target)}
    label = _labels(texts, as_written=not from_spreadsheet or texts == {text for text, role, _ in rows if role})
    found = Description([(label[source], label[target], _text_or_matrix(weight)) for source, target, weight in edges])
    roles: dict[str, list[Label]] = {"input": [], "output": [], "pivot": [], "": []}
    for text, role, size in rows:
        if role.lower() not in roles:
            raise SchuradError(f"The role of {text} is '{role}'. Write input, output or pivot.")
        if size:  # `read_graph` reports a size that is no whole number
            found.sizes[label[text]] = _whole_number(size) or size
        roles[role.lower()].append(label[text])
        found.vertices.append(label[text])
    found.declared = [*roles["input"], *roles["pivot"], *roles["output"]]
    found.inputs, found.outputs = roles["input"] or None, roles["output"] or None
    found.ordered = bool(found.inputs and found.outputs)
    return found


def _labels(texts: set[str], as_written: bool) -> dict[str, Label]:
    """Give each text its label: an integer if it is written as one, and otherwise the text itself."""
    numbers = {text: number for text in texts if (number := _whole_number(text)) is not None}
    words = texts - numbers.keys()
    if not as_written and numbers and words and all(map(_NO_VALUE.fullmatch, words)):
        raise SchuradError(f"The labels are numbers, but one is '{min(words)}'. Fill in that vertex.")
    if as_written or words:  # a spreadsheet may write 2 as 2.0, but we assume that only if every label is a number
        numbers = {text: number for text, number in numbers.items() if text == str(number)}
    return {text: numbers.get(text, text) for text in texts}


def need_declaring(texts: set[str]) -> bool:
    """Say whether these labels are read back as they are only if each has a row, as 1 and 1.0 are."""
    try:
        return _labels(texts, False) != _labels(texts, True) or any(composed(text) != text for text in texts)
    except SchuradError:
        return True


def _whole_number(text: str) -> int | None:
    text = unicodedata.normalize("NFKC", text)
    return int(Fraction(text)) if _NUMERAL.fullmatch(text) and Fraction(text).denominator == 1 else None


def _text_or_matrix(weight: str | None) -> object:
    if not (isinstance(weight, str) and weight.startswith("[")):
        return weight
    try:
        return json.loads(weight)
    except (ValueError, RecursionError):
        raise SchuradError(f"The weight {weight:.40} is not a matrix in JSON, such as [[1, 2], [3, 4]].") from None


def weight_text(weight: object) -> str:
    return weight if isinstance(weight, str) else json.dumps(weight, ensure_ascii=False)


def _number_or_text(text: str) -> int | float | str:
    """Convert a weight's text to a number if that prints as the same text, so that JSON holds it as a number."""
    for kind in (int, float):
        try:
            if repr(value := kind(text)) == text and abs(value) < 1e300:
                return value
        except ValueError:
            pass
    return text


def describe(system: LabelledSystem, whole: bool, weights: bool = True) -> Description:
    """Turn a system into plain data. Without `weights`, every weight is left as empty text.

    Only JSON can hold the `whole` description, with named definitions and nonlinear edges. For the other formats each
    weight is one expression, and H becomes an ordinary graph whose Jacobian is the Hessian.
    """
    stored = system.symmetric if whole else as_first_order(system)
    linearised, labels = stored.system, stored.labels
    outputs = labels[linearised.size - linearised.outputs :]
    if isinstance(stored, UnsymmetricSystem):  # H lists the adjoints of the inputs in reverse order
        outputs = outputs[::-1]
    found = Description([], labels[: linearised.inputs], outputs, vertices=labels, unsymmetric=stored is not system)
    if linearised.sizes is not None:
        found.sizes = dict(zip(labels, linearised.sizes.tolist(), strict=True))

    unweighted = stored.graph.unweighted if isinstance(stored, GraphSystem) else []
    tape, matrices = _weight_nodes(stored, set(unweighted))
    nodes = np.array([v for matrix in matrices for block in matrix.values() for v in np.ravel(block)], np.int32)
    texts = [""] * len(nodes)
    if weights and len(nodes):
        definitions, texts = weight_texts(Program(tape, nodes), system.signature, shared=whole)
        found.definitions.update(definitions)
    items = map(_number_or_text, texts)  # they are taken in the same order as `nodes`

    def edges_of(matrix: dict[Entry, np.ndarray]) -> list[Edge]:
        return [
            (labels[j], labels[i], [[next(items) for _ in row] for row in block] if found.sizes else next(items))
            for (i, j), block in matrix.items()
        ]

    found.edges = [(labels[j], labels[i], None) for i, j in unweighted]
    found.edges += edges_of(matrices[0])
    found.nonlinear_edges = edges_of(matrices[1]) if len(matrices) > 1 else None
    return found


def _weight_nodes(system: LabelledSystem, without: set[Entry]) -> tuple[Tape, list[dict[Entry, np.ndarray]]]:
    """Return a tape, and the node or block of nodes for each edge. The list has these for C and, on H, for W too."""
    linearised = system.system
    if isinstance(system, GraphSystem) and linearised.sizes is not None:
        if not (system.graph.weighted or system.graph.copies):  # there is nothing to write, however large the blocks
            return Tape(), [{}]
        return system.scalar.tape, [{entry: block for entry, block in system.blocks.items() if entry not in without}]
    tape = linearised.tape.clone()  # a `Graph` adds up repeated entries, and writes those sums on the tape

    def by_entry(entries: Entries) -> dict[Entry, np.ndarray]:
        triples = zip(entries.rows.tolist(), entries.columns.tolist(), entries.nodes.tolist(), strict=True)
        return {(i, j): node for i, j, node in sorted(triples)}

    edges = by_entry(Graph(replace(linearised, nonlinear_edges=None), tape).entries(False))
    matrices = [{entry: node for entry, node in edges.items() if entry not in without}]
    if linearised.nonlinear_edges is not None:
        matrices.append(by_entry(Graph(linearised, tape).entries(True)))
    return tape, matrices
