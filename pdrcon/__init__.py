"""Gaussian graphical models for paired data: the graphical lasso of Ranciati and Roverato."""

import importlib as _importlib

from pdrcon.data.paired import PairedData
from pdrcon.errors import ConvergenceWarning, InputError, NoSolutionError, Notice
from pdrcon.fit import Fit
from pdrcon.io.reader import read
from pdrcon.io.storage import load, save
from pdrcon.model.certificate import Certificate
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.thresholds import thresholds
from pdrcon.problem import Problem, certify, compile, solve
from pdrcon.results import write_results
from pdrcon.stats.adaptive import adaptive_spec
from pdrcon.stats.classes import compare_classes
from pdrcon.stats.likelihood import likelihood_ratio_test, mle
from pdrcon.stats.path import solve_path
from pdrcon.stats.selection import Selection, select
from pdrcon.stats.sharp import sharp_thresholds
from pdrcon.stats.simulation import simulate
from pdrcon.stats.stability import stability_selection
from pdrcon.stats.swap import swap_test
from pdrcon.stats.wald import wald_table

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "NoSolutionError",
    "Notice",
    "PDRCONSpec",
    "PairedData",
    "PairedGraph",
    "Problem",
    "Selection",
    "adaptive_spec",
    "certify",
    "compare_classes",
    "compile",
    "likelihood_ratio_test",
    "load",
    "mle",
    "read",
    "save",
    "select",
    "sharp_thresholds",
    "simulate",
    "solve",
    "solve_path",
    "stability_selection",
    "swap_test",
    "thresholds",
    "wald_table",
    "write_results",
]


def __getattr__(name: str) -> object:
    """Import what needs matplotlib, scikit-learn or Hypothesis when it is first used."""
    if name in ("datasets", "plot", "scores", "testing"):
        return _importlib.import_module(f"pdrcon.{name}")
    if name in ("PairedGraphicalLasso", "TunedPairedGraphicalLasso"):
        return getattr(_importlib.import_module("pdrcon.estimator"), name)
    raise AttributeError(f"module 'pdrcon' has no attribute {name!r}")
