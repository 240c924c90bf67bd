"""A seeded study of the latent model, as `select` tunes it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pdrcon
from paper_checks import models, runner
from paper_checks.claims import Claim, bounded
from pdrcon.model.spec import filled
from pdrcon.simulation import Simulation

SPEC = filled(pdrcon.PDRCONSpec(scale="pairs"))
TUNE = {"latent": [0.2, 0.35, 0.5, 1]}


def confounded(factors: int, seed: int) -> Simulation:
    """Draw a planted model of 60 variables and 500 subjects, under some unobserved factors."""
    truth = models.planted(60, 500, seed)
    return replace(truth, data=models.with_factors(truth.data, seed, factors))


def claims(quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Run the study, and print its table."""
    methods = {
        "select, latent": partial(pdrcon.select, SPEC, tune=TUNE),
        "select": partial(pdrcon.select, SPEC),
        "learn, factors": partial(pdrcon.learn, SPEC, factors="auto"),
    }
    scenarios = {f"{r} factors": partial(confounded, r) for r in ((1,) if quick else (0, 1, 3))}
    table = pdrcon.study(methods, scenarios, 1 if quick else 10, n_jobs=n_jobs)
    f1 = runner.means(table, "f1").f1
    for name, mean in f1.xs("select, latent", level="method").items():
        yield bounded(f"F1 of edges with tuned latent, {name}", mean, low=0.85)
    print(f"\n{table.summary('f1', 'seconds').round(3).to_string()}")
