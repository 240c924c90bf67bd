"""Hypothesis strategies for problems, the awkward ones included. They shrink to small numbers."""

import numpy as np
from hypothesis import strategies as st

from pdrcon.base.arrays import Array
from pdrcon.base.sides import SYMMETRIES
from pdrcon.data.paired import as_data
from pdrcon.model.graph import ABSENT, FREE, TIED, PairedGraph
from pdrcon.model.spec import MODES, PDRCONSpec
from pdrcon.model.symmetry import by_symmetry, twin
from pdrcon.model.terms.pairwise import NonPositive, Ridge, TwinGroup
from pdrcon.model.terms.term import Term
from pdrcon.model.thresholds import thresholds
from pdrcon.testing.properties import Case
from pdrcon.tuning.sharp import lambda1_to_vanish

_SOMETIMES = st.sampled_from((False, False, False, True))
_SHARES = (0.1, 0.5, 0.3, 0.2, 0.05, 0.03, 0.01, 0.001, 0.9, 1.5)


def _matrix(draw: st.DrawFn, shape: tuple[int, int], values: tuple[float, ...]) -> Array:
    size = shape[0] * shape[1]
    return np.reshape(draw(st.lists(st.sampled_from(values), min_size=size, max_size=size)), shape)


def symmetric_matrix(draw: st.DrawFn, p: int, values: tuple[float, ...]) -> Array:
    """Draw a symmetric matrix whose entries come from `values`."""
    matrix, upper = np.zeros((p, p)), np.triu_indices(p)
    matrix[upper] = matrix.T[upper] = _matrix(draw, (1, len(upper[0])), values)[0]
    return matrix


@st.composite
def covariances(draw: st.DrawFn, max_pairs: int = 4, *, extreme: bool = True) -> Array:
    """Draw a covariance matrix, singular when its sample has fewer subjects than variables.

    Parameters
    ----------
    max_pairs : int
        The largest q. The smallest is 1.
    extreme : bool
        Whether to include nearly collinear variables, variances up to 1e8 apart, and overall
        factors of 1e-8 and 1e8.
    """
    q = draw(st.integers(1, max_pairs))
    p = 2 * q
    n = draw(st.sampled_from((p + 2, 3 * p, p, p - 1, q)))
    if draw(st.booleans()):
        rng = np.random.default_rng(draw(st.integers(0, 2**16)))
        X = rng.standard_normal((n, p)) @ (np.eye(p) + 0.4 * rng.standard_normal((p, p)))
    else:  # Whole numbers make entries of S draw with each other, and with thresholds.
        X = _matrix(draw, (n, p), (0.0, 1.0, -1.0, 2.0, -2.0, 3.0)) + np.eye(n, p)
        X[0, ~X.any(axis=0)] = 1.0
    if extreme and draw(_SOMETIMES):
        copy = draw(st.integers(1, p - 1))
        X[:, copy] = X[:, 0] + draw(st.sampled_from((0.1, 0.01, 0.001))) * X[:, copy]
    if extreme and draw(_SOMETIMES):
        scales = _matrix(draw, (1, draw(st.sampled_from((q, p)))), (1.0, 10.0, 0.1, 100.0, 0.01))
        X = X * np.resize(scales, p)
    factor = draw(st.sampled_from((1.0, 1.0, 1.0, 1e-8, 1e8))) if extreme else 1.0
    S: Array = X.T @ X / n * factor
    return S


@st.composite
def graphs(draw: st.DrawFn, p: int, *, ties: bool = True) -> PairedGraph:
    """Draw a graph.

    Parameters
    ----------
    p : int
        The number of variables.
    ties : bool
        Whether it may have ties.
    """
    codes = symmetric_matrix(
        draw, p, (FREE, ABSENT, FREE, ABSENT, TIED) if ties else (FREE, ABSENT)
    )
    np.fill_diagonal(codes, np.maximum(codes.diagonal(), FREE))
    tied = (np.maximum(codes, twin(codes)) == TIED) & (by_symmetry(p, 1, 1, 1) > 0)
    return PairedGraph(np.where(tied, TIED, np.minimum(codes, FREE)))


def _terms(S: Array) -> st.SearchStrategy[list[Term]]:
    """Return a strategy for lists of terms whose weights suit a covariance matrix."""
    variance = float(np.exp(np.log(S.diagonal()).mean()))
    term = st.one_of(
        st.just(NonPositive()),
        _penalties(variance**2, []).map(Ridge),
        _penalties(thresholds(S).diagonal, []).map(TwinGroup),
    )
    return st.lists(term, min_size=1, max_size=3)


def _penalties(top: float, special: list[float]) -> st.SearchStrategy[float]:
    """Return a strategy for shares of `top`, and for zero and values at which something changes."""
    shares = st.sampled_from(_SHARES).map(lambda share: float(f"{share * top:.3g}"))
    exact = st.sampled_from([0.0, top, *(x for x in special if 1e-6 * top < x < np.inf)])
    return st.sampled_from((shares, shares, shares, exact, st.just(0.0))).flatmap(lambda s: s)


@st.composite
def specs(
    draw: st.DrawFn,
    S: Array,
    *,
    fusion: bool = True,
    weights: bool = True,
    graph: bool = True,
    terms: bool = False,
) -> PDRCONSpec:
    """Draw a spec whose penalties suit a covariance matrix.

    Parameters
    ----------
    S : ndarray
        The covariance matrix.
    fusion : bool
        Whether to include lambda2 and the 27 classes. Without it, this is the graphical lasso.
    weights : bool
        Whether to include weights.
    graph : bool
        Whether to include imposed graphs.
    terms : bool
        Whether to add one to three of the built-in terms.
    """
    p, tops = len(S), thresholds(S)
    spec = PDRCONSpec(penalize_diagonal=not draw(_SOMETIMES))
    if fusion:
        lambda2 = _penalties(tops.symmetric, np.unique(np.abs(S - twin(S)) / 2).tolist())
        modes = {name: draw(st.sampled_from(("fused", *MODES, "own"))) for name in SYMMETRIES}
        own = {name: draw(lambda2) for name, mode in modes.items() if mode == "own"}
        spec = spec.replace(lambda2=draw(lambda2), **(modes | own))
    if weights and draw(_SOMETIMES):
        lasso = symmetric_matrix(draw, p, (1.0, 2.0, 0.5, 0.3, 0.0, np.inf))
        np.fill_diagonal(lasso, np.minimum(lasso.diagonal(), 3.0))
        spec = spec.replace(lasso_weights=lasso)
    if weights and fusion and draw(_SOMETIMES):
        spec = spec.replace(
            fusion_weights=symmetric_matrix(draw, p, (1.0, 2.0, 0.5, 0.0, 0.0, np.inf))
        )
    if graph and draw(_SOMETIMES):
        spec = spec.replace(graph=draw(graphs(p, ties=fusion)))
    sharp = np.triu(lambda1_to_vanish(spec, as_data(S)), 1)
    special = [tops.block_diagonal, float(sharp.max()), *np.unique(sharp).tolist()]
    spec = spec.replace(lambda1=draw(_penalties(tops.diagonal, special)))
    return spec.replace(terms=draw(_terms(S))) if terms else spec


@st.composite
def cases(
    draw: st.DrawFn,
    max_pairs: int = 4,
    *,
    extreme: bool = True,
    fusion: bool = True,
    weights: bool = True,
    graph: bool = True,
    terms: bool = False,
) -> Case:
    """Draw a covariance matrix and a spec for it. Some of these problems have no solution.

    Parameters
    ----------
    max_pairs, extreme
        As in `covariances`.
    fusion, weights, graph, terms
        As in `specs`.
    """
    S = draw(covariances(max_pairs, extreme=extreme))
    return Case(draw(specs(S, fusion=fusion, weights=weights, graph=graph, terms=terms)), S)
