"""The command. It prints Markdown tables."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

import pdrcon
from benchmarks import cases, measure, solvers
from benchmarks.cases import Case
from benchmarks.measure import Run
from pdrcon import PDRCONSpec

BUILT_IN = ["auto", "newton", "admm"]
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


def lasso(threads: int) -> None:
    """Race the graphical-lasso codes, at lambda2 = 0."""
    peers = [*filter(solvers.has_r, ("glasso", "huge")), "scikit-learn", "GGLasso"]
    _header("lambda2 = 0", "Edges", "auto, ms", *BUILT_IN[1:], *peers, "Speed-up")
    gains, peaks = [], {}
    for case in cases.LASSO:
        truth, runs = _race(case, BUILT_IN + peers, threads)
        times = [runs[name].seconds for name in peers if not runs[name].failure]
        gains.append(min(times, default=measure.LIMIT) / runs["auto"].seconds)
        gain = f"{'' if times else 'over '}{gains[-1]:.1f}"
        _row(case.name, truth.graph.n_edges, *_ratios(runs), gain)
        peaks[case.name] = _peaks(runs, truth.precision.nbytes)
    print(f"\nSpeed-up: geometric mean {np.exp(np.log(gains).mean()):.1f}, least {min(gains):.1f}.")
    _header("Peak memory, p x p arrays", *runs)
    for case in cases.LASSO[-3:]:
        _row(case.name, *peaks[case.name])


def _peaks(runs: dict[str, Run], array: int) -> list[str]:
    return ["" if np.isnan(x := run.peak_bytes) else f"{x / array:.0f}" for run in runs.values()]


def fused(threads: int) -> None:
    """Race the solvers that can fuse."""
    peers = ["nested-admm", "scs", "clarabel"]
    _header("With fusion", "Edges", "auto, ms", *BUILT_IN[1:], *peers, "GGLasso")
    for case in cases.FUSED:
        extra = ["GGLasso fused"] if case.spec.graph else []
        truth, runs = _race(case, BUILT_IN + peers + extra, threads)
        _row(case.name, truth.graph.n_edges, *_ratios(runs), *([] if extra else ["cannot"]))


def terms(threads: int) -> None:
    """Race the ADMM and SCS on each built-in term."""
    _header("Term, at p = 100", "Edges", "admm, ms", "scs")
    for case in cases.WITH_TERMS:
        truth, runs = _race(case, ["admm", "scs"], threads)
        _row(case.name, truth.graph.n_edges, *_ratios(runs))


def workflows(threads: int) -> None:
    """Time whole selections, MLEs and large fits, at default settings."""
    _header("Default settings", "Seconds", "In E(p)", "Peak, p x p arrays")

    def show(name: str, p: int, call: partial) -> None:
        units, runs = [], []
        for _ in range(measure.ROUNDS if p < 5000 else 1):
            units.append(measure.unit(p))
            # A forked process has its own peak memory, but its first call is not warm.
            runs.append(
                measure.in_child(call, limit=120) if p > 500 else Run(measure.fastest(call, 1.5)[0])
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
        show(f"Selection: {name}, by admm", data.p, partial(select, backend="admm"))
        show(f"MLE of its graph: {name}", data.p, partial(pdrcon.mle, select().graph, data))
    for case in (cases.CONNECTED, cases.SPLIT):
        call = partial(pdrcon.solve, case.spec, case.data())
        show(f"Fused fit: {case.name}, {call().graph.n_edges:,} edges", case.data().p, call)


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
    """Time a fresh process up to its first small fit."""
    _header("A fresh process", "Seconds")
    fit = "; pdrcon.solve(pdrcon.PDRCONSpec(0.1, 0.1), [[2, 1], [1, 1]], {!r})"
    with tempfile.TemporaryDirectory() as cache:
        for name, code in (
            ("import pdrcon", ""),
            ("First fit, admm", fit.format("admm")),
            ("First fit after installing, auto (numba compiles)", fit.format("auto")),
            ("First fit later on, auto (from numba's cache)", fit.format("auto")),
        ):
            began = time.perf_counter()
            env = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", f"import pdrcon{code}"], env=env, check=True)
            _row(name, f"{time.perf_counter() - began:.2f}")


PARTS = {part.__name__: part for part in (lasso, fused, terms, workflows, growth, startup)}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--threads", multiple=True, default=(1, 2), show_default=True, help="BLAS threads.")
def main(parts: tuple[str, ...], threads: tuple[int, ...]) -> None:
    """Run the benchmark, or only some PARTS of it."""
    warnings.simplefilter("ignore")
    small = Case("warm-up", PDRCONSpec(1.0, 0.5), partial(cases.simulated, 20))
    for name, solve in solvers.PYTHON.items():
        if name != "clarabel":  # Its threads, once started, would not survive a fork.
            solve(small, 1e-3)
    for count in threads:
        print(f"\n### Threads: {count}")
        os.environ["RAYON_NUM_THREADS"] = str(count)
        with threadpool_limits(count):
            for name in parts or PARTS:
                if count == threads[0] or name not in ("growth", "startup"):
                    PARTS[name](count)


if __name__ == "__main__":
    main()
