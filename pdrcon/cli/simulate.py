"""``pdrcon simulate``."""

import sys
from typing import Any

import click

import pdrcon
from pdrcon.cli.options import SEED, option, pick
from pdrcon.model.twins import SYMMETRIES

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


@click.command(params=[*_MODEL])
def simulate(**given: Any) -> None:
    """Print random paired data as CSV."""
    import pandas as pd

    data = pdrcon.simulate(**pick(given, _MODEL)).data
    # A text stream makes the platform's line ends itself.
    pd.DataFrame(data.samples, columns=data.names).to_csv(
        sys.stdout, index=False, lineterminator="\n"
    )
