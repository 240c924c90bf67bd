"""Tables that have a row for each subject and side."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, OptionError, warn
from pdrcon.base.text import as_flags
from pdrcon.tables import columns, frames, left_out, vocabulary

_MOST_VISITS, _MOST_KEYS, _MOST_READINGS = 12, 12, 6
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


def refuse_if_long(table: Table) -> None:
    """Refuse a table whose rows come in groups of one subject, with the options that say so."""
    if remedies := keys_of(table):
        raise OptionError(
            "Each subject seems to have a row for each side. Give subject= and group= (--subject, "
            f"--group): {' or '.join(map(as_flags, remedies))}. If each row is a subject of its "
            'own, give pairing="halves" (--pairing).',
            *remedies,
        )


def keys_of(table: Table) -> list[dict[str, Any]]:
    """List the most plausible choices of the columns that give the subject and the side."""
    table = table.set_axis(columns.names_of(table), axis=1)
    candidates = list(_readings(table)) if table.columns.is_unique else []
    best = [x for x in candidates if x.merit == max(x.merit for x in candidates)]
    return [{"subject": x.subject, "group": x.group} for x in best[:_MOST_READINGS]]


def _readings(table: Table) -> Iterator[_Reading]:
    ends = {*table.columns[:_COLUMNS_LOOKED_AT], *table.columns[-_COLUMNS_LOOKED_AT:]}
    labels = [name for name in table.columns if name in ends and _is_label(table[name])]
    ids = [name for name in labels if frames.is_id_heading(name) or name.casefold().endswith("id")]
    visits = [name for name in labels if 2 <= table[name].nunique() <= _MOST_VISITS]
    times = [name for name in table if name in ends and frames.plain(name) in vocabulary.TIMES]
    for group in dict.fromkeys([*visits[:_MOST_KEYS], *times]):
        others = [name for name in labels if name != group][:_MOST_KEYS]
        keys: list[tuple[str, ...]] = [
            (name,) for name in dict.fromkeys([*others, *ids]) if name != group
        ]
        keys += [pair for pair in combinations(others, 2) if set(pair) & set(ids)]
        for subject in keys:
            if len(subject) + 1 < table.shape[1] and _are_keys(table, subject, group):
                is_side = frames.plain(group) in vocabulary.SIDE_HEADINGS + vocabulary.TIMES
                has_id = bool(set(subject) & set(ids))
                subjects = len(table[list(subject)].drop_duplicates())
                levels = table[group].nunique()
                if is_side or has_id or subjects > _MOST_VISITS:
                    merit = (is_side, has_id, -len(subject), -levels)
                    yield _Reading(merit, subject, group)


def _is_label(column: Any) -> bool:
    """Say whether a column has repeats, no fractions and few missing values."""
    known = column.dropna()
    whole = not (frames.as_numbers(known).dropna() % 1).any()
    return bool(whole and len(known) >= _MOSTLY * len(column) and not known.is_unique)


def _are_keys(table: Table, subject: Sequence[str], group: str) -> bool:
    """Say whether few subjects have two rows for a side, and most rows have a mate."""
    table = table.dropna(subset=[*subject, group])
    keys = [*subject, group, *_names_column(table, [*subject, group])]
    if not frames.are_few(table.duplicated(keys).to_numpy()):
        return False
    first, *more = sorted(subject, key=frames.is_id_heading, reverse=True)
    has_measure = any(
        not (frames.is_id_heading(name) or _adds_no_measure(table, [first], name, group))
        for name in more
    )
    return _mated(table, subject, group) > 0.5 and not has_measure


def _mated(table: Table, subject: Sequence[str], group: str) -> float:
    """Return the share of the rows whose subject has another side too."""
    sides = table.groupby(list(subject), dropna=False, observed=True)[group].transform("nunique")
    return float((sides > 1).mean())


def _adds_no_measure(table: Table, key: Sequence[str], added: str, group: str) -> bool:
    """Say whether a column added to a key keeps the sides together, as a measured one would not."""
    repeats = table.duplicated([*key, group]).mean()
    lost = _mated(table, key, group) - _mated(table, [*key, added], group)
    return bool(lost < min(2 * repeats, 1 - _MOSTLY) + 1 / len(table))


def _names_column(table: Table, keys: list[str]) -> list[str]:
    """List the column that names the variables, if one column holds the values of them all."""
    values = table.drop(columns=keys)
    text = values.columns[frames.text_columns(values)]
    if len(text) != values.shape[1] - 1:
        return []
    if not table.duplicated(keys).any():  # One row a side: any text that varies is about subjects.
        return [name for name in text if len(text) == 1 and values[name].nunique() == 1]
    return sorted(text, key=lambda name: table.duplicated([*keys, name]).sum())[:1]


def split(
    table: Table,
    subject: columns.Names | None,
    group: str,
    sides: Sequence[str] | None,
    n_sides: int,
    covariates: Collection[str],
    drop: bool,
    drop_repeats: bool,
) -> tuple[list[Table], list[str]]:
    """Split a long table into one table for each side, and name them. A row may be a subject."""
    table = table.set_axis(columns.names_of(table), axis=1)
    if not subject:
        table, subject = table.assign(**{_ROW: range(1, len(table) + 1)}), [_ROW]
    present = columns.names_of(table)
    key, group = columns.resolved(subject, present), columns.resolved([group], present)[0]
    table = frames.with_keys(table, [present.index(name) for name in (*key, group)], drop)
    who = frames.key_of(table[key])
    where, sides = _chosen_sides(table[group], who, sides, n_sides)
    own = [name for name in present if name in covariates]
    ids = [name for name in present if frames.is_id_heading(name)]
    table = table.drop(columns=list({*ids} - {*key, group, *own}))
    table = table.assign(**{name: frames.as_labels(table[name]) for name in key}, **{group: where})
    chosen = table[where.isin(sides)]
    names = _names_column(chosen.drop(columns=list({*own} - {*key, group})), [*key, group])
    if drop_repeats:
        repeated = (table.duplicated([*key, group, *names]) & where.isin(sides)).to_numpy()
        table = frames.without_repeats(table, repeated)
        who, where = who[~repeated], where[~repeated]
    else:
        _check_unique(chosen, key, [group, *names])
    values = table.drop(columns=[*key, group])
    if remarks := [x for x in values.columns[frames.remarks(values)] if x not in (*own, *names)]:
        warn(f"Left out, for having no numbers: {checks.listing(remarks)}.")
        rows = [values[(where == side).to_numpy()] for side in sides]
        left_out.doubt(
            [(x[remarks], x.drop(columns=[*remarks, *own, *names], errors="ignore")) for x in rows]
        )
    values = values.drop(columns=remarks).set_axis(who.to_numpy())
    tables = [values[(where == side).to_numpy()] for side in sides]
    return [_spread(side, names[0], own) for side in tables] if names else tables, sides


def _chosen_sides(
    group: Any, who: Any, sides: Sequence[str] | None, n_sides: int
) -> tuple[Any, list[str]]:
    """Return each row's side, and those that are chosen."""
    where = frames.as_labels(group)
    levels, spellings = list(where.unique()), frames.misspelt(where)
    chosen = levels if sides is None else list(map(frames.as_label, sides))
    is_stated = sides is not None and n_sides == 2 < len(chosen)
    if (
        sides is None
        and n_sides > 2
        and (numbers := frames.as_numbers(where.drop_duplicates())).notna().all()
    ):
        chosen = [levels[k] for k in numbers.argsort()]
    if (len(chosen) == n_sides or is_stated) and set(chosen) <= set(levels):
        if lost := [x for x, usual in spellings.items() if {x, usual} & {*chosen} == {usual}]:
            warn(
                f"The rows with {checks.listing(lost)} in {group.name!r} are left out. The "
                f"sides are {checks.listing(chosen)}. If that is a typing error, correct it."
            )
        return where, chosen
    if len(set(chosen)) == len(chosen) == 2 and set(chosen) <= set(_IN_TURN):
        return _in_turn(group, who, chosen), chosen
    counts = where.value_counts()
    second_commonest = counts.iloc[:2].min()
    common = [x for x in levels if counts[x] > _RARE * second_commonest and x not in spellings]
    pairs = list(combinations(common, n_sides)) if len(common) <= _MOST_VISITS else [_IN_TURN[:2]]
    remedies: list[dict[str, Any]] = [{"sides": pair} for pair in pairs[:_MOST_READINGS]]
    example = f", such as {as_flags(remedies[0])}" if remedies else ""
    if sides is None and n_sides < len(common) <= _MOST_VISITS:
        remedies.insert(
            0, {"n_sides": len(common)} if common == levels else {"sides": tuple(common)}
        )
        example += f". To compare them all, give {as_flags(remedies[0])}"
    raise OptionError(
        f"The column {group.name!r} holds {checks.listing(levels)}. Choose "
        f"{'two' if n_sides == 2 else n_sides} of them, or of each subject's first, second and "
        f"last, as the sides with sides= (--sides){example}.",
        *remedies,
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
    for name in table.columns.drop([*key, *within])[:_COLUMNS_LOOKED_AT]:
        tells_apart = _is_label(table[name]) and not table.duplicated([name, *key, *within]).any()
        if tells_apart and _adds_no_measure(table, key, name, within[0]):
            remedy = {"subject": tuple(x for x in table.columns if x in (name, *key))}
            raise OptionError(
                f"{fault} The column {name!r} tells them apart: if they are different subjects, "
                f"add it to subject= ({as_flags(remedy)}).",
                remedy,
            )
    fault += " Remove one, or give each subject an ID of its own."
    raise frames.repeat_error(fault, table, repeated.to_numpy(), if_few=True)


def _spread(side: Table, names: str, covariates: list[str]) -> Table:
    """Spread a side that has a row for each variable too."""
    side = side.assign(**{names: frames.as_labels(side[names])})
    long = side.drop(columns=covariates).set_index(names, append=True).iloc[:, 0]
    wide = long.unstack().reindex(index=side.index.unique(), columns=side[names].unique())
    return wide.join(side[covariates].groupby(level=0).first())
