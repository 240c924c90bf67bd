"""Long tables: seeing that a table is one, and splitting it by subject and side."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, OptionError, Question, Remedy, warn
from pdrcon.base.labels import labels_of
from pdrcon.base.text import as_flags
from pdrcon.reader import columns, frames
from pdrcon.reader.clean import oddities
from pdrcon.reader.names import vocabulary
from pdrcon.reader.names.markers import MOST_SIDES, in_time
from pdrcon.reader.names.twins import MOST_READINGS, NEARLY_FULL, readings
from pdrcon.reader.options import Options, Shaped

_MOST_KEYS, _MOST_GROUPS, _MOST_VALUES = 12, 6, 4
# Keys stand among the first or the last columns.
_COLUMNS_LOOKED_AT = 30
_MOSTLY = 0.9

# A level is not offered as a side if it has under this share of the second commonest one's rows.
_RARE = 0.1
_ROW = "number of the row"
_IN_TURN = ("first", "second", "last")


class _Reading(NamedTuple):
    merit: tuple[int, ...]
    subject: tuple[str, ...]
    group: str


def labelled_rows(table: Table, options: Options, subject: Sequence[str] = ()) -> Table:
    """Move the IDs into the index, unless the table turns out to be a long one."""
    names = labels_of(table) or []
    is_stated = (
        subject or options.n_sides == 1 or options.pairing or options.pairs or options.rename
    )
    if names and not is_stated and (not readings(names) or _repeats_ids(table)):
        _refuse_if_long(table.set_axis(names, axis=1))
    return frames.with_ids(
        table, columns.of_covariates(options.covariates, names), subject, options
    )


def _repeats_ids(table: Table) -> bool:
    """Say whether the table has columns of IDs, and all repeat too often for slips."""
    ids = [k for k, name in enumerate(table.columns.tolist()) if frames.is_id_heading(name)]
    return bool(ids) and not frames.are_few(table.iloc[:, ids].duplicated().to_numpy())


def _refuse_if_long(table: Table) -> None:
    """Refuse a table whose rows come in groups of one subject, with the options that say so."""
    if not (found := keys_of(table)):
        return
    fault = "Each subject seems to have a row for each side. Give subject= and group="
    subject, group = found[0]["subject"], found[0]["group"]
    grid = table.groupby([*subject, group], observed=True).size().unstack()
    is_full = grid.notna().mean(axis=None) >= NEARLY_FULL or frames.plain(group) in vocabulary.TIMES
    extra = [name for name in subject if len(subject) > 1 and not may_join_the_id(name)]
    if len(found) == 1 and is_full and not extra:
        raise OptionError(f"{fault} (--subject, --group): {as_flags(found[0])}.", *found)
    for name in extra:
        key = tuple(x for x in subject if x != name)
        found += [{"subject": key, "group": group, **x} for x in melted(table, [*subject, group])]
    found += [] if is_full else [{"group": group, "independent": True}]
    raise Question(
        f"{fault} (--subject, --group): {' or '.join(map(as_flags, found))}. If each row is a "
        "subject of its own, state the pairing= (--pairing).",
        *found,
    )


def may_join_the_id(name: str) -> bool:
    """Say whether a heading is that of an ID or a centre, and not of an assay, for example."""
    return _is_id(name) or not set(frames.plain(name).split()).isdisjoint(vocabulary.CENTRES)


def _is_id(name: str) -> bool:
    return frames.is_id_heading(name) or name.casefold().endswith("id")


def melted(table: Table, keys: Sequence[str]) -> list[Remedy]:
    """List the ways to keep one column of values, where a key may name the variables."""
    rest = table.drop(columns=list(keys))
    values = list(frames.dropping(rest, frames.text_columns(rest)).columns)
    kept = values if 1 < len(values) <= _MOST_VALUES else []
    return [{"exclude": [name for name in values if name != own]} for own in kept]


def near_the_ends(table: Table) -> list[str]:
    """List the columns among which keys are looked for."""
    names = columns.names_of(table)
    return list(dict.fromkeys(names[:_COLUMNS_LOOKED_AT] + names[-_COLUMNS_LOOKED_AT:]))


def columns_of_groups(table: Table) -> list[str]:
    """List the columns that have a few large groups: text, or else codes among measurements."""
    table = table.set_axis(columns.names_of(table), axis=1)
    ends = table[near_the_ends(table)]
    labels = [name for name in ends if is_label(ends[name])]
    text = set(ends.columns[frames.text_columns(ends)])
    # Among ratings or counts, few levels make no column one of groups.
    has_measures = 2 * len(labels) <= ends.shape[1]
    sizes = {
        name: ends[name].value_counts()
        for name in labels
        if name in text or has_measures or frames.plain(name) in vocabulary.GROUP_HEADINGS
    }
    few = [x for x, own in sizes.items() if 1 < len(own) <= _MOST_GROUPS and own.iloc[1] > 2]
    return sorted(few, key=lambda name: name not in text)[:MOST_READINGS]


def keys_of(table: Table) -> list[dict[str, Any]]:
    """List the most plausible choices of the columns that give the subject and the side."""
    table = table.set_axis(columns.names_of(table), axis=1)
    candidates = list(_readings(table)) if table.columns.is_unique else []
    best = [x for x in candidates if x.merit == max(x.merit for x in candidates)]
    return [{"subject": x.subject, "group": x.group} for x in best[:MOST_READINGS]]


def _readings(table: Table) -> Iterator[_Reading]:
    ends = near_the_ends(table)
    labels = [name for name in ends if is_label(table[name])]
    ids = list(filter(_is_id, labels))
    visits = [name for name in labels if 2 <= table[name].nunique() <= MOST_SIDES]
    times = [name for name in ends if frames.plain(name) in vocabulary.TIMES]
    for group in dict.fromkeys([*visits[:_MOST_KEYS], *times]):
        others = [name for name in labels if name != group][:_MOST_KEYS]
        single = [(name,) for name in dict.fromkeys([*others, *ids]) if name != group]
        double = [pair for pair in combinations(others, 2) if set(pair) & set(ids)]
        for subject in (*single, *double):
            if len(subject) + 1 < table.shape[1] and _are_keys(table, subject, group):
                is_side = frames.plain(group) in vocabulary.SIDE_HEADINGS + vocabulary.TIMES
                has_id = bool(set(subject) & set(ids))
                subjects = len(table[list(subject)].drop_duplicates())
                if is_side or has_id or subjects > MOST_SIDES:
                    merit = (is_side, has_id, -len(subject), -table[group].nunique())
                    yield _Reading(merit, subject, group)


def is_label(column: Any) -> bool:
    """Say whether a column has repeats, no fractions and few missing values."""
    known = column.dropna()
    whole = not (frames.as_numbers(known).dropna() % 1).any()
    return bool(whole and len(known) >= _MOSTLY * len(column) and not known.is_unique)


def _are_keys(table: Table, subject: Sequence[str], group: str) -> bool:
    """Say whether few subjects have two rows for a side, and most rows have a mate."""
    table = table.dropna(subset=[*subject, group])
    keys = [*subject, group, *names_column(table, [*subject, group])]
    if not frames.are_few(table.duplicated(keys).to_numpy()):
        return False
    first, *more = sorted(subject, key=frames.is_id_heading, reverse=True)
    has_measure = any(
        not (frames.is_id_heading(name) or adds_no_measure(table, [first], name, group))
        for name in more
    )
    return _mated(table, subject, group) > 0.5 and not has_measure


def _mated(table: Table, subject: Sequence[str], group: str) -> float:
    """Return the share of the rows whose subject has another side too."""
    sides = table.groupby(list(subject), dropna=False, observed=True)[group].transform("nunique")
    return float((sides > 1).mean())


def adds_no_measure(table: Table, key: Sequence[str], added: str, group: str) -> bool:
    """Say whether a column added to a key keeps the sides together, as a measured one would not."""
    repeats = table.duplicated([*key, group]).mean()
    lost = _mated(table, key, group) - _mated(table, [*key, added], group)
    return bool(lost < min(2 * repeats, 1 - _MOSTLY) + 1 / len(table))


def names_column(table: Table, keys: list[str]) -> list[str]:
    """List the column that names the variables, if one column holds the values of them all."""
    values = table.drop(columns=keys)
    text = values.columns[frames.text_columns(values)]
    if len(text) != values.shape[1] - 1:
        return []
    if not table.duplicated(keys).any():  # One row a side: any text that varies is about subjects.
        return [name for name in text if len(text) == 1 and values[name].nunique() == 1]
    return sorted(text, key=lambda name: table.duplicated([*keys, name]).sum())[:1]


def split(table: Table, options: Options) -> Shaped:
    """Split a long table into one table for each side. Without `subject`, each row is one."""
    if not (options.subject or options.independent):
        raise InputError(
            "A long table needs subject= (--subject) as well as group=. If each row is a subject "
            "of its own, give independent=True (--independent)."
        )
    table, rest = columns.without_present(table, options.exclude)
    table = table.set_axis(columns.names_of(table), axis=1)
    present = columns.names_of(table)
    key = columns.resolved(options.subject, present)
    group = columns.resolved([str(options.group)], present)[0]
    places = [present.index(name) for name in (*key, group)]
    table = frames.with_keys(table, places, options.drop_incomplete)
    if not key:
        table, key = table.assign(**{_ROW: range(1, len(table) + 1)}), [_ROW]
    who = frames.key_of(table[key])
    where, sides, has_order = _chosen_sides(table[group], who, options)
    own = list(dict.fromkeys(columns.of_covariates(options.covariates, present)))
    ids = [name for name in present if frames.is_id_heading(name)]
    table = table.drop(columns=list({*ids} - {*key, group, *own}))
    table = table.assign(**{name: frames.as_labels(table[name]) for name in key}, **{group: where})
    chosen = table[where.isin(sides)]
    names = names_column(chosen.drop(columns=list({*own} - {*key, group})), [*key, group])
    if options.drop_repeats:
        repeated = (table.duplicated([*key, group, *names]) & where.isin(sides)).to_numpy()
        table = frames.without_repeats(table, repeated)
        who, where = who[~repeated], where[~repeated]
    else:
        _check_unique(chosen, key, [group, *names])
    values = table.drop(columns=[*key, group]).set_axis(who.to_numpy())
    tables = [values[(where == side).to_numpy()] for side in sides]
    if remarks := [x for x in values.columns[frames.remarks(values)] if x not in (*own, *names)]:
        warn(f"Left out, for having no numbers: {checks.listing(remarks)}.")
        others = [*remarks, *own, *names]
        oddities.left_out([(x[remarks], x.drop(columns=others, errors="ignore")) for x in tables])
        tables = [side.drop(columns=remarks) for side in tables]
    if options.independent:
        _check_apart(tables)
    tables = [_spread(side, names[0], own) for side in tables] if names else tables
    return Shaped(tables, replace(options, exclude=rest), sides, has_order)


def _chosen_sides(group: Any, who: Any, options: Options) -> tuple[Any, list[str], bool]:
    """Return each row's side, those that are chosen, and whether their order means something."""
    where, sides, n_sides = frames.as_labels(group), options.sides, options.n_sides
    levels, spellings = list(where.unique()), frames.misspelt(where)
    ordered = in_time(levels) if len(levels) > 2 else None
    levels = ordered or levels
    chosen = levels if sides is None else list(map(frames.as_label, sides))
    is_stated = sides is not None and n_sides == 2 < len(chosen)
    if (len(chosen) == n_sides or is_stated) and set(chosen) <= set(levels):
        if lost := [x for x, usual in spellings.items() if {x, usual} & {*chosen} == {usual}]:
            warn(
                f"The rows with {checks.listing(lost)} in {group.name!r} are left out. The "
                f"sides are {checks.listing(chosen)}. If that is a typing error, correct it."
            )
        return where, chosen, bool(sides or ordered or n_sides <= 2)
    if len(set(chosen)) == len(chosen) == 2 and set(chosen) <= set(_IN_TURN):
        return _in_turn(group, who, chosen), chosen, True
    counts = where.value_counts()
    second_commonest = counts.iloc[:2].min()
    common = [x for x in levels if counts[x] > _RARE * second_commonest and x not in spellings]
    fault = (
        f"The column {group.name!r} holds {checks.listing(levels)}. Choose "
        f"{'two' if n_sides == 2 else n_sides} of them, or of each subject's first, second and "
        "last, as the sides with sides= (--sides)"
    )
    remedy: dict[str, Any] = {"sides": _IN_TURN[:2] if len(common) > MOST_SIDES else tuple(common)}
    if sides is not None or len(common) < n_sides:
        raise InputError(f"{fault}.")
    if not n_sides < len(common) <= MOST_SIDES:
        raise OptionError(f"{fault}, such as {as_flags(remedy)}.", remedy)
    remedy = {"n_sides": len(common)} if common == levels else remedy
    raise OptionError(f"{fault}. To compare them all, give {as_flags(remedy)}.", remedy)


def _check_apart(groups: Sequence[Table]) -> None:
    for first, second in combinations(groups, 2):
        if len(both := first.index.intersection(second.index)):
            raise InputError(
                f"The subject {both[0]!r} is in two groups, so those are not independent. Leave "
                "out independent (--independent), or if each group numbers its own subjects, "
                "subject."
            )


def _in_turn(times: Any, who: Any, wanted: list[str]) -> Any:
    """Call each subject's visits first, second or last, by their numbers or dates."""
    import pandas as pd

    if (order := frames.as_numbers(times)).isna().any():
        order = pd.to_datetime(times, format="ISO8601", errors="coerce")
    if order.isna().any():
        raise InputError(f"{times.name!r} must hold numbers, or dates written as 2024-12-31.")
    by_subject = order.groupby(who.to_numpy())
    turn = by_subject.rank("dense")
    is_last = (order == by_subject.transform("max")) & (turn > 1) & ("last" in wanted)
    return turn.map({1: "first", 2: "second"}).fillna("other").mask(is_last, "last")


def _check_unique(table: Table, key: list[str], within: list[str]) -> None:
    repeated = table.duplicated([*key, *within])
    if not repeated.any():
        return
    who = frames.key_of(table[key]).iloc[repeated.argmax()]
    fault = f"The subject {who!r} has two rows for one side."
    for name in near_the_ends(table.drop(columns=[*key, *within])):
        tells_apart = is_label(table[name]) and not table.duplicated([name, *key, *within]).any()
        if not (tells_apart and adds_no_measure(table, key, name, within[0])):
            continue
        joined = {"subject": tuple(x for x in table.columns if x in (name, *key))}
        fault += (
            f" The column {name!r} tells them apart: if they are different subjects, add it to "
            f"subject= ({as_flags(joined)})."
        )
        if may_join_the_id(name):
            raise OptionError(fault, joined)
        fault += " If it names the variables, keep one column of values, with exclude= (--exclude)."
        raise Question(fault, joined, *melted(table, [name, *key, *within]))
    fault += " Remove one, or give each subject an ID of its own."
    raise frames.repeat_error(fault, table, repeated.to_numpy(), if_few=True)


def _spread(side: Table, names: str, covariates: list[str]) -> Table:
    """Spread a side that has a row for each variable too."""
    side = side.assign(**{names: frames.as_labels(side[names])})
    long = side.drop(columns=covariates).set_index(names, append=True).iloc[:, 0]
    wide = long.unstack().reindex(index=side.index.unique(), columns=side[names].unique())
    return wide.join(side[covariates].groupby(level=0).first())
