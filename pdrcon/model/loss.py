"""The loss: how badly a precision matrix T fits a covariance S."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.model.formula import Notation, fill
from pdrcon.model.terms.custom import Custom as CustomTerm

# Past the second, rounding spoils the likelihood's constant.
_LEAST_DF, _MOST_DF = 0.1, 1e6


class Loss:
    """What the rest of the package asks of any loss."""

    is_likelihood: ClassVar[bool] = False
    """If not, the loss acts on the scaled matrices, and has no barrier, deviance or eBIC."""
    weighs_subjects: ClassVar[bool] = False
    """Whether it needs the subjects' own values, to which EM gives weights."""
    is_quadratic: ClassVar[bool] = False
    """Whether it is the D-trace loss, which has an ADMM and a dual of its own."""
    holds_code: ClassVar[bool] = False
    """Whether a user wrote it, so that solvers know it only as a term in cvxpy."""
    name = "the loss"
    df: float | None = None

    @property
    def convex(self) -> "Loss":
        """The loss that a solver is given, which under EM is that of the M step."""
        return self

    def expression(self, T: Any, S: Array) -> Any:
        """Write the loss of a cvxpy expression."""
        raise NotImplementedError

    def value(self, T: Array, S: Array) -> float:
        """Return the loss of a symmetric array."""
        raise NotImplementedError

    def as_term(self, S: Array) -> CustomTerm:
        """Return the loss on given data as a term, which is how its cvxpy form is used."""
        name = Loss.name if self.name == "Custom" else self.name
        return CustomTerm(lambda T: self.expression(T, S), name=name)

    def written(self, say: Notation) -> tuple[str, ...]:
        """Write the loss of ``@``, and then any notes on it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Gaussian(Loss):
    """The paper's loss, ``tr(S T) - log det T``."""

    is_likelihood = True

    def written(self, say: Notation) -> tuple[str, ...]:
        """Write the loss of ``@``."""
        return (say.likelihood,)

    def expression(self, T: Any, S: Array) -> Any:
        """Write the loss of a cvxpy expression."""
        import cvxpy as cp

        return -cp.log_det(T) + cp.sum(cp.multiply(S, T))

    def prox(self, M: Array, S: Array, rho: float) -> Array:
        """Minimise the loss plus ``rho/2 |T - M|^2`` over T."""
        values, vectors = np.linalg.eigh(M - S / rho)
        # The positive root of t^2 - m t - 1/rho, in the form that does not cancel.
        root = np.abs(values) + np.sqrt(values**2 + 4 / rho)
        vectors *= np.sqrt(np.where(values > 0, root / 2, 2 / (rho * root)))
        return np.asarray(vectors @ vectors.T)


@dataclass(frozen=True)
class StudentT(Loss):
    """The likelihood of the multivariate t distribution, for heavy tails and outlying subjects.

    It is maximised by EM, which gives each subject a weight. The estimate is the inverse of the
    scatter matrix, whose zeros and ties are those of the inverse covariance.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom. By default they are estimated, up to 1,000.

    Examples
    --------
    >>> pdrcon.losses.StudentT(4)
    StudentT(df=4.0)
    """

    df: float | None = None
    is_likelihood = weighs_subjects = True

    def __post_init__(self) -> None:
        if self.df is not None:
            vars(self)["df"] = checks.number("df", self.df, _LEAST_DF, _MOST_DF)

    @property
    def convex(self) -> Loss:
        """The loss of the M step."""
        return GAUSSIAN

    def written(self, say: Notation) -> tuple[str, ...]:
        """Write the loss of ``@``, and its degrees of freedom."""
        return say.student, fill(say.student_df, "estimated" if self.df is None else f"{self.df:g}")


@dataclass(frozen=True)
class DTrace(Loss):
    """The loss ``tr(T S T) / 2 - tr(T)`` of Zhang and Zou (2014), which is no likelihood.

    Its lambdas have no unit, and lambda1 must be below 1 if it covers the diagonal.

    Examples
    --------
    >>> import numpy as np
    >>> pdrcon.losses.DTrace().value(np.eye(2), np.eye(2))
    -1.0
    """

    is_quadratic = True

    def written(self, say: Notation) -> tuple[str, ...]:
        """Write the loss."""
        return (say.dtrace,)

    def expression(self, T: Any, S: Array) -> Any:
        """Write the loss of a cvxpy expression."""
        import cvxpy as cp

        root = np.sqrt(S.diagonal())
        values, vectors = np.linalg.eigh(S / np.outer(root, root))
        factor = (vectors * np.sqrt(np.maximum(values, 0))).T * root
        return cp.sum_squares(factor @ T) / 2 - cp.trace(T)

    def value(self, T: Array, S: Array) -> float:
        """Return the loss of a symmetric array."""
        return float(np.vdot(S @ T, T) / 2 - np.trace(T))

    def gradient(self, T: Array, S: Array) -> Array:
        """Return the gradient among the symmetric matrices."""
        product = S @ T
        return np.asarray((product + product.T) / 2 - np.eye(len(T)))


class Custom(Loss):
    """A convex loss, written in cvxpy, for the conic backends.

    pdrcon knows no dual for it. So a fit can be "stationary", but has no gap and no error bound.
    It holds code, so it cannot be stored.

    Parameters
    ----------
    expression : callable
        Takes the cvxpy expression of the precision matrix T and the array S, and returns a convex
        scalar expression.
    name : str
        What messages call the loss.

    Examples
    --------
    >>> import numpy as np
    >>> import cvxpy as cp
    >>> loss = pdrcon.losses.Custom(lambda T, S: cp.sum_squares(S @ T - np.eye(len(S))))
    >>> loss.value(np.eye(2), 2 * np.eye(2))
    2.0
    """

    holds_code = True

    def __init__(self, expression: Callable[[Any, Array], Any], *, name: str = "Custom") -> None:
        if not callable(expression):
            raise InputError(
                "A Custom loss needs a function, such as lambda T, S: ..., but it got a "
                f"{type(expression).__name__}."
            )
        self._expression, self.name = expression, str(name)

    def __repr__(self) -> str:
        return "Custom(...)" if self.name == "Custom" else f"Custom(..., name={self.name!r})"

    def expression(self, T: Any, S: Array) -> Any:
        """Write the loss of a cvxpy expression."""
        return self._expression(T, S.copy())

    def value(self, T: Array, S: Array) -> float:
        """Return the loss of a symmetric array."""
        return self.as_term(S).value(T)

    def written(self, say: Notation) -> tuple[str, ...]:
        """Write the loss."""
        return (say.custom,)


GAUSSIAN = Gaussian()


def worth(loss: Loss, T: Array, S: Array) -> float:
    """Return the unit of a loss: about how much it changes, for each variable, as T doubles."""
    here = loss.value(T, S)
    changes = [abs(loss.value(factor * T, S) - here) for factor in (0.5, 2)]
    return sum(change for change in changes if change < np.inf) / len(T) or 1.0


def require_likelihood(loss: Loss, what: str, remedy: str) -> None:
    """Refuse a loss that is no likelihood."""
    if not loss.is_likelihood:
        raise InputError(f"{what} needs a likelihood, and the loss {loss!r} is not one. {remedy}")
