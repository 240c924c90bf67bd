"""What a table's rows and columns stand for."""

import re
from collections.abc import Sequence

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.data import frames, markers, pairing
from pdrcon.data.labels import labels_of
from pdrcon.errors import InputError, warn

_VARIABLE = re.compile(
    r"(hugo |ensembl )?(genes?|symbol|probes?|features?|variables?|proteins?|region|roi)( .*)?"
)
_SUBJECT = re.compile(r"(subj(ect)?|patient|participant|person|case)( .*)?")
_BARCODE = re.compile(r"(TCGA[-.]\w\w[-.]\w{4})[-.](\d\d)([A-Z]([-.].*)?)?")
# TCGA's codes for a primary tumour and for the healthy tissue beside it.
_TISSUES = {"01": "T", "11": "H"}


def square(table: Table) -> Table:
    """Put the rows of a labelled matrix in the order of its columns."""
    rows, columns = list(map(str, table.index)), list(map(str, table.columns))
    reordered = (
        frames.has_row_names(table) and len(set(rows)) == len(rows) and set(rows) == set(columns)
    )
    return table.set_axis(rows).loc[columns] if reordered else table


def variables_are_rows(table: Table, corner: str) -> bool:
    """Decide which way a table lies, from its labels and the heading above the row labels."""
    rows, columns = list(map(str, table.index)), labels_of(table)
    if not frames.has_row_names(table) or _SUBJECT.fullmatch(frames.plain(corner)):
        return False
    if _VARIABLE.fullmatch(frames.plain(corner)) or _barcodes(columns or []):
        warn("The variables are in the rows, by the look of the labels.")
        return True
    if _barcodes(rows) or _are_ids(rows):
        return False
    if pairing.looks_paired(rows) or (
        columns and pairing.looks_paired(columns) and _are_ids(columns, 2)
    ):
        raise InputError(
            f"It is unclear whether the variables are the rows ({checks.listing(rows[:2])}, ...) "
            'or the columns. Give variables="rows" or "columns" (--variables).'
        )
    return False


def _are_ids(names: Sequence[str], least: int = 1) -> bool:
    """Say whether the names, less any marker of a side, are serial numbers such as P01."""
    pattern = pairing.looks_paired(names)
    stems = pattern.stems if pattern else names
    lettered = least == 1 or (len(stems) > 5 and not stems[0].isdigit())
    return lettered and pairing.are_serial(stems)


def _barcodes(names: Sequence[str]) -> list[re.Match[str]] | None:
    found = [match for name in names if (match := _BARCODE.fullmatch(name))]
    return found if found and len(found) == len(names) else None


def sides_in_rows(
    table: Table, transposed: bool, rule: pairing.Rule
) -> tuple[Table, Table, list[str]] | None:
    """Split a table whose rows are samples, if it is their names that give the sides."""
    rows, columns = list(map(str, table.index)), labels_of(table)
    if (
        not frames.has_row_names(table)
        or isinstance(rule, str)
        or (columns and pairing.looks_paired(columns))
    ):
        return None
    wanted = [x for x in rule or () if isinstance(x, str)] if isinstance(rule, Sequence) else []
    if (codes := _barcodes(rows)) and len(present := list(dict.fromkeys(m[2] for m in codes))) > 1:
        chosen = wanted or present
        if len(chosen) != 2 or not set(chosen) <= set(present):
            raise InputError(
                f"The samples are of the types {checks.listing(present)}. Choose two, "
                "with pairing= (--pairing)."
            )
        left, right = (
            table[[m[2] == code for m in codes]].set_axis([m[1] for m in codes if m[2] == code])
            for code in chosen
        )
        return left, right, [_TISSUES.get(code, code) for code in chosen]
    if wanted:
        pattern = next((found for found in markers.patterns(rows, wanted) if found.pairs), None)
    elif rule is None and (transposed or pairing.looks_paired(rows)):
        pattern = None if columns and _pairs_alone(columns) else pairing.find_pattern(rows)
    else:
        pattern = None
    if pattern is None:
        return None
    order = list(pairing.pair(rows, len(rows), pattern.sides).order)
    left, right = (
        table.iloc[half].set_axis(pattern.stems) for half in np.split(np.array(order), 2)
    )
    return left, right, list(pattern.sides)


def _pairs_alone(names: Sequence[str]) -> bool:
    return len(names) > 2 and any(
        2 * len(found.pairs) == len(names) for found in markers.patterns(names)
    )
