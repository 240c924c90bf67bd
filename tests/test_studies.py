import pickle
import threading
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import EmpiricalCovariance, GraphicalLasso

import pdrcon
from pdrcon import InputError, Notice, PairedGraph, PDRCONSpec
from tests.helpers import AWKWARD

SCENARIOS = {"few": {"p": 6, "n": 40, "degree": 1}, "many": {"p": 6, "n": 400, "degree": 1}}
TRUE = np.array([[2, 1, 0, 0], [1, 3, 0, 0], [0, 0, 2, 1], [0, 0, 1, 4.0]])


def lasso(data):
    return pdrcon.solve(PDRCONSpec(0.2, penalize_diagonal=False), data)


def known(number):
    return np.random.default_rng(number).standard_normal((10, 4)), TRUE


def test_the_scores_are_those_worked_out_by_hand():
    guess = np.array([[2, 1, 0, 0], [1, 3, 0, 1], [0, 0, 2, 0], [0, 1, 0, 4.0]])
    methods = {"guess": lambda data: guess, "graph": lambda data: PairedGraph.from_precision(TRUE)}
    first, second = pdrcon.study(methods, {"known": known}, 1).itertuples()
    assert (first.ppv, first.tpr, first.f1, first.tie_tpr, first.tie_ppv) == (0.5, 0.5, 0.5, 0.5, 1)
    assert (first.frobenius, first.n_edges, first.n_parameters) == (2, 2, 5)
    assert second.f1 == second.tie_f1 == 1 and np.isnan(second.entropy)


def test_every_method_meets_the_same_seeded_data():
    methods = {
        "ours": lasso,
        "theirs": lambda data: GraphicalLasso(0.2, tol=1e-8, enet_tol=1e-10).fit(data.samples),
    }
    table = pdrcon.study(methods, SCENARIOS, 3, seed=5)
    ours, theirs = (table[table.method == name] for name in methods)
    assert ours.f1.tolist() == theirs.f1.tolist()
    assert ours.entropy.tolist() == pytest.approx(theirs.entropy.tolist(), abs=1e-4)
    truth = pdrcon.simulate(6, 400, degree=1, seed=7)
    last = pdrcon.scores.frobenius_loss(lasso(truth.data).precision, truth.precision)
    assert ours.frobenius.iloc[-1] == last
    few = ours.entropy[:3].to_numpy()
    summary = pickle.loads(pickle.dumps(table)).summary().loc["few", "ours"]
    assert summary["entropy"].tolist() == pytest.approx([few.mean(), few.std(ddof=1) / 3**0.5])


@pytest.mark.slow
def test_workers_change_no_result():
    one, two = (pdrcon.study({"lasso": lasso}, SCENARIOS, 2, n_jobs=k) for k in (1, 2))
    pd.testing.assert_frame_equal(one.drop(columns="seconds"), two.drop(columns="seconds"))


def test_a_method_that_fails_is_recorded_and_the_rest_go_on():
    def unsure(data):
        warnings.warn("slow", pdrcon.ConvergenceWarning, stacklevel=1)
        return np.eye(6)

    methods = {
        "raises": lambda data: 1 / 0,
        "wrong shape": lambda data: np.eye(4),
        "NaN": lambda data: np.full((6, 6), np.nan),
        "unsure": unsure,
        "cut short": lambda data: pdrcon.solve(PDRCONSpec(0.01), data, "admm", max_iter=1),
        "fine": lasso,
    }
    with pytest.warns(Notice, match="'raises' has the status 'failed' in 2 of 2.*ZeroDivision"):
        table = pdrcon.study(methods, SCENARIOS, 1)
    assert table.status[:6].tolist() == [*["failed"] * 3, *["not converged"] * 2, "ok"]
    assert table.summary("f1").failed.tolist() == [1, 1, 1, 0, 0, 0] * 2


def test_faulty_arguments_are_refused():
    with pytest.raises(InputError, match="methods must be a dict"):
        pdrcon.study([lasso], SCENARIOS)
    with pytest.raises(InputError, match="'odd' gave a PairedData"):
        pdrcon.study({"lasso": lasso}, {"odd": lambda seed: pdrcon.simulate(4, 9).data})


def test_the_plot_shows_the_means_and_keeps_names_as_text():
    table = pdrcon.study(dict.fromkeys(AWKWARD[:3], lasso), SCENARIOS, 2)
    ax = pdrcon.plot.study(table, measure="entropy")
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == AWKWARD[:3]
    means = table.groupby("scenario").entropy.mean()
    assert ax.lines[-1].get_ydata().tolist() == pytest.approx(means.tolist())


def test_a_graph_is_read_off_a_matrix_in_any_units_and_order():
    units = np.array([1e-6, 1e5, 1e-6, 1e5])
    noisy = (TRUE + 1e-10 * np.arange(16).reshape(4, 4)) * np.outer(units, units)
    expected = [[2, 2, 0, 0], [2, 1, 0, 0], [0, 0, 2, 2], [0, 0, 2, 1]]
    assert PairedGraph.from_precision(noisy).matrix.tolist() == expected
    assert PairedGraph.from_precision(noisy, tol=0).n_edges == 6
    names, order = ["a_L", "b_L", "a_R", "b_R"], ["a_L", "a_R", "b_L", "b_R"]
    graph = PairedGraph.from_precision(pd.DataFrame(TRUE, names, names).loc[order, order])
    assert (graph.matrix.tolist(), list(graph.names)) == (expected, names)
    with pytest.raises(InputError, match="positive diagonal"):
        PairedGraph.from_precision(-TRUE)


def interleaved_scenario(seed):
    truth, order = pdrcon.simulate(6, 3000, degree=1.5, seed=seed), [0, 3, 1, 4, 2, 5]
    names = [f"{stem}_{side}" for stem in "abc" for side in ("pre", "post")]
    table = pd.DataFrame(truth.data.samples[:, order], columns=names)
    return table, truth.precision[np.ix_(order, order)]


def test_every_matrix_goes_by_its_labels_or_by_its_own_table():
    def reversed_table(data):
        return pd.DataFrame(data.samples, columns=data.names).iloc[:, ::-1]

    def learned(data):
        return pdrcon.learn(pdrcon.PDRCONSpec(), data)

    methods = {
        "plain": learned,
        "result": lambda data: learned(pdrcon.PairedData.from_samples(reversed_table(data))),
        "ours": lambda data: pdrcon.PairedGraphLearner().fit(reversed_table(data)),
        "inverse": lambda data: np.linalg.inv(data.covariance),
        "theirs": lambda data: EmpiricalCovariance().fit(reversed_table(data)),
    }
    table = pdrcon.study(methods, {"mixed": interleaved_scenario}, 1).set_index("method")
    assert table.f1["plain"] == table.f1["result"] == table.f1["ours"] == 1
    for name, same in (("result", "plain"), ("ours", "plain"), ("theirs", "inverse")):
        assert table.frobenius[name] == pytest.approx(table.frobenius[same])


def test_threads_keep_their_own_warnings():
    meeting = threading.Barrier(2, timeout=20)

    def method(data):
        meeting.wait()
        if data.n == 50:
            warnings.warn("too slow", pdrcon.ConvergenceWarning, stacklevel=1)
        meeting.wait()
        return np.eye(4)

    before = list(warnings.filters), warnings.showwarning
    with joblib.parallel_config("threading"):
        scenarios = {n: {"p": 4, "n": n} for n in (50, 60)}
        table = pdrcon.study({"mine": method}, scenarios, 1, n_jobs=2)
    assert list(table.status) == ["not converged", "ok"]
    assert (warnings.filters, warnings.showwarning) == before


def test_select_is_scored_by_its_mle_as_learn_is():
    def chosen(data):
        return pdrcon.select(pdrcon.PDRCONSpec(), data, grid_size=5)

    methods = {"select": chosen, "mle": lambda data: pdrcon.mle(chosen(data).graph, data)}
    table = pdrcon.study(methods, {"small": {"p": 8, "n": 300, "degree": 2}}, 1)
    assert table.entropy[0] == pytest.approx(table.entropy[1], rel=1e-5)
    assert "difference_fdr" not in table


def test_tests_of_differences_are_scored_in_the_quantity_that_they_compare():
    T = np.eye(6)
    for i, j in ((0, 1), (3, 4), (1, 2), (0, 5)):
        T[i, j] = T[j, i] = -0.4
    units = np.repeat([1, 3], 3)  # The tied edge differs as an entry, and not as a correlation.
    pilot = pdrcon.solve(pdrcon.PDRCONSpec(), np.linalg.inv(T) * np.outer(units, units))

    def claims(data):
        rows = [("L1", "L2", 0.01), ("R2", "R3", 0.05), ("L1", "R3", 0.5)]
        return pd.DataFrame(rows, columns=["source", "target", "p_adjusted"])

    methods = {
        "claims": claims,
        "of entries": lambda data: claims(data).assign(unit=1.0),
        "learn": lambda data: pdrcon.learn(pdrcon.PDRCONSpec(), data, swaps=20),
        "untested": lambda data: pdrcon.learn(pdrcon.PDRCONSpec(), data),
    }
    table = pdrcon.study(methods, {"pilot": lambda seed: pilot.simulate(2000, seed)}, 1)
    scores = table[["difference_fdr", "difference_power"]].to_numpy()
    np.testing.assert_allclose(scores, [[0.5, 0.5], [0, 2 / 3], [0, 1], [np.nan, np.nan]])
