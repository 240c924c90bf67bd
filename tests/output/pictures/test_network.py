from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph, plot
from pdrcon.output.pictures.layout import place
from pdrcon.output.pictures.style import off_screen

NAMES = [f"{stem}_{side}" for side in "LR" for stem in ("ear", "eye", "jaw", "lip")]
# Partial correlations. ear-eye is tied, eye-jaw differs, and jaw-lip is on the left only.
EDGES = {(0, 1): 0.4, (4, 5): 0.4, (1, 2): -0.3, (5, 6): 0.1, (2, 3): 0.2}


@pytest.fixture(autouse=True)
def no_windows():
    with off_screen():
        yield


def fit_of(T, names):
    twin = np.roll(T, len(T) // 2, axis=(0, 1))
    codes = (T != 0) * (1 + ((twin == T) & ~np.roll(np.eye(len(T), dtype=bool), len(T) // 2, 0)))
    data = PairedData.from_covariance(np.linalg.inv(T), names=names)
    return pdrcon.mle(PairedGraph(codes, names=names), data)


@pytest.fixture(scope="module")
def fit():
    T = np.eye(8)
    for (i, j), value in EDGES.items():
        T[i, j] = T[j, i] = -value
    return fit_of(T, NAMES)


def drawn(ax):
    """Return each line's width, whether it is dashed, and its grey, by the labels at its ends."""
    ax.figure.draw_without_rendering()
    labels = [x for x in ax.texts if hasattr(x, "xy")]
    points = np.array([x.xy for x in labels])
    found = {}
    for lines in (x for x in ax.collections if x.get_gid() == "edges"):
        looks = lines.get_linewidths(), lines.get_linestyles(), lines.get_colors()
        for curve, width, (_, dash), colour in zip(lines.get_segments(), *looks, strict=False):
            ends = [labels[np.abs(points - end).sum(axis=1).argmin()] for end in curve[[0, -1]]]
            key = " ".join(f"{x.get_text()}_{'LR'[int(x.xy[0] > 0)]}" for x in ends)
            found[key] = width, dash is not None, np.dot(to_rgb(colour), (0.3, 0.59, 0.11))
    return found


def test_sign_strength_and_ties_show_in_grey(fit):
    lines = drawn(plot.networks(fit))
    by_width = sorted(lines, key=lambda key: -round(lines[key][0], 4))
    assert by_width[2:] == ["eye_L jaw_L", "jaw_L lip_L", "eye_R jaw_R"]
    assert [key for key, (_, dashed, _) in lines.items() if dashed] == ["eye_L jaw_L"]
    assert {key for key, (*_, grey) in lines.items() if grey > 0.6} == set(by_width[:2])
    assert all(grey < 0.3 for key, (*_, grey) in lines.items() if "ear" not in key)


def test_a_cut_keeps_twins_together_and_is_stated(fit):
    ax = plot.networks(fit, cut=0.25)
    assert set(drawn(ax)) == {"ear_L eye_L", "ear_R eye_R", "eye_L jaw_L", "eye_R jaw_R"}
    title = " ".join(ax.get_legend().get_title().get_text().split())
    assert title.startswith("4 of 5 edges") and title.endswith("\u00b10.25 on either side.")


def test_differences_and_neighbourhoods(fit):
    assert set(drawn(plot.differences(fit))) == {"eye_L jaw_L", "eye_R jaw_R", "jaw_L lip_L"}
    assert set(drawn(plot.differences(fit, cut=0.3))) == {"eye_L jaw_L", "eye_R jaw_R"}
    for name in ("lip", "lip_R"):
        assert set(drawn(plot.networks(fit, around=[name]))) == {"jaw_L lip_L"}


def test_positions_keep_their_shape_and_groups_are_named(fit):
    places = {"ear": (0, 0), "eye": (30, 0), "jaw": (30, 10), "lip": (0, 10)}
    ax = plot.networks(fit, positions=places, groups={"ear": "_sense", "eye_R": "_sense"})
    points = np.array([x.xy for x in ax.texts[:8]])
    assert np.allclose((points[:4] - points[0]) * 30 / np.ptp(points[:4, 0]), list(places.values()))
    assert np.allclose(points[4:], points[:4] * (-1, 1))
    assert [x.get_text() for x in ax.get_legend().get_texts()[-2:]] == ["_sense", "other"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"around": ["nose"]}, "around names 'nose'"),
        ({"positions": {"ear": (0, 0)}}, "no place for 'eye_L'"),
        ({"positions": {"ear": (0, np.nan)}}, "two finite numbers"),
        ({"cut": -1}, "cut must be"),
        ({"width": "triple"}, "'single'"),
        ({"width": 3}, "millimetres"),
        ({"width": "single", "ax": Figure().add_subplot()}, "either ax or width"),
    ],
)
def test_refusals(fit, options, words):
    with pytest.raises(InputError, match=words):
        plot.networks(fit, **options)


@pytest.mark.parametrize(
    ("p", "letters", "width"), [(24, 18, "single"), (68, 20, None), (400, 6, "onehalf")]
)
@pytest.mark.slow
def test_no_labels_overlap(p, letters, width):
    rng = np.random.default_rng(p)
    stems = [f"{k}".ljust(rng.integers(letters // 2, letters), "n") for k in range(p // 2)]
    truth = pdrcon.simulate(p, 2, degree=5)
    ax = plot.networks(
        fit_of(truth.precision, [f"{x}_{s}" for s in "LR" for x in stems]), width=width
    )
    ax.figure.draw_without_rendering()
    labels = [x for x in ax.texts if hasattr(x, "xy")]
    assert len(labels) >= 20 and all(x.get_visible() for x in labels)
    boxes = [x.get_window_extent() for x in labels]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_files_have_the_columns_width_and_real_text(fit, tmp_path):
    figure = plot.networks(fit, width="single").figure
    for kind in ("svg", "pdf"):
        figure.savefig(tmp_path / f"x.{kind}")
    svg = (tmp_path / "x.svg").read_text()
    assert svg.count(">jaw</text>") == 2 and f'width="{85 / 25.4 * 72:.2f}'[:-1] in svg
    assert b"/FontFile2" in (tmp_path / "x.pdf").read_bytes()


def test_a_forest_is_on_the_scale_of_partial_correlations(fit):
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal(np.zeros(8), fit.covariance, 20_000) * np.tile([1, 50, 3, 0.1], 2)
    ax = plot.forest(pdrcon.edge_differences(PairedData.from_samples(X)), most=3, fdr=1e-4)
    assert [x.get_text() for x in ax.get_yticklabels()[:2]] == ["L2 \u2013 L3", "L3 \u2013 L4"]
    assert ax.lines[1].get_xdata() == pytest.approx([-0.4, 0.2], abs=0.03)
    for (low, _), (high, _) in ax.collections[0].get_segments():
        assert 0.02 < high - low < 0.06


def test_only_pairs_without_any_edge_are_left_out():
    graph = np.eye(8)
    graph[5, 6] = graph[6, 5] = 1
    ax = plot.networks(PairedGraph(graph, names=NAMES), isolated=False)
    ax.figure.draw_without_rendering()
    assert {x.get_text() for x in ax.texts if hasattr(x, "xy")} == {"eye", "jaw"}
    assert any("2 of 4 pairs are not shown" in x.get_text() for x in ax.figure.findobj(Text))


def test_labels_stay_inside_the_picture():
    corners, size = np.array([[10.0, 10], [10, 90], [90, 10], [90, 90]]), np.array([30.0, 8])
    bounds = np.array([[0.0, 0], [100, 100]])
    centres = place(corners, np.tile(size, (4, 1)), 1, bounds, np.empty((0, 2)))
    assert (abs(centres - 50) + size / 2 <= 50).all()
