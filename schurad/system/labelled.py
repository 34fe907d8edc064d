"""Systems whose vertices have labels: the data behind the public `System`.

A `FunctionSystem` comes from a function, and a `GraphSystem` (in `graph_system.py`) from a list of edges. An
`UnsymmetricSystem` is a second view of either one's H. An `ArraySystem` (in `array_system.py`) has blocks for entries.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from schurad.hints import Label
from schurad.system.linearise import Linearised, linearise_function
from schurad.system.matrices import Matrices
from schurad.system.reshape import unsymmetric, within_statements, without
from schurad.tape.function import Function
from schurad.tape.signature import Signature, unused_name
from schurad.tape.singular_values import with_rotations
from schurad.tape.tape import VARIABLES


def plain_label(label: object) -> Label:
    """Convert a label to Python's own hashable types. JSON turns tuples into lists, and NumPy has its own scalars."""
    if type(label) in (int, str):
        return label
    if isinstance(label, np.generic):
        return label.item()
    return tuple(map(plain_label, label)) if isinstance(label, list | tuple) else label


class LabelledSystem(ABC):
    """C or H with a label for each vertex. Labels may be of any type, and are told apart by their text."""

    system: Linearised  # what is eliminated
    lines: dict[str, int]  # the node of each named line, on the tape of `system`

    @property
    @abstractmethod
    def function(self) -> Function:
        """The function whose variables and parameters the entries depend on."""

    @property
    @abstractmethod
    def labels(self) -> list[Label]:
        """The label of each vertex of `system`."""

    @property
    def aliases(self) -> dict[str, str]:
        """The further names that some vertices have, each with the label that it stands for."""
        return {}

    @property
    def sources(self) -> dict[Label, str]:
        """For each vertex of a traced function, the line of Python that made it."""
        return {}

    def after(self, order: np.ndarray) -> LabelledSystem:
        """Return the system that is left when these vertices have been eliminated."""
        raise NotImplementedError

    @property
    def scalar(self) -> Linearised:
        """The system with a vertex for each number. It differs from `system` only if vertices have sizes."""
        return self.system

    @property
    def differentiates(self) -> bool:
        """Whether the Schur complement is a derivative of `function`."""
        return True

    @property
    def symmetric(self) -> LabelledSystem:
        """The system that an `UnsymmetricSystem` was made from. Any other system gives itself."""
        return self

    @property
    def cost_unit(self) -> str:
        """What the cost of an order counts."""
        return "multiplication"

    @property
    def why_only_vertices(self) -> str:
        """The end of the error for an edge or face move. It is empty if such moves are allowed."""
        if self.system.nonlinear_edges is None:
            return ""
        return "H is eliminated by a vertex together with its adjoint. For edge and face moves, use S.unsymmetric()."

    @cached_property
    def pivots(self) -> tuple[Label, ...]:
        return tuple(self.labels[self.system.inputs : self.system.size - self.system.outputs])

    @property
    def is_second_order(self) -> bool:
        """Whether the matrix is H, and not C."""
        return self.symmetric.system.nonlinear_edges is not None

    @property
    def row_count(self) -> int:
        """The number of rows of the whole matrix. H has one for each vertex and one for its adjoint."""
        return self.symmetric.system.size * (2 if self.is_second_order else 1)

    @cached_property
    def row_labels(self) -> tuple[Label, ...]:
        """The labels of all rows. In H the adjoints follow in reverse order, so row ~i is the adjoint of vertex i."""
        adjoints = self.symmetric.adjoint_labels() if self.is_second_order else []
        return (*self.symmetric.labels, *reversed(adjoints))

    @cached_property
    def signature(self) -> Signature:
        """What a point must give. The H of a vector function also depends on a weight for each output."""
        function = self.function
        is_weighted = self.is_second_order and function.shape
        return function.signature.weighted(function.shape) if is_weighted else function.signature

    def adjoint_labels(self) -> list[str]:
        """Label each vertex's adjoint: add _bar to the vertex's label, then underscores until the label is new."""
        taken, adjoints = set(map(str, self.labels)), []
        for label in self.labels:
            adjoint = unused_name(f"{label}_bar", taken)
            taken.add(adjoint)
            adjoints.append(adjoint)
        return adjoints

    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and the columns of the whole matrix's entries. A vertex with a size counts as one row."""
        _, entries = Matrices(self.symmetric.system).part(None)
        return entries.rows, entries.columns

    def labelled_edges(self) -> list[tuple[Label, Label]]:
        """Return the source and the target of each entry off the whole matrix's diagonal."""
        labels, (rows, columns) = list(self.vertex_attributes()), self.pattern()
        return [(labels[j], labels[i]) for j, i in sorted(zip(columns.tolist(), rows.tolist(), strict=True)) if i != j]

    def vertex_attributes(self) -> dict[Label, dict[str, object]]:
        """Describe each row of the whole matrix."""
        system, described = self.symmetric.system, dict[Label, dict[str, object]]()
        for v, label in enumerate(self.row_labels):
            own = min(v, 2 * system.size - 1 - v)
            role = "input" if own < system.inputs else "pivot" if own < system.size - system.outputs else "output"
            described[label] = {"role": role if v == own else "adjoint"}
            described[label] |= {} if system.sizes is None else {"size": int(system.sizes[own])}
            described[label] |= {"source": self.sources[label]} if label in self.sources else {}
        return described


class FunctionSystem(LabelledSystem):
    """C or H of a function as it is written, with a row for every variable, used or not.

    With `by_statement`, the vertices inside each statement are eliminated at once, so only statements are pivots.
    `gone` has the labels of further pivots that have been eliminated.
    """

    def __init__(
        self, function: Function, second_order: bool, by_statement: bool = False, gone: Sequence[Label] = ()
    ) -> None:
        function = with_rotations(function)
        self._function, self.by_statement, self.gone = function, by_statement, list(gone)
        copy = function.on(function.program.copy())  # local derivatives are written onto the copy's tape
        tape, self.lines, self._origins = copy.program.tape, copy.lines, copy.origins
        variables = np.array([tape.input(VARIABLES, k) for k in range(function.signature.size)], np.int32)
        self.system = linearise_function(copy, variables, second_order, weighted=bool(function.shape))
        if by_statement:
            reduced, kept = without(self.system, within_statements(self.system))
            self.system = replace(reduced, statements=np.ones(len(kept), bool))
        if gone:
            (labels, aliases), whole = self._labels_and_aliases, self.system
            number = {label: v for v, label in enumerate(labels)}
            reduced, kept = without(whole, np.array([number[label] for label in gone], np.int32), keeps_zeros=True)
            self.system = replace(reduced, statements=None if whole.statements is None else whole.statements[kept])
            left = [labels[v] for v in kept.tolist()]
            self._labels_and_aliases = left, {name: label for name, label in aliases.items() if label in left}

    def after(self, order: np.ndarray) -> LabelledSystem:
        gone = [*self.gone, *(self.labels[v] for v in order.tolist())]
        return FunctionSystem(self.function, self.is_second_order, self.by_statement, gone)

    @cached_property
    def sources(self) -> dict[Label, str]:
        if self._origins is None:
            return {}
        pairs = zip(self.labels, self.system.nodes.tolist(), strict=True)
        return {label: line for label, node in pairs if (line := self._origins.of(node))}

    @property
    def function(self) -> Function:
        return self._function

    @property
    def labels(self) -> list[Label]:
        return self._labels_and_aliases[0]

    @property
    def aliases(self) -> dict[str, str]:
        return self._labels_and_aliases[1]

    @cached_property
    def _labels_and_aliases(self) -> tuple[list[Label], dict[str, str]]:
        """A vertex takes the name of the first line that computes it. The others are v1, v2 and so on."""
        function, system = self.function, self.system
        labels: list[Label] = [*function.signature.variables, *[None] * (system.size - system.inputs)]
        nodes = system.nodes.tolist()
        # An output that is used again appears twice: as a pivot, and later as a copy. This finds the pivot.
        first_vertex = {node: i for i, node in reversed(list(enumerate(nodes)))}
        aliases = {}
        for name, node in self.lines.items():
            i = first_vertex.get(node)
            if i is not None and labels[i] is None:
                labels[i] = name
            elif i is not None:
                aliases[name] = str(labels[i])
        taken = {*function.signature.variables, *function.lines, *(a.name for a in function.signature.arguments)}
        fresh = (name for k in itertools.count(1) if (name := f"v{k}") not in taken)
        is_copy = [first_vertex[node] != i or not system.tape.operands(node) for i, node in enumerate(nodes)]
        # Number the operations in their order of evaluation, and then the copies.
        for i in sorted(range(system.inputs, system.size), key=lambda i: (is_copy[i], 0 if is_copy[i] else nodes[i])):
            labels[i] = labels[i] or next(fresh)
        return labels, aliases


class UnsymmetricSystem(LabelledSystem):
    """H as a first-order system, in which each adjoint is a pivot of its own and need not go with its vertex."""

    def __init__(self, symmetric: LabelledSystem) -> None:
        self._symmetric, self.lines = symmetric, symmetric.lines
        self.system = unsymmetric(symmetric.system)

    @property
    def symmetric(self) -> LabelledSystem:
        return self._symmetric

    @property
    def function(self) -> Function:
        return self.symmetric.function

    @cached_property
    def labels(self) -> list[Label]:
        half = self.system.size // 2  # the outputs and their adjoints are left out
        return [*self.symmetric.labels[:half], *self.symmetric.adjoint_labels()[:half][::-1]]

    @property
    def aliases(self) -> dict[str, str]:
        return self.symmetric.aliases

    @property
    def sources(self) -> dict[Label, str]:
        return self.symmetric.sources

    @property
    def differentiates(self) -> bool:
        return self.symmetric.differentiates


def as_first_order(labelled: LabelledSystem) -> LabelledSystem:
    """Return the system in a form that edge and face moves apply to. C is in that form already."""
    return labelled if labelled.system.nonlinear_edges is None else UnsymmetricSystem(labelled)
