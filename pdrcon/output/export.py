"""Writing a problem for another program to solve."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred
from pdrcon.base.version import __version__
from pdrcon.data.paired import PairedData
from pdrcon.fitting.likelihood import require_convex
from pdrcon.fitting.problem import Problem, compile
from pdrcon.model.loss import GAUSSIAN
from pdrcon.model.penalty import lower
from pdrcon.model.spec import PDRCONSpec, is_paired_spec, loss_of, units_for
from pdrcon.output.atomic import replace_files


def export(spec: PDRCONSpec, data: PairedData | ArrayLike, path: str | PathLike[str]) -> None:
    """Write a problem to a file whose optimal value is that of ``solve(spec, data).objective``.

    The variables are in the order of ``data.names``, left block first.

    Parameters
    ----------
    spec, data
        The problem, as in `compile`.
    path : str or path
        A name that ends in ``.cbf`` gives the Conic Benchmark Format, which holds any convex spec.
        One that ends in ``.txt`` gives the number p, and then the p rows of S, of the lasso weights
        and of the fusion weights. That holds the paper's model, with weights and a graph.
    """
    problem, path = compile(spec, data), Path(path)
    writers = {".cbf": _conic, ".txt": _plain}
    if path.suffix.lower() not in writers:
        raise InputError(f"The format goes by the name, so {path.name} must end in .cbf or .txt.")
    require_convex(spec, problem.data, "export", "No format can hold it.")

    def write(temporary: Path) -> None:
        with temporary.open("w", encoding="ascii", newline="\n") as file:
            file.writelines(f"{line}\n" for line in writers[path.suffix.lower()](problem))

    replace_files({path: write})


def _plain(problem: Problem) -> Iterator[str]:
    spec, S = problem.spec, problem.data.covariance
    beyond = [repr(part) for part in (*spec.terms, loss_of(spec)) if part != GAUSSIAN]
    if spec.latent is not None:
        beyond.append("latent=")
    if not is_paired_spec(spec):
        beyond.append("another symmetry than that of two sides")
    if beyond:
        raise InputError(f"A .txt file cannot hold {beyond[0]}. Export the problem as .cbf.")
    penalty, units = lower(spec, len(S)), units_for(spec, S)
    weights = np.vstack(
        [x if units is None else x * units for x in (penalty.lasso, penalty.fusion)]
    )
    yield str(len(S))
    for row in np.vstack((S, weights)):
        yield " ".join(map(repr, row.tolist())).replace("inf", "Inf")


def _conic(problem: Problem) -> Iterator[str]:
    with deferred():
        import cvxpy as cp

        from pdrcon.output import cbf
    problem, p = compile(problem.spec, problem.data, "scs"), problem.data.p
    triangle, precision = cp.Variable(p * (p + 1) // 2), problem.theta
    if problem.spec.latent is not None:
        precision = precision - problem.cvxpy.var_dict["low_rank"]
    named = triangle == precision[np.triu_indices(p)]
    comments = (
        f"Written by pdrcon {__version__}. The first {triangle.size} variables are the upper",
        f"triangle of the {p} x {p} precision matrix, row by row.",
    )
    whole = cp.Problem(problem.cvxpy.objective, [named, *problem.cvxpy.constraints])
    return cbf.lines(whole, triangle, comments)
