"""The data on which `learn` and the tests would mislead, and which only their owner can mend."""

import math
from collections.abc import Iterator

from pdrcon.base import checks
from pdrcon.base.errors import AS_IS, OptionError, Remark, warn
from pdrcon.base.text import counted
from pdrcon.data.dependence import dependent_names
from pdrcon.data.diagnose import OF_ROWS, REPEATED_ROWS, findings, in_words
from pdrcon.data.paired import PairedData, data_sides, doubts_of, sample_size
from pdrcon.selection.graphs.descent import costs_for

_LEAST_SUBJECTS = 6
# There is no network to find if an edge needs a partial correlation beyond this.
_STRONGEST_NEEDED = 0.97


def refuse_doubts(data: PairedData, purpose: str) -> None:
    """Refuse data that are in doubt, unless they are to be taken as they are."""
    for doubt in doubts(data, purpose):
        if not data.as_is:
            raise OptionError(f"{doubt.message} {AS_IS}", *filter(None, [doubt.remedy]))
        warn(doubt.message)


def doubts(data: PairedData, purpose: str) -> Iterator[Remark]:
    """Yield each doubt, with the options that settle it if there is only one way."""
    n = min(data_sides(data).sizes or [sample_size(data.n, purpose)])
    needed = math.sqrt(-math.expm1(-costs_for(data, 0.0).edge / n))
    if n < _LEAST_SUBJECTS or needed > _STRONGEST_NEEDED:
        where = " in a group" * data_sides(data).independent
        yield Remark(
            f"With {counted(n, 'subject')}{where} for {data.p:,} variables there are too few "
            "subjects to find any network, and finding no difference would mean nothing. Add "
            "subjects, or keep fewer variables with top= (--top) if there are at least "
            f"{_LEAST_SUBJECTS}.",
            {},
        )
    yield from (Remark(message, {}) for message in doubts_of(data))
    for row in findings(data):
        if row.check in OF_ROWS and not row.holds:
            yield Remark(
                in_words(row), {"drop_repeats": True} if row.check == REPEATED_ROWS else {}
            )
    if names := dependent_names(data):
        yield Remark(
            f"{checks.listing(names)} are linearly dependent, or nearly so, and their edges would "
            "only restate that. Leave the copy or the total out, with its twin, by exclude= "
            "(--exclude).",
            {},
        )
