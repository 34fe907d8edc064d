"""The local derivatives of eigenvectors, by Rayleigh and Schrödinger's perturbation series.

With E = Vᵀ dS V and F[k, j] = 1/(λ[j] − λ[k]), the eigenvectors of S change by dV = V (F ∘ E). Singular vectors are the
eigenvectors of a Gram matrix. Near a multiple eigenvalue the terms cancel and lose their digits, so there F is NaN.
"""

from __future__ import annotations

from fractions import Fraction

from schurad.arrays.graph import elementwise, matrix_function, number, product, routine
from schurad.arrays.nodes import Node
from schurad.arrays.terms import ONE, Terms, added, written
from schurad.tape import operations as ops

# By the degree of the derivative, as a share of the largest value. Six digits or more are then left.
_LEAST_GAP = {1: Fraction(1, 10**9), 2: Fraction(1, 10**5)}


def diagonalised_by(v: Node) -> Node | None:
    """Return the symmetric matrix of which v holds all the eigenvectors, or None if there is none."""
    if v.kind != "function" or v.data not in ("eigvecsh", "svdu", "svdv") or v.shape[-1] != v.shape[-2]:
        return None
    matrix = v.operands[0]
    if v.data == "eigvecsh":
        return matrix
    subscripts = "*ik,*jk->*ij" if v.data == "svdu" else "*ki,*kj->*ij"
    return product(written(subscripts, matrix, matrix, batch=len(v.shape) - 2))


def _reciprocal_gaps(vectors: Node, degree: int) -> Node:
    is_singular = vectors.data != "eigvecsh"
    values = matrix_function("svdvals" if is_singular else "eigvalsh", vectors.operands[0])
    eigenvalues = elementwise(ops.MUL, values, values) if is_singular else values
    return routine("reciprocal_gaps", eigenvalues, values, number(_LEAST_GAP[degree]), shape=vectors.shape)


def eigenvector_slope(vectors: Node, degree: int) -> Terms:
    arrays = vectors, _reciprocal_gaps(vectors, degree), vectors, vectors
    return {written("*ik,*kj,*ak,*bj->*ij*ab", *arrays, batch=len(vectors.shape) - 2): ONE}


def eigenvector_curvature(vectors: Node, adjoint: Node) -> Terms:
    """With G = Vᵀ V̄, half of the second differential is the sum over k, m and j of

    G[k, j] F[k, j] E[k, m] F[m, j] E[m, j] − G[k, j] F[k, j]² E[k, j] E[j, j] − G[j, j] (F[k, j] E[k, j])²/2.
    """
    batch, gaps = len(vectors.shape) - 2, _reciprocal_gaps(vectors, 2)
    rotation = product(written("*ik,*ij->*kj", vectors, adjoint, batch=batch))  # G
    once = elementwise(ops.MUL, rotation, gaps)
    twice = elementwise(ops.MUL, once, gaps)
    shrinkage = product(written("*jj,*kj,*kj->*kj", rotation, gaps, gaps, batch=batch))
    basis = (vectors,) * 4
    parts = [{written("*kj,*ak,*bj,*ck,*dj->*ab*cd", shrinkage, *basis, batch=batch): -ONE}]
    for axes in ("*ab*cd", "*cd*ab"):
        parts.append({written(f"*kj,*mj,*ak,*bm,*cm,*dj->{axes}", once, gaps, *basis, batch=batch): ONE})
        parts.append({written(f"*kj,*ak,*bj,*cj,*dj->{axes}", twice, *basis, batch=batch): -ONE})
    return added(*parts)
