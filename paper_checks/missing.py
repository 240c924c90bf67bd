"""Seeded studies of missing values and covariates."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import pdrcon
from paper_checks import models, runner
from paper_checks.claims import Claim, bounded
from pdrcon import PairedData, PDRCONSpec
from pdrcon.model.spec import filled

SPEC = filled(PDRCONSpec())
SITES = 3


def dropout(p: int, replicates: int, n_jobs: int) -> pd.DataFrame:
    """Compare the likelihood of what was observed with that of the complete cases."""
    ways = {"likelihood": {"missing": "likelihood"}, "complete": {"drop_incomplete": True}}
    methods = {name: partial(_learn_after_dropout, **options) for name, options in ways.items()}
    table = pdrcon.study(
        methods, {"planted": partial(models.planted, p, 300)}, replicates, n_jobs=n_jobs
    )
    return runner.means(table, "f1", "entropy").loc["planted"]


def _learn_after_dropout(data: PairedData, **options: object) -> pdrcon.LearnedGraph:
    """Hide the right side of the third of the subjects whose left side sums highest."""
    X, left = data.samples.copy(), data.samples[:, : data.p // 2]
    score = (left / left.std(axis=0)).sum(axis=1)
    X[score > np.quantile(score, 2 / 3), data.p // 2 :] = np.nan
    return pdrcon.learn(SPEC, PairedData.from_samples(X, **options))


def _confounded(data: PairedData, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Add an age and a site that move every variable. Return the variables, and those two."""
    rng, X = np.random.default_rng((seed, 5)), data.samples
    age, site = rng.standard_normal(len(X)), rng.permutation(len(X)) % SITES
    effects = np.outer(age, rng.normal(1, 0.3, data.p)) + rng.normal(0, 0.5, (SITES, data.p))[site]
    variables = pd.DataFrame(X + effects * X.std(axis=0), columns=data.names)
    return variables, pd.DataFrame({"age": age, "site": site})


def _adjusted(variables: pd.DataFrame, covariates: pd.DataFrame) -> PairedData:
    return PairedData.from_samples(variables.join(covariates), covariates=["age", "factor(site)"])


def confounder(seed: int) -> list[dict]:
    """Count the false edges without a confounder, with one, and once it is adjusted for."""
    truth = models.planted(30, 300, seed)
    variables, covariates = _confounded(truth.data, seed)
    ways = {
        "clean": truth.data,
        "ignored": PairedData.from_samples(variables),
        "adjusted": _adjusted(variables, covariates),
    }
    found = {name: pdrcon.learn(SPEC, data).graph.matrix for name, data in ways.items()}
    absent = truth.graph.matrix == 0
    return [{name: int((codes[absent] != 0).sum()) // 2 for name, codes in found.items()}]


def claims(output: Path, quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Run the studies, and hold them to their targets."""
    for p in [20] if quick else [20, 60]:
        own, complete = dropout(p, 4 if quick else 20, n_jobs).itertuples()
        yield bounded(f"F1 with dropout, p = {p}, against complete cases", own.f1, low=complete.f1)
        yield bounded("Its entropy loss", own.entropy, high=complete.entropy)
    false = runner.run(confounder, product(range(2 if quick else 30)), output, n_jobs).mean()
    yield bounded(
        "False edges once a confounder is adjusted for", false.adjusted, high=false.clean + 1
    )
    yield bounded("False edges if it is ignored", false.ignored, low=false.clean + 1)
