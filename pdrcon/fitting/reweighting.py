"""Concave penalties, as a sequence of weighted lassos (Zou and Li, 2008).

Each step puts the penalty's tangent at the last fit in its place. That lies above the penalty, so
the objective falls. Sizes and weights are compared in the units of the pairs.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.data.paired import PairedData
from pdrcon.fitting.likelihood import Likelihood
from pdrcon.model.certificate import Certificate, of_tangent
from pdrcon.model.linalg import geometric_means
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec, given_gains, pivot_of, unit_groups
from pdrcon.model.weights import pair_scales, tangent_heights


class Tangent(NamedTuple):
    """The weighted lasso that touches a spec's penalty at some matrix."""

    spec: PDRCONSpec
    K: Array
    """That matrix, in the units in which the penalty acts."""
    stretch: Array | float
    """What brings an entry of K to the units of its weight."""

    @classmethod
    def at(cls, spec: PDRCONSpec, data: PairedData, T: Array) -> "Tangent":
        """Return the tangent at a precision matrix in the data's units."""
        pairs = geometric_means(pair_scales(data.covariance, unit_groups(spec, data.p)) ** 2)
        stretch: Array | float = 1.0
        if (gains := Likelihood.of(spec, data).gains) is not None and T.diagonal().min() > 0:
            K = T * gains.units(T)
        elif spec.scale == "pairs":
            K = T * pairs
        else:
            K, stretch = T, pairs**2
        return cls(spec.replace(_pivot=K * stretch), K, stretch)

    def drift(self, used: PDRCONSpec) -> float:
        """Return how far its slopes are from those of the step that led here, as a KKT residual."""
        own, other = (lower(given_gains(x), len(self.K)).slope(self.K) for x in (self.spec, used))
        return float((np.abs(own - other) * geometric_means(self.K.diagonal())).max())

    def certificate(self, step: Certificate, drift: float, tol: float) -> Certificate:
        """Turn the certificate of the step that led here into that of the concave penalty."""
        kind, pivot = self.spec.reweight, pivot_of(self.spec)
        assert kind is not None and pivot is not None
        if kind == "adaptive":  # Its objective is that of its one weighted lasso.
            return of_tangent(step, 0.0, 0.0, tol)
        plain = lower(given_gains(self.spec.replace(reweight=None, terms=())), len(pivot))
        heights = plain.per_term(partial(tangent_heights, kind), pivot)
        return of_tangent(step, drift, heights.total(1 / self.stretch), tol)
