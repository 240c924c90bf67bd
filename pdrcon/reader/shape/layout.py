"""What a table's rows and columns stand for."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations, takewhile

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, OptionError, Question, warn
from pdrcon.base.labels import labels_of
from pdrcon.base.sides import plain_sides
from pdrcon.base.text import as_flags
from pdrcon.reader import frames
from pdrcon.reader.names import markers, vocabulary
from pdrcon.reader.names.twins import are_serial, looks_paired, of_markers, readings
from pdrcon.reader.options import Options, Shaped
from pdrcon.reader.pair.pairing import find_pattern, rows_are_like_variables

_VARIABLE = re.compile(
    r"(hugo |ensembl )?(genes?|symbol|probes?|features?|variables?|proteins?|region|roi)( .*)?"
    r"|(metabolite|compound|analyte|transcript|peptide|lipid)s?( .*)?|id ref"
)
_PLACES = ("region", "roi")  # These may also be where each subject lives.
_LEAST_SAMPLES, _FEW_ITEMS = 6, 5
_SUBJECT = re.compile(r"(subj(ect)?|patient|participant|person|case)( .*)?")


def square(table: Table) -> Table:
    """Put the rows of a labelled matrix in the order of its columns."""
    rows, columns = list(map(str, table.index)), list(map(str, table.columns))
    reordered = (
        frames.has_row_names(table) and len(set(rows)) == len(rows) and set(rows) == set(columns)
    )
    return table.set_axis(rows).loc[columns] if reordered else table


def _names_first(table: Table) -> Table:
    """Move a column that is headed and filled like a list of variables to the front."""
    headed = (k for k, name in enumerate(table.columns) if _VARIABLE.fullmatch(frames.plain(name)))
    first = next((k for k in headed if _lists_variables(table.iloc[:, k:])), 0)
    return (
        table.iloc[:, [first, *range(first), *range(first + 1, table.shape[1])]] if first else table
    )


def _labels(table: Table) -> tuple[str, list[str], Table]:
    """Return the heading of the rows' labels, those labels if there are any, and the numbers."""
    table = _names_first(table)
    text = frames.text_columns(table)
    is_named = frames.is_id_heading(table.columns[0]) or _lists_variables(table) or 0 in text
    if frames.has_row_names(table):
        heading, rows = table.index.name or "", list(map(str, table.index))
    elif is_named:
        heading, rows, text = table.columns[0], list(frames.as_labels(table.iloc[:, 0])), [0, *text]
    else:
        heading, rows = "", []
    return frames.plain(heading), rows, frames.dropping(table, set(text))


def variables_are_rows(table: Table) -> bool:
    """Decide which way a table lies: by the heading of its labels, or by TCGA's barcodes."""
    heading, rows, numbers = _labels(table)
    columns = labels_of(numbers) or []
    if _SUBJECT.fullmatch(heading):
        return False
    is_listed = not frames.has_row_names(table) and _lists_variables(_names_first(table))
    if is_listed or _barcodes(columns):
        return True
    if _barcodes(rows) or len(columns) < _LEAST_SAMPLES or heading.startswith(_PLACES):
        return False
    return bool(_VARIABLE.fullmatch(heading) and readings(columns))


def refuse_if_unclear(table: Table) -> None:
    """Ask which way a table lies, if its rows look more like variables than like subjects."""
    heading, rows, numbers = _labels(table)
    if _SUBJECT.fullmatch(heading) or _barcodes(rows):
        return
    columns = labels_of(numbers) or []
    in_rows, in_columns = looks_paired(rows), next(iter(readings(columns)), None)
    stems = in_columns.stems if in_columns else columns
    are_lettered = in_columns is not None and not stems[0].isdigit()
    are_samples = are_lettered and looks_paired(columns) and len(stems) > _FEW_ITEMS
    has_names = len(set(rows)) == len(rows) > 0 and not are_serial(
        in_rows.stems if in_rows else rows
    )
    by_names = has_names and (in_rows or (are_samples and are_serial(stems)))
    may_turn = len(columns) >= _LEAST_SAMPLES and _are_codes(stems) and (rows or are_lettered)
    if by_names or (may_turn and rows_are_like_variables(numbers)):
        raise Question(
            f"It is unclear whether the variables are the rows or the columns, such as "
            f'{checks.listing(columns[:2])}. Give variables="rows" or "columns" (--variables). '
            "If the samples' names do not show their sides, give sample_sheet= (--sample-sheet).",
            {"variables": "rows"},
            {"variables": "columns"},
        )


def _are_codes(names: Sequence[str]) -> bool:
    """Say whether names look like those of subjects: serial numbers, or codes of one form."""
    forms = {re.sub(r"[^\W_]", "x", name) for name in names}
    has_digits = all(re.search(r"\d", name) for name in names)
    return len(names) > 2 and has_digits and (len(forms) == 1 or are_serial(names))


def _lists_variables(table: Table) -> bool:
    """Say whether the first column is headed, and filled, like a list of genes or regions."""
    heading, first = frames.plain(table.columns[0]), table.iloc[:, 0]
    if (
        not _VARIABLE.fullmatch(heading)
        or ((numbers := frames.as_numbers(first)).dropna() % 1).any()
    ):
        return False
    is_text = numbers.isna().any()
    if heading.startswith(_PLACES):
        return bool(is_text and first.is_unique)
    return bool((is_text or "id" in heading.split()) and 2 * first.nunique() > len(first))


def transposed(table: Table) -> Table:
    """Turn a table that has a variable a row, named by its first column or by its index."""
    table = _names_first(table).dropna(how="all")
    is_text = 0 in frames.text_columns(table.iloc[:, :1])
    if (is_text and not frames.has_row_names(table)) or _lists_variables(table):
        names = frames.as_labels(table.iloc[:, 0].astype(object).fillna("unnamed"))
        frames.refuse_summary(table[-1:], names[-1:])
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
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if repeated := [name for name, count in seen.items() if count > 1]:
        warn(
            f"The name {checks.listing(repeated)} is repeated. Each row is kept as a variable, the "
            f"second as '{repeated[0]} (2)'. To keep one, use exclude= (--exclude)."
        )
    return distinct


def by_titles(table: Table, titles: Mapping[str, str]) -> Table:
    """Name the samples of a series matrix by their titles, if those show the sides."""
    names = [titles.get(name, name) for name in table.index]
    if len(set(names)) < len(names) or not looks_paired(names):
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


def _barcodes(names: Sequence[str]) -> list[re.Match[str]] | None:
    codes = list(
        filter(None, takewhile(bool, (re.fullmatch(vocabulary.BARCODE, x) for x in names)))
    )
    return codes if codes and len(codes) == len(names) else None


def sides_in_rows(table: Table, is_transposed: bool, options: Options) -> Shaped | None:
    """Split a table whose rows are samples, if it is their names that give the sides."""
    columns, rule = labels_of(table), options.pairing
    is_stated = options.n_sides == 1 or isinstance(rule, str)
    if is_stated or not frames.has_row_names(table) or (columns and looks_paired(columns)):
        return None
    rows = list(map(str, table.index))
    wanted = [x for x in rule or () if isinstance(x, str)] if isinstance(rule, Sequence) else []
    if (codes := _barcodes(rows)) and len({code[2] for code in codes}) > 1:
        return _by_tissue(table, codes, wanted, options)
    pattern = of_markers(rows, wanted) if wanted else None
    may_show = rule is None and (is_transposed or looks_paired(rows))
    if may_show and not (columns and _pairs_alone(columns)):
        pattern = find_pattern(rows, n_sides=options.n_sides)
    if pattern is None:
        return None
    # A sample without a mate is a subject who lacks a side.
    carriers = [markers.carriers(rows, pattern, side) for side in range(len(pattern.markers))]
    if others := [name for k, name in enumerate(rows) if not any(k in own for own in carriers)]:
        warn(f"Left out, as they are marked for neither side: {checks.listing(others)}.")
    tables = [table.iloc[list(own)].set_axis(list(own.values())) for own in carriers]
    return Shaped(tables, options, options.sides or pattern.sides)


def _by_tissue(
    table: Table, codes: list[re.Match[str]], wanted: list[str], options: Options
) -> Shaped:
    present = list(dict.fromkeys(code[2] for code in codes))
    by_name = {name: code for code, name in vocabulary.TISSUES.items()} | {"N": "11"}
    chosen = [by_name.get(side.upper(), side) for side in wanted] or present
    if len(chosen) != (len(wanted) or options.n_sides) or not set(chosen) <= set(present):
        usual = [tuple(vocabulary.TISSUES)] if set(vocabulary.TISSUES) <= set(present) else []
        remedies = [{"pairing": two} for two in usual or combinations(present, 2)]
        raise OptionError(
            f"The samples are of the types {checks.listing(present)}. Choose two, with "
            f"pairing= (--pairing), such as {as_flags(remedies[0])}.",
            *remedies,
        )
    tables = [
        table[[m[2] == code for m in codes]].set_axis([m[1] for m in codes if m[2] == code])
        for code in chosen
    ]
    return Shaped(tables, options, options.sides or [vocabulary.TISSUES.get(x, x) for x in chosen])


def _pairs_alone(names: Sequence[str]) -> bool:
    frequent = markers.patterns(names, least=plain_sides(len(names)).width)
    return len(names) > 2 and any(
        x.filled == len(names) for x in [*frequent, *markers.grids(names)] if len(x.pairs) > 1
    )
