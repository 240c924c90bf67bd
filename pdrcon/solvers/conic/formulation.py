"""The problem as the paper writes it, in cvxpy.

This is the judge of the built-in solvers, so it is written from the spec, and not from their
normal form.
"""

import itertools
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.sides import SYMMETRIES
from pdrcon.model.graph import entries_of
from pdrcon.model.loss import GAUSSIAN
from pdrcon.model.loss import worth as loss_worth
from pdrcon.model.spec import (
    PDRCONSpec,
    is_paired_spec,
    loss_of,
    pivot_of,
    spec_sides,
    spec_symmetry,
    terms_for,
    units_for,
)
from pdrcon.model.terms.evaluation import has_own_variables
from pdrcon.model.terms.pairwise import PairwiseTerm
from pdrcon.model.terms.term import Term
from pdrcon.model.weights import tangent_factors

_APART = {
    "vertex": "diag(theta_LL - theta_RR)",
    "inside": "off(theta_LL - theta_RR)",
    "across": "theta_LR - theta_RL",
}


@dataclass(frozen=True)
class Formulation:
    """A cvxpy problem, its precision matrix, and the two lambdas as DPP parameters."""

    problem: Any
    theta: Any
    variable: Any
    """The same matrix, in the units in which the solver sees it."""
    lambda1: Any
    lambda2: Any
    units: list[Array]
    """What each constraint was divided by."""
    parts: dict[str, Any]
    """The loss, each penalty and each constraint, by name."""
    low_rank: Any = None
    worth: float = 1.0
    """What the objective was divided by."""


def formulate(
    spec: PDRCONSpec, S: Array, scale: Array | None = None, scaled_by: Array | None = None
) -> Formulation:
    """Write the model in cvxpy.

    With `scale`, the variable is the precision of ``Y_i / scale_i``. The problem is the same, but
    its cones see numbers near 1. The pairs take their units from `scaled_by`, or else from S.
    """
    p, sides = len(S), spec_sides(spec, len(S))
    lambda1 = cp.Parameter(nonneg=True, name="lambda1", value=spec.lambda1)
    lambda2 = cp.Parameter(nonneg=True, name="lambda2", value=spec.lambda2)
    X = cp.Variable((p, p), symmetric=True, name="theta")
    unit = np.ones((p, p)) if scale is None else 1 / np.outer(scale, scale)
    theta = X if scale is None else cp.multiply(unit, X)

    own_units = units_for(spec, S if scaled_by is None else scaled_by)
    pair = np.ones((p, p)) if own_units is None else own_units

    loss, scaled_S = loss_of(spec), S / pair
    worth = 1.0
    if scale is not None and not loss.is_likelihood:
        worth = loss_worth(loss, np.diag((unit * pair).diagonal()), scaled_S)

    def capped(unit: Array, strength: float | Array) -> Array:
        """Keep the cost of a unit near 1 too, where a penalty dwarfs the variances."""
        return unit if scale is None else unit / np.maximum(1, unit * strength / worth)

    ones, every = np.ones((p, p)), np.arange(p)
    codes = ones if spec.graph is None else spec.graph.matrix
    lasso = ones if spec.lasso_weights is None else spec.lasso_weights
    if not spec.penalize_diagonal:
        lasso = lasso * (1 - np.eye(p))

    zero = (codes == 0) | np.isinf(lasso)
    if sides.independent:
        zero |= sides.are_across(every[:, None], every)
    hidden = None if spec.latent is None else cp.Variable((p, p), symmetric=True, name="low_rank")
    if not loss.is_likelihood:
        own_unit = None if scale is None else unit * pair
        matrix = cp.multiply(pair, X) if scale is None else X
        costs = {"loss": term_parts(loss.as_term(scaled_S), matrix, own_unit)[0]}
    elif sides.independent:
        weights = np.ones(p) if sides.weights is None else sides.weights
        losses = (
            weights[k.start] * _gaussian(X[k, k], (S * unit)[k, k], f"S_{number}")
            for number, k in enumerate(sides.blocks, 1)
        )
        costs = {"loss": reduce(operator.add, losses)}
    else:
        costs = {"loss": _gaussian(X if hidden is None else X - hidden, S * unit, "S")}
    paid = np.where(zero, 0, lasso)
    if spec.reweight and (pivot := pivot_of(spec)) is not None:
        paid = paid * tangent_factors(spec.reweight, pivot, spec.lambda1 * paid)
    costs["lasso"] = lambda1 * _l1(theta, paid * pair, capped(unit, spec.lambda1 * pair))
    shown = "theta" if own_units is None else "units * theta"
    weighted = "U * " * (spec.lasso_weights is not None) + shown
    lassoed = weighted if spec.penalize_diagonal else f"off({weighted})"
    _printed_as(costs["lasso"], f"lambda1 * norm1({lassoed})")
    constraints = _vanishes("zeros", theta, zero, unit)
    for name, part in fusions(spec, zero).items():
        apart = _APART[name] if is_paired_spec(spec) else f"{name}(theta - P theta P')"
        if len(part.forced[0]):
            difference, size = _apart(theta, part.forced, unit)
            forced = _printed_as(cp.multiply(1 / size, difference), f"tied({apart})")
            constraints[f"{name} ties"] = forced == 0, size
        if part.per_lambda2 is None:
            continue
        costs[f"{name} fusion"] = 0.0 * lambda2
        if len(part.fused[0]):
            difference, size = _apart(theta, part.fused, unit)
            factor = pair[part.fused[:2]]
            size = capped(size, (spec.lambda2 * part.per_lambda2 + part.fixed) * factor)
            lengths = cp.abs(cp.multiply(1 / size, difference))
            strengths = [
                (lambda2, part.per_lambda2, "lambda2"),
                (1.0, part.fixed, spec.fusion(name)),
            ]
            weighted = "units * " * (own_units is not None) + "V * " * (
                spec.fusion_weights is not None
            )
            norm = f"norm1({weighted}({apart}))" if weighted else f"norm1({apart})"
            norm = norm if is_paired_spec(spec) else f"sum_P {norm} / 2"
            sums = (
                _printed_as(x * ((part.times * own * factor * size) @ lengths), f"{label} * {norm}")
                for x, own, label in strengths
                if own.any()
            )
            costs[f"{name} fusion"] = reduce(operator.add, sums)
    if loss.holds_code:
        constraints["semidefinite"] = X >> 0, unit
    low_rank = hidden
    if hidden is not None:
        assert spec.latent is not None
        costs["latent"] = spec.latent * (pair * unit).diagonal() @ cp.diag(hidden)
        constraints["low rank"] = hidden >> 0, unit
        low_rank = hidden if scale is None else cp.multiply(unit, hidden)

    for term in terms_for(spec, p):
        if scale is None:
            # Never X itself: cvxpy 1.6 and 1.7 lose the square of a bare symmetric variable.
            cost, own = term_parts(term, _printed_as(cp.multiply(pair, X), shown), None)
        elif isinstance(term, PairwiseTerm) and term.is_void():
            continue  # Its variables would cost nothing, and leave the solver less accurate.
        else:
            cost, own = term_parts(term, X, unit * pair)
        if cost is not None:
            costs[_new_name(term.name, costs | constraints)] = cost
        for constraint in own:
            name = term.name if cost is None else f"{term.name} constraint"
            constraints[_new_name(name, costs | constraints)] = constraint

    conditions = {name: constraint for name, (constraint, _) in constraints.items()}
    total = reduce(operator.add, costs.values())
    problem = cp.Problem(
        cp.Minimize(total if worth == 1 else total / worth), [*conditions.values()]
    )
    units = [unit for _, unit in constraints.values()]
    return Formulation(
        problem, theta, X, lambda1, lambda2, units, costs | conditions, low_rank, worth
    )


def _printed_as(expression: Any, text: str) -> Any:
    """Let an expression print as a formula, in place of its lists of indices and weights."""
    expression.name = partial(str, text)
    return expression


def _gaussian(K: Any, S: Array, label: str) -> Any:
    loss = GAUSSIAN.expression(K, S)
    _printed_as(loss.args[-1], f"trace({label} @ {K if K.args == [] else f'({K})'})")
    return loss


def _new_name(name: str, taken: Mapping[str, Any]) -> str:
    names = (name if k == 1 else f"{name} {k}" for k in itertools.count(1))
    return next(free for free in names if free not in taken)


def term_parts(term: Term, X: Any, unit: Array | None) -> tuple[Any, list[tuple[Any, Any]]]:
    """Write a term of ``unit * X``: its penalty, and each constraint with its divisor."""
    if unit is None or has_own_variables(term.form, X.shape[0]):
        # The units of a term's own variables are found later, from the cone program.
        cost, constraints = term.form(X if unit is None else cp.multiply(unit, X))
        return cost, [(constraint, 1.0) for constraint in constraints]
    typical = float(np.exp(np.log(unit).mean()))
    penalty = term.rescaled(typical).penalty(cp.multiply(unit / typical, X))
    constraints = term.constraints(cp.multiply(unit, X))
    examples = term.constraints(cp.Constant(unit * (np.eye(len(unit)) + 1) / 2))
    return penalty, list(map(_near_one, constraints, examples))


def _near_one(constraint: Any, example: Any) -> tuple[Any, float]:
    """Divide a constraint by the size of its numbers in an `example`, at a typical matrix."""
    sides = zip(constraint.args, example.args, strict=True)
    with np.errstate(all="ignore"):
        values = [np.abs(known.value) for side, known in sides if side.variables()]
    size = max(float(np.max(x, initial=0.0, where=np.isfinite(x))) for x in values)
    if not 0 < size < np.inf:
        return constraint, 1.0
    return constraint.copy([side / size for side in constraint.args]), size


def check_term_form(term: Term, p: int) -> None:
    """Refuse a term that cvxpy cannot write at this size, or cannot prove convex."""
    T = cp.Variable((p, p), symmetric=True)
    try:
        penalty, constraints = term.form(T)
    except InputError:
        raise
    except Exception as error:  # It is the user's code, and can fail in any way.
        raise InputError(
            f"{term!r} fails on a {p} x {p} cvxpy expression ({type(error).__name__}: {error}). "
            "Write it with cvxpy's functions, for a matrix of that size."
        ) from error
    if not all(isinstance(each, cp.constraints.Constraint) for each in constraints):
        raise InputError(f"The constraints of {term!r} must be a list of cvxpy constraints on T.")
    if penalty is not None and not penalty.is_scalar():
        raise InputError(f"The penalty of {term!r} has the shape {penalty.shape}. Sum it.")
    parts = constraints if penalty is None else [cp.Minimize(penalty), *constraints]
    variables = [variable for part in parts for variable in part.variables()]
    if T.id not in {variable.id for variable in variables}:
        raise InputError(f"{term!r} does not depend on T. Write it with the T that it is given.")
    if any(x.attributes["boolean"] or x.attributes["integer"] for x in variables):
        raise InputError(f"{term!r} is not convex, as it has an integer variable. Relax that.")
    for part in parts:
        if not part.is_dcp():
            raise InputError(
                f"{term!r} is not convex by cvxpy's rules (DCP), in {str(part)[:80]!r}. "
                "Rewrite it with cvxpy's convex functions."
            )
        if any(parameter.value is None for parameter in part.parameters()):
            raise InputError(f"{term!r} has a cvxpy parameter with no value. Give it one.")


def _apart(theta: Any, pairs: tuple[Array, ...], unit: Array) -> tuple[Any, Array]:
    """Return the differences between pairs of entries, and the larger unit of each pair."""
    first, second = pairs[:2], pairs[2:]
    return theta[first] - theta[second], np.maximum(unit[first], unit[second])


def _upper(matrix: Any, mask: Array, unit: Array) -> tuple[Any, tuple[Array, ...]]:
    """Pick the marked entries of a symmetric or antisymmetric matrix, each once, in their unit."""
    index = np.nonzero(np.triu(mask))
    return cp.multiply(1 / unit[index], matrix[index]), index


def _l1(matrix: Any, weights: Array, unit: Array) -> Any:
    """Return ``sum(weights * |matrix|)``."""
    if not weights.any():
        return 0.0
    entries, index = _upper(matrix, weights > 0, unit)
    return (weights * unit * (2 - np.eye(len(weights))))[index] @ cp.abs(entries)


def _vanishes(name: str, matrix: Any, mask: Array, unit: Array) -> dict[str, tuple[Any, Any]]:
    """Return the constraint that the marked entries are zero, with its units, if any are marked."""
    if not mask.any():
        return {}
    entries, index = _upper(matrix, mask, unit)
    return {name: (_printed_as(entries, "absent(theta)") == 0, unit[index])}


class Fusion(NamedTuple):
    """One kind of entry. Pairs of entries are four arrays: two rows and columns."""

    forced: tuple[Array, ...]
    fused: tuple[Array, ...]
    times: Array
    """How often each fused difference counts, with its weight."""
    per_lambda2: Array | None
    """The share of lambda2 in its strength. None if this kind has no term in the objective."""
    fixed: Array
    """The rest of its strength."""


def fusions(spec: PDRCONSpec, zero: Array) -> dict[str, Fusion]:
    """List each kind's differences, given the entries that are forced to zero."""
    p = len(zero)
    own, other, times = _differences(spec_symmetry(spec, p).permutations, p)
    ends = np.array([own, other])
    kinds = spec_sides(spec, p).kinds(*np.divmod(ends, p))
    modes = [getattr(spec, name) for name in SYMMETRIES]

    def has(*wanted: str) -> Array:
        return np.asarray(np.array([mode in wanted for mode in modes])[kinds])

    weights = (
        np.ones(len(own))
        if spec.fusion_weights is None
        else spec.fusion_weights.take(ends).mean(axis=0)
    )
    classes = (np.zeros((p, p)) if spec.graph is None else spec.graph.classes).take(ends)
    is_coloured = (classes[0] == classes[1]) & (classes[0] > 0)
    is_forced = has("equal").any(axis=0) | (np.isinf(weights) & ~has("free").all(axis=0))
    is_open = ~(zero.take(ends).all(axis=0) | is_coloured)
    shares = has("fused").mean(axis=0)
    fixed = np.array([mode if isinstance(mode, float) else 0.0 for mode in modes])[kinds].mean(
        axis=0
    )
    is_paid = is_open & ~is_forced & (weights > 0) & (shares + fixed > 0)
    if spec.reweight and (pivot := pivot_of(spec)) is not None:
        in_one_triangle = np.where(is_paid, weights, 0.0) * times / (1 + (kinds[0] > 0))
        strengths = in_one_triangle * (spec.lambda2 * shares + fixed)
        weights = weights * tangent_factors(
            spec.reweight, np.subtract(*pivot.take(ends)), strengths
        )

    coloured = _coloured(spec)
    coloured = coloured[:, ~zero.take(coloured).all(axis=0)]
    coloured_kinds = spec_sides(spec, p).kinds(*np.divmod(coloured[0], p))

    listed = {}
    for kind, name in enumerate(SYMMETRIES):
        here = kinds[0] == kind
        forced = np.hstack(
            (ends[:, here & is_open & is_forced], coloured[:, coloured_kinds == kind])
        )
        paid = here & is_paid
        has_term = paid.any() or modes[kind] not in ("free", "equal")
        listed[name] = Fusion(
            forced=_as_entries(forced[:, np.lexsort(forced[::-1])], p),
            fused=_as_entries(ends[:, paid], p),
            times=times[paid] * weights[paid],
            per_lambda2=shares[paid] if has_term else None,
            fixed=fixed[paid],
        )
    return listed


def _differences(links: Array, p: int) -> tuple[Array, Array, Array]:
    """Go through every entry under every link. Return the distinct pairs, and half their counts."""
    flat = np.arange(p * p).reshape(p, p)
    upper = np.minimum(flat, flat.T)
    pairs = [np.sort([upper.ravel(), upper[np.ix_(link, link)].ravel()], axis=0) for link in links]
    every = np.hstack([np.empty((2, 0), dtype=int), *pairs])
    keys, counts = np.unique(
        (every[0] * p * p + every[1])[every[0] != every[1]], return_counts=True
    )
    return *np.divmod(keys, p * p), counts / 2


def _coloured(spec: PDRCONSpec) -> Array:
    """Pair each entry of the graph's classes with the one before it."""
    if spec.graph is None:
        return np.empty((2, 0), dtype=int)
    entries = entries_of(spec.graph)
    flat, later = (
        entries.rows * spec.graph.p + entries.columns,
        np.flatnonzero(np.diff(entries.labels) == 0),
    )
    return np.array([flat[later], flat[later + 1]])


def _as_entries(pairs: Array, p: int) -> tuple[Array, ...]:
    return (*np.divmod(pairs[0], p), *np.divmod(pairs[1], p))
