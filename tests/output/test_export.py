"""Exported files, read by parsers that share no code with the writers, and solved by cvxpy."""

from itertools import product
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import pdrcon
from pdrcon import InputError, PairedData, PairedGraph, PDRCONSpec, losses
from pdrcon.terms import Custom, NonPositive, Ridge, TwinGroup
from tests.helpers import EVERY_KIND, distance, samples, swap

S = np.cov(samples(40, 6).T)
CLASSES = [PDRCONSpec(0.1, 0.07, *modes) for modes in product(("free", "fused", "equal"), repeat=3)]
WEIGHTS = np.where(np.eye(6)[::-1], np.inf, np.add.outer(np.arange(6), np.arange(6)) / 4)
WEIGHTED = [
    PDRCONSpec(0.1, 0.05, penalize_diagonal=False, lasso_weights=WEIGHTS, fusion_weights=WEIGHTS),
    PDRCONSpec(0.1, 0.05, graph=PairedGraph(EVERY_KIND), scale="pairs"),
]
BEYOND = {
    "NonPositive": PDRCONSpec(0.1, 0.05, terms=[NonPositive(), Ridge(0.3), TwinGroup(0.1)]),
    "latent": PDRCONSpec(0.2, 0.05, latent=0.2),
    "DTrace": PDRCONSpec(0.1, 0.05, loss=losses.DTrace()),
    "Custom": PDRCONSpec(0.1, terms=[Custom(lambda T: 2 + cp.normNuc(T[:3, 3:]))]),
}
# The specification wants the format first, then the structure, then the data.
ORDER = "VER POWCONES OBJSENSE VAR PSDCON CON OBJACOORD OBJBCOORD ACOORD BCOORD HCOORD DCOORD"


def cbf_items(path):
    lines = path.read_text("ascii").split("\n")
    assert max(map(len, lines)) <= 509
    text = "\n".join(line for line in lines if not line.startswith("#"))
    items = {block[0]: block[1:] for block in map(str.splitlines, text.strip().split("\n\n"))}
    assert list(items) == [key for key in ORDER.split() if key in items]
    assert items["VER"] == ["3"] and items["OBJSENSE"] == ["MIN"]
    return items


def coordinates(items, key, width):
    count, *rows = items.get(key, ["0"])
    table = np.array([row.split() for row in rows], dtype=float).reshape(int(count), width + 1)
    places = table[:, :-1].astype(int)
    assert len(np.unique(places, axis=0)) == len(places), "No coordinate may be given twice."
    return *places.T, table[:, -1]


def solve_cbf(path):
    items = cbf_items(path)
    n, m = int(items["VAR"][0].split()[0]), int(items["CON"][0].split()[0])
    assert items["VAR"] == [f"{n} 1", f"F {n}"]
    x, (i, j, a), (k, b) = (
        cp.Variable(n),
        *(coordinates(items, *x) for x in (("ACOORD", 2), ("BCOORD", 1))),
    )
    g = sparse.csr_array((a, (i, j)), (m, n)) @ x + np.bincount(k, b, m)
    constraints, at, powers = (
        [],
        0,
        np.reshape(items.get("POWCONES", [0])[1:], (-1, 3)).astype(float),
    )
    for name, size in map(str.split, items["CON"][1:]):
        own, at = g[at : at + int(size)], at + int(size)
        if name == "EXP":
            constraints.append(cp.ExpCone(own[2], own[1], own[0]))
        elif name.endswith("POW"):
            _, first, second = powers[int(name[1:-4])]
            constraints.append(cp.PowCone3D(own[0], own[1], own[2], first / (first + second)))
        else:
            constraints.append(
                cp.SOC(own[0], own[1:]) if name == "Q" else {"L=": own == 0, "L+": own >= 0}[name]
            )
    assert at == m
    H, D = coordinates(items, "HCOORD", 4), coordinates(items, "DCOORD", 3)
    assert (H[2] >= H[3]).all() and (D[1] >= D[2]).all()
    for number, order in enumerate(map(int, items.get("PSDCON", [0])[1:])):
        _, j, r, c, h = (column[H[0] == number] for column in H)
        _, dr, dc, d = (column[D[0] == number] for column in D)
        flat = sparse.csr_array((h, (r * order + c, j)), (order**2, n)) @ x
        lower = cp.reshape(flat + np.bincount(dr * order + dc, d, order**2), (order, order), "C")
        constraints.append(lower + lower.T - cp.diag(cp.diag(lower)) >> 0)
    j, c = coordinates(items, "OBJACOORD", 1)
    problem = cp.Problem(cp.Minimize(c @ x[j] + float(items.get("OBJBCOORD", [0])[0])), constraints)
    return problem.solve("SCS", eps=1e-9), x.value


def solve_plain(path):
    p, *numbers = map(float, path.read_text().split())
    S, A, B = np.reshape(numbers, (3, int(p), int(p)))
    T = cp.Variable(S.shape, symmetric=True)
    cost, constraints = cp.trace(S @ T) - cp.log_det(T), []
    for weights, entries in ((A, T), (B / 2, T - swap(T))):
        cost += cp.sum(cp.multiply(np.nan_to_num(weights, posinf=0), cp.abs(entries)))
        constraints.append(cp.multiply(np.isinf(weights), entries) == 0)
    return cp.Problem(cp.Minimize(cost), constraints).solve("SCS", eps=1e-9), T.value[
        np.triu_indices(6)
    ]


def check(spec, path, read):
    fit = pdrcon.solve(spec, S)
    pdrcon.export(spec, S, path)
    value, x = read(path)
    assert value == pytest.approx(fit.objective, abs=1e-6)
    assert distance(x[:21], fit.precision[np.triu_indices(6)]) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("spec", CLASSES + WEIGHTED, ids=range(29))
def test_both_formats_have_the_fits_optimum(spec, tmp_path):
    check(spec, tmp_path / "problem.cbf", solve_cbf)
    check(spec, tmp_path / "problem.txt", solve_plain)


@pytest.mark.parametrize("name", BEYOND)
def test_only_cbf_holds_the_other_models(name, tmp_path):
    check(BEYOND[name], tmp_path / "problem.cbf", solve_cbf)
    with pytest.raises(InputError, match=f"cannot hold {name}"):
        pdrcon.export(BEYOND[name], S, tmp_path / "problem.txt")
    assert [path.name for path in tmp_path.iterdir()] == ["problem.cbf"]


def test_a_power_cone_is_written(tmp_path):
    term = Custom(constraints=lambda T: [cp.PowCone3D(0.1 * T[0, 0], 0.1 * T[1, 1], T[0, 1], 0.3)])
    check(PDRCONSpec(0.01, terms=[term]), tmp_path / "problem.cbf", solve_cbf)


def test_what_no_format_holds_is_refused(small, tmp_path):
    X = small.samples.copy()
    X[0, 0] = np.nan
    for spec, data, name, words in (
        (PDRCONSpec(loss=losses.StudentT()), small, "a.cbf", "StudentT"),
        (PDRCONSpec(), PairedData.from_samples(X, missing="likelihood"), "a.txt", "missing"),
        (PDRCONSpec(), small, "a.mps", "must end in .cbf or .txt"),
    ):
        with pytest.raises(InputError, match=words):
            pdrcon.export(spec, data, tmp_path / name)


def test_the_command_writes_the_same_and_overwrites_nothing(cli, table):
    arguments = "export", table, "--lambda1=0.5", "--vertex=equal", "--to=a.txt"
    data = pdrcon.read(table)
    assert cli(*arguments).stdout.split() == list(data.names)
    pdrcon.export(PDRCONSpec(0.5, vertex="equal"), data, "b.txt")
    assert Path("a.txt").read_bytes() == Path("b.txt").read_bytes()
    assert np.array_equal(np.loadtxt("a.txt", skiprows=1)[:8], data.covariance)
    assert (cli(*arguments).exit_code, cli(*arguments, "--overwrite").exit_code) == (2, 0)


@pytest.mark.parametrize("sides", [{"n_sides": 3}, {"n_sides": 1}, {"independent": True}])
def test_only_cbf_holds_another_symmetry(sides, tmp_path):
    apart = S * np.kron(np.eye(2), np.ones((3, 3)))
    data = PairedData.from_covariance(apart, (20, 70) if "independent" in sides else 40, **sides)
    spec = PDRCONSpec(
        0.1, 0.05, links=[np.roll(range(6), 3)] if sides.get("n_sides") == 1 else "all"
    )
    pdrcon.export(spec, data, tmp_path / "problem.cbf")
    assert solve_cbf(tmp_path / "problem.cbf")[0] == pytest.approx(
        pdrcon.solve(spec, data).objective, abs=1e-6
    )
    with pytest.raises(InputError, match="cbf"):
        pdrcon.export(spec, data, tmp_path / "problem.txt")
