"""Each solver at a tolerance, in a form that the test bench runs."""

import functools
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from pdrcon import PDRCONSpec
from pdrcon.model.penalty import lower
from pdrcon.model.spec import spec_sides
from pdrcon.solvers.registry import BACKENDS
from pdrcon.testing.bench.comparison import by_backend

_MANY = 100_000
# The digits below which a tolerance has never been enough, where that is not 4.
_LOOSEST = {"scs": 2, "clarabel": 2, "GGLasso": 5}


def _spared_diagonal(spec: PDRCONSpec, S: np.ndarray) -> np.ndarray:
    """Return the S at which a lasso that spares the diagonal solves this problem."""
    penalty, off = lower(spec, len(S)), ~np.eye(len(S), dtype=bool)
    is_beyond = spec.terms or spec.latent or spec.scale == "pairs" or penalty.fuses
    if is_beyond or (penalty.lasso[off] != spec.lambda1).any():
        raise NotImplementedError("It takes only the graphical lasso with one lambda.")
    return S + np.diag(penalty.lasso.diagonal())


def _scikit_learn(spec: PDRCONSpec, S: np.ndarray, tol: float) -> np.ndarray:
    from sklearn.covariance import graphical_lasso

    # Its inner tolerance must be the tighter, or the outer loop never ends.
    limits = {"tol": tol, "enet_tol": tol / 100, "max_iter": 200}
    return graphical_lasso(_spared_diagonal(spec, S), spec.lambda1, **limits)[1]


def _gglasso(spec: PDRCONSpec, S: np.ndarray, tol: float) -> np.ndarray:
    from gglasso.solver.admm_solver import ADMM_MGL
    from gglasso.solver.single_admm_solver import ADMM_SGL, block_SGL

    limits, p = {"tol": tol / 100, "rtol": tol, "max_iter": _MANY}, len(S)
    if spec.latent:
        parts, _ = ADMM_SGL(S, spec.lambda1, np.eye(p), latent=True, mu1=spec.latent, **limits)
        return parts["Theta"] - parts["L"]
    if spec.graph is not None or spec.links == "chain":  # The sides are independent.
        blocks = spec_sides(spec, p).blocks
        sides = np.stack([S[block, block] for block in blocks])
        start = np.stack([np.eye(len(own)) for own in sides])
        parts, _ = ADMM_MGL(sides, spec.lambda1, spec.lambda2, "FGL", start, **limits)
        return block_diag(*parts["Theta"])
    return block_SGL(_spared_diagonal(spec, S), spec.lambda1, np.eye(p), **limits)["Theta"]


def solver(name: str, tol: float) -> Callable | list:
    """Return a function, or the arguments of a program."""
    if name in BACKENDS:  # With max_iter given, an ADMM runs alone.
        return functools.partial(by_backend, name, tol=tol, max_iter=_MANY)
    if name in (functions := {"scikit-learn": _scikit_learn, "GGLasso": _gglasso}):
        return functools.partial(functions[name], tol=tol)
    return ["Rscript", Path(__file__).with_name("peers.R"), name, str(tol)]


def tolerances(name: str) -> list[float]:
    """Return the settings to try, loosest first. huge has none to set."""
    if name == "huge":
        return [0.1]
    return [10.0**-k for k in range(_LOOSEST.get(name, 4), 12)]


@functools.cache
def has_r(package: str) -> bool:
    """Say whether R and one of its packages are installed, with a notice if not."""
    command = ["Rscript", "-e", f"library({package})"]
    has_it = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    if not has_it:
        print(f"R's {package} is left out, as it is not installed.")
    return bool(has_it)
