"""Each solver as a function from a case, the true answer and a tolerance to a measured run."""

import contextlib
import functools
import io
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

import pdrcon
from benchmarks.cases import Case
from benchmarks.measure import LIMIT, Run, error_of, in_child

_MANY = 100_000
_START_UP = 2
_HERE = Path(__file__).parent
COMMITS = {"0.1.0": "67426ae", "0.2.0": "97f8334"}
"""The releases that are measured against."""


def _ours(backend: str, case: Case, tol: float) -> np.ndarray:
    # With max_iter given, an ADMM runs alone.
    return pdrcon.solve(case.spec, case.data(), backend, tol=tol, max_iter=_MANY).precision


def _shifted(case: Case) -> np.ndarray:
    """Return the S at which a solver that spares the diagonal solves our problem."""
    return case.data().covariance + case.spec.lambda1 * np.eye(case.data().p)


def _scikit_learn(case: Case, tol: float) -> np.ndarray:
    from sklearn.covariance import graphical_lasso

    # Its inner tolerance must be the tighter, or the outer loop never ends.
    return graphical_lasso(
        _shifted(case), case.spec.lambda1, tol=tol, enet_tol=tol / 100, max_iter=200
    )[1]


def _gglasso(case: Case, tol: float) -> np.ndarray:
    from gglasso.solver.single_admm_solver import block_SGL

    start = np.eye(case.data().p)
    limits = {"tol": tol / 100, "rtol": tol, "max_iter": _MANY}
    with contextlib.redirect_stdout(io.StringIO()):
        return block_SGL(_shifted(case), case.spec.lambda1, start, **limits)["Theta"]


def _gglasso_fused(case: Case, tol: float) -> np.ndarray:
    from gglasso.solver.admm_solver import ADMM_MGL

    S, q = case.data().covariance, case.data().p // 2
    sides, start = np.stack((S[:q, :q], S[q:, q:])), np.stack([np.eye(q)] * 2)
    limits = {"tol": tol / 100, "rtol": tol, "max_iter": _MANY}
    with contextlib.redirect_stdout(io.StringIO()):
        found, _ = ADMM_MGL(sides, case.spec.lambda1, case.spec.lambda2, "FGL", start, **limits)
    return block_diag(*found["Theta"])


PYTHON: dict[str, Callable[[Case, float], np.ndarray]] = {
    **{
        name: functools.partial(_ours, name)
        for name in ("auto", "rows", "newton", "admm", "nested-admm", "scs", "clarabel")
    },
    "scikit-learn": _scikit_learn,
    "GGLasso": _gglasso,
    "GGLasso fused": _gglasso_fused,
}


@functools.cache
def has_r(package: str) -> bool:
    """Say whether R and one of its packages are installed, with a notice if not."""
    command = ["Rscript", "-e", f"library({package})"]
    found = (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )
    if not found:
        print(f"R's {package} is left out, as it is not installed.")
    return found


@functools.cache
def _checkout(release: str) -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    archive = Path(folder.name, "release.zip")
    subprocess.run(
        ["git", "archive", "-o", archive, COMMITS[release], "pdrcon"], cwd=_HERE.parent, check=True
    )
    shutil.unpack_archive(archive, folder.name)
    return folder


def environment(release: str) -> dict[str, str]:
    """Return the environment in which ``python -P`` imports a release, or "now" this checkout."""
    first = [] if release == "now" else [_checkout(release).name]
    return os.environ | {"PYTHONPATH": os.pathsep.join((*first, str(_HERE.parent)))}


def attempt(
    solver: str, case: Case, truth: np.ndarray, threads: int, tol: float, limit: float = LIMIT
) -> Run:
    """Run one solver at one tolerance."""
    if solver in PYTHON:
        return in_child(lambda: PYTHON[solver](case, tol), truth)
    program, variables = ["Rscript", _HERE / "peers.R"], dict(os.environ)
    if solver in ("now", *COMMITS):
        program, variables = [sys.executable, "-P", _HERE / "fresh.py"], environment(solver)
    variables |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
    with tempfile.TemporaryDirectory() as folder:
        case.data().covariance.tofile(Path(folder, "S"))
        arguments = (solver, folder, len(truth), case.spec.lambda1, tol, case.spec.lambda2)
        command = list(map(str, (*program, *arguments)))
        try:
            subprocess.run(command, env=variables, timeout=limit + _START_UP, check=True)
        except subprocess.TimeoutExpired:
            return Run(failure=f"over {limit} s")
        answer = np.fromfile(Path(folder, "answer"))
    return Run(answer[0], answer[1], error_of(answer[2:].reshape(truth.shape), truth))


def tolerances(solver: str) -> list[float]:
    """Return the settings to try, loosest first. huge has none to set."""
    if solver == "huge":
        return [0.1]
    return [10.0**-k for k in range(2 if solver in ("scs", "clarabel") else 4, 12)]
