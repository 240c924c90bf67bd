"""What only the user can settle is refused, with its cause and its ways out."""

import numpy as np
import pandas as pd
import pytest

import pdrcon
from paper_checks import models
from pdrcon import InputError, Notice, PairedData, PairedGraph, PDRCONSpec

RNG = np.random.default_rng(0)
NAMES = [f"{stem}_{side}" for side in ("pre", "post") for stem in "abcdefgh"]
X = RNG.standard_normal((150, 16))
PARTS = np.exp(X).reshape(150, 2, 8)
PARTS = (PARTS / PARTS.sum(axis=2, keepdims=True)).reshape(150, 16)
BATCH = RNG.integers(2, size=150)


def frame(values):
    return pd.DataFrame(values, columns=NAMES)


BATCHED = frame(X + 2 * np.outer(BATCH, np.arange(16) >= 8)).assign(run=np.where(BATCH, "x", "y"))
DOUBTS = {
    "counts": (frame(models.read_counts(8, 150, 0)), {}, "library size.*--transform counts"),
    "series": (
        frame(models.as_series(PairedData.from_samples(X), 0).samples),
        {},
        "--lags 1.*--covariates",
    ),
    "repeats": (frame(RNG.permutation(np.vstack((X, X[:40])))), {}, "--drop-repeats"),
    "parts": (frame(PARTS.round(4)), {}, "Each side has a constant sum"),
    "their logarithms": (frame(PARTS), {"transform": "log"}, "constant sum"),
    "a total": (frame(np.column_stack((X[:, 1] + X[:, 2], X[:, 1:]))), {}, "'a_pre'.*--exclude"),
    "few": (frame(X[:4]), {}, "4 subjects.*too few"),
    "batch": (BATCHED, {}, "'run' explains.*--covariates run"),
}


@pytest.mark.parametrize("name", DOUBTS)
def test_learn_and_the_tests_refuse_what_solve_takes(name):
    table, options, words = DOUBTS[name]
    data, empty = PairedData.from_samples(table, **options), PairedGraph(np.eye(16))
    assert pdrcon.solve(PDRCONSpec(0.5, scale="pairs"), data).converged
    for call in (
        lambda: pdrcon.learn(PDRCONSpec(), data),
        lambda: pdrcon.swap_test(data),
        lambda: pdrcon.edge_differences(data),
        lambda: pdrcon.wald_table(empty, data),
        lambda: pdrcon.likelihood_ratio_test(empty, empty, data),
    ):
        with pytest.raises(InputError, match=f"{words}.*as_is=True"):
            call()
    data = PairedData.from_samples(table, as_is=True, **options)
    with pytest.warns(Notice, match=words):
        assert len(pdrcon.wald_table(empty, data)) == 16


@pytest.mark.parametrize("name", ["series", "parts", "few"])
def test_inspect_prints_no_command_for_them(name, cli):
    DOUBTS[name][0].to_csv("x.csv", index=False)
    run = cli("inspect", "x.csv")
    assert run.exit_code == 2
    assert "What you have to settle" in run.stdout and "pdrcon learn" not in run.stdout


def test_a_batch_in_a_long_table_is_named_and_can_be_adjusted_for(cli):
    rows = [
        pd.DataFrame(BATCHED.iloc[:, k : k + 8].to_numpy(), columns=list("abcdefgh"))
        for k in (0, 8)
    ]
    rows = [rows[0].assign(time="T1", run="x"), rows[1].assign(time="T2", run=BATCHED.run)]
    pd.concat(rows).rename_axis("id").to_csv("x.csv")
    flags = "--subject", "id", "--group", "time"
    assert "--covariates run" in cli("learn", "x.csv", *flags).stderr.splitlines()[-1]
    assert "--covariates run" in cli("inspect", "x.csv", *flags).stdout.splitlines()[-1]
    assert "No difference between" in cli("learn", "x.csv", *flags, "--covariates", "run").stdout


def test_text_that_explains_nothing_and_sums_that_vary_are_no_doubt():
    table = frame(np.exp(X / 4)).assign(run=np.where(BATCH, "x", "y"))
    assert (
        pdrcon.swap_test(PairedData.from_samples(table), 19, spec=PDRCONSpec(factors=0)).p_value > 0
    )


@pytest.fixture
def files(tmp_path):
    coded, wide = frame(X).mask(frame(X) > 2.5, -99), frame(X)
    trees = pd.DataFrame(X[:, :4], columns=["oak", "elm", "fir", "ash"])
    tables = {"coded": coded, "wide": wide, "trees": trees, "later": trees + 1 + X[:, 4:8]}
    tables["sheet"] = pd.DataFrame({"age": X[:, 0] ** 2, "size": X[:, 1] ** 2})
    for name, table in tables.items():
        table.to_csv(tmp_path / name, index=False)
    wide.to_csv(tmp_path / "bare", index=False, header=False)
    np.save(tmp_path / "array.npy", X)
    return tmp_path


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("coded", {}, "-99 looks like a code.*--na-values -99"),
        ("coded", {"transform": "normal"}, "-99 looks like a code"),
        ("trees", {}, "the twin of 'oak' is 'fir'.*--pairing"),
        ("bare", {}, "Which columns are twins"),
        ("trees", {"right": "later"}, "no IDs.*--subject.*--independent"),
        ("wide", {"sample_sheet": "sheet", "covariates": ["age"]}, "only position can join"),
    ],
)
def test_read_refuses_a_code_and_what_rests_on_position(name, options, words, files, monkeypatch):
    monkeypatch.chdir(files)
    with pytest.raises(InputError, match=f"{words}.*as_is=True"):
        pdrcon.read(name, **options)
    with pytest.warns(Notice, match=words):
        assert pdrcon.read(name, as_is=True, **options).n >= 149


def test_an_array_stays_in_halves(files):
    assert np.array_equal(pdrcon.read(files / "array.npy").samples, X)


def items(shift):
    """Ratings from 1 to 5, with one network on both sides."""
    rng = np.random.default_rng(1)
    latent = (
        rng.normal(size=(400, 1))
        + np.tile(rng.normal(size=(400, 8)), 2)
        + rng.normal(size=(400, 16))
    )
    return frame(1.0 + np.digitize(latent + np.repeat([0, shift], 8), [-2, -0.7, 0.7, 2]))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            items(0).assign(c_post=6 - items(0).c_post),
            "'c' alone opposes its twin, and may be reversed",
        ),
        (items(-2.5), "The side post sits at the end of its scale"),
        (items(0.2), None),
    ],
)
def test_a_reversed_item_and_a_floor_are_on_the_first_screen(table, words):
    lines = repr(pdrcon.learn(PDRCONSpec(factors=0), PairedData.from_samples(table))).splitlines()
    assert lines[2].lstrip().startswith("Check first") == bool(words)
    assert not words or words in lines[2]
