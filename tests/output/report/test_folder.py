"""Stored results, folders of results, pictures, and the scikit-learn estimators."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import pdrcon
from pdrcon import PairedData, PairedGraph
from tests.helpers import distance


@pytest.mark.slow
def test_a_folder_of_results_keeps_labels_as_text(chosen, tmp_path):
    pdrcon.write_results(chosen, tmp_path)
    for name in ("edges.csv", "graph.csv", "precision.csv"):
        text = (tmp_path / name).read_text()
        assert text.count("=1+1") == text.count("'=1+1") > 0
    assert pdrcon.read(tmp_path / "covariance.csv").names == chosen.fit.names
    network = nx.read_graphml(tmp_path / "graph.graphml")
    assert network.nodes["=1+1_L"] == {
        "side": "left",
        "twin": "=1+1_R",
        "stem": "=1+1",
        "tied": chosen.graph.matrix[0, 0] == 2,
    }
    assert network.number_of_edges() == chosen.graph.n_edges
    for edge in chosen.fit.edges().to_dict("records"):
        ends = edge.pop("source"), edge.pop("target")
        assert network.edges[ends] == edge | {"weight": abs(edge["partial_correlation"])}


@pytest.mark.slow
def test_out_overwrites_only_when_told(cli, table):
    assert cli("select", table, "--grid-size", 3, "--out", "out").exit_code == 0
    Path("out/mine.txt").write_text("mine")
    refused = cli("fit", table, "--out", "out")
    assert (refused.exit_code, "--overwrite" in refused.stderr) == (2, True)
    chosen = pdrcon.load("out/result.npz")
    Path("graph.csv").write_bytes(Path("out/graph.csv").read_bytes())
    cli("fit", table, "--graph", "graph.csv", "--out", "out", "--overwrite")
    assert distance(pdrcon.load("out/result.npz").precision, chosen.mle.precision) < 1e-6
    assert Path("out/mine.txt").exists()
    assert not Path("out/path.csv").exists()


def test_labelled_matrices_and_short_forms(chosen, awkward):
    assert PairedGraph(chosen.graph.to_frame()).names == awkward.names
    assert chosen.fit.to_frame("covariance").loc["=1+1_L", "=1+1_R"] == chosen.fit.covariance[0, 3]
    marked = PairedData.from_covariance(np.eye(2), names=["<b>_L", "<b>_R"])
    for result in (chosen, chosen.fit, chosen.graph, chosen.spec, marked):
        assert len(repr(result).splitlines()) <= 14
        assert "<b>" not in result._repr_html_()


def test_overwrite_spares_the_input_and_whatever_no_result_wrote(cli, table):
    (folder := Path("in")).mkdir()
    own = {"weights.csv": table.read_text(), "nodes.csv": "mine", "network.tiff": "mine"}
    for name, text in own.items():
        (folder / name).write_text(text)
    for _ in range(2):
        assert cli("fit", "in/weights.csv", "--out", "in", "--overwrite").exit_code == 0
    run = cli("learn", table, "--swaps", 0, "--out", "in", "--overwrite")
    assert run.exit_code == 2 and "'nodes.csv', which no earlier result wrote" in run.stderr
    assert {name: (folder / name).read_text() for name in own} == own
    run = cli("fit", "in/precision.csv", "--n", 120, "--out", "in", "--overwrite")
    assert run.exit_code == 2 and "is an input" in run.stderr
