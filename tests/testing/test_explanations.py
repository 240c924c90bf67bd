"""The bench says why a solver fails, and what its failures share."""

import sys

import numpy as np
import pytest

import pdrcon
from pdrcon.testing import benchmark, cases, check_solver, problems
from tests.helpers import swap

pytestmark = pytest.mark.slow
SMALL = [x for x in problems() if x.p <= 16 and not x.spec.terms]
INVERSE = """
import sys
import numpy as np
S, A, B = np.split(np.loadtxt(sys.argv[1], skiprows=1), 3)
if A.any() or B.any():
    sys.exit(77)
np.savetxt(sys.argv[2], {} * np.linalg.inv(S))
"""


def half_on_vertices(spec, S):
    fusion = spec.fusion("vertex")
    return pdrcon.solve(spec.replace(vertex=fusion / 2) if 0 < fusion < np.inf else spec, S)


def averaging(spec, S):
    weights = spec.lasso_weights
    if weights is not None and np.isfinite(weights).all():
        spec = spec.replace(lasso_weights=(weights + swap(weights)) / 2)
    return pdrcon.solve(spec, S)


def test_the_cause_and_the_shared_trait_are_at_the_top_of_the_page(tmp_path):
    table = benchmark({"half": half_on_vertices, "mean": averaging}, SMALL, out=tmp_path)
    half, mean, speed = table.explain()
    assert "all fuse the vertices" in half
    assert half.endswith("the fusion of the vertices is off by a factor of 0.5.")
    assert "all have unequal lasso weights" in mean
    assert "times as fast as" in speed
    messages = table.failures().query("solver == 'half'").message
    assert messages.str.startswith("the fusion of the vertices").mean() >= 0.95
    page = (tmp_path / "bench.html").read_text()
    assert page.index(half) < page.index("<table") < page.index("median seconds")


@pytest.mark.parametrize(("solver", "code"), [("half_on_vertices", 1), ("averaging", 0)])
def test_strict_makes_a_wrong_answer_an_exit_code(solver, code, cli):
    options = "bench", "--problems", "class-ff*", "--function", f"mine={__name__}:{solver}"
    assert (cli(*options).exit_code, (run := cli(*options, "--strict")).exit_code) == (0, code)
    assert ("The runs that were not solved, of" in run.stdout, run.stderr) == (bool(code), "")


def test_check_solver_takes_a_program():
    plain = cases(extreme=False).map(lambda x: type(x)(pdrcon.PDRCONSpec(), x.S + np.eye(len(x.S))))
    options = {"strategy": plain, "max_examples": 2, "verbose": False}
    covered = check_solver([sys.executable, "-c", INVERSE.format(1)], **options).problems
    assert covered.answered.any() and not covered.answered.all()
    with pytest.raises(AssertionError, match=r"covariance is off by a factor of 0\.25"):
        check_solver([sys.executable, "-c", INVERSE.format(4)], **options)
    with pytest.raises(pdrcon.InputError, match="list of strings"):
        check_solver("Rscript solver.R")
