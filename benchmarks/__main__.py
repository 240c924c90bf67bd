"""The command. It prints Markdown tables."""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

import pdrcon
from benchmarks import cases, learning, measure, recovery, solvers, tables
from benchmarks import choice as other_problems
from benchmarks.cases import Case
from benchmarks.measure import Run
from pdrcon import PDRCONSpec

_FIRST_RUNS: dict[tuple, Run] = {}


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _header(*cells: str) -> None:
    print()
    _row(*cells)
    _row(*["---"] * len(cells))


def _race(case: Case, names: Iterable[str], threads: int) -> tuple[pdrcon.Fit, dict[str, Run]]:
    """Time each solver. Later thread counts reuse the tolerance, or the failure, of the first."""
    truth, runs = pdrcon.solve(case.spec, case.data(), tol=1e-10), {}
    assert truth.certificate.error_bound < measure.TARGET / 10
    attempts = {
        name: partial(solvers.attempt, name, case, truth.precision, threads) for name in names
    }
    for name, attempt in attempts.items():
        if (first := _FIRST_RUNS.get(key := (name, case.name, case.spec))) is None:
            runs[name] = _FIRST_RUNS[key] = measure.loosest(attempt, solvers.tolerances(name))
        else:
            runs[name] = first if first.failure else replace(attempt(first.tol), tol=first.tol)
    # Taking turns keeps a slow spell of the machine from falling on one solver.
    for name in list(runs) * (measure.ROUNDS - 1):
        if not (run := runs[name]).failure and run.seconds < 3:
            again = attempts[name](run.tol).seconds
            runs[name] = replace(run, seconds=np.fmin(run.seconds, again))
    return truth, runs


def _ratios(runs: dict[str, Run]) -> list[str]:
    """Give the first solver's time, and every other as a multiple of it."""
    base, cells = next(iter(runs.values())).seconds, []
    for run in list(runs.values())[1:]:
        ratio = "" if np.isnan(run.seconds) else f"{run.seconds / base:,.1f}"
        cells.append(f"{run.failure} at {ratio}" if run.failure and ratio else run.failure or ratio)
    return [f"{base * 1000:,.1f}", *cells]


def _against(title: str, problems: list[Case], names: list[str], threads: int) -> None:
    """Race "auto" and others, the last of which is the one to beat."""
    _header(title, "Edges", "auto, ms", *names)
    gains = []
    for case in problems:
        truth, runs = _race(case, ["auto", *names], threads)
        rival = runs[names[-1]].seconds
        gains.append((measure.LIMIT if np.isnan(rival) else rival) / runs["auto"].seconds)
        _row(case.name, truth.graph.n_edges, *_ratios(runs))
    print(f"\nSpeed-up: geometric mean {np.exp(np.log(gains).mean()):.1f}, least {min(gains):.1f}.")


def lasso(threads: int) -> None:
    """Race the fastest peer, at lambda2 = 0."""
    peers = list(filter(solvers.has_r, ["glassoFast"]))
    _against("lambda2 = 0", cases.realistic(), ["newton", *peers], threads)


def fused(threads: int) -> None:
    """Race the baseline release, as no peer can fuse across the sides."""
    problems = cases.realistic(fusion=0.25)
    truth = np.eye(problems[0].data().p)
    solvers.attempt("0.1.0", problems[0], truth, threads, 1e-4, limit=120)  # numba compiles.
    _against("lambda2 = lambda1 / 4", problems, ["0.1.0"], threads)


def peers(threads: int) -> None:
    """Race the other graphical-lasso codes, on the smaller cases."""
    names = [*filter(solvers.has_r, ("glasso", "huge")), "scikit-learn", "GGLasso"]
    _header("lambda2 = 0", "auto, ms", *names)
    for case in cases.realistic()[:6:2]:
        _row(case.name, *_ratios(_race(case, ["auto", *names], threads)[1]))


def backends(threads: int) -> None:
    """Race pdrcon's own backends, and GGLasso where it can fuse."""
    names = ["auto", "rows", "newton", "admm", "nested-admm", "scs", "clarabel"]
    _header("With fusion", "Edges", "auto, ms", *names[1:], "GGLasso")
    for case in cases.FUSED:
        extra = ["GGLasso fused"] if case.spec.graph else []
        truth, runs = _race(case, names + extra, threads)
        _row(case.name, truth.graph.n_edges, *_ratios(runs), *([] if extra else ["cannot"]))


def choice(threads: int) -> None:
    """Time the backends on the problems that the rule of "auto" is fitted on."""
    _header("Problem", "p", "n / p", "lambda1 / top", "Fused", *other_problems.BACKENDS, "auto")
    for *problem, times in other_problems.races():
        _row(*problem, *(f"{1000 * seconds:.1f}" for seconds in times.values()))


def terms(threads: int) -> None:
    """Race the ADMM and SCS on each built-in term."""
    _header("Term, at p = 100", "Edges", "admm, ms", "scs")
    for case in cases.WITH_TERMS:
        truth, runs = _race(case, ["admm", "scs"], threads)
        _row(case.name, truth.graph.n_edges, *_ratios(runs))


def workflows(threads: int) -> None:
    """Time whole selections, MLEs and large fits, at default settings."""
    _header("Default settings", "Seconds", "In E(p)", "Peak, p x p arrays")

    def show(name: str, p: int, call: partial, rounds: int = measure.ROUNDS) -> None:
        units, runs = [], []
        for _ in range(rounds if p < 1500 else min(rounds, 2)):
            units.append(measure.unit(p))
            # A forked process has its own peak memory, but its first call is not warm.
            runs.append(
                measure.in_child(call, limit=1800)
                if p > 500
                else Run(measure.fastest(call, 1.5)[0])
            )
        run = min(runs, key=lambda run: run.seconds)
        peak = f"{run.peak_bytes / (8 * p * p):.1f}" if p > 500 else ""
        cost = f"{float(f'{run.seconds / min(units):.3g}'):,g}"
        _row(name, run.failure or f"{run.seconds:.3g}", cost, peak)

    for name, spec, data, gamma in (
        ("cancer, fV", PDRCONSpec(vertex="equal"), cases.cancer(), 0.5),
        ("simulated, p = 100", PDRCONSpec(), cases.simulated(), 0),
    ):
        select = partial(pdrcon.select, spec, data, gamma)
        show(f"Selection: {name}", data.p, select)
        show(f"MLE of its graph: {name}", data.p, partial(pdrcon.mle, select().graph, data))
    genes = pdrcon.PairedData.from_samples(tables.expression(1800, 114))
    show(
        "Selection: expression (1800, 114), patience 3",
        1800,
        partial(pdrcon.select, PDRCONSpec(), genes, patience=3),
    )
    for case in (cases.CONNECTED, cases.SPLIT):
        call = partial(pdrcon.solve, case.spec, case.data())
        show(f"Fused fit: {case.name}, {call().graph.n_edges:,} edges", case.data().p, call)


def learn(threads: int) -> None:
    """Race `learn` and release 0.2.0, and follow its cost as p grows."""
    _header("learn", "Seconds", "0.2.0", "eBIC above 0.2.0's")
    gains = []
    for name, now, then, excess in learning.race():
        gains.append(then / now)
        _row(name, f"{now:.3g}", f"{then / now:.1f}", f"{excess:+.2%}")
    print(f"\nSpeed-up: geometric mean {np.exp(np.log(gains).mean()):.1f}.")
    print("First run after installing: {:.1f} s, against {:.1f} s.".format(*learning.first_runs()))
    _header("learn", "Seconds", "In E(p)", "Peak, GB")
    for name, run, unit in learning.growth():
        _row(name, f"{run.seconds:.3g}", f"{run.seconds / unit:.3g}", f"{run.peak_bytes / 1e9:.2f}")


def recover(threads: int) -> None:
    """Compare the F1 of edges with the best peers'."""
    if all(map(solvers.has_r, ("huge", "BDgraph", "qgraph"))):
        table = recovery.scores(recovery.SEEDS, (0.5, 0.25, "auto"))
        _header(*table.index.names, *table.columns)
        for setting, row in table.iterrows():
            _row(*setting, *(f"{f1:.2f}" for f1 in row))


def growth(threads: int) -> None:
    """Plot the cost of a fused fit against p, into docs/."""
    from matplotlib.figure import Figure

    times = {name: [] for name in ("auto", "admm", "nested-admm", "scs", "one eigendecomposition")}
    for case in cases.GROWING:
        data = case.data()
        for name, found in times.items():
            if name.startswith("one"):
                found.append(measure.unit(data.p))
            elif not np.isnan(found).any():
                found.append(measure.in_child(partial(pdrcon.solve, case.spec, data, name)).seconds)
    ax = Figure(figsize=(6.4, 4.2), layout="constrained").subplots()
    sizes = [case.data.args[0] for case in cases.GROWING]
    looks = zip(
        ("o-", "s--", "^-.", "v:", "-"), ("#0072B2", "#D55E00", "#009E73", "k", "0.7"), strict=True
    )
    for (name, found), (form, colour) in zip(times.items(), looks, strict=True):
        ax.loglog(sizes[: len(found)], found, form, color=colour, label=name)
    ax.set(xlabel="Variables, p", ylabel="Seconds", title="A sparse fused fit, at default settings")
    ax.set_xticks(sizes, map(str, sizes))
    ax.legend(frameon=False)
    ax.figure.savefig(Path(__file__).parents[1] / "docs" / "cost.png", dpi=110)


def startup(threads: int) -> None:
    """Time a fresh process up to its first small fit, and take a large fit's peak memory."""
    _header("A fresh process", "Now", "0.1.0")
    fit = "; pdrcon.solve(pdrcon.PDRCONSpec(0.1, 0.1), [[2, 1], [1, 1]], {!r})"
    environments = [solvers.environment(release) for release in ("now", "0.1.0")]
    with tempfile.TemporaryDirectory() as cache:
        for name, code in (
            ("import pdrcon", ""),
            ("First fit, admm", fit.format("admm")),
            ("First fit after installing, auto (numba compiles)", fit.format("auto")),
            ("First fit later on, auto (from numba's cache)", fit.format("auto")),
        ):
            command = [sys.executable, "-P", "-c", f"import pdrcon{code}"]
            calls = (
                partial(subprocess.run, command, env=env | {"NUMBA_CACHE_DIR": cache}, check=True)
                for env in environments
            )
            _row(name, *(f"{measure.fastest(call, 1e-9)[0]:.2f} s" for call in calls))
    large = cases.CONNECTED
    shape = np.eye(large.data().p)
    runs = (solvers.attempt(name, large, shape, threads, 1e-8, 60) for name in ("now", "0.1.0"))
    _row("Peak memory of a fused fit, p = 2,000", *(f"{x.peak_bytes / 1e6:.0f} MB" for x in runs))


def reading(threads: int) -> None:
    """Read a CSV of 100,000 x 200, and take pandas as the measure."""
    import pandas as pd

    names = [f"v{k}_{side}" for side in "LR" for k in range(100)]
    _header("CSV of 100,000 x 200", "Seconds", "Peak, MB")
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder, "large.csv"), np.random.default_rng(0)
        values = rng.standard_normal((100_000, 200))
        np.savetxt(path, values, "%.6f", ",", header=",".join(names), comments="")
        readers = {"pandas.read_csv": pd.read_csv, "pdrcon.read": pdrcon.read}
        runs = [
            {
                name: measure.in_child(partial(read, path), limit=60)
                for name, read in readers.items()
            }
            for _ in range(measure.ROUNDS)
        ]
    for name in readers:
        best = min((each[name] for each in runs), key=lambda run: run.seconds)
        _row(name, f"{best.seconds:.2f}", f"{best.peak_bytes / 1e6:.0f}")


PARTS = {
    part.__name__: part
    for part in (
        *(lasso, fused, peers, backends, terms, workflows, learn, recover),
        *(growth, startup, reading, choice),
    )
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--threads", multiple=True, default=(1,), show_default=True, help="BLAS threads.")
def main(parts: tuple[str, ...], threads: tuple[int, ...]) -> None:
    """Run the benchmark, or only some PARTS of it."""
    warnings.simplefilter("ignore")
    small = Case("warm-up", PDRCONSpec(1.0, 0.5), partial(cases.simulated, 20))
    for name, solve in solvers.PYTHON.items():
        if name != "clarabel":  # Its threads, once started, would not survive a fork.
            solve(small, 1e-3)
    for backend in ("rows", "newton"):  # Each process would otherwise load these kernels anew.
        pdrcon.select(PDRCONSpec(), cases.simulated(), grid_size=4, backend=backend)
    for count in threads:
        print(f"\n### Threads: {count}")
        os.environ["RAYON_NUM_THREADS"] = str(count)
        with threadpool_limits(count):
            for name in parts or PARTS:
                if count == threads[0] or name not in ("growth", "startup"):
                    PARTS[name](count)


if __name__ == "__main__":
    main()
