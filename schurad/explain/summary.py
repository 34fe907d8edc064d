"""Summarise an elimination that is too large to show step by step: its size, its cost and two sparsity plots."""

from __future__ import annotations

from schurad.backend.lazy import LazyDerivative
from schurad.explain.spy import SpyPlot
from schurad.orders.moves import plain_order
from schurad.orders.study import CountedOrder
from schurad.report.document import Block, Paragraph, counted
from schurad.report.notation import names
from schurad.system.labelled import LabelledSystem

MOST_ROWS, _MOST_EDGES, _MOST_PRODUCTS = 48, 200, 1500  # an elimination that exceeds any of these is summarised
_MOST_LISTED_MOVES = 20


def needs_summary(labelled: LabelledSystem, order: CountedOrder | None = None) -> bool:
    linearised = labelled.system
    rows = linearised.size if linearised.nonlinear_edges is None else 2 * linearised.size
    # Each product is either fill or an addition. For dense blocks these count numbers, and not lines of the page.
    products = order.fill + order.additions if order and linearised.sizes is None else 0
    return bool(rows > MOST_ROWS or len(linearised.edges.rows) > _MOST_EDGES or products > _MOST_PRODUCTS)


def system_summary(labelled: LabelledSystem) -> list[Block]:
    return [_size_sentence(labelled), _matrix_plot(labelled)]


def elimination_summary(labelled: LabelledSystem, order: CountedOrder, result: LazyDerivative | None) -> list[Block]:
    """Without a `result`, there is no plot of the Schur complement."""
    blocks: list[Block] = [
        _size_sentence(labelled),
        Paragraph(
            f"That is too much to show step by step, which takes up to {MOST_ROWS} rows, {_MOST_EDGES} edges and "
            f"{_MOST_PRODUCTS:,} products."
        ),
        _matrix_plot(labelled),
        *_first_moves(labelled, order),
        cost_sentence(labelled, order),
    ]
    if result is not None:
        pattern = result.evaluator.pattern
        title = f"The Schur complement, with {counted(len(pattern.indices), 'entry', 'entries')}"
        blocks.append(SpyPlot(title, pattern.shape, pattern.rows, pattern.indices))
    return blocks


def cost_sentence(labelled: LabelledSystem, order: CountedOrder) -> Paragraph:
    if order.counts_flops:
        return Paragraph(
            f"In all: {counted(order.cost, 'flop')}, from {counted(order.multiplications, 'multiplication')} and "
            f"{counted(order.additions, 'addition')}. The fill holds {counted(order.fill, 'number')}."
        )
    if labelled.cost_unit == "block product":
        return Paragraph(
            f"In all: {counted(order.multiplications, 'block product')}, {counted(order.additions, 'block addition')} "
            f"and {counted(order.fill, 'block')} of fill. With a number for every size, the cost would be in flops."
        )
    return Paragraph(
        f"In all: {counted(order.multiplications, 'multiplication')}, "
        f"{counted(order.additions, 'addition')} and {counted(order.fill, 'entry', 'entries')} of fill."
    )


def _size_sentence(labelled: LabelledSystem) -> Paragraph:
    linearised = labelled.system
    edges = counted(len(linearised.edges.rows), "edge")
    if linearised.nonlinear_edges is not None:
        edges += f" and {counted(len(linearised.nonlinear_edges.rows), 'nonlinear term')}"
    return Paragraph(
        f"The graph has {counted(linearised.inputs, 'input')}, {counted(len(linearised.pivots), 'pivot')} and "
        f"{counted(linearised.outputs, 'output')}, with {edges}."
    )


def _matrix_plot(labelled: LabelledSystem) -> SpyPlot:
    return SpyPlot("The matrix", (labelled.row_count, labelled.row_count), *labelled.pattern())


def _first_moves(labelled: LabelledSystem, order: CountedOrder) -> list[Block]:
    moves = plain_order(order.plan, labelled.labels)
    if not moves:
        return []
    more = f", and {len(moves) - _MOST_LISTED_MOVES:,} more" if len(moves) > _MOST_LISTED_MOVES else ""
    return [Paragraph("The order: ", names(map(str, moves[:_MOST_LISTED_MOVES])), more, ".")]
