"""Families of true models, for the studies of what pdrcon adds to the paper."""

import numpy as np
from scipy.signal import lfilter

import pdrcon
from pdrcon import PairedData, PairedGraph
from pdrcon.model.symmetry import twin
from pdrcon.model.weights import pair_scales
from pdrcon.simulation import Simulation


def planted(p: int, n: int, seed: int, unit_spread: float = 0.4) -> Simulation:
    """Draw a sparse random model with four fifths of its edges tied, and all its vertices."""
    return pdrcon.simulate(
        p, n, symmetry=0.8, seed=seed, vertex=1, degree=2.5, unit_spread=unit_spread
    )


def hubs(p: int, n: int, seed: int) -> Simulation:
    """Draw stars of ten variables on each side. A fifth of the edges are on the left only."""
    leaves = np.flatnonzero(np.arange(p // 2) % 10)
    return _mirrored(p, n, seed, leaves, leaves - leaves % 10, strength=0.27)


def lattice(p: int, n: int, seed: int) -> Simulation:
    """Draw a grid five wide on each side, with a fifth of the edges on the left only."""
    cells = np.arange(p // 2)
    right, below = cells[cells % 5 > 0], cells[5:]
    return _mirrored(
        p, n, seed, np.append(right, below), np.append(right - 1, below - 5), strength=0.22
    )


def _mirrored(
    p: int, n: int, seed: int, rows: np.ndarray, columns: np.ndarray, strength: float
) -> Simulation:
    rng, q = np.random.default_rng(seed), p // 2
    T = np.eye(p)
    T[rows, columns] = -strength
    shared = rng.random(len(rows)) < 0.8
    T[rows[shared] + q, columns[shared] + q] = -strength
    T += np.tril(T, -1).T
    graph = PairedGraph((T != 0) * (1 + (twin(T) == T)))
    samples = rng.multivariate_normal(np.zeros(p), np.linalg.inv(T), n, method="cholesky")
    return Simulation(PairedData.from_samples(samples), T, graph)


def heavy_tailed(data: PairedData, seed: int, df: float = 5) -> PairedData:
    """Turn normal subjects into multivariate t, which keeps the zeros and ties of the precision."""
    scale = np.sqrt(df / np.random.default_rng((seed, 2)).chisquare(df, (data.n, 1)))
    return PairedData.from_samples(data.samples * scale)


def with_outliers(data: PairedData, seed: int) -> PairedData:
    """Make a random 2% of the subjects eight times as large."""
    is_outlier = np.random.default_rng((seed, 3)).permutation(data.n) < 0.02 * data.n
    return PairedData.from_samples(data.samples * np.where(is_outlier, 8, 1)[:, None])


def standardised(data: PairedData) -> PairedData:
    """Give each pair a mean variance of 1, which keeps every tie."""
    return PairedData.from_samples(data.samples / pair_scales(data.covariance))


def lognormal(data: PairedData, seed: int) -> PairedData:
    """Take the exponential of every value."""
    return PairedData.from_samples(np.exp(data.samples))


def as_series(data: PairedData, seed: int) -> PairedData:
    """Feed each variable to an autoregression, with a coefficient of its own from 0.2 to 0.9."""
    coefficients = 0.2 + 0.7 * np.random.default_rng((seed, 4)).random(data.p)
    series = [lfilter([1], [1, -a], x) for a, x in zip(coefficients, data.samples.T, strict=True)]
    return PairedData.from_samples(np.transpose(series))


def with_factors(data: PairedData, seed: int, count: int) -> PairedData:
    """Add normal factors, each with a mean variance of about half of the variables' own."""
    rng, spreads = np.random.default_rng((seed, 5)), np.sqrt(data.covariance.diagonal())
    scores, loadings = rng.normal(size=(data.n, count)), rng.normal(0, 0.7, (data.p, count))
    return PairedData.from_samples(data.samples + scores @ loadings.T * spreads)


def null_copy(data: PairedData, seed: int) -> PairedData:
    """Let a coin decide which side of each centred subject is the left, so that nothing differs."""
    sides = np.stack(np.hsplit(data.samples - data.samples.mean(axis=0), 2))
    first, subjects = np.random.default_rng((seed, 6)).integers(2, size=data.n), np.arange(data.n)
    return PairedData.from_samples(np.hstack((sides[first, subjects], sides[1 - first, subjects])))


def with_gains(data: PairedData, seed: int) -> PairedData:
    """Multiply each left variable by a gain of its own, of about 1.4. No correlation changes."""
    gains = np.exp(0.3 + 0.3 * np.random.default_rng((seed, 8)).standard_normal(data.p // 2))
    return PairedData.from_samples(data.samples * np.append(gains, np.ones(data.p // 2)))


def null_with_spreads(data: PairedData, seed: int) -> PairedData:
    """Make a `null_copy` of the standardised variables, and give each its own spread again."""
    spreads = data.samples.std(axis=0)
    standardised = PairedData.from_samples(data.samples / spreads)
    return PairedData.from_samples(null_copy(standardised, seed).samples * spreads)


def read_counts(genes: int, n: int, seed: int) -> np.ndarray:
    """Draw overdispersed counts of independent genes, in libraries that vary by about a third."""
    rng = np.random.default_rng((seed, 9))
    means = rng.lognormal(0, 0.35, (n, 2, 1)) * rng.lognormal(4, 2, genes)
    return rng.negative_binomial(10, 10 / (10 + means)).reshape(n, -1)


def many_sides(
    sides: int, width: int, n: int, seed: int, independent: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Draw subjects, and return their precision matrix too. A fifth of the edges lack some sides.

    Each side has about 2.5 neighbours for a variable. Unless the sides are independent, every
    third variable is linked to its twins as well.
    """
    rng, (i, j) = np.random.default_rng(seed), np.triu_indices(width, 1)
    T, offsets = np.zeros((sides * width, sides * width)), width * np.arange(sides)
    for edge in rng.choice(len(i), 5 * width // 4, replace=False):
        count = sides if rng.random() < 0.8 else rng.integers(1, sides)
        own = rng.choice(offsets, count, replace=False)
        T[i[edge] + own, j[edge] + own] = rng.uniform(0.3, 0.6) * rng.choice([-1, 1])
    twins = np.diag(np.arange(width) % 3 == 0) * (not independent)
    T -= np.kron(np.triu(np.full((sides, sides), 0.3), 1), twins)
    T += T.T
    T += np.eye(len(T)) * (0.15 - np.linalg.eigvalsh(T)[0])
    units = np.tile(rng.lognormal(0, 0.4, width), sides)
    T /= np.outer(units, units)
    return rng.multivariate_normal(np.zeros(len(T)), np.linalg.inv(T), n, method="cholesky"), T
