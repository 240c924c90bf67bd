"""How well the graph is found, beside the best peers, on graphs from huge and BDgraph."""

import itertools
import subprocess
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import pdrcon
from pdrcon.model.spec import filled

FAMILIES = ("random", "hub", "cluster", "band", "scale-free", "G-Wishart")
PEERS = ("bdgraph.mpl", "EBICglasso")
P, SIZES = 50, (100, 400)
SEEDS = (3, 4, 5)
"""The rule of ``gamma="auto"`` was chosen on seeds 1 and 2."""
_HERE = Path(__file__).parent
_KEPT = _HERE.parent / "build" / "recovery"


def problem(family: str, n: int, is_symmetric: bool, seed: int) -> dict[str, np.ndarray]:
    """Return the samples X, the truth and the peers' graphs, which R works out only once."""
    folder = _KEPT / f"{family}_{n}_{is_symmetric}_{seed}"
    if not (folder / PEERS[-1]).exists():
        folder.mkdir(parents=True, exist_ok=True)
        arguments = map(str, (_HERE / "recovery.R", folder, family, P, n, is_symmetric, seed))
        subprocess.run(["Rscript", *arguments], check=True, capture_output=True)
    return {name: np.fromfile(folder / name).reshape(-1, P) for name in ("X", "truth", *PEERS)}


def f1(adjacent: np.ndarray, truth: np.ndarray) -> float:
    """Score the upper triangle's edges."""
    chosen, true = np.triu(adjacent + adjacent.T, 1) != 0, np.triu(truth, 1) != 0
    return float(2 * (chosen & true).sum() / (chosen.sum() + true.sum()))


def scores(seeds: Iterable[int], gammas: Iterable[float | str]) -> pd.DataFrame:
    """Return the mean F1 of each method, with and without symmetry, at each n."""
    rows = []
    for setting in itertools.product(FAMILIES, SIZES, (True, False), seeds):
        drawn = problem(*setting)
        data = pdrcon.PairedData.from_samples(drawn["X"])
        graphs = {
            f"gamma = {gamma}": pdrcon.learn(filled(pdrcon.PDRCONSpec()), data, gamma).graph.matrix
            for gamma in gammas
        }
        graphs |= {peer: drawn[peer] for peer in PEERS}
        figures = {name: f1(graph, drawn["truth"]) for name, graph in graphs.items()}
        rows.append({"Symmetric": setting[2], "n": setting[1], **figures})
    return pd.DataFrame(rows).groupby(["Symmetric", "n"], sort=False).mean()
