"""Finding the data sets. Downloads come from a server on loopback."""

import functools
import hashlib
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
import rdata

from pdrcon import InputError, datasets
from tests.helpers import samples

X = samples(9, 4)


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A file on a local server, standing in for the authors' repository."""
    file = tmp_path / "remote" / "bc_data.RData"
    file.parent.mkdir()
    rdata.write_rda(file, {"bc_data": pd.DataFrame(X, columns=["a_T", "b_T", "a_H", "b_H"])})
    server = HTTPServer(
        ("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=file.parent)
    )
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(datasets, "_URL", f"http://127.0.0.1:{server.server_port}/")
    monkeypatch.setitem(datasets._SHA256, file.name, hashlib.sha256(file.read_bytes()).hexdigest())
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("PDRCON_DATA", raising=False)
    yield file
    server.shutdown()
    server.server_close()


def test_a_file_is_downloaded_once(served):
    assert np.array_equal(datasets.breast_cancer().samples, X)
    served.unlink()
    assert np.array_equal(datasets.breast_cancer().samples, X)


def test_a_changed_file_is_refused(served, monkeypatch):
    served.write_bytes(b"something else")
    with pytest.raises(InputError, match="sha256"):
        datasets.breast_cancer()
    monkeypatch.setenv("PDRCON_DATA", str(served.parent))
    with pytest.raises(InputError, match="wrong sha256"):
        datasets.breast_cancer()


def test_a_failed_download_says_which_file_to_put_where(served):
    with pytest.raises(InputError, match=r"fMRI_parietal\.RData.*put it in .*cache.*PDRCON_DATA"):
        datasets.fmri_parietal()


def test_the_authors_files(cancer, fmri):
    for found, expected in ((datasets.breast_cancer(1), cancer), (datasets.fmri_parietal(1), fmri)):
        assert found.names == expected.names
        assert np.allclose(found.covariance, expected.covariance)
