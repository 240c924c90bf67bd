"""Stored results: one npz file of plain arrays, described by a JSON header."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pdrcon.errors import InputError
from pdrcon.fit import Fit
from pdrcon.io.format import VERSION, decode, encode
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.stats.selection import Selection

Storable: TypeAlias = PDRCONSpec | PairedGraph | Fit | Selection


def save(result: Storable, path: str | PathLike[str]) -> None:
    """Store a spec, graph, fit or selection, exactly and without pickle.

    Parameters
    ----------
    result : PDRCONSpec, PairedGraph, Fit or Selection
    path : str or path
        The file, by custom ``.npz``. One that exists is replaced only once the new one is whole.
    """
    if not isinstance(result, Storable):
        raise InputError(
            "save takes a spec, graph, fit or selection and then a path, "
            f"not a {type(result).__name__}."
        )
    arrays: dict[str, Any] = {}
    header = {
        "format": "pdrcon",
        "version": VERSION,
        "result": encode(result, "result", arrays),
    }
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        np.savez_compressed(
            file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays
        )


def load(path: str | PathLike[str]) -> Any:
    """Open what `save` stored, in this or any earlier release.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    PDRCONSpec, PairedGraph, Fit or Selection
    """
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] == "pdrcon" and header["version"] in range(1, VERSION + 1):
                return decode(header["result"], arrays, header["version"])
            version = int(header["version"])
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from None
    except Exception as error:  # zipfile, zlib, numpy and json each fail in their own ways.
        raise InputError(
            f"{path} is damaged, or was not written by pdrcon.save ({type(error).__name__}). "
            "Restore it from a copy; for a table of data, use pdrcon.read."
        ) from None
    raise InputError(
        f"{path} has format version {version}, but this pdrcon reads up to version "
        f"{VERSION}. Upgrade pdrcon."
    )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds."""
    temporary = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another place."
        ) from None
    finally:
        temporary.unlink(missing_ok=True)
