"""The tables of a search's moves and starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pdrcon.base.arrays import Table
from pdrcon.search.descent import Stride
from pdrcon.search.moves import Change
from pdrcon.search.plan import Outcome


@dataclass(frozen=True)
class Log:
    """A search, what a parameter costs, and the exact eBIC at its best end."""

    outcome: Outcome
    cost: float
    ebic: float

    def moves(self) -> Table:
        """List the moves. Those of one step share its gain in proportion to their forecasts."""
        descent, rows = self.outcome.best, list[dict[str, Any]]()
        for number, (before, step) in enumerate(pairwise(descent.steps), 1):
            forecasts = np.array([move.gain for move in step.batch])
            shares = forecasts / forecasts.sum() if len(forecasts) > 1 else [1.0]
            after = {"step": number, "ebic": self._ebic(step)}
            for move, share in zip(step.batch, shares, strict=True):
                gain = {"gain": share * (before.score - step.score)}
                rows.append(move_row(move.changes, descent.end.graph.names) | after | gain)
        return move_table(rows)

    def starts(self) -> Table:
        """List where each descent began and ended."""
        import pandas as pd

        return pd.DataFrame(
            {
                "start": descent.start,
                "start_ebic": self._ebic(descent.steps[0]),
                "ebic": self._ebic(descent.steps[-1]),
                "n_edges": descent.end.graph.n_edges,
                "n_moves": sum(len(step.batch) for step in descent.steps),
                "selected": descent is self.outcome.best,
            }
            for descent in self.outcome.descents
        )

    def _ebic(self, step: Stride) -> float:
        """Count from the end, as a search on an expected covariance has a deviance of its own."""
        end = self.outcome.best.steps[-1]
        extra = step.n_parameters - end.n_parameters
        return self.ebic + step.deviance - end.deviance + self.cost * extra


def move_row(changes: Sequence[Change], names: Sequence[str]) -> dict[str, Any]:
    """Describe a move for `LearnedGraph.moves`."""
    last, is_exchange = changes[-1], len(changes) > 1
    words = (f"{kind} {names[i]} with {names[j]}" for kind, i, j in changes)
    return {
        "move": "swap" if is_exchange else last.kind,
        "source": names[last.i],
        "target": names[last.j],
        "detail": ", ".join(words) if is_exchange else "",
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
