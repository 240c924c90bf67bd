"""The command: print every claim with its verdict, and exit 1 on a difference not explained."""

import sys
import warnings
from pathlib import Path

import click
import matplotlib

import pdrcon
from paper_checks import (
    cancer,
    differences,
    latent,
    learning,
    levels,
    missing,
    remedies,
    study,
    symmetry,
    terms,
    theory,
)
from paper_checks.claims import report

PARTS = ("theory", "cancer", "study")
OWN = (
    "learning",
    "differences",
    "symmetry",
    "levels",
    "remedies",
    "terms",
    "missing",
    "latent",
)


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice((*PARTS, *OWN)))
@click.option("--quick", is_flag=True, help="Run a small version of each study.")
@click.option("--jobs", default=-1, show_default=True, help="Workers; -1 for all cores.")
@click.option(
    "--out",
    type=Path,
    default=Path(__file__).parent / "output",
    help="For figures and finished jobs.",
)
def main(parts: tuple[str, ...], quick: bool, jobs: int, out: Path) -> None:
    """Check the paper, or only some PARTS. An interrupted study of tests goes on where it stopped.

    The parts after "study" check what pdrcon adds to the paper, and run only when named.
    """
    matplotlib.use("Agg")
    out.mkdir(parents=True, exist_ok=True)
    sections = {
        "theory": ("Theorems and examples", theory.claims()),
        "cancer": (
            "Breast cancer. Rows marked (exact) compare with a separate solver.",
            cancer.claims(out),
        ),
        "study": ("Simulation study", study.claims(out, quick, jobs)),
        "levels": ("Levels of the tests", levels.claims(out, quick, jobs), "target"),
        "learning": ("Learning graphs", learning.claims(out, quick, jobs), "target"),
        "differences": ("Where the sides differ", differences.claims(out, quick, jobs), "target"),
        "symmetry": ("Any symmetry", symmetry.claims(out, quick, jobs), "target"),
        "remedies": ("Checks and remedies", remedies.claims(out, quick, jobs), "target"),
        "missing": ("Missing values and covariates", missing.claims(out, quick, jobs), "target"),
        "latent": ("The latent model", latent.claims(quick, jobs), "target"),
        "terms": ("Terms", terms.claims(out, quick, jobs), "target"),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdrcon.Notice)
        try:
            failures = sum(report(*sections[part]) for part in parts or PARTS)
        except pdrcon.InputError as error:
            raise click.ClickException(str(error)) from None
    print(f"\nDifferences that are not explained: {failures}. The figures are in {out}.")
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
