"""Finding the markers, such as _T and _H, that tell a name from its twin's."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import TypeAlias

from pdrcon.reader.names import vocabulary

_CANDIDATES, MOST_SIDES = 8, 12
_LONG_MARKER, _FEW_STEMS = 3, 3
# A marker at either end of a name has up to so many words.
_LONGEST = 3
_Carriers: TypeAlias = dict[int, tuple[str, str]]
"""For each column that has some marker, its spelling there and the stem that is left."""
_NUMBERED = re.compile(r"(\D*?)((?:^-)?\d+(?:\.\d+)?)(\D*)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_GLUED_SIZES = sorted(set(map(len, vocabulary.GLUED)))


def are_known(first: str, second: str) -> bool:
    """Say whether two words are a well-known way to name two sides."""
    return frozenset((fold(first), fold(second))) in _KNOWN


def _marker_pairs(table: Sequence[tuple[str, str]]) -> set[frozenset[str]]:
    return {frozenset((a, b)) for left, right in table for a in left.split() for b in right.split()}


_KNOWN, _NUMBERS = _marker_pairs(vocabulary.SIDES), _marker_pairs(vocabulary.NUMBERS)
_ELECTRODE = re.compile(
    rf"(?<![^\W_])({'|'.join(vocabulary.ELECTRODES)})(10|[1-9])(?![^\W_])", re.IGNORECASE
)


@dataclass(frozen=True)
class Pattern:
    """A marker for each side in one place of the names, and the columns that they make twins."""

    place: str
    markers: tuple[str, ...]
    """In lower case, without separators, in the order of the sides."""
    pairs: tuple[tuple[int, ...], ...]
    """For each stem that all sides have, its column on each side."""
    stems: tuple[str, ...]
    sides: tuple[str, ...]
    """The markers as the names spell them."""
    marked: int
    """How many names carry a marker, paired or not."""

    @property
    def known(self) -> bool:
        """Whether these markers are a well-known way to name sides."""
        words = {marker.rstrip("0123456789") for marker in self.markers}
        are_visits = len(self.markers) > 2 and len(words) == 1 and words <= {*vocabulary.VISITS}
        has_known = any(are_known(*two) for two in combinations(self.markers, 2))
        return are_visits or has_known or self.place == "electrodes"

    @property
    def names_a_measure(self) -> bool:
        """Whether a marker is more often a variable than a side."""
        return not self.known and not set(self.markers).isdisjoint(vocabulary.MEASURES)

    @property
    def filled(self) -> int:
        """The number of names that have all their twins."""
        return len(self.markers) * len(self.pairs)

    @property
    def numbered(self) -> bool:
        """Whether the names end in the numbers of the sides, as ht1 and ht2 do."""
        are_numbers = frozenset(self.markers[:2]) in _NUMBERS and all(
            map(str.isdigit, self.markers)
        )
        return self.place == "suffixes" and are_numbers

    def __str__(self) -> str:
        return f"the {self.place} {', '.join(map(repr, self.sides[:-1]))} and {self.sides[-1]!r}"


@lru_cache(maxsize=2**17)  # Each stem comes up for every candidate marker.
def key(text: str) -> str:
    """Reduce a name to what is left when case, spacing and separators are ignored."""
    return "".join(f"{w}." if w.isdigit() else w for w in re.findall(r"\d+|[^\W\d_]+", fold(text)))


def _marker_key(marker: str) -> str:
    """Do the same for a marker, in which a closing sign counts, as in ER+ and ER-."""
    return key(marker).rstrip(".") + (marker[-1] if marker.endswith(("+", "-")) else "")


def fold(text: str) -> str:
    """Reduce a name to what is left when case and the encoding of accents are ignored."""
    return unicodedata.normalize("NFKC", text).casefold()


def _words(name: str) -> list[tuple[int, int]]:
    """Return the spans of a name's words. A digit or a capital after a small letter starts one."""
    spans: list[tuple[int, int]] = []
    for word in re.finditer(r"\d+|[^\W\d_]+", name):
        inner = [
            m.end() + word.start()
            for m in re.finditer(r"[a-z](?=[A-Z])|[A-Z](?=[A-Z][a-z])", word[0])
        ]
        spans += zip([word.start(), *inner], [*inner, word.end()], strict=True)
    return spans


def _splits(name: str) -> Iterator[tuple[str, str, str]]:
    """Yield each way to read a name as (place, marker, stem)."""
    words = _words(name)
    for k in range(1, min(len(words), _LONGEST + 1)):
        yield "prefixes", name[: words[k - 1][1]], name[words[k][0] :]
        yield "suffixes", name[words[-k][0] :], name[: words[-k][0]].rstrip(" _.([:/")
    for start, end in words[1:-1]:
        yield "infixes", name[start:end], name[:start] + name[end:].lstrip(" _.-")
    for size in _GLUED_SIZES:
        if size < len(name):
            if fold(name[:size]) in vocabulary.GLUED:
                yield "leading letters", name[:size], name[size:]
            if fold(name[-size:]) in vocabulary.GLUED:
                yield "closing letters", name[-size:], name[:-size]
    yield from ((place, "", name) for place in ("prefixes", "suffixes"))


def patterns(names: Sequence[str], wanted: Sequence[str] = (), least: int = 0) -> list[Pattern]:
    """List the pairs of frequent markers, or of the `wanted` ones, most twins found first.

    Markers that are too rare to make the `least` number of pairs are not tried.
    """
    return list(_patterns(tuple(names), tuple(wanted), least))


def grids(
    names: Sequence[str], wanted: Sequence[str] = (), most: int = MOST_SIDES
) -> list[Pattern]:
    """List the sets of three or more markers that share their stems, or else the `wanted` set."""
    return list(_grids(tuple(names), tuple(map(_marker_key, wanted)), most))


@lru_cache(maxsize=8)
def _grids(names: Sequence[str], wanted: tuple[str, ...], most: int) -> list[Pattern]:
    found = []
    for place, by_marker in _by_place(names).items():
        frequent = sorted(by_marker, key=lambda marker: -len(by_marker[marker]))[
            : _LONGEST * most + 1
        ]
        chosen = [x for x in wanted or frequent if x in by_marker and (x or wanted)]
        stems = {x: {key(stem) for _, stem in by_marker[x].values()} for x in chosen}
        for group in {wanted} if wanted else {_like(stems, marker) for marker in chosen}:
            if 2 < len(group) <= max(most, len(wanted)) and set(group) <= set(chosen):
                appearing = sorted(group, key=lambda marker: min(by_marker[marker]))
                order = group if wanted else tuple(in_time(appearing) or appearing)
                found.append(_grid(place, order, by_marker))
    return sorted((x for x in found if x.pairs), key=lambda x: (-x.filled, not x.known, x.markers))


def _like(stems: Mapping[str, set[str]], marker: str) -> tuple[str, ...]:
    """List the markers that share most of their stems with one, and it most of its own."""
    own = stems[marker]
    return tuple(x for x in stems if 2 * len(own & stems[x]) > max(len(own), len(stems[x])))


def in_time(sides: Sequence[str]) -> list[str] | None:
    """Order visits by their names, as baseline, week4 and week12. Return None if they give none."""
    ranks, units = {}, set()
    for side in sides:
        if (word := key(side)) in vocabulary.STAGES:
            ranks[side] = vocabulary.STAGES[word], 0.0
        elif numbered := _NUMBERED.fullmatch(side):
            ranks[side] = 1, float(numbered[2])
            units.add(key(numbered[1] + numbered[3]))
    if len(units) > 1 or len(set(ranks.values())) < len(sides):
        return sorted(sides) if all(map(_DATE.match, sides)) else None
    return sorted(sides, key=ranks.__getitem__)


def _grid(place: str, markers: tuple[str, ...], by_marker: Mapping[str, _Carriers]) -> Pattern:
    """Match each other side to the first, and keep the stems that all of them have."""
    first, *others = markers
    matches = [
        _match(place, (first, x), by_marker[first], by_marker[x], ordered=True) for x in others
    ]
    twins = [{row[0]: row[1] for row in match.pairs} for match in matches]
    stems = {row[0]: stem for row, stem in zip(matches[0].pairs, matches[0].stems, strict=True)}
    rows = [(a, *(own[a] for own in twins)) for a in stems if all(a in own for own in twins)]
    if len({column for row in rows for column in row}) < len(rows) * len(markers):
        rows = []  # One marker is part of another.
    sides = (matches[0].sides[0], *(match.sides[1] for match in matches))
    marked = len({column for marker in markers for column in by_marker[marker]})
    return Pattern(place, markers, tuple(rows), tuple(stems[row[0]] for row in rows), sides, marked)


@lru_cache(maxsize=2)
def _by_place(names: Sequence[str]) -> dict[str, dict[str, _Carriers]]:
    """Return the spelling and the stem of each name, by the place and the key of its marker."""
    by_place: dict[str, dict[str, _Carriers]] = defaultdict(lambda: defaultdict(dict))
    for column, name in enumerate(names):
        for place, marker, stem in _splits(name):
            spelling = marker.lstrip(" _.-(['").rstrip(" _.)]'")
            by_place[place][_marker_key(marker)][column] = spelling, stem
    return by_place


@lru_cache(maxsize=8)  # One read asks about the same names several times.
def _patterns(names: Sequence[str], wanted: Sequence[str], least: int) -> list[Pattern]:
    credible = []
    for place, by_marker in _by_place(names).items():
        frequent = sorted(by_marker, key=lambda marker: -len(by_marker[marker]))[:_CANDIDATES]
        chosen = (
            [m for text in wanted if (m := _marker_key(text)) in by_marker] if wanted else frequent
        )
        for a, b in combinations(chosen, 2):
            if _most_pairs(a, b, by_marker, len(names)) < least:
                continue
            pattern = _match(place, (a, b), by_marker[a], by_marker[b], ordered=bool(wanted))
            if _is_credible(pattern, len(names), bool(wanted)):
                credible.append(pattern)
    if not wanted or set(wanted) == {"odd", "even"}:
        credible += _electrodes(names, wanted)
    return sorted(credible, key=lambda pattern: (-len(pattern.pairs), not pattern.known))


def _most_pairs(a: str, b: str, by_marker: Mapping[str, Sized], p: int) -> int:
    sizes = [len(by_marker[marker]) for marker in (a, b) if marker]
    return min(sizes) if len(sizes) == 2 else min(sizes[0], p - sizes[0])


def stem_under(name: str, pattern: Pattern, side: int) -> str | None:
    """Return a name's stem, if it has the marker of one side of a pattern."""
    wanted = pattern.place, pattern.markers[side]
    stems = (
        stem for place, marker, stem in _splits(name) if (place, _marker_key(marker)) == wanted
    )
    return next(stems, None) if pattern.markers[side] else None


def carriers(names: Sequence[str], pattern: Pattern, side: int) -> dict[int, str]:
    """Return the stem of each name on one side of a pattern, whether it has a twin or not."""
    stems = {twins[side]: stem for twins, stem in zip(pattern.pairs, pattern.stems, strict=True)}
    for column, name in enumerate(names):
        if column not in stems and (stem := stem_under(name, pattern, side)) is not None:
            stems[column] = stem
    return stems


def _is_credible(pattern: Pattern, p: int, wanted: bool) -> bool:
    if not wanted and pattern.names_a_measure and not (pattern.filled == p > 2 * _FEW_STEMS):
        return False
    if "letters" not in pattern.place:
        return True
    # One letter that is no word of its own proves nothing, unless it pairs more names, or all.
    is_long = min(map(len, pattern.markers)) >= _LONG_MARKER
    return pattern.known and (is_long or len(pattern.pairs) > 1 or 2 * len(pattern.pairs) == p)


def _electrodes(names: Sequence[str], wanted: Sequence[str]) -> list[Pattern]:
    """Pair each odd electrode with the next even one, if the names are those of a montage."""
    sides: dict[str, _Carriers] = {"odd": {}, "even": {}}
    rows: dict[str, set[int]] = defaultdict(set)
    for column, name in enumerate(names):
        if electrode := _ELECTRODE.search(name):
            number = int(electrode[2])
            odd, side = number - 1 + number % 2, "odd" if number % 2 else "even"
            stem = f"{name[: electrode.end(1)]}{odd}/{odd + 1}{name[electrode.end() :]}"
            sides[side][column] = side, stem
            rows[electrode[1].casefold()].add(number)
    # Items and visits are numbered 1, 2, 3 without a break, and few montages are.
    counted = all(own == set(range(1, len(own) + 1)) for own in rows.values())
    is_series = counted and (len(rows) < 3 or max(map(len, rows.values())) > 2)
    if not wanted and (len(rows) < 2 or is_series):
        return []
    a, b = wanted or sides
    return [_match("electrodes", (a, b), sides[a], sides[b], ordered=bool(wanted))]


def _match(
    place: str,
    markers: tuple[str, str],
    first: _Carriers,
    second: _Carriers,
    ordered: bool,
) -> Pattern:
    """Pair the columns whose stems are the same: as written, or else by their `key`."""
    if "" in markers:  # Every name has the empty marker, but only one without the other may use it.
        first, second = (
            {c: v for c, v in own.items() if marker or c not in other}
            for marker, own, other in ((markers[0], first, second), (markers[1], second, first))
        )
    twins: dict[int, int] = {}
    for form in (str, key):
        taken = {*twins, *twins.values()}
        lefts, rights = (_by_stem(own, form, taken) for own in (first, second))
        for a, b in ((a, rights[stem]) for stem, a in lefts.items() if stem in rights):
            if a != b and a not in taken and b not in taken:
                twins[a] = b
                taken.update((a, b))
    if twins and not ordered and min(twins.values()) < min(twins):
        twins = {b: a for a, b in twins.items()}
        first, second, markers = second, first, markers[::-1]
    left, right = (next(iter(side.values()), ("", ""))[0] for side in (first, second))
    pairs = tuple(sorted(twins.items()))
    stems = tuple(first[a][1].rstrip("-") or first[a][1] for a, _ in pairs)
    return Pattern(place, markers, pairs, stems, (left, right), len({*first, *second}))


def _by_stem(columns: _Carriers, form: Callable[[str], str], taken: set[int]) -> dict[str, int]:
    """Map each stem that only one free column has to that column."""
    stems = {column: form(stem) for column, (_, stem) in columns.items() if column not in taken}
    counts = Counter(stems.values())
    return {stem: column for column, stem in stems.items() if counts[stem] == 1}
