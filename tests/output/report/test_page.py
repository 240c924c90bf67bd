"""The report, in a real browser."""

import html
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import PairedData, PairedGraph, PDRCONSpec
from pdrcon.output.report.page import page as report_of
from pdrcon.terms import Ridge

pytestmark = pytest.mark.slow

STEMS = ["<img src=x>", "</script>", "jaw", "lip"]
NAMES = [f"{stem}_{side}" for side in "LR" for stem in STEMS]
EDGES = {(0, 1): 0.4, (4, 5): 0.4, (1, 2): -0.3, (5, 6): 0.1, (2, 3): 0.2, (3, 7): 0.05}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    T = np.eye(8)
    for (i, j), value in EDGES.items():
        T[i, j] = T[j, i] = -value
    codes = (T != 0) + (T == -0.4).astype(int)
    data = PairedData.from_covariance(np.linalg.inv(T), 100, names=NAMES)
    folder = tmp_path_factory.mktemp("report")
    pdrcon.write_results(pdrcon.mle(PairedGraph(codes), data), folder)
    return (folder / "report.html").as_uri()


@pytest.fixture
def page(browser, report):
    """The open report. It may request nothing else, and log nothing."""
    page, events = browser.new_page(offline=True), []
    page.set_default_timeout(10_000)
    for event in ("request", "console", "pageerror", "dialog"):
        page.on(event, lambda what: events.append(getattr(what, "url", None) or str(what)))
    page.goto(report)
    yield page
    page.close()
    assert events == [report]


def column(page, number):
    return page.locator(f"#edges tbody tr:visible td:nth-child({number})").all_inner_texts()


def shown_edges(page, within="#explorer"):
    # Playwright's own test of visibility fails a level line, whose box has no height.
    script = "all => all.filter(x => x.checkVisibility()).map(x => x.dataset.edge)"
    numbers = set(map(int, page.locator(f"{within} .edge").evaluate_all(script)))
    return sorted(EDGES[ends] for k, ends in enumerate(sorted(EDGES)) if k in numbers)


def test_a_table_sorts_and_searches(page):
    page.click("#edges th button:text('partial correlation')")
    assert column(page, 5) == ["0.4", "0.4", "-0.3", "0.2", "0.1", "0.05"]
    page.click("#edges th button:text('partial correlation')")
    assert column(page, 5) == ["0.05", "0.1", "0.2", "-0.3", "0.4", "0.4"]
    page.fill("#edges input", "JAW script")
    assert column(page, 1) == ["</script>_R", "</script>_L"]
    assert page.inner_text("#edges output") == "2 of 6 rows match \u201cJAW script\u201d."


def test_the_cut_keeps_twins_together(page):
    assert shown_edges(page) == [-0.3, 0.05, 0.1, 0.2, 0.4, 0.4]
    page.fill("#cut", "0.25")
    assert shown_edges(page) == [-0.3, 0.1, 0.4, 0.4]
    assert (page.inner_text("#shown"), page.inner_text("#cut-value")) == ("4", "0.25")


def test_a_click_shows_the_neighbours_on_both_sides_and_the_cut_still_works(page):
    page.fill("#cut", "0.35")
    page.locator(".vertex circle").nth(6).click()
    assert shown_edges(page, "#neighbours") == [-0.3, 0.1, 0.2]
    page.fill("#cut", "0.25")
    assert shown_edges(page, "#neighbours") == [-0.3, 0.1]
    left, right = (x.locator("li").all_inner_texts() for x in page.locator("#neighbours div").all())
    assert left == [
        "</script>_L: -0.300, not tied",
        "lip_L: 0.200, not tied, and its twin is not in the graph",
    ]
    assert right == ["</script>_R: 0.100, not tied"]
    page.click("#whole")
    assert shown_edges(page) == [0.4, 0.4]


def test_a_tap_beside_an_edge_gives_its_value(page):
    page.locator("#explorer").scroll_into_view_if_needed()
    middle = """x => {
        const at = x.getPointAtLength(1 + x.getTotalLength() / 3).matrixTransform(x.getScreenCTM());
        return [at.x + 4, at.y];
    }"""
    page.mouse.click(*page.locator("#explorer [data-edge='0']").evaluate(middle))
    assert page.inner_text("#said") == "<img src=x>_L with </script>_L: 0.400, tied to its twin"


def test_labels_stay_text(page):
    assert page.locator(".vertex text").all_text_contents() == STEMS * 2
    assert page.text_content(".edge.negative title") == "</script>_L with jaw_L: -0.300, not tied"
    assert page.locator("script").count() == 2
    assert page.locator("img").count() == page.locator("figure img").count() == 3
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 400)")


def test_it_reads_without_scripts_and_in_print(browser, report):
    page = browser.new_page(java_script_enabled=False, offline=True)
    page.goto(report)
    page.emulate_media(media="print")
    assert len(shown_edges(page)) == len(column(page, 1)) == 6
    assert not page.locator("input:visible, nav:visible").count()
    page.close()


def text_of(report, name):
    inside = re.search(rf'<(\w+) id="{name}">(.*?)</\1>', report, re.DOTALL)[2]
    return html.unescape(re.sub("<[^>]*>", "", inside)).strip()


def test_the_command_and_every_notice_are_reported(cli, table):
    study = pd.read_csv(table).assign(age=np.arange(120) % 17, note="ok")
    study.iloc[3, 0] = -99
    study.to_csv("my <study>.csv", index=False)
    flags = "--covariates age --na-values -99 --missing likelihood --drop-unpaired --out out"
    run = cli("learn", "my <study>.csv", *flags.split())
    report = Path("out/report.html").read_text("utf-8")
    notices = re.findall("Notice: (.*)", run.stderr)
    assert notices and all(notice in text_of(report, "notices") for notice in notices)
    assert shlex.split(text_of(report, "command"))[2:] == ["my <study>.csv", *flags.split()]
    methods = " ".join(text_of(report, "paragraph").split())
    for words in ("4 pairs of variables in 120 subjects", "covariates age", "missing at random"):
        assert words in methods
    assert "<study>" not in report and "Städler" in text_of(report, "references")


@pytest.mark.parametrize(
    "analyse",
    [
        lambda data: pdrcon.solve(PDRCONSpec(0.3, 0.1, "equal", terms=[Ridge(0.5)]), data, "admm"),
        lambda data: pdrcon.select(
            PDRCONSpec(), data, 0, lambda1_grid=np.array([0.7, 0.2]), grid_size=2
        ),
        lambda data: pdrcon.learn(PDRCONSpec(across="free"), data, gamma=0),
        lambda data: pdrcon.backward_search(data, 0.5),
        lambda data: pdrcon.mle(PairedGraph(np.eye(6) * 2), data),
    ],
)
def test_the_reported_python_gives_the_result_again(analyse, table):
    result = analyse(pdrcon.read(table, ddof=1, exclude=["L1", "R1"]))
    pdrcon.save(result, "result.npz")
    names = {}
    exec(text_of(report_of(pdrcon.load("result.npz"), {}), "command"), names)
    again, first = (getattr(x, "fit", x) for x in (names["result"], result))
    assert np.array_equal(again.precision, first.precision)


def test_a_fit_that_did_not_converge_says_so(small):
    with pytest.warns(pdrcon.ConvergenceWarning):
        fit = pdrcon.solve(PDRCONSpec(0.1, 0.1), small, "admm", max_iter=2)
    report = report_of(fit, {})
    assert "did not converge" in report and "could not be certified" in text_of(report, "paragraph")


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("stored/*.npz")), ids=lambda x: x.stem
)
def test_what_was_stored_gives_a_report(path, small, tmp_path):
    old = pdrcon.load(path)
    if isinstance(old, PDRCONSpec):
        names = old.graph.names if old.graph else ("a_T", "a_H")
        old = pdrcon.solve(old, PairedData.from_covariance(np.eye(len(names)) + 1, names=names))
    pdrcon.write_results(old, tmp_path)
    report = (tmp_path / "report.html").read_text("utf-8")
    assert f"has {old.graph.n_edges} edges" in text_of(report, "summary")
    assert all(name in text_of(report, "tables") for name in old.graph.names)


def test_a_stronger_edge_is_drawn_wider(page):
    read = "edges => edges.map(x => [+x.dataset.edge, +x.getAttribute('stroke-width')])"
    widths = {abs(EDGES[sorted(EDGES)[k]]): x for k, x in page.locator(".edge").evaluate_all(read)}
    assert 0 < widths[0.1] < widths[0.2] < widths[0.3] < widths[0.4]


def test_the_first_screen_of_a_selection_has_its_penalties_and_certificate(chosen):
    words = " ".join(text_of(report_of(chosen, {}).partition("</header>")[0], "penalties").split())
    assert f"= {chosen.fit.spec.lambda1:.4g} and" in words and "says: optimal" in words
