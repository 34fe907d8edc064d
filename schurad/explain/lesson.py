"""Write an elimination up as a lesson: the program, the chain rule, the matrix, every step, and the Schur complement.

The text is for students. It calls the adjoint of a vertex its "mirror", because that is how the pictures show it.
"""

from __future__ import annotations

import os
from dataclasses import dataclass

from schurad.backend.lazy import LazyDerivative
from schurad.explain.block_lesson import introduction, pivot_rule, program_blocks, result_blocks
from schurad.explain.chain_rule import adjoint_blocks, chain_rule_blocks
from schurad.explain.matrices import block_grid, long_entries, matrix_grid, note_on_row_order, schur_complement_blocks
from schurad.explain.stepper import Stepper
from schurad.explain.summary import MOST_ROWS, cost_sentence, elimination_summary, needs_summary, system_summary
from schurad.explain.system_board import SystemBoard
from schurad.explain.valued_blocks import ValuedBlocks
from schurad.explain.worked_moves import WorkedMove, work_plan
from schurad.explain.working import ValuedSystem
from schurad.hints import PointWithArguments
from schurad.orders.study import CountedOrder
from schurad.report.document import (
    Block,
    Document,
    Grid,
    Heading,
    KeyToMarks,
    Lines,
    Paragraph,
    Prose,
    paragraph_with_math,
)
from schurad.report.listing import point_of, symbol
from schurad.report.notation import Math, Name, joined, names
from schurad.system.array_system import ArraySystem, needs_scalars
from schurad.system.labelled import LabelledSystem
from schurad.system.replay import Plan, kind_of
from schurad.tape.signature import item_names
from schurad.writers.closed_form import ClosedForm

_MOST_REPEATED_ROWS = 14  # a matrix up to this size is printed again after each step


def system_display(labelled: LabelledSystem) -> str:
    """Return the HTML that a notebook shows for a system that has no elimination order."""
    if needs_summary(labelled):
        return Document("", system_summary(labelled)).fragment()
    system = valued(labelled, None)
    return Document("", [*_program(system), Stepper(SystemBoard(system)), *long_entries(system)]).fragment()


@dataclass(frozen=True)
class Lesson:
    """An elimination that is to be shown: a system, an order on it, and the Schur complement that results."""

    labelled: LabelledSystem
    order: CountedOrder
    result: LazyDerivative | None  # None if the vertices are arrays

    def document(self, at: PointWithArguments | None) -> Document:
        """Return the whole lesson, in numbers at the point `at`, or in formulas if that is None."""
        title = f"The {'Hessian' if self.labelled.is_second_order else 'Jacobian'} as a Schur complement"
        if at is not None and isinstance(self.labelled, ArraySystem):
            raise needs_scalars("Working at a point", "Leave the point out, to see the steps in matrix symbols. ")
        if at is not None:
            point_of(self.labelled.signature, at)  # a summary has no use for the point, but a bad one is still an error
        if needs_summary(self.labelled, self.order):
            return Document(title, elimination_summary(self.labelled, self.order, self.result))
        system = valued(self.labelled, at)
        blocks = _program(system)
        if isinstance(system, ValuedBlocks) or (system.is_scalar and system.listing.statements):
            blocks.insert(0, Heading("The program"))
        blocks += *chain_rule_blocks(system), *adjoint_blocks(system)
        moves, stepper = self._work_out(system)
        blocks += [Heading("The graph and the matrix"), *_introduction(system), stepper, *long_entries(system)]
        blocks += [Heading("The steps"), *_note_on_moves(system, self.order.plan), *step_blocks(system, moves)]
        name, note = ("Hessian", note_on_row_order(system)) if self.labelled.is_second_order else ("Jacobian", "")
        blocks += [Heading("The Schur complement"), Paragraph(f"What is left is the {name}. ", note)]
        blocks += [*self._outcome(system, moves)]
        return Document(title, blocks)

    def display(self) -> str:
        """Return the HTML that a notebook shows: the stepper and the result, without the steps in writing."""
        if needs_summary(self.labelled, self.order):
            return Document("", elimination_summary(self.labelled, self.order, self.result)).fragment()
        system = valued(self.labelled, None)
        moves, stepper = self._work_out(system)
        outcome = [Paragraph("The Schur complement:"), *self._outcome(system, moves)]
        # The program is written last, so that it defines the short names that the moves have introduced.
        return Document("", [*_program(system), stepper, *outcome]).fragment()

    def _work_out(self, system: ValuedSystem) -> tuple[list[WorkedMove], Stepper]:
        moves = work_plan(system, self.order.plan)
        return moves, Stepper(SystemBoard(system, is_vertex_order=kind_of(self.order.plan) == "vertex"), moves)

    def _outcome(self, system: ValuedSystem, moves: list[WorkedMove]) -> list[Block]:
        """Show the Schur complement and what it has cost."""
        values, cost = moves[-1].values if moves else system.initial_entries, cost_sentence(self.labelled, self.order)
        if isinstance(system, ValuedBlocks):
            return [*result_blocks(system, values), cost]
        blocks, sizes = schur_complement_blocks(system, values), system.linearised.sizes
        if sizes is not None and sum(sizes) <= MOST_ROWS and self.result is not None:
            blocks += _numbers_in_blocks(system, sizes.tolist(), self.result)
        return [*blocks, cost]


def valued(labelled: LabelledSystem, at: PointWithArguments | None) -> ValuedSystem:
    return ValuedBlocks(labelled) if isinstance(labelled, ArraySystem) else ValuedSystem(labelled, at)


def _program(system: ValuedSystem) -> list[Block]:
    """List the lines of the program. A graph whose vertices are vectors has none, and gets their sizes instead."""
    if isinstance(system, ValuedBlocks):
        return program_blocks(system)
    if system.linearised.sizes is not None:
        sizes = zip(system.row_labels, system.linearised.sizes.tolist(), strict=True)
        listed = joined(Math(Name(label), f": {size}") for label, size in sizes)
        return [Paragraph("The vertices are vectors, so the entries are dense blocks. The sizes are ", listed, ".")]
    blocks = system.listing.blocks()
    if sources := system.labelled.sources:
        lines = (
            Math(Name(str(label)), ": ", Name(os.path.basename(line.partition(": ")[0])))
            for label, line in sources.items()
        )
        blocks += Paragraph("These lines of Python made the vertices:"), Lines(lines, program=True)
    if system.labelled.function.undefined:
        taylor = "An undefined function stands as its Taylor polynomial, in increments of value 0 and slope 1."
        blocks.append(Paragraph(taylor))
    if system.at is None and (definitions := system.listing.definitions()):
        blocks += Paragraph("Long parts of the derivatives have names:"), Lines(definitions)
    return blocks


def _vertices_by_kind(system: ValuedSystem) -> Paragraph:
    """Write the sentence that names the inputs, the intermediates and the outputs."""

    def listed(kind: str, start: int, stop: int) -> Prose:
        labels = system.row_labels[start:stop]
        return Prose(f"{kind} ", names(labels)) if labels else Prose(f"no {kind}")

    inputs = listed("inputs", 0, system.inputs)
    if system.is_unsymmetric_h:
        return Paragraph(
            "There are ", inputs, " and ", listed("intermediates", system.inputs, system.linearised.size // 2), "."
        )
    intermediates = listed("intermediates", system.inputs, system.first_output)
    outputs = listed("outputs", system.first_output, system.linearised.size)
    return Paragraph("There are ", inputs, "; ", intermediates, "; and ", outputs, ".")


def _introduction(system: ValuedSystem) -> list[Block]:
    """Explain what the entries and the blocks of the matrix mean."""
    if isinstance(system, ValuedBlocks):
        return [_vertices_by_kind(system), *introduction(system)]
    meaning = paragraph_with_math(
        "The entry $c(i,j)$ is the derivative of $i$ by its operand $j$, and the weight of the edge $j → i$ in the "
        "graph. The blocks of the matrix have these names:"
    )
    goal = (
        "$L$ holds the derivatives of intermediates by earlier intermediates. It is strictly lower triangular, and is "
        "not the $L$ of an LU factorisation. "
    )
    if not system.labelled.is_second_order:
        goal += (
            "Eliminating the intermediates leaves the Schur complement $J = R − T(L − I)⁻¹B$, which is the Jacobian."
        )
        return [_vertices_by_kind(system), meaning, block_grid(system), paragraph_with_math(goal)]
    goal += (
        "The adjoints make a mirror image of the graph, so an adjoint is also called a mirror. In their rows and "
        "columns, each block stands in reverse order. $X$, $Y$ and $Z$ hold the nonlinear edges, which join a vertex "
        "$j$ to the mirror of a vertex $i$. Their weight $W(i,j)$ is the sum, over the lines, of the line's adjoint "
        "times its second derivative by $i$ and $j$. With $M = (I − L)⁻¹$, eliminating the intermediates and their "
        "mirrors leaves the Hessian $X + ZᵀMB + BᵀMᵀZ + BᵀMᵀYMB$. That is $KᵀWK$, where $K$ has $I$ above $MB$, "
        "and $W$ is made of $X$, $Y$ and $Z$."
    )
    if system.is_unsymmetric_h:
        goal += " Here each mirror is a pivot of its own, and all entries are called $c(i,j)$."
    return [_vertices_by_kind(system), meaning, block_grid(system), paragraph_with_math(goal)]


def _note_on_moves(system: ValuedSystem, plan: Plan) -> list[Block]:
    """Explain edge moves or face moves, if the order consists of them."""
    if kind_of(plan) == "vertex":
        return []
    if kind_of(plan) == "edge":
        edges = "A move removes one entry: forward by a row operation, or backward by a column operation."
        return [Paragraph(edges, " A vertex goes with its last edge on either side.")]
    faces = paragraph_with_math(
        "A face move makes a single product, of two vertices of the line graph. These begin as the entries, numbered "
        "row by row, and each new one takes the next number. An entry may be held in several parts, of which the "
        "matrix shows the sum."
    )
    numbered = (Math(Name(f"e{k}"), " = ", system.entry_name(key)) for k, key in enumerate(system.initial_entries))
    return [faces, Paragraph(joined(numbered), ".")]


def step_blocks(system: ValuedSystem, moves: list[WorkedMove]) -> list[Block]:
    """Write out each move under a heading of its own, followed by the matrix that it leaves if that is small."""
    if not moves:
        return [Paragraph("There is nothing to eliminate.")]
    removed = set(system.dropped_outputs)
    repeats_matrix = len(system.row_labels) - 2 * len(removed) <= _MOST_REPEATED_ROWS
    blocks = pivot_rule(system) if isinstance(system, ValuedBlocks) else _row_operation_rule(system)
    if repeats_matrix:
        blocks += (
            KeyToMarks(),
            paragraph_with_math("An entry that is too long for its cell stands there by its name, such as $c(i,j)$."),
        )
    for count, move in enumerate(moves, 1):
        if move.removes_pivot:
            removed.add(move.pivot)
        blocks += Heading(f"{count}. ", move.title, level=3), Lines(move.lines)
        if repeats_matrix:
            blocks.append(matrix_grid(system, move.values, removed, move.marks))
    return blocks


def _row_operation_rule(system: ValuedSystem) -> list[Block]:
    """Explain what a step does."""
    rule = (
        "Every pivot is $−1$, so there is no division: a row that has an entry in the pivot's column gets that "
        "multiple of the pivot's row. A product that lands on a zero is fill, and one that lands on an entry is an "
        "update."
    )
    blocks: list[Block] = [paragraph_with_math(rule)]
    if system.is_symmetric_h:
        symmetry = paragraph_with_math(
            "The outputs lie on no path from an input to its mirror, so they are dropped first. Each operation is also "
            "done on the mirrored columns. Symmetry gives that for nothing, so one triangle of $W$ is worked out, and "
            "a product that lands on its diagonal from both sides counts twice. The product "
            f"${system.temporary_letter}(j) = W(v,v) · c(v,j)$ stands for a moment in the row of the pivot's mirror."
        )
        blocks.append(symmetry)
    return blocks


def _numbers_in_blocks(system: ValuedSystem, sizes: list[int], result: LazyDerivative) -> list[Block]:
    """Show a Schur complement of dense blocks entry by entry, unless it has parameters and no point gives them."""
    signature = result.definition.signature
    if system.at is None and signature.parameters:
        return []
    point = {} if system.at is None else point_of(system.labelled.signature, system.at)
    values = ClosedForm(result.definition, signature, result.program).expanded()
    values = values.xreplace({name: point.get(symbol(name.name), name) for name in values.free_symbols})
    outputs = zip(system.row_labels[system.first_output :], sizes[system.first_output :], strict=True)
    rows = [Math(Name(name)) for label, size in outputs for name in item_names(label, (size,) if size > 1 else ())]
    cells = {(i, j): Math(values[i, j]) for i in range(values.rows) for j in range(values.cols)}
    return [Paragraph("Entry by entry:"), Grid(rows, [Math(Name(name)) for name in signature.variables], cells)]
