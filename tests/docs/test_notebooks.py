"""The course runs in a real kernel. Its notebooks assert their own claims."""

from pathlib import Path

import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("examples/*.ipynb"))


def test_the_course_has_five_parts():
    assert [path.name[0] for path in NOTEBOOKS] == list("12345")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output for output in outputs if output.output_type == "error"]  # such as one in a display method
    shown = [output.data for output in outputs if "data" in output]
    assert any("text/html" in data or "image/png" in data for data in shown)
    for data in shown:
        if data["text/plain"].startswith("<schurad."):
            assert data.keys() & {"text/html", "text/latex", "text/markdown"}, data["text/plain"]
