"""Matrix notation in LaTeX and MathML."""

import shutil
import subprocess
from xml.etree import ElementTree

import pytest

import schurad as sa
from schurad.matrix_form.derivation import Assignment, Derivation, Left
from schurad.matrix_form.expression import added, make
from schurad.matrix_form.notation import Notation
from schurad.matrix_form.typeset import expression_latex, expression_mathml, latex
from schurad.readers import read_source
from schurad.writers.latex_breaks import broken_lines
from tests.arrays.random_formulas import RandomFormula

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DECLARED = "A, B: [n, n]; X: [m, n]; x, y: [n]; u, v: [3]"
NOTATION = {
    "X'@X": r"X^{\top} X",
    "inv(A)'": r"A^{-\top}",
    "inv(A + B)": r"(A + B)^{-1}",
    "A.^2": r"A^{\odot2}",
    "A./B": r"A \oslash B",
    "1./x.^2": r"x^{\odot-2}",
    "x/alpha": r"\frac{x}{\alpha}",
    "x.*(A@y)": r"x \odot (A y)",
    "exp(A)": r"\exp^{\odot}(A)",
    "exp(x)": r"\exp(x)",
    "sqrt(A)": r"A^{\odot1 / 2}",
    "abs(A)": r"\operatorname{abs}^{\odot}(A)",
    "A + c": r"A + c\, \mathbf{1}_{n}\, \mathbf{1}_{n}^{\top}",
    "I*eye(n)": r"I\, \mathbf{I}",
    "norm(X)": r"\lVert X\rVert _{F}",
    "sum(x.^3)": r"\sum_{i = 0}^{n - 1}x_{i}^{3}",
    "sum(X, 0)": r"X^{\top}\, \mathbf{1}_{m}",
    "sum(x)*y": r"\biggl(\sum_{i = 0}^{n - 1}x_{i}\biggr) y",
    "cross(u, v)": r"u \times v",
    "x1*x[1]": r"\text{\texttt{x1}}\, x_{1}",
    "2*3^c": r"2 \cdot 3^{c}",
    "1e-9*c": r"10^{-9} c",
    "[c, 1]": r"\begin{bmatrix} c \\ 1 \end{bmatrix}",
}
LONG_SUM = " + ".join(f"stiffness{k}*x[{k}]" for k in range(14))
PAGES = [
    "X: [n, p]; y: [n]; w: [p]; s = sigmoid(X*w); f(w) = -sum(y.*log(s) + (1 - y).*log(1 - s))",
    "x: [n]; f(x) = sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in range(n - 1))",
    "x: [n]; f(x, t) = sum(exp(t*(x[1:] - x[:-1])))",
    "F: [3, 3]; C = F'@F; J = det(F); I1 = tr(C); f(F) = c*(I1*J^(-2/3) - 3)",
    "F: [3, 3]; s = svdvals(F); f(F) = sum((s - 1).^2)",
    "a: [k]; f(a) = sum(lgamma(a)) - lgamma(sum(a)) + sum(max(a, 0).^2)",
]
WIDE_VALUES = [
    f"sqrt(({LONG_SUM})/({'*'.join(f'weight{k}' for k in range(20))}))",
    f"x[0]^({LONG_SUM})",
    f"where(x[0] > 1, {LONG_SUM}, 2)",
    f"[{LONG_SUM}, 1]",
    f"[[{', '.join(f'x[{k}] > 0' for k in range(12))}], [{', '.join('1' * 12)}]]",
]


def expression(text):
    function = read_source(f"{DECLARED}; f(x) = {text}", None, ())
    return Notation(function.names).of(function.root)


@pytest.mark.parametrize("text", NOTATION)
def test_notation(text):
    assert expression_latex(expression(text)) == NOTATION[text]


@pytest.mark.parametrize("text", [*NOTATION, *WIDE_VALUES])
def test_mathml_is_one_well_formed_element(text):
    children = {"msub": 2, "msup": 2, "mfrac": 2, "msubsup": 3, "munderover": 3}
    for element in ElementTree.fromstring(expression_mathml(expression(text))).iter():
        assert len(element) == children.get(element.tag, len(element))


def test_ranges_and_notes():
    page = sa.hessian(PAGES[1]).latex()
    assert r"H_{i, i + 1} &= -400 x_{i}, \qquad 0 \leq i < n - 1" in page
    assert r"H\ \text{is symmetric.}" in page and r"\text{All other entries are 0.}" in page
    bound = sa.hessian("x: [n]; f(x) = mu*x'@x").bind(mu=1e-7)
    assert r"\text{Here }\mu = 1 \cdot 10^{-7}" in bound.latex()


def test_lines_break_outside_brackets_and_keep_a_sign():
    assert broken_lines("(a\n+ b)\n+ (c\n+ d)", 80) == ["(a + b)", r"\quad + (c + d)"]
    assert broken_lines("abcdef\nghijkl", 50) == ["abcdef", r"\quad \cdot ghijkl"]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits(tmp_path):
    odd = [r"\input{x}$", "été&", "n%_", "mu", "μ"]
    line = Assignment(Left(odd[0], (odd[1],)), added(make("name", name) for name in odd))
    notes = [f"{odd[0]} is symmetric.", f"This holds for {odd[0]} > 1.", f"Here {odd[2]} = 3."]
    derivatives = [sa.hessian(formula) for formula in PAGES]
    derivatives += [sa.derivative(f"x: [n]; f(x) = {text}", degree=0) for text in WIDE_VALUES]
    derivatives += [sa.gradient(RandomFormula(seed).text) for seed in range(8)]
    derivatives += [sa.gradient(f"x: [n]; f(x) = {LONG_SUM}").bind(*(1 / k for k in range(1, 15)))]
    body = "\n\nNext:\n".join([latex(Derivation([], [line], notes)), *(d.latex() for d in derivatives)])
    assert r"\input" not in body
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}", "ascii"
    )
    log = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "all.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert log.returncode == 0 and "Overfull" not in log.stdout, log.stdout
