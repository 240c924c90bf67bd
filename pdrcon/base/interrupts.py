"""Signals, handled in one place. One press of Ctrl-C is a KeyboardInterrupt, wherever it lands.

Python raises it between two of its own instructions. Native code delays that, a callback swallows
it, numba turns it into a SystemError, and SCS puts in a signal handler of its own.
"""

import contextvars
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

_T = TypeVar("_T")
_POLL_SECONDS = 0.05
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_KILLED_BY = 128  # A shell reports a death by a signal as this plus its number.

_pressed = contextvars.ContextVar[bytearray | None]("pressed", default=None)


def pressed() -> bytearray:
    """Return a byte that turns 1 at a press, which compiled code can watch."""
    return _pressed.get() or bytearray(1)


def checkpoint() -> None:
    """Raise KeyboardInterrupt if a press was swallowed, or went to the thread that waits for us."""
    if pressed()[0]:
        raise KeyboardInterrupt


class _Press:
    """A signal handler that remembers that it was called."""

    def __init__(self, raises: bool) -> None:
        self.byte, self.raises = bytearray(1), raises

    def __call__(self, *_: object) -> None:
        self.byte[0] = 1
        if self.raises:
            raise KeyboardInterrupt


def _ours_to_handle() -> bool:
    """Leave a program's own handler alone. Only the main thread gets signals."""
    handler = signal.getsignal(signal.SIGINT)
    usual = handler is signal.default_int_handler or isinstance(handler, _Press)
    return usual and threading.current_thread() is threading.main_thread()


@contextmanager
def _remembering(press: _Press) -> Iterator[None]:
    previous = signal.getsignal(signal.SIGINT)
    try:
        signal.signal(signal.SIGINT, press)
        yield
    except Exception:
        if not press.byte[0]:
            raise
    finally:
        signal.signal(signal.SIGINT, previous)
    if press.byte[0]:
        raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """End the block with KeyboardInterrupt after a press, whatever became of the first one."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler or not _ours_to_handle():
        yield
        return
    press = _Press(raises=True)
    try:
        _pressed.set(press.byte)
        with _remembering(press):
            yield
    finally:
        _pressed.set(None)


@contextmanager
def deferred() -> Iterator[None]:
    """Hold a press back until a short block, which must not be left half done, has ended."""
    if not _ours_to_handle():
        yield
        return
    with _remembering(_Press(raises=False)):
        yield


class _Ending:
    """A handler of SIGTERM and SIGHUP that remembers the exit code that they call for."""

    def __init__(self, raises: bool) -> None:
        self.code, self.raises = 0, raises

    def __call__(self, number: int, _: object) -> None:
        self.code = _KILLED_BY + number
        if self.raises:
            self.raises = False  # A second signal must not cut the tidying short.
            raise SystemExit(self.code)


@contextmanager
def tidy_exit(at_once: bool = True) -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into SystemExit, now or when the block ends, so that it tidies up."""
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in _ENDINGS if is_main}
    ours = {k: x for k, x in before.items() if x is signal.SIG_DFL or isinstance(x, _Ending)}
    ending = _Ending(at_once)
    try:
        for number in ours:
            signal.signal(number, ending)
        yield
    finally:
        for number, handler in ours.items():
            signal.signal(number, handler)
        if ending.code:
            raise SystemExit(ending.code)


def in_background(call: Callable[[], _T]) -> _T:
    """Run a call that is deaf to Ctrl-C, or that it would damage, and wait for it from outside.

    After a press the call runs on to its next `checkpoint`, and its result is dropped.
    """
    if not _ours_to_handle():
        return call()
    outcome: Future[_T] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    with interruptible():
        threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True).start()
        _wait_for(outcome)
    return outcome.result()


def _wait_for(outcome: Future[_T]) -> None:
    handler = signal.getsignal(signal.SIGINT)
    assert isinstance(handler, _Press)
    if sys.platform != "linux":
        while wait([outcome], _POLL_SECONDS).not_done:
            checkpoint()
        return
    # A thread that waits for a signal takes it before any handler can, SCS's included.
    main, finished = threading.get_ident(), signal.SIGURG
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, {finished})
        outcome.add_done_callback(lambda _: signal.pthread_kill(main, finished))
        while not outcome.done():
            got = signal.sigtimedwait({signal.SIGINT, finished}, _POLL_SECONDS)
            if got is not None and got.si_signo == signal.SIGINT:
                handler.byte[0] = 1
                signal.raise_signal(signal.SIGINT)  # If SCS is listening, this stops it.
            checkpoint()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
