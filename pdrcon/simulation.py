"""Random pdRCON models and data, by the recipe of the paper's simulation study."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.text import Described, facts_of
from pdrcon.data.paired import PairedData
from pdrcon.likelihood import mle
from pdrcon.model.graph import FREE, TIED, PairedGraph
from pdrcon.model.twins import twin
from pdrcon.resources import check_memory

_COPIES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Described):
    """Simulated data, and the truth behind them.

    Attributes
    ----------
    data : PairedData
    precision : ndarray
    graph : PairedGraph
    """

    data: PairedData
    precision: Array
    graph: PairedGraph

    def _facts(self) -> dict[str, Any]:
        return {"Subjects": self.data.n, "Variables": self.data.p, **facts_of(self.graph)}


def simulate(
    p: int, n: int, density: float = 0.2, symmetry: float = 0.5, seed: int = 0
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

    Returns
    -------
    Simulation

    Examples
    --------
    >>> simulate(10, 50, density=0.2, symmetry=0.0).graph.n_edges
    9
    """
    p, n = checks.count("p", p, 2), checks.count("n", n, 2)
    checks.even_order(p)
    density = checks.number("density", density, 0, 1)
    symmetry = checks.number("symmetry", symmetry, 0, 1)
    check_memory(f"Drawing {n:,} subjects", 8.0 * _COPIES * n * p, "Use fewer.")
    rng = np.random.default_rng(checks.integer("seed", seed, 0))
    root = rng.standard_normal((p, p))
    wishart = root.T @ root
    graph = _graph(np.linalg.inv(wishart), density, symmetry)
    truth = mle(graph, wishart)
    samples = rng.standard_normal((n, p)) @ cholesky(truth.covariance)
    return Simulation(PairedData.from_samples(samples), truth.precision, truth.graph)


def _graph(K: Array, density: float, symmetry: float) -> PairedGraph:
    p, q = len(K), len(K) // 2
    codes = np.eye(p, dtype=int)
    # The published recipe takes free edges from the top 100%, 80% and 0% of the density at
    # symmetry 0, 0.5 and 1, allowing for those that get tied. Other values are interpolated.
    free_share = density * float(np.interp(symmetry, (0, 0.5, 1), (1, 0.8, 0)))
    codes[_largest(K, free_share)] = FREE
    mean = (K + twin(K)) / 2
    codes[:q, :q][_largest(mean[:q, :q], density * symmetry)] = TIED
    codes[:q, q:][_largest(mean[:q, q:], density * symmetry)] = TIED
    vertices = np.argsort(-np.abs(K.diagonal()[:q] - K.diagonal()[q:]))[: round(symmetry * q)]
    codes[vertices, vertices] = TIED
    codes = np.maximum(codes, codes.T)
    return PairedGraph(np.where(twin(codes) == TIED, TIED, codes))


def _largest(matrix: Array, share: float) -> tuple[Array, Array]:
    """Return the given share of the entries above the diagonal, the largest in size."""
    rows, columns = np.triu_indices(len(matrix), 1)
    order = np.argsort(-np.abs(matrix[rows, columns]))[: round(share * len(rows))]
    return rows[order], columns[order]
