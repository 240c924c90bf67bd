"""The MLE and the eBIC of a graph from regressions, which wait until they are asked for."""

from dataclasses import dataclass
from functools import cached_property

from pdrcon.base.errors import InputError
from pdrcon.base.lazy import Unmade
from pdrcon.data.paired import PairedData
from pdrcon.fitting import scoring
from pdrcon.fitting.fit import Fit
from pdrcon.model.spec import PDRCONSpec


@dataclass(frozen=True)
class Unstored(Unmade):
    """Either of them in a stored result, which does not hold the data."""

    def make(self) -> None:
        """Refuse."""
        raise InputError(
            "This result was stored before its MLE was asked for, and does not hold the data. Use "
            "pdrcon.mle(result.graph, data, spec=result.spec), or pdrcon.ebic likewise."
        )


@dataclass(frozen=True, eq=False)
class LaterMLE(Unmade):
    """The MLE of a spec's graph."""

    spec: PDRCONSpec
    data: PairedData

    @cached_property
    def _fit(self) -> Fit:
        assert self.spec.graph is not None
        return scoring.mle(self.spec.graph, self.data, spec=self.spec)

    def make(self) -> Fit:
        """Fit it, once."""
        return self._fit


@dataclass(frozen=True, eq=False)
class LaterEBIC(Unmade):
    """The eBIC of that MLE."""

    mle: LaterMLE
    gamma: float

    def make(self) -> float:
        """Score it."""
        return scoring.ebic_of(self.mle.make(), self.mle.data, self.gamma)
