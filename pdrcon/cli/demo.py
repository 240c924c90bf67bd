"""``pdrcon demo``."""

import sys
from itertools import count
from pathlib import Path

import click

import pdrcon
from pdrcon import scores
from pdrcon.base.text import as_text
from pdrcon.cli import report
from pdrcon.cli.options import SEED
from pdrcon.model.linalg import distance
from pdrcon.solvers.registry import BACKENDS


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
