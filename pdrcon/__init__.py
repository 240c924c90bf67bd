"""Gaussian graphical models for paired data: the graphical lasso of Ranciati and Roverato."""

import importlib as _importlib

from pdrcon.base.errors import ConvergenceWarning, InputError, NoSolutionError, Notice
from pdrcon.base.version import __version__ as __version__
from pdrcon.data.diagnose import diagnose
from pdrcon.data.paired import PairedData
from pdrcon.data.read import read
from pdrcon.fitting.fit import Fit
from pdrcon.fitting.mle import ebic, mle
from pdrcon.fitting.path import solve_path
from pdrcon.fitting.problem import Problem, compile, solve
from pdrcon.fitting.verification import certify
from pdrcon.inference.differences import edge_differences
from pdrcon.inference.ratio import likelihood_ratio_test
from pdrcon.inference.stability import stability_selection
from pdrcon.inference.swap import swap_test
from pdrcon.inference.wald import wald_table
from pdrcon.model.certificate import Certificate
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.thresholds import thresholds
from pdrcon.output import migrations as _moved  # noqa: F401
from pdrcon.output.export import export
from pdrcon.output.report.folder import write_results
from pdrcon.output.storage import load, save
from pdrcon.search.backward import backward_search
from pdrcon.search.learning import learn
from pdrcon.search.result import LearnedGraph
from pdrcon.simulation import simulate
from pdrcon.studies import study
from pdrcon.tuning.select import Selection, compare_classes, select
from pdrcon.tuning.sharp import latent_threshold, sharp_thresholds

__all__ = [
    "Certificate",
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "LearnedGraph",
    "NoSolutionError",
    "Notice",
    "PDRCONSpec",
    "PairedData",
    "PairedGraph",
    "Problem",
    "Selection",
    "backward_search",
    "certify",
    "compare_classes",
    "compile",
    "diagnose",
    "ebic",
    "edge_differences",
    "export",
    "latent_threshold",
    "learn",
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
    "study",
    "swap_test",
    "thresholds",
    "wald_table",
    "write_results",
]


def __getattr__(name: str) -> object:
    """Import what needs matplotlib, scikit-learn or Hypothesis when it is first used."""
    if name in ("datasets", "losses", "plot", "scores", "terms", "testing"):
        return _importlib.import_module(f"pdrcon.{name}")
    if name in ("PairedGraphicalLasso", "TunedPairedGraphicalLasso", "PairedGraphLearner"):
        return getattr(_importlib.import_module("pdrcon.estimator"), name)
    raise AttributeError(f"module 'pdrcon' has no attribute {name!r}")
