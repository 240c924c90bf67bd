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
from pdrcon.solvers.backends import BACKENDS


@click.command(params=[SEED])
def demo(seed: int) -> None:
    """Simulate data, select a model, check it and draw it."""
    truth = pdrcon.simulate(20, 400, density=0.15, seed=seed)
    click.echo(f"Simulated {truth.data.n} subjects, measured on 10 variables and their twins.\n")
    with report.timed("The selection"):
        chosen = pdrcon.select(pdrcon.PDRCONSpec(), truth.data, grid_size=30, progress=True)
    click.echo(f"Wrote the picture {_draw(truth.graph, chosen.graph)}", err=True)
    click.echo(f"{chosen!r}\n\n{chosen.graph!r}\n")

    recovery = {}
    for what, score in (("Edges", scores.edge_recovery), ("Ties", scores.tie_recovery)):
        found = score(chosen.graph, truth.graph)
        recovery[what] = f"PPV {found.ppv:.2f}, TPR {found.tpr:.2f}, F1 {found.f1:.2f}"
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
    click.echo(as_text("Against the conic reference (cvxpy and SCS)", check))
    if not agree:
        sys.exit(1)


def _draw(truth: pdrcon.PairedGraph, estimate: pdrcon.PairedGraph) -> Path:
    from matplotlib.figure import Figure

    from pdrcon import plot

    figure = Figure(figsize=(12, 6.4), layout="constrained")
    for k, (title, graph) in enumerate({"True graph": truth, "Selected graph": estimate}.items()):
        plot.symmetry_matrix(graph, figure.add_subplot(1, 2, k + 1)).set_title(title)
    names = (f"pdrcon-demo-{k}.png" if k > 1 else "pdrcon-demo.png" for k in count(1))
    path = next(path for path in map(Path, names) if not path.exists())
    figure.savefig(path, dpi=130, bbox_inches="tight")
    return path
