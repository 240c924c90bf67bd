"""Two tables, or a long one, brought into one row a subject."""

from collections.abc import Sequence

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.data import pairing
from pdrcon.data.frames import (
    ID_HEADING,
    as_numbers,
    has_row_names,
    plain,
    row_name,
    subjects_in_index,
    without,
)
from pdrcon.data.labels import labels_of, variable_names
from pdrcon.errors import InputError, warn


def side_by_side(left: Table, right: Table, sides: Sequence[str]) -> tuple[Table, str]:
    """Join two tables on their row and column labels. Return the result, and the rule in words."""
    import pandas as pd

    left, right = _same_subjects(subjects_in_index(left), subjects_in_index(right))
    first, second = (labels_of(table) for table in (left, right))
    if first is None or second is None:
        if left.shape != right.shape:
            raise InputError(f"The tables must have one shape, not {left.shape} and {right.shape}.")
        stems = first or second
        names: Sequence[object] = (
            [f"{x}_{s}" for s in sides for x in stems] if stems else range(2 * left.shape[1])
        )
        return pd.concat((left, right), axis=1).set_axis(names, axis=1), "two tables, by position"
    if set(first) & set(second):
        if lone := sorted(set(first) ^ set(second)):
            raise InputError(
                f"These variables are in one table only: {checks.listing(lone)}. Correct their "
                "names, or leave them out with exclude= (--exclude)."
            )
        names = variable_names([f"{x}_{s}" for s in sides for x in first], len(first + second))
        right = right.set_axis(second, axis=1)[first]
        joined = pd.concat((left, right), axis=1)
        return joined.set_axis(names, axis=1), f"{sides[0]!r} with {sides[1]!r}, by name"
    found = pairing.pair(first + second, len(first + second))
    if set(found.order[: len(found.order) // 2]) != set(range(len(first))):
        raise InputError(
            "The columns of one table are not the twins of the other's. Name twins alike."
        )
    if found.by_position:
        warn("The two tables share no names and no pattern, so they are paired by position.")
    joined = pd.concat((left, right), axis=1).iloc[:, list(found.order)]
    return joined.set_axis(found.names, axis=1), found.words


def _same_subjects(left: Table, right: Table) -> tuple[Table, Table]:
    """Align the rows. A subject who lacks one side gets missing values there."""
    if not (has_row_names(left) or has_row_names(right)):
        if len(left) != len(right):
            raise InputError(
                f"The tables have {len(left)} and {len(right)} rows. Give each subject a row in "
                "both, or give both an ID column."
            )
        return left, right.set_axis(left.index)
    left, right = (table.set_axis(table.index.map(str).rename(None)) for table in (left, right))
    for table in (left, right):
        if not table.index.is_unique:
            raise InputError(
                f"The subject {table.index[table.index.duplicated()][0]!r} has two rows for one "
                "side. Remove one, or average them."
            )
    if left.index.intersection(right.index).empty:
        raise InputError(
            f"The sides have no subject in common ({left.index[0]!r} against {right.index[0]!r}, "
            "for example). Label the rows of both alike, or of neither to match them by position."
        )
    subjects = left.index.union(right.index, sort=False)
    return left.reindex(subjects), right.reindex(subjects)


def split_long(
    table: Table, subject: str, group: str, sides: Sequence[str] | None
) -> tuple[Table, Table, list[str]]:
    """Split a table that has a row for each subject and side into one table for each side."""
    table = table.set_axis(list(map(str, table.columns)), axis=1)
    values = without(table, (subject, group))
    if (blank := table[[subject, group]].isna().any(axis=1)).any():
        raise InputError(
            f"{row_name(table, blank.argmax()).capitalize()} has no {subject} or no {group}. "
            "Fill it in, or remove it."
        )
    who, where = (
        table[name].map(lambda x: f"{x:.15g}" if isinstance(x, float) else str(x))
        for name in (subject, group)
    )
    levels = list(where.unique())
    sides = levels if sides is None else list(sides)
    if len(sides) != 2 or not set(sides) <= set(levels):
        raise InputError(
            f"The column {group!r} holds {checks.listing(levels)}. Choose two of them as the "
            "left and the right side, with sides= (--sides)."
        )
    values = values.loc[:, [not ID_HEADING.fullmatch(plain(name)) for name in values.columns]]
    left, right = (
        _wide(values[where == side].set_axis(who[where == side].to_numpy())) for side in sides
    )
    return left, right, sides


def _wide(side: Table) -> Table:
    """Spread a side that has a row for each variable too: a column of names and one of values."""
    text = [name for name in side.columns if as_numbers(side[name]).isna().all()]
    if side.shape[1] != 2 or len(text) != 1:
        return side
    long = side.set_index(text[0], append=True).iloc[:, 0]
    if not long.index.is_unique:
        raise InputError(
            f"{long.index[long.index.duplicated()][0]} has two values on one side. Remove one."
        )
    return long.unstack().reindex(index=side.index.unique(), columns=side[text[0]].unique())
