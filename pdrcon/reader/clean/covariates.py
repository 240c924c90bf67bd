"""Taking the covariates out of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.design import Design
from pdrcon.base.errors import InputError, OptionError, warn
from pdrcon.base.resources import check_memory
from pdrcon.reader import columns, frames
from pdrcon.reader.names.twins import readings
from pdrcon.reader.options import Names

_LARGE_GROUP = 5


def chosen(table: Table, names: Sequence[str]) -> Table:
    """Return the columns that these names stand for, as categories where they ask for that."""
    present = columns.names_of(table)
    own = table[columns.resolved(columns.bare(names), present)]
    return own.astype(dict.fromkeys(columns.factors(names, present), "category"))


def set_apart(table: Table, names: Names) -> tuple[Table, Table]:
    """Split a table into its variables and its covariates, the `names` of which may be stems."""
    table = table.set_axis(columns.names_of(table), axis=1)
    own = chosen(table, columns.split(names, list(table.columns)))
    rest = table.drop(columns=own.columns)
    if copies := [name for covariate in own for name in _copies(rest, own[covariate])]:
        warn(f"Left out, as the same on both sides as a covariate: {checks.listing(copies)}.")
    return rest.drop(columns=copies), own


def _copies(table: Table, covariate: Table) -> list[str]:
    """List the columns that are a covariate's own twin, or its two sides, and equal it."""
    names, values = [*table.columns, covariate.name], frames.as_numbers(covariate).to_numpy()

    def equal(column: int) -> bool:
        own = frames.as_numbers(table.iloc[:, column]).to_numpy()
        both = ~(np.isnan(own) | np.isnan(values))
        return bool(both.any() and (own == values)[both].all())

    alike = set(filter(equal, range(table.shape[1])))
    if not alike:  # Reading the names takes far longer than comparing the values.
        return []
    itself = table.shape[1]
    alike.add(itself)
    twins = (pair for pattern in readings(names, faint=True) for pair in pattern.pairs)
    copies = {k for pair in twins if alike.issuperset(pair) for k in pair}
    return [names[k] for k in sorted(copies - {itself})]


def known_rows(covariates: Table, drop: bool) -> Array:
    """Mark the subjects who have every covariate. Refuse the others, unless they may be dropped."""
    absent = covariates.isna().to_numpy()
    if (empty := absent.all(axis=0)).any():
        names = checks.listing(covariates.columns[empty])
        raise InputError(f"The covariate {names} has no values. Fill it in, or do without it.")
    lacking = absent.any(axis=1)
    if lacking.any():
        names = checks.listing(covariates.columns[absent.any(axis=0)])
        count = f"{lacking.sum()} of {len(lacking)} subjects"
        if not drop or lacking.all():
            raise OptionError(
                f"The covariate {names} is missing for {count}, first on "
                f"{frames.row_name(covariates, lacking.argmax())}. Fill it in, or drop them by "
                "drop_incomplete=True (--drop-incomplete). The likelihood covers only what is "
                "missing in paired variables.",
                {"drop_incomplete": True},
            )
        warn(f"Dropped {count} for a missing value in the covariate {names}.")
    return np.asarray(~lacking)


def _note_rare_levels(labels: Any) -> None:
    """Name the levels that look mistyped: nearly another one, or alone among large groups."""
    counts, spellings = labels.value_counts(), frames.misspelt(labels)
    if spellings:
        rare, usual = next(iter(spellings.items()))
        fault = f"has both {rare!r} and {usual!r}, which are taken as different groups"
    elif (counts == 1).any() and counts.sum() >= _LARGE_GROUP * len(counts):
        fault = f"has {checks.listing(counts.index[counts == 1])} for only one subject each"
    else:
        return
    warn(f"The covariate {labels.name!r} {fault}. If that is a typing error, correct it.")


def design_of(covariates: Table) -> Design:
    """Make groups of the covariate with the most levels, and standardised columns of the rest."""
    import pandas as pd

    n, text = len(covariates), frames.text_columns(covariates)
    numbers, groupings = [np.empty((n, 0))], [np.zeros(n, dtype=int)]
    for k in range(covariates.shape[1]):
        column = covariates.iloc[:, k]
        if column.dtype.kind == "M":
            raise InputError(f"The covariate {column.name!r} holds dates. Give it as a number.")
        if k in text or isinstance(column.dtype, pd.CategoricalDtype):
            _note_rare_levels(labels := frames.as_labels(column))
            groupings.append(pd.factorize(labels)[0])
        else:
            numbers.append(frames.numeric(column.to_frame()).to_numpy())
            if np.isinf(numbers[-1]).any():
                raise InputError(f"The covariate {column.name!r} has an infinity. Correct it.")
    *others, groups = sorted(groupings, key=np.max)
    levels = sum(own.max() + 1 for own in others)
    what = f"Adjusting for a second covariate, of {levels:,} levels,"
    check_memory(what, 48.0 * n * levels, "Join it with the first, or leave it out.")
    rest = np.hstack([*numbers, *(own[:, None] == np.arange(own.max() + 1) for own in others)])
    rest = rest[:, np.ptp(rest, axis=0) > 0]
    return Design(groups, int(groups.max()) + 1, (rest - rest.mean(axis=0)) / rest.std(axis=0))
