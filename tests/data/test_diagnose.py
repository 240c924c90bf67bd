import numpy as np
import pytest
from scipy.stats import kurtosis

import pdrcon
from paper_checks import models
from pdrcon import Notice, PairedData, PDRCONSpec

CLEAN = models.planted(40, 500, 0).data
X = CLEAN.samples
SPOILT = {
    "tails": models.heavy_tailed(CLEAN, 0, df=5).samples,
    "skew": np.log(np.abs(X)),
    "few levels": np.clip(np.round(X / X.std(axis=0)), -2, 2),
    "dependent rows": models.as_series(CLEAN, 0).samples,
    "repeated rows": np.vstack((X, X[:30])),
    "near copies": np.tile(X[:125], (4, 1)) + 0.4 * np.roll(X, 7, axis=0),
    "hidden factors": models.with_factors(CLEAN, 0, 2).samples,
    "gain": X * np.repeat([1, 1.3], 20),
    "exact dependence": np.column_stack((X[:, 1] + X[:, 2], X[:, 1:])),
}


def diagnosis(rows, **options):
    return pdrcon.diagnose(PairedData.from_samples(rows, **options)).set_index("check")


def test_clean_data_pass_every_check_even_with_missing_values():
    assert diagnosis(X).holds.to_dict() == dict.fromkeys(
        [*SPOILT, "reversed variables", "end of the scale"], True
    )
    holes = np.where(np.random.default_rng(0).random(X.shape) < 0.2, np.nan, X)
    assert diagnosis(holes, missing="likelihood").holds.all()


@pytest.mark.parametrize("check", SPOILT)
def test_each_spoiling_fails_its_own_check(check):
    table = diagnosis(SPOILT[check])
    in_time = {"near copies"} if check == "dependent rows" else set()  # Neighbours in a series are.
    assert check in set(table.index[~table.holds]) <= {check, "tails", "gain", *in_time}
    assert (table.remedy != "").equals(~table.holds)


def test_the_figures():
    assert diagnosis(SPOILT["tails"]).figure["tails"] == pytest.approx(
        kurtosis(SPOILT["tails"]).mean()
    )
    assert diagnosis(SPOILT["gain"]).figure["gain"] == pytest.approx(1.3, abs=0.05)
    assert diagnosis(SPOILT["repeated rows"]).figure["repeated rows"] == 30
    assert diagnosis(SPOILT["dependent rows"]).figure["dependent rows"] == pytest.approx(
        0.55, abs=0.07
    )


def test_few_items_repeat_by_chance_and_a_covariance_has_one_check():
    assert diagnosis(SPOILT["few levels"][:, :4]).holds["repeated rows"]
    assert diagnosis(np.vstack((X, X[:1]))).holds["repeated rows"]
    assert list(pdrcon.diagnose(PairedData.from_covariance(np.eye(2))).check) == [
        "exact dependence"
    ]


def test_learn_and_inspect_name_the_remedy_that_no_default_covers(cli):
    with pytest.warns(Notice, match=r'skewed.*transform="normal"'):
        pdrcon.learn(PDRCONSpec(), PairedData.from_samples(SPOILT["skew"]))
    names = ",".join(f"v{k}_{side}" for side in "LR" for k in range(20))
    for check, words in (("skew", "--transform normal"), ("tails", "StudentT")):
        np.savetxt("x.csv", SPOILT[check], delimiter=",", header=names, comments="")
        assert (words in " ".join(cli("inspect", "x.csv").stdout.split())) == (check == "skew")


def test_ranks_allow_for_the_margins_and_an_unused_seed_may_be_anything():
    data = PairedData.from_samples(np.exp(SPOILT["gain"][:, ::5]), ranks="spearman")
    assert not pdrcon.diagnose(data).holds.all()
    assert pdrcon.learn(PDRCONSpec(), data, seed=None).diagnosis.holds.all()


@pytest.mark.parametrize("scale", [np.asarray, np.exp])
def test_near_copies_are_found_in_any_order_and_stop_the_swaps_from_being_trusted(scale):
    rng = np.random.default_rng(0)
    visits = scale(
        np.repeat(rng.normal(size=(90, 12)), 3, axis=0) + 0.4 * rng.normal(size=(270, 12))
    )
    first, second = (diagnosis(rng.permutation(visits)).loc["near copies"] for _ in range(2))
    assert first.equals(second) and not first.holds
    data = PairedData.from_samples(rng.permutation(visits) * np.repeat([1, 3], 6), as_is=True)
    assert "cannot be trusted" in repr(pdrcon.learn(PDRCONSpec(), data, swaps=10))


@pytest.mark.parametrize("effect", [0.5 * np.eye(8, k=1), np.full((8, 8), 0.1)])
def test_lags_that_leave_the_past_of_other_variables_get_a_notice(effect):
    series = np.random.default_rng(0).standard_normal((600, 8))
    assert diagnosis(series, lags=1).holds["past of other variables"]
    for t in range(1, 600):
        series[t] += series[t - 1] @ effect
    assert not diagnosis(series, lags=1).holds["past of other variables"]


def test_logarithms_are_the_first_remedy_only_where_they_mend_the_skew():
    assert '"log"' in diagnosis(np.exp(X)).remedy["skew"]
    for skewed in (np.exp(X) - 1, 1e3 - np.exp(X)):
        assert '"log"' not in diagnosis(skewed).remedy["skew"]
    assert "transform=" not in diagnosis(SPOILT["few levels"], transform="normal").remedy.sum()


def test_a_subsample_in_which_an_item_is_constant_gets_only_our_notice():
    items = X[:60, :4].copy()
    items[:, 1] = np.arange(60) == 0
    with pytest.warns(pdrcon.ConvergenceWarning, match="subsamples have no"):
        found = pdrcon.learn(PDRCONSpec(), PairedData.from_samples(items), subsamples=8)
    assert found.stability.subsamples < 8
