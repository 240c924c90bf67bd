"""Running good and bad solvers. Every program is this Python, on a script written here."""

import json
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

import pdrcon
from pdrcon import InputError, PDRCONSpec
from pdrcon.base.runs import BenchTable
from pdrcon.cli import main
from pdrcon.testing import BenchProblem, benchmark, problems
from pdrcon.testing.bench.comparison import PATTERN_ERRORS, judged
from pdrcon.testing.bench.worker import Attempt
from tests.helpers import AWKWARD, comes_to_an_end, is_running

BY_NAME = {problem.name: problem for problem in problems()}
TWO = [BY_NAME["no-penalty"], BY_NAME["two-pairs"]]
INVERT = """
import sys, numpy as np
S, A, B = np.split(np.loadtxt(sys.argv[1], skiprows=1), 3)
if A.any(): sys.exit(77)
np.savetxt(sys.argv[2], np.linalg.inv(S), delimiter=",")
"""
# It leaves a child in a session of its own, and notes that child's number.
ESCAPE = """
import subprocess, sys, time
sleeper = [sys.executable, "-c", "import time; time.sleep(300)"]
child = subprocess.Popen(sleeper, start_new_session=True)
print(child.pid, file=open(sys.argv[1], "a"), flush=True)
time.sleep(float(sys.argv[2]))
"""


def program(code, *arguments):
    return [sys.executable, "-c", code, *arguments]


def writes(text):
    return program(f"import sys; open(sys.argv[2], 'w').write({text!r})")


@pytest.mark.slow
def test_each_way_for_a_function_to_fail_is_a_row():
    def declines(spec, S):
        raise NotImplementedError("No.")

    def chatty(spec, S):
        print("noise")
        S[:] = np.linalg.inv(S)
        return S

    solvers = {
        "raises": lambda spec, S: 1 / 0,
        "aborts": lambda spec, S: os.abort(),
        "exits": lambda spec, S: sys.exit(3),
        "hangs": lambda spec, S: time.sleep(300),
        "declines": declines,
        "words": lambda spec, S: "matrix",
        "shape": lambda spec, S: np.eye(3),
        "nan": lambda spec, S: S * np.nan,
        "covariance": lambda spec, S: S,
        "chatty": chatty,
        "ours": "auto",
    }
    before = set(psutil.Process().children(recursive=True))
    table = benchmark(solvers, TWO[:1], timeout=3).set_index("solver")
    assert table.status.tolist() == [
        *("crashed", "crashed", "crashed", "timed out", "declined", "unreadable", "wrong shape"),
        *("not finite", "inaccurate", "solved", "solved"),
    ]
    assert "ZeroDivisionError" in table.message["raises"] and table.claimed["ours"] == "optimal"
    assert table.message["covariance"] == "the covariance was returned for the precision"
    assert set(psutil.Process().children(recursive=True)) <= before


@pytest.mark.slow
def test_each_way_for_a_program_to_fail_is_a_row_and_none_is_left(tmp_path):
    noted = tmp_path / "children"
    solvers = {
        "crashes": program("raise SystemExit('its last words')"),
        "absent": [tmp_path / "absent"],
        "hangs": program(ESCAPE, noted, "300"),
        "silent": program(ESCAPE, noted, "0"),
        "words": writes("1 2 three"),
        "short": writes("1 2 3"),
        "NA": writes("NA " * 100),
        "timed": writes("1 " * 100 + "0.000125"),
        "cbf": program("import sys; sys.exit(77 * ('EXP 3' in open(sys.argv[1]).read()))", "{cbf}"),
    }
    table = benchmark(solvers, TWO[:1], timeout=3).set_index("solver")
    assert table.status.tolist() == [
        *("crashed", "crashed", "timed out", "unreadable", "unreadable", "wrong shape"),
        *("not finite", "inaccurate", "declined"),
    ]
    assert "its last words" in table.message["crashes"] and table.seconds["timed"] == 0.000125
    children = list(map(int, noted.read_text().split()))
    assert len(children) == 2 and not any(map(is_running, children))


def test_a_program_gets_its_arguments_without_a_shell(tmp_path):
    checked = "import sys; assert sys.argv[3] == '$HOME; echo *'" + INVERT
    solver = {"inverse": program(checked, "{problem}", "{answer}", "$HOME; echo *")}
    table = benchmark(solver, [*TWO, BY_NAME["latent"]])
    assert table.status.tolist() == ["solved", "declined", "declined"]
    assert "cannot hold latent" in table.message[2]


def test_errors_in_zeros_and_ties_are_counted_exactly():
    T = np.array([[2, 0.5, 0, 0], [0.5, 3, 0, 0.25], [0, 0, 2, 0.5], [0, 0.25, 0.5, 4]])
    graph, exact = pdrcon.PairedGraph.from_precision(T), np.zeros((4, 4), bool)

    def errors(changes, too_close=exact):
        problem = BenchProblem("", "", PDRCONSpec(1, 1), np.eye(4), T, 0.0, graph, too_close, 0, 0)
        answer = T.copy()
        for (i, j), value in changes.items():
            answer[i, j] = answer[j, i] = value
        row = judged(Attempt("answered", precision=answer), problem, 1e-5)
        return [row[name] for name in PATTERN_ERRORS]

    assert errors({}) == [0, 0, 0, 0]
    assert errors({(0, 2): 1e-300}) == [1, 0, 0, 0]
    assert errors({(1, 3): 0}) == [0, 1, 0, 0]
    assert errors({(0, 1): np.nextafter(0.5, 1)}) == [0, 0, 1, 0]
    assert errors({(3, 3): 3}) == [0, 0, 0, 1]
    assert errors({(0, 2): 1e-9, (3, 3): 3}, ~exact) == [0, 0, 0, 0]


def test_the_profiles_are_those_worked_out_by_hand():
    rows = [("a", "x", "solved", 1.0), ("a", "y", "solved", 4.0)]
    rows += [("b", "x", "inaccurate", 0.1), ("b", "y", "solved", 2.0)]
    table = BenchTable(rows, columns=["problem", "solver", "status", "seconds"])
    assert table.ratios().to_numpy().tolist() == [[1, 4], [np.inf, 1]]
    first, second = (dict(line.get_xydata()) for line in pdrcon.plot.profiles(table).lines)
    assert (first[1], first[8], second[1], second[4]) == (0.5, 0.5, 0.5, 1)


@pytest.mark.slow
def test_the_command_writes_one_page_that_keeps_names_as_text(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("own_solver.py").write_text(
        "import numpy as np\ndef solve(spec, S): return np.eye(len(S))"
    )
    Path("invert.py").write_text(INVERT)
    own = (
        f"--function={AWKWARD[2]}=own_solver:solve",
        f"--program={AWKWARD[1]}={sys.executable} invert.py",
    )
    chosen = "--problems=no-*", "--problems=one-*", "--max-p=10"
    run = cli("bench", "--backend=admm", *own, *chosen, "--out=run", "--json")
    statuses = [row["status"] for row in json.loads(run.stdout)["runs"]]
    assert statuses == ["solved", "inaccurate", "declined", "solved", "inaccurate", "solved"]
    page = Path("run/bench.html").read_text("utf-8")
    assert "<b>x" not in page and "&lt;b&gt;x" in page and page.count("<img") == 2
    assert len(pd.read_csv("run/runs.csv")) == 6
    assert cli("bench", "--out=run").exit_code == 2


def test_faulty_arguments_are_refused_before_any_run(cli):
    lock = threading.Lock()
    for solvers, chosen, words in (
        (["auto"], TWO, "dict by name"),
        ({"r": "Rscript solver.R"}, TWO, "No shell"),
        ({"locked": lambda spec, S: lock}, TWO, "another process"),
        ({"a": "auto"}, [], "non-empty"),
        ({"a": "auto"}, TWO * 2, "name of its own"),
    ):
        with pytest.raises(InputError, match=words):
            benchmark(solvers, chosen)
    for flag in ("--program=Rscript", "--function=a=absent_module:f", "--problems=none"):
        assert cli("bench", flag).exit_code == 2
    assert len(cli("bench", "--list").stdout.splitlines()) == len(problems())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it has no fork")
def test_neither_a_fork_nor_a_chatty_start_confuses_the_bench(tmp_path, monkeypatch):
    def forks(spec, S):
        if os.fork():
            os._exit(3)
        time.sleep(300)

    (tmp_path / "sitecustomize.py").write_text("print('Welcome!', flush=True)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    table = benchmark({"forks": forks, "ours": "auto"}, TWO[:1], timeout=20)
    assert table.status.tolist() == ["crashed", "solved"] and "code 3" in table.message[0]


def test_a_child_that_may_not_be_killed_is_tried_once(tmp_path, monkeypatch):
    tried, noted = [], tmp_path / "child"

    def refuse(process):
        assert process.pid not in tried
        tried.append(process.pid)
        raise psutil.AccessDenied(process.pid)

    monkeypatch.setattr(psutil.Process, "kill", refuse)
    try:
        benchmark({"leaves": program(ESCAPE, noted, "0")}, TWO[:1])
    finally:
        psutil.Process(int(noted.read_text())).terminate()
    assert tried == [int(noted.read_text())]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="signals are POSIX's")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_solver_ends_with_the_bench(name, tmp_path):
    noted, number = tmp_path / "child", getattr(signal, name)
    solver = shlex.join(program(ESCAPE, str(noted), "300"))
    command = [sys.executable, "-m", "pdrcon", "bench", f"--program=slow={solver}"]
    heeding = partial(signal.signal, number, signal.SIG_DFL)  # The tests may run under nohup.
    with subprocess.Popen(command, preexec_fn=heeding) as bench:
        while bench.poll() is None and not (noted.exists() and noted.read_text()):
            time.sleep(0.05)
        bench.send_signal(number)
    assert comes_to_an_end(int(noted.read_text())) and bench.returncode == 128 + number


def test_on_windows_paths_and_patterns_arrive_as_typed(tmp_path, monkeypatch):
    got = []
    monkeypatch.chdir(tmp_path)
    Path("two-of-mine").touch()
    monkeypatch.setattr("pdrcon.testing.benchmark", lambda *args, **_: sys.exit(got.extend(args)))
    monkeypatch.setattr("pdrcon.cli.verify.sys", SimpleNamespace(platform="win32"), raising=False)
    monkeypatch.setattr("click.core.os", SimpleNamespace(name="nt", environ={}))
    typed = r"""a=C:\Users\O'Neil\solver.exe "D:\my data\x" """
    monkeypatch.setattr(sys, "argv", ["pdrcon", "bench", "--program", typed, "--problems", "two-*"])
    with pytest.raises(SystemExit):
        main(prog_name="pdrcon")
    assert got[0] == {"a": [r"C:\Users\O'Neil\solver.exe", r"D:\my data\x"]} and TWO[1].name in [
        x.name for x in got[1]
    ]
