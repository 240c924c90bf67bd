import numpy as np
import pytest

import pdrcon
from pdrcon import PDRCONSpec


def test_the_grid_holds_the_two_stages(small):
    short, whole = (
        pdrcon.select(PDRCONSpec(), small, grid_size=5, search=s).path
        for s in ("two-stage", "grid")
    )
    both = short.merge(whole, on=["lambda1", "lambda2"])
    assert (len(whole), len(both)) == (30, 10)
    assert np.allclose(both.ebic_x, both.ebic_y)
    assert whole.ebic[whole.selected].item() == pytest.approx(whole.ebic.min())


@pytest.mark.parametrize("search", ["two-stage", "grid"])
def test_patience_leaves_out_only_what_follows_a_run_of_worse_candidates(search):
    data = pdrcon.simulate(20, 100, degree=2, seed=3).data
    full, short = (
        pdrcon.select(PDRCONSpec(), data, grid_size=12, search=search, patience=k)
        for k in (None, 2)
    )
    visited = full.path[short.path.status != "skipped"]
    assert short.path.selected.idxmax() == visited.ebic.round(4).idxmin()
    assert short.path[["lambda1", "lambda2"]].equals(full.path[["lambda1", "lambda2"]])
    scored = short.path.status == "optimal"
    assert np.allclose(short.path.ebic[scored], full.path.ebic[scored])
    assert short.path.ebic[~scored].isna().all()
    assert {"skipped", "outscored"} <= set(short.path.status)
    if search == "two-stage":
        line = full.path.ebic[:12].to_numpy()
        worse = line > np.minimum.accumulate(line)
        scored_up_to = 2 + np.flatnonzero(worse[1:] & worse[:-1])[0]
        assert list(short.path.status[:12] == "skipped") == [k >= scored_up_to for k in range(12)]


def test_patience_refuses_other_criteria(small):
    with pytest.raises(pdrcon.InputError, match=r"patience.*cv"):
        pdrcon.select(PDRCONSpec(), small, criterion="cv", patience=3)
