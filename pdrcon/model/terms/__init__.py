"""Terms that a spec can add to the paper's objective, one in each file."""

from pdrcon.model.terms.pairwise import NonPositive, Ridge, TwinGroup
from pdrcon.model.terms.term import Term

BUILT_IN: dict[str, type[Term]] = {kind.__name__: kind for kind in (NonPositive, Ridge, TwinGroup)}
"""The terms that can be stored, and named on the command line."""
