"""What a search over graphs returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pdrcon.base.arrays import Table
from pdrcon.base.origin import Origin
from pdrcon.base.text import Described, facts_of
from pdrcon.fitting.fit import Fit
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.selection.frequencies import Stability
from pdrcon.selection.graphs.moves import Change


@dataclass(frozen=True, eq=False, repr=False)
class LearnedGraph(Described):
    """The graph that a search ended on, its MLE, and the moves that led there.

    Attributes
    ----------
    spec : PDRCONSpec
        The classes, forced zeros and terms that the search kept to.
    mle : Fit
        The graph's maximum likelihood estimate.
    ebic : float
        Its extended BIC, as `ebic` gives it.
    gamma : float
        That criterion's weight on parameters.
    moves : DataFrame
        A row a move: its ``step``, the ``move``, its ``source`` and ``target``, for a swap its
        ``detail``, its ``gain`` in the criterion, and the ``ebic`` after the step. The moves of one
        step are checked together, and share its exact gain in proportion to their forecasts.
        `backward_search` adds each step's ``p_value``.
    starts : DataFrame
        A row for each ``start``: its ``start_ebic``, the ``ebic``, ``n_edges`` and ``n_moves`` at
        its end, and whether it was ``selected``. `moves` are those of the selected one.
    method : {"local search", "backward search"}
    stability : Stability or None
        The frequency of each edge, tie and asymmetry, if there were subsamples.
    origin : Origin
        How it was made, as its report tells: the data, the notices, the calls and the versions.
    """

    spec: PDRCONSpec
    mle: Fit
    ebic: float
    gamma: float
    moves: Table
    starts: Table
    method: str
    stability: Stability | None = None
    origin: Origin = field(default=Origin(), kw_only=True)

    @property
    def graph(self) -> PairedGraph:
        """The graph."""
        return self.mle.graph

    @property
    def fit(self) -> Fit:
        """The estimate, under the name that it has in a `Selection`."""
        return self.mle

    def edges(self) -> Table:
        """Return `Fit.edges`, with each edge's ``frequency`` if there were subsamples."""
        values = {
            "precision": self.mle.precision,
            "partial_correlation": self.mle.partial_correlation,
        }
        if self.stability is not None:
            values["frequency"] = self.stability.edge
        return self.graph.edges(**values)

    def _facts(self) -> dict[str, Any]:
        start = self.starts.start[self.starts.selected].iloc[0]
        ends = {
            "local search": "a local minimum of the eBIC",
            "backward search": "no move accepted",
        }
        facts = {
            "Search": f"{len(self.moves)} moves from the {start}, to {ends[self.method]}",
            "eBIC": f"{self.ebic:.2f} (gamma {self.gamma:g})",
            "Variables": self.graph.p,
            "Edges": self.graph.n_edges,
            "Parameters": self.graph.n_parameters,
            "Deviance": self.mle.deviance,
            "MLE": self.mle.status,
        }
        return facts | (facts_of(self.stability) if self.stability else {})


def move_row(changes: Sequence[Change], names: Sequence[str]) -> dict[str, Any]:
    """Describe a move for `LearnedGraph.moves`."""
    last, swaps = changes[-1], len(changes) > 1
    words = (f"{kind} {names[i]} with {names[j]}" for kind, i, j in changes)
    return {
        "move": "swap" if swaps else last.kind,
        "source": names[last.i],
        "target": names[last.j],
        "detail": ", ".join(words) if swaps else "",
    }


def move_table(rows: list[dict[str, Any]], tested: bool = False) -> Table:
    """Gather the rows of `LearnedGraph.moves`, with the same types if there are none."""
    import pandas as pd

    kinds: dict[str, type] = {
        "step": int,
        **dict.fromkeys(("move", "source", "target", "detail"), str),
    }
    kinds |= {"gain": float, "ebic": float} | ({"p_value": float} if tested else {})
    return pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
