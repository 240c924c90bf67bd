"""Terms to add to the paper's objective, as in ``PDRCONSpec(terms=[...])``."""

from pdrcon.model.terms.custom import Custom
from pdrcon.model.terms.pairwise import NonPositive, Ridge, TwinGroup

__all__ = ["Custom", "NonPositive", "Ridge", "TwinGroup"]
