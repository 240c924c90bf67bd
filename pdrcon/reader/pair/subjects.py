"""Which rows of several tables, one for each side, are of one subject."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, Question, refuse_unless, warn
from pdrcon.base.labels import labels_of
from pdrcon.reader import frames
from pdrcon.reader.names import vocabulary
from pdrcon.reader.names.markers import fold
from pdrcon.reader.names.twins import readings
from pdrcon.reader.options import Options

_MOSTLY, _DISTINCT, _COLUMNS_LOOKED_AT = 0.8, 0.85, 10
# In fewer rows, two columns of small whole numbers can agree by chance.
_BEYOND_CHANCE = 10
_IF_INDEPENDENT = "If each side has its own subjects, give independent=True (--independent)."
_BY_POSITION = (
    "The tables have no IDs, so only their order can say which rows are of one subject. If a "
    f"column names the subjects, give it as subject= (--subject). {_IF_INDEPENDENT}"
)


def aligned(
    tables: list[Table], sides: Sequence[str], spared: Collection[str], options: Options
) -> list[Table]:
    """Give the tables the same rows. No column among the `spared` is an ID."""
    is_array = labels_of(tables[0]) is None and tables[0].index.name != "line"
    key: list[str] = []
    for k in range(1, 1 if options.independent else len(tables)):
        tables[k], key = on_shared_key(tables[0], tables[k], spared)
    tables = [frames.with_ids(table, spared, key, options) for table in tables]
    if options.drop_repeats:
        copies = [table.index.duplicated() & table.duplicated().to_numpy() for table in tables]
        tables = list(map(frames.without_repeats, tables, copies))
    if options.independent:
        return _own_subjects(tables, sides)
    if any(map(frames.has_row_names, tables)):
        return _same_subjects(tables)
    if len(set(lengths := [len(table) for table in tables])) > 1:
        raise Question(
            f"The tables have {' and '.join(map(str, lengths))} rows. Give each subject a row in "
            f"both, or name the column of IDs with subject= (--subject). {_IF_INDEPENDENT}",
            {"independent": True},
        )
    if not is_array:
        is_allowed = options.as_is or not options.is_file
        refuse_unless(is_allowed, _BY_POSITION, {"independent": True}, {"as_is": True})
    return [table.set_axis(tables[0].index) for table in tables]


def _same_subjects(tables: Sequence[Table]) -> list[Table]:
    """Align the rows. A subject who lacks a side gets missing values there."""
    if any(table.index.name == "line" for table in tables):
        raise InputError(
            "Only one of the tables names its subjects. Give both a column of IDs, and name it "
            "with subject= (--subject)."
        )
    tables = [table.set_axis(table.index.map(str).rename(None)) for table in tables]
    for k in range(1, len(tables)):
        if tables[0].index.intersection(tables[k].index).empty:
            first, second = _patients(list(tables[0].index), list(tables[k].index))
            tables[0], tables[k] = tables[0].set_axis(first), tables[k].set_axis(second)
    subjects = tables[0].index
    for table in tables:
        if (repeated := table.index.duplicated()).any():
            fault = (
                f"The subject {table.index[repeated][0]!r} has two rows for one side. "
                "Remove one, or if several columns name a subject, give subject= (--subject)."
            )
            raise frames.repeat_error(fault, table, repeated)
        subjects = subjects.union(table.index, sort=False)
    return [table.reindex(subjects) for table in tables]


def _own_subjects(tables: Sequence[Table], sides: Sequence[str]) -> list[Table]:
    """Give independent groups one list of subjects, each of whom has values in one table only."""
    labels = [
        f"{x} of {side}" for table, side in zip(tables, sides, strict=True) for x in table.index
    ]
    ends = np.cumsum([len(table) for table in tables])
    placed = (x.set_axis(range(end - len(x), end)) for x, end in zip(tables, ends, strict=True))
    return [table.reindex(range(ends[-1])).set_axis(labels) for table in placed]


def on_shared_key(left: Table, right: Table, spared: Collection[str]) -> tuple[Table, list[str]]:
    """Find a column that has nearly the same distinct values in both tables, under any names.

    Return the right table with the left one's name for it, and that name. Columns of ranks all
    share their values, so a column counts only if it matches no second one, but for row numbers.
    """
    if not (labels_of(left) and labels_of(right)) or frames.has_row_names(left):
        return right, []
    first, second = (_distinct_columns(table, spared) for table in (left, right))
    matches = [
        (a, b)
        for a, own in first.items()
        for b, other in second.items()
        if len(own.keys() & other.keys()) >= _MOSTLY * min(len(own), len(other))
    ]
    counters = [{x for x, labels in own.items() if _counts(labels)} for own in (first, second)]
    reordered = [
        (a, b)
        for a, b in matches
        if list(first[a]) != list(second[b]) and not (a in counters[0] and b in counters[1])
    ]
    keys = [
        (a, b)
        for a, b in reordered
        if {x for x, y in reordered if y == b} <= {a, *counters[0]}
        and {y for x, y in reordered if x == a} <= {b, *counters[1]}
    ]
    # In the same order, only a first column of whole numbers is taken for an ID.
    name = str(left.columns[0])
    is_named = any(map(frames.is_id_heading, left.columns))
    is_first = (name, name) in matches and all(map(str.isdigit, first[name]))
    if is_first and not (reordered or is_named):
        keys = [(name, name)]
    if not keys or left.shape[1] == 1:
        return right, []
    a, b = max(keys, key=lambda key: (fold(key[0]) == fold(key[1]), frames.is_id_heading(key[0])))
    # A measure of the whole subject, such as the brain's volume, also matches. It is no ID.
    leading = name, str(right.columns[0])
    if leading in matches and not (_counts(first[name]) or frames.is_id_heading(a)):
        a, b = leading
    warn(f"The two tables are joined on {a!r}" + (f" and {b!r}." if a != b else "."))
    return right.rename(columns=lambda name: {a: b, b: a}.get(str(name), name)), [a]


def _counts(labels: Collection[str]) -> bool:
    """Say whether labels just number the rows, from 0 or from 1."""
    return any(list(labels) == [str(k + start) for k in range(len(labels))] for start in (0, 1))


def _distinct_columns(table: Table, spared: Collection[str]) -> dict[str, dict[str, None]]:
    """Return the values, in order, of each column near the ends in which few are repeated."""
    ends = {*table.columns[:_COLUMNS_LOOKED_AT], *table.columns[-_COLUMNS_LOOKED_AT:]}
    return {
        str(name): dict.fromkeys(frames.as_labels(column.dropna()))
        for k, (name, column) in enumerate(table.items())
        if name in ends and name not in spared and column.nunique() > _DISTINCT * len(table)
        if k == 0 or len(table) >= _BEYOND_CHANCE
    }


def _patients(first: list[str], second: list[str]) -> tuple[list[str], list[str]]:
    """Take the side's marker off the names of samples, which leaves those of the subjects."""
    codes = [re.fullmatch(vocabulary.BARCODE, name) for name in first + second]
    names = [code[1] if code else "" for code in codes]
    if not all(codes):
        names = first + second
        for pattern in readings(names)[:1]:
            for stem, (a, *_, b) in zip(pattern.stems, pattern.pairs, strict=True):
                if pattern.known and a < len(first) <= b:
                    names[a] = names[b] = stem
    if not set(names[: len(first)]) & set(names[len(first) :]):
        raise Question(
            f"The sides have no subject in common ({first[0]!r} against {second[0]!r}, for "
            "example). Label the rows of both alike, or of neither to match them by position. "
            + _IF_INDEPENDENT,
            {"independent": True},
        )
    return names[: len(first)], names[len(first) :]
