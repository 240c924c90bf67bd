"""How well an estimate recovers a known truth, by the measures of the paper's section 7."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvalsh

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.labels import aligned_matrix, labelled_matrix, unlabelled
from pdrcon.model import linalg
from pdrcon.model.graph import (
    ABSENT,
    TIED,
    PairedGraph,
    aligned_graph,
    entries_of,
    is_paired,
    is_placed,
    provenance_of,
    sides_of,
)
from pdrcon.model.symmetry import by_symmetry, symmetry_for

__all__ = ["Recovery", "edge_recovery", "entropy_loss", "frobenius_loss", "tie_recovery"]


@dataclass(frozen=True)
class Recovery:
    """Scores of a binary classification. A score whose denominator is zero is NaN.

    Attributes
    ----------
    ppv : float
        Positive predictive value: the share of what was found that is true.
    tpr : float
        True positive rate: the share of what is true that was found.
    f1 : float
        Their harmonic mean.
    mcc : float
        Matthews correlation coefficient.
    """

    ppv: float
    tpr: float
    f1: float
    mcc: float


def edge_recovery(estimate: PairedGraph, truth: PairedGraph) -> Recovery:
    """Score the edges, whether tied or not.

    Parameters
    ----------
    estimate, truth : PairedGraph

    Returns
    -------
    Recovery
    """
    estimate = _comparable(estimate, truth)
    edges = np.triu_indices(truth.p, 1)
    return _recovery(estimate.matrix[edges] != ABSENT, truth.matrix[edges] != ABSENT)


def tie_recovery(estimate: PairedGraph, truth: PairedGraph) -> Recovery:
    """Score the ties, of vertices and of present edges.

    Vertices do not count if the estimate was found under ties of partial correlations.

    Parameters
    ----------
    estimate, truth : PairedGraph

    Returns
    -------
    Recovery
    """
    estimate = _comparable(estimate, truth)
    has_vertices = getattr(provenance_of(estimate), "ties", "precision") == "precision"
    if is_paired(estimate) and is_paired(truth):
        can_tie = np.triu(by_symmetry(truth.p, has_vertices, 1, 1)) > 0
        return _recovery(estimate.matrix[can_tie] == TIED, truth.matrix[can_tie] == TIED)
    # Each two entries count that are twins, or that either graph ties.
    sides = sides_of(estimate if is_placed(estimate) else truth)
    pairs = [np.array(symmetry_for(sides, "all").pairs[:2]), *map(_tied_pairs, (estimate, truth))]
    both = np.unique(np.hstack(pairs), axis=1)
    first, second = both[:, (both[0] % (truth.p + 1) > 0) | has_vertices]
    guessed, true = (
        x.classes.take(first) == np.where(x.classes > 0, x.classes, -1).take(second)
        for x in (estimate, truth)
    )
    return _recovery(guessed, true)


def _tied_pairs(graph: PairedGraph) -> Array:
    entries = entries_of(graph)
    classes = np.split(entries.rows * graph.p + entries.columns, entries.starts[1:])
    return (
        np.array([pair for own in classes for pair in combinations(own, 2)], int).reshape(-1, 2).T
    )


def frobenius_loss(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return the Frobenius norm of the error.

    Parameters
    ----------
    estimate, truth : array_like
        Precision matrices.

    Returns
    -------
    float
    """
    first, second = _precisions(estimate, truth)
    return float(np.linalg.norm(first - second))


def entropy_loss(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return ``tr(T Sigma) - log det(T Sigma) - p``, for the estimate T and the true covariance.

    Parameters
    ----------
    estimate, truth : array_like
        Precision matrices.

    Returns
    -------
    float
    """
    first, second = _precisions(estimate, truth)
    if min(linalg.log_det(first), linalg.log_det(second)) == -np.inf:
        raise InputError("The entropy loss needs two positive definite precision matrices.")
    values = eigvalsh(first, second)
    return float((values - np.log(values) - 1).sum())


def _comparable(estimate: PairedGraph, truth: PairedGraph) -> PairedGraph:
    checks.instance("truth", truth, PairedGraph)
    return aligned_graph("The estimate", estimate, truth.names)


def _precisions(estimate: ArrayLike, truth: ArrayLike) -> tuple[Array, Array]:
    second, names = labelled_matrix("truth", truth)
    return aligned_matrix("estimate", estimate, names or unlabelled(len(second))), second


def _recovery(guessed: Array, true: Array) -> Recovery:
    def ratio(top: float, bottom: float) -> float:
        return top / bottom if bottom else math.nan

    tn, fn, fp, tp = map(int, np.bincount(2 * guessed + true, minlength=4))
    return Recovery(
        ppv=ratio(tp, tp + fp),
        tpr=ratio(tp, tp + fn),
        f1=ratio(2 * tp, 2 * tp + fp + fn),
        mcc=ratio(tp * tn - fp * fn, math.sqrt((tp + fp) * (tp + fn) * (tn + fp) * (tn + fn))),
    )
