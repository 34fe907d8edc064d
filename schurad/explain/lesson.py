"""An elimination as a lesson: the program, its graph and matrix, every step, and the Schur complement."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from schurad.backend.lazy import LazyDerivative
from schurad.explain.matrices import complement, matrix, starred
from schurad.explain.spy import Spy
from schurad.explain.stepper import Stepper
from schurad.explain.working import Frame, Working
from schurad.orders.moves import plain_order
from schurad.orders.study import CountedOrder
from schurad.report.document import Block, Document, Grid, Heading, Lines, Paragraph, counted, said
from schurad.report.listing import point_of, symbol
from schurad.report.notation import Math, Name, joined, names
from schurad.system.labelled import LabelledSystem
from schurad.system.line_graph import Face
from schurad.tape.signature import item_names
from schurad.writers.closed_form import ClosedForm

MOST_ROWS, MOST_ENTRIES, MOST_PRODUCTS = 48, 200, 1500  # beyond any of these, there is a summary
_MOST_REPEATED = 14  # rows of a matrix that is printed again after each step
_MOST_LISTED = 20  # pivots of a summary's order


def system_display(system: LabelledSystem) -> str:
    """The HTML that a notebook shows for a system."""
    if _is_large(system):
        return Document("", [_size(system), _spy(system)]).fragment()
    working = Working(system, None)
    return Document("", [*_lines(working), Stepper(working, None), *starred(working, working.whole)]).fragment()


@dataclass(frozen=True)
class Lesson:
    """An elimination that is to be shown."""

    system: LabelledSystem
    order: CountedOrder
    result: LazyDerivative

    def document(self, at: Any) -> Document:
        system = self.system
        title = f"The {'Hessian' if system.is_second_order else 'Jacobian'} as a Schur complement"
        if at is not None:
            point_of(system.signature, at)  # a summary has no use for the point, but a bad one is still an error
        if _is_large(system, self.order):
            return Document(title, _summary(self))
        working = Working(system, at)
        blocks = _lines(working)
        if working.is_scalar and working.listing.statements:
            blocks.insert(0, Heading("The program"))
        frames, stepper = _worked(working, self.order)
        blocks += [Heading("The graph and the matrix"), *_introduction(working), stepper]
        blocks += starred(working, working.whole)
        blocks += [Heading("The steps"), *_moves(working, self.order.plan), *steps(working, frames)]
        return Document(title, [*blocks, Heading("The Schur complement"), *_outcome(working, frames, self)])

    def display(self) -> str:
        """The HTML that a notebook shows: the stepper and the outcome, without the steps in writing."""
        if _is_large(self.system, self.order):
            return Document("", _summary(self)).fragment()
        working = Working(self.system, None)
        frames, stepper = _worked(working, self.order)
        outcome = [Paragraph("The Schur complement:"), *_outcome(working, frames, self)]
        return Document("", [*_lines(working), stepper, *outcome]).fragment()


def _is_large(system: LabelledSystem, order: CountedOrder | None = None) -> bool:
    linear = system.system
    rows, entries = linear.size * (1 + (linear.nonlinear_edges is not None)), len(linear.edges.rows)
    products = order.fill + order.additions if order and linear.sizes is None else 0
    return bool(rows > MOST_ROWS or entries > MOST_ENTRIES or products > MOST_PRODUCTS)


def _worked(working: Working, order: CountedOrder) -> tuple[list[Frame], Stepper]:
    frames = working.frames(order.plan)
    return frames, Stepper(working, frames, choose=not isinstance(order.plan, list))


def _lines(working: Working) -> list[Block]:
    if not working.is_scalar:
        sizes = zip(working.rows, working.linear.sizes.tolist(), strict=True)
        listed = joined(Math(Name(label), f": {size}") for label, size in sizes)
        return [Paragraph("The vertices are vectors, so the entries are dense blocks. The sizes are ", listed, ".")]
    blocks = working.listing.blocks()
    if working.system.function.undefined:
        taylor = "An undefined function stands as its Taylor polynomial, in increments of value 0 and slope 1."
        blocks.append(Paragraph(taylor))
    if working.at is None and (definitions := working.listing.definitions()):
        blocks += Paragraph("Long parts of the derivatives have names:"), Lines(definitions)
    return blocks


def _groups(working: Working) -> Paragraph:
    rows, inputs, outputs = working.rows[: working.linear.size], working.linear.inputs, working.first_output
    parts: list[Any] = []
    for kind, labels in (
        ("inputs", rows[:inputs]),
        ("intermediates", rows[inputs:outputs]),
        ("outputs", rows[outputs:]),
    ):
        parts += [f"; {kind} ", names(labels)] if labels else [f"; no {kind}"]
    return Paragraph("The blocks, in order: ", parts[0][2:], *parts[1:], ".")


def _introduction(working: Working) -> list[Block]:
    meaning = said(
        "The entry $c(i,j)$ is the derivative of $i$ by its operand $j$, and the weight of the edge $j → i$. The "
        "diagonal is $−1$. The intermediate rows hold the blocks $B$ and $L − I$, and the output rows hold $R$ and $T$."
    )
    if working.is_unsymmetric:
        alone = "The adjoints follow in reverse order, and each is a pivot of its own. What is left is the Hessian."
        return [_groups(working), meaning, Paragraph(alone)]
    if not working.folded:
        return [_groups(working), meaning, said("Eliminating the intermediates leaves $J = R − T(L − I)⁻¹B$.")]
    mirror = said(
        "The adjoints follow in reverse order, on the mirror image of the graph. The nonlinear edge $W(i,j)$ joins $j$ "
        "to the mirror of $i$. It is the sum, over the lines, of the line's adjoint times its second derivative by $i$ "
        "and $j$. Its blocks are $X$ on the inputs, $Y$ on the intermediates and $Z$ between them. With "
        "$M = (I − L)⁻¹$, elimination leaves the Hessian $X + ZᵀMB + BᵀMᵀZ + BᵀMᵀYMB$."
    )
    return [_groups(working), meaning, mirror]


def _moves(working: Working, plan: Any) -> list[Block]:
    if not isinstance(plan, list):
        return []
    if not isinstance(plan[0], Face):
        edges = "A move removes one entry: forward by a row operation, or backward by a column operation."
        return [Paragraph(edges, " A vertex goes with its last edge on either side.")]
    faces = said(
        "A face move makes a single product, of two vertices of the line graph. These begin as the entries, numbered "
        "row by row, and each new one takes the next number. An entry may be held in several parts, of which the "
        "matrix shows the sum."
    )
    numbered = (Math(Name(f"e{a}"), " = ", working.name(key)) for a, key in enumerate(working.start))
    return [faces, Paragraph(joined(numbered), ".")]


def steps(working: Working, frames: list[Frame]) -> list[Block]:
    """Each move as row operations, with the matrix that it leaves."""
    if not frames:
        return [Paragraph("There is nothing to eliminate.")]
    gone = set(range(working.first_output, working.linear.size)) if working.folded else set()
    repeated = len(working.rows) - 2 * len(gone) <= _MOST_REPEATED
    marks = " In the matrices, fill has a box or square brackets, and an update is underlined or in angle brackets."
    blocks: list[Block] = [
        said(
            "Every pivot is $−1$, so there is no division: a row that has an entry in the pivot's column gets that "
            "multiple of the pivot's row. A product that lands on a zero is fill, and one that lands on an entry is an "
            "update." + marks * repeated
        )
    ]
    if working.folded:
        symmetry = said(
            "The outputs lie on no path from an input to its mirror, so they are dropped first. Each operation is also "
            "done on the mirrored columns. Symmetry gives that for nothing, so one triangle of $W$ is worked out, and "
            "a product that lands on its diagonal from both sides counts twice. The product "
            f"${working.scratch}(j) = W(v,v) · c(v,j)$ stands for a moment in the row of the pivot's mirror."
        )
        blocks.append(symmetry)
    for count, frame in enumerate(frames, 1):
        gone |= {frame.pivot} if frame.gone else set()
        blocks += Heading(f"{count}. ", frame.title, level=3), Lines(frame.lines)
        if repeated:
            blocks.append(matrix(working, frame.values, gone, frame.marks))
    return blocks


def _outcome(working: Working, frames: list[Frame], lesson: Lesson) -> list[Block]:
    blocks = complement(working, frames[-1].values if frames else working.start)
    if not working.is_scalar and sum(working.linear.sizes) <= MOST_ROWS:
        blocks += _block_numbers(working, lesson.result)
    return [*blocks, _cost(lesson.order)]


def _block_numbers(working: Working, result: LazyDerivative) -> list[Block]:
    """The Schur complement of a graph with sizes, if it comes out in numbers."""
    signature = result.definition.signature
    if working.at is None and signature.parameters:
        return []
    point = {} if working.at is None else point_of(working.system.signature, working.at)
    values = ClosedForm(result.definition, signature, result.program).expanded()
    values = values.xreplace({name: point.get(symbol(name.name), name) for name in values.free_symbols})
    outputs = zip(working.rows[working.first_output :], working.linear.sizes[working.first_output :], strict=True)
    rows = [Math(Name(name)) for label, size in outputs for name in item_names(label, (size,) * int(size > 1))]
    cells = {(i, j): Math(values[i, j]) for i in range(values.rows) for j in range(values.cols)}
    return [Paragraph("Entry by entry:"), Grid(rows, [Math(Name(name)) for name in signature.variables], cells)]


def _cost(order: CountedOrder) -> Paragraph:
    return Paragraph(
        f"In all: {counted(order.multiplications, 'multiplication')}, "
        f"{counted(order.additions, 'addition')} and {counted(order.fill, 'entry', 'entries')} of fill."
    )


def _size(system: LabelledSystem) -> Paragraph:
    linear = system.system
    curvature = (
        "" if linear.nonlinear_edges is None else f" and {counted(len(linear.nonlinear_edges.rows), 'nonlinear term')}"
    )
    return Paragraph(
        f"The graph has {counted(linear.inputs, 'input')}, {counted(len(linear.pivots), 'pivot')} and "
        f"{counted(linear.outputs, 'output')}, with {counted(len(linear.edges.rows), 'edge')}{curvature}."
    )


def _spy(system: LabelledSystem) -> Spy:
    size = system.row_count
    return Spy("The matrix", (size, size), *system.pattern())


def _summary(lesson: Lesson) -> list[Block]:
    system, order = lesson.system, plain_order(lesson.order.plan, lesson.system.labels)
    pattern = lesson.result.evaluator.pattern
    listed = names(map(str, order[:_MOST_LISTED]))
    more = f", and {len(order) - _MOST_LISTED:,} more" * (len(order) > _MOST_LISTED)
    return [
        _size(system),
        Paragraph(
            f"That is too much to show step by step, which takes up to {MOST_ROWS} rows, {MOST_ENTRIES} edges and "
            f"{MOST_PRODUCTS:,} products."
        ),
        _spy(system),
        *([Paragraph("The order: ", listed, more, ".")] if order else []),
        _cost(lesson.order),
        Spy(
            f"The Schur complement, with {counted(len(pattern.indices), 'entry', 'entries')}",
            pattern.shape,
            pattern.rows,
            pattern.indices,
        ),
    ]
