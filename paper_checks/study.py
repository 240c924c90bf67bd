"""Section 7: the simulation study, beside the authors' own means."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import pdrcon
from paper_checks import figures, runner
from paper_checks.cancer import CUT, after_cut
from paper_checks.claims import Claim
from pdrcon import PDRCONSpec

SCENARIOS = {"none": 0.0, "half": 0.5, "full": 1.0}
SIZES = (100, 150, 200, 300, 500, 1000, 1500)
MEASURES = ["ppv", "tpr", "f1", "mcc", "n_parameters", "frobenius", "entropy"]
METHODS = ("pdglasso", "pdglasso, cut", "glasso, cut", "glasso")
KEYS = ["scenario", "method", "n"]


def _fits(data: pdrcon.PairedData) -> dict[str, pdrcon.Fit]:
    """Return both methods' estimates. The paper's glasso is the first stage of its search."""
    chosen = pdrcon.select(PDRCONSpec(scale="none"), data, gamma=0)
    return {"pdglasso": chosen.fit, "glasso": pdrcon.solve(PDRCONSpec(chosen.lambda1), data)}


def _refitted(method: str, last: dict, data: pdrcon.PairedData) -> pdrcon.Fit:
    name, _, cut = method.partition(", ")
    if last.get("data") is not data:  # One search serves all four methods.
        last |= {"data": data, **_fits(data)}
    fit = last[name]
    return pdrcon.mle(after_cut(fit) if cut else fit.graph, data)


def simulation(n: int, replicates: int, n_jobs: int) -> pd.DataFrame:
    """Return the mean scores of both methods, each with and without the cut."""
    last: dict = {}
    methods = {method: partial(_refitted, method, last) for method in METHODS}
    scenarios = {name: {"p": 100, "n": n, "symmetry": x} for name, x in SCENARIOS.items()}
    return runner.means(pdrcon.study(methods, scenarios, replicates, n_jobs=n_jobs), *MEASURES)


def claims(output: Path, quick: bool, n_jobs: int) -> Iterator[Claim]:
    """Run the study, write its figures and table, and check what the paper concludes from it."""
    by_size = {
        n: simulation(n, 1 if quick else 10, n_jobs) for n in ((300, 1000) if quick else SIZES)
    }
    means = pd.concat(by_size, names=["n"]).reorder_levels(KEYS).sort_index()
    authors = _authors()
    name = "simulation_quick" if quick else "simulation"
    (means if authors is None else means.join(authors)).to_csv(output / f"{name}.csv")
    figures.recovery(means, authors).savefig(output / f"{name}_figure_1.png", dpi=120)
    figures.differences(means, authors).savefig(output / f"{name}_figure_2.png", dpi=120)

    def gain(scenario: str, measure: str, rival: str = "glasso", own: str = "pdglasso") -> float:
        ours, theirs = (means.loc[(scenario, m), measure] for m in (own, rival))
        return float((ours - theirs).mean())

    for measure, sign in (
        ("n_parameters", -1),
        ("ppv", 1),
        ("f1", 1),
        ("mcc", 1),
        ("frobenius", -1),
        ("entropy", -1),
    ):
        if quick and measure == "f1":  # The paper finds it higher only in the larger samples.
            continue
        exact, cut = (gain("full", measure, rival) for rival in ("glasso", "glasso, cut"))
        what = f"Full symmetry: pdglasso's {measure}, against glasso"
        said = "higher" if sign > 0 else "lower"
        why = f"It is {cut:+.3g} against a glasso whose estimates below {CUT:g} are dropped."
        yield Claim(what, said, f"{exact:+.3g}", exact * sign > 0, why, cut * sign > 0)
    if quick:  # One model says too little about the finer points.
        return
    found = gain("none", "f1")
    yield Claim(
        "No symmetry: pdglasso's f1, against glasso",
        "comparable",
        f"{found:+.3g}",
        abs(found) < 0.05,
    )
    exact, cut = (gain("none", "n_parameters", rival) for rival in ("glasso", "glasso, cut"))
    both = gain("none", "n_parameters", "glasso, cut", "pdglasso, cut")
    why = (
        f"Against a glasso whose estimates below {CUT:g} are dropped, the difference is "
        f"{cut:+.0f}. With both methods cut it is {both:+.0f}. So a cut may be behind the finding."
    )
    yield Claim(
        "No symmetry: pdglasso's n_parameters, against glasso",
        "higher",
        f"{exact:+.0f}",
        exact > 0,
        why,
        cut > 0,
    )
    if authors is not None:
        yield from _against_authors(means, authors)


def _authors() -> pd.DataFrame | None:
    """Return the mean and standard deviation over the authors' ten replications, if at hand."""
    file = Path(os.environ.get("PDRCON_DATA", ".")) / "authors_simulation_summary.csv"
    if not file.exists():
        print(f"{file.name} is not in PDRCON_DATA, so the authors' means are left out.")
        return None
    return pd.read_csv(file, index_col=KEYS).sort_index()


def _against_authors(means: pd.DataFrame, authors: pd.DataFrame) -> Iterator[Claim]:
    def deviations(method: str) -> pd.Series:
        ours = means.xs(method, level="method")
        theirs = authors.xs(method.split(",")[0], level="method")
        z = {m: (ours[m] - theirs[f"{m}_mean"]) / theirs[f"{m}_sd"] for m in MEASURES}
        return pd.concat(z).abs()

    z = {method: deviations(method) for method in METHODS}
    close = {method: (values <= 3).mean() >= 0.9 for method, values in z.items()}
    for method, values in z.items():
        ours = f"{(values <= 3).sum()} of {len(values)}; at most {values.max():.1f} sd"
        # The authors' means of a method can match only one of its two versions.
        other = method.removesuffix(", cut") if "cut" in method else f"{method}, cut"
        explained = (f"They match the row {other!r} instead.", close[other])
        yield Claim(
            f"{method}: means within 3 sd of the authors'",
            "90% or more",
            ours,
            close[method],
            *explained,
        )
