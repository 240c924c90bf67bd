"""A test problem, and the changes to it whose effect on the solution is known."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array
from pdrcon.base.sides import plain_sides
from pdrcon.model.graph import PairedGraph
from pdrcon.model.loss import GAUSSIAN
from pdrcon.model.spec import PDRCONSpec, loss_of, on_variables
from pdrcon.model.terms import BUILT_IN
from pdrcon.model.twins import SYMMETRIES


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A spec and a covariance matrix. Its text form is Python that rebuilds both.

    Attributes
    ----------
    spec : PDRCONSpec
    S : ndarray
    """

    spec: PDRCONSpec
    S: Array

    def __repr__(self) -> str:
        values = {
            field.name: (getattr(self.spec, field.name), field.default)
            for field in fields(self.spec)
            if field.compare
        }
        changed = {
            k: v for k, (v, usual) in values.items() if isinstance(v, np.ndarray) or v != usual
        }
        arguments = ", ".join(f"{name}={_literal(value)}" for name, value in changed.items())
        return (
            "from numpy import array, inf\nfrom pdrcon import PairedGraph, PDRCONSpec\n"
            + (f"from pdrcon.terms import {', '.join(BUILT_IN)}\n" if self.spec.terms else "")
            + (
                ""
                if loss_of(self.spec) == GAUSSIAN
                else "from pdrcon.losses import DTrace, StudentT\n"
            )
            + f"spec = PDRCONSpec({arguments})\nS = {_literal(self.S)}"
        )


def _literal(value: Any) -> str:
    if isinstance(value, PairedGraph):
        return f"PairedGraph({value.matrix.tolist()})"
    return f"array({value.tolist()})" if isinstance(value, np.ndarray) else repr(value)


def permuted(case: Case, order: Array) -> Case:
    """Reorder the variables, or repeat some, in a way that keeps twins together."""
    return Case(on_variables(case.spec, order), case.S[np.ix_(order, order)])


def enlarged(case: Case, seed: int, p: int) -> Case:
    """Repeat the pairs until there are p variables, and weaken their correlations at random."""
    sides = plain_sides(len(case.S))
    repeated = permuted(case, sides.variables(np.arange(plain_sides(p).width) % sides.width))
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((2 * p, p)) + rng.standard_normal((2 * p, 1))
    # The entrywise product of two covariance matrices is one too.
    return Case(repeated.spec, repeated.S * np.corrcoef(noise.T))


def rescaled(case: Case, factor: float) -> Case:
    """Multiply S and every lambda by one factor, and let the terms follow."""
    if case.spec.scale == "pairs":
        return Case(case.spec, case.S * factor)
    values = {
        name: getattr(case.spec, name) for name in ("lambda1", "lambda2", "latent", *SYMMETRIES)
    }
    changes = {name: x * factor for name, x in values.items() if isinstance(x, float)}
    terms = [term.rescaled(factor) for term in case.spec.terms]
    return Case(case.spec.replace(**changes, terms=terms), case.S * factor)
