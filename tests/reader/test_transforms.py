import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pdrcon
from pdrcon import InputError, Notice, PairedData, PDRCONSpec
from tests.helpers import samples


def test_logarithms_have_a_rule_for_zeros_and_refuse_negative_values():
    X = np.exp(samples(30, 4))
    assert PairedData.from_samples(X, transform="log").samples == pytest.approx(np.log(X))
    X[3, 1] = 0
    with pytest.warns(Notice, match=r"1 of the values are zero.*log\(1 \+ x\)"):
        assert PairedData.from_samples(X, transform="log").samples == pytest.approx(np.log(1 + X))
    X[3, 1] = -2
    with pytest.raises(InputError, match="'L2' is -2 on row 3"):
        PairedData.from_samples(X, transform="log")


def test_normal_scores_rank_each_variable_by_itself_and_keep_missing_values():
    X = np.array([[1, 100], [2, 110], [4, 130], [np.nan, np.nan], [np.nan, 110]])
    scores = PairedData.from_samples(X, transform="normal", missing="likelihood").samples
    expected = norm.ppf(np.array([[1, 1], [2, 2.5], [3, 4], [np.nan, 2.5]]) / [4, 5])
    assert scores == pytest.approx(expected / np.nanstd(expected, axis=0), nan_ok=True)


def test_normal_scores_of_items_do_not_depend_on_their_unit():
    X = np.random.default_rng(0).binomial(6, [0.3, 0.5, 0.6, 0.7], (200, 4)) + 1
    first, second = (PairedData.from_samples(Y, transform="normal") for Y in (X, X / 10 + 0.7))
    assert np.array_equal(first.samples, second.samples)


@pytest.mark.parametrize("margin", [lambda Z: np.exp(2 * Z), lambda Z: np.floor(np.exp(Z))])
def test_normal_scores_make_up_no_difference_and_say_what_is_lost(margin):
    Z = np.random.default_rng(1).standard_normal((300, 8)) + np.repeat([0, 0.8], 4)
    with pytest.warns(Notice, match="spreads of the two sides cannot be compared"):
        found = pdrcon.learn(
            PDRCONSpec(ties="precision"), PairedData.from_samples(margin(Z), transform="normal")
        )
    assert found.differences.empty


@pytest.mark.parametrize("top", [None, 2])
def test_what_is_dropped_does_not_decide_how_logarithms_are_taken(top):
    X = np.exp(samples(30, 6)) * [1, 0, 1, 1, 0, 1]
    data = PairedData.from_samples(X, transform="log", drop_constant=True, top=top)
    assert data.samples == pytest.approx(np.log(X[:, [0, 2, 3, 5]]))
    X = np.exp(samples(30, 4))
    X[0, :2] = 0, np.nan
    data = PairedData.from_samples(X, transform="log", drop_incomplete=True)
    assert data.samples == pytest.approx(np.log(X[1:]))


@pytest.mark.parametrize("label", [int, "scan {}".format, lambda k: f"{1900 + k}-01-31"])
def test_lags_follow_the_ids_and_not_the_order_of_the_file(label):
    X = samples(60, 4).cumsum(axis=0)
    long = pd.DataFrame(np.vstack(np.hsplit(X, 2)), columns=["a", "b"])
    long = long.assign(scan=[label(k) for k in range(60)] * 2, side=np.repeat(["L", "R"], 60))
    shuffled = long.sample(frac=1, random_state=0)
    data = PairedData.from_long(shuffled, "scan", "side", sides=("L", "R"), lags=1)
    assert data.samples == pytest.approx(PairedData.from_samples(X, lags=1).samples)


@pytest.mark.parametrize("column", [np.arange(50.0), 1e6 * 0.9 ** np.arange(50)])
def test_a_variable_that_its_past_explains_wholly_is_refused(column):
    X = samples(50, 4)
    X[:, 1] = column
    with pytest.raises(InputError, match="lags explain 'L2' wholly"):
        PairedData.from_samples(X, lags=1)


def test_top_goes_by_the_variance_after_the_log_and_passes_over_unusable_pairs():
    X = np.exp(samples(40, 8) * np.tile([0.1, 3, 0, 1], 2) + np.tile([20, 0, 0, 0], 2))
    X[0, 0] = np.nan
    data = PairedData.from_samples(X, transform="log", top=2)
    assert data.names == ("L2", "L4", "R2", "R4")
    assert data.covariance == pytest.approx(np.cov(np.log(X[:, 1::2].T), bias=True))
    assert "the 2 of 4 pairs that vary most" in repr(data)


@pytest.mark.slow
def test_a_table_of_20000_genes_is_read_without_its_whole_covariance(tmp_path):
    counts = np.random.default_rng(0).poisson(100, (20_000, 24))
    counts[7::5000] *= np.random.default_rng(1).integers(1, 50, (4, 24))
    patients = [f"P{k:02}_{tissue}" for tissue in ("T", "H") for k in range(12)]
    genes = pd.Index([f"G{k}" for k in range(20_000)], name="gene")
    pd.DataFrame(counts, genes, patients).to_csv(tmp_path / "genes.csv")
    data = pdrcon.read(tmp_path / "genes.csv", variables="rows", transform="log", top=4)
    assert data.names[:4] == ("G7_T", "G5007_T", "G10007_T", "G15007_T")


def test_lags_leave_the_innovations_of_a_series_with_covariates():
    rng = np.random.default_rng(0)
    shocks, trend = rng.standard_normal((4000, 4)), np.linspace(0, 50, 4000)
    X = shocks.copy()
    for t in range(2, len(X)):
        X[t] += 0.5 * X[t - 1] + 0.3 * np.roll(X[t - 2], 2)
    table = pd.DataFrame(X + trend[:, None], columns=["a_L", "b_L", "a_R", "b_R"])
    data = PairedData.from_samples(table.assign(time=trend), covariates=["time"], lags=2)
    assert (data.n, data.lags) == (3997, 2)
    assert np.abs(data.samples - shocks[2:]).mean() < 0.05


@pytest.mark.parametrize("option", [{"missing": "likelihood"}, {"drop_incomplete": True}])
def test_lags_refuse_a_broken_or_a_short_series(option):
    X = samples(30, 4)
    with pytest.raises(InputError, match=r"lags=5 .* needs at least 38 rows"):
        PairedData.from_samples(X, lags=5)
    X[10, 0] = np.nan
    with pytest.raises(InputError, match="unbroken series"):
        PairedData.from_samples(X, lags=1, **option)


@pytest.mark.slow
def test_the_report_tells_what_was_done_to_the_data(cli, table, tmp_path):
    cli("fit", table, "--transform", "normal", "--lags", 1, "--top", 2, "--out", "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for words in ("by their normal scores", "We kept the 2 of 4 pairs", "on the last 1 of"):
        assert words in page
