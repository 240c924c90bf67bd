"""Plants random bugs from cosmic-ray, one at a time. ``python -m tests.mutants 100 [SEED]``.

It works on a copy of the checkout. Each mutant meets the quickest tests that run its line, so the
whole suite kills at least as many.
"""

import ast
import difflib
import importlib
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
TARGET = 0.9
# The mathematics that decides answers, and the tests that know the right ones.
MUTATED = "pdrcon/model pdrcon/inference pdrcon/solvers/certification.py"
TESTS = "tests/model tests/inference tests/solvers tests/fitting"
WITH_SLOW = ["-m", ""]
# A mutant meets this many seconds of tests. One that takes far longer hangs, and is killed by that.
BUDGET, HANGS_AFTER = 15, 600
# Loaded once, before the fork.
HEAVY = "cvxpy hypothesis matplotlib.pyplot networkx numba pandas scipy.stats sklearn.covariance"


def annotations(source):
    """Return the spans of type annotations, whose mutants would be killed for nothing."""
    nodes = list(ast.walk(ast.parse(source)))
    found = [getattr(node, name, None) for node in nodes for name in ("annotation", "returns")]
    return [((x.lineno, x.col_offset), (x.end_lineno, x.end_col_offset)) for x in found if x]


def all_mutants():
    from cosmic_ray import plugins
    from cosmic_ray.ast import ast_nodes, get_ast

    kinds = [plugins.get_operator(name) for name in sorted(plugins.operator_names())]
    operators = [kind() for kind in kinds if not kind.arguments()]
    for path in sorted(
        x for own in map(Path, MUTATED.split()) for x in [*own.rglob("*.py"), own] if x.is_file()
    ):
        source = path.read_text("utf-8")
        nodes, spans = list(ast_nodes(get_ast(source))), annotations(source)
        for operator in operators:
            starts = [start for node in nodes for start, _ in operator.mutation_positions(node)]
            for occurrence, start in enumerate(starts):
                if not any(first <= start < last for first, last in spans):
                    yield path, operator, occurrence, start[0]


def mirror_of(path):
    """Return the test file of a module, or else that of its folder."""
    for own in (path.relative_to("pdrcon"), path.parent.relative_to("pdrcon")):
        if (file := Path("tests", own.parent, f"test_{own.stem}.py")).exists():
            return file.as_posix()
    return None


def coverage_map():
    """Run the suite. Return a function that lists the tests of a line."""
    from coverage import CoverageData

    options = ["-q", "--cov=pdrcon", "--cov-context=test", "--cov-report=", "--durations=0", "-vv"]
    run = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            *options,
            *WITH_SLOW,
            *TESTS.split(),
            "pdrcon/model",
            "pdrcon/inference",
        ],
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-3000:]
    seconds = Counter()
    for words in (line.split(maxsplit=2) for line in run.stdout.splitlines()):
        if len(words) == 3 and words[1] == "call":
            seconds[words[2]] = float(words[0].rstrip("s"))
    data = CoverageData()
    data.read()

    def tests_of(path, line):
        lines = data.contexts_by_lineno(str(path.resolve()))
        own = {x for x in lines.get(line, ()) if x}
        mirror = mirror_of(path)
        whole = [] if own or mirror is None else [mirror]
        # Constants, defaults and compiled kernels are run by whatever uses their module.
        beside = (data.contexts_by_lineno(str(x.resolve())) for x in path.parent.glob("*.py"))
        for tables in ([lines], beside):
            own = own or {x for table in tables for xs in table.values() for x in xs if x}
        names = {x.rpartition("|")[0] for x in own}
        ranked = sorted(names, key=lambda x: (x.split("::")[0] != mirror, seconds[x], x))
        spent = itertools.accumulate(seconds[x] for x in ranked)
        chosen = [x for x, total in zip(ranked, spent, strict=True) if total - seconds[x] < BUDGET]
        return [*whole, *chosen]

    return tests_of


class InOrder:
    def __init__(self, tests):
        self.rank = {name: k for k, name in enumerate(tests)}

    def pytest_collection_modifyitems(self, items):
        chosen = [x for x in items if x.nodeid in self.rank]
        whole = [x for x in items if x.nodeid.split("::")[0] in self.rank and x not in chosen]
        items[:] = sorted(chosen, key=lambda x: self.rank[x.nodeid]) + whole


def run_tests(tests):
    import pytest

    os.setsid()
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    files = sorted({name.split("::")[0] for name in tests})
    options = ["-xq", "--tb=no", "--assert=plain", *WITH_SLOW]
    os._exit(pytest.main([*options, *files], [InOrder(tests)]))


def is_killed(tests):
    child = multiprocessing.get_context("fork").Process(target=run_tests, args=(tests,))
    child.start()
    child.join(HANGS_AFTER)
    if child.is_alive():
        os.killpg(child.pid, signal.SIGKILL)
    return child.exitcode != 0


def main(count, seed=0):
    from cosmic_ray.mutating import mutate_code

    os.environ["PDRCON_DATA"] = str(Path(os.environ["PDRCON_DATA"]).resolve())
    copy = tempfile.mkdtemp()
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)
    os.chdir(copy)
    os.environ |= {"PYTHONPATH": copy, "PYTHONDONTWRITEBYTECODE": "1"}
    sys.path[0], sys.dont_write_bytecode = copy, True
    del sys.modules["tests"]
    tests_of, killed = coverage_map(), 0
    for name in HEAVY.split():
        importlib.import_module(name)
    assert not is_killed(["tests/model/test_spec.py"]), "No bug, yet a failure."
    drawn = random.Random(seed).sample(list(all_mutants()), count)
    for k, (path, operator, occurrence, line) in enumerate(drawn, 1):
        source = path.read_text("utf-8")
        path.write_text(mutant := mutate_code(source, operator, occurrence), "utf-8")
        if is_killed(tests_of(path, line)):
            killed += 1
        else:
            change = difflib.unified_diff(source.splitlines(), mutant.splitlines(), n=0)
            print(f"Mutant {k} survived, at {path}:{line}", *list(change)[3:], sep="\n", flush=True)
        path.write_text(source, "utf-8")
    shutil.rmtree(copy)
    print(f"Killed {killed} of {count}.")
    return killed < TARGET * count


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
