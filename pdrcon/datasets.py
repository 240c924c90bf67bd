"""The two real data sets that come with the authors' R package, pdglasso.

They are under that package's GPL, so pdrcon does not ship them. Each is read from the folder in
the environment variable ``PDRCON_DATA``, or else downloaded once and checked by its hash.
"""

import hashlib
import os
from pathlib import Path

from pdrcon.base.errors import InputError, require
from pdrcon.data.paired import PairedData
from pdrcon.data.read import read

__all__ = ["breast_cancer", "fmri_parietal"]

_COMMIT = "b25b6f26efda59bd0d6efebd9bfceb078a468511"
_URL = f"https://raw.githubusercontent.com/savranciati/pdglasso/{_COMMIT}/data/"
_SHA256 = {
    "bc_data.RData": "feb30101f5834b62b35dcefa8b805387db6b5de1975ba1ce07a1d8cf0ec61bea",
    "fMRI_parietal.RData": "a017f93e191ba4129d4b7263d9cc9f20d4cc6599503b30c22ce1731503910e2d",
}


def breast_cancer(ddof: int = 0) -> PairedData:
    """Load TCGA's 114 patients, with 89 genes in tumour (``_T``) and healthy (``_H``) tissue.

    Parameters
    ----------
    ddof : int
        As in `PairedData.from_samples`. The paper's tables use 1.

    Returns
    -------
    PairedData
    """
    return read(_fetch("bc_data.RData"), ddof=ddof)


def fmri_parietal(ddof: int = 0) -> PairedData:
    """Load 404 fMRI residuals of five parietal regions in each hemisphere (``lh-``, ``rh-``).

    Parameters
    ----------
    ddof : int
        As in `PairedData.from_samples`.

    Returns
    -------
    PairedData
    """
    return read(_fetch("fMRI_parietal.RData"), ddof=ddof)


def _fetch(name: str) -> Path:
    folder = os.environ.get("PDRCON_DATA")
    if folder and (path := Path(folder).expanduser() / name).is_file():
        if hashlib.sha256(path.read_bytes()).hexdigest() != _SHA256[name]:
            raise InputError(f"{path} has the wrong sha256. Replace it with {_URL}{name}.")
        return path
    pooch = require("pooch", "files")
    cache, logger = Path(pooch.os_cache("pdrcon")), pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        return Path(pooch.retrieve(_URL + name, _SHA256[name], name, cache))
    except (OSError, ValueError) as error:
        cause = "its sha256 is wrong" if type(error) is ValueError else type(error).__name__
        raise InputError(
            f"{name} could not be downloaded ({cause}). Get {_URL}{name} another way, and put it "
            f"in {folder or cache}, or in any folder that you name in PDRCON_DATA."
        ) from error
    finally:
        logger.setLevel(level)
