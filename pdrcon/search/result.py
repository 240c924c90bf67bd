"""What a search over graphs returns."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError
from pdrcon.base.lazy import Listed, Unmade, held, on_demand
from pdrcon.base.origin import Origin
from pdrcon.base.text import Described, counted, facts_of
from pdrcon.data.diagnose import OF_CODING, OF_ROWS, Finding, as_table
from pdrcon.data.margins import Margins
from pdrcon.data.names import twins_of
from pdrcon.data.paired import PairedData
from pdrcon.fitting import mle
from pdrcon.fitting.fit import (
    Fit,
    edge_values,
    edge_weights,
    likelihood_facts,
    meaning_of_ties,
    status_text,
)
from pdrcon.model.graph import PairedGraph, as_chosen, names_in, sides_of
from pdrcon.model.spec import PDRCONSpec, has_gains
from pdrcon.search import story
from pdrcon.search.confirmation import confirmation
from pdrcon.search.contrast import benjamini_hochberg
from pdrcon.search.differences import LEAST_SWAPS, LEVEL, Calibration, difference_table, rewiring
from pdrcon.search.halves import Replication, Stability, strengths_of

_COVERAGE = 0.95


@on_demand("mle", "ebic")
@dataclass(frozen=True, eq=False, repr=False)
class LearnedGraph(Described):
    """The graph that a search ended on, its MLE, and the moves that led there.

    Attributes
    ----------
    spec : PDRCONSpec
        The loss, factors, ties, classes, forced zeros and terms that the search kept to. Every
        choice is stated in it.
    mle : Fit
        The graph's maximum likelihood estimate. With factors it is conditional on them.
        After a search by regressions this and `ebic` are worked out when they are first read.
    ebic : float
        Its extended BIC, as `ebic` gives it for this `spec`.
    gamma : float
        That criterion's weight on parameters.
    moves : DataFrame
        A row for each move: its ``step``, the ``move``, its ``source`` and ``target``, its ``gain``
        in the criterion, and the ``ebic`` after the step. A "swap" exchanges one parameter for
        another, and has a ``detail``. The moves of one step are checked together, and share its
        exact gain in proportion to their forecasts. `backward_search` adds each step's ``p_value``.
    starts : DataFrame
        A row for each ``start``: its ``start_ebic``, the ``ebic``, ``n_edges`` and ``n_moves`` at
        its end, and whether it was ``selected``. `moves` are those of the selected one.
    method : {"local search", "backward search", "regressions"}
        A search by regressions lists no moves.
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
    _calibration: Calibration | None = field(default=None, kw_only=True)
    _findings: tuple[Finding, ...] = field(default=(), kw_only=True)
    _margins: Margins | None = field(default=None, kw_only=True)
    _replication: Replication | None = field(default=None, kw_only=True)
    _estimate: Fit | None = field(default=None, kw_only=True)

    @property
    def graph(self) -> PairedGraph:
        """The graph."""
        return as_chosen(self.fit.graph)

    @property
    def fit(self) -> Fit:
        """The estimate behind the tables, which is the MLE, or else that of the regressions."""
        return self._estimate or self.mle

    @property
    def differences(self) -> Table:
        """A row for each pair of twin entries that the graph leaves unequal, best supported first.

        ``source`` and ``target`` name one entry, and ``twin_source`` and ``twin_target`` the other.
        ``estimate`` and ``twin_estimate`` are their partial correlations, worked out afresh and
        with no zero or tie. Under ``ties="precision"`` they are entries of the precision matrix.
        ``lower`` and ``upper`` are a 95% interval for the first less the second. It is too
        favourable, as these subjects also chose the edge, and `confirm` gives one that is not.
        The ``statistic`` is the square of the difference over its error. The ``q_value`` is NaN
        without `swaps`.

        The other columns describe the graph. The ``kind`` is "asymmetric" if it has only one of the
        two, "structural" if it has both, or "vertex". ``value`` and ``twin_value`` are its partial
        correlations, or for a vertex its standard deviation given all the others. With subsamples,
        ``frequency`` is the share of them in which the two differ.

        With more than two sides a row is an entry with all its twins, and names the two that differ
        most clearly. ``sides`` then says which the graph ties, as in "t1 = t2; t3 = 0", and a
        column such as ``value_t1`` has each side's value.
        """
        return difference_table(calibration_of(self), self.fit, self.stability)

    @property
    def p_value(self) -> float:
        """The p-value of there being no difference in wiring at all, or NaN without `swaps`."""
        return calibration_of(self).p_value or math.nan

    def confirm(self, new_data: PairedData) -> Table:
        """Test whether the supported differences hold in other subjects.

        If there were no swaps, all the `differences` are tested.

        Parameters
        ----------
        new_data : PairedData
            Other subjects. Variables are matched by name, and a notice lists those that are absent.

        Returns
        -------
        DataFrame
            A row for each finding, with ``source``, ``target``, ``twin_source`` and ``twin_target``
            as in `differences`. ``estimate``, ``twin_estimate`` and the 95% interval from ``lower``
            to ``upper`` come from the new subjects alone. ``same_sign`` says whether the difference
            runs as it was found, ``p_value`` is one-sided in that direction, and ``q_value`` is
            adjusted for all the rows (Benjamini and Hochberg). What cannot be tested is NaN.

        Examples
        --------
        >>> X = pdrcon.simulate(10, 2000, symmetry=0, degree=2).data.samples
        >>> first, second = map(pdrcon.PairedData.from_samples, (X[:1000], X[1000:]))
        >>> found = pdrcon.learn(pdrcon.PDRCONSpec(), first, swaps=20)
        >>> bool(found.confirm(second).same_sign.all())
        True
        """
        is_tested = q_values_to_trust(self) is not None
        findings = supported(self) if is_tested else self.differences
        return confirmation(self.fit, findings, self.gamma, new_data)

    @property
    def nodes(self) -> Table:
        """A row for each variable, under its name and with its ``twin``.

        The ``strength`` is the sum of the sizes of its partial correlations, and with subsamples
        ``strength_lower`` and ``strength_upper`` are a 95% interval. ``rewiring`` is the sum of the
        statistics of the `differences` in its edges, and has the ``q_value`` that the swaps give.
        The ``mean`` and the ``sd`` each have a paired test against the twin's, with a ``_p_value``
        and a ``_q_value`` (Benjamini and Hochberg). What the data cannot tell is NaN.
        """
        margins = self._margins or Margins.unknown(sides_of(self.graph))
        return node_table(self.fit, calibration_of(self), margins, self._replication)

    @property
    def replication(self) -> Table | None:
        """How far the graphs of two complementary halves of the subjects agree, as a Series.

        ``edges`` is the share of one half's edges that the other has too, and ``differences`` the
        same for the edges that are not tied. Either is NaN if the halves have none. ``strengths``
        is the correlation of the variables' strengths. Without splits it is None.
        """
        import pandas as pd

        if (own := self._replication) is None or not own.splits:
            return None
        figures = {"edges": own.edges, "differences": own.differences, "strengths": own.strengths}
        return pd.Series(figures, name="replication")

    @property
    def loadings(self) -> Table:
        """The loadings F, a column for each hidden factor. They add F F' to the covariance."""
        return self.fit.loadings

    @property
    def diagnosis(self) -> Table:
        """What `diagnose` found. A check holds, too, if the loss or the factors allow for it."""
        return as_table(self._findings)

    def edges(self) -> Table:
        """Return `Fit.edges`, with the ``q_value`` of any swaps, and subsamples' ``frequency``."""
        return self.graph.edges(**self._edge_values())

    def to_networkx(self) -> Any:
        """Return `Fit.to_networkx`, with the further columns of `edges` as attributes."""
        return self.graph.to_networkx(**self._edge_values(), weight=edge_weights(self.fit))

    def _edge_values(self) -> dict[str, Any]:
        values = edge_values(self.fit)
        if (calibration := calibration_of(self)).swaps:
            values["q_value"] = calibration.q_matrix(sides_of(self.graph))
        if self.stability is not None:
            values["frequency"] = held(self.stability, "edge")
        return values

    def _facts(self) -> dict[str, Any]:
        start = self.starts.start[self.starts.selected].iloc[0]
        moves = counted(len(self.moves), "move")
        ends = {
            "local search": "a local minimum of the eBIC",
            "backward search": "no move accepted",
        }
        facts: dict[str, Any] = story_of(self) | {
            "Variables": self.graph.p,
            "Edges": self.graph.n_edges,
            "Parameters": self.graph.n_parameters,
            "Model": story.model(self.spec),
        }
        facts |= (facts_of(self.stability) if self.stability else {}) | likelihood_facts(self.fit)
        if self._estimate is not None:
            return facts | {"Search": f"by regressions (gamma {self.gamma:g}), with no MLE"}
        return facts | {
            "Search": f"{moves} from the {start}, to {ends[self.method]}",
            "eBIC": f"{self.ebic:.2f} (gamma {self.gamma:g})",
            "Deviance": self.mle.deviance,
            "MLE": status_text(self.mle),
        }


def calibration_of(result: Any) -> Calibration:
    """Return the differences of any result. Only those of `learn` can have been tested."""
    return getattr(result, "_calibration", None) or Calibration.untested(result.graph)


def findings_of(result: Any) -> tuple[Finding, ...]:
    """Return the diagnosis of any result, which is empty unless `learn` made it."""
    return getattr(result, "_findings", ())


def has_independent_rows(result: Any) -> bool:
    """Say whether nothing speaks against the rows being independent, as the swaps assume."""
    return all(x.holds for x in findings_of(result) if x.check in OF_ROWS)


def q_values_to_trust(result: Any) -> Listed | None:
    """Return the matrix of q-values, unless there was no test that can be relied on."""
    calibration = calibration_of(result)
    if calibration.swaps < LEAST_SWAPS or not has_independent_rows(result):
        return None
    return calibration.q_matrix(sides_of(result.graph))


def supported(learned: LearnedGraph) -> Table:
    """Return the rows of `LearnedGraph.differences` that a reliable test supports."""
    table = learned.differences
    return table[(table.q_value <= LEVEL) & (q_values_to_trust(learned) is not None)]


def verdict_of(result: Any) -> str:
    """Say what any result shows of the differences between the two sides' edges."""
    calibration, names = calibration_of(result), names_in(result.graph)
    table = difference_table(calibration, getattr(result, "fit", result), None)
    is_independent = has_independent_rows(result)
    seen = story.Evidence(names, table, calibration.swaps, is_independent, calibration.p_value)
    return story.wiring(seen)


def story_of(result: Any) -> dict[str, str]:
    """Return the sentences that sum up any result, each under its heading."""
    if sides_of(result.graph).count == 1:
        halves = (
            story.recurrence(replication_of(result), False)
            if isinstance(result, LearnedGraph)
            else None
        )
        return {"Wiring": verdict_of(result)} | ({"Recurrence": halves} if halves else {})
    sentences: dict[str, str | None] = {"Wiring": verdict_of(result)}
    if isinstance(result, LearnedGraph):
        nodes, names = result.nodes, names_in(result.graph)
        miscoded = (x.remedy for x in findings_of(result) if x.check in OF_CODING and not x.holds)
        sentences["Check first"] = " ".join(miscoded)
        if q_values_to_trust(result) is not None:
            sentences["Largest changes"] = story.largest(
                supported(result), names, has_gains(result.spec)
            )
            sentences["Variables rewired"] = story.rewired(nodes, names)
        if has_independent_rows(result):
            sentences["Means"] = story.margin(nodes, "mean", names)
            sentences["Spreads"] = story.margin(nodes, "sd", names)
        sentences["Recurrence"] = story.recurrence(replication_of(result))
    sentences["Ties"] = meaning_of_ties(getattr(result, "fit", result))
    sentences["Caution"] = story.NO_PROOF
    return {heading: sentence for heading, sentence in sentences.items() if sentence}


def replication_of(learned: LearnedGraph) -> Replication | None:
    """Return what the halves of the subjects showed, with the number of splits."""
    return learned._replication


def node_table(
    fit: Fit, calibration: Calibration, margins: Margins, replication: Replication | None
) -> Table:
    """Lay out `LearnedGraph.nodes`."""
    import pandas as pd

    sides, strengths = sides_of(fit.graph), strengths_of(held(fit, "precision"))
    columns = {"twin": twins_of(fit.names, sides), "strength": strengths}
    if replication is not None and replication.strength_errors is not None:
        width = ndtri((1 + _COVERAGE) / 2) * replication.strength_errors
        columns["strength_lower"] = np.maximum(strengths - width, 0.0)
        columns["strength_upper"] = strengths + width
    q_values = calibration.rewiring_q_values
    columns["rewiring"] = rewiring(calibration.places, calibration.statistics, sides)[sides.stem]
    columns["q_value"] = np.full(sides.p, np.nan) if q_values is None else q_values[sides.stem]
    for name, values, p_values in (
        ("mean", margins.means, margins.mean_p_values),
        ("sd", margins.deviations, margins.deviation_p_values),
    ):
        columns[name] = values
        columns[f"{name}_p_value"] = p_values[sides.stem]
        columns[f"{name}_q_value"] = benjamini_hochberg(p_values)[sides.stem]
    return pd.DataFrame(columns, pd.Index(list(fit.names), name="variable"))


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
        return mle.mle(self.spec.graph, self.data, spec=self.spec)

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
        return mle.ebic_of(self.mle.make(), self.mle.data, self.gamma)
