"""The ADMM against SCS, on generated problems with one to three terms."""

import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import hypothesis
import numpy as np

import pdrcon
from paper_checks import runner
from paper_checks.claims import Claim
from pdrcon.model.linalg import distance
from pdrcon.model.symmetry import twin
from pdrcon.testing import Case, cases
from pdrcon.testing.conformance import quiet_settings

ACCURACY = 1e-5


def _compare(case: Case) -> dict:
    ours, theirs = (pdrcon.solve(case.spec, case.S, name) for name in ("admm", "scs"))
    T = ours.precision
    to_kink = np.abs([(x, x - twin(x)) for x in (T, theirs.precision)]) / np.abs(T).max()
    row = {
        "distance": distance(T, theirs.precision),
        "other graph": ours.graph != theirs.graph,
        "near a kink": bool(((to_kink > 0) & (to_kink < ACCURACY)).any()),
        "accepted": pdrcon.certify(case.spec, case.S, T).optimal,
        "fooled": False,
    }
    try:
        plain = pdrcon.solve(case.spec.replace(terms=[]), case.S).precision
    except pdrcon.NoSolutionError:
        return row
    passed = pdrcon.certify(case.spec, case.S, plain, tol=ACCURACY / 100).optimal
    return row | {"fooled": passed and distance(plain, T) > ACCURACY}


def agreement(batch: int, size: int) -> list[dict]:
    """Compare the two backends on a batch of problems that have a solution."""
    rows = []

    @hypothesis.seed(batch)
    @quiet_settings(size)
    @hypothesis.given(cases(5, extreme=False, terms=True))
    def run(case: Case) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pdrcon.ConvergenceWarning)
            try:
                rows.append(_compare(case))
            except pdrcon.NoSolutionError:
                hypothesis.reject()

    run()
    return rows


def claims(output: Path, quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Run the study."""
    found = runner.run(agreement, [(0, 8)] if quick else product(range(9), [60]), output, n_jobs)
    worst = found.distance.max()
    yield Claim(f"Largest distance, of {len(found)}", ACCURACY, f"{worst:.1e}", worst <= ACCURACY)
    for what, wrong in (
        ("Other graphs, away from kinks", found["other graph"] & ~found["near a kink"]),
        ("Optima that certify rejects", ~found.accepted),
        ("Optima without the terms that it accepts", found.fooled),
    ):
        yield Claim(what, 0, int(wrong.sum()), not wrong.any())
