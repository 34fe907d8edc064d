"""The manual's examples: `pycon` blocks are doctests, `console` blocks are commands with their output."""

import ast
import doctest
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from schurad.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_in_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert not doctest.testfile(str(page), module_relative=False, optionflags=flags, encoding="utf-8").failed
    for block in re.findall(r"```console\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        for command, expected in re.findall(r"^\$ schurad (.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
            output = CliRunner().invoke(main, shlex.split(command)).output
            assert doctest.OutputChecker().check_output(expected, output, flags), output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(
        r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"(?s)```.*?```|`.*?`", "", page.read_text("utf-8"))
    ):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_example_scripts(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def test_the_tour_shows_the_layers_that_are_enforced():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]["contracts"]
    layers = [layer.split(" | ") for layer in contracts[0]["layers"]]
    tour = (ROOT / "docs" / "tour.md").read_text("utf-8")
    picture = re.search(r"```text\n(.*?)```", tour, re.DOTALL)[1]
    assert [line.split() for line in picture.splitlines()] == layers
    rows = re.findall(r"^\| `(\w+)/` \|.*\|(.*)\|$", tour, re.MULTILINE)
    files = [f"{package}/{name}" for package, cell in rows for name in re.findall(r"`(.*?)`", cell)]
    files += re.findall(r"`(\w+/\w+\.py)`", tour)
    assert len(files) > 20 and [name for name in files if not (ROOT / "schurad" / name).exists()] == []


def test_no_message_cites_a_page_that_an_installed_user_lacks():
    for path in (ROOT / "schurad").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        assert not [text for text in texts if re.search(r"docs/|\w\.md\b", text)], path
