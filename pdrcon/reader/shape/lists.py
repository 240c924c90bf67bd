"""The small tables that go with the data: pairs, new names, and sample sheets."""

from collections.abc import Mapping
from pathlib import Path

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, OptionError, refuse_unless, warn
from pdrcon.base.text import as_flags
from pdrcon.reader import columns, frames
from pdrcon.reader.clean import covariates
from pdrcon.reader.open import cells
from pdrcon.reader.open.sources import open_labels
from pdrcon.reader.options import File, Options, as_list
from pdrcon.reader.shape.keys import keys_of


def name_pairs(
    what: str, given: Mapping[str, str] | File, present: list[str]
) -> list[tuple[str, str]]:
    """Return pairs of names, the first of each a column. A file may have a header."""
    if isinstance(given, Mapping):
        rows = [[str(a), str(b)] for a, b in given.items()]
    else:
        rows = [row[:2] for row in open_labels(Path(given)) if not any(row[2:])]
        rows = rows[1:] if rows and not set(rows[0]) & set(present) else rows
    if not rows or not all(len(row) == 2 and all(row) for row in rows):
        raise InputError(f"{what} (--{what}) must have two names on each line, and no more.")
    if unknown := [first for first, _ in rows if first not in present]:
        raise InputError(
            f"{what} (--{what}) names {checks.listing(unknown)}, but the columns are "
            f"{checks.listing(present)}. Correct the names."
        )
    return [(first, second) for first, second in rows]


def sample_sheet(path: File) -> Table:
    """Read a table that has a header, and a row for each sample."""
    import numpy as np
    import pandas as pd

    rows = open_labels(Path(path))
    if len(rows) < 2:
        raise InputError(f"{Path(path).name} needs a header, and a row for each sample.")
    body = np.array(rows[1:], dtype=object)
    return pd.DataFrame({name: body[:, k] for k, name in enumerate(rows[0])}, dtype=object)


def column_of_samples(sheet: Table, names: list[str]) -> tuple[str, int]:
    """Return the column of a sheet that holds most of these names, and how many it holds."""
    counts = {name: int(sheet[name].isin(names).sum()) for name in sheet if sheet[name].is_unique}
    return max(counts.items(), key=lambda item: item[1], default=("", 0))


def with_sheet(table: Table, sheet: Table, options: Options) -> Table:
    """Turn a table that has a row for each sample into a long one, by the sheet's columns."""
    names, subject, group = list(map(str, table.index)), options.subject, options.group
    key, count = column_of_samples(sheet, names)
    if not count:
        raise InputError(
            f"No column of the sample sheet holds the names of the samples, such as {names[0]!r}. "
            "Give it one, with each sample once."
        )
    if count < len(names):
        listed = set(sheet[key])
        absent = [name for name in names if name not in listed]
        warn(f"Left out, as the sample sheet does not list them: {checks.listing(absent)}.")
    sheet = sheet[sheet[key].isin(names)].set_index(key, drop=False).rename_axis(None)
    sheet = sheet.mask(sheet.map(lambda cell: cell.casefold() in cells.MISSING))
    if not subject or group is None:
        remedies = keys_of(sheet)
        advice = f": {' or '.join(map(as_flags, remedies))}" if remedies else ""
        raise OptionError(
            f"Say which of the sample sheet's columns, {checks.listing(sheet.columns)}, give the "
            f"subject and the side, with subject= and group= (--subject, --group){advice}.",
            *remedies,
        )
    keys = sheet[columns.resolved([*as_list(subject), group], columns.names_of(sheet))]
    adjusters = columns.of_covariates(options.covariates, columns.names_of(sheet))
    own = {name: cells.converted(sheet[name].fillna("").to_numpy(), ".") for name in adjusters}
    return keys.assign(**own).join(table.set_axis(names))


def of_subjects(sheet: Table, wanted: list[str], as_is: bool, table: Table) -> Table:
    """Look up the covariates of a table's rows, in a sheet that has a row for each subject."""
    import pandas as pd

    sheet = pd.DataFrame({x: cells.converted(own.to_numpy(), ".") for x, own in sheet.items()})
    if frames.has_row_names(table):
        names = list(map(frames.as_label, table.index))
        labels = sheet.apply(frames.as_labels)
        key, count = column_of_samples(labels, names)
        if 2 * count < len(names):
            raise InputError(
                f"No column of the sample sheet holds most of the IDs, such as {names[0]!r}. Give "
                "it one, with each subject once."
            )
        sheet = sheet.set_axis(labels[key]).reindex(names)
    elif len(sheet) == len(table):
        refuse_unless(
            as_is,
            "The table has no IDs, so only position can join the sample sheet's rows to it. Give "
            "both a column of IDs, and name the table's with subject= (--subject).",
        )
    else:
        raise InputError(
            f"The table has {len(table)} rows and no IDs, and the sample sheet has {len(sheet)}. "
            "Give both a column of IDs, and name the table's with subject= (--subject)."
        )
    return covariates.chosen(sheet.set_axis(table.index), wanted)
