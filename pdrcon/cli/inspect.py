"""``pdrcon inspect``: `read` is tried, and its own advice followed until it has no more."""

import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count, islice
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import (
    InputError,
    OptionError,
    Question,
    Remark,
    Remedy,
    collecting_remarks,
    warn,
)
from pdrcon.base.origin import messages
from pdrcon.base.text import as_flags, as_text, facts_of, printable, quoted
from pdrcon.cli.options import DATA, command, facts_in_words, pick
from pdrcon.data.diagnose import FACTORS, GAIN, OF_ROWS, TAILS, TAKE_LOGARITHMS, findings, sentences
from pdrcon.data.paired import (
    PairedData,
    complete_rows,
    data_sides,
    doubts_of,
    groups_apart,
    pairs_before_top,
    with_rows,
)
from pdrcon.data.read import read
from pdrcon.fitting.notices import notify
from pdrcon.model.spec import PDRCONSpec
from pdrcon.reader.names.markers import are_known
from pdrcon.reader.shape.files import MatrixError
from pdrcon.search.defaults import beyond_regressions, refuse_doubts

_MOST_ROUNDS, _MOST_QUESTIONS, _MOST_ANSWERS = 25, 2, 8
# A variable is derived if those before it explain this share of it, on both sides.
_DERIVED, _SUBJECTS_PER_VARIABLE, _MOST_CHECKED = 0.98, 5, 500
# It is computed from them if they leave only this share, as rounding to a few digits would.
_COMPUTED = 1e-6
# Beyond so many pairs the full search is slow, with its swaps.
_MOST_PAIRS, _USUAL_TOP = 500, 200

_PAIRS_SHOWN = 40
# learn allows for the first three, and refuses the others.
_LEFT_TO_LEARN = (TAILS, GAIN, FACTORS, *OF_ROWS)


@dataclass(frozen=True)
class Reading:
    """One way to read a file."""

    options: Mapping[str, Any]
    problems: tuple[str, ...] = ()
    """What the options settle."""
    remarks: tuple[str, ...] = ()
    data: PairedData | None = None
    obstacle: str | None = None
    """A fault that no option settles, or that only the user can."""
    question: OptionError | None = None
    """That obstacle, if it has answers among which the user must choose."""


def inspected(options: Mapping[str, Any]) -> Reading:
    """Read a file, starting from these arguments of `read`, and follow each clear advice."""
    return _followed(Reading(options), _MOST_ROUNDS)


def answers(reading: Reading, depth: int = _MOST_QUESTIONS) -> list[Reading]:
    """List the answers to a reading's question under which the file can be learned from."""
    found: list[Reading] = []
    for remedy in reading.question.remedies[:_MOST_ANSWERS] if reading.question and depth else ():
        if (options := _merged(reading.options, remedy)) != reading.options:
            own = inspected(options)
            found += [own] if own.obstacle is None else answers(own, depth - 1)
    return found[:_MOST_ANSWERS]


def _followed(reading: Reading, rounds: int) -> Reading:
    data = None
    try:
        with collecting_remarks(silent=True) as remarked:
            data = _read_at_most(reading.options, remarked)
        if not any(remark.remedy for remark in remarked):
            _refuse_as_learn_would(data, reading.options)
            remarked += _logarithms(data)
    except InputError as error:
        stopped = replace(reading, data=data, obstacle=str(error), remarks=messages(remarked))
        remedies = error.remedies if isinstance(error, OptionError) else ()
        if isinstance(error, OptionError) and (isinstance(error, Question) or len(remedies) > 1):
            return replace(stopped, question=error)
        advised = _after(reading, str(error), remedies[0]) if remedies and rounds else reading
        return stopped if advised.options == reading.options else _followed(advised, rounds - 1)
    advised = reading
    for remark in remarked:
        advised = _after(advised, remark.message, remark.remedy) if remark.remedy else advised
    if rounds and advised.options != reading.options:
        better = _followed(advised, rounds - 1)
        if better.data is not None:
            return better
    return replace(reading, data=data, remarks=(*messages(remarked), *_derived(data)))


def _refuse_as_learn_would(data: PairedData, options: Mapping[str, Any]) -> None:
    if "right" in options and "sides" not in options and data.names[0].endswith("_L"):
        _name_sides(Path(options["path"]).name, Path(options["right"]).name)
    if not doubts_of(data):
        _refuse_totals(data)
    if data.n is not None:
        with collecting_remarks(silent=True):
            refuse_doubts(data, "learn")


def _read_at_most(options: Mapping[str, Any], remarked: list[Remark]) -> PairedData:
    """Read a file, and ask for `top` if it is large and the search by regressions does not suit it.

    Most genes of a table of counts are read too seldom to show more than noise.
    """
    if "top" not in options:
        with suppress(MatrixError):
            data = read(**options, top=_MOST_PAIRS)
            if (pairs := pairs_before_top(data)) <= _MOST_PAIRS:
                return data
            is_counted = data.transform == "counts" or _are_whole(data)
            if is_counted or beyond_regressions(PDRCONSpec(), data):
                remedy = {"top": _USUAL_TOP}
                warn(
                    f"A search with swaps would be slow on {pairs:,} pairs, so keep those that "
                    "vary most "
                    f"({as_flags(remedy)}).{' To take them all, leave that out.' * is_counted}",
                    remedy=remedy,
                )
                return data
    remarked.clear()  # What was said of some pairs is not true of all.
    return read(**options)


def _logarithms(data: PairedData) -> Iterator[Remark]:
    """Ask for logarithms where `diagnose` advises them, unless they turn a ratio into a total."""
    if data.ranks or not any(row.remedy == TAKE_LOGARITHMS for row in findings(data)):
        return
    assert data.samples is not None
    remedy = {"transform": "log"}
    if names := _nearly_derived(with_rows(data, np.log(data.samples))):
        yield Remark(
            f"The command takes no logarithms, since those of {checks.listing(names)} follow from "
            "those of the variables before them, as a ratio's do. To take them, add "
            f"{as_flags({**remedy, 'exclude': names})}.",
            {},
        )
    else:
        yield Remark(f"The variables are skewed. {TAKE_LOGARITHMS}", remedy)


def _are_whole(data: PairedData) -> bool:
    return data.samples is not None and not (data.samples % 1).any()


def _after(reading: Reading, problem: str, remedy: Remedy) -> Reading:
    return Reading(_merged(reading.options, remedy), (*reading.problems, problem))


def _merged(options: Mapping[str, Any], remedy: Remedy) -> dict[str, Any]:
    """Add a remedy to the options. A list is extended, and anything else replaced."""
    merged = dict(options)
    for name, value in remedy.items():
        is_list = isinstance(value, list)
        merged[name] = list(dict.fromkeys([*options.get(name, ()), *value])) if is_list else value
    return merged


def _name_sides(left: str, right: str) -> None:
    """Ask for the sides to be named as the two files are, if those are not just left and right."""
    first, second = (set(re.findall(r"[^\W_]+", name)) for name in (left, right))
    sides = (*(first - second), *(second - first))
    if len(sides) == 2 and are_known(*sides) and not are_known(sides[0], "right"):
        message = f"The files are of the sides {checks.listing(sides)}, and not L and R."
        raise OptionError(f"{message} Name them with --sides.", {"sides": sides})


def _explained_pairs(data: PairedData, unexplained: float) -> list[str]:
    """Name the pairs of which those before them leave under this share, on both sides."""
    sides = data_sides(data)
    if data.samples is None or data.p > _MOST_CHECKED:
        return []
    if sides.independent:
        named = [set(_explained_pairs(group, unexplained)) for group in groups_apart(data)]
        stems = [
            k
            for k in range(sides.width)
            if all(
                data.names[x.start + k] in own for x, own in zip(sides.blocks, named, strict=True)
            )
        ]
        return [data.names[i] for k in stems for i in sides.variables([k])]
    X = complete_rows(data)
    if len(X) < data.p + _SUBJECTS_PER_VARIABLE:
        return []
    X = X - X.mean(axis=0)
    shares = np.max([_left_over(side) for side in sides.split(X)], axis=0)
    if sides.unpaired:  # These come last, so every other variable may explain them.
        shares = np.append(shares, _left_over(X)[-sides.unpaired :])
    return [
        data.names[i]
        for k in np.flatnonzero(shares < unexplained).tolist()
        for i in sides.variables([k])
    ]


def _left_over(X: Array) -> Array:
    """Return the share of each column that those before it do not explain."""
    total, left_over = (X**2).sum(axis=0), np.diagonal(np.linalg.qr(X, mode="r")) ** 2
    return np.asarray(np.divide(left_over, total, out=np.ones(len(total)), where=total > 0))


def _refuse_totals(data: PairedData) -> None:
    """Leave out the pairs that are exact functions of those before them, as a total is."""
    if names := _explained_pairs(data, _COMPUTED):
        remedy = {"exclude": names}
        raise OptionError(
            f"{checks.listing(names)} are computed from the variables before them, as a total is, "
            f"so no graph that joins them all has an MLE. Leave them out ({as_flags(remedy)}).",
            remedy,
        )


def _nearly_derived(data: PairedData) -> list[str]:
    """Name the pairs that are nearly functions of those before them, as BMI is of two others."""
    has_subjects = (data.n or 0) >= _SUBJECTS_PER_VARIABLE * data.p
    return _explained_pairs(data, 1 - _DERIVED) if has_subjects else []


def _derived(data: PairedData) -> Iterator[str]:
    if names := _nearly_derived(data):
        yield (
            f"The variables before them explain over {_DERIVED:.0%} of {checks.listing(names)}. "
            "If these were computed from the others, their edges only restate the formula: then "
            f"add {as_flags({'exclude': names})}."
        )


@command({})
def inspect(**given: Any) -> None:
    """Show how a file would be read, and print the command that learns its graph, or else ask."""
    source = click.get_current_context().get_parameter_source
    stated = {
        k: v for k, v in pick(given, DATA).items() if source(k) is ParameterSource.COMMANDLINE
    }
    reading = inspected({k: list(v) if isinstance(v, tuple) else v for k, v in stated.items()})
    click.echo(_described(reading, given["path"].name))
    if reading.obstacle:
        sys.exit(2)
    click.echo(f"Run:\n{_command(reading, next(_free_folders(given['path'])))}")


def _described(reading: Reading, name: str) -> str:
    parts, assumptions = [], []
    remarks = [x for x in reading.remarks if not (reading.obstacle or "").startswith(x)]
    if (data := reading.data) is not None:
        sides = data_sides(data)
        q, twins = sides.width, zip(*(data.names[block] for block in sides.blocks), strict=True)
        pairs = [" with ".join(own) for own in islice(twins, _PAIRS_SHOWN)]
        pairs += [f"and {q - _PAIRS_SHOWN} more"] * (q > _PAIRS_SHOWN)
        parts += [
            as_text(printable(name), facts_of(data)),
            _section(f"{'Pairs' if sides.count == 2 else 'Variables'} ({q})", [", ".join(pairs)]),
        ]
        with collecting_remarks(silent=True) as remarked:
            notify(PDRCONSpec(), data)
        remarks += [remark.message for remark in remarked]
        assumptions = sentences(tuple(x for x in findings(data) if x.check not in _LEFT_TO_LEARN))
    problems = [problem.removeprefix(f"{name}: ") for problem in reading.problems]
    parts += [
        _section("Problems, which the command settles", problems),
        _section("Worth knowing", remarks),
        _section("Where the data are not as the model assumes", assumptions),
        _section("The columns", _by_kind(reading)),
        _section("What you have to settle", filter(None, [reading.obstacle])),
        _answers(reading),
    ]
    return "".join(f"{part}\n\n" for part in parts if part)[:-1]


def _by_kind(reading: Reading) -> list[str]:
    kinds = reading.question.kinds if isinstance(reading.question, Question) else {}
    return [f"{kind}: {checks.listing(x, _PAIRS_SHOWN)}" for kind, x in kinds.items() if x]


def _answers(reading: Reading) -> str:
    """Give the flags for each shape that the file can have, and what each would read."""
    lines = []
    for answer in answers(reading):
        assert answer.data is not None
        lines += [f"  {_flags(answer)}", f"      {facts_in_words(answer.data)}"]
    title = "Only you can tell which is right. Give inspect or learn the flags of one"
    return "\n".join([title, *lines]) if lines else ""


def _section(title: str, items: Iterable[str]) -> str:
    wrapper = textwrap.TextWrapper(
        min(shutil.get_terminal_size().columns, 100),
        initial_indent="  - ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    lines = [wrapper.fill(printable(item)) for item in items]
    return "\n".join([title, *lines]) if lines else ""


def _free_folders(path: Path) -> Iterator[str]:
    names = (f"{path.stem}-results{f'-{k}' if k > 1 else ''}" for k in count(1))
    return (name for name in names if not Path(name).exists())


def _flags(reading: Reading) -> str:
    options = {name: value for name, value in reading.options.items() if name != "path"}
    for name in ("pairing", "sides"):
        if isinstance(options.get(name), list):
            options[name] = tuple(options[name])
    lacks_n = reading.data is not None and reading.data.n is None
    return as_flags(options | {"n": "THE_SAMPLE_SIZE"} if lacks_n else options)


def _command(reading: Reading, folder: str) -> str:
    words = ("pdrcon learn", quoted(str(reading.options["path"])), _flags(reading))
    return " ".join(filter(None, (*words, as_flags({"out": folder}))))
