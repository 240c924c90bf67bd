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
    "hidden factors": models.with_factors(CLEAN, 0, 2).samples,
    "gain": X * np.repeat([1, 1.3], 20),
    "exact dependence": np.column_stack((X[:, 1] + X[:, 2], X[:, 1:])),
}


def diagnosis(rows, **options):
    return pdrcon.diagnose(PairedData.from_samples(rows, **options)).set_index("check")


def test_clean_data_pass_every_check_even_with_missing_values():
    assert diagnosis(X).holds.to_dict() == dict.fromkeys(SPOILT, True)
    holes = np.where(np.random.default_rng(0).random(X.shape) < 0.2, np.nan, X)
    assert diagnosis(holes, missing="likelihood").holds.all()


@pytest.mark.parametrize("check", SPOILT)
def test_each_spoiling_fails_its_own_check(check):
    table = diagnosis(SPOILT[check])
    assert check in set(table.index[~table.holds]) <= {check, "tails", "gain"}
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


def test_learn_and_inspect_name_the_option(cli):
    with pytest.warns(Notice, match=r"not independent.*lags=1.*covariates="):
        pdrcon.learn(PDRCONSpec(), PairedData.from_samples(SPOILT["dependent rows"]))
    names = ",".join(f"v{k}_{side}" for side in "LR" for k in range(20))
    np.savetxt("heavy.csv", SPOILT["tails"], delimiter=",", header=names, comments="")
    assert "StudentT" in cli("inspect", "heavy.csv").stdout


def test_ranks_allow_for_the_margins_and_an_unused_seed_may_be_anything():
    data = PairedData.from_samples(np.exp(SPOILT["gain"][:, ::5]), ranks="spearman")
    assert not pdrcon.diagnose(data).holds.all()
    assert pdrcon.learn(PDRCONSpec(), data, seed=None).diagnosis.holds.all()
