"""What a result shows, in a reader's words. The report and the terminal share these sentences."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array, Table
from pdrcon.base.text import counted
from pdrcon.data.names import Names
from pdrcon.model.graph import PairedGraph, labels_at, names_in
from pdrcon.model.spec import PDRCONSpec, factors_of, has_gains, loss_of
from pdrcon.search.differences import LEAST_SWAPS, LEVEL
from pdrcon.search.halves import Replication

NO_PROOF = (
    "Finding no difference is no proof of sameness: one can be too small for these subjects to "
    "show."
)

_FAVOURABLE = (
    "These subjects also chose the edges, so the differences look larger than they are. confirm "
    "tries them on others."
)
_WORDS = {
    "mean": ("mean", ("higher", "highest")),
    "sd": ("spread", ("more variable", "most variable")),
}
ENDS = ("source", "target")
_MOST_EDGES, _MOST_VARIABLES = 3, 5
# Under this share of the differences recurring, a reader is told not to lean on single edges.
_POOR_RECURRENCE = 0.5


@dataclass(frozen=True)
class Evidence:
    """The table of differences, and what its q-values are worth."""

    names: Names
    differences: Table
    swaps: int
    is_independent: bool
    p_value: float | None = None

    @property
    def edges(self) -> Table:
        """The rows that are about edges."""
        return self.differences[self.differences.kind != "vertex"]


def quantity(names: Names, factors: int) -> str:
    """Say what an edge and its figure are."""
    hidden = ", and the hidden factors," if factors else ""
    lead = (
        "Two variables are linked, by an edge, if they are still correlated once all the others"
        f"{hidden} are held fixed. The figure is that partial correlation."
    )
    if names.sides.count == 1 or names.sides.independent:
        return lead
    if names.sides.count > 2:
        return (
            f"{lead} The others are those of all sides, so each side's network is conditional on "
            "the rest."
        )
    left, right = names.titles
    return (
        f"{lead} The others are those of both sides, so the network of {left} is conditional on "
        f"{right}, and the reverse."
    )


def model(spec: PDRCONSpec) -> str:
    """Say what the choices of a spec are."""
    ties = "partial correlations" if has_gains(spec) else "entries of the precision matrix"
    subjects = "multivariate t" if loss_of(spec).weighs_subjects else "normal"
    return f"{subjects}, with {counted(factors_of(spec), 'hidden factor')}; ties of {ties}"


def wiring(seen: Evidence) -> str:
    """Say what is known of the differences between the two sides' edges."""
    if seen.names.sides.count == 1:
        return "These variables have no sides, so there is one network and nothing to compare."
    edges, between = seen.edges, listed(seen.names.titles)
    passed = edges[edges.q_value <= LEVEL]
    if seen.swaps >= LEAST_SWAPS and not seen.is_independent:
        return (
            "The test of differences cannot be trusted, since the rows are not independent. "
            f"Taken at face value it passes {counted(len(passed), 'edge')}."
        )
    if not len(edges):
        return f"No difference between the networks of {between} was found."
    overall = "" if seen.p_value is None else f" {_overall(seen.p_value, seen.swaps)}"
    unequal = f"The graph leaves {counted(len(edges), 'edge')} unequal"
    if seen.swaps < LEAST_SWAPS:
        enough = f" with enough swaps, which is {LEAST_SWAPS}" if seen.swaps else ""
        return (
            f"Differences between the networks of {between} were not tested{enough}. "
            f"{unequal}, but chance alone can do that."
        )
    if not len(passed):
        return (
            f"No difference between the networks of {between} is supported. "
            f"{unequal}, which may be chance or misplaced.{overall}"
        )
    rest = ""
    if others := len(edges) - len(passed):
        rest = f" The graph leaves {others:,} more unequal, which may be chance or misplaced."
    return (
        f"A difference between the networks of {between} is supported for "
        f"{counted(len(passed), 'edge')}: {_direction(passed, seen.names)}. "
        f"Up to about {LEVEL:.0%} of such findings are false.{rest}{overall}"
    )


def _overall(p_value: float, swaps: int) -> str:
    least = f", the least that {swaps:,} swaps can give" * (round(p_value * (1 + swaps)) == 1)
    return f"The test of any difference at all has p = {p_value:.2g}{least}."


def _sizes(edges: Table) -> tuple[Table, Table]:
    """Return both estimates, or the graph's values if a stored result holds no estimates."""
    return edges.estimate.fillna(edges.value), edges.twin_estimate.fillna(edges.twin_value)


def _direction(edges: Table, names: Names) -> str:
    is_first = np.greater(*map(abs, _sizes(edges)))
    ends = [edges[end].where(is_first, edges[f"twin_{end}"]) for end in ("source", "target")]
    i, j = (positions(end, names) for end in ends)
    is_across = names.sides.are_across(i, j)
    parts = _by_side(("stronger", "strongest"), names.sides.side[i][~is_across], names)
    if across := int(is_across.sum()):
        parts.append(
            f"{across:,} {'joins' if across == 1 else 'join'} "
            f"{'the ' * (names.sides.count == 2)}two sides"
        )
    return listed(parts)


def _by_side(degrees: tuple[str, str], winners: Array, names: Names) -> list[str]:
    """Word how often each side wins, the most first."""
    word, counts = degrees[names.sides.count > 2], np.bincount(winners, minlength=names.sides.count)
    ordered = sorted(zip(counts.tolist(), names.titles, strict=True), key=lambda own: -own[0])
    return [f"{k:,} {'is' if k == 1 else 'are'} {word} in {side}" for k, side in ordered if k]


def listed(parts: Sequence[str]) -> str:
    """Join some phrases with commas, and the last with "and"."""
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def largest(supported: Table, names: Names, has_gains: bool) -> str:
    """Put the supported edges that differ most into a sentence each."""
    edges = supported[supported.kind != "vertex"]
    sizes = np.abs(np.subtract(*_sizes(edges))) if has_gains else edges.statistic
    rows = edges.iloc[np.argsort(-sizes.to_numpy(), kind="stable")[:_MOST_EDGES]]
    sentences = [_of_edge(row, names, has_gains) for row in rows.to_dict("records")]
    return " ".join(sentences + [_FAVOURABLE] * bool(rows.estimate.notna().any()))


def _of_edge(row: dict[str, Any], names: Names, has_gains: bool) -> str:
    here, there = (_link(row[f"{x}source"], row[f"{x}target"], names) for x in ("", "twin_"))
    if np.isnan(row["estimate"]):
        strong, weak = (
            (here, there) if abs(row["value"]) > abs(row["twin_value"]) else (there, here)
        )
        return f"The link of {''.join(strong)} is stronger than that of {''.join(weak)}."
    own, other, lower, upper = (
        format(row[x], ".2f" if has_gains else ".3g")
        for x in ("estimate", "twin_estimate", "lower", "upper")
    )
    verb = "are linked at" if has_gains else "have their precision entry at"
    twin = "" if here[0] == there[0] else f"{there[0]} "
    return (
        f"{here[0]} {verb} {own}{here[1]}, and {twin}at {other}{there[1]} (95% interval for the "
        f"difference: {lower} to {upper})."
    )


def _link(source: str, target: str, names: Names) -> tuple[str, str]:
    """Name the ends of an edge, and then its side unless the names tell that."""
    ends = [names.full.index(source), names.full.index(target)]
    labels, titles = names.of(ends), [(*names.titles, "")[k] for k in names.sides.side[ends]]
    if names.stems == names.full:
        return listed(labels), ""
    if all(titles) and titles[0] != titles[1]:
        return listed([f"{x} in {side}" for x, side in zip(labels, titles, strict=True)]), ""
    return listed(labels), f" in {max(titles)}"


def in_words(differences: Table, graph: PairedGraph) -> Table:
    """Lay out some differences for a reader: by their stems, and by the names of their sides."""
    names = names_in(graph)
    i, j, twin_i, twin_j = (
        positions(differences[f"{x}{end}"], names) for x in ("", "twin_") for end in ENDS
    )
    first, second = _sizes(differences)
    columns = {
        "variable": names.of(i),
        "with": np.where(i == j, "itself", names.of(j)),
        "side": sides_in_words(i, j, names),
        "estimate": first,
        "other_side": sides_in_words(twin_i, twin_j, names),
        "other_estimate": second,
        "difference": first - second,
        **{name: differences[name] for name in ("lower", "upper", "q_value")},
        "the_graph": _in_the_graph(i, j, graph),
    }
    if names.stems == names.full:  # The names then tell nothing of each other.
        columns["other_side"] = differences.twin_source + " with " + differences.twin_target
    return differences[[]].assign(**columns, **differences.filter(["frequency"]))


def positions(column: Table, names: Names) -> Array:
    """Return the variables that a column names, or -1."""
    known = {name: k for k, name in enumerate(names.full)}
    return np.array([known.get(name, -1) for name in column.tolist()], dtype=int)


def sides_in_words(rows: Array, columns: Array, names: Names) -> list[str]:
    """Name the side of each entry, or the two that it joins."""
    titles, side = (*names.titles, ""), names.sides.side
    ends = (
        dict.fromkeys((titles[a], titles[b]))
        for a, b in zip(side[rows], side[columns], strict=True)
    )
    return [" to ".join(filter(None, own)) for own in ends]


def _in_the_graph(rows: Array, columns: Array, graph: PairedGraph) -> list[str]:
    """Say on which sides the graph has each entry, and which of those it ties."""
    names, said = names_in(graph), []
    i, j = names.sides.members(rows, columns)
    for own_i, own_j, labels in zip(i, j, labels_at(graph, i, j).tolist(), strict=True):
        of_side = dict(zip(sides_in_words(own_i, own_j, names), labels, strict=True))
        classes = [[x for x in of_side if of_side[x] == k] for k in dict.fromkeys(labels) if k >= 0]
        present = [side for own in classes for side in own]
        absent = [side for side in of_side if side not in present]
        where = f"lacks it in {listed(absent)}" if absent else "has it on all sides"
        where = f"has it only in {listed(present)}" if len(present) <= len(absent) else where
        ties = [f"ties {listed(own)}" for own in classes if len(own) > 1]
        ties = (
            ["ties the rest"] if ties and len(present) > len(absent) and len(classes) == 1 else ties
        )
        said.append("; ".join([where, *(ties or ["ties none"] * (len(present) > 1))]))
    return said


def rewired(nodes: Table, names: Names) -> str | None:
    """Name the variables whose edges differ most, if the swaps support any."""
    pairs = nodes.reset_index(drop=True).groupby(names.sides.stem).head(1)
    passed = pairs[pairs.q_value <= LEVEL].sort_values("rewiring", ascending=False, kind="stable")
    if not len(passed):
        return None
    most = ", most of all" if len(passed) > _MOST_VARIABLES else ":"
    return (
        f"Taken together, the edges differ for {len(passed):,} of the {len(pairs):,} variables"
        f"{most} {listed(names.of(passed.index[:_MOST_VARIABLES]))}."
    )


def margin(nodes: Table, column: str, names: Names) -> str | None:
    """Say how many means, or standard deviations, differ and which way. None if none is tested."""
    q_values = names.sides.split(nodes[f"{column}_q_value"].to_numpy())[0]
    if np.isnan(q_values).all():
        return None
    noun, degrees = _WORDS[column]
    if not (passed := q_values <= LEVEL).any():
        return f"No difference in {noun} is supported."
    winners = np.argmax(names.sides.split(nodes[column].to_numpy()), axis=0)[passed]
    return (
        f"The {noun} differs for {passed.sum():,} of the {counted(len(passed), 'variable')}: "
        f"{listed(_by_side(degrees, winners, names))}. Up to about {LEVEL:.0%} may be chance."
    )


def recurrence(own: Replication | None, has_sides: bool = True) -> str | None:
    """Say how much of one half's graph is in the other's."""
    if own is None or not own.splits:
        return None
    lead = f"The subjects were split into two halves {counted(own.splits, 'time')}"
    if np.isnan(own.edges):
        return f"{lead}, and no half had an edge."
    lead += f". Of the edges that one half finds, the other finds {own.edges:.0%}"
    if not has_sides:
        return f"{lead}."
    if np.isnan(own.differences):
        return f"{lead}. No half found a difference."
    doubt = " So other subjects may well point to other edges." * (
        own.differences < _POOR_RECURRENCE
    )
    return f"{lead}, and of the edges that it leaves unequal {own.differences:.0%}.{doubt}"
