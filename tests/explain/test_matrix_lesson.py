"""The lesson on a user's matrix, as text, as LaTeX and on the command line."""

import csv
import re
import shutil
import subprocess
from xml.dom import minidom

import pytest
import sympy

import schurad as sa
from tests.cli.test_cli import run
from tests.explain.test_lesson import HOSTILE, LABELS

ARROW = "5 1 1 1 1; 1 5 0 0 0; 1 0 5 0 0; 1 0 0 5 0; 1 0 0 0 5"


def lessons():
    """Yield an elimination and a right-hand side for each kind of entry and of outcome."""
    names = [sympy.Symbol(label) for label in LABELS[:4]]
    blocks = [[sympy.MatrixSymbol(label, 2, 2) for label in LABELS[k : k + 2]] for k in (0, 2)]
    yield sa.matrix_system(ARROW).eliminate(), "1 2 3 4 5"
    yield sa.matrix_system([[1e-20, 1.0, 0], [1, 1, 2], [0, 3, 1]]).eliminate("forward"), [1, 2, 3]
    yield sa.matrix_system("0 x 1 0; 2 4 0 1; 3 0 4 1").eliminate(), "1 2 y"
    yield sa.matrix_system("0 1 2; 1 0 3; 2 3 0").eliminate("complete"), None
    yield sa.matrix_system([names[:2], names[2:]]).eliminate(), None
    yield sa.matrix_system(blocks).eliminate(), None
    yield sa.matrix_system("A B' 0; B 0 -I; 0 -I 2*C", entries="blocks").eliminate(), "f g 0"
    yield sa.families.grid(6, 6).eliminate("mmd"), None


def test_every_line_of_the_working_is_true():
    text = sa.matrix_system("0 1 1 2; 4 3 3 0; 8 7 9 1; 1/2 0 0 1").eliminate("partial").text(rhs="1 2 3 4")
    sums = re.findall(r"(?m)^ +(?:[al]\(\d,\d\)|[xy]\d|det A) (?:<-|=) (.*) = (\S+)", text)
    assert len(sums) > 20 and all(sympy.S(working) == sympy.S(value) for working, value in sums)
    assert "exchange rows 0 and 2" in text and "L so far" in text and "[fill]" in text


def test_the_arrow_in_two_orders_side_by_side():
    for order, captions in (("forward", (12, 0)), ("reverse", (0, 12))):
        text = run("explain", "--matrix", ARROW, "--order", order).stdout.partition("The order decides the fill")[2]
        assert re.search("This order: {} entries of fill +Another order: {} entries".format(*captions), text)
        assert text.count("[+]") == 12
    assert re.search("forward: 12 entries of fill +reverse: 0", run("order", "--matrix", ARROW).stdout)


@pytest.mark.parametrize("entries", [[], ["--entries", "floats"]])
def test_a_tiny_pivot_ruins_the_answer(entries):
    text = run("explain", "--matrix", "1e-20 1; 1 1", "--rhs", "1 2", "--order", "0,1", *entries).stdout
    assert "growth factor is 1.0e+20" in text
    assert re.search(r"exact \| +1 +1\n +with partial pivoting \| +1 +1\n +in this order \| +0 +1", text)


def test_singular_systems():
    E = sa.matrix_system("1 2 1; 2 4 3; 3 6 4").eliminate()
    assert "the rank is 2" in E.text() and "0 = 1, so there is no solution" in E.text(rhs=[1, 3, 5])
    assert "x0 = -2*x1, x1 = x1, x2 = 1" in E.text(rhs=[1, 3, 4])


def test_the_conditions_on_symbols_are_stated():
    assert "none of these is zero: k - 1." in sa.matrix_system("1 1; 1 k").eliminate().text()


def test_blocks():
    E = sa.matrix_system("[[A, B], [C, D]]", keep=[1], entries="blocks").eliminate()
    assert "D - C*A**-1*B" in E.text() and "D-CA^{-1}B" in re.sub(r"\{(\w)\}| ", r"\1", E.latex())


@pytest.mark.parametrize(
    ("order", "first"),
    [("(1,0),(0,1)", "a(1,0)"), ("[[0,1],[1,0]]", "a(0,1)"), ("[1 0]", "a(1,1)"), ("partial", "a(1,0)")],
)
def test_orders_on_the_command_line(order, first):
    assert f"1. Pivot {first}" in run("explain", "--matrix", "-2 1; 4 3", "--order", order).stdout


def test_a_table_from_a_file(tmp_path):
    sa.families.grid(5, 5).write(path := tmp_path / "grid.mtx")
    result = run(
        "order", "--matrix", str(path), "--order", "rcm", "--keep", "0,24", "--seconds", "0", "--format", "csv"
    )
    rows = {row["name"]: row for row in csv.DictReader(result.stdout.splitlines())}
    assert int(rows["rcm"]["fill"]) == sa.matrix_system(path, [0, 24]).eliminate("rcm").fill


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["explain", "--matrix", "2", "1"], "Put quotes round the matrix"),
        (["explain", "x^2", "--rhs", "1"], "--rhs goes with --matrix"),
        (["explain", "x^2", "--keep", "1"], "go with --matrix"),
        (["explain", "--matrix", "1 2; 3 4", "--rhs", "1 2 3"], "has 3 rows"),
        (["explain", "--matrix", "1 2; 3 4", "--keep", "-1"], "not a row"),
        (["order", "--matrix", "1 2; 3 4", "--hessian"], "need a formula"),
        (["explain", "2 1; 4 3"], "Put --matrix before it"),
        (["order"], "Missing argument"),
    ],
)
def test_faults_on_the_command_line(words, message):
    result = run(*words)
    assert result.exit_code == 2 and message in result.stderr


def test_names_stay_text_in_html():
    for E, rhs in lessons():
        page = E.html(rhs=rhs)
        assert "<b>" not in page and "<!--" not in page
        for markup in re.findall(r"<math>.*?</math>", re.sub(r"(?s)<script.*?</script>", "", page)):
            minidom.parseString(re.sub(r"&\w{5,};", "", markup))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    sources = [E.latex(rhs=rhs) for E, rhs in lessons()]
    systems = {label: sa.System.from_edges(HOSTILE) for label in LABELS}
    body = [source.partition(r"\begin{document}")[2].partition(r"\end{document}")[0] for source in sources]
    body.append(sa.compare(systems, dict.fromkeys(LABELS[:2], "forward")).to_latex())
    preamble = sources[0].partition(r"\begin{document}")[0]
    if not subprocess.run(["kpsewhich", "tikz.sty"], capture_output=True, check=False).returncode:
        preamble += r"\usepackage{tikz}"
        drawn = [systems[LABELS[0]], sa.gradient_system("u=x*y; f=sin(u)"), sa.matrix_system("1 2 0; 3 1 1; 1 0 1")]
        body += [system.to_tikz() for system in drawn]
    source = "\n\n".join([preamble, r"\begin{document}", *body, r"\end{document}"])
    assert r"\input" not in source
    (tmp_path / "all.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
