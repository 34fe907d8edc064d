"""C++, Fortran, R and MATLAB give our numbers when the real tools run them."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import schurad as sa
from schurad.readers.spellings import FUNCTIONS
from tests.support import assert_close, compiled_c, run_python
from tests.writers.runners import TOOLS, run_calls

pytestmark = pytest.mark.filterwarnings("ignore:The formula does not depend")
AWKWARD = json.loads((Path(__file__).parents[1] / "derive" / "awkward.json").read_text("utf-8"))
RANDOM = np.random.default_rng(0)
ARAP = "F: [3, 3]; W(F) = mu*sum((signed_svdvals(F) - 1).^2)"
EDGES = np.array([RANDOM.choice(12, 2, replace=False) for _ in range(600)])
SPECIAL = "digamma trigamma ndtr log_ndtr ndtri j0 j1 y0 y1 i0 i1 k0 k1 i0e k1e tgamma".split()
EVERY_FUNCTION = [f"{name}({', '.join('xyx'[: row.arity])})" for name, row in FUNCTIONS.items() if name != "acosh"]
EVERY_FUNCTION += [
    "acosh(x + y)",
    "beta(x, y)",
    "betaln(x, y)",
    "stumpff(2, 99*x)",
    "x^-3",
    "x^7",
    "lgamma(-x)",
    "j0(99*x)",
]
EVERY_FUNCTION += [f"{name}(x)" for name in SPECIAL]
OPEN_SIZES = {
    "logistic": "X: [n, p]; y: [n]; b: [p]; s = sigmoid(X@b); f(b) = -sum(y.*log(s) + (1 - y).*log(1 - s))",
    "weibull": "t, d: [n]; f(k, s) = sum(d.*(log(k/s) + (k - 1)*log(t/s)) - (t/s).^k)",
    "two_blocks": "X: [n, p]; y: [n]; b: [p]; f(b, s) = n*log(s) + sum((y - X@b).^2)/(2*s^2)",
    "softmax": "X: [n, p]; Y: [n, 2]; W: [p, 2]; Z = X@W; f(W) = sum(logsumexp(Z, 1)) - sum(Y.*Z)",
    "chain": "x: [n]; f(x) = sum((x[i + 1] - x[i]^2)^2*(i + 1) for i in range(n - 1))",
    "long_product": "X: [n, p]; A: [n, n]; b: [p]; u = exp(X@b); f(b) = u'@A@A@u + tr(A)*sum(b.^3)",
    "small_inverse": "Y: [n, 2]; S = [[a, c], [c, a + 1]]; f(a, c) = n*logdet(S) + sum((Y@inv(S)).*Y)",
    "turned": "P, Q: [n, 3]; v: [3]; f(v) = sum((P@rotation(v)' - Q).^2)",
}


def springs(x, lengths):
    return (np.linalg.norm(x[EDGES[:, 0]] - x[EDGES[:, 1]], axis=1) - lengths) ** 2


def chain(x, k):
    return k * np.sum(np.cos(x[1:] * x[:-1])) + np.log(np.sum(k * np.arange(1.0, 200)))


def fixed_cases():
    """Yield a derivative, the arguments of its code, the arguments of `dense`, and whether the code is sparse."""
    for case in AWKWARD:
        D = sa.derivative(case["formula"], case["wrt"], degree=(0, 1, 2))
        yield D, [case["at"][name] for name in D.variables + D.parameters], [case["at"]], False
    yield sa.derivative(f"[{', '.join(EVERY_FUNCTION)}]", degree=(0, 1)), [0.4, 0.9], [[0.4, 0.9]], False
    yield sa.hessian("sqrt(x) + log(y)*asin(x) + x^y"), [-2.0, 0.5], [[-2.0, 0.5]], False
    names = sa.hessian("T*t^3*end + gamma*F*lambda*θ^2 + tgamma(gamma)*pick*nan*Scalar*hessian*in*size*dp")
    yield names, list(point := RANDOM.uniform(1, 2, len(names.variables))), [point], False
    arap, projected = sa.derivative(ARAP, degree=(2, 1)), sa.hessian(ARAP, psd=True)
    for F in np.eye(3), np.diag([1.2, 0.4, -0.1]) + RANDOM.normal(size=(3, 3)) / 9, np.diag([2.0, 1, 0]):
        yield from ((D, [F, 2.0], [F, 2.0], False) for D in (arap, projected))
    x, w, lengths = RANDOM.normal(size=(12, 2)), RANDOM.random(600), RANDOM.uniform(1, 3, 600)
    mesh = sa.hessian(springs, x, args=(lengths,), psd=True, lower=True)
    yield mesh, [x, w, lengths], [x, w, lengths], True
    yield mesh.bind(lengths=lengths), [x, w], [x, w], False
    x = RANDOM.normal(size=1200)
    yield sa.derivative(chain, x, args=(2.0,), degree=(0, 1, 2)), [x, 2.0], [x, 2.0], True
    x, y = RANDOM.normal(size=(2, 900))
    yield sa.gradient("x, y: [900]; sum(sin(x).*x) + sum(sin(y).*y)"), [x, y], [{"x": x, "y": y}], False
    yield sa.derivative("x^3*y^2 + p*x", "x y", degree=(0, 3)).at(x=2), [3.0, 5.0], [[3.0], 5.0], False


def as_tuple(results):
    return results if isinstance(results, tuple) else (results,)


def assert_same(results, expected, context):
    for actual, wanted in zip(results, expected, strict=True):
        scale = np.abs(wanted[np.isfinite(wanted)]).max(initial=0)
        np.testing.assert_allclose(actual, wanted, rtol=1e-11, atol=1e-13 * scale, err_msg=context[-1500:])


@pytest.fixture(scope="module")
def cases():
    return [
        (D, own, as_tuple((D.values if sparse else D.dense)(*point)), sparse) for D, own, point, sparse in fixed_cases()
    ]


@pytest.mark.parametrize("language", TOOLS)
def test_fixed_sizes(language, cases, tmp_path):
    names = {id(case[0]): f"case{k}" for k, case in enumerate(cases)}
    calls = [
        (D.code(language, names[id(D)], sparse), names[id(D)], [], arguments, [part.shape for part in expected])
        for D, arguments, expected, sparse in cases
    ]
    for call, results, case in zip(calls, run_calls(language, calls, tmp_path), cases, strict=True):
        assert_same(results, case[2], call[0])


def test_c_and_python_keep_their_packed_arguments(cases, tmp_path):
    for D, arguments, expected, sparse in cases[len(AWKWARD) :]:
        flat = np.concatenate(arguments, axis=None)
        x, p = np.split(flat, [len(flat) - len(D.parameters)])
        source = D.code("c", sparse=sparse)
        pointers = ", ".join(f"out + {start}" for start in np.cumsum([0, *(part.size for part in expected)])[:-1])
        source = source.replace("void derivative(", "void parts(")
        source += f"void derivative(const double *x, const double *p, double *out) {{ parts(x, p, {pointers}); }}\n"
        whole = np.concatenate(expected, axis=None)
        assert_same([compiled_c(source, tmp_path)(x, p, len(whole))], [whole], source)
        source = D.code("python", sparse=sparse)
        if "(x, *args)" in source:
            count = next(k for k in range(len(arguments) + 1) if sum(map(np.size, arguments[:k])) == len(x))
            arguments = [x, *arguments[count:]]
        assert_same(as_tuple(run_python(source, *arguments)), expected, source)


@pytest.mark.parametrize("language", TOOLS)
def test_a_sum_over_observations_takes_any_number_of_rows(language, tmp_path):
    calls, expected = [], []
    for name, formula in OPEN_SIZES.items():
        D = sa.derivative(formula, degree=(0, 1, 2))
        source = D.code(language, name)
        assert len(source.splitlines()) < 900
        shapes = {v: s for vs, s in re.findall(r"([\w, ]+): \[(.*?)\]", formula) for v in vs.replace(",", " ").split()}
        for sizes in {"n": 7, "p": 3}, {"n": 1, "p": 1}, {"n": 0, "p": 2}:
            if name == "chain" and not sizes["n"]:
                continue
            lengths = {v: [int(sizes.get(k, k)) for k in shape.split(", ")] for v, shape in shapes.items()}
            point = {v: RANDOM.uniform(0.1, 0.9, lengths.get(v, [])) for v in D.variables + D.parameters}
            expected.append(D.dense(point))
            passed = [size for key, size in sizes.items() if re.search(rf"\b{key}\b", formula)]
            calls.append((source, name, passed, list(point.values()), [part.shape for part in expected[-1]]))
    for call, results, wanted in zip(calls, run_calls(language, calls, tmp_path), expected, strict=True):
        assert_same(results, wanted, call[0])


def test_cpp_takes_floats(tmp_path):
    F = np.array([[1.1, 0.2, 0], [0, 0.6, 0.1], [0.3, 0, -0.2]])
    derivatives = sa.hessian(ARAP, psd=True), sa.hessian("F: [3, 3]; W(F) = mu*log(-det(F))^2")
    calls = [(D.code("cpp", f"f{k}"), f"f{k}", [], [F, 2.0], [(9, 9)]) for k, D in enumerate(derivatives)]
    for D, [result] in zip(derivatives, run_calls("cpp", calls, tmp_path, scalar="float"), strict=True):
        assert_close(result, D.dense(F, 2.0), 1e-5)


@pytest.mark.skipif(not shutil.which("nvcc"), reason="needs CUDA's compiler")
def test_cpp_compiles_as_device_code(tmp_path):
    (tmp_path / "a.hpp").write_text(sa.hessian(ARAP + " + i0(mu*F[0, 0])/det(F)", psd=True).code("cpp", "element"))
    (tmp_path / "b.hpp").write_text(sa.jacobian(springs, np.ones((12, 2)), args=(np.ones(600),)).code("cpp", "mesh"))
    kernel = "template <typename T> __global__ void run(T* x) { element(x, x[9], x + 10); mesh(x, x + 24, x + 999); }"
    launch = "void start(double* x, float* y) { run<<<1, 1>>>(x); run<<<1, 1>>>(y); }"
    (tmp_path / "main.cu").write_text(f'#include "a.hpp"\n#include "b.hpp"\n{kernel}\n{launch}\n')
    command = ["nvcc", "--ptx", "-Werror", "all-warnings", "main.cu"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_arguments_have_the_users_names_and_shapes():
    H = sa.hessian("F: [2, 2]; W(F) = mu*det(F)^3")
    assert "void derivative(const Scalar* F, const Scalar mu, Scalar* hessian)" in H.code("cpp")
    assert "real(dp), intent(in) :: F(2, 2), mu" in H.code("fortran")
    assert "derivative <- function(F, mu) {" in H.code("r")
    assert "function hessian = derivative(F, mu)" in H.code("matlab")


@pytest.mark.parametrize("language", ["c", "cpp", "fortran"])
def test_whole_powers_are_products_in_compiled_languages(language):
    assert not re.search(r"pow\(|\*\*", sa.hessian("x^7/y^3").code(language))


@pytest.mark.parametrize("language", TOOLS)
def test_refusals(language):
    with pytest.raises(sa.SchuradError, match="cannot name the function"):
        sa.gradient("x^2").code(language, "sin")
    with pytest.raises(sa.SchuradError, match="Fix them with bind"):
        sa.hessian("X: [n, n]; logdet(X)").code(language)
    with pytest.raises(sa.SchuradError, match="need a definition of V"):
        sa.hessian("V: function; x: [n]; sum(V(x))").code(language)


def test_reordered_c_may_write_over_its_input(tmp_path):
    g = sa.gradient("x: [40]; log(sum(exp(x[i]*x[i + 1]) for i in range(39))) + sum(x.^3)")
    source = g.code("c").replace("void derivative(", "void own(")
    source += "void derivative(const double *x, const double *p, double *out) {"
    source += " for (int i = 0; i < 40; i++) out[i] = x[i];\n own(out, p, out); }\n"
    assert source.index("    out[") < source.rindex("const double t")
    assert_close(compiled_c(source, tmp_path)(x := RANDOM.normal(size=40), [], 40), g(x))
