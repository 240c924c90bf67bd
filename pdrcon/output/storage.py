"""Stored results: one npz file of plain arrays, described by a JSON header."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pdrcon.base import checks
from pdrcon.base.errors import InputError
from pdrcon.base.resources import check_memory
from pdrcon.fitting.fit import Fit
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.output.atomic import replace_files
from pdrcon.output.format import VERSION, decode, encode
from pdrcon.search.result import LearnedGraph
from pdrcon.tuning.select import Selection

Storable: TypeAlias = PDRCONSpec | PairedGraph | Fit | Selection | LearnedGraph


def save(result: Storable, path: str | PathLike[str]) -> None:
    """Store a spec, graph, fit, selection or learned graph, exactly and without pickle.

    Parameters
    ----------
    result : PDRCONSpec, PairedGraph, Fit, Selection or LearnedGraph
    path : str or path
        The file, whose name usually ends in ``.npz``. An existing file is replaced only once the
        new one is complete.
    """
    if not isinstance(result, Storable):
        raise InputError(
            "save takes a spec, graph, fit, selection or learned graph and then a path, "
            f"not a {type(result).__name__}."
        )
    arrays: dict[str, Any] = {}
    header = {
        "format": "pdrcon",
        "version": VERSION,
        "result": encode(result, "result", arrays),
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)

    def write(temporary: Path) -> None:
        with temporary.open("wb") as file:
            np.savez_compressed(file, **arrays)

    replace_files({Path(path): write})


def load(path: str | PathLike[str]) -> Any:
    """Open what `save` stored, in this or any earlier release.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    PDRCONSpec, PairedGraph, Fit, Selection or LearnedGraph
    """
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
            sizes = {part.filename: part.file_size for part in arrays.zip.infolist()}
            _check_sizes(path, sizes)
            header = json.loads(arrays["header"].tobytes()) if "header.npy" in sizes else {}
            _check_header(path, header)
            try:
                result = decode(header["result"], arrays, header["version"])
            except InputError as error:  # The fault is the file's, and not the caller's.
                raise ValueError(error) from error
            if not isinstance(result, Storable):
                raise TypeError("The file holds no result.")
            return result
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from None
    except Exception as error:  # zipfile, zlib, numpy and json each fail in their own ways.
        raise InputError(
            f"{path} is damaged, or was not written by pdrcon.save ({type(error).__name__}). "
            "Restore it from a copy; for a table of data, use pdrcon.read."
        ) from None


def _check_sizes(path: object, sizes: Mapping[str, int]) -> None:
    """Refuse, before unpacking it, what would unpack to too much."""
    whole = sum(sizes.values())
    for what, size, limit in (
        ("Its header", sizes.get("header.npy", 0), checks.STORED_HEADER_BYTES),
        ("It", whole, checks.STORED_BYTES),
    ):
        if size > limit:
            raise InputError(
                f"{path} is damaged, or too large. {what} unpacks to {size / 1e6:,.0f} MB, "
                f"and the limit is {limit / 1e6:,.0f} MB."
            )
    check_memory(f"Opening {path}", 2.0 * whole, "Open it on a machine with more memory.")


def _check_header(path: object, header: Mapping[str, Any]) -> None:
    if header.get("format") != "pdrcon":
        raise InputError(f"{path} is not a pdrcon result. For a table of data, use pdrcon.read.")
    if header["version"] > VERSION:
        raise InputError(
            f"{path} has format version {header['version']}, but this pdrcon reads up to version "
            f"{VERSION}. Upgrade pdrcon."
        )
    if header["version"] not in range(1, VERSION + 1):
        raise ValueError("There is no such version.")
