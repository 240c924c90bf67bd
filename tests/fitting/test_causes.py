"""Planted mistakes are named, and noise is not."""

import numpy as np
import pytest

import pdrcon
from pdrcon import PDRCONSpec
from pdrcon.testing import cases, check_solver
from tests.helpers import distance, swap


def problem(seed):
    rng = np.random.default_rng(seed)
    p, n = rng.choice([4, 6, 10, 20, 40]), rng.choice([15, 40, 200, 1000])
    data = pdrcon.simulate(p, n, degree=2, seed=seed, unit_spread=rng.choice([0, 1])).data
    scale = str(rng.choice(["none", "pairs"]))
    tops = pdrcon.thresholds(data, scale=scale)
    lambdas = rng.uniform(0.02, 0.6, 2) * (tops.diagonal, tops.symmetric)
    modes = map(str, rng.choice(["fused", "fused", "free", "equal"], 3))
    return PDRCONSpec(*lambdas, *modes, scale=scale), data, rng


def mistakes(spec, data, rng):
    """Yield the words that should name each mistake, and the matrix that it leads to."""

    def solved(S=data, **changes):
        return pdrcon.solve(spec.replace(**changes), S).precision

    name, factor = rng.choice(["lambda1", "lambda2"]), rng.choice([0.5, 2, 0.1, 1.1, 4])
    block = rng.choice(["vertex", "inside", "across"])
    yield "diagonal", "diagonal is not penalised", solved(penalize_diagonal=False)
    yield "divisor", "divisor n - 1", solved(data.covariance * data.n / (data.n - 1))
    yield "factor", f"{name} is off by a factor", solved(**{name: factor * getattr(spec, name)})
    yield "block", "vertices" if block == "vertex" else f"edges {block}", solved(**{block: "free"})
    side, same = np.arange(data.p) < data.p // 2, np.eye(data.p, dtype=bool)
    twins = np.roll(same, data.p // 2, axis=0)
    kinds = {
        "on the diagonal": same,
        "between twins": twins,
        "inside": (side[:, None] == side) & ~same,
        "across": (side[:, None] != side) & ~twins,
    }
    for where, entries in kinds.items():
        yield where, f"the lasso {where}", solved(lasso_weights=np.where(entries, factor, 1))
    for name, words in (
        ("vertex", "vertices"),
        ("inside", "edges inside"),
        ("across", "edges across"),
    ):
        if getattr(spec, name) == "fused":
            yield (
                f"{name} fusion",
                f"fusion of the {words}",
                solved(**{name: factor * spec.lambda2}),
            )
    yield "covariance", "covariance was returned", np.linalg.inv(solved())


def named_shares(seeds):
    outcomes = {}
    for seed in seeds:
        spec, data, rng = problem(seed)
        right = pdrcon.solve(spec, data).precision
        for kind, words, T in mistakes(spec, data, rng):
            if distance(T, right) > 1e-4:
                cause = pdrcon.certify(spec, data, T).cause or ""
                outcomes.setdefault(kind, []).append(words in cause)
    return {kind: (np.mean(own), len(own)) for kind, own in outcomes.items()}


def causes_of_noise(seeds):
    named = []
    for seed in seeds:
        spec, data, rng = problem(seed)
        T = pdrcon.solve(spec, data).precision
        noise = rng.standard_normal(T.shape) * 10.0 ** rng.integers(-6, 0)
        noise += noise.T
        unit = np.sqrt(np.outer(T.diagonal(), T.diagonal()))
        for noisy in (T + noise * unit, T * (1 + noise), T * (1 + noise + swap(noise))):
            named.append(pdrcon.certify(spec, data, noisy).cause)
    return list(filter(None, named))


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 200])
def test_each_mistake_is_named_and_noise_is_not(count):
    shares = named_shares(range(count))
    assert len(shares) == 12 and min(share for share, _ in shares.values()) >= 0.95, shares
    assert not causes_of_noise(range(count))


def test_the_factor_is_given_and_nothing_else_is_named(small):
    spec = PDRCONSpec(0.4, 0.2)

    def cause(changed=spec, S=small, backend="auto", judged_on=small):
        return pdrcon.certify(spec, judged_on, pdrcon.solve(changed, S, backend).precision).cause

    assert cause() is None
    assert cause(spec.replace(lambda2=0.1)) == "lambda2 is off by a factor of 0.5"
    assert cause(PDRCONSpec(0.8, 0.4), backend="scs") == "each lambda is off by a factor of 2"
    assert cause(spec.replace(across="free")) == "there is no fusion of the edges across the sides"
    unbiased = small.covariance * 120 / 119
    assert cause(S=unbiased) == "the covariance has the divisor n - 1"
    assert cause(S=unbiased, judged_on=small.covariance).endswith(
        "n - 1 in place of n, for n = 120"
    )
    assert "lambda2 is ignored" in cause(spec.replace(lambda2=0.0))
    assert cause(S=3 * small.covariance) == "the covariance is off by a factor of 3"
    assert (
        cause(PDRCONSpec(0.8, 0.1))
        == "lambda1 is off by a factor of 2 and lambda2 is off by a factor of 0.5"
    )
    assert cause(spec.replace(vertex=0.1)) == "the fusion of the vertices is off by a factor of 0.5"
    assert cause(spec.replace(inside=0.05, lasso_weights=1 + 0.5 * np.eye(8))) == (
        "the lasso on the diagonal is off by a factor of 1.5 and the fusion of the edges inside "
        "the sides is off by a factor of 0.25"
    )


def test_a_mistake_is_named_among_many_variables():
    data, spec = pdrcon.simulate(300, 200, degree=2).data, PDRCONSpec(0.2, 0.05, scale="pairs")
    T = pdrcon.solve(spec.replace(lambda1=0.25), data).precision
    assert "lambda1 is off by a factor of 1.25" in pdrcon.certify(spec, data, T).report()


@pytest.mark.slow
def test_check_solver_names_it():
    def halving(spec, S):
        return pdrcon.solve(spec.replace(lambda1=spec.lambda1 / 2), S)

    with pytest.raises(AssertionError, match=r"lambda1 is off by a factor of 0\.5"):
        check_solver(halving, strategy=cases(extreme=False), verbose=False)
