import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import pdrcon
from pdrcon import PairedGraph, PDRCONSpec, plot
from pdrcon.output.pictures.style import off_screen
from tests.helpers import EVERY_KIND


@pytest.mark.slow
def test_every_picture_draws_on_given_axes_with_awkward_labels(chosen, awkward):
    fits = pdrcon.solve_path(PDRCONSpec(0.02), awkward, lambda2=[1, 0.1, 0.01])
    for draw, subject in (
        (plot.symmetry_matrix, chosen.graph),
        (plot.networks, chosen.fit),
        (plot.networks, PairedGraph(np.eye(2))),
        (plot.networks, pdrcon.simulate(40, 2, density=0.05).graph),
        (plot.differences, chosen),
        (plot.differences, PairedGraph(np.eye(2))),
        (plot.forest, pdrcon.edge_differences(awkward)),
        (plot.search, pdrcon.learn(PDRCONSpec(), awkward)),
        (plot.criterion_path, chosen),
        (plot.criterion_map, pdrcon.select(PDRCONSpec(), awkward, grid_size=3, search="grid")),
        (plot.coefficient_paths, fits),
        (plot.convergence, fits),
        (plot.stability, pdrcon.stability_selection(chosen.spec, awkward, 3)),
    ):
        ax = Figure().add_subplot()
        assert draw(subject, ax) is ax
        assert ax.has_data()
        ax.figure.draw_without_rendering()


def test_the_symmetry_matrix_puts_each_kind_in_its_place():
    ax = plot.symmetry_matrix(PairedGraph(EVERY_KIND), Figure().add_subplot())
    places = [{(int(y), int(x)) for x, y in marks.get_offsets()} for marks in ax.collections[2:6]]
    assert places == [
        {(0, 1), (3, 4), (0, 4), (1, 3)},
        {(1, 2), (4, 5)},
        {(0, 2), (1, 5)},
        {(0, 3)},
    ]


@pytest.mark.slow
def test_long_names_leave_the_symmetry_matrix_its_room():
    names = [f"{k}{'n' * 200}_{side}" for side in "LR" for k in range(30)]
    with off_screen():
        ax = plot.symmetry_matrix(PairedGraph(np.eye(60), names=names))
    ax.figure.draw_without_rendering()
    assert ax.bbox.width > ax.figure.bbox.width / 2
    assert ax.get_yticklabels()[0].get_fontsize() < ax.bbox.height * 72 / ax.figure.dpi / 60


def test_a_path_shows_an_entry_and_its_twin():
    S = np.eye(4)
    S[0, 1] = S[1, 0] = 0.6
    fits = pdrcon.solve_path(PDRCONSpec(vertex="free"), S, lambda2=[0.0, 1.0])
    ax = plot.coefficient_paths(fits, Figure().add_subplot(), most=1)
    own, other = (line.get_ydata() for line in ax.lines[1:3])
    # Apart they invert the correlations 0.6 and 0, and together their mean.
    assert own == pytest.approx([-0.6 / 0.64, -0.3 / 0.91])
    assert other == pytest.approx([0, -0.3 / 0.91])


def test_the_symmetry_matrix_can_leave_out_pairs_without_edges():
    graph = np.eye(6)
    graph[3, 5] = graph[5, 3] = 1
    ax = plot.symmetry_matrix(PairedGraph(graph), Figure().add_subplot(), isolated=False)
    assert [x.get_text() for x in ax.get_yticklabels()] == ["L1", "L3", "R1", "R3"]


def test_a_long_name_leaves_room_for_the_axes():
    name = "x" * 600
    runs = {"problem": "a", "solver": name, "scenario": name, "method": name, "status": "solved"}
    table = pd.DataFrame([runs | {"seconds": 1.0, "f1": 0.5}] * 2).assign(problem=["a", "b"])
    for ax in (plot.profiles(table), plot.study(table.assign(status="ok"))):
        ax.figure.draw_without_rendering()
        assert ax.get_position().width > 0.25
        assert max(len(text.get_text()) for text in ax.figure.findobj(Text)) < 60
