"""Where either search ends: all that the swaps, the halves and `confirm` need of it."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from pdrcon.base.listed import Symmetric
from pdrcon.data.paired import PairedData, data_sides, side_size
from pdrcon.likelihood.residuals import Residuals
from pdrcon.model.graph import PairedGraph
from pdrcon.selection.graphs.contrast import Contrast, neighbours_in


class Ending(NamedTuple):
    """A graph, a precision matrix near its MLE, and what the subjects show under it."""

    data: PairedData
    graph: PairedGraph
    precision: Symmetric
    residuals: Residuals | None
    has_gains: bool

    def contrast(self, *others: Symmetric) -> Contrast:
        """Prepare to compare twins, given the neighbours here and in any other precision matrix."""
        n = round(min(data_sides(self.data).sizes or [side_size(self.data, "A search")]))
        near = neighbours_in(data_sides(self.data), n, self.precision, *others)
        return Contrast(self.data, self.residuals, near, self.has_gains)


Searcher: TypeAlias = Callable[[PairedData], Ending]
"""A whole search, with every choice made."""
