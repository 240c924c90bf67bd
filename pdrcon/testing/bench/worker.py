"""The process in which Python solvers run. It answers pickled requests until its input ends."""

import math
import os
import pickle
import time
import traceback
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.labels import aligned_matrix, variable_names
from pdrcon.fitting.problem import solve
from pdrcon.model.spec import PDRCONSpec

ANSWERED, DECLINED, CRASHED, TIMED_OUT = "answered", "declined", "crashed", "timed out"
UNREADABLE = "unreadable"

REPLY = "reply"


class Attempt(NamedTuple):
    """A solver's answer, or why there is none."""

    status: str
    message: str = ""
    seconds: float = math.nan
    precision: Array | None = None
    sparse: Array | None = None
    """The matrix that has the zeros and ties, if that is another."""
    claimed: str = ""
    """The status that the solver gave itself."""


def serve(folder: str) -> None:
    """Read a solver, a spec and S, and write an `Attempt` into the folder, over and over."""
    requests, own = os.fdopen(os.dup(0), "rb"), os.getpid()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # No solver may read the requests.
    warnings.simplefilter("ignore")
    for backend in ("rows", "newton"):  # Loading the kernels is no part of any solver's time.
        solve(PDRCONSpec(0.1, 0.1), np.eye(4) + np.arange(4) * np.arange(4)[:, None], backend)
    reply: object = "ready"
    while os.getpid() == own:  # A copy that a solver has forked does not answer.
        (draft := Path(folder, "draft")).write_bytes(pickle.dumps(reply))
        draft.replace(draft.with_name(REPLY))
        try:
            request = pickle.load(requests)
        except EOFError:
            return
        reply = _attempt(*request)


@cache
def _loaded(solver: bytes) -> Callable[[PDRCONSpec, Array], Any]:
    function: Callable[[PDRCONSpec, Array], Any] = pickle.loads(solver)
    return function


def _attempt(solver: bytes, problem: bytes) -> Attempt:
    try:
        function, (spec, S) = _loaded(solver), pickle.loads(problem)
        S, began = S.copy(), time.perf_counter()
        result = function(spec, S)
        seconds = time.perf_counter() - began
    except NotImplementedError as error:
        return Attempt(DECLINED, str(error))
    except (Exception, SystemExit) as error:  # It is the user's code, and can fail in any way.
        return Attempt(CRASHED, traceback.format_exception_only(error)[-1].strip())
    try:
        precision, sparse = _matrix(getattr(result, "precision", result), len(S)), None
        if hasattr(result, "precision") and hasattr(result, "sparse"):
            sparse = _matrix(result.sparse, len(S))
    except (TypeError, ValueError) as error:
        return Attempt(UNREADABLE, str(error), seconds)
    claimed = getattr(result, "status", "")
    return Attempt(ANSWERED, "", seconds, precision, sparse, str(claimed))


def _matrix(given: Any, p: int) -> Array:
    if np.shape(given) != (p, p):
        return np.asarray(given, dtype=float)
    return aligned_matrix("The answer", given, variable_names(None, p))
