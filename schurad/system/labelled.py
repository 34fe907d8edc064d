"""A function's system with a label for each vertex."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from schurad.system.linearise import Linearised, linearise
from schurad.system.reshape import unsymmetric, within_statements, without
from schurad.tape.function import Function
from schurad.tape.operations import INPUT
from schurad.tape.tape import ONE, VARIABLES, WEIGHTS


class LabelledSystem:
    """A system whose vertices have labels. Labels may be of any type, and are told apart by their text."""

    system: Linearised
    lines: dict[str, int]  # the node of each named line

    @property
    def function(self) -> Function:
        raise NotImplementedError

    @property
    def labels(self) -> list[Any]:
        raise NotImplementedError

    @property
    def aliases(self) -> dict[str, str]:
        return {}

    @property
    def scalar(self) -> Linearised:
        """The system with a vertex for each number."""
        return self.system

    @property
    def differentiates(self) -> bool:
        """Whether the Schur complement is a derivative of `function`."""
        return True

    @property
    def pivots(self) -> list[Any]:
        return self.labels[self.system.inputs : self.system.size - self.system.outputs]

    def adjoint_labels(self) -> list[str]:
        """The label of each vertex's adjoint: its own with _bar, and underscores while that is taken."""
        taken, mirrors = set(map(str, self.labels)), []
        for label in self.labels:
            mirror = f"{label}_bar"
            while mirror in taken:
                mirror += "_"
            taken.add(mirror)
            mirrors.append(mirror)
        return mirrors


class FunctionSystem(LabelledSystem):
    """C or H of a function, with a row for every variable, used or not."""

    def __init__(self, function: Function, second_order: bool, by_statement: bool = False) -> None:
        self._function, self.by_statement = function, by_statement
        copy = function.program.copy()
        tape, self.lines = copy.tape, function.lines_in(copy.image)
        variables = np.array([tape.input(VARIABLES, k) for k in range(function.signature.size)], np.int32)
        seeds = tape.append(INPUT, WEIGHTS, np.arange(len(copy.outputs))) if function.shape else np.array([ONE])
        self.system = linearise(copy, variables, seeds if second_order else None)
        if function.signature.names is not None:  # the lines of a Python function are not seen
            named = np.zeros(tape.size, bool)
            named[list(self.lines.values())] = True
            self.system = replace(self.system, statements=named[self.system.nodes])
        if by_statement:
            reduced, kept = without(self.system, within_statements(self.system))
            self.system = replace(reduced, statements=np.ones(len(kept), bool))

    @property
    def function(self) -> Function:
        return self._function

    @cached_property
    def _labels_and_aliases(self) -> tuple[list[str], dict[str, str]]:
        function, system = self.function, self.system
        labels: list[str | None] = [*function.signature.variables, *[None] * (system.size - system.inputs)]
        nodes = system.nodes.tolist()
        first = {v: i for i, v in reversed(list(enumerate(nodes)))}  # a copy comes after what it copies
        aliases = {}
        for name, v in self.lines.items():
            i = first.get(v)
            if i is not None and labels[i] is None:
                labels[i] = name
            elif i is not None:
                aliases[name] = str(labels[i])
        taken = {*function.signature.variables, *function.lines, *(a.name for a in function.signature.arguments)}
        fresh = (name for k in itertools.count(1) if (name := f"v{k}") not in taken)
        is_copy = [first[v] != i or not system.tape.operands(v) for i, v in enumerate(nodes)]
        for i in sorted(range(system.inputs, system.size), key=lambda i: (is_copy[i], 0 if is_copy[i] else nodes[i])):
            labels[i] = labels[i] or next(fresh)
        return [str(label) for label in labels], aliases

    @property
    def labels(self) -> list[str]:
        return self._labels_and_aliases[0]

    @property
    def aliases(self) -> dict[str, str]:
        return self._labels_and_aliases[1]


class UnsymmetricSystem(LabelledSystem):
    """H with every mirror a pivot of its own."""

    def __init__(self, symmetric: LabelledSystem) -> None:
        self.symmetric, self.lines = symmetric, symmetric.lines
        self.system = unsymmetric(symmetric.system)

    @property
    def function(self) -> Function:
        return self.symmetric.function

    @cached_property
    def labels(self) -> list[Any]:
        half = self.system.size // 2
        return [*self.symmetric.labels[:half], *self.symmetric.adjoint_labels()[:half][::-1]]

    @property
    def aliases(self) -> dict[str, str]:
        return self.symmetric.aliases

    @property
    def differentiates(self) -> bool:
        return self.symmetric.differentiates
