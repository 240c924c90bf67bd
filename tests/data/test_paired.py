import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import InputError, PairedData, PDRCONSpec
from tests.helpers import samples


@pytest.mark.parametrize("ddof", [0, 1])
def test_samples_are_centred(ddof):
    X = samples(30, 4) + 1e6
    expected = np.cov(X.T, ddof=ddof)
    assert np.allclose(PairedData.from_samples(X, ddof).covariance, expected)
    assert np.allclose(PairedData.from_groups(X[:, :2], X[:, 2:], ddof).covariance, expected)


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
    with pytest.raises(InputError, match="Were samples meant"):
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
