"""Gaussian graphical models for paired data: the graphical lasso of Ranciati and Roverato."""

from pdrcon.errors import ConvergenceWarning, InputError, NoSolutionError, Notice
from pdrcon.fit import Fit
from pdrcon.io.reader import read
from pdrcon.model.certificate import Certificate
from pdrcon.model.data import PairedData
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.model.thresholds import thresholds
from pdrcon.problem import Problem, certify, compile, solve
from pdrcon.stats.likelihood import likelihood_ratio_test, mle
from pdrcon.stats.path import solve_path
from pdrcon.stats.selection import Selection, select
from pdrcon.stats.sharp import sharp_thresholds
from pdrcon.stats.simulation import simulate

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
    "certify",
    "compile",
    "likelihood_ratio_test",
    "mle",
    "read",
    "select",
    "sharp_thresholds",
    "simulate",
    "solve",
    "solve_path",
    "thresholds",
]
