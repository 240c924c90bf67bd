"""The stage of hidden factors: the covariance is ``inv(T) + F F'``, for p x r loadings F."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cholesky, eigh, eigvalsh, solve_triangular

from pdrcon.base.arrays import Array
from pdrcon.model import linalg
from pdrcon.model.graph import PairedGraph, sides_of
from pdrcon.model.symmetry import group_means

# With the factors known, a variable's precision grows by this much only on its way to infinity.
_IMPROPER = 1e4

# Only the pairs that the factors act on most are looked at, with this many loadings in all.
_MOST_LOADINGS = 200
# A change of L must put this share of its square outside the model, to be seen at all.
_LEAST_SHARE = 1e-3
# A factor that explains less than this, in units of the other variation, is not there.
_LEAST_STRENGTH = 1e-6


def best_loadings(T: Array, S: Array, r: int) -> Array:
    """Maximise the likelihood over F, given T. The strongest factor comes first."""
    R, p = cholesky(T, lower=True), len(T)
    values, vectors = eigh(R.T @ S @ R, subset_by_index=(p - r, p - 1))
    F = solve_triangular(R.T, vectors * np.sqrt(np.maximum(values - 1, 0)))[:, ::-1]
    return _signed(F, T)


def strongest_first(F: Array, T: Array) -> Array:
    """Rotate the loadings, which changes no covariance, into the order of `best_loadings`."""
    return _signed(F @ np.linalg.eigh(F.T @ T @ F)[1][:, ::-1], T)


def _signed(F: Array, T: Array) -> Array:
    """Make the largest loadings of each factor positive."""
    standardised = F * np.sqrt(T.diagonal())[:, None]
    return np.asarray(F * np.where((standardised**3).sum(axis=0) < 0, -1, 1))


def marginal_precision(T: Array, F: Array) -> Array:
    """Return the inverse of ``inv(T) + F F'``."""
    if not F.size:
        return T
    pulls = T @ F
    low_rank = pulls @ np.linalg.solve(np.eye(F.shape[1]) + F.T @ pulls, pulls.T)
    return np.asarray(T - (low_rank + low_rank.T) / 2)


def leave_no_variance(T: Array, F: Array) -> bool:
    """Say whether a factor has become one of the variables. Such a Heywood case is no maximum."""
    return bool((T.diagonal() > _IMPROPER * marginal_precision(T, F).diagonal()).any())


def residual_covariance(T: Array, F: Array, S: Array) -> Array:
    """Return the covariance that is expected of the subjects, less their factors."""
    uncertainty = np.linalg.inv(np.eye(F.shape[1]) + F.T @ T @ F)
    scores = uncertainty @ F.T @ T
    rest = S - F @ (scores @ S)
    expected = rest - (rest @ scores.T) @ F.T + F @ uncertainty @ F.T
    return np.asarray((expected + expected.T) / 2)


def drawn_scores(T: Array, F: Array, centred: Array, noise: Array) -> Array:
    """Draw each subject's factors given its values, from standard normal noise."""
    uncertainty = np.linalg.inv(np.eye(F.shape[1]) + F.T @ T @ F)
    return np.asarray(centred @ (T @ F @ uncertainty) + noise @ cholesky(uncertainty))


def rotated_towards(F: Array, target: Array, T: Array) -> Array:
    """Rotate the loadings, which changes no covariance, to lie nearest to some others."""
    left, _, right = np.linalg.svd(F.T @ T @ target)
    return np.asarray(F @ left @ right)


def n_loadings(p: int, r: int) -> int:
    """Count the free parameters of r factors."""
    return p * r - r * (r - 1) // 2


def most_factors(p: int, n: int | None) -> int:
    """Return how many factors leave enough variables and subjects for a graph."""
    return max(min(p, n or p) - 1, 0) // 2


def are_identified(T: Array, F: Array, graph: PairedGraph) -> bool:
    """Say whether no other T and F nearby, under the graph, fit equally well.

    The precision of what is observed is ``T - L``, and L has the range of ``V = T F``. A small
    change of L is ``V A' + A V'``. If that keeps the graph's zeros and ties, T can change along
    with it.
    """
    if not F.size:
        return True
    if eigvalsh(F.T @ T @ F)[0] < _LEAST_STRENGTH:
        return False
    sides, r = sides_of(graph), F.shape[1]
    scales = np.sqrt(sides.shared(T.diagonal()))
    V = np.linalg.qr(T @ F / scales[:, None])[0]
    reach, most = sides.by_stem((V**2).sum(axis=1), np.sum), _MOST_LOADINGS // (sides.count * r)
    chosen = sides.variables(np.argsort(-reach, kind="stable")[: max(most, 2 * r)])
    V, classes = V[chosen], linalg.submatrix(graph.classes, chosen).ravel()

    def outside(A: Array) -> Array:
        """Return the gradient of the square of what a change of L puts outside the model."""
        change = (V @ A.T + A @ V.T).ravel()
        within = np.where(classes > 0, group_means(change, classes), 0.0)
        return np.asarray((change - within).reshape(len(V), -1) @ V)

    units = np.eye(V.size).reshape(V.size, *V.shape)
    shares = eigvalsh(np.array([outside(A).ravel() for A in units]))
    rotations = r * (r - 1) // 2  # These change the loadings, and not L.
    return bool(shares[rotations] > _LEAST_SHARE)


def low_rank_within(K: Array, S: Array, r: int, project: Callable[[Array], Array]) -> Array:
    """Return the L of r factors that brings the observed precision K nearest to a model.

    At the best loadings, S and ``inv(K)`` agree on the range of L. `project` gives the nearest
    matrix that has the model's zeros and ties.
    """
    values, vectors = eigh(S, np.linalg.inv(K))
    V = vectors[:, np.argsort(np.abs(values - 1))[:r]]
    unit = linalg.geometric_means(K.diagonal())
    basis = [np.outer(V[:, a], V[:, b]) for a, b in zip(*np.triu_indices(r), strict=True)]
    basis = [own + own.T for own in basis]
    wanted, *missed = (((M - project(M)) / unit).ravel() for M in (-K, *basis))
    weights = np.linalg.lstsq(np.transpose(missed), wanted, rcond=None)[0]
    return np.asarray(np.tensordot(weights, basis, 1))
