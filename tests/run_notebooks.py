"""Runs each notebook, and its students' version. ``make notebooks`` calls this."""

from pathlib import Path

import nbformat
import pytest
from click.testing import CliRunner
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

from notebooks import handout


@pytest.fixture(params=handout.LESSONS, ids=lambda path: path.stem)
def lesson(request, monkeypatch):
    notebook = nbformat.read(request.param, as_version=4)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    if any("datasets." in cell.source for cell in notebook.cells):
        folder = request.getfixturevalue("data_folder")
        assert (folder / "bc_data.RData").exists(), "The kernel would try to download it."
        monkeypatch.setenv("PDRCON_DATA", str(folder))
    return notebook


def run(notebook, folder, **options):
    client = NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": folder}}, **options
    )
    return [cell for cell in client.execute().cells if cell.cell_type == "code"]


def tagged(cell, tag):
    return cell.cell_type == "code" and tag in cell.metadata.get("tags", ())


def test_a_notebook_is_stored_with_its_outputs(lesson):
    assert all(cell.execution_count for cell in lesson.cells if cell.cell_type == "code")


def test_it_draws_and_each_check_passes_on_right_answers_alone(lesson, tmp_path):
    """One run has every cell of the lesson, each solution after the blank and the other answers."""
    solutions = [cell for cell in lesson.cells if tagged(cell, "solution")]
    student, cells, expected = handout.for_students(lesson), [], []
    assert len(solutions) >= 2
    for solution in solutions:
        assert solution.source not in "".join(cell.source for cell in student.cells)
    for cell in (x for x in student.cells if x.cell_type == "code"):
        cells.append(cell)
        if not tagged(cell, "check"):
            expected.append(None)
            continue
        solution = solutions.pop(0)
        wrong, right = solution.metadata.wrong, [*solution.metadata.right, solution.source]
        assert wrong and len(right) > 1
        cells += [new_code_cell(x) for answer in wrong + right for x in (answer, cell.source)]
        expected += [
            "AssertionError",
            *[None, "AssertionError"] * len(wrong),
            *[None, None] * len(right),
        ]
    assert not solutions, "An exercise has no check."
    own = {x.source for x in lesson.cells if x.cell_type == "code" and not tagged(x, "check")}
    assert own <= {cell.source for cell in cells}
    student.cells = cells
    done = run(student, tmp_path, allow_errors=True)
    errors = [next((out.ename for out in x.outputs if "ename" in out), None) for x in done]
    sources = [x.source for x in done]
    assert [sources[k - 1 : k + 1] for k, error in enumerate(errors) if error != expected[k]] == []
    outputs = [out for cell in done if cell.source in own for out in cell.outputs]
    assert any("image/png" in out.get("data", ()) for out in outputs)
    assert not [out for out in outputs if "ConvergenceWarning" in out.get("text", "")]


def test_each_exercise_has_a_worked_solution_and_some_are_on_paper(lesson):
    texts = [
        cell for cell in lesson.cells if cell.cell_type == "markdown" and cell.metadata.get("tags")
    ]
    assert [cell.metadata.tags for cell in texts] == [["exercise"], ["solution"]] * (
        len(texts) // 2
    )
    assert any("On paper" in cell.source for cell in texts)
    student = "".join(cell.source for cell in handout.for_students(lesson).cells)
    assert not any(cell.source in student for cell in texts[1::2])


def test_the_handout_is_written_beside_the_sources_and_never_over_them(tmp_path):
    assert CliRunner().invoke(handout.main, [str(Path(handout.__file__).parent)]).exit_code == 2
    assert CliRunner().invoke(handout.main, [str(tmp_path)]).exit_code == 0
    for path in handout.LESSONS:
        text = (tmp_path / path.name).read_text("utf-8")
        assert "Your answer" in text and '"solution"' not in text and '"wrong"' not in text
        assert "](../" not in text and "## Further reading" in text
