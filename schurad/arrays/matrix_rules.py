"""The local derivatives of the functions of whole matrices, as sums of terms. In subscripts, * is a batch.

Applied to a direction, each term is a few products of matrices. The operand of `cholesky` and of `eigvalsh` is always
symmetric, so their rules need only hold for symmetric directions.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from schurad.arrays.graph import contraction, elementwise, half_triangle, matrix_function, product
from schurad.arrays.nodes import Node
from schurad.arrays.terms import ONE, Term, Terms, added, collected, scaled, written
from schurad.errors import SchuradError
from schurad.tape import operations as ops

HALF = Fraction(1, 2)
# These are constant piece by piece, or else they cancel out of the expression that holds them.
_WITHOUT_DERIVATIVE = frozenset(
    {"largest", "det_sign", "orientation", "one_if_finite", "eigenvector_signs", "whitening"}
)


class MatrixRules:
    """The part of `Rules` that concerns nodes of the kind "function"."""

    def function_operands(self, v: Node) -> Sequence[Node]:
        """Return the one array by which v is differentiated, or none."""
        return () if v.data in _WITHOUT_DERIVATIVE else v.operands

    def function_slope(self, v: Node) -> Terms:
        matrix = v.operands[0]
        batch, inverse = len(matrix.shape) - 2, matrix_function("inv", matrix)
        if v.data == "inv":
            return {written("*ia,*bj->*ij*ab", v, v, batch=batch): -ONE}
        if v.data in ("logdet", "logabsdet"):
            return {written("*ba->**ab", inverse, batch=batch): ONE}
        if v.data == "det":
            return {written("*,*ba->**ab", v, inverse, batch=batch): ONE}
        if v.data == "cholesky":  # dL = L (Φ ∘ (L⁻¹ dA L⁻ᵀ))
            y = matrix_function("inv", v)
            return {written("*ik,kj,*ka,*jb->*ij*ab", v, half_triangle(v.shape[-1]), y, y, batch=batch): ONE}
        if v.data in ("eigvalsh", "svdvals"):
            return {written("*ai,*bi->*i*ab", *singular_vectors(v), batch=batch): ONE}
        raise SchuradError(
            f"{v.data} has no derivative, because its signs are arbitrary. Apply it only to parameters, or write the "
            "function with eigvalsh or svdvals."
        )

    def function_curvature(self, v: Node, adjoint: Node) -> Terms:
        matrix = v.operands[0]
        batch, y = len(matrix.shape) - 2, matrix_function("inv", matrix)

        def terms(subscripts: str, *arrays: Node, coefficient: Fraction = ONE) -> Terms:
            return {written(subscripts, *arrays, batch=batch): coefficient}

        if v.data == "inv":
            return added(*(terms(f"*ij,*ia,*bc,*dj->{axes}", adjoint, y, y, y) for axes in ("*ab*cd", "*cd*ab")))
        if v.data in ("logdet", "logabsdet"):
            return terms("*,*bc,*da->*ab*cd", adjoint, y, y, coefficient=-ONE)
        if v.data == "det":
            crossed = terms("*,*,*bc,*da->*ab*cd", adjoint, v, y, y, coefficient=-ONE)
            return added(terms("*,*,*ba,*dc->*ab*cd", adjoint, v, y, y), crossed)
        if v.data == "cholesky":
            return _cholesky_curvature(v, adjoint)
        # With E = Uᵀ dA V, the second differential is Σ F[i, j] (E[i, j] + E[j, i])²/4, for the divided differences F.
        (left, right), flip = singular_vectors(v), self.divided_differences(v, adjoint)
        if v.data == "eigvalsh":  # here E is symmetric
            return terms("*ij,*ai,*bj,*ci,*dj->*ab*cd", flip, left, right, left, right)
        # Singular values add Σ T[i, j] (E[i, j] − E[j, i])²/4, with T[i, j] = (ḡ[i] + ḡ[j])/(σ[i] + σ[j]).
        twist = self.divided_sums(v, adjoint)
        parts = [
            terms(f"*ij,*ai,*bj,{last}->*ab*cd", elementwise(op, flip, twist), left, right, left, right)
            for op, last in ((ops.ADD, "*ci,*dj"), (ops.SUB, "*cj,*di"))
        ]
        total = scaled(added(*parts), HALF)
        if matrix.shape[-1] == matrix.shape[-2]:
            return total
        # A rectangular matrix also moves in the directions that its singular vectors do not span.
        ratio = self.ratios(v, adjoint)
        return added(
            total,
            terms("*i,*bi,*di,*ac->*ab*cd", ratio, right, right, _complement(left)),
            terms("*i,*ai,*ci,*bd->*ab*cd", ratio, left, left, _complement(right)),
        )

    def divided_differences(self, values: Node, adjoint: Node) -> Node:
        """Return (ḡ[i] − ḡ[j])/(λ[i] − λ[j]), with 0 on the diagonal."""
        gaps = elementwise(ops.ADD, _pairwise(ops.SUB, values), _identity_like(values))
        return elementwise(ops.DIV, _pairwise(ops.SUB, adjoint), gaps)

    def divided_sums(self, values: Node, adjoint: Node) -> Node:
        """Return (ḡ[i] + ḡ[j])/(σ[i] + σ[j]). The diagonal does not matter."""
        return elementwise(ops.DIV, _pairwise(ops.ADD, adjoint), _pairwise(ops.ADD, values))

    def ratios(self, values: Node, adjoint: Node) -> Node:
        """Return ḡ[i]/σ[i]."""
        return elementwise(ops.DIV, adjoint, values)


def singular_vectors(v: Node) -> tuple[Node, Node]:
    """Return the left and the right vectors that go with eigenvalues or with singular values."""
    left, right = ("eigvecsh", "eigvecsh") if v.data == "eigvalsh" else ("svdu", "svdv")
    return matrix_function(left, v.operands[0]), matrix_function(right, v.operands[0])


def _cholesky_curvature(factor: Node, adjoint: Node) -> Terms:
    """With X = Φ ∘ (L⁻¹ dA L⁻ᵀ), the second differential is −2 L (Φ ∘ X Xᵀ). Φ is the `half_triangle`."""
    batch, mask, y = len(factor.shape) - 2, half_triangle(factor.shape[-1]), matrix_function("inv", factor)
    half = product(written("*ki,*kj,ij->*ij", factor, adjoint, mask, batch=batch))
    weights = contraction(
        added(*({written(f"*ij->*{axes}", half, batch=batch): ONE} for axes in ("ij", "ji"))), half.shape
    )
    return {written("*ij,ik,jk,*ia,*kb,*jc,*kd->*ab*cd", weights, mask, mask, y, y, y, y, batch=batch): -ONE}


def _pairwise(op: int, vector: Node) -> Node:
    """Return the matrix of x[i] op x[j]."""
    batch, size = len(vector.shape) - 1, vector.shape[-1]
    sides = (product(written(f"*{own}->*ij", vector, batch=batch, **{other: size})) for own, other in ("ij", "ji"))
    return elementwise(op, *sides)


def _identity_like(vector: Node) -> Node:
    labels = tuple(range(len(vector.shape)))
    return product(Term((), (*labels, labels[-1]), vector.shape))


def _complement(basis: Node) -> Node:
    """Return I − U Uᵀ."""
    batch = len(basis.shape) - 2
    identity = Term((), (*range(batch + 1), batch), basis.shape[:-1])
    terms = collected([(identity, ONE), (written("*ai,*bi->*ab", basis, basis, batch=batch), -ONE)])
    return contraction(terms, identity.shape)
