"""Which subjects and variables can be used: missing, infinite and constant values."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, constant
from pdrcon.base.errors import OptionError, warn
from pdrcon.base.lazy import check_whole
from pdrcon.base.sides import Sides
from pdrcon.base.text import as_flags
from pdrcon.reader.pair.pairing import Pairing

_FEW_TOGETHER = 3


def group_of(X: Array, sides: Sides) -> Array:
    """Return the side of each subject, in a table of independent groups."""
    return np.asarray(sides.side[(~np.isnan(X)).argmax(axis=1)])


def stacked(X: Array, sides: Sides) -> tuple[Array, Array]:
    """Make a subject of each side of a row that has any value. Also return the rows of X."""
    groups, rows = np.nonzero([~np.isnan(side).all(axis=1) for side in sides.split(X)])
    return np.where(groups[:, None] == sides.side, X[rows], np.nan), rows


def usable_rows(
    X: Array, twins: Pairing, row: Callable[[int], str], drop: bool, likelihood: bool
) -> Array:
    """Mark the subjects to keep. Refuse infinite values, and by default missing ones."""
    names, sides = twins.names, twins.sides
    if np.isfinite(X).all():
        return np.ones(len(X), dtype=bool)
    if (infinite := np.isinf(X)).any():
        i, j = np.argwhere(infinite)[0]
        remedy = {"na_values": list(map(str, np.unique(X[infinite])))}
        raise OptionError(
            f"{names[j]!r} is infinite on {row(i)}. Correct it, or mark it as missing with "
            f"na_values= ({as_flags(remedy)}).",
            remedy,
        )
    absent = np.isnan(X)
    X[absent] = np.nan  # R's NA is a signalling NaN, of which NumPy would warn.
    if (empty := np.asarray(absent.all(axis=0))).any():
        remedy = {"exclude": list(compress(names, sides.shared(empty, np.any)))}
        raise OptionError(
            f"Every value of {checks.listing(compress(names, empty))} is missing. Leave it and its "
            f"twin out with exclude= ({as_flags(remedy)}).",
            remedy,
        )
    if (blank := absent.all(axis=1)).any():
        warn(f"Dropped {blank.sum()} of {len(X)} subjects, who have no value at all.")
        kept = np.asarray(~blank)
        rows = np.flatnonzero(kept)
        kept[rows] = usable_rows(X[rows], twins, lambda i: row(rows[i]), drop, likelihood)
        return kept
    if sides.independent:  # A subject of one group does not lack the other groups' variables.
        absent &= group_of(X, sides)[:, None] == sides.side
    if likelihood or not absent.any():
        _note_missing(absent, names)
        return np.ones(len(X), dtype=bool)
    incomplete = absent.any(axis=1)
    count = f"{incomplete.sum()} of {len(X)} subjects"
    keep_all = 'missing="likelihood" (--missing likelihood)'
    if not drop:
        i, j = np.argwhere(absent)[0]
        raise OptionError(
            f"{names[j]!r} has a missing value on {row(i)}. Use every observed value with "
            f"{keep_all}, or drop the {count} with missing values by drop_incomplete=True "
            f"(--drop-incomplete).{_worst_pair(absent, twins)}",
            {"missing": "likelihood"},
        )
    warn(f"Dropped {count} for missing values.{_worst_pair(absent, twins)} {keep_all} keeps them.")
    return np.asarray(~incomplete)


def _worst_pair(absent: Array, twins: Pairing) -> str:
    """Name the pair that alone costs most of the incomplete subjects, if there is one."""
    by_pair = twins.sides.by_stem(absent, np.any)
    lacking = by_pair.sum(axis=1)
    regained = by_pair[lacking == 1].sum(axis=0)
    k, complete = int(regained.argmax()), int((lacking == 0).sum())
    if by_pair.shape[1] == 1 or regained[k] < max(2, (len(lacking) - complete) / 2):
        return ""
    names = [twins.names[i] for i in twins.sides.variables([k])]
    flags = as_flags({"exclude": names})
    return f" Leaving out {names[0]!r} and its twin keeps {complete + regained[k]} ({flags})."


def _note_missing(absent: Array, names: Sequence[str]) -> None:
    check_whole("The covariance", len(names), "Keep fewer pairs with top= (--top).")
    seen = (~absent).astype(np.float32)
    together = seen.T @ seen
    i, j = divmod(int(together.argmin()), len(names))
    if together[i, j] < _FEW_TOGETHER:
        warn(
            f"{names[i]!r} and {names[j]!r} are observed together in only {together[i, j]:.0f} "
            "subjects, so the data say almost nothing about an edge between them."
        )


def varying_columns(X: Array, twins: Pairing, drop: bool) -> Array:
    """Refuse constant variables, or mark for keeping the pairs that have none."""
    flat = constant(X)
    lost, names = twins.sides.by_stem(flat, np.any), twins.names
    kept: Array = ~lost[twins.sides.stem]
    if flat.any():
        which = checks.listing(compress(names, flat))
        if not (drop and kept.any()):
            raise OptionError(
                f"{which} is constant, so it has no correlations. Drop such variables and their "
                "twins by drop_constant=True (--drop-constant), if others remain.",
                {"drop_constant": True},
            )
        warn(f"Dropped {lost.sum()} of {len(lost)} pairs for being constant: {which}.")
    return kept


def repeated_rows(X: Array) -> Array:
    """Mark the complete rows that copy an earlier one, unless chance would make such copies."""
    first: dict[bytes, int] = {}
    repeated = np.array([first.setdefault(row.tobytes(), k) != k for k, row in enumerate(X)])
    repeated &= ~np.isnan(X).any(axis=1)
    if not repeated.any():
        return repeated
    # Rows of few items with few levels repeat by chance.
    levels = 1 + (np.diff(np.sort(X, axis=0), axis=0) > 0).sum(axis=0)
    return np.asarray(repeated & (np.log(levels).sum() / 2 >= 2 * np.log(len(X))))
