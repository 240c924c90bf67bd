"""The examples of the README and the docs. A text block after Python is what it must print."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import pdrcon
from pdrcon.model.penalty import lower
from pdrcon.solvers import driver
from pdrcon.solvers.task import Settings, Task
from tests import features
from tests.helpers import distance

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def address(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, processes=False, local_directory=tmp_path, **settings) as local:
        yield local.scheduler_address


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x)], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run(page, cli, capsys, request):
    names, printed = {"__name__": __name__}, None
    for language, text in blocks(page):
        if language == "text" and printed is not None:
            assert printed == text
        printed = None
        if language == "python":
            if "Client(address)" in text:
                names["address"] = request.getfixturevalue("address")
            exec(compile(text, page.name, "exec"), names)
            printed = capsys.readouterr().out
        for line in re.findall(r"(?m)^pdrcon (.*)", text) if language == "sh" else ():
            command, _, target = line.split("#")[0].strip().partition(" > ")
            run = cli(*shlex.split(command))
            assert run.exit_code == 0, run.output
            if target:
                Path(target).write_text(run.stdout)


@pytest.mark.slow
def test_the_guide_says_which_features_work_together():
    assert features.table() in (ROOT / "docs" / "guide.md").read_text("utf-8")


def test_the_term_of_the_architecture_page_is_right(small):
    names, spec = {"__name__": __name__}, pdrcon.PDRCONSpec(1.0, 0.5)
    exec(blocks(ROOT / "docs" / "architecture.md")[1][1], names)
    found = pdrcon.solve(spec.replace(terms=[names["Trace"](2.0)]), small)
    expected = pdrcon.solve(spec, small.covariance + 2 * np.eye(8))
    assert distance(found.precision, expected.precision) < 1e-6


def test_the_backend_of_the_architecture_page_is_right(small):
    names, spec = {}, pdrcon.PDRCONSpec(1.0, 0.5, vertex="equal")
    exec(dict(blocks(ROOT / "docs" / "architecture.md"))["python"], names)
    task = Task(small.covariance, lower(spec, small.p))
    found = driver.run(names["iterate"], task, None, Settings(1e-8, 10_000), screen=True)
    expected = pdrcon.solve(spec, small).precision
    assert distance(found.theta, expected) < 1e-6
    assert np.array_equal(found.theta == 0, expected == 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in {re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings}
