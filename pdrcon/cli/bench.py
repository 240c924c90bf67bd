"""``pdrcon export`` and ``pdrcon bench``."""

import os
import pkgutil
import shlex
import sys
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import click

import pdrcon
from pdrcon.base.text import printable
from pdrcon.cli import options, report
from pdrcon.cli.options import DATA, JSON, MODEL, OUT, option, pick
from pdrcon.io.store.atomic import writable
from pdrcon.solvers.registry import BACKENDS

_TARGET = [
    option(
        "--to",
        "The file to write: a .cbf for the Conic Benchmark Format, or a .txt for three matrices.",
        required=True,
        type=click.Path(dir_okay=False, path_type=Path),
    ),
    option("--overwrite", "Replace a file of that name.", is_flag=True),
]
_SOLVERS = [
    option("--backend", "One of pdrcon's own.", multiple=True, type=click.Choice(list(BACKENDS))),
    option("--function", "A Python solver, as NAME=module:function.", multiple=True),
    option("--program", 'An outside solver, as NAME="program arguments".', multiple=True),
]
_PROBLEMS = [
    option("--problems", "Only those whose names match, such as class-*.", multiple=True),
    option("--max-p", "Only those with at most this many variables.", type=int),
    option("--any-symmetry", "Add the problems that go beyond two sides.", is_flag=True),
    option("--list", "List the problems, and run nothing.", is_flag=True),
]
_LIMITS = [
    option("--timeout", "The seconds after which a run is stopped.", default=60.0),
    option("--tol", "The error up to which a problem counts as solved.", default=1e-5),
]
_STRICT = option("--strict", "Exit with 1 if any run fails, or if none is solved.", is_flag=True)


@click.command(params=[*DATA, *MODEL, *_TARGET])
def export(**given: Any) -> None:
    """Write the problem to a file, for another solver."""
    if writable(given["to"]).exists() and not given["overwrite"]:
        raise pdrcon.InputError(f"{given['to']} exists. Choose another name, or give --overwrite.")
    spec, data = options.spec_and_data(given)
    pdrcon.export(spec, data, given["to"])
    click.echo(f"Wrote {given['to']}. Its variables are these, in this order:", err=True)
    click.echo("\n".join(map(printable, data.names)))


@click.command(params=[*_SOLVERS, *_PROBLEMS, *_LIMITS, _STRICT, *OUT, JSON])
def bench(**given: Any) -> None:
    """Run solvers on problems with trusted optima. Each solver's option can be repeated."""
    from pdrcon import testing

    problems = [
        problem
        for problem in testing.problems(any_symmetry=given["any_symmetry"])
        if any(fnmatchcase(problem.name, pattern) for pattern in given["problems"] or ["*"])
        and (given["max_p"] is None or problem.p <= given["max_p"])
    ]
    if not problems:
        raise pdrcon.InputError("No problem matches. See pdrcon bench --list for their names.")
    if given["list"]:
        click.echo("\n".join(f"{x.name:<28} p = {x.p:<4} {x.difficulty}" for x in problems))
        return
    settings = pick(given, [*_LIMITS, *OUT])
    table = testing.benchmark(_solvers(given), problems, progress=True, **settings)
    if given["out"] is not None:
        click.echo(f"Open {given['out'] / 'bench.html'}.", err=True)
    if given["as_json"]:
        report.echo_json({"runs": table.to_dict("records"), "findings": table.explain()})
    else:
        click.echo(report.of_bench(table))
    if given["strict"] and (len(table.failures()) or not (table.status == "solved").any()):
        sys.exit(1)


def _solvers(given: dict[str, Any]) -> dict[str, Any]:
    named: list[tuple[str, Any]] = [(name, name) for name in given["backend"]]
    for flag, convert in (("function", _imported), ("program", _words)):
        for text in given[flag]:
            name, equals, rest = text.partition("=")
            if not (equals and name.strip() and rest.strip()):
                raise pdrcon.InputError(f"--{flag} needs a name first, as in --{flag} mine={text}.")
            try:
                named.append((name.strip(), convert(rest)))
            except (ValueError, ImportError, AttributeError) as error:
                raise pdrcon.InputError(f"--{flag} {text} cannot be used: {error}.") from None
    if len(dict(named)) < len(named):
        raise pdrcon.InputError("Two solvers have one name. Give each a name of its own.")
    return dict(named) or {"auto": "auto"}


def _words(command: str) -> list[str]:
    """Split a command at spaces outside quotes. On Windows a backslash is part of a path."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32":
        lexer.escape, lexer.quotes = "", '"'
    return list(lexer)


def _imported(text: str) -> Any:
    """Import a function, from the working folder too."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return pkgutil.resolve_name(text.strip())
