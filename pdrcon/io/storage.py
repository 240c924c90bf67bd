"""Stored results: one npz file of plain arrays, described by a JSON header.

docs/results.md describes the format. A change needs a new version, and a migration in `load`.
"""

import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from pdrcon.errors import InputError
from pdrcon.fit import Fit
from pdrcon.model.arrays import Array, read_only
from pdrcon.model.certificate import Certificate
from pdrcon.model.graph import PairedGraph
from pdrcon.model.spec import PDRCONSpec
from pdrcon.solvers.task import Step
from pdrcon.stats.selection import Selection

FORMAT_VERSION = 1

Storable: TypeAlias = PDRCONSpec | PairedGraph | Fit | Selection

# The stored name and attributes of each class. These belong to the format, not to the classes.
_KINDS: dict[type, tuple[str, str]] = {
    PDRCONSpec: (
        "spec",
        "lambda1 lambda2 vertex inside across penalize_diagonal lasso_weights fusion_weights graph",
    ),
    PairedGraph: ("graph", "matrix names"),
    Certificate: ("certificate", "objective gap kkt_residual tol _names _violations"),
    Fit: ("fit", "spec precision covariance graph certificate status backend history n loss"),
    Selection: ("selection", "fit mle path criterion"),
}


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
        "version": FORMAT_VERSION,
        "result": _encode(result, "result", arrays),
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
            if header["format"] == "pdrcon" and header["version"] == FORMAT_VERSION:
                return _decode(header["result"], arrays)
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
        f"{FORMAT_VERSION}. Upgrade pdrcon."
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


def _encode(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    if type(value) in _KINDS:
        kind, attributes = _KINDS[type(value)]
        parts = {a.lstrip("_"): getattr(value, a) for a in attributes.split()}
        return {"kind": kind} | {k: _encode(v, f"{name}.{k}", arrays) for k, v in parts.items()}
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"kind": "array", "name": name}
    if hasattr(value, "columns"):
        return {"kind": "table", "columns": value.to_dict("list")}
    return value


def _decode(value: Any, arrays: Mapping[str, Array]) -> Any:
    if not isinstance(value, dict):
        return tuple(value) if isinstance(value, list) else value
    if value["kind"] == "array":
        return read_only(arrays[value["name"]])
    if value["kind"] == "table":
        import pandas as pd

        return pd.DataFrame(value["columns"])
    ((cls, attributes),) = ((c, a) for c, (kind, a) in _KINDS.items() if kind == value["kind"])
    parts = {a: _decode(value[a.lstrip("_")], arrays) for a in attributes.split()}
    if cls is Fit:
        parts["history"] = tuple(Step(*row) for row in parts["history"])
        if not parts["precision"].shape == parts["covariance"].shape == parts["graph"].matrix.shape:
            raise ValueError("The matrices differ in shape.")
    return cls(**parts)
