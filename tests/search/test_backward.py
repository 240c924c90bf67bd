import json

import numpy as np
import pytest
from scipy.stats import chi2

import pdrcon
from pdrcon import PairedData, PairedGraph
from tests.helpers import samples


@pytest.mark.parametrize("k", [0, 13, 27, 39, 40])
@pytest.mark.slow
def test_it_gives_the_graphs_of_roverato_and_nguyen(data_folder, k):
    problem = json.loads((data_folder / "backward_reference.json").read_text())[k]
    data = PairedData.from_covariance(problem["covariance"], n=problem["n"])
    assert pdrcon.backward_search(data).graph == PairedGraph(problem["graph"])


def test_the_last_p_value_is_that_of_the_graph(small):
    found = pdrcon.backward_search(small, alpha=0.2, gamma=0)
    product = small.covariance @ found.mle.precision
    statistic = 119 * (np.trace(product) - np.linalg.slogdet(product)[1] - 8)
    assert found.moves.p_value.iloc[-1] == pytest.approx(
        chi2.sf(statistic, 36 - found.graph.n_parameters)
    )
    assert found.moves.p_value.min() >= 0.2
    assert len(found.moves) == 36 - found.graph.n_parameters
    assert found.ebic == pytest.approx(pdrcon.ebic(found.graph, small, 0))
    assert found.moves.gain.sum() == pytest.approx(found.starts.start_ebic[0] - found.ebic)


def test_it_needs_more_subjects_than_variables():
    with pytest.raises(pdrcon.InputError, match="Use learn"):
        pdrcon.backward_search(PairedData.from_samples(samples(8, 8)))


def test_the_command(cli, table, small):
    record = json.loads(cli("backward-search", table, "--alpha", 0.2, "--json").stdout)
    assert record["n_parameters"] == pdrcon.backward_search(small, 0.2).graph.n_parameters
