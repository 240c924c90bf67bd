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
    assert page.locator("#neighbours h3").all_inner_texts() == [
        f"Neighbours of {x}" for x in NAMES[1::60]
    ]
    page.keyboard.press("Escape")
    assert page.evaluate(FOCUSED) == NAMES[1] and not page.inner_text("#neighbours")


def test_on_a_telephone_a_variable_is_found_with_both_sides_in_view(page):
    page.set_viewport_size({"width": 390, "height": 844})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.fill("#find", STEMS[47].upper())
    for picture in page.locator("#neighbours svg").all():
        assert 0 < picture.bounding_box()["y"] < 844 - picture.bounding_box()["height"]
    assert page.locator("#neighbours text").first.bounding_box()["height"] >= 9


def test_the_keyboard_chooses_a_row(page, found):
    page.focus("#differences tr[tabindex='0']")
    for key in ("ArrowDown", "Enter"):
        page.keyboard.press(key)
    row, marked = found.differences.iloc[1], page.locator("#neighbours .marked").first
    assert row.target[3:] in marked.inner_text() and f"q = {row.q_value:.2g}" in marked.inner_text()
    assert 0 < page.locator("#neighbours svg").first.bounding_box()["y"] < 720


def test_the_first_cut_hides_no_supported_difference(page, found):
    supported = np.flatnonzero(found.edges().q_value <= 0.1)
    page.fill("#cut", "0.99")
    shown = page.locator("#explorer .edge:not(.off)").evaluate_all(
        "x => x.map(y => +y.dataset.edge)"
    )
    assert sorted(shown) == supported.tolist() != []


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
    with_edges = [x for x in sheets if x.count("tied to its twin") > 5]
    assert len(with_edges) > 2 and all("partial correlation" in x for x in with_edges)
    assert all(f"{x:.4g}" in " ".join(sheets) for x in found.differences.upper.round(3))
    assert "rows match" in " ".join(sheets)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 1000})
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
