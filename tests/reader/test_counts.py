"""Counts with library sizes, and the command that `inspect` prints."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import pdrcon
from paper_checks import models
from pdrcon import InputError, Notice, PairedData
from pdrcon.base.errors import collecting_remarks

D = PairedData.from_samples


def named(X):
    return pd.DataFrame(
        X, columns=[f"g{k}_{side}" for side in "TH" for k in range(X.shape[1] // 2)]
    )


def notices(X, **options):
    with collecting_remarks(silent=True) as remarked:
        D(X, **options)
    return " ".join(remark.message for remark in remarked)


def test_pure_library_sizes_leave_the_same_values_in_every_sample():
    rng = np.random.default_rng(0)
    sizes, levels = rng.lognormal(0, 0.4, (30, 2, 1)), rng.uniform(100, 900, 21)
    X = (sizes * levels).reshape(30, -1)
    X[:, [0, 21]] *= (own := rng.lognormal(0, 1, (30, 2)))  # The median does not follow one gene.
    X[:, [1, 22]] *= own[::-1]
    data = D(named(X), transform="counts", top=2)
    typical = np.exp(np.log(sizes).mean())
    np.testing.assert_allclose(data.samples[:, [0, 2]], np.log(10 + levels[0] * own * typical))


def test_barely_expressed_genes_go_before_the_top_are_chosen():
    X = models.read_counts(300, 60, 0)
    X[:, 300] = np.where(np.arange(60) < 25, 5000, 0)  # It varies most, and on one side only.
    with pytest.warns(Notice, match=r"Left out \d+ of 300 genes"):
        data = D(named(X), transform="counts", top=20)
    assert "g0_T" not in data.names
    assert (named(X)[list(data.names)].median() >= 9.5).all()
    assert pdrcon.learn(pdrcon.PDRCONSpec(), data).graph.n_edges <= 4


@pytest.mark.parametrize("genes", [4, 40, 400])
def test_unequal_totals_get_a_notice_at_any_size(genes):
    rng = np.random.default_rng(genes)
    sizes = np.repeat(rng.lognormal(0, 0.35, (80, 2)), genes, axis=1)
    assert "row totals are unequal" in notices(rng.poisson(300 * sizes))
    assert "row totals are unequal" in notices(rng.poisson(300 * sizes), transform="log")
    assert "totals" not in notices(rng.poisson(300 * sizes), transform="counts")
    assert "totals" not in notices(rng.poisson(rng.gamma(3, 100, sizes.shape)))
    assert "totals" not in notices(np.minimum(rng.poisson(3 * sizes), 7))


def test_what_is_no_table_of_counts_is_refused():
    X = models.read_counts(30, 20, 0)
    for wrong, words in (
        (X - 50, "no count"),
        (X % 5, "raw counts"),
        (X * (np.arange(20) != 3)[:, None], "row 3"),
    ):
        with pytest.raises(InputError, match=words):
            D(wrong, transform="counts")


@pytest.mark.slow
def test_inspect_gives_each_option_only_where_the_data_call_for_it(cli):
    plain = models.planted(20, 300, 0).data
    skewed = np.exp(plain.samples / np.tile(plain.samples.std(axis=0)[:10], 2))
    for X, expected in (
        (plain.samples, ""),
        (models.with_gains(plain, 0).samples, ""),
        (plain.samples / plain.samples.std(axis=0), ""),
        (models.heavy_tailed(plain, 0, 3).samples, ""),
        (skewed, "--transform log"),
        (plain.samples + 100, ""),
        (models.read_counts(900, 40, 0), "--transform counts --top 200"),
    ):
        named(X).to_csv("x.csv", index=False)
        *reasons, command = cli("inspect", "x.csv").stdout.splitlines()
        assert shlex.split(command)[3:-2] == expected.split()
        assert all(flag in " ".join(reasons) for flag in expected.split()[::2])


def test_inspect_takes_no_logarithms_that_would_turn_a_ratio_into_a_total(cli):
    logs = np.random.default_rng(0).standard_normal((2, 300, 3))
    ratios = logs[..., :1] - 2 * logs[..., 1:2]
    sides = np.exp(np.concatenate((logs, ratios), axis=2))
    named(np.hstack(sides) * np.random.default_rng(1).uniform(0.99, 1.01, (300, 8))).to_csv(
        "x.csv", index=False
    )
    *text, command = cli("inspect", "x.csv").stdout.splitlines()
    assert "--transform" not in command
    assert "'g3_T', 'g3_H'" in " ".join(" ".join(text).split())


@pytest.mark.slow
def test_the_command_line_takes_the_ties_and_splits_where_it_swaps(cli):
    named(models.with_gains(models.planted(10, 200, 0).data, 0).samples).to_csv(
        "x.csv", index=False
    )
    record = json.loads(cli("learn", "x.csv", "--ties", "partial_correlation", "--json").stdout)
    assert (record["ties"], record["tied_vertices"]) == ("partial_correlation", 0)
    assert 0.5 < record["replication"]["edges"] <= 1
    assert len(record["nodes"]) == 10
    assert "replication" not in json.loads(cli("learn", "x.csv", "--swaps", "0", "--json").stdout)
    table = json.loads(
        cli("edge-differences", "x.csv", "--ties", "partial_correlation", "--json").stdout
    )
    assert "twin_value" in table["table"][0]
