"""What `learn` calls the same or different, and what it says of variables, is meant plainly."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdrcon
from pdrcon import PairedData, PairedGraph, PDRCONSpec
from pdrcon.losses import StudentT
from pdrcon.model.linalg import partial_correlation
from pdrcon.model.symmetry import twin

D, GAINS = PairedData.from_samples, PDRCONSpec(ties="partial_correlation")
NAMES = [f"{gene}_{side}" for side in ("tumour", "healthy") for gene in "ABCDEF"]


def chains(n=400, seed=0, extra=0.0):
    """Two equal chains. With `extra`, only the healthy side has an edge from A to D."""
    T = np.eye(12) - 0.35 * np.kron(np.eye(2), np.eye(6, k=1) + np.eye(6, k=-1))
    T[6, 9] = T[9, 6] = -extra
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.multivariate_normal(np.zeros(12), np.linalg.inv(T), n), columns=NAMES)


@pytest.fixture(scope="module")
def table():
    return chains(extra=0.4) * np.repeat([2.0, 1.0], 6) + np.r_[np.zeros(6), 3, 3, 0, 0, 0, 0]


@pytest.fixture(scope="module")
def found(table):
    return pdrcon.learn(GAINS, D(table), swaps=20, subsamples=8)


def test_a_wider_side_is_no_difference_and_the_papers_ties_say_what_they_tie():
    data = D(chains() * np.repeat([0.5, 1.0], 6))
    new, papers = (
        pdrcon.learn(spec, data, swaps=20) for spec in (PDRCONSpec(), PDRCONSpec(ties="precision"))
    )
    assert (new.graph.n_edges, len(new.differences)) == (10, 0)
    assert "No difference between the networks of tumour and healthy" in repr(new)
    assert "no proof" in repr(new)
    assert (papers.differences.query("kind != 'vertex'").q_value <= 0.1).sum() >= 4
    for result in (papers, pdrcon.solve(PDRCONSpec(0.05, 0.05), data)):
        assert re.search('entries of the precision.*ties="partial_correlation"', repr(result))
    assert "precision matrix" not in repr(new)
    assert "A tie here" not in repr(pdrcon.learn(PDRCONSpec(ties="precision"), D(chains())))


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["plain", "t", "factor", "missing", "covariate", "all"])
def test_no_variables_unit_changes_a_search_or_its_q_values(feature):
    rng, X = np.random.default_rng(1), chains(300, 1, extra=0.4)
    spec, options = GAINS, {}
    if feature in ("factor", "all"):
        spec, X = (
            spec.replace(factors=1),
            X + np.outer(rng.normal(size=300), rng.normal(1, 0.3, 12)),
        )
    if feature in ("t", "all"):
        spec, X = spec.replace(loss=StudentT(4)), X / np.sqrt(rng.chisquare(4, (300, 1)) / 4)
    if feature in ("missing", "all"):
        options, X = {"missing": "likelihood"}, X.mask(rng.random(X.shape) < 0.05)
    more = {}
    if feature == "covariate":
        options, more = {"covariates": ["age"]}, {"age": rng.normal(size=300)}
    swaps = 3 if spec.factors or "missing" in options else 10
    first, second = (
        pdrcon.learn(spec, data := D((X * units).assign(**more), **options), swaps=swaps)
        for units in (1.0, 10 ** rng.uniform(-3, 3, 12))
    )
    assert first.graph == second.graph
    assert second.mle.converged
    pd.testing.assert_frame_equal(first.differences, second.differences, rtol=1e-3)
    assert tuple(first.differences.iloc[0][["source", "target"]]) == ("A_tumour", "D_tumour")
    R, tied = second.mle.partial_correlation, second.graph.matrix == 2
    assert np.abs(R - twin(R))[tied].max() < 1e-12
    assert pdrcon.ebic(second.graph, data, spec=second.spec) == pytest.approx(second.ebic)


def stricter_t_test(D, pooled=0.0):
    """The largest p-value of Student's test, and of Hall's (1992) at two skewnesses."""
    n, u = len(D), D.mean(axis=0) / D.std(axis=0, ddof=1)
    skews = np.array([0 * u, stats.moment(D, 3) / D.std(axis=0, ddof=1) ** 3, -np.sign(u) * pooled])
    hall = np.sqrt(n) * (u + skews * u**2 / 3 + skews**2 * u**3 / 27 + skews / 6 / n)
    return 2 * stats.t.sf(np.abs(hall), n - 1).max(axis=0)


def test_the_nodes_agree_with_scipy_and_with_the_other_tables(table, found):
    nodes, left, right = found.nodes, table.iloc[:, :6].to_numpy(), table.iloc[:, 6:].to_numpy()
    assert list(nodes.index) == NAMES
    np.testing.assert_allclose(nodes[["mean", "sd"]].T, [table.mean(), table.std()])
    of_means = stricter_t_test(left - right, max(abs(stats.skew(x).mean()) for x in (left, right)))
    of_spreads = stricter_t_test(
        (left - left.mean(axis=0)) ** 2 - (right - right.mean(axis=0)) ** 2
    )
    np.testing.assert_allclose(nodes.mean_p_value[:6], of_means, rtol=1e-6)
    np.testing.assert_allclose(nodes.sd_p_value[6:], of_spreads, rtol=1e-6)
    np.testing.assert_allclose(
        nodes.mean_q_value[:6], stats.false_discovery_control(of_means), 1e-6
    )
    edges = found.edges().query("source == 'A_healthy' or target == 'A_healthy'")
    assert nodes.strength["A_healthy"] == pytest.approx(edges.partial_correlation.abs().sum())
    assert nodes.rewiring["D_tumour"] == pytest.approx(found.differences.statistic[0])
    assert [name[0] for name in nodes.index[nodes.q_value <= 0.1]] == list("ADAD")
    assert (nodes.strength_lower < nodes.strength).all()
    assert (nodes.strength < nodes.strength_upper).all()


def test_the_means_survive_covariates_and_what_is_lost_is_not_made_up(table):
    age = np.random.default_rng(0).normal(50, 9, len(table))
    adjusted = pdrcon.learn(GAINS, D(table.assign(age=age), covariates=["age"])).nodes
    np.testing.assert_allclose(adjusted["mean"], table.mean(), atol=1e-9)
    assert list(adjusted.mean_q_value[:6] < 1e-3) == [True, True, False, False, False, False]
    for data in (
        D(table, transform="normal"),
        D(table, lags=1),
        PairedData.from_covariance(table.cov(), 400),
    ):
        result = pdrcon.learn(GAINS, data)
        assert result.nodes[["mean", "mean_q_value", "q_value"]].isna().all(axis=None)
        assert "Means" not in repr(result)
        assert result.replication is None


@pytest.mark.parametrize("ddof", [0, 1])
def test_standardised_variables_get_no_verdict_on_their_means_or_spreads(table, ddof):
    result = pdrcon.learn(GAINS, D(((table - table.mean()) / table.std(ddof=ddof)).round(4)))
    assert result.nodes[["mean_q_value", "sd_q_value"]].isna().all(axis=None)
    assert "No difference in" not in repr(result)


@pytest.mark.slow
def test_replication_compares_two_halves_that_share_no_subject(table, found):
    assert found.replication.edges > 0.85
    assert found.replication.strengths > 0.5
    # With this gamma the halves of pure noise have many edges, and any they share are chance.
    noise = D(np.random.default_rng(0).normal(size=(200, 30)))
    chance = pdrcon.learn(GAINS, noise, 0.0, splits=6)
    assert chance.stability is None
    assert chance.replication.edges < 3 * chance.graph.summary()["density"]
    assert "other subjects may well point to other edges" in repr(chance)


def test_the_summary_tells_the_findings_in_order_and_truly(found):
    text, row = repr(found), found.differences.iloc[0]
    sentences = [
        "networks of tumour and healthy is supported for 1 edge: 1 is stronger in healthy",
        "The test of any difference at all has p = 0.048",
        f"A and D are linked at {row.estimate:.2f} in tumour, and at {row.twin_estimate:.2f} in "
        "healthy",
        f"for the difference: {row.lower:.2f} to {row.upper:.2f}",
        "look larger than they are",
        "the edges differ for 2 of the 6 variables: A and D",
        "The mean differs for 2 of the 6 variables: 2 are higher in healthy",
        "6 are more variable in tumour",
        f"the other finds {found.replication.edges:.0%}",
        "no proof of sameness",
        "eBIC",
    ]
    assert all(sentence in text for sentence in sentences), text
    assert [text.index(x) for x in sentences] == sorted(text.index(x) for x in sentences)


def test_names_that_have_no_stem_are_not_put_on_the_wrong_side(table):
    text = repr(pdrcon.learn(GAINS, D(table.to_numpy()), swaps=20))
    assert re.search(r"L1 and L4 are linked at -?0\.0\d, and R1 and R4 at 0\.4", text), text


@pytest.mark.slow
def test_all_of_it_is_stored_drawn_and_reported(found, tmp_path):
    pdrcon.write_results(found, tmp_path)
    again = pdrcon.load(tmp_path / "result.npz")
    assert repr(again) == repr(found)
    pd.testing.assert_frame_equal(again.nodes, found.nodes)
    pd.testing.assert_frame_equal(again.differences, found.differences)
    assert list(pd.read_csv(tmp_path / "nodes.csv").variable) == NAMES
    page = (tmp_path / "report.html").read_text("utf-8")
    places = [
        "is conditional on healthy",
        "are linked at",
        'id="network"',
        'id="assumptions"',
    ]
    assert [page.index(x) for x in places] == sorted(page.index(x) for x in places)
    assert page.count("is conditional on") == 1
    ax = pdrcon.plot.nodes(found, most=3)
    assert {label.get_text() for label in ax.get_yticklabels()[:2]} == {"A", "D"}
    assert ax.collections[-1].get_offsets()[0, 0] in found.nodes.strength[6:].to_numpy()


@pytest.mark.parametrize("errors", ["model", "robust"])
def test_the_wald_errors_of_partial_correlations_have_their_closed_form(errors):
    """A partial correlation of the saturated model has the error ``(1 - r^2) / sqrt(n)``."""
    data = D(chains(20_000).iloc[:, [0, 1, 6, 7]] * [1, 2, 30, 0.1])
    table = pdrcon.wald_table(PairedGraph(np.ones((4, 4))), data, spec=GAINS, errors=errors)
    edges, close = table.query("source != target"), {"model": 1e-6, "robust": 0.05}[errors]
    np.testing.assert_allclose(edges.std_error, (1 - edges.estimate**2) / np.sqrt(20_000), close)
    assert table.query("source == target").difference.isna().all()
    tied = PairedGraph(np.kron(np.eye(2), [[1, 2], [2, 1]]))
    (edge,) = (
        pdrcon.wald_table(tied, data, spec=GAINS, errors=errors)
        .query("source != target")
        .itertuples()
    )
    assert edge.std_error == pytest.approx((1 - edge.estimate**2) / np.sqrt(40_000), rel=close)


def test_the_ratio_test_of_equal_correlations_ignores_the_spreads():
    data = D(chains(20_000, 3).iloc[:, [0, 1, 6, 7]] * [1, 2, 30, 0.1])
    tied, free = (PairedGraph(np.kron(np.eye(2), [[1, k], [k, 1]])) for k in (2, 1))
    test = pdrcon.likelihood_ratio_test(tied, free, data, spec=GAINS)
    z = np.arctanh(np.corrcoef(data.samples.T)[[0, 2], [1, 3]])
    assert test.df == 1
    assert test.statistic == pytest.approx(
        4 * 20_000 * np.log(np.cosh((z[0] - z[1]) / 2)), rel=1e-5
    )
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1), abs=0.01)


def test_the_estimators_take_the_ties(table):
    for estimator in (
        pdrcon.PairedGraphicalLasso(0.05, 0.2, ties="partial_correlation"),
        pdrcon.TunedPairedGraphicalLasso(grid_size=4, ties="partial_correlation"),
        pdrcon.PairedGraphLearner(ties="partial_correlation", splits=1),
    ):
        R, tied = partial_correlation(estimator.fit(table).precision_), estimator.graph_.matrix == 2
        assert np.abs(R - twin(R))[tied].max() < 1e-12
