"""Any combination of features solves the model that it declares. ``make deep`` runs 2,000.

The E step, the likelihood and the M step are written out here, and share no code with pdrcon.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, event, given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import gammaln

import pdrcon
from pdrcon import NoSolutionError, PairedData, PDRCONSpec
from pdrcon.losses import DTrace, Gaussian, StudentT
from pdrcon.terms import NonPositive, Ridge, TwinGroup
from pdrcon.testing import graphs
from pdrcon.testing.strategies import symmetric_matrix
from tests.helpers import distance, samples, swap
from tests.solvers.test_symmetries import Layout, as_defined

pytestmark = pytest.mark.filterwarnings("ignore::pdrcon.ConvergenceWarning")
SOMETIMES = st.sampled_from((False, False, True))
LAMBDAS = st.sampled_from((0.0, 0.0, 0.02, 0.1, 0.3))
MODES = st.sampled_from(("fused", "free", "equal", 0.05))
LOSSES = st.sampled_from((Gaussian(), Gaussian(), StudentT(4), StudentT(4), StudentT(), DTrace()))
TERMS = st.lists(st.sampled_from((NonPositive(), Ridge(0.1), TwinGroup(0.05))), max_size=2)


@dataclass(frozen=True)
class Table:
    """Subjects with t tails and a common factor, drawn from a seed."""

    p: int
    n: int
    seed: int
    missing: float
    covariates: tuple

    def arrays(self):
        """Return the samples, the covariates as a table, and their design matrix."""
        rng, n = np.random.default_rng([self.seed, 1]), self.n
        X = samples(n, self.p, self.seed) + np.outer(rng.normal(size=n), rng.normal(1, 0.3, self.p))
        X *= np.sqrt(5 / rng.chisquare(5, (n, 1))) * np.tile(rng.lognormal(0, 0.3, self.p // 2), 2)
        table = pd.DataFrame({"age": rng.normal(size=n), "site": np.resize(list("abc"), n)})
        table = table[list(self.covariates)]
        Z = np.ones((n, 1))
        if self.covariates:
            Z = np.hstack((Z, pd.get_dummies(table, drop_first=True).to_numpy(float)))
        X += Z @ rng.normal(size=(Z.shape[1], self.p))
        absent = rng.random(X.shape) < self.missing
        X[absent & ~absent.all(axis=1, keepdims=True)] = np.nan
        return X, table, Z

    def data(self, sides="LR", unpaired=0):
        X, table, _ = self.arrays()
        names = [f"v{k}_{side}" for side in sides for k in range((self.p - unpaired) // len(sides))]
        frame = pd.concat((pd.DataFrame(X, columns=[*names, *"yz"[:unpaired]]), table), axis=1)
        options = {"n_sides": len(sides), "keep_unpaired": unpaired > 0}
        return PairedData.from_samples(
            frame, missing="likelihood", covariates=self.covariates, **options
        )


@st.composite
def problems(draw):
    p, loss = draw(st.sampled_from((4, 6, 2))), draw(LOSSES)
    is_likelihood = loss != DTrace()
    table = Table(
        p,
        draw(st.sampled_from((60, 150))),
        draw(st.integers(0, 9999)),
        draw(st.sampled_from((0.0, 0.0, 0.1, 0.3))) * is_likelihood,
        draw(st.sampled_from(((), (), ("age",), ("site", "age")))),
    )
    fields = {name: draw(MODES) for name in ("vertex", "inside", "across")}
    fields |= {"scale": draw(st.sampled_from(("none", "pairs"))), "loss": loss}
    if is_likelihood and draw(SOMETIMES):
        fields["ties"] = "partial_correlation"
    elif is_likelihood and draw(SOMETIMES):
        fields["latent"] = draw(st.sampled_from((0.1, 0.4)))
    if is_likelihood and p > 2 and draw(SOMETIMES):
        fields["factors"] = draw(st.integers(1, p // 2 - 1))
    if draw(SOMETIMES):
        weights = symmetric_matrix(draw, p, (1.0, 2.0, 0.0, np.inf))
        np.fill_diagonal(weights, 1.0)
        fields["lasso_weights"] = weights
    if draw(SOMETIMES):
        fields["fusion_weights"] = symmetric_matrix(draw, p, (1.0, 2.0, 0.0, np.inf))
    if draw(SOMETIMES):
        fields["graph"] = draw(graphs(p))
    if draw(SOMETIMES):
        fields["terms"] = draw(TERMS)
    if is_likelihood and draw(SOMETIMES):
        fields["reweight"] = draw(st.sampled_from(("mcp", "scad", "adaptive")))
    spec = PDRCONSpec(draw(LAMBDAS), draw(LAMBDAS), penalize_diagonal=draw(st.booleans()), **fields)
    return spec, table, draw(st.sampled_from(("auto", "auto", "auto", "admm", "admm", "scs")))


def e_step(X, Z, B, W, F, df):
    """Return the expected covariance of the errors, the next means, and the mean deviance.

    A subject is ``B' z + (F f + e) / sqrt(u)``, where e has the covariance W.
    """
    (n, p), whole = X.shape, W + F @ F.T
    S, deviance, weights, filled = np.zeros((p, p)), 0.0, np.ones(n), np.empty(X.shape)
    for pattern in np.unique(np.isnan(X), axis=0):
        rows, o = (np.isnan(X) == pattern).all(axis=1), ~pattern
        inverse, R, k = np.linalg.inv(whole[np.ix_(o, o)]), (X - Z @ B)[rows][:, o], o.sum()
        misfit = distances = np.sum(R @ inverse * R, axis=1)
        if df is not None:
            weights[rows] = (df + k) / (df + distances)
            constant = gammaln((df + k) / 2) - gammaln(df / 2) - k / 2 * np.log(df / 2)
            misfit = (df + k) * np.log1p(distances / df) - 2 * constant
        deviance += np.sum(misfit - np.linalg.slogdet(inverse)[1]) / n
        errors = R @ inverse @ W[o]
        S += (errors.T * weights[rows] @ errors + len(R) * (W - W[:, o] @ inverse @ W[o])) / n
        filled[rows] = Z[rows] @ B + R @ inverse @ whole[o]
    root = np.sqrt(weights)[:, None]
    return S, np.linalg.lstsq(root * Z, root * filled, rcond=None)[0], deviance


def expected(table, fit):
    """Return the covariance that a fit expects, and its deviance, at the means that suit it."""
    X, _, Z = table.arrays()
    X = X * np.sqrt(table.n / (table.n - Z.shape[1] + 1))  # The covariates use up subjects.
    W = np.linalg.inv(fit.precision)
    F = fit.loadings.to_numpy() if fit.spec.factors else np.zeros((table.p, 0))
    B = np.linalg.lstsq(Z, np.where(np.isnan(X), np.nanmean(X, axis=0), X), rcond=None)[0]
    for _ in range(2000):
        S, new, deviance = e_step(X, Z, B, W, F, fit.df)
        if np.abs(new - B).max() < 1e-11:
            break
        B = new
    if F.size:
        best = minimize(lambda f: e_step(X, Z, B, W, f.reshape(F.shape), fit.df)[2], F.ravel())
        assert best.fun > deviance - 1e-8, "Other loadings are better."
    return S, deviance


def concave(kind, weights, U, sizes, stretch):
    """Return the tangent of a penalty on U, at the given sizes, with the published formulas."""
    if kind is None:
        return cp.sum(cp.multiply(weights, cp.abs(U)))
    x = np.abs(sizes) * stretch / np.where(weights > 0, weights, 1)
    scad = np.where(x < 1, x, np.where(x < 3.7, (7.4 * x - x**2 - 1) / 5.4, 2.35))
    value, slope = {
        "mcp": (np.where(x < 3, x - x**2 / 6, 1.5), np.maximum(1 - x / 3, 0)),
        "scad": (scad, np.clip((3.7 - x) / 2.7, 0, 1)),
        "adaptive": (x / (1 + x), 1 / (1 + x)),
    }[kind]
    height = np.sum(weights**2 / stretch * (value - slope * x))
    return cp.sum(cp.multiply(weights * slope, cp.abs(U))) + height


def m_step(spec, S, variances, vertices, last):
    """Return the cvxpy problem for the covariance S, its two matrices, and its penalty."""
    p, q = len(S), len(S) // 2
    unit = np.sqrt((variances + np.roll(variances, q)) / 2) ** (spec.scale == "pairs")
    if spec.ties == "partial_correlation":
        unit = (variances * np.roll(variances, q) * np.roll(vertices, q) / vertices) ** 0.25
        spec = spec.replace(vertex="equal")
    units = np.outer(unit, unit)
    T, L = cp.Variable((p, p), symmetric=True), cp.Variable((p, p), PSD=True)
    U, eye, ones = cp.multiply(units, T), np.eye(p), np.ones((p, p))
    codes = ones if spec.graph is None else spec.graph.matrix
    lasso = ones if spec.lasso_weights is None else spec.lasso_weights
    fusion = ones if spec.fusion_weights is None else spec.fusion_weights
    is_heavy = swap(np.isinf(fusion).astype(int)) + np.isinf(fusion) > 0
    fusion = np.where(is_heavy, 0, fusion)
    zero, tied = np.isinf(lasso) | (codes == 0), codes == 2
    lasso = np.where(zero, 0, lasso) * (1 if spec.penalize_diagonal else 1 - eye)
    pairs, last = (variances + np.roll(variances, q)) / 2, last * units
    stretch = np.outer(pairs, pairs) ** (
        spec.scale != "pairs" and spec.ties != "partial_correlation"
    )
    penalty = concave(spec.reweight, spec.lambda1 * lasso, U, last, stretch)
    inside = np.kron(np.eye(2), np.ones((q, q)))
    for mode, entries in (
        (spec.vertex, eye),
        (spec.inside, inside - eye),
        (spec.across, 1 - inside),
    ):
        tied |= (entries > 0) & ((mode == "equal") | (is_heavy & (mode != "free")))
        strength = {"fused": spec.lambda2, "free": 0, "equal": 0}.get(mode, mode)
        weights = strength * (fusion + swap(fusion)) / 2 * entries
        penalty += concave(spec.reweight, weights, U - swap(U), last - swap(last), stretch) / 2
    constraints = [cp.multiply(zero, T) == 0, cp.multiply(tied, U - swap(U)) == 0]
    for term in spec.terms:
        penalty += 0 if term.penalty(U) is None else term.penalty(U)
        constraints += term.constraints(U)
    if spec.latent is None:
        constraints.append(L == 0)
    else:
        penalty += spec.latent * unit**2 @ cp.diag(L)
    if spec.loss == DTrace():
        loss = cp.sum_squares(np.linalg.cholesky(S / units).T @ U) / 2 - cp.trace(U)
    else:
        root = np.linalg.cholesky(S)  # Whitened, SCS stays accurate where S is nearly singular.
        white = root.T @ (T - L) @ root
        loss = cp.trace(white) - cp.log_det(white) + np.linalg.slogdet(S)[1]
    return cp.Problem(cp.Minimize(loss + penalty), constraints), T, L, penalty


def certified(spec, data, precision, fit):
    low_rank = None if spec.latent is None else fit.low_rank
    return pdrcon.certify(spec, data, precision, low_rank=low_rank)


@pytest.mark.slow
@given(problems(), st.sampled_from((1e-5, 1e-3, 0.03)))
def test_an_optimal_fit_solves_its_own_model(problem, nudge):
    spec, table, backend = problem
    data = table.data()
    try:
        fit = pdrcon.solve(spec, data, backend)
    except NoSolutionError:
        event("no solution")
        # Factors can leave a variable no variance, and D-trace has no barrier.
        assert spec.factors or spec.loss == DTrace()
        assume(False)
    event(f"{fit.status}, factors: {bool(spec.factors)}")
    assume(fit.status == "optimal")
    assert certified(fit.spec, data, fit.precision, fit).optimal

    S, deviance = expected(table, fit)
    last, variances = fit.sparse, data.covariance.diagonal()
    if spec.reweight == "adaptive":
        last = pdrcon.solve(spec.replace(reweight=None), data).sparse
        if spec.ties == "partial_correlation":  # It is taken in the units of its own gains.
            gains = (
                np.roll(ratio := last.diagonal() / fit.sparse.diagonal(), data.p // 2) / ratio
            ) ** 0.25
            last = last * np.outer(gains, gains)
    reference, T, L, penalty = m_step(spec, S, variances, fit.sparse.diagonal(), last)
    if spec.ties == "partial_correlation":  # No other gains are better.
        np.testing.assert_allclose(*np.split(np.diag(fit.precision @ S), 2), atol=1e-5)
    T.value, L.value = fit.sparse, L.project(fit.low_rank)
    attained = reference.objective.value
    if spec.loss != DTrace():
        assert fit.objective == pytest.approx(deviance + penalty.value, abs=1e-6)
    reference.solve(solver="SCS", eps=1e-10, acceleration_lookback=0)
    assert attained == pytest.approx(reference.value, abs=1e-6)
    assert distance(fit.precision, T.value - L.value) < 1e-4

    is_convex = not (np.isnan(data.samples).any() or fit.df or spec.factors)
    is_convex &= spec.ties != "partial_correlation" and not spec.reweight
    nearby = certified(spec, data, (1 + nudge) * fit.precision, fit)
    if is_convex:
        assert nearby.error_bound + fit.certificate.error_bound >= nudge * (1 - 1e-9)
        assert fit.objective - fit.certificate.gap <= reference.value + 1e-8
    else:
        assert {fit.certificate.gap, fit.certificate.error_bound, nearby.error_bound} == {np.inf}
        assert "stationary point" in repr(fit)


@pytest.mark.slow
@given(
    st.sampled_from((Layout(3, 2), Layout(2, 2, 2), Layout(1, 6), Layout(4, 1, 2))),
    st.one_of(st.sampled_from(("all", "chain")), st.permutations(range(6)).map(lambda x: [x])),
    st.builds(
        Table,
        st.just(6),
        st.just(150),
        st.integers(0, 9999),
        st.sampled_from((0.0, 0.1)),
        st.sampled_from(((), ("site", "age"))),
    ),
    st.builds(
        PDRCONSpec,
        LAMBDAS,
        LAMBDAS,
        vertex=MODES,
        inside=MODES,
        loss=st.sampled_from((Gaussian(), StudentT(4))),
        factors=st.sampled_from((0, 0, 1)),
        terms=TERMS,
    ),
)
def test_the_stages_go_with_any_symmetry(layout, links, table, spec):
    data, spec = (
        table.data([f"t{k}" for k in range(layout.k)], layout.unpaired),
        spec.replace(links=links),
    )
    try:
        fit = pdrcon.solve(spec, data)
    except NoSolutionError:
        assert spec.factors
        assume(False)
    assume(fit.status == "optimal" or not spec.factors)
    assert certified(spec, data, fit.precision, fit).optimal
    reference, T = as_defined(spec, layout, expected(table, fit)[0], fit.precision)
    reference.solve(solver="SCS", eps=1e-10, acceleration_lookback=0)
    assert distance(fit.precision, T.value) < 1e-4
