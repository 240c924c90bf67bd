"""Presses Ctrl-C at random moments of solves: ``python -m tests.base.presses 200``."""

import os
import signal
import sys
import threading
import time
import warnings

import numpy as np

import pdrcon
from tests.helpers import ACCURACY, distance, samples

LARGE = dict.fromkeys(ACCURACY, 520) | {"nested-admm": 100, "scs": 60, "clarabel": 24}


def press_once(backend, p, delay):
    """Solve until one press ends that. Return the seconds from the press to the exception."""
    S, pressed = np.cov(samples(p // 2, p).T), []

    def press():
        pressed.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    try:
        threading.Timer(delay, press).start()
        while not pressed or time.monotonic() < pressed[0] + 60:
            pdrcon.solve(pdrcon.PDRCONSpec(0.05, 0.02), S, backend)
    except KeyboardInterrupt:
        return time.monotonic() - pressed[0]
    raise AssertionError(f"{backend} lost a press at p = {p}.")


def main(count):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")
    rng, backends, waits = np.random.default_rng(), list(LARGE), {}
    for k in range(count):
        backend = backends[k % len(backends)]
        p = LARGE[backend] if k // len(backends) % 2 else 8
        waits.setdefault(backend, []).append(press_once(backend, p, rng.uniform(0, 0.4)))
        fit = pdrcon.solve(pdrcon.PDRCONSpec(0.1, 0.2), [[2, 0.5], [0.5, 1]], backend)
        assert distance(fit.covariance, np.array([[1.9, 0.4], [0.4, 1.3]])) < ACCURACY[backend]
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    for backend, seconds in waits.items():
        print(f"{backend}: {len(seconds)} presses, the longest wait {max(seconds):.2f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]))
