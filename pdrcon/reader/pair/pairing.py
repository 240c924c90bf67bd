"""Deciding which column is whose twin. A doubt is an error, since a wrong pairing is silent."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import InputError, OptionError, Question, warn
from pdrcon.base.labels import Sided, side_letters, variable_names
from pdrcon.base.sides import Sides
from pdrcon.base.text import as_flags
from pdrcon.reader import frames
from pdrcon.reader.names import markers, vocabulary
from pdrcon.reader.names.markers import Pattern
from pdrcon.reader.names.twins import looks_paired, of_markers, readings
from pdrcon.reader.options import Options

# Of a large table, this many rows and this many sets of twins are looked at.
_MOST_ROWS, _MOST_TWINS = 2000, 200
# Twins are far more alike if they are this many times nearer, by this margin and beyond chance.
_FACTOR, _MARGIN, _STANDARD_ERRORS, _FAR = 3.0, 0.5, 3.0, 5.0
# Variables in rows explain this share of the ranks, and their spreads vary this much beyond chance.
_ROW_SHARE, _BEYOND_CHANCE = 0.7, 1.5

_STATE_IT = 'State the pairing with pairing= (--pairing): "halves", "interleaved" or two markers'

HALVES = "first half with second half"
_MOST_NAMED = 60
# Up to so many numbers at the ends of names may count visits. More count variables.
_FEW_VISITS = 4


def are_far_more_alike(
    table: Table, rivals: Sequence[Sequence[int]], twins: Sequence[Sequence[int]]
) -> bool:
    """Say whether one choice of twins is far nearer in centre and spread than another."""
    near, far = (_distance(table, np.array(own[:_MOST_TWINS])) for own in (rivals, twins))
    return far > max(_FACTOR * near, near + _MARGIN + _STANDARD_ERRORS / len(table) ** 0.5)


def _distance(table: Table, twins: Array) -> float:
    """Return how far apart twins are: their centres in deviations, and their log spreads."""
    values = _filled(table.iloc[:, twins.ravel()])
    centres, spreads = (x.reshape(twins.shape) for x in (values.mean(axis=0), values.std(axis=0)))
    spreads = np.maximum(spreads, np.finfo(float).tiny ** 0.5)
    a, b = np.triu_indices(twins.shape[1], 1)
    apart = np.abs(centres[:, a] - centres[:, b]) / np.maximum(spreads[:, a], spreads[:, b])
    return float(np.minimum(apart + np.abs(np.log(spreads[:, a] / spreads[:, b])), _FAR).mean())


def rows_are_like_variables(table: Table) -> bool:
    """Say whether each row has a level and a spread of its own."""
    import pandas as pd

    X = _filled(table.iloc[:_MOST_TWINS, : 2 * _MOST_TWINS])
    ranks, by_chance = pd.Series(X.ravel()).rank().to_numpy().reshape(X.shape), 1 / X.shape[1]
    if ranks.mean(axis=1).var() <= (by_chance + _ROW_SHARE * (1 - by_chance)) * ranks.var():
        return False
    logs = np.log((spreads := X.std(axis=1))[spreads > 0])
    return bool(len(logs) > 2 and logs.var() * 2 * (X.shape[1] - 1) > _BEYOND_CHANCE**2)


def _filled(table: Table) -> Array:
    """Put each column's mean in place of whatever is no finite number."""
    known = np.isfinite(X := frames.numbers_in(table[:_MOST_ROWS]))
    means = np.where(known, X, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.where(known, X, means)


@dataclass(frozen=True)
class Pairing:
    """The columns in order, side by side, with their names, their layout and the rule in words."""

    order: tuple[int, ...]
    names: tuple[str, ...]
    words: str
    sides: Sides
    by_position: bool = False

    def guess(self) -> str | None:
        """Say what a pairing by position does, if the columns could be paired in another way."""
        if not self.by_position or self.sides.width == 1:
            return None
        return (
            f"Which columns are twins? No names show it. By position, {self.words}, the twin of "
            f"{self.names[0]!r} is {self.names[self.sides.width]!r}. If that is wrong, give "
            "pairing= (--pairing)."
        )


def pair(names: Sequence[str] | None, p: int, options: Options, table: Table = None) -> Pairing:
    """Pair p columns by the stated rule, or by what their names show, unless `table` refuses it."""
    rule, n_sides = options.pairing, options.n_sides
    if isinstance(rule, str):
        checks.choice("pairing", rule, ("halves", "interleaved"))
    elif names is None and rule is not None:
        raise InputError('The columns have no names, so pairing must be "halves" or "interleaved".')
    if n_sides == 1:
        return Pairing(tuple(range(p)), variable_names(names, p, 1), "no sides", Sides(1, p))
    if names is None or isinstance(rule, str):
        return _by_position(names, p, rule if isinstance(rule, str) else "halves", n_sides)
    if rule is not None:
        return _stated(names, rule, options)
    if len(set(names)) < p:
        return _repeated(names, n_sides)
    faint = options.drop_unpaired or options.keep_unpaired or p % n_sides > 0
    if (pattern := find_pattern(names, faint, n_sides, table)) is not None:
        return _of(pattern, names, options)
    refuse_sides_without_twins(names)
    return _by_position(names, p, "halves", n_sides)


def refuse_sides_without_twins(names: Sequence[str]) -> None:
    """Refuse names that speak of sides, although no two of them are twins."""
    for pattern in markers.patterns(names):
        if pattern.known and "letters" not in pattern.place and 2 * pattern.marked >= len(names):
            raise InputError(
                f"Under {pattern}, these have no twin: {checks.listing(names)}. Name twins alike, "
                "or list them in a file for --pairs."
            )
    words = Counter(word for name in names for word in set(re.findall("[a-z]+", name.casefold())))
    for side, other in vocabulary.OTHER_SIDE.items():
        if 2 * words[side] > len(names) and not words[other]:
            raise OneSideError(side)


class OneSideError(OptionError):
    """The names are all of one side."""

    def __init__(self, side: str, other_file: str | None = None) -> None:
        remedies = [{"right": other_file}] if other_file else []
        super().__init__(
            f"The names are of the side {side!r} only. Give the other side's file as right= "
            f"({as_flags(remedies[0]) if remedies else '--right'}), or if both sides are here, "
            "state their pairing= (--pairing).",
            *remedies,
        )
        self.side = side


def rivals(names: Sequence[str], faint: bool, n_sides: int, table: Table = None) -> list[Pattern]:
    """List the patterns among which the names cannot choose. If `faint`, a few twins count."""
    plausible = readings(names, faint, n_sides)
    own = [pattern for pattern in plausible if len(pattern.markers) == n_sides]
    if len(own) == 1 and n_sides == 2:
        own += [x for x in plausible if x not in own and _is_rival(x, own[0], table)]
    return own or plausible


def find_pattern(
    names: Sequence[str], faint: bool = False, n_sides: int = 2, table: Table = None
) -> Pattern | None:
    """Return the one pattern that pairs the names. Refuse several, or other numbers of sides."""
    if not (found := rivals(names, faint, n_sides, table)):
        return None
    if len(found) > 1:
        remedies = [{"pairing": pattern.sides} for pattern in found]
        raise Question(
            f"The names can be paired by {', or by '.join(map(str, found))}. Choose with "
            f"pairing=: {' or '.join(map(as_flags, remedies))}.",
            *remedies,
        )
    if (count := len(found[0].markers)) != n_sides:
        raise OptionError(
            f"The names can be paired by {found[0]}, which are {count} sides and not {n_sides}. "
            f"Give n_sides= (--n-sides {count}). To compare only some, give their markers as "
            "pairing= (--pairing), and drop the others (--drop-unpaired).",
            {"n_sides": count},
        )
    if set(map(str.casefold, found[0].sides)) == set(vocabulary.ARMS):
        raise InputError(
            f"The names differ by {found[0]}, which are the two arms of a microRNA in one sample. "
            f"Which are the sides? {_STATE_IT}, or for no sides give n_sides=1 (--n-sides 1)."
        )
    return found[0]


def _is_rival(more: Pattern, two: Pattern, table: Table) -> bool:
    """Say whether a pattern of more sides is more than that of two, with its stems as markers."""
    if more.known or (more.numbered and len(more.markers) <= _FEW_VISITS):
        return True
    return table is not None and are_far_more_alike(table, more.pairs, two.pairs)


def settle_lone(lone: Sequence[str], why: str, options: Options) -> Sequence[str]:
    """Return the columns with no twin if they are kept. Refuse them, unless told what to do."""
    if not lone or options.keep_unpaired:
        return lone
    which = checks.listing(lone, _MOST_NAMED)
    if not options.drop_unpaired:
        raise OptionError(
            f"{why}: {which}. Drop them by drop_unpaired=True (--drop-unpaired) or exclude= "
            "(--exclude), keep them in the graph by keep_unpaired=True (--keep-unpaired), adjust "
            "for some with covariates= (--covariates), or list their twins in a file for --pairs.",
            {"drop_unpaired": True},
        )
    warn(f"Left out, for having no twin: {which}.")
    return []


def _ordered(
    pairs: Sequence[Sequence[int]], names: Sequence[str], words: str, why: str, options: Options
) -> Pairing:
    """Put the twins side by side, and after them any columns that are kept without one."""
    order = tuple(column for side in zip(*pairs, strict=True) for column in side)
    lone = sorted(set(range(len(names))).difference(order))
    if settle_lone([names[k] for k in lone], why, options if pairs else Options()):
        order += tuple(lone)
    sides = Sides(len(pairs[0]), len(pairs), len(order) - len(pairs[0]) * len(pairs))
    return Pairing(order, tuple(names[k] for k in order), words, sides)


def _of(pattern: Pattern, names: Sequence[str], options: Options) -> Pairing:
    why = f"Under {pattern}, these have no twin"
    twins = _ordered(pattern.pairs, names, f"by {pattern}", why, options)
    stems = pattern.stems * twins.sides.count + twins.names[pattern.filled :]
    return replace(twins, names=Sided.of(twins.names, pattern.sides, stems))


def completed(names: Sequence[str], stated: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    """Add to some stated pairs those that the other names show, with the sides the same way."""
    used = {name for twins in stated for name in twins}
    rest = [name for name in names if name not in used]
    if (pattern := find_pattern(rest, faint=True)) is None:
        return list(stated)
    shown = [(rest[a], rest[b]) for a, b in pattern.pairs]
    # A stated name that carries a marker tells which side that marker is.
    flipped = any(
        markers.stem_under(left, pattern, 1) or markers.stem_under(right, pattern, 0)
        for left, right in stated
    )
    return [(b, a) if flipped else (a, b) for a, b in shown] + list(stated)


def _by_position(names: Sequence[str] | None, p: int, rule: str, n_sides: int) -> Pairing:
    checks.divisible(p, n_sides)
    sides, in_blocks = Sides(n_sides, p // n_sides), rule == "halves"
    order = tuple(range(p) if in_blocks else (sides.stem * n_sides + sides.side).tolist())
    labels = None if names is None else [names[k] for k in order]
    if labels is not None and labels == labels[: sides.width] * n_sides:
        labels = [f"{x}_{side}" for side in side_letters(n_sides) for x in labels[: sides.width]]
    words = HALVES if in_blocks else "each odd column with the next"
    if n_sides != 2:
        words = f"in {n_sides} equal blocks" if in_blocks else f"each {n_sides} columns in a row"
    return Pairing(order, variable_names(labels, p, n_sides), words, sides, by_position=True)


def _repeated(names: Sequence[str], n_sides: int) -> Pairing:
    counts = Counter(names)
    if set(counts.values()) != {n_sides} or looks_paired(list(counts)):
        twice = [name for name, count in counts.items() if count > 1]
        once = [name for name, count in counts.items() if count == 1]
        if 0 < len(once) < len(twice) and not looks_paired(list(counts)):
            fault = f"These names have no twin of the same name: {checks.listing(once)}"
            remedy = {"exclude": once}
        else:
            fault, remedy = f"These names are repeated: {checks.listing(twice)}", {"exclude": twice}
        # Leaving them out loses nothing if the twins are among the others.
        paired = {k for pattern in readings(list(counts))[:1] for row in pattern.pairs for k in row}
        is_idle = paired and all(k not in paired for k, x in enumerate(counts) if x in twice)
        raise OptionError(
            f"{fault}. Give each column a name of its own, with its side, or leave them out with "
            f"exclude= ({as_flags(remedy)}).",
            *([remedy] if is_idle else []),
        )
    columns: dict[str, list[int]] = {name: [] for name in counts}
    labels = []
    for k, name in enumerate(names):
        labels.append(f"{name}_{side_letters(n_sides)[len(columns[name])]}")
        columns[name].append(k)
    return _ordered(list(columns.values()), labels, "each name with its repeat", "", Options())


def _stated(names: Sequence[str], rule: Any, options: Options) -> Pairing:
    variable_names(names, len(names))
    try:
        items: list[Any] = list(rule.items() if isinstance(rule, Mapping) else rule)
        are_markers = len(items) > 1 and all(isinstance(item, str) for item in items)
        pairs = [tuple(map(str, twins)) for twins in ([items] if are_markers else items)]
        (count,) = {len(twins) for twins in pairs} or {2}
    except (TypeError, ValueError):
        count = 0
    if count < 2:
        raise InputError(f"pairing cannot be {rule!r}. {_STATE_IT}, or pairs of names.")
    if options.n_sides not in (2, count):
        raise InputError(
            f"pairing states {count} sides, but n_sides is {options.n_sides}. Change one."
        )
    if are_markers:
        if (pattern := of_markers(names, items)) is None:
            raise InputError(f"No two names differ by {checks.listing(items)}. {_STATE_IT}.")
        return _of(pattern, names, options)
    uses = Counter(name for twins in pairs for name in twins)
    uses.subtract(names)
    if wrong := [name for name, excess in uses.items() if excess > 0]:
        raise InputError(
            f"pairing must name every column once and nothing else. Check {checks.listing(wrong)}."
        )
    column = {name: k for k, name in enumerate(names)}
    rows = [[column[name] for name in twins] for twins in pairs]
    why = "The stated pairing leaves these with no twin"
    return _ordered(rows, names, "as stated", why, options)
