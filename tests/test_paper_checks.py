"""The quick mode of paper_checks, and its power to fail."""

import pytest
from click.testing import CliRunner

from paper_checks import cancer, runner
from paper_checks.__main__ import main


def check(part, folder):
    return CliRunner().invoke(
        main, [part, "--quick", "--jobs", "1", "--out", folder], catch_exceptions=False
    )


@pytest.mark.parametrize("part", ["theory", "study", "methods"])
def test_claims_that_need_no_data(part, tmp_path):
    run = check(part, tmp_path)
    assert run.exit_code == 0, run.output
    assert "agrees" in run.output


def test_only_a_wrong_figure_fails(data_folder, tmp_path, monkeypatch):
    monkeypatch.setitem(cancer.TABLE_1, "fVIA", (298, 286, 0, 286, 12, 0, 10))
    run = check("cancer", tmp_path)
    (failure,) = (line for line in run.output.splitlines() if line.startswith("DIFFERS"))
    assert "Table 1, fVIA" in failure
    assert run.exit_code == 1


def test_an_interrupted_study_resumes(tmp_path):
    calls = []

    def square(k):
        calls.append(k)
        if calls == [0, 1, 2]:
            raise KeyboardInterrupt
        return [{"value": k * k}]

    with pytest.raises(KeyboardInterrupt):
        runner.run(square, [(k,) for k in range(4)], tmp_path, 1)
    assert runner.run(square, [(k,) for k in range(4)], tmp_path, 1).value.tolist() == [0, 1, 4, 9]
    assert calls == [0, 1, 2, 2, 3]
