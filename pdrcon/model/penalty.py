"""From a spec to its normal form: a weight on each entry, and one on each pair that is fused."""

from dataclasses import replace

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.lazy import is_large
from pdrcon.base.sides import SYMMETRIES
from pdrcon.model.entries import Entries
from pdrcon.model.graph import ABSENT, TIED, PairedGraph, entries_of, graph_of
from pdrcon.model.linalg import by_offset, joined_labels, nonzero
from pdrcon.model.linked import LinkedPenalty
from pdrcon.model.paired import Penalty
from pdrcon.model.spec import (
    PDRCONSpec,
    is_paired_spec,
    pivot_of,
    spec_sides,
    spec_symmetry,
    terms_for,
)
from pdrcon.model.symmetry import Pairs, by_symmetry, twin
from pdrcon.model.terms.pairwise import PairwiseTerm
from pdrcon.model.terms.term import Term
from pdrcon.model.weights import tangent_factors


def lower(spec: PDRCONSpec, p: int, is_compact: bool = False) -> Penalty:
    """Reduce a spec for p variables to its weights, and its pairwise terms."""
    if (is_compact or is_large(p)) and _is_uniform(spec):
        lasso = by_offset(p, spec.lambda1, {0: spec.lambda1 * spec.penalize_diagonal})
        own = {0: spec.fusion("vertex"), spec_sides(spec, p).width: 0.0}
        return Penalty(lasso, by_offset(p, spec.fusion("inside"), own))
    lasso = np.full((p, p), spec.lambda1)
    if not spec.penalize_diagonal:
        np.fill_diagonal(lasso, 0.0)
    if spec.lasso_weights is not None:
        forced = spec.lasso_weights == np.inf
        lasso *= np.where(forced, 1.0, spec.lasso_weights)
        lasso[forced] = np.inf
    if spec.graph is not None:
        lasso[spec.graph.matrix == ABSENT] = np.inf
    # A void term would only keep Newton's method from finishing an ill-conditioned fit.
    pairwise = (t for t in terms_for(spec, p) if isinstance(t, PairwiseTerm) and not t.is_void())
    terms = tuple(sorted(pairwise, key=lambda term: term.rank))
    penalty = _of_two_sides(spec, lasso) if is_paired_spec(spec) else _of_any_links(spec, lasso)
    if (kind := spec.reweight) and (pivot := pivot_of(spec)) is not None:
        penalty = penalty.per_term(lambda x, w: w * tangent_factors(kind, x, w), pivot)
    return replace(penalty, terms=terms) if terms else penalty


def _is_uniform(spec: PDRCONSpec) -> bool:
    """Say whether every edge has the same two weights, which then need no p x p arrays."""
    has_own = any(x is not None for x in (spec.lasso_weights, spec.fusion_weights, spec.graph))
    is_even = spec.fusion("inside") == spec.fusion("across")
    return is_paired_spec(spec) and is_even and not (has_own or spec.terms or spec.reweight)


def lower_on(spec: PDRCONSpec, p: int, keys: Array) -> LinkedPenalty:
    """Reduce a spec with no weights to a penalty on whole orbits, or on its graph's entries."""
    lasso = np.where(spec.penalize_diagonal | (keys % (p + 1) > 0), spec.lambda1, 0.0)
    first, second, fusion = _fused(spec, p, keys) if spec.graph is None else _coloured(spec)
    first, second = (np.searchsorted(keys, ends[fusion > 0]) for ends in (first, second))
    sides, every = spec_sides(spec, p), np.arange(len(keys))
    return LinkedPenalty(
        lasso, fusion[fusion > 0], first=first, second=second, sides=sides, upper=every
    )


def _of_two_sides(spec: PDRCONSpec, lasso: Array) -> Penalty:
    fusion = by_symmetry(p := len(lasso), *map(spec.fusion, SYMMETRIES))
    if spec.fusion_weights is not None:
        weights = (spec.fusion_weights + twin(spec.fusion_weights)) / 2
        fusable = by_symmetry(p, *(getattr(spec, name) != "free" for name in SYMMETRIES)) > 0
        fusion *= np.where((weights == np.inf) | (fusion == np.inf), 1.0, weights)
        fusion[fusable & (weights == np.inf)] = np.inf
    if spec.graph is not None:
        fusion[spec.graph.matrix == TIED] = np.inf
    if spec.graph is not None or spec.lasso_weights is not None:
        # An entry that must equal a forced zero is a forced zero too.
        zero = (lasso == np.inf) & (fusion == np.inf)
        zero |= twin(zero)
        lasso[zero], fusion[zero] = np.inf, 0.0
    return Penalty(lasso, fusion)


def _of_any_links(spec: PDRCONSpec, lasso: Array) -> LinkedPenalty:
    p, every = len(lasso), np.arange(len(lasso))
    sides = spec_sides(spec, p)
    if sides.independent:
        lasso[sides.are_across(every[:, None], every)] = np.inf
    first, second, fusion = map(np.concatenate, zip(_fused(spec, p), _coloured(spec), strict=True))
    labels = joined_labels(first[fusion == np.inf], second[fusion == np.inf], p * p)
    zero = np.bincount(labels, lasso.ravel() == np.inf)[labels].reshape(p, p) > 0
    lasso[zero | zero.T] = np.inf
    kept = (fusion > 0) & ~(zero.take(first) & zero.take(second))
    return LinkedPenalty(lasso, fusion[kept], first=first[kept], second=second[kept], sides=sides)


def _fused(spec: PDRCONSpec, p: int, among: Array | None = None) -> Pairs:
    """Give each pair of the links the mean strength of its two ends, times their mean weight."""
    strengths = np.array(list(map(spec.fusion, SYMMETRIES)))
    if not strengths.any() and spec.fusion_weights is None:
        return _NO_PAIRS
    symmetry = spec_symmetry(spec, p)
    first, second, times = symmetry.pairs if among is None else symmetry.pairs_among(among)
    kinds = np.array([spec_sides(spec, p).kinds(*np.divmod(end, p)) for end in (first, second)])
    fusion = times * strengths[kinds].mean(axis=0)
    if spec.fusion_weights is not None:
        weights = spec.fusion_weights.take([first, second]).mean(axis=0)
        fusable = np.array([getattr(spec, name) != "free" for name in SYMMETRIES])[kinds].any(
            axis=0
        )
        fusion *= np.where((weights == np.inf) | (fusion == np.inf), 1.0, weights)
        fusion[fusable & (weights == np.inf)] = np.inf
    return Pairs(first, second, fusion)


def _coloured(spec: PDRCONSpec) -> Pairs:
    """Hold each entry of the graph's classes to the first of its class."""
    if spec.graph is None:
        return _NO_PAIRS
    entries = entries_of(spec.graph)
    own = entries.rows * spec.graph.p + entries.columns
    leads = own[entries.starts][entries.labels]
    return Pairs(leads[own != leads], own[own != leads], np.full(np.sum(own != leads), np.inf))


_NO_PAIRS = Pairs(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))


def general_terms(spec: PDRCONSpec) -> tuple[Term, ...]:
    """Return the terms that `lower` leaves out, as they do not go pair by pair."""
    return tuple(term for term in spec.terms if not isinstance(term, PairwiseTerm))


def model_graph(spec: PDRCONSpec, names: tuple[str, ...]) -> PairedGraph:
    """Return the graph that has only the zeros and ties that a spec forces."""
    penalty, p = lower(spec, len(names)), len(names)
    first, second, weights = penalty.pairs
    labels = joined_labels(first[weights == np.inf], second[weights == np.inf], p * p)
    rows, columns = nonzero(np.triu(penalty.lasso < np.inf))
    return graph_of(
        Entries.of(rows, columns, labels[rows * p + columns]), names, spec_sides(spec, p)
    )
