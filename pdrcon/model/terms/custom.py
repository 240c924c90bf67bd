"""A user's own term."""

import re
from collections.abc import Callable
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
        convex scalar expression.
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
    trust_prox : bool
        Whether to let certificates rest on `prox`. By default they come from the cvxpy form, which
        holds whatever `prox` does, but takes a conic solve for each fit.

    Examples
    --------
    >>> import cvxpy as cp
    >>> Custom(lambda T: 0.5 * cp.trace(T), name="trace").value(np.eye(4))
    2.0
    """

    _n_parameters: Callable[[Array], int] | None = None  # For terms pickled without it.

    def __init__(
        self,
        penalty: Callable[[Any], Any] | None = None,
        constraints: Callable[[Any], Any] | None = None,
        prox: Callable[[Array, float], Any] | None = None,
        *,
        name: str = "Custom",
        n_parameters: Callable[[Array], int] | None = None,
        trust_prox: bool = False,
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

    def __repr__(self) -> str:
        return "Custom(...)" if self.name == "Custom" else f"Custom(..., name={self.name!r})"

    @property
    def name(self) -> str:
        """What messages and a compiled problem call the term."""
        return self._name

    @property
    def has_prox(self) -> bool:
        """Whether the term has a proximal map, which the ADMM needs."""
        return self._prox is not None

    def penalty(self, T: Any) -> Any:
        """Return the penalty of a cvxpy expression, or None if the term has none."""
        import cvxpy as cp

        if self._penalty is None:
            return None
        if not isinstance(returned := self._penalty(T), cp.Expression):
            raise InputError(
                f"The penalty of {self!r} gave a {type(returned).__name__}. "
                "Return a cvxpy expression."
            )
        return returned

    def constraints(self, T: Any) -> list[Any]:
        """Return the constraints on a cvxpy expression."""
        returned = [] if self._constraints is None else self._constraints(T)
        return list(returned) if isinstance(returned, list | tuple) else [returned]

    def prox(self, x: Array, step: float) -> Array:
        """Minimise ``step * penalty(z) + |z - x|^2 / 2`` over the z that meet the constraints."""
        if self._prox is None:
            return super().prox(x, step)
        x = np.array(x, dtype=float)  # A copy, which the user's function may write to.
        z = checks.real_array(f"The proximal map of {self!r}", self._prox(x, step))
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
        return Custom(
            self._penalty and (lambda T: self.penalty(factor * T)),
            self._constraints and (lambda T: self.constraints(factor * T)),
            self._prox and (lambda x, step: self.prox(factor * x, step * factor**2) / factor),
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
        penalty, constraint = f"{self.name}(T)", f"T meets {self.name}"
        if latex:
            name = re.sub(r"[\\{}$&#^_%~]", " ", self.name)
            penalty, constraint = rf"\text{{{name}}}(\Theta)", rf"\Theta \text{{ meets {name}}}"
        return Written(
            () if self._penalty is None else (penalty,),
            () if self._constraints is None else (constraint,),
        )
