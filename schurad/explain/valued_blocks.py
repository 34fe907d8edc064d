"""The matrix C or H of an array function, whose entries are blocks in matrix symbols."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from schurad.explain.entry_values import EntryValues
from schurad.explain.working import ValuedSystem, change_in
from schurad.matrix_form.entries import EntryWriter, factor_count
from schurad.matrix_form.expression import Expr, transposed
from schurad.matrix_form.text import text
from schurad.matrix_form.typeset import expression_latex, expression_mathml
from schurad.report.document import Line
from schurad.report.notation import NEXT_TO, Bracketed, Math, Name, Typeset, joined, outside_brackets
from schurad.system.array_system import ArraySystem
from schurad.system.blocks import BlockEntry
from schurad.system.stage import Entry, Product

_MOST_CELL_CHARACTERS = 22
_MOST_FACTORS = 60  # a block whose terms have more is not worked out, and stands by its name
_MOST_WORK = 400  # in factors of all blocks; beyond this, the page multiplies them out by itself


def typeset(e: Expr) -> Math:
    return Math(Typeset(text(e), expression_latex(e), expression_mathml(e)))


class ValuedBlocks(ValuedSystem):
    """A value is a `BlockEntry`, or None if it is too long to be worked out."""

    names_its_blocks = False

    def __init__(self, labelled: ArraySystem) -> None:
        self.arrays, self.writer = labelled, EntryWriter(labelled)
        super().__init__(labelled, None)
        self.is_scalar = False

    def _read_entries(self) -> EntryValues:
        return dict(self.arrays.entries)

    def diagonal(self, row: int) -> Math:
        vertex = min(row, len(self.row_labels) - 1 - row) if self.is_symmetric_h else row
        return Math("−I" if self.arrays.vertices[vertex].shape else "−1")

    def formula(self, value: BlockEntry | None) -> Math:
        assert value is not None
        image, direction = self.writer.written(value)
        return typeset(image) if direction is None else Math(typeset(direction), " ↦ ", typeset(image))

    def transposed_formula(self, value: BlockEntry | None) -> Math | None:
        """Write the block's transpose, unless it is a linear map."""
        assert value is not None
        image, direction = self.writer.written(value)
        return typeset(transposed(image)) if direction is None else None

    def term(self, key: Entry, value: BlockEntry | None, column: int) -> tuple[bool, Math]:
        assert value is not None
        image, direction = self.writer.written(value)
        written = typeset(image)
        if set(outside_brackets(written)) & set("+-" if direction is not None else "+-./"):
            written = Math(Bracketed(written))
        return False, Math(written, NEXT_TO, change_in(self.row_labels[column])) if direction is None else written

    def adjoint_equations(self) -> list[Math]:
        """Write the adjoint of each pivot, from the last to the first."""
        pivots = reversed(self.linearised.pivots.tolist())
        values = {
            self.row_labels[~k]: self.writer.adjoint(self.arrays.adjoints[self.arrays.vertices[k]]) for k in pivots
        }
        return [Math(Name(name), " = ", typeset(value)) for name, value in values.items()]

    def fits_in_cell(self, value: BlockEntry | None) -> bool:
        return value is not None and len(self.formula(value).text()) <= _MOST_CELL_CHARACTERS

    def cell(self, key: Entry, value: BlockEntry | None, is_mirrored: bool = False) -> Math:
        """Show the block or, in the mirrored place, its transpose. One that does not fit stands by its name."""
        write = self.transposed_formula if is_mirrored else self.formula
        return (write(value) if self.fits_in_cell(value) else None) or self._name(key, is_mirrored)

    def _name(self, key: Hashable, is_transposed: bool) -> Math:
        name = self.entry_name(key)
        return Math(*name.parts[:-1], ")ᵗ") if is_transposed else name

    @property
    def is_overworked(self) -> bool:
        return self.writer.work > _MOST_WORK

    def work_products(self, values: dict[Hashable, BlockEntry | None], products: Sequence[Product]) -> list[Line]:
        """Perform a pivot's products in `values`, and return a line for each entry that they change."""
        terms: dict[Hashable, list[Math]] = {}
        updated = set(values)
        for product in products:
            key = product.result
            values[key] = _result_of(product, values)
            if isinstance(key, tuple):  # the product W(v,v) c(v,j) is shown only as a part of those that use it
                terms.setdefault(key, [self.entry_name(key)] if key in updated else []).extend(self._terms(product))
        lines = []
        for key, parts in terms.items():
            value = Math() if (block := values[key]) is None else Math(" = ", self.formula(block))
            formula = Math(self.entry_name(key), " ← ", joined(parts, " + "), value)
            lines.append(Line(formula, "update" if key in updated else "fill"))
        return lines

    def _terms(self, product: Product) -> list[Math]:
        """Write a product by the names of its factors. One that lands on W's diagonal comes with its transpose."""
        if isinstance(product.right, int):
            assert isinstance(product.left, tuple)
            pivot = product.left[0]
            factors = [(product.left, True), ((~pivot, pivot), False), ((pivot, product.right), False)]
        else:
            factors = [(product.left, product.transposes_left), (product.right, False)]  # type: ignore[list-item]
        as_it_is = joined((self._name(key, is_turned) for key, is_turned in factors), " · ")
        turned = joined((self._name(key, not is_turned) for key, is_turned in reversed(factors)), " · ")
        if product.doubled:
            return [as_it_is, turned]
        return [turned if product.transposes_result else as_it_is]


def _result_of(product: Product, values: dict[Hashable, BlockEntry | None]) -> BlockEntry | None:
    """Return an entry with a product added to it, or None if that or any of its parts is too long."""
    needed = {key for key in (product.left, product.right, product.result) if key in values}
    known = {key: value for key in needed if (value := values[key]) is not None}
    if len(known) < len(needed):
        return None
    block = product.of(known, BlockEntry.times, BlockEntry.plus, BlockEntry.transposed)
    block = known[product.result].plus(block) if product.result in known else block
    return block if factor_count(block) <= _MOST_FACTORS else None
