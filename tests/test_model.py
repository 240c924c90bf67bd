"""Specs, graphs and data: what they accept, refuse and report."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec
from tests.helpers import graph_matrix, samples

# Inside: 01 tied, 12 structural, 02 asymmetric. Across: 0-4 tied, 1-5 asymmetric, 0-3 self-twin.
EVERY_KIND = graph_matrix(
    6, free=[(1, 2), (4, 5), (0, 2), (1, 5), (0, 3)], tied=[(0, 1), (0, 4), (2, 2)]
)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda1": -0.1}, "lambda1 must be a finite number of at least 0"),
        ({"lambda2": np.nan}, "lambda2 must be"),
        ({"lambda1": np.inf}, "lambda1 must be"),
        ({"lambda1": "0.1"}, "lambda1 must be"),
        ({"vertex": "tied"}, "'free', 'fused', 'equal'"),
        ({"inside": -1}, "inside must be"),
        ({"across": True}, "across must be"),
        ({"penalize_diagonal": "no"}, "True or False"),
        ({"lasso_weights": np.ones((3, 3))}, "even"),
        ({"lasso_weights": np.ones((2, 4))}, r"\(2, 4\)"),
        ({"lasso_weights": -np.ones((2, 2))}, "non-negative"),
        ({"lasso_weights": np.full((2, 2), np.inf)}, "diagonal"),
        ({"fusion_weights": [[1, 2], [1, 1]]}, "symmetric"),
        ({"fusion_weights": np.ones((2, 2)), "lasso_weights": np.ones((4, 4))}, "same number"),
        ({"graph": np.eye(2)}, "PairedGraph"),
    ],
)
def test_spec_refuses(options, message):
    with pytest.raises(InputError, match=message):
        PDRCONSpec(**options)


def test_spec_is_a_frozen_value():
    weights = np.ones((2, 2))
    spec = PDRCONSpec(0.1, lasso_weights=weights)
    weights[:] = 5
    assert spec == PDRCONSpec(0.1, lasso_weights=np.ones((2, 2))) != PDRCONSpec(0.1)
    assert len({spec, spec.replace()}) == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        spec.lambda1 = 1
    with pytest.raises(ValueError, match="read-only"):
        spec.lasso_weights[0, 0] = 2


def test_spec_must_fit_the_data():
    with pytest.raises(InputError, match="2 x 2, but the data have 4"):
        pdrcon.solve(PDRCONSpec(lasso_weights=np.ones((2, 2))), np.eye(4))
    graph = PairedGraph(np.eye(2), names=["b_L", "b_R"])
    with pytest.raises(InputError, match="'b_L' where 'a_L'"):
        pdrcon.mle(graph, PairedData.from_covariance(np.eye(2), names=["a_L", "a_R"]))


def test_swapped_arguments_are_named(small):
    with pytest.raises(InputError, match="order of the arguments"):
        pdrcon.solve(small, PDRCONSpec())


def test_graph_summary_counts_every_kind():
    assert PairedGraph(EVERY_KIND).summary() == {
        "n_edges": 9,
        "density": 9 / 15,
        "inside_edges": 5,
        "inside_structural": 2,
        "inside_parametric": 2,
        "across_edges": 4,
        "across_structural": 0,
        "across_parametric": 2,
        "tied_vertices": 2,
        "n_parameters": 12,
    }


def test_edge_table_is_labelled():
    table = PairedGraph(EVERY_KIND, names=list("abcABC")).edges()
    assert {row.source + row.target: (row.side, row.symmetry) for row in table.itertuples()} == {
        "ab": ("left", "parametric"),
        "AB": ("right", "parametric"),
        "bc": ("left", "structural"),
        "BC": ("right", "structural"),
        "ac": ("left", "asymmetric"),
        "aB": ("across", "parametric"),
        "bA": ("across", "parametric"),
        "bC": ("across", "asymmetric"),
        "aA": ("across", "self-twin"),
    }


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 3], [3, 1]], "Use 0 for absent"),
        ([[1, 0.5], [0.5, 1]], "Use 0 for absent"),
        ([[1, 1], [0, 1]], "both triangles"),
        ([[0, 0], [0, 1]], "on the diagonal"),
        ([[1, 2], [2, 1]], "its own twin"),
        ([[2, 0], [0, 1]], "twin is not tied"),
        (np.eye(3), "even"),
    ],
)
def test_graph_refuses(matrix, message):
    with pytest.raises(InputError, match=message):
        PairedGraph(matrix)


@pytest.mark.parametrize("ddof", [0, 1])
def test_samples_are_centred(ddof):
    X = samples(30, 4) + 1e6
    expected = np.cov(X.T, ddof=ddof)
    assert np.allclose(PairedData.from_samples(X, ddof).covariance, expected)
    assert np.allclose(PairedData.from_groups(X[:, :2], X[:, 2:], ddof).covariance, expected)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "missing"), (np.inf, "infinite")])
def test_bad_sample_names_its_variable(value, message):
    table = pd.DataFrame(samples(9, 4), columns=["a_L", "b_L", "a_R", "b_R"])
    table.loc[3, "a_R"] = value
    with pytest.raises(InputError, match=f"'a_R'.*{message}"):
        PairedData.from_samples(table)


def test_constant_column_is_named():
    X = samples(9, 4)
    X[:, 1] = 0.1
    with pytest.raises(InputError, match="'L2' is constant"):
        PairedData.from_samples(X)


@pytest.mark.parametrize("X", [samples(9, 3), np.ones(4), samples(1, 4), np.ones((3, 2)) * 1j])
def test_samples_of_a_wrong_shape_or_type(X):
    with pytest.raises(InputError):
        PairedData.from_samples(X)


@pytest.mark.parametrize("value", [-1.0, 0.0, np.nan, np.inf])
def test_bad_variance_names_its_variable(value):
    with pytest.raises(InputError, match="'R1'"):
        PairedData.from_covariance(np.diag([1, 1, value, 1]))


def test_asymmetry_is_accepted_only_at_rounding_level():
    S = PairedData.from_covariance([[1, 0.5 + 1e-14], [0.5, 1]]).covariance
    assert S[0, 1] == S[1, 0]
    with pytest.raises(InputError, match="Were samples meant"):
        PairedData.from_covariance([[1, 0.51], [0.5, 1]])


def test_callers_arrays_are_left_alone():
    X, weights = samples(20, 4), np.ones((4, 4))
    S, start = np.cov(X.T), np.eye(4)
    arrays = (X, S, weights, start)
    copies = [array.copy() for array in arrays]
    spec = PDRCONSpec(0.1, 0.1, lasso_weights=weights, fusion_weights=weights)
    pdrcon.select(spec, PairedData.from_samples(X), grid_size=2)
    for backend in ("admm", "newton", "scs"):
        pdrcon.solve(spec, S, backend, warm_start=start)
    pdrcon.certify(spec, S, start)
    for array, copy in zip(arrays, copies, strict=True):
        assert np.array_equal(array, copy)
        assert array.flags.writeable


def test_a_spec_writes_only_what_it_has():
    assert PDRCONSpec().to_text().split("\n") == [
        "minimise    -log det T + tr(S T)",
        "subject to  T positive definite",
    ]
    assert "0.2 |T_LL - T_RR|_1\n            + 0.2 |T_LR - T_RL|_1" in PDRCONSpec(0, 0.2).to_text()
    spec = PDRCONSpec(
        1, 0, 3, "free", "equal", False, np.ones((6, 6)), graph=PairedGraph(EVERY_KIND)
    )
    assert [line[12:] for line in spec.to_text().split("\n")[1:]] == [
        "+ 1 |U * (off(T))|_1",
        "+ 3 |diag(T_LL - T_RR)|_1",
        "T positive definite",
        "T_LR - T_RL = 0",
        "T_ij = 0 (edges: 6)",
        "T_ij = T_i'j' (twin pairs: 3)",
    ]
    assert r"3 \lVert \operatorname{diag}(\Theta_{LL} - \Theta_{RR}) \rVert_1" in spec.to_latex()
