"""A problem of the test bench, its reference solution, and what a solver may get wrong in it.

``python -m references`` writes the fixed ones to problems.npz. A covariance is kept as whole-
numbered samples and a scale for each variable. So it is small on disk, and no sum is rounded, which
makes it the same on every machine.
"""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Context, Decimal
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import InputError
from pdrcon.base.text import Described
from pdrcon.data.paired import PairedData
from pdrcon.fitting.engine import solve_quietly
from pdrcon.fitting.likelihood import require_convex
from pdrcon.fitting.problem import compile
from pdrcon.model import linalg
from pdrcon.model.graph import PairedGraph, edge_list, sides_of
from pdrcon.model.spec import PDRCONSpec, is_paired_spec, spec_symmetry
from pdrcon.output.format import decode
from pdrcon.solvers.registry import BACKENDS, settings_for
from pdrcon.testing.properties import Case, rescaled

DIGITS = 30
TOO_CLOSE = 1e-5
"""The margin, on the scale of correlations, under which a zero or a tie is too close to call."""

# A reference is tried at this share of the usual tolerance first.
_TIGHTER = 0.01

_MANY_VARIABLES, _WIDE_SCALES, _ILL_CONDITIONED = 60, 1e4, 1e4
_FUSED = {"vertex": "the vertices", "inside": "the edges inside", "across": "the edges across"}


@dataclass(frozen=True, eq=False, repr=False)
class BenchProblem(Described):
    """A problem and its optimum. `problems` has a fixed set, and `solved` makes one of your own.

    Attributes
    ----------
    name : str
    difficulty : str
        What makes it hard.
    spec : PDRCONSpec
    S : ndarray
        The covariance matrix, side by side. With another layout than two sides, the spec knows it.
    precision : ndarray
        The optimum. For the latent model it is ``T - L``.
    objective : float
    graph : PairedGraph
        The zeros and ties of the optimum.
    too_close : ndarray of bool
        The entries whose zero or tie, or lack of one, is too close to call. They are not judged.
    gap : float
        The duality gap of the reference.
    error_bound : float
        The bound on its error, relative to its largest entry.
        Where there are `digits`, both are those of the 30-digit solution.
    """

    name: str
    difficulty: str
    spec: PDRCONSpec
    S: Array
    precision: Array
    objective: float
    graph: PairedGraph
    too_close: Array
    gap: float
    error_bound: float
    _remainder: Array | None = field(default=None, kw_only=True)

    @property
    def p(self) -> int:
        """The number of variables."""
        return len(self.S)

    @property
    def digits(self) -> Array | None:
        """The optimum to 30 digits, as an array of `decimal.Decimal`, or None if not known."""
        if self._remainder is None:
            return None
        add, parts = (
            Context(prec=DIGITS + 2).add,
            zip(self.precision.flat, self._remainder.flat, strict=True),
        )
        return np.array([add(Decimal(a), Decimal(b)) for a, b in parts]).reshape(self.S.shape)

    @classmethod
    def solved(
        cls, name: str, spec: PDRCONSpec, data: PairedData | ArrayLike, difficulty: str = ""
    ) -> "BenchProblem":
        """Make a problem whose reference is pdrcon's own answer, with its certified gap."""
        problem = compile(spec, data)
        require_convex(
            spec, problem.data, "The test bench", "Without one there is no optimum to judge by."
        )
        spec, S = problem.spec, problem.data.covariance
        usual = BACKENDS[problem.backend].tol
        for tol in (_TIGHTER * usual, usual):
            if (fit := solve_quietly(problem, spec, settings_for(problem.backend, tol))).converged:
                break
        else:
            raise InputError(f"{name!r} has no certified solution, so it cannot be a reference.")
        T, unit = fit.sparse, linalg.geometric_means(fit.sparse.diagonal())
        too_close = (T != 0) & (np.abs(T) < TOO_CLOSE * unit)
        pairs = np.array(spec_symmetry(spec, len(T)).pairs[:2])
        gaps = np.abs(np.subtract(*T.take(pairs))) / unit.take(pairs).max(axis=0)
        too_close.put(pairs[:, (gaps > 0) & (gaps < TOO_CLOSE)], True)
        too_close |= too_close.T
        for factor in (1 - 10 * TOO_CLOSE, 1 + 10 * TOO_CLOSE):
            # Unscaled, the lambdas and the terms follow the factor.
            changed = rescaled(Case(spec.replace(scale="none"), S), factor).spec
            nearby = compile(changed.replace(scale=spec.scale), problem.data)
            too_close |= solve_quietly(nearby, warm=fit).graph.matrix != fit.graph.matrix
        proof = fit.certificate.gap, fit.certificate.error_bound
        reference = fit.precision, fit.objective, fit.graph, read_only(too_close)
        return cls(name, difficulty, spec, S, *reference, *proof)

    def _facts(self) -> dict[str, Any]:
        known = "30 digits" if self._remainder is not None else f"within {self.error_bound:.0e}"
        return {
            "Name": self.name,
            "Difficulty": self.difficulty,
            "Spec": self.spec,
            "Variables": self.p,
            "Edges": self.graph.n_edges,
            "Objective": self.objective,
            "Reference": known,
        }


def traits(problem: BenchProblem) -> list[str]:
    """List a problem's traits."""
    spec, variances, sides = problem.spec, problem.S.diagonal(), sides_of(problem.graph)
    weights = [x for x in (spec.lasso_weights, spec.fusion_weights) if x is not None]
    root = np.sqrt(problem.precision.diagonal())
    first, second = sides.stem[np.array(edge_list(problem.graph))]
    has = {
        "have unequal weights": bool(weights),
        "have unequal lasso weights": spec.lasso_weights is not None,
        "have unequal fusion weights": spec.fusion_weights is not None,
        **{f"fuse {what}": 0 < spec.fusion(name) < np.inf for name, what in _FUSED.items()},
        "have fusion": any(0 < spec.fusion(name) < np.inf for name in _FUSED),
        "force some ties": any(spec.fusion(name) == np.inf for name in _FUSED),
        "have an imposed graph": spec.graph is not None,
        "have a lasso": spec.lambda1 > 0,
        "penalise the diagonal": spec.lambda1 > 0 and spec.penalize_diagonal,
        "spare the diagonal": spec.lambda1 > 0 and not spec.penalize_diagonal,
        "have an edge between twins": (first == second).any(),
        "have terms": bool(spec.terms),
        "have a low-rank part": spec.latent is not None,
        "go beyond two sides": not is_paired_spec(spec),
        "have a singular S": np.linalg.matrix_rank(
            problem.S / np.sqrt(np.outer(variances, variances))
        )
        < problem.p,
        "are ill-conditioned": np.linalg.cond(problem.precision / np.outer(root, root))
        > _ILL_CONDITIONED,
        "have variances far from 1": np.abs(np.log(variances)).max() > np.log(_WIDE_SCALES),
        f"have {_MANY_VARIABLES} variables or more": problem.p >= _MANY_VARIABLES,
    }
    return [words for words, is_so in has.items() if is_so]


FILE = resources.files("pdrcon.testing.bench") / "problems.npz"


def problems(*, any_symmetry: bool = False) -> list[BenchProblem]:
    """Return the fixed problems of the test bench, each with its reference solution.

    They cover the 27 classes, weights, imposed graphs, p > n, bad conditioning, wide scales,
    lambdas at a threshold, terms, and the latent model. Up to p = 30, the optimum of the paper's
    model is known to 30 digits. Every other reference carries its certified gap.

    Parameters
    ----------
    any_symmetry : bool
        Whether to add those with more sides, unpaired variables, independent groups, other links
        and other colourings. A solver of the paper's problem cannot take them.

    Returns
    -------
    list of BenchProblem

    Examples
    --------
    >>> first = pdrcon.testing.problems()[0]
    >>> first.name, first.p
    ('one-pair', 2)
    """
    return [problem for problem in _stored() if any_symmetry or is_paired_spec(problem.spec)]


def covariance(samples: Array, scales: Array) -> Array:
    """Return the mean product of whole-numbered samples, in the given scales."""
    whole = samples.astype(np.int64)
    return np.asarray(whole.T @ whole / len(whole) * np.outer(scales, scales))


@functools.cache
def _stored() -> tuple[BenchProblem, ...]:
    with FILE.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        header = json.loads(arrays["header"].tobytes())
        return tuple(_built(entry, arrays, header["version"]) for entry in header["problems"])


def _built(entry: dict[str, Any], arrays: Mapping[str, Array], version: int) -> BenchProblem:
    def symmetric(part: str) -> Array:
        upper = arrays[f"{entry['name']}.{part}"]
        return read_only(np.where(np.tri(len(upper), dtype=bool), upper.T, upper))

    S = covariance(arrays[f"{entry['name']}.samples"], arrays[f"{entry['name']}.scales"])
    has_digits = f"{entry['name']}.remainder" in arrays
    parts = {key: decode(value, arrays, version) for key, value in entry.items()}
    return BenchProblem(
        **parts if "graph" in parts else parts | {"graph": PairedGraph(symmetric("graph"))},
        S=read_only(S),
        precision=symmetric("precision"),
        too_close=symmetric("too_close"),
        _remainder=symmetric("remainder") if has_digits else None,
    )
