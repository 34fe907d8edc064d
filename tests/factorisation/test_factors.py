"""Factors of a user's matrix multiply back to it, and what is read from them agrees with SymPy, NumPy and LAPACK."""

import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import sympy

import schurad as sa

pytestmark = pytest.mark.filterwarnings("error")
RULES = ("forward", "reverse", "partial", "complete", "markowitz", "min_fill", "mmd", "auto")


def whole_numbers(seed, height, width, rank=None):
    rng = np.random.default_rng(seed)
    if rank is None:
        return rng.integers(-3, 4, (height, width)) * (rng.random((height, width)) < 0.7)
    return whole_numbers(seed, height, rank) @ whole_numbers(seed + 99, rank, width)


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.array(matrix, float)


@pytest.mark.parametrize("seed", range(24))
def test_exact_factors_of_any_shape_and_rank(seed):
    height, width = 1 + seed % 5, 1 + seed % 7 if seed % 2 else 1 + seed % 5
    numbers = whole_numbers(seed, height, width, rank=2 if seed % 3 == 0 else None)
    A, system = sympy.Matrix(numbers), sa.matrix_system(numbers.tolist())
    for rule in RULES:
        E = system.eliminate(rule)
        rows, columns, L, U = E.factors()
        assert A[rows, columns] == L @ U and L.is_lower and set(L.diagonal()) == {1} and U.is_echelon
        assert E.rank == A.rank() and (height != width or E.determinant == A.det())
        assert rule not in ("partial", "complete") or max(abs(L)) == 1
        again = system.eliminate(E.order)
        assert again.order == E.order and again.rank == E.rank


@pytest.mark.parametrize("seed", range(20))
def test_solves_are_exact_or_refused(seed):
    numbers = whole_numbers(seed, 4 + seed % 2, 4, rank=3 if seed % 4 == 0 else None)
    A, x = sympy.Matrix(numbers), sympy.Matrix([1, -2, sympy.Rational(1, 3), 5])
    for E in map(sa.matrix_system(numbers).eliminate, ("forward", "complete")):
        if A.rank() == 4:
            assert E.solve(A @ x) == E.solve(list(A @ x)) == x
        else:
            with pytest.raises(sa.SchuradError, match="no single solution"):
                E.solve(A @ x)
        if outside := A.T.nullspace():
            with pytest.raises(sa.SchuradError, match="There is no solution"):
                E.solve(outside[0])


@pytest.mark.parametrize("seed", range(30))
def test_symmetric_factors_and_inertia(seed):
    half = whole_numbers(seed, 5, 5)
    numbers = [half + half.T, half[:, :3] @ half[:, :3].T, half @ half.T + np.eye(5, dtype=int)][seed % 3]
    numbers = numbers * (1 - np.eye(5, dtype=int)) if seed % 6 == 0 else numbers
    eigenvalues = np.linalg.eigvalsh(numbers)
    inertia = (eigenvalues > 1e-9).sum(), (eigenvalues < -1e-9).sum(), (abs(eigenvalues) < 1e-9).sum()
    for A in (numbers, numbers.astype(float), scipy.sparse.csr_array(numbers)):
        for E in map(sa.matrix_system(A).eliminate, ("forward", "partial", "symmetric", "auto")):
            rows, L, D = E.factors("ldl")
            np.testing.assert_allclose(dense(L @ D @ L.T), numbers[rows][:, rows], atol=1e-12)
            assert E.inertia == inertia and not np.triu(dense(L), 1).any() and not np.triu(dense(D), 2).any()
            if inertia[0] == 5:
                rows, G = E.factors("cholesky")
                np.testing.assert_allclose(dense(G), np.linalg.cholesky(numbers[rows][:, rows]), atol=1e-12)
            else:
                with pytest.raises(sa.SchuradError, match="not positive definite"):
                    E.factors("cholesky")


@pytest.mark.parametrize("size", [7, 320])
@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_floats_agree_with_lapack(size, kind):
    rng = np.random.default_rng(size)
    A, b = rng.normal(size=(size, size)) / np.sqrt(size), rng.normal(size=size)
    E = sa.matrix_system(kind(A)).eliminate("partial")
    rows, columns, L, U = E.factors()
    assert scipy.sparse.issparse(L) == (kind is not np.array) and columns == list(range(size))
    np.testing.assert_allclose(dense(U), scipy.linalg.lu(A)[2], atol=1e-10)
    np.testing.assert_allclose(dense(L @ U), A[rows], atol=1e-12)
    np.testing.assert_allclose(E.solve(b), np.linalg.solve(A, b), rtol=1e-7)
    assert E.determinant == pytest.approx(np.linalg.det(A), rel=1e-8, abs=0) and E.rank == size
    keep = [5, 1, 3]
    np.testing.assert_allclose(
        dense(sa.schur(kind(A), keep)), np.linalg.inv(np.linalg.inv(A)[keep][:, keep]), rtol=1e-7
    )


def test_a_large_symmetric_matrix_in_a_given_order():
    system = sa.families.grid(20, 20)
    order = np.random.default_rng(0).permutation(400)
    line = 2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1)
    A, E = np.kron(line, np.eye(20)) + np.kron(np.eye(20), line), system.eliminate(order)
    rows, G = E.factors("cholesky")
    np.testing.assert_allclose(G.toarray(), np.linalg.cholesky(A[order][:, order]), atol=1e-12)
    assert rows == order.tolist() and E.inertia == (400, 0, 0)
    shifted = sa.matrix_system(scipy.sparse.csr_array(A - 1.3 * np.eye(400))).eliminate()
    assert shifted.inertia[1] == (np.linalg.eigvalsh(A) < 1.3).sum()
    with pytest.raises(sa.SchuradError, match="about 1e"):
        _ = sa.matrix_system(scipy.sparse.csr_array(10 * A)).eliminate().determinant


@pytest.mark.parametrize("seed", range(10))
def test_the_rank_of_floats(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(7, 3)) @ rng.normal(size=(3, 6))
    for rule in ("partial", "complete"):
        E = sa.matrix_system(A).eliminate(rule)
        rows, columns, L, U = E.factors()
        assert E.rank == 3 and not U[3:].any()
        np.testing.assert_allclose(L @ U, A[rows][:, columns], atol=1e-12)
    assert sa.matrix_system(np.diag([1, 1e-30])).eliminate().rank == 2
    assert sa.matrix_system(np.arange(1.0, 10).reshape(3, 3)).eliminate().determinant == 0


def test_rounding_is_never_silent():
    tiny = sa.matrix_system([[1e-20, 1.0], [1.0, 1.0]])
    with pytest.warns(UserWarning, match="grow by a factor of 1.0e.20"):
        assert tiny.eliminate("forward").solve([1, 2]).tolist() == [0, 1]
    assert tiny.eliminate().solve([1, 2]).tolist() == [1, 1] and tiny.eliminate("forward").growth == 1e20
    with pytest.warns(UserWarning, match="nearly singular"):
        sa.matrix_system(scipy.linalg.hilbert(11)).eliminate().solve(np.ones(11))
    with pytest.raises(sa.SchuradError, match="rounding may be the cause"):
        sa.matrix_system([[1e-20, 1, 1], [1, 1, 2], [1, 2, 1]]).eliminate("forward").solve([1, 2, 3])
    with pytest.warns(UserWarning, match="may be wrong by"):  # the scale of the first row hides its tiny pivot
        sa.matrix_system([[2.0, 2e20], [1.0, 1.0]]).eliminate("partial").solve([2e20, 2])
    wilkinson = np.eye(8) - np.tri(8, k=-1) + np.eye(8)[-1] * (np.arange(8) < 7)[:, None]
    assert sa.matrix_system(wilkinson).eliminate("partial").growth == 2**7


@pytest.mark.parametrize("size", [2, 400])
@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
def test_a_schur_complement_that_cancels_is_zero(size, kind):
    system = sa.matrix_system(kind(scipy.linalg.block_diag(np.eye(size - 2), [[0.1, 0.3], [0.3, 0.9]])))
    assert system.after(range(size - 1)).eliminate().rank == 0


@pytest.mark.parametrize(("size", "member"), [(14, "rank"), (12, "determinant")])
def test_a_rank_without_a_clear_gap_is_reported(size, member):
    with pytest.warns(UserWarning, match="singular values"):
        getattr(sa.matrix_system(scipy.linalg.hilbert(size)).eliminate(), member)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_the_inertia_does_not_depend_on_the_scale(scale):
    A = np.array([[0, 3, 2, 1], [3, 0, -2, 0], [2, -2, -4, 0], [1, 0, 0, 4.0]])
    signs = np.sign(np.linalg.eigvalsh(A)).tolist()
    assert sa.matrix_system(A * scale).eliminate().inertia == (signs.count(1), signs.count(-1), 0)


def test_a_complex_matrix_has_lu_but_no_inertia():
    done = sa.matrix_system(sympy.Matrix([[1, sympy.I], [sympy.I, 1]])).eliminate()
    assert done.determinant == 2 and "definite" not in done.text()
    for needs_real in (lambda: done.inertia, lambda: done.factors("cholesky")):
        with pytest.raises(sa.SchuradError, match="needs a real matrix"):
            needs_real()


def test_symbols():
    system = sa.matrix_system("a b c; d e f; g h i")
    A, E = system.to_sympy(), system.eliminate()
    _, _, L, U = E.factors()
    assert (L @ U - A).applyfunc(sympy.cancel).is_zero_matrix and sympy.expand(E.determinant - A.det()) == 0
    assert (A @ E.solve("1 x 0")).applyfunc(sympy.cancel) == sympy.Matrix([1, sympy.Symbol("x", real=True), 0])
    assert sa.matrix_system("cos(t) -sin(t); sin(t) cos(t)").eliminate().determinant == 1
    assert sa.matrix_system("1 cos(t); cos(t) 1-sin(t)^2").eliminate().rank == 1
    assert sa.matrix_system("1 sqrt(2); sqrt(2) 2").eliminate("partial").rank == 1
    assert sa.matrix_system("abs(x)-x 1; 0 1").eliminate().rank == 2
    assert sa.matrix_system("abs(x-5)+x-5 1; 0 sqrt((x-50)^2)+x-50").eliminate().rank == 2
    assert list(sa.matrix_system("x 1; 1 x").eliminate().solve([sympy.Symbol("x"), 1])) == [1, 0]
    k = sympy.Symbol("k", positive=True)
    assert sa.matrix_system([[2 * k, -k], [-k, -k]]).eliminate().inertia == (1, 1, 0)
    with pytest.raises(sa.SchuradError, match="depends on the sign"):
        _ = sa.matrix_system("x 1; 1 2").eliminate().inertia


def test_blocks_do_not_commute():
    n, m = sympy.symbols("n m")
    A, B, C, D = (sympy.MatrixSymbol(*spec) for spec in (("A", n, n), ("B", n, m), ("C", m, n), ("D", m, m)))
    whole = sympy.BlockMatrix([[A, B], [C, D]])
    assert sa.schur(whole, [1]) == D - C * A**-1 * B and sa.schur([[A, B], [C, D]], [0]) == A - B * D**-1 * C
    assert sa.schur([[A, B], [B.T, 0]], [1]) == -B.T * A**-1 * B
    E = sa.matrix_system(whole).eliminate()
    _, _, L, U = E.factors()
    assert L.blocks[1, 0] == C * A**-1 and sympy.block_collapse(L * U).blocks == whole.blocks
    assert E.determinant == sympy.Determinant(A) * sympy.Determinant(D - C * A**-1 * B)
    a, b, c, d = sympy.symbols("a b c d", commutative=False)
    assert sa.schur([[a, b], [c, d]], [1]) == d - c * a**-1 * b


@pytest.mark.parametrize("order", ["forward", [2, 0, 1], [(1, 0), (0, 1), (2, 2)]])
def test_blocks_agree_with_their_entries(order):
    names = [[sympy.MatrixSymbol(f"M{i}{j}", 2, 2) for j in range(3)] for i in range(3)]
    rng, u = random.Random(1), [sympy.MatrixSymbol(f"u{i}", 2, 1) for i in range(3)]
    symbols = [*u, *(name for row in names for name in row)]
    values = {name: sympy.ImmutableMatrix(*name.shape, lambda *_: rng.randint(-9, 9)) for name in symbols}
    whole = sympy.Matrix(sympy.BlockMatrix([[values[name] for name in row] for row in names]))
    x = whole.solve(sympy.Matrix([values[name] for name in u]))
    found = sa.matrix_system(names).eliminate(order).solve(u)
    assert sympy.Matrix([block.xreplace(values).doit() for block in found.blocks]) == x
    explicit = sa.matrix_system([[values[name] for name in row] for row in names]).eliminate(order)
    assert explicit.determinant == whole.det()


def test_the_extended_jacobian_is_the_special_case():
    C = sa.extended_jacobian("v1=x1*x2; v2=sin(v1); v3=v1*v2; [v3+x1, v3*x2]")
    E, own = sa.matrix_system(C.to_sympy(), keep=[0, 1, 5, 6]).eliminate([3, 2, 4]), C.eliminate(["v2", "v1", "v3"])
    assert (E.multiplications, E.additions, E.fill) == (own.multiplications, own.additions, own.fill)
    assert (E.result[2:, :2] - own.result.to_sympy()).expand().is_zero_matrix


def test_after_keeps_labels_and_the_schur_complement():
    A = whole_numbers(3, 6, 6) + 9 * np.eye(6, dtype=int)
    for matrix in (A, A / 3, scipy.sparse.csc_array(A)):
        system = sa.matrix_system(matrix, keep=[4, 1])
        left = system.after([3, 0])
        assert (left.labels, left.pivots) == ((1, 2, 4, 5), (2, 5))
        np.testing.assert_allclose(dense(left.eliminate([5, 2]).result), dense(system.eliminate().result))


def test_large_singular_and_indefinite_laplacians():
    line = scipy.sparse.diags_array([-np.ones(39), [1, *[2.0] * 38, 1], -np.ones(39)], offsets=[-1, 0, 1]).tocsr()
    E = sa.matrix_system(
        scipy.sparse.kronsum(line, line[:10, :10] - scipy.sparse.diags_array(np.eye(10)[-1]))
    ).eliminate()
    assert (E.rank, E.determinant) == (399, 0)
    with pytest.raises(sa.SchuradError, match="There is no solution"):
        E.solve(np.ones(400))
    values = np.linalg.eigvalsh(line.toarray())
    shifted = scipy.sparse.kronsum(line, line) - 1.01 * scipy.sparse.eye_array(1600)
    assert sa.matrix_system(shifted).eliminate().inertia[1] == (np.add.outer(values, values) < 1.01).sum()


def test_a_singular_laplacian_takes_any_order():
    path = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    for A in (scipy.linalg.block_diag(path, path), scipy.linalg.block_diag(path, path) / 7):
        E = sa.matrix_system(A).eliminate([1, 0, 2, 3, 4, 5])
        assert (E.order, E.fill, E.rank, E.inertia) == ([1, 0, 2, 3, 4, 5], 2, 4, (4, 0, 2))


@pytest.mark.parametrize(
    ("matrix", "keep", "order", "message"),
    [
        ("0 1; 1 1", (), [0, 1], r"Step 1 .* zero pivot, 0\. The pivot 1 or \(1, 0\) would do"),
        ("1 1 0; 1 1 1; 0 1 0", (), [0, 1, 2], r"Step 2 .* zero pivot, 1\. The pivot \(2, 1\) would do"),
        (np.eye(400)[::-1], (), range(400), r"Step 1 .* zero pivot, 0\. The pivot \(399, 0\) would do"),
        ("2 1; 1 2", (), [0], "leaves out 1"),
        ("2 1; 1 2", (), [0, 0], "Step 2 .* repeats the row that step 1"),
        ("2 1; 1 2", (), [0, 5], "Step 2 of the order, 5, is not in the matrix"),
        ("2 1; 1 2", (), [0, 0.5], "Step 2 of the order is 0.5"),
        ("2 1; 1 2", (), {0, 1}, "not set"),
        ("2 1; 1 2", [0], [0], "is kept"),
        ("2 1; 1 2", (), lambda graph, v: 1, "Wrap a score"),
        (np.ones((400, 400), int), (), "partial", "too large for exact"),
        ("2 1; 1 2", (), "path_length", "is for C and H"),
        ("2 1; 1 2", (), "parital", "Did you mean 'partial'"),
        ("0 1; 1 2", [1], "forward", "no Schur complement"),
        ("a 1; 1 2", (), "partial", "symbols lack"),
        ("2 1; 1 2", [2], "forward", "keep has 2"),
        ("2 1 0; 1 2 0", [0], "forward", "square"),
        ([[1.0, np.nan]], (), "forward", r"entry \(0, 1\) is nan"),
        (np.array([[1j]]), (), "forward", "real numbers"),
        ([[1, 2], [3]], (), "forward", "Row 1 has 1 entries"),
        ([1, 2], (), "forward", "Expected a matrix"),
        ([[1e-200, 1e200], [1e200, 1.0]], (), "forward", "overflows"),
    ],
)
def test_errors_say_where_and_what_to_do(matrix, keep, order, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.matrix_system(matrix, keep).eliminate(order)


def test_results_do_not_share_memory_with_the_system():
    A = np.array([[2.0, 1.0], [1.0, 3.0]])
    E = sa.matrix_system(A).eliminate()
    A[:] = 0
    E.factors()[3][:] = 0
    assert E.determinant == 5


@pytest.mark.parametrize(
    "matrix", ["1/2 x; 3 4", [[Fraction(1, 2), 1], [3, 4]], scipy.sparse.csr_array([[0.0, 1], [3, 4]])]
)
def test_pickles(matrix):
    system = sa.matrix_system(matrix)
    table = pickle.loads(pickle.dumps(system.compare({"own": "forward", "best": system.search(cost="fill")})))
    assert table["own"].determinant == system.eliminate("forward").determinant and table["best"].proved_optimal
    assert "nnz(L)" in repr(table)
