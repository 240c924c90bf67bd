"""Splitting a table that has a row for each subject and side."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, OptionError, Question, warn
from pdrcon.base.text import as_flags
from pdrcon.reader import columns, frames
from pdrcon.reader.clean import doubts
from pdrcon.reader.names.markers import MOST_SIDES, in_time
from pdrcon.reader.options import Options
from pdrcon.reader.shape import keys
from pdrcon.reader.shape.shaped import Shaped

# A level is not offered as a side if it has under this share of the second commonest one's rows.
_RARE = 0.1
_ROW = "number of the row"
_IN_TURN = ("first", "second", "last")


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
    names = keys.names_column(chosen.drop(columns=list({*own} - {*key, group})), [*key, group])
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
        doubts.left_out([(x[remarks], x.drop(columns=others, errors="ignore")) for x in tables])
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
    for name in keys.near_the_ends(table.drop(columns=[*key, *within])):
        tells_apart = (
            keys.is_label(table[name]) and not table.duplicated([name, *key, *within]).any()
        )
        if not (tells_apart and keys.adds_no_measure(table, key, name, within[0])):
            continue
        joined = {"subject": tuple(x for x in table.columns if x in (name, *key))}
        fault += (
            f" The column {name!r} tells them apart: if they are different subjects, add it to "
            f"subject= ({as_flags(joined)})."
        )
        if keys.may_join_the_id(name):
            raise OptionError(fault, joined)
        fault += " If it names the variables, keep one column of values, with exclude= (--exclude)."
        raise Question(fault, joined, *keys.melted(table, [name, *key, *within]))
    fault += " Remove one, or give each subject an ID of its own."
    raise frames.repeat_error(fault, table, repeated.to_numpy(), if_few=True)


def _spread(side: Table, names: str, covariates: list[str]) -> Table:
    """Spread a side that has a row for each variable too."""
    side = side.assign(**{names: frames.as_labels(side[names])})
    long = side.drop(columns=covariates).set_index(names, append=True).iloc[:, 0]
    wide = long.unstack().reindex(index=side.index.unique(), columns=side[names].unique())
    return wide.join(side[covariates].groupby(level=0).first())
