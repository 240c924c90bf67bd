"""A small, a large and a three-sided report answer from all their data, in a real browser."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pdrcon
from paper_checks import models
from pdrcon.output.report.page import page as report_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pdrcon.Notice")]

LOOK_UP = """names => names.map((name) => {
    const search = document.getElementById("find");
    search.value = name;
    search.dispatchEvent(new Event("input"));
    const cards = [...document.querySelectorAll("#neighbours div")];
    const card = cards.find((own) => own.firstChild.textContent === `Neighbours of ${name}`);
    return card && [...card.querySelectorAll("li")].map((item) => item.textContent);
})"""
CLICK_EACH_ROW = """() => {
    const more = document.querySelector("#differences .more");
    while (!more.hidden) more.querySelector("button").click();
    return [...document.querySelectorAll("#differences tbody tr")].map((row) => {
        row.click();
        return [...document.querySelectorAll("#neighbours path.found")].map((x) => +x.dataset.edge);
    });
}"""


def table_of(kind):
    """Return samples whose names contain each other, such as G1 and G16, with the longer first."""
    if kind == "three":
        X, sides = models.many_sides(3, 12, 400, 0, False)[0], ("t1", "t2", "t3")
    elif kind == "small":
        X, sides = models.planted(40, 400, 0).data.samples, "TH"
    else:
        rng, sides = np.random.default_rng(0), "TH"
        X = rng.standard_normal((150, 2000)) + np.outer(rng.normal(size=150), rng.normal(size=2000))
        X[:, 1::2] += X[:, ::2] * (rng.random(1000) < 0.8)
    stems = [f"G{k}" for k in range(X.shape[1] // len(sides), 0, -1)]
    return pd.DataFrame(X, columns=[f"{x}_{side}" for side in sides for x in stems]), len(sides)


@pytest.fixture(scope="module", params=["small", "large", "three"])
def folder(request, tmp_path_factory):
    table, n_sides = table_of(request.param)
    data = pdrcon.PairedData.from_samples(table, n_sides=n_sides)
    folder = tmp_path_factory.mktemp(request.param)
    pdrcon.write_results(pdrcon.learn(pdrcon.PDRCONSpec(), data, swaps=20), folder)
    return folder


@pytest.fixture
def page(browser, folder):
    page, errors = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True), []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((folder / "report.html").as_uri())
    yield page
    page.close()
    assert not errors


def test_every_variable_is_found_with_the_neighbours_of_the_csv(page, folder):
    expected = {name: [] for name in pd.read_csv(folder / "nodes.csv").variable}
    for edge in pd.read_csv(folder / "edges.csv").itertuples():
        expected[edge.source].append(f"{edge.target}: {edge.partial_correlation:.3f}")
        expected[edge.target].append(f"{edge.source}: {edge.partial_correlation:.3f}")
    for name, listed in zip(expected, page.evaluate(LOOK_UP, list(expected)), strict=True):
        assert sorted(x.partition(",")[0] for x in listed) == sorted(expected[name])


def test_an_exact_name_wins_and_an_absent_one_says_so(page):
    page.fill("#find", "g1")
    assert page.locator("#neighbours h3").first.inner_text().startswith("Neighbours of G1_")
    page.fill("#pairs input", "G1")
    assert page.locator("#pairs tbody tr").count() == 1
    page.fill("#find", "TP53")
    assert "No variable is called" in page.inner_text("#said") and not page.inner_text(
        "#neighbours"
    )


def orbits(table):
    ends = [(a.split("_"), b.split("_")) for a, b in zip(table.source, table.target, strict=True)]
    return [(frozenset((a[0], b[0])), a[1] == b[1]) for a, b in ends]


def test_every_row_of_differences_marks_its_edge(page, folder):
    rows, edges = (orbits(pd.read_csv(folder / f"{x}.csv")) for x in ("differences", "edges"))
    assert len(rows) > 3
    for row, marked in zip(rows, page.evaluate(CLICK_EACH_ROW), strict=True):
        assert set(marked) == {k for k, edge in enumerate(edges) if edge == row} != set()
    assert page.evaluate(
        "(x => x.scrollWidth <= x.clientWidth)(document.querySelector('#differences .scroll'))"
    )


def test_the_findings_are_drawn_and_exported_alone(folder):
    found = pdrcon.load(folder / "result.npz")
    supported = found.differences.query("q_value <= 0.1")
    network = nx.read_graphml(folder / "differences.graphml", force_multigraph=True)
    assert set(network) == {name.split("_")[0] for name in found.graph.names}
    listed = [(frozenset(ends), x["lower"], x["q_value"]) for *ends, x in network.edges(data=True)]
    stems = (ends for ends, _ in orbits(supported))
    assert set(listed) == set(zip(stems, supported.lower, supported.q_value, strict=True)) != set()

    whole = nx.read_graphml(folder / "graph.graphml")
    assert sum(q <= 0.1 for *_, q in whole.edges(data="q_value", default=1)) >= len(supported)
    ax = pdrcon.plot.forest(found, most=len(supported))
    drawn = sorted(line[0, 0] for line in ax.collections[0].get_segments())
    assert drawn == sorted(supported.lower) and (folder / "supported.pdf").exists()


def test_the_report_of_a_transcriptome_opens_with_few_elements(browser, data_folder, tmp_path):
    found = pdrcon.learn(
        pdrcon.PDRCONSpec(factors=0), pdrcon.read(data_folder / "public/BRCA.RData")
    )
    (path := tmp_path / "report.html").write_text(report_of(found, {}), "utf-8")
    page = browser.new_page()
    page.goto(path.as_uri())
    assert page.evaluate("document.querySelectorAll('*').length") < 20_000
    assert page.evaluate(LOOK_UP, ["TP53_T"])[0] is not None
    page.close()
