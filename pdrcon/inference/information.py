"""What tests that rest on the likelihood share: assumptions, the information and the scores."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.resources import check_memory
from pdrcon.base.sides import Sides
from pdrcon.data.paired import PairedData, data_sides, design_of, subject_groups
from pdrcon.fitting import em
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.likelihood import Likelihood, Residuals
from pdrcon.fitting.mle import mle, spec_for_mle
from pdrcon.fitting.notices import has_identified_factors
from pdrcon.model import linalg
from pdrcon.model.graph import ABSENT, PairedGraph, entries_of, labels_at
from pdrcon.model.linalg import geometric_means
from pdrcon.model.spec import PDRCONSpec
from pdrcon.search.defaults import refuse_doubts

# A step on the scale of partial correlations, and the accuracy of the E step after it.
_NUDGE, _ACCURACY = 1e-5, 1e-10

_ARRAYS, _MOST_LEVERAGE = 5, 0.999


def check_data(data: PairedData, purpose: str) -> None:
    """Refuse the data on which no test holds its level."""
    if data.ranks:
        raise InputError(
            f"{purpose} works on covariances, and not on ranks. In place of ranks= (--ranks), use "
            'transform="normal" (--transform normal).'
        )
    refuse_doubts(data, purpose)


def spec_for_test(graph: PairedGraph, spec: PDRCONSpec | None, purpose: str) -> PDRCONSpec:
    """Return the spec of a graph's MLE, unless it has constraints, which no test allows for."""
    spec = spec_for_mle(graph, spec)
    if spec.terms:
        raise InputError(
            f"{purpose} does not hold under the constraints of {spec.terms[0]!r}. For the model "
            "without them, give spec.replace(terms=())."
        )
    return spec


def likelihood_in(spec: PDRCONSpec | None, purpose: str) -> PDRCONSpec:
    """Return a spec that states only the loss, the factors and the ties that this one does."""
    if spec is None:
        return PDRCONSpec()
    spec_for_test(PairedGraph(np.eye(2)), spec, purpose)
    return PDRCONSpec(loss=spec.loss, factors=spec.factors, ties=spec.ties)


def identified_mle(graph: PairedGraph, data: PairedData, spec: PDRCONSpec, purpose: str) -> Fit:
    """Return a graph's MLE, unless its parameters cannot be told from those of the factors."""
    fit = mle(graph, data, spec=spec)
    if not has_identified_factors(fit):
        raise InputError(
            f"{purpose} needs identified parameters, and with factors={spec.factors} those of this "
            "graph are not. Give fewer factors (--factors), or a sparser graph."
        )
    return fit


def complete_information(
    W: Array, sides: Sides, rows: Array, columns: Array, starts: Array
) -> Array:
    """Return the Hessian of the mean deviance of complete normal data, at the covariance W."""
    weights = np.ones(sides.p) if sides.weights is None else sides.weights
    return linalg.log_det_hessian(
        W * linalg.geometric_means(np.sqrt(weights)), rows, columns, starts
    )


def information(fit: Fit, data: PairedData, rows: Array, columns: Array, starts: Array) -> Array:
    """Return the Hessian of the mean deviance, in the parameters of a list of entries.

    By Fisher's identity the gradient is ``S - inv(T)``, for the S that the E step expects. So
    what the weights, the df and the loadings take away is the derivative of that S.
    """
    weights = np.ones(data.p) if (own := data_sides(data).weights) is None else own
    hessian = complete_information(fit.covariance, data_sides(data), rows, columns, starts)
    if not (likelihood := Likelihood.of(fit.spec, data).without_gains).stages:
        return hessian
    T, counts = fit.precision, (2.0 - (rows == columns)) * weights[rows]
    here, scales = em.settle(likelihood, T), linalg.geometric_means(T.diagonal())
    for k, (first, end) in enumerate(pairwise([*starts, len(rows)])):
        i, j = rows[first:end], columns[first:end]
        nudged, step = T.copy(), _NUDGE * scales[i, j].min()
        nudged[i, j] = nudged[j, i] = T[i, j] + step
        moved = em.settle(likelihood, nudged, _ACCURACY, here).covariance - here.covariance
        hessian[k] += np.add.reduceat(counts * moved[rows, columns], starts) / step
    return linalg.symmetric_part(hessian)


class Untied(NamedTuple):
    """The entries of a graph's upper triangle, each as a parameter of its own."""

    rows: Array
    columns: Array

    @classmethod
    def of(cls, graph: PairedGraph, data: PairedData) -> "Untied":
        """List a graph's entries, if there is room for their information and their scores."""
        rows, columns, _ = entries_of(graph)
        cells = len(rows) * (len(rows) + (0 if data.samples is None else len(data.samples)))
        what = f"A test of {graph.n_parameters:,} parameters"
        check_memory(what, 8.0 * _ARRAYS * cells, "Use a sparser graph.")
        return cls(rows, columns)

    @property
    def starts(self) -> Array:
        """Where each parameter's entries start."""
        return np.arange(len(self.rows))

    def slopes(self, graph: PairedGraph, T: Array, has_gains: bool) -> Array:
        """Return how each entry of T moves with each parameter of a graph that they cover.

        With gains those are the vertices and the partial correlations.
        """
        own = labels_at(graph, self.rows, self.columns)
        present, slopes = np.flatnonzero(own >= 0), np.zeros((len(own), graph.n_parameters))
        rows, columns = self.rows[present], self.columns[present]
        if not has_gains:
            slopes[present, own[present]] = 1.0
            return slopes
        # T_ij = -r_ij sqrt(T_ii T_jj). On the diagonal the two halves add up to 1.
        unit = geometric_means(T.diagonal())[rows, columns]
        slopes[present, own[present]] = -unit * (rows != columns)
        for end in (rows, columns):
            slopes[present, labels_at(graph, end, end)] += T[rows, columns] / T[end, end] / 2
        return slopes

    def products(self, data: PairedData, rows: Array) -> Array:
        """Return what each subject adds to ``tr(S T)`` for a unit of each entry."""
        rows = rows.copy()
        for who, _ in subject_groups(data):
            n, rank = len(rows[who]), design_of(data)[who].rank if data.covariates else 1
            rows[who] *= np.sqrt(n / (n - rank + 1 - data.ddof))
        return np.asarray(rows[:, self.rows] * rows[:, self.columns] * self._counts)

    def scores(self, data: PairedData, rows: Array, W: Array, F: Array) -> Array:
        """Return the slope of each subject's deviance in each entry: its products less their mean.

        W is the inverse of T. A subject shows only the part of it that its observed values do.
        """
        assert data.samples is not None
        scores, whole = self.products(data, rows), W + F @ F.T
        is_absent = np.isnan(data.samples)
        if not (F.size or is_absent.any()):
            return np.asarray(scores - W[self.rows, self.columns] * self._counts)
        patterns, kinds = np.unique(is_absent, axis=0, return_inverse=True)
        for kind, seen in enumerate(map(np.flatnonzero, ~patterns)):
            shown = W[:, seen] @ np.linalg.solve(whole[np.ix_(seen, seen)], W[seen])
            scores[kinds.ravel() == kind] -= shown[self.rows, self.columns] * self._counts
        return scores

    @property
    def _counts(self) -> Array:
        return np.asarray(2.0 - (self.rows == self.columns))


def leverages(residuals: Residuals, graph: PairedGraph) -> Array:
    """Return each subject's largest leverage among a parameter's ends and their neighbours."""
    X = residuals.rows
    bases = (np.linalg.qr(X[:, near])[0] for near in graph.matrix != ABSENT)
    h = np.column_stack([(Q**2).sum(axis=1) for Q in bases]) + residuals.leverages[:, None]
    rows, columns, starts = entries_of(graph)
    largest = np.maximum.reduceat(np.maximum(h[:, rows], h[:, columns]), starts, axis=1)
    return np.asarray(np.minimum(largest, _MOST_LEVERAGE))
