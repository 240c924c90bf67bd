"""Replacing files whole or not at all."""

import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred, tidy_exit

Writer: TypeAlias = Callable[[Path], object]

# Inside the hidden folder, the new files wait in one part and the old ones in another. The mark
# says that all old files are out of the way, so that the exchange can only go forward.
_STAGE, _NEW, _OLD, _MARK = ".pdrcon-writing", "new", "old", "ready"


def replace_files(
    writers: Mapping[Path, Writer], stale: Iterable[Path] = (), stage: Path | None = None
) -> None:
    """Write all these files and remove the `stale` ones, or else change nothing.

    A file that exists keeps its mode, and a symbolic link is written through. The `stage` of a
    `held_folder` lets the next run finish the work if this one is killed.
    """
    with tidy_exit(), ExitStack() as cleanup:
        ready = {}
        for path, write in writers.items():
            with _explaining(path):
                target = writable(path)
                ready[target] = temporary = _waiting_place(target, stage, _NEW)
                cleanup.callback(temporary.unlink, missing_ok=True)
                _write(write, temporary, target)
        with tidy_exit(at_once=False), deferred():
            _exchange(ready, [x for x in stale if x.is_file() or x.is_symlink()], stage)


def writable(path: Path) -> Path:
    """Return the file that a path leads to, and refuse anything but a file or a free name."""
    target = Path(os.path.realpath(path))
    if os.path.lexists(target) and not target.is_file():
        raise InputError(f"{path} cannot be written, as it is not a file. Choose another place.")
    return target


@contextmanager
def held_folder(folder: Path) -> Iterator[Path]:
    """Make a folder, keep other runs out of it, and yield its stage for `replace_files`.

    What a killed run left is put in order first. A new folder that stays empty is removed.
    """
    new = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    stage = Path(os.path.realpath(folder), _STAGE)
    with tidy_exit(), ExitStack() as cleanup:
        with _explaining(folder):
            cleanup.enter_context(_locked(folder))
            cleanup.callback(_remove_if_empty, new)
            _settle(stage)
            cleanup.callback(_settle, stage)
            for part in (_NEW, _OLD):
                (stage / part).mkdir(parents=True)
        yield stage


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if sys.platform == "win32":  # It has no locks on folders.
        folder.mkdir(parents=True, exist_ok=True)
        yield
        return
    import fcntl

    while True:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as opened:
            # The run before us may remove the folder at any time until we hold it.
            try:
                opened.callback(os.close, handle := os.open(folder, os.O_RDONLY))
                with suppress(OSError):  # Some network file systems have no locks.
                    fcntl.flock(handle, fcntl.LOCK_EX)
                if not os.path.samestat(os.fstat(handle), folder.stat()):
                    continue
            except FileNotFoundError:
                continue
            yield
            return


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


def _settle(stage: Path) -> None:
    """Finish an exchange that had passed its mark, or undo one that had not."""
    if not os.path.lexists(stage):
        return
    if any(path.is_symlink() for path in (stage, stage / _NEW, stage / _OLD)):
        raise InputError(f"{stage} holds a link that pdrcon did not make. Remove it.")
    is_marked = (stage / _MARK).exists()
    for path in sorted((stage / (_NEW if is_marked else _OLD)).glob("*")):
        path.replace(stage.parent / path.name)
    for part in (_NEW, _OLD):
        shutil.rmtree(stage / part, ignore_errors=True)
    shutil.rmtree(stage)


def _waiting_place(path: Path, stage: Path | None, part: str) -> Path:
    # A rename cannot cross file systems, so a file from elsewhere waits beside its place.
    if stage is not None and path.parent.resolve() == stage.parent:
        return stage / part / path.name
    return path.with_name(f".pdrcon-{secrets.token_hex(6)}{path.suffix[:8]}")


def _write(write: Writer, temporary: Path, target: Path) -> None:
    replaces = target.exists()
    temporary.touch(0o600 if replaces else 0o666, exist_ok=False)
    write(temporary)
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    if replaces:
        shutil.copymode(target, temporary)


def _exchange(ready: Mapping[Path, Path], stale: list[Path], stage: Path | None) -> None:
    """Move all old files aside before any new one comes in, so that the two never mix."""
    old = [path for path in ready if path.exists()] + stale
    is_single = len(ready) + len(stale) == 1  # One rename is atomic by itself.
    aside = {} if is_single else {path: _waiting_place(path, stage, _OLD) for path in old}
    with ExitStack() as undo:
        for path, place in aside.items():
            with _explaining(path):
                path.replace(place)
            undo.callback(place.replace, path)
        if stage is not None:
            with _explaining(stage.parent):
                (stage / _MARK).touch()
            undo.callback((stage / _MARK).unlink)
        for path, place in ready.items():
            with _explaining(path):
                place.replace(path)
            undo.callback(path.replace, place)
        undo.pop_all()
    for place in aside.values():
        place.unlink()


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path} cannot be written: {cause}. Choose another place.") from None
