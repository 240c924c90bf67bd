"""``report.html``: what the page says of a result."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pdrcon.base.arrays import Table
from pdrcon.base.sides import SYMMETRIES
from pdrcon.base.text import facts_of, format_value
from pdrcon.data.diagnose import CHECKS, OF_CODING
from pdrcon.fitting.fit import CONVERGED
from pdrcon.fitting.record import VERSIONS
from pdrcon.model.certificate import is_convex
from pdrcon.model.graph import PairedGraph, edge_list, names_in, sides_of, tied_vertices
from pdrcon.model.spec import PDRCONSpec, code_of, factors_of, has_gains, is_penalised, loss_of
from pdrcon.output.pictures import excerpt, strokes
from pdrcon.output.report import explorer, html
from pdrcon.output.report.pictures import CAPTIONS, Picture
from pdrcon.search import story
from pdrcon.search.differences import LEVEL
from pdrcon.search.result import (
    LearnedGraph,
    calibration_of,
    findings_of,
    q_values_to_trust,
    replication_of,
    story_of,
)
from pdrcon.tuning.criteria import OUTSCORED
from pdrcon.tuning.grids import tuned_columns
from pdrcon.tuning.select import Result, Selection, edges_of, fit_of, weight_table

_DECIMALS = 3


def page(result: Result, pictures: Mapping[str, Picture]) -> str:
    """Write the report of a result."""
    fit, origin = fit_of(result), result.origin
    tables = list(_listings(result))
    return html.render(
        "report.html",
        result=result,
        fit=fit,
        kind=_kind(result),
        data=dict(origin.facts),
        settings=dict(origin.settings),
        counts=_counts(result),
        story=(sentences := story_of(result)),
        sides=story.listed((names := names_in(fit.graph)).titles),
        layout=names.sides,
        quantity=story.quantity(names, factors_of(fit.spec)),
        has_gains=has_gains(fit.spec),
        replication=replication_of(result) if isinstance(result, LearnedGraph) else None,
        swaps=calibration_of(result).swaps,
        is_trusted=q_values_to_trust(result) is not None,
        findings=findings_of(result),
        checks=CHECKS,
        of_coding=OF_CODING,
        level=LEVEL,
        factors=fit.spec.factors,
        is_convex=is_convex(fit.certificate),
        n_scored=_n_scored(result),
        is_likelihood=loss_of(fit.spec).is_likelihood,
        is_dtrace=loss_of(fit.spec).is_quadratic,
        tuned=tuned_columns(result.path) if isinstance(result, Selection) else [],
        classes={name: getattr(result.spec, name) for name in SYMMETRIES[has_gains(fit.spec) :]},
        # A side may be called T, as tumour tissue often is.
        formula=re.sub(r"\bT(?![^\W_])", "\u0398", fit.spec.to_text()).splitlines(),
        summary={k: x for k, x in _texts(result).items() if k not in sentences},
        certificate=_texts(fit.certificate),
        net=explorer.explorer(result),
        width=explorer.WIDTH,
        strokes=strokes,
        figures=[(name, CAPTIONS[name], own.svg) for name, own in pictures.items()],
        tables=tables,
        contents={
            "graph": explorer.contents(result),
            "tables": {x.key: x.contents for x in tables},
        },
        python=_python(result),
        versions=VERSIONS,
    )


def _texts(described: Any) -> dict[str, str]:
    return {name: format_value(value) for name, value in facts_of(described).items()}


def _kind(result: Result) -> str:
    if isinstance(result, LearnedGraph):
        return result.method
    if isinstance(result, Selection):
        return "selection"
    spec = result.spec
    return "fit" if is_penalised(spec) or not loss_of(spec).is_likelihood else "mle"


def _n_scored(result: Result) -> int:
    """Count the candidates of a selection that had a chance to win."""
    if not isinstance(result, Selection):
        return 0
    return int((result.path.status.isin((*CONVERGED, OUTSCORED)) | result.path.selected).sum())


def _counts(result: Result) -> dict[str, int]:
    symmetries = result.graph.edges().symmetry.value_counts().to_dict()
    kinds = ("parametric", "structural", "asymmetric", "self-twin", "unpaired")
    tied = int(sides_of(result.graph).by_stem(tied_vertices(result.graph), np.any).sum())
    unequal = int(excerpt.whole(result.graph).are_unequal.sum())
    return {kind: symmetries.get(kind, 0) for kind in kinds} | {
        "tied_pairs": tied,
        "unequal": unequal,
    }


def _listings(result: Result) -> Iterator[html.Listing]:
    """Yield the tables, the most telling rows first."""
    graph, names = result.graph, names_in(result.graph)

    def of(key: str, shown: Table, *ends: Table) -> html.Listing:
        return html.listing(key, shown, (story.positions(x, names).tolist() for x in ends))

    if isinstance(result, LearnedGraph):
        if len(differences := result.differences):
            shown = story.in_words(differences, graph)
            shown = shown.round(_DECIMALS) if has_gains(result.spec) else shown
            yield of("differences", shown, differences.source, differences.target)
        nodes = result.nodes.reset_index().drop(columns=["twin", "mean_p_value", "sd_p_value"])
        nodes = nodes.sort_values("rewiring", ascending=False, kind="stable")
        yield of("nodes", nodes, nodes.variable)

    every = excerpt.whole(result)
    edges = edges_of(result).assign(
        side=story.sides_in_words(every.rows, every.columns, names), twins=explorer.words(every)
    )
    edges = edges.drop(columns=["symmetry", "colour", "q_value"], errors="ignore")
    edges = edges.sort_values("partial_correlation", key=abs, ascending=False, kind="stable")
    yield of("edges", edges, edges.source, edges.target)
    pairs = _pairs(graph)
    yield of("pairs", pairs, pairs.iloc[:, 0])

    if isinstance(result, Selection):
        yield of("path", result.path)
    if isinstance(result, LearnedGraph) and result.method != "regressions":
        yield of("moves", result.moves, result.moves.source, result.moves.target)
    if (fit := fit_of(result)).weights is not None:
        yield of("weights", weight_table(fit).sort_values("weight"))


def _pairs(graph: PairedGraph) -> Table:
    import pandas as pd

    sides, degrees = (
        sides_of(graph),
        np.bincount(np.concatenate(edge_list(graph)), minlength=graph.p),
    )
    blocks = list(zip(names_in(graph).titles, sides.blocks, strict=True))
    is_tied = np.any(sides.split(tied_vertices(graph)), axis=0)
    return pd.DataFrame(
        {
            **{f"name in {title}": graph.names[block] for title, block in blocks},
            "vertices": np.where(is_tied, "tied", "free"),
            **{f"edges in {title}": degrees[block] for title, block in blocks},
        }
    )


def _python(result: Result) -> list[str]:
    """Return the lines of a script that makes the result again."""
    if not result.origin.calls:
        return []
    *reading, call = result.origin.calls
    declaration = _declared(result.spec) if "(spec," in call else []
    return ["import pdrcon", "", *reading, *declaration, call]


def _declared(spec: PDRCONSpec) -> list[str]:
    if code_of(spec):
        return [f"spec = ...  # {spec!r}"]
    matrices = (spec.graph, spec.lasso_weights, spec.fusion_weights)
    if any(x is not None for x in matrices) or not isinstance(spec.links, str):
        return ["spec = pdrcon.load('result.npz').spec  # from beside this report"]
    terms = ", ".join(f"pdrcon.terms.{term!r}" for term in spec.terms)
    plain = f"spec = pdrcon.{spec.replace(terms=())!r}".replace("loss=", "loss=pdrcon.losses.")
    return [plain, f"spec = spec.replace(terms=[{terms}])"] if terms else [plain]
