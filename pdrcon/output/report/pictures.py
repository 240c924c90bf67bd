"""The pictures that go with a result, and their files."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from pdrcon.base.lazy import is_large
from pdrcon.fitting.fit import ESTIMATED
from pdrcon.model.graph import sides_of
from pdrcon.search.result import LearnedGraph, supported
from pdrcon.tuning.select import Result, Selection, fit_of

FORMATS = ("png", "pdf", "svg")
CAPTIONS = {
    "supported": "The supported differences, with their intervals.",
    "networks": "The sides' networks, on one layout.",
    "differences": "The edges that differ: the supported ones, or else all that are not tied.",
    "nodes": "The variables whose edges differ most, and how strongly each is linked on each side.",
    "loadings": "How the hidden factors act on each variable and on its twin.",
    "symmetry": "The graph as a triangle of the precision matrix, a symbol for each kind of entry.",
    "path": "The criterion over the candidate penalties.",
    "search": "The eBIC along the search.",
    "frequencies": "What the subsamples found for the most stable edges.",
}

MOST_DENSE = 10_000
_MOST_FINDINGS = 40

_DPI, _MOST_PIXELS = 300, 2600
# Drawings are mostly white, so light compression loses little.
_OPTIONS = {"png": {"pil_kwargs": {"compress_level": 2}}, "pdf": {}, "svg": {}}


class Picture(NamedTuple):
    """One figure, in each format."""

    png: bytes
    pdf: bytes
    svg: bytes


def has_dense_files(result: Result) -> bool:
    """Say whether a result's folder has the tables and the picture that are p x p."""
    is_of_regressions = fit_of(result).status == ESTIMATED
    return result.graph.p <= MOST_DENSE and not (is_of_regressions and is_large(result.graph.p))


def drawings(result: Result) -> dict[str, Callable[[], Any]]:
    """Return the function that draws each of a result's pictures."""
    from pdrcon import plot
    from pdrcon.output.pictures import excerpt

    by_name: dict[str, Callable[[], Any]] = {
        "networks": partial(plot.networks, result),
        "differences": partial(plot.differences, result),
        "symmetry": partial(plot.symmetry_matrix, result.graph),
    }
    if is_large(result.graph.p):
        around = [result.graph.names[k] for k in excerpt.leading(result)]
        by_name["networks"] = partial(plot.networks, result, around=around)
    if (sides := sides_of(result.graph)).count == 1:
        del by_name["differences"]
    if not has_dense_files(result):
        del by_name["symmetry"]
    if isinstance(result, Selection):
        by_name["path"] = partial(_path_panels, result)
    if isinstance(result, LearnedGraph):
        if (supported(result).kind != "vertex").any():
            by_name = {"supported": partial(plot.forest, result, most=_MOST_FINDINGS), **by_name}
        by_name["nodes"] = partial(plot.nodes, result, width="onehalf")
        if result.method != "regressions":
            by_name["search"] = partial(plot.search, result, width="onehalf")
        if result.loadings.size and sides.are_paired:
            by_name["loadings"] = partial(plot.loadings, result, width="onehalf")
        if result.stability is not None and sides.are_paired:
            by_name["frequencies"] = partial(plot.stability, result)
    return by_name


def rendered(draw: Callable[[], Any]) -> Picture:
    """Draw a picture without a window."""
    from pdrcon.output.pictures.style import off_screen

    with off_screen():
        figure = draw().figure
    files = {kind: io.BytesIO() for kind in FORMATS}
    dpi = min(_DPI, _MOST_PIXELS // figure.get_figwidth())
    for kind, file in files.items():
        figure.savefig(file, format=kind, dpi=dpi, **_OPTIONS[kind])
        figure.set_layout_engine(None)  # The first format has settled the layout.
    return Picture(**{kind: file.getvalue() for kind, file in files.items()})


def _path_panels(selection: Selection) -> Any:
    from pdrcon import plot
    from pdrcon.output.pictures.style import TextFigure

    path = selection.path
    if (path.stage == 1).all() and path.lambda2.nunique() > 1:
        return plot.criterion_map(selection)
    names = ["lambda1", "lambda2"][: path.stage.max()]
    figure = TextFigure(figsize=(5.2 * len(names), 4), layout="constrained")
    for ax, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        plot.criterion_path(selection, ax, along=name)
    return ax
