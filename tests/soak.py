"""Solve many small problems, and check each "optimal" answer by the subgradient conditions.

Run ``python -m tests.soak 100000``. The check shares no code with pdrcon's certificate.
"""

import sys
import warnings
from collections import Counter

import numpy as np

import pdrcon
from tests.helpers import swap

BACKENDS = ["auto", "rows", "newton", "rows", "admm"] * 20 + ["nested-admm"]
SLACK = 1e-7
"""Ten times the solvers' tolerance, on the scale of correlations."""


def problem(seed):
    """Draw a spec and a covariance: often singular, nearly collinear, or on wide scales."""
    rng = np.random.default_rng(seed)
    p = 2 * rng.integers(1, 7)
    X = rng.standard_normal((rng.integers(2, 4 * p), p))
    X += rng.choice([0, 1, 10 ** rng.uniform(0, 3)]) * rng.standard_normal((len(X), 1))
    X *= 10 ** (rng.choice([0, 0.3, 1.5]) * rng.standard_normal(p) + rng.uniform(-2, 2))
    S = X.T @ X / len(X)
    typical = np.median(S.diagonal())
    lambdas = typical * 10 ** rng.uniform(-4, 0.3, 2) * (rng.random(2) > 0.1)
    weights = rng.exponential(size=(p, p))
    return S, pdrcon.PDRCONSpec(
        *lambdas,
        *map(str, rng.choice(["free", "fused", "fused", "equal"], 3)),
        penalize_diagonal=rng.random() < 0.7,
        lasso_weights=weights + weights.T if rng.random() < 0.2 else None,
    )


def subgradients(x, weight):
    """Return the ends of the subdifferential of ``weight * |x|``."""
    return np.where(x > 0, weight, -weight), np.where(x < 0, -weight, weight)


def is_optimal(spec, S, T):
    """Say whether some multiplier of each twin difference suits both of its entries."""
    p, side = len(S), np.arange(len(S)) < len(S) // 2
    if not np.array_equal(T, T.T) or np.linalg.slogdet(T)[0] <= 0:
        return False
    root = np.sqrt(np.outer(T.diagonal(), T.diagonal()))
    W = (np.linalg.inv(T / root) / root).astype(np.longdouble)
    W += W @ (np.eye(p) - T @ W)
    lasso = spec.lambda1 * (np.ones((p, p)) if spec.lasso_weights is None else spec.lasso_weights)
    lasso[np.diag_indices(p)] *= spec.penalize_diagonal
    strength = {"free": 0.0, "fused": spec.lambda2, "equal": np.inf}
    fusion = np.where(side == side[:, None], strength[spec.inside], strength[spec.across])
    np.fill_diagonal(fusion, strength[spec.vertex])
    slack = SLACK * np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    low, high = subgradients(T, lasso)
    least, most = W - S - high - slack, W - S - low + slack
    below, above = subgradients(T - swap(T), fusion)
    lower = np.maximum(np.maximum(least, -swap(most)), below)
    upper = np.minimum(np.minimum(most, -swap(least)), above)
    return bool(np.linalg.eigvalsh(T / root)[0] > 0 and (lower <= upper).all())


def outcome(seed):
    S, spec = problem(seed)
    try:
        fit = pdrcon.solve(spec, S, BACKENDS[seed % len(BACKENDS)])
    except pdrcon.NoSolutionError:
        return "no solution"
    if fit.converged and not is_optimal(spec, S, fit.precision):
        print(f"Seed {seed} is wrongly called optimal.", flush=True)
        return "WRONG"
    return fit.status


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    counts = Counter(map(outcome, range(*map(int, sys.argv[1:]))))
    print(dict(counts))
    sys.exit(counts["WRONG"] > 0)
