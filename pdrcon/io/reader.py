"""Reading paired data from a file."""

from pathlib import Path

import numpy as np

from pdrcon.errors import InputError, require
from pdrcon.model.arrays import Array
from pdrcon.model.data import PairedData


def read(path: str | Path, *, ddof: int = 0) -> PairedData:
    """Read a CSV file with a header: the left block's columns, then the right block's."""
    import pandas as pd

    if Path(path).suffix == ".RData":
        (table,) = require("rdata", "files").read_rda(path).values()
        return PairedData.from_samples(table, ddof)
    try:
        table = pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a CSV file with a header: {error}") from error
    return PairedData.from_samples(table, ddof)


def read_precision(path: Path, data: PairedData) -> Array:
    """Read a matrix of numbers separated by commas."""
    return np.loadtxt(path, delimiter=",")
