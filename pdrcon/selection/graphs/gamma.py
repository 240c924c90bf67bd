"""The eBIC's gamma, chosen from the density of the graph.

The term ``4 gamma log p`` is twice the log of the prior odds against an edge. Those odds can be
estimated by the share of entries that hold one (empirical Bayes).
"""

import math
from dataclasses import replace

import numpy as np

from pdrcon.data.paired import PairedData
from pdrcon.model.graph import edge_parameters
from pdrcon.selection.graphs.plan import Plan, search

FIRST_GAMMA = 0.5

_ROUNDS, _DIGITS = 2, 2
# An edge is kept at odds of 1 to 3, as the F1 is highest at a probability well under a half.
_ODDS_ACCEPTED = 3


def estimated_gamma(plan: Plan, data: PairedData) -> float:
    """Search at the plan's gamma, estimate it from the graph, and do both once more."""
    entries = int(np.triu(plan.rules.may_exist, 1).sum())
    for _ in range(_ROUNDS):
        graph = search(plan, data).best.end.graph
        edges = max(edge_parameters(graph), 1)
        odds = (entries - edges) / edges / _ODDS_ACCEPTED
        gamma = round(math.log(max(odds, 1)) / (2 * math.log(data.p)), _DIGITS)
        plan = replace(plan, gamma=gamma, start=graph)
    return plan.gamma
