"""Copies of the data in which no difference is real, and all else that is odd is kept."""

from dataclasses import dataclass

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.resources import check_memory
from pdrcon.base.sides import Sides
from pdrcon.data.paired import (
    PairedData,
    data_sides,
    design_of,
    has_missing,
    side_of_subjects,
    with_rows,
)
from pdrcon.fitting.engine import mean_coefficients
from pdrcon.fitting.fit import ESTIMATED, Fit, observed_precision
from pdrcon.likelihood import factors, tails
from pdrcon.likelihood.missing import Absences
from pdrcon.model.spec import PDRCONSpec, has_gains
from pdrcon.selection import resampling


def obstacle(spec: PDRCONSpec, data: PairedData) -> str | None:
    """Say why these data cannot be swapped, and what to do about it, if that is so."""
    if data.samples is None:
        return "a covariance matrix has no subjects to swap. Start from the samples."
    if data_sides(data).count == 1:
        return "these data have no sides to exchange."
    if not isinstance(spec.links, str):
        return 'the tests compare whole sides, so links must be "all" or "chain".'
    if data.ranks:
        return 'ranks do not put twins on one scale. Use transform="normal" (--transform) instead.'
    if data.covariates and has_missing(data) and not data_sides(data).independent:
        return (
            "residuals from covariates cannot be swapped where values are missing. Use "
            "drop_incomplete=True (--drop-incomplete) in place of missing=."
        )
    return None


@dataclass(frozen=True, eq=False)
class Swappable:
    """Centred subjects whose sides are exchangeable if nothing differs."""

    data: PairedData
    own: Array
    common: Array | float = 0.0
    """What the factors add. They may differ by side, so it is not swapped."""

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """Draw, for each copy, an order of independent groups' subjects, or of each one's sides."""
        sides, subjects = data_sides(self.data), len(self.own)
        check_memory(f"Drawing {count:,} swaps", 8.0 * count * subjects * sides.count, "Use fewer.")
        if sides.independent:
            return generator.random((count, subjects)).argsort(axis=1)
        orders = generator.random((count, subjects, sides.count)).argsort(axis=2)
        # The sides go by their values, so that the order in which they are listed plays no part.
        listed = _standard_order(self.own, sides)
        return np.asarray(listed[orders][..., np.argsort(listed)])

    def permuted(self, order: Array) -> Array:
        """Return the subjects' own parts in a drawn order."""
        sides, X = data_sides(self.data), self.own
        if not sides.independent:
            return np.take_along_axis(X, sides.permutation(order), axis=1)
        is_own, dealt = side_of_subjects(self.data)[:, None] == sides.side, X.copy()
        dealt[is_own] = X[is_own].reshape(len(X), -1)[order].ravel()
        return dealt

    def copy(self, order: Array) -> PairedData:
        """Return the data in a drawn order."""
        return with_rows(self.data, self.common + self.permuted(order))


def _standard_order(X: Array, sides: Sides) -> Array:
    sizes = np.abs(X / np.nanstd(X, axis=0))
    return np.argsort([np.nansum(np.sqrt(own)) for own in sides.split(sizes)])


def swappable(data: PairedData, fit: Fit, generator: np.random.Generator) -> Swappable:
    """Take the means, the spreads and the factors of a fit out of its data."""
    copy = with_rows(data, _exchangeable_rows(data, fit))
    X = resampling.samples_of(copy, "swaps")
    common = _factors_part(X, fit, generator)
    # Twins with equal partial correlations can be exchanged once their spreads are equal too.
    spreads = _spreads(fit, data) if has_gains(fit.spec) else np.ones(data.p)
    return Swappable(copy, (X - common) / spreads, common / spreads if fit.spec.factors else 0.0)


def _spreads(fit: Fit, data: PairedData) -> Array:
    if fit.status != ESTIMATED:
        return np.sqrt(fit.covariance.diagonal())
    X = resampling.samples_of(data, "swaps")
    centred = X - np.average(X, axis=0, weights=fit.weights)
    variances = np.average(centred**2, axis=0, weights=fit.weights)
    return np.asarray(np.sqrt(variances - (fit.loadings.to_numpy() ** 2).sum(axis=1)))


def _exchangeable_rows(data: PairedData, mle: Fit) -> Array:
    """Return centred, uncorrelated rows, in an order that does not depend on the table's."""
    if data.covariates and not data_sides(data).independent:
        return resampling.independent_subjects(data, "swaps")
    X = resampling.samples_of(data, "swaps")
    centred = X - design_of(data).means(mean_coefficients(mle, data))
    return np.asarray(centred[resampling.standard_order(data)])


def _factors_part(X: Array, fit: Fit, generator: np.random.Generator) -> Array | float:
    """Draw what the factors add to each centred subject."""
    if not (F := fit.loadings.to_numpy()).size:
        return 0.0
    if fit.status == ESTIMATED:  # Among so many variables the scores are as good as known.
        standardised = F / (spreads := X.std(axis=0))[:, None]
        return np.asarray(np.linalg.lstsq(standardised, (X / spreads).T)[0].T @ F.T)
    absences = Absences(np.isnan(X))
    completed = absences.complete(X, observed_precision(fit))
    noise = generator.standard_normal((len(X), F.shape[1]))
    if fit.df is not None:
        noise /= np.sqrt(tails.weights(completed.distances, absences.observed, fit.df))[:, None]
    return np.asarray(factors.drawn_scores(fit.precision, F, completed.rows, noise) @ F.T)
