"""Tables that have a row for each subject and side."""

from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.text import as_flags
from pdrcon.data import columns, frames, vocabulary
from pdrcon.errors import InputError, OptionError

_MOST_VISITS, _MOST_KEYS, _MOST_READINGS = 12, 12, 6
# Keys stand among the first or the last columns.
_COLUMNS_LOOKED_AT = 30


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
    found = list(_readings(table)) if table.columns.is_unique else []
    best = [x for x in found if x.merit == max(x.merit for x in found)]
    return [{"subject": x.subject, "group": x.group} for x in best[:_MOST_READINGS]]


def _readings(table: Table) -> Iterator[_Reading]:
    ends = {*table.columns[:_COLUMNS_LOOKED_AT], *table.columns[-_COLUMNS_LOOKED_AT:]}
    labels = [name for name in table.columns if name in ends and _is_label(table[name])]
    ids = [name for name in labels if frames.is_id_heading(name) or name.casefold().endswith("id")]
    visits = [name for name in labels if 2 <= table[name].nunique() <= _MOST_VISITS]
    for group in visits[:_MOST_KEYS]:
        others = [name for name in labels if name != group][:_MOST_KEYS]
        keys: list[tuple[str, ...]] = [
            (name,) for name in dict.fromkeys([*others, *ids]) if name != group
        ]
        keys += [pair for pair in combinations(others, 2) if set(pair) & set(ids)]
        for subject in keys:
            if len(subject) + 1 < table.shape[1] and _are_keys(table, subject, group):
                is_side = frames.plain(group) in vocabulary.SIDE_HEADINGS
                has_id = bool(set(subject) & set(ids))
                subjects = len(table[list(subject)].drop_duplicates())
                levels = table[group].nunique()
                if is_side or has_id or subjects > _MOST_VISITS:
                    merit = (is_side, has_id, -len(subject), -levels)
                    yield _Reading(merit, subject, group)


def _is_label(column: Any) -> bool:
    """Say whether a column has no gaps, no fractions, and repeats."""
    whole = not (frames.as_numbers(column).dropna() % 1).any()
    return bool(whole and column.notna().all() and not column.is_unique)


def _are_keys(table: Table, subject: Sequence[str], group: str) -> bool:
    """Say whether no subject has two rows for a side, and most rows have a mate."""
    rest = table.drop(columns=[*subject, group])
    keys = [*subject, group, *filter(None, [_names_column(rest)])]
    if table.duplicated(keys).any():
        return False
    visits = table[[*subject, group]].drop_duplicates()
    return bool(visits.duplicated(list(subject), keep=False).mean() > 0.5)


def _names_column(values: Table) -> str | None:
    """Return the column of names, if the values are one such and one of numbers."""
    text = frames.text_columns(values) if values.shape[1] == 2 else []
    return str(values.columns[text[0]]) if len(text) == 1 else None


def split(
    table: Table,
    subject: columns.Names,
    group: str,
    sides: Sequence[str] | None,
    covariates: Collection[str],
) -> tuple[Table, Table, list[str]]:
    """Split a long table into one table for each side, and name the two."""
    table = table.set_axis(present := columns.names_of(table), axis=1)
    key = columns.resolved(subject, present)
    values = columns.without(table, [*key, group])
    if (blank := table[[*key, group]].isna().any(axis=1)).any():
        raise InputError(
            f"{frames.row_name(table, blank.argmax()).capitalize()} has no {' or no '.join(key)} "
            f"or no {group}. Fill it in, or remove it."
        )
    who, where = frames.key_of(table, key), frames.as_labels(table[group])
    sides = _two_sides(group, list(where.unique()), sides)
    ids = [name for name in values if frames.is_id_heading(name) and name not in covariates]
    values = values.drop(columns=ids)
    chosen = where.isin(sides)
    own = [name for name in values if name in covariates]
    names = _names_column(values.drop(columns=own))
    if names and not table[chosen].duplicated([*key, group]).any() and table[names].nunique() > 1:
        names = None  # It describes the subjects, who have one row a side.
    _check_unique(table[chosen], key, [group, *filter(None, [names])])
    left, right = (values[where == side].set_axis(who[where == side].to_numpy()) for side in sides)
    if names:
        left, right = (_spread(side, names, own) for side in (left, right))
    return left, right, sides


def _two_sides(group: str, levels: list[str], sides: Sequence[str] | None) -> list[str]:
    chosen = levels if sides is None else list(map(str, sides))
    if len(chosen) != 2 or not set(chosen) <= set(levels):
        remedies = [{"sides": pair} for pair in combinations(levels[:_MOST_VISITS], 2)]
        example = f", such as {as_flags(remedies[0])}" if remedies else ""
        raise OptionError(
            f"The column {group!r} holds {checks.listing(levels)}. Choose two of them as the "
            f"left and the right side, with sides= (--sides){example}.",
            *remedies[:_MOST_READINGS],
        )
    return chosen


def _check_unique(table: Table, key: list[str], within: list[str]) -> None:
    repeated = table.duplicated([*key, *within])
    if not repeated.any():
        return
    who = frames.key_of(table, key).iloc[repeated.argmax()]
    fault = f"The subject {who!r} has two rows for one side."
    for name in table.columns.drop([*key, *within])[:_COLUMNS_LOOKED_AT]:
        if _is_label(table[name]) and not table.duplicated([name, *key, *within]).any():
            remedy = {"subject": tuple(x for x in table.columns if x in (name, *key))}
            raise OptionError(
                f"{fault} The column {name!r} tells them apart: if they are different subjects, "
                f"add it to subject= ({as_flags(remedy)}).",
                remedy,
            )
    raise InputError(f"{fault} Remove one, or give each subject an ID of its own.")


def _spread(side: Table, names: str, covariates: list[str]) -> Table:
    """Spread a side that has a row for each variable too."""
    long = side.drop(columns=covariates).set_index(names, append=True).iloc[:, 0]
    wide = long.unstack().reindex(index=side.index.unique(), columns=side[names].unique())
    return wide.join(side[covariates].groupby(level=0).first())
