"""The command line, as a user runs it."""

import json
from pathlib import Path

import numpy as np
import pytest

import pdrcon


def test_fit_matches_the_library(cli, table, small):
    run = cli(
        "fit", table, "--lambda1", 0.5, "--lambda2", 0.4, "--inside", 0.1, "--json", "--verbose"
    )
    record = json.loads(run.stdout)
    expected = pdrcon.solve(pdrcon.PDRCONSpec(0.5, 0.4, inside=0.1), small)
    assert record["objective"] == pytest.approx(expected.objective, rel=1e-12)
    assert (record["status"], record["n_parameters"]) == ("optimal", expected.graph.n_parameters)
    assert len(record["edges"]) == record["n_edges"] == expected.graph.n_edges
    assert "residual" in run.stderr


def test_stdout_is_the_same_on_every_run(cli, table):
    first, second = (cli("select", table, "--grid-size", 4) for _ in range(2))
    assert first.stdout == second.stdout
    assert "took" in first.stderr


@pytest.mark.slow
def test_select_prints_the_papers_table(cli, data_folder):
    flags = ("--vertex", "equal", "--ddof", 1, "--scale", "none")
    text = cli("select", data_folder / "breast_cancer.csv", *flags).stdout
    words = " ".join(text.split())
    for fact in ("lambda1 0.8345337", "lambda2 0.1875589", "Total edges 117", "Parameters 194"):
        assert fact in words


def test_an_unconverged_fit_exits_1(cli, table):
    run = cli("fit", table, "--lambda1", 0.1, "--max-iter", 1, "--json")
    assert (run.exit_code, json.loads(run.stdout)["status"]) == (1, "iteration_limit")
    assert "Warning:" in run.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "table.csv", "--lambda1", -1], "lambda1 must be"),
        (["fit", "table.csv", "--vertex", "tied"], "not free, fused, equal"),
        (["fit", "absent.csv"], "does not exist"),
        (["select", "table.csv", "--lambda1-grid", "a,b"], "list of numbers"),
        (["simulate", "--p", 3], "even"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, table, arguments, words):
    run = cli(*arguments)
    assert (run.exit_code, run.stdout, run.stderr.count("Error:")) == (2, "", 1)
    assert words in run.stderr


@pytest.mark.slow
def test_demo_checks_itself_and_overwrites_nothing(cli):
    Path("pdrcon-demo.png").write_text("mine")
    run = cli("demo")
    assert run.exit_code == 0
    assert "the two agree" in run.stdout
    assert Path("pdrcon-demo.png").read_text() == "mine"
    assert Path("pdrcon-demo-2.png").read_bytes().startswith(b"\x89PNG")


def test_a_stored_result_gives_the_whole_spec(cli, table):
    spec = pdrcon.PDRCONSpec(0.3, 0.1, "equal", lasso_weights=np.full((8, 8), 2.0))
    pdrcon.save(pdrcon.solve(spec, pdrcon.read(table)), "fit.npz")
    stored = json.loads(cli("fit", table, "--spec", "fit.npz", "--json").stdout)
    flags = ("--lambda1", 0.6, "--lambda2", 0.1, "--vertex", "equal", "--json")
    assert stored["edges"] == json.loads(cli("fit", table, *flags).stdout)["edges"]
    clash = cli("verify", table, "--spec", "fit.npz", "--lambda1", 0)
    assert (clash.exit_code, "leave out --lambda1" in clash.stderr) == (2, True)
