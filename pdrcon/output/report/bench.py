"""The folder of a run of the test bench: one page, the table and the performance profiles."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

from pdrcon.base.arrays import Table
from pdrcon.fitting.record import VERSIONS
from pdrcon.output.report.folder import write_files
from pdrcon.output.report.pictures import FORMATS, rendered

_CAPTIONS = {
    "profiles": "All problems. One that a solver declines counts as not solved.",
    "profiles_common": "Only the problems that no solver declined.",
}
FILES = ("bench.html", "runs.csv", *(f"{name}.{kind}" for name in _CAPTIONS for kind in FORMATS))


def earlier_bench(folder: Path) -> set[str]:
    """Name the files that an earlier bench wrote into a folder."""
    return set(FILES) if (folder / "bench.html").exists() else set()


def common_runs(table: Table) -> Table:
    """Return the runs on the problems that no solver declined."""
    return table[~table.problem.isin(table.problem[table.status == "declined"])]


def write_bench(
    table: Table,
    difficulties: Mapping[str, str],
    tol: float,
    timeout: float,
    folder: Path,
    overwrite: bool,
) -> None:
    """Write the folder."""
    from pdrcon import plot
    from pdrcon.output.report import html

    shown = {"profiles": table}
    common = common_runs(table)
    if 0 < len(common) < len(table):
        shown["profiles_common"] = common
    pictures = {name: rendered(partial(plot.profiles, rows)) for name, rows in shown.items()}
    problems = table[["problem", "p"]].drop_duplicates()
    problems = problems.assign(what_makes_it_hard=problems.problem.map(difficulties))
    tables = {
        "solvers": table.summary().reset_index(),
        "failures": table.failures(),
        "runs": table.drop(columns=["message", "traits"]),
        "problems": problems,
    }
    listings = {key: html.listing(key, own) for key, own in tables.items() if len(own)}
    page = html.render(
        "bench.html",
        tol=tol,
        timeout=timeout,
        figures=[(name, _CAPTIONS[name], own.svg) for name, own in pictures.items()],
        tables=listings,
        contents={"tables": {key: own.contents for key, own in listings.items()}},
        sentences=table.explain(),
        versions=VERSIONS,
    )
    writers = {"bench.html": lambda path: path.write_text(page, "utf-8")}
    write_files(folder, {"runs": table}, pictures, writers, earlier_bench, overwrite)
