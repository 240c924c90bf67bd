"""A conformance kit for solvers of this problem, built on Hypothesis."""

from pdrcon.base.errors import require

require("hypothesis", "testing")

from pdrcon.testing.case import Case  # noqa: E402
from pdrcon.testing.conformance import check_solver  # noqa: E402
from pdrcon.testing.coverage import Coverage  # noqa: E402
from pdrcon.testing.strategies import cases, covariances, graphs, specs  # noqa: E402
from pdrcon.testing.terms import check_term  # noqa: E402

__all__ = [
    "Case",
    "Coverage",
    "cases",
    "check_solver",
    "check_term",
    "covariances",
    "graphs",
    "specs",
]
