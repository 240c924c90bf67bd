"""The loss: how badly a precision matrix T fits a covariance S."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array

# Past the second, rounding spoils the likelihood's constant.
_LEAST_DF, _MOST_DF = 0.1, 1e6


@dataclass(frozen=True)
class Gaussian:
    """The paper's loss, ``tr(S T) - log det T``, which is the default."""

    def expression(self, T: Any, S: Array) -> Any:
        """Write the loss of a cvxpy expression."""
        import cvxpy as cp

        return -cp.log_det(T) + cp.sum(cp.multiply(S, T))

    def prox(self, M: Array, S: Array, rho: float) -> Array:
        """Minimise the loss plus ``rho/2 |T - M|^2`` over T."""
        values, vectors = np.linalg.eigh(M - S / rho)
        # The positive root of t^2 - m t - 1/rho, in the form that does not cancel.
        root = np.abs(values) + np.sqrt(values**2 + 4 / rho)
        vectors *= np.sqrt(np.where(values > 0, root / 2, 2 / (rho * root)))
        return np.asarray(vectors @ vectors.T)


@dataclass(frozen=True)
class StudentT:
    """The likelihood of the multivariate t distribution, for heavy tails and outlying subjects.

    It is maximised by EM, which gives each subject a weight. The estimate is the inverse of the
    scatter matrix, whose zeros and ties are those of the inverse covariance.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom. By default they are estimated, up to 1,000.

    Examples
    --------
    >>> StudentT(4)
    StudentT(df=4.0)
    """

    df: float | None = None

    def __post_init__(self) -> None:
        if self.df is not None:
            vars(self)["df"] = checks.number("df", self.df, _LEAST_DF, _MOST_DF)


Loss: TypeAlias = Gaussian | StudentT
GAUSSIAN = Gaussian()
