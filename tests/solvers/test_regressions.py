"""What the deep profile of the property tests has found."""

import cvxpy as cp
import numpy as np
import pytest

import pdrcon
from pdrcon import ConvergenceWarning, NoSolutionError, PairedData, PairedGraph, PDRCONSpec
from pdrcon.terms import Custom, NonPositive, TwinGroup
from tests.fitting.test_combinations import Table
from tests.helpers import ACCURACY, BUILT_IN, distance, samples, swap
from tests.solvers.test_symmetries import Layout


@pytest.mark.parametrize("backend", BUILT_IN)
def test_an_mle_that_escapes_along_a_curve_does_not_exist(backend):
    S = np.array([[2, 1, 1, 1], [1, 1, 0, 0], [1, 0, 1, 1], [1, 0, 1, 1]]) / 2
    graph = PairedGraph([[1, 1, 1, 1], [1, 2, 1, 1], [1, 1, 1, 0], [1, 1, 0, 2]])
    with pytest.raises(NoSolutionError):
        pdrcon.mle(graph, S, backend=backend)


def test_newton_stops_at_rounding_level_and_says_so():
    a, b, c = 2.1057555184218795, 2.103661301239403, 2.1015691747124556
    with pytest.warns(ConvergenceWarning, match="ill-conditioned"):
        fit = pdrcon.solve(PDRCONSpec(), [[a, b], [b, c]], tol=1e-10)
    assert (fit.status, fit.iterations < 60) == ("inaccurate", True)
    assert distance(fit.precision, np.array([[c, -b], [-b, a]]) / (a * c - b * b)) < 1e-5


@pytest.mark.parametrize("backend", ["newton", "admm"])
def test_ties_between_twins_of_very_different_scale(backend):
    graph = PairedGraph([[1, 0, 1, 2], [0, 2, 2, 1], [1, 2, 1, 1], [2, 1, 1, 2]])
    S = np.diag([0.557530484, 0.476441390, 1.02735143e-4, 12302.8945])
    S[np.triu_indices(4, 1)] = [
        -0.509622363,
        -6.17086308e-3,
        -78.0569145,
        5.03614926e-3,
        67.5305646,
        1.08151044,
    ]
    S += np.triu(S, 1).T
    R = (pdrcon.mle(graph, S, backend=backend).covariance - S) / np.sqrt(
        np.outer(S.diagonal(), S.diagonal())
    )
    assert np.abs(R[graph.matrix == 1]).max() < 1e-7


def test_newton_is_not_slowed_by_tied_twins_of_unlike_scale():
    X = samples(8, 6) * [1e-2, 1e2, 1e2, 1, 1e-1, 1e1]
    X[:, 4] = 10 * X[:, 0] + 1e-2 * X[:, 4]
    fit = pdrcon.solve(PDRCONSpec(0, 1e4, "free", "free"), np.cov(X.T), "newton")
    assert fit.iterations < 40


def test_clarabel_gets_past_a_stall_of_its_own():
    S = np.array([[0.4384537801482461, 0.43881433667702], [0.43881433667702, 0.4392830206049367]])
    spec = PDRCONSpec(inside=0.0, across="free", penalize_diagonal=False)
    assert distance(pdrcon.solve(spec, S, "clarabel").precision, np.linalg.inv(S)) < 1e-3


@pytest.mark.slow
def test_newton_takes_over_from_an_admm_that_is_stuck():
    S = np.diag([3.25e-4, 57500, 525, 1.75e-4])
    S[np.triu_indices(4, 1)] = [2.25, -0.175, 2.5e-5, 250, -1, 0.025]
    spec = PDRCONSpec(50, 14400, "free", 1.1125, penalize_diagonal=False)
    with pytest.warns(pdrcon.Notice, match="got stuck"):
        fit = pdrcon.solve(spec, S + np.triu(S, 1).T, "nested-admm", screening=False)
    # The one tied pair of edges has the covariance that the lasso leaves of 250 + 2.5e-5.
    assert fit.covariance[1, 2] + fit.covariance[0, 3] == pytest.approx(150 + 2.5e-5)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
@pytest.mark.parametrize("b", 1 - np.geomspace(1e-7, 1e-9, 5))
def test_the_objective_keeps_its_digits_where_the_trace_cancels(b):
    S = np.array([[1, b], [b, 1]])
    found = pdrcon.certify(PDRCONSpec(), S, np.array([[1, -b], [-b, 1]]) / ((1 - b) * (1 + b)))
    assert found.objective == pytest.approx(2 + np.log((1 - b) * (1 + b)), abs=1e-9)


@pytest.mark.parametrize("seed", [68, 85, 146, 9015])
def test_newton_does_not_overflow_on_its_way_to_a_refusal(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((2, 4)) @ (np.eye(4) + 0.4 * rng.standard_normal((4, 4)))
    X[:, 2] = X[:, 0] + 0.001 * X[:, 2]
    weights = [[1, 0, 0, 1], [0, 0, 0, 2], [0, 0, 0.5, 0], [1, 2, 0, 0]]
    with pytest.raises(NoSolutionError):
        pdrcon.solve(PDRCONSpec(0, 0.00212, 0.000212, fusion_weights=weights), X.T @ X / 2)


@pytest.mark.parametrize("ulps", range(1, 7))
def test_the_gap_is_not_lost_in_rounding_at_a_kink(ulps):
    # Exactly at the threshold the solution is the inverse of S averaged with its twin.
    # Raising one entry then costs 0.3 through the likelihood and 0.3 through the fusion term.
    S = np.array([[1.3, 0.99999], [0.99999, 0.7]])
    T = np.linalg.inv([[1, 0.99999], [0.99999, 1]])
    T[0, 0] = T[1, 1] + ulps * np.spacing(T[1, 1])
    assert pdrcon.certify(PDRCONSpec(0, 0.3), S, T).gap == pytest.approx(
        0.6 * ulps * np.spacing(T[1, 1]), abs=1e-14
    )


def test_newton_gets_through_a_thicket_of_kinks():
    S = np.diag([0.18986176927934265, 1.9845066668689453, 0.18112291789535506, 1.5551722183992984])
    S[np.triu_indices(4, 1)] = [
        -0.13735588875376306,
        0.1808515659197463,
        -0.46168750703974404,
        -0.0016440815253655763,
        1.2369447854999438,
        -0.37789678064557986,
    ]
    S += np.triu(S, 1).T
    spec = PDRCONSpec(
        lambda1=0.0, lambda2=0.00023002171275718922, vertex="fused", inside="fused", across="fused"
    )
    fit = pdrcon.solve(spec, S, "newton")
    assert distance(fit.precision, pdrcon.solve(spec, S, "clarabel").precision) < 1e-3


def test_newton_moves_where_no_single_entry_can():
    S = np.array(
        [[0.5372139815315251, 0.5378836894042589], [0.5378836894042589, 0.538554232155924]]
    )
    fit = pdrcon.solve(PDRCONSpec(0, pdrcon.thresholds(S).symmetric), S, "newton", screening=False)
    assert distance(fit.precision, np.linalg.inv((S + swap(S)) / 2)) < 1e-6


@pytest.mark.parametrize("backend", [*BUILT_IN, "scs"])
def test_optimal_proves_the_accuracy_that_is_promised(backend, small):
    tol = pdrcon.solve(PDRCONSpec(0.5, 0.2), small, backend).certificate.tol
    assert 100 * tol <= ACCURACY[backend] * (1 + 1e-9)


@pytest.mark.parametrize("spread", [1e3, 3e3, 1e4])
def test_clarabel_is_honest_at_a_condition_number_of_1e14(spread):
    S = np.cov((samples(7, 4, 3) * [spread, 1, 1 / spread, 1]).T)
    S[0, 1] = S[1, 0] = (1 - 1e-9) * np.sqrt(S[0, 0] * S[1, 1])
    S[:2, 2:] = S[2:, :2] = 0
    with pytest.warns(ConvergenceWarning, match="conic solver"):
        fit = pdrcon.solve(PDRCONSpec(), S, "clarabel")
    assert np.linalg.cond(S) > 1e14
    assert fit.status == "inaccurate"
    assert distance(fit.precision, np.linalg.inv(S)) <= fit.certificate.error_bound


def test_scs_converges_where_one_penalty_is_tiny():
    rows = [
        [0.9237],
        [0.8731, 1.976],
        [25.23, 31.8, 30850.0],
        [-3.758, 1.36, 635.9, 110.9],
        [0.5842, 1.463, -4.339, -1.549, 1.283],
        [-0.5983, -1.564, 21.4, -3.632, -0.8874, 2.076],
        [51.16, 34.91, 13580.0, 510.3, -6.264, -18.09, 12540.0],
        [2.767, 1.235, 4370.0, 125.3, -3.708, 7.051, 2398.0, 693.2],
    ]
    lower = np.array([row + [0] * (8 - len(row)) for row in rows])
    weights = np.ones((8, 8))
    weights[[2, 3, 2, 4], [3, 2, 4, 2]] = 0, 0, np.inf, np.inf
    spec = PDRCONSpec(6790, 0.025, fusion_weights=weights)
    for nudge in 1 + 1e-9 * np.arange(10):
        S = (lower + np.tril(lower, -1).T) * nudge
        fit = pdrcon.solve(spec, S, "scs", max_iter=3000)
        assert distance(fit.precision, pdrcon.solve(spec, S).precision) < ACCURACY["scs"]


def test_rows_hands_over_from_the_edge_of_the_cone():
    # The variables 0 and 2 are twins, and add up to zero.
    S = np.outer([1, 0.5, -1, 2], [1, 0.5, -1, 2]) + np.diag([0, 0.25, 0, 0])
    for lambda2 in np.arange(5, 30) / 100:
        with pytest.raises(NoSolutionError):
            pdrcon.solve(PDRCONSpec(0, lambda2, "equal", "fused", "free"), S, "rows")


@pytest.mark.parametrize("lambda1", [1e2, 1e5, 1e8])
def test_the_nested_admm_balances_its_steps_under_a_lasso_that_dwarfs_the_data(lambda1):
    S, weights = np.cov(samples(30, 4, seed=0).T), np.ones((4, 4))
    weights[0, 2], weights[2, 0], weights[2, 2] = 0, 0, 2
    spec = PDRCONSpec(lambda1, lambda1 / 30, lasso_weights=weights)
    fit = pdrcon.solve(spec, S, "nested-admm", max_iter=100)
    assert fit.status == "optimal"
    assert distance(fit.precision, pdrcon.solve(spec, S, "newton").precision) < 1e-6


@pytest.mark.slow
def test_zeros_that_a_sign_holds_help_to_certify_a_nearly_singular_fit():
    X = samples(30, 6, seed=1)
    X[:, 2] = X[:, 0] + 7e-4 * X[:, 0].std() * np.random.default_rng(0).standard_normal(30)
    S, spec = np.cov(X.T), PDRCONSpec(terms=[NonPositive()])
    for factor in 1 + np.arange(30) / 100:
        assert pdrcon.solve(spec, factor * S).status == "optimal"


@pytest.mark.parametrize("backend", ["auto", "admm", "newton"])
def test_groups_of_very_unequal_size_are_certified_without_fusion(backend):
    for seed in range(24):
        data = Layout(3, 2 + seed % 3, 0, (5, 100, 100_000), seed).data()
        fit = pdrcon.solve(PDRCONSpec(), data, backend)
        assert fit.status == "optimal"
        assert distance(fit.precision, np.linalg.inv(data.covariance)) < 1e-6


def too_correlated(sides, r):
    S = np.kron(np.eye(sides), [[1, r], [r, 1]])
    names = [f"{name}{side}" for side in range(sides) for name in "xy"]
    return PairedData.from_covariance(S, 50, names=names, pairing=[names[::2], names[1::2]])


@pytest.mark.parametrize("sides", [2, 3])
@pytest.mark.parametrize("latent", [None, 5.0])
def test_a_twin_group_makes_up_for_an_indefinite_covariance_only_so_far(sides, latent):
    # On equal sides it shrinks each covariance by its weight over the root of their number.
    spec, shrinkage = PDRCONSpec(terms=[TwinGroup(0.1)], latent=latent), 0.1 / np.sqrt(sides)
    fit = pdrcon.solve(spec, too_correlated(sides, 0.98 + shrinkage))
    assert fit.covariance[0, 1] == pytest.approx(0.98, abs=1e-6)
    with pytest.raises(NoSolutionError, match="indefinite"):
        pdrcon.solve(spec, too_correlated(sides, 1.02 + shrinkage))


def test_a_low_rank_part_escapes_a_term_that_holds_the_sparse_one():
    spec = PDRCONSpec(0.6, penalize_diagonal=False, latent=0.1, terms=[TwinGroup(0.01)])
    with pytest.raises(NoSolutionError, match="indefinite"):
        pdrcon.solve(spec, too_correlated(2, 1.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    "term", [TwinGroup(0.05), Custom(lambda T: 0.05 * cp.abs(T[0, 1]))], ids=["built-in", "custom"]
)
def test_em_steps_back_from_a_leap_to_a_covariance_with_no_solution(term):
    data = Table(6, 150, 12, 0.0, ()).data(["t0", "t1", "t2"], 0)
    spec = PDRCONSpec(0.02, 0.1, vertex=0.05, inside=0.05, factors=1, terms=[term])
    fit = pdrcon.solve(spec, data)
    assert pdrcon.certify(spec, data, fit.precision).optimal
