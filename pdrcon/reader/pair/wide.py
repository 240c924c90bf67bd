"""Pairing the columns of one table that has a row for each subject, or else asking how."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TypeAlias

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import AS_IS, Question, Remedy, warn
from pdrcon.base.labels import labels_of
from pdrcon.base.text import as_flags
from pdrcon.reader import columns, frames
from pdrcon.reader.clean import covariates, oddities
from pdrcon.reader.names import markers
from pdrcon.reader.names.markers import Pattern
from pdrcon.reader.names.twins import are_serial, is_clear, looks_paired, readings
from pdrcon.reader.options import Options
from pdrcon.reader.pair import pairing
from pdrcon.reader.pair.pairing import Pairing, refuse_sides_without_twins, rivals
from pdrcon.reader.shape import long

_MOST_HINTS, _MOST_NAMED = 2, 30
_Shape: TypeAlias = tuple[str, Remedy]


def paired(table: Table, options: Options) -> tuple[Table, Pairing, Table | None]:
    """Return the variables, their pairing and the covariates."""
    is_text = table.index.name == "line"
    table = long.labelled_rows(columns.without(table, options.exclude), options)
    table, adjusters = frames.with_missing_at(table, options.na_values), None
    if options.covariates:
        table, adjusters = covariates.set_apart(table, options.covariates)
    given = columns.only(table, options.include)
    table = _without_remarks(given, options)
    names = labels_of(table)
    # In memory, columns that are only numbered stand where the user put them.
    has_names = names is not None and (options.is_file or not are_serial(names))
    is_open = options.pairing is None and (is_text or has_names)
    if is_open and options.n_sides != 1:
        ask_unless_clear(given, options)
    if names is None or isinstance(options.pairing, str) or not readings(names, True):
        table = frames.numeric(table)  # Text is a likelier fault than an odd number of columns.
    twins = pairing.pair(names, table.shape[1], options, table)
    if is_open and (guess := twins.guess()):
        warn(guess)
    if table.shape[1] < given.shape[1]:
        labels = given.iloc[:, frames.text_columns(given)]
        sides = twins.sides.split(np.array(twins.order))
        oddities.left_out([(labels, table.iloc[:, own]) for own in sides])
    return table, twins, adjusters


def _without_remarks(table: Table, options: Options) -> Table:
    """Leave out the columns of text, if the others pair up without them."""
    names, text = labels_of(table), frames.text_columns(table)
    if not text or names is None:
        return table
    if options.drop_unpaired or options.keep_unpaired:
        return frames.without_text(table, text)
    numbers = [name for k, name in enumerate(names) if k not in text]
    patterns = [
        x
        for x in readings(numbers, True, options.n_sides)
        if x.known or x.numbered or options.n_sides > 2
    ]
    is_whole = any(x.filled == len(numbers) for x in patterns)
    twins = looks_paired(names)
    has_twin = twins is not None and any(k in text for pair in twins.pairs for k in pair)
    is_stated = options.pairing is not None and twins is not None
    return frames.without_text(table, text) if (is_whole or is_stated) and not has_twin else table


def ask_unless_clear(table: Table, options: Options) -> None:
    """Ask what a table is, with the options for each shape that it can have."""
    names, text = labels_of(table) or [], set(frames.text_columns(table))
    numbers = [name for k, name in enumerate(names) if k not in text]
    patterns = rivals(numbers, True, options.n_sides, frames.dropping(table, text))
    is_stated = options.drop_unpaired or options.keep_unpaired
    is_settled = len(patterns) == 1 and (is_stated or is_clear(patterns[0], numbers))
    # Repeated names, and twins of which some are text, have refusals of their own.
    has_text = text and any(text.intersection(row) for x in readings(names) for row in x.pairs)
    if is_settled or has_text or len(set(names)) < len(names):
        return
    groups, p = long.columns_of_groups(table) if names else [], table.shape[1] - len(text)
    if p <= options.n_sides and not (groups and text):
        return
    if not patterns:
        refuse_sides_without_twins(numbers)
        if options.as_is:
            return
    shapes = [
        *(_by_pattern(pattern, numbers) for pattern in patterns or _hints(numbers)),
        *(_by_group(name) for name in groups),
        *(
            ()
            if patterns
            else _by_position(numbers or [f"column {k + 1}" for k in range(p)], options.n_sides)
        ),
        ("there are no sides", {"n_sides": 1}),
    ]
    question = Question(
        f"Which columns are twins? {_doubt(patterns, numbers)}. "
        + "".join(f"If {case}, give {as_flags(remedy)}. " for case, remedy in shapes)
        + "Each flag is an argument too, such as pairing=. You may also list the twins in a file "
        f"for --pairs. {frames.LONG}{f' {AS_IS}' * (not patterns)}",
        *(remedy for _, remedy in shapes),
    )
    question.kinds = {
        "Numbers": [name for name in numbers if name not in groups],
        "Groups": groups,
        "Other text": [names[k] for k in sorted(text) if names and names[k] not in groups],
    }
    raise question


def _doubt(patterns: Sequence[Pattern], names: Sequence[str]) -> str:
    if len(patterns) != 1:
        ways = ", or by ".join(map(str, patterns))
        return f"The names can be paired by {ways}" if patterns else "No names show it"
    paired = {column for twins in patterns[0].pairs for column in twins}
    lone = checks.listing((x for k, x in enumerate(names) if k not in paired), _MOST_NAMED)
    return f"Under {patterns[0]}, these have no twin: {lone}. --keep-unpaired keeps such columns"


def _hints(names: Sequence[str]) -> list[Pattern]:
    """List the numbers that may be one variable's visits, and words that tell like names apart."""
    visits = (x for x in markers.grids(names) if x.place == "suffixes" and is_clear(x, names))
    words = (x for x in markers.patterns(names) if x.pairs and all(map(str.isalpha, x.markers)))
    return [*islice(visits, 1), *islice(words, _MOST_HINTS)]


def _by_pattern(pattern: Pattern, names: Sequence[str]) -> _Shape:
    rest = {"drop_unpaired": True} if pattern.filled < len(names) else {}
    twins = " with ".join(repr(names[column]) for column in pattern.pairs[0])
    return f"twins are as {twins}", {"pairing": pattern.sides, **rest}


def _by_group(name: str) -> _Shape:
    return f"{name!r} holds groups of different subjects", {"group": name, "independent": True}


def _by_position(names: Sequence[str], n_sides: int) -> Iterator[_Shape]:
    if names and not len(names) % n_sides:
        twins = {names[1]: "interleaved", names[len(names) // n_sides]: "halves"}
        for twin, rule in reversed(twins.items()):
            yield f"the twin of {names[0]!r} is {twin!r}, and so on", {"pairing": rule}
