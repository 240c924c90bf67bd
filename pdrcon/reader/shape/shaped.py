"""What the stage of shapes hands on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pdrcon.base.arrays import Table
from pdrcon.reader.options import Options


@dataclass(frozen=True)
class Shaped:
    """Tables with a row for each subject: one for each of the `sides`, or else one for all."""

    tables: Sequence[Table]
    options: Options
    """Those that the later stages have still to follow."""
    sides: Sequence[str] | None = None
    has_order: bool = True
    """Whether the sides' order means something, and is not just that of a long table's rows."""
    covariates_of: Callable[[Table], Table] | None = None
    """Looks up, for the rows of a table, the covariates that are in another file."""
