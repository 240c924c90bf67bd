"""More sides, unpaired variables, independent groups and any colouring, from data to a report."""

import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import pdrcon
from paper_checks.models import many_sides
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec
from pdrcon.cli.options import LINKS
from pdrcon.losses import StudentT
from pdrcon.solvers.admm.method import _loss_step
from tests.helpers import distance, samples
from tests.output.test_storage import STORED, assert_identical

GAINS = PDRCONSpec(ties="partial_correlation")


def planted(sides=3, independent=False, n=1500, width=6):
    X, T = many_sides(sides, width, n, 1, independent)
    labels = np.unique(T, return_inverse=True)[1].reshape(T.shape) + 1
    return np.hsplit(X, sides), PairedGraph.from_classes(labels * (T != 0))


def chains(strengths, n, seed=0):
    """Tables of a - b - c - d, in which the first edge has a strength of its own."""
    rng, tables = np.random.default_rng(seed), []
    for strength, size in zip(strengths, np.broadcast_to(n, len(strengths)), strict=True):
        T = np.eye(4) - np.diag([strength, 0.4, 0.4], 1) - np.diag([strength, 0.4, 0.4], -1)
        X = rng.multivariate_normal(np.zeros(4), np.linalg.inv(T), size, method="cholesky")
        tables.append(pd.DataFrame(X, columns=list("abcd")))
    return tables


@pytest.mark.parametrize(("sides", "independent"), [(3, False), (4, False), (2, True), (3, True)])
def test_learn_finds_a_planted_model(sides, independent):
    tables, truth = planted(sides, independent)
    data = PairedData.from_groups(*tables, independent=independent)
    found = pdrcon.learn(PDRCONSpec(ties="precision"), data)
    assert np.array_equal(found.graph.classes, truth.classes)
    edges = np.triu(pdrcon.learn(PDRCONSpec(), data).graph.matrix, 1)
    assert np.array_equal(edges, np.triu(truth.matrix, 1))
    assert found.mle.converged


@pytest.mark.slow
@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize("spec", [PDRCONSpec(), GAINS, PDRCONSpec(loss=StudentT(8), links="chain")])
def test_learn_says_which_side_differs(spec, independent):
    tables = chains((0.4, 0.4, 0.0), (500, 900, 700) if independent else 700)
    found = pdrcon.learn(spec, PairedData.from_groups(*tables, independent=independent), swaps=10)
    (row,) = found.differences.query("q_value <= 0.1 and kind != 'vertex'").itertuples()
    assert (row.source[0], row.target[0], row.sides) == ("a", "b", "A = B; C = 0")
    assert (row.value_A, row.value_C) == (pytest.approx(0.4, abs=0.06), 0)


def test_a_gain_on_one_of_three_sides_changes_no_partial_correlation():
    a, b, c = chains((0.4, 0.4, 0.0), 700)
    plain, gained = (PairedData.from_groups(a, x * b, c) for x in (1, np.array([3, 1, 0.2, 2])))
    assert (
        pdrcon.learn(GAINS, plain).graph.n_edges == pdrcon.learn(GAINS, gained).graph.n_edges == 8
    )
    fits = [pdrcon.solve(GAINS.replace(lambda1=0.05, lambda2=0.05), x) for x in (plain, gained)]
    assert distance(fits[0].partial_correlation, fits[1].partial_correlation) < 1e-6


def test_a_variable_with_no_twin_explains_an_edge_between_twins():
    rng = np.random.default_rng(0)
    stem = rng.normal(size=(800, 1))
    X = np.hstack((stem + rng.normal(size=(800, 2)), stem, rng.normal(size=(800, 2))))
    table = pd.DataFrame(X, columns=["x_L", "x_R", "stem", "y_L", "y_R"])
    found = pdrcon.learn(PDRCONSpec(), PairedData.from_samples(table, keep_unpaired=True))
    assert found.graph.names == ("x_L", "y_L", "x_R", "y_R", "stem")
    classes = found.graph.classes
    assert (found.graph.n_edges, classes[0, 2]) == (2, 0)
    assert classes[0, 4] == classes[2, 4] > 0


@pytest.mark.parametrize("loss", [pdrcon.losses.Gaussian(), StudentT(5)])
def test_unfused_groups_are_fitted_as_if_alone(loss):
    tables = chains((0.4, 0.1, 0.0), (40, 90, 200))
    tables[1].iloc[::7, 2] = np.nan
    tables = [table.assign(e=samples(len(table), 1)) for table in tables]
    spec = PDRCONSpec(loss=loss)
    together = pdrcon.solve(
        spec, PairedData.from_groups(*tables, independent=True, missing="likelihood")
    )
    for k, table in enumerate(tables):
        alone = pdrcon.solve(spec, PairedData.from_samples(table, n_sides=1, missing="likelihood"))
        block = slice(5 * k, 5 * k + 5)
        assert distance(together.precision[block, block], alone.precision) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize("criterion", ["ebic", "cv", "stars"])
def test_select_takes_three_sides(criterion, independent):
    data = PairedData.from_groups(*chains((0.4, 0.4, 0.0), 300), independent=independent)
    # Three groups have only 18 possible edges, so one that comes and goes is much of all.
    settings = {"instability": 0.2} if criterion == "stars" else {}
    chosen = pdrcon.select(PDRCONSpec(), data, criterion=criterion, grid_size=5, **settings)
    assert pdrcon.certify(chosen.spec, data, chosen.fit.precision).optimal
    assert chosen.graph.classes[[1, 5, 9], [2, 6, 10]].all()


def test_independent_groups_match_the_peers():
    """The values are those of JGL 2.3.2 with weights="sample.size", and of GGLasso's FGL."""
    jgl = [
        [0.7474091, 0.0, 0.0433987, 0.8489321, 0.0, 3.5002559],
        [0.7474091, -0.1495771, 0.0433987, 0.8489321, 0.0, 3.5002559],
        [0.7474091, 0.0747078, 0.0433987, 0.8489321, -0.5965607, 3.5002559],
    ]
    gglasso = [
        [0.5431191, -0.0422548, 0.0, 1.3658287, 0.0127944, 1.8377782],
        [1.156888, 0.0261401, 1.1646996, 0.424633, 0.0127944, 2.3330588],
        [1.5303655, -0.0692222, 0.6247799, 0.8114192, 0.2046836, 2.9568167],
    ]
    for known, sizes, spec in (
        (
            jgl,
            (30, 60, 120),
            PDRCONSpec(3 * 0.08, 3 * 0.04),
        ),  # Its weights sum to 1, and ours to 3.
        (gglasso, (40, 40, 40), PDRCONSpec(0.1, 0.05, vertex="free", links="chain")),
    ):
        data = PairedData.from_groups(
            *(samples(n, 3, k) for k, n in enumerate(sizes)), independent=True
        )
        T, (i, j) = (
            pdrcon.solve(spec.replace(penalize_diagonal=False), data).precision,
            np.triu_indices(3),
        )
        assert distance([T[i + k, j + k] for k in (0, 3, 6)], known) < 1e-7


def test_the_marks_have_the_classic_coloured_fit(data_folder):
    data = pdrcon.read(
        data_folder / "public" / "mathematics_marks.csv", n_sides=1, ddof=1, as_is=True
    )
    labels = [[1, 6, 6, 0, 0], [6, 2, 7, 0, 0], [6, 7, 3, 4, 7], [0, 0, 4, 2, 5], [0, 0, 7, 5, 1]]
    graph = PairedGraph.from_classes(labels)
    T = pdrcon.mle(graph, data).precision
    known = [0.005870, 0.010045, 0.028097, -0.008026, -0.001763, -0.002958, -0.004739]
    assert T[[0, 1, 2, 2, 3, 0, 1], [0, 1, 2, 3, 4, 1, 2]] == pytest.approx(known, abs=1.5e-6)
    assert graph.n_parameters == len(pdrcon.wald_table(graph, data)) == 7


def test_a_colouring_has_its_closed_form_error_and_test():
    X = np.random.default_rng(0).normal(size=(200, 5))
    data, sphere = PairedData.from_samples(X, n_sides=1), PairedGraph.from_classes(np.eye(5))
    own = data.covariance.diagonal()
    (row,) = pdrcon.wald_table(sphere, data, errors="model").itertuples()
    assert row.estimate == pytest.approx(1 / own.mean())
    assert row.std_error == pytest.approx(row.estimate * np.sqrt(2 / (5 * 200)))
    test = pdrcon.likelihood_ratio_test(
        sphere, PairedGraph.from_classes(np.diag(range(1, 6))), data
    )
    statistic = 200 * np.log(own.mean() / own).sum()
    assert (test.statistic, test.df) == (pytest.approx(statistic), 4)
    data = PairedData.from_samples(np.random.default_rng(0).normal(size=(20_000, 5)), n_sides=1)
    test = pdrcon.likelihood_ratio_test(sphere, test.model.graph, data)
    assert test.p_value == pytest.approx(chi2.sf(test.statistic, 4), abs=0.01)


@pytest.mark.parametrize("independent", [False, True])
def test_results_come_back_exactly(independent, tmp_path):
    data = PairedData.from_groups(*chains((0.4, 0.4, 0.0), 100), independent=independent)
    spec = PDRCONSpec(0.1, 0.05, links=[np.roll(range(12), 4)])
    for result in (pdrcon.solve(spec, data), pdrcon.learn(PDRCONSpec(), data, subsamples=2)):
        pdrcon.save(result, tmp_path / "result.npz")
        assert_identical(pdrcon.load(tmp_path / "result.npz"), result)


def test_a_file_of_version_10_opens_whole():
    old = pdrcon.load(STORED / "learned_v10.npz")
    assert (old.spec.links, old.graph.n_edges, old.stability.subsamples) == ("chain", 8, 2)
    assert old.differences.sides[0] == "A = B; C = 0"
    data = PairedData.from_groups(*chains((0.4, 0.4, 0.0), (500, 900, 700)), independent=True)
    assert pdrcon.certify(old.mle.spec, data, old.mle.precision).optimal


@pytest.mark.slow
def test_from_inspect_to_a_report(cli):
    tables = dict(zip(("t1", "t2", "t3"), chains((0.4, 0.4, 0.0), 700), strict=True))
    table = pd.concat([own.add_suffix(f"_{side}") for side, own in tables.items()], axis=1)
    table.to_csv("visits.csv", index=False)
    assert "pdrcon learn visits.csv --n-sides 3" in cli("inspect", "visits.csv").stdout
    run = cli("learn", "visits.csv", "--n-sides", 3, "--swaps", 10, "--out", "out", "--json")
    assert json.loads(run.stdout)["p"] == 12
    assert (
        pd.read_csv("out/differences.csv").query("kind != 'vertex'").sides.iloc[0]
        == "t1 = t2; t3 = 0"
    )


def test_what_cannot_be_done_is_refused_by_name():
    a, b, c = chains((0.4, 0.4, 0.0), 50)
    with pytest.raises(InputError, match="independent=True"):
        PairedData.from_groups(a, b.set_axis(range(50, 100)))
    with pytest.raises(InputError, match="'d'"):
        PairedData.from_groups(a, b, c.drop(columns="d"))
    three, groups = PairedData.from_groups(a, b, c), PairedData.from_groups(a, b, independent=True)
    for method in (pdrcon.edge_differences, pdrcon.backward_search):
        with pytest.raises(InputError, match="n_sides=3"):
            method(three)
    for fields in ({"factors": 1}, {"latent": 0.1}):
        with pytest.raises(InputError, match="independent"):
            pdrcon.solve(PDRCONSpec(0.1, **fields), groups)


def test_an_admm_that_runs_away_hands_over_to_newton(monkeypatch):
    data = PairedData.from_samples(samples(60, 6), n_sides=3)
    spec, step = PDRCONSpec(0.05, 0.05), _loss_step
    expected = pdrcon.solve(spec, data, "clarabel")
    monkeypatch.setattr("pdrcon.solvers.admm.method._loss_step", lambda *given: 1e30 * step(*given))
    fit = pdrcon.solve(spec.replace(lambda2=0.05), data)
    assert fit.converged and np.allclose(fit.precision, expected.precision, atol=1e-4)


def test_memory_does_not_grow_with_the_square_of_the_sides():
    def peak(n_sides):
        data = PairedData.from_samples(samples(50, 120), n_sides=n_sides)
        tracemalloc.start()
        pdrcon.solve(PDRCONSpec(10.0, vertex="equal", inside="equal", across="equal"), data)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(3)  # It compiles.
    assert peak(20) < 2 * 5 * peak(4)


def test_the_example_of_links_in_the_help_runs(cli):
    Path("x.csv").write_text(cli("simulate", "--p", 4).stdout)
    example = re.search(r"\d(,\d)+", LINKS.help)[0]
    assert cli("fit", "x.csv", "--lambda2", 0.1, "--links", example).exit_code == 0
