"""``pdrcon demo`` and ``pdrcon simulate``."""

import sys
from itertools import count
from pathlib import Path
from typing import Any

import click

import pdrcon
from pdrcon import scores
from pdrcon.base.sides import SYMMETRIES
from pdrcon.base.text import as_text
from pdrcon.cli import report
from pdrcon.cli.options import SEED, option, pick
from pdrcon.model.linalg import distance
from pdrcon.solvers.registry import BACKENDS

_MODEL = [
    option("--p -p", "The number of variables, both sides together.", default=20),
    option("--n -n", "The number of subjects.", default=200),
    option("--density", "About the share of possible edges that are present.", default=0.2),
    option("--symmetry", "About the share of edges and vertices that are tied.", default=0.5),
    *(
        option(f"--{name}", f"The share of ties in the {name} symmetry.", type=float)
        for name in SYMMETRIES
    ),
    option("--degree", "Draw a sparse model, with about this many neighbours.", type=float),
    option("--unit-spread", "The standard deviation of the pairs' log units.", default=0.0),
    SEED,
]


@click.command(params=[SEED])
def demo(seed: int) -> None:
    """Simulate data, learn their graph, check the solver and draw the result."""
    truth = pdrcon.simulate(20, 400, symmetry=0.7, seed=seed, vertex=1, degree=2.5, unit_spread=0.5)
    click.echo(f"Simulated {truth.data.n} subjects, measured on 10 variables and their twins.\n")
    with report.timed("learn"):
        learned = pdrcon.learn(pdrcon.PDRCONSpec(), truth.data, progress=True)
    with report.timed("The paper's selection"):
        chosen = pdrcon.select(pdrcon.PDRCONSpec(), truth.data, grid_size=30, progress=True)
    graphs = {"learn": learned.graph, "select (the paper's)": chosen.graph}
    click.echo(f"Wrote the picture {_draw({'True graph': truth.graph, **graphs})}", err=True)
    click.echo(f"{learned!r}\n\n{learned.graph!r}\n\n{chosen!r}\n")

    recovery = {}
    for method, graph in graphs.items():
        edges, ties = (
            score(graph, truth.graph) for score in (scores.edge_recovery, scores.tie_recovery)
        )
        recovery[method] = f"F1 {edges.f1:.2f} for edges, {ties.f1:.2f} for ties"
    click.echo(as_text("Recovery of the true graph", recovery) + "\n")

    with report.timed("The conic reference"):
        reference = pdrcon.solve(chosen.spec, truth.data, backend="scs")
    apart = distance(reference.precision, chosen.fit.precision)
    agree = apart <= BACKENDS["scs"].accuracy and chosen.fit.converged
    check = {
        "Largest relative difference": f"{apart:.1e}",
        "Same graph": "yes" if reference.graph == chosen.graph else "no",
        "Verdict": "the two agree" if agree else "the two DISAGREE",
    }
    click.echo(as_text("The selected fit, against the conic reference (cvxpy and SCS)", check))
    if not agree:
        sys.exit(1)


def _draw(graphs: dict[str, pdrcon.PairedGraph]) -> Path:
    from matplotlib.figure import Figure

    from pdrcon import plot

    figure = Figure(figsize=(16, 6), layout="constrained")
    for k, (title, graph) in enumerate(graphs.items()):
        plot.symmetry_matrix(graph, figure.add_subplot(1, len(graphs), k + 1)).set_title(title)
    names = (f"pdrcon-demo-{k}.png" if k > 1 else "pdrcon-demo.png" for k in count(1))
    path = next(path for path in map(Path, names) if not path.exists())
    figure.savefig(path, dpi=130, bbox_inches="tight")
    return path


@click.command(params=[*_MODEL])
def simulate(**given: Any) -> None:
    """Print random paired data as CSV."""
    import pandas as pd

    data = pdrcon.simulate(**pick(given, _MODEL)).data
    # A text stream makes the platform's line ends itself.
    pd.DataFrame(data.samples, columns=data.names).to_csv(
        sys.stdout, index=False, lineterminator="\n"
    )
