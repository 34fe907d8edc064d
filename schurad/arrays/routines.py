"""The functions of whole arrays, in NumPy. Leading axes are a batch.

Generated code carries a copy of those that it calls, so each uses only `np` and the others in this file. Where there is
no result they give NaN, and never raise an error.
"""

import numpy as np


def finite(a: np.ndarray) -> np.ndarray:
    """Replace each matrix that LAPACK cannot take by the identity. Its result is then spoilt by `nan_unless_finite`."""
    return np.where(np.isfinite(a).all(axis=(-2, -1), keepdims=True), a, np.eye(*a.shape[-2:])).astype(float)


def nan_unless_finite(a: np.ndarray, result: np.ndarray) -> np.ndarray:
    is_finite = np.isfinite(a).all(axis=(-2, -1))
    return np.where(is_finite.reshape(is_finite.shape + (1,) * (result.ndim - is_finite.ndim)), result, np.nan)


def inv(a: np.ndarray) -> np.ndarray:
    try:
        return nan_unless_finite(a, np.linalg.inv(finite(a)))
    except np.linalg.LinAlgError:
        return np.full(a.shape, np.nan) if a.ndim == 2 else np.array([inv(part) for part in a])


def det(a: np.ndarray) -> np.ndarray:
    return nan_unless_finite(a, np.linalg.det(finite(a)))


def logabsdet(a: np.ndarray) -> np.ndarray:
    return nan_unless_finite(a, np.linalg.slogdet(finite(a))[1])


def logdet(a: np.ndarray) -> np.ndarray:
    sign, logarithm = np.linalg.slogdet(finite(a))
    return nan_unless_finite(a, np.where(sign < 0, np.nan, logarithm))


def det_sign(a: np.ndarray) -> np.ndarray:
    return nan_unless_finite(a, np.linalg.slogdet(finite(a))[0])


def cholesky(a: np.ndarray) -> np.ndarray:
    """The lower factor of a symmetric matrix. All of it is NaN unless the matrix is positive definite."""
    try:
        return nan_unless_finite(a, np.linalg.cholesky(finite(a)))
    except np.linalg.LinAlgError:
        return np.full(a.shape, np.nan) if a.ndim == 2 else np.array([cholesky(part) for part in a])


def one_if_finite(factor: np.ndarray) -> np.ndarray:
    """1 for each Cholesky factor that exists, and NaN for the others."""
    return np.where(np.isfinite(np.einsum("...ii->...i", factor)).all(axis=-1), 1.0, np.nan)


def eigvalsh(a: np.ndarray) -> np.ndarray:
    return nan_unless_finite(a, np.linalg.eigh(finite(a))[0])  # by the routine that gives the vectors, to match them


def eigvecsh(a: np.ndarray) -> np.ndarray:
    return nan_unless_finite(a, np.linalg.eigh(finite(a))[1])


def eigenvector_signs(
    vectors: np.ndarray, lower: np.ndarray, first: np.ndarray, driver: np.ndarray, *matrices: np.ndarray
) -> np.ndarray:
    """1 or -1 for each column, to make it what scipy.linalg.eigh gives. The first column is its number `first`."""
    from scipy.linalg import eigh

    count, signs = vectors.shape[-1], np.full(vectors.shape[:-2] + vectors.shape[-1:], np.nan)
    subset = None if count == vectors.shape[-2] else (int(first), int(first) + count - 1)
    name = (None, "ev", "evd", "evr", "evx", "gv", "gvd", "gvx")[int(driver)]
    options: dict = {"lower": bool(lower), "subset_by_index": subset, "driver": name}
    stacks = [np.broadcast_to(a, vectors.shape[:-2] + a.shape[-2:]).astype(float) for a in matrices]
    for k in np.ndindex(vectors.shape[:-2]):
        if np.isfinite(vectors[k]).all():
            theirs = eigh(*(a[k] for a in stacks), **options)[1]
            signs[k] = np.where((theirs * vectors[k]).sum(axis=0) < 0, -1.0, 1.0)
    return signs


def svdu(a: np.ndarray) -> np.ndarray:
    return nan_unless_finite(a, np.linalg.svd(finite(a), full_matrices=False)[0])


def svdvals(a: np.ndarray) -> np.ndarray:
    return nan_unless_finite(a, np.linalg.svd(finite(a), full_matrices=False)[1])


def svdv(a: np.ndarray) -> np.ndarray:
    return nan_unless_finite(a, np.linalg.svd(finite(a), full_matrices=False)[2].mT)


def orientation(a: np.ndarray) -> np.ndarray:
    """det(U) det(V), which is the sign of the determinant but is never 0."""
    return det_sign(svdu(a)) * det_sign(svdv(a))


def signed_svdvals(a: np.ndarray) -> np.ndarray:
    """The singular values, with the orientation on the last."""
    values = svdvals(a)
    return np.concatenate([values[..., :-1], values[..., -1:] * orientation(a)[..., None]], axis=-1)


def nearest_psd(a: np.ndarray) -> np.ndarray:
    """The symmetric matrix with this lower triangle, with its negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(finite(a))
    projected = vectors * np.maximum(values, 0)[..., None, :] @ vectors.mT
    return nan_unless_finite(a, np.where(values[..., :1, None] < 0, projected, np.tril(a) + np.tril(a, -1).mT))


def minor_products(left: np.ndarray, values: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Entry (i, j) is det(U) det(V) times all singular values but numbers i and j. No division is needed."""
    one, index = np.ones_like(values[..., :1]), np.arange(values.shape[-1])
    previous = np.concatenate([one, values], axis=-1)[..., :-1]
    after = np.cumprod(np.concatenate([values, one], axis=-1)[..., :0:-1], axis=-1)[..., ::-1]
    between = np.cumprod(np.where(index > index[:, None] + 1, previous[..., None, :], 1.0), axis=-1)
    upper = np.cumprod(previous, axis=-1)[..., :, None] * between * after[..., None, :]
    return np.sign(det(left) * det(right))[..., None, None] * np.where(index >= index[:, None], upper, upper.mT)


def off_diagonal(a: np.ndarray) -> np.ndarray:
    return np.where(np.eye(a.shape[-1], dtype=bool), 0.0, a)


def divided_differences(values: np.ndarray, slopes: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """(slopes[i] - slopes[j])/(values[i] - values[j]), or its limit where values coincide, or NaN if there is none."""
    gaps, rises = (a[..., :, None] - a[..., None, :] for a in (values, slopes))
    diagonal = np.einsum("...ii->...i", curvatures)
    limit = (diagonal[..., :, None] + diagonal[..., None, :]) / 2 - curvatures
    scale = abs(values).max(axis=-1, initial=0)[..., None]
    noise = 1e-14 * (abs(slopes) + scale * abs(curvatures).sum(axis=-1))
    is_alike = abs(diagonal[..., :, None] - diagonal[..., None, :]) <= 1e-3 * abs(curvatures).sum(axis=-1)[..., None]
    has_limit = is_alike & (abs(rises - limit * gaps) <= noise[..., :, None] + noise[..., None, :])
    quotient = np.where(abs(gaps) > 1e-10 * scale[..., None], rises / gaps, np.nan)
    return off_diagonal(np.where(has_limit, limit, quotient))


def divided_sums(values: np.ndarray, slopes: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
    """(slopes[i] + slopes[j])/(values[i] + values[j]), or its limit where both singular values are 0."""
    sums, rises = (a[..., :, None] + a[..., None, :] for a in (values, slopes))
    diagonal, sizes = np.einsum("...ii->...i", curvatures), abs(curvatures).sum(axis=-1)
    limit = (diagonal[..., :, None] + diagonal[..., None, :]) / 2
    noise = 1e-14 * values.max(axis=-1, initial=0)[..., None] * sizes
    is_even = abs(off_diagonal(curvatures)) <= 1e-3 * sizes[..., None]
    has_limit = is_even & (abs(rises - limit * sums) <= noise[..., :, None] + noise[..., None, :])
    is_small = sums <= 1e-4 * values.max(axis=-1, initial=0)[..., None, None]
    return np.where(has_limit & is_small, limit, rises / sums)


def reciprocal_gaps(eigenvalues: np.ndarray, values: np.ndarray, least: np.ndarray) -> np.ndarray:
    """1/(eigenvalues[j] - eigenvalues[i]), or NaN where `values` are closer than `least` times the largest of them."""
    gaps, distances = (a[..., None, :] - a[..., :, None] for a in (eigenvalues, values))
    is_apart = abs(distances) > least * abs(values).max(axis=-1, initial=0)[..., None, None]
    return off_diagonal(1 / np.where(is_apart, gaps, np.nan))


def whitening(a: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """A matrix R for which a R has orthonormal columns. It is NaN if a singular value is at or below the cutoff."""
    _, values, right = np.linalg.svd(np.linalg.qr(finite(a), mode="r"))
    has_full_rank = values[..., -1:] > cutoff * values[..., :1]
    return nan_unless_finite(a, right.mT / np.where(has_full_rank, values, np.nan)[..., None, :])


def largest(a: np.ndarray) -> np.ndarray:
    """The largest item along the last axis, or 0 if that is not finite. Exponents are shifted by it."""
    found = a.max(axis=-1, initial=-np.inf)
    return np.where(np.isfinite(found), found, 0.0)


def in_range(divisor: np.ndarray) -> np.ndarray:
    """NaN in place of a divisor so extreme that a product of its reciprocals could silently underflow."""
    size, limit = abs(divisor), 1e75 if np.result_type(divisor).itemsize <= 8 else np.finfo(np.longdouble).max ** 0.24
    return np.where(((size > limit) & (size < np.inf)) | ((size < 1 / limit) & (size > 0)), np.nan, divisor)
