import json
import re
import shutil
import subprocess
from fractions import Fraction
from html.parser import HTMLParser

import numpy as np
import pytest
import sympy
from click.testing import CliRunner

import schurad as sa
from schurad import textbook as tb
from schurad.api.handle import unwrap
from schurad.cli import main
from schurad.explain.entry_values import MASKED_WEIGHT
from schurad.explain.worked_moves import work_plan
from schurad.explain.working import ValuedSystem
from tests.support import rational_program

PROGRAM = "u = x*y; s = u + x; f = u*s; g = s/y; [f, g]"
LABELS = ["</script><b>", "a_b&c", "\\input{x}%$#^~", "é→\n\"'", "<!--"]
HOSTILE = [(LABELS[0], LABELS[1]), (LABELS[1], LABELS[2]), (LABELS[1], LABELS[3]), (LABELS[4], LABELS[1], "p")]
LION = [(0, 2, 2), (1, 2, 3), (2, 3, 5), (2, 7, Fraction(1, 2)), *((3, k, k) for k in range(4, 8))]
BLOCKS = [("x", "u", [[1, 2], [3, 4], [5, 6]]), ("u", "y", [[1, 0, 2], [0, 1, 0]])]


def every_kind():
    lion, hessian = sa.System.from_edges(LION), sa.gradient_system("u = x*y; f = u*sin(u)*where(x < y, abs(x), y)")
    return {
        "jacobian": sa.extended_jacobian(PROGRAM).eliminate(),
        "hessian": hessian.eliminate(),
        "unsymmetric": sa.gradient_system("u = x*y; sin(u)").unsymmetric().eliminate(),
        "statements": sa.gradient_system("u = sin(x*y); u*u*x", level="statement").eliminate(),
        "edges": lion.search("edge"),
        "faces": lion.search("face"),
        "blocks": sa.System.from_edges(BLOCKS).eliminate(),
        "labels": sa.System.from_edges(HOSTILE).eliminate(),
        "undefined": sa.extended_jacobian(sympy.Function("V<b>")(sympy.Symbol("<b>") ** 2)).eliminate(),
        "no pivots": sa.extended_jacobian("[x, 3]").eliminate(),
        "large": sa.gradient_system(lambda x: np.sum(x[1:] * np.sin(x[:-1])), np.ones(40)).eliminate(),
    }


def outcome(elimination, at):
    working = ValuedSystem(unwrap(elimination).labelled, at)
    frames = work_plan(working, unwrap(elimination).order.plan)
    assert [frame.cost for frame in frames] == [step.cost for step in elimination.steps]
    entries = working.schur_entries(frames[-1].values if frames else working.initial_entries)
    values = [
        sympy.Integer(0) if value is MASKED_WEIGHT else value
        for value in working.listing.in_inputs([*entries.values()])
    ]
    return sympy.Matrix.from_dok(*elimination.result.shape, dict(zip(entries, values, strict=True)))


@pytest.mark.parametrize("seed", range(12))
def test_the_steps_end_in_the_exact_derivative(seed):
    text, symbols, outputs = rational_program(seed, vector=seed % 2)
    point = {x: sympy.Rational(k + 2, 3) for k, x in enumerate(symbols)}
    if seed % 2:
        system, expected = sa.extended_jacobian(text, symbols), sympy.Matrix(outputs).jacobian(symbols)
        eliminations = [system.eliminate("edge_markowitz")]
    else:
        system, expected = sa.gradient_system(text, symbols), sympy.hessian(outputs[0], symbols)
        eliminations = [system.unsymmetric().eliminate()]
    eliminations.append(system.eliminate(np.random.default_rng(seed).permutation(system.pivots).tolist()))
    for elimination in eliminations:
        assert outcome(elimination, None).xreplace(point) == expected.xreplace(point)
        assert (outcome(elimination, point) - expected.xreplace(point)).norm() < 1e-20


def test_edge_and_face_moves_end_in_the_jacobian():
    system = sa.System.from_edges(LION)
    for moves, phrase in (("edge", "backward|forward"), ("face", r"Face \d+, \d+, along")):
        elimination = system.search(moves)
        assert outcome(elimination, None) == system.eliminate().result.to_sympy()
        assert re.search(phrase, elimination.text()) and "In all: 11 multiplications" in elimination.text()


@pytest.mark.parametrize("seed", range(12))
def test_wangs_theorem(seed):
    """After each step, W in the reverse elimination is edge pushing's h plus the terms of the lines not yet reached."""
    text, symbols, _ = rational_program(seed + 100, vector=False)
    point = {x: sympy.Rational(2 * k + 3, 5) for k, x in enumerate(symbols)}
    system, pushing = sa.gradient_system(text, symbols), tb.edge_pushing(text, symbols, at=point)
    working, labels = ValuedSystem(unwrap(system).labelled, point), system.labels
    listing, frames = working.listing, work_plan(working, working.linearised.pivots[::-1])
    adjoint = {labels[working.first_output]: 1}
    for step in pushing.steps:
        adjoint |= {key[1]: value for key, value in step.values.items() if key[0] == "bar"}
    states = {labels[working.first_output]: working.initial_entries} | {
        labels[frame.pivot]: frame.values for frame in frames
    }
    for step in pushing.steps:
        waiting = sum(adjoint.get(labels[k], 0) * line for k, line in listing.statements.items()
                      if k < labels.index(step.vertex)) + sympy.Integer(0)  # fmt: skip
        for i in range(working.first_output):
            for j in range(i + 1):
                terms = listing.value(waiting.diff(listing.symbols[i], listing.symbols[j]))
                pushed = step.values.get(("h", labels[j], labels[i]), 0)
                assert float(states[step.vertex].get((~i, j), 0)) == pytest.approx(float(pushed + terms), abs=1e-12)


@pytest.mark.parametrize("text", ["sin(x)*(x + y)", "u = x*y*z; exp(u)*cos(u + x)/y", "(x + 1)*(y + 1)*3*(z + 1)"])
def test_pushing_costs_what_reverse_elimination_does(text):
    assert tb.edge_pushing(text).counts["pushing"] == sa.gradient_system(text).eliminate("reverse").multiplications


def test_row_operations_in_fractions():
    text = sa.extended_jacobian(PROGRAM).eliminate(["s", "u"]).text({"x": 1 / 3, "y": 2})
    assert "row g <- row g + 1/2 * row s" in text
    assert "c(f,u) <- 1 + 2/3 * 1 = 5/3    [update]" in text
    assert "c(g,x) <- 1/2 * 1 = 1/2    [fill]" in text
    assert re.search(r"f \| +4 +5/9\n +g \| 3/2 +-1/12\n", text)


def test_a_branch_not_taken_gives_nothing_and_an_undefined_point_is_said_to_be():
    elimination = sa.gradient_system("where(x > 0, sqrt(x)*y, x^2*y)").eliminate("forward")
    assert outcome(elimination, [-1, 3]) == sympy.Matrix([[6, -2], [-2, 0]])
    assert "undefined" in sa.extended_jacobian("log(x)*y").eliminate().text([-1, 1])


def test_blocks_and_large_systems():
    kinds = every_kind()
    assert "c(y,x) <- c(y,u) * c(u,x)" in kinds["blocks"].text()
    assert re.search(r"y\[0\] \| +11 +14", kinds["blocks"].text())
    summary = kinds["large"].text()
    assert "40 inputs" in summary and "# #" in summary and len(summary) < 6000
    with pytest.raises(sa.SchuradError, match="shape"):
        kinds["large"].text([1, 2])


def test_long_formulas_get_names():
    lines = [f"a{k + 1} = a{k}*b{k}; b{k + 1} = a{k} - b{k}" for k in range(18)]
    elimination = sa.extended_jacobian("; ".join([*lines, "a18*b18"])).eliminate("forward")
    assert "[a new name]" in elimination.text() and len(elimination.text()) < 60_000


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.names, self.attributes = set(), set()
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.names.add(tag)
        self.attributes.update(name for name, _ in attributes)


def test_pages_stand_alone_and_labels_stay_text():
    for name, elimination in every_kind().items():
        for page in (elimination.html(), elimination._repr_html_(), unwrap(elimination).system._repr_html_()):
            tags = Tags(page)
            assert "svg" in tags.names and "b" not in tags.names, name
            assert not tags.attributes & {"src", "href", "id"}
            for data in re.findall(r'<script type="application/json">(.*?)</script>', page, re.DOTALL):
                assert "<" not in data and json.loads(data)["states"]


def test_a_page_is_the_same_every_time():
    assert len({sa.gradient_system(PROGRAM).eliminate().html() for _ in range(3)}) == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    formula = "alpha_1 = x*y; α = max(alpha_1, x)^2; α*sin(x)"
    algorithms = [getattr(tb, name) for name in tb.__all__ if name != "Solution"]
    sources = [elimination.latex() for elimination in every_kind().values()]
    sources += [algorithm(formula, at=at).latex() for algorithm in algorithms for at in (None, [1, 2])]
    sources += [sa.worksheet(3, hessian).latex(solutions) for hessian in (False, True) for solutions in (False, True)]
    preambles, bodies = zip(*(source.split("\\begin{document}") for source in sources), strict=True)
    assert len(set(preambles)) == 1
    body = "\\clearpage".join(text.replace("\\end{document}", "") for text in bodies)
    (tmp_path / "all.tex").write_text(f"{preambles[0]}\\begin{{document}}{body}\\end{{document}}", "ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout


def test_the_command(tmp_path):
    def run(*words):
        return CliRunner().invoke(main, ["explain", *map(str, words)])

    expected = sa.gradient_system("-x*sin(x*y)").eliminate("reverse").text({"x": 0.5, "y": 2})
    assert run("-x*sin(x*y)", "--hessian", "--order", "reverse", "--at", "x=1/2,y=2").output == expected
    assert run(PROGRAM, "-o", tmp_path / "page.html").exit_code == 0
    assert (tmp_path / "page.html").read_text("utf-8").startswith("<!DOCTYPE html>")
    sa.System.from_edges(LION).write(tmp_path / "lion.csv")
    assert "1. Pivot 3: 4 multiplications" in run(tmp_path / "lion.csv", "--order", "3,2").output
    for words, message in [
        ((PROGRAM, "--order", "u"), "leaves out s"),
        ((PROGRAM, "--at", "x=1"), "No value is given for y"),
        ((tmp_path / "none.json",), "none.json"),
    ]:
        result = run(*words)
        assert result.exit_code == 2 and message in result.output


@pytest.mark.parametrize("command", [["explain", "x*y"], ["worksheet"]])
def test_text_is_not_passed_off_as_a_pdf(command, tmp_path):
    result = CliRunner().invoke(main, [*command, "-o", str(tmp_path / "notes.pdf")])
    assert result.exit_code == 2 and "pdflatex" in result.output and not list(tmp_path.iterdir())


def test_the_passing_product_is_not_named_as_a_vertex_is():
    text = sa.gradient_system("u = x*y; s = sin(u); f = u*s").eliminate("reverse").text()
    assert "q(x) <- " in text and "q(j)" in text and " s(x)" not in text
    assert "u -> s, f\n" in text  # in the order of the rows
    assert "^-1 ," not in text


def test_undefined_and_empty_results_are_explained():
    for at, expected in ((0, True), (4, False)):
        assert ("NaN marks" in sa.extended_jacobian("u = sqrt(x); 2*u").eliminate().text([at])) == expected
        assert ("NaN marks" in tb.forward_mode("u = sqrt(x); 2*u", at=[at]).text()) == expected
    assert "no variables" in sa.extended_jacobian("3").eliminate().text()
    assert "no variables" in tb.forward_mode("3").text()
