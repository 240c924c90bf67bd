"""One press of Ctrl-C is enough."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from pdrcon.base import interrupts
from tests.base.presses import LARGE


def output_of(*arguments):
    root = Path(__file__).parents[2]
    return subprocess.check_output([sys.executable, *arguments], text=True, timeout=600, cwd=root)


@pytest.mark.slow
def test_one_press_ends_a_solve_on_every_backend():
    assert output_of("-m", "tests.base.presses", str(2 * len(LARGE))).count("2 presses") == len(
        LARGE
    )


@pytest.mark.slow
def test_a_press_is_not_lost_while_scs_sets_itself_up():
    code = """
import os, signal, threading, numpy as np, pdrcon, scs
signal.signal(signal.SIGINT, signal.default_int_handler)
set_up = scs.SCS
def pressed_during_set_up(*arguments, **options):
    threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
    return set_up(*arguments, **options)
scs.SCS = pressed_during_set_up
try:
    pdrcon.solve(pdrcon.PDRCONSpec(0.1), np.eye(200) + 1, "scs", max_iter=200)
except KeyboardInterrupt:
    print("interrupted")
"""
    assert "interrupted\n" in output_of("-c", code)


@pytest.fixture
def press():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.mark.parametrize("then", [lambda: None, lambda: 1 / 0, interrupts.checkpoint])
def test_a_press_that_is_swallowed_or_disguised_comes_back(then, press):
    with pytest.raises(KeyboardInterrupt), interrupts.interruptible():
        with suppress(KeyboardInterrupt):
            press()
        then()
    interrupts.checkpoint()


def test_a_deferred_press_lets_its_block_end(press):
    done = []
    with pytest.raises(KeyboardInterrupt), interrupts.deferred():
        press()
        done.append(True)
    assert done


def test_a_call_in_the_background_returns_and_raises_as_any_other(press):
    assert interrupts.in_background(threading.get_ident) != threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        interrupts.in_background(lambda: 1 / 0)


def test_a_programs_own_handler_is_left_alone(press):
    calls = []
    signal.signal(signal.SIGINT, lambda *_: calls.append(True))
    with interrupts.interruptible(), interrupts.deferred():
        press()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert calls


@pytest.mark.skipif(sys.platform == "win32", reason="needs faulthandler.register")
@pytest.mark.slow
def test_a_native_handler_survives_behind_a_programs_own():
    code = """
import faulthandler, signal, sys, pdrcon
signal.signal(signal.SIGINT, lambda *_: None)
faulthandler.register(signal.SIGINT, sys.stdout, chain=True)
pdrcon.solve(pdrcon.PDRCONSpec(0.1), [[2, 1], [1, 2]], "admm")
signal.raise_signal(signal.SIGINT)
"""
    assert "most recent call first" in output_of("-c", code)


@pytest.mark.slow
def test_a_press_while_workers_start_ends_the_command_quietly(table):
    command = [sys.executable, "-m", "pdrcon", "learn", table, "--swaps", "9999", "--n-jobs", "2"]
    run = psutil.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while run.poll() is None and not any("Loky" in str(x.cmdline()) for x in run.children()):
        time.sleep(0.01)
    time.sleep(0.2)  # The workers are now importing.
    os.killpg(run.pid, signal.SIGINT)
    said = run.communicate(timeout=300)[1]
    assert (run.returncode, "Traceback" in said) == (130, False), said
