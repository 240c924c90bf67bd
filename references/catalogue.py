"""The problems of the test bench. Samples are whole numbers, and lambdas are exact in binary."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

import pdrcon
from pdrcon import PairedGraph, PDRCONSpec
from pdrcon.base.sides import Sides
from pdrcon.model.spec import on_sides
from pdrcon.terms import NonPositive, Ridge, TwinGroup
from pdrcon.testing.bench.problem import covariance

# The standard deviation of the whole numbers, and the same where near copies need more digits.
_COARSE, _FINE = 16, 2**20
_MODES = {"free": "n", "fused": "f", "equal": "e"}


class Data(NamedTuple):
    """Whole-numbered samples, and the scale of each variable."""

    samples: np.ndarray
    scales: np.ndarray

    @property
    def S(self) -> np.ndarray:
        """The covariance matrix."""
        return covariance(*self)


class Entry(NamedTuple):
    """A problem, before it is solved."""

    name: str
    difficulty: str
    spec: PDRCONSpec
    data: Data


def _rounded(X: np.ndarray, spread: int = _COARSE) -> Data:
    """Give each pair about unit variance, and round."""
    pairs = np.tile(np.sqrt((X**2).mean(axis=0).reshape(2, -1).mean(axis=0)), 2)
    whole = np.round(spread * X / pairs)
    return Data(
        whole.astype(np.int8 if spread == _COARSE else np.int32), np.full(X.shape[1], 1 / spread)
    )


def _samples(p: int, n: int, seed: int, factors: int = 0) -> np.ndarray:
    """Draw from a sparse model, half of it tied, under some common factors."""
    X = pdrcon.simulate(p, n, degree=min(3, p - 1), seed=seed).data.samples
    rng = np.random.default_rng((seed, 1))
    return X / X.std() + rng.standard_normal((n, factors)) @ rng.normal(0, 0.7, (factors, p))


def _drawn(p: int, n: int, seed: int, factors: int = 0) -> Data:
    return _rounded(_samples(p, n, seed, factors))


def _in_units(data: Data, exponents: np.ndarray) -> Data:
    return data._replace(scales=data.scales * 2.0**exponents)


def _weights(p: int, values: tuple[float, ...], seed: int) -> np.ndarray:
    """Draw a symmetric matrix of these values, with ones on the diagonal."""
    upper = np.triu(np.random.default_rng(seed).choice(values, (p, p)), 1)
    return upper + upper.T + np.eye(p)


def _small() -> Iterator[Entry]:
    pair, spec = _drawn(2, 16, 0), PDRCONSpec(1 / 8, 1 / 8)
    yield Entry("one-pair", "There is only one pair, whose edge is its own twin.", spec, pair)
    yield Entry(
        "two-pairs", "It is the least size with every kind of twin.", spec, _drawn(4, 32, 1)
    )
    yield Entry("no-penalty", "The answer is the inverse of S.", PDRCONSpec(), _drawn(10, 64, 2))
    spec, data = PDRCONSpec(1 / 8), _drawn(20, 128, 3)
    yield Entry(
        "lasso", "It is the plain graphical lasso, with the diagonal penalised.", spec, data
    )
    spec = spec.replace(penalize_diagonal=False)
    yield Entry("lasso-off-diagonal", "The diagonal is not penalised.", spec, data)
    yield Entry(
        "lasso-dense", "Nearly every edge is present.", PDRCONSpec(1 / 256), _drawn(30, 128, 4)
    )
    yield Entry(
        "fusion-only", "There are ties, and no zeros.", PDRCONSpec(0, 1 / 16), _drawn(12, 64, 5)
    )
    spec = PDRCONSpec(1 / 16, vertex=1 / 2, inside=1 / 32, across=1 / 8)
    yield Entry("own-lambdas", "Each symmetry has its own lambda2.", spec, _drawn(16, 128, 6))


def _classes() -> Iterator[Entry]:
    for seed, modes in enumerate(product(_MODES, repeat=3), 100):
        words = "The vertices are {}, the edges inside {} and those across {}.".format(*modes)
        spec, name = PDRCONSpec(1 / 16, 1 / 16, *modes), "".join(map(_MODES.get, modes))
        yield Entry(f"class-{name}", words, spec, _drawn(10, 64, seed))


def _weighted() -> Iterator[Entry]:
    data, spec = _drawn(14, 64, 10), PDRCONSpec(1 / 8, 1 / 16)
    uneven, extreme = _weights(14, (1 / 4, 1, 4), 0), _weights(14, (0, 1, 1, np.inf), 1)
    words = "Twins have unequal lasso weights, so fusing and then thresholding is wrong."
    yield Entry("weights-lasso", words, spec.replace(lasso_weights=uneven), data)
    words = "A pair is fused by the mean of two weights."
    yield Entry("weights-fusion", words, spec.replace(fusion_weights=uneven), data)
    both = spec.replace(lasso_weights=extreme, fusion_weights=extreme[::-1, ::-1])
    yield Entry("weights-extreme", "Some weights are zero, and some infinite.", both, data)
    words = "Each entry has its own weight, and there is no fusion."
    yield Entry("lasso-weights", words, PDRCONSpec(1 / 8, lasso_weights=uneven), data)
    graph = PairedGraph(pdrcon.simulate(14, 2, degree=3, seed=10).graph.matrix)
    words = "It is an MLE: zeros and ties are constraints, and nothing is penalised."
    yield Entry("graph-mle", words, PDRCONSpec(graph=graph), data)
    apart = spec.replace(graph=PairedGraph(np.ones((14, 14))).drop_across())
    yield Entry("graph-two-groups", "The sides are independent, but still fused.", apart, data)


def _singular() -> Iterator[Entry]:
    data = _drawn(30, 8, 20)
    yield Entry(
        "singular", "There are 8 subjects for 30 variables.", PDRCONSpec(1 / 4, 1 / 8), data
    )
    words = "S has rank 8, and lambda1 is small."
    yield Entry("lasso-singular", words, PDRCONSpec(1 / 64), data)
    spec = PDRCONSpec(1 / 16, 1 / 32, penalize_diagonal=False)
    yield Entry(
        "singular-off-diagonal", "S is singular, and the diagonal is not penalised.", spec, data
    )
    spec = PDRCONSpec(0, 0, "equal", "equal", "equal")
    yield Entry("singular-ties", "Only the ties make a solution exist.", spec, _drawn(12, 8, 21))
    yield Entry(
        "rank-one",
        "There is one subject.",
        PDRCONSpec(1 / 8, 1 / 16),
        _rounded(_samples(8, 2, 22)[:1]),
    )


def _ill_conditioned() -> Iterator[Entry]:
    X = _samples(12, 64, 30)
    copied, twins = X.copy(), X.copy()
    copied[:, 1] = X[:, 0] + X[:, 1] / 1000
    twins[:, 6:] = X[:, :6] + X[:, 6:] / 100
    words = "One variable is nearly a copy of another, and the lambdas are tiny."
    yield Entry("near-copy", words, PDRCONSpec(2.0**-16, 2.0**-17), _rounded(copied, _FINE))
    words = "Each variable has a correlation of about 0.9999 with its twin."
    yield Entry("near-twins", words, PDRCONSpec(2.0**-12, 2.0**-12), _rounded(twins, _FINE))
    walk = np.cumsum(np.random.default_rng(31).standard_normal((64, 24)), axis=1) + 8 * X[:, :1]
    words = "The variables form a random walk, so neighbours are strongly correlated."
    yield Entry("lasso-walk", words, PDRCONSpec(2.0**-9), _rounded(walk, _FINE))
    words = "One common factor holds nearly all the variance."
    common = _rounded(X + 20 * np.random.default_rng(32).standard_normal((64, 1)), _FINE)
    yield Entry("one-factor", words, PDRCONSpec(2.0**-12, 2.0**-13), common)


def _scales() -> Iterator[Entry]:
    data, spec = _drawn(12, 64, 40), PDRCONSpec(1 / 8, 1 / 16)
    for name, power in (("tiny", -14), ("huge", 14)):
        scaled = PDRCONSpec(4.0**power / 8, 4.0**power / 16)
        words = f"Every variance is about {4.0**power:.0e}."
        yield Entry(f"units-{name}", words, scaled, _in_units(data, np.full(12, power)))
    wide = _in_units(data, np.tile([-7, -4, -1, 1, 4, 7], 2))
    yield Entry("units-wide", "The pairs' variances span eight powers of ten.", spec, wide)
    words = "The variances span eight powers of ten, with no fusion."
    yield Entry("lasso-units-wide", words, PDRCONSpec(1 / 64), wide)
    sides = _in_units(data, np.repeat([0, 5], 6))
    words = "Tied vertices have variances a thousand times apart."
    yield Entry("units-sides", words, spec.replace(vertex="equal"), sides)
    words = "The variances are wide apart, and the penalties act on scaled entries."
    yield Entry("units-by-pairs", words, spec.replace(scale="pairs"), wide)


def _thresholds() -> Iterator[Entry]:
    data = _drawn(10, 64, 50)
    tops = pdrcon.thresholds(data.S)
    cases = {
        "diagonal": ("lambda1", PDRCONSpec(), tops.diagonal, "the last edge vanishes"),
        "blocks": ("lambda1", PDRCONSpec(), tops.block_diagonal, "the sides fall apart"),
        "symmetric": ("lambda2", PDRCONSpec(), tops.symmetric, "the last twins meet"),
    }
    for name, (field, spec, top, event) in cases.items():
        words = f"{field} is exactly where {event}."
        yield Entry(f"threshold-{name}", words, spec.replace(**{field: top}), data)
        words = f"{field} is a thousandth below where {event}."
        yield Entry(
            f"threshold-{name}-below", words, spec.replace(**{field: top * (1 - 2**-10)}), data
        )
    words = "lambda1 is below the last edge's threshold by one part in 10^12."
    yield Entry("threshold-by-a-hair", words, PDRCONSpec(tops.diagonal * (1 - 2**-40)), data)


def _beyond() -> Iterator[Entry]:
    data, spec = _drawn(16, 64, 60), PDRCONSpec(1 / 16, 1 / 32)
    terms = {
        "positive": ([NonPositive()], "No partial correlation may be negative."),
        "ridge": ([Ridge(1 / 4)], "The penalty is curved."),
        "group": (
            [TwinGroup(1 / 8)],
            "An edge and its twin form a group, which needs a second-order cone.",
        ),
        "all": ([NonPositive(), Ridge(1 / 8), TwinGroup(1 / 16)], "Three terms act on each entry."),
    }
    for name, (own, words) in terms.items():
        yield Entry(f"terms-{name}", words, spec.replace(terms=own), data)
    hidden, spec = _drawn(20, 256, 61, factors=2), PDRCONSpec(1 / 8, 1 / 32)
    yield Entry("latent", "A low-rank part is split off.", spec.replace(latent=1 / 2), hidden)
    words = "The low-rank part has a high rank, and there is no fusion."
    yield Entry("latent-high-rank", words, PDRCONSpec(1 / 8, latent=1 / 8), hidden)
    nearly = round(0.99 * pdrcon.latent_threshold(spec, hidden.S) * 1024) / 1024
    words = "The low-rank part is about to vanish."
    yield Entry("latent-threshold", words, spec.replace(latent=nearly), hidden)
    words = "It has 100 variables and three hidden factors."
    yield Entry("latent-100", words, spec.replace(latent=1), _drawn(100, 256, 62, factors=3))


def _large() -> Iterator[Entry]:
    for p, n, factors, lambda1, words in (
        (60, 128, 0, 1 / 16, "The solution is fairly dense."),
        (100, 32, 2, 1 / 4, "It has p > n and two common factors."),
        (200, 128, 0, 1 / 4, "The solution falls into many parts, which screening can find."),
        (300, 64, 3, 3 / 8, "It is large, singular and strongly correlated."),
    ):
        data = _drawn(p, n, p, factors)
        yield Entry(f"lasso-{p}", words, PDRCONSpec(lambda1), data)
        yield Entry(f"fused-{p}", words, PDRCONSpec(lambda1, lambda1 / 4), data)


def _any_symmetry() -> Iterator[Entry]:
    spec, turn = PDRCONSpec(1 / 8, 1 / 32), np.roll(np.arange(12), 1)
    colours = PairedGraph.from_classes(toeplitz([1, 2, 3, *[0] * 9]))
    cases = {
        "three": (Sides(3, 4), {}, "There are three sides, and each two are linked."),
        "four-chain": (Sides(4, 3), {"links": "chain"}, "Four sides are linked in a chain."),
        "six": (Sides(6, 2), {}, "With six sides, an orbit has up to 30 entries."),
        "unpaired": (Sides(2, 5, 2), {}, "Two variables have no twin."),
        "groups": (Sides(3, 4, 0, True, (16, 64, 256)), {}, "Three groups differ in size."),
        "weights": (
            Sides(3, 4),
            {"lasso_weights": _weights(12, (1 / 4, 1, 4), 2)},
            "The entries of an orbit have unequal weights, so sorting them is not enough.",
        ),
        "cycle": (Sides(1, 12), {"links": [turn]}, "The one link is a rotation."),
        "colouring": (Sides(1, 12), {"graph": colours}, "The matrix is held to a Toeplitz band."),
    }
    for seed, (name, (sides, fields, words)) in enumerate(cases.items(), 70):
        own = on_sides(spec.replace(**fields), sides)
        yield Entry(f"sides-{name}", words, own, _drawn(12, 64, seed))


def entries() -> list[Entry]:
    """Return every problem."""
    parts = _small, _classes, _weighted, _singular, _ill_conditioned, _scales, _thresholds, _beyond
    return [entry for part in (*parts, _large, _any_symmetry) for entry in part()]
