import os
import socket
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings

import pdrcon
from pdrcon import PairedData, PairedGraph, PDRCONSpec
from pdrcon.cli import main
from tests.helpers import AWKWARD, samples

matplotlib.use("Agg")
_ALWAYS = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=30, derandomize=True, **_ALWAYS)
settings.register_profile("deep", max_examples=2000, derandomize=False, **_ALWAYS)
settings.load_profile("quick")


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


@pytest.fixture
def table(cli):
    """The `small` data as a CSV file."""
    path = Path("table.csv")
    path.write_text(cli("simulate", "--p", 8, "--n", 120, "--density", 0.3, "--seed", 1).stdout)
    return path


@pytest.fixture(scope="session")
def closed_port():
    """A port of our own that accepts no connection."""
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        yield own.getsockname()[1]


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch, closed_port):
    """Keep every test off the network, whatever PDRCON_DATA lacks."""
    monkeypatch.setattr("pdrcon.datasets._URL", f"http://127.0.0.1:{closed_port}/")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(scope="module")
def awkward():
    return PairedData.from_samples(pd.DataFrame(samples(200, 6), columns=AWKWARD))


@pytest.fixture(scope="module")
def chosen(awkward):
    weights = np.where(np.eye(6)[::-1], np.inf, 1 / 3)
    spec = PDRCONSpec(inside=0.01, lasso_weights=weights, graph=PairedGraph(np.ones((6, 6))))
    return pdrcon.select(spec, awkward, grid_size=4)
