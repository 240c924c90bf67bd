"""Where data and results came from: what a report needs to say so, and to repeat the work."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdrcon.base.errors import Remark


@dataclass(frozen=True)
class Origin:
    """How data were read, or a result was made. It is empty if that was not recorded.

    Attributes
    ----------
    facts : tuple of (str, str)
        What is known about the data, as pairs of a name and a value.
    notices : tuple of str
        Every notice and warning so far.
    calls : tuple of str
        Lines of Python that repeat the steps, given the ``spec``.
    settings : tuple of (str, value)
        The arguments of the last step that are numbers, text or flags, defaults included.
    command : str or None
        The shell command, if there was one.
    versions : str
    """

    facts: tuple[tuple[str, str], ...] = ()
    notices: tuple[str, ...] = ()
    calls: tuple[str, ...] = ()
    settings: tuple[tuple[str, Any], ...] = ()
    command: str | None = None
    versions: str = ""


def messages(*groups: Iterable[str | Remark]) -> tuple[str, ...]:
    """Gather notices, each once."""
    texts = (x if isinstance(x, str) else x.message for group in groups for x in group)
    return tuple(dict.fromkeys(texts))


def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    """Return a function's optional arguments."""
    parameters = inspect.signature(function).parameters.values()
    return {x.name: x.default for x in parameters if x.default is not x.empty}


def call_text(name: str, first: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
    """Write a call with the arguments that are not at their defaults."""
    texts = {key: _source(key, value) for key, value in given.items() if key in defaults}
    words = [f"{key}={text}" for key, text in texts.items() if text != _source(key, defaults[key])]
    return f"pdrcon.{name}({', '.join([first, *words])})"


def _source(name: str, value: Any) -> str:
    """Write a plain value as Python, and anything else as the name of a variable."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    if isinstance(value, list | tuple | set):
        return f"[{', '.join(_source(name, item) for item in value)}]" if value else "None"
    if isinstance(value, dict):
        items = (f"{key!r}: {_source(name, item)}" for key, item in value.items())
        return f"{{{', '.join(items)}}}"
    return repr(value) if isinstance(value, str | int | float | None) else name
