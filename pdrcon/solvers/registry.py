"""The table of backends, and every choice among them.

A new built-in one needs a module with ``iterate``, and a row here. The constants of the choice are
fitted to ``python -m benchmarks choice``.
"""

import functools
import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred
from pdrcon.base.lazy import is_large
from pdrcon.base.resources import check_memory
from pdrcon.base.sides import SYMMETRIES, Sides
from pdrcon.model.paired import is_smooth
from pdrcon.model.spec import PDRCONSpec, is_paired_spec, loss_of, may_tie
from pdrcon.model.terms.pairwise import PairwiseTerm
from pdrcon.solvers.task import Settings, Task

if TYPE_CHECKING:
    from pdrcon.solvers.sparse.method import SparseTask

QUICK_UP_TO = {
    "rows": np.inf,
    "newton": np.inf,
    "admm": 1000,
    "nested-admm": 200,
    "scs": 100,
    "clarabel": 40,
}
"""The order up to which each backend answers in seconds."""

_SPARSE_FROM, _MOST_SPARSE_DEGREE, _MOST_CORE_SHARE = 600, 10, 0.3
_STIFF_FROM, _ADMM_FROM = 5000, 100
# A sweep of an MLE may cost as much as so many factorisations of the whole matrix.
_INVERSES_A_SWEEP = 10
GENTLE_UP_TO = 40
"""Newton finds its face in a few steps while a row of S exceeds the lasso by so many weights."""
_LINKED_NEWTON_FROM, _ROWS_LOOKED_AT = 60, 16
# After this many iterations of SCS, Clarabel gets a turn.
_SCS_PATIENCE = 5000


class Need(Enum):
    """What a spec can ask of a backend, beyond the two weight matrices."""

    PAIRWISE_TERMS = auto()
    MAPPED_TERMS = auto()
    UNMAPPED_TERMS = auto()
    LINKS = auto()
    LATENT = auto()
    QUADRATIC_LOSS = auto()
    CUSTOM_LOSS = auto()


@dataclass(frozen=True)
class Backend:
    """A backend's defaults and needs."""

    module: str
    """The module under `pdrcon.solvers` that holds it."""
    tol: float
    max_iter: int
    arrays: Callable[[int], float]
    """Its peak memory on a connected problem of order p, in p x p arrays."""
    detects_divergence: bool = False
    accuracy: float = 1e-6
    """The error to expect at the default `tol`, relative to the largest entry."""
    takes: tuple[Need, ...] = ()
    """What it can do beyond the two weight matrices, and the terms that those can stand in for."""

    @property
    def conic(self) -> bool:
        """Whether it goes through cvxpy."""
        return self.module == "conic.method"


PATIENCE = 500
"""After this many iterations, or once stuck, Newton takes over from an ADMM with no max_iter.

An ADMM needs iterations in proportion to the solution's condition number, and Newton does not.
"""


BACKENDS = {
    "auto": Backend("choice", 1e-8, 1000, lambda p: 12, takes=(Need.LINKS,)),
    "admm": Backend(
        "admm.method",
        1e-8,
        10_000,
        lambda p: 36,
        takes=(
            Need.PAIRWISE_TERMS,
            Need.MAPPED_TERMS,
            Need.LINKS,
            Need.LATENT,
            Need.QUADRATIC_LOSS,
        ),
    ),
    "newton": Backend(
        "newton.method", 1e-8, 200, lambda p: 12, detects_divergence=True, takes=(Need.LINKS,)
    ),
    "rows": Backend("rows.method", 1e-8, 1000, lambda p: 9),
    "nested-admm": Backend("admm.nested", 1e-8, 50_000, lambda p: 60),
    # Clarabel factorises a dense block whose side is the PSD cone's dimension, p (2p + 1).
    "clarabel": Backend(
        "conic.method",
        1e-4,
        200,
        lambda p: 2.5 * (2 * p + 1) ** 2,
        accuracy=1e-3,
        takes=tuple(Need),
    ),
    "scs": Backend("conic.method", 1e-6, 100_000, lambda p: 1200, accuracy=1e-4, takes=tuple(Need)),
}


def settings_for(
    name: str, tol: float | None = None, max_iter: int | None = None, verbose: bool = False
) -> Settings:
    """Check a user's settings, and fill in the backend's defaults."""
    default = BACKENDS[name]
    tol = default.tol if tol is None else checks.fraction("tol", tol)
    if max_iter is None:
        return Settings(tol, default.max_iter, verbose, PATIENCE)
    return Settings(tol, checks.count("max_iter", max_iter, 1), verbose)


@functools.cache
def module_of(name: str) -> Any:
    """Import a built-in backend. Ctrl-C must not leave numba half loaded."""
    with deferred():
        return importlib.import_module(f"pdrcon.solvers.{BACKENDS[name].module}")


def check_size(name: str, p: int) -> None:
    """Refuse a connected problem of order p that the backend cannot hold in memory."""
    remedy = 'Use backend="newton", which needs least, or raise lambda1 to split the problem.'
    if name == "newton":
        remedy = "Raise lambda1 to split the problem, or use fewer variables."
    check_memory(f"The {name} backend at p = {p:,}", 8.0 * p * p * BACKENDS[name].arrays(p), remedy)


def refused(name: str, spec: PDRCONSpec) -> list[str]:
    """Describe the parts of a spec that a backend cannot take."""
    return [part for part, need in _needs(spec) if need not in BACKENDS[name].takes]


def _needs(spec: PDRCONSpec) -> Iterator[tuple[str, Need]]:
    for term in spec.terms:
        if isinstance(term, PairwiseTerm):
            if not term.is_lasso:
                yield repr(term), Need.PAIRWISE_TERMS
        elif term.has_prox:
            yield repr(term), Need.MAPPED_TERMS
        else:
            yield f"{term!r}, which has no proximal map", Need.UNMAPPED_TERMS
    if not is_paired_spec(spec) and may_tie(spec):
        yield "another symmetry than that of two sides", Need.LINKS
    if spec.latent is not None:
        yield "latent=", Need.LATENT
    if loss_of(spec).is_quadratic:
        yield f"the loss {loss_of(spec)!r}", Need.QUADRATIC_LOSS
    if loss_of(spec).holds_code:
        yield f"the loss {loss_of(spec)!r}", Need.CUSTOM_LOSS


def able_backend(name: str, spec: PDRCONSpec) -> str:
    """Return the backend to use for a spec. Refuse one that was named and cannot take it."""
    if not (parts := refused(name, spec)):
        return name
    beyond_admm = refused("admm", spec)
    able = "scs" if beyond_admm else "admm"
    if name == "auto":
        return able
    raise InputError(
        f"The {name} backend cannot take {(beyond_admm or parts)[0]}. "
        f'Use backend="{able}" or "auto" (--backend).'
    )


def conic_attempts(
    name: str, is_automatic: bool, p: int, settings: Settings
) -> list[tuple[str, Settings]]:
    """List the conic runs to try in turn. "auto" tries Clarabel too if SCS is slow."""
    is_limited = settings.patience is None  # A limit that the user has set is meant for SCS.
    if is_limited or not is_automatic or p > QUICK_UP_TO["clarabel"]:
        return [(name, settings)]
    brief = replace(settings, max_iter=_SCS_PATIENCE)
    return [(name, brief), ("clarabel", settings_for("clarabel", settings.tol)), (name, settings)]


def is_stiff(task: Task) -> bool:
    """Say whether a row's correlations add up to so many lasso weights that sweeps are slow."""
    S, lasso = task.S, task.penalty.lasso
    if lasso.strides[0] < 0 and S.trace() < _STIFF_FROM * lasso[0, -1]:  # No row can reach that.
        return False
    correlations, _, typical_weight = _some_rows(task)
    if typical_weight == 0 and not task.penalty.fusion.any():
        return not has_short_rows((lasso < np.inf).sum(axis=1))
    return not correlations.sum(axis=1).mean() < _STIFF_FROM * typical_weight


def has_short_rows(lengths: Array) -> bool:
    """Say whether factorising each row of an MLE beats Newton's method, which inverts the whole."""
    return bool(((lengths / len(lengths)) ** 3).sum() < _INVERSES_A_SWEEP)


def for_part(task: Task) -> str:
    """Pick the backend for a part that the rows method has left.

    If that is stiff it is the ADMM from p = 100, and else Newton, as it is for an MLE. Under
    another symmetry it is Newton while few edges compete, and else the ADMM.
    """
    if is_smooth(task.penalty):
        return "newton"
    p, (correlations, weights, typical_weight) = len(task.S), _some_rows(task)
    if task.is_linked:
        excess = np.maximum(correlations - weights, 0).sum(axis=1).mean()
        is_gentle = p >= _LINKED_NEWTON_FROM and excess < GENTLE_UP_TO * typical_weight
        return "newton" if is_gentle else "admm"
    return "admm" if typical_weight and p >= _ADMM_FROM and is_stiff(task) else "newton"


def _some_rows(task: Task) -> tuple[Array, Array, float]:
    """Return the sizes of some rows of S and their lasso, without units, and its mean."""
    some = slice(None, None, 1 + len(task.S) // _ROWS_LOOKED_AT)
    root = np.sqrt(np.maximum(task.diagonal_variances, np.finfo(float).tiny))
    unit = np.outer(root[some], root)
    with np.errstate(over="ignore"):
        weights = task.penalty.lasso[some] / unit
    return np.abs(task.S[some]) / unit, weights, float(weights[weights < np.inf].mean())


def takes_sparse_path(spec: PDRCONSpec, sides: Sides) -> bool:
    """Say whether "auto" can solve a convex problem part by part, with no p x p array."""
    has_weights = any(
        x is not None for x in (spec.lasso_weights, spec.fusion_weights, spec.reweight)
    )
    is_plain = (
        loss_of(spec).is_likelihood and not (spec.terms or has_weights) and spec.latent is None
    )
    if spec.graph is None:
        is_sparse = spec.lambda1 > 0
    else:
        is_sparse = not (spec.lambda1 or any(map(spec.fusion, SYMMETRIES)))
    has_whole_sides = isinstance(spec.links, str) and not sides.independent
    return is_large(sides.p) and is_plain and is_sparse and has_whole_sides


def suits_sparse_factor(task: "SparseTask") -> bool:
    """Say whether a part is for Newton's method on a sparse factor, and not for a dense method.

    It is if its edges are weak and few, so that a few steps do, and leave a small dense core.
    """
    p = len(task.S)
    if len(task.keys) == p:
        return True
    if p < _SPARSE_FROM or len(task.keys) > _MOST_SPARSE_DEGREE * p:
        return False
    return task.pattern.core < _MOST_CORE_SHARE * p
