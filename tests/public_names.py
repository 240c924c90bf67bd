"""The public classes and functions, which `test_structure` pins."""

import inspect
import re
from functools import cached_property
from types import FunctionType

import pdrcon
from pdrcon.base.origin import Origin
from pdrcon.base.runs import BenchTable, StudyTable
from pdrcon.fitting.derivatives import Gradient
from pdrcon.fitting.optimum import Dual
from pdrcon.inference.ratio import LikelihoodRatioTest
from pdrcon.inference.swap import SwapTest
from pdrcon.model.loss import Loss
from pdrcon.model.terms.term import Term
from pdrcon.model.thresholds import Thresholds
from pdrcon.search.halves import Stability
from pdrcon.simulation import Simulation
from pdrcon.solvers.task import Step

# Users get these from functions, so their constructors are no part of the API.
_RETURNED = (LikelihoodRatioTest, Origin, Simulation, Stability, Step, SwapTest, Thresholds)
_RETURNED += (BenchTable, StudyTable, Dual, Gradient)
_NOT_BUILT_BY_USERS = {
    *_RETURNED,
    pdrcon.LearnedGraph,
    pdrcon.testing.Coverage,
    pdrcon.testing.BenchProblem,
    *(pdrcon.Certificate, pdrcon.Fit, pdrcon.PairedData, pdrcon.Problem, pdrcon.Selection),
}
# The other methods of a term or a loss serve the solvers.
_OF_TERMS = ("penalty", "constraints", "value", "prox", "rescaled")
_OF_LOSSES = ("expression", "value", "gradient", "prox")


def sections() -> dict[str, dict[str, object]]:
    """Return every public class and function, by section and name."""
    names = [
        *pdrcon.__all__,
        "PairedGraphicalLasso",
        "TunedPairedGraphicalLasso",
        "PairedGraphLearner",
    ]
    found = {"pdrcon": {name: getattr(pdrcon, name) for name in names}}
    found["What functions return"] = {kind.__name__: kind for kind in _RETURNED}
    for name in ("terms", "losses", "plot", "scores", "datasets", "testing"):
        module = getattr(pdrcon, name)
        found[module.__name__] = {key: getattr(module, key) for key in module.__all__}
    return found


def members(kind: type) -> dict[str, object]:
    """Return the public methods and properties that pdrcon itself gives a class."""
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("pdrcon")]
    return {
        name: getattr(kind, name)
        for base in ours
        if base is not Loss
        for name, value in vars(base).items()
        if isinstance(value, FunctionType | classmethod | property | cached_property)
        and not name.startswith("_")
        and (name in _OF_TERMS or not issubclass(kind, Term))
        and (name in _OF_LOSSES or not issubclass(kind, Loss))
    }


def signature(value: object) -> str:
    """Return a call's parameters and defaults, or nothing for what users do not call."""
    if not callable(value) or value in _NOT_BUILT_BY_USERS:
        return ""
    if inspect.isclass(value) and issubclass(value, Exception):
        return f"({value.__base__.__name__})"
    parameters = inspect.signature(value).parameters.values()
    bare = [x.replace(annotation=x.empty) for x in parameters if not re.match("self$|_", x.name)]
    return str(inspect.Signature(bare))
