"""The commands that give one table: tests, standard errors, stability and classes."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import click

import pdrcon
from pdrcon.base.arrays import Table
from pdrcon.cli import options, report
from pdrcon.cli.options import (
    DATA,
    DIAGONAL,
    EBIC,
    FACTORS,
    GRAPH,
    JOBS,
    KIND_OF_TIES,
    LIKELIHOOD,
    LINKS,
    LOSS,
    MODEL,
    OUTPUT,
    SCALE,
    SEED,
    TERMS,
    command,
    option,
    pick,
)
from pdrcon.data.paired import data_sides
from pdrcon.output.report.folder import check_folder, earlier_table, write_files
from pdrcon.output.report.pictures import rendered
from pdrcon.search.differences import LEVEL

_LEVEL = option("--level", "The coverage of the intervals.", default=0.95)
_ERRORS = option(
    "--errors",
    "robust gives sandwich errors, and is the default for samples. model gives asymptotic ones.",
    type=click.Choice(["model", "robust"]),
)
_SUBSAMPLES = [
    option("--subsamples", "The number of subsets of the subjects.", default=100),
    option("--fraction", "The share of the subjects in each.", default=0.5),
    SEED,
    JOBS,
]
_SWAPS = [option("--swaps", "The number of random swaps.", default=1999), SEED, JOBS]
_RESULT = click.Argument(["result"], type=click.Path(exists=True, path_type=Path))
_PRINTED_ROWS = 30


@command({"The model": LIKELIHOOD, "The test": [_LEVEL, _ERRORS], **OUTPUT})
def wald(**given: Any) -> None:
    """Give standard errors for the MLE of the --graph, and test its twins."""
    _check_folder("wald", given)
    graph, spec, data = options.graph_spec_and_data(given)
    table = pdrcon.wald_table(
        options.needed(graph), data, spec=spec, **pick(given, [_LEVEL, _ERRORS])
    )
    _deliver("wald", table, given, most=None)


@command(OUTPUT, reads=[_RESULT, *DATA])
def confirm(**given: Any) -> None:
    """Test whether the differences in a RESULT of learn hold in the other subjects of FILE.

    RESULT is the folder that learn wrote, or its result.npz.
    """
    _check_folder("confirmation", given)
    stored = given["result"] / "result.npz" if given["result"].is_dir() else given["result"]
    if not isinstance(found := pdrcon.load(stored), pdrcon.LearnedGraph):
        raise pdrcon.InputError(f"{stored} is no result of learn, so it has no differences.")
    table = found.confirm(options.spec_and_data(given)[1])
    figures = {
        "findings": len(table),
        "tested": int(table.p_value.notna().sum()),
        "same_sign": int(table.same_sign.sum()),
        "confirmed": int((table.q_value <= LEVEL).sum()),
    }
    summary = (
        "Differences: {findings:,}. Tested in these subjects: {tested:,}. With the same sign: "
        "{same_sign:,}. Confirmed at a q-value of {level:g}: {confirmed:,}."
    )
    _deliver("confirmation", table, given, summary.format(**figures, level=LEVEL), figures)


@command({**OUTPUT, "The test": [_LEVEL], "The model": LIKELIHOOD})
def edge_differences(**given: Any) -> None:
    """Test which edges differ from their twins."""
    from pdrcon import plot

    _check_folder("edge_differences", given)
    graph, spec, data = options.graph_spec_and_data(given)
    table = pdrcon.edge_differences(
        data, graph=graph, level=given["level"], progress=True, spec=spec
    )
    _deliver("edge_differences", table, given, picture=partial(plot.forest, table))


@command({"The model": MODEL, "The subsamples": _SUBSAMPLES, **OUTPUT})
def stability(**given: Any) -> None:
    """Count how often each edge and tie comes back in subsamples."""
    from pdrcon import plot

    spec, data = _start("stability", given)
    if spec.lambda1 == 0:
        raise pdrcon.InputError("Give --lambda1, or the result of select --out as --spec.")
    with report.timed("Subsampling"):
        frequencies = pdrcon.stability_selection(
            spec, data, progress=True, **pick(given, _SUBSAMPLES)
        )
    _deliver(
        "stability",
        frequencies.table(),
        given,
        frequencies,
        {"subsamples": frequencies.subsamples},
        partial(plot.stability, frequencies) if data_sides(data).are_paired else None,
    )


@command({**OUTPUT, "The test": _SWAPS, "The model": [KIND_OF_TIES, LOSS, FACTORS]})
def swap_test(**given: Any) -> None:
    """Test whether the sides differ at all."""
    spec, data = _start("swap_test", given)
    test = pdrcon.swap_test(data, progress=True, spec=spec, **pick(given, _SWAPS))
    _deliver(
        "swap_test",
        test.entries,
        given,
        test,
        {"statistic": test.statistic, "p_value": test.p_value},
    )


@command(
    {
        **OUTPUT,
        "The search": [*EBIC, JOBS],
        "The model": [DIAGONAL, TERMS, SCALE, KIND_OF_TIES, LINKS, GRAPH],
    }
)
def classes(**given: Any) -> None:
    """Rank the 27 submodel classes by eBIC."""
    spec, data = _start("classes", given)
    with report.timed("The 27 selections"):
        table = pdrcon.compare_classes(spec, data, progress=True, **pick(given, [*EBIC, JOBS]))
    _deliver("classes", table, given)


def _check_folder(name: str, given: Mapping[str, Any]) -> None:
    earlier, inputs = partial(earlier_table, name), options.inputs(given)
    check_folder(given["out"], given["overwrite"], [f"{name}.csv"], earlier, inputs)


def _start(name: str, given: Mapping[str, Any]) -> tuple[pdrcon.PDRCONSpec, pdrcon.PairedData]:
    _check_folder(name, given)
    return options.spec_and_data(given)


def _deliver(
    name: str,
    table: Table,
    given: Mapping[str, Any],
    summary: object = None,
    figures: Mapping[str, Any] | None = None,
    picture: Callable[[], Any] | None = None,
    most: int | None = _PRINTED_ROWS,
) -> None:
    if given["out"] is not None:
        pictures = {name: rendered(picture)} if picture else {}
        files = write_files(
            given["out"],
            {name: table},
            pictures,
            {},
            partial(earlier_table, name),
            given["overwrite"],
        )
        click.echo(f"Wrote {', '.join(map(str, files))}.", err=True)
    if given["as_json"]:
        report.echo_json({**(figures or {}), "table": table.to_dict("records")})
    else:
        if summary is not None:
            click.echo(f"{summary}\n")
        click.echo(report.as_lines(table[:most]))
        if most is not None and len(table) > most:
            click.echo(f"... and {len(table) - most} more rows, which --out and --json give.")
