"""Time this checkout beside another one: ``python -m benchmarks.against FOLDER [PART ...]``.

Each runs in a process of its own, on one thread, and the two take turns. The jobs use public names
only, so any release from 0.5.0 on will do.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import click
import numpy as np

ROOT = Path(__file__).parents[1]
PARTS = ("lasso", "fused", "select", "search", "learn", "command", "first")
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "OMP")}
# A job that takes longer is run once.
_TURNS, _LONG_SECONDS = 3, 1.5
# What 0.5.0 advised for real tables. Later releases need none of it.
_ADVISED = ("--ties", "partial_correlation", "--loss", "StudentT")


def _jobs(part: str) -> dict[str, Callable[[], Callable[[], object]]]:
    """Name a part's jobs. Each prepares its data, and returns the call to be timed."""
    import pdrcon
    from benchmarks import cases, tables

    def on(table: Callable, p: int, n: int) -> Callable[[], pdrcon.PairedData]:
        return lambda: pdrcon.PairedData.from_samples(table(p, n))

    def job(function: Callable, spec: object, data: Callable, **options: object) -> Callable:
        return lambda: partial(function, spec, data(), **options)

    paper = pdrcon.PDRCONSpec(
        scale="none", ties="precision", factors=0, loss=pdrcon.losses.Gaussian()
    )
    robust = paper.replace(ties="partial_correlation", loss=pdrcon.losses.StudentT())
    if part in ("lasso", "fused"):
        chosen = cases.FUSED if part == "fused" else cases.realistic()
        return {case.name: job(pdrcon.solve, case.spec, case.data) for case in chosen}
    if part == "select":
        return {
            "cancer, tied vertices": job(
                pdrcon.select, paper.replace(vertex="equal"), cases.cancer
            ),
            "simulated (100, 300)": job(pdrcon.select, paper, cases.simulated, gamma=0),
        }
    sizes = {"brain": (148, 200), "expression": (200, 114), "planted": (200, 300)}
    named = {f"{k} {size}": on(getattr(tables, k), *size) for k, size in sizes.items()}
    named = {"cancer (178, 114)": cases.cancer, **named}
    if part == "learn":
        return {name: job(pdrcon.learn, robust, data, swaps=20) for name, data in named.items()}
    full = {name: job(pdrcon.learn, paper, data) for name, data in named.items()}
    large = on(tables.planted, 1000, 500)
    return full | {
        "planted (1000, 500)": job(pdrcon.learn, paper, large, search="likelihood"),
        "the same by regressions": job(pdrcon.learn, robust, large, search="regressions"),
    }


def serve(folder: str) -> None:
    """Answer each line, which names a part or one of its jobs, with the package in a folder."""
    sys.path.insert(0, folder)
    import pdrcon

    sys.path[0] = str(ROOT)
    from benchmarks import measure

    warnings.simplefilter("ignore")
    for line in sys.stdin:
        part, name = json.loads(line)
        if name is None:
            small, spec = pdrcon.simulate(120, 200, degree=3).data, pdrcon.PDRCONSpec(0.1, 0.1)
            pdrcon.select(spec, small, grid_size=3)
            pdrcon.learn(spec.replace(ties="partial_correlation"), small)
            print(json.dumps(list(_jobs(part))), flush=True)
            continue
        results, call = [], _jobs(part)[name]()
        seconds = measure.fastest(lambda: results.append(call()), 0.2)  # noqa: B023
        score = vars(results[0]).get("ebic")
        print(json.dumps([seconds, score if isinstance(score, float) else None]), flush=True)


def _worker(folder: Path, stack: ExitStack) -> Callable[..., list]:
    code = f"from benchmarks.against import serve; serve({str(folder)!r})"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | _ONE_THREAD, **pipes
    )
    stack.enter_context(process)

    def ask(*question: object) -> list:
        print(json.dumps(question), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return ask


def _in_process(part: str, workers: list[Callable[..., list]]) -> Iterator[tuple]:
    names, _ = (ask(part, None) for ask in workers)
    for name in names:
        turns = [[ask(part, name) for ask in workers]]
        while len(turns) < _TURNS and turns[0][0][0] < _LONG_SECONDS:
            turns.append([ask(part, name) for ask in workers])
        scores = " and ".join(f"{score:,.0f}" for _, score in turns[0] if score is not None)
        yield name, *np.min([[seconds for seconds, _ in turn] for turn in turns], axis=0), scores


def _timed(folder: Path, words: list[str], cores: int, **more: str) -> tuple[float, float]:
    """Return the seconds of a fresh process on so many cores, and its peak memory in MB."""
    began, allowed = time.perf_counter(), sorted(os.sched_getaffinity(0))[:cores]
    process = subprocess.Popen(
        [sys.executable, *words],
        cwd=folder,
        env=os.environ | more,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=partial(os.sched_setaffinity, 0, allowed),
    )
    _, status, used = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"{' '.join(words)} failed in {folder}.")
    return time.perf_counter() - began, used.ru_maxrss / 1000


def _fresh(part: str, folders: list[Path], room: Path) -> Iterator[tuple]:
    def row(name: str, old: tuple[float, float], new: tuple[float, float]) -> tuple:
        return name, old[0], new[0], f"{old[1]:.0f} and {new[1]:.0f} MB"

    if part == "first":
        code = "import pdrcon as P; P.learn(P.PDRCONSpec(), P.simulate(60, 300, degree=2.5).data)"
        caches = (tempfile.mkdtemp(dir=room) for _ in folders)
        runs = (_timed(x, ["-c", code], 1, NUMBA_CACHE_DIR=next(caches)) for x in folders)
        yield row("The first learn after installing", *runs)
        return
    study, cancer = room / "study.csv", Path(os.environ["PDRCON_DATA"], "breast_cancer.csv")
    with study.open("w") as file:
        subprocess.run([sys.executable, "-m", "pdrcon", "simulate", "--degree", "2.5"], stdout=file)

    def command(folder: Path, table: Path, cores: int, *flags: str) -> tuple[float, float]:
        out = ["--out", tempfile.mkdtemp(dir=room)]
        return _timed(folder, ["-m", "pdrcon", "learn", str(table.resolve()), *flags, *out], cores)

    for folder in folders:  # This fills the caches.
        command(folder, study, 1, "--swaps", "0", *_ADVISED)
    yield row("The README's example, on two cores", *(command(x, study, 2) for x in folders))
    advised = command(folders[0], cancer, 1, *_ADVISED)
    for cores in (1, 2):
        yield row(
            f"The cancer table, on {cores} of the cores", advised, command(ROOT, cancer, cores)
        )


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
def main(folder: Path, parts: tuple[str, ...]) -> None:
    """Time the checkout in FOLDER and this one, in all PARTS or in some."""
    folders = [folder.resolve(), ROOT]
    with ExitStack() as stack:
        room = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        workers = [_worker(own, stack) for own in folders]
        for part in parts or PARTS:
            is_fresh = part in ("command", "first")
            rows = _fresh(part, folders, room) if is_fresh else _in_process(part, workers)
            print(f"\n| {part} | There | Here | Gain | eBIC or memory |\n{'| --- ' * 5}|")
            gains = []
            for name, old, new, remark in rows:
                gains.append(old / new)
                print(
                    f"| {name} | {old:.3g} s | {new:.3g} s | {old / new:.2f} | {remark} |",
                    flush=True,
                )
            print(f"\nThe geometric mean of the gains is {np.exp(np.log(gains).mean()):.2f}.")


if __name__ == "__main__":
    main()
