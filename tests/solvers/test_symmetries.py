"""Any symmetry: the ADMM against the conic backends, and against the problem as it is defined."""

from dataclasses import dataclass
from itertools import chain, combinations, pairwise

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import event, example, given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec
from pdrcon.base.sides import Sides
from pdrcon.losses import DTrace
from pdrcon.model.spec import aligned_spec
from pdrcon.terms import Custom, NonPositive, Ridge, TwinGroup
from pdrcon.testing.strategies import symmetric_matrix
from tests.helpers import distance
from tests.solvers.test_properties import assert_consistent, assert_too_hard_for

SOMETIMES = st.sampled_from((False, False, True))
LAMBDAS = st.sampled_from((0.0, 0.02, 0.08, 0.3))
MODES = st.sampled_from(("fused", "fused", "free", "equal", 0.05))
TERMS = st.lists(st.sampled_from((NonPositive(), Ridge(0.1), TwinGroup(0.05))), max_size=2)


@dataclass(frozen=True)
class Layout:
    """So many sides of q variables, those with no twin, and the sizes of independent groups."""

    k: int
    q: int
    unpaired: int = 0
    sizes: tuple = ()
    seed: int = 0

    @property
    def p(self):
        return self.k * self.q + self.unpaired

    @property
    def side(self):
        return np.append(np.repeat(range(self.k), self.q), [-1] * self.unpaired)

    @property
    def weights(self):
        return (
            np.repeat(np.divide(self.sizes, np.mean(self.sizes)), self.q)
            if self.sizes
            else np.ones(self.p)
        )

    def data(self):
        rng = np.random.default_rng(self.seed)

        def covariance(p):
            X = rng.normal(size=(3 * p + 3, p)) @ (
                np.eye(p) + rng.normal(0, 0.5 / np.sqrt(p), (p, p))
            )
            return np.atleast_2d(np.cov((X * rng.lognormal(0, 0.3, p)).T))

        names = [f"x{i}_s{s}" for s in range(self.k) for i in range(self.q)]
        rule = [names[i :: self.q] for i in range(self.q)] if self.k > 1 else None
        S = (
            block_diag(*(covariance(self.q) for _ in self.sizes))
            if self.sizes
            else covariance(self.p)
        )
        options = {
            "n_sides": self.k,
            "keep_unpaired": self.unpaired > 0,
            "independent": bool(self.sizes),
        }
        names += [f"u{i}" for i in range(self.unpaired)]
        return PairedData.from_covariance(S, self.sizes or 50, names=names, pairing=rule, **options)

    def moved(self, sides):
        blocks = [np.arange(self.q) + self.q * side for side in sides]
        return np.concatenate([*blocks, np.arange(self.k * self.q, self.p)])

    def links(self, links):
        if not isinstance(links, str):
            return [np.array(link) for link in links]
        pairs = combinations(range(self.k), 2) if links == "all" else pairwise(range(self.k))
        return [self.moved([{a: b, b: a}.get(s, s) for s in range(self.k)]) for a, b in pairs]


@st.composite
def symmetries(draw, most=10):
    k = draw(st.integers(1, 5))
    q, kind = (
        draw(st.integers(1 + (k == 1), max(most // k, 1) if k > 1 else 5)),
        draw(st.integers(0, 2)),
    )
    sizes = (
        tuple(draw(st.sampled_from((10, 25, 200))) for _ in range(k)) if kind == 1 and k > 1 else ()
    )
    layout = Layout(
        k,
        q,
        draw(st.integers(1, 2)) if kind == 2 and k > 1 else 0,
        sizes,
        draw(st.integers(0, 999)),
    )
    links = draw(st.sampled_from(("all", "chain", None)))
    if links is None:
        whole = st.permutations(range(k)).map(lambda sides: layout.moved(sides).tolist())
        links = draw(
            st.lists(whole if sizes else st.permutations(range(layout.p)), min_size=1, max_size=2)
        )
    return layout, links


@st.composite
def problems(draw):
    layout, links = draw(symmetries())
    p, fields = layout.p, {name: draw(MODES) for name in ("vertex", "inside", "across")}
    if draw(SOMETIMES):
        fields["lasso_weights"] = symmetric_matrix(draw, p, (1.0, 2.0, 0.0, np.inf))
        np.fill_diagonal(fields["lasso_weights"], 1.0)
    if draw(SOMETIMES):
        fields["fusion_weights"] = symmetric_matrix(draw, p, (1.0, 2.0, 1.0, 0.0, 0.5, np.inf))
    if draw(SOMETIMES):
        labels = symmetric_matrix(draw, p, (0, 1, 2, 3, *range(20, 40)))
        np.fill_diagonal(labels, [draw(st.integers(4, 12)) for _ in range(p)])
        fields["graph"] = PairedGraph.from_classes(labels)
    elif draw(SOMETIMES):
        fields["terms"] = draw(TERMS)
    elif draw(SOMETIMES):
        fields["scale"] = "pairs"
    fields["penalize_diagonal"] = draw(st.booleans())
    return PDRCONSpec(draw(LAMBDAS), draw(LAMBDAS), links=links, **fields), layout


def closure(labels, links):
    """Give the entries, or the variables, that the links join their least label."""
    for _ in range(labels.size):
        for link in [*links, *map(np.argsort, links)]:
            labels = np.minimum(labels, labels[np.ix_(*[link] * labels.ndim)])
    return labels


def as_defined(spec, layout, S, near):
    """Write the problem from its definition, with no code of pdrcon's but that of two terms.

    The variable is whitened by `near`, which leaves the problem as it is, and keeps SCS accurate
    where S is nearly singular. It must be zero between independent groups.
    """
    p, links, side = layout.p, layout.links(spec.links), layout.side
    groups = closure(np.arange(p), links)
    unit = np.sqrt([S.diagonal()[groups == g].mean() for g in groups]) ** (spec.scale == "pairs")
    X, root = cp.Variable((p, p), symmetric=True), np.linalg.cholesky(near)
    T, eye, ones = root @ X @ root.T, np.eye(p, dtype=bool), np.ones((p, p))
    white, logarithms = root.T @ S @ root, 2 * np.log(root.diagonal())
    U, across = (
        cp.multiply(np.outer(unit, unit), T),
        (side[:, None] != side) & (np.minimum.outer(side, side) >= 0),
    )
    blocks = (
        [np.flatnonzero(side == s) for s in range(layout.k)] if layout.sizes else [np.arange(p)]
    )
    total = -layout.weights @ logarithms + sum(
        layout.weights[b[0]] * (cp.trace(white[np.ix_(b, b)] @ X[b][:, b]) - cp.log_det(X[b][:, b]))
        for b in blocks
    )
    A, V = (ones if x is None else x for x in (spec.lasso_weights, spec.fusion_weights))
    classes = np.arange(1, p * p + 1).reshape(p, p) if spec.graph is None else spec.graph.classes
    zero = np.isinf(A) | (classes == 0) | (across & bool(layout.sizes))
    paid = np.where(zero | (eye & (not spec.penalize_diagonal)), 0, A)
    total += spec.lambda1 * cp.sum(cp.multiply(paid, cp.abs(U)))
    constraints = [cp.multiply(zero, T) == 0]
    for label in np.unique(classes[classes > 0]) if spec.graph else ():
        constraints.append(T[classes == label] == T[classes == label][0])
    strength = np.select(
        [eye, across], [spec.fusion("vertex"), spec.fusion("across")], spec.fusion("inside")
    )
    is_free = np.select(
        [eye, across], [spec.vertex == "free", spec.across == "free"], spec.inside == "free"
    )
    for link in links:
        moved = np.ix_(link, link)
        mean, weight = (strength + strength[moved]) / 2, (V + V[moved]) / 2
        forced = np.isinf(mean) | (np.isinf(weight) & ~(is_free & is_free[moved]))
        cost = np.where(forced, 0, mean) * np.where(np.isinf(weight), 0, weight)
        total += cp.sum(cp.multiply(cost / 2, cp.abs(U - U[link][:, link])))
        constraints.append(cp.multiply(forced, U - U[link][:, link]) == 0)
    orbits = closure(np.arange(p * p).reshape(p, p), links)
    for term in spec.terms:
        if isinstance(term, TwinGroup):
            total += term.weight * sum(cp.norm(U[orbits == x]) for x in np.unique(orbits[~eye]))
        else:
            total += 0 if term.penalty(U) is None else term.penalty(U)
            constraints += term.constraints(U)
    return cp.Problem(cp.Minimize(total), constraints), T


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pdrcon.ConvergenceWarning")
@given(problems())
@example((PDRCONSpec(), Layout(5, 2, 0, (10, 10, 25, 25, 10), 7)))
def test_every_backend_solves_the_problem_as_it_is_defined(problem):
    spec, layout = problem
    data = layout.data()
    fit = pdrcon.solve(spec, data, "admm")
    event(f"{layout.k} sides, ties: {fit.graph.n_parameters < layout.p + fit.graph.n_edges}")
    assert fit.status == "optimal"
    assert pdrcon.certify(spec, data, fit.precision, tol=1e-8).optimal
    reference, T = as_defined(spec, layout, data.covariance, fit.precision)
    reference.solve(solver="SCS", eps=1e-10, acceleration_lookback=0)
    assert fit.objective == pytest.approx(reference.value, abs=1e-6)
    assert distance(fit.precision, T.value) < 1e-5
    backends = {"auto": 1e-6, "scs": 1e-4, "clarabel": 1e-3} | (
        {} if spec.terms else {"newton": 1e-6}
    )
    for backend, accuracy in backends.items():
        other = pdrcon.solve(spec, data, backend)
        assert_consistent(fit, other)
        if other.status == "optimal":
            assert distance(other.precision, fit.precision) < accuracy, backend
        else:
            assert_too_hard_for(backend, fit)
    wrong = pdrcon.certify(spec, data, 1.001 * fit.precision)
    assert not wrong.optimal
    assert wrong.error_bound > 0.99e-3
    assert wrong.objective - wrong.gap <= fit.objective + 1e-9


@given(symmetries(), st.sampled_from((0.0, 0.05, 0.3)), st.booleans())
def test_the_three_thresholds_hold_for_any_links(symmetry, other, penalize_diagonal):
    layout, links = symmetry
    data, spec = layout.data(), PDRCONSpec(links=links, penalize_diagonal=penalize_diagonal)
    tops, above = pdrcon.thresholds(data, links=links, lambda1=other), 1 + 1e-6

    def solved(lambda1, lambda2):
        return pdrcon.solve(spec.replace(lambda1=lambda1, lambda2=lambda2), data)

    assert solved(above * tops.diagonal, other).graph.n_edges == 0
    assert tops.diagonal == 0 or solved(0.99 * tops.diagonal, 0).graph.n_edges > 0
    between = layout.side[:, None] != layout.side
    assert not solved(above * tops.block_diagonal, other).precision[between].any()
    T = solved(other, above * tops.symmetric).precision
    assert all(distance(T[np.ix_(x, x)], T) < 1e-9 for x in layout.links(links))
    if tops.symmetric > 1e-9 and other == 0:  # Without a lasso it is necessary too.
        T = solved(0, 0.98 * tops.symmetric).precision
        assert any(distance(T[np.ix_(x, x)], T) > 1e-7 for x in layout.links(links))


@pytest.mark.parametrize("links", ["all", "chain"])
def test_the_symmetric_threshold_is_the_largest_ratio_over_subsets(links):
    layout = Layout(4, 1, 0, (), 3)
    S, largest = layout.data().covariance, 0.0
    orbits = closure(np.arange(16).reshape(4, 4), layout.links(links))
    for label in np.unique(orbits):
        own = np.flatnonzero(orbits == label)
        for subset in chain.from_iterable(combinations(own, k) for k in range(1, len(own))):
            A = np.isin(np.arange(16), subset).reshape(4, 4)
            cut = sum(np.sum(A[np.ix_(x, x)] != A) for x in layout.links(links)) / 2
            largest = max(largest, abs(np.sum(S[A] - S.take(own).mean())) / cut)
    assert pdrcon.thresholds(layout.data(), links=links).symmetric == pytest.approx(largest)


def test_one_stated_exchange_is_the_papers_problem():
    data, spec = Layout(2, 4, seed=1).data(), PDRCONSpec(0.08, 0.05)
    paper, stated = (
        pdrcon.solve(spec.replace(links=x), data) for x in ("all", [[4, 5, 6, 7, 0, 1, 2, 3]])
    )
    assert stated.graph == paper.graph
    assert stated.objective == pytest.approx(paper.objective, abs=1e-10)


@pytest.mark.parametrize("p", [1, 5, 8])
@pytest.mark.parametrize("backend", ["auto", "rows", "newton"])
def test_with_no_sides_it_is_the_graphical_lasso(p, backend):
    from sklearn.covariance import graphical_lasso

    data = Layout(1, p).data()
    fit = pdrcon.solve(PDRCONSpec(0.1, 0.3, penalize_diagonal=False), data, backend)
    S = data.covariance
    assert (
        distance(
            fit.precision, 1 / S if p == 1 else graphical_lasso(S, 0.1, tol=1e-9, enet_tol=1e-12)[1]
        )
        < 1e-6
    )
    assert fit.n_parameters == p + fit.graph.n_edges


@pytest.mark.parametrize(
    "fields",
    [
        {"latent": 0.1},
        {"loss": DTrace(), "penalize_diagonal": False},
        {
            "terms": [
                Custom(
                    lambda T: 0.1 * cp.norm(T, "fro"),
                    prox=lambda x, t: x * max(1 - 0.1 * t / np.linalg.norm(x), 0),
                )
            ]
        },
    ],
)
def test_the_other_models_take_three_sides(fields):
    data, spec = Layout(3, 2, 1).data(), PDRCONSpec(0.05, 0.05, **fields)
    own, conic = (pdrcon.solve(spec, data, backend) for backend in ("admm", "scs"))
    assert own.converged and conic.converged
    assert distance(own.precision, conic.precision) < 1e-4
    assert own.graph == conic.graph


@pytest.mark.parametrize(
    ("links", "words"),
    [
        ([[0, 0, 1, 2]], "link 1 is none: nothing goes to 3"),
        ([[1, 0, 2, 3], [1, 0]], "link 2 has the shape"),
        ([1, 0, 3, 2], "list of permutations"),
        ([[1, 0]], "permutations of 2 variables"),
        ("ring", "'all', 'chain'"),
        ([[0, 2, 1, 3]], "split a group"),
    ],
)
def test_links_that_are_no_symmetry_are_refused(links, words):
    with pytest.raises(InputError, match=words):
        aligned_spec(PDRCONSpec(links=links), tuple("abcd"), Sides(2, 2, independent=True))
