"""All that opens what earlier releases stored or pickled. No other file knows of them.

`load` calls `implied` and `upgraded`. For pickles, importing this module gives the old names of
modules a home, and gives each class that has changed its ``__setstate__``.
"""

import importlib
import math
import sys
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.design import Design
from pdrcon.base.labels import Numbered, variable_names
from pdrcon.base.origin import Origin, defaults_of
from pdrcon.base.sides import plain_sides
from pdrcon.data.paired import PairedData
from pdrcon.fitting.fit import Fit
from pdrcon.inference.ratio import LikelihoodRatioTest
from pdrcon.model.certificate import is_convex
from pdrcon.model.graph import PairedGraph, sides_of, trusted_graph
from pdrcon.model.loss import GAUSSIAN
from pdrcon.model.spec import PAPER, PDRCONSpec, aligned_spec
from pdrcon.model.terms.custom import Custom
from pdrcon.search.result import LearnedGraph

State: TypeAlias = dict[str, Any]
_Upgrade = TypeVar("_Upgrade", bound=Callable[[State], State])

# What each format version added to a kind, with the value that older files imply.
_ADDED: dict[int, dict[str, State]] = {
    3: {"spec": {"terms": []}},
    4: {"spec": {"scale": "none"}},
    5: {kind: {"origin": Origin()} for kind in ("fit", "selection", "learned")},
    6: {
        "spec": {"loss": GAUSSIAN},
        "fit": {"df": None, "weights": None},
        "learned": {"calibration": None, "findings": []},
    },
    7: {"spec": {"latent": None}, "certificate": {"sharpness": None}, "fit": {"split": None}},
    8: {"spec": {"factors": 0}, "certificate": {"step_gap": None}, "fit": {"loadings": None}},
    9: {
        "spec": {"ties": "precision"},
        "learned": {"margins": None, "replication": None},
        "calibration": {"rivals": None, "rewiring_q_values": None},
    },
    10: {"spec": {"links": "all", "sides": None}, "stability": {"sides": None}},
    11: {"learned": {"estimate": None}},
    12: {"spec": {"linked": None}, "calibration": {"contrasts": None, "p_value": None}},
    13: {"spec": {"reweight": None}},
}
# Where the classes of each old module are now. Those of None were derived from data, and can go.
_HOMES = {
    "base.listed": "base.lazy",
    "data.gaps": None,
    "data.labels": "base.labels",
    "data.missing": None,
    "data.products": "data.covariance",
    "errors": "base.errors",
    "fit": "fitting.fit",
    "model.data": "data.paired",
    "model.low_rank": "model.linalg",
    "model.terms.nonpositive": "model.terms.pairwise",
    "model.terms.ridge": "model.terms.pairwise",
    "model.terms.twin_group": "model.terms.pairwise",
    "problem": "fitting.problem",
    "selection.frequencies": "search.halves",
    "selection.graphs.differences": "search.differences",
    "selection.graphs.halves": "search.halves",
    "selection.graphs.later": "search.result",
    "selection.graphs.result": "search.result",
    "selection.penalties": "tuning.select",
    "stats.likelihood": "inference.ratio",
    "stats.selection": "tuning.select",
    "stats.simulation": "simulation",
    "stats.stability": "search.halves",
    "stats.swap": "inference.swap",
    "testing.case": "testing.properties",
    "testing.coverage": "testing.properties",
}


def implied(kind: str, version: int) -> State:
    """Return the values that a stored kind lacks in a format version."""
    later = (added.get(kind, {}) for since, added in _ADDED.items() if version < since)
    return {key: value for own in later for key, value in own.items()}


def upgraded(cls: type, parts: State, version: int) -> State:
    """Bring up to date the fields of a stored value."""
    if version == 1:  # It kept no labels with weights, and did not say which names were made up.
        if cls is PairedGraph and parts["names"] == variable_names(None, len(parts["names"])):
            parts["names"] = Numbered(parts["names"])
        if cls is Fit:
            graph = parts["graph"]
            parts["spec"] = aligned_spec(parts["spec"], graph.names, sides_of(graph))
    if cls is Fit and version < 8:
        del parts["_loadings"]
    upgrade = {Fit: _fit, LearnedGraph: _learned, Origin: _origin}.get(cls)
    return parts if upgrade is None else upgrade(parts)


def earlier_estimator(cls: type, state: State) -> State:
    """Give an estimator the parameters that it lacks. What it left unstated was as in the paper."""
    defaults = defaults_of(cls)
    if "as_is" not in state:
        defaults |= {name: x for name, x in PAPER.items() if name in defaults}
        state = state | {"loss": state.get("loss") or GAUSSIAN}
    return defaults | state


def _unpickles(cls: Any) -> Callable[[_Upgrade], _Upgrade]:
    """Pass the state of each pickle of a class through a function."""

    def register(upgrade: _Upgrade) -> _Upgrade:
        def set_state(self: Any, state: State) -> None:
            vars(self).update(upgrade(dict(state)))
            if hasattr(self, "__post_init__"):
                self.__post_init__()

        cls.__setstate__ = set_state
        return upgrade

    return register


@_unpickles(PDRCONSpec)
def _spec(state: State) -> State:
    return {"_weights": {}, **PAPER} | state


@_unpickles(Custom)
def _custom(state: State) -> State:
    return {"_n_parameters": None, "weight": 1.0} | state


@_unpickles(Origin)
def _origin(state: State) -> State:
    facts = tuple(("Missing" if name == "Gaps" else name, x) for name, x in state["facts"])
    return state | {"facts": facts}


@_unpickles(PairedGraph)
def _graph(state: State) -> State:
    """Graphs were held as their codes, and a flag marked those that had no layout."""
    if "_entries" not in state:
        return vars(trusted_graph(state["matrix"], state["names"]))
    sides = None if state.pop("_is_unplaced", False) else plain_sides(len(state["names"]))
    return {"_sides": sides} | state


@_unpickles(PairedData)
def _data(state: State) -> State:
    """Drop what had been derived from the data. Their design was only its columns."""
    state = {own.name: state[own.name] for own in fields(PairedData) if own.name in state}
    if isinstance(columns := state.get("_design"), np.ndarray):
        state["_design"] = replace(Design.intercept(len(columns)), columns=columns)
    return state


@_unpickles(LikelihoodRatioTest)
def _ratio_test(state: State) -> State:
    """Take the p-value that holds its level, which stood beside the paper's."""
    corrected = state.pop("p_value_corrected", math.nan)
    return state if math.isnan(corrected) else state | {"p_value": corrected}


@_unpickles(Fit)
def _fit(state: State) -> State:
    """Say which variables the links are for, and give the spec its factors."""
    spec = state["spec"]
    if not (isinstance(spec.links, str) or vars(spec).get("_linked")):
        state = state | {"spec": spec.replace(_linked=state["graph"].names)}
    return state if "_loadings" in state else _with_factors(state, None)


def _with_factors(state: State, loadings: Array | None) -> State:
    """Put a fit's factors into its spec. The gap of a fit by EM was only that of its M step."""
    spec, split, certificate = state["spec"], state.get("_split"), state["certificate"]
    if loadings is not None:
        spec = spec.replace(factors=loadings.shape[1])
    elif split is not None and spec.latent is None:
        spec = spec.replace(factors=split.rank)
    by_em = spec.factors or any(step.method == "em" for step in state["history"])
    if by_em and is_convex(certificate):
        certificate = replace(certificate, _step_gap=certificate.gap)
    return state | {"spec": spec, "certificate": certificate, "_loadings": loadings}


@_unpickles(LearnedGraph)
def _learned(state: State) -> State:
    """Move the loadings that stood beside the MLE into it."""
    if (loadings := state.pop("_loadings", None)) is not None:
        # In place, as a pickled estimator holds the same fit once more.
        mle: Any = state["mle"]
        mle.__setstate__(_with_factors(dict(vars(mle)), loadings))
        state["spec"] = state["spec"].replace(factors=loadings.shape[1])
    return state


class _Discarded:
    def __new__(cls, *fields: object) -> "_Discarded":
        return super().__new__(cls)


def _class_in(home: str | None, name: str) -> Any:
    if name.startswith("__"):  # Tools that go through all modules ask for such names.
        raise AttributeError(name)
    return _Discarded if home is None else getattr(importlib.import_module(f"pdrcon.{home}"), name)


for _old, _home in _HOMES.items():
    sys.modules[f"pdrcon.{_old}"] = _module = ModuleType(f"pdrcon.{_old}")
    vars(_module)["__getattr__"] = partial(_class_in, _home)
