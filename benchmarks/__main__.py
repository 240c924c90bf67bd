"""The command. It prints Markdown tables."""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import pdrcon
from benchmarks import cases, measure, races, recovery, solvers, tables
from benchmarks import choice as other_problems
from benchmarks import large as large_problems
from benchmarks.cases import Case
from pdrcon import PairedData, PDRCONSpec
from pdrcon.model.spec import filled
from pdrcon.output.report.bench import common_runs
from pdrcon.reader.names import markers
from pdrcon.solvers.registry import BACKENDS
from pdrcon.testing.bench.runner import Runner

_BUILD = Path(__file__).parents[1] / "build"
_ROUNDS, _PATIENCE = 3, 900
# A forked process has its own peak memory, but its first call is not warm.
_FORK_FROM = 500


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _header(*cells: str) -> None:
    print()
    _row(*cells)
    _row(*["---"] * len(cells))


def _against(
    title: str, problems: Sequence[Case], names: Sequence[str], limit: int = races.LIMIT
) -> None:
    """Race some solvers, and sum up the first one's gain over the last."""
    _header(title, "Edges", *names)
    gains = []
    with Runner(limit) as run:
        for case in problems:
            problem, rows = races.race(run, case, names)
            _row(case.name, problem.graph.n_edges, *races.cells(rows))
            if (rival := rows[names[-1]])["status"] != "declined":
                gains.append(np.fmin(rival["seconds"], limit) / rows[names[0]]["seconds"])
    mean = np.exp(np.log(gains).mean())
    print(f"\nGain over {names[-1]}: geometric mean {mean:.1f}, least {min(gains):.1f}.")


def lasso() -> None:
    """Race the fastest peer, at lambda2 = 0."""
    _against("lambda2 = 0", cases.realistic(), ["auto", *filter(solvers.has_r, ["glassoFast"])])


def peers() -> None:
    """Race the other graphical-lasso codes, on the smaller cases."""
    names = ["auto", *filter(solvers.has_r, ("glasso", "huge")), "scikit-learn", "GGLasso"]
    _against("lambda2 = 0", cases.realistic()[:6:2], names)


def backends() -> None:
    """Race pdrcon's own backends, and GGLasso where it can fuse."""
    _against("With fusion", cases.FUSED, [*BACKENDS, "GGLasso"])


def terms() -> None:
    """Race the ADMM and SCS on each built-in term."""
    _against("Term, at p = 100", cases.WITH_TERMS, ["admm", "scs"])


def latent() -> None:
    """Race GGLasso on the latent model, without fusion."""
    _against("Latent model", cases.LATENT, ["admm", "GGLasso"], _PATIENCE)


def groups() -> None:
    """Race GGLasso on three independent groups of 200 subjects, fused in a chain."""
    _against("Three groups", cases.GROUPS, ["auto", "GGLasso"], _PATIENCE)


def bench() -> None:
    """Run the test bench at default settings, and draw its profiles into build/."""
    peers = ["scikit-learn", *filter(solvers.has_r, ["glassoFast"])]
    named = {name: name for name in BACKENDS} | {x: solvers.solver(x, 1e-8) for x in peers}
    table = pdrcon.testing.benchmark(named, timeout=10, out="build/bench", overwrite=True)
    summary = table.summary().drop(columns="median_seconds")
    _header("Solver", *summary.columns)
    for name, *counts, error in summary.itertuples():
        _row(name, *counts, f"{error:.0e}")
    figure = Figure(figsize=(8, 8), layout="constrained")
    for ax, rows in zip(figure.subplots(2), (table, common_runs(table)), strict=True):
        pdrcon.plot.profiles(rows, ax)
    figure.savefig(_BUILD / "profiles.png", dpi=100)


def _whole(name: str, p: int, call: partial) -> None:
    if p < _FORK_FROM:
        seconds, peak = min(measure.fastest(call, 1.0) for _ in range(_ROUNDS)), ""
    else:
        seconds, used = measure.in_child(call, _PATIENCE)
        peak = f"{used / 1e6:,.0f} MB"
    _row(name, f"{seconds:.2g} s", f"{float(f'{seconds / measure.unit(p):.2g}'):,g} E", peak)


def workflows() -> None:
    """Time whole selections, MLEs and large fits, at default settings."""
    _header("Analysis", "Time", "Time, in E(p)", "Peak memory")
    for name, spec, data, gamma in (
        ("cancer, tied vertices", PDRCONSpec(vertex="equal", scale="none"), cases.cancer(), 0.5),
        ("simulated (100, 300)", PDRCONSpec(scale="none"), cases.simulated(), 0),
    ):
        select = partial(pdrcon.select, spec, data, gamma)
        _whole(f"Selection: {name}", data.p, select)
        _whole(f"MLE of its graph: {name}", data.p, partial(pdrcon.mle, select().graph, data))
    genes = PairedData.from_samples(tables.expression(1800, 114))
    select = partial(pdrcon.select, PDRCONSpec(scale="none"), genes, patience=3)
    _whole("Selection: expression (1800, 114), patience 3", 1800, select)
    for case in (cases.CONNECTED, cases.SPLIT):
        call = partial(pdrcon.solve, case.spec, case.data())
        _whole(f"Fused fit: {case.name}", case.data().p, call)


def derivatives() -> None:
    """Time the gradient of a fresh fit beside that fit, with fusion at a tenth of lambda1."""
    _header("Gradient", "Edges", "Fit", "Gradient, in fits")
    for case in (cases.realistic()[k] for k in (0, 1, 2, 9, 11)):
        spec, data = case.spec.replace(lambda2=case.spec.lambda1 / 10), case.data()
        solve, G = partial(pdrcon.solve, spec, data), data.covariance
        fits = [solve() for _ in range(1 + _ROUNDS)]
        gradient = min([measure.fastest(partial(x.gradient, G), 1e-9) for x in fits])
        seconds = measure.fastest(solve)
        _row(
            case.name,
            fits[0].graph.n_edges,
            f"{1000 * seconds:.1f} ms",
            f"{gradient / seconds:.1f}",
        )


def learn() -> None:
    """Follow the cost of `learn` as p grows."""
    search = partial(pdrcon.learn, filled(PDRCONSpec()), search="likelihood")
    search(PairedData.from_samples(tables.planted(120, 300)))
    _header("learn", "Time", "Time, in E(p)", "Peak memory")
    _whole("cancer (178, 114)", 178, partial(search, cases.cancer()))
    for table, n, sizes in (
        (tables.brain, 200, [400]),
        (tables.planted, 500, [200, 500, 1000, 2000, 5000]),
        (tables.expression, 114, [400, 800, 1800]),
    ):
        for p in sizes:
            data = PairedData.from_samples(table(p, n))
            _whole(f"{table.__name__} ({p}, {n})", p, partial(search, data))


def large() -> None:
    """Time fits and searches of whole transcriptomes, with fusion at a tenth of lambda1."""
    _header("Work", "Time", "Time, in F", "Peak memory")
    warm = PairedData.from_samples(tables.large_planted(4000, 200))
    pdrcon.solve(PDRCONSpec(0.25, 0.02), warm)
    pdrcon.learn(PDRCONSpec(), warm, search="regressions")
    for name, X, work in large_problems.jobs():
        seconds, used = measure.in_child(partial(large_problems.run, work, X), _PATIENCE)
        passes = seconds / large_problems.one_pass(*X.shape)
        _row(name, f"{seconds:.3g} s", f"{passes:.1f} F", f"{used / 1e6:,.0f} MB")


def growth() -> None:
    """Plot the cost of a fused fit against p, into build/."""
    names = ("auto", "admm", "nested-admm", "scs")
    times = {name: [] for name in (*names, "one eigendecomposition")}
    for case in cases.GROWING:
        data = case.data()
        times["one eigendecomposition"].append(measure.unit(data.p))
        for name in (name for name in names if not np.isnan(times[name]).any()):
            call = partial(pdrcon.solve, case.spec, data, name)
            times[name].append(measure.in_child(call, races.LIMIT).seconds)
    ax = Figure(figsize=(6.4, 4.2), layout="constrained").subplots()
    sizes = [case.data.args[0] for case in cases.GROWING]
    looks = zip(
        ("o-", "s--", "^-.", "v:", "-"), ("#0072B2", "#D55E00", "#009E73", "k", "0.7"), strict=True
    )
    for (name, seconds), (form, colour) in zip(times.items(), looks, strict=True):
        ax.loglog(sizes[: len(seconds)], seconds, form, color=colour, label=name)
    ax.set(xlabel="Variables, p", ylabel="Seconds", title="A sparse fused fit, at default settings")
    ax.set_xticks(sizes, map(str, sizes))
    ax.legend(frameon=False)
    ax.figure.savefig(_BUILD / "cost.png", dpi=110)


def startup() -> None:
    """Time a fresh process up to its first small result."""
    _header("A fresh process", "Time")
    fit = "pdrcon.solve(pdrcon.PDRCONSpec(0.1, 0.1), [[2, 1], [1, 1]], {!r})"
    search = "pdrcon.learn(pdrcon.PDRCONSpec(), pdrcon.simulate(60, 300, degree=2.5).data)"
    subprocess.run([sys.executable, "-c", "import pdrcon"], check=True)  # Writes the bytecode.
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        # A run that fills a cache cannot be repeated.
        for name, code, cache, runs in (
            ("import pdrcon", "", first, _ROUNDS),
            ("First fit by the ADMM", fit.format("admm"), first, _ROUNDS),
            ("First fit after installing, while numba compiles", fit.format("auto"), first, 1),
            ("First fit later on, from numba's cache", fit.format("auto"), first, _ROUNDS),
            ("First `learn` after installing", search, second, 1),
        ):
            command = [sys.executable, "-c", f"import pdrcon; {code}"]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            call = partial(subprocess.run, command, env=environment, check=True)
            _row(name, f"{min(measure.fastest(call, 1e-9) for _ in range(runs)):.1f} s")


def choice() -> None:
    """Time the backends on the problems that the rule of "auto" is fitted on."""
    _header("Problem", "p", "n / p", "lambda1 / top", "Fused", *other_problems.BACKENDS, "auto")
    for *problem, times in other_problems.races():
        _row(*problem, *(f"{1000 * seconds:.1f} ms" for seconds in times.values()))


def recover() -> None:
    """Compare the F1 of edges with the best peers'."""
    if all(map(solvers.has_r, ("huge", "BDgraph", "qgraph"))):
        table = recovery.scores(recovery.SEEDS, (0.5, 0.25, "auto"))
        _header(*table.index.names, *table.columns)
        for setting, row in table.iterrows():
            _row(*setting, *(f"{f1:.2f}" for f1 in row))


def reading() -> None:
    """Read a CSV of 100,000 x 200, and take pandas as the measure."""
    import pandas as pd

    names = [f"v{k}_{side}" for side in "LR" for k in range(100)]
    _header("CSV of 100,000 x 200", "Time", "Peak memory")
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
            for _ in range(_ROUNDS)
        ]
    for name in readers:
        best = min((each[name] for each in runs), key=lambda run: run.seconds)
        _row(name, f"{best.seconds:.2f} s", f"{best.peak_bytes / 1e6:.0f} MB")


def _read_afresh(path: Path) -> None:
    """Read a table as if for the first time, with nothing remembered of its names."""
    for cached in vars(markers).values():
        getattr(cached, "cache_clear", lambda: None)()
    pdrcon.read(path, top=100)


def columns() -> None:
    """Read tables with ten times the columns, which should cost ten times as much."""
    _header("Rows x columns", "Time", "Peak memory")
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder, "wide.csv"), np.random.default_rng(0)
        for n, p in product((2, 200), (4_000, 40_000)):
            names = ",".join(f"G{k}_{side}" for side in "TN" for k in range(p // 2))
            np.savetxt(path, rng.standard_normal((n, p)), "%.6f", ",", header=names, comments="")
            runs = [measure.in_child(partial(_read_afresh, path), limit=60) for _ in range(_ROUNDS)]
            best = min(runs, key=lambda run: run.seconds)
            _row(f"{n} x {p:,}", f"{best.seconds:.2f} s", f"{best.peak_bytes / 1e6:.0f} MB")


def genes() -> None:
    """Read tables of 20 patients, with more and more genes in their rows."""
    import pandas as pd

    samples = [f"P{k}_{side}" for k in range(20) for side in "TN"]
    _header("Genes in rows", "Time", "For each gene")
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder, "genes.csv"), np.random.default_rng(0)
        for count in (2_000, 6_000, 20_000, 60_000):
            names = pd.Index([f"G{k}" for k in range(count)], name="gene")
            pd.DataFrame(rng.lognormal(3, 1, (count, 40)).round(2), names, samples).to_csv(path)
            read = partial(_read_afresh, path)
            seconds = min(measure.in_child(read, limit=60).seconds for _ in range(_ROUNDS))
            _row(f"{count:,}", f"{seconds:.2f} s", f"{1e6 * seconds / count:.0f} us")


PARTS = {
    part.__name__: part
    for part in (
        *(lasso, peers, backends, terms, latent, groups, bench),
        *(
            workflows,
            derivatives,
            learn,
            large,
            recover,
            growth,
            startup,
            reading,
            columns,
            genes,
            choice,
        ),
    )
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Run the benchmark on one thread, or only some PARTS of it."""
    warnings.simplefilter("ignore")
    _BUILD.mkdir(exist_ok=True)
    for backend in ("rows", "newton"):  # Each forked process would otherwise load the kernels anew.
        pdrcon.select(PDRCONSpec(), cases.simulated(), grid_size=4, backend=backend)
    pdrcon.solve(cases.CONNECTED.spec, cases.CONNECTED.data())  # Large parts have their own.
    pdrcon.solve(PDRCONSpec(1.0, 0.5), cases.simulated(20), "scs")
    for name in ("OPENBLAS", "OMP", "RAYON"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    with threadpool_limits(1):
        for name in parts or PARTS:
            PARTS[name]()


if __name__ == "__main__":
    main()
