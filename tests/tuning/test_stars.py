import numpy as np
import pytest

import pdrcon
from pdrcon import PDRCONSpec
from pdrcon.data import resampling


def test_each_stage_scores_its_own_disagreement(small):
    options = {"grid_size": 6, "criterion": "stars", "subsamples": 8, "instability": 0.08}
    chosen = pdrcon.select(PDRCONSpec(scale="none"), small, **options)
    parts = [np.cov(small.samples[rows].T, ddof=0) for rows in resampling.draw(small, 8, 96, 0)]
    has_twin = np.triu(np.roll(np.eye(8), 4, 0) == 0)
    marks = {
        1: lambda T: T[np.triu_indices(8, 1)] != 0,
        2: lambda T: (np.roll(T, 4, (0, 1)) != T)[has_twin],
    }
    for stage, name in ((1, "lambda1"), (2, "lambda2")):
        line, expected = chosen.path[chosen.path.stage == stage], []
        for row in line.itertuples():
            fits = [pdrcon.solve(PDRCONSpec(row.lambda1, row.lambda2), S) for S in parts]
            share = np.mean([marks[stage](fit.precision) for fit in fits], axis=0)
            expected.append(np.mean(2 * share * (1 - share)))
        assert np.allclose(line.stars, np.maximum.accumulate(expected))
        assert getattr(chosen, name) == line[name][line.stars <= 0.08].min()


@pytest.mark.parametrize("seed", range(4))
def test_the_default_grid_starts_where_all_subsamples_agree(seed):
    data = pdrcon.simulate(6, 60, seed=seed).data
    path = pdrcon.select(PDRCONSpec(), data, grid_size=3, criterion="stars", subsamples=6).path
    assert path.groupby("stage").stars.first().tolist() == [0, 0]


def test_the_notice_names_the_unstable_lambda(small):
    options = {"criterion": "stars", "subsamples": 6, "instability": 0.001, "grid_size": 2}
    with pytest.warns(pdrcon.Notice, match=r"largest lambda2 tried, 0\.2,.*lambda2_grid"):
        pdrcon.select(PDRCONSpec(), small, lambda1_grid=[0.3], lambda2_grid=[0.2], **options)
