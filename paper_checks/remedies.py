"""What `diagnose` names, what each remedy gains, and the level of the swaps after it.

Both sides of every null have one network. With a shift, the right side's means are higher.
"""

import shlex
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from json import loads
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from click.testing import CliRunner
from scipy import stats
from scipy.signal import lfilter

import pdrcon
from paper_checks import models, runner
from paper_checks.claims import Claim, bounded
from pdrcon import PairedData, PDRCONSpec
from pdrcon.cli import main
from pdrcon.losses import StudentT
from pdrcon.model.spec import filled
from pdrcon.simulation import Simulation

N, SHIFT = 300, 0.8
# diagnose offers factors only where there are many variables.
P, P_FOR_FACTORS = 10, 30
SWAPS, LEVEL = 20, 0.1
_LIKERT_CUTS = (-1.2, -0.3, 0.5, 1.3)

Margin = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]
# Each makes a table from symmetric normal rows Z, and from the shift of each variable.
KINDS: dict[str, Margin] = {
    "lognormal": lambda Z, shift, _: np.exp(2 * Z + shift),
    "Poisson": lambda Z, shift, _: stats.poisson.ppf(stats.norm.cdf(Z), 3 * np.exp(shift)),
    "binary": lambda Z, shift, _: 1.0 * (Z + shift > 0.5),
    "Likert": lambda Z, shift, _: 1.0 * np.digitize(Z + shift, _LIKERT_CUTS),
    "t, 3 df": lambda Z, shift, rng: Z / np.sqrt(rng.chisquare(3, (N, 1)) / 3) + shift,
    "series": lambda Z, shift, _: lfilter([1], [1, -0.7], Z, axis=0) + shift,
    "sites": lambda Z, shift, rng: Z + rng.normal(size=(3, P))[np.arange(N) * 3 // N] + shift,
    "factor": lambda Z, shift, rng: (
        Z + np.outer(rng.normal(size=N), rng.normal(size=len(Z.T))) + shift
    ),
}
# The options of the reading, and the spec.
OPTIONS = {
    "normal scores": ({"transform": "normal"}, PDRCONSpec()),
    "log": ({"transform": "log"}, PDRCONSpec()),
    "StudentT": ({}, PDRCONSpec(loss=StudentT())),
    "lags": ({"lags": 1}, PDRCONSpec()),
    "covariates": ({"covariates": ["site"]}, PDRCONSpec()),
    "factors": ({}, PDRCONSpec(factors=1)),
}
SETTINGS = [
    *(("normal scores", kind) for kind in ("lognormal", "Poisson", "binary", "Likert")),
    *(("log", "lognormal"), ("StudentT", "t, 3 df"), ("lags", "series")),
    *(("covariates", "sites"), ("factors", "factor")),
]


NORMAL, ROBUST = filled(PDRCONSpec()), filled(PDRCONSpec(loss=StudentT()))
REMEDIES: dict[str, Callable[[PairedData], pdrcon.LearnedGraph]] = {
    "none": lambda data: pdrcon.learn(NORMAL, _read_again(data)),
    "StudentT": partial(pdrcon.learn, ROBUST),
    "normal scores": lambda data: pdrcon.learn(NORMAL, _read_again(data, transform="normal")),
    "lags": lambda data: pdrcon.learn(NORMAL, _read_again(data, lags=1)),
    "factors": partial(pdrcon.learn, NORMAL, factors="auto"),
}
# How to spoil the data, the remedy, the check that should fail, and the number of factors.
SPOILINGS = {
    "t, 3 df": (partial(models.heavy_tailed, df=3), "StudentT", "tails", 0),
    "outliers": (models.with_outliers, "StudentT", "tails", 0),
    "lognormal": (models.lognormal, "normal scores", "skew", 0),
    "series": (models.as_series, "lags", "dependent rows", 0),
    "1 factor": (partial(models.with_factors, count=1), "factors", "hidden factors", 1),
    "3 factors": (partial(models.with_factors, count=3), "factors", "hidden factors", 3),
}


def _read_again(data: PairedData, **options: object) -> PairedData:
    return PairedData.from_samples(data.samples, as_is=True, **options)


def _spoilt(spoiling: str, seed: int) -> Simulation:
    truth = models.planted(60, 500, seed)
    return (
        truth
        if spoiling == "clean"
        else replace(truth, data=SPOILINGS[spoiling][0](truth.data, seed))
    )


def remedied(spoiling: str, remedies: Iterable[str], replicates: int, n_jobs: int) -> pd.Series:
    """Return the mean F1 of some remedies, on spoilt or on clean data."""
    methods, scenario = {name: REMEDIES[name] for name in remedies}, partial(_spoilt, spoiling)
    return runner.means(
        pdrcon.study(methods, {spoiling: scenario}, replicates, n_jobs=n_jobs), "f1"
    ).f1


def counted(spoiling: str, seed: int) -> list[dict]:
    """Say whether `learn` finds the true number of factors."""
    true = SPOILINGS[spoiling][3] if spoiling in SPOILINGS else 0
    count = REMEDIES["factors"](_spoilt(spoiling, seed).data).loadings.shape[1]
    return [{"data": spoiling, "right": count == true}]


def diagnosed(seed: int) -> list[dict]:
    """Say whether each spoiling is named, and whether several kinds of clean data are flagged."""
    data, row = models.planted(60, 500, seed).data, {}
    for name, (spoil, _, check, _) in SPOILINGS.items():
        row[name] = not pdrcon.diagnose(spoil(data, seed)).set_index("check").holds[check]
    clean = {
        "planted (60, 500)": data,
        "planted (200, 40)": models.planted(200, 40, seed).data,
        "hubs (20, 100)": models.hubs(20, 100, seed).data,
        "dense (60, 300)": pdrcon.simulate(60, 300, seed=seed).data,
        "dense (6, 20)": pdrcon.simulate(6, 20, seed=seed).data,
    }
    return [row | {name: not pdrcon.diagnose(x).holds.all() for name, x in clean.items()}]


def advised(genes: int, seed: int) -> list[dict]:
    """Count the edges that the command of ``pdrcon inspect`` finds among independent genes."""
    names = [f"gene{k}_{side}" for side in "TH" for k in range(genes)]
    with TemporaryDirectory() as folder:
        path = Path(folder, "counts.csv")
        pd.DataFrame(models.read_counts(genes, 100, seed), columns=names).to_csv(path, index=False)
        command = CliRunner().invoke(main, ["inspect", str(path)]).stdout.splitlines()[-1]
        words = shlex.split(command)[1:-2]  # All but the program and the folder.
        record = loads(CliRunner().invoke(main, [*words, "--swaps", "0", "--json"]).stdout)
    return [{"edges": record["n_edges"], "pairs": record["p"] // 2}]


def null(remedy: str, kind: str, shift: float, seed: int) -> list[dict]:
    """Say whether any difference is supported, in sides that have the same network."""
    rng, q = np.random.default_rng((seed, 7)), (P_FOR_FACTORS if kind == "factor" else P) // 2
    chain = 0.5 ** np.abs(np.subtract.outer(range(q), range(q)))
    Z = rng.multivariate_normal(np.zeros(2 * q), np.kron([[1, 0.4], [0.4, 1]], chain), N)
    names = [f"v{k}_{side}" for side in "LR" for k in range(q)]
    table = pd.DataFrame(KINDS[kind](Z, np.repeat([0, shift], q), rng), columns=names)
    options, spec = OPTIONS[remedy]
    if "covariates" in options:
        table["site"] = pd.Categorical(np.arange(N) * 3 // N)
    found = pdrcon.learn(
        spec, PairedData.from_samples(table, as_is=True, **options), swaps=SWAPS, seed=seed
    )
    any_supported = bool((found.differences.q_value <= LEVEL).any())
    return [{"remedy": remedy, "kind": kind, "shift": shift, "any": any_supported}]


def claims(output: Path, quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Run the studies, and hold each remedy to the level of the test."""

    def run(job: Callable, settings: Iterable[tuple], few: int, many: int) -> pd.DataFrame:
        seeded = [(*own, seed) for own in settings for seed in range(few if quick else many)]
        return runner.run(job, seeded, output, n_jobs)

    for name, share in run(diagnosed, [()], 10, 100).mean().items():
        bounds = {"low": 0.9} if name in SPOILINGS else {"high": 0.1}
        yield bounded(f"Share of data sets that diagnose flags: {name}", share, **bounds)

    tried = {name: [own[1]] if quick else [own[1], "none"] for name, own in SPOILINGS.items()}
    tried["clean"] = list(REMEDIES)
    f1 = pd.concat(remedied(*own, 1 if quick else 20, n_jobs) for own in tried.items())
    for name, (_, remedy, _, _) in SPOILINGS.items():
        yield bounded(f"F1 of edges: {name}, with {remedy}", f1[name, remedy], low=0.95)
    yield bounded(
        "The most F1 lost on clean data", f1["clean", "none"] - f1["clean"].min(), high=0.01
    )
    print(f"\n{f1.round(3).to_string()}")
    counts = run(counted, product(("clean", "1 factor", "3 factors")), 1, 20)
    for name, right in counts.groupby("data").right.mean().items():
        yield bounded(f"Share with the right number of factors: {name}", right, low=0.9)

    counts = run(advised, [(2000 if quick else 20000,)], 1, 5)
    yield bounded("Most edges among 200 pairs of independent genes", counts.edges.max(), high=25)
    yield bounded("Pairs that inspect keeps", counts.pairs.min(), low=200, high=200)

    chosen, seeds = (SETTINGS[:1], range(5)) if quick else (SETTINGS, range(100))
    jobs = [(*own, shift, seed) for own, shift, seed in product(chosen, (0.0, SHIFT), seeds)]
    shares = runner.run(null, jobs, output, n_jobs).groupby(["remedy", "kind", "shift"], sort=False)
    for setting, share in shares["any"].mean().items():
        yield bounded(
            "Nulls with a discovery: {}, {}, shift {}".format(*setting), share, high=LEVEL
        )
