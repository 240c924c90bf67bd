import time

import numpy as np
import psutil

import pdrcon

PAPER = {"scale": "none", "loss": pdrcon.losses.Gaussian(), "factors": 0, "ties": "precision"}
BUILT_IN = ["auto", "admm", "newton", "rows", "nested-admm"]
CONIC = ["clarabel", "scs"]
ACCURACY = {"clarabel": 1e-3, "scs": 1e-4} | dict.fromkeys(BUILT_IN, 1e-6)


def distance(found, expected):
    return np.abs(np.asarray(found) - expected).max() / np.abs(expected).max()


def swap(matrix):
    """J M J, written out, so that tests do not lean on the package's own `twin`."""
    J = np.roll(np.eye(matrix.shape[0], dtype=int), matrix.shape[0] // 2, axis=0)
    return J @ matrix @ J


def samples(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, p)) @ (np.eye(p) + 0.3 * rng.standard_normal((p, p)))


def confounded(p, n, factors, seed=0, **options):
    """Data of a sparse model with unobserved factors on top, and that model."""
    truth = pdrcon.simulate(p, n, degree=2, seed=seed, **options)
    rng, X = np.random.default_rng(seed + 1), truth.data.samples
    loadings = 0.7 * rng.standard_normal((factors, p)) * X.std(axis=0)
    return pdrcon.PairedData.from_samples(X + rng.standard_normal((n, factors)) @ loadings), truth


def graph_matrix(p, free=(), tied=()):
    """The 0/1/2 matrix with these entries, their transposes and the twins of the tied ones."""
    matrix = np.eye(p, dtype=int)
    for code, entries in ((1, free), (2, tied)):
        for i, j in entries:
            matrix[i, j] = matrix[j, i] = code
    return np.where(swap(matrix) == 2, 2, matrix)


# Inside: 01 tied, 12 structural, 02 asymmetric. Across: 0-4 tied, 1-5 asymmetric, 0-3 self-twin.
EVERY_KIND = graph_matrix(
    6, free=[(1, 2), (4, 5), (0, 2), (1, 5), (0, 3)], tied=[(0, 1), (0, 4), (2, 2)]
)

AWKWARD = ["=1+1_L", "$\\bad{$_L", "_<b>x</b>_L", "=1+1_R", "$\\bad{$_R", "_<b>x</b>_R"]


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def comes_to_an_end(pid):
    """Wait for a process of the test's own, and kill it if it runs on."""
    for _ in range(300):
        if not is_running(pid):
            return True
        time.sleep(0.1)
    psutil.Process(pid).kill()
    return False
