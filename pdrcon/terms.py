"""Terms to add to the paper's objective, as in ``PDRCONSpec(terms=[...])``."""

from pdrcon.model.terms.custom import Custom
from pdrcon.model.terms.nonpositive import NonPositive
from pdrcon.model.terms.ridge import Ridge
from pdrcon.model.terms.twin_group import TwinGroup

__all__ = ["Custom", "NonPositive", "Ridge", "TwinGroup"]
