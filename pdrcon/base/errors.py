"""The errors and warnings that pdrcon raises."""

import contextlib
import importlib
import inspect
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType, ModuleType
from typing import Any, NamedTuple, TypeAlias


class InputError(ValueError):
    """The input cannot be used. The message gives the cause and the remedy."""


Remedy: TypeAlias = Mapping[str, Any]
"""Options of `read` that settle a problem."""


class OptionError(InputError):
    """An input that options can settle."""

    def __init__(self, message: str, *remedies: Remedy) -> None:
        super().__init__(message)
        self.remedies = remedies


class Question(OptionError):
    """An input that has no single clear reading. Only the user can choose among the `remedies`."""

    kinds: Mapping[str, Sequence[str]] = MappingProxyType({})
    """The table's columns by kind, where they help to choose."""


class NoSolutionError(ValueError):
    """The objective has no minimiser, as when a maximum likelihood estimate does not exist."""


class ConvergenceWarning(UserWarning):
    """A solver stopped before its answer could be certified."""


class Notice(UserWarning):
    """The result stands, but something about it deserves a look."""


class Remark(NamedTuple):
    """A warning, and the options that it advises."""

    message: str
    remedy: Remedy
    is_doubt: bool = False
    """Whether `learn` and the tests refuse the data for it, unless they were read `as_is`."""


AS_IS = "To take the data as they are, give as_is=True (--as-is)."

_COLLECTORS: ContextVar[tuple[list[Remark], ...]] = ContextVar("collectors", default=())
_SILENT = ContextVar("silent", default=False)


@contextmanager
def collecting_remarks(silent: bool = False) -> Iterator[list[Remark]]:
    """Collect the warnings of a block, whatever the filters. If `silent`, issue none of them."""
    remarked: list[Remark] = []
    collectors = _COLLECTORS.set((remarked,) if silent else (*_COLLECTORS.get(), remarked))
    silence = _SILENT.set(silent or _SILENT.get())
    try:
        yield remarked
    finally:
        _COLLECTORS.reset(collectors)
        _SILENT.reset(silence)


def warn(
    message: str,
    category: type[Warning] = Notice,
    remedy: Remedy | None = None,
    is_doubt: bool = False,
) -> None:
    """Issue a warning that points at the first caller outside this package."""
    for remarked in _COLLECTORS.get():
        remarked.append(Remark(message, remedy or {}, is_doubt))
    if _SILENT.get():
        return
    package = os.path.dirname(os.path.dirname(__file__))
    ours = package + os.sep, contextlib.__file__  # It wraps our decorators.
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def refuse_unless(as_is: bool, cause: str, *remedies: Remedy) -> None:
    """Refuse what only the user can settle. If the data are taken as they are, just say it."""
    if not as_is:
        raise OptionError(f"{cause} {AS_IS}", *remedies)
    warn(cause)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {module}, which is not installed. "
            f'Install it with: pip install "pdrcon[{extra}]"',
            name=module,
        ) from error
