"""Simulation studies: methods on scenarios, over seeded replicates."""

import inspect
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pdrcon import scores
from pdrcon.base import checks
from pdrcon.base.arrays import Array, Table
from pdrcon.base.errors import ConvergenceWarning, InputError, warn
from pdrcon.base.labels import align, labelled_matrix, labels_of
from pdrcon.base.lazy import is_large
from pdrcon.base.parallel import run_jobs
from pdrcon.base.resources import Shared
from pdrcon.data.paired import PairedData, data_sides
from pdrcon.fitting.draws import Simulation
from pdrcon.fitting.fit import ESTIMATED, Fit
from pdrcon.inference.differences import twin_places
from pdrcon.model.graph import PairedGraph, aligned_graph
from pdrcon.model.linalg import geometric_means, log_det
from pdrcon.model.spec import has_gains
from pdrcon.search.differences import LEAST_SWAPS, LEVEL
from pdrcon.search.result import LearnedGraph, calibration_of, supported
from pdrcon.simulation import simulate
from pdrcon.tuning.select import Result, fit_of

MEASURES = (
    *("ppv", "tpr", "f1", "mcc", "tie_ppv", "tie_tpr", "tie_f1", "tie_mcc"),
    *("frobenius", "entropy", "n_edges", "n_parameters", "seconds"),
)
_OF_TESTS = ("difference_fdr", "difference_power")
# True twins that are closer than this, on the scale of partial correlations, are equal.
_EQUAL = 1e-8


class _Estimate(NamedTuple):
    graph: PairedGraph
    precision: Array | None


def study(
    methods: Mapping[str, Callable[[PairedData], Any]],
    scenarios: Mapping[str, Any],
    replicates: int = 20,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Table:
    """Run every method on the same data sets of every scenario, and score it against the truth.

    Parameters
    ----------
    methods : dict
        By name, functions of a `PairedData`. Each returns a pdrcon result, a `PairedGraph`, a
        fitted scikit-learn estimator or a precision matrix, whose graph is then that of
        `PairedGraph.from_precision`. It may also return the table of `edge_differences`. A method
        that raises is recorded, and the others go on.
    scenarios : dict
        By name, either a dict of the arguments of `simulate`, or a function of a ``seed``. That
        returns a `Simulation`, or the samples and the true precision matrix. A matrix without
        labels is in the order of the table that it came with, here and from an estimator.
    replicates : int
        The number of data sets of each scenario.
    seed : int
        The seed of the first replicate. The others count on from it.
    n_jobs, progress
        As in `select`.

    Returns
    -------
    DataFrame
        A row for each ``scenario``, ``replicate`` and ``method``. It has the `scores.Recovery` of
        the edges (``ppv``, ``tpr``, ``f1``, ``mcc``) and of the ties (``tie_f1`` and so on); the
        ``frobenius`` and ``entropy`` losses, which for `select` and `learn` are those of the MLE;
        ``n_edges``, ``n_parameters`` and ``seconds``; a ``status`` of "ok", "not converged" or
        "failed"; and the ``error``. If a method tests differences, ``difference_fdr`` is the share
        of false ones among the edges that it supports at q = 0.1, and ``difference_power`` the
        share of the true ones that it supports. Its method ``summary()`` gives the means and their
        standard errors, and `plot.study` draws them.

    Examples
    --------
    >>> import numpy as np
    >>> inverse = {"inverse": lambda data: np.linalg.inv(data.covariance)}
    >>> pdrcon.study(inverse, {"small": {"p": 6, "n": 100}}, replicates=3).tpr.tolist()
    [1.0, 1.0, 1.0]
    """
    from pdrcon.base.runs import StudyTable

    _check_named("methods", methods, Callable)
    _check_named("scenarios", scenarios, Callable | Mapping)
    replicates, seed = checks.count("replicates", replicates, 1), checks.integer("seed", seed, 0)
    jobs = list(product(scenarios.items(), range(replicates)))
    run = partial(_replicate, dict(methods), seed)
    rows = [
        row for own in run_jobs(run, jobs, n_jobs, "study" if progress else None) for row in own
    ]
    measures = [*MEASURES, *(name for name in _OF_TESTS if any(name in row for row in rows))]
    table = StudyTable(
        rows, columns=["scenario", "replicate", "method", *measures, "status", "error"]
    )
    for (method, status), own in table[table.status != "ok"].groupby(["method", "status"]):
        warn(
            f"The method {method!r} has the status {status!r} in {len(own)} of {len(jobs)} runs. "
            f"The first said: {own.error.iloc[0]}"
        )
    return table


def _check_named(what: str, given: Any, kind: Any) -> None:
    if not (
        isinstance(given, Mapping) and given and all(isinstance(x, kind) for x in given.values())
    ):
        example = "lambda data: ..." if what == "methods" else '{"p": 20, "n": 100}'
        raise InputError(f'{what} must be a dict by name, such as {{"mine": {example}}}.')


def _replicate(
    methods: Mapping[str, Callable[[PairedData], Any]], seed: int, job: tuple[tuple[str, Any], int]
) -> list[dict[str, Any]]:
    (name, scenario), replicate = job
    truth = _drawn(name, scenario, seed + replicate)
    key = {"scenario": name, "replicate": replicate}
    return [key | {"method": label} | _run(method, truth) for label, method in methods.items()]


def _drawn(name: str, scenario: Any, seed: int) -> Simulation:
    if isinstance(scenario, Mapping):
        scenario = partial(simulate, **scenario)
    by_name = "seed" in inspect.signature(scenario).parameters
    drawn = scenario(seed=seed) if by_name else scenario(seed)
    if isinstance(drawn, Simulation):
        return drawn
    if not (isinstance(drawn, tuple) and len(drawn) == 2):
        raise InputError(
            f"The scenario {name!r} gave a {type(drawn).__name__}. Return a Simulation, or the "
            "samples and the true precision matrix."
        )
    data = drawn[0] if isinstance(drawn[0], PairedData) else PairedData.from_samples(drawn[0])
    what = f"The precision of {name!r}"
    precision = _in_order_of(what, drawn[1], labels_of(drawn[0]), data.names)
    return Simulation(data, precision, PairedGraph.from_precision(precision, names=data.names))


_SAID: ContextVar[list[Warning] | None] = ContextVar("said", default=None)


@Shared
@contextmanager
def _recording() -> Iterator[None]:
    """Send each warning to the run of its own thread, as `catch_warnings` alone would not."""

    def route(message: Any, *place: Any) -> None:
        if (said := _SAID.get()) is None:
            show(message, *place)
        else:
            said.append(message)

    with warnings.catch_warnings(action="always"):
        show = warnings.showwarning
        vars(warnings)["showwarning"] = route
        yield


def _run(method: Callable[[PairedData], Any], truth: Simulation) -> dict[str, Any]:
    token = _SAID.set(said := list[Warning]())
    with _recording():
        try:
            began = time.perf_counter()
            result = method(truth.data)
            seconds = time.perf_counter() - began
            result = _own_result(result)
            row = _of_differences(result, truth) | {"seconds": seconds}
            if not _is_table_of_tests(result):
                row |= _scores(_estimate(result, truth.data.names), truth)
        except Exception as error:  # It is the user's code, and can fail in any way.
            return {"status": "failed", "error": f"{type(error).__name__}: {error}"}
        finally:
            _SAID.reset(token)
    if isinstance(result, Result):
        doubts = [] if fit_of(result).converged else [fit_of(result).status]
    else:  # scikit-learn has a warning of the same name.
        doubts = [str(x) for x in said if type(x).__name__ == ConvergenceWarning.__name__]
    return row | {"status": "not converged" if doubts else "ok", "error": next(iter(doubts), "")}


def _own_result(answer: Any) -> Any:
    """Take from one of our estimators the fit, which has its names and its graph."""
    return fit if isinstance(fit := getattr(answer, "result_", None), Result) else answer


def _in_order_of(what: str, value: Any, columns: Any, names: tuple[str, ...]) -> Array:
    """Match a matrix to `names`: by its labels, or else by the columns of its own table."""
    matrix, labels = labelled_matrix(what, value)
    if labels is None and columns is not None:
        known = set(names)
        own = [column for column in map(str, columns) if column in known]
        labels = own if len(own) == len(matrix) else None
    return align(what, matrix, labels, names)


def _estimate(result: Any, names: tuple[str, ...]) -> _Estimate:
    if isinstance(result, PairedGraph):
        return _Estimate(aligned_graph("The graph", result, names), None)
    if isinstance(result, Result):
        fit = fit_of(result)
        # The MLE of a large graph of regressions could take hours.
        if not (isinstance(result, Fit) or (fit.status == ESTIMATED and is_large(len(names)))):
            fit = result.mle or fit
        return _Estimate(result.graph, align("The answer", fit.sparse, result.graph.names, names))
    features = getattr(result, "feature_names_in_", None)
    matrix = _in_order_of(
        "The method's answer", getattr(result, "precision_", result), features, names
    )
    return _Estimate(PairedGraph.from_precision(matrix, names=names), matrix / 2 + matrix.T / 2)


def _scores(estimate: _Estimate, truth: Simulation) -> dict[str, float]:
    graph, T = estimate
    ties = vars(scores.tie_recovery(graph, truth.graph))
    row = vars(scores.edge_recovery(graph, truth.graph)) | {f"tie_{k}": x for k, x in ties.items()}
    row |= {"n_edges": graph.n_edges, "n_parameters": graph.n_parameters}
    if T is not None:
        row["frobenius"] = scores.frobenius_loss(T, truth.precision)
        is_definite = log_det(T) > -np.inf
        row["entropy"] = scores.entropy_loss(T, truth.precision) if is_definite else math.inf
    return row


def _is_table_of_tests(result: Any) -> bool:
    return {"source", "target", "p_adjusted"} <= set(getattr(result, "columns", ()))


def _of_differences(result: Any, truth: Simulation) -> dict[str, float]:
    """Score a test of edges against their twins, in the quantity that it compares."""
    if _is_table_of_tests(result):
        found, of_correlations = result[result.p_adjusted <= LEVEL], "unit" not in result
    elif isinstance(result, LearnedGraph) and calibration_of(result).swaps >= LEAST_SWAPS:
        found, of_correlations = supported(result).query("kind != 'vertex'"), has_gains(result.spec)
    else:
        return {}
    sides, T = data_sides(truth.data), truth.precision
    vertices = T.diagonal() if of_correlations else sides.shared(T.diagonal())
    places = twin_places(sides, vertices=False)
    apart = np.ptp((T / geometric_means(vertices))[sides.members(*places)], axis=1)
    true = sides.orbits(*places)[apart > _EQUAL]
    ends = (found[end].map(truth.data.names.index).to_numpy(int) for end in ("source", "target"))
    hits = int(np.isin(sides.orbits(*ends), true).sum())
    return {
        "difference_fdr": (len(found) - hits) / max(len(found), 1),
        "difference_power": hits / len(true) if len(true) else math.nan,
    }
