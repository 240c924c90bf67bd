"""What `learn` asks of a search by regressions: on the data, on a half and on a swapped copy."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pdrcon.base.arrays import read_only
from pdrcon.base.listed import Listed
from pdrcon.data.paired import PairedData, design_of
from pdrcon.fitting.fit import ESTIMATED, Fit, InverseOf
from pdrcon.fitting.mle import refit_spec
from pdrcon.likelihood.residuals import Residuals
from pdrcon.model.certificate import Certificate
from pdrcon.model.spec import has_gains
from pdrcon.selection.graphs.ending import Ending
from pdrcon.selection.wide.estimates import estimated
from pdrcon.selection.wide.limits import LEAST_FOR_FACTORS
from pdrcon.selection.wide.search import Occupied, Regressions
from pdrcon.solvers.task import Step


def searched(
    plan: Regressions, data: PairedData, most_factors: int, progress: bool
) -> tuple[Regressions, Fit, Ending]:
    """Add up to so many factors while the eBIC falls. Return the plan, its fit and its end."""
    end = plan.search(data, progress)
    for count in range(1, 1 + most_factors * (data.p >= LEAST_FOR_FACTORS)):
        richer = replace(plan, spec=plan.spec.replace(factors=count))
        # Under other weights the two scores could not be compared.
        rival = richer.search(data, progress, end)
        if not richer.score(data, rival) < plan.score(data, end):
            break
        plan, end = richer, rival
    if most_factors and plan.spec.factors and end.weights is not None:
        end = plan.search(data, progress)
    ending = ending_of(plan, data, end)
    assert isinstance(ending.precision, Listed)
    unmade: dict[str, Any] = {
        "precision": ending.precision,
        "covariance": InverseOf(ending.precision),
    }
    fit = Fit(
        spec=refit_spec(ending.graph, plan.spec),
        **unmade,
        graph=ending.graph,
        certificate=Certificate(math.inf, math.inf, math.inf, 0.0, data.names),
        status=ESTIMATED,
        backend="regressions",
        history=(Step(0, 0, "regressions", math.inf, 0.0, 0.0),),
        n=data.n,
        loss=math.nan,
        df=end.df,
        weights=None if end.weights is None else read_only(end.weights),
        _loadings=read_only(end.loadings) if plan.spec.factors else None,
    )
    return plan, fit, ending


def ending_of(plan: Regressions, data: PairedData, end: Occupied | None = None) -> Ending:
    """Return where a search of these data ends, or has ended."""
    end = end or plan.search(data)
    n = len(end.scores)
    leverages = design_of(data).leverages(np.ones(n) if end.weights is None else end.weights)
    rows = end.places.root.T * np.sqrt(n)
    residuals = Residuals(rows, leverages + (end.scores**2).sum(axis=1), None, end.df)
    return Ending(data, *estimated(plan, data, end), residuals, has_gains(plan.spec))
