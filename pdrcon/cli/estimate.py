"""``pdrcon fit`` and ``pdrcon select``."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any

import click

import pdrcon
from pdrcon.cli import options, report
from pdrcon.cli.options import CLASS, DATA, JSON, LAMBDAS, SOLVER, numbers, option, pick

_VERBOSE = option("--verbose", "Print the iterations, on stderr.", is_flag=True)
_SEARCH = [
    option("--gamma", "The eBIC's weight on parameters; 0 gives the BIC.", default=0.5),
    option("--grid-size", "The number of values of each lambda.", default=20),
    option(
        "--grid-top",
        "The thresholds that the grids start from.",
        default="paper",
        type=click.Choice(["paper", "sharp"]),
    ),
    option("--lambda1-grid", "Your own values, separated by commas.", type=numbers),
    option("--lambda2-grid", "Your own values, separated by commas.", type=numbers),
    option("--refit/--no-refit", "Score each graph's MLE, or the penalised fit.", default=True),
]


@click.command(params=[*DATA, *LAMBDAS, *CLASS, *SOLVER, _VERBOSE, JSON])
def fit(**given: Any) -> None:
    """Fit the model at given penalties."""
    spec, data = options.spec_from(given), options.data_from(given)
    with report.timed("The fit"), redirect_stdout(sys.stderr):
        result = pdrcon.solve(spec, data, **pick(given, [*SOLVER, _VERBOSE]))
    _deliver(result, given, result.converged)


@click.command(params=[*DATA, *CLASS, *_SEARCH, *SOLVER, JSON])
def select(**given: Any) -> None:
    """Choose the two penalties, and fit the model."""
    spec, data = options.spec_from(given), options.data_from(given)
    with report.timed("The selection"):
        result = pdrcon.select(spec, data, progress=True, **pick(given, [*_SEARCH, *SOLVER]))
    _deliver(result, given, result.fit.converged)


def _deliver(result: pdrcon.Fit | pdrcon.Selection, given: Mapping[str, Any], sure: bool) -> None:
    if given["as_json"]:
        report.echo_json(report.as_record(result))
    else:
        click.echo(f"{result!r}\n\n{result.graph!r}")
    if not sure:
        sys.exit(1)
