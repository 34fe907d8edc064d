"""The commands read formulas from words, files and pipes, write each format, and report errors as messages."""

import html
import json
import math
import os
import re
import subprocess
import sys

import pytest
import sympy
from click.testing import CliRunner

from schurad.cli import main

FORMULA = "u = x*y; f = u*sin(u)"


def run(*words, stdin=None):
    """Run the command line in this process, and return Click's result."""
    return CliRunner().invoke(main, words, input=stdin)


def test_the_printed_closed_form_is_the_hessian():
    x, y = sympy.symbols("x y")
    values = {}
    for line in filter(None, run("hessian", FORMULA).stdout.splitlines()):
        name, expression = line.split(" = ")
        values[name] = sympy.sympify(expression, locals=dict(values))
    expected = sympy.hessian(x * y * sympy.sin(x * y), [x, y])
    printed = sympy.Matrix([[values["H[x, x]"], values["H[x, y]"]], [values["H[x, y]"], values["H[y, y]"]]])
    assert (printed - expected).expand().is_zero_matrix


def test_numbers_as_text():
    assert run("hessian", "x^2*y", "--at", "x=1,y=-2.5").stdout == "    x  y\nx  -5  2\ny   2  0\n"
    assert run("gradient", "-x^2*y", "--at", "x=1, y=pi/pi").stdout == "x  -2\ny  -1\n"


@pytest.mark.parametrize("formula", ["-log(x)", "-omega*x", "-o*x", "-x*cos(x)"])
@pytest.mark.parametrize("command", ["gradient", "order", "explain"])
def test_a_leading_minus_is_never_an_option(command, formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run(command, formula, "--wrt", "x")
    assert (result.exit_code, list(tmp_path.iterdir())) == (0, []) and result.stdout
    if command == "gradient":
        assert result.stdout == run(command, f"0 {formula}", "--wrt", "x").stdout


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["e^x*cos(y)"], "write exp(x)"),
        (["x^4 + y^4 - 4*xy"], "write x*y"),
        (["x^4 + y^4 - 4xy"], "write 4*x*y"),
        (["e^x", "--wrt", "e,x"], ""),
        (["e = x*y; xy = e^x; xy*(1 - k^2)"], ""),
        (["1 - e^2"], ""),
    ],
)
def test_names_that_mean_something_else_on_paper(words, advice):
    message = run("gradient", *words).stderr
    assert advice in message and bool(message) == bool(advice)


def test_json():
    numbers = run("jacobian", "[p*x, sin(y)]", "--wrt", "y,x", "--at", "x=1,y=2,p=3", "--format", "json")
    assert json.loads(numbers.stdout) == {"variables": ["y", "x"], "result": [[0, 3], [math.cos(2), 0]]}
    closed_form = run("gradient", "p*x^2", "--wrt", "x", "--format", "json")
    assert json.loads(closed_form.stdout) == {"variables": ["x"], "parameters": ["p"], "steps": [], "result": ["2*p*x"]}
    singular = run("gradient", "sqrt(x)", "--at", "x=0", "--format", "json")
    assert json.loads(singular.stdout)["result"] == ["Infinity"] and "not finite" in singular.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_and_standard_input(tmp_path, encoding):
    content = FORMULA.replace("; ", "\r\n").encode(encoding)
    (tmp_path / "f.txt").write_bytes(content)
    expected = run("hessian", FORMULA).stdout
    assert run("hessian", f"@{tmp_path}/f.txt").stdout == run("hessian", "-", stdin=content).stdout == expected != ""


@pytest.mark.parametrize(("formula", "order"), [(FORMULA, "reverse"), (FORMULA, "v1,u"), ("u = x*y; sin(u)", "u")])
def test_orders(formula, order):
    assert run("gradient", formula, "--order", order, "--at", "x=0,y=2").stdout.split()[2:] == ["y", "0"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["2x"], "column 2"),
        (["x*y", "--at", "x=1"], "No value is given for y"),
        (["x*y", "--at", "x=1,5,y=2"], "name=number"),
        (["x*y", "--at", "x=1,x=2"], "twice"),
        (["x*y", "--at", "x=y,y=2"], "not a number"),
        (["rate*y", "--at", "rat=1,y=2"], "Did you mean 'rate'"),
        (["rate*y", "--wrt", "rat"], "Did you mean 'rate'"),
        (["x*y", "--order", "revers"], "Did you mean 'reverse'"),
        (["x*y", "--fromat", "json"], "Did you mean '--format'"),
        (["x", "+", "y"], "in quotes"),
        (["@missing.txt"], "Cannot read"),
    ],
)
def test_errors_are_a_message_and_status_2(words, message):
    result = run("hessian", *words)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr


@pytest.mark.parametrize(
    ("format_name", "start"), [("c", "#include"), ("python", "import numpy"), ("latex", r"\begin{align*}")]
)
def test_formats_and_files(tmp_path, format_name, start):
    path = tmp_path / "result"
    assert run("hessian", FORMULA, "--format", format_name, "-o", str(path)).stdout == ""
    assert path.read_text().startswith(start)
    assert run("hessian", "2x", "-o", str(path)).exit_code == 2
    assert path.read_text() == run("hessian", FORMULA, "--format", format_name).stdout
    assert list(tmp_path.iterdir()) == [path]
    assert "Cannot write" in run("hessian", FORMULA, "-o", str(tmp_path / "missing" / "result")).stderr


def test_the_ending_chooses_the_format(tmp_path):
    run("hessian", FORMULA, "-o", str(tmp_path / "h.c"))
    assert (tmp_path / "h.c").read_text() == run("hessian", FORMULA, "--format", "c").stdout


COMMANDS = [["hessian", "-"], ["gradient", "2x", "--at", "x=1"], ["order", "2x"], ["explain", "2x"], ["worksheet"]]


@pytest.mark.parametrize(
    ("words", "name"),
    [(words, name) for words in COMMANDS for name in ("t.tsv", "s.YAML", "b.xlsx", "n.md", "f.jl", "r.txt.gz")]
    + [
        (COMMANDS[0], "p.html"),
        (COMMANDS[2], "t.html"),
        (COMMANDS[3], "t.csv"),
        (COMMANDS[3], "e.json"),
        (COMMANDS[4], "w.py"),
    ],
)
def test_an_ending_of_another_format_is_refused_first(words, name, tmp_path):
    """The formulas are faulty, so any work would end in another message."""
    (tmp_path / name).write_text("mine")
    result = run(*words, "-o", str(tmp_path / name), stdin="2x")
    assert result.exit_code == 2 and result.stderr.startswith("Cannot write a .")
    assert (tmp_path / name).read_text() == "mine"


def test_a_picture_of_an_unknown_format_is_refused_first():
    pytest.importorskip("matplotlib")
    assert "no format for a picture" in run("order", "2x", "--plot", "table.csv").stderr


@pytest.mark.parametrize("words", [["r"], ["r.txt"], ["r.out"], ["r.log"], ["r.2"], ["r.csv", "--format", "text"]])
def test_endings_for_plain_text(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("gradient", "x*y", "-o", *words).exit_code == 0
    assert (tmp_path / words[0]).read_text() == "g[x] = y\ng[y] = x\n"


def test_a_warning_is_one_line(tmp_path):
    (tmp_path / "g.csv").write_text("source,target\nmass,y\nMass,y\n")
    result = run("explain", str(tmp_path / "g.csv"))
    assert result.exit_code == 0 and "warning" not in result.stdout
    assert result.stderr.startswith("warning: These labels look alike") and result.stderr.count("\n") == 1


def test_an_order_of_one_pivot_in_another_unicode_form():
    assert run("explain", "\u00e9 = x*y; sin(\u00e9)", "--order", "e\u0301").exit_code == 0


def through_a_pipe(encoding, *words, stdin=b""):
    command, settings = [sys.executable, "-m", "schurad", *words], os.environ | {"PYTHONIOENCODING": encoding}
    return subprocess.run(command, input=stdin, env=settings, capture_output=True)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_page_through_a_pipe_that_is_not_utf_8(encoding):
    words = ["explain", "é = α*y; sin(é)", "--format", "html"]
    page, expected = through_a_pipe(encoding, *words).stdout.decode("ascii"), run(*words).stdout
    assert not expected.isascii() and html.unescape(page) == html.unescape(expected)
    verbatim = re.compile(r"(?s)<(script|style).*?</\1>")  # a browser reads no character references in these
    assert [found[0] for found in verbatim.finditer(page)] == [found[0] for found in verbatim.finditer(expected)]


def test_text_and_code_through_a_windows_pipe():
    assert through_a_pipe("cp1252", "gradient", "é*α").stdout.splitlines() == [
        b"g[\xe9] = \\u03b1",
        b"g[\\u03b1] = \xe9",
    ]
    assert through_a_pipe("cp1252", "gradient", "-", stdin=b"\xe9\xb2").stdout.strip() == b"g[\xe9] = 2*\xe9"
    words = ["gradient", "é*α", "--format", "python"]
    assert through_a_pipe("cp1252", *words).stdout.decode().splitlines() == run(*words).stdout.splitlines()
    failed = through_a_pipe("cp1252", "gradient", "α ∞")
    assert failed.returncode == 2 and b"Traceback" not in failed.stderr


def test_a_closed_pipe_prints_no_traceback():
    command = [sys.executable, "-m", "schurad", "gradient", "x*y"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.close()
    assert process.stderr.read() == b""
    process.wait()


def test_python_dash_m():
    command = [sys.executable, "-m", "schurad", "gradient", "x*y"]
    assert subprocess.check_output(command, text=True) == "g[x] = y\ng[y] = x\n"
