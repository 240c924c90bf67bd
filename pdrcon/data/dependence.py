"""Variables that are linear functions of others, or nearly so."""

import numpy as np
from scipy.linalg import lapack

from pdrcon.base.arrays import Array

# A variable is named if it has this share of the largest part in a dependence.
_INVOLVED = 0.05
_ROUNDING = 1e-12


def dependent_variables(S: Array, n: int, unexplained: float) -> Array:
    """Mark the variables in a combination that has under this share of their variance.

    The share is lowered by what n subjects explain by chance. With n <= p nothing is marked.
    """
    p = len(S)
    marked = np.zeros(p, dtype=bool)
    if n <= p:
        return marked
    least = unexplained * (n - p) / n
    factor, failed = lapack.dpotrf(S.T, clean=False)
    if not failed and (factor.diagonal() ** 2 > least * S.diagonal()).all():
        return marked
    root = np.sqrt(S.diagonal())
    values, vectors = np.linalg.eigh(S / np.outer(root, root))
    parts = np.linalg.norm(vectors[:, values < max(least, _ROUNDING * p)], axis=1)
    return np.asarray(parts > _INVOLVED * parts.max())
