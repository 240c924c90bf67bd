import warnings

import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import Notice, PairedData
from tests.helpers import samples

NAMES = ["a_L", "b_L", "c_L", "a_R", "b_R", "c_R"]


@pytest.mark.parametrize(
    ("cells", "value", "words"),
    [
        ((17, slice(None)), -99, "-99 looks like a code.*row '17'.*--na-values -99"),
        ((17, 4), 431.5, "431.5 in 'b_R' on row '17'"),
        ((17, slice(None)), 55.5, "the subject on row '17'"),
    ],
)
def test_what_would_drive_the_graph_is_named_and_kept(cells, value, words):
    X = samples(300, 6)
    X[cells] = value
    with pytest.warns(Notice, match=words):
        assert np.array_equal(
            PairedData.from_samples(pd.DataFrame(X, columns=NAMES), as_is=True).samples, X
        )


@pytest.mark.parametrize("n", [5, 10, 30, 300])
def test_normal_data_get_no_notice(n):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for seed in range(30):
            PairedData.from_samples(samples(n, 6, seed))
    assert not said


@pytest.mark.parametrize(
    ("weights", "names"),
    [
        ([1, 0, 0, 0, 0], "'a_L', 'c_R' are"),
        ([0, 1, 0, 1, 1], "'b_L', 'a_R', 'b_R', 'c_R' are"),
        ([-1] * 5, "'a_L', 'b_L', 'c_L', 'a_R', 'b_R', 'c_R' are"),
    ],
    ids=["copy", "total", "fixed sum"],
)
@pytest.mark.parametrize("missing", ["error", "likelihood"])
def test_dependent_columns_are_named(weights, names, missing):
    X = samples(300, 6)
    X[:, 5] = (X[:, :5] @ weights).round(2)
    X[0, 2] = np.nan if missing == "likelihood" else X[0, 2]
    data = PairedData.from_samples(pd.DataFrame(X, columns=NAMES), missing=missing)
    with pytest.warns(Notice, match=f"^{names} linearly dependent"):
        pdrcon.solve(pdrcon.PDRCONSpec(0.1), data)


@pytest.mark.filterwarnings("error::pdrcon.Notice")
@pytest.mark.parametrize("n", [4, 6, 8, 300])
def test_few_subjects_are_no_dependence(n):
    for X in np.random.default_rng(n).standard_normal((20, n, 6)):
        pdrcon.solve(pdrcon.PDRCONSpec(0.1), PairedData.from_samples(X), "admm")


def test_copies_among_three_sides_are_named_once_and_rightly():
    names = [f"{stem}_t{time}" for time in (1, 2, 3) for stem in ("bmi", "ldl", "crp")]
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 9)), columns=names)
    table["bmi_t2"] = table["bmi_t3"] = table["bmi_t1"]
    table["ldl_t3"] = table["ldl_t2"]
    with pytest.warns(Notice) as said:
        PairedData.from_samples(table, n_sides=3)
    bmi, ldl = (str(notice.message) for notice in said)
    assert bmi.startswith("'bmi_t1' and 'bmi_t2' are the same")
    assert ldl.startswith("'ldl_t2' and 'ldl_t3' are the same")
