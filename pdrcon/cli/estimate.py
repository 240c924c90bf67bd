"""``pdrcon fit`` and ``pdrcon select``."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any

import click

import pdrcon
from pdrcon.cli import options, report
from pdrcon.cli.options import (
    CLASS,
    DATA,
    EBIC,
    GRAPH,
    JOBS,
    JSON,
    MODEL,
    OUT,
    SEED,
    SOLVER,
    numbers,
    option,
    pick,
)
from pdrcon.report.folder import check_folder

_VERBOSE = option("--verbose", "Print the iterations, on stderr.", is_flag=True)
_SEARCH = [
    *EBIC,
    option(
        "--criterion",
        "What to minimise.",
        default="ebic",
        type=click.Choice(["ebic", "cv", "stars"]),
    ),
    option(
        "--search",
        "One lambda after the other, or all pairs.",
        default="two-stage",
        type=click.Choice(["two-stage", "grid"]),
    ),
    option(
        "--grid-top",
        "The thresholds that the grids start from.",
        default="paper",
        type=click.Choice(["paper", "sharp"]),
    ),
    option("--lambda1-grid", "Your own values, separated by commas.", type=numbers),
    option("--lambda2-grid", "Your own values, separated by commas.", type=numbers),
    option("--refit/--no-refit", "Score each graph's MLE, or the penalised fit.", default=None),
    option("--folds", "The number of folds, for cv.", default=5),
    option("--subsamples", "The number of subsamples, for stars.", default=20),
    option("--instability", "The most that stars accepts.", default=0.05),
    SEED,
    JOBS,
]
_ADAPTIVE = option("--adaptive", "Take weights from a first, cross-validated fit.", is_flag=True)


@click.command(params=[*DATA, *MODEL, *SOLVER, _VERBOSE, *OUT, JSON])
def fit(**given: Any) -> None:
    """Fit the model at given penalties."""
    check_folder(given["out"], given["overwrite"])
    spec, data = options.spec_and_data(given)
    with report.timed("The fit"), redirect_stdout(sys.stderr):
        result = pdrcon.solve(spec, data, **pick(given, [*SOLVER, _VERBOSE]))
    _deliver(result, given, result.converged)


@click.command(params=[*DATA, *CLASS, GRAPH, *_SEARCH, _ADAPTIVE, *SOLVER, *OUT, JSON])
def select(**given: Any) -> None:
    """Choose the two penalties, and fit the model."""
    check_folder(given["out"], given["overwrite"])
    spec, data = options.spec_and_data(given)
    with report.timed("The selection"):
        if given["adaptive"]:
            shared = {name: given[name] for name in ("grid_size", "folds", "seed", "n_jobs")}
            first = pdrcon.select(spec, data, criterion="cv", progress=True, **shared)
            spec = pdrcon.adaptive_spec(first.spec, data)
        result = pdrcon.select(spec, data, progress=True, **pick(given, [*_SEARCH, *SOLVER]))
    _deliver(result, given, result.fit.converged)


def _deliver(result: pdrcon.Fit | pdrcon.Selection, given: Mapping[str, Any], sure: bool) -> None:
    if given["out"] is not None:
        files = pdrcon.write_results(result, given["out"], overwrite=given["overwrite"])
        click.echo(f"Wrote {len(files)} files to {given['out']}.", err=True)
    if given["as_json"]:
        report.echo_json(report.as_record(result))
    else:
        click.echo(f"{result!r}\n\n{result.graph!r}")
    if not sure:
        sys.exit(1)
