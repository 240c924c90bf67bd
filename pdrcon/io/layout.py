"""What a table's rows and columns stand for."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.text import as_flags
from pdrcon.data import frames, markers, pairing, vocabulary
from pdrcon.data.labels import labels_of
from pdrcon.errors import InputError, OptionError, warn

_VARIABLE = re.compile(
    r"(hugo |ensembl )?(genes?|symbol|probes?|features?|variables?|proteins?|region|roi)( .*)?"
    r"|id ref"
)
_SUBJECT = re.compile(r"(subj(ect)?|patient|participant|person|case)( .*)?")


def square(table: Table) -> Table:
    """Put the rows of a labelled matrix in the order of its columns."""
    rows, columns = list(map(str, table.index)), list(map(str, table.columns))
    reordered = (
        frames.has_row_names(table) and len(set(rows)) == len(rows) and set(rows) == set(columns)
    )
    return table.set_axis(rows).loc[columns] if reordered else table


def names_variables(table: Table) -> bool:
    """Say whether the first column is headed, and filled, like a list of genes or regions."""
    heading, first = frames.plain(table.columns[0]), table.iloc[:, 0]
    if not _VARIABLE.fullmatch(heading) or (frames.as_numbers(first).dropna() % 1).any():
        return False
    is_text = frames.as_numbers(first).isna().any()
    if heading.startswith(("region", "roi")):  # It may be where each subject lives.
        return bool(is_text and first.is_unique)
    return bool((is_text or "id" in heading.split()) and 2 * first.nunique() > len(first))


def transposed(table: Table) -> Table:
    """Turn a table that has a variable a row, named by its first column or by its index."""
    if (
        not frames.has_row_names(table) and 0 in frames.text_columns(table.iloc[:, :1])
    ) or names_variables(table):
        names = frames.as_labels(table.iloc[:, 0].astype(object).fillna("unnamed"))
        table = frames.dropping(table, [0]).set_axis(_distinct(list(names)))
    table = frames.with_ids(table) if not frames.has_row_names(table) else _without_notes(table)
    return (table if frames.has_row_names(table) else table.reset_index(drop=True)).T


def _without_notes(table: Table) -> Table:
    """Leave out the columns that describe the variables: other IDs, and text."""
    ids = [k for k, name in enumerate(table.columns) if frames.is_id_heading(name)]
    if notes := sorted({*ids, *frames.text_columns(table)}):
        warn(f"Taken to describe the variables: {checks.listing(table.columns[notes])}.")
    return frames.dropping(table, notes)


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    found = []
    for name in names:
        seen[name] += 1
        found.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if repeated := [name for name, count in seen.items() if count > 1]:
        warn(
            f"The name {checks.listing(repeated)} is repeated. Each row is kept as a variable, the "
            f"second as '{repeated[0]} (2)'. To keep one, use exclude= (--exclude)."
        )
    return found


def by_titles(table: Table, titles: Mapping[str, str]) -> Table:
    """Name the samples of a series matrix by their titles, if those show the sides."""
    names = [titles.get(name, name) for name in table.index]
    if len(set(names)) < len(names) or not pairing.looks_paired(names):
        raise InputError(
            "The probes are in the rows, but the samples' titles do not show their sides. Give a "
            "table of sample, subject and side as sample_sheet= (--sample-sheet)."
        )
    warn(f"The sides are taken from the samples' titles, such as {names[0]!r}.")
    return table.set_axis(names)


def tissues(left: Table, right: Table) -> list[str] | None:
    """Name two tables by their TCGA sample types, if each has one of its own."""
    kinds = [{m[2] for m in _barcodes(list(map(str, x.index))) or ()} for x in (left, right)]
    if any(len(own) != 1 for own in kinds) or kinds[0] == kinds[1]:
        return None
    return [vocabulary.TISSUES.get(code, code) for (code,) in kinds]


def variables_are_rows(table: Table, corner: str) -> bool:
    """Decide which way a table lies, from its labels and the heading above the row labels."""
    rows, columns = list(map(str, table.index)), labels_of(table)
    if not frames.has_row_names(table) or _SUBJECT.fullmatch(frames.plain(corner)):
        return False
    if _VARIABLE.fullmatch(frames.plain(corner)) or _barcodes(columns or []):
        return True
    if _barcodes(rows) or _are_ids(rows):
        return False
    if pairing.looks_paired(rows) or (
        columns and pairing.looks_paired(columns) and _are_ids(columns, 2)
    ):
        raise OptionError(
            f"It is unclear whether the variables are the rows ({checks.listing(rows[:2])}, ...) "
            'or the columns. Give variables="rows" or "columns" (--variables).',
            {"variables": "rows"},
            {"variables": "columns"},
        )
    return False


def _are_ids(names: Sequence[str], least: int = 1) -> bool:
    """Say whether the names, less any marker of a side, are serial numbers such as P01."""
    pattern = pairing.looks_paired(names)
    stems = pattern.stems if pattern else names
    lettered = least == 1 or (len(stems) > 5 and not stems[0].isdigit())
    return lettered and pairing.are_serial(stems)


def _barcodes(names: Sequence[str]) -> list[re.Match[str]] | None:
    found = [match for name in names if (match := re.fullmatch(vocabulary.BARCODE, name))]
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
        by_name = {name: code for code, name in vocabulary.TISSUES.items()} | {"N": "11"}
        chosen = [by_name.get(side.upper(), side) for side in wanted] or present
        if len(chosen) != 2 or not set(chosen) <= set(present):
            usual = [tuple(vocabulary.TISSUES)] if set(vocabulary.TISSUES) <= set(present) else []
            remedies = [{"pairing": two} for two in usual or combinations(present, 2)]
            raise OptionError(
                f"The samples are of the types {checks.listing(present)}. Choose two, with "
                f"pairing= (--pairing), such as {as_flags(remedies[0])}.",
                *remedies,
            )
        left, right = (
            table[[m[2] == code for m in codes]].set_axis([m[1] for m in codes if m[2] == code])
            for code in chosen
        )
        return left, right, [vocabulary.TISSUES.get(code, code) for code in chosen]
    if wanted:
        pattern = next((found for found in markers.patterns(rows, wanted) if found.pairs), None)
    elif rule is None and (transposed or pairing.looks_paired(rows)):
        pattern = None if columns and _pairs_alone(columns) else pairing.find_pattern(rows)
    else:
        pattern = None
    if pattern is None:
        return None
    # A sample without a mate is a subject who lacks a side.
    left, right = (markers.carriers(rows, pattern, side) for side in range(2))
    if others := [name for k, name in enumerate(rows) if k not in left | right]:
        warn(f"Left out, as they are marked for neither side: {checks.listing(others)}.")
    first, second = (table.iloc[list(own)].set_axis(list(own.values())) for own in (left, right))
    return first, second, list(pattern.sides)


def _pairs_alone(names: Sequence[str]) -> bool:
    return len(names) > 2 and any(
        2 * len(found.pairs) == len(names) for found in markers.patterns(names)
    )
