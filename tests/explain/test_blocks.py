"""Lessons at level="array". What they print is read back as formula text, and checked against the scalar route."""

import itertools
import re
import shutil
import subprocess
from xml.dom import minidom

import numpy as np
import pytest
import sympy

import schurad as sa
from schurad.api.handle import unwrap
from schurad.arrays.evaluate import ArrayEvaluation
from schurad.explain.valued_blocks import ValuedBlocks
from schurad.readers import read_source

LOGISTIC = "X: [n, p]; y: [n]; w: [p]; z = X@w; s = sigmoid(z); f(w) = -sum(y.*log(s) + (1 - y).*log(1 - s))"
FORMULAS = {
    "logistic": LOGISTIC,
    "two_variables": "X: [n, p]; y: [n]; b: [p]; r = y - X@b; f(b, s) = n*log(s) + r'@r/(2*s^2)",
    "softmax": "A: [n, p]; y: [n]; x: [p]; q = softmax(A@x); f(x) = -y'@log(q) + norm(x)^2",
    "crossed": "A: [n, p]; B: [p, n]; x: [p]; u = A@x; v = B@sin(u); f(x) = sum(exp(x.*v)) + u'@A@v",
    "factorisation": "M: [n, p]; U: [n, k]; V: [p, k]; R = U@V' - M; f(U, V) = sum(exp(R))",
    "inverse": "A, X: [p, p]; b: [p]; Y = inv(X); u = Y@b; f(X, b) = tr(Y@A)*(u'@u) + det(X)",
    "symmetric": "S: [p, p] symmetric; A: [p, p]; x: [p]; u = A@S@x; f(S, x) = sum(u.^3) + logdet(S)",
    "slices": "x: [n]; z = exp(x); f(x) = sum((z[1:] - x[:-1].^2).^2) + z[0]*x[1]",
    "row": "A: [p, n]; x: [p]; r = x'@A; t = sin(r); f(x) = (t@t')^2",
    "vector": "A: [n, p]; x: [p]; z = A@x; f(x, t) = t*tanh(z)/sum(z.^2)",
    "long_adjoint": "A: [n, p]; B, C: [n, n]; x: [p]; a = sin(A@x); f(x) = sum(exp(tanh(B@a)).*sin(C@a))",
}
SIZES = {"n": 4, "p": 3, "k": 2}


def at_fixed_sizes(formula):
    return re.sub(r"\b[npk]\b", lambda name: str(SIZES[name[0]]), formula)


class PrintedValues:
    """Evaluates formula text at one random point, in the names of a lesson's program."""

    def __init__(self, system, page):
        self.labelled, generator = unwrap(system).labelled, np.random.default_rng(0)
        self.values = {}
        for v in self.labelled.program.inputs:
            value = generator.uniform(0.2, 0.9, [size.at(SIZES) for size in v.shape])
            value = value + 2 * np.eye(len(value)) if v.shape[1:] and v.shape[0] == v.shape[1] else value
            self.values[v.data] = (value + value.T) / 2 if v.symmetric else value
        self.point, self.rows = dict(self.values), {v.data[0] for v in self.labelled.program.lines if v.data[1]}
        definitions = re.sub(r"(?s)The chain rule\n.*?(?=The adjoints\n|$)", "", page.partition("The graph and")[0])
        for name, right in re.findall(r"^    (\w+) = ([^#\n]*)", definitions, re.MULTILINE):
            self.values[name] = self.value(right)

    def value(self, text, **further):
        values = self.values | further
        text = re.sub(r"\w+", lambda name: f"({name[0]}')" if name[0] in self.rows else name[0], text)
        declared = [f"{name}: {list(value.shape)}" for name, value in values.items() if np.ndim(value)]
        function = read_source("; ".join([*declared, at_fixed_sizes(text)]), None, (), as_arrays=True)
        return np.asarray(ArrayEvaluation(values, {}).run([function.root])[0])

    def block(self, text, row, column):
        """Read a matrix, or a linear map, between two vertices."""
        rows, columns = ([size.at(SIZES) for size in self.labelled.vertices[k].shape] for k in (row, column))
        height, width = int(np.prod(rows)), int(np.prod(columns))
        direction, arrow, image = text.partition(" -> ")
        if not arrow:
            value = self.value(text)
            assert text == "0" or value.shape == (*rows, *columns)
            return np.zeros((height, width)) + (value if text == "0" else value.reshape(height, width))
        units = np.eye(width).reshape(width, *columns)
        units = (units + units.mT) / 2 if self.labelled.vertices[column].symmetric and column < self.inputs else units
        return np.array([np.broadcast_to(self.value(image, **{direction: d}), rows).ravel() for d in units]).T

    @property
    def inputs(self):
        return self.labelled.system.inputs

    def by_scalars(self, formula, second_order):
        """The derivative from the elimination of single entries."""
        make = sa.gradient_system if second_order else sa.extended_jacobian
        arrays = [self.point[v.data] for v in self.labelled.program.inputs if v.data not in SIZES]
        x, parameters = np.concatenate([np.ravel(a) for a in arrays[: self.inputs]]), arrays[self.inputs :]
        return make(at_fixed_sizes(formula)).eliminate("reverse").result.dense(x, *parameters)

    def result(self, page):
        """Put together the blocks that a lesson ends with."""
        labels, is_hessian = self.labelled.labels, self.labelled.is_second_order
        rows = range(self.inputs) if is_hessian else [len(labels) - 1]
        blocks = {(i, j): self.block("0", i, j) for i in rows for j in range(self.inputs)}
        for row, column, text in re.findall(r"^    [HJ]\((\w+),(\w+)\) = (.*)", page, re.MULTILINE):
            i, j = labels.index(row), labels.index(column)
            blocks[i, j] = self.block(text, i, j)
            blocks[j, i] = blocks[i, j].T if i != j else blocks[i, j]
        return np.block([[blocks[i, j] for j in range(self.inputs)] for i in rows])


def check_lesson(formula, second_order, orders):
    system = (sa.gradient_system if second_order else sa.extended_jacobian)(formula, level="array")
    for order in orders:
        elimination = system.eliminate(order)
        page = elimination.text()
        printed = PrintedValues(system, page)
        expected = printed.by_scalars(formula, second_order)
        np.testing.assert_allclose(printed.result(page), expected, rtol=1e-9, atol=1e-9, err_msg=page)
    point = {name: value for name, value in printed.point.items() if name not in SIZES}
    np.testing.assert_allclose(elimination.result.dense(point), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("name", FORMULAS)
def test_the_printed_result_is_the_derivative(name, second_order):
    check_lesson(FORMULAS[name], second_order, ["forward", "reverse"])


@pytest.mark.parametrize("name", ["crossed", "inverse", "slices"])
def test_the_printed_matrix_has_that_schur_complement(name):
    system = sa.gradient_system(FORMULAS[name], level="array")
    printed, valued = PrintedValues(system, system.eliminate().text()), ValuedBlocks(unwrap(system).labelled)
    count = len(printed.labelled.vertices)
    c, w = ([[printed.block("0", i, j) for j in range(count)] for i in range(count)] for _ in "cw")
    for (i, j), block in valued.all_entries.items():
        value = printed.block(valued.formula(block).text(), max(i, ~i), j)
        if i >= 0:
            c[i][j] = value
        else:
            w[~i][j], w[j][~i] = value, value.T
    c, w, expected = np.block(c), np.block(w), printed.by_scalars(FORMULAS[name], True)
    tangents = np.linalg.inv(np.eye(len(c)) - c)[:, : len(expected)]
    np.testing.assert_allclose(tangents.T @ w @ tangents, expected, rtol=1e-9, atol=1e-9)


def test_every_order_prints_the_same_numbers():
    formula = "A: [n, p]; x: [p]; u = A@x; v = sin(u); t = u'@v; f(x) = t^2 + sum(exp(u.*v))"
    check_lesson(formula, True, map(list, itertools.permutations("uvt")))


def test_the_information_matrix_appears_as_a_schur_complement():
    page = sa.gradient_system(LOGISTIC, level="array").eliminate(["s", "z"]).text()
    assert "W(z,z) <- W(z,z) + c(s,z)' * W(s,s) * c(s,z) = diag(s.*(1 - s))    [update]" in page
    assert "W(w,w) <- c(z,w)' * W(z,z) * c(z,w) = X'@diag(s.*(1 - s))@X    [fill]" in page
    assert re.search(r"\n +z \| +X \| +-I", page) and re.search(r"\n +w_bar \|.* X' \| +-I", page)
    assert "Pivot s, s_bar: 2 block products" in page and "the cost would be in flops" in " ".join(page.split())


def test_steps_are_in_flops_once_sizes_are_bound():
    page = sa.gradient_system(LOGISTIC, level="array").bind(n=1000, p=10).eliminate(["s", "z"]).text()
    assert "Sizes: n = 1000, p = 10." in page and "Pivot s, s_bar: 3,000 flops" in page and "212,900 flops" in page


def test_a_block_of_a_matrix_is_a_linear_map():
    page = sa.extended_jacobian("X: [n, n]; Y = inv(X); f(X) = tr(Y)", level="array").eliminate().text()
    assert "dX -> -Y@dX@Y" in page


def test_a_product_on_the_diagonal_comes_with_its_transpose():
    page = sa.gradient_system("A: [n, n]; x: [n]; u = A@x; f(x) = x'@u", level="array").eliminate().text()
    assert "W(x,x) <- W(u,x)' * c(u,x) + c(u,x)' * W(u,x) = A + A'" in page


@pytest.mark.parametrize("formula", ["x: [n]; f(x) = x", "x, a: [n]; f(x) = a'@a", "x: [n]; f(x) = sum(x)", "sin(x*y)"])
def test_systems_with_little_to_eliminate(formula):
    for make in (sa.extended_jacobian, sa.gradient_system):
        system = make(formula, level="array")
        elimination = system.search()
        assert elimination.proved_optimal and "In all" in elimination.text()
        assert all([elimination.html(), elimination.latex(), elimination._repr_html_(), system._repr_html_()])


def network(depth):
    lines = [f"h{k + 1} = tanh(A@h{k})" for k in range(depth)]
    return "; ".join(["A: [n, n]; h0: [n]", *lines, f"f(h0) = sum(h{depth})"])


def test_long_blocks_stand_by_name_and_large_systems_get_a_summary():
    page = sa.gradient_system(network(6), level="array").eliminate("reverse").text()
    assert "W(h0,h0) <- c(v1,h0)' * W(v1,v1) * c(v1,h0)    [fill]" in page and "too long to show here" in page
    page = sa.gradient_system(network(20), level="array").bind(n=5).eliminate().text()
    assert "too much to show" in page and "flops" in page


def with_hostile_names():
    n = sympy.Symbol("<i>$", integer=True)
    a, x = sympy.MatrixSymbol("</script><b>&", n, n), sympy.MatrixSymbol(r"\input{x}_%", n, 1)
    return sa.gradient_system(sympy.log(sympy.Trace(x.T * a * x)), x, level="array").eliminate()


def test_names_stay_text_in_html():
    page = with_hostile_names().html()
    assert "<b>" not in page and "<i>" not in page and page.count("</script>") == 2
    for markup in re.findall(r"<math>.*?</math>", page.partition("<h1>")[2].partition("<script>")[0]):
        minidom.parseString(markup)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("name", ["logistic", "inverse", "slices", "hostile"])
def test_latex_compiles_and_fits(name, tmp_path):
    system = None if name == "hostile" else sa.gradient_system(FORMULAS[name], level="array")
    source = (system.eliminate() if system else with_hostile_names()).latex()
    assert r"\input" not in source
    (tmp_path / "lesson.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "lesson.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull \\hbox" not in log
