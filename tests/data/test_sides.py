"""Sides keep their names and their order, from the reader to every result."""

import re

import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import InputError, PairedData, PDRCONSpec, plot
from tests.helpers import samples


def with_an_edge(n, sides, on):
    """Three variables a side, of which the first two are linked on one side."""
    X = np.random.default_rng(0).normal(size=(n, sides, 3))
    X[:, on, 1] += X[:, on, 0]
    return X


def long(X, titles):
    parts = (
        pd.DataFrame(X[:, k], columns=list("abc")).assign(id=range(len(X)), side=title)
        for k, title in enumerate(titles)
    )
    return pd.concat(parts)


def texts_of(figure):
    return {text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text"))}


def test_the_right_side_may_come_first():
    names = [f"{side}_{k}" for side in ("right", "left") for k in (1, 2, 3)]
    table = pd.DataFrame(with_an_edge(200, 2, 0).reshape(200, -1), columns=names)
    found = pdrcon.learn(PDRCONSpec(), PairedData.from_samples(table), swaps=20)
    edges = found.graph.edges().set_index(["source", "target"])
    assert edges.side["right_1", "right_2"] == "right"
    assert "1 is stronger in right." in repr(found)


@pytest.mark.parametrize("titles", [("B+", "A+", "A-"), ("ER+", "ER-"), ("CD4+", "CD8+")])
@pytest.mark.parametrize("is_wide", [False, True])
def test_the_names_of_sides_stay_whole(titles, is_wide, tmp_path):
    X, count = with_an_edge(200, len(titles), 0), len(titles)
    if is_wide:
        table = pd.DataFrame(
            X.reshape(200, -1), columns=[f"{x}_{t}" for t in titles for x in "abc"]
        )
        data = PairedData.from_samples(table, pairing=titles if count > 2 else None)
    else:
        data = PairedData.from_long(long(X, titles), "id", "side", n_sides=count)
    pdrcon.save(pdrcon.learn(PDRCONSpec(), data, swaps=20), tmp_path / "found.npz")
    found = pdrcon.load(tmp_path / "found.npz")
    assert re.search(rf"1 is stronge(r|st) in {re.escape(titles[0])}\.", repr(found))
    assert set(titles) <= texts_of(plot.networks(found))


@pytest.mark.parametrize(
    "visits",
    [
        ("baseline", "week4", "week12"),
        ("pre", "mid", "post"),
        ("-1", "0.5", "10"),
        ("2023-11-05", "2024-01-03", "2024-10-01"),
    ],
)
def test_visits_have_one_order_for_any_order_of_the_rows(visits):
    X = with_an_edge(40, 3, 0)
    table = long(X, visits).sort_values(["id", "side"], ascending=[True, False])
    data = PairedData.from_long(table, "id", "side", n_sides=3)
    assert np.array_equal(data.samples, X.reshape(40, -1))
    assert pdrcon.solve(PDRCONSpec(0.1, 0.1, links="chain"), data).converged


def test_a_chain_of_sides_that_have_no_order_asks_for_one():
    table, spec = long(with_an_edge(40, 3, 0), "xzy"), PDRCONSpec(0.1, 0.1, links="chain")
    with pytest.raises(InputError, match="--sides"):
        pdrcon.solve(spec, PairedData.from_long(table, "id", "side", n_sides=3))
    assert pdrcon.solve(
        spec, PairedData.from_long(table, "id", "side", sides=list("xyz"))
    ).converged


def test_the_links_of_a_result_follow_their_variables(tmp_path):
    table = pd.DataFrame(samples(80, 5), columns=list("abcde"))
    spec = PDRCONSpec(0.05, 0.3, links=[[1, 0, 3, 2, 4]])
    fit = pdrcon.solve(spec, PairedData.from_samples(table, n_sides=1))
    pdrcon.save(fit, tmp_path / "fit.npz")
    shuffled = PairedData.from_samples(table[list("ceabd")], n_sides=1)
    again = pdrcon.solve(pdrcon.load(tmp_path / "fit.npz").spec, shuffled)
    assert np.allclose(again.to_frame().loc[list("abcde"), list("abcde")], fit.precision, atol=1e-6)
