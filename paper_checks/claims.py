"""A claim, its verdict, and the table of both."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Claim:
    """What a source says, what we find, and whether the two agree.

    A difference counts as explained only if the code that demonstrates the explanation succeeded.
    """

    what: str
    theirs: object
    ours: object
    agrees: bool
    explanation: str = ""
    demonstrated: bool = False

    @property
    def verdict(self) -> str:
        """Return "agrees", "explained" or "DIFFERS"."""
        return "agrees" if self.agrees else "explained" if self.demonstrated else "DIFFERS"


def same(
    what: str, theirs: object, ours: object, within: float = 0.0, **explained: object
) -> Claim:
    """Claim that two numbers, or two sequences of numbers, differ by at most `within`."""
    agrees = np.shape(theirs) == np.shape(ours) and np.allclose(ours, theirs, rtol=0, atol=within)
    return Claim(what, theirs, ours, bool(agrees), **explained)


def bounded(what: str, value: float, low: float = -np.inf, high: float = np.inf) -> Claim:
    """Claim that a figure meets a target."""
    target = f"at most {high:g}" if high < np.inf else f"at least {low:g}"
    return Claim(what, target, f"{value:.3f}", bool(low <= value <= high))


def report(title: str, claims: Iterable[Claim], source: str = "paper") -> int:
    """Print a section. Return the number of differences that are not explained."""
    print(f"\n{title}\n{'':<10} {'claim':<56} {source:<34} pdrcon")
    failures = 0
    for claim in claims:
        print(f"{claim.verdict:<10} {claim.what:<56} {_text(claim.theirs):<34} {_text(claim.ours)}")
        if claim.explanation and not claim.agrees:
            print(textwrap.indent(textwrap.fill(claim.explanation, 110), " " * 13))
        failures += claim.verdict == "DIFFERS"
    return failures


def _text(value: object) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return " ".join(map(_text, value))
    return f"{value:.8g}" if isinstance(value, float) else str(value)
