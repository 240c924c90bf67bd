"""The options that several commands share, in groups named after the arguments that they fill."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

import pdrcon
from pdrcon.model.spec import MODES
from pdrcon.model.twins import SYMMETRIES
from pdrcon.solvers.backends import BACKENDS

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def option(flags: str, help: str, **settings: Any) -> click.Option:
    """Declare an option, showing its default."""
    return click.Option(flags.split(), help=help, show_default=True, **settings)


def mode(text: str) -> str | float:
    """Read "free", "fused", "equal" or a number."""
    try:
        return text if text in MODES else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not free, fused, equal or a number.") from None


def numbers(text: str) -> list[float]:
    """Read numbers separated by commas."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is not a list of numbers such as 0.5,0.2,0.1.") from None


DATA = [
    click.Argument(["path"], metavar="FILE", type=FILE),
    option("--ddof", "Divide the covariance by n - ddof.", default=0),
]
LAMBDAS = [
    option("--lambda1", "The lasso penalty.", default=0.0),
    option("--lambda2", "The fusion penalty.", default=0.0),
]
CLASS = [
    *(
        option(f"--{name}", "free, fused, equal, or its own lambda2.", default="fused", type=mode)
        for name in SYMMETRIES
    ),
    option("--penalize-diagonal/--no-penalize-diagonal", "Lasso on the diagonal.", default=True),
]
SOLVER = [
    option("--backend", "The solver.", default="auto", type=click.Choice(list(BACKENDS))),
    option("--tol", "The KKT residual at which a fit is optimal.", type=float),
    option("--max-iter", "The most iterations.", type=int),
]
SEED = option("--seed", "Seeds the random numbers.", default=0)
JSON = option("--json as_json", "Print the result as JSON.", is_flag=True)


def pick(given: Mapping[str, Any], group: Sequence[click.Parameter]) -> dict[str, Any]:
    """Return the values of one group of options, as keyword arguments."""
    return {name: given[name] for parameter in group if (name := parameter.name or "") in given}


def spec_from(given: Mapping[str, Any]) -> pdrcon.PDRCONSpec:
    """Build the spec that the options declare."""
    return pdrcon.PDRCONSpec(**pick(given, [*LAMBDAS, *CLASS]))


def data_from(given: Mapping[str, Any]) -> pdrcon.PairedData:
    """Read the file that the options name."""
    return pdrcon.read(**pick(given, DATA))
