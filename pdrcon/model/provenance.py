"""What a graph remembers of the model that it was found under."""

from dataclasses import dataclass

from pdrcon.model.loss import Loss


@dataclass(frozen=True)
class Provenance:
    """The likelihood behind a graph, which `mle`, `ebic` and the tests take from it."""

    loss: Loss
    factors: int
    ties: str
    is_nonpositive: bool
    is_chosen: bool
    """Whether data chose the zeros and ties, so that a test must allow for that choice."""
