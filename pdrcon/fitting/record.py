"""Giving a result the record of how it was made."""

import inspect
import platform
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import scipy

from pdrcon.base.errors import Remark, collecting_remarks
from pdrcon.base.lazy import changed
from pdrcon.base.origin import Origin, call_text, defaults_of, messages
from pdrcon.base.text import facts_of
from pdrcon.base.version import __version__
from pdrcon.data.paired import PairedData, as_data

VERSIONS = (
    f"pdrcon {__version__}, Python {platform.python_version()}, NumPy {np.__version__}, "
    f"SciPy {scipy.__version__}"
)
_P = ParamSpec("_P")
_R = TypeVar("_R")
_UNRECORDED = ("progress", "verbose", "n_jobs")


def record(
    name: str,
    data: PairedData,
    given: Mapping[str, Any],
    defaults: Mapping[str, Any],
    remarked: Iterable[Remark],
) -> Origin:
    """Describe a call on some data, with what was said during it."""
    given = {key: value for key, value in given.items() if key not in _UNRECORDED}
    call = call_text(name, "spec, data" if "spec" in given else "data", given, defaults)
    values = {
        k: x.item() if isinstance(x, np.generic) else x for k, x in {**defaults, **given}.items()
    }
    plain = {
        k: x for k, x in values.items() if isinstance(x, str | int | float) and k not in _UNRECORDED
    }
    facts = [(key, str(value)) for key, value in facts_of(data).items()]
    settings = plain | {"ddof": data.ddof}
    if data.ranks:
        settings["ranks"] = data.ranks
    return Origin(
        facts=(*data.origin.facts, *facts),
        notices=messages(data.origin.notices, remarked),
        calls=(*(data.origin.calls or ["data = ...  # your PairedData"]), f"result = {call}"),
        settings=tuple(settings.items()),
        versions=VERSIONS,
    )


def recorded(search: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a function of `data` give its result an origin."""
    signature, defaults = inspect.signature(search), defaults_of(search)

    @wraps(search)
    def recording(*arguments: _P.args, **options: _P.kwargs) -> _R:
        with collecting_remarks() as remarked:
            result: Any = search(*arguments, **options)
        given = signature.bind(*arguments, **options).arguments
        origin = record(search.__name__, as_data(given["data"]), given, defaults, remarked)
        recorded_result: _R = changed(result, origin=origin)
        return recorded_result

    return recording
