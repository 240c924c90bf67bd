"""Telling a DataFrame's variables from its IDs and remarks."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.text import as_flags
from pdrcon.data import pairing
from pdrcon.data.labels import labels_of
from pdrcon.errors import InputError, OptionError, warn

_SUMMARY = re.compile(r"(grand )?totals?|sum|means?|average|avg|median|sd|std( ?dev)?")
_ID_HEADING = re.compile(
    r"(|index|row ?(names?|number)?|no|nr|obs|name|barcode|unnamed \d+|(.* )?id|(r|e|p|s|pt|fam)id"
    r"|(subj(ect)?|patient|participant|person|sample|case|record) ?(id|no|nr|number|code|name)?)"
)
_PRINTED_DIGITS = 1e-4
_MOST_STRAYS = 12
LONG = "If a subject has a row for each side, give subject= and group= (--subject, --group)."


def plain(label: object) -> str:
    """Write a label in small letters and single spaces."""
    return " ".join(re.findall(r"[^\W_]+", str(label).casefold()))


def is_frame(value: object) -> bool:
    """Say whether a value is a pandas DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def row_name(table: Table, position: int) -> str:
    """Name a row as its reader would look for it."""
    label = table.index[position]
    return f"line {label}" if table.index.name == "line" else f"row {str(label)!r}"


def has_row_names(table: Table) -> bool:
    """Say whether the index names subjects, and does not just count rows."""
    return table.index.name != "line" and list(table.index) != list(range(len(table)))


def is_id_heading(name: object) -> bool:
    """Say whether a heading is one that IDs go by, such as "Patient no" or "ResponseId"."""
    return bool(_ID_HEADING.fullmatch(plain(name)) or re.search(r"[a-z]I[Dd]$", str(name)))


def as_labels(column: Any) -> Any:
    """Write a column as text, whole numbers without a point."""
    return column.astype(object).map(lambda x: f"{x:.15g}" if isinstance(x, float) else str(x))


def key_of(table: Table, subject: Sequence[str]) -> Any:
    """Return each row's name, made from one column or from several."""
    first, *rest = (as_labels(table[name]) for name in subject)
    return first.str.cat([x.to_numpy() for x in rest], sep=" / ") if rest else first


def text_columns(table: Table) -> list[int]:
    """List the columns that have values, and no number among them."""
    suspects = (k for k, kind in enumerate(table.dtypes) if kind.kind not in "biuf")
    columns = ((k, table.iloc[:, k]) for k in suspects)
    return [k for k, x in columns if x.notna().any() and as_numbers(x).isna().all()]


def dropping(table: Table, positions: Collection[int]) -> Table:
    """Leave out columns by position. If they were just numbered, they are numbered again."""
    if not positions:
        return table
    rest = table.iloc[:, [k for k in range(table.shape[1]) if k not in positions]]
    return rest if labels_of(table) else rest.set_axis(range(rest.shape[1]), axis=1)


def _id_columns(table: Table, spared: Collection[str]) -> list[int]:
    """Find the columns that name the subjects."""
    names, text = labels_of(table), text_columns(table)
    headed = [k for k, name in enumerate(names or ()) if is_id_heading(name)]
    suspects = {*headed, *text}
    pattern = pairing.looks_paired(names) if names and suspects else None
    kept = {k for twins in pattern.pairs for k in twins} if pattern else set()
    kept |= {k for k, name in enumerate(names or ()) if name in spared}
    ids = [
        k
        for k in headed
        if k not in kept and (as_numbers(table.iloc[:, k]).dropna() % 1 == 0).all()
    ]
    if 0 in {*ids, *kept}:
        return ids
    first = table.iloc[:, 0]
    distinct = 0 in text and first.is_unique and first.notna().all()
    counts_rows = (
        not has_row_names(table) and len(first) > 2 and (np.diff(as_numbers(first)) == 1).all()
    )
    others = set(range(table.shape[1])) - {*ids, *text}
    others -= {k for k in others if names and names[k] in spared}
    return [0, *ids] if distinct or (counts_rows and len(others) % 2) else ids


def with_ids(table: Table, spared: Collection[str] = (), subject: Sequence[str] = ()) -> Table:
    """Move the ID columns out of the way, and the first, or the `subject`, into the index."""
    import pandas as pd

    ids = _id_columns(table, {*spared, *subject}) if table.shape[1] else []
    if ids:
        warn(f"Taken to name the rows, and not as variables: {checks.listing(table.columns[ids])}.")
    if subject:
        labels = key_of(table, subject).where(table[list(subject)].notna().all(axis=1))
        ids += [k for k, name in enumerate(table.columns) if name in subject]
    elif ids:
        # Row numbers say less than real IDs, so of several the first with a heading is used.
        real = [k for k in ids if not re.match(r"$|unnamed|index|row", plain(table.columns[k]))]
        labels = table.iloc[:, (real or ids)[0]]
    else:
        return table
    _check_ids(table, labels)
    return dropping(table.set_axis(pd.Index(list(as_labels(labels)), dtype=object)), ids)


def _check_ids(table: Table, labels: Any) -> None:
    summary = labels.isna().to_numpy().copy()
    if labels.dtype.kind not in "iuf":
        summary |= [bool(_SUMMARY.fullmatch(plain(label))) for label in labels]
    if summary.any():
        raise InputError(
            f"The ID on {row_name(table, summary.argmax())} is missing, or that of a summary row. "
            "Remove the row, or give it an ID."
        )
    if not labels.is_unique:
        repeat = labels.duplicated().argmax()
        raise OptionError(
            f"The ID {as_labels(labels).iloc[repeat]} in column {str(labels.name)!r} is repeated "
            f"on {row_name(table, repeat)}. {LONG} Otherwise remove the repeat, or leave the "
            "column out with exclude= (--exclude).",
            {"exclude": [str(labels.name)]},
        )


def with_gaps_at(table: Table, codes: Sequence[object]) -> Table:
    """Mark as missing each cell that is one of these numbers or words."""
    import pandas as pd

    if not codes:
        return table
    words = [str(code).strip() for code in codes]
    words += [
        part for word in words if re.fullmatch(r"-?\d+(,-?\d+)+", word) for part in word.split(",")
    ]
    numbers = pd.to_numeric(pd.Series(words), errors="coerce").dropna()
    return table.mask(table.isin([*words, *numbers]))


def as_numbers(column: Any) -> Any:
    """Return a column as floats, with NaN for whatever is no number."""
    import pandas as pd

    if column.dtype.kind in "mMc":
        return pd.Series(np.nan, column.index)
    if column.dtype.kind in "biuf":
        return column.astype(float)
    return pd.to_numeric(column.astype(object), errors="coerce").astype(float)


def numeric(table: Table) -> Table:
    """Return a table of floats. Refuse all its text at once."""
    import pandas as pd

    if all(kind.kind in "biuf" for kind in table.dtypes):
        return table.astype(float)
    values = np.column_stack([as_numbers(table.iloc[:, k]) for k in range(table.shape[1])])
    wrong = np.isnan(values) & table.notna().to_numpy()
    if not wrong.any():
        return pd.DataFrame(values, table.index, table.columns)
    text = text_columns(table)
    k = text[0] if text else int(wrong.any(axis=0).argmax())
    i = int(wrong[:, k].argmax())
    fault = (
        f"{str(table.columns[k])!r} has {str(table.iloc[i, k])[:40]!r} on {row_name(table, i)}, "
        "which is not a number."
    )
    if text:
        names = list(map(str, table.columns[text]))
        raise OptionError(
            f"{fault} Leave {checks.listing(names, 30)} out with exclude= (--exclude), or adjust "
            f"for groups with covariates= (--covariates). {LONG}",
            {"exclude": names},
        )
    strays = list(dict.fromkeys(map(str, table.to_numpy()[wrong])))
    if len(strays) > _MOST_STRAYS:
        raise InputError(f"{fault} So are {wrong.sum() - 1} other cells. Correct them.")
    remedy = {"na_values": strays}
    raise OptionError(
        f"{fault} Correct it, or mark it as missing with na_values= ({as_flags(remedy)}).", remedy
    )


def is_matrix(table: Table | Array) -> bool:
    """Say whether a table of numbers is square and symmetric, in its labels or in its numbers."""
    if table.shape[0] != table.shape[1]:
        return False
    rows, columns = labels_of(table, "index"), labels_of(table)
    if rows and columns and set(rows) == set(columns):
        return True
    values = np.asarray(table)
    return bool(np.allclose(values, values.T, rtol=_PRINTED_DIGITS, atol=0))
