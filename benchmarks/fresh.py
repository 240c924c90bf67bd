"""Times one fit of whichever pdrcon is first on the path. It takes the arguments of peers.R."""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import pdrcon
from benchmarks import measure


def main(folder: str, p: str, lambda1: str, tol: str, lambda2: str) -> None:
    """Read S from the folder, and leave the seconds, the peak memory and the answer there."""
    warnings.simplefilter("ignore")
    data = pdrcon.PairedData.from_covariance(np.fromfile(Path(folder, "S")).reshape(int(p), -1))
    pdrcon.solve(pdrcon.PDRCONSpec(0.05, 0.02), data.covariance[:40, :40])
    spec = pdrcon.PDRCONSpec(float(lambda1), float(lambda2))
    before = measure.memory("VmRSS")
    seconds, fit = measure.fastest(partial(pdrcon.solve, spec, data, tol=float(tol)))
    figures = [seconds, measure.memory("VmHWM") - before]
    np.append(figures, fit.precision).tofile(Path(folder, "answer"))


if __name__ == "__main__":
    main(*sys.argv[2:])
