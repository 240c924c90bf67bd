"""The dual, the conditions and the derivatives, against conic solvers and finite differences."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pdrcon
from pdrcon import InputError, Notice, PairedData, PDRCONSpec
from pdrcon.data.paired import with_covariance
from pdrcon.losses import DTrace, StudentT
from pdrcon.terms import Custom, NonPositive, Ridge, TwinGroup
from tests.helpers import distance, samples, swap
from tests.solvers.test_symmetries import as_defined, problems

PROBLEMS = problems().map(
    lambda own: (own[0].replace(terms=[x for x in own[0].terms if x != TwinGroup(0.05)]), own[1])
)
STEP = 1e-5


def by_scs(spec, layout, S, near):
    problem, T = as_defined(spec, layout, S, near)
    problem.solve(solver="SCS", eps=1e-10, acceleration_lookback=0)
    return T.value


@pytest.mark.slow
@given(PROBLEMS)
def test_each_multiplier_stands_for_its_penalty_in_a_conic_solver(problem):
    spec, layout = problem
    data = layout.data()
    fit, S, weights = pdrcon.solve(spec, data), data.covariance, layout.weights[:, None]
    dual, T = fit.dual, by_scs(spec, layout, S, fit.precision)
    total = dual.lasso + dual.fusion + sum(dual.terms.values())
    assert np.abs(total - weights * (np.linalg.inv(T) - S)).max() < 1e-5 * S.max()
    assert dual.objective == pytest.approx(fit.objective, abs=1e-9)
    table = fit.conditions()
    assert (table.lasso_slack >= 0).all()
    assert (table.fusion.abs() <= table.fusion_bound + 1e-7).all()
    assert (table.value[table.lasso_slack > 1e-9] == 0).all()
    if spec.scale != "pairs":  # Otherwise the units would move along with S.
        free = dict.fromkeys(("vertex", "inside", "across"), "free")
        without = {"lasso": {"lambda1": 0.0}, "fusion": free}
        for name, changes in without.items():
            shifted = S + getattr(dual, name) / weights
            assert (
                distance(by_scs(spec.replace(**changes), layout, shifted, fit.precision), T) < 1e-5
            )


@pytest.mark.parametrize("backend", ["auto", "admm", "scs", "clarabel"])
def test_the_multipliers_are_the_conic_solvers_own(backend, small):
    S, (T, lassoed, fused) = small.covariance, (cp.Variable((8, 8), symmetric=True) for _ in "123")
    penalty = 0.4 * cp.sum(cp.abs(lassoed)) + 0.3 / 2 * cp.sum(cp.abs(fused - swap(fused)))
    copies = [lassoed == T, fused == T]
    problem = cp.Problem(cp.Minimize(cp.trace(S @ T) - cp.log_det(T) + penalty), copies)
    problem.solve(solver="SCS", eps=1e-10)
    fit = pdrcon.solve(PDRCONSpec(0.4, 0.3), small, backend)
    is_unique = np.abs(T.value) + np.abs(swap(T.value)) > 1e-6
    assert 8 < is_unique.sum() < 64
    for own, copy in zip((fit.dual.lasso, fit.dual.fusion), copies, strict=True):
        assert np.abs(own + (copy.dual_value + copy.dual_value.T) / 2)[is_unique].max() < 1e-3
    assert problem.value - 1e-6 < fit.dual.objective <= problem.value + 1e-8


def test_two_zeros_leave_both_bounds_the_same_share():
    S = np.eye(4)
    S[0, 1] = S[1, 0] = 0.3
    row = pdrcon.solve(PDRCONSpec(0.4, 0.2), S).conditions().set_index(["source", "target"])
    row = row.loc["L1", "L2"]
    assert row.active == "none"
    assert (row.lasso, row.fusion, row.lasso_slack) == pytest.approx((-0.2, -0.1, 0.2), abs=1e-6)


def test_the_conditions_name_the_active_bounds(small):
    fit = pdrcon.solve(PDRCONSpec(0.4, 0.3), small)
    table, upper = fit.conditions(), np.triu_indices(8)
    T, twin = fit.precision[upper], swap(fit.precision)[upper]
    expected = np.array(["none", "lasso", "fusion", "both"])[(T != 0) + 2 * (twin != T)]
    assert table.active.tolist() == expected.tolist() and len(set(expected)) == 4
    assert table.value.tolist() == T.tolist()


def test_the_latent_model_has_its_dual(small):
    fit = pdrcon.solve(PDRCONSpec(0.4, 0.3, latent=0.5), small)
    assert fit.rank and fit.dual.objective == pytest.approx(fit.objective, abs=1e-6)


def moved(spec, data, step, lambda1, lambda2, dS):
    spec = spec.replace(
        lambda1=spec.lambda1 + step * lambda1, lambda2=spec.lambda2 + step * lambda2
    )
    with warnings.catch_warnings(action="ignore", category=pdrcon.ConvergenceWarning):
        return pdrcon.solve(spec, with_covariance(data, data.covariance + step * dS), tol=1e-13)


def forward_difference(spec, data, *direction, step=STEP):
    here, near, far = (moved(spec, data, k * step, *direction) for k in range(3))
    return (4 * near.precision - 3 * here.precision - far.precision) / (2 * step), near, far


@given(PROBLEMS, st.sampled_from([(1, 0, 0), (0, 1, 0), (0, 0, 1), (0.5, 2, 1)]))
def test_both_derivatives_are_the_finite_differences(problem, direction):
    spec, layout = problem
    data, rng = layout.data(), np.random.default_rng(layout.seed)
    dS, G = (x + x.T for x in rng.normal(0, 0.1, (2, data.p, data.p)))
    lambda1, lambda2, dS = *direction[:2], direction[2] * dS * (data.covariance != 0)
    expected, near, far = forward_difference(spec, data, lambda1, lambda2, dS, step=STEP / 10)
    assume(near.graph == far.graph)  # Differences across a break point are no derivative.
    fit = pdrcon.solve(spec, data)
    size = max(np.abs(expected).max(), 1.0)
    found = fit.derivative(lambda1=lambda1, lambda2=lambda2, covariance=dS)
    assert np.abs(found - expected).max() < 1e-5 * size
    back = fit.gradient(G)
    slope = lambda1 * back.lambda1 + lambda2 * back.lambda2 + np.vdot(back.covariance, dS)
    assert slope == pytest.approx(np.vdot(G, expected), abs=1e-5 * size)


@pytest.mark.parametrize(
    "options", [{}, {"scale": "pairs", "vertex": "equal"}, {"terms": [Ridge(0.2), NonPositive()]}]
)
def test_a_large_fit_has_its_derivatives_by_conjugate_gradients(options):
    data = PairedData.from_samples(samples(80, 60) / 2.5)
    spec, dS = PDRCONSpec(0.06, 0.02, **options), np.cov(samples(9, 60, 1).T) / 100
    fit, expected = (
        pdrcon.solve(spec, data),
        forward_difference(spec, data, 1, 0.5, dS, step=1e-7)[0],
    )
    assert fit.graph.n_edges > 300
    assert distance(fit.derivative(lambda1=1, lambda2=0.5, covariance=dS), expected) < 1e-5


@pytest.mark.parametrize("sign", [1, -1])
def test_at_a_break_point_the_derivative_is_one_sided_and_says_so(sign):
    data = PairedData.from_covariance([[2.0, 0.5], [0.5, 1.0]])
    fit = pdrcon.solve(PDRCONSpec(0.5), data)
    with pytest.warns(Notice, match="one-sided"):
        found = fit.derivative(lambda1=sign)
    expected = forward_difference(fit.spec, data, sign, 0, 0)[0]
    assert distance(found, expected) < 1e-5 and bool(found[0, 1]) == (sign < 0)
    with pytest.warns(Notice, match="one-sided"):
        fit.gradient(np.eye(2))


USES = [
    lambda fit: fit.dual,
    lambda fit: fit.conditions(),
    lambda fit: fit.derivative(lambda1=1),
    lambda fit: fit.gradient(np.eye(8)),
    lambda fit: fit.spec.to_text("dual"),
    lambda fit: fit.spec.to_latex("conditions"),
]


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"loss": StudentT(4)}, "StudentT"),
        ({"loss": DTrace(), "scale": "pairs"}, "DTrace"),
        ({"ties": "partial_correlation"}, "ties="),
        ({"reweight": "scad"}, "reweight="),
        ({"terms": [TwinGroup(0.1)]}, "TwinGroup"),
        ({"terms": [Custom(cp.trace, name="mine")]}, "mine"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(options, name, small):
    fit = pdrcon.solve(PDRCONSpec(0.3, 0.1, **options), small)
    for use in (*USES, lambda fit: pdrcon.solve_path(fit.spec, small)):
        with pytest.raises(InputError, match=name):
            use(fit)


@pytest.mark.parametrize("terms", [[Ridge(0.5)], [Ridge(0.5), NonPositive()]])
def test_the_dual_of_a_ridge_has_the_conic_solvers_optimum(terms, small):
    spec = PDRCONSpec(0.3, 0.1, terms=terms)
    expected = pdrcon.solve(spec, small, "scs").objective
    assert pdrcon.solve(spec, small).dual.objective == pytest.approx(expected, abs=1e-6)


def test_a_stored_fit_does_not_hold_the_covariance(small, tmp_path):
    pdrcon.save(pdrcon.solve(PDRCONSpec(0.3), small), tmp_path / "fit.npz")
    with pytest.raises(InputError, match="stored fit"):
        pdrcon.load(tmp_path / "fit.npz").conditions()


def test_the_conditions_are_written_out():
    spec = PDRCONSpec(0.8, 0.2, "equal", across="free", terms=[Ridge(0.5)])
    assert spec.to_text("conditions").splitlines() == [
        "gradient    inv(T) - S = Y",
        "            R = 0.5 T",
        "primal      T positive definite",
        "            diag(T_LL - T_RR) = 0",
        "dual        Y = Y1 + Y2 + R",
        "            abs(Y1) <= 0.8",
        "            Y2_RR = -Y2_LL, Y2_RL = -Y2_LR",
        "            abs(off(Y2_LL)) <= 0.2",
        "            Y2_LR = 0",
        "slackness   Y1 = 0.8 sign(T), where that is not 0",
        "            off(Y2_LL) = 0.2 sign(off(T_LL - T_RR)), where that is not 0",
    ]
    assert r"- \lVert R \rVert_F^2 / 1 " in spec.to_latex("dual")


def test_the_dual_that_is_written_for_a_chain_has_the_value_of_the_fit():
    spec = PDRCONSpec(0.1, 0.05, links="chain")
    assert spec.to_text("dual").splitlines() == [
        "maximise    log det(S + Y) + p",
        "subject to  Y = Y1 + Y2",
        "            abs(Y1) <= 0.1",
        "            Y2 = sum_P (Y_P - P' Y_P P) / 2",
        "            abs(Y_P) <= 0.05",
        "            (P runs over the links: 'chain')",
    ]
    data = PairedData.from_groups(*np.hsplit(pdrcon.simulate(6, 40, degree=3).data.samples, 3))
    fit = pdrcon.solve(spec, data)
    assert fit.spec.to_text() == spec.to_text()

    links = [np.eye(6)[order] for order in ([2, 3, 0, 1, 4, 5], [0, 1, 4, 5, 2, 3])]
    Y1, *of_links = (cp.Variable((6, 6), symmetric=True) for _ in range(3))
    Y2 = sum(Y - P.T @ Y @ P for Y, P in zip(of_links, links, strict=True)) / 2
    bounds = [cp.abs(Y1) <= 0.1, *(cp.abs(Y) <= 0.05 for Y in of_links)]
    dual = cp.Problem(cp.Maximize(cp.log_det(data.covariance + Y1 + Y2) + 6), bounds)
    assert dual.solve(solver="SCS", eps=1e-9) == pytest.approx(fit.objective, abs=1e-6)


def test_the_cvxpy_problem_prints_as_a_formula(small):
    spec = PDRCONSpec(0.8, 0.2, "equal", across="free")
    assert " ".join(str(pdrcon.compile(spec, small, "scs").cvxpy).split()).endswith(
        "+ trace(S @ theta) + lambda1 * norm1(theta) + lambda2 * norm1(off(theta_LL - theta_RR)) "
        "subject to tied(diag(theta_LL - theta_RR)) == 0.0"
    )
