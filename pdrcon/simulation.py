"""Random pdRCON models and data, by the recipe of the paper's study or sparse."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky

from pdrcon.base import checks
from pdrcon.base.arrays import Array, read_only
from pdrcon.base.labels import variable_names
from pdrcon.base.sides import SYMMETRIES, plain_sides
from pdrcon.data.paired import PairedData
from pdrcon.fitting.draws import Simulation, check_room
from pdrcon.fitting.mle import mle
from pdrcon.model.graph import FREE, TIED, PairedGraph
from pdrcon.model.symmetry import by_symmetry, twin

_MOST_SPREAD = 20
# A sparse model's entries, its least eigenvalue, and the ratio of two vertices that are not tied.
_STRENGTHS, _LEAST_EIGENVALUE, _UNTIED_VERTEX = (0.3, 0.6), 0.15, 2.0


class _Shares(NamedTuple):
    vertex: float
    inside: float
    across: float


def simulate(
    p: int,
    n: int,
    density: float = 0.2,
    symmetry: float = 0.5,
    seed: int = 0,
    *,
    vertex: float | None = None,
    inside: float | None = None,
    across: float | None = None,
    degree: float | None = None,
    unit_spread: float = 0.0,
) -> Simulation:
    """Draw a pdRCON model, then Gaussian data from it.

    A Wishart matrix is drawn, the largest entries of its inverse give the graph, and the true
    precision is the graph's MLE at that matrix.

    Parameters
    ----------
    p : int
        The number of variables, both sides together.
    n : int
        The number of subjects. With one seed, a smaller sample is the start of a larger one.
    density : float
        About the share of all possible edges that are present.
    symmetry : float
        About the share of edges and vertices that are tied. The paper uses 0, 0.5 and 1.
    seed : int
        Seeds the model and the data.
    vertex, inside, across : float, optional
        That share for the vertices, the edges within a side, and those between the sides, in
        place of `symmetry`.
    degree : float, optional
        Draw a sparse model in place of the paper's, with about this many neighbours for each
        variable. Its edges fall at random, and all are strong. `density` is then ignored.
    unit_spread : float
        Give each pair a unit of its own, whose logarithm has this standard deviation.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> pdrcon.simulate(10, 50, density=0.2, symmetry=0.0).graph.n_edges
    9
    """
    p, n = checks.count("p", p, 2), checks.count("n", n, 2)
    checks.divisible(p)
    density = checks.number("density", density, 0, 1)
    symmetry = checks.number("symmetry", symmetry, 0, 1)
    given = zip(SYMMETRIES, (vertex, inside, across), strict=True)
    tied = _Shares(*(symmetry if x is None else checks.number(name, x, 0, 1) for name, x in given))
    unit_spread = checks.number("unit_spread", unit_spread, 0, _MOST_SPREAD)
    check_room(n, p)
    rng = np.random.default_rng(seed := checks.integer("seed", seed, 0))

    if degree is None:
        root = rng.standard_normal((p, p))
        wishart = root.T @ root
        truth = mle(_graph(np.linalg.inv(wishart), density, tied), wishart)
        precision, covariance, graph = truth.precision, truth.covariance, truth.graph
    else:
        precision, codes = _sparse_model(rng, p, checks.number("degree", degree, 0, p - 1), tied)
        covariance, graph = (
            np.linalg.inv(precision),
            PairedGraph(codes, names=variable_names(None, p)),
        )
    samples = rng.standard_normal((n, p)) @ cholesky(covariance)
    # The units have random numbers of their own, so that they change nothing else.
    sides = plain_sides(p)
    units = np.random.default_rng((seed, 1)).lognormal(0, unit_spread, sides.width)[sides.stem]
    precision = read_only(precision / np.outer(units, units))
    return Simulation(PairedData.from_samples(samples * units), precision, graph)


def _sparse_model(
    rng: np.random.Generator, p: int, degree: float, tied: _Shares
) -> tuple[Array, Array]:
    """Return a precision matrix and its codes. An edge is tied, or else its twin is absent."""
    sides, share, mate = plain_sides(p), by_symmetry(p, *tied), twin(np.arange(p))
    rows, columns = np.triu_indices(p, 1)
    T, codes, edges = np.zeros((p, p)), np.eye(p, dtype=int), 0
    for k in rng.permutation(len(rows)):
        i, j = rows[k], columns[k]
        if edges >= degree * p / 2:
            break
        if codes[i, j] or codes[mate[i], mate[j]]:
            continue
        # A tied draw brings two edges.
        is_tied = rng.random() < share[i, j] / (2 - share[i, j])
        value = rng.choice((-1, 1)) * rng.uniform(*_STRENGTHS)
        for a, b in ((i, j), (mate[i], mate[j]))[: 1 + is_tied]:
            T[a, b] = T[b, a] = value
            codes[a, b] = codes[b, a] = TIED if is_tied else FREE
        edges += 1 + is_tied

    order, count = rng.permutation(sides.width), round(tied.vertex * sides.width)
    same, apart = sides.variables(order[:count]), order[count:]
    codes[same, same] = TIED
    diagonal = np.full(p, _LEAST_EIGENVALUE - np.linalg.eigvalsh(T)[0])
    diagonal[sides.variable(apart, rng.integers(2, size=len(apart)))] *= _UNTIED_VERTEX
    return T + np.diag(diagonal), codes


def _graph(K: Array, density: float, tied: _Shares) -> PairedGraph:
    sides = plain_sides(len(K))
    left, right = sides.blocks
    codes, mean = np.eye(len(K), dtype=int), (K + twin(K)) / 2
    for share, crosses in ((tied.inside, False), (tied.across, True)):
        block = left, right if crosses else left
        # The published recipe takes free edges from the top 100%, 80% and 0% of the density at
        # symmetry 0, 0.5 and 1, allowing for those that get tied. Other values are interpolated.
        i, j = _largest(K, density * float(np.interp(share, (0, 0.5, 1), (1, 0.8, 0))))
        own = sides.are_across(i, j) == crosses
        codes[i[own], j[own]] = FREE
        codes[block][_largest(mean[block], density * share)] = TIED
    gaps = np.abs(K.diagonal()[left] - K.diagonal()[right])
    vertices = np.argsort(-gaps)[: round(tied.vertex * sides.width)]
    codes[vertices, vertices] = TIED

    codes = np.maximum(codes, codes.T)
    return PairedGraph(np.where(twin(codes) == TIED, TIED, codes))


def _largest(matrix: Array, share: float) -> tuple[Array, Array]:
    """Return the given share of the entries above the diagonal, the largest in size."""
    rows, columns = np.triu_indices(len(matrix), 1)
    order = np.argsort(-np.abs(matrix[rows, columns]))[: round(share * len(rows))]
    return rows[order], columns[order]
