"""Telling a DataFrame's variables from its IDs and remarks."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.data import pairing
from pdrcon.data.labels import labels_of
from pdrcon.errors import InputError, warn

ID_HEADING = re.compile(
    r"(|index|row ?(names?|number)?|no|nr|obs|name|barcode|unnamed \d+|(.* )?id"
    r"|(subj(ect)?|patient|participant|person|sample|case|record) ?(id|no|nr|number|code|name)?)"
)
_SUMMARY = re.compile(r"(grand )?totals?|sum|means?|average|avg|median|sd|std( ?dev)?")
_PRINTED_DIGITS = 1e-4
_LONG = "If a subject has a row for each side, give subject= and group= (--subject, --group)."


def plain(label: object) -> str:
    """Write a label in small letters and single spaces."""
    return " ".join(re.findall(r"[^\W_]+", str(label).casefold()))


def is_frame(value: object) -> bool:
    """Say whether a value is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def without(table: Table, exclude: str | Iterable[str]) -> Table:
    """Leave out the named columns."""
    wanted = [exclude] if isinstance(exclude, str) else list(map(str, exclude))
    present = list(map(str, table.columns))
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
    names, ids, remarks = labels_of(table), [], []
    headed = [bool(names and ID_HEADING.fullmatch(plain(name))) for name in table.columns]
    suspects = [k for k, kind in enumerate(table.dtypes) if headed[k] or kind.kind not in "biuf"]
    pattern = pairing.looks_paired(names) if names and suspects else None
    paired = {k for twins in pattern.pairs for k in twins} if pattern else set()
    for k in (k for k in suspects if k not in paired):
        column = table.iloc[:, k]
        numbers = as_numbers(column).dropna()
        distinct = numbers.empty and column.is_unique and column.notna().all()
        if (headed[k] and (numbers % 1 == 0).all()) or (k == 0 and distinct):
            ids.append(k)
        elif numbers.empty and pattern and column.notna().any():
            remarks.append(k)
    first = as_numbers(table.iloc[:, 0]).to_numpy()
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
        numbered = labels_of(table) is None
        table = table.iloc[:, np.setdiff1d(np.arange(table.shape[1]), ids + remarks)]
        table = table.set_axis(range(table.shape[1]), axis=1) if numbered else table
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


def as_numbers(column: Any) -> Any:
    """Return a column as floats, with NaN for whatever is no number."""
    import pandas as pd

    if column.dtype.kind in "mMc":
        return pd.Series(np.nan, column.index)
    return pd.to_numeric(column.astype(object), errors="coerce").astype(float)


def _numeric(table: Table, k: int) -> Any:
    column = table.iloc[:, k]
    numbers = as_numbers(column)
    if (text := (numbers.isna() & column.notna()).to_numpy()).any():
        remedy = f"Leave the column out with exclude= (--exclude). {_LONG}"
        raise InputError(
            f"{str(column.name)!r} has {str(column.iloc[text.argmax()])[:40]!r} on "
            f"{row_name(table, text.argmax())}, which is not a number. "
            + (remedy if numbers.isna().all() else "Correct it, or write NA if it is missing.")
        )
    return numbers.to_numpy()


def is_matrix(table: Table | Array) -> bool:
    """Say whether a table of numbers is square and symmetric, in its labels or in its numbers."""
    if table.shape[0] != table.shape[1]:
        return False
    rows, columns = labels_of(table, "index"), labels_of(table)
    if rows and columns and set(rows) == set(columns):
        return True
    values = np.asarray(table)
    return bool(np.allclose(values, values.T, rtol=_PRINTED_DIGITS, atol=0))
