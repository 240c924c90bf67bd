"""Reading paired data from a file."""

from pathlib import Path

from pdrcon.errors import InputError
from pdrcon.model.data import PairedData


def read(path: str | Path, *, ddof: int = 0) -> PairedData:
    """Read a CSV file with a header: the left block's columns, then the right block's."""
    import pandas as pd

    try:
        table = pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a CSV file with a header: {error}") from error
    return PairedData.from_samples(table, ddof)
