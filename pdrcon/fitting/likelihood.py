"""The likelihood of some data under a spec, and its one E step.

A subject is its mean plus ``(F z + e) / sqrt(u)``. Here e is normal with the precision T, z holds
standard normal factors, and u is 1 or, for the t distribution, a gamma variable. Any of its values
may be missing. The E step undoes these in turn, and ends on the covariance to expect of e. Where
partial correlations are tied, it then moves the gains, which give the M step its units.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array, constant
from pdrcon.base.design import Design
from pdrcon.base.errors import InputError
from pdrcon.data.paired import (
    PairedData,
    data_sides,
    design_of,
    has_missing,
    once_per_data,
    refuse_missing,
    subject_groups,
    variances_of,
)
from pdrcon.data.symptoms import is_semidefinite
from pdrcon.fitting import factors, tails
from pdrcon.fitting.gains import Gains
from pdrcon.fitting.missing import Absences
from pdrcon.model import linalg
from pdrcon.model.loss import GAUSSIAN, Loss
from pdrcon.model.spec import PDRCONSpec, factors_of, has_gains, loss_of, on_sides, unit_groups

# The start is weighted again while that cuts a variance by this factor, as a wild value makes it.
_STILL_FALLING, _MOST_REWEIGHTINGS = 4, 30


class Expectation(NamedTuple):
    """What an E step gives: the covariance for an M step, and the parameters that are not T."""

    covariance: Array
    means: Array
    """Their coefficients. There are none if the data's covariance says all of the subjects."""
    loadings: Array
    loss: float = np.inf
    """The mean deviance, at the parameters from which the step was taken."""
    df: float | None = None
    weights: Array | None = None
    spreads: Array | None = None
    """With gains, what each variable is divided by for the M step."""

    @property
    def m_step_covariance(self) -> Array:
        """The covariance in the units that any gains leave."""
        if self.spreads is None:
            return self.covariance
        return np.asarray(self.covariance / np.outer(self.spreads, self.spreads))

    @property
    def variances(self) -> Array:
        """Those of the variables themselves, with what the factors add."""
        return np.asarray(self.covariance.diagonal() + (self.loadings**2).sum(axis=1))


class _Subjects(NamedTuple):
    """One independent group, or else all the subjects.

    Its samples are less their medians, and scaled so that their mean square is a covariance.
    """

    who: Array | slice
    block: slice
    rows: Array
    absences: Absences
    design: Design
    medians: Array
    stretch: float
    least_squares: Array


@once_per_data
def _subjects(data: PairedData) -> list[_Subjects]:
    assert data.samples is not None
    groups = []
    for who, block in subject_groups(data):
        X, design = data.samples[who, block], design_of(data)[who]
        stretch = float(np.sqrt(len(X) / (len(X) - design.rank + 1 - data.ddof)))
        # A mean would let one wild value take the digits of all the others.
        medians = np.nanmedian(np.where(np.isnan(X).all(axis=0), 0.0, X), axis=0)
        rows = np.where(constant(X), 0 * X, stretch * (X - medians))
        own = rows, Absences(np.isnan(X)), design, medians, stretch, design.regress_observed(rows)
        groups.append(_Subjects(who, block, *own))
    return groups


@once_per_data
def _starts(data: PairedData) -> dict[tuple[Loss, int], Expectation]:
    return {}


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Some data, with the loss, the number of factors and the gains that a spec gives them."""

    data: PairedData
    loss: Loss = GAUSSIAN
    n_factors: int = 0
    gains: Gains | None = None

    @classmethod
    def of(cls, spec: PDRCONSpec, data: PairedData) -> "Likelihood":
        """Return the likelihood that a spec declares."""
        if not has_gains(spec):
            return cls(data, loss_of(spec), factors_of(spec))
        groups, weights = (
            unit_groups(on_sides(spec, data_sides(data)), data.p),
            data_sides(data).weights,
        )
        gains = Gains(groups, variances_of(data), np.ones(data.p) if weights is None else weights)
        return cls(data, loss_of(spec), factors_of(spec), gains)

    @property
    def without_gains(self) -> "Likelihood":
        """The same density. Gains only say which precision matrices a graph allows."""
        return replace(self, gains=None)

    def check(self) -> None:
        """Refuse data that lack what this likelihood needs."""
        data = self.data
        if not self.loss.is_likelihood:
            refuse_missing(data, f"The loss {self.loss!r}")
            if data_sides(data).independent:
                raise InputError(
                    f"The loss {self.loss!r} cannot go with independent groups, which weigh their "
                    "likelihoods. Use the Gaussian loss, or StudentT."
                )
        if self.loss.is_quadratic and not is_semidefinite(data):
            raise InputError(
                "The D-trace loss is not convex here, as the covariance is not positive "
                "semidefinite. Use the Gaussian loss, or a covariance of complete samples."
            )
        if self.loss.weighs_subjects and (data.samples is None or data.ranks):
            raise InputError(
                "StudentT weighs the subjects' own values, so it takes neither a covariance matrix "
                "nor ranks. Start from the samples, or state loss=Gaussian() (--loss Gaussian)."
            )
        if self.n_factors and data_sides(data).independent:
            raise InputError(
                "factors= (--factors) cannot go with independent groups. Adjust for what you know "
                "with covariates= (--covariates)."
            )
        if self.n_factors > (most := factors.most_factors(data.p, data.n)):
            subjects = "" if data.n is None else f" and {data.n} subjects"
            raise InputError(
                f"factors (--factors) is {self.n_factors}, but {data.p} variables{subjects} allow "
                f"at most {most}. Give fewer, or leave the number to learn."
            )

    @property
    def stages(self) -> list[str]:
        """Name what EM has to undo. With none of it, the problem is convex."""
        present = {
            'missing="likelihood"': has_missing(self.data),
            "StudentT": self.loss.weighs_subjects,
            "factors=": self.n_factors > 0,
            'ties="partial_correlation"': self.gains is not None,
        }
        return [name for name, is_present in present.items() if is_present]

    @property
    def n_parameters(self) -> int:
        """The number of free loadings. Every model has the same means, so they are not counted."""
        return factors.n_loadings(self.data.p, self.n_factors)

    @property
    def least_share(self) -> float:
        """The share of the subjects who have the variable that is missing most."""
        if not has_missing(self.data):
            return 1.0
        return min(group.absences.least_share for group in _subjects(self.data))

    @property
    def absences(self) -> Absences:
        """Which of the samples' values are missing, where all sides have the same subjects."""
        return _subjects(self.data)[0].absences

    @property
    def start(self) -> Expectation:
        """What is expected if the variables are independent, but for any factors."""
        known, key = _starts(self.data), (self.loss, self.n_factors)
        if key not in known:
            known[key] = self._start()
        start = known[key]
        if self.gains is None or start.covariance.diagonal().min() <= 0:
            return start
        return start._replace(spreads=self.gains.spreads(np.diag(1 / start.covariance.diagonal())))

    def _start(self) -> Expectation:
        S, p = self.data.covariance, self.data.p
        means = np.empty((0, p))
        if self._needs_subjects:
            means = np.hstack([group.least_squares for group in _subjects(self.data)])
        start = Expectation(S, means, np.empty((p, 0)))
        if S.diagonal().min() <= 0:  # A subsample can hold a constant.
            return start._replace(loadings=np.zeros((p, self.n_factors)))
        for k in range(_MOST_REWEIGHTINGS if self.loss.weighs_subjects else 0):
            after = self._of_subjects(np.diag(1 / start.variances), start, expanded=True)
            if k and (_STILL_FALLING * after.variances > start.variances).all():
                break
            start = after
        if not self.n_factors:
            return start
        T = np.diag(1 / start.variances)
        F = factors.best_loadings(T, start.covariance, self.n_factors)
        S = factors.residual_covariance(T, F, start.covariance)
        return start._replace(covariance=S, loadings=F)

    def expect(self, T: Array, last: Expectation, expanded: bool = False) -> Expectation:
        """Take the E step from T, and from the means and the loadings of the `last` one.

        `expanded` scales the weights to a mean of 1. That is faster, and ends on the same point if
        every multiple of T is in the model, at no cost.
        """
        K = factors.marginal_precision(T, last.loadings)
        if self._needs_subjects:
            expected = self._of_subjects(K, last, expanded)
        else:
            expected = last._replace(covariance=self.data.covariance, loss=self._gaussian_loss(K))
        if self.n_factors:
            F = factors.best_loadings(T, expected.covariance, self.n_factors)
            F = factors.rotated_towards(F, last.loadings, T)
            S = factors.residual_covariance(T, F, expected.covariance)
            expected = expected._replace(covariance=S, loadings=F)
        if self.gains is not None:
            expected = expected._replace(spreads=self.gains.improved(T, expected.covariance))
        return expected

    def coefficients(self, expected: Expectation) -> Array:
        """Return the coefficients of the means, on the design and in the units of the samples."""
        coefficients = expected.means.copy()
        for group in _subjects(self.data):
            coefficients[:, group.block] /= group.stretch
            coefficients[: group.design.n_groups, group.block] += group.medians
        return coefficients

    def _gaussian_loss(self, K: Array) -> float:
        S, sides = self.data.covariance, data_sides(self.data)
        if sides.weights is None:
            return float(np.vdot(S, K)) - linalg.log_det(K)
        losses = [np.vdot(S[k, k], K[k, k]) - linalg.log_det(K[k, k]) for k in sides.blocks]
        return float(sides.weights[:: sides.width] @ losses)

    @property
    def _needs_subjects(self) -> bool:
        return self.loss.weighs_subjects or has_missing(self.data)

    def _of_subjects(self, K: Array, last: Expectation, expanded: bool) -> Expectation:
        """Fill in the missing values, weigh the subjects, and move the means."""
        groups, n = _subjects(self.data), sum(len(x.rows) for x in _subjects(self.data))
        completed = [
            x.absences.complete(
                x.rows - x.design.means(last.means[:, x.block]), K[x.block, x.block]
            )
            for x in groups
        ]
        distances, observed = np.empty(n), np.empty(n)
        for group, own in zip(groups, completed, strict=True):
            distances[group.who], observed[group.who] = own.distances, group.absences.observed
        counts = observed if has_missing(self.data) else int(observed[0])
        df, weights = self._tails(distances, counts, last.df)
        S, means, loss = np.zeros(K.shape), last.means.copy(), tails.misfit(distances, counts, df)
        for (who, block, rows, _, design, *_), own in zip(groups, completed, strict=True):
            step = design.regress(own.rows, weights[who])
            weighted = (own.rows - design.means(step)) * np.sqrt(weights[who])[:, None]
            S[block, block] = weighted.T @ weighted / len(rows) + own.uncertainty
            means[:, block] += step
            loss += len(rows) / n * (own.log_det - linalg.log_det(K[block, block]))
        return last._replace(
            covariance=S / weights.mean() if expanded else S,
            means=means,
            loss=len(groups) * loss,
            df=df,
            weights=None if df is None else weights,
        )

    def _tails(
        self, distances: Array, observed: Array | int, last: float | None
    ) -> tuple[float | None, Array]:
        """Return the degrees of freedom, if there are any, and each subject's weight."""
        if not self.loss.weighs_subjects:
            return None, np.ones(len(distances))
        if (df := self.loss.df) is None:
            groups = _subjects(self.data)
            least = max(tails.least_df(len(x.rows), x.rows.shape[1], x.design.rank) for x in groups)
            df = tails.best_df(distances, observed, least, last)
        return df, tails.weights(distances, observed, df)


def not_convex(spec: PDRCONSpec, data: PairedData) -> list[str]:
    """Name all that keeps a problem from being convex."""
    return Likelihood.of(spec, data).stages + ["reweight="] * bool(spec.reweight)


def require_convex(spec: PDRCONSpec, data: PairedData, purpose: str, remedy: str) -> None:
    """Refuse a problem that is not convex, for a method that rests on that."""
    if parts := not_convex(spec, data):
        raise InputError(
            f"{purpose} needs a convex problem, and with {' and '.join(parts)} this one is not "
            f"convex. {remedy}"
        )


def mean_deviance(centred: Array, K: Array, df: float | None) -> float:
    """Return the loss of any centred subjects, in what was observed, given their precision K."""
    absences = Absences(np.isnan(centred))
    completed = absences.complete(centred, K)
    misfit = tails.misfit(completed.distances, absences.observed, df)
    return misfit + completed.log_det - linalg.log_det(K)


class Residuals(NamedTuple):
    """The subjects less their means and factors, completed, times the roots of their weights."""

    rows: Array
    """They are zero outside an independent group's own variables."""
    leverages: Array
    """Each subject's share in what was taken out."""
    uncertainty: Array | None = None
    """What the sums of products lack, as missing values and factors are only estimated."""
    df: float | None = None

    def slope(self, data: PairedData) -> float:
        """Return how far the weighted covariance follows the true one.

        It is under 1 for the t distribution, as a subject's weight falls when its distance grows.
        """
        sides = data_sides(data)
        p = sides.width if sides.independent else data.p
        return 1.0 if self.df is None else (self.df + p) / (self.df + p + 2)


def residuals_of(
    data: PairedData,
    coefficients: Array,
    T: Array,
    F: Array,
    weights: Array | None = None,
    df: float | None = None,
) -> Residuals:
    """Return the residuals at given means, precision T, loadings F and t weights."""
    assert data.samples is not None
    (n, p), design = data.samples.shape, design_of(data)
    centred, K = data.samples - design.means(coefficients), factors.marginal_precision(T, F)
    weights = np.ones(n) if weights is None else weights
    rows, leverages, uncertainty = np.zeros((n, p)), np.empty(n), np.zeros((p, p))
    for who, block in subject_groups(data):
        own = Absences(np.isnan(centred[who, block])).complete(centred[who, block], K[block, block])
        rows[who, block] = own.rows * np.sqrt(weights[who])[:, None]
        uncertainty[block, block] = len(own.rows) * own.uncertainty
        leverages[who] = design[who].leverages(weights[who])
    if F.size:
        of_scores = np.linalg.inv(np.eye(F.shape[1]) + F.T @ T @ F)
        kept = np.eye(p) - F @ of_scores @ F.T @ T
        rows, uncertainty = rows @ kept.T, kept @ uncertainty @ kept.T + n * F @ of_scores @ F.T
    return Residuals(rows, leverages, uncertainty if F.size or has_missing(data) else None, df)
