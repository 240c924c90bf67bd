"""`tune=`, the latent model and other losses in `select`, and all that is done with the result."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import clone

import pdrcon
from pdrcon import InputError, Notice, PairedData, PDRCONSpec, losses, scores
from pdrcon.data.resampling import folds
from pdrcon.terms import Custom, NonPositive, Ridge
from tests.helpers import confounded

SPEC = PDRCONSpec(scale="pairs")
DTRACE = PDRCONSpec(penalize_diagonal=False, loss=losses.DTrace(), scale="none")


@pytest.mark.parametrize("factors", [0, 2])
@pytest.mark.slow
def test_the_refit_keeps_the_true_number_of_factors(factors):
    data, truth = confounded(40, 500, factors)
    chosen = pdrcon.select(
        SPEC, data, lambda1_grid=[0.16, 0.11, 0.08], grid_size=4, tune={"latent": [0.3, 0.6]}
    )
    row = chosen.path[chosen.path.selected].iloc[0]
    assert chosen.mle.rank == row.factors == factors and row["rank"] == chosen.fit.rank
    f1, plain = (
        scores.edge_recovery(x.graph, truth.graph).f1 for x in (chosen, pdrcon.select(SPEC, data))
    )
    assert f1 > 2 * plain or not factors
    K, loadings = chosen.mle.precision, 40 * factors - factors * (factors - 1) / 2
    deviance = 500 * (np.vdot(data.covariance, K) - np.linalg.slogdet(K)[1])
    price = chosen.graph.n_parameters * np.log(500 * 40**2) + loadings * np.log(500)
    assert row.ebic == pytest.approx(deviance + price, abs=1)
    assert np.allclose(chosen.mle.covariance @ K, np.eye(40))


@pytest.mark.slow
def test_unidentified_factors_are_named_and_leave_no_mle_unless_em_settles(monkeypatch):
    spec, data = SPEC.replace(latent=0.15), confounded(20, 1000, 2)[0]
    options = {"lambda1_grid": [0.11], "lambda2_grid": [0]}
    # Along the flat ridge, rounding decides whether EM comes to rest within its limit.
    with pytest.warns(Notice, match="factors are not identified|no clear maximum"):
        pdrcon.select(spec, data, **options)
    monkeypatch.setattr("pdrcon.tuning.criteria.MOST_EM_STEPS", 20)
    with pytest.warns(Notice, match="4 hidden factors.*no clear maximum"):
        chosen = pdrcon.select(spec, data, **options)
    assert chosen.mle is None and chosen.fit.converged


@pytest.mark.slow
def test_without_a_refit_the_whole_rank_is_counted():
    data = confounded(10, 300, 1)[0]
    chosen = pdrcon.select(SPEC.replace(latent=0.1), data, gamma=0, grid_size=4, refit=False)
    fit, r = chosen.fit, chosen.fit.rank
    assert r and fit.n_parameters == fit.graph.n_parameters + 10 * r - r * (r - 1) // 2
    loss = np.vdot(data.covariance, fit.precision) - np.linalg.slogdet(fit.precision)[1]
    assert chosen.path.ebic.min() == pytest.approx(300 * loss + np.log(300) * fit.n_parameters)


@pytest.mark.slow
@pytest.mark.parametrize("search", ["two-stage", "grid"])
def test_each_setting_is_scored_as_it_would_be_alone(search, small):
    options = {"criterion": "cv", "folds": 3, "grid_size": 3, "search": search}
    spec = SPEC.replace(terms=[Ridge(9)])
    chosen = pdrcon.select(spec, small, tune={"Ridge": [0.01, 1], "vertex": [0.1]}, **options)
    path = chosen.path
    assert path.selected.sum() == 1 and path.cv[path.selected].item() == path.cv.min()
    assert chosen.spec.terms == (Ridge(path.Ridge[path.selected].item()),)
    for weight in (0.01, 1):
        alone = pdrcon.select(
            SPEC.replace(terms=[Ridge(weight)], vertex=0.1), small, **options
        ).path
        own = path[(path.Ridge == weight) & (path.stage == 1)]
        assert own.cv.tolist() == pytest.approx(alone.cv[alone.stage == 1].tolist())
    assert len(pdrcon.plot.criterion_path(chosen).lines[0].get_xdata()) == 3


def test_a_custom_terms_weight_is_tuned_by_its_name(small):
    term = Custom(cp.trace, prox=lambda x, t: x - t * np.eye(8), name="trace", trust_prox=True)
    options = {"lambda1_grid": [0.5], "lambda2_grid": [0], "refit": False}
    with pytest.warns(Notice, match="best trace, 0.01, is at an end"):
        chosen = pdrcon.select(
            PDRCONSpec(terms=[term]), small, tune={"trace": [0.01, 50]}, **options
        )
    expected = pdrcon.solve(PDRCONSpec(0.5), small.covariance + 0.01 * np.eye(8))
    assert np.allclose(chosen.fit.precision, expected.precision, atol=1e-6) and term.weight == 1


@pytest.mark.parametrize(
    ("tune", "options", "words"),
    [
        ({"Lasso": [1]}, {}, "cannot vary 'Lasso'.*'latent'"),
        ({"NonPositive": [1]}, {}, "cannot vary"),
        ({"Ridge": [1]}, {}, "taken twice"),
        ({"lambda1": [1]}, {}, "lambda1_grid"),
        ({"latent": []}, {}, "non-empty"),
        ({"latent": [0, 1]}, {}, "above 0"),
        ([0.2, 0.5], {}, "must be a dict"),
        ({"latent": [1]}, {"criterion": "stars"}, "tune"),
    ],
)
def test_a_faulty_tune_is_refused(tune, options, words, small):
    spec = PDRCONSpec(terms=[NonPositive(), Ridge(1), Ridge(2)])
    with pytest.raises(InputError, match=words):
        pdrcon.select(spec, small, tune=tune, **options)


def test_cross_validation_uses_the_loss_itself(small):
    chosen = pdrcon.select(DTRACE, small, grid_size=4, criterion="cv", folds=3)
    X, total = small.samples, 0
    for held in folds(small, 3, 0):
        training = np.delete(X, held, axis=0)
        T = pdrcon.solve(chosen.spec, PairedData.from_samples(training)).precision
        total += np.sum(((X[held] - training.mean(axis=0)) @ T) ** 2) / 2 - len(held) * T.trace()
    assert chosen.path.cv.min() == pytest.approx(total) and chosen.mle is None
    assert chosen.path.n_edges[0] <= 1 < chosen.path.n_edges[1]


@pytest.mark.slow
def test_a_custom_loss_gets_the_grid_and_the_choice_of_the_same_built_in_one():
    data = pdrcon.simulate(4, 100, density=0.5).data
    own = losses.Custom(lambda T, S: losses.DTrace().expression(T, S))
    first, second = (
        pdrcon.select(spec, data, grid_size=3, criterion="cv", folds=2)
        for spec in (DTRACE, DTRACE.replace(loss=own))
    )
    assert second.path.lambda1.tolist() == pytest.approx(first.path.lambda1.tolist(), rel=1e-2)
    assert second.path.cv.tolist() == pytest.approx(first.path.cv.tolist(), rel=1e-2)
    assert set(second.path.status) == {"stationary"}


def test_the_estimators_take_them():
    X = confounded(8, 200, 1)[0].samples
    model = pdrcon.PairedGraphicalLasso(scale="pairs", latent=0.2).fit(X)
    assert model.result_.rank and np.array_equal(model.precision_, model.result_.precision)
    tuned = pdrcon.TunedPairedGraphicalLasso(grid_size=2, scale="pairs", tune={"latent": [0.3]})
    assert clone(tuned).fit(X).result_.spec.latent == 0.3
    model = pdrcon.PairedGraphicalLasso(loss=losses.DTrace(), scale="pairs", pairing="interleaved")
    assert model.fit(X).score(X) == pytest.approx(-model.result_.loss)


@pytest.mark.slow
def test_the_command_line_and_the_report_take_them(cli, table):
    run = cli(
        "select", table, "--scale=pairs", "--tune=latent=0.05,0.1", "--grid-size=3", "--out=a"
    )
    assert run.exit_code == 0 and "Chandrasekaran" in Path("a/report.html").read_text("utf-8")
    files = ("--precision=a/precision.csv", "--low-rank=a/low_rank.csv", "--spec=a/result.npz")
    assert cli("verify", table, *files).exit_code == 0
    assert "tune={'latent': [0.05, 0.1]}" in pdrcon.load("a/result.npz").origin.calls[-1]
    run = cli("fit", table, "--lambda1=0.1", "--loss=dtrace", "--out=b", "--json")
    assert json.loads(run.stdout)["status"] == "optimal"
    assert "Zhang and Zou" in Path("b/report.html").read_text("utf-8")
    for model in (("--latent=1",), ("--loss=DTrace",)):
        assert cli("verify", table, "--lambda1=0.2", *model).exit_code == 0


@pytest.mark.slow
def test_a_custom_loss_is_reported_and_never_stored(small, tmp_path):
    own = losses.Custom(lambda T, S: cp.sum_squares(S @ T - np.eye(8)))
    fit = pdrcon.solve(PDRCONSpec(0.5, loss=own), small)
    with pytest.raises(InputError, match="holds code"):
        pdrcon.save(fit, tmp_path / "fit.npz")
    names = {path.name for path in pdrcon.write_results(fit, tmp_path)}
    assert "result.npz" not in names
    assert "no duality gap was available" in (tmp_path / "report.html").read_text("utf-8")


def test_a_term_without_a_count_gets_its_notice_when_nothing_can_be_refitted():
    X = confounded(4, 100, 1)[0].samples.copy()
    X[0, 0] = np.nan
    term = Custom(lambda T: cp.trace(T) / 50, prox=lambda x, step: x - step * np.eye(4) / 50)
    spec = PDRCONSpec(latent=0.2, terms=[term])
    data = PairedData.from_samples(X, missing="likelihood")
    with pytest.warns(Notice, match="ignores any that Custom"):
        pdrcon.select(spec, data, lambda1_grid=[0.1], lambda2_grid=[0.1])
