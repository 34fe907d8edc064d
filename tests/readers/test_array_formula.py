"""Formula text with vectors and matrices: what it means, and what is refused."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import schurad as sa
from tests.support import assert_close

DECLARED = "A, B: [m, n]; M: [n, n]; x, y: [n]; u: [m]; "
_rng = np.random.default_rng(0)
A, B, M, x, y, u = (_rng.uniform(1, 2, shape) for shape in [(2, 3), (2, 3), (3, 3), 3, 3, 2])
POINT = {"A": A, "B": B, "M": M, "x": x, "y": y, "u": u}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A*x", A @ x),
        ("x*y", x * y),
        ("x'*y", x @ y),
        ("x*y'", np.outer(x, y)),
        ("x.T@M.T*y", x @ M.T @ y),
        ("A*B", A * B),
        ("A'*B", A.T @ B),
        ("A.^2.*B", A**2 * B),
        ("1./x", 1 / x),
        ("2.^x", 2**x),
        ("x/y", x / y),
        ("A@x.*u", A @ x * u),
        ("-x'@y^2", -x @ y**2),
        ("x - 1 + n*m", x + 5),
        ("[[1, 2], [3, m]]@u[:2]", np.array([[1, 2], [3, 2]]) @ u),
        ("A[1]", A[1]),
        ("A[:, -1] + A[0, 1]", A[:, -1] + A[0, 1]),
        ("x[1:].*y[:-1]", x[1:] * y[:-1]),
        ("[x[i]^i for i in range(n)]", x ** np.arange(3)),
        ("sum(x[i]*y[j] for i in range(n) for j in range(i))", np.tril(np.outer(x, y), -1).sum()),
        ("mean(x[i]*y[j] for i in range(n) for j in range(i + 1, n))", np.triu(np.outer(x, y), 1).sum() / 3),
        ("sum(A[i]*u[i] for i in range(m))", u @ A),
        ("sum(A, 0) + mean(M, 1)", A.sum(0) + M.mean(1)),
        ("dot(x, y) + tr(M) + trace(outer(x, y)) + norm(A)", 2 * x @ y + np.trace(M) + np.linalg.norm(A)),
        ("np.sum(np.exp(x)) + np.linalg.norm(A)", np.sum(np.exp(x)) + np.linalg.norm(A)),
        ("sum(sum(A.^2))", np.sum(A**2)),
        ("A[:, :1] + u", A[:, 0] + u),
        ("kron(A, M)", np.kron(A, M)),
        ("diag(x)@solve(M, y) + diag(M)", x * np.linalg.solve(M, y) + np.diag(M)),
        ("softmax(A, 0)", softmax(A, 0)),
        ("logsumexp(A, 1)", logsumexp(A, 1)),
        ("svdvals(A)", np.linalg.svd(A)[1]),
        ("eigvalsh(M)", np.linalg.eigvalsh((M + M.T) / 2)),
        ("[x, u]", np.concatenate([x, u])),
        ("for = 2; sum = 3; symmetric = 4; sum(for*x)*sum + symmetric", 6 * x.sum() + 4),
    ],
)
def test_meaning(text, expected):
    value = sa.derivative(DECLARED + text, degree=0)
    assert_close(value.dense(POINT), np.ravel(expected) if np.ndim(expected) else expected)
    assert_close(value.bind(m=2, n=3).dense(POINT), value.dense(POINT))


@pytest.mark.parametrize(
    ("text", "pointed_at", "message"),
    [
        ("x + u", "+", r"a vector \[n\] and a vector \[m\]"),
        ("A + x", "+", "Nothing is broadcast"),
        ("A@u", "@", r"a matrix \[m, n\] and a vector \[m\]"),
        ("x@y", "@", "x'@y"),
        ("x'M@x", "M", "write @"),
        ("norm(x, inf)", "norm", "finite p"),
        ("norm(A, axis=1)", "norm", "each row"),
        ("x[end]", "end", r"x\[-1\]"),
        ("x(1)", "x", r"write x\[0\]"),
        ("prod(x)", "prod", "exp"),
        ("sum(t)", "sum", "not a scalar"),
        ("M*M", "*", r"Write @ for the matrix product, or \.\*"),
        ("M^2", "^", r"\.\^"),
        ("x^T*y", "^", "write x'"),
        ("1/M", "/", r"\./"),
        ("M + 2*I", "+", r"eye\(n\)"),
        ("det(A)", "det", "square"),
        ("x[n]", "[", "Indices start at 0"),
        ("dott(x, y)", "dott", "Did you mean 'dot'"),
    ],
)
def test_errors_point_at_the_place(text, pointed_at, message):
    with pytest.raises(sa.SchuradError, match=message) as error:
        sa.jacobian(f"{DECLARED}\nf = {text}")
    *_, line, caret = str(error.value).splitlines()
    assert pointed_at in line[caret.index("^") :][: len(pointed_at)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tr(exp(M))", "not the matrix function"),
        ("sum(x[1:n])", "start at 0"),
        ("sum(x[j] for i in range(n))", "mistyped"),
    ],
)
def test_warnings(text, message):
    with pytest.warns(UserWarning, match=message):
        sa.gradient(DECLARED + text)


def test_a_negative_result_may_follow_a_declaration():
    assert sa.gradient("x: [n]\n-x'@x")([1, 2]).tolist() == [-2, -4]


def test_literals_alone_give_a_scalar_formula():
    gradient = sa.gradient("r = [x, y]; norm(r)*det([[x, 1], [y, 2]])")
    assert gradient.variables == ("x", "y")
    assert_close(gradient([3, 4]), sa.gradient("hypot(x, y)*(2*x - y)")([3, 4]))
