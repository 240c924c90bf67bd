"""Values and variables that would drive a graph, and are seldom meant to. Nothing is dropped."""

import re
from collections.abc import Callable, Sequence
from itertools import combinations, compress

import numpy as np
from scipy.special import fdtrc

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table, row_blocks
from pdrcon.base.errors import refuse_unless, warn
from pdrcon.base.sides import Sides
from pdrcon.base.text import as_flags
from pdrcon.reader import frames
from pdrcon.reader.names import vocabulary
from pdrcon.reader.pair.pairing import Pairing

# A far cell holds this share of its variable's variance, and lies so many robust deviations out.
# A small sample needs more, as its quartiles can be close by chance.
_DRIVING_SHARE, _FAR, _SMALL_SAMPLE, _LEAST_SUBJECTS = 0.2, 8, 20, 8
_QUARTILES_PER_DEVIATION = 1.349
# A far subject moves every correlation by this many standard errors, and has this mean square.
_STANDARD_ERRORS, _LEAST_MEAN_SQUARE = 2, 16
_MOST_NAMED = 5
# A value that stands once is no code if another in the table is within this share of it.
_NEAR = 0.2

# A column matters if it explains this share of a side's variance, and is this far beyond chance.
_MUCH, _BY_CHANCE = 0.15, 1e-3
_ROWS_PER_LEVEL, _COLUMNS_LOOKED_AT = 5, 200
# A sum is constant if it has under this share of the variance that independent parts would give it.
_ROUNDING = 1e-3
_LEAST_ROWS, _ROWS_LOOKED_AT = 6, 500


def note(X: Array, twins: Pairing, row: Callable[[int], str], outliers: bool) -> None:
    """Issue a notice for each kind of oddity in the samples, and for `outliers` if they matter."""
    names = twins.names
    _note_copies(X, twins)
    _note_summaries(names)
    with np.errstate(all="ignore"):
        if outliers:
            _note_outliers(X, names, row)


def _note_summaries(names: Sequence[str]) -> None:
    summaries = [name for name in names if re.fullmatch(vocabulary.SUMMARIES, name)]
    if 0 < len(summaries) < len(names) / 2:
        remedy = {"exclude": summaries}
        warn(
            f"{checks.listing(summaries)} sum up a whole hemisphere, so they are linked to every "
            f"region. Leave them out with exclude= ({as_flags(remedy)}).",
            remedy=remedy,
        )


def _note_copies(X: Array, pairing: Pairing) -> None:
    for stem, (first, second) in _copies(X, pairing.sides.blocks).items():
        twins = [pairing.names[i] for i in pairing.sides.variables([stem])]
        remedy = {"exclude": twins}
        warn(
            f"{twins[first]!r} and {twins[second]!r} are the same on both sides, so no graph that "
            f"joins them has an MLE. Leave them out with exclude= ({as_flags(remedy)}). If they "
            "describe the subject, you may adjust for one with covariates= (--covariates).",
            remedy=remedy,
        )


def _copies(X: Array, blocks: Sequence[slice]) -> dict[int, tuple[int, int]]:
    """Map each stem that two sides share value for value to the first two sides that do."""
    copies: dict[int, tuple[int, int]] = {}
    for first, second in combinations(range(len(blocks)), 2):
        apart = X[:, blocks[first]] - X[:, blocks[second]]
        differ = (apart < 0) | (apart > 0)
        is_copy = ~differ.any(axis=0) & ((apart == 0).sum(axis=0) > 2)
        for stem in np.flatnonzero(is_copy).tolist():
            copies.setdefault(stem, (first, second))
    return copies


def refuse_codes(X: Array, twins: Pairing, row: Callable[[int], str], as_is: bool) -> None:
    """Refuse the values that look like codes for a missing value."""
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN.
        extremes = np.concatenate((np.fmin.reduce(X), np.fmax.reduce(X)))
    names, stems = twins.names, twins.sides.stem
    for code in np.intersect1d(extremes, vocabulary.MISSING_CODES).astype(int).tolist():
        cells, remedy = code == X, {"na_values": [code]}
        columns = np.flatnonzero(cells.any(axis=0)).tolist()
        apart = [k for k in columns if _stands_apart(code, X[:, twins.sides.variables([stems[k]])])]
        if not apart:
            continue
        is_chance = cells.sum() == 1 and (np.abs(X - code) < _NEAR * abs(code)).sum() > 1
        refuse_unless(
            as_is or is_chance,
            f"{code} looks like a code for a missing value in "
            f"{checks.listing((names[k] for k in apart), _MOST_NAMED)}, first on "
            f"{row(int(cells[:, apart].any(axis=1).argmax()))}. If it is one wherever it stands, "
            f"give na_values= ({as_flags(remedy)}).",
            *([remedy] if len(apart) == len(columns) else []),
        )


def _stands_apart(code: float, twins: Array) -> bool:
    """Say whether a value is further from the rest than their range, or the only negative one."""
    rest = twins[~np.isin(twins, vocabulary.MISSING_CODES) & np.isfinite(twins)]
    if len(rest) < 2:
        return False
    return bool(np.abs(rest - code).min() > np.ptp(rest) or code < 0 <= rest.min())


def _note_outliers(X: Array, names: Sequence[str], row: Callable[[int], str]) -> None:
    if len(X) < _LEAST_SUBJECTS:
        return
    suspects, mean_squares = _shares_of_variance(X)
    cells = _far_cells(X, suspects) if suspects else []
    far = mean_squares > max(_STANDARD_ERRORS * np.sqrt(len(X)), _LEAST_MEAN_SQUARE)
    far &= np.bincount([i for i, _ in cells], minlength=len(X)) != 1  # One cell is named as such.
    places = [f"the subject on {row(i)}" for i in compress(range(len(X)), far)]
    places += [f"{X[i, j]:g} in {names[j]!r} on {row(i)}" for i, j in cells if not far[i]]
    if places:
        more = f"; and {len(places) - _MOST_NAMED} more" if len(places) > _MOST_NAMED else ""
        warn(
            f"So far out that it can drive the graph: {'; '.join(places[:_MOST_NAMED])}{more}. "
            "Check it. Mark a code for a missing value with na_values= (--na-values)."
        )


def _shares_of_variance(X: Array) -> tuple[list[tuple[int, int]], Array]:
    """Return the cells that hold a driving share, and each subject's mean standardised square."""
    mean = X.mean(axis=0)
    is_incomplete = np.isnan(mean)
    mean[is_incomplete] = np.nanmean(X[:, is_incomplete], axis=0)

    def squares(block: Array) -> Array:
        deviations: Array = np.square(block - mean)
        return np.nan_to_num(deviations, copy=False) if is_incomplete.any() else deviations

    observed = np.full(X.shape[1], len(X))
    observed[is_incomplete] -= np.isnan(X[:, is_incomplete]).sum(axis=0)
    totals, cells, shares = sum(squares(x).sum(axis=0) for x in row_blocks(X)), [], list[float]()
    for block in map(squares, row_blocks(X)):
        if (driving := block > _DRIVING_SHARE * totals).any():
            cells += [(len(shares) + i, j) for i, j in np.argwhere(driving).tolist()]
        shares += (block @ (observed / totals)).tolist()
    return cells, np.array(shares) / X.shape[1]


def _far_cells(X: Array, cells: list[tuple[int, int]]) -> list[tuple[int, int]]:
    i, j = np.transpose(cells)
    columns, own = np.unique(j, return_inverse=True)
    quantile = np.nanquantile if np.isnan(values := X[:, columns]).any() else np.quantile
    low, median, high = quantile(values, (0.25, 0.5, 0.75), axis=0)[:, own]
    deviations = abs(X[i, j] - median) / (high - low) * _QUARTILES_PER_DEVIATION
    limits = _FAR * (1 + _SMALL_SAMPLE / np.isfinite(values).sum(axis=0)[own])
    return list(compress(cells, (high > low) & (deviations > limits)))


def left_out(sides: Sequence[tuple[Table, Table]]) -> None:
    """Doubt each column of text that explains much, given each side's text and numbers."""
    for k, name in enumerate(sides[0][0].columns):
        share = max(_explained(labels.iloc[:, k], values) for labels, values in sides)
        if share >= _MUCH:
            remedy = {"covariates": [name]}
            warn(
                f"The column {name!r} explains {share:.0%} of a side's variance, which links the "
                f"variables that it acts on. Adjust for it with covariates= ({as_flags(remedy)}), "
                f"or leave it out with exclude= ({as_flags({'exclude': [name]})}).",
                remedy=remedy,
                is_doubt=True,
            )


def _explained(labels: Table, values: Table) -> float:
    """Return the mean share of the variance that the labels explain, or 0 if that may be chance."""
    values = values.iloc[:, :: 1 + values.shape[1] // _COLUMNS_LOOKED_AT]
    # Ranks, so that no outlier decides.
    ranks = values.apply(frames.as_numbers).rank().reset_index(drop=True)
    groups = ranks.groupby(labels.astype(str).to_numpy(), dropna=False)
    between, within = groups.ngroups - 1, len(ranks) - groups.ngroups
    left = ((ranks - groups.transform("mean")).var() / ranks.var()).mean()
    if not (between and groups.ngroups * _ROWS_PER_LEVEL <= len(ranks) and np.isfinite(left)):
        return 0.0
    ratio = (1 - left) / between / max(left / within, np.finfo(float).tiny)
    is_chance = fdtrc(between, within, ratio) > _BY_CHANCE
    return 0.0 if is_chance else float(1 - left * (between + within) / within)


def constant_sums(X: Array, sides: Sides) -> None:
    """Raise a doubt if the variables of a side have the same sum in every sample."""
    constant = sum(map(_has_constant_sum, sides.split(X[:: 1 + len(X) // _ROWS_LOOKED_AT])))
    if constant:
        which = "Each side has" if constant == sides.count else "A side has"
        warn(
            f"{which} a constant sum, as parts of a whole and centred log-ratios do. That alone "
            "links every part to every other, negatively, and leaving one out does not undo it. "
            'Give absolute amounts, or raw counts with transform="counts" (--transform counts).',
            is_doubt=True,
        )


def _has_constant_sum(side: Array) -> bool:
    side = side[np.isfinite(side).all(axis=1)]
    if len(side) < _LEAST_ROWS or not (unit := np.abs(side).max()):
        return False
    side = side / unit
    return bool(side.sum(axis=1).var() < _ROUNDING * side.var(axis=0).sum())
