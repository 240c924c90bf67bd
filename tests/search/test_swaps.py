import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import pdrcon
from paper_checks import differences, levels, models
from pdrcon import InputError, PairedData, PDRCONSpec
from pdrcon.model.symmetry import twin
from pdrcon.output.pictures import strokes
from pdrcon.search import swaps
from pdrcon.search.contrast import benjamini_hochberg
from pdrcon.search.differences import Evidence
from tests.helpers import PAPER

SPEC = PDRCONSpec()


@pytest.fixture(scope="module")
def truth():
    return pdrcon.simulate(20, 500, symmetry=0.6, seed=1, vertex=1, degree=2.5)


@pytest.fixture(scope="module")
def tested(truth):
    return pdrcon.learn(SPEC, truth.data, swaps=10, subsamples=3)


def places(table, names):
    return [table[end].map(names.index).to_numpy(int) for end in ("source", "target")]


def of_edges(*statistics):
    return np.zeros(len(statistics), dtype=bool), np.array(statistics, dtype=float)


def test_false_discovery_rates_by_hand():
    nulls = [of_edges(5, 1), of_edges(3), of_edges(), *[of_edges(0.5)] * 16]
    # The rates at 9, 4 and 2 are 1/19, 2/19/2 and 3/19/3, and at 0.1 it is 20/19/4.
    assert swaps.rates_of(of_edges(9, 0.1, 4, 2), nulls) == pytest.approx(
        np.array([1, 5, 1, 1]) / 19
    )
    # Clear vertices do not carry a weak edge.
    mixed = np.arange(10) > 0, np.array([0.1, *[50] * 9])
    assert swaps.rates_of(mixed, nulls) == pytest.approx([20 / 19, *[1 / 19 / 9] * 9])


def evidence(statistics):
    return Evidence(np.tile([[0], [1]], len(statistics)), np.array(statistics, float), np.zeros(1))


def by_chance(rng):
    return evidence(rng.chisquare(1, rng.integers(5, 15)) + 2)


def test_the_overall_test_is_exact_and_sees_one_large_difference_or_many_small_ones():
    searches = [by_chance(np.random.default_rng(k)) for k in range(21)]
    ranks = [
        swaps.overall_test(x, searches[:k] + searches[k + 1 :]).as_large
        for k, x in enumerate(searches)
    ]
    assert sorted(ranks) == list(range(21))
    assert swaps.overall_test(evidence([40]), searches).p_value == 1 / 22
    # One copy has a larger statistic than any of these.
    assert swaps.overall_test(evidence([7] * 60), [*searches, evidence([16])]).p_value == 1 / 23
    assert swaps.overall_test(evidence([40]), [*searches, evidence([np.inf])]).as_large == 1


@pytest.mark.parametrize(
    ("statistics", "least", "most"), [([3], 20, 20), ([90] * 5, 20, 20), ([15, 13, 12], 40, 100)]
)
def test_more_copies_are_drawn_only_while_the_verdict_is_in_doubt(statistics, least, most):
    rng = np.random.default_rng(0)
    nulls = swaps._nulls(evidence(statistics), 20, lambda k: [by_chance(rng) for _ in range(k)])
    assert least <= len(nulls) <= most


def test_the_order_in_which_three_sides_are_listed_changes_no_q_value():
    tables = np.hsplit(models.many_sides(3, 12, 150, 0)[0], 3)
    first, other = (
        pdrcon.learn(SPEC, PairedData.from_groups(*(tables[k] for k in order)), swaps=9)
        for order in ((0, 1, 2), (2, 0, 1))
    )
    assert len(first.differences) > 1
    assert list(first.differences.q_value) == pytest.approx(
        list(other.differences.q_value), rel=1e-3
    )


def test_true_differences_are_supported_and_the_graph_is_unchanged(truth, tested):
    table, differs = tested.differences, truth.precision != twin(truth.precision)
    supported = differs[tuple(places(table[table.q_value <= 0.1], truth.data.names))]
    assert supported.mean() >= 0.85
    assert supported.sum() >= 0.8 * np.triu(differs).sum() / 2
    assert table.q_value.is_monotonic_increasing
    assert table.frequency[0] == 1
    assert (table.lower * table.upper > 0)[table.q_value <= 0.1].all()
    plain = pdrcon.learn(SPEC, truth.data)
    assert plain.graph == tested.graph
    assert plain.differences.q_value.isna().all()
    assert "were not tested" in repr(plain)
    assert "is supported for" in repr(tested)


@pytest.mark.slow
def test_only_the_seed_changes_the_q_values(truth):
    X = truth.data.samples[:45]  # So few that the copies have differences as large.

    def q_values(rows, **options):
        learned = pdrcon.learn(SPEC, PairedData.from_samples(rows), swaps=3, **options)
        return learned.differences.q_value.tolist()

    first = q_values(X)
    assert first == q_values(X, n_jobs=2)
    assert q_values(X[::-1] + 7) == pytest.approx(first, rel=1e-9) != q_values(X, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "covariates"), [("t3", "pairs"), ("real", "numbers")])
def test_nulls_have_untied_edges_but_next_to_no_discoveries(rows, covariates, request):
    if rows == "real":
        request.getfixturevalue("data_folder")
    nulls = (levels.null_rows(rows, 2, 6, 114, np.random.default_rng(seed)) for seed in range(15))
    # The paper's model leaves more entries untied.
    spec = PDRCONSpec(**PAPER)
    tables = [
        pdrcon.learn(spec, levels.as_data(X, covariates), swaps=10).differences for X in nulls
    ]
    assert sum(len(table) > 0 for table in tables) >= 10
    assert sum((table.q_value <= 0.1).any() for table in tables) <= 4


def test_missing_values_are_swapped_with_their_subjects():
    X = np.random.default_rng(0).standard_normal((200, 4))
    X[:, 1] += X[:, 0]
    X[:20, 3] = np.nan
    data = PairedData.from_samples(X, missing="likelihood")
    table = pdrcon.learn(SPEC, data, swaps=10).differences
    assert ("L1", "L2") in table[table.q_value <= 0.1].set_index(["source", "target"]).index


def test_what_cannot_be_swapped_is_refused_by_name(truth):
    X = truth.data.samples
    table = pd.DataFrame(X[:, [0, 10, 1]], columns=["a_L", "a_R", "age"])
    table.iloc[0, 0] = np.nan
    for data, start, words in (
        (PairedData.from_covariance(truth.data.covariance, 500), None, "covariance matrix"),
        (PairedData.from_samples(X, ranks="spearman"), None, "ranks"),
        (PairedData.from_samples(table, missing="likelihood", covariates=["age"]), None, "missing"),
        (truth.data, truth.graph, "start="),
    ):
        with pytest.raises(InputError, match=f"swaps.*{words}"):
            pdrcon.learn(SPEC, data, start=start, swaps=10)


@pytest.mark.slow
def test_the_command_swaps_unless_it_is_told_not_to_or_cannot(cli, table):
    def q_values(*flags):
        run = cli("learn", table, "--json", *flags)
        return [row["q_value"] for row in json.loads(run.stdout)["differences"]], run.stderr

    assert min(q_values()[0]) == pytest.approx(1 / 21)
    assert set(q_values("--swaps", 0)[0]) == {None}
    values, said = q_values("--ranks", "spearman")
    assert set(values) <= {None}
    assert "not tested by swaps: ranks" in said


@pytest.mark.slow
def test_a_null_is_drawn_grey_and_no_edge_is_called_different(truth):
    from matplotlib.colors import to_hex

    data = models.null_copy(models.heavy_tailed(truth.data, 0, df=3), 0)
    learned = pdrcon.learn(PDRCONSpec(loss=pdrcon.losses.Gaussian()), data, swaps=10)
    assert "No difference between the networks of Left and Right is supported" in repr(learned)
    ax = pdrcon.plot.differences(learned)
    assert set(map(to_hex, ax.collections[0].get_colors())) == {strokes.UNSUPPORTED.lower()}
    assert "may be chance" in ax.get_legend().get_title().get_text().replace("\n", " ")


@pytest.mark.slow
def test_dependent_rows_and_a_selection_support_nothing(truth):
    learned = pdrcon.learn(
        SPEC, PairedData.from_samples(models.as_series(truth.data, 0).samples, as_is=True), swaps=10
    )
    assert "cannot be trusted, since the rows are not independent" in repr(learned)
    assert "were not tested" in repr(pdrcon.select(SPEC, truth.data, grid_size=3))
    assert "not tested with enough swaps" in repr(pdrcon.learn(SPEC, truth.data, swaps=2))


@pytest.mark.slow
def test_a_factor_that_differs_by_side_is_no_difference_of_the_networks():
    nulls = [differences.null("hidden factor", seed)[0]["edge"] for seed in (1, 6, 8, 21)]
    assert not any(nulls)  # In these the first component is a part of the network.


def test_a_copy_that_scores_as_high_counts_twice_in_the_least_q_value():
    overall = swaps.Overall(copies=29, as_large=2, lead=0.0)
    assert (overall.p_value, overall.least_q_value) == (3 / 30, 5 / 30)


def test_adjusted_p_values_are_scipys():
    p_values = np.random.default_rng(0).random(30).round(1) ** 3
    adjusted = benjamini_hochberg(np.append(np.nan, p_values))
    assert np.isnan(adjusted[0]) and adjusted[1:] == pytest.approx(
        false_discovery_control(p_values)
    )
