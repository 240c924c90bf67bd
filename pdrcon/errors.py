"""The errors and warnings that pdrcon raises."""

import importlib
import inspect
import os
import warnings
from types import ModuleType


class InputError(ValueError):
    """The input cannot be used. The message gives the cause and the remedy."""


class NoSolutionError(ValueError):
    """The objective has no minimiser, as when a maximum likelihood estimate does not exist."""


class ConvergenceWarning(UserWarning):
    """A solver stopped before its answer could be certified."""


class Notice(UserWarning):
    """The result stands, but something about it deserves a look."""


def warn(message: str, category: type[Warning] = Notice) -> None:
    """Issue a warning that points at the first caller outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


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
