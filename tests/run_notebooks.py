"""Runs each notebook, its exercises' checks included. ``make notebooks`` calls this."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path, request, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code), "Store the notebook with its outputs."
    if any("datasets." in cell.source for cell in code):
        folder = request.getfixturevalue("data_folder")
        assert (folder / "bc_data.RData").exists(), "The kernel would try to download it."
        monkeypatch.setenv("PDRCON_DATA", str(folder))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    warnings = [out.text for cell in code for out in cell.outputs if out.get("name") == "stderr"]
    assert not [text for text in warnings if "ConvergenceWarning" in text]
