"""``pdrcon inspect``."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from pdrcon import PDRCONSpec
from pdrcon.base import checks
from pdrcon.base.errors import Question, collecting_remarks
from pdrcon.base.text import as_flags, as_text, facts_of, printable, quoted
from pdrcon.cli.options import DATA, pick
from pdrcon.data.diagnose import FACTORS, GAIN, OF_ROWS, TAILS, findings, sentences
from pdrcon.data.paired import data_sides
from pdrcon.fitting.notices import notify
from pdrcon.io.inspection import Reading, answers, inspected

_PAIRS_SHOWN = 40
# learn allows for the first three, and refuses the others.
_LEFT_TO_LEARN = (TAILS, GAIN, FACTORS, *OF_ROWS)


@click.command(params=[*DATA])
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
        facts = (f"{name}: {fact}." for name, fact in facts_of(answer.data).items())
        lines += [f"  {_flags(answer)}", f"      {printable(' '.join(facts))}"]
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
