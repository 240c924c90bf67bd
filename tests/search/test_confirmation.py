"""Trying the differences of a learned graph on other subjects."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pdrcon
from paper_checks import models
from pdrcon import InputError, Notice, PairedData, PDRCONSpec
from tests.output.test_storage import STORED
from tests.search.test_meaning import chains

D = PairedData.from_samples
SAME, OTHER = chains(2000, 1, extra=0.4), chains(2000, 2, extra=-0.2)


@pytest.fixture(scope="module")
def found():
    return pdrcon.learn(PDRCONSpec(), D(chains(extra=0.4)), swaps=20)


def test_a_true_difference_is_confirmed_and_its_interval_holds_the_truth(found):
    (row,) = found.confirm(D(SAME)).itertuples()
    assert (row.source, row.target, row.twin_target) == ("A_tumour", "D_tumour", "D_healthy")
    assert row.lower < -0.4 < row.upper < row.lower + 0.15
    assert (row.estimate, row.twin_estimate) == pytest.approx((0, 0.4), abs=0.06)
    assert row.same_sign and row.q_value < 1e-10


def test_a_difference_that_runs_the_other_way_is_not(found):
    (row,) = found.confirm(D(OTHER)).itertuples()
    assert not row.same_sign and row.p_value > 0.99


def test_variables_and_sides_are_matched_by_name(found):
    other = SAME.iloc[:, ::-1].assign(G_tumour=OTHER.A_tumour, G_healthy=OTHER.F_healthy)
    pd.testing.assert_frame_equal(found.confirm(D(other)), found.confirm(D(SAME)))
    with pytest.warns(Notice, match="lack 'F_tumour', 'F_healthy'"):
        assert found.confirm(D(SAME, exclude=["F"])).q_value[0] < 1e-10
    with pytest.warns(Notice, match="lack 'A_tumour'"):
        untested = found.confirm(D(SAME, exclude=["A"]))
    assert untested[["p_value", "same_sign"]].isna().all(axis=None)
    with pytest.raises(InputError, match="none of the graph's pairs"):
        found.confirm(D(SAME.to_numpy()))


@pytest.mark.parametrize("independent", [False, True])
def test_it_takes_three_sides(independent):
    X, T = models.many_sides(3, 8, 2000, 3, independent)
    first, second = (D(own, n_sides=3, independent=independent) for own in np.split(X, 2))
    table = pdrcon.learn(PDRCONSpec(), first).confirm(second)
    i, j, k, m = table.iloc[:, :4].map(first.names.index).to_numpy().T
    R = -T / np.sqrt(np.outer(T.diagonal(), T.diagonal()))
    assert len(table) and np.allclose(
        table.estimate - table.twin_estimate, R[i, j] - R[k, m], atol=0.12
    )
    assert np.allclose(table.q_value, stats.false_discovery_control(table.p_value))


def test_a_result_of_an_earlier_release_can_be_confirmed():
    table = pdrcon.load(STORED / "learned_v11.npz").confirm(models.planted(30, 3000, 2).data)
    assert len(table) and (table.q_value < 0.01).all()


def test_the_command(cli, found):
    pdrcon.save(found, "result.npz")
    SAME.to_csv("new.csv", index=False)
    assert (
        "same sign: 1. Confirmed at a q-value of 0.1: 1." in cli("confirm", ".", "new.csv").stdout
    )
    (row,) = json.loads(cli("confirm", "result.npz", "new.csv", "--json").stdout)["table"]
    assert row["lower"] == pytest.approx(found.confirm(D(SAME)).lower[0])
    record = json.loads(cli("confirm", ".", "new.csv", "--exclude", "A", "--json").stdout)
    assert (record["tested"], record["table"][0]["same_sign"]) == (0, None)


def test_the_p_value_is_one_sided_and_agrees_with_the_interval(found):
    (row,) = found.confirm(D(chains(1000, 3, extra=0.08))).itertuples()
    z = abs(row.estimate - row.twin_estimate) / (row.upper - row.lower) * 2 * stats.norm.ppf(0.975)
    assert row.same_sign and row.p_value == pytest.approx(stats.norm.sf(z), rel=0.05)
