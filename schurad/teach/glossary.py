"""The words that a sheet defines. Formulas stand between dollar signs."""

from __future__ import annotations

from collections.abc import Sequence

from schurad.report.document import Block, Heading, paragraph_with_math

_DEFINITIONS = {
    "vertex": "A vertex is an input or a line of the program. A line is an output if no other line uses it, and else "
    "an intermediate. The operands of a line are the names on its right side.",
    "edge": "An edge $j → i$ is an entry $c(i,j)$ of the matrix $C$. At the start it is the partial derivative of line "
    "$i$ by its operand $j$. Then $j$ is a predecessor of $i$, and $i$ is a successor of $j$.",
    "pivot −1": "The pivots are the intermediates. Each has $−1$ on the diagonal, because the chain rule's equation "
    "$du = a · dx + b · dy$ is written as the row $a · dx + b · dy − du = 0$.",
    "eliminate −1": "To eliminate the pivot $v$, add $c(k,v) · c(v,j)$ to $c(k,j)$ for each successor $k$ and each "
    "predecessor $j$. Then strike out its row and its column.",
    "fill": "Fill is a new entry, which elimination makes where there was a zero.",
    "derivative's Schur complement": "The Schur complement is the block that is left when all pivots have gone.",
    "adjoint": "The adjoint of a vertex is the derivative of the output by that vertex, and is written with a bar. The "
    "output's is 1. Any other is the sum, over its successors, of their adjoint times the edge to them.",
    "mirror": "The adjoints make a mirror image of the graph. Eliminating $v$ with its mirror also adds "
    "$W(k,v) · c(v,j)$ to both $W(k,j)$ and $W(j,k)$, for each other vertex $k$ and each predecessor $j$. And it adds "
    "$c(v,k) · W(v,v) · c(v,j)$ to $W(k,j)$, for each pair of predecessors. What is left of $W$ is the Hessian.",
    "pivot": "A pivot is the entry on the diagonal with which a step of elimination clears the column below it.",
    "multiplier": "A row's multiplier is its entry in the pivot's column, divided by the pivot. The row loses that "
    "multiple of the pivot's row.",
    "LU": "$U$ is the upper triangle that elimination leaves. $L$ has ones on its diagonal, and the multipliers below.",
    "substitution": "Forward substitution solves a lower triangular system from its first row down. Back substitution "
    "solves an upper triangular one from its last row up.",
    "LDL": "$D$ is diagonal and holds the pivots. $L$ has ones on its diagonal, and the multipliers below. The "
    "Cholesky factor $G$ is lower triangular, with a positive diagonal.",
    "positive definite": "A symmetric matrix is positive definite if $xᵀAx$ is positive for every vector $x$ but zero. "
    "That is so exactly if all its pivots are positive.",
    "Schur complement": "The Schur complement is what is left in the kept rows and columns when the others have been "
    "eliminated. For the blocks $P$ and $Q$ above $R$ and $K$, of which $K$ is kept, it is $K − RP⁻¹Q$.",
    "graph": "The graph has a vertex for each row, and an edge between $i$ and $j$ if the entry $(i,j)$ is not zero. "
    "Two vertices with an edge between them are neighbours.",
    "eliminate a vertex": "To eliminate a vertex, join each pair of its neighbours by an edge if they have none yet. "
    "Then remove the vertex. This is what a step of Gaussian elimination does to the pattern.",
    "tree": "In the elimination tree, the parent of a vertex is the first to go of the neighbours that it has when it "
    "is eliminated.",
}


def glossary(words: Sequence[str]) -> list[Block]:
    return [Heading("The words on this sheet", level=3), *(paragraph_with_math(_DEFINITIONS[word]) for word in words)]
