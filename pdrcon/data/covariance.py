"""The covariance of some samples: whole, or for a large table a block at a time."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np

from pdrcon.base.arrays import Array, constant, read_only, row_blocks
from pdrcon.base.design import Design
from pdrcon.base.lazy import Unmade, check_whole

_CELLS_AT_ONCE = 200_000


def centres(X: Array) -> Array:
    """Return the means. That of a constant is exact, where a sum would have rounding error."""
    return np.asarray(np.where(constant(X), X[0], X.mean(axis=0)))


def covariance(X: Array, ddof: int, ranks: str | None) -> Array:
    """Return the covariance of the columns, or the normal correlation that their ranks imply."""
    if ranks is None:
        with np.errstate(over="ignore", invalid="ignore"):
            mean = centres(X)
            centred = (block - mean for block in row_blocks(X))
            return np.asarray(reduce(np.add, (x.T @ x for x in centred)) / (len(X) - ddof))
    from scipy.stats import rankdata

    if ranks == "spearman":
        R = 2 * np.sin(np.pi / 6 * correlations(covariance(rankdata(X, axis=0), 0, None)))
    else:
        signs = (np.sign(X[i + 1 :] - X[i]) for i in range(len(X) - 1))
        R = np.sin(np.pi / 2 * correlations(sum((s.T @ s for s in signs), np.zeros((1, 1)))))
    np.fill_diagonal(R, 1.0)
    return np.asarray(R)


def first_covariance(X: Array, design: Design, divisor: float) -> Array:
    """Return the covariance to expect of incomplete samples, if the variables are independent."""
    rest = np.nan_to_num(X - design.means(design.regress_observed(X)))
    rest[:, constant(X)] = 0.0
    S = rest.T @ rest / divisor
    np.fill_diagonal(S, S.diagonal() * len(X) / np.maximum((~np.isnan(X)).sum(axis=0), 1))
    return np.asarray(S)


def correlations(products: Array) -> Array:
    """Scale a covariance, or any matrix of products, to a unit diagonal."""
    # A subsample can hold a constant column, which is then correlated with nothing.
    root = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1.0))
    return np.asarray(products / np.outer(root, root))


@dataclass(frozen=True, eq=False)
class SampleCovariance(Unmade):
    """The covariance of some complete samples, each variable of which is divided by its unit."""

    samples: Array
    ddof: int
    units: Array | float = 1.0

    def __getstate__(self) -> dict[str, Any]:
        return {"samples": self.samples, "ddof": self.ddof, "units": self.units}

    def __len__(self) -> int:
        return int(self.samples.shape[1])

    @cached_property
    def root(self) -> Array:
        """A row for each variable, so that the product of two rows is their covariance."""
        with np.errstate(over="ignore", invalid="ignore"):
            rows = np.subtract(self.samples.T, centres(self.samples)[:, None], order="C")
            rows /= np.reshape(self.units, (-1, 1)) * np.sqrt(len(self.samples) - self.ddof)
        return read_only(rows)

    def __getitem__(self, at: tuple[Array, Array]) -> Array:
        rows, columns = np.broadcast_arrays(*at)
        values, step = np.empty(rows.size), max(_CELLS_AT_ONCE // len(self.samples), 1)
        for start in range(0, rows.size, step):
            first, second = (self.root[x.flat[start : start + step]] for x in (rows, columns))
            values[start : start + step] = np.einsum("ij,ij->i", first, second)
        return values.reshape(rows.shape)

    def diagonal(self) -> Array:
        """Return the variances."""
        return self._variances

    @cached_property
    def _variances(self) -> Array:
        variances, step = np.empty(len(self)), max(_CELLS_AT_ONCE // len(self.samples), 1)
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(self), step):
                own = self.samples[:, start : start + step]
                variances[start : start + step] = np.square(own - centres(own)).sum(axis=0)
        return read_only(variances / (len(self.samples) - self.ddof) / np.square(self.units))

    def make(self) -> Array:
        """Return the whole matrix."""
        remedy = (
            'Use learn with search="regressions" (--search), or keep fewer pairs with top= (--top).'
        )
        check_whole("The covariance", len(self), remedy)
        return read_only(covariance(self.samples / self.units, self.ddof, None))


Covariance: TypeAlias = Array | SampleCovariance


def block_of(S: Covariance, variables: Array) -> Array:
    """Return the covariance matrix of some variables."""
    if isinstance(S, SampleCovariance):
        rows = S.root[variables]
        return np.asarray(rows @ rows.T)
    return np.asarray(S[np.ix_(variables, variables)])


def rows_of(S: Covariance, variables: Array) -> Array:
    """Return the whole rows of some variables."""
    return np.asarray(
        S.root[variables] @ S.root.T if isinstance(S, SampleCovariance) else S[variables]
    )


def of_variables(S: Covariance, variables: Array) -> Covariance:
    """Return the covariance of some variables, which is kept as the whole one is."""
    if len(variables) == len(S):
        return S
    if not isinstance(S, SampleCovariance):
        return block_of(S, variables)
    units = np.broadcast_to(S.units, len(S))[variables]
    return SampleCovariance(S.samples[:, variables], S.ddof, units)


def in_units(S: Covariance, units: Array) -> Covariance:
    """Divide each variable by a unit."""
    if isinstance(S, SampleCovariance):
        return SampleCovariance(S.samples, S.ddof, S.units * units)
    return np.asarray(S / np.outer(units, units))
