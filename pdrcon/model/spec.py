"""The declaration of a model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array, equal_fields
from pdrcon.base.errors import InputError
from pdrcon.base.labels import Sided, align
from pdrcon.base.sides import SYMMETRIES, Sides, plain_sides
from pdrcon.base.text import as_html, counted
from pdrcon.model.formula import LATEX, PROBLEMS, TEXT, Bound, Duals, Notation, fill
from pdrcon.model.graph import (
    PairedGraph,
    aligned_graph,
    entries_of,
    has_ties,
    is_paired,
    labels_at,
    sides_of,
    with_vertices,
)
from pdrcon.model.loss import GAUSSIAN, Loss, require_likelihood
from pdrcon.model.symmetry import Symmetry, checked_links, symmetry_for
from pdrcon.model.terms import BUILT_IN
from pdrcon.model.terms.pairwise import NonPositive, OrbitGroup, Ridge, TwinGroup
from pdrcon.model.terms.term import Term, checked_terms
from pdrcon.model.weights import REWEIGHTS, SCALES, WEIGHTS, Weights, checked_weights, entry_units

MODES = ("free", "fused", "equal")
TIES = ("precision", "partial_correlation")
PAPER: Mapping[str, Any] = {"scale": "none", "loss": GAUSSIAN, "factors": 0, "ties": "precision"}
"""The choices that a spec may leave unstated, as the paper makes them."""


@dataclass(frozen=True, eq=False, repr=False)
class PDRCONSpec:
    """A paired-data graphical lasso problem, without its data.

    It declares the minimisation over positive definite T of::

        -log det T + tr(S T) + lambda1 |T|_1 + lambda2 (|T_LL - T_RR|_1 + |T_LR - T_RL|_1)

    `scale`, `loss`, `factors` and `ties` may be left unstated, as None. `solve` then takes the
    paper's problem, and `select`, `learn` and the tests take what suits real data. What is stated
    always holds, and a result's spec says what was chosen.

    Parameters
    ----------
    lambda1 : float
        The lasso penalty, which removes edges.
    lambda2 : float
        The fusion penalty, which ties entries to their twins.
    vertex, inside, across : {"fused", "free", "equal"} or float
        How twins are treated on the diagonal, inside the blocks and across them: penalised by
        `lambda2`, left alone, forced equal, or penalised by a lambda2 of their own.
    penalize_diagonal : bool
        Whether the lasso covers the diagonal. The paper's does; scikit-learn's does not.
    lasso_weights : array_like, p x p, optional
        Symmetric, non-negative multipliers of lambda1. Infinity forces a zero. A DataFrame is
        matched to the data by its labels, and an array by position.
    fusion_weights : array_like, p x p, optional
        Such multipliers of lambda2. A twin pair is fused by the mean of its two weights, and
        infinity forces a tie where twins are not "free".
    graph : PairedGraph, optional
        A graph whose zeros and ties are imposed.
    terms : list, optional
        Further penalties and constraints, from `pdrcon.terms`.
    scale : {"none", "pairs"}, optional
        With "pairs", every penalty and term acts on ``s_i s_j T_ij``, where ``s_i^2`` is the mean
        variance of i and its twin. The graph is then the same whatever the unit of each pair, and
        the lambdas are on the scale of correlations. The estimate stays in the data's units.
    loss : Gaussian, StudentT, DTrace or losses.Custom, optional
        From `pdrcon.losses`. It takes the place of the first two terms.
    latent : float, optional
        Allows for variables that were not observed. The precision is then ``T - L``, with L
        positive semidefinite. The loss acts on ``T - L`` and the penalties on T, and
        ``latent * tr(L)`` keeps the rank of L low.
    factors : int, optional
        The number of hidden factors that act on the variables. The covariance is then
        ``inv(T) + F F'``, with that many columns in the loadings F, which bear no penalty. So T is
        the precision given the factors.
    ties : {"precision", "partial_correlation"}, optional
        What a tie makes equal. The paper ties entries of T, which are equal partial correlations
        only where twins have equal spreads. With "partial_correlation" each variable has a gain of
        its own, and every penalty and term acts on the matrix K that is left. The graph is then the
        same whatever the unit of each variable, and `vertex` and `scale` play no part.
    links : {"all", "chain"} or list of permutations
        The symmetry, for data with any number of sides. The fusion is the sum of
        ``|T - P T P'|_1 / 2`` over these permutations P. "all" exchanges each two sides, and
        "chain" only neighbouring ones. A permutation lists, for each of ``data.names``, the
        position that it goes to. The links of a result's spec are matched to other data by name.
    reweight : {"mcp", "scad", "adaptive"}, optional
        Spares large entries and clear differences. The lasso and the fusion take their weights from
        the last fit, in the units of the pairs: until they settle under the minimax concave penalty
        or SCAD, and once under the adaptive lasso. The answer is a stationary point.

    Examples
    --------
    >>> pdrcon.PDRCONSpec(0.8, 0.2, vertex="equal").replace(lambda2=0.1)
    PDRCONSpec(lambda1=0.8, lambda2=0.1, vertex='equal', inside='fused', across='fused')
    """

    lambda1: float = 0.0
    lambda2: float = 0.0
    vertex: str | float = "fused"
    inside: str | float = "fused"
    across: str | float = "fused"
    penalize_diagonal: bool = True
    lasso_weights: Array | None = None
    fusion_weights: Array | None = None
    graph: PairedGraph | None = None
    terms: Sequence[Term] = field(default=(), kw_only=True)
    scale: str | None = field(default=None, kw_only=True)
    loss: Loss | None = field(default=None, kw_only=True)
    latent: float | None = field(default=None, kw_only=True)
    factors: int | None = field(default=None, kw_only=True)
    ties: str | None = field(default=None, kw_only=True)
    links: Any = field(default="all", kw_only=True)
    reweight: str | None = field(default=None, kw_only=True)
    _pivot: Array | None = field(default=None, kw_only=True, compare=False)
    """In one step of reweighting, the sizes at which the penalties are replaced by tangents."""
    _sides: Sides | None = field(default=None, kw_only=True, compare=False)
    """The layout of the data that the spec has met, unless it is the paper's."""
    _linked: tuple[str, ...] | None = field(default=None, kw_only=True, compare=False)
    """The names of the variables that links of one's own are for, once they have met any data."""
    _weights: Mapping[str, Weights] = field(default_factory=dict, kw_only=True, compare=False)

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {}
        for name in ("lambda1", "lambda2"):
            clean[name] = _penalty(name, getattr(self, name))
        for name in SYMMETRIES:
            clean[name] = _mode(name, getattr(self, name))
        clean["terms"], clean["links"] = checked_terms(self.terms), checked_links(self.links)
        if self.scale is not None:
            checks.choice("scale", self.scale, SCALES)
        if not isinstance(self.loss, Loss | None):
            raise InputError(
                f"loss must be one of pdrcon.losses, such as StudentT(), but it is {self.loss!r}."
            )
        clean["latent"] = _latent(self.latent)
        if self.latent is not None:
            require_likelihood(loss_of(self), "latent=", "Leave out one of the two.")
        if self.factors is not None:
            clean["factors"] = checks.integer("factors", self.factors, 0)
        if self.factors:
            require_likelihood(loss_of(self), "factors=", "Leave out one of the two.")
        if self.ties is not None and checks.choice("ties", self.ties, TIES) != "precision":
            _check_gains(self)
        if self.reweight is not None:
            checks.choice("reweight", self.reweight, REWEIGHTS)
            require_likelihood(loss_of(self), "reweight=", "Leave out one of the two.")
        clean["_weights"] = {}
        for name in WEIGHTS:
            value, known = getattr(self, name), self._weights.get(name)
            if value is not None:
                # A matrix that comes through `replace` unchanged keeps its labels.
                kept = known if known and known.matrix is value else checked_weights(name, value)
                clean["_weights"][name], clean[name] = kept, kept.matrix
        if not isinstance(self.penalize_diagonal, bool | np.bool_):
            raise InputError(
                f"penalize_diagonal must be True or False, but it is {self.penalize_diagonal!r}."
            )
        if self.graph is not None:
            checks.instance("graph", self.graph, PairedGraph)
        vars(self).update(clean, penalize_diagonal=bool(self.penalize_diagonal))
        if self.lasso_weights is not None and np.isinf(self.lasso_weights.diagonal()).any():
            raise InputError(
                "lasso_weights is infinite on the diagonal, which would force a precision to "
                "zero. Give the diagonal finite weights."
            )
        if len(set(self._sizes().values())) > 1:
            raise InputError(f"These must cover the same number of variables: {self._sizes()}.")

    def replace(self, **changes: Any) -> "PDRCONSpec":
        """Return a copy with some fields changed."""
        if "links" in changes:
            changes = {"_linked": None} | changes
        return replace(self, **changes)

    def fusion(self, symmetry: str) -> float:
        """Return the lambda2 that "vertex", "inside" or "across" gets: infinite if "equal"."""
        mode = getattr(self, checks.choice("symmetry", symmetry, SYMMETRIES))
        return float({"free": 0.0, "fused": self.lambda2, "equal": math.inf}.get(mode, mode))

    def to_text(self, problem: str = "primal") -> str:
        """Write the optimisation problem, with only the terms and constraints that it has.

        U and V are the lasso and the fusion weights, and ``off`` zeroes the diagonal. A spec with
        the default links is written for two sides, and a result's spec for the sides of its data.

        Parameters
        ----------
        problem : {"primal", "dual", "conditions"}
            The problem itself, its dual, or the conditions of optimality. Y1 and Y2 are the
            multipliers of the lasso and of the fusion, and their bounds hold entry by entry.

        Examples
        --------
        >>> print(pdrcon.PDRCONSpec(0.8, 0.2, vertex="equal", across="free").to_text())
        minimise    -log det T + tr(S T)
                    + 0.8 |T|_1
                    + 0.2 |off(T_LL - T_RR)|_1
        subject to  T positive definite
                    diag(T_LL - T_RR) = 0
        >>> print(pdrcon.PDRCONSpec(0.8, 0.2).to_text("dual"))
        maximise    log det(S + Y) + p
        subject to  Y = Y1 + Y2
                    abs(Y1) <= 0.8
                    Y2_RR = -Y2_LL, Y2_RL = -Y2_LR
                    abs(Y2_LL) <= 0.2
                    abs(Y2_LR) <= 0.2
        """
        return _written(self, TEXT, problem)

    def to_latex(self, problem: str = "primal") -> str:
        """Write the same as `to_text`, as a LaTeX ``aligned`` environment."""
        return _written(self, LATEX, problem)

    def _sizes(self) -> dict[str, int]:
        parts = {
            "lasso_weights": self.lasso_weights,
            "fusion_weights": self.fusion_weights,
            "graph": None if self.graph is None else self.graph.names,
        }
        return {name: len(part) for name, part in parts.items() if part is not None}

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, PDRCONSpec) and equal_fields(self, other)):
            return False
        labels = ((x.labels, other._weights[name].labels) for name, x in self._weights.items())
        return all(a == b or None in (a, b) for a, b in labels)

    def __hash__(self) -> int:
        return hash((self.lambda1, self.lambda2, self.vertex, self.inside, self.across))

    def _facts(self) -> dict[str, str]:
        facts = {name: repr(getattr(self, name)) for name in ("lambda1", "lambda2", *SYMMETRIES)}
        if not self.penalize_diagonal:
            facts["penalize_diagonal"] = "False"
        for name in ("scale", "loss", "latent", "factors", "ties", "reweight"):
            if getattr(self, name) is not None:
                facts[name] = repr(getattr(self, name))
        if self.links != "all":
            is_named = isinstance(self.links, str)
            facts["links"] = (
                repr(self.links) if is_named else f"<{counted(len(self.links), 'permutation')}>"
            )
        if self.terms:
            facts["terms"] = repr(list(self.terms))
        return facts | {name: f"<{p} x {p}>" for name, p in self._sizes().items()}

    def __repr__(self) -> str:
        return f"PDRCONSpec({', '.join(f'{k}={v}' for k, v in self._facts().items())})"

    def _repr_html_(self) -> str:
        return as_html("PDRCONSpec", self._facts())


def filled(spec: PDRCONSpec, **choices: Any) -> PDRCONSpec:
    """Fill in what a spec leaves unstated: with these choices, or else with the paper's."""
    unstated = {k: x for k, x in {**PAPER, **choices}.items() if getattr(spec, k) is None}
    return spec.replace(**unstated) if unstated else spec


def loss_of(spec: PDRCONSpec) -> Loss:
    """Return a spec's loss, which is the paper's if it states none."""
    return spec.loss or GAUSSIAN


def factors_of(spec: PDRCONSpec) -> int:
    """Return a spec's number of factors, which is 0 if it states none."""
    return spec.factors or 0


def labelled_weights(spec: PDRCONSpec) -> Mapping[str, Weights]:
    """Return the weights that a spec has, with their labels."""
    return spec._weights


def has_gains(spec: PDRCONSpec) -> bool:
    """Say whether a spec ties partial correlations, for which each variable needs a gain."""
    return spec.ties == "partial_correlation"


def needs_reweighting(spec: PDRCONSpec) -> bool:
    """Say whether a spec has a concave penalty, and is not just one step on the way to it."""
    return spec.reweight is not None and spec._pivot is None


def pivot_of(spec: PDRCONSpec) -> Array | None:
    """Return the sizes that give the weights of one such step."""
    return spec._pivot


def require_dual(spec: PDRCONSpec, what: str) -> None:
    """Refuse, by name, any part of a spec for which the dual is not worked out."""
    loss = loss_of(spec)
    not_convex = {
        f"the loss {loss!r}": loss.weighs_subjects,
        "factors=": spec.factors,
        'ties="partial_correlation"': has_gains(spec),
        f"reweight={spec.reweight!r}": spec.reweight,
    }
    for part in filter(not_convex.get, not_convex):
        raise InputError(f"{what} needs a convex problem, and with {part} this one is not convex.")
    beyond = [loss] * (loss != GAUSSIAN)
    for other in (*beyond, *(x for x in spec.terms if type(x) not in (NonPositive, Ridge))):
        raise InputError(
            f"{what} cannot take {other!r}. It needs the Gaussian loss, and no terms but "
            "NonPositive and Ridge."
        )


def ridge_of(spec: PDRCONSpec) -> float:
    """Return the whole weight of a spec's ridges."""
    return sum(term.weight for term in spec.terms if isinstance(term, Ridge))


def given_gains(spec: PDRCONSpec) -> PDRCONSpec:
    """Return the spec that is left once any gains are known, and are taken out of the data."""
    if not has_gains(spec):
        return spec
    graph = spec.graph and with_vertices(spec.graph, unit_groups(spec, spec.graph.p))
    return spec.replace(ties="precision", vertex="equal", scale="none", graph=graph)


def spec_sides(spec: PDRCONSpec, p: int) -> Sides:
    """Return the layout of the p variables that a spec is for."""
    return spec._sides or (plain_sides(p) if spec.graph is None else sides_of(spec.graph))


def known_sides(spec: PDRCONSpec) -> Sides | None:
    """Return the layout that a spec has met, unless it has met none or the paper's."""
    sides = spec._sides or (spec.graph and sides_of(spec.graph))
    return None if not sides or sides.are_paired else sides


def on_sides(spec: PDRCONSpec, sides: Sides) -> PDRCONSpec:
    """Return the spec for data of this layout."""
    own = None if sides.are_paired else sides
    return spec if spec._sides is own else spec.replace(_sides=own)


def spec_symmetry(spec: PDRCONSpec, p: int) -> Symmetry:
    """Return a spec's links, as they act on p variables."""
    return symmetry_for(spec_sides(spec, p), spec.links)


def is_paired_spec(spec: PDRCONSpec) -> bool:
    """Say whether a spec has the paper's symmetry, and no tie but those of twins."""
    has_own_ties = spec.graph is not None and not is_paired(spec.graph)
    return spec._sides is None and isinstance(spec.links, str) and not has_own_ties


def may_tie(spec: PDRCONSpec) -> bool:
    """Say whether a spec has any links or ties, as one with no sides need not."""
    sides = known_sides(spec)
    return (spec.graph is not None and has_ties(spec.graph)) or bool(
        spec.links and not (isinstance(spec.links, str) and sides and sides.count == 1)
    )


def unit_groups(spec: PDRCONSpec, p: int) -> Array:
    """Label the variables that need one unit, so that a change of units keeps every tie."""
    groups = spec_symmetry(spec, p).groups
    if spec.graph is None or (is_paired(spec.graph) and isinstance(spec.links, str)):
        return groups
    entries = entries_of(spec.graph)
    ends = np.sort([groups[entries.rows], groups[entries.columns]], axis=0)
    is_kept = (ends == ends[:, entries.starts][:, entries.labels]).all(axis=0)
    if has_gains(spec):  # The graph's vertices are then free.
        is_kept |= entries.rows == entries.columns
    return groups if is_kept.all() else np.zeros(p, dtype=int)


def units_for(spec: PDRCONSpec, S: Array) -> Array | None:
    """Return what the spec's `scale` multiplies each entry by, for data with the covariance S."""
    return entry_units("pairs", S, unit_groups(spec, len(S))) if spec.scale == "pairs" else None


def terms_for(spec: PDRCONSpec, p: int) -> Sequence[Term]:
    """Return a spec's terms, with the groups of `TwinGroup` made the orbits of its links."""
    if is_paired_spec(spec) or TwinGroup not in map(type, spec.terms):
        return spec.terms
    orbits = spec_symmetry(spec, p).orbits
    if spec.graph is not None:
        entries = entries_of(spec.graph)
        own = np.minimum(orbits, orbits.T)[entries.rows, entries.columns]
        if ((own != own[entries.starts][entries.labels]) & (entries.rows != entries.columns)).any():
            raise InputError(
                "TwinGroup cannot go with a graph that ties edges which the links do not join. "
                "Leave out one of the two."
            )
    return [OrbitGroup(x.weight, orbits) if type(x) is TwinGroup else x for x in spec.terms]


def is_penalised(spec: PDRCONSpec) -> bool:
    """Say whether a spec may have a cost or a bound that depends on the size of T."""
    spec = given_gains(spec)
    fuses = any(0 < spec.fusion(name) < math.inf for name in SYMMETRIES)
    return bool(spec.lambda1 or fuses or spec.terms or spec.latent)


def code_of(spec: PDRCONSpec) -> list[Term | Loss]:
    """Return the parts of a spec that hold a user's code."""
    loss = [loss_of(spec)] if loss_of(spec).holds_code else []
    return [*loss, *(term for term in spec.terms if type(term) not in BUILT_IN.values())]


def aligned_spec(spec: PDRCONSpec, names: tuple[str, ...], sides: Sides) -> PDRCONSpec:
    """Return a spec whose weights and graph are in the order of `names`, and carry them."""
    changes: dict[str, Any] = {name: x.aligned(name, names) for name, x in spec._weights.items()}
    if (
        spec.links == "chain"
        and sides.count > 2
        and isinstance(names, Sided)
        and not names.has_order
    ):
        raise InputError(
            f'links="chain" needs the order of the sides {checks.listing(names.titles)}, which '
            "names do not show. Give it with sides= (--sides)."
        )
    if spec.links and not isinstance(spec.links, str):
        changes |= {"links": _aligned_links(spec.links, spec._linked, names), "_linked": names}
    symmetry_for(sides, changes.get("links", spec.links))
    if spec.graph is not None:
        changes["graph"] = aligned_graph("The graph", spec.graph, names, sides)
    return on_sides(spec.replace(**changes) if changes else spec, sides)


def _aligned_links(links: Any, labels: tuple[str, ...] | None, names: tuple[str, ...]) -> Any:
    """Let links join the same variables, wherever those stand among `names`."""
    if labels is None or labels == names:
        return links
    positions = np.broadcast_to(np.arange(len(labels)), (len(labels),) * 2)
    before = align("The list of links", positions, labels, names)[0]
    return checked_links(np.argsort(before)[np.array(links)[:, before]])


def on_variables(spec: PDRCONSpec, order: Array) -> PDRCONSpec:
    """Return the spec for some of the variables, in an order that keeps twins together."""
    index = np.ix_(order, order)
    changes: dict[str, Any] = {name: x.matrix[index] for name, x in spec._weights.items()}
    if spec.graph is not None:
        changes["graph"] = PairedGraph(spec.graph.matrix[index])
    return spec.replace(**changes)


def _written(spec: PDRCONSpec, say: Notation, problem: str) -> str:
    definite, objective, constraints = _primal(spec, say)
    primal = [fill(say.definite, definite), *constraints]
    if checks.choice("problem", problem, PROBLEMS) == "primal":
        return say.laid_out({"minimise": objective, "subject to": primal})
    require_dual(spec, f"Writing the {problem}")
    duals = _duals(spec, say)
    if problem == "dual":
        return duals.problem(_note_on_links(spec, say) + [say.scaled] * (spec.scale == "pairs"))
    return duals.conditions(definite, primal)


def _is_in_blocks(spec: PDRCONSpec) -> bool:
    """Say whether to write the paper's blocks. A chain is meant for more sides than two."""
    return is_paired_spec(spec) and spec.links != "chain"


def _note_on_links(spec: PDRCONSpec, say: Notation) -> list[str]:
    if _is_in_blocks(spec) or not any(map(spec.fusion, SYMMETRIES)):
        return []
    links = repr(spec.links) if isinstance(spec.links, str) else f"the {len(spec.links)} given"
    return [fill(say.links, links)]


def _duals(spec: PDRCONSpec, say: Notation) -> Duals:
    U, V = (
        "" if x is None else name
        for x, name in ((spec.lasso_weights, " U"), (spec.fusion_weights, " V"))
    )
    lasso = [Bound(spec.lambda1, say.theta, say.lasso)]
    if not spec.penalize_diagonal:
        parts = {say.off_diagonal: spec.lambda1, say.diagonal: 0.0}
        lasso = [Bound(x, fill(k, say.theta), fill(k, say.lasso)) for k, x in parts.items()]
    return Duals(
        say,
        lasso=[own._replace(weights=U) for own in lasso],
        fusion=[own._replace(weights=V) for own in _fusions(spec, say)],
        is_paired=_is_in_blocks(spec),
        is_forced=any(_forced(spec)),
        is_nonpositive=NonPositive in map(type, spec.terms),
        are_groups=bool(spec._sides and spec._sides.independent),
        ridge=ridge_of(spec),
        latent=spec.latent,
    )


def _primal(spec: PDRCONSpec, say: Notation) -> tuple[str, list[str], list[str]]:
    """Write the precision matrix, the terms of the objective, and the constraints and notes."""
    spec, gains = given_gains(spec), [say.gains] if has_gains(spec) else []
    U, V = (
        None if w is None else x for w, x in ((spec.lasso_weights, "U"), (spec.fusion_weights, "V"))
    )
    lasso = say.theta if spec.penalize_diagonal else fill(say.off_diagonal, say.theta)
    terms = [say.term(spec.lambda1, lasso, U)] if spec.lambda1 else []
    constraints = []

    for strength, difference, *_ in _fusions(spec, say):
        if strength == math.inf:
            constraints.append(f"{difference} = 0")
        elif strength:
            terms.append(say.term(strength, difference, V, not _is_in_blocks(spec)))
    zeros, ties = _forced(spec)
    tied = say.ties if _is_in_blocks(spec) else say.classes
    constraints += [
        fill(text, count) for text, count in ((say.zeros, zeros), (tied, ties)) if count
    ]
    constraints += _note_on_links(spec, say)
    for term in spec.terms:
        written = term.written(latex=say is LATEX)
        terms += written.penalties
        constraints += written.constraints
    loss, *notes = loss_of(spec).written(say)
    precision = say.theta
    if spec.latent is not None:
        precision = f"({say.theta} - L)"
        terms.append(f"{spec.latent:.7g} {say.trace}")
        constraints.insert(0, say.semidefinite)
    if spec.scale == "pairs":
        constraints.append(say.scaled)
    if spec.factors:
        notes += [fill(say.observed, precision), fill(say.loadings, spec.factors)]
    if spec.reweight:
        notes.append(fill(say.reweighted, spec.reweight))
    if spec._sides and spec._sides.independent:
        notes.append(say.independent)
    loss = fill(loss, say.marginal if spec.factors else precision)
    return precision, [loss, *(f"+ {term}" for term in terms)], [*constraints, *notes, *gains]


def _fusions(spec: PDRCONSpec, say: Notation) -> list[Bound]:
    """List the differences that are fused, each with its strength and its multiplier."""
    vertex, inside, across = map(spec.fusion, SYMMETRIES)
    if _is_in_blocks(spec):
        within, between = (
            (f"{fill(say.block, a)} - {fill(say.block, b)}", fill(say.fusion_block, a))
            for a, b in (("LL", "RR"), ("LR", "RL"))
        )
        parts = [(vertex, say.diagonal, within), (inside, say.off_diagonal, within)]
        parts = [*([(vertex, "@", within)] if vertex == inside else parts), (across, "@", between)]
    else:
        moved = say.moved, say.of_link
        parts = [
            (vertex, say.diagonal, moved),
            (inside, say.inside, moved),
            (across, say.across, moved),
        ]
        parts = [(vertex, "@", moved)] if vertex == inside == across else parts
    return [
        Bound(x, fill(part, own), fill(part, multiplier)) for x, part, (own, multiplier) in parts
    ]


def _forced(spec: PDRCONSpec) -> tuple[int, int]:
    """Count the edges that the graph or the weights forbid, and the ties that they force."""
    if not (sizes := spec._sizes()):
        return 0, 0
    p = next(iter(sizes.values()))
    zeros = 0 if spec.graph is None else p * (p - 1) // 2 - spec.graph.n_edges
    if spec.lasso_weights is not None:
        rows, columns = np.nonzero(np.triu(np.isinf(spec.lasso_weights)))
        zeros += (
            len(rows)
            if spec.graph is None
            else int((labels_at(spec.graph, rows, columns) >= 0).sum())
        )
    ties = 0 if spec.graph is None else p + spec.graph.n_edges - spec.graph.n_parameters
    if spec.fusion_weights is not None:
        first, second, _ = spec_symmetry(spec, p).pairs
        is_fusable = np.array([getattr(spec, name) != "free" for name in SYMMETRIES])
        heavy = np.isinf(spec.fusion_weights.take([first, second])).any(axis=0)
        heavy &= is_fusable[spec_sides(spec, p).kinds(*np.divmod(first, p))]
        if spec.graph is not None:
            own, other = spec.graph.classes.take([first, second])
            heavy &= (own != other) | (own == 0)
        ties += int(heavy.sum())
    return zeros, ties


def _check_gains(spec: PDRCONSpec) -> None:
    what = 'ties="partial_correlation"'
    require_likelihood(loss_of(spec), what, "Leave out one of the two.")
    if spec.latent is not None:
        raise InputError(
            f"{what} (--ties) cannot go with latent=. Use factors= (--factors), which is the same "
            "model with a fixed rank."
        )


def _penalty(name: str, value: Any) -> float:
    if getattr(value, "ndim", 0) or isinstance(value, list):
        weights = WEIGHTS[name == "lambda2"]
        raise InputError(f"{name} must be one number. Give a matrix of multipliers as {weights}=.")
    return checks.number(name, value)


def _latent(value: Any) -> float | None:
    if value is not None and checks.number("latent", value) == 0:
        raise InputError(
            "latent must be above 0, or else any matrix would do for T. For a model without a "
            "low-rank part, leave it out."
        )
    return None if value is None else float(value)


def _mode(name: str, value: Any) -> str | float:
    if isinstance(value, str) and value in MODES:
        return value
    if isinstance(value, Real) and not isinstance(value, bool) and not value < 0:
        return "equal" if value == math.inf else checks.number(name, value)
    raise InputError(
        f"{name} must be {checks.listing(MODES)} or a non-negative number, but it is {value!r}."
    )
