"""Telling a DataFrame's variables from its IDs and remarks."""

import re
from collections.abc import Collection, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, OptionError, warn
from pdrcon.base.labels import labels_of
from pdrcon.base.text import as_flags
from pdrcon.reader.names.markers import fold
from pdrcon.reader.names.twins import are_serial, looks_paired
from pdrcon.reader.options import Options

_SUMMARY = r"\W*(?:(?:grand\W)?totals?|sum|means?|average|avg|median|sd|std(?:\W*dev)?)\W*"
_ID_HEADING = re.compile(
    r"(|index|row ?(names?|number)?|no|nr|obs|name|barcode|unnamed \d+|(.* )?id|(r|e|p|s|pt|fam)id"
    r"|(subj(ect)?|patient|participant|person|sample|case|record) ?(id|no|nr|number|code|name)?)"
)
_MEASURED = r"[<>~]? ?-?[\d.,]+ ?[^\d\s]*$"
_RANKED_NUMBERS = r"\d{4}-\d\d-\d\d.*|\D*\d+[^\d/]*( / \D*\d+[^\d/]*)*"
_STARTS_A_NUMBER = re.compile(r"\s*([-+.\d]|inf)", re.IGNORECASE)
_PRINTED_DIGITS = 1e-4
_MOST_STRAYS = 12
# Up to this share of the rows, or a single one, repeats are taken for slips.
_FEW_REPEATS = 0.05
_PLAIN = Options()
IS_OURS = "pdrcon: no user holds these values"
"""The key in `attrs` of a table that has just been parsed."""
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
    return table.index.name != "line" and [*table.index.tolist()] != list(range(len(table)))


def order_in_time(table: Table) -> Array | None:
    """Return the order of rows whose IDs are numbers or ISO dates, unless they are in it."""
    labels = list(map(as_label, table.index))
    if len(set(labels)) < len(labels):
        return None
    try:
        times: list[Any] = list(map(float, labels))
    except ValueError:
        # Several numbers rank from the left only in a date like 2024-12-31, or in a joined key.
        is_ranked = all(re.fullmatch(_RANKED_NUMBERS, label) for label in labels)
        if not (is_ranked and are_serial(labels)):
            return None
        times = [tuple(map(int, re.findall(r"\d+", label))) for label in labels]
    order = np.array(sorted(range(len(times)), key=times.__getitem__))
    return order if (np.diff(order) < 0).any() else None


def is_id_heading(name: object) -> bool:
    """Say whether a heading is one that IDs go by, such as "Patient no" or "ResponseId"."""
    return bool(_ID_HEADING.fullmatch(plain(name)) or re.search(r"[a-z]I[Dd]$", str(name)))


def as_labels(column: Any) -> Any:
    """Write a column as text, whole numbers without a point."""
    return column.astype(object).map(as_label)


def as_label(value: object) -> str:
    """Write a value as text, with one encoding for each accent."""
    return f"{value:.15g}" if isinstance(value, float) else normalize("NFC", str(value))


def misspelt(labels: Any) -> dict[str, str]:
    """Map each level that differs from a commoner one only in case or spacing to that one."""
    usual: dict[str, str] = {}
    levels = labels.value_counts().index
    return {x: own for x in levels if (own := usual.setdefault(fold("".join(x.split())), x)) != x}


def key_of(keys: Table) -> Any:
    """Return each row's name, made from one column or from several."""
    first, *rest = (as_labels(column) for _, column in keys.items())
    return first.str.cat([x.to_numpy() for x in rest], sep=" / ") if rest else first


def text_columns(table: Table) -> list[int]:
    """List the columns that have values, and no number among them."""
    suspects = (k for k, kind in enumerate(table.dtypes.tolist()) if kind.kind not in "biuf")
    columns = ((k, table.iloc[:, k]) for k in suspects)
    return [k for k, x in columns if x.notna().any() and not _has_number(x)]


def _has_number(column: Any) -> bool:
    """Say whether any cell is a number. Parsing is slow, so plain words are spared it."""
    may_be = [not isinstance(x, str) or bool(_STARTS_A_NUMBER.match(x)) for x in column.tolist()]
    return bool(as_numbers(column[may_be]).notna().any())


def remarks(table: Table) -> list[int]:
    """List the columns of text, but for measurements that were written with a unit."""
    starts = {
        k: table.iloc[:, k].dropna().astype(str).str.match(_MEASURED) for k in text_columns(table)
    }
    return [k for k, measured in starts.items() if not measured.all()]


def numbers_in(table: Table) -> Array:
    """Return a table as floats, with NaN for whatever is no number."""
    if all(kind.kind in "biuf" for kind in table.dtypes):
        return np.asarray(table.astype(float))
    return np.column_stack([as_numbers(column) for _, column in table.items()])


def dropping(table: Table, positions: Collection[int]) -> Table:
    """Leave out columns by position. If they were just numbered, they are numbered again."""
    if not positions:
        return table
    rest = table.iloc[:, [k for k in range(table.shape[1]) if k not in positions]]
    return rest if labels_of(table) else rest.set_axis(range(rest.shape[1]), axis=1)


def without_text(table: Table, text: list[int]) -> Table:
    """Leave out these columns of text, with a notice."""
    if text:
        warn(f"Left out, for having no numbers: {checks.listing(table.columns[text], 30)}.")
    return dropping(table, text)


def _id_columns(table: Table, spared: Collection[str]) -> list[int]:
    """Find the columns that name the subjects."""
    names, text = labels_of(table), text_columns(table)
    headed = [k for k, name in enumerate(names or ()) if is_id_heading(name)]
    suspects = {*headed, *text}
    pattern = looks_paired(names) if names and suspects else None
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


def with_ids(
    table: Table,
    spared: Collection[str] = (),
    subject: Sequence[str] = (),
    options: Options = _PLAIN,
) -> Table:
    """Move the ID columns out of the way, and the first, or the `subject`, into the index."""
    import pandas as pd

    ids = _id_columns(table, {*spared, *subject}) if table.shape[1] else []
    if ids:
        warn(f"Taken to name the rows, and not as variables: {checks.listing(table.columns[ids])}.")
    # Row numbers say less than real IDs, so of several the first with a heading is used.
    real = [k for k in ids if not re.match(r"$|unnamed|index|row", plain(table.columns[k]))]
    stated = [list(map(str, table.columns)).index(name) for name in subject]
    if not (keys := stated or (real or ids)[:1]):
        return table
    table = with_keys(table, keys, options.drop_incomplete)
    if options.drop_repeats:
        table = without_repeats(table, table.duplicated().to_numpy())
    labels = key_of(table.iloc[:, keys])
    _check_ids(table, labels)
    return dropping(table.set_axis(pd.Index(list(labels), dtype=object)), {*ids, *stated})


def with_keys(table: Table, keys: Sequence[int], drop: bool) -> Table:
    """Refuse the rows that lack one of these columns, or drop them. Empty rows just go."""
    if not (lacking := table.iloc[:, keys].isna().to_numpy().any(axis=1)).any():
        return table
    if (lost := lacking & table.notna().to_numpy().any(axis=1)).any():
        names = " or ".join(repr(str(name)) for name in table.columns[keys])
        first = row_name(table, lost.argmax())
        fault = f"There is no {names} on {lost.sum()} of the rows, first on {first}."
        if not drop:
            raise OptionError(
                f"{fault} Fill it in, or drop them by drop_incomplete=True (--drop-incomplete).",
                {"drop_incomplete": True},
            )
        warn(f"{fault} They are dropped.")
    return table[~lacking]


def refuse_summary(table: Table, labels: Any) -> None:
    """Refuse a row that is labelled as a total or a mean."""
    if (summary := labels.str.casefold().str.fullmatch(_SUMMARY).to_numpy(bool)).any():
        raise InputError(
            f"The label on {row_name(table, summary.argmax())} is that of a summary row. Remove it."
        )


def are_few(repeated: Array) -> bool:
    """Say whether the marked rows are few enough to have been entered twice by mistake."""
    return bool(repeated.sum() <= max(1, _FEW_REPEATS * len(repeated)))


def without_repeats(table: Table, repeated: Array) -> Table:
    """Drop the marked rows, with a notice."""
    if repeated.any():
        first = row_name(table, int(repeated.argmax()))
        warn(f"Dropped as repeats: {repeated.sum()} of the rows, the first on {first}.")
    return table[~repeated]


def repeat_error(fault: str, table: Table, repeated: Array, if_few: bool = False) -> InputError:
    """Refuse repeated IDs. Offer to drop the rows that are exact copies, or any `if_few`."""
    if table.duplicated().sum() == repeated.sum() or (if_few and are_few(repeated)):
        advice = "To keep only the first of such rows, give drop_repeats=True (--drop-repeats)."
        return OptionError(f"{fault} {advice}", {"drop_repeats": True})
    return InputError(fault)


def _check_ids(table: Table, labels: Any) -> None:
    refuse_summary(table, labels)
    if (repeated := labels.duplicated().to_numpy()).any():
        first = repeated.argmax()
        fault = (
            f"The ID {labels.iloc[first]} in column {str(labels.name)!r} is repeated "
            f"on {row_name(table, first)}. {LONG} Otherwise correct or remove the repeat. If the "
            "column does not name the subjects, leave it out with exclude= (--exclude)."
        )
        raise repeat_error(fault, table, repeated)


def with_missing_at(table: Table, codes: Sequence[object]) -> Table:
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
    values = numbers_in(table)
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
    advice = f"{fault} Correct it, or mark it as missing with na_values= ({as_flags(remedy)})."
    # A cell with a digit, such as "<0.1" or "2 kg", holds a value, which must not be lost unasked.
    raise InputError(advice) if re.search(r"\d", "".join(strays)) else OptionError(advice, remedy)


def is_matrix(table: Table | Array) -> bool:
    """Say whether a table of numbers is square and symmetric, in its labels or in its numbers."""
    if table.shape[0] != table.shape[1]:
        return False
    rows, columns = labels_of(table, "index"), labels_of(table)
    if rows and columns and set(rows) == set(columns):
        return True
    values = np.asarray(table)
    return bool(np.allclose(values, values.T, rtol=_PRINTED_DIGITS, atol=0))
