import csv
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pdrcon
from pdrcon import InputError, PairedData, PDRCONSpec
from pdrcon.output.report.folder import check_folder, write_files
from tests.helpers import samples


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize("fails", ["writing", "moving"])
@pytest.mark.slow
def test_a_folder_is_replaced_whole_or_not_at_all(fails, small, tmp_path, monkeypatch):
    pdrcon.write_results(pdrcon.solve(PDRCONSpec(1.0), small), tmp_path)
    before, replace = contents(tmp_path), Path.replace
    failures = iter([OSError(28, "No space left on device")])

    def full_disk(*_, **__):
        raise next(failures)

    def move(source, target):
        if target.name == "edges.csv" and (error := next(failures, None)):
            raise error
        return replace(source, target)

    monkeypatch.setattr(
        *{"writing": (Path, "write_bytes", full_disk), "moving": (Path, "replace", move)}[fails]
    )
    with pytest.raises(InputError, match="No space"):
        pdrcon.write_results(pdrcon.solve(PDRCONSpec(0.2), small), tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("command", ["select", "swap-test"])
def test_a_folder_that_cannot_be_made_is_found_first(command, cli, table):
    run = cli(command, table, "--out", "table.csv/below/out")
    assert (run.exit_code, run.stdout) == (2, "")
    assert run.stderr.startswith("Error: table.csv")


@pytest.mark.slow
def test_any_label_survives_a_narrow_encoding(tmp_path):
    pd.DataFrame(samples(30, 2), columns=["IFN\u03b3_T", "IFN\u03b3_H"]).to_csv(
        tmp_path / "x.csv", index=False
    )
    flags = ("--ties", "precision", "--out", tmp_path)
    run = subprocess.run(
        [sys.executable, "-m", "pdrcon", "swap-test", tmp_path / "x.csv", *flags],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert rb"IFN\u03b3_T" in run.stdout
    assert "IFN\u03b3_T" in (tmp_path / "swap_test.csv").read_text("utf-8")


@pytest.mark.skipif(sys.platform == "win32", reason="modes and links are POSIX's")
def test_save_keeps_a_mode_and_a_link(tmp_path):
    real, link = tmp_path / "real.npz", tmp_path / "link.npz"
    real.touch(0o640)
    link.symlink_to(real)
    pdrcon.save(PDRCONSpec(3.0), link)
    assert (link.is_symlink(), real.stat().st_mode & 0o777) == (True, 0o640)
    assert pdrcon.load(real).lambda1 == 3


@pytest.mark.slow
def test_control_characters_stay_text(tmp_path):
    names = [f"{stem}_{side}" for side in "TH" for stem in ("a\r@SUM(1)", "b\x02")]
    data = PairedData.from_covariance(np.eye(4) + 0.5, names=names)
    pdrcon.write_results(pdrcon.solve(PDRCONSpec(0.1), data), tmp_path)
    with (tmp_path / "edges.csv").open(newline="") as file:
        assert {row[0] for row in csv.reader(file)} == {"source", *names[:3]}
    assert "b\\x02_T" in nx.read_graphml(tmp_path / "graph.graphml")


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ({"format": "other", "version": 7}, "not a pdrcon result"),
        ({"format": "pdrcon", "version": 1, "result": "text"}, "damaged"),
        ({"format": "pdrcon", "version": 0, "result": None}, "damaged"),
    ],
)
def test_a_foreign_archive_is_called_what_it_is(header, words, tmp_path):
    np.savez(tmp_path / "x.npz", header=np.frombuffer(json.dumps(header).encode(), np.uint8))
    with pytest.raises(InputError, match=words):
        pdrcon.load(tmp_path / "x.npz")


def test_simulate_leaves_line_ends_to_the_stream(cli, monkeypatch):
    monkeypatch.setattr(os, "linesep", "\r\n")
    assert b"\r" not in cli("simulate", "--p", 2, "--n", 3).stdout_bytes


SIGNALLED = """
import os, signal, sys
from pathlib import Path
from pdrcon.output.atomic import held_folder, replace_files
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
folder, number, left = Path(sys.argv[1]), int(sys.argv[2]), iter(range(int(sys.argv[3]), -9, -1))
replace = Path.replace
def move(source, target):
    if next(left) == 0:
        os.kill(os.getpid(), number)
    return replace(source, target)
Path.replace = move
with held_folder(folder) as stage:
    writers = {folder / name: lambda path: path.write_text("new") for name in "bcd"}
    replace_files(writers, [folder / "a"], stage)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="signals are POSIX's")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
@pytest.mark.parametrize("renames", [1, 4])
@pytest.mark.slow
def test_a_signal_between_two_renames_leaves_one_whole_result(name, renames, tmp_path):
    for file in "abc":
        (tmp_path / file).write_text("old")
    old, number = contents(tmp_path), int(getattr(signal, name))
    command = [sys.executable, "-c", SIGNALLED, tmp_path, str(number), str(renames)]
    assert subprocess.run(command, check=False).returncode in (128 + number, -number)
    if name == "SIGKILL":
        check_folder(tmp_path, overwrite=True)
    is_undone = (name, renames) == ("SIGKILL", 1)
    assert contents(tmp_path) == (old if is_undone else dict.fromkeys("bcd", b"new"))


def test_of_two_runs_into_one_folder_the_second_is_refused(cli, table, monkeypatch):
    test = pdrcon.swap_test

    def overtaken(*args, **options):
        Path("out").mkdir()
        Path("out/swap_test.csv").write_text("the other run's")
        return test(*args, **options)

    monkeypatch.setattr(pdrcon, "swap_test", overtaken)
    run = cli("swap-test", table, "--swaps", 19, "--out", "out")
    assert (run.exit_code, "already holds" in run.stderr) == (2, True)
    assert contents(Path("out")) == {"swap_test.csv": b"the other run's"}


@pytest.mark.skipif(sys.platform == "win32", reason="it has no locks on folders")
def test_runs_that_write_at_once_take_turns(tmp_path):
    def run(text):
        def slowly(path):
            time.sleep(0.05)
            path.write_text(text)

        write_files(
            tmp_path / "new", {}, {}, dict.fromkeys("ab", slowly), lambda _: {"a", "b"}, False
        )
        return text.encode()

    with ThreadPoolExecutor(4) as pool:
        runs = [pool.submit(run, text) for text in "wxyz"]
    (winner,) = (x.result() for x in runs if not isinstance(x.exception(), InputError))
    assert contents(tmp_path / "new") == {"a": winner, "b": winner}
