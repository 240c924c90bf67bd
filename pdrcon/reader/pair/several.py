"""Joining the tables of several sides, by their subjects and by their variables."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, Question, refuse_unless, warn
from pdrcon.base.labels import Sided, labels_of, variable_names
from pdrcon.base.sides import Sides
from pdrcon.base.text import as_flags
from pdrcon.reader import columns, frames
from pdrcon.reader.names import vocabulary
from pdrcon.reader.names.markers import fold
from pdrcon.reader.names.twins import looks_paired, readings
from pdrcon.reader.options import Names, Options
from pdrcon.reader.pair.pairing import HALVES, Pairing, settle_lone

_MOSTLY, _DISTINCT, _COLUMNS_LOOKED_AT = 0.8, 0.85, 10
# In fewer rows, two columns of small whole numbers can agree by chance.
_BEYOND_CHANCE = 10
_IF_INDEPENDENT = "If each side has its own subjects, give independent=True (--independent)."
_BY_POSITION = (
    "The tables have no IDs, so only their order can say which rows are of one subject. If a "
    f"column names the subjects, give it as subject= (--subject). {_IF_INDEPENDENT}"
)


def paired(
    given: Sequence[Table], sides: Sequence[str], has_order: bool, options: Options
) -> tuple[Table, Pairing, Table | None]:
    """Return the variables side by side, their pairing and the covariates."""
    count = "two" if len(given) == 2 else len(given)
    if isinstance(sides, str) or not len(set(sides)) == len(sides) == len(given):
        raise InputError(f"sides must be {count} different names, but it is {sides!r}.")
    if options.n_sides not in (2, len(given)):
        raise InputError(
            f"n_sides is {options.n_sides}, but there are {count} tables. Leave it out."
        )
    present = list(dict.fromkeys(name for table in given for name in columns.names_of(table)))
    gone = set(columns.resolved(_unsuffixed(options.exclude, present, sides), present))
    present = [name for name in present if name not in gone]
    wanted = _unsuffixed(options.covariates, present, sides)
    own = columns.resolved(columns.bare(wanted), present)
    tables = aligned([columns.keeping(x, present) for x in given], sides, own, options)
    tables, adjusters = [frames.with_missing_at(x, options.na_values) for x in tables], None
    if own:
        factors = dict.fromkeys(columns.factors(wanted, present), "category")
        tables = [table.set_axis(columns.names_of(table), axis=1) for table in tables]
        tables = [x.astype({k: v for k, v in factors.items() if k in x}) for x in tables]
        adjusters = merged_covariates(tables, own, sides)
    kept = set(columns.resolved(options.include, present) or present) - set(own)
    tables = [columns.keeping(table, kept) for table in tables]
    tables = [frames.without_text(table, _idle_text(table, options)) for table in tables]
    if all(labels_of(table) is not None for table in tables):
        table, stems, words, lone = _by_name(tables, sides, options)
    else:
        table, stems, words, lone = *_by_position(tables, sides), f"{count} tables, by position", 0
    layout = Sides(len(tables), (table.shape[1] - lone) // len(tables), lone)
    checks.divisible(layout.p - lone, layout.count)
    names = variable_names(labels_of(table), layout.p, layout.count)
    if stems:
        names = Sided.of(
            names, map(str, sides), (*stems * layout.count, *names[layout.p - lone :]), has_order
        )
    return table, Pairing(tuple(range(layout.p)), names, words, layout), adjusters


def _idle_text(table: Table, options: Options) -> list[int]:
    """List the columns of text if those may be dropped, or else those that share a name."""
    is_repeated = table.columns.duplicated(keep=False)
    return [k for k in frames.text_columns(table) if options.drop_unpaired or is_repeated[k]]


def _unsuffixed(given: Names, present: Sequence[str], sides: Sequence[str]) -> list[str]:
    """Let a column go by its own name, or by that with a side's suffix."""
    stems = {f"{name}_{side}": name for name in present for side in sides} if given else {}
    return [x if x in present else stems.get(x, x) for x in columns.split(given, present)]


def _by_position(tables: Sequence[Table], sides: Sequence[str]) -> tuple[Table, list[str]]:
    """Join tables of which some have no names. Also return the stems, if another has them."""
    import pandas as pd

    if len(shapes := dict.fromkeys(table.shape for table in tables)) > 1:
        raise InputError(f"The tables must have one shape, not {' and '.join(map(str, shapes))}.")
    every = pd.concat(tables, axis=1)
    stems: list[str] = next(filter(None, map(labels_of, tables)), [])
    names = [f"{stem}_{side}" for side in sides for stem in stems]
    return every.set_axis(names or range(every.shape[1]), axis=1), stems


def _by_name(
    tables: Sequence[Table], sides: Sequence[str], options: Options
) -> tuple[Table, list[str], str, int]:
    """Join tables. Also return any stems that all share, the rule, and how many have no twin."""
    import pandas as pd

    tables = [x.set_axis(variable_names(labels_of(x), x.shape[1]), axis=1) for x in tables]
    labels = [columns.names_of(table) for table in tables]
    in_all = set(labels[0]).intersection(*labels[1:])
    shared = [name for name in labels[0] if name in in_all]
    rest = [name for own in labels for name in own if name not in in_all]
    marked: list[tuple[str, str]] = []
    words, why = "", "Some tables lack these variables"
    if len(tables) == 2:
        marked, words = _marked_twins(rest, set(labels[0]), len(shared) > 0, options.as_is)
        why = "These variables are in one table only"
    if marked and (copies := [name for name in shared if tables[0][name].equals(tables[1][name])]):
        warn(
            f"Left out, as the same in both tables: {checks.listing(copies)}. To adjust for one, "
            f"give covariates= ({as_flags({'covariates': copies[-1:]})})."
        )
        shared = [name for name in shared if name not in copies]
    twinned = {name for twins in marked for name in twins}
    lone = set(settle_lone([x for x in dict.fromkeys(rest) if x not in twinned], why, options))
    blocks, unpaired = [], []
    for k, (table, side) in enumerate(zip(tables, sides, strict=True)):
        own = [twins[k] for twins in marked]
        blocks.append(table[shared + own].set_axis([f"{x}_{side}" for x in shared] + own, axis=1))
        unpaired.append(table[[x for x in table.columns if x in lone]].add_suffix(f"_{side}"))
    count = sum(table.shape[1] for table in unpaired)
    every = pd.concat(blocks + unpaired * (count > 0), axis=1)
    if marked:
        return every, [], words, count
    return every, shared, f"{' with '.join(map(repr, sides))}, by name", count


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


def _marked_twins(
    names: list[str], on_left: set[str], others_pair: bool, as_is: bool
) -> tuple[list[tuple[str, str]], str]:
    """Pair the names that are in one table only. Return the pairs, and the rule in words."""
    for pattern in readings(names, faint=True):
        if len(pattern.markers) > 2:
            continue
        twins = [(names[a], names[b]) for a, b in pattern.pairs]
        crosses = all(a in on_left and b not in on_left for a, b in twins)
        if crosses and (pattern.known or pattern.numbered or not others_pair):
            return twins, f"by {pattern}"
    left, right = ([x for x in names if (x in on_left) == side] for side in (True, False))
    if others_pair or len(left) != len(right):
        return [], ""
    if looks_paired(left) or looks_paired(right):
        raise InputError(
            "The columns of one table are not the twins of the other's. Name twins alike."
        )
    refuse_unless(
        as_is,
        "The two tables share no names and no pattern, so only position can pair their columns. "
        "Name twins alike, or list them in a file for --pairs.",
    )
    return list(zip(left, right, strict=True)), HALVES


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
