"""The 27 submodel classes, side by side."""

from functools import partial
from itertools import product
from typing import Any

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import ConvergenceWarning, NoSolutionError, warn
from pdrcon.base.parallel import run_jobs
from pdrcon.data.paired import PairedData, sample_size
from pdrcon.fitting.notices import notify
from pdrcon.fitting.problem import compile
from pdrcon.model.spec import MODES, PDRCONSpec, filled, has_gains
from pdrcon.model.twins import SYMMETRIES
from pdrcon.selection.criteria import NO_MLE, Ebic, ebic_refits
from pdrcon.selection.grids import make_grid, typical
from pdrcon.selection.search import two_stage
from pdrcon.solvers.registry import settings_for

_COLUMNS = ["lambda1", "lambda2", "n_edges", "n_parameters", "deviance", "ebic", "status"]


def compare_classes(
    spec: PDRCONSpec,
    data: PairedData,
    gamma: float = 0.5,
    grid_size: int = 20,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Table:
    """Run the paper's selection in each of the 27 classes, and rank them by eBIC.

    Parameters
    ----------
    spec : PDRCONSpec
        Its diagonal penalty, weights and graph hold in every class. Where it ties partial
        correlations the vertices are free, which leaves 9 classes. An unstated `scale` is "pairs".
    data, gamma, grid_size, n_jobs, progress
        As in `select`.

    Returns
    -------
    DataFrame
        A row for each class, best first: ``vertex``, ``inside``, ``across``, its winner's row of
        the path, and ``delta_ebic``, the distance from the best.
    """
    import pandas as pd

    checks.instance("spec", spec, PDRCONSpec)
    problem = compile(filled(spec, scale="pairs"), data)
    spec, data = problem.spec, problem.data
    sample_size(data.n, "Selection")
    notify(spec.replace(vertex="equal"), data)
    checks.count("grid_size", grid_size, 1)
    job = partial(_winner, spec, data, checks.number("gamma", gamma), grid_size, ebic_refits(spec))
    every = product(["free"] if has_gains(spec) else MODES, MODES, MODES)
    classes = [dict(zip(SYMMETRIES, modes, strict=True)) for modes in every]
    rows = list(run_jobs(job, classes, n_jobs, "classes" if progress else None))
    table = pd.DataFrame(rows, columns=[*SYMMETRIES, *_COLUMNS]).sort_values("ebic", kind="stable")
    if unsure := int((~table.status.isin(("optimal", NO_MLE))).sum()):
        warn(
            f"The winners of {unsure} classes did not converge (see the status).",
            ConvergenceWarning,
        )
    return table.assign(delta_ebic=table.ebic - table.ebic.min()).reset_index(drop=True)


def _winner(
    spec: PDRCONSpec, data: PairedData, gamma: float, size: int, refit: bool, modes: dict[str, str]
) -> dict[str, Any]:
    problem = compile(spec.replace(**modes), data)
    score = Ebic(problem, settings_for(problem.backend), gamma, refit)
    try:
        path, _ = two_stage(
            {(): score}, make_grid(problem.spec, typical(problem), size, "paper", None, None), False
        )
    except NoSolutionError:
        return modes | {"status": NO_MLE}
    return {**modes, **path[path.selected].iloc[0][_COLUMNS]}
