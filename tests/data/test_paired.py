import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import InputError, PairedData, PDRCONSpec
from pdrcon.reader.pair.several import on_shared_key
from pdrcon.reader.shape.long import keys_of
from tests.helpers import samples


@pytest.mark.parametrize("ddof", [0, 1])
def test_samples_are_centred(ddof):
    X = samples(30, 4) + 1e6
    expected = np.cov(X.T, ddof=ddof)
    assert np.allclose(PairedData.from_samples(X, ddof).covariance, expected)
    assert np.allclose(PairedData.from_groups(X[:, :2], X[:, 2:], ddof=ddof).covariance, expected)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "missing"), (np.inf, "infinite")])
def test_bad_sample_names_its_variable(value, message):
    table = pd.DataFrame(samples(9, 4), columns=["a_L", "b_L", "a_R", "b_R"])
    table.loc[3, "a_R"] = value
    with pytest.raises(InputError, match=f"'a_R'.*{message}"):
        PairedData.from_samples(table)


def test_constant_column_is_named():
    X = samples(9, 4)
    X[:, 1] = 0.1
    with pytest.raises(InputError, match="'L2' is constant"):
        PairedData.from_samples(X)


@pytest.mark.parametrize("X", [samples(9, 3), np.ones(4), samples(1, 4), np.ones((3, 2)) * 1j])
def test_samples_of_a_wrong_shape_or_type(X):
    with pytest.raises(InputError):
        PairedData.from_samples(X)


@pytest.mark.parametrize("value", [-1.0, 0.0, np.nan, np.inf])
def test_bad_variance_names_its_variable(value):
    with pytest.raises(InputError, match="'R1'"):
        PairedData.from_covariance(np.diag([1, 1, value, 1]))


def test_asymmetry_is_accepted_only_at_rounding_level():
    S = PairedData.from_covariance([[1, 0.5 + 1e-14], [0.5, 1]]).covariance
    assert S[0, 1] == S[1, 0]
    with pytest.raises(InputError, match="If these are samples"):
        PairedData.from_covariance([[1, 0.51], [0.5, 1]])


def test_callers_arrays_are_left_alone():
    X, weights = samples(20, 4), np.ones((4, 4))
    S, start = np.cov(X.T), np.eye(4)
    arrays = (X, S, weights, start)
    copies = [array.copy() for array in arrays]
    spec = PDRCONSpec(0.1, 0.1, lasso_weights=weights, fusion_weights=weights)
    pdrcon.select(spec, PairedData.from_samples(X), grid_size=2)
    for backend in ("admm", "newton", "scs"):
        pdrcon.solve(spec, S, backend, warm_start=start)
    pdrcon.certify(spec, S, start)
    for array, copy in zip(arrays, copies, strict=True):
        assert np.array_equal(array, copy)
        assert array.flags.writeable


def test_one_column_is_no_long_table():
    with pytest.raises(InputError, match="must be a DataFrame, not a Series"):
        PairedData.from_long(pd.Series([1.0, 2.0]), "id", "side")


@pytest.mark.parametrize(("mates", "is_long"), [(2, False), (8, True)])
def test_a_table_is_long_only_if_most_rows_have_a_mate(mates, is_long):
    table = pd.DataFrame(samples(20, 2), columns=["a", "b"])
    table["id"] = [*np.repeat(range(mates), 2), *range(mates, 20 - mates)]
    table["side"] = ["left", "right"] * 10
    assert ({"subject": ("id",), "group": "side"} in keys_of(table)) == is_long


def test_a_first_column_of_whole_numbers_is_no_key_beside_real_ids():
    left = pd.DataFrame({"score": range(6), "x": samples(6, 2)[:, 0]}, index=list("abcdef"))
    assert on_shared_key(left, left, ())[1] == []
    with pytest.warns(pdrcon.Notice, match="joined on 'score'"):
        assert on_shared_key(*[left.reset_index(drop=True)] * 2, ())[1] == ["score"]
