"""Deciding which column is whose twin. A doubt is an error, since a wrong pairing is silent."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from pdrcon.base import checks
from pdrcon.data import markers
from pdrcon.data.labels import variable_names
from pdrcon.data.markers import Pattern
from pdrcon.errors import InputError

Rule: TypeAlias = str | Sequence[str] | Sequence[Sequence[str]] | Mapping[str, str] | None
"""None, "halves", "interleaved", the two markers, or the pairs of names."""

_STATE_IT = 'State the pairing with pairing= (--pairing): "halves", "interleaved" or two markers'


@dataclass(frozen=True)
class Pairing:
    """The columns in order, left block first, with their names and the rule in words."""

    order: tuple[int, ...]
    names: tuple[str, ...]
    words: str
    by_position: bool = False


def pair(names: Sequence[str] | None, p: int, rule: Rule = None) -> Pairing:
    """Pair p columns by a rule, or by what their names show."""
    if isinstance(rule, str):
        return _by_position(names, p, checks.choice("pairing", rule, ("halves", "interleaved")))
    if names is None:
        if rule is not None:
            raise InputError(
                'The columns have no names, so pairing must be "halves" or "interleaved".'
            )
        return _by_position(names, p, "halves")
    if rule is not None:
        return _stated(names, rule)
    if len(set(names)) < p:
        return _repeated(names)
    pattern = find_pattern(names)
    return _by_position(names, p, "halves") if pattern is None else _of(pattern, names)


def find_pattern(names: Sequence[str]) -> Pattern | None:
    """Return the one pattern that pairs all the names, or None if they show no pattern."""
    found = markers.patterns(names)
    complete = [pattern for pattern in found if 2 * len(pattern.pairs) == len(names)]
    known = [pattern for pattern in complete if pattern.known]
    if best := known or complete:
        if rival := next((other for other in best if other.pairs != best[0].pairs), None):
            raise InputError(
                f"The names can be paired by {best[0]}, or by {rival}. {_STATE_IT}, such as "
                f"{','.join(best[0].sides)}."
            )
        return best[0]
    for pattern in found:
        paired = 2 * len(pattern.pairs)
        in_words = pattern.known and "letters" not in pattern.place
        if (paired > 2 and 2 * paired >= len(names)) or (
            in_words and 2 * pattern.marked >= len(names)
        ):
            raise _unmatched(pattern, names)
    return None


def looks_paired(names: Sequence[str]) -> Pattern | None:
    """Return a known pattern that pairs most of the names. Never raises."""
    found = (pattern for pattern in markers.patterns(names) if pattern.known)
    return next((pattern for pattern in found if 4 * len(pattern.pairs) > len(names)), None)


def are_serial(names: Sequence[str]) -> bool:
    """Say whether the names differ only in their numbers, as V1 to V20 do."""
    return len({re.sub(r"\d+", "", name) for name in names}) == 1


def _unmatched(pattern: Pattern, names: Sequence[str]) -> InputError:
    paired = {column for twins in pattern.pairs for column in twins}
    rest = checks.listing((name for k, name in enumerate(names) if k not in paired), 12)
    return InputError(
        f"Under {pattern}, these have no twin: {rest}. Correct the names, or leave the columns "
        'out with exclude= (--exclude). To pair by position, give pairing="halves" (--pairing).'
    )


def _ordered(pairs: Sequence[Sequence[int]], names: Sequence[str], words: str) -> Pairing:
    order = (*(a for a, _ in pairs), *(b for _, b in pairs))
    return Pairing(order, tuple(names[k] for k in order), words)


def _of(pattern: Pattern, names: Sequence[str]) -> Pairing:
    if 2 * len(pattern.pairs) < len(names):
        raise _unmatched(pattern, names)
    return _ordered(pattern.pairs, names, f"by {pattern}")


def _by_position(names: Sequence[str] | None, p: int, rule: str) -> Pairing:
    checks.even_order(p)
    halves = rule == "halves"
    order = tuple(range(p)) if halves else (*range(0, p, 2), *range(1, p, 2))
    labels = None if names is None else [names[k] for k in order]
    if labels is not None and labels[: p // 2] == labels[p // 2 :]:
        labels = [f"{name}_{'LR'[2 * k // p]}" for k, name in enumerate(labels)]
    words = "first half with second half" if halves else "each odd column with the next"
    return Pairing(order, variable_names(labels, p), words, by_position=True)


def _repeated(names: Sequence[str]) -> Pairing:
    counts = Counter(names)
    if set(counts.values()) != {2} or looks_paired(list(counts)):
        twice = [name for name, count in counts.items() if count > 1]
        once = [name for name, count in counts.items() if count == 1]
        fault = f"have no twin of the same name: {checks.listing(once)}"
        fault = fault if 0 < len(once) < len(twice) else f"are repeated: {checks.listing(twice)}"
        raise InputError(f"These names {fault}. Give each column a name of its own, with its side.")
    last = {name: k for k, name in enumerate(names)}
    pairs = [(k, last[name]) for k, name in enumerate(names) if k != last[name]]
    labels = [f"{name}_{'R' if k == last[name] else 'L'}" for k, name in enumerate(names)]
    return _ordered(pairs, labels, "each name with its repeat")


def _stated(names: Sequence[str], rule: Any) -> Pairing:
    variable_names(names, len(names))
    try:
        items: list[Any] = list(rule.items() if isinstance(rule, Mapping) else rule)
        if len(items) == 2 and all(isinstance(item, str) for item in items):
            found = [pattern for pattern in markers.patterns(names, items) if pattern.pairs]
            if not found:
                raise InputError(f"No two names differ by {checks.listing(items)}. {_STATE_IT}.")
            return _of(found[0], names)
        pairs = [(str(a), str(b)) for a, b in items]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"pairing cannot be {rule!r}. {_STATE_IT}, or pairs of names.") from None
    uses = Counter(name for twins in pairs for name in twins)
    uses.subtract(names)
    if wrong := [name for name, excess in uses.items() if excess]:
        raise InputError(
            f"pairing must name every column once and nothing else. Check {checks.listing(wrong)}."
        )
    column = {name: k for k, name in enumerate(names)}
    return _ordered([(column[a], column[b]) for a, b in pairs], names, "as stated")
