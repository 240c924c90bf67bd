"""The stored form of each result: JSON, with arrays set aside. docs/results.md describes the file.

Anything new needs a new `VERSION`, a step in `migrations`, and a file in tests/stored.

Beside the kinds of `_KINDS`, a "colouring" is any graph that codes cannot hold, as its `Entries`. A
graph has its "provenance" under that key, unless it was made by hand. "numbered", "unlabelled" and
"sided" are names, and a "term" has its name and its arguments. Histories and findings are lists of
rows.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from pdrcon.base.arrays import Array, read_only
from pdrcon.base.errors import InputError
from pdrcon.base.labels import Numbered, Sided, Unlabelled
from pdrcon.base.lazy import Listed, held, is_large, keys_of, made
from pdrcon.base.origin import Origin
from pdrcon.base.sides import Sides
from pdrcon.data.diagnose import Finding
from pdrcon.data.margins import Margins
from pdrcon.fitting.fit import Fit, InverseOf
from pdrcon.model.certificate import Certificate
from pdrcon.model.entries import Entries
from pdrcon.model.graph import (
    PairedGraph,
    Provenance,
    entries_of,
    graph_of,
    is_paired,
    is_placed,
    provenance_of,
    sides_of,
    with_provenance,
)
from pdrcon.model.linalg import Split
from pdrcon.model.loss import DTrace, Gaussian, Loss, StudentT
from pdrcon.model.spec import PDRCONSpec, code_of, labelled_weights
from pdrcon.model.terms import BUILT_IN
from pdrcon.model.weights import Weights, checked_weights
from pdrcon.output import migrations
from pdrcon.search.contrast import Contrasts
from pdrcon.search.differences import Calibration
from pdrcon.search.halves import Replication, Stability
from pdrcon.search.log import move_table
from pdrcon.search.result import LaterEBIC, LaterMLE, LearnedGraph, Unstored
from pdrcon.solvers.task import Step
from pdrcon.tuning.select import Selection

VERSION = 13

# The stored name and attributes of each class. These belong to the format, not to the classes.
_KINDS: dict[type, tuple[str, str]] = {
    PDRCONSpec: (
        "spec",
        "lambda1 lambda2 vertex inside across penalize_diagonal lasso_weights fusion_weights graph "
        "terms scale loss latent factors ties links reweight _sides _linked",
    ),
    Weights: ("weights", "matrix labels"),
    PairedGraph: ("graph", "matrix names"),
    Listed: ("listed", "p keys values rest"),
    InverseOf: ("inverse", "precision"),
    Sides: ("sides", "count width unpaired independent sizes"),
    Certificate: (
        "certificate",
        "objective gap kkt_residual tol _names _violations _sharpness _step_gap",
    ),
    Fit: (
        "fit",
        "spec precision covariance graph certificate status backend history n loss df "
        "weights origin _split _loadings",
    ),
    Selection: ("selection", "fit mle path criterion origin"),
    LearnedGraph: (
        "learned",
        "spec mle ebic gamma moves starts method stability origin _calibration _findings "
        "_margins _replication _estimate",
    ),
    Calibration: (
        "calibration",
        "places statistics q_values swaps rivals rewiring_q_values contrasts p_value",
    ),
    Contrasts: ("contrasts", "members estimates errors degrees"),
    Provenance: ("provenance", "loss factors ties is_nonpositive is_chosen"),
    Margins: ("margins", "means deviations mean_p_values deviation_p_values"),
    Replication: ("replication", "splits edges differences strengths strength_errors"),
    Split: ("split", "sparse low_rank rank"),
    Unstored: ("unstored", ""),
    DTrace: ("dtrace", ""),
    Gaussian: ("gaussian", ""),
    StudentT: ("student", "df"),
    Origin: ("origin", "facts notices calls settings command versions"),
    Stability: ("stability", "edge tie asymmetry difference names subsamples _sides"),
}
_PARTS: dict[type, dict[str, Any]] = {
    Fit: {
        "spec": PDRCONSpec,
        "certificate": Certificate,
        "status": str,
        "loss": float,
        "_split": Split | None,
    },
    Listed: {"p": int, "keys": np.ndarray, "values": np.ndarray, "rest": float},
    InverseOf: {"precision": Listed},
    Split: {"sparse": np.ndarray, "low_rank": np.ndarray, "rank": int},
    Selection: {"fit": Fit, "mle": Fit | None, "criterion": str},
    Origin: {"facts": tuple, "notices": tuple, "calls": tuple, "settings": tuple, "versions": str},
    LearnedGraph: {
        "spec": PDRCONSpec,
        "mle": Fit | Unstored,
        "ebic": float | Unstored,
        "_estimate": Fit | None,
        "stability": Stability | None,
        "_margins": Margins | None,
        "_replication": Replication | None,
    },
    Contrasts: dict.fromkeys(Contrasts._fields, np.ndarray),
    Provenance: {"loss": Loss, "factors": int, "ties": str},
    Margins: dict.fromkeys(_KINDS[Margins][1].split(), np.ndarray),
    Calibration: dict.fromkeys(("places", "statistics", "q_values"), np.ndarray) | {"swaps": int},
}
_CLASSES = {kind: cls for cls, (kind, _) in _KINDS.items()}
_NAMES = {"numbered": Numbered, "unlabelled": Unlabelled}


def encode(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    """Return the JSON form of a value, and put its arrays into `arrays`."""
    if isinstance(value, PairedGraph) and (provenance := provenance_of(value)):
        bare = encode(with_provenance(value, None), name, arrays)
        return bare | {"provenance": encode(provenance, f"{name}.provenance", arrays)}
    if isinstance(value, PairedGraph) and (
        is_large(value.p) or not (is_paired(value) and is_placed(value))
    ):
        parts: dict[str, Any] = dict(zip(Entries._fields, entries_of(value), strict=True))
        parts |= {"names": value.names, "sides": sides_of(value) if is_placed(value) else None}
        return {"kind": "colouring"} | {
            k: encode(v, f"{name}.{k}", arrays) for k, v in parts.items()
        }
    if isinstance(value, InverseOf) and not isinstance(value.precision, Listed):
        value = value.make()
    if isinstance(value, LaterMLE | LaterEBIC):
        value = Unstored()
    if type(value) in _KINDS:
        kind, attributes = _KINDS[type(value)]
        parts = {
            a.lstrip("_"): (made if isinstance(value, LearnedGraph) else held)(value, a)
            for a in attributes.split()
        }
        if isinstance(value, PDRCONSpec):
            _refuse_code(value)
            parts |= labelled_weights(value)
        return {"kind": kind} | {k: encode(v, f"{name}.{k}", arrays) for k, v in parts.items()}
    if name.endswith(".terms"):
        return [{"kind": "term", "name": x.name, "arguments": asdict(x)} for x in value]
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"kind": "array", "name": name}
    if isinstance(value, Sided):
        return {"kind": "sided", "names": list(value), **vars(value)}
    if isinstance(value, Numbered):
        return {"kind": type(value).__name__.lower(), "names": list(value)}
    if hasattr(value, "columns"):
        return {"kind": "table", "columns": value.to_dict("list")}
    return value


def _refuse_code(spec: PDRCONSpec) -> None:
    if code := code_of(spec):
        raise InputError(
            f"{code[0]!r} holds code, so it cannot be stored. Keep the script that defines it, and "
            "store the result's graph, or write its tables with write_results."
        )


def decode(value: Any, arrays: Mapping[str, Array], version: int) -> Any:
    """Rebuild a value from its JSON form in any version. Raise if it is not whole."""
    if isinstance(value, list):
        return tuple(decode(item, arrays, version) for item in value)
    if not isinstance(value, dict):
        return value
    kind = value["kind"]
    if "provenance" in value:
        bare = decode({k: v for k, v in value.items() if k != "provenance"}, arrays, version)
        return with_provenance(bare, decode(value["provenance"], arrays, version))
    if kind == "array":
        return read_only(arrays[value["name"]])
    if kind == "sided":
        if len(value["stems"]) != len(value["names"]):
            raise ValueError("The stems are not those of the names.")
        return Sided.of(value["names"], value["titles"], value["stems"], value["has_order"])
    if kind in _NAMES:
        return _NAMES[kind](value["names"])
    if kind == "table":
        import pandas as pd

        return pd.DataFrame(value["columns"])
    if kind == "term":
        return BUILT_IN[value["name"]](**value["arguments"])
    if kind == "colouring":
        return _colouring(
            **{k: decode(v, arrays, version) for k, v in value.items() if k != "kind"}
        )
    cls = _CLASSES[kind]
    value = value | migrations.implied(kind, version)
    parts = {a: decode(value[a.lstrip("_")], arrays, version) for a in _KINDS[cls][1].split()}
    if cls is Fit:
        parts["history"] = tuple(Step(*row) for row in parts["history"])
    if cls is LearnedGraph and "loadings" in value:
        parts["_loadings"] = decode(value["loadings"], arrays, version)
    return _built(cls, migrations.upgraded(cls, parts, version))


def _colouring(
    rows: Array, columns: Array, starts: Array, names: tuple[str, ...], sides: Sides | None
) -> PairedGraph:
    entries, p = Entries(rows, columns, starts), len(names)
    is_vertex, labels = rows == columns, entries.labels
    is_valid = (
        rows.min() >= 0
        and (rows <= columns).all()
        and columns.max() < p
        and is_vertex.sum() == p
        and len(np.unique(keys_of(rows, columns, p))) == len(rows)
        and (is_vertex == is_vertex[starts][labels]).all()
    )
    if not is_valid or (sides is not None and sides.p != p):
        raise ValueError("The entries are no graph.")
    return graph_of(Entries.of(rows, columns, labels), names, sides)


def _built(cls: type, parts: dict[str, Any]) -> Any:
    if cls is Weights:
        parts["matrix"] = checked_weights("weights", parts["matrix"]).matrix
    if cls is Listed:
        bounded = np.concatenate(([-1], parts["keys"], [parts["p"] ** 2]))
        if parts["keys"].shape != parts["values"].shape or (np.diff(bounded) <= 0).any():
            raise ValueError("The keys are not those of a matrix.")
    if cls is LearnedGraph:  # An empty table has lost its types.
        parts["moves"] = move_table(parts["moves"].to_dict("records"), "p_value" in parts["moves"])
        parts["_findings"] = tuple(Finding(*row) for row in parts["_findings"])
    if cls is Fit:
        matrices = [
            parts["precision"],
            getattr(parts["covariance"], "precision", parts["covariance"]),
        ]
        if (split := parts["_split"]) is not None:
            matrices += [split.sparse, split.low_rank]
        shapes = {(x.p, x.p) if isinstance(x, Listed) else x.shape for x in matrices}
        if shapes != {(parts["graph"].p,) * 2}:
            raise ValueError("The matrices differ in shape.")
        if (F := parts["_loadings"]) is not None and F.shape != (
            len(matrices[0]),
            parts["spec"].factors,
        ):
            raise ValueError("The loadings do not suit the spec.")
    for name, kinds in (_PARTS.get(cls, {}) | {"origin": Origin}).items():
        if name in parts and not isinstance(parts[name], kinds):
            raise TypeError(f"{name} is of the wrong kind.")
    return cls(**parts)
