"""The course runs in a real kernel. Its notebooks assert their own claims, and so do the answers to their exercises."""

import re
from itertools import pairwise
from pathlib import Path

import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("examples/*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def prose(path):
    return "\n".join(cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "markdown")


def links(path):
    return re.findall(r"\]\(([^)#]+)", prose(path))


def test_the_course_has_six_parts_that_link_to_their_neighbours():
    assert [path.name[0] for path in NOTEBOOKS] == list("123456")
    for earlier, later in pairwise(NOTEBOOKS):
        assert links(earlier)[-1] == later.name
        assert earlier.name in links(later)
    assert not [link for path in NOTEBOOKS for link in links(path) if not (path.parent / link).exists()]


@each_notebook
def test_notebook_is_stored_without_outputs(path):
    cells = nbformat.read(path, as_version=4).cells
    assert not [cell for cell in cells if cell.get("outputs") or cell.get("execution_count")]


def test_the_course_runs(tmp_path):
    """One kernel serves all notebooks, which saves its imports. Each notebook starts with no names."""
    parts = {}
    for path in NOTEBOOKS:
        answers = re.findall(r"```python\n(.*?)```", prose(path), re.DOTALL)
        assert len(answers) == prose(path).count("<summary>Answer") >= 3, path.name
        sources = [cell.source for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
        parts[path.name] = [nbformat.v4.new_code_cell(source) for source in ["%reset -f", *sources, *answers]]
    course = nbformat.v4.new_notebook(cells=[cell for cells in parts.values() for cell in cells])
    nbclient.NotebookClient(course, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()

    for name, cells in parts.items():
        outputs = [output for cell in cells for output in cell.outputs]
        assert not [output for output in outputs if output.output_type == "error"], name  # as in a display method
        assert not [output for output in outputs if "Warning" in output.get("text", "")], name
        shown = [output.data for output in outputs if "data" in output]
        assert any("text/html" in data or "image/png" in data for data in shown), name
        for data in shown:
            if data["text/plain"].startswith("<schurad."):
                assert data.keys() & {"text/html", "text/latex", "text/markdown"}, data["text/plain"]
