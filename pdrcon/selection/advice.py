"""What a user should know about the outcome of a search, and what to try next."""

from itertools import compress

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.data.paired import PairedData, sample_size
from pdrcon.errors import ConvergenceWarning, warn
from pdrcon.fit import Fit
from pdrcon.selection import interpolation
from pdrcon.selection.criteria import NO_MLE, NO_SOLUTION


def on_path(path: Table, criterion: str) -> None:
    """Warn of candidates that were passed over, and of a winner at the end of its grid."""
    best = path[path.selected].iloc[0]
    missing = int(path.status.isin((NO_MLE, NO_SOLUTION)).sum())
    if missing:
        warn(
            f"{missing} of {len(path)} candidates have no MLE or no solution, and were passed over "
            "(see the path's status). refit=False (--no-refit) scores the penalised estimates."
        )
    if unsure := int((path.status != "optimal").sum()) - missing:
        fate = "were passed over" if best.status == "optimal" else "the chosen one is among them"
        warn(
            f"{unsure} of {len(path)} candidates did not converge, and {fate} (see the path's "
            "status). Raise max_iter or tol.",
            ConvergenceWarning,
        )
    for name in ("lambda1", "lambda2"):
        if _wins_at_the_end(path, name, criterion):
            warn(
                f"The best {name}, {best[name]:.7g}, is at the lower end of its grid, or draws "
                "with it, so a smaller one may be better. Extend the grid with a larger grid_size "
                f"(--grid-size), or give {name}_grid (--{name}-grid)."
            )


def _wins_at_the_end(path: Table, name: str, criterion: str) -> bool:
    """Say whether the least value of a lambda does as well as the chosen one."""
    best = path[path.selected].iloc[0]
    # Zero is always tried for lambda2, but lies far below the grid.
    line = path[(path.lambda1 == best.lambda1) & (path.lambda2 > 0)]
    if name == "lambda1":
        line = path[path.lambda2 == (0 if best.stage == 2 else best.lambda2)]
    if line[name].nunique() < 2 or best[name] == 0 or line[name].min() == 0:
        return False
    chosen, last = line[line[name] == best[name]].iloc[0], line.loc[line[name].idxmin()]
    draws = criterion != "stars" and np.isclose(last[criterion], chosen[criterion], 1e-9, 0)
    return bool(last[name] == best[name] or draws)


def on_interpolation(mle: Fit, data: PairedData) -> None:
    """Say so if the winner's MLE all but interpolates the data."""
    n = sample_size(data.n, "Selection")
    crowded = interpolation.crowded_core(mle.graph.matrix, n)
    reproduced = interpolation.reproduced(mle.precision, data.covariance)
    if crowded.any():
        cause = f"{crowded.sum()} variables have {(n + 1) // 2} or more neighbours, for n = {n}"
        remedy = "Raise gamma (--gamma), or give larger values as lambda1_grid (--lambda1-grid)"
    elif reproduced.any():
        cause = f"others reproduce {checks.listing(compress(data.names, reproduced), 4)}"
        remedy = "Leave out any variable that is a copy or a total of others"
    else:
        return
    warn(
        f"The MLE of the chosen graph all but interpolates the data: {cause}. Its likelihood is "
        f"no evidence for its edges. {remedy}."
    )
