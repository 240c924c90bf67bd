"""`learn`: from the data to a graph, in one call."""

import math
from typing import Any

from pdrcon.base import checks
from pdrcon.base.errors import InputError, warn
from pdrcon.base.interrupts import interruptible
from pdrcon.base.lazy import changed
from pdrcon.base.parallel import check_jobs
from pdrcon.base.resources import blas_threads_for
from pdrcon.data.diagnose import FACTORS, GAIN, OF_ROWS, SKEW, TAILS, Finding, findings, sentences
from pdrcon.data.margins import margins_of
from pdrcon.data.paired import PairedData, as_data, data_sides
from pdrcon.fitting.notices import note_density
from pdrcon.fitting.record import recorded
from pdrcon.model.graph import PairedGraph, as_chosen
from pdrcon.model.spec import (
    PDRCONSpec,
    has_gains,
    known_sides,
    loss_of,
)
from pdrcon.search.defaults import refuse_doubts
from pdrcon.search.descent import costs_for
from pdrcon.search.halves import drawn_halves, searched_halves
from pdrcon.search.log import move_table
from pdrcon.search.result import LaterEBIC, LaterMLE, LearnedGraph
from pdrcon.search.searches import Searched, Wanted, searched
from pdrcon.search.swaps import calibrated, obstacle


@recorded
@interruptible()
def learn(
    spec: PDRCONSpec,
    data: PairedData,
    gamma: float | str = 0.5,
    *,
    start: PairedGraph | None = None,
    subsamples: int = 0,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
    swaps: int = 0,
    factors: int | str | None = None,
    splits: int | None = None,
    search: str | None = None,
) -> LearnedGraph:
    """Search coloured graphs for the least eBIC, whatever the unit of each pair.

    It starts from the regression of each variable on its neighbours, and then adds, drops, ties,
    unties and exchanges parameters while the eBIC falls. Up to 100 variables it also starts from
    the empty graph, and up to 8 from the full one. It returns the best of the local minima reached:
    another graph may score better still. A graph whose MLE does not exist, or nearly reproduces
    the data, is never a candidate.

    Parameters
    ----------
    spec : PDRCONSpec
        Its loss, factors, kind of ties, classes, forced zeros and ties, and `NonPositive` hold
        throughout. A fusion weight of zero forbids a tie. Other finite weights, the lambdas and
        penalty terms play no part. Unless stated, ties are of partial correlations, the loss is
        `StudentT` where the data allow it, and the eBIC chooses the factors.
    data : PairedData
        The data, with their sample size.
    gamma : float or "auto"
        The eBIC's extra weight on parameters: 0 gives the BIC. With many variables and under about
        100 subjects an edge costs more than the eBIC says, so that noise yields almost no edges.
        "auto" estimates it from the density of the graph, which finds more edges in small samples.
    start : PairedGraph, optional
        Search from this graph alone.
    subsamples : int
        If not 0, search again on this many random halves of the subjects, and count how often
        each edge and tie is found. The variables' strengths then get intervals.
    seed : int
        Seeds those halves and the swaps. Nothing else is random.
    n_jobs, progress
        As in `select`.
    swaps : int
        If not 0, search again on this many copies of the data, in which random subjects have their
        sides exchanged, or the subjects of independent groups are dealt out anew. Each difference
        then gets a q-value. 20 will do, and under 10 are too few. While the verdict is in doubt
        more are drawn, up to 100.
    factors : int or "auto", optional
        It takes the place of the spec's `factors`. The graph is conditional on them. "auto" adds
        factors while the eBIC falls and they are identified.
    splits : int, optional
        Split the subjects in two this many times, and compare the graphs of the two halves. By
        default as often as there are subsamples, up to 10.
    search : {"likelihood", "regressions"}, optional
        "regressions" ends with the regressions, which it runs on the samples. That takes a whole
        transcriptome. Its estimates are those of the regressions, and the result's `mle` and
        `ebic` are worked out only when they are read. It is for two sides and complete samples,
        and is the default for those from 301 variables on.

    Returns
    -------
    LearnedGraph

    Raises
    ------
    InputError
        For raw counts, parts of a whole, dependent rows or variables, an ignored batch, or too few
        subjects, unless the data were read with ``as_is=True``.

    Examples
    --------
    >>> truth = pdrcon.simulate(10, 2000, degree=2)
    >>> found = pdrcon.learn(pdrcon.PDRCONSpec(), truth.data)
    >>> found.graph.n_edges == truth.graph.n_edges, found.spec.ties
    (True, 'partial_correlation')
    """
    checks.instance("spec", spec, PDRCONSpec)
    if factors is not None:
        spec = spec.replace(factors=None if checks.is_auto("factors", factors) else factors)
    data = as_data(data, known_sides(spec))
    check_jobs(n_jobs)
    refuse_doubts(data, "learn")
    halves = drawn_halves(data, subsamples, splits, seed)
    if swaps := checks.count("swaps", swaps, 0):
        checks.integer("seed", seed, 0)
        if reason := obstacle_to_swaps(spec, data, start):
            raise InputError(f"swaps (--swaps) cannot be used here: {reason}")

    own = searched(spec, data, Wanted(gamma, start, search, progress))
    with blas_threads_for(data.p):
        calibration = calibrated(own.ending, own.again, own.fit, swaps, seed, n_jobs, progress)
    diagnosis = _diagnosis(own.spec, data, has_factors=spec.factors != 0)
    note_density(own.fit, data, costs_for(data, own.gamma).edge, own.spec)
    stability, replication = searched_halves(own.again, data, halves, n_jobs, progress)
    return LearnedGraph(
        own.spec,
        **_estimates(own, data),
        gamma=own.gamma,
        stability=stability,
        _calibration=calibration,
        _findings=diagnosis,
        _margins=margins_of(data),
        _replication=replication,
    )


def obstacle_to_swaps(spec: PDRCONSpec, data: PairedData, start: PairedGraph | None) -> str | None:
    """Say why `learn` cannot test the differences, if that is so."""
    favoured = "a given start may favour its own differences. Leave out start= (--start)."
    return obstacle(spec, data) or (None if start is None else favoured)


def _estimates(own: Searched, data: PairedData) -> dict[str, Any]:
    """Return the fields of a result that depend on the kind of search."""
    import pandas as pd

    graph = as_chosen(own.fit.graph)
    fit = changed(own.fit, graph=graph, spec=own.fit.spec.replace(graph=graph))
    if (log := own.log) is not None:
        tables = {"moves": log.moves(), "starts": log.starts()}
        return {"mle": fit, "ebic": log.ebic, "method": "local search", **tables}
    mle = LaterMLE(fit.spec, data)
    start = {"start": "empty graph", "start_ebic": math.nan, "ebic": math.nan}
    start |= {"n_edges": graph.n_edges, "n_moves": 0, "selected": True}
    tables = {"moves": move_table([]), "starts": pd.DataFrame([start])}
    ebic = LaterEBIC(mle, own.gamma)
    return {"mle": mle, "ebic": ebic, "method": "regressions", "_estimate": fit, **tables}


def _diagnosis(spec: PDRCONSpec, data: PairedData, has_factors: bool) -> tuple[Finding, ...]:
    """Issue a notice for each failed check that the model does not allow for."""
    allowed_for = {
        TAILS: loss_of(spec).weighs_subjects,
        FACTORS: has_factors and not data_sides(data).independent,
        GAIN: has_gains(spec),
    }
    if data.ranks:
        allowed_for |= dict.fromkeys((TAILS, SKEW, GAIN), True)
    diagnosis = tuple(
        row._replace(holds=True, remedy="The model allows for this.")
        if allowed_for.get(row.check) and not row.holds
        else row
        for row in findings(data)
    )
    for sentence in sentences(tuple(row for row in diagnosis if row.check not in OF_ROWS)):
        warn(sentence)
    return diagnosis
