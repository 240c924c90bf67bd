import cvxpy as cp
import numpy as np
import pytest

import pdrcon
from pdrcon import InputError, PDRCONSpec
from pdrcon.terms import Custom, NonPositive, Ridge, TwinGroup
from tests.helpers import distance, samples, swap

T = samples(6, 6) + samples(6, 6).T
OFF = 1 - np.eye(6)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        (Ridge(0.3), 0.15 * (T**2).sum()),
        (TwinGroup(0.3), 0.15 * (OFF * np.hypot(T, swap(T))).sum()),
        (Custom(lambda X: cp.norm1(X[0])), np.abs(T[0]).sum()),
    ],
)
def test_the_value_and_the_cvxpy_form_follow_the_definition(term, expected):
    assert term.value(T) == pytest.approx(expected)
    assert term.penalty(cp.Constant(T)).value == pytest.approx(expected)
    assert term.rescaled(7.0).value(T / 7) == pytest.approx(expected)


def test_the_ridge_has_a_closed_form(small):
    values, vectors = np.linalg.eigh(small.covariance)
    expected = vectors * (2 / (values + np.sqrt(values**2 + 4 * 5.0))) @ vectors.T
    fit = pdrcon.solve(PDRCONSpec(terms=[Ridge(5)]), small)
    assert (fit.backend, fit.status) == ("admm", "optimal")
    assert distance(fit.precision, expected) < 1e-7


def test_grouped_twins_appear_together_with_values_of_their_own(small):
    codes = pdrcon.solve(PDRCONSpec(terms=[TwinGroup(2.0)]), small).graph.matrix
    assert np.array_equal(codes, swap(codes))
    assert set(codes.flat) == {0, 1}


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["auto", "newton", "admm", "nested-admm", "scs"])
def test_signs_alone_give_an_mle_to_few_subjects(backend):
    S = np.cov(samples(4, 8).T)
    fit = pdrcon.solve(PDRCONSpec(terms=[NonPositive()]), S, backend)
    # The optimality conditions of Slawski and Hein (2015).
    excess = np.linalg.inv(fit.precision) - S
    assert fit.converged
    assert np.triu(fit.precision, 1).max() == 0
    assert excess.min() > -1e-5
    assert np.abs(excess[fit.precision != 0]).max() < 1e-5


def test_signs_cannot_hold_back_a_copy():
    S = np.ones((2, 2))
    with pytest.raises(pdrcon.NoSolutionError):
        pdrcon.solve(PDRCONSpec(terms=[NonPositive(), TwinGroup(0)]), S)
    assert pdrcon.solve(PDRCONSpec(terms=[NonPositive(), Ridge(1)]), S).converged


def test_terms_are_written_out():
    own = Custom(cp.trace, lambda X: [X[0, 0] <= 1], name="my_cap")
    spec = PDRCONSpec(terms=[Ridge(0.2), TwinGroup(1), NonPositive(), own])
    assert [line.strip() for line in spec.to_text().splitlines()[1:]] == [
        "+ 0.1 |T|_F^2",
        "+ 0.5 sum_{i != j} sqrt(T_ij^2 + T_i'j'^2)",
        "+ my_cap(T)",
        "subject to  T positive definite",
        "T_ij <= 0 (i != j)",
        "T meets my_cap",
    ]
    for piece in (r"0.1 \lVert \Theta \rVert_F^2", r"\theta_{ij} \le 0", r"\text{my cap}(\Theta)"):
        assert piece in spec.to_latex()
    assert "terms=[Ridge(weight=0.2), " in repr(spec)
    assert spec != spec.replace(terms=[]) == PDRCONSpec()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Ridge(-1), "Ridge's weight"),
        (lambda: TwinGroup("a"), "TwinGroup's weight"),
        (Custom, "cvxpy form"),
        (lambda: Custom(penalty=3), "must be a function"),
        (lambda: PDRCONSpec(terms=[NonPositive]), "must be a list such as"),
    ],
)
def test_what_is_no_term_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_custom_count_is_rescaled_with_its_term():
    term = Custom(cp.trace, n_parameters=lambda T: int((T > 1).sum()))
    assert term.rescaled(4.0).count(np.array([[2.0, 1], [1, 3]]) / 4) == 2


def test_a_custom_map_is_rescaled_with_its_term():
    term = Custom(lambda T: cp.sum_squares(T) / 2, prox=lambda x, step: x / (1 + step))
    x = np.array([[2.0, 1], [1, 3]])
    assert term.rescaled(3.0).prox(x, 0.5) == pytest.approx(x / (1 + 0.5 * 9))
