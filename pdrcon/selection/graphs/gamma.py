"""The eBIC's gamma, chosen from the density of the graph.

The term ``4 gamma log p`` is twice the log of the prior odds against an edge. Those odds can be
estimated by the share of entries that hold one (empirical Bayes).
"""

import math

import numpy as np

from pdrcon.data.paired import PairedData
from pdrcon.model.graph import PairedGraph, edge_parameters
from pdrcon.selection.graphs.moves import Rules
from pdrcon.selection.graphs.starts import best, descents

_FIRST_GAMMA, _ROUNDS, _DIGITS = 0.5, 2, 2
# An edge is kept at odds of 1 to 3, as the F1 is highest at a probability well under a half.
_ODDS_ACCEPTED = 3


def estimated_gamma(data: PairedData, rules: Rules, start: PairedGraph | None) -> float:
    """Search, estimate gamma from the graph, and do both once more."""
    gamma, entries = _FIRST_GAMMA, int(np.triu(rules.may_exist, 1).sum())
    for _ in range(_ROUNDS):
        start = best(descents(data, rules, gamma, start)).end.graph
        edges = max(edge_parameters(start), 1)
        odds = (entries - edges) / edges / _ODDS_ACCEPTED
        gamma = round(math.log(max(odds, 1)) / (2 * math.log(data.p)), _DIGITS)
    return gamma
