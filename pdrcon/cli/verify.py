"""``pdrcon verify``."""

import sys
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

import pdrcon
from pdrcon.cli import options, report
from pdrcon.cli.options import DATA, FILE, JSON, MODEL, option
from pdrcon.fitting.fit import closeness
from pdrcon.io.read import read_matrix
from pdrcon.model.linalg import distance
from pdrcon.solvers.choice import QUICK_UP_TO, refused
from pdrcon.solvers.registry import BACKENDS

_OWN = [
    option(
        "--backend backends",
        "Compare these; repeat the option. By default, all that are quick at this size.",
        multiple=True,
        type=click.Choice(list(BACKENDS)),
    ),
    option("--precision", "Judge the matrix in this file instead.", type=FILE),
    option("--low-rank", "With --latent, the low-rank part that goes with it.", type=FILE),
    option("--tol", "The KKT residual up to which that matrix is optimal.", default=1e-5),
]


@click.command(params=[*DATA, *MODEL, *_OWN, JSON])
def verify(**given: Any) -> None:
    """Compare the backends, or judge a matrix. Exits 1 on disagreement."""
    spec, data = options.spec_and_data(given)
    if given["precision"] is not None:
        record, text = _judge(spec, data, given["precision"], given["low_rank"], given["tol"])
    else:
        record, text = _compare(spec, data, list(given["backends"]) or _quick_backends(spec, data))
    if given["as_json"]:
        report.echo_json(record)
    else:
        click.echo(text)
    if not record["verified"]:
        sys.exit(1)


def _judge(
    spec: pdrcon.PDRCONSpec, data: pdrcon.PairedData, path: Path, low_rank: Path | None, tol: float
) -> tuple[dict[str, Any], str]:
    precision = read_matrix(path, data)
    L = None if low_rank is None else read_matrix(low_rank, data)
    certificate = pdrcon.certify(spec, data, precision, tol=tol, low_rank=L)
    apart = distance(precision, pdrcon.solve(spec, data).precision)
    record = {
        "verified": certificate.optimal or certificate.stationary,
        "objective": certificate.objective,
        "gap": certificate.gap,
        "kkt_residual": certificate.kkt_residual,
        "distance": apart,
        "cause": certificate.cause,
        "violations": certificate.violations().to_dict("records"),
    }
    return record, f"{certificate.report()}\nRelative distance from pdrcon's answer: {apart:.1e}"


def _quick_backends(spec: pdrcon.PDRCONSpec, data: pdrcon.PairedData) -> list[str]:
    able, p = [name for name in QUICK_UP_TO if not refused(name, spec)], data.p
    if unable := [name for name in QUICK_UP_TO if name not in able]:
        click.echo(f"Left out, as they cannot take the model: {', '.join(unable)}.", err=True)
    if slow := [name for name in able if p > QUICK_UP_TO[name]]:
        click.echo(f"Left out as slow at p = {p}: {', '.join(slow)}. See --backend.", err=True)
    return [name for name in able if name not in slow]


def _compare(
    spec: pdrcon.PDRCONSpec, data: pdrcon.PairedData, backends: list[str]
) -> tuple[dict[str, Any], str]:
    """Measure each backend's answer against that of the best certified one."""
    import pandas as pd

    fits = {}
    if len(set(backends)) < 2:
        partners = [x for x in ("newton", "admm", "scs", "clarabel") if not refused(x, spec)][:2]
        backends = list(dict.fromkeys([*partners, *backends]))
    for name in backends:
        with report.timed(name), warnings.catch_warnings():
            warnings.simplefilter("ignore", pdrcon.ConvergenceWarning)  # The table has the status.
            fits[name] = pdrcon.solve(spec, data, name)
    best = min(fits, key=lambda name: closeness(fits[name]))
    rows = [_row(name, fit, fits[best]) for name, fit in fits.items()]
    verified = fits[best].converged and all(row["agrees"] for row in rows)
    formats = dict.fromkeys(("gap", "kkt_residual", "distance"), "{:.1e}".format)
    table = pd.DataFrame(rows).to_string(index=False, formatters=formats, float_format="%.8f")
    verdict = "The backends agree" if verified else "NOT VERIFIED"
    text = f"{table}\n{verdict}. Distances and graph differences are from the answer of {best}."
    return {"verified": verified, "reference": best, "backends": rows}, text


def _row(name: str, fit: pdrcon.Fit, reference: pdrcon.Fit) -> dict[str, Any]:
    apart = distance(fit.precision, reference.precision)
    return {
        "backend": name,
        "status": fit.status,
        "objective": fit.objective,
        "gap": fit.certificate.gap,
        "kkt_residual": fit.certificate.kkt_residual,
        "distance": apart,
        "graph_differences": int(np.triu(fit.graph.matrix != reference.graph.matrix).sum()),
        "agrees": apart <= BACKENDS[name].accuracy + BACKENDS[reference.backend].accuracy,
    }
