"""A large report with long names: by keyboard, on a telephone, and on paper."""

import io

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader

import pdrcon
from paper_checks import models
from pdrcon.output.report.page import page as report_of

pytestmark = pytest.mark.slow

STEMS = [f"caudalanteriorcingulate{k}_thickness" for k in range(60)]
NAMES = [f"{side}_{stem}" for side in ("lh", "rh") for stem in STEMS]
FOCUSED = "document.activeElement.querySelector(':scope > title')?.textContent"


@pytest.fixture(scope="module")
def found():
    X = models.heavy_tailed(models.planted(120, 400, seed=0).data, 0, df=10).samples
    data = pdrcon.PairedData.from_samples(pd.DataFrame(X, columns=NAMES))
    return pdrcon.learn(pdrcon.PDRCONSpec(), data, swaps=10)


@pytest.fixture
def page(browser, found, tmp_path):
    (path := tmp_path / "a report.html").write_text(report_of(found, {}), "utf-8")
    page, errors = browser.new_page(viewport={"width": 1280, "height": 720}), []
    page.set_default_timeout(10_000)
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(path.as_uri())
    yield page
    page.close()
    assert not errors


def test_tab_passes_through_the_whole_report(page):
    sections = []
    for _ in range(150):
        page.keyboard.press("Tab")
        sections.append(page.evaluate("document.activeElement.closest('[id]')?.id"))
        if sections[-1] == "moves":
            break
    assert sections[-1] == "moves" and sections.count("explorer") == 1


def test_arrows_move_enter_chooses_and_escape_clears(page):
    page.focus(".vertex[tabindex='0']")
    for key in ("ArrowRight", "ArrowRight", "ArrowLeft", "Enter"):
        page.keyboard.press(key)
    assert page.evaluate(FOCUSED) == NAMES[1] and NAMES[61] in page.inner_text("#neighbours")
    page.keyboard.press("Escape")
    assert not page.inner_text("#neighbours")


def test_nothing_overflows_a_telephone_and_names_can_be_read(page):
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator(".vertex:not(.unnamed) text").first.bounding_box()["height"] >= 9


@pytest.mark.parametrize("width", [390, 1280])
def test_a_row_finds_its_edge_with_all_neighbours_in_view(page, found, width):
    page.set_viewport_size({"width": width, "height": 720})
    row = found.differences.query("kind != 'vertex' and value != 0").iloc[0]
    page.locator("#differences tbody tr", has_text=f"{row.statistic:.4g}").first.click()
    title = page.text_content(".edge.found title")
    assert row.source in title and row.target in title and f"q = {row.q_value:.2f}" in title
    degree = np.count_nonzero(found.graph.to_frame().loc[NAMES[NAMES.index(row.source) % 60]]) - 1
    assert page.locator("#neighbours div").first.locator("li").count() == degree
    box = page.locator("#neighbours").bounding_box()
    assert box["y"] >= -1 and box["y"] + box["height"] <= 721


def test_any_variable_can_be_searched_for(page):
    page.fill("#find", "CINGULATE47")
    assert page.locator(".vertex.chosen title").all_text_contents() == NAMES[47::60]


def test_back_keeps_a_table_and_its_filter_together(page, tmp_path):
    page.fill("#pairs input", "cingulate47")
    (tmp_path / "other.html").write_text("<p>Elsewhere</p>")
    page.goto((tmp_path / "other.html").as_uri())
    page.go_back()
    page.wait_for_selector("#pairs output:not(:empty)")
    assert page.locator("#pairs tbody tr:visible").count() == 1


def test_paper_has_every_column_each_heading_and_the_filter(page, found):
    page.fill("#moves input", "cingulate1")
    sheets = [x.extract_text() for x in PdfReader(io.BytesIO(page.pdf(format="A4"))).pages]
    sheets = [" ".join(sheet.split()) for sheet in sheets]
    with_edges = [x for x in sheets if x.count("parametric") > 5]
    assert len(with_edges) > 2 and all("partial correlation" in x for x in with_edges)
    assert all(f"{x:.4g}" in " ".join(sheets) for x in found.differences.statistic)
    assert "rows match" in " ".join(sheets)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
