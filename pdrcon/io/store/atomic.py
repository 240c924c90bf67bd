"""Replacing files whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred

Writer: TypeAlias = Callable[[Path], object]


def replace_files(writers: Mapping[Path, Writer], stale: Iterable[Path] = ()) -> None:
    """Write all these files and remove the `stale` ones, or else change nothing.

    A file that exists keeps its mode, and a symbolic link is written through.
    """
    with ExitStack() as cleanup:
        ready = {}
        for path, write in writers.items():
            with _explaining(path):
                target = writable(path)
                ready[target] = temporary = _beside(target, path.suffix)
                cleanup.callback(temporary.unlink, missing_ok=True)
                _write(write, temporary, target)
        with deferred():
            _exchange(ready, [path for path in stale if path.is_file() or path.is_symlink()])


def writable(path: Path) -> Path:
    """Return the file that a path leads to, and refuse anything but a file or a free name."""
    target = Path(os.path.realpath(path))
    if os.path.lexists(target) and not target.is_file():
        raise InputError(f"{path} cannot be written, as it is not a file. Choose another place.")
    return target


@contextmanager
def made_folder(folder: Path) -> Iterator[None]:
    """Make a folder that takes files, and remove what was made if the block leaves it empty."""
    new = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        with _explaining(folder):
            folder.mkdir(parents=True, exist_ok=True)
            (probe := _beside(folder / "probe")).touch()
            probe.unlink()
        yield
    finally:
        for path in new:
            with suppress(OSError):
                path.rmdir()


def _beside(path: Path, suffix: str = "") -> Path:
    return path.with_name(f".pdrcon-{secrets.token_hex(6)}{suffix[:8]}")


def _write(write: Writer, temporary: Path, target: Path) -> None:
    replaces = target.exists()
    temporary.touch(0o600 if replaces else 0o666, exist_ok=False)
    write(temporary)
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    if replaces:
        shutil.copymode(target, temporary)


def _exchange(ready: Mapping[Path, Path], stale: list[Path]) -> None:
    """Move all old files aside before any new one comes in, so that the two never mix."""
    old = [path for path in ready if path.exists()] + stale
    # One rename is atomic by itself.
    aside = {path: _beside(path) for path in old} if len(ready) + len(stale) > 1 else {}
    with ExitStack() as undo:
        for source, destination in [*aside.items(), *((new, path) for path, new in ready.items())]:
            with _explaining(destination if destination in ready else source):
                source.replace(destination)
            undo.callback(destination.replace, source)
        undo.pop_all()
    for path in aside.values():
        path.unlink()


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path} cannot be written: {cause}. Choose another place.") from None
