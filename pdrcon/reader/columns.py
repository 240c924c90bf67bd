"""Finding the columns that a user means: by name, by pattern, or by the stem that twins share."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError
from pdrcon.base.text import listed
from pdrcon.reader.names.markers import Pattern, fold
from pdrcon.reader.names.twins import readings
from pdrcon.reader.options import Names, as_list

_MOST_LISTED = 30
_FACTOR = re.compile(r"factor\((.+)\)")
# An ending such as _thickness names the measure, and not the variable, if this share has it.
_ENDING, _SHARED_BY = re.compile(r"[\W_][^\W_]+$"), 0.2


def names_of(table: Table) -> list[str]:
    """Return the headings as text."""
    return list(map(str, table.columns.tolist()))


def split(given: Names | None, present: Sequence[str]) -> list[str]:
    """Cut a list of names at its commas, except within the name of a column."""
    items = map(str, as_list(given))
    return [x for item in items for x in ([item] if item in present else listed(item)) if x]


def matching(wanted: str, present: Sequence[str]) -> list[str]:
    """Return the columns that one name, pattern or stem stands for."""
    if wanted in present:
        return [wanted]
    if matches := [name for name in present if fnmatchcase(name, wanted)]:
        return matches
    twins = [
        present[column]
        for pattern in readings(present, faint=True)
        for pair in _with_stem(wanted, pattern)
        for column in pair
    ]
    return twins or [name for name in present if fold(name) == fold(wanted)]


def _with_stem(wanted: str, pattern: Pattern) -> list[tuple[int, ...]]:
    """Return the twins that have this stem, or else have it before an ending that many share."""
    pairs = dict(zip(pattern.stems, pattern.pairs, strict=True))
    if wanted in pairs:
        return [pairs[wanted]]
    endings = Counter(match[0] for stem in pairs if (match := _ENDING.search(stem)))
    shared = (x for x, count in endings.items() if count > max(1, _SHARED_BY * len(pairs)))
    return [pairs[wanted + ending] for ending in shared if wanted + ending in pairs]


def resolved(given: Names | None, present: Sequence[str]) -> list[str]:
    """Return the columns that these stand for. Refuse any that stands for none."""
    matches = {wanted: matching(wanted, present) for wanted in split(given, present)}
    if unknown := [wanted for wanted, names in matches.items() if not names]:
        raise InputError(
            f"There is no column {checks.listing(unknown)}. "
            f"There are: {checks.listing(present, _MOST_LISTED)}."
        )
    return list(dict.fromkeys(name for names in matches.values() for name in names))


def without(table: Table, exclude: Names) -> Table:
    """Leave out the columns that these names stand for."""
    gone = set(resolved(exclude, present := names_of(table)))
    return keeping(table, set(present) - gone)


def without_present(table: Table, exclude: Names) -> tuple[Table, list[str]]:
    """Leave out what is there, and return the names that stand for no column."""
    wanted = split(exclude, present := names_of(table))
    rest = [name for name in wanted if not matching(name, present)]
    return without(table, [name for name in wanted if name not in rest]), rest


def only(table: Table, include: Names) -> Table:
    """Keep the columns that these names stand for, or all if there are no names."""
    present = names_of(table)
    return keeping(table, resolved(include, present) or present)


def keeping(table: Table, names: Iterable[str]) -> Table:
    """Keep the columns of exactly these names."""
    kept = list(map(set(names).__contains__, names_of(table)))
    return table if all(kept) else table.loc[:, kept]


def bare(names: Sequence[str]) -> list[str]:
    """Take ``factor(...)`` off the names that have it."""
    return [match[1] if (match := _FACTOR.fullmatch(name)) else name for name in names]


def factors(names: Sequence[str], present: Sequence[str]) -> list[str]:
    """Return the columns that are named as ``factor(...)``."""
    return resolved(bare([name for name in names if _FACTOR.fullmatch(name)]), present)


def of_covariates(covariates: Names, present: Sequence[str]) -> list[str]:
    """Return those of these columns that the covariates stand for."""
    return [x for each in bare(split(covariates, present)) for x in matching(each, present)]
