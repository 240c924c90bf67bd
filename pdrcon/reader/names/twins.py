"""Which of the patterns in a table's names are readings, and not accidents."""

import re
from collections.abc import Sequence

import numpy as np

from pdrcon.base.labels import Sided
from pdrcon.base.sides import Sides, plain_sides
from pdrcon.reader.names import markers
from pdrcon.reader.names.markers import MOST_SIDES, Pattern

MOST_READINGS = 6
NEARLY_FULL = 0.7
"""The share of a grid, of variables or subjects by sides, that a clear reading fills."""


def readings(names: Sequence[str], faint: bool = False, n_sides: int = 2) -> list[Pattern]:
    """List the best ways to split the names into sides and stems, of any number of sides.

    A way is as good as the share of the names that it fills in. Well-known markers count double,
    and one that fills in all is only put out by another that does. Never raises.
    """
    candidates = [*markers.patterns(names), *markers.grids(names, most=max(n_sides, MOST_SIDES))]
    shown = [
        pattern
        for pattern in candidates
        if pattern.pairs and _shows(pattern, names, faint, n_sides)
    ]

    def merit(pattern: Pattern) -> tuple[int, ...]:
        is_whole = pattern.filled == len(names)
        weight = pattern.filled * (1 + pattern.known)
        is_wanted = n_sides != 2 and len(pattern.markers) == n_sides
        return (
            is_wanted,
            weight,
            is_whole,
            not pattern.names_a_measure,
            pattern.numbered and not is_whole,
        )

    if not shown:
        return []
    first = max(shown, key=merit)
    best = [x for x in shown if merit(x) == merit(first) or x.filled == len(names) > first.filled]
    distinct: dict[frozenset[frozenset[int]], Pattern] = {}
    for pattern in sorted(best, key=lambda x: _cuts_a_word(x, names)):
        distinct.setdefault(frozenset(map(frozenset, pattern.pairs)), pattern)
    return list(distinct.values())[:MOST_READINGS]


def _shows(pattern: Pattern, names: Sequence[str], faint: bool, n_sides: int) -> bool:
    """Say whether a pattern is more than an accident."""
    filled, has_stems = pattern.filled, len(pattern.pairs) > 1
    if len(pattern.markers) > 2:
        if "letters" in pattern.place or pattern.names_a_measure:
            return False
        if not (has_stems or pattern.known):  # Numbers alone may just count the columns.
            return len(pattern.markers) == n_sides
        return 2 * filled >= len(names) or (faint and pattern.known)
    if filled == len(names) or (has_stems and 2 * filled >= len(names)):
        return True
    if pattern.known and "letters" not in pattern.place:
        return faint or has_stems or 2 * pattern.marked >= len(names)
    if faint and pattern.numbered and not pattern.known:
        return not _is_of_a_series(pattern, names)
    return faint and pattern.known


def looks_paired(names: Sequence[str]) -> Pattern | None:
    """Return a known pattern that pairs most of the names. Never raises."""
    least = len(names) // 4 + 1
    known = (pattern for pattern in markers.patterns(names, least=least) if pattern.known)
    return next((pattern for pattern in known if len(pattern.pairs) >= least), None)


def are_serial(names: Sequence[str]) -> bool:
    """Say whether the names differ only in their numbers, as V1 to V20 do."""
    stems = (re.sub(r"\d+", "", name) for name in names)
    first = next(stems, None)
    return first is not None and all(stem == first for stem in stems)


def of_markers(names: Sequence[str], wanted: Sequence[str]) -> Pattern | None:
    """Return the pattern in which some stated markers pair most names."""
    matches = markers.patterns(names, wanted) if len(wanted) == 2 else markers.grids(names, wanted)
    return next((pattern for pattern in matches if pattern.pairs), None)


def is_clear(pattern: Pattern, names: Sequence[str]) -> bool:
    """Say whether a pattern uses most of the names, and its grid is nearly full."""
    marked = pattern.marked if all(pattern.markers) else pattern.filled
    return 2 * pattern.filled > len(names) and pattern.filled >= NEARLY_FULL * marked


def _is_of_a_series(pattern: Pattern, names: Sequence[str]) -> bool:
    """Say whether other names are numbered as the twins are, as M3 is beside M1 and M2."""
    stems = {stem.rstrip("_.- ") for stem in pattern.stems}
    alike = [name for name in names if name.rstrip("0123456789").rstrip("_.- ") in stems]
    return len(alike) > pattern.filled


def _cuts_a_word(pattern: Pattern, names: Sequence[str]) -> bool:
    """Say whether the markers are only parts of words, as 4+ is of CD4+."""
    alone = rf"(?<![^\W_]){re.escape(pattern.sides[0])}(?![^\W_])"
    return not re.search(alone, names[pattern.pairs[0][0]])


def as_sided(names: tuple[str, ...], sides: Sides) -> tuple[str, ...]:
    """Find the sides in names that no reader paired, such as those of a matrix or an old result."""
    paired, lone = names[: sides.p - sides.unpaired], names[sides.p - sides.unpaired :]
    twins = np.transpose(sides.split(np.arange(sides.p))).tolist()
    found = (
        markers.patterns(paired) if sides.count == 2 else markers.grids(paired, most=sides.count)
    )
    matching = [x for x in found if [*map(sorted, x.pairs)] == twins]
    if not matching:
        return names
    pattern = min(matching, key=lambda x: (not x.known, _cuts_a_word(x, names)))
    titles = [side for _, side in sorted(zip(pattern.pairs[0], pattern.sides, strict=True))]
    return Sided.of(names, titles, pattern.stems * sides.count + lone)


def plausible_orders(names: Sequence[str]) -> list[tuple[str, ...]]:
    """List the ways to put the left block of a matrix's labels first, the likeliest first."""
    complete = [pattern for pattern in markers.patterns(names) if pattern.filled == len(names)]
    known = [pattern.pairs for pattern in complete if pattern.known]
    others = [pattern.pairs for pattern in complete if not pattern.known]
    halves = tuple(zip(*plain_sides(len(names)).split(np.arange(len(names))), strict=True))
    ways = [halves] if halves in known else [*known, halves, *others]
    return [tuple(names[k] for side in zip(*way, strict=True) for k in side) for way in ways]
