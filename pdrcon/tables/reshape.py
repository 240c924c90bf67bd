"""Several tables, one for each side, brought into one row a subject."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, OptionError, refuse_unless, warn
from pdrcon.base.labels import labels_of, variable_names
from pdrcon.base.text import as_flags
from pdrcon.tables import columns, frames, pairing, vocabulary
from pdrcon.tables.markers import fold

_MOSTLY, _DISTINCT, _COLUMNS_LOOKED_AT = 0.8, 0.85, 10
# In fewer rows, two columns of small whole numbers can agree by chance.
_BEYOND_CHANCE = 10
_IF_INDEPENDENT = "If each side has its own subjects, give independent=True (--independent)."
BY_POSITION = (
    "The tables have no IDs, so only their order can say which rows are of one subject. If a "
    f"column names the subjects, give it as subject= (--subject). {_IF_INDEPENDENT}"
)


class Joined(NamedTuple):
    """One table with the sides in order, the pairing in words, and how many have no twin."""

    table: Table
    words: str
    unpaired: int = 0


def same_subjects(tables: Sequence[Table]) -> list[Table]:
    """Align the rows. A subject who lacks a side gets missing values there."""
    if not any(map(frames.has_row_names, tables)):
        return _by_position(tables)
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


def own_subjects(tables: Sequence[Table], sides: Sequence[str]) -> list[Table]:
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


def _by_position(tables: Sequence[Table]) -> list[Table]:
    if len(set(lengths := [len(table) for table in tables])) > 1:
        raise OptionError(
            f"The tables have {' and '.join(map(str, lengths))} rows. Give each subject a row in "
            f"both, or name the column of IDs with subject= (--subject). {_IF_INDEPENDENT}"
        )
    return [table.set_axis(tables[0].index) for table in tables]


def _patients(first: list[str], second: list[str]) -> tuple[list[str], list[str]]:
    """Take the side's marker off the names of samples, which leaves those of the subjects."""
    codes = [re.fullmatch(vocabulary.BARCODE, name) for name in first + second]
    names = [code[1] if code else "" for code in codes]
    if not all(codes):
        names = first + second
        for pattern in pairing.readings(names)[:1]:
            for stem, (a, *_, b) in zip(pattern.stems, pattern.pairs, strict=True):
                if pattern.known and a < len(first) <= b:
                    names[a] = names[b] = stem
    if not set(names[: len(first)]) & set(names[len(first) :]):
        raise OptionError(
            f"The sides have no subject in common ({first[0]!r} against {second[0]!r}, for "
            "example). Label the rows of both alike, or of neither to match them by position. "
            + _IF_INDEPENDENT,
            {"independent": True},
        )
    return names[: len(first)], names[len(first) :]


def without(tables: Sequence[Table], exclude: columns.Names, sides: Sequence[str]) -> list[Table]:
    """Leave columns out of both tables, by their own names or by those with a side's suffix."""
    present = list(dict.fromkeys(name for table in tables for name in columns.names_of(table)))
    stems = {f"{name}_{side}": name for name in present for side in sides}
    wanted = [x if x in present else stems.get(x, x) for x in columns.split(exclude, present)]
    gone = set(columns.resolved(wanted, present))
    return [x.loc[:, [name not in gone for name in columns.names_of(x)]] for x in tables]


def merged_covariates(tables: Sequence[Table], names: Sequence[str], sides: Sequence[str]) -> Table:
    """Give a covariate one column if the sides agree on it, and else one for each side."""
    import pandas as pd

    by_name = {}
    for name in names:
        own = [table[name] for table in tables if name in table]
        merged = own[0].astype(object)
        for column in own[1:]:
            merged = merged.where(merged.notna(), column.astype(object))
        if all((merged[x.notna()] == x.dropna().astype(object)).all() for x in own):
            is_factor = isinstance(own[0].dtype, pd.CategoricalDtype)
            by_name[name] = merged.astype("category") if is_factor else merged.infer_objects()
        else:
            by_name |= {f"{name}_{side}": column for side, column in zip(sides, own, strict=True)}
    return pd.DataFrame(by_name, index=tables[0].index)


def side_by_side(
    tables: Sequence[Table], sides: Sequence[str], wishes: pairing.Wishes, as_is: bool
) -> Joined:
    """Pair the columns of tables that have the same rows."""
    import pandas as pd

    given = [labels_of(table) for table in tables]
    if len(labels := [own for own in given if own is not None]) < len(tables):
        if len(shapes := dict.fromkeys(table.shape for table in tables)) > 1:
            raise InputError(
                f"The tables must have one shape, not {' and '.join(map(str, shapes))}."
            )
        every = pd.concat(tables, axis=1)
        names = (
            [f"{x}_{side}" for side in sides for x in labels[0]]
            if labels
            else range(every.shape[1])
        )
        return Joined(
            every.set_axis(names, axis=1),
            f"{'two' if len(tables) == 2 else len(tables)} tables, by position",
        )
    tables = [
        x.set_axis(variable_names(own, len(own)), axis=1)
        for x, own in zip(tables, labels, strict=True)
    ]
    in_all = set(labels[0]).intersection(*labels[1:])
    shared = [name for name in labels[0] if name in in_all]
    rest = [name for own in labels for name in own if name not in in_all]
    marked, words = (
        _marked_twins(rest, set(labels[0]), len(shared) > 0, as_is)
        if len(tables) == 2
        else ([], "")
    )
    if marked and (copies := [name for name in shared if tables[0][name].equals(tables[1][name])]):
        warn(
            f"Left out, as the same in both tables: {checks.listing(copies)}. To adjust for one, "
            f"give covariates= ({as_flags({'covariates': copies[-1:]})})."
        )
        in_all -= set(copies)
        shared = [name for name in shared if name in in_all]
    paired = {name for twins in marked for name in twins}
    why = (
        "These variables are in one table only"
        if len(tables) == 2
        else "Some tables lack these variables"
    )
    lone = set(
        pairing.settle_lone([x for x in dict.fromkeys(rest) if x not in paired], why, wishes)
    )
    blocks, unpaired = [], []
    for k, (table, side) in enumerate(zip(tables, sides, strict=True)):
        own = [twins[k] for twins in marked]
        blocks.append(table[shared + own].set_axis([f"{x}_{side}" for x in shared] + own, axis=1))
        unpaired.append(table[[x for x in table.columns if x in lone]].add_suffix(f"_{side}"))
    by_name = f"{' with '.join(map(repr, sides))}, by name"
    count = sum(table.shape[1] for table in unpaired)
    return Joined(
        pd.concat(blocks + unpaired * (count > 0), axis=1), words if marked else by_name, count
    )


def _marked_twins(
    names: list[str], on_left: set[str], others_pair: bool, as_is: bool
) -> tuple[list[tuple[str, str]], str]:
    """Pair the names that are in one table only. Return the pairs, and the rule in words."""
    for pattern in pairing.readings(names, faint=True):
        if len(pattern.markers) > 2:
            continue
        twins = [(names[a], names[b]) for a, b in pattern.pairs]
        crosses = all(a in on_left and b not in on_left for a, b in twins)
        if crosses and (pattern.known or pattern.numbered or not others_pair):
            return twins, f"by {pattern}"
    left, right = ([x for x in names if (x in on_left) == side] for side in (True, False))
    if others_pair or len(left) != len(right):
        return [], ""
    if pairing.looks_paired(left) or pairing.looks_paired(right):
        raise InputError(
            "The columns of one table are not the twins of the other's. Name twins alike."
        )
    refuse_unless(
        as_is,
        "The two tables share no names and no pattern, so only position can pair their columns. "
        "Name twins alike, or list them in a file for --pairs.",
    )
    return list(zip(left, right, strict=True)), pairing.HALVES
