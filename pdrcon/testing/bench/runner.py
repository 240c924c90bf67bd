"""Running one solver on one problem, in a process that may crash or hang."""

import os
import pickle
import re
import secrets
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike, fspath
from pathlib import Path
from typing import IO, Any, NamedTuple, Self, TypeAlias

import cloudpickle
import numpy as np
import psutil

from pdrcon.base.arrays import Array
from pdrcon.base.errors import InputError
from pdrcon.base.interrupts import deferred, tidy_exit
from pdrcon.model.spec import PDRCONSpec
from pdrcon.output.export import export
from pdrcon.testing.bench.problem import BenchProblem
from pdrcon.testing.bench.worker import (
    ANSWERED,
    CRASHED,
    DECLINED,
    REPLY,
    TIMED_OUT,
    UNREADABLE,
    Attempt,
)
from pdrcon.testing.properties import Case

Function: TypeAlias = Callable[[PDRCONSpec, Array], Any]
Program: TypeAlias = Sequence[str | PathLike[str]]

DECLINING_CODE = 77
"""The exit code by which a program says that it does not take a problem."""

TIMEOUTS = (1e-3, 1e6)

_FILES = {"{problem}": "problem.txt", "{cbf}": "problem.cbf", "{answer}": "answer.txt"}
# A quick solver is run several times, for this long in all, and its best time counts.
_MOST_RUNS, _ENOUGH_SECONDS, _COLD_SECONDS = 5, 0.3, 5
_LAST_BYTES, _BYTES_PER_NUMBER = 300, 1000
_POLL_SECONDS = 0.001
_SERVE = """import sys
folder, *sys.path = sys.argv[1:]
from pdrcon.testing.bench.worker import serve
serve(folder)"""

_MARK = "PDRCON_BENCH_RUN"
_DYING_SECONDS = 5


def is_program(solver: Any) -> bool:
    """Say whether a solver is given as a program and its arguments."""
    is_list = isinstance(solver, list | tuple) and len(solver) > 0
    return is_list and all(isinstance(x, str | PathLike) for x in solver)


class _Worker(NamedTuple):
    """The process for Python solvers. Its replies are files, which no printing can spoil."""

    process: "subprocess.Popen[bytes]"
    folder: Path

    def reply(self, timeout: float) -> Any:
        """Wait for the next reply. Raise EOFError if the process has ended, or TimeoutError."""
        path, deadline = self.folder / REPLY, time.monotonic() + timeout
        while not path.exists():
            if self.process.poll() is not None:
                raise EOFError
            if time.monotonic() > deadline:
                raise TimeoutError
            time.sleep(_POLL_SECONDS)
        content = path.read_bytes()
        path.unlink()
        return pickle.loads(content)


class Runner:
    """Runs solvers under a time limit. Python ones share a process, until one of them ends it."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self._life, self._worker_life = ExitStack(), ExitStack()
        self._worker: _Worker | None = None
        self._has_run: set[int] = set()

    def __enter__(self) -> Self:
        self._life.enter_context(tidy_exit())
        self._life.callback(self._dismiss)
        return self

    def __exit__(self, *_: object) -> None:
        self._life.close()

    def __call__(self, solver: Function | Program, problem: BenchProblem) -> Attempt:
        """Return a solver's first answer, with its best time."""
        began = time.perf_counter()
        first = self.once(solver, problem)
        # A function's first call of all may have loaded or compiled something.
        is_cold = callable(solver) and id(solver) not in self._has_run
        times = [first.seconds]
        while first.status == ANSWERED and len(times) < _MOST_RUNS:
            if time.perf_counter() - began > (_COLD_SECONDS if is_cold else _ENOUGH_SECONDS):
                break
            self._has_run.add(id(solver))
            times.append(self.once(solver, problem).seconds)
            is_cold = False
        return first._replace(seconds=float(np.fmin.reduce(times)))

    def once(self, solver: Function | Program, problem: BenchProblem | Case) -> Attempt:
        """Run a solver one time."""
        if callable(solver):
            return self._by_worker(solver, problem)
        with tempfile.TemporaryDirectory() as folder:
            return self._by_program([fspath(x) for x in solver], problem, Path(folder))

    def _by_worker(self, solver: Function, problem: BenchProblem | Case) -> Attempt:
        request = cloudpickle.dumps(solver), cloudpickle.dumps((problem.spec, problem.S))
        worker = self._worker or self._hire()
        assert worker.process.stdin is not None
        try:
            pickle.dump(request, worker.process.stdin)
            worker.process.stdin.flush()
            attempt: Attempt = worker.reply(self.timeout)
        except TimeoutError:
            self._dismiss()
            return Attempt(TIMED_OUT, f"It took over {self.timeout:g} s.")
        except (EOFError, OSError):
            self._dismiss()
            return Attempt(CRASHED, f"Its process ended with the code {worker.process.returncode}.")
        return attempt

    def _hire(self) -> _Worker:
        keep = self._worker_life.enter_context
        folder, log = keep(tempfile.TemporaryDirectory()), keep(tempfile.TemporaryFile())  # noqa: SIM115
        command = [sys.executable, "-c", _SERVE, folder, *sys.path]
        process = keep(started(command, stdin=subprocess.PIPE, stdout=log, stderr=log))
        assert process.stdin is not None
        keep(process.stdin)
        self._worker = _Worker(process, Path(folder))
        try:
            self._worker.reply(np.inf)
        except EOFError:
            raise RuntimeError(f"The process for Python solvers failed: {_tail(log)}") from None
        return self._worker

    def _dismiss(self) -> None:
        self._worker, self._has_run = None, set()
        with suppress(BrokenPipeError):
            self._worker_life.close()

    def _by_program(
        self, arguments: list[str], problem: BenchProblem | Case, folder: Path
    ) -> Attempt:
        if not any(mark in argument for mark in _FILES for argument in arguments):
            arguments = [*arguments, "{problem}", "{answer}"]
        for mark, name in _FILES.items():
            if mark != "{answer}" and any(mark in argument for argument in arguments):
                try:
                    export(problem.spec, problem.S, folder / name)
                except InputError as error:
                    return Attempt(DECLINED, str(error))
            arguments = [argument.replace(mark, str(folder / name)) for argument in arguments]
        with tempfile.TemporaryFile() as log:
            began = time.perf_counter()
            try:
                with started(
                    arguments, stdin=subprocess.DEVNULL, stdout=log, stderr=log
                ) as process:
                    code = exit_code(process, self.timeout)
                    seconds = time.perf_counter() - began
            except TimeoutError:
                return Attempt(TIMED_OUT, f"It took over {self.timeout:g} s.")
            except OSError as error:
                return Attempt(CRASHED, f"{arguments[0]} cannot be run: {error.strerror}.")
            if code == DECLINING_CODE:
                return Attempt(DECLINED, _tail(log))
            if code:
                return Attempt(CRASHED, f"It ended with the code {code}. {_tail(log)}".strip())
        return _read_answer(folder / _FILES["{answer}"], len(problem.S), seconds)


def _tail(log: IO[bytes]) -> str:
    log.seek(max(log.seek(0, 2) - _LAST_BYTES, 0))
    return " ".join(log.read().decode(errors="replace").split())


def _read_answer(path: Path, p: int, seconds: float) -> Attempt:
    """Read p x p numbers. One more after them is the program's own measure of its time."""
    if not path.is_file():
        return Attempt(UNREADABLE, "It wrote no answer.", seconds)
    if path.stat().st_size > _BYTES_PER_NUMBER * (p * p + 1):
        return Attempt(UNREADABLE, f"Its answer is too long for {p} x {p} numbers.", seconds)
    words = re.findall(r"[^\s,]+", path.read_text("utf-8-sig", errors="replace"))
    try:
        numbers = np.array(["nan" if word == "NA" else word for word in words], dtype=float)
    except ValueError as error:
        return Attempt(UNREADABLE, str(error)[:_LAST_BYTES], seconds)
    if len(numbers) == p * p + 1 and 0 <= numbers[-1] <= seconds:
        numbers, seconds = numbers[:-1], float(numbers[-1])
    return Attempt(
        ANSWERED, "", seconds, numbers.reshape(p, p) if len(numbers) == p * p else numbers
    )


@contextmanager
def started(arguments: Sequence[str], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a program without a shell. When the block ends, nothing that it started is left."""
    mark = secrets.token_hex(8)
    environment = os.environ | {_MARK: mark}
    process = subprocess.Popen(arguments, env=environment, start_new_session=True, **options)
    try:
        yield process
    finally:
        with tidy_exit(at_once=False), deferred():
            _stop(process, mark)


def _stop(process: "subprocess.Popen[bytes]", mark: str) -> None:
    """Kill its descendants. Orphans are known by their session, or by their environment."""
    refused: set[psutil.Process] = set()
    deadline = time.monotonic() + _DYING_SECONDS
    while time.monotonic() < deadline and (family := _family(process.pid, mark) - refused):
        for member in family:
            try:
                member.kill()
            except psutil.Error:
                refused.add(member)
    with suppress(PermissionError, subprocess.TimeoutExpired):
        process.kill()
        process.wait(_DYING_SECONDS)


def _family(leader: int, mark: str) -> set[psutil.Process]:
    return {other for other in psutil.process_iter() if _descends(other, leader, mark)}


def exit_code(process: "subprocess.Popen[bytes]", timeout: float) -> int:
    """Wait for a process, or raise TimeoutError. `Popen.wait` polls, and blurs a short time."""
    code: Future[int] = Future()
    threading.Thread(target=lambda: code.set_result(process.wait()), daemon=True).start()
    return code.result(timeout)


def _descends(other: psutil.Process, leader: int, mark: str) -> bool:
    try:
        if other.status() == psutil.STATUS_ZOMBIE:
            return False
        in_session = hasattr(os, "getsid") and os.getsid(other.pid) == leader
        return bool(in_session or other.environ().get(_MARK) == mark)
    except (psutil.Error, OSError):
        return False
