"""``pdrcon learn``, ``backward-search``, ``select``, ``fit`` and ``ebic``."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import click

import pdrcon
from pdrcon.base.errors import collecting_remarks, warn
from pdrcon.base.lazy import changed
from pdrcon.base.origin import messages
from pdrcon.cli import options, report
from pdrcon.cli.options import (
    CLASS,
    EBIC,
    FILE,
    GAMMA,
    GRAPH,
    JOBS,
    KIND_OF_TIES,
    LIKELIHOOD,
    LINKS,
    LOSS,
    MODEL,
    OUT,
    OUTPUT,
    SEED,
    SOLVER,
    TERMS,
    TWINS,
    command,
    number_or_auto,
    numbers,
    option,
    pick,
    reading,
)
from pdrcon.data.paired import data_sides
from pdrcon.fitting.fit import CONVERGED, ESTIMATED
from pdrcon.output.report.folder import check_folder
from pdrcon.search.learning import obstacle_to_swaps
from pdrcon.search.searches import SEARCHES
from pdrcon.tuning.select import Result, fit_of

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
    option(
        "--tune",
        "Other values to tune, such as latent=0.2,0.5 or Ridge=0.1,1; repeat the option.",
        type=options.named_numbers,
        multiple=True,
        callback=lambda context, parameter, pairs: dict(pairs) or None,
    ),
    option("--refit/--no-refit", "Score each graph's MLE, or the penalised fit.", default=None),
    option("--patience", "Stop lowering a lambda after this many worse candidates.", type=int),
    option("--folds", "The number of folds, for cv.", default=5),
    option("--subsamples", "The number of subsamples, for stars.", default=20),
    option("--instability", "The most that stars accepts.", default=0.05),
    SEED,
    JOBS,
]
_START = option("--start", "A 0/1/2 matrix, to be the only start of the search.", type=FILE)
_LEARN = [
    option(
        "--gamma",
        "The eBIC's weight on parameters; 0 gives the BIC, and auto estimates it.",
        default=0.5,
        type=number_or_auto,
    ),
    option(
        "--search",
        "Score whole graphs, or only regress each variable, which takes a whole transcriptome. "
        "By default the size of the table decides.",
        type=click.Choice(SEARCHES),
    ),
    option(
        "--factors",
        "The number of hidden factors. By default the eBIC chooses.",
        type=number_or_auto,
    ),
    option("--subsamples", "Search again on this many random halves of the subjects.", default=0),
    SEED,
    JOBS,
]
_USUAL_SWAPS = 20
_SWAPS = option(
    "--swaps",
    "Test the differences on this many copies with the sides exchanged; 0 declines. "
    f"By default {_USUAL_SWAPS}, and more while the verdict is in doubt.",
    type=int,
)
_USUAL_SPLITS, _LEAST_HALF = 4, 10
_SPLITS = option(
    "--splits",
    "Compare the graphs of two halves of the subjects this many times. "
    f"By default {_USUAL_SPLITS} where there are swaps, and more with --subsamples.",
    type=int,
)
_ALPHA = option("--alpha", "The level of the tests.", default=0.05)
_ADAPTIVE = option("--adaptive", "The same as --reweight adaptive.", is_flag=True)


@command({"The model": MODEL, **OUTPUT, "The solver": [*SOLVER, _VERBOSE, JOBS]})
def fit(**given: Any) -> None:
    """Fit the model at given penalties."""
    check_folder(given["out"], given["overwrite"], inputs=options.inputs(given))
    spec, data = options.spec_and_data(given)
    with report.timed("The fit"), redirect_stdout(sys.stderr):
        result = pdrcon.solve(spec, data, progress=True, **pick(given, [*SOLVER, _VERBOSE, JOBS]))
    _deliver(result, given)


@command(
    {
        **OUTPUT,
        "The search": [*_SEARCH, _ADAPTIVE],
        "The model": [*CLASS, GRAPH],
        "The solver": SOLVER,
    }
)
def select(**given: Any) -> None:
    """Choose the two penalties, and fit the model."""
    check_folder(given["out"], given["overwrite"], inputs=options.inputs(given))
    spec, data = options.spec_and_data(given)
    if given["adaptive"]:
        if spec.reweight not in (None, "adaptive"):
            raise pdrcon.InputError(f"Give either --adaptive or --reweight {spec.reweight}.")
        spec = spec.replace(reweight="adaptive")
    with report.timed("The selection"):
        result = pdrcon.select(spec, data, progress=True, **pick(given, [*_SEARCH, *SOLVER]))
    _deliver(result, given)


@command(
    {
        "Most often needed": [*OUT, *reading("exclude", "covariates", "missing", "transform")],
        "The test of differences": [_SWAPS, _SPLITS, SEED],
        "The search": [*_LEARN, _START],
        "The model": [KIND_OF_TIES, LOSS, *TWINS, LINKS, TERMS, GRAPH],
        **OUTPUT,
    }
)
def learn(**given: Any) -> None:
    """Find the graph: its edges, and which of them the two sides share."""
    check_folder(given["out"], given["overwrite"], inputs=options.inputs(given))
    spec, data = options.spec_and_data(given | {"factors": None})  # They may be "auto".
    start = given["start"] and options.read_graph(given["start"], data)
    if (swaps := given["swaps"]) is None:
        with collecting_remarks() as remarked:
            swaps = _usual_swaps(spec, data, start)
        notices = messages(data.origin.notices, remarked)
        data = changed(data, origin=replace(data.origin, notices=notices))
    chosen = pick(given, [*_LEARN, _SPLITS])
    if swaps and chosen["splits"] is None and not chosen["subsamples"] and _can_be_split(data):
        chosen["splits"] = _USUAL_SPLITS
    with report.timed("The search"):
        result = pdrcon.learn(spec, data, start=start, swaps=swaps, progress=True, **chosen)
    _deliver(result, given)


def _can_be_split(data: pdrcon.PairedData) -> bool:
    """Say whether half of the subjects are enough, after what the covariates use up."""
    if data.samples is None or data.n is None:
        return False
    used_up = len(data.samples) - data.n + data.ddof
    return min(data_sides(data).sizes or [len(data.samples)]) / 2 - used_up >= _LEAST_HALF


def _usual_swaps(
    spec: pdrcon.PDRCONSpec, data: pdrcon.PairedData, start: pdrcon.PairedGraph | None
) -> int:
    if data.n_sides == 1:
        return 0
    reason = obstacle_to_swaps(spec, data, start)
    if reason is not None:
        warn(f"The differences are not tested by swaps: {reason}")
    return _USUAL_SWAPS if reason is None else 0


@command({"The search": [_ALPHA, GAMMA], **OUTPUT})
def backward_search(**given: Any) -> None:
    """Simplify the saturated model by tests, as Roverato and Nguyen do."""
    check_folder(given["out"], given["overwrite"], inputs=options.inputs(given))
    data = options.spec_and_data(given)[1]
    with report.timed("The search"):
        result = pdrcon.backward_search(data, progress=True, **pick(given, [_ALPHA, GAMMA]))
    _deliver(result, given)


@command({"The model": [*LIKELIHOOD, GAMMA]})
def ebic(**given: Any) -> None:
    """Print the eBIC of the --graph, or of a stored result's."""
    graph, spec, data = options.graph_spec_and_data(given)
    click.echo(f"{pdrcon.ebic(options.needed(graph), data, given['gamma'], spec=spec):.6f}")


def _deliver(result: Result, given: Mapping[str, Any]) -> None:
    if given["out"] is not None:
        typed = click.get_current_context().meta["command"]
        result = changed(result, origin=replace(result.origin, command=typed))
        files = pdrcon.write_results(result, given["out"], overwrite=given["overwrite"])
        page = given["out"] / "report.html"
        click.echo(f"Wrote {len(files)} files to {given['out']}. Open {page}.", err=True)
    if given["as_json"]:
        report.echo_json(report.as_record(result))
    else:
        click.echo(report.summary(result))
    if fit_of(result).status not in (*CONVERGED, ESTIMATED):
        sys.exit(1)
