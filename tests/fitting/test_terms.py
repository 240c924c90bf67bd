"""Terms with selection, resampling, storage, the estimators and the command line."""

import json

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import clone

import pdrcon
from pdrcon import InputError, Notice, PDRCONSpec
from pdrcon.terms import Custom, NonPositive, Ridge, TwinGroup
from tests.helpers import PAPER

SPEC = PDRCONSpec(0.3, 0.1, terms=[NonPositive(), Ridge(2.0), TwinGroup(0.25)])


@pytest.mark.parametrize("options", [{}, {"criterion": "cv", "refit": True, "folds": 2}])
def test_the_refit_keeps_constraints_and_drops_penalties(small, options):
    chosen = pdrcon.select(SPEC, small, 0, 3, **options)
    assert chosen.spec.terms == SPEC.terms
    assert chosen.mle.spec == PDRCONSpec(graph=chosen.graph, terms=[NonPositive()], **PAPER)
    assert np.triu(chosen.mle.precision, 1).max() == 0 < chosen.graph.n_edges


def test_the_refit_of_a_custom_term(small):
    cap = Custom(cp.sum_squares, lambda T: [cp.trace(T) <= 0.5])
    chosen = pdrcon.select(PDRCONSpec(terms=[cap]), small, grid_size=1)
    assert np.trace(chosen.mle.precision) == pytest.approx(0.5)
    assert chosen.mle.objective == pytest.approx(chosen.mle.loss)


def test_subsamples_keep_the_terms(small):
    grouped = PDRCONSpec(terms=[TwinGroup(2.0)])
    found = pdrcon.stability_selection(grouped, small, 3)
    assert found.edge.min() == found.asymmetry.max() == 0


def test_sharp_thresholds_refuse_terms(small):
    with pytest.raises(InputError, match="NonPositive"):
        pdrcon.sharp_thresholds(SPEC, small)
    with pytest.raises(InputError, match='grid_top="paper"'):
        pdrcon.select(SPEC, small, grid_top="sharp")


@pytest.mark.slow
def test_code_is_never_stored(small, tmp_path):
    term = Custom(cp.sum_squares, prox=lambda x, step: x / (1 + 2 * step), name="mine")
    fit = pdrcon.solve(PDRCONSpec(1.0, terms=[term]), small)
    with pytest.raises(InputError, match=r"'mine'.* holds code"):
        pdrcon.save(fit, tmp_path / "fit.npz")
    assert not list(tmp_path.iterdir())
    with pytest.warns(Notice, match="no result.npz"):
        names = {file.name for file in pdrcon.write_results(fit, tmp_path)}
    assert "edges.csv" in names
    assert "result.npz" not in names


def test_the_estimator_takes_terms(small):
    model = clone(pdrcon.PairedGraphicalLasso(0.3, 0.1, terms=list(SPEC.terms))).fit(small.samples)
    assert np.allclose(model.precision_, pdrcon.solve(SPEC, small).precision)


@pytest.mark.slow
def test_the_command_line_takes_terms(cli, table):
    terms = ["--terms", "NonPositive,ridge=2", "--terms", "twin-group=0.25"]
    run = cli("fit", table, "--lambda1", 0.3, "--lambda2", 0.1, *terms, "--out", "out")
    assert run.exit_code == 0
    assert pdrcon.load("out/result.npz").spec == SPEC.replace(**PAPER)
    checked = json.loads(cli("verify", table, "--spec", "out/result.npz", "--json").stdout)
    assert checked["verified"]
    assert [row["backend"] for row in checked["backends"]] == ["admm", "scs", "clarabel"]
    for wrong in ("Ridge", "Ridge=-1", "Lasso=1"):
        assert cli("fit", table, "--terms", wrong).exit_code == 2


def test_a_term_can_state_its_count(small):
    def equal_diagonal(T):
        return [cp.diag(T)[1:] == T[0, 0]]

    def count(T):
        return 1 + np.count_nonzero(np.triu(T, 1))

    spec = PDRCONSpec(vertex="free", inside="free", across="free")
    counted = spec.replace(terms=[Custom(constraints=equal_diagonal, n_parameters=count)])
    chosen = pdrcon.select(counted, small, lambda1_grid=[1.0])
    d = 1 + chosen.graph.n_edges
    assert chosen.fit.n_parameters == chosen.path.n_parameters[0] == d
    assert chosen.path.ebic[0] == pytest.approx(chosen.fit.deviance + d * np.log(120 * 8**2))
    with pytest.raises(InputError, match="Leave out refit"):
        pdrcon.select(counted, small, refit=True)
    silent = spec.replace(terms=[Custom(constraints=equal_diagonal)])
    with pytest.warns(Notice, match="ignores any that Custom"):
        pdrcon.select(silent, small, lambda1_grid=[1.0])


def test_every_cone_is_listed():
    def cones(term):
        return pdrcon.compile(PDRCONSpec(terms=[term]), np.eye(4), "scs").cones()

    # One group inside the sides, one across them, and two edges that join twins.
    assert cones(TwinGroup(1.0))["second_order"] == [3] * 4
    cone = Custom(constraints=lambda T: cp.PowCone3D(T[0, 0], T[1, 1], T[0, 1], 0.3))
    assert cones(cone)["power"] == 1


@pytest.mark.parametrize("backend", ["scs", "clarabel"])
@pytest.mark.parametrize("written", [lambda T, U: T <= U, lambda T, U: U - cp.abs(T) >= 0])
def test_an_infinite_bound_is_no_constraint(backend, written, tmp_path):
    S, fits = np.eye(4) + 0.5, []
    for none in (np.inf, 50.0):
        U = np.where(np.eye(4), [0.5, none, none, none], none)
        spec = PDRCONSpec(0.1, terms=[Custom(constraints=lambda T, U=U: [written(T, U)])])
        fits.append(pdrcon.solve(spec, S, backend))
        pdrcon.export(spec, S, tmp_path / "x.cbf")
        assert "inf" not in (tmp_path / "x.cbf").read_text()
    assert fits[0].precision[0, 0] == pytest.approx(0.5, abs=1e-4)
    assert fits[0].precision == pytest.approx(fits[1].precision, abs=1e-4)


@pytest.mark.parametrize("k", [3, 4, 5])
def test_a_power_cone_of_any_size(k):
    def constraints(T):
        bound = cp.Variable()
        return [cp.PowConeND(cp.diag(T)[:k], bound, np.full(k, 1 / k)), bound >= 1]

    S = np.diag(np.arange(2.0, 8))
    fit = pdrcon.solve(PDRCONSpec(terms=[Custom(constraints=constraints)]), S, "clarabel")
    expected = np.prod(S.diagonal()[:k]) ** (1 / k) / S.diagonal()[:k]
    assert fit.precision.diagonal()[:k] == pytest.approx(expected, rel=1e-3)
