"""Pictures. Each function takes matplotlib axes, or makes them, and returns them."""

from pdrcon.output.pictures.curves import (
    coefficient_paths,
    convergence,
    criterion_map,
    criterion_path,
    search,
)
from pdrcon.output.pictures.findings import forest, loadings, nodes, stability
from pdrcon.output.pictures.matrix import symmetry_matrix
from pdrcon.output.pictures.network import differences, networks
from pdrcon.output.pictures.runs import profiles, study

__all__ = [
    "coefficient_paths",
    "convergence",
    "criterion_map",
    "criterion_path",
    "differences",
    "forest",
    "loadings",
    "networks",
    "nodes",
    "profiles",
    "search",
    "stability",
    "study",
    "symmetry_matrix",
]
