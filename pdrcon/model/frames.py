"""Bringing labelled tables into one shape: a subject a row, and numbers only."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pdrcon.errors import InputError, warn
from pdrcon.model import checks, pairing
from pdrcon.model.arrays import Table

_ID = re.compile(
    r"(|index|row ?(names?|number)?|no|nr|obs|name|barcode|unnamed \d+|(.* )?id"
    r"|(subj(ect)?|patient|participant|person|sample|case|record) ?(id|no|nr|number|code|name)?)"
)
_SUMMARY = re.compile(r"(grand )?totals?|sum|means?|average|avg|median|sd|std( ?dev)?")
_LONG = "If a subject has a row for each side, give subject= and group= (--subject, --group)."


def plain(label: object) -> str:
    """Write a label in small letters and single spaces."""
    return " ".join(re.findall(r"[^\W_]+", str(label).casefold()))


def is_frame(value: object) -> bool:
    """Say whether a value is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def without(table: Table, exclude: str | Iterable[str]) -> Table:
    """Leave out the named columns."""
    wanted, present = (
        [exclude] if isinstance(exclude, str) else list(map(str, exclude)),
        list(map(str, table.columns)),
    )
    if unknown := [name for name in wanted if name not in present]:
        raise InputError(
            f"There is no column {checks.listing(unknown)}. There are: {checks.listing(present)}."
        )
    return table.loc[:, [name not in wanted for name in present]] if wanted else table


def row_name(table: Table, position: int) -> str:
    """Name a row as its reader would look for it."""
    label = table.index[position]
    return f"line {label}" if table.index.name == "line" else f"row {str(label)!r}"


def has_row_names(table: Table) -> bool:
    """Say whether the index names subjects, and does not just count rows."""
    return table.index.name != "line" and list(table.index) != list(range(len(table)))


def _label_columns(table: Table) -> tuple[list[int], list[int]]:
    """Find the columns that name the subjects, and those that are only remarks."""
    names, ids, remarks = checks.labels_of(table), [], []
    headed = [bool(names and _ID.fullmatch(plain(name))) for name in table.columns]
    suspects = [k for k, kind in enumerate(table.dtypes) if headed[k] or kind.kind not in "biuf"]
    pattern = pairing.looks_paired(names) if names and suspects else None
    paired = {k for twins in pattern.pairs for k in twins} if pattern else set()
    for k in (k for k in suspects if k not in paired):
        column = table.iloc[:, k]
        numbers = _as_numbers(column).dropna()
        distinct = numbers.empty and column.is_unique and column.notna().all()
        if (headed[k] and (numbers % 1 == 0).all()) or (k == 0 and distinct):
            ids.append(k)
        elif numbers.empty and pattern and column.notna().any():
            remarks.append(k)
    first = _as_numbers(table.iloc[:, 0]).to_numpy()
    counts_rows = len(first) > 2 and (np.diff(first) == 1).all() and 0 not in {*ids, *paired}
    return [0, *ids] if counts_rows and (table.shape[1] - len(ids + remarks)) % 2 else ids, remarks


def subjects_in_index(table: Table) -> Table:
    """Move the ID columns out of the way, the first into the index. Refuse text among numbers."""
    import pandas as pd

    ids, remarks = _label_columns(table) if table.shape[1] else ([], [])
    if remarks:
        warn(
            "Left out, for having no numbers and no twin: "
            f"{checks.listing(table.columns[remarks])}."
        )
    if ids:
        warn(f"Taken to name the rows, and not as variables: {checks.listing(table.columns[ids])}.")
        # Row numbers say less than real IDs, so of several the first with a heading is used.
        used = next(
            (k for k in ids if not re.match(r"$|unnamed|index|row", plain(table.columns[k]))),
            ids[0],
        )
        labels = table.iloc[:, used]
        _check_ids(table, labels)
        index = pd.Index(
            [f"{x:.0f}" if isinstance(x, float) and x.is_integer() else str(x) for x in labels]
        )
        table = table.set_axis(index)
    if ids or remarks:
        table = table.iloc[:, np.setdiff1d(np.arange(table.shape[1]), ids + remarks)]
    if all(kind.kind in "biuf" for kind in table.dtypes):
        return table.astype(float)
    columns = [_numeric(table, k) for k in range(table.shape[1])]
    return pd.DataFrame(np.column_stack(columns), table.index, table.columns)


def _check_ids(table: Table, labels: Any) -> None:
    summary = labels.isna() | labels.map(lambda label: bool(_SUMMARY.fullmatch(plain(label))))
    if summary.any():
        raise InputError(
            f"The ID on {row_name(table, summary.argmax())} is missing, or that of a summary row. "
            "Remove the row, or give it an ID."
        )
    if not labels.is_unique:
        raise InputError(
            f"The ID {labels[labels.duplicated()].iloc[0]} in column {str(labels.name)!r} is "
            f"repeated on {row_name(table, labels.duplicated().argmax())}. {_LONG} Otherwise "
            "remove the repeat, or leave the column out with exclude= (--exclude)."
        )


def _as_numbers(column: Any) -> Any:
    import pandas as pd

    if column.dtype.kind in "mMc":
        return pd.Series(np.nan, column.index)
    return pd.to_numeric(column.astype(object), errors="coerce").astype(float)


def _numeric(table: Table, k: int) -> Any:
    column = table.iloc[:, k]
    numbers = _as_numbers(column)
    if (text := (numbers.isna() & column.notna()).to_numpy()).any():
        remedy = f"Leave the column out with exclude= (--exclude). {_LONG}"
        raise InputError(
            f"{str(column.name)!r} has {str(column.iloc[text.argmax()])[:40]!r} on "
            f"{row_name(table, text.argmax())}, which is not a number. "
            + (remedy if numbers.isna().all() else "Correct it, or write NA if it is missing.")
        )
    return numbers.to_numpy()


def side_by_side(left: Table, right: Table, sides: Sequence[str]) -> tuple[Table, str]:
    """Join two tables on their row and column labels. Return the result, and the rule in words."""
    import pandas as pd

    left, right = _same_subjects(subjects_in_index(left), subjects_in_index(right))
    first, second = (checks.labels_of(table) for table in (left, right))
    if first is None or second is None:
        if left.shape != right.shape:
            raise InputError(f"The tables must have one shape, not {left.shape} and {right.shape}.")
        stems = first or second
        names = checks.variable_names(
            stems and [f"{x}_{s}" for s in sides for x in stems], 2 * left.shape[1]
        )
        return pd.concat((left, right), axis=1).set_axis(names, axis=1), "two tables, by position"
    if set(first) & set(second):
        if lone := sorted(set(first) ^ set(second)):
            raise InputError(
                f"These variables are in one table only: {checks.listing(lone)}. Correct their "
                "names, or leave them out with exclude= (--exclude)."
            )
        names = checks.variable_names(
            [f"{x}_{s}" for s in sides for x in first], len(first + second)
        )
        right = right.set_axis(second, axis=1)[first]
        return pd.concat((left, right), axis=1).set_axis(
            names, axis=1
        ), f"{sides[0]!r} with {sides[1]!r}, by name"
    found = pairing.pair(first + second, len(first + second))
    if set(found.order[: len(found.order) // 2]) != set(range(len(first))):
        raise InputError(
            "The columns of one table are not the twins of the other's. Name twins alike."
        )
    if found.by_position:
        warn("The two tables share no names and no pattern, so they are paired by position.")
    return pd.concat((left, right), axis=1).iloc[:, list(found.order)].set_axis(
        found.names, axis=1
    ), found.words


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
    values = values.loc[:, [not _ID.fullmatch(plain(name)) for name in values.columns]]
    left, right = (
        _wide(values[where == side].set_axis(who[where == side].to_numpy())) for side in sides
    )
    return left, right, sides


def _wide(side: Table) -> Table:
    """Spread a side that has a row for each variable too: a column of names and one of values."""
    text = [name for name in side.columns if _as_numbers(side[name]).isna().all()]
    if side.shape[1] != 2 or len(text) != 1:
        return side
    long = side.set_index(text[0], append=True).iloc[:, 0]
    if not long.index.is_unique:
        raise InputError(
            f"{long.index[long.index.duplicated()][0]} has two values on one side. Remove one."
        )
    return long.unstack().reindex(index=side.index.unique(), columns=side[text[0]].unique())
