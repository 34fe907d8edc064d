"""The parts of a lesson that differ when the vertices are arrays: the program, some prose, and the result."""

from __future__ import annotations

import re
from collections.abc import Iterable

from schurad.arrays.nodes import Node
from schurad.derive.array_programs import ArrayDefinition
from schurad.explain.entry_values import EntryValues
from schurad.explain.valued_blocks import ValuedBlocks, typeset
from schurad.matrix_form import expression as ex
from schurad.matrix_form.derivation import Derivation, Left, Presentation, derivation
from schurad.matrix_form.notation import Notation
from schurad.report.document import Block, Lines, Paragraph, Prose, paragraph_with_math
from schurad.report.notation import Math, Name, Typeset, entry, joined
from schurad.system.blocks import symmetrised

_GAP = Typeset(", ", r",\quad ", '<mo>,</mo><mspace width="1em"></mspace>')


def program_blocks(system: ValuedBlocks) -> list[Block]:
    """List the inputs and the lines with their shapes."""
    program, writer = system.arrays.program, system.writer

    def declared(name: str, v: Node) -> Math:
        symmetric = Typeset(" symmetric", r"\text{ symmetric}", "<mtext>&#160;symmetric</mtext>")
        return Math(Name(name), _shape(writer.notation, v, ": "), *([symmetric] if v.symmetric else []))

    def sentence(start: str, items: Iterable[Math]) -> Prose:
        listed = joined(items)
        return Prose(f"{start} ", listed, ". ") if listed.parts else Prose()

    sizes = system.arrays.array_signature.sizes
    inputs = Paragraph(
        sentence("Variables:", (declared(v.data, v) for v in program.variables)),
        sentence("Parameters:", (declared(v.data, v) for v in program.parameters if v.data not in program.integers)),
        sentence("Sizes:", (Math(Name(name), f" = {number}") for name, number in sizes.items())),
    )
    lines = (
        Math(Name(v.data[0]), " = ", typeset(writer.statements[v.data[0]]), _shape(writer.notation, v, "    # "))
        for v in program.lines
    )
    return [inputs, Lines(lines)]


def _shape(notation: Notation, v: Node, before: str) -> Math:
    """Write an array's shape: in plain text as it is declared, after `before`, and elsewhere as a space of numbers."""
    if not v.shape:
        return Math()
    sizes = [typeset(notation.size(size)) for size in v.shape]
    product = joined((Math("(", size, ")") if " " in size.text() and v.shape[1:] else size for size in sizes), "×")
    latex = rf"\in \mathbb{{R}}^{{{product.latex()}}}"
    mathml = f"<mo>∈</mo><msup><mi>ℝ</mi><mrow>{product.mathml()}</mrow></msup>"
    return Math(Typeset(f"{before}[{joined(sizes).text()}]", latex, mathml))


def introduction(system: ValuedBlocks) -> list[Block]:
    """Explain how to read the matrix. Its parts get no letters, since those may be the names of the user's matrices."""
    entries = (
        "The entry $c(i,j)$ is the derivative of $i$ by its operand $j$, and the weight of the edge $j → i$. A vertex "
        "is a whole array, so an entry is a block, with a row for each item of $i$ and a column for each item of $j$. "
        "The signs $⊙$ and $⊘$ multiply and divide entry by entry."
    )
    if any(len(v.shape) == 2 for v in system.arrays.vertices):
        entries += " If $i$ or $j$ is a matrix, the block is shown as a linear map, by what it does to a change in $j$."
    goal = "Eliminating the intermediates leaves the Jacobian, in the output's row."
    if system.is_symmetric_h:
        goal = (
            "The adjoints make a mirror image of the graph, so an adjoint is also called a mirror. Its blocks are "
            "$c(i,j)ᵗ$. The nonlinear edge $W(i,j)$ joins $j$ to the mirror of $i$. It is the sum, over the lines, of "
            "the line's adjoint times its second derivative by $i$ and $j$. Eliminating the intermediates and their "
            "mirrors leaves the Hessian."
        )
    return [paragraph_with_math(entries), paragraph_with_math(goal)]


def pivot_rule(system: ValuedBlocks) -> list[Block]:
    """Explain what a step does."""
    rule = (
        "Every pivot is $−I$, so nothing is inverted. The pivot $v$ adds $c(k,v) · c(v,j)$ to $c(k,j)$, for each of "
        "its successors $k$ and predecessors $j$."
    )
    if system.is_symmetric_h:
        rule += (
            " Its mirror goes with it, which adds $W(k,v) · c(v,j)$ and $c(v,k)ᵗ · W(v,v) · c(v,j)$ to $W(k,j)$. One "
            "triangle of $W$ is worked out, and the other is its transpose. The output lies on no path from an input "
            "to its mirror, so it is dropped first."
        )
    rule += " A product that lands on a zero block is fill, and any other is an update."
    return [paragraph_with_math(rule)]


def result_blocks(system: ValuedBlocks, values: EntryValues) -> list[Block]:
    """Show the blocks that are left and, if it says more, the derivative's own matrix form."""
    is_hessian, labels = system.is_symmetric_h, system.row_labels
    lines, written = [], []
    for (i, j), value in sorted(values.items(), key=lambda item: (abs(item[0][0]), item[0][1])):
        name = entry("H" if is_hessian else "J", labels[max(i, ~i)], labels[j])
        if value is not None:
            block = symmetrised(value, is_hessian)
            lines.append(Math(name, " = ", system.formula(block)))
            written.append(system.writer.written(block).value)
    blocks: list[Block] = [Lines(lines)]
    if not values:
        return [Paragraph("No entry is left, so every block is zero.")]
    if len(lines) < len(values):
        return [*blocks, Paragraph("Some blocks are too long to show here. The matrix form of the result has them.")]
    if is_hessian and system.inputs > 1:
        blocks.append(Paragraph("Other blocks follow by symmetry or are zero."))
    elif len(lines) < system.inputs:
        blocks.append(Paragraph("Other blocks are zero."))
    if any(v.symmetric for v in system.arrays.program.variables):
        blocks.append(Paragraph("For a symmetric variable, this is the symmetric part of the block that is left."))

    function = system.arrays.differentiated
    form = derivation(Presentation(ArrayDefinition(function, "hessian" if is_hessian else "jacobian")))
    ours = {*map(str, system.arrays.row_labels)} - function.names  # the names that the user has not given
    uses_our_names = any(e.op == "name" and e.data in ours for e in ex.parts(written))
    is_shorter = sum(e.length for e in written) > _length(form, function.names)
    if uses_our_names or is_shorter:
        blocks += Paragraph("From the formula's own names, in the shortest form that was found:"), *_form_blocks(form)
    return blocks


def _length(form: Derivation, users_names: frozenset[str]) -> int:
    return sum(right.length + 1 for left, right in (*form.steps, *form.results) if left.name not in users_names) - 1


def _form_blocks(form: Derivation) -> list[Block]:
    lines = Lines(
        Math(_left_side(left), " = ", typeset(right), *map(_range, left.ranges))
        for left, right in (*form.steps, *form.results)
    )
    return [lines, *map(_note, form.notes)]


def _left_side(left: Left) -> Math:
    e = ex.make("name", left.name)
    for subscripts in ([ex.make("name", name) for name in left.variables], left.subscripts):
        e = ex.make("item", None, [e, *subscripts]) if subscripts else e
    return typeset(e)


def _range(limits: tuple[ex.Expr, ex.Expr, ex.Expr]) -> Math:
    index, start, stop = map(typeset, limits)
    return Math(_GAP, start, " ≤ ", index, " < ", stop)


def _note(note: str) -> Paragraph:
    """Write a note of the matrix form. What follows "for" is a condition, which may hold the user's names."""
    sentence, _, condition = note.partition(" for ")
    if not condition:
        return Paragraph(sentence)
    tokens = re.split(r"([^\W\d]\w*)", condition.removesuffix("."))
    return Paragraph(sentence, " for ", Math(*(Name(t) if k % 2 else t for k, t in enumerate(tokens))), ".")
