"""The matrix C or H with a label for each row and a value for each entry, ready to be eliminated as if by hand.

Entries have the keys that `Stage` gives them: (i, j) for the edge c(i, j), and (~i, j) with i ≥ j for the nonlinear
edge W(i, j). The diagonal of −1 is not stored. H lists the adjoints after the vertices, in reverse order, so Python's
negative index ~i = −1 − i picks the row of vertex i's adjoint.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property

from schurad.explain.entry_values import MASKED_WEIGHT, EntryValue, EntryValues, fits_in_cell, plus
from schurad.hints import PointWithArguments
from schurad.report.listing import Listing
from schurad.report.notation import NEXT_TO, Math, Name, entry, factor
from schurad.system.labelled import LabelledSystem
from schurad.system.linearise import Linearised
from schurad.system.stage import Entry, Stage, curved


def change_in(label: str) -> Math:
    """Write a differential, such as dx."""
    return Math("d", Name(label))


class ValuedSystem:
    """A system whose entries are SymPy formulas or, if the point `at` is given, numbers.

    The matrix is one of three kinds:

    - C, whose Schur complement is the Jacobian;
    - a symmetric H, in which a vertex and its adjoint are one pivot, so that one key stands for two positions;
    - an unsymmetric H, which is stored and eliminated like a C in which the adjoints are vertices of their own.
    """

    names_its_blocks = True  # as B, L − I, R, T and so on

    def __init__(self, labelled: LabelledSystem, at: PointWithArguments | None) -> None:
        self.labelled, self.at = labelled, at
        self.linearised = linearised = labelled.system
        self.is_symmetric_h = linearised.nonlinear_edges is not None
        self.is_unsymmetric_h = labelled.is_second_order and not self.is_symmetric_h
        self.is_scalar = linearised.sizes is None  # otherwise vertices are vectors, and entries are dense blocks
        self.row_labels = [str(label) for label in (labelled.row_labels if self.is_symmetric_h else labelled.labels)]
        self.inputs = linearised.inputs  # how many there are; they are the first vertices
        self.first_output = linearised.size - linearised.outputs
        # The outputs of a symmetric H lie on no path from an input to its adjoint, and go before the first pivot.
        self.dropped_outputs = range(self.first_output, linearised.size) if self.is_symmetric_h else range(0)
        self.all_entries = self._read_entries()
        # The elimination starts from these: all entries but those in the rows of the dropped outputs.
        self.initial_entries: EntryValues = {key: self.all_entries[key] for key in Stage(linearised).entries()}

    @cached_property
    def listing(self) -> Listing:
        """The lines of the program in symbols. It also keeps the short names that are given to long formulas."""
        return Listing(self.labelled.symmetric, self.labelled.signature, self.at, self.linearised.tape)

    @cached_property
    def temporary_letter(self) -> str:
        """The letter that names the temporary product W(v,v) · c(v,j). It is chosen to differ from the user's names."""
        taken = {*self.row_labels, *self.labelled.signature.parameters}
        return next((letter for letter in "sqrpgkmn" if letter not in taken), "s")

    @property
    def result_labels(self) -> tuple[list[str], list[str]]:
        """The labels of the rows and of the columns of the Jacobian or Hessian."""
        columns = self.row_labels[: self.inputs]
        return columns if self.labelled.is_second_order else self.row_labels[self.first_output :], columns

    def entry_name(self, key: Hashable) -> Math:
        """Return a name such as c(u,x) or W(u,x). A key that is a single vertex j stands for W(v,v) · c(v,j)."""
        labels = self.row_labels
        if isinstance(key, int):
            return entry(self.temporary_letter, labels[key])
        assert isinstance(key, tuple)
        i, j = key
        return entry("c", labels[i], labels[j]) if i >= 0 else entry("W", labels[~i], labels[j])

    def diagonal(self, row: int) -> Math:
        return Math("−1" if self.is_scalar else "−I")

    def formula(self, value: EntryValue) -> Math:
        """Write a value in full."""
        return Math(value)

    def fits_in_cell(self, value: EntryValue) -> bool:
        return fits_in_cell(value)

    def cell(self, key: Entry, value: EntryValue, is_mirrored: bool = False) -> Math:
        """Return what the matrix shows for an entry, at its own position or the mirrored one: its value or its name."""
        return Math(value) if fits_in_cell(value) else self.entry_name(key)

    def term(self, key: Entry, value: EntryValue, column: int) -> tuple[bool, Math]:
        """Write an entry times the change in its column's vertex. Say first whether a minus sign has been taken out."""
        change = change_in(self.row_labels[column])
        if value is None:
            return False, Math(self.entry_name(key), NEXT_TO, change)
        is_negative = not value.is_Add and value.could_extract_minus_sign()
        size = -value if is_negative else value
        return is_negative, change if size == 1 else Math(factor(size), NEXT_TO, change)

    def is_mirrored(self, key: Entry, position: tuple[int, int]) -> bool:
        """Say whether this is the second of an entry's `positions`, where a block stands transposed."""
        return position != (key[0] % len(self.row_labels), key[1])

    def positions(self, key: Entry) -> list[tuple[int, int]]:
        """Return each row and column of the whole matrix at which the entry stands.

        A symmetric H is symmetric about its antidiagonal, so it holds each entry twice unless the entry is W(i, i).
        """
        if not self.is_symmetric_h:
            return [key]
        (i, j), size = key, len(self.row_labels)
        return sorted({(i % size, j), (~j % size, ~i % size)})

    def schur_entries(self, values: EntryValues) -> EntryValues:
        """Return those of `values` that lie in the block of the Jacobian or Hessian, by its own rows and columns."""
        entries = {}
        row_count = self.inputs if self.is_symmetric_h else self.linearised.outputs
        for key, value in values.items():
            for i, j in self.positions(key):
                # The rows of a Hessian are the adjoints of the inputs, which H lists from its last row upwards.
                row = len(self.row_labels) - 1 - i if self.labelled.is_second_order else i - self.first_output
                if 0 <= row < row_count and j < self.inputs:
                    entries[row, j] = value
        return entries

    @cached_property
    def formulas(self) -> EntryValues:
        """The entries of C as formulas, even if there is a point. Those that need short names are numbers."""
        names = self.listing.abbreviations
        formulas = self._entries(self.linearised, self.listing.expression, with_w=False)
        return {
            key: self.all_entries[key] if value is None or value.has(*names) else value
            for key, value in formulas.items()
        }

    def edges_of(self, linearised: Linearised) -> EntryValues:
        """Return the entries of C of a system that shares this one's tape."""
        return self._entries(linearised, self._weight, with_w=False)

    def _read_entries(self) -> EntryValues:
        return self._entries(self.linearised, self._weight, with_w=True)

    def _entries(self, linearised: Linearised, weight_of: Callable[[int], EntryValue], with_w: bool) -> EntryValues:
        """Return the value of each entry. Several terms with the same key are added up."""
        edges, nonlinear = linearised.edges, linearised.nonlinear_edges
        keys: list[Entry] = list(zip(edges.rows.tolist(), edges.columns.tolist(), strict=True))
        nodes = edges.nodes.tolist()
        if nonlinear is not None and with_w:
            keys += map(curved, nonlinear.rows.tolist(), nonlinear.columns.tolist())
            nodes += nonlinear.nodes.tolist()
        entries: EntryValues = {}
        for key, node in zip(keys, nodes, strict=True):
            weight = weight_of(node)
            entries[key] = plus(entries[key], weight) if key in entries else weight
        return entries

    def _weight(self, node: int) -> EntryValue:
        """Return the formula or the number for a node of the tape."""
        if not self.is_scalar:
            return None
        return MASKED_WEIGHT if self.listing.is_masked(node) else self.listing.value(self.listing.expression(node))
