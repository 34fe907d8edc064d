"""Why the matrix is what it is: the chain rule gives an equation for each line, and the equations are its rows."""

from __future__ import annotations

from collections.abc import Iterable

import sympy

from schurad.explain.entry_values import EntryValue, EntryValues, plus, times
from schurad.explain.valued_blocks import ValuedBlocks
from schurad.explain.working import ValuedSystem, change_in
from schurad.report.document import Block, Heading, Lines, Paragraph, Prose, paragraph_with_math
from schurad.report.listing import symbol
from schurad.report.notation import Math, Name, factor, joined

_Term = tuple[bool, Math]  # whether it is subtracted, and the term without its sign


def chain_rule_blocks(system: ValuedSystem) -> list[Block]:
    """Differentiate each line, and turn the equations into the rows of C."""
    size = len(system.row_labels) // 2 if system.labelled.is_second_order else len(system.row_labels)
    if not (rows := range(system.inputs, size)):
        return []
    in_values = _right_sides(system, system.all_entries, rows)
    in_symbols = in_values if system.at is None or not system.is_scalar else _right_sides(system, system.formulas, rows)
    equations = []
    for i in rows:
        forms = [_sum(in_symbols[i]), _sum(in_values[i])]
        equations.append(
            joined([change_in(system.row_labels[i]), *{form.text(): form for form in forms}.values()], " = ")
        )
    first = system.row_labels[rows[0]]
    rule = Paragraph(
        Prose("Change the inputs a little, and write ", change_in(first), " for the change that follows in "),
        Math(Name(first)),
        ". By the chain rule, the change in a line is a sum over its operands: the line's partial derivative by the "
        "operand, times the change in that operand.",
    )
    as_rows = paragraph_with_math(
        "These equations are linear in the changes. Move each left side over to the right, where it gets the "
        f"coefficient ${'−1' if system.is_scalar else '−I'}$:"
    )
    moved = (Math(_sum([*in_values[i], (True, change_in(system.row_labels[i]))]), " = 0") for i in rows)
    conclusion = paragraph_with_math(
        "The coefficients of each equation are one row of the matrix below, which has a column for each change. That "
        f"is where the ${'−1' if system.is_scalar else '−I'}$ on its diagonal comes from. An input's row has nothing "
        "else, since we choose its change ourselves. To get the derivatives, we remove the changes in the "
        "intermediates from these equations, and that is Gaussian elimination."
    )
    return [
        Heading("The chain rule"),
        rule,
        Lines(equations, program=True),
        as_rows,
        Lines(moved, program=True),
        conclusion,
    ]


def adjoint_blocks(system: ValuedSystem) -> list[Block]:
    """Say what an adjoint is, give the value of each, and turn their equations into the lower half of H."""
    if not system.labelled.is_second_order or not system.inputs:
        return []
    whole = system.labelled.symmetric
    labels, bars = [str(label) for label in whole.labels], whole.adjoint_labels()
    x, x_bar, f, f_bar = (Math(Name(name)) for name in (labels[0], bars[0], labels[-1], bars[-1]))
    if whole.system.outputs == 1 and not (system.is_scalar and whole.function.shape):
        meaning = Prose(
            Prose("how fast the output ", f, " changes with that vertex. "),
            Prose("So ", Math(f_bar, " = 1"), ", and ", Math(x_bar, " = ∂", f, "/∂", x), "."),
        )
    else:
        meaning = Prose(
            "how fast a weighted sum of the outputs changes with that vertex. So an output's adjoint is its weight."
        )
    blocks: list[Block] = [
        Heading("The adjoints"),
        Paragraph(
            "A bar marks the adjoint of a vertex, which says ",
            meaning,
            " The adjoints of the inputs make up the gradient.",
        ),
        Paragraph(
            "The chain rule gives them from the last line back to the first. An adjoint is a sum over the lines that "
            "use the vertex: the line's adjoint, times the line's partial derivative by the vertex."
        ),
    ]
    if isinstance(system, ValuedBlocks):
        blocks.append(Lines(system.adjoint_equations()))
    elif system.listing.statements:
        blocks.append(Lines(adjoint_equations(system)))
    size = len(system.row_labels)
    rows = range(size // 2, size)
    why = Paragraph(
        Prose("The Hessian is the derivative of the gradient: it says how ", x_bar, " changes with ", x, ", "),
        "and so on. So apply the chain rule again, now to the adjoints' equations. The results are the rows of the "
        "matrix's lower half. They stand in the order in which the adjoints are found, which is the reverse of the "
        "lines' order.",
    )
    if isinstance(system, ValuedBlocks):
        return [*blocks, why]
    sides = _right_sides(system, system.all_entries, rows)
    return [*blocks, why, Lines(Math(change_in(system.row_labels[i]), " = ", _sum(sides[i])) for i in rows)]


def adjoint_equations(system: ValuedSystem) -> list[Math]:
    """Write v̄ⱼ = Σ v̄ᵢ c(i, j) for each vertex, from the last to the first, with its value."""
    whole, listing = system.labelled.symmetric, system.listing
    edges, bars, first_output = (
        system.edges_of(whole.system),
        whole.adjoint_labels(),
        whole.system.size - whole.system.outputs,
    )
    weights = whole.signature.arguments[0].items if whole.function.shape else []
    seeds = [listing.value(symbol(name)) for name in weights] or [sympy.S.One]
    adjoints: dict[int, EntryValue] = dict(enumerate(seeds, first_output))
    equations = [Math(Name(bars[k]), " = ", adjoints[k]) for k in reversed(adjoints)]
    names_before = len(listing.abbreviations)
    for j in reversed(range(first_output)):
        users = sorted((i for i, column in edges if column == j), reverse=True)
        adjoints[j] = sympy.S.Zero
        for i in users:
            adjoints[j] = plus(adjoints[j], times(listing.short(adjoints[i]), edges[i, j]))
        terms = [Math(Name(bars[i]), " · ", factor(edges[i, j])) for i in users]
        equations.append(joined([Name(bars[j]), *([joined(terms, " + ")] if terms else []), adjoints[j]], " = "))
    return [*equations, *listing.definitions(names_before)]


def _right_sides(system: ValuedSystem, values: EntryValues, rows: Iterable[int]) -> dict[int, list[_Term]]:
    """Return the terms of each of these rows, but for its diagonal."""
    at = {position: key for key in values for position in system.positions(key)}
    return {row: [system.term(at[i, j], values[at[i, j]], j) for i, j in sorted(at) if i == row] for row in rows}


def _sum(terms: list[_Term]) -> Math:
    if not terms:
        return Math("0")
    (is_negative, first), *others = terms
    return Math(
        *(["−"] if is_negative else []), first, *(Math(" − " if minus else " + ", term) for minus, term in others)
    )
