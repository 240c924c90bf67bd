"""The path that keeps no p x p array, on small problems that are forced onto it."""

import pickle
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import event, given
from hypothesis import strategies as st

import pdrcon
from benchmarks import tables
from pdrcon import InputError, PairedData, PDRCONSpec
from pdrcon.base import lazy, resources
from pdrcon.base.lazy import Listed
from pdrcon.data.covariance import SampleCovariance
from pdrcon.fitting import large
from pdrcon.model.symmetry import twin
from pdrcon.solvers import registry
from pdrcon.solvers.sparse import factor, tiles
from pdrcon.tuning.grids import make_grid
from tests.helpers import distance

MODES = st.sampled_from(("fused", "fused", "free", "equal", 0.03))


@contextmanager
def forced(sparse=True, degree=2, margin=0.7):
    """Count every problem as large, and cut it into several tiles and batches."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "LARGE", 1)
        patch.setattr(tiles, "TILE", 7)
        patch.setattr(large, "_BATCH", 8)
        patch.setattr(large, "_LEAST_CUT", margin)
        patch.setattr(factor, "_ALWAYS_UP_TO", degree)
        if sparse:
            patch.setattr(registry, "suits_sparse_factor", lambda task: True)
            patch.setattr(large, "fits_in_memory", lambda needed: False)
        yield


def table(p, n, seed):
    """Chains that come and go, twins that are correlated, and unequal spreads."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    for k in range(1, p):
        X[:, k] += rng.choice([0, 0, 0.7, -0.6]) * X[:, rng.choice([k - 1, rng.integers(k)])]
    return X * rng.lognormal(0, 0.15, p)


@given(
    st.sampled_from((2, 2, 3, 1)),
    st.integers(2, 14),
    st.sampled_from((12, 60, 400)),
    st.integers(0, 9999),
    st.builds(
        PDRCONSpec,
        st.sampled_from((0.15, 0.3, 0.6)),
        st.sampled_from((0.0, 0.02, 0.2)),
        MODES,
        MODES,
        MODES,
        st.booleans(),
        scale=st.sampled_from(("none", "pairs")),
        links=st.sampled_from(("all", "chain")),
    ),
    st.tuples(
        st.sampled_from((True, True, False)),
        st.sampled_from((0, 2, 50)),
        st.sampled_from((0.7, 1.0)),
    ),
    st.booleans(),
)
def test_the_sparse_path_gives_the_dense_answer(sides, width, n, seed, spec, how, of_samples):
    X = table(sides * width, n, seed)
    plain = PairedData.from_samples(X, n_sides=sides)
    dense = pdrcon.solve(spec, plain)
    with forced(*how):
        data = PairedData.from_samples(X, n_sides=sides) if of_samples else plain
        fit = pdrcon.solve(spec, data)
        refit = pdrcon.mle(dense.graph, data) if n > 2 * plain.p else None
    event(f"parts: {min(fit.history[-1].part, 3)}")
    assert isinstance(lazy.held(fit, "precision"), Listed)
    assert (fit.status, fit.graph) == ("optimal", dense.graph)
    assert distance(fit.precision, dense.precision) < 1e-6
    assert distance(fit.covariance, dense.covariance) < 1e-6
    assert (fit.objective, fit.loss) == pytest.approx((dense.objective, dense.loss), abs=1e-5)
    again = pdrcon.certify(spec, plain, fit.precision, tol=1e-8)
    assert again.optimal
    assert again.kkt_residual == pytest.approx(fit.certificate.kkt_residual, abs=1e-12)
    if refit is not None:
        assert (refit.status, refit.graph) == ("optimal", dense.graph)
        assert distance(refit.precision, pdrcon.mle(dense.graph, plain).precision) < 1e-6


@pytest.mark.parametrize("margin", [0.7, 1.0])
def test_an_edge_that_no_correlation_shows_is_found(margin):
    """Two causes of one effect are uncorrelated, and yet linked given it."""
    X = np.random.default_rng(0).standard_normal((4000, 40))
    X[:, 39] += 1.5 * (X[:, 0] + X[:, 35])
    with forced(margin=margin):
        fit = pdrcon.solve(PDRCONSpec(0.1), data := PairedData.from_samples(X))
    assert abs(data.covariance[0, 35]) < 0.05
    assert fit.converged and fit.precision[0, 35] > 0.1


@pytest.mark.parametrize("steps", [1, 2, 3])
def test_an_unfinished_fit_claims_no_more_than_holds(steps):
    spec, X = PDRCONSpec(0.1, 0.02), table(40, 80, 1)
    with forced(), pytest.warns(pdrcon.ConvergenceWarning):
        fit = pdrcon.solve(spec, PairedData.from_samples(X), max_iter=steps)
    best = pdrcon.solve(spec, PairedData.from_samples(X))
    assert fit.status == "iteration_limit"
    assert fit.certificate.gap >= fit.objective - best.objective
    assert len(fit.certificate.violations())


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_single_precision_decides_nothing(unit):
    X = table(30, 200, 2) * unit
    S = SampleCovariance(X, 0)
    cut = np.sort(np.abs(np.triu(S.make(), 1)).ravel())[-20]
    counts = [
        len(tiles.large_entries(S, cut * x, None, False).keys) for x in (1 - 1e-12, 1 + 1e-12)
    ]
    assert counts == [20, 19]


@pytest.fixture(scope="module")
def wide():
    return tables.large_planted(4000, 200)


@pytest.mark.slow
def test_nothing_on_the_way_to_a_stored_fit_is_p_by_p(wide, tmp_path):
    spec = PDRCONSpec(0.3, 0.03)

    def work():
        data = PairedData.from_samples(wide)
        fit = pdrcon.solve(spec, data)
        pdrcon.save(fit, tmp_path / "fit.npz")
        again = pdrcon.load(tmp_path / "fit.npz")
        assert repr(again) == repr(fit) and again.edges().equals(fit.edges())
        assert len(pickle.dumps(again)) < 1e6
        return data, again

    work()
    tracemalloc.start()
    data, fit = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * data.p**2 / 3
    assert fit.converged and fit.to_sparse().nnz == data.p + 2 * fit.graph.n_edges > 1.2 * data.p
    assert np.array_equal(fit.to_sparse().toarray(), fit.precision)


@pytest.mark.parametrize("scale", ["none", "pairs"])
def test_a_selection_on_the_sparse_path_is_the_dense_one(scale):
    X, spec = table(24, 150, 3), PDRCONSpec(scale=scale)
    dense = pdrcon.select(spec, PairedData.from_samples(X), grid_size=5)
    with forced():
        chosen = pdrcon.select(spec, PairedData.from_samples(X), grid_size=5, patience=5)
    assert chosen.graph == dense.graph
    pd.testing.assert_frame_equal(chosen.path, dense.path, rtol=1e-8)


def test_a_large_selection_stops_two_values_past_its_best_lambda1_but_not_on_a_given_grid():
    X = table(24, 150, 3)
    dense = pdrcon.select(PDRCONSpec(), PairedData.from_samples(X)).path
    first = dense[dense.stage == 1]
    with forced():
        data = PairedData.from_samples(X)
        path = pdrcon.select(PDRCONSpec(), data).path
        given = pdrcon.select(PDRCONSpec(scale="pairs"), data, lambda1_grid=first.lambda1).path
    skipped = path.index[path.status == "skipped"]
    assert list(skipped) == list(range(first.ebic.idxmin() + 3, 20)) != []
    pd.testing.assert_frame_equal(path.drop(skipped), dense.drop(skipped), check_dtype=False)
    pd.testing.assert_frame_equal(given, dense)


@pytest.mark.parametrize("sparse", [True, False])
def test_rounding_does_not_decide_the_graph_at_the_top_of_a_grid(sparse):
    for seed in range(30):
        with forced(sparse):
            data = PairedData.from_samples(table(24, 150, seed))
            grid = make_grid(PDRCONSpec(), data, 2, "paper", None, None)
            assert pdrcon.solve(PDRCONSpec(grid.lambda1[0]), data).graph.n_edges == 0
            T = pdrcon.solve(PDRCONSpec(0.4, grid.lambda2(0.4)[0]), data).precision
        assert np.array_equal(T, twin(T))


@pytest.mark.parametrize("sparse", [True, False])
def test_all_twins_are_tied_at_the_symmetric_threshold(sparse):
    for seed in range(30):
        data = PairedData.from_samples(table(24, 150, seed))
        spec = PDRCONSpec(0.4, pdrcon.thresholds(data).symmetric)
        with forced(sparse):
            fit = pdrcon.solve(spec, PairedData.from_samples(data.samples))
        assert fit.converged and np.array_equal(fit.precision, twin(fit.precision))


@pytest.mark.slow
def test_a_selection_and_a_path_make_no_whole_matrix(wide, monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda: 1e8)
    data = PairedData.from_samples(wide * np.tile(np.linspace(1, 3, 2000), 2))
    spec = PDRCONSpec(scale="pairs")
    chosen = pdrcon.select(spec, data, lambda1_grid=[0.5, 0.35], grid_size=2)
    assert chosen.mle.converged and chosen.graph.n_edges > 100
    assert all(fit.converged for fit in pdrcon.solve_path(spec, data, lambda1=[0.5, 0.35]))
    with pytest.warns(pdrcon.Notice, match="The units shape"):
        pdrcon.select(PDRCONSpec(), data, lambda1_grid=[3.0], lambda2_grid=[0])


@pytest.mark.slow
def test_workers_change_no_digit(wide):
    spec, data = PDRCONSpec(0.35, 0.03), PairedData.from_samples(wide)
    alone, together = (pdrcon.solve(spec, data, n_jobs=k) for k in (None, 2))
    assert (alone.to_sparse() != together.to_sparse()).nnz == 0


def test_what_will_not_fit_is_refused_with_a_lambda_that_does(wide, monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda: 1e8)
    data = PairedData.from_samples(wide)
    for lambda1 in (0.05, 0.19):
        with pytest.raises(InputError, match=r"GB of memory.*about 0\.\d+ would fit") as refusal:
            pdrcon.solve(PDRCONSpec(lambda1), data)
    fit = pdrcon.solve(PDRCONSpec(float(str(refusal.value).split()[-3])), data)
    assert fit.converged
    for whole in (lambda: fit.precision, lambda: data.covariance):
        with pytest.raises(InputError, match="4,000 variables needs about"):
            whole()
    with pytest.raises(InputError, match="can do without p x p arrays"):
        pdrcon.solve(PDRCONSpec(0.5), data, "admm")
