"""The commands for people who verify solvers: ``pdrcon verify``, ``export`` and ``bench``."""

import os
import pkgutil
import shlex
import sys
import warnings
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import click
import numpy as np

import pdrcon
from pdrcon.base.text import printable
from pdrcon.cli import options, report
from pdrcon.cli.options import FILE, JSON, MODEL, OUT, OUTPUT, command, option, pick
from pdrcon.data.read import read_matrix
from pdrcon.fitting.fit import closeness
from pdrcon.model.linalg import distance
from pdrcon.output.atomic import writable
from pdrcon.solvers.registry import BACKENDS, QUICK_UP_TO, refused

_OWN = [
    option(
        "--backend backends",
        "Compare these; repeat the option. By default, all that are quick at this size.",
        multiple=True,
        type=click.Choice(list(BACKENDS)),
    ),
    option("--precision", "Judge the matrix in this file instead.", type=FILE),
    option("--low-rank", "With --latent, the low-rank part that goes with it.", type=FILE),
    option("--tol", "The KKT residual up to which that matrix is optimal.", default=1e-5),
]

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


@command({"What to verify": _OWN, "The model": MODEL, "The output": [JSON]})
def verify(**given: Any) -> None:
    """Compare the backends, or judge a matrix. Exits 1 on disagreement."""
    spec, data = options.spec_and_data(given)
    if given["precision"] is not None:
        record, text = _judge(spec, data, given["precision"], given["low_rank"], given["tol"])
    else:
        record, text = _compare(spec, data, list(given["backends"]) or _quick_backends(spec, data))
    if given["as_json"]:
        report.echo_json(record)
    else:
        click.echo(text)
    if not record["verified"]:
        sys.exit(1)


def _judge(
    spec: pdrcon.PDRCONSpec, data: pdrcon.PairedData, path: Path, low_rank: Path | None, tol: float
) -> tuple[dict[str, Any], str]:
    precision = read_matrix(path, data)
    L = None if low_rank is None else read_matrix(low_rank, data)
    certificate = pdrcon.certify(spec, data, precision, tol=tol, low_rank=L)
    apart = distance(precision, pdrcon.solve(spec, data).precision)
    record = {
        "verified": certificate.optimal or certificate.stationary,
        "objective": certificate.objective,
        "gap": certificate.gap,
        "kkt_residual": certificate.kkt_residual,
        "distance": apart,
        "cause": certificate.cause,
        "violations": certificate.violations().to_dict("records"),
    }
    return record, f"{certificate.report()}\nRelative distance from pdrcon's answer: {apart:.1e}"


def _quick_backends(spec: pdrcon.PDRCONSpec, data: pdrcon.PairedData) -> list[str]:
    able, p = [name for name in QUICK_UP_TO if not refused(name, spec)], data.p
    if unable := [name for name in QUICK_UP_TO if name not in able]:
        click.echo(f"Left out, as they cannot take the model: {', '.join(unable)}.", err=True)
    if slow := [name for name in able if p > QUICK_UP_TO[name]]:
        click.echo(f"Left out as slow at p = {p}: {', '.join(slow)}. See --backend.", err=True)
    return [name for name in able if name not in slow]


def _compare(
    spec: pdrcon.PDRCONSpec, data: pdrcon.PairedData, backends: list[str]
) -> tuple[dict[str, Any], str]:
    """Measure each backend's answer against that of the best certified one."""
    import pandas as pd

    fits = {}
    if len(set(backends)) < 2:
        partners = [x for x in ("newton", "admm", "scs", "clarabel") if not refused(x, spec)][:2]
        backends = list(dict.fromkeys([*partners, *backends]))
    for name in backends:
        with report.timed(name), warnings.catch_warnings():
            warnings.simplefilter("ignore", pdrcon.ConvergenceWarning)  # The table has the status.
            fits[name] = pdrcon.solve(spec, data, name)
    best = min(fits, key=lambda name: closeness(fits[name]))
    rows = [_row(name, fit, fits[best]) for name, fit in fits.items()]
    verified = fits[best].converged and all(row["agrees"] for row in rows)
    formats = dict.fromkeys(("gap", "kkt_residual", "distance"), "{:.1e}".format)
    table = pd.DataFrame(rows).to_string(index=False, formatters=formats, float_format="%.8f")
    verdict = "The backends agree" if verified else "NOT VERIFIED"
    text = f"{table}\n{verdict}. Distances and graph differences are from the answer of {best}."
    return {"verified": verified, "reference": best, "backends": rows}, text


def _row(name: str, fit: pdrcon.Fit, reference: pdrcon.Fit) -> dict[str, Any]:
    apart = distance(fit.precision, reference.precision)
    return {
        "backend": name,
        "status": fit.status,
        "objective": fit.objective,
        "gap": fit.certificate.gap,
        "kkt_residual": fit.certificate.kkt_residual,
        "distance": apart,
        "graph_differences": int(np.triu(fit.graph.matrix != reference.graph.matrix).sum()),
        "agrees": apart <= BACKENDS[name].accuracy + BACKENDS[reference.backend].accuracy,
    }


@command({"The output": _TARGET, "The model": MODEL})
def export(**given: Any) -> None:
    """Write the problem to a file, for another solver."""
    if writable(given["to"]).exists() and not given["overwrite"]:
        raise pdrcon.InputError(f"{given['to']} exists. Choose another name, or give --overwrite.")
    spec, data = options.spec_and_data(given)
    pdrcon.export(spec, data, given["to"])
    click.echo(f"Wrote {given['to']}. Its variables are these, in this order:", err=True)
    click.echo("\n".join(map(printable, data.names)))


@command(
    {
        "The solvers": _SOLVERS,
        "The problems": _PROBLEMS,
        "The verdict": [*_LIMITS, _STRICT],
        **OUTPUT,
    },
    reads=(),
)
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


def _words(line: str) -> list[str]:
    """Split a command at spaces outside quotes. On Windows a backslash is part of a path."""
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32":
        lexer.escape, lexer.quotes = "", '"'
    return list(lexer)


def _imported(text: str) -> Any:
    """Import a function, from the working folder too."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return pkgutil.resolve_name(text.strip())
