"""What a user should know about the outcome of a search, and what to try next."""

from itertools import compress

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import ConvergenceWarning, warn
from pdrcon.base.lazy import LARGE, held
from pdrcon.data.covariance import block_of
from pdrcon.data.paired import PairedData, covariance_of, data_sides
from pdrcon.fitting.fit import CONVERGED, Fit
from pdrcon.model.spec import has_gains, loss_of
from pdrcon.model.weights import pair_scales
from pdrcon.solvers import existence
from pdrcon.tuning.criteria import NO_MLE, NO_SOLUTION, OUTSCORED, SKIPPED
from pdrcon.tuning.grids import at_chosen_setting, tuned_columns

# Units are suspect once the pairs' standard deviations differ by the first factor, and are sure to
# matter from the second. In between, it depends on how many strong pairs they displace.
_UNEQUAL, _VERY_UNEQUAL, _LEAST_SHARED = 2, 10, 2 / 3


def on_path(path: Table, criterion: str) -> None:
    """Warn of candidates that were left out, and of a winner at the end of its grid."""
    best = path[path.selected].iloc[0]
    missing = int(path.status.isin((NO_MLE, NO_SOLUTION)).sum())
    if missing:
        warn(
            f"{missing} of {len(path)} candidates have no MLE or no solution, and were left out "
            "(see the path's status). refit=False (--no-refit) scores the penalised estimates."
        )
    if unsure := int((~path.status.isin((*CONVERGED, OUTSCORED, SKIPPED))).sum()) - missing:
        fate = "were left out" if best.status in CONVERGED else "the chosen one is among them"
        warn(
            f"{unsure} of {len(path)} candidates did not converge, and {fate} (see the path's "
            "status). Raise max_iter or tol.",
            ConvergenceWarning,
        )
    for name in ("lambda1", "lambda2"):
        if _wins_at_the_end(at_chosen_setting(path), name, criterion):
            warn(
                f"The best {name}, {best[name]:.7g}, is at the lower end of its grid, or scores "
                "the same as that end, so a smaller one may be better. Extend the grid with a "
                f"larger grid_size (--grid-size), or give {name}_grid (--{name}-grid)."
            )


def on_tuned(path: Table) -> None:
    """Say so if a tuned value wins at an end of its grid."""
    best = path[path.selected].iloc[0]
    for name in tuned_columns(path):
        values = path[name].unique()
        is_spent = name == "latent" and best["rank"] == 0  # A larger value would change nothing.
        if (
            len(values) > 1
            and best[name] in (values.min(), values.max())
            and best[name]
            and not is_spent
        ):
            warn(
                f"The best {name}, {best[name]:.7g}, is at an end of its grid, so a value beyond "
                "it may be better. Extend its values in tune (--tune)."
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
    """Say so if the winner's MLE nearly reproduces the data."""
    n = existence.subjects(data)
    crowded = existence.crowded_core(mle.graph, n)
    reproduced = existence.reproduced(held(mle, "precision"), data)
    if crowded.any():
        cause = f"{crowded.sum()} variables have {(n + 1) // 2} or more neighbours, for n = {n}"
        remedy = "Raise gamma (--gamma), or give larger values as lambda1_grid (--lambda1-grid)"
    elif reproduced.any():
        cause = f"others reproduce {checks.listing(compress(data.names, reproduced), 4)}"
        remedy = "Leave out any variable that is a copy or a total of others"
    else:
        return
    warn(
        f"The MLE of the chosen graph nearly reproduces the data: {cause}. Its likelihood is "
        f"no evidence for its edges. {remedy}."
    )


def on_units(fit: Fit, data: PairedData) -> None:
    """Say so if the units of the pairs, and not their correlations, decide which edges come in."""
    sides, possible = data_sides(data), data.p * (data.p - 1) // 2
    scales = pair_scales(covariance_of(data), sides.stem)
    spread, is_dtrace = scales.max() / scales.min(), loss_of(fit.spec).is_quadratic
    if (
        fit.spec.scale == "pairs"
        or has_gains(fit.spec)
        or is_dtrace
        or spread < _UNEQUAL
        or fit.graph.n_edges == possible
    ):
        return
    step = 1 + data.p // LARGE  # A large table is judged by some of its pairs.
    stems = np.arange(0, sides.n_stems, step)
    S = block_of(covariance_of(data), own := sides.variables(stems))
    upper = np.triu_indices(len(own), 1)
    count = min(max(fit.graph.n_edges // step**2, len(stems)), len(upper[0]))
    as_given, scaled = (
        np.argpartition(-np.abs(M[upper]), count - 1)[:count]
        for M in (S, S / np.outer(scales[own], scales[own]))
    )
    if spread > _VERY_UNEQUAL or len(np.intersect1d(as_given, scaled)) < _LEAST_SHARED * count:
        warn(
            f"The units shape this graph: {data.names[scales.argmax()]!r} varies {spread:,.0f} "
            f"times as much as {data.names[scales.argmin()]!r}, and one lambda favours the "
            'variables that vary most. Use scale="pairs" (--scale pairs), or learn.'
        )
