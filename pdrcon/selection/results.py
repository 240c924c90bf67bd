"""The three kinds of result, and what they have in common."""

from typing import TypeAlias

from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError
from pdrcon.fitting.fit import Fit
from pdrcon.selection.graphs.result import LearnedGraph
from pdrcon.selection.penalties import Selection

Result: TypeAlias = Fit | Selection | LearnedGraph


def fit_of(result: Result) -> Fit:
    """Return a result's estimate: a selection's penalised one, or a learned graph's MLE."""
    if not isinstance(result, Result):
        raise InputError(
            f"result must be a Fit, a Selection or a LearnedGraph, not a {type(result).__name__}. "
            "Get one from solve, select or learn."
        )
    return result if isinstance(result, Fit) else result.fit


def edges_of(result: Result) -> Table:
    """Return a result's table of edges."""
    return (result.fit if isinstance(result, Selection) else result).edges()


def weight_table(fit: Fit) -> Table:
    """Return the weights of `StudentT`, by the subjects' places among those used, from 1."""
    import pandas as pd

    assert fit.weights is not None
    return pd.DataFrame({"subject": range(1, len(fit.weights) + 1), "weight": fit.weights})
