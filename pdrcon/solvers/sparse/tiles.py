"""Finding the large entries of a covariance, a tile at a time. This imports numba.

Single precision proposes them, with a margin that covers its worst rounding error. Each is then
worked out in double precision, which decides.
"""

from functools import partial

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.interrupts import checkpoint
from pdrcon.base.jit import vector_kernel
from pdrcon.base.lazy import Listed
from pdrcon.base.parallel import in_turn_or_parallel
from pdrcon.data.covariance import Covariance, SampleCovariance, rows_of

TILE = 512

_SINGLE_EPS = float(np.finfo(np.float32).eps)
_MOST_JOBS, _ROWS_SAMPLED = 32, 64


def unit_rows(rows: Array) -> Array:
    """Return the rows at unit length, in single precision."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    unit = np.empty(rows.shape, np.float32)
    return np.asarray(np.divide(rows, np.where(lengths > 0, lengths, 1.0)[:, None], out=unit))


class Profile:
    """How many entries of a covariance's row exceed a size, by a sample of its rows."""

    def __init__(self, S: Covariance) -> None:
        rows = np.unique(np.random.default_rng(0).integers(len(S), size=_ROWS_SAMPLED))
        sizes = np.abs(rows_of(S, rows))
        sizes[np.arange(len(rows)), rows] = 0.0
        self._sizes, self._rows = sizes.ravel(), len(rows)

    def degree(self, size: float) -> float:
        """Return the mean number of entries in a row that are larger."""
        return np.count_nonzero(self._sizes > size) / self._rows

    def size(self, degree: float) -> float:
        """Return the size at which that number is this."""
        rank = max(len(self._sizes) - 1 - int(degree * self._rows), 0)
        return float(np.partition(self._sizes, rank)[rank])


def large_entries(S: Covariance, cut: float, n_jobs: int | None, progress: bool) -> Listed:
    """List the entries above the diagonal whose size is over the cut."""
    strips = np.arange(0, len(S), TILE)
    jobs = [strips[k::_MOST_JOBS] for k in range(min(len(strips), _MOST_JOBS))]
    if isinstance(S, SampleCovariance):
        job = partial(_of_samples, unit_rows(S.root), np.sqrt(S.diagonal()), cut)
    else:
        job, n_jobs = partial(_of_matrix, S, cut), None
    found = in_turn_or_parallel(job, jobs, n_jobs, "screening" if progress else None)
    keys = np.sort(np.concatenate([keys for own in found for keys in own]))
    values = S[np.divmod(keys, len(S))]
    is_large = np.abs(values) > cut
    return Listed(len(S), keys[is_large], values[is_large])


def _of_matrix(S: Array, cut: float, strips: Array) -> list[Array]:
    marks = (np.triu(np.abs(S[top : top + TILE]) > cut, top + 1) for top in strips)
    return [np.flatnonzero(own) + top * len(S) for own, top in zip(marks, strips, strict=True)]


def _of_samples(unit: Array, spreads: Array, cut: float, strips: Array) -> list[Array]:
    (p, n), room, found = unit.shape, np.empty(TILE * TILE, np.int64), []
    with np.errstate(divide="ignore"):
        needs = (np.sqrt(cut) / spreads * (1 - 2 * _SINGLE_EPS)).astype(np.float32)
    rounding = np.float32((n + 2) * _SINGLE_EPS)
    for top in strips.tolist():
        checkpoint()
        for left in range(top, p, TILE):
            tile = unit[top : top + TILE] @ unit[left : left + TILE].T
            found.append(room[: _scan(tile, top, left, needs, rounding, room)].copy())
    return found


@vector_kernel
def _scan(tile: Array, top: int, left: int, needs: Array, rounding: np.float32, keys: Array) -> int:
    """List the correlations that may be over the product of their two `needs`. Count them."""
    count, others = 0, needs[left : left + tile.shape[1]]
    for i in range(len(tile)):
        row, own, is_any = tile[i], needs[top + i], False
        for j in range(len(row)):
            is_any |= abs(row[j]) + rounding > own * others[j]
        for j in range(len(row) if is_any else 0):
            if abs(row[j]) + rounding > own * others[j] and left + j > top + i:
                keys[count] = (top + i) * len(needs) + left + j
                count += 1
    return count
