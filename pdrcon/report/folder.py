"""A folder of results: tables, pictures, a GraphML file and the stored result."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.text import printable
from pdrcon.errors import InputError, warn
from pdrcon.fit import MATRICES, Fit
from pdrcon.io.atomic import Writer, made_folder, replace_files, writable
from pdrcon.io.storage import save
from pdrcon.model.terms import BUILT_IN
from pdrcon.selection.graphs.result import LearnedGraph
from pdrcon.selection.penalties import Selection
from pdrcon.selection.results import Result, edges_of, fit_of

# What a fit or a selection can leave. Any of them in a folder would be mistaken for the new run's.
FILES = (
    *("summary.txt", "result.npz", "edges.csv", "graph.csv", "graph.graphml", "path.csv"),
    *("moves.csv", "frequencies.csv"),
    *(f"{prefix}{matrix}.csv" for prefix in ("", "mle_") for matrix in MATRICES),
    *(
        f"{name}.{kind}"
        for name in ("symmetry", "networks", "path", "search", "frequencies")
        for kind in ("png", "pdf")
    ),
)


def write_results(
    result: Result, folder: str | PathLike[str], *, overwrite: bool = False
) -> list[Path]:
    """Write a result's tables and pictures, and the result itself, as ``--out`` does.

    Parameters
    ----------
    result : Fit, Selection or LearnedGraph
    folder : str or path
        It is made if need be.
    overwrite : bool
        Whether to replace the files of an earlier result, which happens whole or not at all.
        Other files are never touched.

    Returns
    -------
    list of Path
        The files written.
    """
    from pdrcon import plot

    fit = fit_of(result)
    check_folder(folder := Path(folder), overwrite)
    tables = {"edges": edges_of(result), "graph": fit.graph.to_frame()} | {
        name: fit.to_frame(name) for name in MATRICES
    }
    pictures = {
        "symmetry": partial(plot.symmetry_matrix, fit.graph),
        "networks": partial(plot.networks, fit),
    }
    writers: dict[str, Writer] = {
        "result.npz": partial(save, result),
        "summary.txt": lambda path: path.write_text(f"{result!r}\n\n{fit.graph!r}\n", "utf-8"),
        "graph.graphml": partial(_write_graphml, fit),
    }
    if code := [term for term in result.spec.terms if type(term) not in BUILT_IN.values()]:
        warn(f"{code[0]!r} holds code, so the folder has no result.npz.")
        del writers["result.npz"]
    if isinstance(result, Selection):
        tables["path"] = result.path
        tables |= {f"mle_{name}": result.mle.to_frame(name) for name in MATRICES if result.mle}
        pictures["path"] = partial(_path_panels, result)
    if isinstance(result, LearnedGraph):
        tables["moves"], pictures["search"] = result.moves, partial(plot.search, result)
        if result.stability is not None:
            tables["frequencies"] = result.stability.table()
            pictures["frequencies"] = partial(plot.stability, result)
    return write_files(folder, tables, pictures, writers, FILES)


def check_folder(folder: Path | None, overwrite: bool, names: tuple[str, ...] = FILES) -> None:
    """Refuse a folder that cannot be written, or holds an earlier result, before any work."""
    if folder is None:
        return
    with made_folder(folder):
        taken = [name for name in names if writable(folder / name).exists()]
    if taken and not overwrite:
        raise InputError(
            f"{folder} already holds {checks.listing(taken, 3)}. Choose another folder, or "
            "replace them with overwrite=True (--overwrite)."
        )


def write_files(
    folder: Path,
    tables: Mapping[str, Table],
    pictures: Mapping[str, Callable[[], Any]],
    others: Mapping[str, Writer],
    replaced: Iterable[str] = (),
) -> list[Path]:
    """Write each table as CSV and each picture as PNG and PDF, in place of the `replaced` files."""
    from pdrcon.plot.style import off_screen

    writers = {**others} | {f"{name}.csv": partial(_write_csv, x) for name, x in tables.items()}
    with off_screen():
        for name, draw in pictures.items():
            figure = draw().figure
            for kind in ("png", "pdf"):
                writers[f"{name}.{kind}"] = partial(figure.savefig, dpi=150, bbox_inches="tight")
    stale = [folder / name for name in replaced if name not in writers]
    with made_folder(folder):
        replace_files({folder / name: write for name, write in writers.items()}, stale)
    return [folder / name for name in writers]


def _write_csv(table: Table, path: Path) -> None:
    def inert(cell: object) -> object:
        """Keep a spreadsheet from running a label as a formula."""
        return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]", cell) else cell

    labelled = table.index.dtype.kind not in "iu"
    text = {name: table[name].map(inert) for name, kind in table.dtypes.items() if kind.kind == "O"}
    table = table.assign(**text).rename(index=inert, columns=inert)
    # The csv module quotes a lone carriage return only if it is told to quote all text.
    labels = [*table.columns, *table.index, *(cell for name in text for cell in text[name])]
    quoting = csv.QUOTE_NONNUMERIC if any("\r" in str(x) for x in labels) else csv.QUOTE_MINIMAL
    table.to_csv(path, index=labelled, quoting=quoting, errors="backslashreplace")


def _write_graphml(fit: Fit, path: Path) -> None:
    import networkx as nx

    network = nx.relabel_nodes(fit.to_networkx(), printable)
    for node in network.nodes.values():
        node["twin"] = printable(node["twin"])
    nx.write_graphml(network, path)


def _path_panels(selection: Selection) -> Any:
    from matplotlib.figure import Figure

    from pdrcon import plot

    path = selection.path
    if (path.stage == 1).all() and path.lambda2.nunique() > 1:
        return plot.criterion_map(selection)
    names = ["lambda1", "lambda2"][: path.stage.max()]
    axes = Figure(figsize=(5.2 * len(names), 4), layout="constrained").subplots(
        1, len(names), squeeze=False
    )
    for ax, name in zip(axes[0], names, strict=True):
        plot.criterion_path(selection, ax, along=name)
    return ax
