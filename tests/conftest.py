import os
from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner

import pdrcon
from pdrcon.cli import main

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data_folder():
    if not os.environ.get("PDRCON_DATA"):
        pytest.skip("needs the authors' data: set PDRCON_DATA to the folder that holds it")
    return Path(os.environ["PDRCON_DATA"]).resolve()


@pytest.fixture(scope="session")
def cancer(data_folder):
    return pdrcon.read(data_folder / "breast_cancer.csv", ddof=1)


@pytest.fixture(scope="session")
def fmri(data_folder):
    return pdrcon.read(data_folder / "fmri_parietal.csv", ddof=1)


@pytest.fixture(scope="session")
def small():
    return pdrcon.simulate(8, 120, density=0.3, seed=1).data


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the command line in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *args: CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)
