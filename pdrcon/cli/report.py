"""What the commands print."""

import json
import math
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

from pdrcon import Selection
from pdrcon.base.arrays import Table
from pdrcon.base.text import as_text, facts_of, printable
from pdrcon.fitting.fit import ESTIMATED
from pdrcon.model.graph import names_in
from pdrcon.model.spec import factors_of
from pdrcon.search import story
from pdrcon.search.result import LearnedGraph, story_of, supported, verdict_of
from pdrcon.tuning.select import Result, edges_of, fit_of

_HIGHLIGHTS, _WIDEST = 10, 100
_OF_A_DIFFERENCE = ("source", "target", "estimate", "twin_estimate", "lower", "upper", "q_value")


def echo_json(record: Mapping[str, Any]) -> None:
    """Print standard JSON, in which NaN and infinity are null."""
    click.echo(json.dumps(_finite(record), indent=2, allow_nan=False))


def as_lines(table: Table) -> str:
    """Lay out a table for a terminal."""
    shown = table.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
    return str(shown.to_string(index=False, float_format="{:.7g}".format, na_rep=""))


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_record(result: Result) -> dict[str, Any]:
    """Gather a result's figures and edges for JSON."""
    fit = fit_of(result)
    record: dict[str, Any] = {
        "lambda1": fit.spec.lambda1,
        "lambda2": fit.spec.lambda2,
        "status": fit.status,
        "backend": fit.backend,
        "iterations": fit.iterations,
        "objective": fit.objective,
        "gap": fit.certificate.gap,
        "kkt_residual": fit.certificate.kkt_residual,
        "n": fit.n,
        "p": fit.graph.p,
        **fit.graph.summary(),
        "edges": edges_of(result).to_dict("records"),
        "ties": fit.spec.ties,
        "loss": repr(fit.spec.loss),
        "scale": result.spec.scale,
        "factors": fit.spec.factors,
        "verdict": verdict_of(result),
    }
    if fit.spec.latent is not None:
        record |= {"latent": fit.spec.latent, "rank": fit.rank}
    if fit.spec.factors:
        record["loadings"] = fit.loadings.to_dict()
    if fit.weights is not None:
        record |= {"df": fit.df, "weights": fit.weights.tolist()}
    if isinstance(result, Selection):
        record["criterion"] = result.criterion
        record["deviance"] = result.mle.deviance if result.mle else None
        record["path"] = result.path.to_dict("records")
    if isinstance(result, LearnedGraph):
        ebic = None if fit.status == ESTIMATED else result.ebic
        record |= {"ebic": ebic, "gamma": result.gamma, "deviance": fit.deviance}
        record |= {"search": result.method, "p_value": result.p_value}
        for name in ("moves", "starts", "differences", "diagnosis"):
            record[name] = getattr(result, name).to_dict("records")
        record["loadings"] = result.loadings.to_dict()
        record["nodes"] = result.nodes.reset_index().to_dict("records")
        if result.replication is not None:
            record["replication"] = result.replication.to_dict()
        if result.stability is not None:
            record["frequencies"] = result.stability.table().to_dict("records")
    return record


def summary(result: Result) -> str:
    """Lay out the findings, then the network, and last how it was computed."""
    names, sentences = names_in(result.graph), story_of(result)
    parts = [_wrapped(f"{heading}. {text}") for heading, text in sentences.items()]
    parts.insert(0, _wrapped(story.quantity(names, factors_of(fit_of(result).spec))))
    tables = {}
    if isinstance(result, LearnedGraph):
        passed = supported(result)
        edges = result.edges().drop(columns="precision")
        tables = {
            "supported differences": passed.filter(_OF_A_DIFFERENCE),
            "strongest edges": edges.sort_values("partial_correlation", key=abs, ascending=False),
        }
    parts += [_first_rows(what, table) for what, table in tables.items() if len(table)]
    details = {k: x for k, x in facts_of(result).items() if k not in sentences}
    parts += [repr(result.graph), as_text(type(result).__name__, details)]
    if isinstance(result, LearnedGraph) and len(result.moves):
        moves = result.moves.sort_values("gain", ascending=False).drop(columns=["detail", "ebic"])
        parts.append(_first_rows("moves that gained most", moves))
    return "\n\n".join(parts)


def of_bench(table: Table) -> str:
    """Lay out a run of the test bench: its counts, its first failures, and what they share."""
    parts = [as_lines(table.summary().reset_index())]
    if len(failures := table.failures()):
        lines = (
            f"  {x.solver} on {x.problem}: {x.status}. {x.message}"
            for x in failures[:_HIGHLIGHTS].itertuples()
        )
        parts.append(
            "\n".join(
                [f"The runs that were not solved, of {len(failures)}:", *map(printable, lines)]
            )
        )
    return "\n\n".join([*parts, *map(_wrapped, table.explain())])


def _wrapped(text: str) -> str:
    """Fold a paragraph for a terminal. In a file or a pipe it stays one line."""
    if not sys.stdout.isatty():
        return printable(text)
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    return textwrap.fill(printable(text), width, break_long_words=False, break_on_hyphens=False)


def _first_rows(what: str, table: Table) -> str:
    return f"The {what}, of {len(table)}:\n{as_lines(table[:_HIGHLIGHTS].round(3))}"


@contextmanager
def timed(what: str) -> Iterator[None]:
    """Say on stderr how long the block took."""
    began = time.perf_counter()
    yield
    click.echo(f"{what} took {time.perf_counter() - began:.2f} s.", err=True)
