"""A user's own term."""

import re
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.model.terms.term import Term, Written


class Custom(Term):
    """A penalty, constraints or both, written in cvxpy.

    It holds code, so it cannot be stored.

    Parameters
    ----------
    penalty : callable, optional
        Takes the cvxpy expression of the precision matrix T, left block first, and returns a
        convex scalar expression. It may make cvxpy variables of its own, and return
        ``(expression, constraints)``. The penalty is then the least that the expression can be.
    constraints : callable, optional
        Takes the same, and returns a list of convex constraints.
    prox : callable, optional
        ``prox(x, step)`` takes a symmetric array and a number. It returns the symmetric z that
        minimises ``step * penalty(z) + sum((z - x)**2) / 2`` under the constraints. With it the
        term runs on the ADMM, and without it on the conic backends only.
    name : str
        What messages and a compiled problem call the term.
    n_parameters : callable, optional
        Takes an estimate as an array, and returns its number of free parameters, for a term that
        ties or fixes some. Its ties are exact only to the solver's tolerance. The eBIC then uses
        this count, and scores the penalised estimate.
    weight : float
        Multiplies the penalty. `select` can tune it by the term's name.
    trust_prox : bool
        Whether to let certificates rest on `prox`. By default they come from the cvxpy form, which
        holds whatever `prox` does, but takes a conic solve for each fit.

    Examples
    --------
    >>> import numpy as np
    >>> import cvxpy as cp
    >>> pdrcon.terms.Custom(lambda T: 0.5 * cp.trace(T), name="trace").value(np.eye(4))
    2.0
    """

    def __init__(
        self,
        penalty: Callable[[Any], Any] | None = None,
        constraints: Callable[[Any], Any] | None = None,
        prox: Callable[[Array, float], Any] | None = None,
        *,
        name: str = "Custom",
        n_parameters: Callable[[Array], int] | None = None,
        trust_prox: bool = False,
        weight: float = 1.0,
    ) -> None:
        functions = {"penalty": penalty, "constraints": constraints, "prox": prox}
        for what, given in (functions | {"n_parameters": n_parameters}).items():
            if given is not None and not callable(given):
                raise InputError(
                    f"Custom's {what} must be a function, such as lambda T: ..., "
                    f"but it is a {type(given).__name__}."
                )
        if penalty is None and constraints is None:
            raise InputError("Custom needs its cvxpy form. Give penalty=, constraints= or both.")
        if trust_prox and prox is None:
            raise InputError("trust_prox needs a proximal map. Give prox=, or leave it out.")
        self._n_parameters, self.states_count = n_parameters, n_parameters is not None
        self.trust_prox = bool(trust_prox)
        self._penalty, self._constraints, self._prox = penalty, constraints, prox
        self._name = str(name)
        self.weight = checks.number(f"The weight of {self._name}", weight)

    def __repr__(self) -> str:
        name = "" if self.name == "Custom" else f", name={self.name!r}"
        weight = "" if self.weight == 1 else f", weight={self.weight!r}"
        return f"Custom(...{name}{weight})"

    @property
    def name(self) -> str:
        """What messages and a compiled problem call the term."""
        return self._name

    @property
    def has_prox(self) -> bool:
        """Whether the term has a proximal map, which the ADMM needs."""
        return self._prox is not None

    def form(self, T: Any) -> tuple[Any, list[Any]]:
        """Return the penalty and the constraints together, as they may share variables."""
        import cvxpy as cp

        constraints = [] if self._constraints is None else _listed(self._constraints(T))
        if self._penalty is None:
            return None, constraints
        cost = self._penalty(T)
        if isinstance(cost, tuple | list) and len(cost) == 2:
            cost, constraints = cost[0], constraints + _listed(cost[1])
            cost = cp.Constant(cost) if isinstance(cost, Real) else cost
        if not isinstance(cost, cp.Expression):
            raise InputError(
                f"The penalty of {self!r} gave a {type(cost).__name__}. "
                "Return a cvxpy expression, or one and a list of constraints."
            )
        return cost if self.weight == 1 else self.weight * cost, constraints

    def penalty(self, T: Any) -> Any:
        """Return the penalty of a cvxpy expression, or None if the term has none."""
        return self.form(T)[0]

    def constraints(self, T: Any) -> list[Any]:
        """Return the constraints on a cvxpy expression."""
        return self.form(T)[1]

    def prox(self, x: Array, step: float) -> Array:
        """Minimise ``step * penalty(z) + |z - x|^2 / 2`` over the z that meet the constraints."""
        if self._prox is None:
            return super().prox(x, step)
        x = np.array(x, dtype=float)  # A copy, which the user's function may write to.
        z = checks.real_array(f"The proximal map of {self!r}", self._prox(x, step * self.weight))
        if z.shape != x.shape or not np.isfinite(z).all():
            raise InputError(
                f"The proximal map of {self!r} must return a finite {len(x)} x {len(x)} matrix. "
                "Test it with pdrcon.testing.check_term."
            )
        return z

    def count(self, T: Array) -> int | None:
        """Return the number of free parameters of an estimate, or None to go by its graph."""
        if self._n_parameters is None:
            return None
        return checks.integer(f"The n_parameters of {self!r}", self._n_parameters(T.copy()), 0)

    def rescaled(self, factor: float) -> "Custom":
        """Return the term that gives the same model once S is multiplied by `factor`."""
        penalty, constraints, prox = self._penalty, self._constraints, self._prox
        return Custom(
            penalty and (lambda T: penalty(factor * T)),
            constraints and (lambda T: constraints(factor * T)),
            prox and (lambda x, step: np.asarray(prox(factor * x, step * factor**2)) / factor),
            weight=self.weight,
            name=self.name,
            n_parameters=self._n_parameters and (lambda T: self.count(factor * T) or 0),
            trust_prox=self.trust_prox,
        )

    def without_penalty(self) -> "Custom | None":
        """Return what a refit keeps: the constraints alone, or None if there are none."""
        if self._constraints is None:
            return None
        if self._penalty is None:
            return self
        return Custom(constraints=self._constraints, name=self.name)

    def written(self, latex: bool) -> Written:
        """Write the term by its name."""
        weight = "" if self.weight == 1 else f"{self.weight:.7g} "
        penalty, constraint = f"{self.name}(T)", f"T meets {self.name}"
        if latex:
            name = re.sub(r"[\\{}$&#^_%~]", " ", self.name)
            penalty, constraint = rf"\text{{{name}}}(\Theta)", rf"\Theta \text{{ meets {name}}}"
        return Written(
            () if self._penalty is None else (weight + penalty,),
            () if self._constraints is None else (constraint,),
        )


def _listed(constraints: Any) -> list[Any]:
    return list(constraints) if isinstance(constraints, list | tuple) else [constraints]


def refit_terms(terms: Iterable[Term], p: int) -> tuple[Term, ...]:
    """Return what the MLE of a chosen graph keeps of these terms: their constraints."""
    kept = (_constraints_of(x, p) if isinstance(x, Custom) else _unpenalised(x) for x in terms)
    return tuple(term for term in kept if term is not None)


def _unpenalised(term: Term) -> Term | None:
    """Keep the constraints of a class of terms that does not say what a refit should keep."""
    if (kept := term.without_penalty()) is None and type(term).constraints is not Term.constraints:
        return Custom(constraints=term.constraints, name=term.name)
    return kept


def _constraints_of(term: Custom, p: int) -> Term | None:
    """Keep the constraints that come with a penalty too, unless they only define it."""
    import cvxpy as cp

    T = cp.Variable((p, p), symmetric=True)
    cost, constraints = term.form(T)
    if cost is None:
        return term
    if not _binding(T, cost, constraints):
        return None
    return Custom(constraints=lambda T: _binding(T, *term.form(T)), name=term.name)


def _binding(T: Any, cost: Any, constraints: list[Any]) -> list[Any]:
    """Leave out the constraints on the variables by which the cost is worked out."""
    own = {x.id for x in cost.variables()} - {x.id for x in T.variables()}
    return [each for each in constraints if not own & {x.id for x in each.variables()}]
