"""Each answer is about the model that was declared, and claims only what is known."""

import json
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_t

import pdrcon
from paper_checks import models
from pdrcon import InputError, NoSolutionError, Notice, PairedData, PairedGraph, PDRCONSpec, scores
from pdrcon.base.errors import collecting_remarks
from pdrcon.losses import DTrace, StudentT
from pdrcon.model.terms.pairwise import PairwiseTerm
from pdrcon.terms import Custom, NonPositive
from tests.helpers import EVERY_KIND, confounded, distance, graph_matrix, samples

D = PairedData.from_samples


def incomplete(X, share, seed=0):
    X = np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)
    return D(X, missing="likelihood")


def said(call):
    with collecting_remarks(silent=True) as remarked:
        call()
    return " ".join(remark.message for remark in remarked)


@pytest.fixture(scope="module")
def spoilt():
    """Twelve variables with t tails and one factor."""
    return models.heavy_tailed(confounded(12, 300, 1, seed=3)[0], 0, df=4)


@pytest.mark.slow
@pytest.mark.parametrize("fields", [{"vertex": "equal"}, {"graph": PairedGraph(EVERY_KIND)}])
def test_latent_is_a_penalty(fields):
    data = models.heavy_tailed(confounded(6, 100, 1)[0], 0, df=4)
    spec = PDRCONSpec(latent=0.1, loss=StudentT(4), **fields)
    fit, nearby = pdrcon.solve(spec, data), pdrcon.solve(spec.replace(lambda1=1e-9), data)
    assert distance(fit.precision, nearby.precision) < 1e-6
    assert pdrcon.certify(spec, data, fit.precision, low_rank=fit.low_rank).optimal


def test_a_variable_that_few_subjects_have_is_held_to_the_tolerance():
    X = np.random.default_rng(0).standard_normal((8000, 2))
    X[8:, 0] = np.nan
    data, spec = D(X, missing="likelihood"), PDRCONSpec(graph=PairedGraph(np.eye(2)))
    exact = np.diag(1 / np.nanvar(X, axis=0))
    wrong = pdrcon.certify(spec, data, exact * [1.009, 1])
    assert (wrong.optimal, wrong.error_bound, wrong.gap) == (False, np.inf, np.inf)
    assert wrong.kkt_residual == pytest.approx(0.009, rel=0.05)
    fit = pdrcon.solve(spec, data, warm_start=3 * exact)
    assert (fit.status, fit.certificate.tol) == ("optimal", 1e-8)
    assert distance(fit.precision, exact) < 1e-7


@pytest.mark.parametrize("fields", [{"loss": StudentT()}, {"factors": 1}, {}])
def test_every_text_says_stationary_point(fields, spoilt, tmp_path):
    data = spoilt if fields else incomplete(spoilt.samples, 0.05)
    fit = pdrcon.solve(PDRCONSpec(0.2, 0.05, scale="pairs", **fields), data)
    assert (fit.status, fit.converged, fit.certificate.stationary) == ("optimal", True, True)
    for text in (repr(fit), repr(fit.certificate)):
        assert "stationary point" in text and "optimal" not in text
    from pdrcon.output.report.page import page

    paragraph = page(fit, {}).split('id="paragraph"')[1].split("</p>")[0]
    assert "stationary point" in paragraph and "duality gap" not in paragraph


@pytest.mark.parametrize(
    "fields",
    [
        {"factors": 1},
        {"loss": StudentT()},
        {"loss": StudentT(4), "factors": 1, "terms": [NonPositive()]},
    ],
)
def test_a_learned_graph_carries_its_whole_model(fields, spoilt):
    factors = fields.get("factors", 0)
    spec = PDRCONSpec(**{key: x for key, x in fields.items() if key != "factors"})
    found = pdrcon.learn(spec, spoilt, factors=factors)
    assert found.spec.factors == found.mle.spec.factors == factors
    assert pdrcon.certify(found.mle.spec, spoilt, found.mle.precision).optimal
    assert pdrcon.ebic(found.graph, spoilt, spec=found.spec) == pytest.approx(found.ebic, abs=1e-5)
    again = pdrcon.mle(found.graph, spoilt, spec=found.spec)
    assert distance(again.precision, found.mle.precision) < 1e-6
    assert pdrcon.learn(found.spec, spoilt).graph == found.graph


def test_a_refit_whose_factor_becomes_a_variable_is_not_given_as_an_mle():
    """With no edges, the first variable's squared loading would be 0.8 * 0.8 / 0.5, or over 1."""
    S = np.eye(6)
    S[:3, :3] = [[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]]
    data, options = PairedData.from_covariance(S, 300), {"lambda1_grid": [1], "lambda2_grid": [0]}
    with pytest.warns(Notice, match="no clear maximum"):
        chosen = pdrcon.select(PDRCONSpec(factors=1), data, **options)
    assert chosen.graph.n_edges == 0 and chosen.mle is None


@pytest.mark.parametrize(("left", "is_proper"), [(0.5, True), (1e-5, False)])
def test_a_factor_that_leaves_a_variable_no_variance_is_not_certified(left, is_proper):
    """Any two loadings whose product is 0.6 fit exactly. The first leaves so much variance."""
    S = np.eye(6)
    S[0, 1] = S[1, 0] = 0.6
    T = np.diag(1 / np.array([left, 1 - 0.36 / (1 - left), 1, 1, 1, 1]))
    certificate = pdrcon.certify(
        PDRCONSpec(factors=1), PairedData.from_covariance(S, 300), T, tol=1e-4
    )
    assert certificate.optimal == is_proper


def test_a_refit_whose_factor_stands_for_one_edge_says_so():
    """The likelihood is flat along a ridge, so rounding decides how far out on it EM stops."""
    data = incomplete(confounded(12, 300, 1)[0].samples, 0.05)
    options = {"lambda1_grid": [0.15], "lambda2_grid": [0]}
    with pytest.warns(Notice, match="no clear maximum|factors are not identified"):
        pdrcon.select(PDRCONSpec(scale="pairs", latent=0.4), data, **options)


@pytest.mark.parametrize("share", [0, 0.05])
def test_the_refit_of_a_latent_selection_is_certified_by_its_own_spec(share):
    data = incomplete(confounded(16, 400, 1)[0].samples, share)
    options = {"lambda1_grid": [0.15], "lambda2_grid": [0]}
    mle = pdrcon.select(PDRCONSpec(scale="pairs", latent=0.4), data, **options).mle
    assert mle.rank == mle.spec.factors == 1
    F = mle.loadings.to_numpy()
    assert distance(np.linalg.inv(mle.sparse) + F @ F.T, np.linalg.inv(mle.precision)) < 1e-9
    for matrix, low_rank in (
        (mle.precision, None),
        (mle.precision, mle.low_rank),
        (mle.sparse, None),
    ):
        assert pdrcon.certify(mle.spec, data, matrix, low_rank=low_rank).optimal
        assert not pdrcon.certify(mle.spec, data, 1.01 * matrix, low_rank=low_rank).optimal
    other = 0.5 * mle.low_rank
    assert not pdrcon.certify(mle.spec, data, mle.sparse - other, low_rank=other).optimal


def test_wald_errors_are_those_of_the_whole_likelihood():
    rng, graph = np.random.default_rng(1), PairedGraph(graph_matrix(4, tied=[(0, 1)]))
    X = models.heavy_tailed(D(rng.normal(size=(300, 4)) + rng.normal(size=(300, 1))), 0).samples
    table = pdrcon.wald_table(
        graph, D(X), errors="model", spec=PDRCONSpec(loss=StudentT(), factors=1)
    )

    def loss(x):
        T = np.diag(x[[0, 2, 3, 4]]) + x[1] * (graph.matrix == 2)
        scatter = np.linalg.inv(T) + np.outer(x[5:9], x[5:9])
        return -multivariate_t(x[9:13], scatter, x[13]).logpdf(X).sum()

    bounds = [(0.3, 9), (-0.29, 0.29), *[(0.3, 9)] * 3, *[(-3, 3)] * 8, (1, 50)]
    start, options = np.r_[1, 0, [1] * 7, [0] * 4, 5], {"ftol": 1e-15}
    best = minimize(loss, start, jac="3-point", bounds=bounds, options=options).x
    steps = 1e-3 * np.eye(14)
    hessian = [
        [
            loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(hessian) / 4e-6).diagonal()[:5])
    assert table.estimate.to_numpy() == pytest.approx(best[:5], abs=1e-4)
    assert table.std_error.to_numpy() == pytest.approx(errors, rel=1e-3)


def test_the_tests_use_a_spec_or_refuse_it_by_name(spoilt):
    spec = PDRCONSpec(loss=StudentT(4), factors=1, ties="precision")
    graph = pdrcon.learn(spec, spoilt).graph
    smaller = graph.drop_across()
    test = pdrcon.likelihood_ratio_test(smaller, graph, spoilt, spec=spec)
    small, large = (pdrcon.solve(spec.replace(graph=x), spoilt) for x in (smaller, graph))
    assert test.statistic == pytest.approx(small.deviance - large.deviance, abs=1e-5)
    full = PairedGraph(np.ones((12, 12)))
    for words, call in {
        "identified": lambda: pdrcon.likelihood_ratio_test(graph, full, spoilt, spec=spec),
        "latent=": lambda: pdrcon.ebic(graph, spoilt, spec=PDRCONSpec(latent=1)),
        "DTrace": lambda: pdrcon.mle(graph, spoilt, spec=PDRCONSpec(loss=DTrace())),
        "NonPositive": lambda: pdrcon.wald_table(
            graph, spoilt, spec=PDRCONSpec(terms=[NonPositive()])
        ),
        "factors= this one is not convex": lambda: pdrcon.export(spec, spoilt, "x.cbf"),
    }.items():
        with pytest.raises(InputError, match=words):
            call()


@pytest.mark.slow
def test_edge_differences_under_t_have_standard_normal_statistics():
    truth = pdrcon.simulate(10, 400, symmetry=1, degree=2)
    rng, root = np.random.default_rng(0), np.linalg.cholesky(np.linalg.inv(truth.precision))
    z = []
    for seed in range(30):
        data = models.heavy_tailed(D(rng.normal(size=(400, 10)) @ root.T), seed, df=3)
        z += list(
            pdrcon.edge_differences(data, graph=truth.graph, spec=PDRCONSpec(loss=StudentT())).z
        )
    assert np.std(z) == pytest.approx(1, abs=0.1)


def test_the_flags_give_the_model_of_a_stored_result(cli, spoilt):
    pd.DataFrame(spoilt.samples, columns=spoilt.names).to_csv("x.csv", index=False)
    found = pdrcon.learn(PDRCONSpec(loss=StudentT(4)), spoilt, factors=1)
    pdrcon.save(found, "found.npz")
    found.graph.to_frame().to_csv("graph.csv")
    for flags in (
        ("--spec", "found.npz"),
        ("--graph", "graph.csv", "--loss", "t=4", "--factors", 1, "--ties", "partial_correlation"),
    ):
        assert float(cli("ebic", "x.csv", *flags).stdout) == pytest.approx(found.ebic, abs=1e-4)
    rows = json.loads(cli("wald", "x.csv", "--spec", "found.npz", "--json").stdout)["table"]
    assert rows[0]["estimate"] == pytest.approx(found.mle.precision[0, 0])
    rows = json.loads(cli("edge-differences", "x.csv", "--spec", "found.npz", "--json").stdout)[
        "table"
    ]
    assert rows[0]["z"] == pytest.approx(pdrcon.edge_differences(spoilt, graph=found.graph).z[0])
    assert (
        json.loads(cli("fit", "x.csv", "--lambda1", 1, "--factors", 1, "--json").stdout)["factors"]
        == 1
    )


def test_an_asymmetric_low_rank_part_is_not_certified():
    data, spec = confounded(8, 200, 1)[0], PDRCONSpec(0.1, scale="pairs", latent=0.2)
    fit = pdrcon.solve(spec, data)
    skew = 1e-3 * (np.eye(8, k=2) - np.eye(8, k=-2))
    verdict = pdrcon.certify(spec, data, fit.precision, low_rank=fit.low_rank + skew)
    assert not verdict.optimal
    mirrored = pdrcon.certify(spec, data, fit.precision + skew, low_rank=fit.low_rank)
    assert verdict.kkt_residual == pytest.approx(mirrored.kkt_residual)


@dataclass(frozen=True)
class Box(PairwiseTerm):
    rank = 0

    def constraints(self, T):
        return [T <= 1e6]

    def around(self, inner):
        return lambda pull, h: np.minimum(inner(pull, h), 1e6)


class KeptBox(Box):
    def without_penalty(self):
        return self


@pytest.mark.parametrize("term", [Box(), KeptBox()])
def test_learn_refuses_a_constraint_that_it_does_not_know(term, small):
    with pytest.raises(InputError, match=r"constraints of .*Box"):
        pdrcon.learn(PDRCONSpec(terms=[term]), small)


def test_factors_that_are_not_identified_get_a_notice(spoilt):
    dense = PairedGraph(graph_matrix(4, free=[(0, 1), (2, 3), (0, 2), (1, 3)]))
    data = confounded(4, 200, 1)[0]
    assert "not identified" in said(lambda: pdrcon.mle(dense, data, spec=PDRCONSpec(factors=1)))
    assert "not identified" not in said(lambda: pdrcon.learn(PDRCONSpec(), spoilt, factors=1))


@pytest.mark.parametrize("wild", [1e8, -1e10])
@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_a_wild_value_gets_no_weight(wild, covariates):
    table = pd.DataFrame(samples(150, 6), columns=[f"{x}_{side}" for side in "LR" for x in "abc"])
    table = table.assign(**dict.fromkeys(covariates, np.cos(np.arange(150))))
    spec, spoilt = PDRCONSpec(loss=StudentT(4)), table.copy()
    spoilt.iloc[5, 2] = wild
    found = pdrcon.learn(spec, D(spoilt, covariates=covariates))
    assert found.mle.weights[5] < 1e-12
    spoilt.iloc[5, 2] = np.sign(wild) * 1e5
    milder = pdrcon.mle(found.graph, D(spoilt, covariates=covariates), spec=spec)
    assert distance(found.mle.precision, milder.precision) < 1e-3


@pytest.mark.parametrize("df", [4, None])
def test_a_column_that_the_weights_would_flatten_is_named(df):
    X = samples(200, 6)
    X[:, 4] = np.arange(200) % 33 == 0
    with pytest.raises(NoSolutionError, match="share one value of 'R2'"):
        pdrcon.learn(PDRCONSpec(loss=StudentT(df)), D(X))


def test_the_ebic_tunes_no_weight_that_its_refit_drops(small):
    term = Custom(lambda T: cp.norm(T, "fro"), name="size")
    with pytest.raises(InputError, match="cannot tune the weight"):
        pdrcon.select(PDRCONSpec(terms=[term]), small, tune={"size": [0.1, 1]})


@pytest.mark.parametrize("seed", [1, 3, 5, 17])
def test_rounding_decides_no_edge_at_the_top_of_a_grid(seed):
    X, spec = samples(60, 2, seed), PDRCONSpec(latent=0.3, across="equal")
    first, second = (pdrcon.select(spec, D(Y), grid_size=3).path for Y in (X, X[:, ::-1]))
    assert first.n_edges.tolist() == second.n_edges.tolist()
    assert first.n_edges[0] == 0


def test_a_variable_that_few_subjects_have_makes_none_of_them_an_outlier():
    X = np.random.default_rng(0).standard_normal((3000, 2))
    X[25:, 1] = np.nan
    assert "far out" not in said(lambda: D(X, missing="likelihood"))
    X[3, 0] = 100
    with pytest.warns(Notice, match="far out"):
        D(X, missing="likelihood")


@pytest.mark.slow
def test_a_total_with_missing_values_is_named_and_left_out(cli):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(samples(100, 6), columns=[f"{x}_{side}" for side in "LR" for x in "abc"])
    table = table.assign(sum_L=table.a_L + table.c_L, sum_R=table.a_R + table.c_R)
    table.mask(rng.random(table.shape) < 0.04).to_csv("x.csv", index=False)
    assert "--exclude sum_L --exclude sum_R --" in cli("inspect", "x.csv").stdout
    said = cli("learn", "x.csv", "--missing", "likelihood", "--swaps", 0).stderr
    assert "sum_L" in said and "sparser start" not in said


@pytest.mark.slow
def test_em_gives_up_when_its_m_step_cannot_converge():
    X = confounded(8, 100, 1)[0].samples * np.logspace(1, 5.4, 8)
    with pytest.warns(pdrcon.ConvergenceWarning, match='scale="pairs"'):
        fit = pdrcon.solve(PDRCONSpec(0.1, latent=0.2), incomplete(X, 0.1))
    assert fit.iterations < 10


@pytest.mark.slow
def test_missing_values_tails_and_a_factor_at_once():
    truth = models.planted(60, 500, 0)
    X = models.heavy_tailed(models.with_factors(truth.data, 0, 1), 0, df=4).samples
    found = pdrcon.learn(PDRCONSpec(loss=StudentT()), incomplete(X, 0.1), factors="auto")
    assert (found.spec.factors, found.mle.df) == (1, pytest.approx(4, abs=1))
    assert scores.edge_recovery(found.graph, truth.graph).f1 > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["ebic", "cv", "stars"])
def test_select_keeps_the_factors(criterion):
    data = confounded(12, 400, 1)[0]
    options = {"grid_size": 4, "criterion": criterion, "folds": 2, "subsamples": 3}
    chosen = pdrcon.select(PDRCONSpec(scale="pairs", factors=1), data, **options)
    assert chosen.fit.loadings.shape == (12, 1)
    if criterion == "ebic":
        score = pdrcon.ebic(chosen.graph, data, spec=chosen.spec)
        assert chosen.path.ebic[chosen.path.selected].item() == pytest.approx(score, abs=1e-3)
        assert score < pdrcon.ebic(chosen.graph, data, spec=PDRCONSpec(factors=0))


@pytest.mark.slow
def test_a_constraint_that_can_only_just_be_met_is_named():
    term = Custom(constraints=lambda T: [cp.square(T[0, 2]) <= 0])
    with pytest.warns(pdrcon.ConvergenceWarning, match="as an equality"):
        pdrcon.solve(PDRCONSpec(0.1, terms=[term]), D(samples(50, 4)))


def test_a_factor_that_has_become_a_variable_is_no_stationary_point():
    # One factor gives these correlations only if the first variable has a negative variance.
    S = np.eye(4) + 0.3 * (1 - np.eye(4))
    S[0, 1:] = S[1:, 0] = 0.6
    data = PairedData.from_covariance(S, n=200)
    spec = PDRCONSpec(graph=PairedGraph(np.eye(4)), factors=1)
    with pytest.warns(pdrcon.ConvergenceWarning, match="try fewer factors"):
        assert not pdrcon.solve(spec, data).converged
    at_the_edge = np.diag([1e7, *[1 / (1 - 0.6**2)] * 3])
    assert not pdrcon.certify(spec, data, at_the_edge).optimal
