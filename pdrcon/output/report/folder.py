"""A folder of results: the report, tables, pictures, a GraphML file and the stored result."""

import csv
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from pdrcon.base import checks
from pdrcon.base.arrays import Table
from pdrcon.base.errors import InputError, warn
from pdrcon.base.parallel import run_jobs
from pdrcon.base.text import printable
from pdrcon.fitting.fit import ESTIMATED, MATRICES, PARTS
from pdrcon.model.graph import names_in
from pdrcon.model.spec import code_of
from pdrcon.output.atomic import Writer, held_folder, replace_files, writable
from pdrcon.output.report.pictures import (
    CAPTIONS,
    FORMATS,
    Picture,
    drawings,
    has_dense_files,
    rendered,
)
from pdrcon.output.storage import load, save
from pdrcon.search.result import LearnedGraph, findings_of, q_values_to_trust, supported
from pdrcon.search.story import ENDS, in_words, positions
from pdrcon.tuning.select import Result, Selection, edges_of, fit_of, weight_table

_ALWAYS = ("report.html", "summary.txt", "result.npz", "edges.csv", "graph.graphml")
# What a result can leave.
FILES = (
    *_ALWAYS,
    *("graph.csv", "path.csv", "moves.csv", "frequencies.csv"),
    *(
        "differences.graphml",
        "differences.csv",
        "nodes.csv",
        "diagnosis.csv",
        "loadings.csv",
        "weights.csv",
    ),
    *(f"{prefix}{matrix}.csv" for prefix in ("", "mle_") for matrix in MATRICES),
    *(f"{part}.csv" for part in PARTS),
    *(f"{name}.{kind}" for name in CAPTIONS for kind in FORMATS),
)
_ALWAYS_LISTED = {"differences.graphml", *(f"supported.{kind}" for kind in FORMATS)}
_SLOWEST = ("symmetry", "networks")
_LISTED = "Files that pdrcon wrote here: "


def write_results(
    result: Result, folder: str | PathLike[str], *, overwrite: bool = False
) -> list[Path]:
    """Write a result's report, its tables and pictures, and the result itself, as ``--out`` does.

    The p x p tables are left out above 10,000 variables, or from 2,000 on after a search by
    regressions. ``edges.csv`` and ``result.npz`` hold all that they would.

    Parameters
    ----------
    result : Fit, Selection or LearnedGraph
    folder : str or path
        It is created if it does not exist.
    overwrite : bool
        Whether to replace the files of an earlier result, which replaces all of them or none.
        Other files are never touched, and one that is in the way is an error.

    Returns
    -------
    list of Path
        The files written.
    """
    from pdrcon.output.report.page import page

    fit = fit_of(result)
    check_folder(folder := Path(folder), overwrite)
    tables = {name: make() for name, make in _tables(result).items()}
    drawn = drawings(result)
    # The last is the quickest, and loads the fonts once for any workers. The slowest start next.
    names = list(dict.fromkeys([*list(drawn)[-1:], *filter(drawn.get, _SLOWEST), *drawn]))
    made = dict(zip(names, run_jobs(rendered, [drawn[x] for x in names], None, None), strict=True))
    pictures = {name: made[name] for name in drawn}
    summary = f"{result!r}\n\n{fit.graph!r}\n\n{_LISTED}{' '.join(_files_of(result))}\n"
    writers: dict[str, Writer] = {
        "report.html": lambda path: path.write_text(page(result, pictures), "utf-8"),
        "result.npz": partial(save, result),
        "summary.txt": lambda path: path.write_text(summary, "utf-8"),
        "graph.graphml": lambda path: _write_graphml(_network(result), path),
    }
    if isinstance(result, LearnedGraph) and q_values_to_trust(result) is not None:
        writers["differences.graphml"] = lambda path: _write_graphml(_findings(result), path)
    if code := code_of(result.spec):
        warn(f"{code[0]!r} holds code, so the folder has no result.npz.")
        del writers["result.npz"]
    return write_files(folder, tables, pictures, writers, earlier_result, overwrite)


def _tables(result: Result) -> dict[str, Callable[[], Table]]:
    """Return the function that makes each of a result's tables."""
    fit, matrices = fit_of(result), _matrices(result)
    parts = () if fit.spec.latent is None else PARTS
    tables: dict[str, Callable[[], Table]] = {"edges": partial(edges_of, result)}
    tables |= {"graph": fit.graph.to_frame} if matrices else {}
    tables |= {name: partial(fit.to_frame, name) for name in (*matrices, *parts)}
    if fit.spec.factors:
        tables["loadings"] = lambda: fit.loadings
    if fit.weights is not None:
        tables["weights"] = partial(weight_table, fit)
    if isinstance(result, Selection):
        tables["path"] = lambda: result.path
        tables |= {f"mle_{x}": partial(result.mle.to_frame, x) for x in matrices if result.mle}
    if isinstance(result, LearnedGraph):
        names = ["moves"] * (fit.status != ESTIMATED) + ["differences", "nodes"]
        names += ["diagnosis"] * bool(findings_of(result))
        tables |= {name: partial(getattr, result, name) for name in names}
        if result.stability is not None:
            tables["frequencies"] = result.stability.table
    return tables


def _files_of(result: Result) -> list[str]:
    own = [name for name in _ALWAYS if name != "result.npz" or not code_of(result.spec)]
    own += ["differences.graphml"] * (q_values_to_trust(result) is not None)
    own += [f"{name}.csv" for name in _tables(result)]
    own += [f"{name}.{kind}" for name in drawings(result) for kind in FORMATS]
    return list(dict.fromkeys(own))


def earlier_result(folder: Path) -> set[str]:
    """Name the files that an earlier result wrote into a folder."""
    with suppress(OSError, UnicodeError):
        if listed := re.search(
            f"^{_LISTED}(.*)", (folder / "summary.txt").read_text("utf-8"), re.M
        ):
            return set(listed[1].split()) & set(FILES)
    # Earlier releases kept no list. A result that is stored alone has written no folder.
    with suppress(InputError):
        if (folder / "report.html").exists():
            return set(_files_of(load(folder / "result.npz"))) - _ALWAYS_LISTED
    return set()


def earlier_table(name: str, folder: Path) -> set[str]:
    """Name the files that a command which gives one table wrote into a folder."""
    with suppress(OSError), (folder / f"{name}.csv").open("rb") as file:
        if re.match(rb'"?(source"?,"?target|vertex"?,"?inside)', file.readline()):
            return {f"{name}.{kind}" for kind in ("csv", *FORMATS)}
    return set()


def _matrices(result: Result) -> tuple[str, ...]:
    """Name the p x p tables to write. The estimates of regressions need not have a covariance."""
    is_estimated = fit_of(result).status == ESTIMATED
    own = tuple(name for name in MATRICES if not (is_estimated and name == "covariance"))
    return own if has_dense_files(result) else ()


def check_folder(
    folder: Path | None,
    overwrite: bool,
    names: Iterable[str] = _ALWAYS,
    earlier: Callable[[Path], set[str]] = earlier_result,
    inputs: Iterable[Path] = (),
) -> None:
    """Refuse, before any work, a folder that cannot take these files, or whose inputs would go."""
    if folder is None:
        return
    with held_folder(folder):
        ours = _replaceable(folder, names, earlier, overwrite)
    for path in inputs:
        if any(path.samefile(folder / name) for name in ours):
            raise InputError(
                f"{path} is an input, and the result would replace it. Choose another folder."
            )


def _replaceable(
    folder: Path, names: Iterable[str], earlier: Callable[[Path], set[str]], overwrite: bool
) -> list[str]:
    """List the earlier files, if they may go. Refuse if any other is in the way of `names`."""
    taken = [name for name in names if writable(folder / name).exists()]
    ours = sorted(name for name in earlier(folder) if writable(folder / name).exists())
    if foreign := [name for name in taken if name not in ours]:
        raise InputError(
            f"{folder} already holds {checks.listing(foreign, 3)}, which no earlier result wrote, "
            "so not even overwrite=True (--overwrite) replaces it. Move it, or choose another "
            "folder."
        )
    if ours and not overwrite:
        raise InputError(
            f"{folder} already holds {checks.listing(taken or ours, 3)}. Choose another folder, or "
            "replace them with overwrite=True (--overwrite)."
        )
    return ours


def write_files(
    folder: Path,
    tables: Mapping[str, Table],
    pictures: Mapping[str, Picture],
    others: Mapping[str, Writer],
    earlier: Callable[[Path], set[str]],
    overwrite: bool,
) -> list[Path]:
    """Write each table as CSV and each picture in every format, in place of the `earlier` files."""
    writers: dict[str, Writer] = {**others}
    writers |= {f"{name}.csv": partial(_write_csv, x) for name, x in tables.items()}
    for name, picture in pictures.items():
        for kind, content in zip(FORMATS, picture, strict=True):
            writers[f"{name}.{kind}"] = partial(Path.write_bytes, data=content)
    with held_folder(folder) as stage:
        # Another run may have ended in the meantime.
        ours = _replaceable(folder, writers, earlier, overwrite)
        stale = [folder / name for name in ours if name not in writers]
        replace_files({folder / name: write for name, write in writers.items()}, stale, stage)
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


def _network(result: Result) -> Any:
    network = (result.fit if isinstance(result, Selection) else result).to_networkx()
    for name, stem in zip(result.graph.names, names_in(result.graph).stems, strict=True):
        network.nodes[name]["stem"] = stem
    return network


def _findings(learned: LearnedGraph) -> Any:
    """Return a node for each stem, and an edge for each supported difference."""
    import networkx as nx

    names, network, table = names_in(learned.graph), nx.MultiGraph(), supported(learned)
    stems = [
        names.stems[k] for k in names.sides.variable(np.arange(names.sides.n_stems), np.array(0))
    ]
    nodes = learned.nodes[["rewiring", "q_value"]].groupby(names.sides.stem).first()
    network.add_nodes_from(zip(stems, nodes.to_dict("records"), strict=True))
    ends = (names.sides.stem[positions(table[end], names)] for end in ENDS)
    rows = in_words(table, learned.graph).drop(columns=["variable", "with"]).to_dict("records")
    for number, (i, j, row) in enumerate(zip(*ends, rows, strict=True)):
        network.add_edge(stems[i], stems[j], number, **row)
    return network


def _write_graphml(network: Any, path: Path) -> None:
    import networkx as nx

    network = nx.relabel_nodes(network, printable)
    for own in (*network.nodes.values(), *network.edges.values()):
        for key, value in list(own.items()):
            if isinstance(value, str):
                own[key] = printable(value)
            elif np.isnan(value):  # Cytoscape cannot read Python's spelling of it.
                del own[key]
    nx.write_graphml(network, path)
