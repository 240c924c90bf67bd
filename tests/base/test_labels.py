"""Labels decide, for everything that takes a matrix."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import InputError, Notice, PairedData, PairedGraph, PDRCONSpec, scores
from tests.helpers import PAPER, distance, graph_matrix, samples

NAMES = ["u_pre", "v_pre", "w_pre", "u_post", "v_post", "w_post"]
MIXED = ["w_post", "u_pre", "u_post", "v_post", "w_pre", "v_pre"]
TABLE = pd.DataFrame(samples(90, 6), columns=NAMES)
DATA = PairedData.from_samples(TABLE)
OTHER = PairedData.from_samples(TABLE[MIXED])
WEIGHTS = 1 + np.abs(np.cov(samples(3, 6, 1).T))
WEIGHTS[0, 1] = WEIGHTS[1, 0] = np.inf
CODES = graph_matrix(6, free=[(0, 2), (1, 5)], tied=[(1, 2), (0, 0)])
STORED = Path(__file__).parents[1] / "stored"


def mixed(matrix):
    """The matrix with its labels, its columns in one order and its rows in another."""
    return pd.DataFrame(matrix, NAMES, NAMES).loc[MIXED[::-1], MIXED]


def in_order(fit):
    return fit.to_frame().loc[NAMES, NAMES].to_numpy()


USES = {
    "solve": lambda spec: pdrcon.solve(spec, DATA).precision,
    "scs": lambda spec: pdrcon.solve(spec, DATA, "scs").precision,
    "select": lambda spec: pdrcon.select(spec, DATA, grid_size=3).path.ebic,
    "sharp": lambda spec: list(vars(pdrcon.sharp_thresholds(spec, DATA)).values()),
    "adaptive": lambda spec: pdrcon.solve(spec.replace(reweight="adaptive"), DATA).precision,
    "stability": lambda spec: pdrcon.stability_selection(spec, DATA, 3).edge,
    "certify": lambda spec: pdrcon.certify(spec, DATA, np.eye(6)).kkt_residual,
    "pickled": lambda spec: pdrcon.solve(pickle.loads(pickle.dumps(spec)), DATA).precision,
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("part", ["lasso_weights", "fusion_weights", "graph"])
def test_a_labelled_spec_is_the_same_as_one_in_order(part, use):
    matrix, wrap = (CODES, PairedGraph) if part == "graph" else (WEIGHTS, lambda x: x)
    labelled, bare = (PDRCONSpec(0.1, **{part: wrap(x)}) for x in (mixed(matrix), matrix))
    assert np.array_equal(*(USES[use](spec.replace(lambda2=0.05)) for spec in (labelled, bare)))


def test_new_weights_do_not_inherit_labels():
    spec = PDRCONSpec(0.1, lasso_weights=mixed(WEIGHTS))
    assert pdrcon.solve(spec.replace(lasso_weights=WEIGHTS), DATA).precision[0, 1] == 0
    assert spec != spec.replace(lasso_weights=pd.DataFrame(spec.lasso_weights, NAMES, NAMES))


def test_results_follow_their_variables_into_another_order(tmp_path):
    fit = pdrcon.solve(PDRCONSpec(0.1, 0.05, lasso_weights=WEIGHTS), DATA)
    pdrcon.save(fit, tmp_path / "fit.npz")
    for spec in (fit.spec, pdrcon.load(tmp_path / "fit.npz").spec):
        assert distance(in_order(pdrcon.solve(spec, OTHER)), fit.precision) < 1e-7
    assert pdrcon.solve(fit.spec, OTHER, warm_start=fit).iterations == 0
    assert pdrcon.certify(fit.spec, DATA, mixed(fit.precision)).optimal
    assert scores.frobenius_loss(mixed(fit.precision), fit.to_frame()) == 0
    assert scores.edge_recovery(pdrcon.solve(fit.spec, OTHER).graph, fit.graph).f1 == 1
    tables = (pdrcon.wald_table(fit.graph, data) for data in (DATA, OTHER))
    assert np.allclose(*(np.sort(table.std_error) for table in tables))
    smaller = pdrcon.mle(fit.graph.drop_across(), OTHER).graph
    assert smaller.is_submodel_of(fit.graph)
    tests = (pdrcon.likelihood_ratio_test(smaller, fit.graph, data) for data in (DATA, OTHER))
    assert np.allclose(*(test.statistic for test in tests))


def test_an_estimator_matches_weights_by_name():
    model = pdrcon.PairedGraphicalLasso(0.01, 0, lasso_weights=mixed(WEIGHTS)).fit(TABLE[MIXED])
    assert np.argwhere(model.precision_ == 0).tolist() == [[1, 5], [5, 1]]


def test_names_like_the_made_up_ones_are_names():
    truth = pdrcon.simulate(6, 200, density=0.4, seed=5)
    table = pd.DataFrame(truth.data.samples, columns=truth.data.names)
    turned = PairedData.from_samples(table[["L2", "L3", "L1", "R2", "R3", "R1"]])
    expected = pdrcon.mle(truth.graph, truth.data).deviance
    assert pdrcon.mle(truth.graph, turned).deviance == pytest.approx(expected)
    assert np.array_equal(pdrcon.mle(PairedGraph(CODES), turned).graph.matrix, CODES)
    assert pdrcon.mle(truth.graph, DATA).graph == truth.graph
    with pytest.raises(InputError, match="'u_pre' where 'L2'"):
        pdrcon.mle(PairedGraph(CODES, names=NAMES), turned)


def test_labels_that_do_not_match_are_listed():
    typo = {"v_pre": "x_pre"}
    with pytest.raises(InputError, match=r"lacks 'v_pre'\. The data lack 'x_pre'"):
        pdrcon.certify(PDRCONSpec(), DATA, mixed(np.eye(6)).rename(index=typo, columns=typo))
    with pytest.raises(InputError, match="rows than on its columns: 'v_pre', 'x_pre'"):
        PDRCONSpec(lasso_weights=mixed(WEIGHTS).rename(index=typo))
    with pytest.raises(InputError, match="lacks 'w_pre', 'w_post'"):
        pdrcon.mle(PairedGraph(np.eye(4), names=["u_pre", "v_pre", "u_post", "v_post"]), DATA)
    crossed = PairedData.from_samples(TABLE, pairing="interleaved")
    with pytest.raises(InputError, match="pairs the variables otherwise"):
        pdrcon.mle(PairedGraph(CODES, names=NAMES), crossed)


def test_the_rows_of_a_covariance_follow_their_labels():
    data = PairedData.from_covariance(TABLE.cov().iloc[::-1])
    assert np.array_equal(data.covariance, TABLE.cov())


@pytest.mark.parametrize("S", [TABLE.cov(), TABLE.cov().iloc[::-1], TABLE.cov().to_numpy()])
def test_a_covariance_is_not_taken_for_subjects_in_silence(S):
    for take in (PairedData.from_samples, pdrcon.PairedGraphicalLasso().fit):
        with pytest.warns(Notice, match="from_covariance"):
            take(S)


def test_the_command_line_aligns_a_stored_spec(cli):
    fit = pdrcon.solve(PDRCONSpec(0.1, lasso_weights=WEIGHTS), DATA)
    pdrcon.save(fit, "fit.npz")
    TABLE[MIXED].to_csv("mixed.csv", index=False)
    found = json.loads(cli("fit", "mixed.csv", "--spec", "fit.npz", "--json").stdout)
    assert found["objective"] == pytest.approx(fit.objective)


def test_a_file_of_version_2_keeps_its_labels():
    spec = pdrcon.load(STORED / "spec_v2.npz")
    assert spec == PDRCONSpec(
        0.1, lasso_weights=[[3, 1], [1, 2]], graph=PairedGraph(np.eye(2)), **PAPER
    )
    fit = pdrcon.solve(spec, PairedData.from_covariance(np.eye(2), names=["a_T", "a_H"]))
    assert np.allclose(fit.covariance.diagonal(), [1.2, 1.3])


def test_a_badly_decoded_name_can_be_tabulated():
    data = PairedData.from_covariance([[2, 1], [1, 2]], names=["a\udcff_L", "a\udcff_R"])
    assert pdrcon.solve(PDRCONSpec(), data).edges().source[0] == "a\\udcff_L"
