import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import InputError, PairedData, PDRCONSpec
from pdrcon.data.adjustment import uncorrelated_residuals
from pdrcon.data.paired import on_subjects
from pdrcon.data.resampling import independent_subjects
from pdrcon.reader.clean.covariates import design_of
from pdrcon.reader.pair.several import merged_covariates
from tests.helpers import samples

N, NAMES = 90, ["a_L", "b_L", "a_R", "b_R"]
AGE, SITE = np.random.default_rng(3).uniform(20, 80, N), np.arange(N) % 3
Z = np.column_stack([np.ones(N), AGE, SITE == 1, SITE == 2])
X = samples(N, 4) + Z @ samples(4, 4, seed=1)
TABLE = pd.DataFrame(X, columns=NAMES).assign(age=AGE, site=np.array(["x", "y", "z"])[SITE])


def residuals(rows=slice(None)):
    return X[rows] - Z[rows] @ np.linalg.solve(Z[rows].T @ Z[rows], Z[rows].T @ X[rows])


@pytest.mark.parametrize(
    ("table", "names"),
    [
        (TABLE, ["age", "site"]),
        (TABLE.assign(site=SITE), ["age", "factor(site)"]),
        (TABLE.assign(months=12 * AGE, arm="one"), ["age", "site", "months", "arm"]),
    ],
)
def test_residuals_and_their_degrees_of_freedom(table, names):
    data = PairedData.from_samples(table, 1, covariates=names)
    assert data.n == N - 3
    assert np.allclose(data.samples, residuals())
    assert np.allclose(data.covariance, residuals().T @ residuals() / (N - 4))


def test_a_fold_is_adjusted_among_its_own_subjects():
    rows = np.arange(40)
    fold = on_subjects(PairedData.from_samples(TABLE, covariates=["age", "site"]), rows)
    assert fold.n == 37 and np.allclose(fold.samples, residuals(rows))


def test_the_effects_of_covariates_change_no_selection():
    moved = TABLE.assign(a_L=TABLE.a_L + 40 * AGE, b_R=TABLE.b_R - 90 * (SITE == 1))
    paths = [
        pdrcon.select(
            PDRCONSpec(),
            PairedData.from_samples(table, covariates=["age", "site"]),
            grid_size=3,
            criterion="cv",
        ).path.select_dtypes(float)
        for table in (TABLE, moved)
    ]
    assert np.allclose(*paths, equal_nan=True)


@pytest.mark.parametrize(
    ("table", "words", "remedy", "shape"),
    [
        (
            TABLE.assign(age=TABLE.age.mask(TABLE.index == 4)),
            "covariate 'age' is missing for 1 of 90 subjects, first on row '4'.*--drop-incomplete",
            {"drop_incomplete": True},
            (89, 4),
        ),
        (
            TABLE.assign(b_L=3 * AGE + 1),
            "explain 'b_L' wholly.*--exclude b_L --exclude b_R",
            {"exclude": ["b_L", "b_R"]},
            (90, 2),
        ),
    ],
)
def test_refusals_and_their_remedies(table, words, remedy, shape):
    with pytest.raises(InputError, match=words):
        PairedData.from_samples(table, covariates=["age", "site"])
    data = PairedData.from_samples(table, covariates=["age", "site"], **remedy)
    assert data.samples.shape == shape


def test_an_empty_covariate_is_named():
    with pytest.raises(InputError, match="'site' has no values"):
        PairedData.from_samples(TABLE.assign(site=np.nan), covariates=["age", "site"])


def test_a_covariate_has_a_column_for_each_side_only_if_they_differ():
    left = pd.DataFrame({"age": [30, 40, 50], "dose": [1, 2, 3]})
    right = pd.DataFrame({"age": [30, None, 50], "dose": [1, 2, 4]})
    merged = merged_covariates([left, right], ["age", "dose"], "LR")
    assert merged.to_dict("list") == {"age": [30, 40, 50], "dose_L": [1, 2, 3], "dose_R": [1, 2, 4]}


def test_residuals_are_made_uncorrelated():
    design = design_of(pd.DataFrame({"age": AGE, "twice": 2 * AGE, "site": TABLE.site}))
    projection = np.eye(N) - Z @ np.linalg.pinv(Z)
    rotation = uncorrelated_residuals(projection, design)
    assert np.allclose(rotation @ rotation.T, np.eye(N - 4))
    assert np.allclose(rotation @ Z, 0)
    assert rotation.max(axis=1).min() > 0.9


def test_a_covariate_with_thousands_of_levels_needs_no_column_for_each():
    n, group = 30_000, np.arange(30_000) // 3
    values = samples(n, 4) + np.random.default_rng(0).normal(size=(n // 3, 4))[group]
    table = pd.DataFrame(values, columns=NAMES).assign(family=group, age=np.cos(np.arange(n)))
    data = PairedData.from_samples(table, covariates=["factor(family)", "age"])
    assert independent_subjects(data, "").shape == (data.n - 1, 4)
    within = (table - table.groupby("family").transform("mean"))[[*NAMES, "age"]].to_numpy()
    rest, age = within[:, :4], within[:, 4:]
    assert np.allclose(data.samples, rest - age @ (age.T @ rest) / (age.T @ age))
    assert data.n == n - n // 3


@pytest.mark.parametrize(("typed", "words"), [("X", "both 'X' and 'x'"), ("w", "'w' for only one")])
def test_a_rare_level_is_named(typed, words):
    with pytest.warns(pdrcon.Notice, match=words):
        PairedData.from_samples(
            TABLE.assign(site=[typed, *TABLE.site[1:]]), covariates=["age", "site"]
        )


def test_a_mistyped_side_is_not_offered():
    long = pd.DataFrame(samples(40, 2), columns=["a", "b"])
    long = long.assign(id=np.arange(40) // 2, time=["Before", *["after", "before"] * 19, "after"])
    with pytest.raises(InputError, match=r"such as --sides after,before\."):
        PairedData.from_long(long, "id", "time")
    with pytest.warns(pdrcon.Notice, match="rows with 'Before'"):
        PairedData.from_long(long, "id", "time", sides=("before", "after"), drop_incomplete=True)
