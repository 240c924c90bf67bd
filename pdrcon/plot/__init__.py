"""Pictures. Each function takes matplotlib axes, or makes them, and returns them."""

from pdrcon.plot.matrix import symmetry_matrix

__all__ = ["symmetry_matrix"]
